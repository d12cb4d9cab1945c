from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

import engine
from benchmarks.next_loggers import Round
from engine.methods.instants import thin
from engine.network.distances import distances_to_pipe
from engine.outlook.choice import Chooser
from engine.outlook.next_day import NextDay, Prospect
from engine.outlook.places import Sites
from engine.studies.layout import Layout
from engine.studies.scenario import ScenarioLeak
from tests.inference.district import case, district, with_pressures

SPARSE = Layout(("N30", "N00", "N07", "N70", "N22", "N04", "H3"), flows=("IN", "PUMP"))  # N30 is the inlet
PIPE = "E65"


@cache
def search(*, standing, flow=0.004):
    leaks = [ScenarioLeak(PIPE, flow * (1 + standing), start_hours=-24 * standing)] if flow else []
    layout = replace(SPARSE, pressures=SPARSE.pressures + ("N47", "N52") * standing)
    return Round(case(leaks, layout=layout, window_hours=48), layout, standing)


@cache
def first_answer(*, standing):
    return search(standing=standing).locate()


def suggest(found=None, *, standing=False, **more):
    one = search(standing=standing)
    more |= one.periods(further_day=False)
    return engine.suggest_loggers(
        district(), one.readings(()), found or first_answer(standing=standing), **more
    )


@pytest.mark.parametrize("standing", [False, True])
def test_a_day_with_the_suggested_moves_shrinks_the_area_about_as_stated(standing):
    one, first, suggestion = (
        search(standing=standing),
        first_answer(standing=standing),
        suggest(standing=standing),
    )
    after = one.locate([(move.origin, move.to) for move in suggestion.moves])
    assert suggestion.search_length == first.search_length
    assert suggestion.expected_length < 0.7 * suggestion.unmoved_length
    assert after.search_length < 0.6 * first.search_length
    assert 1 / 3 < after.search_length / suggestion.expected_length < 3
    assert one.holds_leak(after)
    assert after.findings == ()


def test_the_inlet_and_faulty_loggers_stay_and_only_candidates_are_offered():
    drifted = engine.results.Finding("sensor", "drift", "node", "N07", "pressures", 0.6)
    hydrants = ["n66", "N57", "N75", "N44", "N11", "N33", "N00"]
    suggestion = suggest(
        replace(first_answer(standing=False), findings=(drifted,)), count=9, candidates=hydrants
    )
    assert {move.origin for move in suggestion.moves} == {"N00", "N70", "N22", "N04", "H3"}
    assert len(set(suggestion.nodes)) == 5
    assert set(suggestion.nodes) < {"N66", "N57", "N75", "N44", "N11", "N33"}
    assert "Only 5 of the loggers can be moved" in suggestion.warnings[0]


def test_a_node_that_a_logger_has_just_been_moved_to_is_not_offered(tmp_path):
    one = search(standing=False)
    readings, path = one.readings(()), tmp_path / "pressures.csv"
    pd.DataFrame(readings.pressures.values, readings.times, readings.pressures.ids).to_csv(
        path, index_label="time"
    )
    move = ("N00", "N66", readings.times[-1] + np.timedelta64(3, "h"))
    moved = engine.read_readings(district(), pressures=path, moves=[move])
    asked = one.periods(further_day=False) | {"candidates": ["N66", "N11"], "count": 2}
    assert engine.suggest_loggers(district(), moved, first_answer(standing=False), **asked).nodes == ("N11",)


def test_the_suggestion_follows_the_probabilities_that_it_is_given_for_each_leak():
    found, network = first_answer(standing=False), district()

    def around(pipe):
        area = np.flatnonzero(network.is_pipe & (distances_to_pipe(network, network.link_index[pipe]) < 400))
        probability = np.isin(np.arange(len(network.link_ids)), area) / len(area)
        return replace(found.leaks[0], probability=probability, length=network.length[area].sum())

    nodes = suggest(replace(found, leaks=(around("E16"), around("E71"))), count=2).nodes
    (top, right), (bottom, left) = sorted((int(node[1]), int(node[2])) for node in nodes)
    assert max(top, left) <= 3 < min(bottom, right)


@pytest.mark.parametrize(
    ("changes", "more", "said"),
    [
        ({"leaks": ()}, {}, "has no leak"),
        ({"verdict": None}, {}, "likelihood"),
        ({"pipe_scores": np.zeros(3)}, {}, "another model"),
        ({}, {"count": 0}, "1 or more"),
        ({}, {"candidates": ["T"]}, "must be junctions"),
        ({}, {"candidates": ["N99"]}, "no node 'N99'"),
        ({}, {"candidates": ["N00"]}, "No candidate is free"),
    ],
)
def test_what_cannot_be_suggested_is_refused(changes, more, said):
    with pytest.raises(engine.InputError, match=said):
        suggest(replace(first_answer(standing=False), **changes), **more)


def test_the_choice_and_the_forecast_in_a_case_that_can_be_worked_by_hand():
    """Of 40 equal pipes, sensor 2 tells which half holds the leak, and 4 which quarter of a half."""
    pipe = np.repeat(np.arange(40), 3)
    effects = 30.0 * np.array([0 * pipe, pipe % 2 * 0.001, pipe // 20, pipe // 20, pipe % 20 // 5])
    covariance = np.diag([1, 1, 1, 1e4, 1.0])  # sensor 3 sees what 2 does, under an unknown offset
    sites = Sites(1.0, np.full(40, 1 / 40), np.ones(40), np.zeros((2, 120), int), np.zeros((2, 120)))
    chooser = Chooser(NextDay(1, covariance, [Prospect(sites, effects, np.full(120, 1e-4), 1.0)]), [0, 1])
    moves = chooser.moves([0, 1], [2, 3, 4], 2)
    assert moves == [(0, 4), (1, 2)]
    shares = [chooser.expected_share(some, 0.89)[0] for some in ([], [(0, 2)], moves)]
    assert shares == pytest.approx([1, 18 / 36, 5 / 36], abs=0.03)


def test_a_wide_area_is_sampled_without_changing_its_length():
    network, random = district(), np.random.default_rng(0)
    probability = random.dirichlet(np.full(5000, 0.5))
    wide = replace(
        network, **{name: random.choice(getattr(network, name), 5000) for name in ("start", "end")}
    )
    wide = replace(wide, length=np.full(5000, 100.0))
    sites = Sites.of(wide, replace(first_answer(standing=False).leaks[0], probability=probability))
    order = np.argsort(-sites.probability / sites.length)
    sampled = sites.length[order][np.cumsum(sites.probability[order]) < 0.9].sum()
    assert len(order) < 250
    assert sampled == pytest.approx(100 * (np.cumsum(np.sort(probability)[::-1]) < 0.9).sum(), rel=0.05)


MOVES = [("N00", "N66"), ("N04", "N75"), ("N22", "N56")]


def located(one, readings, **more):
    return engine.locate(district(), readings, **one.periods(further_day=True) | more)


def test_a_window_that_lies_wholly_after_the_moves_gains_from_them():
    one = search(standing=False)
    window = (one.moved_at, one.simulation.window[1])
    moved, unmoved = (located(one, one.readings(moves), window=window) for moves in (MOVES, ()))
    assert moved.search_length < 0.8 * unmoved.search_length
    assert one.holds_leak(moved)
    assert {row.sensor for row in moved.evidence} == {"N30", "N07", "N70", "H3", "IN", "PUMP"}


def test_a_recorded_move_is_no_fault_whatever_the_offset_at_the_new_place():
    def misjudge_elevations(values):
        values[:, -3:] += [2.5, -1.5, -0.6]

    quiet = search(standing=False, flow=0)
    found = located(quiet, with_pressures(quiet.readings(MOVES), misjudge_elevations))
    assert (found.verdict, found.findings) == ("none", ())


def test_a_logger_that_sticks_at_its_new_place_is_named():
    def stick(values):
        values[-14:, -1] = values[-14, -1]

    quiet = search(standing=False, flow=0)
    (finding,) = located(quiet, with_pressures(quiet.readings(MOVES), stick)).findings
    assert (finding.what, finding.element) == ("stuck", "N56")


def test_lcsm_leaves_out_the_places_that_have_no_past():
    one = search(standing=False)
    found = located(one, one.readings(MOVES), estimator="gsi", settings={"max_instants": 4})
    assert "The pressures at N66, N75, N56 are left out: both periods need them." in found.warnings
    assert np.isfinite(found.pipe_scores[district().link_index[PIPE]])


def test_thinning_keeps_enough_of_a_short_stay():
    times = np.arange("2024-03-01", "2024-03-31", np.timedelta64(30, "m"), dtype="datetime64[s]")
    month = engine.Readings.of(times, pressures=engine.Channel(("A", "B"), np.ones((len(times), 2))))
    kept, _ = thin(month.moved("pressures", "A", to="C", at="2024-03-30"), 96, "window")
    assert len(np.unique(kept.times)) == 96
    assert np.isfinite(kept.pressures.values[:, 2]).sum() == 15  # and 3 if they were spread evenly
