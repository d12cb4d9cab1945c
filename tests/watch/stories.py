"""Weeks on the test district, simulated by EPANET on a network that differs from the model."""

from functools import cache

import numpy as np

import engine
from engine.network.distances import distances_to_pipe
from tests.inference.district import case, district, with_pressures

FIRST = np.datetime64("2024-01-01")
GROWING = engine.ScenarioLeak("E55", 0.003, start_hours=24 * 7, growth_hours=24 * 20)
BURST = engine.ScenarioLeak("S16", 0.0025, start_hours=24 * 17 + 14, repair_hours=24 * 24 + 10)


def weeks(days, leaks=(), **more):
    """The leaks' hours count from the start of the second day."""
    return case(leaks, window_hours=24 * (days - 1), **more)


@cache
def eventful():
    """A leak grows, a burst is repaired, one logger is re-zeroed and one sticks, and two days are lost."""
    simulation = weeks(36, (GROWING, BURST), faults=[engine.Fault("rezeroed", "N70", 0.9, 24 * 11)])
    readings = simulation.readings

    def stick(values):
        column = readings.pressures.ids.index("N04")
        values[24 * 4 : 24 * 7, column] = values[24 * 4, column]

    readings = with_pressures(readings, stick)
    return simulation, readings.take(np.flatnonzero(~np.isin(day_of(readings.times), (29, 30))))


@cache
def watched():
    """The watch of `eventful` after each day, by the day's number from 0."""
    watch, after = engine.Watch(district()), {}
    for day in np.unique(day_of(eventful()[1].times)):
        after[day] = watch = watch.advance(on_days(eventful()[1], day, day))
    return after


def day_of(time):
    return (time.astype("datetime64[D]") - FIRST).astype(int)


def on_days(readings, first, last):
    days = day_of(readings.times)
    return readings.take(np.flatnonzero((days >= first) & (days <= last)))


def metres_between(one, other):
    return distances_to_pipe(district(), district().link_index[one])[district().link_index[other]]


def leak_near(register, pipe):
    (leak,) = (one for one in register.leaks if metres_between(one.pipe, pipe) < 300)
    return leak


def same(one, other):
    """To the last bit."""
    alike = (one.leaks, one.alarms, one.notes) == (other.leaks, other.alarms, other.notes)
    return alike and np.array_equal(one.night_flow, other.night_flow, equal_nan=True)
