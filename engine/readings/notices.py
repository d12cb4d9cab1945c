"""What the analyst is told about columns and sensors: one sentence per file and cause."""

from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from engine.errors import listed
from engine.network.model import Network
from engine.readings.alignment import Clock
from engine.readings.inspection import Column, Recording
from engine.readings.model import KINDS, Doubts, Readings
from engine.readings.parsing.parsed import Series
from engine.readings.unit_names import unit_named

_MAP = "Map columns in the Data view or with a sensor file."


def column_notices(network: Network, matched: list[tuple[Column, Series]]) -> tuple[list[str], list[str]]:
    """Problems and warnings."""
    by_file: dict[str, list[tuple[Column, Series]]] = defaultdict(list)
    for column, series in matched:
        if column.use:
            by_file[column.file].append((column, series))
    problems, warnings = [], []
    for file, pairs in by_file.items():
        used = [(column, series) for column, series in pairs if column.used]
        issues = defaultdict(list)
        for column, _ in pairs:
            if column.issue:
                hint = f" (perhaps {column.suggestion})" if column.suggestion else ""
                issues[column.issue].append(f"'{column.tag[:60]}'{hint}")
        for issue, tags in issues.items():
            if used:
                warnings.append(f"{file}: left out {listed(tags)}, because {issue}. {_MAP}")
            else:
                problems.append(
                    f"{file}: cannot use {listed(tags)}, because {issue}. Check that the file is of the "
                    f"right kind and belongs to {network.name}. {_MAP}"
                )
        for kind, unit in dict.fromkeys((c.kind, c.unit) for c, _ in used if c.unit_source == "model"):
            warnings.append(f"{file} gives no unit for its {kind}, so the model's is assumed: {unit}.")
        for kind, unit in dict.fromkeys((c.kind, c.unit) for c, _ in used if c.unit_source == "WNTR"):
            warnings.append(f"{file} gives no unit and is laid out as WNTR's {kind}, so {unit} is assumed.")
        if any(column.unit.endswith("(absolute)") for column, _ in used):
            warnings.append(f"{file}: the pressures are absolute, so a standard atmosphere is subtracted.")
        for column, series in used:
            written = None if column.unit_source == "model" else unit_named(series.unit or "")
            if written and written != column.unit and not column.unit.startswith(f"{written} ("):
                warnings.append(
                    f"{file} says {written}, but its {column.kind} are read in {column.unit}, as chosen."
                )
            elif (
                written
                and written != column.unit
                and column.unit_source != "sensor file"
                and not series.absolute
            ):
                warnings.append(f"{file}: the {column.kind} in {written} are read as {column.unit}.")
        gaps = sum((Counter(column.gaps) for column, _ in used), Counter[str]())
        if gaps.keys() - {"blank"}:
            causes = ", ".join(f"{count:,} {cause}" for cause, count in gaps.items())
            warnings.append(f"{file}: some cells are read as gaps ({causes}).")
    return problems, warnings


def sensor_notices(sensors: Sequence[Recording], clashes: list[np.ndarray], clocks: list[Clock]) -> list[str]:
    notices = []
    if clashing := [(sensor, times) for sensor, times in zip(sensors, clashes, strict=True) if len(times)]:
        notices.append(
            f"{listed([sensor.element for sensor, _ in clashing])}: some times have two different readings, "
            f"first {clashing[0][1][0]} in {clashing[0][0].columns[0].file}. The first reading is kept."
        )
    for sensor, clock in zip(sensors, clocks, strict=True):
        if len(clock.times) < len(sensor.times):
            day = sensor.times[1:][np.diff(sensor.times).astype(int) == 0][0].astype("datetime64[D]")
            notices.append(f"The clock goes back on {day}. The analysis uses the first of the two hours.")
    for flag in ("stuck", "spiking", "gappy"):
        for kind in KINDS:
            ids = [s.element for s in sensors if s.kind == kind and any(f.kind == flag for f in s.flags)]
            if ids:
                notices.append(
                    f"The {kind} at {listed(ids)} look {flag}. Check them, and leave out any that are wrong."
                )
    return notices


def unshared_times(readings: Readings) -> Doubts:
    held = {kind: np.isfinite(getattr(readings, kind).values).any(axis=1) for kind in KINDS}
    return {
        f"The {kind} share no time with the pressures. Check the files' dates.": {
            (kind, name) for name in getattr(readings, kind).ids
        }
        for kind in KINDS[1:]
        if held["pressures"].any() and held[kind].any() and not (held[kind] & held["pressures"]).any()
    }
