"""The model's time is EPANET's, and the readings say on which day its run starts."""

import json
from functools import cache

import numpy as np
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose

import engine
from app.cli.locate import command
from engine import Channel, InputError, Layout, Readings, ScenarioLeak
from engine.methods.start_day import suggest_start_day
from engine.network import own_run
from engine.network.opening import open_project
from engine.network.reader import model_heads
from engine.network.toolkit import Link, Node, Project
from engine.readings.writer import write_readings
from engine.studies.scenario import EXACT
from tests.network.models import MONDAY, added, read

pytestmark = pytest.mark.usefixtures("in_process")
HOUR, DAY = np.timedelta64(1, "h"), np.timedelta64(1, "D")
DAILY = "0.4 0.3 0.3 0.7 1.5 1.3 1.1 1.0 1.1 1.4 1.2 0.7"
LOGGERS = ("n0_3", "n1_1", "n2_2", "n3_0", "n3_3")


def estate(more="", valve="PRV 45", hours=168):
    """Sixteen junctions in a grid, behind one valve. A thin main passes it by."""
    spots = [(row, column) for row in range(4) for column in range(4)]
    pipes = [f"e{r}_{c} n{r}_{c} n{r}_{c + 1} 250 100 100" for r, c in spots if c < 3]
    pipes += [f"s{r}_{c} n{r}_{c} n{r + 1}_{c} 250 100 100" for r, c in spots if r < 3]
    bypass = "" if valve.startswith("PRV") else "bypass works n0_0 2000 100 100"
    return "\n".join(
        [
            *("[JUNCTIONS]", "above 5 0", "below 5 0"),
            *(f"n{r}_{c} {8 + r} 0.7 homes" for r, c in spots),
            *("[RESERVOIRS]", "works 75", "[PIPES]", "feed works above 900 150 120", bypass),
            *("spur below n0_0 50 200 120", *pipes, "[VALVES]", f"gate above below 150 {valve}"),
            *("[PATTERNS]", f"homes {DAILY}", "[OPTIONS]", "Units LPS", "Accuracy 0.00001"),
            *("[TIMES]", f"Duration {hours}", "Pattern Timestep 2:00", "Report Timestep 0:30", more),
        ]
    )


def by_days(name, *factors):
    return "[PATTERNS]\n" + "".join(f"{name} {f'{factor} ' * 12}\n" for factor in factors)


EVERY_OTHER_DAY = estate("[DEMANDS]\nn3_2 2.5 dairy\n" + by_days("dairy", 0, 1))
WEEKEND_PRV = estate("[CONTROLS]\nLINK gate 38 AT TIME 120")
WEEKEND_USE = estate("[DEMANDS]\nn2_1 4 club\n" + by_days("club", 0, 0, 0, 0, 0, 1, 1))
NIGHT_PRV = estate("[CONTROLS]\nLINK gate 35 AT CLOCKTIME 10:15 PM\nLINK gate 45 AT CLOCKTIME 6 AM")


@cache
def epanets_run(text, days):
    """Heads and flows every half hour, straight from EPANET."""
    with open_project(text.encode()) as project:
        steps = (now for now in project.steps(days * 86400 - 1800) if now % 1800 == 0)
        states = [(project.values(Node.HEAD), project.values(Link.FLOW) / 1000) for _ in steps]
    return [np.array(series) for series in zip(*states, strict=True)]


def logged(text, started, days):
    """Noisy readings of these days of a run that started on this date."""
    network, rows = read(text), np.arange(48 * days.start, 48 * days.stop)
    heads, flows = (series[rows] for series in epanets_run(text, days.stop))
    nodes, noise = network.nodes(LOGGERS), np.random.default_rng(1).normal(size=(len(rows), 6))
    readings = Readings.of(
        np.datetime64(started, "s") + rows * np.timedelta64(30, "m"),
        pressures=Channel(LOGGERS, heads[:, nodes] - network.elevation[nodes] + 0.01 * noise[:, 1:]),
        flows=Channel(("feed",), flows[:, :1] * (1 + 0.005 * noise[:, :1])),
    )
    times = readings.times
    return network, readings, {"reference": (times[0], times[47]), "window": (times[48], times[-1])}


@pytest.mark.parametrize("values", [5, 24, 36, 96, 130])
def test_a_pattern_of_any_length_cycles_as_in_epanet(values):
    factors = "\n".join(f"odd {factor:.2f}" for factor in np.random.default_rng(values).uniform(0, 2, values))
    text = estate(f"[DEMANDS]\nn1_2 2 odd\n[PATTERNS]\n{factors}\n[TIMES]\nPattern Start 4:00", hours=400)
    network, times = read(text).starting_on("2025-06-12"), np.datetime64("2025-06-12") + np.arange(384) * HOUR
    assert_allclose(network.demands_at(times).sum(axis=1), epanets_run(text, 16)[1][::2, 0], atol=1e-7)


@pytest.mark.parametrize(("hours", "cycle"), [(24, 1), (23.75, 1), (0, 1), (168, 13)])
def test_the_value_that_closes_a_one_day_run_does_not_make_each_day_late(hours, cycle):
    network = read(estate("[PATTERNS]\nhomes 0.45", hours=hours))
    demands = network.demands_at(MONDAY + 9 * HOUR + np.arange(13) * DAY).sum(axis=1)
    assert (network.cycle_days, np.ptp(demands) == 0) == (cycle, cycle == 1)
    assert_allclose(model_heads(network, 24), epanets_run(network.source.decode(), 2)[0][48], atol=1e-6)


SCHEDULES = {
    "PRV": WEEKEND_PRV,
    "PSV": estate("[CONTROLS]\nLINK gate 69.5 AT TIME 77:20", "PSV 68"),
    "PBV": estate("[CONTROLS]\nLINK gate 6 AT TIME 50", "PBV 2"),
    "FCV": estate("[CONTROLS]\nLINK gate 1 AT TIME 130\nLINK gate CLOSED AT TIME 150", "FCV 3"),
    "pipe": estate("[CONTROLS]\nLINK e0_0 CLOSED AT TIME 100"),
    "rule": estate("[RULES]\nRULE late\nIF SYSTEM TIME >= 96\nTHEN VALVE gate SETTING IS 40"),
    "past the duration": estate("[CONTROLS]\nLINK gate 38 AT TIME 120", hours=24),
}


@pytest.mark.parametrize("name", SCHEDULES)
def test_a_control_acts_on_its_own_day_in_the_model_and_in_a_simulation(name):
    network, heads = read(SCHEDULES[name]), epanets_run(SCHEDULES[name], 7)[0]
    week = MONDAY + 70 * DAY + np.arange(336) * np.timedelta64(30, "m")
    assert network.cycle_days == 7 and abs(heads[-48:] - heads[:48]).max() > 0.1
    assert_allclose(network.day.heads[network.day_rows(week)], heads, atol=1e-3)
    # From a Sunday, across the start of the next run, to its end.
    settings = EXACT | {"start": "2024-03-10", "window_hours": 168}
    truth = engine.simulate(network, layout=Layout(), settings=settings).truth
    assert_allclose(truth.heads, np.vstack([heads[-48:], heads]), atol=0.01)


def test_a_valve_moves_at_its_own_minute_and_its_night_setting_lasts_past_midnight():
    network = read(NIGHT_PRV)
    times = np.array(["2025-02-03T03:00", "2025-02-03T22:14", "2025-02-03T22:15"], dtype="datetime64[s]")
    assert_allclose(network.day.setting[network.day_rows(times), -1], [35, 45, 35])
    assert network.cycle_days == 1


def test_a_valve_that_a_demand_first_moves_on_saturday_is_seen_to_move():
    rule = "[RULES]\nRULE busy\nIF JUNCTION n2_1 DEMAND > 3\nTHEN VALVE gate SETTING IS 52\n"
    network = read(f"{WEEKEND_USE}\n{rule}")
    assert_allclose(network.day.setting[network.day_rows(MONDAY + np.array([100, 130]) * HOUR), -1], [45, 52])


def test_a_schedule_that_is_the_same_each_day_is_kept_as_one_day():
    lines = (f"LINK gate 45 AT TIME {at + 6}\nLINK gate 40 AT TIME {at}\n" for at in range(0, 168, 24))
    network = read(estate("[CONTROLS]\n" + "".join(lines)))
    assert (network.cycle_days, len(network.day.heads)) == (1, 48)


def test_a_large_model_shares_rows_between_days_and_keeps_its_schedule(monkeypatch):
    whole = read(WEEKEND_PRV)
    monkeypatch.setattr(own_run, "_LARGE", 10)
    shared, week = read(WEEKEND_PRV), MONDAY + np.arange(672) * np.timedelta64(15, "m")
    assert len(shared.day.heads) <= 66 < len(whole.day.heads)
    assert_allclose(*(network.day.setting[network.day_rows(week)] for network in (shared, whole)))


@pytest.mark.parametrize(
    ("text", "started", "days", "said"),
    [
        (EVERY_OTHER_DAY, "2024-01-01", range(6, 8), "as the readings suggest"),
        (EVERY_OTHER_DAY, "2024-01-02", range(2, 4), "2024-01-04, as the readings suggest"),
        (WEEKEND_PRV, "2024-01-01", range(4, 6), "a Monday"),
        (WEEKEND_PRV, "2024-05-12", range(4, 6), "a Sunday, as the readings suggest"),
        (NIGHT_PRV, "2024-05-12", range(2), "suggest that it was 2024-05-12"),
    ],
    ids=["other day", "other day, out of step", "weekend", "week from Sunday", "first night"],
)
def test_a_scheduled_change_is_no_leak_and_no_fault(text, started, days, said):
    network, readings, periods = logged(text, started, days)
    found = engine.locate(network, readings, **periods)
    assert found.verdict == "none"
    assert [warning for warning in found.warnings if said in warning]


def test_a_start_day_that_is_given_is_kept_and_needs_no_warning(tmp_path):
    network, readings, periods = logged(WEEKEND_USE, "2024-05-12", range(4, 6))
    (tmp_path / "estate.inp").write_text(WEEKEND_USE)
    arguments = [tmp_path / "estate.inp", "--json"]
    for kind, path in write_readings(readings, tmp_path, network.units).items():
        arguments += [f"--{kind}", path]
    for name, period in periods.items():
        arguments += [f"--{name}", *period]
    for day, quiet in (("sun", True), ("2024-05-12", True), ("Monday", False)):
        result = CliRunner().invoke(
            command, [*map(str, arguments), "--start-day", day], catch_exceptions=False
        )
        answer = json.loads(result.stdout)
        assert (answer["verdict"] == "none") == quiet
        assert not [warning for warning in answer["warnings"] if "start day" in warning]


@pytest.mark.parametrize("flow", [0.001, 0.004])
def test_a_leak_as_large_as_the_weekends_use_does_not_move_the_week(flow):
    network, leak = read(WEEKEND_USE), ScenarioLeak("n2_1", flow, "node")
    case = engine.simulate(network, [leak], layout=Layout(LOGGERS), settings={"start": "2024-01-09"})
    times = case.readings.times
    assert f"{suggest_start_day(network, case.readings, times[48:], times[:48]).date.item():%A}" == "Monday"


def test_it_is_a_doubt_when_the_readings_cannot_tell_which_day_comes_first():
    network, readings, periods = logged(EVERY_OTHER_DAY, "2024-01-01", range(2))
    noise = np.random.default_rng(2).normal(50, 0.02, (96, 5))
    blind = Readings.of(readings.times, pressures=Channel(LOGGERS, noise))
    assert suggest_start_day(network, blind, blind.times[48:], blind.times[:48]).doubtful
    found = engine.locate(network, blind, **periods, estimator="gsi")
    assert [doubt for doubt in found.doubts if "fit another day" in doubt]


@pytest.mark.parametrize("day", ["someday", "2024-02-30", "01/02/2024", "s"])
def test_a_start_day_that_is_none_is_refused(hamlet, day):
    with pytest.raises(InputError, match="not a start day"):
        hamlet.starting_on(day)


def test_steps_of_a_second_are_skipped_and_the_other_tanks_go_on_filling(monkeypatch):
    # Each of two full tanks fills again in less time than the other one drained for.
    twins = (
        "[TANKS]\nvat 70 2.9 0 3 6 0\nbutt 70 2.9 0 3 7 0\n[JUNCTIONS]\nfarm 20 6.5\nyard 20 6.5\n[PIPES]\n"
    )
    twins += (
        "a spring vat 1500 150 120\nb spring butt 1500 150 120\nc vat farm 60 100 120\nd butt yard 60 100 120"
    )
    text = added(twins)
    with open_project(text.encode()) as project:
        literal = {now: project.values(Node.HEAD) for now in project.steps(6 * 3600)}
    steps, advance = [], Project.advance
    monkeypatch.setattr(Project, "advance", lambda self, now: steps.append(now) or advance(self, now))
    network = read(text)
    assert len(literal) > 5000 and len(steps) < 1500
    assert "fallen to seconds" in network.warnings[0]
    # A full tank that stays shut for one of the model's steps falls by up to 0.4 m.
    allowed = np.where(np.isin(network.node_ids, ("vat", "butt", "farm", "yard")), 0.4, 0.005)
    assert (abs(network.day.heads[12] - literal[6 * 3600]) < allowed).all()
    steps.clear()
    truth = engine.simulate(network, layout=Layout(), settings=EXACT).truth
    assert len(steps) < 3000
    assert (abs(truth.heads[12] - literal[6 * 3600]) < allowed).all()
