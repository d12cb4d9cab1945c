"""Markdown tables, as the benchmark pages quote them."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np


def print_table(head: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """A cell may be a pair of a number and its format. NaN is left blank."""

    def text(cell: Any) -> str:
        return ("" if np.isnan(cell[0]) else format(*cell)) if isinstance(cell, tuple) else str(cell)

    print(f"\n| {' | '.join(head)} |\n{'|---' * len(head)}|")
    for row in rows:
        print(f"| {' | '.join(map(text, row))} |", flush=True)
