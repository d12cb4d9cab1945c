"""Tables whose times count from a start, as in WNTR's results and EPANET's calibration files."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from itertools import chain

import numpy as np

from engine.readings.parsing import words
from engine.readings.parsing.numbers import is_number, parse_number
from engine.readings.parsing.parsed import AmbiguousError, Answers, FileQuestion
from engine.readings.parsing.preamble import SECONDS_IN, lines_of, start_question, stated_start
from engine.readings.parsing.roles import Rows, mostly_numbers
from engine.readings.parsing.sheets import Sheet
from engine.readings.parsing.stamps import is_dated, parse_stamps
from engine.readings.parsing.words import has, only, vocabulary

_ELAPSED = vocabulary("elapsed simulation sim run runtime relative since start t")
_HEADING = words.TIME | _ELAPSED | frozenset(SECONDS_IN) | vocabulary("in of the hh mm ss decimal")
_DURATION = re.compile(
    r"(?i)(?:(\d{1,5}) days?,? )?(\d{1,6}):(\d\d)(?::(\d\d)(?:\.\d+)?)?\s*(?:([ap])m|hrs)?"
)
_UNITS = {"seconds": 1, "minutes": 60, "hours": 3600, "days": 86400}
_LEADING = 6  # the time column is among these
_LONGEST_S = 50 * 365 * 86400
_FIRST_SERIAL = 38353  # 2005: an earlier whole number is more likely a count of seconds than a day


@dataclass(frozen=True)
class ElapsedColumn:
    at: int
    first: int  # the first row of data
    heading: str
    values: np.ndarray  # of the first rows: seconds if `clocked`, and otherwise as written
    clocked: bool  # written like 27:30


def calibration_rows(sheet: Sheet, head: Rows) -> Iterator[list[str]] | None:
    """EPANET's calibration file: location, hours and value, with comments after a semicolon.

    A line may leave out its location, which is then that of the line before.
    """

    def fields(row: list[str]) -> list[str]:
        return sheet.separator.join(row).partition(";")[0].split()

    lines = [found for row in head if (found := fields(row))] if sheet.separator else []
    if len(lines) < 2 or len(lines[0]) != 3 or not all(len(line) in (2, 3) for line in lines):
        return None
    places = [line[0] for line in lines if len(line) == 3]
    timed = all(math.isfinite(_value(line[-2])) for line in lines) and is_number(lines[0][-1])
    # Three columns of numbers may as well be a time and two sensors, but then the first never repeats.
    located = len(set(places)) <= 0.6 * len(lines) and is_dated(parse_stamps(places)).mean() < 0.9
    if not timed or not (located or sheet.separator.join(head[0]).startswith(";")):
        return None

    def rows() -> Iterator[list[str]]:
        place = ""
        for row in chain(head, sheet.rows):
            if not (found := fields(row)):
                yield [] if place else [sheet.separator.join(row).strip("; \t")]
                continue
            if not place:
                yield ["Location", "Hours", "Value"]
            place = found.pop(0) if len(found) > 2 else place
            yield [place, *found]

    return rows()


def _value(cell: str) -> float:
    """Seconds for a cell like 27:30, and otherwise its number."""
    if not (found := _DURATION.fullmatch(cell.strip())):
        number = parse_number(cell)
        return number.real if number.real >= 0 else math.nan
    days, hours, minutes, seconds = (int(part or 0) for part in found.groups()[:4])
    if found[5]:
        hours = hours % 12 + 12 * (found[5].lower() == "p")
    return ((days * 24 + hours) * 60 + minutes) * 60 + seconds


def elapsed_column(head: Rows) -> ElapsedColumn | None:
    """The column of elapsed times, in a table that has no dates."""
    numbered = [at for at, row in enumerate(head) if len(row) > 1 and any(map(is_number, row[:30]))]
    found: list[ElapsedColumn] = []
    for at in range(_LEADING):
        rows = [
            row
            for row in numbered
            if at < len(head[row])
            and math.isfinite(_value(head[row][at]))
            and any(map(is_number, head[row][:at] + head[row][at + 1 : 30]))
        ]
        if not rows or len(rows) < 0.5 * len(numbered):
            continue
        # Titles may hold a number too, but are not as wide as the table.
        rows = rows[[len(head[row]) for row in rows].index(len(head[rows[len(rows) // 2]])) :]
        above = [row[at] for row in head[: rows[0]] if at < len(row) and any(row)][-3:]
        heading = " ".join(cell for cell in above if only(cell, _HEADING))
        cells = [head[row][at] for row in rows]
        column = ElapsedColumn(at, rows[0], heading, np.array(list(map(_value, cells))), ":" in cells[0])
        steps = np.diff(column.values)
        ordered = len(rows) == 1 or max((steps >= 0).mean(), (steps <= 0).mean()) > 0.8
        like_dates = not column.clocked and ordered and is_dated(parse_stamps(cells)).mean() > 0.3
        if not column.clocked and (heading or at == 0 or like_dates) and _are_dates(column, cells):
            return None
        unheaded = at == 0 and not any(above[-1:]) and len(rows) > 1 and (steps > 0).all()
        # A sensor may be called T or H, but its readings do not keep rising.
        headed = heading and (at == 0 or len(heading) > 3 or (ordered and not found))
        if headed or column.clocked or unheaded or like_dates:
            found.append(column)
    if not found:
        return None
    best = min(found, key=lambda column: not (column.heading or column.clocked))
    stamps = parse_stamps([cell for row in head[best.first :] for cell in row[:12]])
    return None if (is_dated(stamps) & ~stamps["numeric"]).any() else best


def _step(values: np.ndarray) -> float:
    steps = np.diff(np.unique(values))
    return float(np.median(steps)) if len(steps) else 0.0


def _are_dates(column: ElapsedColumn, cells: list[str]) -> bool:
    """36000 may be an Excel date, but not if the next is 36300."""
    if is_dated(parse_stamps(cells)).mean() < 0.9:
        return False
    values, step = column.values, _step(column.values)
    if np.median(values) > 1e5 or has(column.heading, vocabulary("date datum fecha data")):
        return True
    if has(column.heading, _ELAPSED - {"t"} | {word for word, size in SECONDS_IN.items() if size < 3600}):
        return False
    next_year = (date.today() - date(1899, 12, 30)).days + 366
    return bool((values % 1).any() or (step in (0, 1, 7) and _FIRST_SERIAL < np.median(values) < next_year))


def _unit(file: str, column: ElapsedColumn, chosen: str | None) -> tuple[float, bool]:
    """Seconds per unit, and whether that is a guess."""
    named = [SECONDS_IN[word] for word in words.words(column.heading) if word in SECONDS_IN]
    if column.clocked or named or chosen:
        return 1 if column.clocked else named[-1] if named else SECONDS_IN[chosen or ""], False
    step = _step(column.values)
    if step % 60 == 0 and step >= (300 if column.heading else 60):
        return 1, True
    if (
        round(60 * step) in (5, 6, 10, 12, 15, 20, 30, 60)
        and (column.heading or step < 1)
        and column.values.max() > 1
    ):
        return 3600, True
    text = f"{file}: the times rise in steps of {step:g}, and the file does not say of what."
    raise AmbiguousError(
        FileQuestion(file, "elapsed_unit", text, {name: f"{step:g} {name}" for name in _UNITS})
    )


def with_dates(file: str, sheet: Sheet, head: Rows, column: ElapsedColumn, answers: Answers) -> Sheet:
    """The table with a date and time in place of each elapsed time."""
    at, titles = column.at, lines_of(head[: column.first])
    of_day = column.clocked and column.values.max() <= 86400
    start = stated_start(file, titles, answers.date_order, labelled=True) or answers.start
    if start is None and of_day:
        start = stated_start(file, titles, answers.date_order)
    if start is None:
        why = f"the times, such as {head[column.first][at].strip()}, have no date"
        raise start_question(file, why, "0:00" if column.clocked else "time 0")
    size, guessed = _unit(file, column, answers.elapsed_unit)
    midnight = start.astype("datetime64[D]").astype("datetime64[s]")
    if of_day and column.values[0] == (start - midnight).astype(int):
        start = midnight  # times of day, and the start is that of the first row
    zero = datetime.fromisoformat(str(start))
    tags = _tag_columns(head, column) if of_day else []

    def rows() -> Iterator[list[str]]:
        latest: dict[tuple[str, ...], float] = defaultdict(float)
        for number, row in enumerate(chain(head, sheet.rows)):
            seconds = _value(row[at]) * size if number >= column.first and at < len(row) else math.nan
            if seconds < _LONGEST_S:
                if of_day:  # each sensor's clock starts again at midnight
                    whose = tuple(row[tag] for tag in tags if tag < len(row))
                    seconds += 86400 * max(math.ceil((latest[whose] - seconds - 3600) / 86400), 0)
                    latest[whose] = seconds
                row = [*row[:at], str(zero + timedelta(seconds=round(seconds))), *row[at + 1 :]]
            elif at < len(row) and only(row[at], _HEADING):
                row = [*row[:at], "Time", *row[at + 1 :]]
            yield row

    unit = next((name for name, seconds in _UNITS.items() if seconds == size and not column.clocked), "times")
    notes = [f"{file} gives no unit for its times, so they are read as {unit}."] if guessed else []
    # WNTR writes seconds under a blank heading, and all its results in SI.
    si = sheet.si or (size == 1 and not column.heading and not column.clocked and column.first == 1)
    form = f"{sheet.form}, {unit} from {zero}"
    return replace(sheet, rows=rows(), form=form, si=si, warnings=(*sheet.warnings, *notes))


def _tag_columns(head: Rows, column: ElapsedColumn) -> list[int]:
    body = head[column.first :]
    header = head[column.first - 1] if column.first else []
    texts = []
    for at, name in enumerate((header + [""] * _LEADING)[: min(len(body[0]), _LEADING)]):
        cells = [row[at] for row in body if at < len(row)]
        if only(name, words.TAG | words.PARAMETER | words.NUMBER):
            texts.append(at)
        elif at != column.at and at < len(body[0]) - 1 and all(cells) and not mostly_numbers(cells):
            texts += [] if texts or has(name, words.QUALITY) else [at]
    return texts
