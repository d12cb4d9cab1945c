"""Readings against time. Long series are thinned to what the plot can show, and again on each zoom."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import plotly.graph_objects as go

from app.dashboard.figures.style import BLUE, ORANGE, literal, new_figure
from app.presentation.display import CATEGORY_COLOURS, KIND_NAMES, scale_of, when_text
from engine.units import Units

if TYPE_CHECKING:
    from engine.events import Events
    from engine.readings.inspection import Recording

Span = tuple[np.datetime64, np.datetime64]
_POINTS, _POINTS_PER_LINE = 24_000, 2400
_MOST_SHADES = 150
_PERIODS = {"reference": ("Reference", BLUE), "window": ("Window", ORANGE)}
_EVENT_SYMBOLS = {
    "step": "triangle-up",
    "slow rise": "triangle-ne",
    "repair": "triangle-down",
    "slow fall": "triangle-se",
}


def decimate(times: np.ndarray, values: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """About `most` points: each stretch keeps its lowest and highest, so no spike is lost."""
    if len(times) <= most:
        return times, values
    width = -(-2 * len(times) // most)
    stretches = np.pad(values, (0, -len(values) % width), constant_values=np.nan).reshape(-1, width)
    gaps, starts = np.isnan(stretches), np.arange(0, len(values), width)
    lowest = starts + np.where(gaps, np.inf, stretches).argmin(axis=1)
    highest = starts + np.where(gaps, -np.inf, stretches).argmax(axis=1)
    kept = np.unique(np.concatenate([[0, len(values) - 1], lowest, highest]))
    return times[kept], values[kept]


def _line(times: np.ndarray, values: np.ndarray, span: Span | None, most: int) -> dict[str, Any]:
    """Trace data, with times as milliseconds. The line breaks where the readings stop for a while."""
    if span is not None:
        first, last = np.searchsorted(times, span)
        rows = slice(max(first - 1, 0), last + 1)
        times, values = times[rows], values[rows]
    if len(times) > 2:
        steps = np.diff(times).astype(np.int64)
        pauses = np.flatnonzero(steps > 5 * np.median(steps[:: len(steps) // 500 + 1])) + 1
        pauses = pauses if len(pauses) < len(times) / 10 else pauses[:0]
        if len(pauses):
            times, values = np.insert(times, pauses, times[pauses - 1]), np.insert(values, pauses, np.nan)
    times, values = decimate(times, values, most)
    mode = "lines" if len(times) > 30 else "lines+markers"
    return {"x": _milliseconds(times), "y": values.astype(np.float32), "mode": mode, "yhoverformat": ".5~g"}


def _milliseconds(times: np.ndarray) -> np.ndarray:
    return times.astype("datetime64[ms]").astype(float)


def series_figure(sensors: Sequence[Recording], units: Units, span: Span | None = None) -> go.Figure:
    """Sensors of one kind. A single sensor has its doubtful stretches shaded."""
    scale = scale_of(sensors[0].kind, units)
    figure = new_figure("", f"{KIND_NAMES[sensors[0].kind]} ({scale.unit})", showlegend=len(sensors) <= 12)
    most = min(_POINTS_PER_LINE, _POINTS // len(sensors))
    width = 1.3 if len(sensors) == 1 else 1  # hairlines draw several times as fast
    figure.add_traces(
        [
            {
                "name": literal(s.element),
                "line": {"width": width},
                **_line(s.times, scale(s.values), span, most),
            }
            for s in sensors
        ]
    )
    if len(sensors) == 1:
        doubts = [doubt for flag in sensors[0].flags for doubt in flag.spans]
        doubts = [doubt for doubt in doubts if span is None or (doubt[1] >= span[0] and doubt[0] <= span[1])]
        figure.layout.shapes = [_band(*doubt, "#cc3f95") for doubt in doubts[:_MOST_SHADES]]
    return _time_axis(figure, span)


def inflow_figure(events: Events, zone: str, units: Units, span: Span | None = None) -> go.Figure:
    """When did it start? A zone's net inflow above its minimum night flow, with the events marked."""
    scale = scale_of("flows", units)
    balance = next(balance for balance in events.balances if balance.zone == zone)
    figure = new_figure("", f"Net inflow ({scale.unit})", showlegend=True)
    figure.update_layout(
        yaxis_domain=(0.54, 1),
        yaxis2={"domain": (0, 0.48), "title": f"Night flow ({scale.unit})"},
        xaxis_anchor="y2",
    )
    inflow = _line(balance.times, scale(balance.net_inflow_m3s), span, _POINTS_PER_LINE)
    figure.add_scatter(name="Net inflow", line={"width": 1, "color": "#7fa9cc"}, **inflow)
    nights, night_flow = _milliseconds(balance.nights), scale(balance.night_flow_m3s)
    breaks = np.flatnonzero(np.diff(balance.nights) > np.timedelta64(36, "h")) + 1  # no line across a gap
    figure.add_scatter(
        x=np.insert(nights, breaks, nights[breaks]), y=np.insert(night_flow, breaks, np.nan), yaxis="y2",
        name="Minimum night flow", mode="lines+markers",
        line={"width": 1.4, "color": "#0b4a7a"}, marker_size=4, yhoverformat=".4~g",
    )  # fmt: skip
    known = np.isfinite(night_flow)
    in_view = night_flow[known & (balance.nights >= span[0]) & (balance.nights <= span[1])] if span else []
    if len(in_view) > 1 and (room := 0.15 * np.ptp(in_view)):  # the year's range would flatten a step
        figure.layout.yaxis2.range = (min(in_view) - room, max(in_view) + room)
    for kind, symbol in _EVENT_SYMBOLS.items():
        found = {at: e for at, e in enumerate(events.events) if (e.zone, e.kind) == (zone, kind)}
        if not found or not known.any():
            continue
        times = _milliseconds(np.array([event.time for event in found.values()]))
        after = np.minimum(np.searchsorted(nights[known], times), known.sum() - 1)
        colour = CATEGORY_COLOURS[2 if kind in ("repair", "slow fall") else 1]
        figure.add_scatter(
            x=times, y=night_flow[known][after], yaxis="y2", name=kind.capitalize(), mode="markers",
            marker={"symbol": symbol, "size": 14, "color": colour, "line": {"color": "white", "width": 1}},
            customdata=list(found), hoverinfo="text",
            hovertext=[f"{when_text(e)}: {kind}, {scale.text(e.change_m3s)}" for e in found.values()],
        )  # fmt: skip
        for event in (event for event in found.values() if not event.dated):
            figure.add_shape(
                _band(event.earliest, event.latest, colour) | {"y1": 0.48, "opacity": 0.08, "layer": "below"}
            )
    return _time_axis(figure, span)


def mark_periods(figure: go.Figure, periods: Mapping[str, Any]) -> go.Figure:
    """Shade the "reference" and the "window", where `periods` has them."""
    earlier = min(filter(None, periods.values()), default=None)
    for name, (title, colour) in _PERIODS.items():
        if period := periods.get(name):
            anchor = "right" if period == earlier else "left"  # the labels run away from each other
            figure.add_shape(_band(period[0], period[1], colour))
            figure.add_annotation(
                text=title, x=period[anchor == "right"], xanchor=anchor, y=1, yref="paper", yanchor="top",
                showarrow=False, font_color=colour, bgcolor="rgba(255,255,255,0.85)",
            )  # fmt: skip
    return figure


def _band(first: Any, last: Any, colour: str) -> dict[str, Any]:
    place = {"type": "rect", "x0": str(first), "x1": str(last), "y0": 0, "y1": 1, "yref": "paper"}
    return place | {"fillcolor": colour, "opacity": 0.18, "line": {"width": 1.5, "color": colour}}


def _time_axis(figure: go.Figure, span: Span | None) -> go.Figure:
    figure.update_xaxes(
        type="date", hoverformat="%a %Y-%m-%d %H:%M", range=span and [str(end) for end in span]
    )
    return figure.update_yaxes(fixedrange=True)
