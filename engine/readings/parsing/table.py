"""From a file to its series. Nothing here needs the network."""

import csv
import os
import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from pathlib import Path

import numpy as np
import pandas as pd

from engine.errors import InputError, listed
from engine.progress import Progress, silent
from engine.readings.model import Moment, to_time
from engine.readings.parsing import numbers, words
from engine.readings.parsing.body import Body, read_body
from engine.readings.parsing.frames import frame_sheet
from engine.readings.parsing.layout import HEAD_ROWS, TableLayout, find_layout
from engine.readings.parsing.naming import Stated, is_absolute, name_series
from engine.readings.parsing.parsed import (
    DATE_ORDERS,
    AmbiguousError,
    Answers,
    FileQuestion,
    Habits,
    ParsedFile,
    Series,
)
from engine.readings.parsing.preamble import SECONDS_IN
from engine.readings.parsing.quality_codes import bad_rows
from engine.readings.parsing.reshape import reshaped
from engine.readings.parsing.roles import TimeColumns, ValueColumn, utc_offset
from engine.readings.parsing.sheets import MAX_COLUMNS, Sheet, open_sheets
from engine.readings.parsing.time_column import RowTimes, row_times, with_half_day
from engine.readings.typed import typed_time

_MOST_FLAGS = 50
_MARKER = re.compile(r"\$RT_\w+\$")  # WinCC logs its own starts and stops among the tags


def parse_file(
    path: str | os.PathLike[str] | pd.DataFrame | pd.Series,
    *,
    name: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    good_quality: str | None = None,
    start: Moment | None = None,
    elapsed_unit: str | None = None,
    earlier: Habits | None = None,
    progress: Progress = silent,
) -> ParsedFile:
    """Parse a text file, a workbook or a data frame. What is wrong with it is returned, and not raised.

    With `earlier`, it is one instalment of a longer record. Its quality flags are then judged together with
    the earlier ones, a reading that they reject is infinite, and codes such as −9999 are left for the caller
    to judge among more readings.
    """
    if isinstance(path, str | os.PathLike):
        name = name or Path(path).name
        sheets = open_sheets(Path(path), name)
    else:
        name, sheets = name or "The table", iter([frame_sheet(path)])
    answers = _checked(date_order, decimal, good_quality, start, elapsed_unit)
    series: list[Series] = []
    forms, problems, warnings, skipped = [], [], [], []
    questions: dict[str, FileQuestion] = {}
    shown: list[Habits] = []
    progress(0.0, f"Reading {name}")
    try:
        for sheet in sheets:
            if sheet.hidden:
                warnings.append(f"{name}: the hidden sheet '{sheet.name}' is not read. Unhide it to use it.")
                continue
            table = _TableReader(name, sheet, answers)
            try:
                for plain in reshaped(name, table.place, sheet, answers):
                    table = _TableReader(name, plain, answers, earlier)
                    series += table.read(progress)
                    forms.append(table.form)
                    warnings += table.warnings
                    shown.append(table.habits)
            except AmbiguousError as error:
                questions.setdefault(error.question.option, error.question)
            except csv.Error:
                problems.append(
                    f"{name} is not a table, or has a quotation mark that never closes. Export it again."
                )
            except InputError as error:
                # A workbook's cover sheet and notes are no fault.
                if sheet.name and not table.started and not words.kind_in(sheet.name):
                    skipped.append((sheet.name, error.problems))
                else:
                    problems += error.problems
    except InputError as error:
        problems += error.problems
    if not (series or problems or questions):
        problems = [text for _, texts in skipped for text in texts] or [
            f"{name} holds no readings. Export it again."
        ]
    elif skipped:
        warnings.append(f"{name}: no readings were found on the sheets {listed([s for s, _ in skipped])}.")
    progress(1.0, f"Read {name}")
    form = "; ".join(dict.fromkeys(forms))
    asked = tuple(questions.values())
    return ParsedFile(name, tuple(series), form, tuple(problems), asked, tuple(warnings), joined(shown))


def joined(habits: Sequence[Habits]) -> Habits:
    """What these agree on, and all their flags."""
    orders, marks = {one.date_order for one in habits} - {None}, {one.decimal for one in habits} - {None}
    return Habits(
        orders.pop() if len(orders) == 1 else None,
        marks.pop() if len(marks) == 1 else None,
        tuple(sorted({flag for one in habits for flag in one.flags})),
    )


def _checked(
    date_order: str | None,
    decimal: str | None,
    good_quality: str | None,
    start: Moment | None,
    unit: str | None,
) -> Answers:
    date_order, unit = (text.strip().lower() if text else None for text in (date_order, unit))
    decimal = {"point": ".", "comma": ","}.get((decimal or "").lower(), decimal)
    if date_order and date_order not in DATE_ORDERS:
        raise InputError(f"'{date_order}' is not an order of dates. Use one of: {', '.join(DATE_ORDERS)}.")
    if decimal and decimal not in (".", ","):
        raise InputError(f"'{decimal}' is not a decimal mark. Use '.' or ','.")
    if unit and unit not in SECONDS_IN:
        raise InputError(f"'{unit}' is not a unit of time. Use seconds, minutes, hours or days.")
    if isinstance(start, str):
        start = typed_time(start, date_order)
    return Answers(date_order, decimal, good_quality, None if start is None else to_time(start), unit)


class _TableReader:
    """The reading of one sheet."""

    layout: TableLayout
    body: Body

    def __init__(self, file: str, sheet: Sheet, answers: Answers, earlier: Habits | None = None) -> None:
        self.file, self.sheet, self.answers, self.earlier = file, sheet, answers, earlier
        self.habits = Habits()
        self.place = f"{file}, sheet '{sheet.name}'" if sheet.name else file
        self.started = False
        self.form = ""
        self.warnings = list(sheet.warnings)

    def read(self, progress: Progress) -> list[Series]:
        head = list(islice(self.sheet.rows, HEAD_ROWS))
        self.layout = layout = find_layout(self.place, head, self.sheet.separator)
        self.started = True
        rows = chain(head[layout.start :], self.sheet.rows)
        self.body = read_body(
            self.place, rows, layout, lambda: progress(0.9 * self.sheet.done(), f"Reading {self.file}")
        )
        times = {pair: self._times(pair) for pair in dict.fromkeys(column.time for column in layout.values)}
        groups = {pair: list(self._groups(np.flatnonzero(found.valid))) for pair, found in times.items()}
        if sum(len(groups[column.time]) for column in layout.values) > MAX_COLUMNS:
            raise InputError(f"{self.place} has over {MAX_COLUMNS:,} tags. Export the sensors that you need.")
        order = next(iter(times.values())).order
        self.form = ", ".join(filter(None, ["long" if layout.tags else "wide", self.sheet.form, order]))
        marks = numbers.marks_shown(self.body.codes % numbers.FORMS)
        if self.earlier is not None:
            self.habits = self._habits(times, marks)
        clocks: dict[tuple[TimeColumns, int], tuple[np.ndarray, np.ndarray | None]] = {}
        series: list[Series] = []
        for position, column in enumerate(layout.values):
            found = times[column.time]
            bad = self._flagged(column, found)
            for group, (tags, members) in enumerate(groups[column.time]):
                if (column.time, group) not in clocks:  # the columns of a wide table share one array
                    offsets = None if found.offsets is None else found.offsets[members]
                    clocks[column.time, group] = found.clock[members], offsets
                series += self._series(position, tags, members, bad, marks, *clocks[column.time, group])
        return series

    def _habits(self, times: dict[TimeColumns, RowTimes], marks: str) -> Habits:
        first = next(iter(times.values()))
        days = pd.DatetimeIndex(np.unique(first.clock[first.valid] // 86400).astype("datetime64[D]"))
        flags = {
            (self.layout.header[column.quality], written.texts[code])
            for column in self.layout.values
            if column.quality is not None
            for written in [self.body.texts[column.quality]]
            for code in np.unique(written.codes[times[column.time].valid])[:_MOST_FLAGS]
        }
        return Habits(
            first.order if first.order and (days.day != days.month).any() else None,  # 04/04 shows nothing
            marks if len(marks) == 1 and self.sheet.separator else None,
            tuple(flags),
        )

    def _times(self, pair: TimeColumns) -> RowTimes:
        body, header = self.body, self.layout.header
        dates, clocks = body.texts[pair.date], None if pair.clock is None else body.texts[pair.clock]
        if pair.half is not None and clocks:
            clocks = with_half_day(clocks, body.texts[pair.half])
        elif pair.half is not None:
            dates = with_half_day(dates, body.texts[pair.half])
        offset = utc_offset(" ".join(header[at] for at in pair if at is not None))
        times = row_times(self.file, dates, clocks, self.answers.date_order, offset)
        for at in self.layout.tags:
            tags = body.texts[at]
            markers = np.array([bool(_MARKER.fullmatch(text)) for text in tags.texts])[tags.codes]
            times.valid[markers] = False
            body.values[:, markers] = np.nan
        own = [at for at, column in enumerate(self.layout.values) if column.time == pair]
        numbered = np.logical_or.reduce([np.isfinite(body.values[at]) for at in own])
        lost, written = numbered & ~times.valid, body.texts[pair.date]
        lost[np.array([text == header[pair.date] != "" for text in written.texts])[written.codes]] = False
        # Totals and averages under the table have a word where the time would be.
        last = len(lost) - int(times.valid[::-1].argmax()) if times.valid.any() else 0
        if len(lost) - last < 30:
            lost[last:] &= np.array(
                [bool(re.match(r"\s*\d|.*\d:\d", dates[at])) for at in range(last, len(lost))], bool
            )
        if lost.any() or not times.valid.any():
            row = int(lost.argmax())
            text = " ".join(column[row].strip() for column in (dates, clocks) if column)[:40]
            self._left_out(
                np.flatnonzero(lost), times, f"{text!r} is not a time", "Write it like 2024-02-01 13:30."
            )
        overlong = np.array([row for row in body.overlong if times.valid[row]], dtype=int)
        if len(overlong):
            times.valid[overlong] = False
            fix = "Put quotation marks around cells that hold the separator."
            self._left_out(overlong, times, "the row has more cells than the header", fix)
        short = [row for row in body.short if times.valid[row]]
        if short == [len(lost) - 1] and short[0]:
            times.valid[-1] = False
            self._left_out(np.array(short), times, "the last row is cut short", "Export the file again.")
        elif short:
            self.warnings.append(
                f"{self.place}, row {self.layout.start + short[0] + 1}: the row has fewer cells than the "
                f"header ({len(short):,} such in all). The last columns are taken to be blank there."
            )
        return times

    def _left_out(self, rows: np.ndarray, times: RowTimes, why: str, fix: str) -> None:
        """A few bad rows are a warning. Many mean that the table was misunderstood."""
        first = self.layout.start + int(rows[0] if len(rows) else 0) + 1
        text = f"{self.place}, row {first}: {why} ({len(rows):,} such in all)."
        if len(rows) > max(0.05 * times.valid.sum(), 2) or not times.valid.any():
            raise InputError(f"{text} {fix}")
        self.warnings.append(f"{text} Those rows are left out.")

    def _groups(self, rows: np.ndarray) -> Iterator[tuple[dict[int, str], np.ndarray]]:
        """The rows of each tag; all the rows, for a wide table."""
        if not self.layout.tags:
            yield {}, rows
            return
        key = np.zeros(len(rows), np.int64)
        for at in self.layout.tags:
            column, alike = self.body.texts[at], dict[str, int]()
            same = np.array([alike.setdefault(text.strip(), len(alike)) for text in column.texts])
            key = key * len(alike) + same[column.codes[rows]]
        order = np.argsort(
            key.astype(np.uint16) if 0 <= key.min() <= key.max() < 2**16 else key, kind="stable"
        )
        for members in np.split(rows[order], np.flatnonzero(np.diff(key[order])) + 1):
            yield {at: self.body.texts[at][members[0]].strip() for at in self.layout.tags}, members

    def _flagged(self, column: ValueColumn, times: RowTimes) -> np.ndarray | None:
        if column.quality is None:
            return None
        header, flags = self.layout.header[column.quality], self.body.texts[column.quality]
        before = [flag for heading, flag in self.earlier.flags if heading == header] if self.earlier else None
        return bad_rows(self.file, header, flags, times.valid, self.answers.good_quality, before)

    def _series(
        self,
        position: int,
        tags: dict[int, str],
        rows: np.ndarray,
        bad: np.ndarray | None,
        marks: str,
        clock: np.ndarray,
        offsets: np.ndarray | None,
    ) -> Iterator[Series]:
        column, values = self.layout.values[position], self.body.values[position, rows]
        cell_units, forms = np.divmod(self.body.codes[position, rows], numbers.FORMS)
        if (forms == numbers.BLANK).all() and (tags or not self.layout.header[column.at]):
            return
        numbers.settle_thousands(self.file, values, forms, marks, self.sheet.separator, self.answers.decimal)
        flagged = np.zeros(len(rows), bool) if bad is None else bad[rows] & ~np.isnan(values)
        values[flagged] = np.nan if self.earlier is None else np.inf
        causes = {"blank": forms == numbers.BLANK, "text": forms == numbers.TEXT, "bad quality": flagged}
        if self.earlier is None:
            causes["sentinel"] = numbers.sentinels(values)
            values[causes["sentinel"]] = np.nan

        unit_names: list[str | None] = list(numbers.CELL_UNITS)
        source = "cells"
        if column.unit is not None:
            written = self.body.texts[column.unit]
            unit_names = [text.strip() or None for text in written.texts]
            cell_units, source = written.codes[rows], "unit column"
        present = np.flatnonzero(np.bincount(cell_units[~np.isnan(values)]))
        stated: list[int] = [code for code in present.tolist() if unit_names[code]]
        # A sensor whose unit changes along the way becomes one series per unit.
        for code in stated or [-1]:
            own: np.ndarray | slice = slice(None)
            if len(stated) > 1:
                own = (cell_units == code) | (~np.isin(cell_units, stated) & (code == stated[0]))
            unit: Stated | None = (unit_names[code] or "", source) if stated else None
            tag, names, aliases, kind, unit = name_series(
                self.file, self.sheet.name, self.layout, column.at, tags, unit
            )
            yield Series(
                tag=f"{tag} ({unit[0]})" if unit and len(stated) > 1 else tag,
                names=names,
                sheet=self.sheet.name,
                kind=kind,
                unit=unit[0] if unit else None,
                unit_source=unit[1] if unit else "",
                clock=clock[own] if len(stated) > 1 else clock,
                offsets=offsets[own] if offsets is not None and len(stated) > 1 else offsets,
                values=values[own],
                gaps={cause: n for cause, mask in causes.items() if (n := int(mask[own].sum()))},
                aliases=aliases,
                absolute=is_absolute(self.sheet.name, self.layout, column.at, tags),
                si=self.sheet.si,
            )
