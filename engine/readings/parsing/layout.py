"""Where a table starts, and which of the rows above it are its headers."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from engine.errors import InputError
from engine.readings.parsing import words
from engine.readings.parsing.numbers import is_number
from engine.readings.parsing.roles import HALF_DAY, Rows, ValueColumn, mostly_numbers, roles, time_columns
from engine.readings.parsing.stamps import MISSING, is_dated, parse_stamps
from engine.readings.parsing.words import has, only
from engine.readings.unit_names import is_any_unit, unit_named

HEAD_ROWS = 300
_LEADING = 12  # the first time column is among these


@dataclass(frozen=True)
class TableLayout:
    start: int  # the first row of data
    header: list[str]
    aliases: Rows  # other header rows that may hold IDs
    unit_row: list[str]
    titles: Rows
    values: list[ValueColumn]
    tags: list[int]  # the columns that say whose reading a row of a long table is


def find_layout(place: str, head: Rows, separator: str) -> TableLayout:
    start, first_time = _first_data_row(place, head)
    body = [row for row in head[start:] if any(row)][:100]
    width = Counter(map(len, body)).most_common(1)[0][0]
    above = [[cell.strip() for cell in row] for row in head[:start] if any(cell.strip() for cell in row)]
    if separator == " ":
        above = [_spaced_header(row, body[0], width, first_time) for row in above]
    header, aliases, unit_row, titles = _headers(above, body, first_time)
    width = max(width, len(header), first_time + 1)
    columns = [[row[at].strip() if at < len(row) else "" for row in body] for at in range(width)]
    if header and any(mostly_numbers(cells) for cells in columns[len(header) :]):
        raise InputError(
            f"{place}, row {start + 1}: the rows have {width} cells, and the header {len(header)}. Name "
            "every column; if the numbers have decimal commas, export with semicolons between the fields."
        )
    header, unit_row, *aliases = (row + [""] * (width - len(row)) for row in (header, unit_row, *aliases))
    times = time_columns(header, columns, first_time)
    values, tags = roles(header, columns, times)
    if not values:
        raise InputError(f"{place} has times but no column of readings. Check the export and its separator.")
    return TableLayout(start, header, aliases, unit_row, titles, values, tags)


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


def _spaced_header(row: list[str], data: list[str], width: int, time: int) -> list[str]:
    """With spaces between fields, 'J1 (m)' is two cells, and one name may head date, time and AM or PM."""
    cells: list[str] = []
    for cell in row:
        if cells and cell.startswith(("(", "[")):
            cells[-1] += f" {cell}"
        else:
            cells.append(cell)
    lacking = width - len(cells)
    if lacking == 1 or (lacking == 2 and any(map(HALF_DAY.fullmatch, data))):
        headed = time + 1 + (len(cells) > time + 1 and only(cells[time + 1], words.TIME))
        cells[headed:headed] = [""] * lacking
    return cells


def _headers(above: Rows, body: Rows, time: int) -> tuple[list[str], Rows, list[str], Rows]:
    """The rows above the data as the header, other rows of IDs, the unit row and titles."""
    numeric = [
        at
        for at in range(max(map(len, body)))
        if at != time and any(at < len(row) and is_number(row[at]) for row in body[:5])
    ]
    unit_row: list[str] = []
    statistics: list[str] = []
    named: list[tuple[bool, bool, int, list[str]]] = []
    for row in above[-12:]:
        cells = [row[at] for at in numeric if at < len(row) and row[at]]
        timed = time < len(row) and has(row[time], words.TIME)
        units = sum(bool(unit_named(cell)) and cell.lower() != "head" for cell in cells)
        # Beside units of pressure and flow there may be volts and degrees, or ones that nobody knows.
        headed = any(entry[0] and entry[1] for entry in named)
        unitlike = units and (headed or sum(map(is_any_unit, cells)) > len(cells) / 2)
        labelled = only(row[0], words.UNIT) or (headed and row[0] == "TS")
        if cells and (unitlike or labelled) and (named or not timed):
            unit_row = row
        elif named and all(only(cell, words.STATISTIC) for cell in cells):
            statistics = row
        elif cells or timed:
            named.append((len(cells) > len(numeric) / 2, timed, len(cells), row))
    if not named:
        return [], [], unit_row, above
    best = max(entry[:3] for entry in named)
    # Under a header that names the time column, a second such row gives its format.
    rivals = [entry[3] for entry in named if entry[:3] == best]
    header = next((row for row in rivals if time < len(row) and only(row[time], words.TIME)), rivals[-1])
    aliases = [
        row
        for *_, row in named
        if row is not header and (not row[0] or (only(row[0], words.TAG | words.TIME) and len(numeric) > 1))
    ]
    if len(set(header)) < len(header):
        aliases = [_spread(row) for row in aliases]
    titles = [row for row in above if row is not header and row is not unit_row]
    # One sensor may have a column each for its minimum, mean and maximum.
    header = [
        f"{name} {statistics[at]}" if name and at < len(statistics) and header.count(name) > 1 else name
        for at, name in enumerate(header)
    ]
    return header, aliases, unit_row, titles


def _spread(row: list[str]) -> list[str]:
    """A merged cell names the columns to its right too."""
    spread: list[str] = []
    for cell in row:
        spread.append(cell or (spread[-1] if len(spread) > 1 else ""))
    return spread
