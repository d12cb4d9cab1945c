"""The tables of a comparison as text, for the Compare view and the command line.

Each takes the rows of one case, or the summary of a study, whose means come with their deviations.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from app.presentation.agreement import finding_of, same_place
from app.presentation.display import Scale, in_words, number, scale_of
from app.presentation.result_layers import points_to_pipes
from engine.network.model import Network
from engine.results import Localization
from engine.studies.case import Outcome
from engine.studies.contenders import METHODS, short_name
from engine.units import Units

Table = tuple[list[str], list[list[str]]]
_PLAIN, _SHARE = Scale("", 1.0), Scale("%", 0.01)


def location_table(rows: pd.DataFrame, units: Units, *, titles: bool = True) -> Table:
    """The paper's six KPIs, and the length to survey."""
    length = scale_of("lengths", units)
    columns = {
        "leak_detected": ("Leak detected", _SHARE),
        "cannot_tell": ("Cannot tell", _SHARE),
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


def brief_table(rows: pd.DataFrame, units: Units) -> Table:
    """What matters most of the other two tables, narrow enough to stand above the maps."""
    length, error = scale_of("lengths", units), scale_of("errors", units)
    columns = {
        "leak_detected": ("Leak detected", _SHARE),
        "cannot_tell": ("Cannot tell", _SHARE),
        "in_search_area": ("Leak in area", _SHARE),
        "best_distance_m": ("Best pipe to leak", length),
        "search_length_m": ("To survey", length),
        "head_rmse_m": ("Head RMSE", error),
        "flow_rmse_m3s": ("Flow RMSE", scale_of("flows", units)),
        "leave_one_out_rmse_m": ("Leave-one-out RMSE", error),
        "seconds": ("Run time", Scale("s", 1.0)),
    }
    return _table(rows.assign(method=rows.method.map(short_name)), columns, titles=False, deviations=False)


def case_verdict(network: Network, outcomes: Sequence[Outcome], units: Units) -> str:
    """Which method came closest where the leak is known, and whether the methods agree."""
    answers = {short_name(one.method): one.localization for one in outcomes if one.localization}
    if not answers:
        return "Every method failed."
    groups: list[tuple[Localization, list[str]]] = []
    for name, found in answers.items():
        alike = next((names for first, names in groups if same_place(network, first, found)), None)
        if alike is None:
            groups.append((found, [name]))
        else:
            alike.append(name)
    said = [
        f"{in_words(names) if len(groups) > 1 else 'all'} point to pipe "
        f"{network.link_ids[found.ranking[0]]} or near it"
        if len(names) > 1
        else f"{names[0]} {finding_of(network, found)}"
        for found, names in groups
    ]
    opening = (
        "" if len(answers) == 1 else "The methods agree: " if len(groups) == 1 else "The methods disagree: "
    )
    apart = {
        short_name(one.method): one.kpis.best_distance_m
        for one in outcomes
        if one.kpis and one.localization and points_to_pipes(one.localization)
    }
    return _closest(apart, units, "") + f"{opening}{'; '.join(said)}."


def study_verdict(summary: pd.DataFrame, units: Units) -> str:
    """Which method came closest on average, and how often one could not tell."""
    several = summary.layout.nunique() > 1
    names = [short_name(row.method) + f" with “{row.layout}”" * several for row in summary.itertuples()]
    unsure = summary.cannot_tell if "cannot_tell" in summary else np.zeros(len(names))
    doubts = [
        f"{name} could not tell in {share:.0%} of the cases."
        for name, share in zip(names, unsure, strict=True)
        if share > 0
    ]
    closest = _closest(dict(zip(names, summary.best_distance_m, strict=True)), units, " on average")
    return (closest + " ".join(doubts)).strip()


def _closest(distances: Mapping[str, float], units: Units, how: str) -> str:
    known = {name: distance for name, distance in distances.items() if np.isfinite(distance)}
    if not known:
        return ""
    least = min(known.values())
    best = in_words([name for name, distance in known.items() if distance == least])
    if len(known) == len(distances) > 1 and least == max(known.values()):
        missed = f"was {units.length_text(least)} from the leak{how}"
        return f"Each method {missed if least or how else 'named the leaking pipe'}. "
    if least == 0 and not how:
        return f"{best} named the leaking pipe. "
    return (
        f"{best} came {'closest, ' if len(known) > 1 else ''}{units.length_text(least)} from the leak{how}. "
    )


def _table(
    rows: pd.DataFrame, columns: Mapping[str, tuple[str, Scale]], titles: bool, deviations: bool
) -> Table:
    study = "cases" in rows
    shown = {name: column for name, column in columns.items() if name in rows and rows[name].notna().any()}
    if "cannot_tell" in shown and not rows.cannot_tell.any():
        del shown["cannot_tell"]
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
