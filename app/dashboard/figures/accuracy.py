"""How well a method estimates the network's state. Each figure takes one result or several, by name."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Literal

import numpy as np
import plotly.graph_objects as go

from app.dashboard.figures.style import literal, new_figure
from app.presentation.display import scale_of
from engine.results import Estimate
from engine.units import Units

if TYPE_CHECKING:
    from engine.methods.accuracy import LeaveOneOut, Rmse


def convergence_figure(estimates: Mapping[str, Estimate], units: Units) -> go.Figure:
    scale = scale_of("heads", units)
    figure = new_figure("Iteration", f"RMS head step ({scale.unit})", showlegend=len(estimates) > 1)
    for name, estimate in estimates.items():
        steps = scale(estimate.history)
        mode = "lines+markers" if len(steps) < 30 else "lines"
        figure.add_scatter(x=np.arange(1, len(steps) + 1), y=steps, name=literal(name), mode=mode)
    if max((len(estimate.history) for estimate in estimates.values()), default=0) < 10:
        figure.update_xaxes(dtick=1)
    every = np.concatenate([[], *(estimate.history for estimate in estimates.values())])
    every = every[every > 0]
    if len(every) and every.max() > 100 * every.min():
        return figure.update_yaxes(type="log", dtick=1, tickformat="~g")
    return figure.update_yaxes(rangemode="tozero", tickformat="~g")


def rmse_figure(errors: Mapping[str, Rmse], quantity: Literal["heads", "flows"], units: Units) -> go.Figure:
    """The error against the truth, instant by instant."""
    scale = scale_of("errors" if quantity == "heads" else "flows", units)
    title = f"{'Head' if quantity == 'heads' else 'Flow'} RMSE ({scale.unit})"
    figure = new_figure("", title, showlegend=len(errors) > 1)
    for name, error in errors.items():
        mode = "lines+markers" if len(error.times) < 30 else "lines"
        figure.add_scatter(x=error.times, y=scale(getattr(error, quantity)), name=literal(name), mode=mode)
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
