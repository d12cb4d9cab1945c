"""A table with a row for each sensor, as sensor files and layouts are. It is opened as readings are."""

import csv
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import chain, islice

from engine.errors import InputError
from engine.readings.parsing import words
from engine.readings.parsing.reshape import split_up
from engine.readings.parsing.sheets import Sheet
from engine.readings.parsing.words import vocabulary

_FIELDS = {  # the first field with a word of the heading takes the column
    "elevation": vocabulary("elevation elev altitude height hohe cota quota"),
    "direction": vocabulary("direction sign reverse reversed richtung sens"),
    "kind": words.PARAMETER | vocabulary("measures measured category typ art tipo"),
    "unit": words.UNIT,
    "use": vocabulary("use used include included active enabled"),
    "file": vocabulary("file filename"),
    "element": vocabulary("element node nodes link junction junctions pipe model epanet knoten noeud nodo"),
    "tag": vocabulary("tag tagname column sensor sensors logger loggers channel messstelle capteur"),
    "since": vocabulary("from since moved"),
    "name": words.TAG - words.DISTRICT,  # stands in for whichever of those two is missing
}
_FILLERS = vocabulary("id name of the in flow scada m ft maod metres meters feet")
_KIND_WORDS = {
    "pressures": words.HEAD | vocabulary("logger loggers p"),
    "flows": vocabulary("meter meters flowmeter pipe link pump valve q"),
    "levels": vocabulary("tank tanks"),
    "demands": vocabulary("ami customer household smart"),
}
_YES_OR_NO = dict.fromkeys(vocabulary("yes y true 1 x on ja oui si wahr vrai"), True) | dict.fromkeys(
    vocabulary("no n false 0 off nein non falsch faux"), False
)
_FOOTER = vocabulary("total totals sum count end exported generated printed page rows records")
_FORMULA = ("=", "+", "-", "@", "\t", "\r")
_MAX_ROWS = 100_000


@dataclass(frozen=True)
class SensorRow:
    sheet: str
    number: int
    cells: dict[str, str]  # by field; blank where the table has no such column
    headings: dict[str, str]  # of the fields that it has

    def place(self, file: str, noun: str) -> str:
        return (
            f"{file}, sheet '{self.sheet}', row {self.number}"
            if self.sheet
            else f"{file}, {noun} {self.number}"
        )


def as_text(cell: str) -> str:
    """A cell that a spreadsheet will not run as a formula."""
    return f"'{cell}" if cell.startswith(_FORMULA) else cell


def kind_named(text: str) -> str | None:
    """The kind of sensor in a cell such as 'Pressure logger', 'AMR' or 'meter'."""
    if words.has(text, _KIND_WORDS["demands"] | {"amr"}):
        return "demands"
    return words.kind_in(text) or next(
        (k for k, known in _KIND_WORDS.items() if words.has(text, known)), None
    )


def yes_or_no(text: str) -> bool | None:
    return _YES_OR_NO.get("".join(words.words(text.removesuffix(".0"))))


def sensor_rows(
    name: str, sheets: Iterable[Sheet], is_id: Callable[[str], bool] | None = None
) -> list[SensorRow]:
    """The rows of every sheet that lists sensors, without titles, comments and footers.

    With `is_id`, which knows the model's IDs, a plain list that has no header is taken too.
    """
    found: list[SensorRow] = []
    for sheet in sheets:
        try:
            rest, head = split_up(sheet)
            table = list(islice(chain(head, rest.rows), _MAX_ROWS + 1))
        except csv.Error as error:
            raise InputError(f"{name} is not a table ({error}). Save it again as CSV.") from error
        if len(table) > _MAX_ROWS:
            raise InputError(f"{name} has over {_MAX_ROWS:,} rows. It should have one row per sensor.")
        rows = [
            (number, list(map(_plain, row))) for number, row in enumerate(table, 1) if "".join(row).strip()
        ]
        found += _sheet_rows(sheet.name, rows, is_id)
    return found


def _sheet_rows(
    sheet: str, rows: list[tuple[int, list[str]]], is_id: Callable[[str], bool] | None
) -> list[SensorRow]:
    fields = [_places(row) if not (is_id and any(map(is_id, row))) else {} for _, row in rows[:40]]
    # A title may have one word of a header, but the header has more of them.
    scores = [len(places) if {"tag", "element", "name"} & set(places) else 0 for places in fields]
    if max(scores, default=0) >= (1 if is_id else 2):
        at = max(range(len(scores)), key=lambda at: (scores[at], at if scores[at] == 1 else -at))
        header, places, rows = rows[at][1], fields[at], rows[at + 1 :]
    elif is_id and (first := next((at for at, (_, row) in enumerate(rows) if any(map(is_id, row))), -1)) >= 0:
        # Before the first known ID, a lone word may be a mistyped one. Titles have spaces or colons.
        rows = [
            one
            for at, one in enumerate(rows)
            if at >= first or re.fullmatch(r"[^\s:]+", " ".join(one[1]).strip())
        ]
        if len(rows) == 1 and all(map(is_id, filter(None, rows[0][1]))):
            rows = [(rows[0][0], [cell]) for cell in rows[0][1] if cell]
        header, places = [], {"element": max(range(8), key=lambda at: sum(map(is_id, _column(rows, at))))}
    else:
        return []
    if "name" in places:
        places.setdefault("element" if "tag" in places else "tag", places.pop("name"))
    if "kind" not in places:  # under a heading that is not known, or none
        for at in sorted(set(range(12)) - set(places.values())):
            cells = list(filter(None, _column(rows, at)))
            if cells and sum(len(c.split()) < 3 and bool(kind_named(c)) for c in cells) > 0.7 * len(cells):
                places.setdefault("kind", at)
    rows = [(number, row) for number, row in rows if row != header and not _is_comment(row, is_id)]
    while len(rows) > 1 and _is_footer(rows[-1][1], is_id):
        rows.pop()
    headings = {field: header[at] if header[at:] else "" for field, at in places.items()}
    blank = dict.fromkeys(_FIELDS, "")
    return [
        SensorRow(sheet, number, blank | {f: row[at] for f, at in places.items() if at < len(row)}, headings)
        for number, row in rows
    ]


def _places(header: list[str]) -> dict[str, int]:
    """'Model ID' is the element and 'Logger model' is not; 'Sensor type' is the kind before 'Node type'."""
    ranked = []
    for at, heading in enumerate(header):
        own = set(words.words(heading))
        field = next((field for field, known in _FIELDS.items() if known & own), None)
        if field and len(own) <= 5:
            strangers = own - _FIELDS[field] - _FILLERS - ({"sensor"} if field == "kind" else set())
            if not (field == "element" and own & _FIELDS["tag"] and "model" in own and len(own) == 2):
                ranked.append((len(strangers), at, field))
    places: dict[str, int] = {}
    for _, at, field in sorted(ranked):
        places.setdefault(field, at)
    return places


def _column(rows: list[tuple[int, list[str]]], at: int) -> list[str]:
    return [row[at] for _, row in rows[:200] if at < len(row)]


def _is_comment(row: list[str], is_id: Callable[[str], bool] | None) -> bool:
    """A tag may be '#4', but then its row has other cells."""
    if is_id and is_id(row[0]):
        return False
    return bool(re.match(r"(#|//|;|```)(\D|$)", row[0])) and (
        bool(is_id) or row[0][1:2] == " " or not any(row[1:])
    )


def _is_footer(row: list[str], is_id: Callable[[str], bool] | None) -> bool:
    cells = list(filter(None, row))
    if is_id and (is_id(cells[0]) or any(is_id(cell) and not cell.isdecimal() for cell in cells)):
        return False
    # Without the model to ask, only a row that maps nothing is taken for one: 'Total inflow' may be a tag.
    return words.has(cells[0], _FOOTER) and (words.only(cells[0], _FOOTER) or bool(is_id) or len(cells) == 1)


def _plain(cell: str) -> str:
    text = cell.strip()
    return text[1:] if text.startswith("'") and text[1:].startswith(_FORMULA) else text
