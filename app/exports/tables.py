"""The ranked pipes as a table: the search area first, in the order to survey."""

import csv
import io
from typing import Any

import numpy as np

from app.exports.case import HandOver
from app.presentation.display import scale_of
from app.presentation.findings import leak_numbers

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def ranked_pipes(case: HandOver) -> list[dict[str, Any]]:
    """A row for each pipe that has a score. The columns' names carry their units."""
    network, found = case.network, case.localization
    length, diameter = scale_of("lengths", case.units), scale_of("diameters", case.units)
    rank = {int(pipe): at for at, pipe in enumerate(found.ranking, start=1)}
    order = {int(pipe): at for at, pipe in enumerate(found.search_area, start=1)}
    leaks = leak_numbers(found)
    return [
        {
            "survey_order": order.get(pipe),
            "rank": rank.get(pipe),
            "pipe": network.link_ids[pipe],
            "from_node": network.node_ids[network.start[pipe]],
            "to_node": network.node_ids[network.end[pipe]],
            "zone": network.zones[network.node_zone[network.start[pipe]]].name,
            case.score_name.lower().replace(" ", "_"): _rounded(found.pipe_scores[pipe]),
            f"length_{length.unit}": _rounded(length(network.length[pipe])),
            f"diameter_{diameter.unit}": _rounded(diameter(network.diameter[pipe])),
            "leak": leaks.get(pipe),
        }
        for pipe in order | rank
    ]


def pipes_csv(case: HandOver) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows([map(_defused, row) for row in _grid(case)])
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
    return packed.getvalue()


def _grid(case: HandOver) -> list[list[Any]]:
    rows = ranked_pipes(case)
    return [
        list(rows[0]) if rows else ["survey_order", "rank", "pipe"],
        *(list(row.values()) for row in rows),
    ]


def _defused(cell: Any) -> Any:
    """An apostrophe keeps a spreadsheet from running text as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS) else cell


def _rounded(value: float) -> float | None:
    return float(f"{value:.6g}") if np.isfinite(value) else None
