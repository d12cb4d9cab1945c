"""Events other than leaks begin with the window, and leave the reference period alone."""

import json

import numpy as np
import psutil
import pytest
from click.testing import CliRunner

from app.cli.simulate import command
from engine import Fault, InputError, Layout, ScenarioLeak, simulate
from engine.network.reader import parse_network
from engine.studies.faults import draw_closure, draw_fault
from engine.studies.scenario import EXACT, FAULT_KINDS

MODEL = """
[JUNCTIONS]
A 10 0
B 10 0
C 12 2 day
D 15 3 day
[RESERVOIRS]
R 90 tide
[PIPES]
P1 R A 300 200 120
P2 B C 500 150 120
P3 C D 400 100 120
P4 B D 900 100 120
P5 B D 700 80 120 0 CLOSED
[VALVES]
V A B 200 PRV 40
[PATTERNS]
day 0.5 1.5
tide 1 1.02
[TIMES]
Pattern Timestep 12:00
[OPTIONS]
Units {units}
"""
NIGHT_SETTING = {
    "control": "[CONTROLS]\nLINK V 30 AT CLOCKTIME 10 PM\nLINK V 40 AT CLOCKTIME 6 AM",
    "timer": "[CONTROLS]\nLINK V 40 AT TIME 0\nLINK V 30 AT TIME 22",
    "rule": "[RULES]\nRULE 1\nIF SYSTEM CLOCKTIME >= 10 PM\nTHEN VALVE V SETTING IS 30\n"
    "ELSE VALVE V SETTING IS 40",
    "none": "",
}
LOGGERS = Layout(("C", "D"))


def model(more="", units="LPS"):
    return parse_network((MODEL.format(units=units) + more).encode(), "small.inp")


@pytest.fixture(scope="module")
def small():
    return model()


def change(network, fault, quantity):
    """What the fault adds in the window, two reference days having been left alone."""
    settings = EXACT | {"reference_hours": 48}
    quiet, run = (simulate(network, layout=LOGGERS, faults=some, settings=settings) for some in ([], [fault]))
    difference = quantity(run) - quantity(quiet)
    np.testing.assert_allclose(difference[:96], 0, atol=1e-5)
    return difference[96:]


@pytest.mark.parametrize(("schedule", "units"), [*((name, "LPS") for name in NIGHT_SETTING), ("none", "GPM")])
def test_a_prv_is_reset_whatever_sets_it(schedule, units):
    network = model(NIGHT_SETTING[schedule], units)
    if units == "GPM":
        network = parse_network(network.source.replace(b"R 90", b"R 290"), "feet.inp")
    moved = change(network, Fault("inlet", "V", -2.5), lambda run: run.truth.heads[:, 1:4])
    np.testing.assert_allclose(moved, -2.5, atol=1e-3)


def test_a_reservoir_is_reset_and_keeps_its_pattern(small):
    moved = change(small, Fault("inlet", "R", 3.0), lambda run: run.truth.heads[:, [0, 4]])
    np.testing.assert_allclose(moved, 3.0, atol=1e-4)


def test_a_customer_draws_in_the_given_hours_only(small):
    fault = Fault("customer", "D", 0.002, daily_hours=(9, 17))
    drawn = change(small, fault, lambda run: run.truth.flows[:, 0])
    np.testing.assert_allclose(drawn, np.repeat([0, 0.002, 0], [18, 16, 14]), atol=1e-6)


def test_a_hot_day_raises_every_demand_by_day(small):
    rise = change(small, Fault("hot_day", size=0.2), lambda run: np.log(run.truth.flows[:, 0]))
    np.testing.assert_allclose(rise, np.repeat([0, np.log(1.2), 0], [16, 20, 12]), atol=1e-4)


def test_a_rezeroed_logger_steps_alone(small):
    step = change(small, Fault("rezeroed", "D", 4.0), lambda run: run.readings.pressures.values)
    np.testing.assert_allclose(step, np.tile([0, 4.0], (48, 1)), atol=1e-9)


@pytest.mark.parametrize(
    ("fault", "open_before"),
    [
        (Fault("closed", "P4", start_hours=0), True),
        (Fault("opened", "P5"), False),
        (Fault("opened", "P4"), False),
    ],
)
def test_a_valve_is_turned(small, fault, open_before):
    truth = simulate(small, layout=LOGGERS, faults=[fault], settings=EXACT).truth
    flowing = truth.flows[:, small.link_index[fault.element]] != 0
    np.testing.assert_array_equal(flowing, (truth.hours < 0) == open_before)


@pytest.mark.parametrize("kind", FAULT_KINDS)
def test_a_drawn_fault_is_felt_and_leaves_pressure_everywhere(town, kind):
    loggers = Layout(("J10", "J60", "J120"))
    fault = draw_fault(town, kind, loggers=loggers.pressures, seed=3)
    assert fault == draw_fault(town, kind, loggers=loggers.pressures, seed=3)
    settings = EXACT | {"step_minutes": 120, "reference_hours": 4, "window_hours": 12}
    quiet, run = (simulate(town, layout=loggers, faults=some, settings=settings) for some in ([], [fault]))
    assert not run.truth.warnings
    assert (run.readings.pressures.values != quiet.readings.pressures.values)[2:].any()


def test_a_closure_never_leaves_customers_behind_a_check_valve_or_a_thin_pipe():
    for other in ("P4 D B 900 100 120 0 CV", "P4 B D 900 15 120"):
        text = MODEL.format(units="LPS").replace("P4 B D 900 100 120", other)
        network = parse_network(text.encode(), "small.inp")
        if "CV" in other:
            with pytest.raises(InputError, match="cut customers off"):
                draw_closure(network)
        else:
            assert {draw_closure(network, seed=seed).element for seed in range(6)} == {"P4"}


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (Fault("inlet", "P1", 1.0), "not a reservoir or a working PRV.*R, V"),
        (Fault("customer", "D"), "size above 0"),
        (Fault("customer", "R", 0.001), "on a junction"),
        (Fault("hot_day", size=0.1, daily_hours=(8, 30)), "hours of the day"),
        (Fault("rezeroed", "A", 1.0), "no pressure logger at 'A'"),
        (Fault("flood"), "not a fault"),
    ],
)
def test_an_impossible_fault_is_named(small, fault, message):
    with pytest.raises(InputError, match=message):
        simulate(small, layout=LOGGERS, faults=[fault])


def test_the_command_takes_events(tmp_path):
    (tmp_path / "small.inp").write_text(MODEL.format(units="LPS"))
    (tmp_path / "loggers.csv").write_text("C\nD\n")
    events = ["closed:P4", "customer:D=7.2 m3/h", "hot-day=0.25", "inlet:V=-2", "rezeroed"]
    arguments = [tmp_path / "small.inp", "--layout", tmp_path / "loggers.csv", "--out", tmp_path / "out"]
    arguments += [f"--event={event}" for event in events] + ["--event-hours", "9", "16"]
    result = CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False)
    assert "+25% from 9 h to 16 h" in result.output
    closed, customer, hot, inlet, logger = json.loads((tmp_path / "out/truth.json").read_text())["faults"]
    assert (closed["start_hours"], customer["daily_hours"], hot["size"], inlet["size"]) == (
        0,
        [9, 16],
        0.25,
        -2,
    )
    assert customer["size"] == pytest.approx(0.002) and logger["element"] in ("C", "D")


def test_a_rule_still_watches_its_tank_when_a_leak_splits_a_pipe():
    text = """
        [JUNCTIONS]\nN1 5 0\nN2 5 4\nN3 5 4\n[TANKS]\nTower 40 2.5 0 5 9 0\n[RESERVOIRS]\nWell 5
        [PIPES]\nMain N1 N2 400 200 110\nStreet N2 N3 600 150 110\nRiser N2 Tower 150 200 110
        [PUMPS]\nLift Well N1 HEAD duty\n[CURVES]\nduty 22 44\n[OPTIONS]\nUnits LPS\n[RULES]
        RULE low\nIF TANK Tower LEVEL < 1.5\nTHEN PUMP Lift STATUS IS OPEN
        RULE high\nIF TANK Tower LEVEL > 3.5\nTHEN PUMP Lift STATUS IS CLOSED"""
    network = parse_network(text.encode(), "tower.inp")
    run = simulate(network, [ScenarioLeak("Street", 0.001)], layout=Layout(), settings=EXACT)
    levels = run.readings.levels.values
    assert 1.4 < levels.min() < 1.8 and 3.2 < levels.max() < 3.6


def test_simulating_again_and_again_holds_no_more_memory(town):
    settings = EXACT | {"reference_hours": 1, "window_hours": 1, "step_minutes": 60}

    def held_after(cases):
        for _ in range(cases):
            simulate(town, layout=Layout(), settings=settings)
        return psutil.Process().memory_info().rss

    before = held_after(5)
    assert held_after(60) - before < 1_000_000
