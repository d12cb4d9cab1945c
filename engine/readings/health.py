"""Sensors that look stuck, spiking or gappy."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter

from engine.network.model import LinkKind, Network, NodeKind
from engine.readings.alignment import Clock
from engine.readings.inspection import Flag, Recording

_STUCK_HOURS = {"pressures": 6, "flows": 6, "levels": 12, "demands": 48}
_STUCK_READINGS = 6
_GAPPY_SHARE = 0.1
_MOST_SPANS = 200


def with_health_flags(
    network: Network, sensors: Sequence[Recording], clocks: list[Clock], moved: Collection[tuple[str, str]]
) -> list[Recording]:
    """A sensor should record for as long as is typical of its kind, unless it is among the `moved`."""
    recorded = {clock: _recording_time(clock) for clock in set(clocks)}
    expected: dict[str, list[float]] = {}
    for sensor, clock in zip(sensors, clocks, strict=True):
        if (sensor.kind, sensor.element) not in moved:
            expected.setdefault(sensor.kind, []).append(recorded[clock])
    typical = {kind: float(np.quantile(spans, 0.5, method="higher")) for kind, spans in expected.items()}
    flagged = []
    for sensor, clock in zip(sensors, clocks, strict=True):
        held = np.isfinite(sensor.values)
        times, values = sensor.times[held], sensor.values[held]
        expected_s = max(recorded[clock], typical.get(sensor.kind, 0))
        if (sensor.kind, sensor.element) in moved:
            expected_s = _stands_for(clock).sum() if _returned(sensor) else recorded[clock]
        flags = (
            _stuck(network, sensor, times, values),
            _spiking(sensor.kind, times, values),
            _gappy(sensor, clock, expected_s),
        )
        first, *others = sensor.columns
        if (absent := round((expected_s - _stands_for(clock).sum()) / clock.step)) > 0:
            first = replace(first, gaps=first.gaps | {"missing row": absent})
        flagged.append(replace(sensor, flags=tuple(filter(None, flags)), columns=(first, *others)))
    return flagged


def _returned(sensor: Recording) -> bool:
    """The element has had more than one stay of a logger, and the time between them is no gap."""
    return len({column.since for column in sensor.columns}) > 1


def _spans(first: np.ndarray, last: np.ndarray) -> tuple[tuple[np.datetime64, np.datetime64], ...]:
    return tuple(zip(first[:_MOST_SPANS], last[:_MOST_SPANS], strict=True))


def _when(time: np.datetime64) -> str:
    return str(time)[:16].replace("T", " ")


def _stuck(network: Network, sensor: Recording, times: np.ndarray, values: np.ndarray) -> Flag | None:
    first = np.flatnonzero(np.r_[True, np.diff(values) != 0])
    last = np.r_[first[1:], len(values)] - 1
    hours = (times[last] - times[first]).astype(float) / 3600
    long = (hours >= _STUCK_HOURS[sensor.kind]) & (last - first + 1 >= _STUCK_READINGS)
    if not long.any():
        return None
    # A coarse logger sits on one value for hours whenever its signal is quiet.
    resolution = np.diff(np.unique(values)).min() if len(first) > 1 else 0.0
    if len(first) > 2 and np.ptp(values) < 8 * resolution:
        long &= hours >= 48
    long &= ~_rightly_flat(network, sensor, values[first])
    if not long.any():
        return None
    worst = np.flatnonzero(long)[hours[long].argmax()]
    text = f"The reading does not change for {hours[worst]:.0f} hours from {_when(times[first[worst]])}."
    return Flag("stuck", text, _spans(times[first[long]], times[last[long]]))


def _rightly_flat(network: Network, sensor: Recording, values: np.ndarray) -> np.ndarray:
    """Whether something in the network can hold the sensor at each of these values."""
    day = network.day
    if sensor.kind == "demands":
        return values == 0
    if sensor.kind == "flows":
        link = network.link_index[sensor.element]
        steady = network.link_kind[link] in (LinkKind.PUMP, LinkKind.FCV)
        steady |= _steady_in_model(day.flows, link, 0.02 * np.abs(day.flows[:, link]).mean())
        idles = network.link_kind[link] != LinkKind.PIPE or np.abs(day.flows[:, link]).min() < 1e-5
        # A meter that often returns to zero is on a main that is switched.
        return steady | ((values == 0) & (idles or (values == 0).sum() > 2))
    node = network.node_index[sensor.element]
    if network.node_kind[node] == NodeKind.TANK:
        return values >= 0.97 * network.max_level[node]
    regulated = np.r_[
        network.end[network.link_kind == LinkKind.PRV], network.start[network.link_kind == LinkKind.PSV]
    ]
    fixed = node in regulated or _steady_in_model(day.heads, node, 0.05)
    return (values != 0) & fixed if network.is_junction[node] else np.full(len(values), True)


def _steady_in_model(series: np.ndarray, at: int, swing: float) -> bool:
    """The model varies over the day, but by less than `swing` here."""
    return bool(np.ptp(series[:, at]) < swing < np.ptp(series, axis=0).max())


def _spiking(kind: str, times: np.ndarray, values: np.ndarray) -> Flag | None:
    """Lone readings far from their neighbours, and far outside the range that the sensor otherwise covers."""
    if len(values) < 12:
        return None
    smooth = median_filter(values, size=5, mode="mirror")
    low, high = smooth.min(), smooth.max()
    jump = np.abs(values - smooth)
    if kind == "demands":  # a household's use is all spikes
        drawn = np.abs(values[values != 0])
        margin = 50 * np.quantile(drawn, 0.9) if len(drawn) else np.inf
    else:
        floor = {"pressures": 2.0, "levels": 0.3}.get(kind, 0.5 * max(abs(low), abs(high)))
        margin = max(0.5 * (high - low), floor, 8 * float(np.quantile(jump, 0.8)))
    spikes = np.flatnonzero((values > high + margin) | (values < low - margin))
    if not len(spikes) or (kind == "flows" and low == high == 0):
        return None
    text = f"Lone readings lie far outside its range: {len(spikes):,}, from {_when(times[spikes[0]])}."
    return Flag("spiking", text, _spans(times[spikes], times[spikes]))


def _recording_time(clock: Clock) -> float:
    """Seconds. A break of a day or more lies between two exports, and is no gap."""
    spans = np.diff(clock.times)
    return float(np.where(clock.unbroken | (spans < 86400), spans, clock.step).sum() + clock.step)


def _stands_for(clock: Clock) -> np.ndarray:
    """The seconds that each reading covers."""
    return np.asarray(np.r_[np.where(clock.unbroken, np.diff(clock.times), clock.step), clock.step])


def _gappy(sensor: Recording, clock: Clock, expected_s: float) -> Flag | None:
    held = np.isfinite(sensor.values[clock.rows])
    missing = 1 - _stands_for(clock)[held].sum() / expected_s
    if missing <= _GAPPY_SHARE:
        return None
    rows = np.flatnonzero(held)
    broken = (np.diff(rows) > 1) | ~clock.unbroken[rows[:-1]]
    times = clock.times.view("datetime64[s]")
    return Flag(
        "gappy",
        f"{missing:.0%} of the readings are missing.",
        _spans(times[rows[:-1][broken]], times[rows[1:][broken]]),
    )
