"""Readings put on a common clock one day at a time, so that no day depends on a later one.

Aligning a whole record chooses its instants by the sensors' usual steps over all of it, and draws lines
across midnight. A watch may use only what was known by the end of each day.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from engine.readings.alignment import align, clocks_of, common_instants
from engine.readings.inspection import Recording
from engine.readings.model import KINDS, Channel, Readings

LEAST_READINGS = 4  # of some sensor in a day. Fewer, far from all the rest, are rows with a wrong date.
_DAY, _LEAD = np.timedelta64(1, "D"), np.timedelta64(2, "h")  # the longest that a line is drawn over
_FAR_DAYS = 31


def one_day(sensors: Sequence[Recording], day: np.datetime64) -> Readings:
    """The day's instants, with a column for each sensor that was read then. It may have no rows."""
    edges = np.array([day - _LEAD, day, day + _DAY], "datetime64[s]")
    own = []
    for sensor in sensors:
        lead, first, end = sensor.times.searchsorted(edges)
        if np.isfinite(sensor.values[first:end]).any():
            own.append(replace(sensor, times=sensor.times[lead:end], values=sensor.values[lead:end]))
    clocks = clocks_of(own)
    instants, reach = common_instants(own, clocks)
    today = instants >= edges[1].astype(np.int64)
    return align(own, clocks, instants[today], reach[today])


def of_days(sensors: Sequence[Recording], days: Sequence[np.datetime64] | np.ndarray) -> Readings:
    """`one_day` for each of these ascending days, joined, with a column for every sensor."""
    parts = [one_day(sensors, day) for day in days]
    times = np.concatenate([np.empty(0, "datetime64[s]"), *(part.times for part in parts)])
    channels = {}
    for kind in KINDS:
        places = {name: at for at, name in enumerate(one.element for one in sensors if one.kind == kind)}
        values, row = np.full((len(times), len(places)), np.nan), 0
        for channel in (getattr(part, kind) for part in parts):
            values[row : row + len(channel.values), [places[name] for name in channel.ids]] = channel.values
            row += len(channel.values)
        channels[kind] = Channel(tuple(places), values)
    return Readings.of(times, **channels)


def days_read(sensors: Sequence[Recording]) -> tuple[np.ndarray, np.ndarray]:
    """The days that hold readings, and apart from them the days of a few stray rows."""
    read, full = set(), set()
    for sensor in sensors:
        held = sensor.times[np.isfinite(sensor.values)].view(np.int64) // 86400
        own, counts = np.unique(held, return_counts=True)
        read |= set(own.tolist())
        full |= set(own[counts >= LEAST_READINGS].tolist())
    days = np.array(sorted(read), np.int64)
    stretch = np.cumsum(np.diff(days, prepend=days[:1]) > _FAR_DAYS)
    sound = np.isin(stretch, stretch[np.isin(days, list(full))]) | (not full)
    return days[sound].astype("datetime64[D]"), days[~sound].astype("datetime64[D]")
