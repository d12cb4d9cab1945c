"""From the series of one sensor, as written, to its readings in SI."""

import numpy as np

from engine.errors import InputError, listed
from engine.network.model import Network
from engine.readings.inspection import Column, Recording
from engine.readings.parsing.parsed import Series
from engine.readings.unit_names import SCALES

Piece = tuple[Column, Series, np.ndarray]  # with its times on the local clock


class NoRateError(InputError):
    """A meter of volumes has too few readings to give a flow."""


def to_si(network: Network, column: Column, unit_name: str, values: np.ndarray) -> np.ndarray:
    """Volumes stay volumes here; `build_sensor` turns them into rates."""
    unit = SCALES[column.kind][unit_name]
    scaled = values * unit.size + unit.zero
    if column.kind in ("flows", "demands"):
        return scaled
    node = network.node_index[column.element]
    if unit.form == "head":
        return scaled - network.elevation[node]
    if unit.form == "percent":
        return scaled * network.max_level[node]
    return scaled if column.elevation_m is None else scaled + column.elevation_m - network.elevation[node]


def build_sensor(network: Network, pieces: list[Piece]) -> tuple[Recording, np.ndarray]:
    """The sensor, and the times at which it has two different readings."""
    parts, clashes = [], []
    # A register is joined up across its files before it is differenced.
    groups: dict[tuple[str, bool], list[Piece]] = {}
    for piece in pieces:
        form: str = SCALES[piece[0].kind][piece[0].unit].form
        groups.setdefault((form if form in ("cumulative", "interval") else "", piece[0].reverse), []).append(
            piece
        )
    for (form, reverse), group in groups.items():
        times, values, clash = _merge(
            [clock for _, _, clock in group],
            [to_si(network, column, column.unit, series.values) for column, series, _ in group],
        )
        values = _rates(times, values, form, group) if form else values
        parts.append((times, -values if reverse and pieces[0][0].kind in ("flows", "demands") else values))
        clashes.append(clash)
    times, values = parts[0]
    if len(parts) > 1:
        times, values, clash = _merge([part[0] for part in parts], [part[1] for part in parts])
        clashes.append(clash)
    columns, clash = tuple(piece[0] for piece in pieces), np.concatenate(clashes).astype("datetime64[s]")
    files = dict.fromkeys(f"{c.file} (sheet '{s.sheet}')" if s.sheet else c.file for c, s, _ in pieces)
    tags = dict.fromkeys(repr(column.tag) for column in columns)
    where = f"{listed(list(files))}: {listed(list(tags))}"
    if len(clash) > max(0.2 * len(times), 2) or len(clash) >= len(times):
        raise InputError(
            f"{where} gives {columns[0].element} different {columns[0].kind} at the same time, "
            f"{len(clash):,} times from {clash[0]} on. Check that the times are whole (with AM or PM), and "
            "that no two sensors share an element."
        )
    if not np.isfinite(values).any():
        raise NoRateError(
            f"{where} is in {columns[0].unit}, but no two readings give a rate. Check the unit."
        )
    return Recording(columns[0].kind, columns[0].element, times.view("datetime64[s]"), values, columns), clash


def _merge(clocks: list[np.ndarray], parts: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Ascending times with one reading each (the first given), and the times where readings disagree."""
    times, values = (
        (clocks[0], parts[0]) if len(parts) == 1 else (np.concatenate(clocks), np.concatenate(parts))
    )
    if (np.diff(times) > 0).all():
        return times, values, times[:0]
    source = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    if times[0] > times[-1] and len(parts) == 1:  # newest first
        times, values = times[::-1], values[::-1]
    order = np.lexsort((np.isnan(values), times))
    times, values, source = times[order], values[order], source[order]
    repeated = np.r_[False, np.diff(times) == 0]
    first = np.maximum.accumulate(np.where(repeated, 0, np.arange(len(times))))
    second = repeated & (first == np.arange(len(times)) - 1) & (source == source[first])
    autumn = second & _repeats_in_autumn(times, second)
    clash = repeated & ~autumn & np.isfinite(values) & ~np.isclose(values, values[first], rtol=1e-3, atol=0)
    kept = ~repeated | autumn
    return times[kept], values[kept], times[clash & ~autumn[np.minimum(first + 1, len(times) - 1)]]


def _repeats_in_autumn(times: np.ndarray, repeated: np.ndarray) -> np.ndarray:
    """Clocks go back early on a Sunday in these months, and repeat one hour only."""
    found = np.zeros(len(times), bool)
    rows = np.flatnonzero(repeated)
    days, seconds = np.divmod(times[rows], 86400)
    month = days.astype("datetime64[D]").astype("datetime64[M]").astype(int) % 12 + 1
    for day in np.unique(days[(days % 7 == 3) & np.isin(month, (3, 4, 10, 11))]):
        that_day = seconds[days == day]
        found[rows[days == day]] = that_day.max() <= 4 * 3600 and np.ptp(that_day) <= 3600
    return found


def _rates(times: np.ndarray, volumes: np.ndarray, form: str, pieces: list[Piece]) -> np.ndarray:
    """Each interval's mean flow, at the interval's end. A reset, a long gap and a clock change give none."""
    rates = np.full(len(times), np.nan)
    twice = np.r_[np.diff(times) == 0, False] | np.r_[False, np.diff(times) == 0]
    rows = np.flatnonzero(np.isfinite(volumes)) if form == "cumulative" else np.arange(len(times))
    spans = np.diff(times[rows] - _offsets(times[rows], pieces)).astype(float)
    if not (spans > 0).any():
        return rates
    step = np.median(spans[spans > 0])
    if form == "interval":
        spans = np.r_[step, spans]
        return volumes / np.where((spans > 0) & (spans < 1.5 * step), spans, step)
    gained = np.diff(volumes[rows])
    sound = (gained >= 0) & (spans > 0) & (spans <= 4 * step) & ~twice[rows][1:] & ~twice[rows][:-1]
    # A register that drops out for one reading comes back with a jump.
    sound[1:] &= ~((gained[:-1] < 0) & (gained[1:] >= -gained[:-1]))
    rates[rows[1:][sound]] = gained[sound] / spans[sound]
    return rates


def _offsets(times: np.ndarray, pieces: list[Piece]) -> np.ndarray | int:
    """How far the local clock is ahead of UTC at these times, where the files say."""
    known = [(local, local - s.clock + s.offsets) for _, s, local in pieces if s.offsets is not None]
    if len(known) < len(pieces):
        return 0
    local, ahead = (np.concatenate(part) for part in zip(*known, strict=True))
    order = np.argsort(local, kind="stable")
    return np.asarray(ahead[order][np.searchsorted(local[order], times)])
