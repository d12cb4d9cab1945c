"""The tables of a comparison as text, for the Compare view and the command line.

Each takes the rows of one case, or the summary of a study, whose means come with their deviations.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from app.presentation.display import Scale, number, scale_of
from engine.studies.contenders import METHODS
from engine.units import Units

Table = tuple[list[str], list[list[str]]]
_PLAIN, _SHARE = Scale("", 1.0), Scale("%", 0.01)


def location_table(rows: pd.DataFrame, units: Units, *, titles: bool = True) -> Table:
    """The paper's six KPIs, and the length to survey."""
    length = scale_of("lengths", units)
    columns = {
        "leak_detected": ("Leak detected", _SHARE),
        "in_search_area": ("Leak in area", _SHARE),
        "best_distance_m": ("Best pipe to leak", length),
        "best_distance_pipes": ("Best pipe to leak", Scale("pipes", 1.0)),
        "mean_distance_m": ("Area to leak", length),
        "mean_distance_pipes": ("Area to leak", Scale("pipes", 1.0)),
        "search_length_m": ("To survey", length),
        "search_area_percent": ("Of the zone", Scale("%", 1.0)),
    }
    return _table(rows, columns, titles, deviations=False)


def accuracy_table(rows: pd.DataFrame, units: Units, *, titles: bool = True) -> Table:
    """The errors of the estimated state, and what each method costs."""
    error = scale_of("errors", units)
    columns = {
        "head_rmse_m": ("Head RMSE", error),
        "flow_rmse_m3s": ("Flow RMSE", scale_of("flows", units)),
        "leave_one_out_rmse_m": ("Leave-one-sensor-out RMSE", error),
        "iterations": ("Iterations", _PLAIN),
        "seconds": ("Run time", Scale("s", 1.0)),
        "failed": ("Failed cases", _PLAIN),
    }
    return _table(rows, columns, titles, deviations=True)


def _table(
    rows: pd.DataFrame, columns: Mapping[str, tuple[str, Scale]], titles: bool, deviations: bool
) -> Table:
    study = "cases" in rows
    shown = {name: column for name, column in columns.items() if name in rows and rows[name].notna().any()}
    layouts = ["Layout"] if study and rows.layout.nunique() > 1 else []

    def cell(row: Mapping[str, Any], name: str, scale: Scale) -> str:
        value, deviation = row[name], row.get(f"{name}_std", np.nan)
        if scale is _SHARE and not study and np.isfinite(value):
            return "yes" if value else "no"
        text = _figure(scale(value))
        return f"{text} ± {_figure(scale(deviation))}" if deviations and deviation > 0 else text

    def title(label: str, scale: Scale) -> str:
        return f"{label} ({scale.unit})" if scale.unit and (study or scale is not _SHARE) else label

    return [*layouts, "Method", *(title(*column) for column in shown.values())], [
        [
            *(row["layout"] for _ in layouts),
            METHODS.get(row["method"], row["method"]) if titles else row["method"],
            *(cell(row, name, scale) for name, (_, scale) in shown.items()),
        ]
        for row in rows.to_dict("records")
    ]


def _figure(value: float) -> str:
    return number(value if abs(value) >= 1000 else float(f"{value:.3g}"))
