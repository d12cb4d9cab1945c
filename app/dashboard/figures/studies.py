"""Figures of the Sensors and Compare views."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import cycle
from typing import TYPE_CHECKING

import plotly.graph_objects as go

from app.dashboard.figures.style import literal, new_figure
from app.presentation.display import CATEGORY_COLOURS, Scale, scale_of
from engine.studies.contenders import METHODS, short_name
from engine.units import Units

if TYPE_CHECKING:
    import pandas as pd

    from engine.studies.placement import Placement

METHOD_COLOURS = dict(zip(METHODS, cycle(CATEGORY_COLOURS)))
_LAYOUT_SYMBOLS = ("circle", "diamond-open", "x", "square-open", "triangle-up", "circle-open")


def curve_figure(placements: Mapping[str, Placement], now: Placement, units: Units) -> go.Figure:
    """Expected search length against the number of loggers: a line per strategy, and the layout on show."""
    scale = scale_of("lengths", units)
    figure = new_figure("Pressure loggers", f"Expected search length ({scale.unit})", showlegend=True)
    for name, placement in placements.items():
        loggers, lengths = placement.curve.T
        figure.add_scatter(
            x=loggers, y=scale(lengths), name=f"By {name}", mode="lines+markers", marker_size=4
        )
    figure.add_scatter(
        x=[len(now.layout.pressures)],
        y=[scale(now.search_length)],
        name="This layout",
        mode="markers",
        marker={"symbol": "circle-open", "size": 13, "color": "#1c2b36", "line_width": 2},
    )
    figure.update_traces(hovertemplate=f"%{{x}} loggers: %{{y:,.0f}} {scale.unit}<extra></extra>")
    if any(placed.curve[:, 1].max() > 8 * placed.curve[:, 1].min() for placed in placements.values()):
        figure.update_yaxes(type="log", dtick="D2")  # else the first few loggers would flatten the rest
    return figure.update_yaxes(tickformat=",.0f", rangemode="tozero").update_xaxes(tickformat="d")


def study_figure(table: pd.DataFrame, column: str, title: str, scale: Scale) -> go.Figure:
    """One figure of a study, leak by leak and as a distribution. A point's custom data is its table row."""
    figure = new_figure(
        "Leak",
        f"{title} ({scale.unit})",
        xaxis_domain=[0, 0.72],
        scattermode="group",  # side by side, since methods often name the same pipe
        scattergap=0.6,
        showlegend=True,
        yaxis_rangemode="tozero",
    )
    layouts = dict(zip(table.layout.unique(), cycle(_LAYOUT_SYMBOLS)))
    for (layout, method), rows in table.dropna(subset=column).groupby(["layout", "method"], sort=False):
        name = literal(short_name(method) + f", {layout}" * (len(layouts) > 1))
        shared = {
            "y": scale(rows[column]).tolist(),
            "name": name,
            "legendgroup": name,
            "marker": {"color": METHOD_COLOURS.get(method), "symbol": layouts[layout]},
            "customdata": rows.index.tolist(),
            "text": [literal(leak) for leak in rows.leak],
            "hovertemplate": f"Leak at %{{text}}: %{{y:,.3~r}} {scale.unit}<br>Click to open this case",
        }
        figure.add_scatter(x=rows.case.tolist(), mode="markers", offsetgroup=name, cliponaxis=False, **shared)
        figure.add_box(xaxis="x2", showlegend=False, boxmean=True, line_width=1.5, **shared)
    distribution = {"domain": [0.75, 1], "anchor": "y", "showticklabels": False, "title": "Distribution"}
    return figure.update_layout(
        xaxis2=distribution, xaxis_tickformat="d", xaxis_dtick=_tick(table.case.max())
    )


def _tick(cases: int) -> int:
    return next((step for step in (1, 2, 5, 10, 20, 50, 100) if cases <= 12 * step), 500)
