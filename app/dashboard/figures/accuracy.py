"""How well a method estimates the network's state. Each figure takes one result or several, by name."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import plotly.graph_objects as go

from app.dashboard.figures.style import BLUE, ORANGE, literal, new_figure
from app.presentation.display import scale_of
from engine.results import Estimate
from engine.units import Units

if TYPE_CHECKING:
    from engine.methods.accuracy import LeaveOneOut, Rmse


_DASHES = ("solid", "dash", "dot", "dashdot", "longdash", "longdashdot")


def _line(values: np.ndarray, name: str, position: int = 0, **line: Any) -> dict[str, Any]:
    """Each further line has its own dashes, so that one which runs along another does not hide it."""
    style = {"dash": _DASHES[position % len(_DASHES)], "width": 1.8} | line
    mode = "lines+markers" if len(values) < 30 else "lines"
    return {"y": values, "name": literal(name), "mode": mode, "line": style, "yhoverformat": ".3~g"}


def _by_iteration(figure: go.Figure) -> go.Figure:
    if max((len(trace.y) for trace in figure.data), default=0) < 10:
        figure.update_xaxes(dtick=1)
    every = np.concatenate([[], *(trace.y for trace in figure.data)])
    every = every[every > 0]
    if len(every) and every.max() > 30 * every.min():
        return figure.update_yaxes(type="log", dtick=1, tickformat="~g")
    return figure.update_yaxes(rangemode="tozero", tickformat="~g")


def convergence_figure(estimates: Mapping[str, Estimate], units: Units) -> go.Figure:
    """Each method's step, iteration by iteration."""
    scale = scale_of("errors", units)
    figure = new_figure("Iteration", f"RMS head step ({scale.unit})", showlegend=len(estimates) > 1)
    for at, (name, estimate) in enumerate(estimates.items()):
        figure.add_scatter(x0=1, **_line(scale(estimate.history), name, at))
    return _by_iteration(figure)


def course_figure(estimate: Estimate, units: Units) -> go.Figure:
    """One method's step, drift and residual at the sensors, iteration by iteration."""
    scale = scale_of("errors", units)
    figure = new_figure("Iteration", f"RMS ({scale.unit})", showlegend=True)
    lines = {"Step": estimate.history, "Residual": estimate.residuals, "Drift": estimate.drifts}
    for name, values in lines.items():
        if values is not None and np.isfinite(values).any():
            figure.add_scatter(x0=1, **_line(scale(values), name))
    return _by_iteration(figure)


def rmse_by_iteration_figure(errors: Rmse, units: Units) -> go.Figure:
    """The true errors of the heads and the flows from the start on, each on its own axis."""
    figure = new_figure("Iteration", showlegend=True)
    lines = (
        ("Head", errors.head_by_iteration, "errors", BLUE),
        ("Flow", errors.flow_by_iteration, "flows", ORANGE),
    )
    for name, values, quantity, colour in lines:
        if values is None:
            continue
        scale, second = scale_of(quantity, units), bool(figure.data)
        figure.add_scatter(yaxis="y2" if second else "y", **_line(scale(values), f"{name}s", color=colour))
        axis = {"title": {"text": f"{name} ({scale.unit})", "font_color": colour}, "rangemode": "tozero"}
        beside = {"overlaying": "y", "side": "right", "showgrid": False, "tickmode": "auto"} if second else {}
        figure.update_layout({"yaxis2" if second else "yaxis": axis | beside})
    return figure


def rmse_figure(errors: Mapping[str, Rmse], quantity: Literal["heads", "flows"], units: Units) -> go.Figure:
    """The error against the truth, instant by instant."""
    scale = scale_of("errors" if quantity == "heads" else "flows", units)
    title = f"{'Head' if quantity == 'heads' else 'Flow'} RMSE ({scale.unit})"
    figure = new_figure("", title, showlegend=len(errors) > 1)
    for at, (name, error) in enumerate(errors.items()):
        figure.add_scatter(x=error.times, **_line(scale(getattr(error, quantity)), name, at))
    return figure.update_yaxes(rangemode="tozero")


def leave_one_out_figure(errors: Mapping[str, LeaveOneOut], units: Units) -> go.Figure:
    """Each logger's error when it is hidden from the method, the worst first."""
    scale = scale_of("errors", units)
    figure = new_figure("Logger left out", f"Head RMSE ({scale.unit})", showlegend=len(errors) > 1)
    for name, error in errors.items():
        values = error.by_sensor
        order = [at for at in np.argsort(-values) if np.isfinite(values[at])]
        sensors = [literal(error.sensors[at]) for at in order]
        figure.add_bar(x=sensors, y=scale(values[order]), name=literal(name), yhoverformat=".3~g")
    return figure.update_xaxes(type="category", tickfont_size=10)


def shrunk(figure: go.Figure) -> go.Figure:
    """For a small place: less margin, smaller letters, and no dragging."""
    title = {"font_size": 11, "standoff": 5}
    legend = {"font_size": 10, "x": 1, "xanchor": "right"}
    top = 22 if figure.layout.showlegend else 6
    figure.update_layout(
        font_size=10, dragmode=False, legend=legend, margin={"t": top, "b": 2, "l": 2, "r": 8}
    )
    return figure.update_xaxes(title=title).update_yaxes(title=title)
