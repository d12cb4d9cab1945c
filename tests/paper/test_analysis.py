from dataclasses import replace

import numpy as np
import pytest

from engine import Estimate, InputError, Readings, estimate, kpis, locate
from engine.methods import instants
from engine.methods.accuracy import leave_one_out, rmse
from engine.methods.pipeline import choose_methods, run_estimator
from engine.network.reader import parse_network
from engine.paper import lcsm
from engine.readings.model import Channel
from tests.paper.cases import LEAK, LOGGERS, leak_case, rms, with_gap

MONDAY = np.datetime64("2024-01-01", "s")


def clock(count, minutes, start=MONDAY):
    return start + np.arange(count) * np.timedelta64(minutes, "m")


def run(readings=None, **options):
    case = leak_case()
    options = {"reference": case.reference, "window": case.window, "estimator": "aw-gsi"} | options
    return locate(case.network, readings or case.readings, **options)


def scored(network, then, now):
    times, flows = clock(len(now), 30), np.empty(0)
    states = Estimate("test", times, now, flows, reference=Estimate("test", times, then, flows))
    return lcsm.score(network, states, lcsm.Settings())


@pytest.mark.parametrize("estimator", ["gsi", "aw-gsi", "kf", "ukf", "d-ukf", "map"])
def test_every_estimator_leads_lcsm_towards_the_leak(network, estimator):
    fractions = []
    found = run(estimator=estimator, localizer="lcsm", progress=lambda done, _: fractions.append(done))
    assert kpis(network, found, LEAK).best_distance_pipes <= 4
    assert found.estimate.reference.heads.shape == found.estimate.heads.shape
    assert found.leak_detected is None and network.link_ids[found.ranking[0]] in found.summary
    assert fractions == sorted(fractions) and fractions[-1] == 1


def test_lcsm_scores_follow_its_definition(network):
    found, nodes = run(), network.zones[0].nodes
    total = 0
    for then, now in zip(
        found.estimate.reference.heads[:, nodes], found.estimate.heads[:, nodes], strict=True
    ):
        below = np.polyval(np.polyfit(then, now, 1), then) - now
        total = total + below / below.max()
    expected = (total - total.min()) / np.ptp(total)
    assert found.node_scores[nodes] == pytest.approx(expected, abs=1e-8)
    assert set(found.candidate_nodes) == set(nodes[expected > expected.mean() + expected.std()])
    ends = (found.node_scores[network.start] + found.node_scores[network.end]) / 2
    assert set(found.search_area) == set(np.flatnonzero(network.is_pipe & (ends >= 0.7)))
    assert np.isnan(found.pipe_scores[network.links(["GATE", "PUMP", "PRV", "MAIN"])]).all()
    assert (np.diff(found.pipe_scores[found.ranking]) <= 0).all()
    assert any("single logger" in warning and "Zone 2" in warning for warning in found.warnings)


@pytest.mark.parametrize(("leaking", "other"), [("J66", "H2"), ("H2", "J66")])
def test_the_zone_with_the_clear_signal_comes_first(network, leaking, other):
    then = network.day.heads[::6]
    now = then.copy()
    now[:, network.node_index[leaking]] -= 0.1
    now[:, network.node_index[other]] -= 0.002
    found = scored(network, then, now)
    assert np.nanargmax(found.node_scores) == network.node_index[leaking]
    assert found.node_scores[network.node_index[other]] < 0.1


def test_no_change_names_no_place(network):
    found = scored(network, network.day.heads, network.day.heads - 0.5)
    assert not len(found.search_area) and not len(found.candidate_nodes) and "no place" in found.summary


def test_a_gap_in_one_period_is_not_taken_for_a_leak():
    readings = leak_case().readings
    gappy = run(with_gap(readings, "pressures", "J22", np.arange(6)), estimator="gsi")
    less = run(readings.without([("pressures", "J22")]), estimator="gsi")
    np.testing.assert_allclose(gappy.node_scores, less.node_scores, atol=1e-9)
    assert any("pressures at J22 are left out" in warning for warning in gappy.warnings)


def test_kpis_on_a_line_of_pipes():
    pipes = "a R A 100 100 100\nb A B 200 100 100\nc B C 300 100 100\nd C D 400 100 100"
    text = f"[JUNCTIONS]\nA 0\nB 0\nC 0\nD 0 1\n[RESERVOIRS]\nR 50\n[PIPES]\n{pipes}\n[OPTIONS]\nUNITS LPS\n"
    network = parse_network(text.encode(), "line.inp")
    order = np.array([3, 2, 1, 0])
    found = replace(run(), pipe_scores=np.array([0, 0.5, 0.8, 1]), ranking=order, search_area=order[:2])
    scores = kpis(network, found, "a")
    assert (scores.in_search_area, scores.search_area_percent) == (False, 50)
    assert (scores.best_distance_m, scores.best_distance_pipes) == pytest.approx((750, 3))
    assert scores.mean_distance_m == pytest.approx((750 + 0.8 * 400) / 1.8)
    assert scores.mean_distance_pipes == pytest.approx((3 + 0.8 * 2) / 1.8)
    assert kpis(network, found, "d").best_distance_m == 0
    with pytest.raises(InputError, match="no link 'x'"):
        kpis(network, found, "x")


def test_rmse_uses_the_shared_instants_and_elements():
    state = Estimate("test", clock(2, 60), np.array([[1, 2, np.nan], [1, 2, 3]]), np.ones((2, 1)))
    errors = rmse(state, clock(3, 30), np.array([[4, 6, 0], [9, 9, 9], [np.nan, 2, 3]]))
    assert errors.heads == pytest.approx([12.5**0.5, 0]) and errors.head == 2.5
    assert np.isnan(errors.flow)


@pytest.mark.parametrize(
    ("estimator", "settings", "allowed"),
    [
        ("aw-gsi", {}, 1e-4),
        ("kf", {"gain": "exact", "iterations": 9}, 1e-4),
        ("ukf", {"iterations": 27}, 0.15),
        ("ukf", {}, 0.2),  # the shared gain's error grows with the iterations
        ("map", {"step_tolerance": 0}, 0.45),  # closed form: the tangent and the noise are those of one fit
    ],
)
def test_leave_one_out_equals_running_without_each_logger(network, estimator, settings, allowed):
    case = leak_case()
    at, reference = case.readings.times[[7, 8]], case.readings.times[[1, 2]]
    options = {"at": tuple(at), "reference": tuple(reference), "estimator": estimator, "settings": settings}
    held_back = leave_one_out(network, case.readings, **options)
    expected = []
    for column, node in enumerate(network.nodes(LOGGERS[:-1])):
        state = estimate(network, case.readings.without([("pressures", LOGGERS[column])]), **options)
        expected.append(
            state.heads[:, node] - network.elevation[node] - case.readings.pressures.values[7:9, column]
        )
    assert rms(held_back.errors[:, :-1] - np.transpose(expected)) < allowed * rms(expected)
    assert np.isnan(held_back.by_sensor[-1]) == (estimator != "map")  # H2 is alone in its zone


def test_methods_default_to_each_other():
    assert choose_methods(None, None) == choose_methods("map", None) == (None, "likelihood")
    assert choose_methods("ukf", None) == ("ukf", "lcsm")
    assert choose_methods(None, "lcsm") == ("map", "lcsm")
    with pytest.raises(InputError, match=r"no estimator 'ekf'.*d-ukf"):
        choose_methods("ekf", None)


def test_only_instants_with_pressures_are_used():
    times, pressures = clock(576, 5), np.full((576, 3), np.nan)
    pressures[:288:6], pressures[:288, 0] = 30, 30
    flows = Channel(("MAIN",), np.ones((576, 1)))
    readings = Readings.of(times, pressures=Channel(LOGGERS[:3], pressures), flows=flows)
    assert np.array_equal(instants.usable(readings, (times[0], times[-1]), "window").times, times[:288:6])
    with pytest.raises(InputError, match=r"window 2024-01-02 00:00 to .* no pressures.*2024-01-01 23:55"):
        instants.usable(readings, (times[288], times[-1]), "window")


@pytest.mark.parametrize("days", [1, 4, 24, 48, 96, 365])
def test_thinning_covers_the_period_and_every_part_of_the_day(days):
    times = clock(288 * days, 5)
    kept, notes = instants.thin(Readings.of(times), 48, "window")
    assert len(np.unique(kept.times)) == 48 and f"{len(times):,} instants; 48" in notes[0]
    assert np.diff(np.searchsorted(times, kept.times)).max() < 2 * len(times) / 48
    assert np.bincount(kept.times.astype(int) % 86400 // 21600, minlength=4).min() >= 8


def test_pairs_share_the_time_of_day_then_the_weekday_then_the_kind_of_day():
    def partner(time, reference):
        return str(reference[instants.pair(np.array([time], "datetime64[s]"), reference)[0]])[:16]

    assert partner("2024-02-06T13:10", clock(14 * 48, 30)) == "2024-01-09T13:00"
    assert partner("2024-02-05T13:00", clock(5 * 48, 30, MONDAY + 2 * 86400)) == "2024-01-05T13:00"
    assert partner("2024-02-06T23:55", clock(48, 30)) == "2024-01-01T00:00"


def test_a_reference_at_other_hours_is_warned_of():
    times = leak_case().readings.times
    assert any("4 of the window's 6" in warning for warning in run(reference=tuple(times[:2])).warnings)


def test_overlapping_periods_are_refused():
    times = leak_case().readings.times
    with pytest.raises(InputError, match="overlap from 2024-01-02 00:00 to 2024-01-02 04:00"):
        run(reference=(times[0], times[7]))


def test_a_time_between_readings_takes_the_nearest_and_says_so(network):
    readings = leak_case().readings
    state = estimate(network, readings, at="2024-01-02 04:20", estimator="gsi")
    assert state.times.tolist() == readings.times[[7]].tolist() and "04:00 is used" in state.warnings[0]
    with pytest.raises(InputError, match="2024-01-02 06:00"):
        estimate(network, readings, at="2024-01-02 06:00", estimator="gsi")


def test_the_papers_methods_need_pressures(network):
    readings = leak_case().readings.without(("pressures", name) for name in LOGGERS)
    with pytest.raises(InputError, match="needs pressures"):
        run_estimator(network, readings, None, "gsi", {})


def test_map_records_its_residual_and_its_error_from_the_bare_model_on(network):
    case = leak_case()
    state = estimate(network, case.readings, at=case.window, reference=case.reference)
    errors = rmse(state, case.truth.times, case.truth.heads, case.truth.flows)
    assert len(state.residuals) == state.iterations == len(errors.head_by_iteration) - 1
    assert state.residuals[-1] < state.residuals[0] / 2
    assert errors.head_by_iteration[-1] == pytest.approx(errors.head)
    assert errors.head_by_iteration[0] > 2 * errors.head
