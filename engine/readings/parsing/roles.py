"""What each column of a table is for, judged from its heading and first cells."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from engine.readings.parsing import words
from engine.readings.parsing.numbers import is_number, parse_number
from engine.readings.parsing.stamps import MISSING, is_dated, parse_stamps
from engine.readings.parsing.words import has, look_like_flags, only
from engine.readings.unit_names import is_any_unit, split_unit, unit_named

_NO_READINGS = (
    words.NOTE
    | words.TIME - {"data"}
    | words.vocabulary("zone timezone tz offset ms msec millitm millisecond milliseconds marker internal")
)
_EQUIPMENT = words.vocabulary("pump valve alarm battery door power switch")  # their status is not a reading's
_TIME_ZONE = re.compile(r"(?i)(utc|gmt|z|[a-z]{1,3}[sde]t)?\s*([+-]\d[\d:]*)?|[a-z]+/[a-z_]+")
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
    other = np.array([has(re.sub(r"(?i)\d+\W*min", "", name), words.OTHER_TIME) for name in header])
    idle = np.flatnonzero((dates | clocks) & other).tolist() if (dates & ~other).any() else []
    dates[idle] = clocks[idle] = False
    found: dict[int, TimeColumns] = {}
    for at in np.flatnonzero(dates).tolist():
        if at in found:
            continue
        found[at] = TimeColumns(at)
        if (stamps["seconds"][at] > 0).any():
            continue
        for beside in (at + 1, at - 1, at + 2):
            if 0 <= beside < len(columns) and beside not in found and beside not in idle:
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
            kept = here if utc_offset(header[before.date]) == 0 != utc_offset(header[here.date]) else before
            found = {column: kept if pair in (before, here) else pair for column, pair in found.items()}
    # The time of a minimum is neither a reading nor a clock, so it passes on the clock to its left.
    return found | {at: found[max((c for c in found if c < at), default=min(found))] for at in idle}


def utc_offset(header: str) -> int | None:
    """Seconds ahead of UTC, from a heading such as 'Time (UTC)' or 'Date Time, GMT-05:00'."""
    if found := re.search(r"(?i)(?:utc|gmt)\s*([+−-])\s*(\d\d?)(?::?(\d\d))?", header):
        return (int(found[2]) * 3600 + int(found[3] or 0) * 60) * (1 if found[1] == "+" else -1)
    return 0 if has(header, frozenset({"utc", "gmt"})) and not has(header, frozenset({"bst"})) else None


def roles(
    header: list[str], columns: Rows, times: dict[int, TimeColumns]
) -> tuple[list[ValueColumn], list[int]]:
    qualities, units, tags, texts, values = (list[int]() for _ in range(5))
    clocks = {at for pair in times.values() for at in pair if at is not None}
    repeats = len(set(zip(*(columns[at] for at in clocks), strict=True))) <= 0.6 * len(columns[0])
    for at, (name, cells) in enumerate(zip(header, columns, strict=True)):
        if at in times or is_counter(name, cells):
            continue
        if only(name, _NO_READINGS) and not _are_districts(name, cells):
            continue
        numeric, ending = mostly_numbers(cells), " ".join(words.words(name)[-1:])
        written = [cell for cell in cells if cell]
        named_flag = ending in words.QUALITY or (has(name, words.QUALITY) and not split_unit(name)[1])
        if (named_flag and not _are_readings(written)) or (values and look_like_flags(written)):
            qualities += [] if has(name, _EQUIPMENT) and has(name, words.STATUS) else [at]
        elif ending in words.UNIT or _are_units(written, name, after_value=bool(values)):
            units.append(at)
        elif only(name, words.TAG | words.PARAMETER | words.NUMBER) and _are_labels(name, cells, repeats):
            tags.append(at)
        elif not numeric and len(written) > 0.9 * len(cells):
            texts.append(at)
        else:
            values.append(at)
    # Districts and loggers may be numbered, under any heading, beside a column that is headed 'Flow'.
    plain = [at for at in values if only(split_unit(header[at])[0], words.GENERIC)]
    for at in [at for at in values if plain and at < plain[0] and (repeats or at < min(times))]:
        if not split_unit(header[at])[1] and all(cell.isdecimal() for cell in columns[at]) and not tags:
            tags.append(values.pop(values.index(at)))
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

    quality, unit = (_companions(header, found, values) for found in (qualities, units))
    return [ValueColumn(at, time_of(at), quality.get(at), unit.get(at)) for at in values], tags


def _companions(header: list[str], candidates: list[int], values: list[int]) -> dict[int, int | None]:
    """Each value column's flag or unit column: the one named after it, the only one, or the next."""
    if not candidates:
        return {}
    plain = (
        words.QUALITY
        | words.UNIT
        | words.GENERIC
        | {"code", "opc", "eng", "engineering", "of", "measure", "q"}
    )
    stems = {at: words.fold(words.without(header[at], plain)) for at in candidates}
    named = {stem: at for at, stem in stems.items() if stem}
    bare = [at for at, stem in stems.items() if not stem or len(values) == 1]
    # 'Sts_00' and 'Quality.1' are numbered by their place, and belong to the column beside them.
    side = 1 if values and candidates[0] < values[0] and candidates[-1] < values[-1] else -1
    numbered = {at + side: at for at, stem in stems.items() if stem.isdecimal()}
    found = {}
    for at, following in zip(values, [*values[1:], len(header)], strict=False):
        beside = bare[0] if len(bare) == 1 else next((c for c in bare if at < c < following), None)
        own = named.get(words.fold(words.without(split_unit(header[at])[0], words.GENERIC)))
        found[at] = numbered.get(at, beside if own is None else own)
    return found


def _are_units(cells: list[str], heading: str, after_value: bool) -> bool:
    """A logger's battery in V may share the column. Capitals alone, such as M and L, are more often flags."""
    distinct = set(cells)
    ours = {cell for cell in distinct if unit_named(cell) and (len(distinct) == 1 or cell not in ("M", "L"))}
    if (
        after_value
        and any(not only(cell, words.TAG | words.HEAD) for cell in ours)
        and not mostly_numbers(cells)
    ):
        return True
    known = sum(map(is_any_unit, distinct))
    return bool(ours or (known and after_value and not heading)) and known >= len(distinct) / 2


def _are_readings(cells: list[str]) -> bool:
    """The logger on State Street has decimals, which no flag has."""
    return sum(parse_number(cell).real % 1 > 0 for cell in cells) > len(cells) / 2


def _are_districts(name: str, cells: list[str]) -> bool:
    return only(name, words.DISTRICT) and not all(map(_TIME_ZONE.fullmatch, cells))


def _are_labels(name: str, cells: list[str], times_repeat: bool) -> bool:
    """Under 'Meter' there may be IDs, or the meter's readings."""
    if times_repeat or not mostly_numbers(cells) or has(name, frozenset({"tag", "id", "name"})):
        return any(cells)
    whole = Counter(cells).most_common(1)[0][0].removesuffix(".0").isdecimal()
    return whole and len(set(cells)) <= max(len(cells) / 4, 2)


def is_counter(name: str, cells: list[str]) -> bool:
    """A column of row numbers."""
    if words.words(name) and not only(name.removesuffix(": 0"), words.COUNTER | {"id"}):
        return False
    numbers = [int(cell) for cell in cells if cell.isdecimal() and len(cell) < 15]
    return len(numbers) > max(1, 0.9 * len(cells)) and bool((np.abs(np.diff(numbers)) == 1).all())
