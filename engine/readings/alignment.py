"""Sensors on different clocks and steps, put on common instants.

The instants are those of a typical pressure logger. Where it has none, other sensors add theirs: loggers
first, then meters. So a year of flows keeps its own step around two days of pressures.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from engine.readings.inspection import Recording
from engine.readings.model import KINDS, Channel, Readings

_LONGEST_BRIDGE_S = 2 * 3600  # demands change too much to draw a straight line over more


@dataclass(frozen=True, eq=False)
class Clock:
    times: np.ndarray  # s, strictly ascending
    rows: np.ndarray | slice  # of the sensor's readings
    step: float
    unbroken: np.ndarray  # per interval: no reading is missing from it


def clock_of(times: np.ndarray) -> Clock:
    seconds = times.view(np.int64)
    distinct = np.r_[True, np.diff(seconds) > 0]
    rows = slice(None) if distinct.all() else distinct
    spans = np.diff(seconds[rows])
    if not len(spans):
        return Clock(seconds[rows], rows, 60.0, np.zeros(0, bool))
    step = float(np.quantile(spans, 0.5, method="lower"))
    # A historian that stores only changes has no regular step, and a logger may be set to another one.
    regular = (np.abs(spans - step) <= 0.2 * step).mean() >= 0.5
    usual = step if regular else np.quantile(spans, 0.9, method="lower")
    nearby = np.lib.stride_tricks.sliding_window_view(np.pad(spans, 3), 4).min(axis=1)
    return Clock(
        seconds[rows], rows, step, spans <= 1.5 * np.maximum(usual, np.maximum(nearby[:-3], nearby[3:]))
    )


def clocks_of(sensors: Sequence[Recording]) -> list[Clock]:
    """Sensors with the same times share one object."""
    known: dict[int, list[tuple[np.ndarray, Clock]]] = {}
    clocks = []
    for sensor in sensors:
        alike = known.setdefault(hash(sensor.times.tobytes()), [])
        clock = next((clock for times, clock in alike if np.array_equal(times, sensor.times)), None)
        if clock is None:
            clock = clock_of(sensor.times)
            alike.append((sensor.times, clock))
        clocks.append(clock)
    return clocks


def common_instants(sensors: Sequence[Recording], clocks: list[Clock]) -> tuple[np.ndarray, np.ndarray]:
    """The instants, and how far from each a reading may lie and still count as taken then."""
    instants, reach = np.zeros(0, np.int64), np.zeros(0)
    for kind in KINDS:
        shared = Counter(clock for sensor, clock in zip(sensors, clocks, strict=True) if sensor.kind == kind)
        if not shared:
            continue
        step = np.quantile([clock.step for clock in shared.elements()], 0.5, method="lower")
        ranked = sorted(
            shared,
            key=lambda c: (
                abs(c.step - step) > 0.1 * step,
                -shared[c],
                c.times[0] % c.step > 0,
                -len(c.times),
            ),
        )
        for clock in ranked:
            new = clock.times
            if len(instants):
                # An instant stands for half a step either side; a little more, for clocks that wander.
                before, after = _neighbours(instants, new)
                covered = np.abs(new - instants[before]) <= reach[before]
                covered |= np.abs(instants[after] - new) <= reach[after]
                covered |= (after > before) & (instants[after] - instants[before] <= 3 * reach[before])
                new = new[~covered]
            if len(new):
                half = min(clock.step, _LONGEST_BRIDGE_S) / 2
                instants, reach = np.r_[instants, new], np.r_[reach, np.full(len(new), half)]
                order = np.argsort(instants, kind="stable")
                instants, reach = instants[order], reach[order]
    return instants, reach


def _neighbours(times: np.ndarray, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    after = np.searchsorted(times, at, side="right")
    return np.maximum(after - 1, 0), np.minimum(after, len(times) - 1)


def align(
    sensors: Sequence[Recording], clocks: list[Clock], instants: np.ndarray, reach: np.ndarray
) -> Readings:
    channels = {}
    for kind in KINDS:
        members = [at for at, sensor in enumerate(sensors) if sensor.kind == kind]
        values = np.empty((len(instants), len(members)))
        for column, at in enumerate(members):
            values[:, column] = _sample(clocks[at], sensors[at].values[clocks[at].rows], instants, reach)
        channels[kind] = Channel(tuple(sensors[at].element for at in members), values)
    return Readings.of(instants.astype("datetime64[s]"), **channels)


def _sample(clock: Clock, values: np.ndarray, instants: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """Between two consecutive readings, the straight line; beside a gap, a reading within half a step."""
    if np.array_equal(clock.times, instants):
        return values
    before, after = _neighbours(clock.times, instants)
    since, until = instants - clock.times[before], clock.times[after] - instants
    span = since + until
    line = values[before] + (values[after] - values[before]) * since / np.maximum(span, 1)
    bridged = (after > before) & np.r_[clock.unbroken, False][before] & (span <= _LONGEST_BRIDGE_S)
    nearest = np.where(np.abs(since) <= np.abs(until), before, after)
    close = np.abs(instants - clock.times[nearest]) < np.minimum(reach, clock.step / 2)
    return np.where(bridged & np.isfinite(line), line, np.where(close, values[nearest], np.nan))
