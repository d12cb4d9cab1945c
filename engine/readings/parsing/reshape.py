"""Tables in an unusual shape, put in the usual one: a row for each time, and a cell for each field."""

import csv
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice, zip_longest

from engine.readings.parsing import elapsed, intervals, sheets
from engine.readings.parsing.layout import HEAD_ROWS
from engine.readings.parsing.parsed import Answers
from engine.readings.parsing.roles import Rows
from engine.readings.parsing.stamps import is_dated, parse_stamps
from engine.readings.parsing.words import words

_PARTS = ("year", "month", "day", "hour", "minute", "second")
_CLOCK = re.compile(r"(?i)\s*\d\d?:\d\d(:\d\d)?(\s*[ap]m)?\s*")


def reshaped(file: str, place: str, sheet: sheets.Sheet, answers: Answers) -> Iterator[sheets.Sheet]:
    """Most sheets are one table; a logger's file of blocks may be several."""
    sheet, head = split_up(sheet)
    if rows := elapsed.calibration_rows(sheet, head):
        sheet, head = replace(sheet, rows=rows, separator="\t"), list(islice(rows, HEAD_ROWS))
    rows = chain(head, sheet.rows)
    if intervals.has_bare_readings(head, sheet.separator):
        yield from intervals.timed_sheets(file, sheet, head, answers)
    elif (start := _times_across(head)) is not None:
        table = list(islice(rows, start, start + sheets.MAX_COLUMNS + 1))
        if len(table) > sheets.MAX_COLUMNS or len(table) * max(map(len, table)) > sheets.MAX_CELLS:
            raise sheets.too_large(place)
        table[0] = ["Time", *table[0][1:]]
        form = f"{sheet.form}, times across"
        yield replace(sheet, rows=map(list, zip_longest(*table, fillvalue="")), form=form)
    elif (start := _hours_across(head)) is not None:
        yield replace(sheet, rows=_row_per_time(rows, start), form=f"{sheet.form}, a row for each day")
    elif parts := _time_parts(head):
        yield replace(sheet, rows=_joined_times(rows, *parts))
    elif column := elapsed.elapsed_column(head):
        yield elapsed.with_dates(file, sheet, head, column, answers)
    else:
        yield replace(sheet, rows=rows)


def split_up(sheet: sheets.Sheet) -> tuple[sheets.Sheet, Rows]:
    """The sheet's first rows, and the sheet with the rest."""
    head = list(islice(sheet.rows, HEAD_ROWS))
    if any(any(row[1:]) for row in head):
        return sheet, head
    # A spreadsheet that expected another separator has put each line in one cell.
    separator = sheets.find_separator([row[0] for row in head if row])
    lines = (row[0] if row else "" for row in chain(head, sheet.rows))
    rows = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    return replace(sheet, rows=rows, separator=separator), list(islice(rows, HEAD_ROWS))


def _time_parts(head: Rows) -> tuple[int, list[int]] | None:
    """The header's row and the columns of year, month, day and so on."""
    for at, row in enumerate(head[:30]):
        names = ["".join(words(cell)) for cell in row[:12]]
        if all(part in names for part in _PARTS[:3]):
            places = [names.index(part) for part in _PARTS if part in names]
            if [names[place] for place in places] == list(_PARTS[: len(places)]):
                return at, places
    return None


def _hours_across(head: Rows) -> int | None:
    """The row of times of day, in a table with a row for each day."""
    return next((at for at, row in enumerate(head[:30]) if len(_clocks_in(row[:40])) >= 12), None)


def _clocks_in(row: list[str]) -> list[int]:
    return [at for at, cell in enumerate(row) if _CLOCK.fullmatch(cell)]


def _row_per_time(rows: Iterator[list[str]], header: int) -> Iterator[list[str]]:
    yield from islice(rows, header)
    names = next(rows)
    places = _clocks_in(names)
    clocks = [names[place].strip() for place in places]
    if len(clocks) > 1 and re.fullmatch("0?0:00(:00)?", clocks[-1]):  # the day's end, after 23:45
        clocks[-1] = "24:00"
    # A day's totals stand after its times, and are no readings.
    lead = places[0]
    first = next(rows, [])
    dated = is_dated(parse_stamps((first + [""] * lead)[:lead] or [""]))
    after = int(dated.argmax()) + 1
    yield [*names[:after], "Time", *names[after:lead], "Value"]
    for row in chain([first], rows):
        for place, clock in zip(places, clocks, strict=True):
            if place < len(row):
                yield [*row[:after], clock, *row[after:lead], row[place]]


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
