"""The sensor file: which tag is which element, in what unit, and from when."""

import csv
import io
import math
import os
import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from engine.errors import InputError
from engine.readings.inspection import Assignment
from engine.readings.model import KINDS
from engine.readings.moves import move_time
from engine.readings.parsing import words
from engine.readings.parsing.numbers import CELL_UNITS, COMMA, COMMA_OR_GROUP, FORMS, POINT, parse_number
from engine.readings.parsing.sheets import open_sheets
from engine.readings.sensor_table import SensorRow, as_text, kind_named, sensor_rows, yes_or_no
from engine.readings.unit_names import split_unit, unit_named
from engine.units import LENGTH_M

_HEADER = ("tag", "element", "kind", "unit", "logger elevation (m)", "flow direction", "use", "file", "from")
_REVERSED = dict.fromkeys(
    ("", "forward", "forwards", "normal", "+", "+1", "1", "positive"), False
) | dict.fromkeys(("reverse", "reversed", "backward", "backwards", "-", "-1", "negative"), True)
_NOT_GIVEN = frozenset({"n/a", "#n/a", "na", "nan", "null", "none"})
_HIGHEST_M = 6000
_DATE_LIKE = re.compile(r"\d+[-./ ]\w+[-./ ]\d+|\d:\d\d|(?:19|20)\d\d")


def sensor_file_csv(assignments: Iterable[Assignment]) -> str:
    """Text to save as UTF-8. Text that a spreadsheet would run as a formula gets an apostrophe."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    rows = dict.fromkeys(assignments)
    width = len(_HEADER) - (not any(row.since for row in rows))
    writer.writerow(_HEADER[:width])
    for row in rows:
        direction = "reverse" if row.reverse else "forward" if row.kind == "flows" else ""
        names = map(as_text, (row.tag, row.element, row.kind, row.unit.replace("³", "3").replace("²", "2")))
        use = "yes" if row.use else "no"
        writer.writerow([*names, row.elevation_m, direction, use, as_text(row.file), row.since][:width])
    return text.getvalue()


def read_sensor_file(path: str | os.PathLike[str], *, name: str | None = None) -> tuple[Assignment, ...]:
    """Its rows, from text or a workbook. Raises `InputError` with every cell that cannot be read."""
    name = name or Path(path).name
    rows = sensor_rows(name, open_sheets(Path(path), name))
    if not rows:
        raise InputError(
            f"{name} is not a sensor file. It needs a header like: {', '.join(_HEADER[:6])}; then a row for "
            "each sensor."
        )
    forms = {int(parse_number(row.cells["elevation"]).imag) % FORMS for row in rows}
    # Where each tag has one row and no cell is a date, a column headed 'From' tells of something else.
    tags = [(row.cells["tag"], row.cells["kind"], row.cells["file"]) for row in rows]
    dated = len(set(tags)) < len(tags) or any(_DATE_LIKE.search(row.cells["since"]) for row in rows)
    found, problems = [], []
    for row in rows:
        if row.cells["tag"] or row.cells["element"]:
            assignment, faults = _assignment(row, forms)
            try:
                assignment = replace(assignment, since=_since(row) if dated else "")
            except InputError as error:
                faults += error.problems
            found.append(assignment)
            problems += [f"{row.place(name, 'row')}: {fault}" for fault in faults]
    if problems:
        raise InputError(*problems)
    return tuple(found)


def _assignment(row: SensorRow, forms: set[int]) -> tuple[Assignment, list[str]]:
    """The row, and what is wrong with its cells."""
    cell = row.cells | {
        field: ""
        for field in ("kind", "unit", "elevation", "direction")
        if words.fold(text := row.cells[field]) in _NOT_GIVEN or (text == "-" and field != "direction")
    }
    kind, unit = kind_named(cell["kind"]), unit_named(cell["unit"]) or ""
    if words.has(cell["kind"], words.HEAD) and unit in ("", *LENGTH_M) and not words.kind_in(cell["kind"]):
        unit = f"{unit or 'm'} (total head)"
    if words.has(cell["kind"], words.ABSOLUTE):
        unit = unit_named(f"{unit} absolute") or unit
    elevation = _elevation(cell["elevation"], row.headings.get("elevation", ""), forms)
    reverse = _REVERSED.get(words.fold(cell["direction"]).replace("−", "-").removesuffix(".0"))
    if cell["direction"] and words.has(row.headings["direction"], frozenset({"reverse", "reversed"})):
        reverse = reverse if yes_or_no(cell["direction"]) is None else yes_or_no(cell["direction"])
    use = yes_or_no(cell["use"])
    checks = (
        ("kind", kind, f"a kind. Use {', '.join(KINDS)}"),
        ("unit", unit, "a unit that Seepline knows. Write it like bar, L/s or m3/h"),
        ("elevation", abs(elevation) < _HIGHEST_M, "an elevation. Write it like 112.5"),
        ("direction", reverse is not None, "a flow direction. Use forward or reverse"),
        ("use", use is not None, "yes or no"),
    )
    assignment = Assignment(
        tag=cell["tag"] or cell["element"],
        element=cell["element"],
        kind=kind or "",
        unit=unit,
        elevation_m=elevation if cell["elevation"] else None,
        reverse=bool(reverse),
        use=use is not False,
        file=cell["file"],
    )
    return assignment, [
        f"'{cell[field]}' is not {what}." for field, ok, what in checks if cell[field] and not ok
    ]


def _since(row: SensorRow) -> str:
    text = row.cells["since"]
    if words.fold(text) in {"", "-", *_NOT_GIVEN}:
        return ""
    if not (row.cells["tag"] and row.cells["element"]):
        raise InputError(f"the row from {text} needs both the logger's tag and the element that it went to.")
    # A workbook gives a cell that holds only a date the time 00:00:00.
    return move_time(text.removesuffix(" 00:00:00") if row.sheet else text)


def _elevation(cell: str, heading: str, forms: set[int]) -> float:
    """In metres; NaN if it cannot be read. `forms` are how the whole column writes its numbers."""
    parsed = parse_number(cell)
    code, form = divmod(int(parsed.imag), FORMS)
    unit = CELL_UNITS[code] or unit_named(split_unit(heading)[1] or "m") or ""
    metres = parsed.real * LENGTH_M.get(unit.removesuffix(" (total head)"), math.nan)
    # 1,250 is a hill if other rows have decimal points, and is not guessed if none shows its mark.
    if form == COMMA_OR_GROUP and COMMA not in forms and abs(metres) * 1000 < _HIGHEST_M:
        return metres * 1000 if POINT in forms else math.nan
    return metres
