"""Why the answer is what it is."""

from __future__ import annotations

from collections.abc import Sequence

import plotly.graph_objects as go

from app.dashboard.figures.style import BLUE, ORANGE, literal, new_figure
from app.presentation.display import scale_of
from engine.results import Evidence
from engine.units import Units


def evidence_figure(evidence: Sequence[Evidence], kind: str, units: Units, *, leak: bool = True) -> go.Figure:
    """Each sensor's measured change beside the change that the leak predicts, the largest on top.

    `kind` is "pressures" or "flows"; `leak` is whether one was detected.
    """
    scale = scale_of(kind, units)
    rows = sorted((row for row in evidence if row.kind == kind), key=lambda row: abs(row.measured))
    sensors = [literal(row.sensor) for row in rows]
    title = f"{'Pressure' if kind == 'pressures' else 'Flow'} change ({scale.unit})"
    figure = new_figure(title, height=100 + 17 * len(rows), hovermode="y unified", bargap=0.3)
    figure.add_bar(
        x=[scale(row.measured) for row in rows],
        y=sensors,
        orientation="h",
        name="Measured ± noise",
        marker_color="#9cc3e3",
        error_x={"array": [scale(row.noise) for row in rows], "color": BLUE, "thickness": 1, "width": 0},
    )
    figure.add_scatter(
        x=[scale(row.predicted) for row in rows],
        y=sensors,
        mode="markers",
        name="Predicted by the leak" if leak else "Best-fitting leak",
        marker={"color": ORANGE, "symbol": "diamond", "size": 8},
    )
    figure.update_layout(legend={"yref": "container", "y": 1, "yanchor": "top", "xref": "container", "x": 0})
    figure.update_xaxes(side="top", hoverformat=".3~g")
    return figure.update_yaxes(type="category", dtick=1, tickfont_size=11, range=(-0.7, len(rows) - 0.3))
