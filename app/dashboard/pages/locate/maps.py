"""The map, what it is coloured by, and the LCSM map beside it."""

from __future__ import annotations

from typing import Any

import dash_mantine_components as dmc
import numpy as np
from dash import Dash, Input, Output, State, ctx, dcc, html, no_update
from dash.exceptions import PreventUpdate

from app.dashboard.components.network_map import network_map, part
from app.dashboard.components.widgets import attributes, facts, options
from app.dashboard.pages.locate import sensors
from app.dashboard.pages.locate.outcome import LATER, SHOWN, ShownRun, estimator_name, keep_on_show, on_show
from app.dashboard.view import CONTEXT, Services, View
from app.presentation import result_layers as layers
from app.presentation.display import moment, scale_of
from app.presentation.map_layers import Layer, marks, paint, sensor_markers
from app.workspace.scoring import found_pipe

MAP = "locate"
SCORE = "locate-score"  # a Store: the run's part whose scores the map and the table show
_STATES = {
    "heads": "Heads",
    "pressures": "Pressures",
    "residuals": "Residuals",
    "flows": "Flows",
    "head_std": "Uncertainty",
}
_MEAN = "mean"


def layout(view: View) -> list[Any]:
    controls = [
        dmc.SegmentedControl(id="locate-layer", data=[], size="xs", **attributes(aria_label="Colour by")),
        dmc.Select(
            id="locate-instant", value=_MEAN, size="xs", w=170, allowDeselect=False, display="none",
            **attributes(aria_label="Instant"),
        ),
    ]  # fmt: skip
    main = network_map(MAP, view.network, markers=sensor_markers(view.readings, view.excluded), group=MAP)
    return [
        dcc.Store(SCORE, data="localization"),
        html.Div(controls, id="locate-layers", className="hidden"),
        html.Div([main, html.Div(id="locate-beside")], className="fill maps"),
    ]


def _choices(outcome: ShownRun) -> dict[str, str]:
    choices = {"localization": "LCSM"}
    if outcome.answer.method != "lcsm":
        both = {"lcsm": "LCSM", "both": "Side by side"} if "lcsm" in outcome.run.parts else {}
        choices = {"localization": "Leak probability" if outcome.answer.leak_detected else "Sensors", **both}
    if outcome.estimate:
        choices |= {name: _STATES[name] for name in layers.state_layers(outcome.estimate)}
    return choices


def _row(outcome: ShownRun, instant: str | None) -> int | None:
    times = [moment(time) for time in outcome.estimate.times] if outcome.estimate else []
    return times.index(instant) if instant in times else None


def _layer(outcome: ShownRun | None, name: str | None, instant: str | None) -> Layer | None:
    if outcome is None:
        return None
    if name in _STATES and outcome.estimate and name in layers.state_layers(outcome.estimate):
        view = outcome.view
        return layers.state_layer(view.network, outcome.estimate, name, view.units, _row(outcome, instant))
    return layers.score_layer(outcome.scored)


def _markers(view: View, outcome: ShownRun | None) -> list[Any]:
    leak = found_pipe(view.workspace, outcome.run, outcome.score) if outcome else ""
    found = layers.result_markers(view.network, outcome.scored, leak) if outcome else []
    return [*sensor_markers(view.readings, view.excluded), *found]


def _values(outcome: ShownRun, selected: dict[str, Any], row: int | None) -> dict[str, str]:
    """All that the run says about one element."""
    network, units, estimate = outcome.view.network, outcome.view.units, outcome.estimate
    on_link = selected["kind"] == "link"
    at = (network.link_index if on_link else network.node_index)[selected["id"]]
    rows = {}
    if estimate:
        titles = (
            {"flows": "Flow"}
            if on_link
            else {"heads": "Head", "pressures": "Pressure", "residuals": "Residual"}
        )
        for name in titles.keys() & layers.state_layers(estimate).keys():
            value = layers.state_values(network, estimate, name, row)[at]
            rows[titles[name]] = scale_of(layers.state_quantity(name), units).text(value)
        rows = dict(sorted(rows.items()))
    if lcsm := outcome.part("lcsm"):
        score = (lcsm.pipe_scores if on_link else lcsm.node_scores)[at]
        rows["LCSM score"] = f"{score:.2f}" if np.isfinite(score) else "–"
    for seen in outcome.answer.evidence:
        if seen.sensor == selected["id"] and (seen.kind == "flows") == on_link:
            scale = scale_of(seen.kind, units)
            rows |= {"Changed by": scale.text(seen.measured), "Predicted": scale.text(seen.predicted)}
    return rows


def register(app: Dash, services: Services) -> None:
    context_state = State(CONTEXT, "data")

    @app.callback(
        Output("locate-layer", "data"),
        Output("locate-layer", "value"),
        Output("locate-instant", "data"),
        Output("locate-instant", "value"),
        Output("locate-layers", "className"),
        Input(SHOWN, "data"),
        Input(LATER, "data"),
        State("locate-layer", "value"),
        context_state,
    )
    def offer(shown: str | None, _: Any, layer: str | None, context: dict[str, Any]) -> Any:
        outcome = ShownRun.of(services.view(context), shown)
        if outcome is None:
            return [], None, [], _MEAN, "hidden"
        times = [moment(time) for time in outcome.estimate.times] if outcome.estimate else []
        instants = options({_MEAN: "Mean of the window"} | {time: time for time in times})
        fresh = SHOWN in ctx.triggered_prop_ids.values() or layer is None
        first = on_show(outcome.view, shown, "layer") or "localization"
        picked = (first, _MEAN) if fresh else (no_update, no_update)
        choices = options(_choices(outcome))
        if outcome.run.active and not outcome.estimate:
            choices.append({"value": "later", "label": "LCSM, heads and flows are coming…", "disabled": True})
        return choices, picked[0], instants, picked[1], "row layers"

    @app.callback(
        Output(part(MAP, "layer"), "data"),
        Output(part(MAP, "markers"), "data"),
        Output(SCORE, "data"),
        Output("locate-instant", "display"),
        Input("locate-layer", "value"),
        Input("locate-instant", "value"),
        Input(sensors.EXCLUDED, "data"),
        Input(SHOWN, "data"),
        State(SCORE, "data"),
        context_state,
    )
    def colour(name: str | None, instant: str, _: Any, shown: str | None, was: str, context: Any) -> Any:
        view, score = services.view(context), "lcsm" if name == "lcsm" else "localization"
        outcome = ShownRun.of(view, shown, score)
        keep_on_show(view, shown, "layer", name)
        return (
            paint(view.network, _layer(outcome, name, instant)),
            marks(view.network, _markers(view, outcome)),
            no_update if score == was else score,
            "block" if name in _STATES else "none",
        )

    @app.callback(
        Output("locate-beside", "children"),
        Input("locate-layer", "value"),
        State(SHOWN, "data"),
        context_state,
    )
    def beside(name: str | None, shown: str | None, context: dict[str, Any]) -> Any:
        view = services.view(context)
        if name != "both" or not (outcome := ShownRun.of(view, shown, "lcsm")):
            return None
        layer, caption = layers.score_layer(outcome.scored), f"{estimator_name(outcome.run)} + LCSM"
        return network_map("lcsm", view.network, layer, _markers(view, outcome), group=MAP, caption=caption)

    @app.callback(
        Output(part(MAP, "details"), "children"),
        Input(part(MAP, "selected"), "data"),
        Input("locate-instant", "value"),
        Input(sensors.EXCLUDED, "data"),
        Input(LATER, "data"),
        State(SHOWN, "data"),
        context_state,
        prevent_initial_call=True,
    )
    def describe(selected: Any, instant: str, _: Any, __: Any, shown: str | None, context: Any) -> Any:
        if not selected:
            raise PreventUpdate
        view = services.view(context)
        outcome = ShownRun.of(view, shown)
        values = facts(_values(outcome, selected, _row(outcome, instant))) if outcome else None
        return [values, *sensors.card_buttons(view, selected)]
