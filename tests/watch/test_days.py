"""A watch knows only the past, can be stopped anywhere, and takes in what the analyst decides."""

import numpy as np
import pytest

import engine
from engine.calibration.priors import PRIORS
from engine.watch import storage
from tests.inference.district import district, edited
from tests.watch.stories import BURST, GROWING, day_of, eventful, leak_near, on_days, same, watched


def test_one_pass_and_a_restart_after_every_day_give_the_same_register():
    readings = eventful()[1]
    whole, watch = engine.Watch(district()).advance(readings), engine.Watch(district())
    for day in range(36):
        so_far = watch.advance(on_days(readings, max(day - 1, 0), day))  # exports overlap
        watch = engine.Watch.from_bytes(district(), so_far.to_bytes())
    assert len(whole.register.alarms) == 2
    assert same(whole.register, watch.register)


def test_cutting_the_record_short_changes_no_earlier_alarm():
    readings, alarms = eventful()[1], watched()[35].register.alarms
    for hours in (24 * 19 + 23, 24 * 20, 24 * 20 + 9):  # before, at and after the end of an alarm's day
        cut = readings.take(slice(hours))
        assert watched()[17].advance(cut).register.alarms == tuple(
            a for a in alarms if a.time <= cut.times[-1]
        )


def test_a_day_counts_only_once_it_is_whole():
    readings, watch = eventful()[1], engine.Watch(district())
    assert watch.advance(readings.take(slice(23))).through is None
    assert "no whole day" in watch.advance(readings.take(slice(0))).register.warnings[0]
    assert day_of(watch.advance(readings.take(slice(24))).through) == 0


def test_what_is_remembered_does_not_grow(monkeypatch):
    monkeypatch.setattr(PRIORS, "watch_memory_days", 12)
    watch = watched()[17].advance(on_days(eventful()[1], 18, 26))
    spells = watch._log.known.spells
    assert len(spells) < PRIORS.watch_spells
    assert sum(len(one.days) for one in spells[1:]) < 12
    assert leak_near(watch.register, GROWING.element).is_open, "though its start has been forgotten"


def test_damaged_later_or_foreign_bytes_are_refused(monkeypatch):
    data = watched()[3].to_bytes()
    flipped = data[:5000] + bytes([data[5000] ^ 1]) + data[5001:]
    for broken in (b"", data[: len(data) // 2], flipped):
        with pytest.raises(engine.InputError, match="damaged"):
            engine.Watch.from_bytes(district(), broken)
    with pytest.raises(engine.InputError, match="another model"):
        engine.Watch.from_bytes(edited(("PRV 55", "PRV 50")), data)
    monkeypatch.setattr(storage, "VERSION", 0)
    with pytest.raises(engine.InputError, match="later version"):
        engine.Watch.from_bytes(district(), data)


def test_a_sensor_that_the_model_lacks_is_refused():
    readings = on_days(eventful()[1], 0, 0)
    foreign = engine.Readings.of(readings.times, pressures=engine.Channel(("X9",), np.ones((24, 1))))
    with pytest.raises(engine.InputError, match="no node 'X9'"):
        engine.Watch(district()).advance(foreign)


def decided(day, leak, decision, until):
    watch = watched()[day]
    name = leak_near(watch.register, leak.element).name
    watch = watch.decide(name, decision)
    return [
        next(one for one in later.register.leaks if one.name == name)
        for later in (watch, watch.advance(on_days(eventful()[1], day + 1, until)))
    ]


def test_an_acknowledged_leak_stays_so():
    assert [(one.acknowledged, one.status) for one in decided(20, BURST, "acknowledge", 21)] == [
        (True, "confirmed")
    ] * 2


def test_a_dismissed_leak_is_not_raised_again():
    watch = watched()[20]
    watch = watch.decide(leak_near(watch.register, BURST.element).name, "dismiss")
    later = watch.advance(on_days(eventful()[1], 21, 23)).register
    assert leak_near(later, BURST.element).status == "dismissed"
    assert later.alarms == watch.register.alarms


def test_a_dismissed_leak_comes_back_once_it_has_doubled():
    now, later = decided(day_of(watched()[35].register.alarms[0].time), GROWING, "dismiss", 28)
    assert (now.status, later.status, later.acknowledged) == ("dismissed", "growing", False)


def test_a_closed_leak_stays_closed_only_if_it_has_stopped():
    assert [one.status for one in decided(25, BURST, "close", 28)] == ["closed", "closed"]
    watch = watched()[20]
    watch = watch.decide(leak_near(watch.register, BURST.element).name, "close")
    later = watch.advance(on_days(eventful()[1], 21, 22)).register
    assert leak_near(later, BURST.element).status == "confirmed"
    assert "still running" in later.notes[-1].text


@pytest.mark.parametrize("decision", ["acknowledge", "dismiss", "close"])
def test_reopening_takes_a_decision_back(decision):
    watch = watched()[20]
    name = leak_near(watch.register, BURST.element).name
    assert same(watch.decide(name, decision).decide(name, "reopen").register, watch.register)


def test_an_unknown_leak_or_decision_is_refused():
    watch = watched()[20]
    with pytest.raises(engine.InputError, match="no leak 'soon'"):
        watch.decide("soon", "close")
    with pytest.raises(engine.InputError, match="no decision"):
        watch.decide(watch.register.leaks[0].name, "ignore")
