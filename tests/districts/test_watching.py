"""However the readings arrive, and whatever befalls a run, the register is that of one pass."""

import os
import shutil
import signal
import sqlite3
import sys
from contextlib import closing, contextmanager
from dataclasses import replace
from itertools import count

import numpy as np
import pandas as pd
import pytest

from app.districts import catching_up, legs
from app.districts.decisions import Decided, LeakMark, shown_in
from app.districts.digest import digest_json
from app.districts.store import FILE, DistrictStore
from app.districts.summary import plain, register_from
from app.workspace import loading
from app.workspace.surveys import Survey
from engine.errors import InputError
from engine.readings.reader import read_readings
from engine.watch.watch import Watch
from tests.districts.site import FIRST, KINDS, MODEL, Site, january, logger, network, one_pass, same, table

HEADING, NODE = logger()


@pytest.fixture
def days_watched(monkeypatch):
    days, travel = [], legs.travel

    def counting(leg, progress):
        days.extend(np.datetime64(day, "D").item().day for day in leg.days)
        return travel(leg, progress)

    monkeypatch.setattr(legs, "travel", counting)
    return days


def watch_of(tables, after=None):
    """`after` is a day up to which the tables are the village's own."""
    return (one_pass(after) if after else Watch(network())).advance(read_readings(network(), **tables))


def the_leak(district):
    (leak,) = [leak for leak in district.register.leaks if leak.announced is not None]
    return leak


def test_day_by_day_gives_the_register_of_one_pass(site, days_watched):
    alarms = ()
    for day in range(FIRST, 32):
        site.drop_days(day)
        district = site.run()
        assert district.through == january(day) and district.register.alarms[: len(alarms)] == alarms
        alarms = district.register.alarms
    assert alarms and same(district.register, one_pass().register)
    assert days_watched == list(range(FIRST, 32))
    with site.store.transaction() as db:
        assert db.execute("SELECT count(*) FROM checkpoints").fetchone()[0] <= 4


def killed_at(step, site):
    """Run in a process that is killed within its transaction of this number. Whether it got that far."""
    if pid := os.fork():
        return os.waitpid(pid, 0)[1] != 0
    transaction, steps = DistrictStore.transaction, count()

    @contextmanager
    def dying(self, *, write=False):
        with transaction(self, write=write) as db:
            yield db
            if write and next(steps) == step:
                os.kill(os.getpid(), signal.SIGKILL)

    try:
        DistrictStore.transaction = dying
        site.run()
    finally:
        os._exit(0)


@pytest.mark.skipif(sys.platform != "linux", reason="it forks")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_kill_between_any_two_steps_changes_nothing(leaking, tmp_path, monkeypatch):
    """The run has a decision to take in, a day to watch again, and two legs of new days."""
    monkeypatch.setattr(catching_up, "LEG_DAYS", 2)
    name = the_leak(leaking.districts.get(leaking.id)).name
    leaking.districts.decide(leaking.id, name, "acknowledge")
    tables = {kind: table(kind, FIRST, 31) for kind in KINDS}
    tables["pressures"].loc["2024-01-29 12:00", HEADING] += 0.25
    for kind in KINDS:
        leaking.drop(f"{kind}-new.csv", tables[kind]["2024-01-29":])
    expected = watch_of(tables, after=28).decide(name, "acknowledge").register
    for step in count():
        site = Site(shutil.copytree(leaking.home, tmp_path / str(step)))
        if not killed_at(step, site):
            break
        between = site.districts.get(site.id)
        assert between.state == "idle" and between.through >= january(29) and the_leak(between).acknowledged
        assert ("cut short" in between.failure) == (step > 0)
        after = site.run()
        assert after.failure == "" and same(after.register, expected), step
    assert step >= 10


def test_a_day_waits_for_pressures_that_come_after_its_flows(leaking, days_watched):
    leaking.drop_days(30, kinds=["flows"])
    leaking.drop("morning.csv", table("pressures", 30)[:9])
    district = leaking.run()
    assert district.through == january(29) and "30 Jan 2024 waits for the pressures" in " ".join(
        district.remarks
    )
    leaking.drop_days(30, kinds=["pressures"])
    assert same(leaking.run().register, one_pass(30).register)
    assert days_watched == [30]


def test_pressures_that_come_days_late_rewind_the_watch(leaking, days_watched):
    leaking.drop_days(30, 31, kinds=["flows"])
    assert leaking.run().through >= january(30)
    leaking.drop_days(30, 31, kinds=["pressures"])
    district = leaking.run()
    assert same(district.register, one_pass().register) and min(days_watched) > 20
    assert "30 Jan 2024 came late" in " ".join(district.remarks)


def test_a_day_that_stops_early_is_watched_once_the_next_has_come(leaking):
    tables = {kind: table(kind, FIRST, 31).drop(table(kind, 30).index[15:]) for kind in KINDS}
    for kind in KINDS:
        leaking.drop(f"{kind}-new.csv", tables[kind]["2024-01-30":])
    assert same(leaking.run().register, watch_of(tables, after=29).register)


def test_repeated_rows_and_stray_ones_cost_no_watching(leaking, days_watched):
    leaking.drop("again.csv", table("pressures", 20, 29))
    strays = table("pressures", 1)[:2].set_axis(
        pd.DatetimeIndex(["2000-01-01", "2025-05-05 23:00"], name="Time")
    )
    leaking.drop("strays.csv", strays)
    district = leaking.run()
    assert (days_watched, district.behind, district.latest) == (
        [],
        False,
        january(29) + np.timedelta64(23, "h"),
    )
    assert same(district.register, one_pass(29).register)


def test_a_misdated_day_does_not_keep_the_next_ones_from_being_watched(leaking):
    leaking.drop("misdated.csv", table("flows", 30).shift(freq="400D"))
    leaking.run()
    leaking.drop_days(30)
    night_flow = leaking.run().register.night_flow
    assert list(night_flow[:17]) == list(one_pass(30).register.night_flow)


def test_a_correction_of_last_week_rewinds_and_an_older_one_is_stored_and_said_to_be(leaking, days_watched):
    tables = {kind: table(kind, FIRST, 29) for kind in KINDS}
    tables["pressures"].loc["2024-01-22", HEADING] += 0.3
    leaking.drop("corrected.csv", tables["pressures"].loc["2024-01-22"])
    recent = watch_of(tables, after=21).register
    assert same(leaking.run().register, recent) and not same(recent, one_pass(29).register)
    assert FIRST < days_watched[0] <= 22

    tables["pressures"].loc["2024-01-15", HEADING] += 0.3
    leaking.drop("older.csv", tables["pressures"].loc["2024-01-15"])
    district = leaking.run()
    assert district.behind and "15 Jan 2024" in district.remarks[0] and same(district.register, recent)
    leaking.districts.start_over(leaking.id)
    days_watched.clear()
    district = leaking.run()
    assert not district.behind and not same(district.register, recent) and days_watched[0] == FIRST


@pytest.mark.parametrize("decision", ["acknowledge", "dismiss", "close"])
def test_a_decision_shows_at_once_reaches_the_watch_and_survives_a_rewind(leaking, decision):
    name = the_leak(leaking.districts.get(leaking.id)).name
    shown = leaking.districts.decide(leaking.id, name, decision)
    decided = one_pass(29).decide(name, decision)
    (leak,) = [leak for leak in decided.register.leaks if leak.name == name]
    assert (the_leak(shown).status, the_leak(shown).end) == (leak.status, leak.end)
    assert shown.attention != "new"

    leaking.drop_days(30, 31, kinds=["flows"])
    leaking.run()
    leaking.drop_days(30, 31, kinds=["pressures"])
    rest = read_readings(network(), **{kind: table(kind, 30, 31) for kind in KINDS})
    assert same(leaking.run().register, decided.advance(rest).register)


def test_a_dismissed_leak_can_be_reopened(leaking):
    name = the_leak(leaking.districts.get(leaking.id)).name
    leaking.districts.decide(leaking.id, name, "dismiss")
    assert not leaking.run().open_leaks
    assert the_leak(leaking.districts.decide(leaking.id, name, "reopen")).is_open
    assert same(leaking.run().register, one_pass(29).decide(name, "dismiss").decide(name, "reopen").register)
    with pytest.raises(InputError, match="has no leak"):
        leaking.districts.decide(leaking.id, "1999-01-01a", "close")


@pytest.mark.parametrize("status", ["suspected", "confirmed", "growing"])
@pytest.mark.parametrize("decision", ["dismiss", "close"])
def test_an_unannounced_leak_is_at_once_what_it_was_when_it_is_reopened(status, decision):
    def after(register, word):
        pending = [Decided(1, LeakMark.of(register.leaks[0], register), word, None)]
        return register_from(plain(shown_in(register, pending)))

    before = replace(
        one_pass(29).register, leaks=(replace(the_leak(one_pass(29)), status=status, announced=None),)
    )
    assert not after(before, decision).leaks[0].is_open
    assert same(after(after(before, decision), "reopen"), before)


def test_a_decision_made_during_a_run_is_kept(leaking, monkeypatch):
    name, travel, states = the_leak(leaking.districts.get(leaking.id)).name, legs.travel, []

    def deciding(leg, progress):
        if not states:
            states.append(leaking.districts.decide(leaking.id, name, "dismiss").state)
        assert the_leak(leaking.districts.get(leaking.id)).status == "dismissed"
        return travel(leg, progress)

    monkeypatch.setattr(legs, "travel", deciding)
    leaking.drop_days(30)
    assert same(leaking.run().register, one_pass(30).decide(name, "dismiss").register)
    assert states == ["running"]


def test_a_decision_follows_its_leak_to_another_name(leaking):
    leak = the_leak(leaking.districts.get(leaking.id))
    leaking.districts.decide(leaking.id, leak.name, "acknowledge")
    leaking.run()
    for kind in KINDS:  # the day on which it was first seen is withdrawn
        leaking.drop(f"{kind}-withdrawn.csv", table(kind, int(leak.name[8:10])) * 0 - 9999)
    leaking.drop_days(30, 31)
    again = the_leak(leaking.run())
    assert again.name != leak.name and again.acknowledged


def test_a_decision_never_passes_to_a_neighbour_of_a_leak_that_is_gone():
    register = one_pass(29).register
    leak = the_leak(one_pass(29))
    neighbour = replace(leak, name="2024-01-20a", start=january(20))
    later = replace(leak, name="2024-01-31a", start=january(31))
    mark = LeakMark.of(leak, replace(register, leaks=(neighbour, leak)))
    assert mark.find(replace(register, leaks=(neighbour, later))) is None


def test_a_state_that_cannot_be_opened_is_made_again(leaking):
    name = the_leak(leaking.districts.get(leaking.id)).name
    leaking.districts.decide(leaking.id, name, "acknowledge")
    leaking.run()
    with closing(sqlite3.connect(leaking.store.folder / FILE)) as db, db:
        db.execute("UPDATE checkpoints SET state = substr(state, 1, 999)")
    shutil.rmtree(leaking.folder)
    leaking.folder.mkdir()
    leaking.drop_days(30)
    assert same(leaking.run().register, one_pass(30).decide(name, "acknowledge").register)


def test_a_new_model_or_mapping_is_applied_to_the_stored_readings(site, days_watched):
    site.drop_days(1, 3)
    site.run()
    for file in site.folder.iterdir():
        file.unlink()
    sensors = site.home / "sensors.csv"
    sensors.write_text(f"tag,use\n{NODE},no\n")
    site.configure(sensors="sensors.csv")
    site.run()
    tables = {"pressures": table("pressures", 1, 3).drop(columns=HEADING), "flows": table("flows", 1, 3)}
    with site.store.transaction() as db:
        (state,) = db.execute("SELECT state FROM checkpoints ORDER BY day DESC").fetchone()
    assert Watch.from_bytes(network(), state).to_bytes() == watch_of(tables).to_bytes()

    days_watched.clear()
    sensors.write_text(f"tag,use\n{NODE},no\nPT-next-week,no\n")
    site.run()
    model = site.home / "model.inp"
    model.write_text("[JUNCTIONS]\nhalf a file")
    site.configure(model="model.inp")
    district = site.run()
    assert "model.inp" in district.failure and district.through == january(3) and days_watched == []
    model.write_text(MODEL.read_text().replace("[TITLE]", "[TITLE]\nRevised"))
    assert site.run().failure == "" and days_watched == [1, 2, 3]


def test_a_district_in_a_wrong_unit_is_never_called_quiet(site):
    site.drop_days(1, 2, kinds=["pressures"])
    site.drop("flows.csv", table("flows", 1, 2).set_axis(["Inlet"], axis=1) * 3.6)
    district = replace(site.run(), latest=None)  # or it would be stale
    assert district.attention == "doubt" and "m³/h" in digest_json([district])["warnings"][0]
    site.configure(flow_unit="m3/h")
    assert replace(site.run(), latest=None).attention == "quiet"


def investigated(site):
    return site.districts.investigate(site.id, the_leak(site.districts.get(site.id)).name)


def test_a_leak_opens_as_an_investigation_once(leaking):
    leak, (opened, said) = the_leak(leaking.districts.get(leaking.id)), investigated(leaking)
    periods = [[np.datetime64(end) for end in opened.choices[name]] for name in ("reference", "window")]
    assert periods == np.array([leak.reference, leak.window], "datetime64[m]").tolist() and not said
    readings = loading.readings(leaking.workspace, opened)
    days = readings.times.astype("datetime64[D]")
    assert (days[0], days[-1]) == (leak.reference[0].astype(days.dtype), leak.window[1].astype(days.dtype))
    own = readings.pressures.values[:, readings.pressures.ids.index(NODE)]
    np.testing.assert_allclose(own, table("pressures", FIRST, 29)[HEADING][readings.times])

    again, said = investigated(leaking)
    assert again == opened and "as you left it" in said
    leaking.workspace.delete(opened.id)
    assert investigated(leaking)[0].id != opened.id


@pytest.mark.parametrize("own_periods", [False, True])
def test_an_earlier_investigation_gets_the_new_days_and_keeps_the_analysts_work(site, own_periods):
    site.drop_days(22, 28)
    site.run()
    workspace, (first, _) = site.workspace, investigated(site)
    workspace.record_survey(
        first.id, Survey("s1", ("P1",), 0.1, "2024-01-29", search=("2024-01-27", "2024-01-29"))
    )
    workspace.add_file(
        first.id, "pressures", "spot.csv", b"Time,J2 (m)\n2024-01-28 03:00,40\n2024-01-28 04:00,41\n"
    )
    own = {"window": ["2024-01-28 02:00", "2024-01-28 06:00"]} if own_periods else {}
    before = workspace.update(first.id, notes="Rang the depot", choices=own | {"run": "earlier"})
    site.drop_days(29)
    site.run()

    after, said = investigated(site)
    assert (after.id, after.notes, after.surveys) == (first.id, "Rang the depot", before.surveys)
    assert sorted(file.name for file in after.files) == sorted(file.name for file in before.files)
    new = loading.readings(workspace, after).times
    assert min(new) <= np.datetime64(first.choices["reference"][0]) and max(new) >= january(29)
    assert "up to 29 Jan 2024" in said and after.surveys[0].bears_on(after.choices)
    if own_periods:
        assert (after.choices["window"], after.choices["run"]) == (own["window"], "earlier")
        assert "your own" in said
    else:
        assert after.choices["window"][1] == "2024-01-29 23:59" and "run" not in after.choices


def test_a_leak_gets_a_new_investigation_once_the_model_has_changed(leaking):
    first, _ = investigated(leaking)
    (leaking.home / "model.inp").write_text(MODEL.read_text().replace("[TITLE]", "[TITLE]\nRevised"))
    leaking.configure(model="model.inp")
    leaking.run()
    second, said = investigated(leaking)
    assert second.of("network")[0].name == "model.inp" and first.name in said
    assert leaking.workspace.get(first.id) == first
