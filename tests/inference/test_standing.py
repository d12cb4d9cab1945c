"""Leaks with no reference period, and what the night flow implies."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import engine
from benchmarks.cases import standing_scenario
from engine.events.night import night_flows
from engine.readings.model import Channel
from engine.studies.scenario import EXACT, Fault, ScenarioLeak, draw_leaks
from sample_networks.samples import ltown_layout, ltown_path
from tests.inference.district import LAYOUT, case, district, edited, locate, metres_off

OLD = ScenarioLeak("E55", 0.006, start_hours=-24)
WITH_LEVEL = replace(LAYOUT, levels=("T",))


def standing(simulation, **more):
    return locate(simulation, reference=None, **more)


@cache
def leaking():
    return case([OLD], layout=WITH_LEVEL)


def true_night_use(simulation, nodes=slice(None)):
    return simulation.truth.demands[simulation.truth.hours >= 0][:, nodes].sum(axis=1).min()


def test_a_leak_that_was_there_all_along_is_located():
    found = standing(leaking())
    assert (found.verdict, found.standing) == ("leak", True)
    assert district().link_index[OLD.element] in found.search_area
    assert found.search_length < 0.1 * district().length.sum()
    low, high = found.leaks[0].flow_interval
    assert low < leaking().truth.mean_leak_flows[0] < high < 2 * low
    assert "new" not in found.summary
    assert locate(leaking()).verdict == "none"  # against the day before, it is calibrated away


@pytest.mark.parametrize("seed", range(3))
def test_many_small_leaks_are_not_taken_for_one(seed):
    small = [replace(leak, flow=0.0001, start_hours=-24) for leak in draw_leaks(district(), 40, seed=seed)]
    found = standing(case(small, layout=WITH_LEVEL, seed=seed))
    assert not found.leak_detected and not len(found.search_area)
    assert sum(one.leakage for one in found.night) == pytest.approx(0.004, rel=0.25)


def test_heavy_diffuse_leakage_is_not_put_beside_an_inlet_meter():
    """It is, if that water is left out of the state that the next tangent is taken at."""
    found = standing(standing_scenario(engine.read_network(ltown_path()), ltown_layout(), 0, seed=150126))
    assert not found.leak_detected


@pytest.mark.parametrize(
    ("fault", "cause", "element"),
    [
        (Fault("rezeroed", "N25", 3.0, start_hours=-24), "elevation", "N25"),
        (Fault("inlet", "V", -3.0, start_hours=-24), "setting", "N30"),
        (Fault("closed", "E32"), "status", "E32"),
    ],
)
def test_what_is_wrong_in_the_model_is_named_beside_the_leak(fault, cause, element):
    found = standing(case([OLD], faults=[fault], layout=WITH_LEVEL))
    (finding,) = found.findings
    assert finding.cause == cause and element in (finding.element, *finding.alternatives)
    assert cause == "status" or finding.size == pytest.approx(fault.size, rel=0.25)
    assert finding.element in found.summary
    assert found.verdict == "leak" and metres_off(found) < 400


def test_a_night_use_that_leaves_no_room_rules_a_leak_out_and_stands_in_doubt():
    flow = sum(one.flow for one in standing(leaking()).night)
    found = standing(leaking(), night_use=2 * flow)
    assert not found.leak_detected and "can hide a leak" in found.doubts[0]
    assert standing(leaking(), night_use=true_night_use(leaking())).verdict == "leak"


def test_the_measured_evidence_is_the_readings_less_the_models_own_run():
    network = edited(("[CONTROLS]", "[STATUS]\nPUMP Closed\n[CONTROLS]"), ("LINK PUMP", ";LINK PUMP"))
    layout = replace(LAYOUT, pressures=LAYOUT.pressures[:-1], flows=("IN",))
    leaky, sound = (
        case(leaks, network=network, layout=layout, reference_hours=1, **EXACT) for leaks in ([OLD], [])
    )
    fall = (leaky.readings.pressures.values - sound.readings.pressures.values)[1:].mean(axis=0)
    measured = {one.sensor: one.measured for one in standing(leaky).evidence if one.kind == "pressures"}
    assert [measured[name] for name in leaky.readings.pressures.ids] == pytest.approx(fall, abs=0.02)


def test_part_of_a_day_stands_in_doubt():
    first = np.datetime64(leaking().window[0])
    hours = [str(first + np.timedelta64(hour, "h")) for hour in (8, 17)]
    assert any("whole day" in doubt for doubt in standing(leaking(), window=tuple(hours)).doubts)


def test_lcsm_says_that_it_needs_a_reference_period():
    with pytest.raises(engine.InputError, match="no reference period"):
        standing(leaking(), estimator="gsi")


def test_the_night_flow_less_the_true_use_is_the_true_leakage():
    simulation = leaking()
    readings = simulation.readings.between(simulation.window)
    grid = night_flows(district(), readings)[0]
    use = true_night_use(simulation, grid.nodes)
    for name in (grid.flow.zone, grid.flow.zone.upper(), grid.flow.zone.split()[1]):
        night = night_flows(district(), readings, {name: use})[0].flow
        assert (night.use, night.use_given) == (use, True)
        assert night.leakage == pytest.approx(simulation.truth.mean_leak_flows[0], rel=0.1)
    assert night.yearly_volume == pytest.approx(night.leakage * 3.156e7, rel=1e-3)


@pytest.mark.parametrize(("use", "said"), [({"Hill": 0.001}, "no district"), (-1.0, "0 or more")])
def test_a_bad_night_use_is_refused(use, said):
    with pytest.raises(engine.InputError, match=said):
        night_flows(district(), leaking().readings, use)


def test_a_night_use_without_a_meter_is_said_to_have_no_effect():
    unmetered = replace(leaking().readings, flows=Channel((), leaking().readings.flows.values[:, :0]))
    found = standing(leaking(), readings=unmetered, night_use=0.005)
    assert any("night use had no effect" in warning for warning in found.warnings)
