"""The rows of a table as arrays, read block by block so that memory grows only with the readings."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain, count, islice

import numpy as np

from engine.errors import InputError
from engine.readings.parsing import sheets
from engine.readings.parsing.layout import TableLayout
from engine.readings.parsing.numbers import Numbers
from engine.readings.parsing.stamps import is_dated, parse_stamps
from engine.readings.parsing.time_column import Coded
from engine.readings.parsing.words import fold

# Blocks are small enough to stay in the processor's cache, and not to set off Python's cycle collector.
_BLOCK_CELLS, _BLOCK_ROWS = 20_000, 300


@dataclass(frozen=True, eq=False)
class Body:
    texts: dict[int, Coded]  # the columns of times, tags, units and flags
    values: np.ndarray  # value columns × rows
    codes: np.ndarray  # how each value was written: see `numbers`
    overlong: list[int]  # rows with more cells than the header
    short: list[int]


def read_body(place: str, rows: Iterator[list[str]], layout: TableLayout, report: Callable[[], None]) -> Body:
    width = len(layout.header)
    text_columns = {at for v in layout.values for at in (*v.time, v.quality, v.unit) if at is not None}
    known: dict[int, dict[str, int]] = {
        at: defaultdict(count().__next__) for at in {*text_columns, *layout.tags}
    }
    text_blocks: dict[int, list[np.ndarray]] = {at: [] for at in known}
    value_blocks, code_blocks, numbers = [], [], Numbers()
    overlong: list[int] = []
    short: list[int] = []
    done = 0
    while block := list(islice(rows, min(max(_BLOCK_CELLS // width, 16), _BLOCK_ROWS))):
        if set(map(len, block)) != {width}:
            _square(block, width, done, overlong, short)
        cells = list(chain.from_iterable(block))
        _refuse_other_headers(place, cells, layout, done)
        _refuse_open_quotes(place, cells, layout, done)
        for at, codes in known.items():
            text_blocks[at].append(
                np.fromiter(map(codes.__getitem__, cells[at::width]), np.int32, len(block))
            )
        readings = chain.from_iterable(cells[column.at :: width] for column in layout.values)
        parsed = np.fromiter(map(numbers.__getitem__, readings), complex).reshape(-1, len(block))
        value_blocks.append(parsed.real.copy())
        code_blocks.append(parsed.imag.astype(np.int16))
        done += len(block)
        if done * width > sheets.MAX_CELLS or width > sheets.MAX_COLUMNS:
            raise sheets.too_large(place)
        if len(value_blocks) % max(1000 // width, 16) == 1:
            report()
    texts = {at: Coded(list(known[at]), np.concatenate(text_blocks.pop(at))) for at in known}
    return Body(texts, np.hstack(value_blocks), np.hstack(code_blocks), overlong, short)


def _square(block: list[list[str]], width: int, done: int, overlong: list[int], short: list[int]) -> None:
    for at, row in enumerate(block):
        if len(row) < width:
            short.append(done + at)
            block[at] = row + [""] * (width - len(row))
        elif len(row) > width:
            if "".join(row[width:]).strip():
                overlong.append(done + at)
            block[at] = row[:width]


def _refuse_other_headers(place: str, cells: list[str], layout: TableLayout, done: int) -> None:
    """Exports pasted one under another may list their sensors in another order."""
    width, time = len(layout.header), layout.values[0].time.date
    name, column = layout.header[time], cells[time::width]
    if name and name in column:
        for at in (at for at, cell in enumerate(column) if cell == name):
            if list(map(fold, cells[at * width : (at + 1) * width])) != list(map(fold, layout.header)):
                raise InputError(
                    f"{place}, row {layout.start + done + at + 1}: a second table starts here, with other "
                    "columns. Put each table in a file or a sheet of its own."
                )


def _refuse_open_quotes(place: str, cells: list[str], layout: TableLayout, done: int) -> None:
    """A note may run over lines, but a cell with dated rows in it has swallowed them."""
    joined = "".join(cells)
    if "\n" not in joined and "\r" not in joined:
        return
    for at, cell in enumerate(cells):
        later = [part for line in cell.splitlines()[1:4] for part in re.split(r"[,;|\t]", line)]
        if len(later) > 1 and is_dated(parse_stamps(later)).any():
            raise InputError(
                f"{place}, row {layout.start + done + at // len(layout.header) + 1}: a quotation mark opens "
                "and does not close, so the rows after it cannot be read. Remove it."
            )
