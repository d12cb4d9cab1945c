"""The plots beside the map: how far to trust the estimated heads, and whether the estimator settled."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, Literal

import dash_mantine_components as dmc
import numpy as np
import plotly.graph_objects as go
from dash import ALL, Dash, Input, Output, State, html

from app.dashboard.components.widgets import attributes, hint, plot
from app.dashboard.figures.accuracy import (
    course_figure,
    leave_one_out_figure,
    rmse_by_iteration_figure,
    rmse_figure,
    shrunk,
)
from app.dashboard.pages.locate.outcome import LATER, SHOWN, ShownRun, estimator_name
from app.dashboard.view import CONTEXT, Services, pressed
from app.presentation.display import count, scale_of

_QUANTITIES: tuple[Literal["heads", "flows"], ...] = ("heads", "flows")


@dataclass(frozen=True)
class Topic:
    """The first figure stands beside the map. The note and the others show when it is enlarged."""

    title: str
    note: str
    figures: list[go.Figure] = field(default_factory=list)


def layout() -> list[Any]:
    closing: Any = attributes(aria_label="Close the plot")
    return [
        html.Div(id="locate-plots", className="plots"),
        dmc.Modal(id="locate-enlarged", size="min(1100px, 92vw)", centered=True, closeButtonProps=closing),
    ]


def _missing(outcome: ShownRun) -> str:
    if outcome.run.active:
        return "Still being worked out."
    return outcome.run.error or "The run stopped before this."


def _leave_one_out(outcome: ShownRun) -> Topic:
    title, errors, units = "Leave-one-out RMSE", outcome.part("leave_one_out"), outcome.view.units
    if errors is None:
        return Topic(title, _missing(outcome))
    if not np.isfinite(errors.errors).any():
        return Topic(title, "This needs at least two loggers in one zone.")
    name = estimator_name(outcome.run)
    return Topic(
        f"{title}: {scale_of('errors', units).text(errors.rmse)}",
        f"Each logger in turn is hidden from {name}, which estimates its head from the rest. The bar is the "
        "difference from what the logger read. This is the error to expect away from the loggers.",
        [leave_one_out_figure({name: errors}, units)],
    )


def _convergence(outcome: ShownRun) -> Topic:
    estimate, name = outcome.estimate, estimator_name(outcome.run)
    if estimate is None:
        return Topic("Convergence", _missing(outcome))
    if not len(estimate.history):
        return Topic("Convergence", f"{name} solves directly, without iterations.")
    ending = "converged in" if estimate.converged else "not converged in"
    notes = [f"The step is how far {name} moved the heads in each iteration."]
    if estimate.drifts is not None:
        notes.append(
            "Single steps keep jittering, so the filter stops when their average, the drift, dies away."
        )
    if estimate.residuals is not None:
        notes.append("The residual is how far the predicted heads lie from the sensors' readings.")
    title = f"{ending.capitalize()} {count(estimate.iterations, 'iteration')}"
    return Topic(title, " ".join(notes), [course_figure(estimate, outcome.view.units)])


def _truth(outcome: ShownRun) -> Topic | None:
    truth, units, name = outcome.part("truth"), outcome.view.units, estimator_name(outcome.run)
    if truth is None:
        return None
    overall = {"heads": truth.head, "flows": truth.flow}
    known = [quantity for quantity in _QUANTITIES if math.isfinite(overall[quantity])]
    if not known:
        return None
    figures = [rmse_figure({name: truth}, quantity, units) for quantity in known]
    note = f"The error of {name} against the true {' and '.join(known)}, over the whole window."
    if truth.head_by_iteration is not None or truth.flow_by_iteration is not None:
        figures.insert(0, rmse_by_iteration_figure(truth, units))
        note += " The plot by iteration follows up to six of its instants."
    sizes = (scale_of("errors" if one == "heads" else one, units).text(overall[one]) for one in known)
    return Topic(f"True RMSE: {', '.join(sizes)}", note, figures)


_TOPICS = {"rmse": _leave_one_out, "convergence": _convergence, "truth": _truth}


def _cell(name: str, topic: Topic) -> html.Section:
    heading = html.H2(topic.title, title=topic.note)
    if not topic.figures:
        return html.Section([heading, hint(topic.note)])
    enlarge = html.Button(
        "Enlarge", id={"enlarge": name}, className="link", **attributes(aria_label=f"Enlarge {topic.title}")
    )
    drawn = plot(f"{name}-plot", shrunk(topic.figures[0]), displayModeBar=False)
    return html.Section([html.Div([heading, enlarge], className="row"), html.Div(drawn, className="fill")])


def register(app: Dash, services: Services) -> None:
    context_state = State(CONTEXT, "data")

    @app.callback(
        Output("locate-plots", "children"), Input(SHOWN, "data"), Input(LATER, "data"), context_state
    )
    def show(shown: str | None, _: Any, context: dict[str, Any]) -> Any:
        if (outcome := ShownRun.of(services.view(context), shown)) is None:
            return None
        return [_cell(name, topic) for name, make in _TOPICS.items() if (topic := make(outcome))]

    @app.callback(
        Output("locate-enlarged", "opened"),
        Output("locate-enlarged", "title"),
        Output("locate-enlarged", "children"),
        Input({"enlarge": ALL}, "n_clicks"),
        State(SHOWN, "data"),
        context_state,
        prevent_initial_call=True,
    )
    def enlarge(_: Any, shown: str, context: dict[str, Any]) -> Any:
        name, outcome = pressed()["enlarge"], ShownRun.of(services.view(context), shown)
        topic = _TOPICS[name](outcome) if outcome else None
        assert topic is not None
        height = "56vh" if len(topic.figures) == 1 else "32vh"
        plots = [plot(f"enlarged-{at}", figure, height=height) for at, figure in enumerate(topic.figures)]
        return True, topic.title, [hint(topic.note), html.Div(plots, className="enlarged")]
