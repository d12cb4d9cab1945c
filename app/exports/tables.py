"""The ranked pipes as a table: the search area first, in the order to survey."""

import csv
import io
from typing import Any

import numpy as np

from app.exports.case import HandOver
from app.presentation.display import scale_of

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_MOST_NAMED = 2000  # pipes beyond the search area; naming a whole city would hold up the download


def blank_row(case: HandOver) -> dict[str, Any]:
    """Every column, with only those filled that say which answer this is. Their names carry their units."""
    length, diameter = scale_of("lengths", case.units), scale_of("diameters", case.units)
    columns = ["survey_order", "rank", "pipe", "from_node", "to_node", "zone"]
    columns += [
        case.score_name.lower().replace(" ", "_"),
        f"length_{length.unit}",
        f"diameter_{diameter.unit}",
    ]
    columns += ["leak", "run", "where", "latitude", "longitude"]
    window, reference = case.periods.values()
    which = {
        "verdict": case.localization.verdict,
        "window": window,
        "reference": case.reference and reference,
    }
    work = case.fieldwork
    later = ["note", *["crew"] * bool(work.history), *["weight", "condition"] * bool(work.table)]
    return dict.fromkeys(columns) | which | dict.fromkeys(later)


def ranked_pipes(case: HandOver) -> list[dict[str, Any]]:
    """A row for each pipe that has a score; none if the verdict is "unclear", whose scores mean nothing."""
    network, found, places = case.network, case.localization, case.places
    length, diameter = scale_of("lengths", case.units), scale_of("diameters", case.units)
    rank = {} if case.cannot_tell else {int(pipe): at for at, pipe in enumerate(found.ranking, start=1)}
    order = {int(pipe): at for at, pipe in enumerate(case.survey, start=1)}
    runs = {pipe: number for number, walk in enumerate(case.walks, start=1) for pipe in walk.pipes}
    blank, rows = blank_row(case), list[dict[str, Any]]()
    for pipe in order | rank:
        named = len(rows) < _MOST_NAMED or pipe in order
        cells = (
            order.get(pipe),
            rank.get(pipe),
            network.link_ids[pipe],
            network.node_ids[network.start[pipe]],
            network.node_ids[network.end[pipe]],
            network.zones[network.node_zone[network.start[pipe]]].name,
            _rounded(found.pipe_scores[pipe]),
            _rounded(length(network.length[pipe])),
            _rounded(diameter(network.diameter[pipe])),
            case.leak_numbers.get(pipe),
            runs.get(pipe),
            (places.where(pipe) or None) if named else None,
            *(round(degrees, 6) for degrees in places.link_position(pipe) or ()),
        )
        rows.append(blank | dict(zip(blank, cells, strict=False)) | _fieldwork(case, pipe))
    if rows:
        rows[0]["note"] = case.in_words
    return rows


def _fieldwork(case: HandOver, pipe: int) -> dict[str, Any]:
    work, name = case.fieldwork, case.network.link_ids[pipe]
    cells: dict[str, Any] = {"crew": case.crew_notes.get(name)} if work.history else {}
    if work.table:
        cells |= {
            "weight": _rounded(work.table.weights.get(name, 1)),
            "condition": work.table.reasons.get(name),
        }
    return cells


def pipes_csv(case: HandOver) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows([map(defused, row) for row in _grid(case)])
    return text.getvalue().encode("utf-8-sig")  # without the mark, Excel takes it for the local code page


def pipes_xlsx(case: HandOver) -> bytes:
    """Here IDs are typed as text, so Excel keeps 007 and 1-2 as they are, which no CSV can ensure."""
    from xlsxwriter import Workbook

    packed, grid = io.BytesIO(), _grid(case)
    with Workbook(packed, {"in_memory": True}) as book:
        sheet = book.add_worksheet("Pipes")
        sheet.set_row(0, None, book.add_format({"bold": True}))
        sheet.set_column(0, len(grid[0]) - 1, 14)
        sheet.freeze_panes(1, 0)
        for line, row in enumerate(grid):
            for column, cell in enumerate(row):
                (sheet.write_string if isinstance(cell, str) else sheet.write)(line, column, cell)
        answer = book.add_worksheet("Answer")
        answer.set_column(0, 0, 18, book.add_format({"bold": True, "valign": "top"}))
        answer.set_column(1, 1, 110, book.add_format({"text_wrap": True}))
        for line, (name, text) in enumerate(case.statement):
            answer.write_string(line, 0, name)
            answer.write_string(line, 1, text)
        if not len(case.survey):
            answer.activate()
    return packed.getvalue()


def _grid(case: HandOver) -> list[list[Any]]:
    # With no pipe, one row still gives the answer: an empty table would read as an all-clear.
    rows = ranked_pipes(case) or [blank_row(case) | {"note": case.in_words}]
    return [list(rows[0]), *(list(row.values()) for row in rows)]


def defused(cell: Any) -> Any:
    """An apostrophe keeps a spreadsheet from running text as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS) else cell


def _rounded(value: float) -> float | None:
    return float(f"{value:.6g}") if np.isfinite(value) else None
