"""What is shown as measured is measured, and an answer that cannot be trusted says so."""

from dataclasses import replace

import numpy as np
import pytest

import engine
from engine.calibration.priors import PRIORS
from engine.diagnosis.causes.leak import NewLeak
from engine.network.reader import parse_network
from engine.readings.model import Channel
from engine.studies.layout import Layout
from engine.studies.scenario import EXACT, Fault, ScenarioLeak, draw_leaks
from tests.inference.district import LAYOUT, LEAK, case, district, edited, locate, with_pressures


def by_sensor(found):
    return {one.sensor: one for one in found.evidence}


def test_the_evidence_shows_the_change_that_the_leak_predicts():
    shown = by_sensor(locate(case([LEAK], **EXACT)))  # no general change of demand comes on top
    assert shown["N55"].predicted < 3 * shown["N40"].predicted < 0
    assert shown["IN"].predicted == pytest.approx(LEAK.flow, rel=0.2)
    for one in shown.values():  # the prediction is a tangent's, and head loss is curved
        assert one.measured == pytest.approx(one.predicted, rel=0.15, abs=5 * one.noise + 1e-9)


def test_the_plain_change_is_the_readings_own_and_a_moved_logger_moves_no_other():
    simulation = case([LEAK])

    def move(values):
        values[24:, LAYOUT.pressures.index("N07")] += 8.0

    readings = with_pressures(simulation.readings, move)
    sound, moved = by_sensor(locate(simulation)), by_sensor(locate(simulation, readings))
    for name, column in zip(readings.pressures.ids, readings.pressures.values.T, strict=True):
        assert moved[name].plain == pytest.approx(column[24:].mean() - column[:24].mean(), abs=1e-9)
        assert moved[name].measured == pytest.approx(sound[name].measured + 8.0 * (name == "N07"), abs=0.01)


def test_what_is_measured_does_not_depend_on_the_leak(monkeypatch):
    simulation = case([LEAK])
    before, outflow = locate(simulation).evidence, NewLeak.outflow
    monkeypatch.setattr(NewLeak, "outflow", lambda *given: 2 * outflow(*given))
    after = locate(simulation).evidence
    assert [(one.measured, one.plain) for one in after] == [(one.measured, one.plain) for one in before]
    assert min(one.predicted for one in after) < 1.5 * min(one.predicted for one in before)


def test_the_pumping_is_taken_out_of_what_is_measured():
    """A leak on the hill keeps the pump running, which lowers the heads in the zone that it draws from."""
    simulation = case([ScenarioLeak("HILL3", 0.002)], **EXACT)
    shown = by_sensor(locate(simulation))["N47"]
    assert shown.plain < -0.2
    assert abs(shown.measured) < abs(shown.plain) / 10


def assert_cannot_tell(found):
    assert (found.verdict, found.leak_detected, found.leaks, len(found.search_area)) == (
        "unclear",
        None,
        (),
        0,
    )
    assert np.isnan([found.leak_probability, found.leak_flow, found.detection_limit]).all()
    assert np.nanmin(found.pipe_scores) == np.nanmax(found.pipe_scores)
    assert found.summary.startswith("Cannot tell")
    assert "not an all-clear" in found.summary


def test_a_fit_that_does_not_settle_cannot_tell(monkeypatch):
    monkeypatch.setattr(PRIORS, "unsettled", 0.0)
    found = locate(case([LEAK]))
    assert_cannot_tell(found)
    assert found.obstacle == "unsettled"


@pytest.mark.parametrize("leaks", [[], [LEAK]])
def test_a_change_that_nothing_explains_cannot_be_told(leaks):
    simulation = case(leaks)

    def shuffle(values):
        values[24:, :-1] = np.roll(values[24:, :-1], 1, axis=1)  # every column under its neighbour's name

    assert_cannot_tell(locate(simulation, with_pressures(simulation.readings, shuffle)))


def test_periods_without_common_hours_invent_no_leak_and_are_doubted():
    simulation = case()
    times = simulation.readings.times
    found = locate(simulation, reference=(times[6], times[22]), window=(times[24], times[28]))
    assert not found.leak_detected
    assert any("times of day" in doubt for doubt in found.doubts)


def test_flows_in_the_wrong_unit_are_doubted_beside_the_answer(tmp_path):
    simulation = case([LEAK])
    simulation.write(tmp_path)
    flows = tmp_path / "flows.csv"
    lines = flows.read_text("utf-8").splitlines()
    flows.write_text("\n".join(["time,IN,PUMP", *lines[1:]]), "utf-8")
    readings = engine.read_readings(
        district(), pressures=tmp_path / "pressures.csv", flows=flows, flow_unit="m3/h"
    )
    assert any("L/s" in doubt for doubt in locate(simulation, readings).doubts)


def test_leaks_at_the_detection_limit_mostly_raise_an_alarm_and_far_smaller_ones_do_not():
    limit = locate(case()).detection_limit
    alarms = [
        [
            locate(case([leak], seed=seed)).leak_detected
            for seed, leak in enumerate(draw_leaks(district(), 8, flow=(flow, flow), seed=1))
        ]
        for flow in (limit, limit / 5)
    ]
    assert sum(alarms[0]) >= 5
    assert sum(alarms[1]) <= 2


def test_a_logged_inlet_is_the_boundary():
    """The valve holds 8 m less than the model says, and 2 m less again on the second day."""
    layout = replace(LAYOUT, pressures=(*LAYOUT.pressures, "N30"))
    truth = edited(("PRV 55", "PRV 47"))
    simulation = case(
        [LEAK], network=truth, layout=layout, faults=[Fault("inlet", "V", -2.0)], logger_offset=0.0
    )
    state = engine.estimate(
        district(), simulation.readings, at=simulation.window, reference=simulation.reference
    )
    errors = state.heads - simulation.truth.heads[24:]
    assert np.sqrt(np.mean(errors[:, district().zones[0].nodes] ** 2)) < 0.15
    found = locate(replace(simulation, network=district()))
    assert (found.verdict, found.findings) == ("leak", ())
    assert district().link_index[LEAK.element] in found.search_area


def test_a_dead_end_behind_a_check_valve_gets_no_absurd_head():
    network = edited(
        ("[RESERVOIRS]", "END 10 0\n[RESERVOIRS]"), ("[PUMPS]", "SPUR N55 END 50 80 110 0 CV\n[PUMPS]")
    )
    simulation = case(network=network)
    less = replace(simulation.readings.flows, values=simulation.readings.flows.values * [0.8, 1.0])
    state = engine.estimate(network, replace(simulation.readings, flows=less), at=simulation.window)
    end, beside = state.heads[:, network.nodes(["END", "N55"])].T
    np.testing.assert_allclose(end, beside, atol=0.05)


def test_absurd_heads_are_never_converged(monkeypatch):
    monkeypatch.setattr(PRIORS, "absurd_pressure", 70.0)  # only GATE has more
    simulation = case()
    state = engine.estimate(district(), simulation.readings, at=simulation.window[0])
    assert not state.converged
    assert [district().node_ids[node] for node in np.flatnonzero(np.isnan(state.heads[0]))] == ["GATE"]
    assert any("GATE" in warning for warning in state.warnings)


def test_idle_meters_between_twin_reservoirs_are_no_obstacle():
    network = edited(
        ("[RESERVOIRS]\nR 90", "SUMP 10 0\n[RESERVOIRS]\nR 90\nEAST 20\nWEST 20"),
        ("[PUMPS]", "A EAST SUMP 50 700 130\nB WEST SUMP 55 700 130\n[PUMPS]\nSPARE SUMP N77 HEAD LIFT"),
        ("[CONTROLS]", "[STATUS]\nSPARE Closed\n[CONTROLS]"),
    )
    layout = replace(LAYOUT, flows=(*LAYOUT.flows, "SPARE", "A", "B"))
    simulation = case([LEAK], network=network, layout=layout)
    assert locate(simulation).verdict == "leak"
    assert engine.estimate(network, simulation.readings, at=simulation.window).converged


def test_the_night_flow_shows_a_leak_beside_the_inlet():
    found = locate(case([ScenarioLeak("E30", 0.003)]))
    assert found.leak_detected
    assert found.leak_flow == pytest.approx(0.003, rel=0.3)


def test_a_tanks_level_is_a_flow_meter():
    """One logger and no meter could not tell this leak; the tank falls faster at night."""
    lines = ["[JUNCTIONS]", *(f"J{at} 0 1 DAY" for at in range(6)), "[TANKS]", "T 40 8 0 10 16 0", "[PIPES]"]
    lines += [f"P{at} {f'J{at - 1}' if at else 'T'} J{at} 100 300 120" for at in range(6)]
    lines += ["[PATTERNS]", "DAY 0.3 0.3 1.4 1.2 1.1 1.2 1.5 1.0", "[TIMES]", "Pattern Timestep 3:00"]
    network = parse_network("\n".join([*lines, "[OPTIONS]", "Units LPS"]).encode(), "tower.inp")
    simulation = case([ScenarioLeak("P3", 0.002)], network=network, layout=Layout(("J5",), flows=()))
    readings = replace(simulation.readings, flows=Channel((), np.empty((48, 0))))
    found = locate(simulation, readings)
    assert found.leak_detected
    assert found.leak_flow == pytest.approx(simulation.truth.mean_leak_flows[0], rel=0.25)
    assert not locate(simulation, readings.without([("levels", "T")])).leak_detected
