"""What a watch finds, against simulated truth."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import engine
import sample_networks
from engine.network.reader import parse_network
from engine.readings.model import Channel
from tests.inference.district import district, with_pressures
from tests.watch.stories import (
    BURST,
    GROWING,
    day_of,
    eventful,
    leak_near,
    metres_between,
    on_days,
    watched,
    weeks,
)


def true_flows(leak):
    truth = eventful()[0].truth
    return truth.leak_flows[:, truth.leaks.index(leak)].reshape(-1, 24).mean(axis=1)


def test_each_leak_is_announced_once_and_near_its_pipe():
    first, second = watched()[35].register.alarms
    assert metres_between(first.pipe, GROWING.element) < 300
    assert day_of(first.time) < 18, "at under half its final flow"
    assert metres_between(second.pipe, BURST.element) < 300
    assert day_of(second.time) in (19, 20), "once it has run for a night"


def test_a_growing_leak_has_its_start_flow_and_loss_and_its_area_sharpens():
    register = watched()[35].register
    leak, flows = leak_near(register, GROWING.element), true_flows(GROWING)
    assert abs(day_of(leak.start) - 8) <= 4
    assert leak.flow == pytest.approx(flows[-1], rel=0.2)
    assert leak.lost == pytest.approx(86400 * flows.sum(), rel=0.2)
    assert GROWING.element in leak.search_area
    assert leak.search_length < register.alarms[0].search_length
    assert leak_near(watched()[26].register, GROWING.element).status == "growing"


def test_a_burst_is_suspected_then_confirmed_then_repaired():
    statuses = [leak_near(watched()[day].register, BURST.element).status for day in (18, 21, 27)]
    assert statuses == ["suspected", "confirmed", "repaired"]
    leak = leak_near(watched()[35].register, BURST.element)
    assert (day_of(leak.start), leak.flow) == (18, 0.0)
    assert day_of(leak.end) in (25, 26), "it was repaired during day 25"
    assert leak.lost == pytest.approx(86400 * true_flows(BURST).sum(), rel=0.2)


def test_a_leaks_periods_let_locate_find_it_again():
    leak = leak_near(watched()[35].register, BURST.element)
    found = engine.locate(district(), eventful()[1], reference=leak.reference, window=leak.window)
    assert district().link_index[BURST.element] in found.search_area


def test_faults_and_gaps_are_noted_with_their_days():
    notes = watched()[35].register.notes
    days = [(one.kind, one.element, day_of(one.start), one.end and day_of(one.end)) for one in notes]
    assert days == [("sensor", "N04", 4, 7), ("sensor", "N70", 12, None), ("gap", "", 29, 31)]
    assert "too high" in notes[1].text


def test_the_night_flow_is_the_measured_one():
    register, truth = watched()[35].register, eventful()[0].truth
    drawn = (truth.demands.sum(axis=1) + truth.leak_flows.sum(axis=1)).reshape(-1, 24)[:, :6].min(axis=1)
    assert np.flatnonzero(np.isnan(register.night_flow)).tolist() == [29, 30]
    assert np.nanmedian(np.abs(register.night_flow / drawn - 1)) < 0.1


@pytest.mark.parametrize("seed", [1, 2])
def test_quiet_weeks_with_a_hot_spell_raise_nothing(seed):
    hot = engine.Fault("hot_day", size=0.25, start_hours=24 * 10)
    register = engine.Watch(district()).advance(weeks(18, faults=[hot], seed=seed).readings).register
    assert (register.alarms, register.notes) == ((), ())


@pytest.mark.parametrize(
    ("fault", "kind", "elements"),
    [
        (engine.Fault("closed", "S30", start_hours=24 * 6), "valve", {"S30", "S40"}),
        (engine.Fault("inlet", "V", -2.0, start_hours=24 * 6), "inlet", {"N30"}),
        (
            engine.Fault("customer", "N66", 0.002, start_hours=24 * 6),
            "demand",
            {"N66", "N65", "N56", "N67", "N76"},
        ),
    ],
)
def test_another_cause_is_noted_and_a_later_leak_is_still_found(fault, kind, elements):
    leak = engine.ScenarioLeak("S16", 0.002, start_hours=24 * 15)
    register = engine.Watch(district()).advance(weeks(20, [leak], faults=[fault]).readings).register
    (note,) = register.notes
    assert note.kind == kind
    assert day_of(note.start) in (6, 7), "it begins at midnight, and a first day counts as a half"
    assert note.element in elements
    (alarm,) = register.alarms
    assert metres_between(alarm.pipe, leak.element) < 300


def test_a_valve_that_was_closed_all_along_is_noted_and_spoils_no_search():
    leak = engine.ScenarioLeak("S20", 0.002, start_hours=24 * 8)
    readings = weeks(13, [leak], faults=[engine.Fault("closed", "S30")]).readings
    register = engine.Watch(district()).advance(readings).register
    (note,) = register.notes
    assert (note.kind, note.element, day_of(note.start), note.end) == ("valve", "S30", 0, None)
    assert "closed on S30" in note.text
    (alarm,) = register.alarms
    assert leak.element in alarm.search_area
    assert len(alarm.search_area) <= 2, "with the valve left open, it takes three pipes"


def test_a_valve_that_the_model_has_closed_is_found_open():
    model = parse_network(district().source.replace(b"[TIMES]", b"[STATUS]\nS30 Closed\n[TIMES]"), "shut.inp")
    (note,) = engine.Watch(model).advance(weeks(2).readings).register.notes
    assert "open on S30" in note.text


@pytest.mark.parametrize("seed", [3, 4])
@pytest.mark.parametrize(
    "errors",
    [
        {},
        {"leaks": [engine.ScenarioLeak("E70", 0.004, start_hours=-48)]},
        {"faults": [engine.Fault("rezeroed", "N77", -2.0, -48)]},
        {"faults": [engine.Fault("inlet", "V", -3.0, -48)]},
    ],
)
def test_other_errors_of_the_model_turn_no_valve(errors, seed):
    first_day = on_days(weeks(2, seed=seed, **errors).readings, 0, 0)
    assert engine.Watch(district()).advance(first_day).register.notes == ()


def test_a_logger_whose_error_comes_and_goes_is_no_leak():
    def fail(values):
        errors = np.random.default_rng(0).normal(-6, 0.6, len(values) // 6).repeat(6)
        values[24 * 8 :, 3] += errors[24 * 8 :]

    register = engine.Watch(district()).advance(with_pressures(weeks(20).readings, fail)).register
    assert (register.leaks, [one.element for one in register.notes]) == ((), ["N77"])


def test_two_leaks_that_grow_together_are_parted():
    leaks = [
        engine.ScenarioLeak(pipe, 0.002, start_hours=24 * 5, growth_hours=24 * 15) for pipe in ("E61", "S16")
    ]
    register = engine.Watch(district()).advance(weeks(24, leaks).readings).register
    assert all(leak_near(register, leak.element).is_open for leak in leaks)


def test_loggers_may_come_and_go():
    readings = weeks(14, [engine.ScenarioLeak("E55", 0.002, start_hours=24 * 10)]).readings
    watch = engine.Watch(district()).advance(on_days(readings, 0, 4).without([("pressures", "N55")]))
    register = watch.advance(on_days(readings, 5, 13).without([("pressures", "N22")])).register
    assert [(one.kind, one.element) for one in register.notes] == [("gap", "N22")]
    assert ["E55" in one.search_area for one in register.alarms] == [True]


def test_a_day_of_nonsense_is_noted_and_does_not_stop_the_watch():
    readings = weeks(16, [engine.ScenarioLeak("E55", 0.002, start_hours=24 * 12)]).readings

    def scramble(values):
        values[24 * 6 : 24 * 7] = np.random.default_rng(0).uniform(0, 90, (24, values.shape[1]))

    register = engine.Watch(district()).advance(with_pressures(readings, scramble)).register
    assert ("unclear", 6) in [(one.kind, day_of(one.start)) for one in register.notes]
    assert [(day_of(one.time) >= 13, metres_between(one.pipe, "E55") < 300) for one in register.alarms] == [
        (True, True)
    ]


@pytest.mark.parametrize(
    ("kind", "element", "value"),
    [("pressures", "N07", 0.0), ("pressures", "H3", -5e6), ("flows", "IN", 1e4), ("levels", "T", 500.0)],
)
def test_impossible_readings_are_noted_and_left_out(kind, element, value):
    readings = weeks(7).readings
    channel, hours = getattr(readings, kind), np.arange(len(readings.times))
    evenings = np.isin(hours // 24, (3, 4)) & (hours % 24 >= 15)

    def watched_with(reading):
        values = channel.values.copy()
        values[evenings, channel.ids.index(element)] = reading
        return engine.Watch(district()).advance(replace(readings, **{kind: Channel(channel.ids, values)}))

    watch = watched_with(value)
    (note,) = watch.register.notes
    assert (note.element, day_of(note.start), day_of(note.end)) == (element, 3, 5)
    assert "impossible" in note.text
    assert np.array_equal(*(one._log.known.spells[4].residual for one in (watch, watched_with(np.nan))))


@pytest.mark.parametrize("kind", ["pressures", "flows"])
def test_one_kind_of_sensor_is_enough_for_a_burst(kind):
    readings = weeks(14, [engine.ScenarioLeak("E55", 0.005, start_hours=24 * 8)]).readings
    alone = replace(readings, **{kind: Channel((), np.empty((len(readings.times), 0)))})
    register = engine.Watch(district()).advance(alone).register
    (leak,) = register.leaks
    assert (day_of(leak.start), leak.located) == (9, kind == "flows")
    assert leak.flow == pytest.approx(0.005, rel=0.3)
    assert any(f"no {kind}" in warning for warning in register.warnings)


@pytest.mark.parametrize(("village", "bursts"), [("kingsmead", [27]), ("woodcote", [])])
def test_an_inflow_meter_alone_announces_a_lasting_rise_at_night(village, bursts):
    """The sample's burst adds two fifths to the night flow."""
    folder = Path(sample_networks.__file__).parent / "districts"
    network = engine.read_network(folder / f"{village}.inp")
    readings = engine.read_readings(network, flows=folder / f"{village}-flows.csv")
    register = engine.Watch(network).advance(on_days(readings, 0, 38)).register
    assert [day_of(one.start) for one in register.leaks] == bursts
    assert (len(register.alarms), register.notes) == (len(bursts), ())
    assert not any(one.located for one in register.leaks)


def test_readings_without_nights_get_a_warning():
    readings = on_days(eventful()[1], 0, 2)
    by_day = readings.take(np.flatnonzero(np.arange(72) % 24 >= 8))
    warned = [engine.Watch(district()).advance(one).register.warnings for one in (by_day, readings)]
    assert [any("before 06:00" in text for text in one) for one in warned] == [True, False]


def test_a_very_large_burst_is_announced_on_its_first_day_with_its_whole_flow():
    case = weeks(10, [engine.ScenarioLeak("E33", 0.012, start_hours=24 * 8)])
    (alarm,) = engine.Watch(district()).advance(case.readings).register.alarms
    assert day_of(alarm.time) == 9
    assert alarm.flow == pytest.approx(case.truth.leak_flows[-24:].mean(), rel=0.2)
