"""Tables in an unusual shape, put in the usual one: a row for each time, and a cell for each field."""

import csv
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice, zip_longest

from engine.readings.parsing import sheets
from engine.readings.parsing.layout import HEAD_ROWS
from engine.readings.parsing.roles import Rows
from engine.readings.parsing.stamps import is_dated, parse_stamps
from engine.readings.parsing.words import words

_PARTS = ("year", "month", "day", "hour", "minute", "second")


def reshaped(place: str, sheet: sheets.Sheet) -> sheets.Sheet:
    head = list(islice(sheet.rows, HEAD_ROWS))
    rows: Iterator[list[str]] = chain(head, sheet.rows)
    if all(not any(row[1:]) for row in head):
        # A spreadsheet that expected another separator has put each line in one cell.
        separator = sheets.find_separator([row[0] for row in head if row])
        rows = csv.reader((row[0] if row else "" for row in rows), delimiter=separator, skipinitialspace=True)
        return replace(sheet, rows=rows, separator=separator)
    if (start := _times_across(head)) is not None:
        table = list(islice(rows, start, start + sheets.MAX_COLUMNS + 1))
        if len(table) > sheets.MAX_COLUMNS or len(table) * max(map(len, table)) > sheets.MAX_CELLS:
            raise sheets.too_large(place)
        table[0] = ["Time", *table[0][1:]]
        return replace(
            sheet, rows=map(list, zip_longest(*table, fillvalue="")), form=f"{sheet.form}, times across"
        )
    for at, row in enumerate(head[:30]):
        names = ["".join(words(cell)) for cell in row[:12]]
        if all(part in names for part in _PARTS[:3]):
            places = [names.index(part) for part in _PARTS if part in names]
            if [names[place] for place in places] == list(_PARTS[: len(places)]):
                return replace(sheet, rows=_joined_times(rows, at, places))
    return replace(sheet, rows=rows)


def _times_across(head: Rows) -> int | None:
    """The row of times, in a table with a row for each sensor."""
    grid = [(row + [""] * 12)[:12] for row in head[:40]]
    stamps = parse_stamps([cell for row in grid for cell in row]).reshape(-1, 12)
    dated = is_dated(stamps) & ~stamps["numeric"]
    across = dated.sum(axis=1)
    # Titles may hold a date or two, but no other row is as full of them.
    return int(across.argmax()) if across.max() >= 4 and (across > 2).sum() == 1 and len(grid) > 1 else None


def _joined_times(rows: Iterator[list[str]], header: int, places: list[int]) -> Iterator[list[str]]:
    """Columns of year, month, day and so on become one."""
    yield from islice(rows, header)
    for at, row in enumerate(rows):
        parts = [row[place].strip() if place < len(row) else "" for place in places] + ["0"] * 3
        stamp = "{}-{}-{} {}:{}:{}".format(*parts) if parts[0].isdecimal() else parts[0]
        yield [stamp if at else "Time", *(cell for place, cell in enumerate(row) if place not in places)]
