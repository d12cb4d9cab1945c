"""What each column of a table is for, judged from its heading and first cells."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from engine.readings.parsing import words
from engine.readings.parsing.numbers import is_number
from engine.readings.parsing.stamps import MISSING, is_dated, parse_stamps
from engine.readings.parsing.words import has, only
from engine.readings.unit_names import split_unit, unit_named

_NO_READINGS = words.NOTE | words.TIME - {"data"} | {"zone", "timezone", "tz", "offset"}
Rows = list[list[str]]
HALF_DAY = re.compile(r"\s*[ap]\.?\s?m\.?\s*", re.IGNORECASE)


class TimeColumns(NamedTuple):
    date: int  # or the whole timestamp
    clock: int | None = None  # the time of day, if that stands apart
    half: int | None = None  # AM or PM, if that does


@dataclass(frozen=True)
class ValueColumn:
    at: int
    time: TimeColumns
    quality: int | None
    unit: int | None


def mostly_numbers(cells: list[str]) -> bool:
    return sum(map(is_number, cells[:20])) > sum(map(bool, cells[:20])) / 2


def time_columns(header: list[str], columns: Rows, first: int) -> dict[int, TimeColumns]:
    """Every column that holds times → the columns that date the readings to its right."""
    stamps = parse_stamps([cell for cells in columns for cell in cells[:20]]).reshape(len(columns), -1)
    enough = np.array([max(sum(map(bool, cells[:20])), 1) / 2 for cells in columns])
    dates = (is_dated(stamps) & ~stamps["numeric"]).sum(axis=1) >= enough
    clocks = ((stamps["seconds"] != MISSING) & ~stamps["numeric"]).sum(axis=1) >= enough
    dates[first] = True
    found: dict[int, TimeColumns] = {}
    for at in np.flatnonzero(dates).tolist():
        if at in found:
            continue
        found[at] = TimeColumns(at)
        if (stamps["seconds"][at] > 0).any():
            continue
        for beside in (at + 1, at - 1, at + 2):
            if 0 <= beside < len(columns) and beside not in found:
                headed = only(re.sub(r"\(.*", "", header[beside]), words.TIME - {"day", "data"})
                if clocks[beside] or (headed and mostly_numbers(columns[beside])):
                    found[at] = found[beside] = TimeColumns(at, beside)
                    break
    for at, cells in enumerate(columns):
        if sum(bool(HALF_DAY.fullmatch(cell)) for cell in cells[:20]) >= enough[at]:
            whole = found[max((column for column in found if column < at), default=min(found))]
            found = {
                column: own._replace(half=at) if own == whole else own
                for column, own in (found | {at: whole}).items()
            }
    # Of time columns side by side (start and end, UTC and local), the first that is not in UTC counts.
    for at in sorted(found):
        if at - 1 in found and found[at - 1] != found[at]:
            before, here = found[at - 1], found[at]
            kept = here if is_utc(header[before.date]) and not is_utc(header[here.date]) else before
            found = {column: kept if pair in (before, here) else pair for column, pair in found.items()}
    return found


def is_utc(header: str) -> bool:
    return has(header, frozenset({"utc", "gmt"})) and not re.search(r"[+-]\s*\d", header)


def roles(
    header: list[str], columns: Rows, times: dict[int, TimeColumns]
) -> tuple[list[ValueColumn], list[int]]:
    qualities, units, tags, texts, values = [], [], [], [], []
    repeats = len(set(zip(*(columns[at] for at in times), strict=True))) <= 0.6 * len(columns[0])
    for at, (name, cells) in enumerate(zip(header, columns, strict=True)):
        if at in times or _is_counter(name, cells) or only(name, _NO_READINGS):
            continue
        numeric, ending = mostly_numbers(cells), " ".join(words.words(name)[-1:])
        written = [cell for cell in cells if cell]
        if ending in words.QUALITY or (has(name, words.QUALITY) and not split_unit(name)[1]):
            qualities.append(at)
        elif ending in words.UNIT or (
            written and sum(bool(unit_named(c)) for c in written) > 0.9 * len(written)
        ):
            units.append(at)
        elif only(name, words.TAG | words.PARAMETER | words.NUMBER) and _are_labels(name, cells, repeats):
            tags.append(at)
        elif not numeric and len(written) > 0.9 * len(cells):
            texts.append(at)
        else:
            values.append(at)
    # In a long table, text under an unknown heading is the tag or a remark. In a wide one it is a sensor
    # that starts with a run of error messages.
    lone = len(values) == 1 and (not header[values[0]] or has(header[values[0]], words.GENERIC))
    if values and (repeats or (lone and not any(has(header[at], words.GENERIC) for at in texts))):
        tags = tags or texts[:1]
    else:
        values = sorted(values + texts)
    # A database's row key is headed 'ID' too, but never repeats.
    keys = [
        at for at in tags if len(set(columns[at])) == len(columns[at]) > 2 and mostly_numbers(columns[at])
    ]
    tags = [at for at in tags if at not in keys or not only(header[at], frozenset({"id"}))] or tags

    def time_of(at: int) -> TimeColumns:
        return times[max((column for column in times if column < at), default=min(times))]

    quality, unit = _companions(header, qualities, values), _companions(header, units, values)
    return [ValueColumn(at, time_of(at), quality.get(at), unit.get(at)) for at in values], tags


def _companions(header: list[str], candidates: list[int], values: list[int]) -> dict[int, int | None]:
    """Each value column's flag or unit column: the one named after it, the only one, or the next."""
    if not candidates:
        return {}
    plain = (
        words.QUALITY | words.UNIT | words.GENERIC | {"code", "opc", "eng", "engineering", "of", "measure"}
    )
    stems = {at: words.fold(words.without(header[at], plain)) for at in candidates}
    named = {stem: at for at, stem in stems.items() if stem}
    bare = [at for at, stem in stems.items() if not stem or len(values) == 1]
    found = {}
    for at, following in zip(values, [*values[1:], len(header)], strict=False):
        beside = bare[0] if len(bare) == 1 else next((c for c in bare if at < c < following), None)
        found[at] = named.get(words.fold(words.without(split_unit(header[at])[0], words.GENERIC)), beside)
    return found


def _are_labels(name: str, cells: list[str], times_repeat: bool) -> bool:
    """Under 'Meter' there may be IDs, or the meter's readings."""
    if times_repeat or not mostly_numbers(cells) or has(name, frozenset({"tag", "id", "name"})):
        return any(cells)
    whole = Counter(cells).most_common(1)[0][0].removesuffix(".0").isdecimal()
    return whole and len(set(cells)) <= max(len(cells) / 4, 2)


def _is_counter(name: str, cells: list[str]) -> bool:
    """A column of row numbers."""
    if words.words(name) and not only(name.removesuffix(": 0"), words.COUNTER | {"id"}):
        return False
    numbers = [int(cell) for cell in cells if cell.isdecimal() and len(cell) < 15]
    return len(numbers) > max(1, 0.9 * len(cells)) and bool((np.abs(np.diff(numbers)) == 1).all())
