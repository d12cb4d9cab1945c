"""Which instants an analysis uses, and which reference instant each one is compared with."""

from dataclasses import replace
from typing import Any

import numpy as np

from engine.errors import InputError, listed
from engine.methods.settings import Sampling
from engine.network.model import DAY_S, Network
from engine.readings.model import KINDS, Channel, Moment, Period, Readings, to_period, to_time
from engine.readings.sensors import Sensor
from engine.settings import Values, build

_HOUR_S = 3600
_MOST_STATES, _FEWEST_INSTANTS = 1_250_000, 24  # nodes × instants; but one for each hour of a day
_GOLDEN = (5**0.5 - 1) / 2


def usable(readings: Readings, period: Period, name: str) -> Readings:
    """The period's instants that have pressures: flows are often logged more densely, and for longer."""
    within = readings.between(period, name)
    count = _sensors_read(within)
    if not count.any():
        held = readings.times[_sensors_read(readings) > 0]
        what = "pressures" if readings.pressures.ids else "readings"
        advice = f"They run from {_clock(held[0])} to {_clock(held[-1])}." if len(held) else "There are none."
        first, last = (_clock(to_time(moment)) for moment in period)
        raise InputError(f"The {name} {first} to {last} holds no {what}. {advice}")
    # Between the ticks that most loggers share, a faster logger or two would stand alone.
    return within.take(np.flatnonzero(2 * count >= count.max()))


def nearest(readings: Readings, moment: Moment) -> tuple[Readings, list[str]]:
    """The instant with pressures at this time, or else the nearest within an hour."""
    time, reach = to_time(moment), np.timedelta64(_HOUR_S, "s")
    near = usable(readings, (time - reach, time + reach), f"hour either side of {_clock(time)},")
    chosen = near.take(np.abs(near.times - time).argmin(keepdims=True))
    if chosen.times[0] == time:
        return chosen, []
    return chosen, [
        f"Too few sensors have a reading at {_clock(time)}, so {_clock(chosen.times[0])} is used."
    ]


def most_instants(network: Network, settings: Values | None) -> int:
    """Of one period. The default gives way on a very large network, where each instant takes much memory."""
    most = build(Sampling, settings).max_instants
    if most != Sampling().max_instants:
        return most
    return min(most, max(_MOST_STATES // len(network.node_ids), _FEWEST_INSTANTS))


def thin(readings: Readings, most: int, name: str) -> tuple[Readings, list[str]]:
    """At most this many instants, spread evenly between the moves of loggers."""
    size = len(readings.times)
    if size <= most:
        return readings, []
    stretches = sorted(np.split(np.arange(size), _moves(readings)), key=len)
    # One day at new places tells more than a seventh day at the old ones, so it gets more than its share.
    weights = np.sqrt([len(rows) for rows in stretches])
    taken: list[np.ndarray] = []
    for at, rows in enumerate(stretches):
        count = min(round((most - sum(map(len, taken))) * weights[at] / weights[at:].sum()), len(rows))
        taken.append(rows[_spread(readings.times[rows], count)] if count else rows[:0])
    rows = np.sort(np.concatenate(taken))
    note = f"The {name} has {size:,} instants; {most:,} of them, spread evenly, are used (max_instants)."
    return readings.take(rows), [note]


def _spread(times: np.ndarray, count: int) -> np.ndarray:
    edges = np.arange(count + 1) * len(times) // count
    rows = edges[:-1]
    if _seconds(times[-1] - times[0]) > 2 * _HOUR_S * count:
        # A long fixed stride can meet the same few hours of every day, so move about within each stride.
        rows = rows + (np.arange(count) * _GOLDEN % 1 * np.diff(edges)).astype(int)
    return rows


def _moves(readings: Readings) -> np.ndarray:
    """The rows at which a logger is first read at a further place."""
    arrivals: dict[Sensor, list[np.datetime64]] = {}
    for posting in readings.postings("pressures") if readings.tags else ():
        if posting.first is not None:
            arrivals.setdefault(posting.sensor, []).append(posting.first)
    later = [time for times in arrivals.values() for time in sorted(times)[1:]]
    rows = np.searchsorted(readings.times, np.array(later, dtype="datetime64[s]"))
    return np.unique(rows[rows > 0])


def refuse_overlap(reference: Period, window: Period) -> None:
    starts, ends = zip(to_period(reference), to_period(window), strict=True)
    first, last = max(starts), min(ends)
    if first <= last:
        shared = f"at {_clock(first)}" if first == last else f"from {_clock(first)} to {_clock(last)}"
        raise InputError(
            f"The reference period and the window overlap {shared} (a period includes both its ends). "
            "Choose a reference period without the leak and a separate window with it."
        )


def pair(times: np.ndarray, reference_times: np.ndarray) -> np.ndarray:
    """For each time, the reference row nearest in time of day.

    Ties go to the same weekday, then to the same kind of day (working or weekend), then to the nearest date.
    """
    now, then = _seconds(times), _seconds(reference_times)
    weekday = (then // DAY_S + 3) % 7  # 1970 began on a Thursday
    rows = np.empty(len(now), dtype=np.intp)
    for at, second in enumerate(now):
        today = (second // DAY_S + 3) % 7
        cost = 3 * _hours_apart(second, then) * _HOUR_S + (weekday != today) + ((weekday > 4) != (today > 4))
        best = np.flatnonzero(cost < cost.min() + 0.5)
        rows[at] = best[np.abs(then[best] - second).argmin()]
    # Rows that are paired already stay so, even where a reference instant repeats with other gaps.
    return np.arange(len(rows)) if np.array_equal(then[rows], then) else rows


def paired(window: Readings, reference: Readings) -> tuple[Readings, Readings, list[str]]:
    """The window and its reference row by row, with the same gaps: a gap on one side looks like a leak."""
    reference = reference.take(pair(window.times, reference.times))
    notes = []
    apart = _hours_apart(_seconds(window.times), _seconds(reference.times))
    if (apart > 1).any():
        notes.append(
            f"{(apart > 1).sum()} of the window's {len(apart)} instants have no reference within an hour of "
            "their time of day, so the daily cycle of demand may pass for a leak. Use a whole reference day."
        )
    now: dict[str, Any] = {}
    then: dict[str, Any] = {}
    for kind in KINDS:
        ours, theirs = getattr(window, kind), getattr(reference, kind)
        gap = np.isnan(ours.values) | np.isnan(theirs.values)
        now[kind] = Channel(ours.ids, np.where(gap, np.nan, ours.values))
        then[kind] = Channel(ours.ids, np.where(gap, np.nan, theirs.values))
        if lost := [ours.ids[at] for at in np.flatnonzero(gap.all(axis=0))]:
            notes.append(f"The {kind} at {listed(lost)} are left out: both periods need them.")
    return replace(window, **now), replace(reference, **then), notes


def _sensors_read(readings: Readings) -> np.ndarray:
    kinds = ("pressures",) if readings.pressures.ids else KINDS
    return np.sum([np.isfinite(getattr(readings, kind).values).sum(axis=1) for kind in kinds], axis=0)


def _hours_apart(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.abs((one - other + DAY_S // 2) % DAY_S - DAY_S // 2) / _HOUR_S


def _seconds(times: np.ndarray) -> np.ndarray:
    return times.astype(np.int64)


def _clock(time: np.datetime64) -> str:
    return str(time).replace("T", " ").removesuffix(":00")
