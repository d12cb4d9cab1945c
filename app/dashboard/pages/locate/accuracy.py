"""The Accuracy tab: how far to trust the estimated heads and flows, and how close the answer came."""

from __future__ import annotations

import math
from typing import Any, Literal

import numpy as np
from dash import html

from app.dashboard.components.widgets import facts, hint, plot
from app.dashboard.figures.accuracy import convergence_figure, leave_one_out_figure, rmse_figure
from app.dashboard.pages.locate.outcome import ShownRun, estimator_name
from app.presentation.display import count, scale_of
from app.presentation.findings import kpi_lines
from app.workspace.scoring import found_pipe, score


def layout(outcome: ShownRun) -> html.Div:
    sections = [_leave_one_out(outcome), _convergence(outcome), *_truth(outcome), _indicators(outcome)]
    return html.Div(sections, className="scroll padded stack accuracy", tabIndex=0)


def _section(title: str, note: str, name: str = "", figure: Any = None) -> html.Section:
    if figure is None:
        return html.Section([html.H3(title), hint(note)])
    figure.update_layout(margin_t=8)
    return html.Section([html.H3(title), hint(note), plot(name, figure, height="clamp(190px, 24vh, 280px)")])


def _missing(outcome: ShownRun) -> str:
    return (
        "Still being worked out."
        if outcome.run.active
        else outcome.run.error or "The run stopped before this."
    )


def _leave_one_out(outcome: ShownRun) -> html.Section:
    title, errors, units = "Leave-one-sensor-out RMSE", outcome.part("leave_one_out"), outcome.view.units
    if errors is None:
        return _section(title, _missing(outcome))
    if not np.isfinite(errors.errors).any():
        return _section(title, "This needs at least two loggers in one zone.")
    name = estimator_name(outcome.run)
    note = f"Each logger in turn is hidden from {name}, and its head estimated from the rest."
    figure = leave_one_out_figure({name: errors}, units)
    return _section(f"{title}: {scale_of('errors', units).text(errors.rmse)}", note, "rmse-plot", figure)


def _convergence(outcome: ShownRun) -> html.Section:
    estimate, name = outcome.estimate, estimator_name(outcome.run)
    if estimate is None:
        return _section("Convergence", _missing(outcome))
    if not len(estimate.history):
        return _section("Convergence", f"{name} solves directly, without iterations.")
    ending = "settled in" if estimate.converged else "had not settled at its limit of"
    figure = convergence_figure({name: estimate}, outcome.view.units)
    return _section(
        "Convergence",
        f"{name} {ending} {count(estimate.iterations, 'iteration')}.",
        "convergence-plot",
        figure,
    )


def _truth(outcome: ShownRun) -> list[html.Section]:
    truth, units = outcome.part("truth"), outcome.view.units
    if truth is None:
        return []
    wanted: dict[Literal["heads", "flows"], tuple[str, float, str]] = {
        "heads": ("head", truth.head, "errors"),
        "flows": ("flow", truth.flow, "flows"),
    }
    return [
        _section(
            f"True {noun} RMSE: {scale_of(quantity, units).text(overall)}",
            f"Against the true {kind} among this investigation's files.",
            f"true-{kind}-plot",
            rmse_figure({estimator_name(outcome.run): truth}, kind, units),
        )
        for kind, (noun, overall, quantity) in wanted.items()
        if math.isfinite(overall)
    ]


def _indicators(outcome: ShownRun) -> html.Section | None:
    view = outcome.view
    if (kpis := score(view.workspace, outcome.run, outcome.score)) is None:
        return None
    rows = dict(kpi_lines(kpis, view.units))
    pipe = found_pipe(view.workspace, outcome.run, outcome.score)
    return html.Section([html.H3(f"The true leak, on pipe {pipe}"), facts(rows)])
