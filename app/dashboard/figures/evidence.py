"""Why the answer is what it is."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import plotly.graph_objects as go

from app.dashboard.figures.series import decimate
from app.dashboard.figures.style import BLUE, ORANGE, literal, new_figure
from app.presentation.display import KIND_NAMES, scale_of
from app.presentation.evidence import change_labels, rows_within
from engine.readings.model import Period, Readings, to_time
from engine.results import Evidence
from engine.units import Units


def evidence_figure(
    evidence: Sequence[Evidence], kind: str, units: Units, *, leak: bool = True, standing: bool = False
) -> go.Figure:
    """Each sensor's change, plain and adjusted, beside what the leak predicts; the largest on top.

    `kind` is "pressures" or "flows"; `leak` is whether one was detected. In a `standing` search the bars are
    against the model, and not against a reference period.
    """
    scale = scale_of(kind, units)
    rows = sorted((row for row in evidence if row.kind == kind), key=lambda row: abs(row.measured))
    sensors = [literal(row.sensor) for row in rows]
    labels = change_labels(evidence, leak, standing)
    figure = new_figure(
        f"{KIND_NAMES[kind]} {'difference' if standing else 'change'} ({scale.unit})",
        height=115 + 17 * len(rows),
        hovermode="y unified",
        bargap=0.3,
    )
    figure.add_bar(
        x=[scale(row.measured) for row in rows],
        y=sensors,
        orientation="h",
        name=f"{labels['measured']} ± noise",
        marker_color="#9cc3e3",
        error_x={"array": [scale(row.noise) for row in rows], "color": BLUE, "thickness": 1, "width": 0},
    )
    if "plain" in labels:
        ring = {"color": "#1c2b36", "symbol": "circle-open", "size": 8}
        plain = [scale(row.plain) for row in rows]
        figure.add_scatter(x=plain, y=sensors, mode="markers", name=labels["plain"], marker=ring)
    figure.add_scatter(
        x=[scale(row.predicted) for row in rows],
        y=sensors,
        mode="markers",
        name=labels["predicted"],
        marker={"color": ORANGE, "symbol": "diamond", "size": 8},
    )
    figure.update_layout(legend={"yref": "container", "y": 1, "yanchor": "top", "xref": "container", "x": 0})
    figure.update_xaxes(side="top", hoverformat=".3~g")
    return figure.update_yaxes(type="category", dtick=1, tickfont_size=11, range=(-0.7, len(rows) - 0.3))


def both_periods_figure(
    readings: Readings, kind: str, sensor: str, reference: Period | None, window: Period, units: Units
) -> go.Figure:
    """One sensor's readings in each period, laid over each other by the time of day."""
    scale, channel = scale_of(kind, units), getattr(readings, kind)
    values = channel.values[:, channel.ids.index(sensor)]
    figure = new_figure(
        "Hours from the first midnight", f"{KIND_NAMES[kind]} ({scale.unit})", showlegend=True
    )
    for name, period, colour in (("Reference", reference, BLUE), ("Window", window, ORANGE)):
        if period is None:
            continue
        rows = rows_within(readings, period) & np.isfinite(values)
        times, shown = decimate(readings.times[rows], scale(values[rows]), 1000)
        hours = (times - to_time(period[0]).astype("datetime64[D]")) / np.timedelta64(1, "h")
        figure.add_scatter(
            x=hours, y=shown, name=name, mode="lines+markers", line={"color": colour, "width": 1.2},
            marker_size=3, text=times.astype(str), hovertemplate=f"%{{text}}: %{{y:.5~g}} {scale.unit}",
        )  # fmt: skip
    return figure.update_layout(dragmode=False)
