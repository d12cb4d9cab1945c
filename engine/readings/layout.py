"""Where a table starts and what each column is for, judged from its first rows."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from engine.errors import InputError
from engine.readings import words
from engine.readings.numbers import is_number
from engine.readings.stamps import MISSING, is_dated, parse_stamps
from engine.readings.unit_names import split_unit, unit_named
from engine.readings.words import has, only

HEAD_ROWS = 300
_LEADING = 12  # the first time column is among these
Rows = list[list[str]]
TimeColumns = tuple[int, int | None]  # the date or timestamp, and the time of day if that stands apart


@dataclass(frozen=True)
class ValueColumn:
    at: int
    time: TimeColumns
    quality: int | None
    unit: int | None


@dataclass(frozen=True)
class Layout:
    start: int  # the first row of data
    header: list[str]
    aliases: Rows  # other header rows that may hold IDs
    unit_row: list[str]
    titles: Rows
    values: list[ValueColumn]
    tags: list[int]  # the columns that say whose reading a row of a long table is


def find_layout(place: str, head: Rows, separator: str) -> Layout:
    start, first_time = _first_data_row(place, head)
    body = [row for row in head[start:] if any(row)][:100]
    width = Counter(map(len, body)).most_common(1)[0][0]
    above = [[cell.strip() for cell in row] for row in head[:start] if any(cell.strip() for cell in row)]
    if separator == " ":
        above = [_spaced_header(row, width, first_time) for row in above]
    header, aliases, unit_row, titles = _headers(above, body, first_time)
    width = max(width, len(header))
    columns = [[row[at].strip() if at < len(row) else "" for row in body] for at in range(width)]
    if header and any(_mostly_numbers(cells) for cells in columns[len(header) :]):
        raise InputError(
            f"{place}, row {start + 1}: the rows have {width} cells, and the header {len(header)}. Name "
            "every column; if the numbers have decimal commas, export with semicolons between the fields."
        )
    header, unit_row, *aliases = (row + [""] * (width - len(row)) for row in (header, unit_row, *aliases))
    times = _time_columns(header, columns, first_time)
    values, tags = _roles(header, columns, times)
    if not values:
        raise InputError(f"{place} has times but no column of readings. Check the export and its separator.")
    return Layout(start, header, aliases, unit_row, titles, values, tags)


def _mostly_numbers(cells: list[str]) -> bool:
    return sum(map(is_number, cells[:20])) > sum(map(bool, cells[:20])) / 2


def _first_data_row(place: str, head: Rows) -> tuple[int, int]:
    """That row, and the column that dates it."""
    filled = [at for at, row in enumerate(head) if any(cell.strip() for cell in row)]
    grid = [(head[at] + [""] * _LEADING)[:_LEADING] for at in filled]
    stamps = parse_stamps([cell for row in grid for cell in row]).reshape(-1, _LEADING)
    dated = is_dated(stamps)
    if not dated.any():
        shown = " | ".join(head[filled[min(1, len(filled) - 1)]])[:60] if filled else ""
        raise InputError(
            f"{place} has no rows that start with a date (one row reads {shown!r}). It needs a header, then "
            "a row for each time, written like 2024-02-01 13:30."
        )
    # A number that could be a serial date may be a meter's reading, so written dates come first.
    written, counts = (dated & ~stamps["numeric"]).sum(axis=0), dated.sum(axis=0)
    named = [any(has(row[at], words.TIME) for row in grid[:30]) for at in range(_LEADING)]
    if written.max() >= 0.5 * counts.max():
        column = int(np.argmax(written >= 0.5 * written.max()))
    else:
        column = min(np.flatnonzero(counts >= 0.5 * counts.max()).tolist(), key=lambda at: not named[at])
    # Titles may hold dates too: the data start with a run of timed rows that hold numbers.
    clocked = ((stamps["seconds"] != MISSING) & ~stamps["numeric"]).any(axis=1)
    timed = dated[:, column] | (clocked & np.array([not row[column].strip() for row in grid]))
    numbered = [any(map(is_number, head[at][:column] + head[at][column + 1 :][:200])) for at in filled]
    candidates = np.flatnonzero(dated[:, column] & numbered).tolist() or [int(dated[:, column].argmax())]
    first = next((at for at in candidates if timed[at : at + 3].all()), candidates[0])
    # A damaged time on an early row must not turn the rows before it into titles.
    while first and (
        (timed[first - 1] and len(head[filled[first - 1]]) > 1)
        or (numbered[first - 1] and first > 1 and timed[first - 2] and numbered[first - 2])
    ):
        if not timed[first - 1] and has(grid[first - 1][column], words.TIME):
            break
        first -= 1
    return filled[first], column


def _spaced_header(row: list[str], width: int, time: int) -> list[str]:
    """With spaces between fields, 'J1 (m)' is two cells, and one name may head both date and time."""
    cells: list[str] = []
    for cell in row:
        if cells and cell.startswith(("(", "[")):
            cells[-1] += f" {cell}"
        else:
            cells.append(cell)
    return [*cells[: time + 1], "", *cells[time + 1 :]] if len(cells) == width - 1 else cells


def _headers(above: Rows, body: Rows, time: int) -> tuple[list[str], Rows, list[str], Rows]:
    """The rows above the data as the header, other rows of IDs, the unit row and titles."""
    numeric = [
        at
        for at in range(max(map(len, body)))
        if at != time and any(at < len(row) and is_number(row[at]) for row in body[:5])
    ]
    unit_row: list[str] = []
    named: list[tuple[bool, bool, int, list[str]]] = []
    for row in above[-12:]:
        cells = [row[at] for at in numeric if at < len(row) and row[at]]
        timed = time < len(row) and has(row[time], words.TIME)
        units = sum(bool(unit_named(cell)) and cell.lower() != "head" for cell in cells)
        if cells and (units > len(cells) / 2 or only(row[0], words.UNIT)) and (named or not timed):
            unit_row = row
        elif (cells or timed) and not (named and all(only(cell, words.STATISTIC) for cell in cells)):
            named.append((len(cells) > len(numeric) / 2, timed, len(cells), row))
    if not named:
        return [], [], unit_row, above
    best = max(entry[:3] for entry in named)
    # Under a header that names the time column, a second such row gives its format.
    headed = [entry[3] for entry in named if entry[:3] == best]
    header = next((row for row in headed if time < len(row) and only(row[time], words.TIME)), headed[-1])
    aliases = [
        row
        for *_, row in named
        if row is not header and (not row[0] or (only(row[0], words.TAG | words.TIME) and len(numeric) > 1))
    ]
    if len(set(header)) < len(header):
        aliases = [_spread(row) for row in aliases]
    return header, aliases, unit_row, [row for row in above if row is not header and row is not unit_row]


def _spread(row: list[str]) -> list[str]:
    """A merged cell names the columns to its right too."""
    spread: list[str] = []
    for cell in row:
        spread.append(cell or (spread[-1] if len(spread) > 1 else ""))
    return spread


def _time_columns(header: list[str], columns: Rows, first: int) -> dict[int, TimeColumns]:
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
        found[at] = (at, None)
        if (stamps["seconds"][at] > 0).any():
            continue
        for beside in (at + 1, at - 1, at + 2):
            if 0 <= beside < len(columns) and beside not in found:
                headed = only(re.sub(r"\(.*", "", header[beside]), words.TIME - {"day", "data"})
                if clocks[beside] or (headed and _mostly_numbers(columns[beside])):
                    found[at] = found[beside] = (at, beside)
                    break
    # Of time columns side by side (start and end, UTC and local), the first that is not in UTC counts.
    for at in sorted(found):
        if at - 1 in found and found[at - 1] != found[at]:
            before, here = found[at - 1], found[at]
            kept = here if is_utc(header[before[0]]) and not is_utc(header[here[0]]) else before
            found = {column: kept if pair in (before, here) else pair for column, pair in found.items()}
    return found


def is_utc(header: str) -> bool:
    return has(header, frozenset({"utc", "gmt"})) and not re.search(r"[+-]\s*\d", header)


def _roles(
    header: list[str], columns: Rows, times: dict[int, TimeColumns]
) -> tuple[list[ValueColumn], list[int]]:
    qualities, units, tags, texts, values = [], [], [], [], []
    repeats = len(set(zip(*(columns[at] for at in times), strict=True))) <= 0.6 * len(columns[0])
    for at, (name, cells) in enumerate(zip(header, columns, strict=True)):
        if at in times or _is_counter(name, cells) or only(name, words.NOTE | words.TIME - {"data"}):
            continue
        numeric, ending = _mostly_numbers(cells), " ".join(words.words(name)[-1:])
        if ending in words.QUALITY or (has(name, words.QUALITY) and not split_unit(name)[1]):
            qualities.append(at)
        elif ending in words.UNIT or (
            not numeric and any(cells) and all(map(unit_named, filter(None, cells)))
        ):
            units.append(at)
        elif only(name, words.TAG | words.PARAMETER | words.NUMBER) and _are_labels(cells, repeats):
            tags.append(at)
        elif not numeric and sum(map(bool, cells)) > 0.9 * len(cells):
            texts.append(at)
        else:
            values.append(at)
    # Under an unknown heading, text beside the only column of numbers is the tag. Otherwise it is a sensor
    # that starts with a run of error messages.
    lone = len(values) == 1 and (not header[values[0]] or has(header[values[0]], words.GENERIC))
    if not tags and values and (repeats or lone):
        tags, texts = texts[:1], texts[1:]
    values = sorted(values + [at for at in texts if not tags])

    def companion(candidates: list[int], at: int) -> int | None:
        """The flag or unit column of a value column: the one named after it, the next, or the only one."""
        own = [c for c in candidates if words.without(header[c], words.QUALITY | words.UNIT)]
        stem = words.fold(words.without(split_unit(header[at])[0], words.GENERIC))
        for candidate in own:
            if words.fold(words.without(header[candidate], words.QUALITY | words.UNIT)) == stem:
                return candidate
        bare = [c for c in candidates if c not in own or only(header[c], _PLAIN_COMPANION)]
        following = min((value for value in values if value > at), default=len(header))
        return bare[0] if len(bare) == 1 else next((c for c in bare if at < c < following), None)

    def time_of(at: int) -> TimeColumns:
        return times[max((column for column in times if column < at), default=min(times))]

    return [
        ValueColumn(
            at,
            time_of(at),
            companion(qualities, at) if qualities else None,
            companion(units, at) if units else None,
        )
        for at in values
    ], tags


_PLAIN_COMPANION = words.QUALITY | words.UNIT | words.GENERIC | {"data", "code", "opc", "eng", "engineering"}


def _are_labels(cells: list[str], times_repeat: bool) -> bool:
    """Under 'Meter' there may be IDs, or the meter's readings."""
    whole = Counter(cells).most_common(1)[0][0].removesuffix(".0").isdecimal()
    few = len(set(cells)) <= max(len(cells) / 4, 2)
    return any(cells) and (not _mostly_numbers(cells) or times_repeat or (whole and few))


def _is_counter(name: str, cells: list[str]) -> bool:
    """A column of row numbers."""
    if words.words(name) and not only(name.removesuffix(": 0"), words.COUNTER | {"id"}):
        return False
    numbers = [int(cell) for cell in cells if cell.isdecimal() and len(cell) < 15]
    return len(numbers) > max(1, 0.9 * len(cells)) and bool((np.abs(np.diff(numbers)) == 1).all())
