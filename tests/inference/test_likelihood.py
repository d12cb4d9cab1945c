from dataclasses import replace

import numpy as np
import pytest

import engine
from engine.calibration.algebra import lower_factor
from engine.diagnosis import words
from engine.network.distances import distances_to_pipe
from engine.studies.scenario import Fault, ScenarioLeak, draw_leaks
from engine.units import Units
from tests.inference.district import LAYOUT, LEAK, case, district, locate, metres_off, with_pressures


@pytest.mark.parametrize("headloss", ["H-W", "D-W", "C-M"])
def test_finds_the_leak_its_zone_and_its_flow(headloss):
    simulation = case([LEAK], network=district(headloss))
    found = locate(simulation)
    (leak,) = found.leaks
    assert (found.verdict, found.leak_detected, leak.zone) == ("leak", True, 0)
    assert district().link_index["E55"] in found.search_area
    assert found.search_length < 1000
    assert found.leak_flow == pytest.approx(simulation.truth.mean_leak_flows[0], rel=0.15)
    assert leak.flow_interval[0] < leak.flow < leak.flow_interval[1]
    assert np.nansum(found.pipe_scores) == pytest.approx(1)
    assert leak.probability[found.search_area].sum() >= 0.9
    assert district().link_ids[leak.pipe] in found.summary
    assert "gpm" in str(words(district(), found, Units("gpm", "psi", "ft")))


def test_the_search_area_holds_most_random_leaks_and_quiet_days_raise_no_alarm():
    leaks = draw_leaks(district(), 16, flow=(0.002, 0.004), pipes=district().zones[0].links, seed=4)
    found = [locate(case([leak], seed=seed)) for seed, leak in enumerate(leaks)]
    inside = [
        district().link_index[leak.element] in one.search_area for leak, one in zip(leaks, found, strict=True)
    ]
    assert sum(inside) >= 12
    assert np.median([one.search_length for one in found]) < 0.1 * district().length.sum()
    for seed in range(6):
        quiet = locate(case(seed=seed))
        assert not quiet.leak_detected
        assert (len(quiet.search_area), quiet.leak_flow) == (0, 0)
        assert 0 < quiet.detection_limit < 0.01


def test_an_old_leak_and_a_wrong_elevation_vanish_in_the_calibration():
    simulation = case([LEAK, ScenarioLeak("S11", 0.003, start_hours=-100)])

    def misplace(values):
        values[:, 4] += 5

    found = locate(simulation, with_pressures(simulation.readings, misplace))
    assert (len(found.leaks), found.faults) == (1, ())
    assert metres_off(found) < 200


@pytest.mark.parametrize("pipes", [("E55", "S11"), ("E66", "E11", "E61")])
def test_finds_several_leaks(pipes):
    dense = replace(LAYOUT, pressures=tuple(f"N{row}{column}" for row in "02457" for column in "02457"))
    found = locate(case([ScenarioLeak(pipe, 0.003) for pipe in pipes], layout=dense, step_minutes=30))
    assert len(found.leaks) == len(pipes)
    for pipe in district().links(pipes):
        assert distances_to_pipe(district(), pipe)[[leak.pipe for leak in found.leaks]].min() < 400


@pytest.mark.parametrize("fault", ["drift", "stuck"])
@pytest.mark.parametrize("leaks", [[], [LEAK]])
def test_a_faulty_logger_is_named_and_is_no_leak(fault, leaks):
    found = locate(case(leaks, faults=[Fault(fault, "N22")]))
    assert [(one.sensor, one.fault) for one in found.faults] == [("N22", fault)]
    assert "N22" in found.summary
    assert found.verdict == ("leak" if leaks else "fault")
    assert not leaks or metres_off(found) < 200


def test_a_lowered_inlet_pressure_is_no_leak():
    simulation = case()

    def lower(values):
        values[24:, :-1] -= 1.0

    found = locate(simulation, with_pressures(simulation.readings, lower))
    assert found.verdict == "fault"
    assert [(one.kind, one.sensor) for one in found.faults] == [("inlet", "N30")]
    assert found.faults[0].shift == pytest.approx(-1, abs=0.1)


def test_with_too_few_loggers_the_answer_is_the_zone():
    found = locate(case([ScenarioLeak("E55", 0.015)], layout=replace(LAYOUT, pressures=("H3",))))
    assert (found.verdict, found.leaks[0].zone, found.leaks[0].located) == ("zone", 0, False)
    assert "somewhere in Zone 1" in found.summary


def test_works_without_flow_meters_or_tank_levels():
    found = locate(case([LEAK], layout=replace(LAYOUT, flows=(), levels=())))
    assert found.leak_detected
    assert metres_off(found) < 300


def test_gaps_and_spikes_cost_little():
    simulation = case([LEAK])

    def damage(values):
        values[np.random.default_rng(0).random(values.shape) < 0.2] = np.nan
        values[24:, 0] = np.nan
        values[30, 5] = 30.0

    found = locate(simulation, with_pressures(simulation.readings, damage))
    assert (found.verdict, found.faults) == ("leak", ())
    assert metres_off(found) < 200
    assert any("N25" in warning for warning in found.warnings)


@pytest.mark.parametrize(("start_hours", "period"), [(12, "window"), (-6, "reference period")])
def test_a_leak_that_begins_inside_a_period(start_hours, period):
    found = locate(case([replace(LEAK, start_hours=start_hours)], step_minutes=30))
    assert found.leak_flow == pytest.approx(LEAK.flow, rel=0.2)
    assert metres_off(found) < 200
    assert any(f", in the {period}." in warning for warning in found.warnings)


def test_swapped_periods_are_pointed_out():
    simulation = case([LEAK])
    found = locate(simulation, reference=simulation.window, window=simulation.reference)
    assert (found.leak_detected, found.faults) == (False, ())
    assert [(one.cause, one.what) for one in found.findings] == [("repair", "stopped")]
    assert found.findings[0].size == pytest.approx(LEAK.flow, rel=0.25)
    assert "swap" in found.summary


def test_periods_that_share_no_sensor_are_refused():
    simulation = case(layout=replace(LAYOUT, flows=(), levels=()))

    def part(values):
        values[:24, :6] = values[24:, 6:] = np.nan

    with pytest.raises(engine.InputError, match="both the reference period and the window"):
        locate(simulation, with_pressures(simulation.readings, part))


@pytest.mark.parametrize("localizer", ["likelihood", "lcsm"])
def test_a_breakdown_of_the_algebra_becomes_a_message(monkeypatch, localizer):
    monkeypatch.setattr("engine.calibration.fit.lower_factor", lambda matrix: lower_factor(-matrix))
    with pytest.raises(engine.SeeplineError, match=r"district.inp cannot be fitted.*units"):
        locate(case(), localizer=localizer)
