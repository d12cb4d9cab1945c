"""A table of what is known of the pipes: material, age and past bursts. It is opened as readings are."""

import csv
import math
import os
import re
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

from engine.errors import InputError, listed
from engine.network.model import Network
from engine.readings.parsing import words
from engine.readings.parsing.reshape import split_up
from engine.readings.parsing.sheets import Sheet, open_sheets
from engine.readings.parsing.words import fold, vocabulary
from engine.readings.typed import typed_number

_FIELDS = {  # the first field with a word of the heading takes the column
    "bursts": vocabulary("burst bursts break breaks failure failures repair repairs leaks rohrbruche casses"),
    "age": vocabulary("age alter edad"),
    "laid": vocabulary("year laid installed install installation built constructed baujahr annee pose"),
    "material": vocabulary("material materials mat matl werkstoff materiau materiale materiaal"),
    "weight": vocabulary("weight weighting factor prior"),
    "pipe": vocabulary(
        "pipe pipes pipeid link links linkid id asset main element name leitung conduite tuberia"
    ),
}
_OTHER_MEANING = vocabulary(
    "rate per cost kg node junction lining lined relined coating inspected inspection surveyed water "
    "roughness friction loss street road zone"
)
_NOT_GIVEN = vocabulary("n/a #n/a na nan null none unknown unk ? - – — tbc") | {""}
_A_YEAR = re.compile(r"(?<![\d.,])(?:1[.,'’\s]?[789]|2[.,'’\s]?0)\d\d(?!\d)|(?<=\d\.)(?:1[789]|20)\d\d(?!\d)")
_MAX_ROWS, _MOST_PROBLEMS, _OLDEST = 1_000_000, 10, 300
_Rows = list[tuple[int, list[str]]]


@dataclass(frozen=True)
class PipeTable:
    """Each mapping is by a pipe's position, and lacks the pipes for which the table is blank."""

    material: dict[int, str]  # as written
    laid: dict[int, float]  # the year
    age: dict[int, float]  # in years
    bursts: dict[int, float]
    weight: dict[int, float]  # the analyst's own
    warnings: tuple[str, ...]


def read_pipe_table(network: Network, path: str | os.PathLike[str], *, name: str | None = None) -> PipeTable:
    """From text or a workbook, with a row for each pipe, or for each burst with its date.

    Raises `InputError` with the cells that cannot be read.
    """
    name, position = name or Path(path).name, _matcher(network)
    facts: dict[str, dict] = defaultdict(dict)
    problems, strangers, unused = list[str](), list[str](), list[str]()
    for sheet in open_sheets(Path(path), name):
        header, rows = _header_and_rows(sheet, name)
        if not (columns := _columns(header, rows, position)):
            continue
        unused += [title for at, title in enumerate(header) if title and at not in columns.values()]
        pipe_column = columns.pop("pipe")
        dated = "bursts" in columns and _holds_dates([row[columns["bursts"]] for _, row in rows])
        for number, row in rows:
            if (pipe := position(row[pipe_column])) is None:
                strangers += [row[pipe_column]] if row[pipe_column] and sum(map(bool, row)) > 1 else []
                continue
            for field, at in columns.items():
                try:
                    _note(facts[field], pipe, "dates" if dated and field == "bursts" else field, row[at])
                except InputError as error:
                    place = f"{name}, sheet '{sheet.name}'" if sheet.name else name
                    problems.append(f"{place}, row {number}, column '{header[at]}': {error}")
    if problems:
        more = [f"And {len(problems) - _MOST_PROBLEMS:,} more."] * (len(problems) > _MOST_PROBLEMS)
        raise InputError(*problems[:_MOST_PROBLEMS], *more)
    if not any(facts.values()):
        raise InputError(
            f"{name} says nothing of any pipe in {network.name}. It needs a header like: pipe, material, "
            "year laid, bursts; then a row for each pipe, with the model's ID."
        )
    warnings = [
        f"{name}: {text} {listed(list(dict.fromkeys(names)))}."
        for names, text in ((strangers, "the model has no pipe"), (unused, "no use was made of the column"))
        if names
    ]
    return PipeTable(
        facts["material"], facts["laid"], facts["age"], facts["bursts"], facts["weight"], tuple(warnings)
    )


def _matcher(network: Network) -> Callable[[str], int | None]:
    """As `typed_id` matches, but fast enough for a city's pipes."""
    exact = {name: at for name, at in network.link_index.items() if network.is_pipe[at]}
    alike = Counter(map(fold, network.link_ids))
    folded = {fold(name): at for name, at in exact.items() if alike[fold(name)] == 1}

    def position(text: str) -> int | None:
        if text in exact:
            return exact[text]
        return folded.get(fold(text), folded.get(fold(text).removesuffix(".0")))

    return position


def _field(heading: str) -> str | None:
    own = set(words.words(heading))
    if len(own) > 6 or own & _OTHER_MEANING:
        return None
    return next((field for field, known in _FIELDS.items() if known & own), None)


def _header_and_rows(sheet: Sheet, name: str) -> tuple[list[str], _Rows]:
    """A title may have one word of a header, but the header has more of them."""
    try:
        rest, head = split_up(sheet)
        table = [
            [" ".join(cell.split()) for cell in row] for row in islice(chain(head, rest.rows), _MAX_ROWS + 1)
        ]
    except csv.Error as error:
        raise InputError(f"{name} is not a table ({error}). Save it again as CSV.") from error
    if len(table) > _MAX_ROWS:
        raise InputError(f"{name} has over {_MAX_ROWS:,} rows. Keep those of this model's pipes.")
    scores = [(len(set(map(_field, row)) - {None}), sum(map(bool, row))) for row in table[:40]]
    if not scores:
        return [], []
    header = table[at := scores.index(max(scores))]
    rows = [(number, row) for number, row in enumerate(table[at + 1 :], at + 2) if any(row) and row != header]
    width = len(header)
    for number, row in rows:
        if any(row[width:]) and max(scores)[0] > 1 and not row[0].startswith("#"):
            raise InputError(
                f"{name}, row {number}, has more cells than the header. Check for a stray separator."
            )
    return header, [(number, row + [""] * (width - len(row))) for number, row in rows]


def _columns(header: list[str], rows: _Rows, position: Callable[[str], int | None]) -> dict[str, int]:
    """By field, its column; nothing for a sheet that is not about the model's pipes."""
    fields = list(map(_field, header))
    columns: dict[str, int] = {}
    # A count of bursts says more than the date of the last, and the shorter of two headings is the plainer.
    dates = [one == "bursts" and _holds_dates([row[at] for _, row in rows]) for at, one in enumerate(fields)]
    for at in sorted(range(len(header)), key=lambda at: (dates[at], len(words.words(header[at])))):
        if (field := fields[at]) and field != "pipe":
            columns.setdefault(field, at)
    if "laid" in columns:
        columns.pop("age", None)
    named = [at for at, field in enumerate(fields) if field == "pipe"] or [0] * (fields[:1] == [None])
    matches = {at: sum(position(row[at]) is not None for _, row in rows) for at in named}
    if not (columns and any(matches.values())):
        return {}
    return columns | {"pipe": max(matches, key=matches.__getitem__)}


def _holds_dates(cells: list[str]) -> bool:
    given = [cell for cell in cells if fold(cell) not in _NOT_GIVEN]
    dates = sum(bool(_A_YEAR.search(cell) or re.match(r"\d+[-/.]\w+[-/.]\d", cell)) for cell in given)
    return dates > len(given) / 2


def _note(known: dict, pipe: int, field: str, cell: str) -> None:
    if fold(cell) in _NOT_GIVEN or (field == "laid" and cell.removesuffix(".0") in ("0", "9999")):
        return
    if field == "dates":
        known[pipe] = known.get(pipe, 0) + 1
        return
    value = cell if field == "material" else _year(cell) if field == "laid" else _amount(field, cell)
    if known.setdefault(pipe, value) != value:
        raise InputError("an earlier row says otherwise of this pipe. Keep one row for it.")


def _year(cell: str) -> float:
    if not (found := _A_YEAR.search(cell)):
        raise InputError(f"'{cell}' is not a year. Write it like 1965, or leave it blank.")
    return float(re.sub(r"\D", "", found[0]))


def _amount(field: str, cell: str) -> float:
    text = re.sub(r"(?i)\s*(years?|yrs?|y)$", "", cell) if field == "age" else cell
    value = typed_number(text, whole=field == "bursts")
    least, most, what = {
        "age": (0, _OLDEST, "an age in years, like 60"),
        "bursts": (0, 500, "a number of bursts, like 2"),
        "weight": (1e-9, math.inf, "a weight above 0, like 1.5"),
    }[field]
    if not least <= value <= most:
        raise InputError(f"'{cell}' is not {what}. Correct it, or leave it blank.")
    return value
