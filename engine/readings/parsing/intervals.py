"""Loggers' files that give a start and an interval, and then bare readings with no times.

Radcom, Technolog and InfoWorks write such files. One may hold several blocks, each with its own start.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np

from engine.errors import InputError
from engine.readings.parsing import sheets, words
from engine.readings.parsing.numbers import is_number
from engine.readings.parsing.parsed import Answers
from engine.readings.parsing.preamble import (
    SECONDS_IN,
    date_in,
    lines_of,
    paired,
    start_question,
    stated_interval,
    stated_start,
)
from engine.readings.parsing.roles import Rows, is_counter
from engine.readings.parsing.stamps import is_dated, parse_stamps
from engine.readings.parsing.words import only, vocabulary
from engine.readings.unit_names import is_any_unit

_NO_READING = re.compile(r"(?i)-{1,5}|\?+|\*{1,5}|nan|null|none|#?n/?a|err(or)?|missing|no ?data|invalid")
_LONGEST_S = 100 * 365 * 86400
_CHANNEL = vocabulary("ch chan channel kanal")
_SECTION = vocabulary("data readings values begin start")
_COUNT = vocabulary("number no of total count readings samples values points records")


@dataclass
class _Block:
    row: int  # where its readings start in the file, from 1
    titles: Rows
    readings: Rows = field(default_factory=list)


def _cells(row: list[str], separator: str) -> list[str]:
    cells = [cell.strip(" \t'\"") for cell in row]
    if len(cells) == 1 and len(parts := cells[0].split()) > 1 and all(map(is_number, parts)):
        return parts
    return list(filter(None, cells)) if separator == " " else cells


def _is_readings(cells: list[str]) -> bool:
    """Numbers, perhaps with a flag after them."""
    first = next(filter(None, cells), "")
    if not (is_number(first) or _NO_READING.fullmatch(first)):
        return False
    return not any(":" in cell or (not is_number(cell) and date_in(cell)) for cell in cells[1:4])


def has_bare_readings(head: Rows, separator: str) -> bool:
    rows = [cells for row in head if any(cells := _cells(row, separator))]
    bare = [_is_readings(cells) for cells in rows]
    if not any(bare) or np.mean(bare[bare.index(True) :]) < 0.5:
        return False
    first = bare.index(True)
    if len(rows[first]) > 1:  # unless the rows have times of their own
        serials = is_dated(parse_stamps([cells[0] for cells in rows[first:]])).mean() > 0.9
        over = rows[first - 1] if first and len(rows[first - 1]) == len(rows[first]) else []
        timed = not any(map(is_number, over)) and any(
            words.has(c, words.TIME | {"elapsed"}) for c in over[:2]
        )
        if serials or (timed and not date_in(" ".join(over))):
            return False
    lines = lines_of(rows[:first])
    lone = len(rows) - first > 2 and all(len(cells) == 1 for cells in rows[first:])
    return stated_interval(lines) is not None or (lone and any(map(date_in, lines)))


def timed_sheets(file: str, sheet: sheets.Sheet, head: Rows, answers: Answers) -> Iterator[sheets.Sheet]:
    """A plain table for each logger and set of channels."""
    blocks = _blocks(file, (_cells(row, sheet.separator) for row in chain(head, sheet.rows)))
    every = [line for block in blocks[:50] for line in lines_of(block.titles)]
    tables: dict[tuple[tuple[str, ...], ...], Rows] = {}
    warnings = list(sheet.warnings)
    labels: dict[str, list[str]] = {}
    channels: list[str] = []
    interval = None
    for block in blocks:
        lines, place = lines_of(block.titles), f"{file}, row {block.row}"
        start = stated_start(file, lines, answers.date_order, every)
        if start is None and block is not blocks[0]:
            raise InputError(
                f"{place}: more readings start here, with no start time. Add a line that gives it."
            )
        if (start := start or answers.start) is None:
            raise start_question(file, "the readings have an interval, but no start", "the first reading")
        if not (interval := stated_interval(lines) or interval):
            raise InputError(
                f"{place}: the readings have no times. Add a line above them like 'Interval: 15 min'."
            )
        if interval * len(block.readings) > _LONGEST_S:
            raise InputError(
                f"{place}: at this interval the readings would span centuries. Check the interval."
            )
        labels |= _labels(block.titles, sheet.separator)
        channels = _channels(block.titles) or channels
        count = _stated_count(lines)
        readings = _squared(block, len(channels), count, sheet.separator)
        if count not in (None, len(readings)):
            warnings.append(
                f"{place}: {count:,} readings are announced, but {len(readings):,} follow. If some are "
                "missing in between, the later ones are timed too early."
            )
        width = max(map(len, readings))
        header = _header(block.titles, channels, readings, width)
        times = start + np.rint(np.arange(len(readings)) * interval).astype("timedelta64[s]")
        tables.setdefault((*((line,) for line in chain(*labels.values())), ("Time", *header)), []).extend(
            [time, *row, *[""] * (width - len(row))]
            for time, row in zip(map(str, times), readings, strict=True)
        )
    for above, rows in tables.items():
        form = f"{sheet.form}, a start and an interval"
        yield replace(sheet, rows=chain(map(list, above), rows), form=form, warnings=tuple(warnings))


def _blocks(file: str, rows: Iterator[list[str]]) -> list[_Block]:
    blocks: list[_Block] = []
    between: Rows = []
    size = 0
    for number, cells in enumerate(rows, start=1):
        if not _is_readings(cells):
            between.append(cells)
            continue
        # A word in place of a reading is a gap, and the clock runs on. Titles say more than that.
        lines = [" ".join(row).strip() for row in between]
        if not blocks or any(date_in(line) or re.search(r"\w\s*[:=]\s*\S", line) for line in lines):
            blocks.append(_Block(number, [row for row in between if any(row)]))
        else:
            blocks[-1].readings += [row[:1] for row in between]
        between = []
        blocks[-1].readings.append(cells)
        if (size := size + len(cells)) > sheets.MAX_CELLS // 10:
            raise sheets.too_large(file)
    return blocks


def _labels(titles: Rows, separator: str) -> dict[str, list[str]]:
    """The titles that may name the logger or its unit, by their first words."""
    lines = (
        " ".join(row) if separator == " " else ": ".join(filter(None, row))
        for row in paired(titles)
        if not (len(row) > 2 and only(row[0], _CHANNEL)) and not date_in(" ".join(row))
    )
    found = defaultdict(list)
    for line in lines:
        if stated_interval([line]) is None:
            found[re.split("[:=]", line)[0]].append(line)
    return found


def _channels(titles: Rows) -> list[str]:
    """Headings, from lines such as 'ch',1,'Flow','l/s' and 'Channel 1: Pressure (m)'."""
    found = []
    for row in titles:
        named = re.fullmatch(r"([^\W\d]+)\s*\d+\b[\s:=-]*(.+)", " ".join(row).strip())
        if named and only(named[1], _CHANNEL) and not re.search("[:=]", named[2]):
            unit = next((cell for cell in reversed(row[2:]) if is_any_unit(cell)), "")
            found.append(f"{named[2].removesuffix(unit).strip()} ({unit})".strip() if unit else named[2])
    return found


def _stated_count(lines: list[str]) -> int | None:
    for line in lines:
        found = re.fullmatch(r"(.*?)([^\W\d]+)[\s:=.-]+(\d{1,8})", line[:300].strip())
        if found and date_in(line) and found[2].lower() in SECONDS_IN:
            return int(found[3])
        if found and only(found[1] + found[2], _COUNT):
            return int(found[3])
    return None


def _squared(block: _Block, channels: int, count: int | None, separator: str) -> Rows:
    """A row for each time."""
    rows = block.readings
    filled = [row for row in rows if any(row)]
    # A blank line is a missing reading, unless the count says otherwise or the whole file is double-spaced.
    if count == len(filled) or (not any(map(any, rows[1::2])) and count != len(rows)):
        rows = filled
    if all(len(row) > 1 and not row[-1] for row in filled):
        while all(len(row) > 1 and not row[-1] for row in rows if any(row)):
            rows = [row[:-1] for row in rows]
    cells = [cell for row in rows for cell in row]
    if len(rows[0]) > 1 and is_counter("", [row[0] for row in filled[:100]]):
        return rows
    if count == len(cells) != len(rows):  # several readings to a line
        return [[cell] for cell in cells]
    split = separator == "," and max(map(len, rows)) == 2 and channels < 2 and "." not in "".join(cells[:400])
    if split and all(len(row) == 1 for row in block.titles):  # the commas are decimal
        return [[".".join(row)] for row in rows]
    return rows


def _header(titles: Rows, channels: list[str], readings: Rows, width: int) -> list[str]:
    counter = ["Record"] * (width > 1 and is_counter("", [row[0] for row in readings[:100] if row]))
    last = titles[-1]
    heads = not any(re.search(r"[:=\[]\s*\S*\d|[:=]|^\[|^[-=*]+$", cell) or is_number(cell) for cell in last)
    if channels:
        names = counter + channels
    elif heads and len(last) == width and not only(" ".join(last), _SECTION) and not date_in(" ".join(last)):
        names = last
    else:
        names = counter + ["Value"] * (width == len(counter) + 1)
    flagged = len(names) <= width - 1 and not any(is_number(row[-1]) for row in readings if len(row) == width)
    if flagged:
        names = [*(names if len(names) == width - 1 else [*names, "Value"]), "Flag"]
    return (names + [f"Channel {at + 1}" for at in range(len(names), width)])[:width]
