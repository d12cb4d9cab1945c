"""A pandas table as a sheet, so that it is read by the same rules as a file."""

from collections.abc import Iterator

import pandas as pd

from engine.readings.parsing import words
from engine.readings.parsing.sheets import Sheet, cell_text


def frame_sheet(table: pd.DataFrame | pd.Series) -> Sheet:
    """An unnamed index of numbers is WNTR's: seconds since the start, beside values in SI."""
    frame = table.to_frame() if isinstance(table, pd.Series) else table
    header = [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns]
    timed = any(words.has(name, words.TIME - {"data", "day"}) for name in header[:3])
    timed |= any(dtype.kind in "mM" for dtype in frame.dtypes)
    numbered = frame.index.name is None and pd.api.types.is_numeric_dtype(frame.index)
    rows_only = frame.index.equals(pd.RangeIndex(len(frame))) and len(frame) > 1
    from_wntr = numbered and not timed and not rows_only
    keys = [] if numbered and not from_wntr else [str(name or "Time") for name in frame.index.names]

    def rows() -> Iterator[list[str]]:
        yield [*(["Elapsed seconds"] if from_wntr else keys), *header]
        for key, *cells in frame.itertuples(name=None):
            own = (key if isinstance(key, tuple) else (key,)) if keys else ()
            yield ["" if pd.isna(cell) else cell_text(cell) for cell in (*own, *cells)]

    return Sheet("", "data frame", "", rows(), lambda: 0.0, si=from_wntr)
