"""The sensor file: which tag is which element, and in what unit."""

import csv
import io
import math
import os
from collections.abc import Iterable
from itertools import islice
from pathlib import Path

from engine.errors import InputError
from engine.readings.inspection import Assignment
from engine.readings.model import KINDS
from engine.readings.parsing import words
from engine.readings.parsing.numbers import parse_number
from engine.readings.parsing.sheets import open_sheets
from engine.readings.unit_names import split_unit, unit_named
from engine.units import LENGTH_M

_HEADER = ("tag", "element", "kind", "unit", "logger elevation (m)", "flow direction", "use", "file")
_FIELDS = {  # the first field with a word of the heading takes the column
    "elevation": {"elevation", "elev", "altitude"},
    "direction": {"direction", "sign"},
    "element": {"element", "node", "link", "model"},
    "kind": {"kind", "type"},
    "unit": {"unit", "units"},
    "use": {"use", "used", "include"},
    "file": {"file"},
    "tag": {"tag", "tagname", "column", "sensor"},
}
_REVERSED = dict.fromkeys(("", "forward", "normal", "+", "+1", "1", "positive"), False) | dict.fromkeys(
    ("reverse", "reversed", "backward", "-", "-1", "negative"), True
)
_USED = dict.fromkeys(("", "yes", "y", "true", "1"), True) | dict.fromkeys(("no", "n", "false", "0"), False)
_FORMULA = ("=", "+", "-", "@", "\t", "\r")
_MAX_ROWS = 100_000


def sensor_file_csv(assignments: Iterable[Assignment]) -> str:
    """Text to save as UTF-8. Text that a spreadsheet would run as a formula gets an apostrophe."""

    def safe(text: str) -> str:
        return f"'{text}" if text.startswith(_FORMULA) else text

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(_HEADER)
    for row in dict.fromkeys(assignments):
        direction = "reverse" if row.reverse else "forward" if row.kind == "flows" else ""
        names = map(safe, (row.tag, row.element, row.kind, row.unit.replace("³", "3").replace("²", "2")))
        writer.writerow([*names, row.elevation_m, direction, "yes" if row.use else "no", safe(row.file)])
    return text.getvalue()


def read_sensor_file(path: str | os.PathLike[str], *, name: str | None = None) -> tuple[Assignment, ...]:
    name = name or Path(path).name
    for sheet in open_sheets(Path(path), name):
        try:
            rows = list(islice(sheet.rows, _MAX_ROWS + 1))
        except csv.Error:
            break
        if len(rows) > _MAX_ROWS:
            raise InputError(f"{name} has over {_MAX_ROWS:,} rows. A sensor file has one row per sensor.")
        for at, row in enumerate(rows[:30]):
            places = _places(row)
            if "tag" in places and len(places) > 1:
                return _assignments(name, rows, at, places)
    raise InputError(f"{name} is not a sensor file. Its header must be like: {', '.join(_HEADER[:6])}.")


def _places(header: list[str]) -> dict[str, int]:
    places: dict[str, int] = {}
    for at, heading in enumerate(header):
        if field := next((f for f, known in _FIELDS.items() if known & set(words.words(heading))), None):
            places.setdefault(field, at)
    return places


def _assignments(
    name: str, rows: list[list[str]], header: int, places: dict[str, int]
) -> tuple[Assignment, ...]:
    length_unit = split_unit(rows[header][places["elevation"]])[1] if "elevation" in places else None
    metres = LENGTH_M.get(unit_named(length_unit or "m") or "", 1.0)
    found, problems = [], []
    for number, row in enumerate(rows[header + 1 :], start=header + 2):
        cell = dict.fromkeys(_FIELDS, "") | {f: _plain(row[at]) for f, at in places.items() if at < len(row)}
        if not cell["tag"] or row == rows[header]:
            continue
        kind = "pressures" if words.only(cell["kind"], words.HEAD) else words.kind_in(cell["kind"])
        unit = unit_named(cell["unit"]) or ""
        if (
            words.has(cell["kind"], words.HEAD)
            and unit in ("", *LENGTH_M)
            and not words.kind_in(cell["kind"])
        ):
            unit = f"{unit or 'm'} (total head)"
        elevation = parse_number(cell["elevation"]).real * metres
        direction, use = words.fold(cell["direction"]).replace("−", "-"), words.fold(cell["use"])
        checks = (
            ("kind", kind, f"a kind. Use {', '.join(KINDS)}"),
            ("unit", unit, "a unit that Seepline knows. Write it like bar, L/s or m3/h"),
            ("elevation", math.isfinite(elevation), "an elevation. Give a number"),
            ("direction", direction in _REVERSED, "a flow direction. Use forward or reverse"),
            ("use", use in _USED, "yes or no"),
        )
        problems += [
            f"{name}, row {number}: '{cell[f]}' is not {what}."
            for f, ok, what in checks
            if cell[f] and not ok
        ]
        height = elevation if cell["elevation"] else None
        reverse, used = _REVERSED.get(direction, False), _USED.get(use, True)
        found.append(
            Assignment(cell["tag"], cell["element"], kind or "", unit, height, reverse, used, cell["file"])
        )
    if problems:
        raise InputError(*problems)
    return tuple(found)


def _plain(cell: str) -> str:
    text = cell.strip()
    return text[1:] if text.startswith("'") and text[1:].startswith(_FORMULA) else text
