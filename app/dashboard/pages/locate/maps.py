"""The map, what it is coloured by, and the LCSM map beside it."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import dash_mantine_components as dmc
import numpy as np
from dash import Dash, Input, Output, State, dcc, html, no_update
from dash.exceptions import PreventUpdate

from app.dashboard import layouts
from app.dashboard.components.network_map import network_map, part
from app.dashboard.components.widgets import attributes, facts, options
from app.dashboard.pages.locate import crew, sensors
from app.dashboard.pages.locate.form import Form, fields
from app.dashboard.pages.locate.outcome import (
    FIELDWORK,
    HEAD_METHOD,
    LATER,
    SCORE,
    SHOWN,
    SUGGESTED,
    ShownRun,
    keep_on_show,
    on_show,
)
from app.dashboard.view import CONTEXT, Services, View
from app.presentation import result_layers as layers
from app.presentation.display import moment, scale_of
from app.presentation.evidence import change_labels
from app.presentation.map_layers import Layer, Marker, marks, paint, sensor_markers
from app.presentation.moves import move_markers
from app.workspace.fieldwork import present_suggestion
from engine.errors import InputError
from engine.methods.analysis import HEAD_SCORES

MAP = "locate"
_STATES = layers.STATE_LAYERS
_OFFERED = "locate-offered"  # a Store: the run whose layers are on offer
_MEAN = "mean"


def layout(view: View) -> html.Div:
    controls = [
        dmc.Select(
            id="locate-layer", size="xs", w=176, allowDeselect=False, maxDropdownHeight=320,
            **attributes(aria_label="Colour by"),
        ),
        dmc.Select(
            id="locate-instant", value=_MEAN, size="xs", w=176, allowDeselect=False, display="none",
            **attributes(aria_label="Instant"),
        ),
    ]  # fmt: skip
    main = network_map(MAP, view.network, markers=sensor_markers(view.readings, view.excluded), group=MAP)
    chooser = html.Div(controls, id="locate-layers", className="hidden")
    return html.Div([dcc.Store(_OFFERED), chooser, main, html.Div(id="locate-beside")], className="maps")


def _choices(outcome: ShownRun) -> dict[str, str]:
    choices = {"localization": layers.score_layer(outcome.answer).title or "Sensors"}
    if outcome.answer.method != HEAD_METHOD.name and HEAD_SCORES in outcome.run.parts:
        choices |= {HEAD_SCORES: HEAD_METHOD.score_name, "both": "Side by side"}
    return choices | (layers.state_layers(outcome.estimate) if outcome.estimate else {})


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


def _markers(form: Form, outcome: ShownRun | None) -> list[Marker]:
    """The sensors that the next run would use, and what the run on show found."""
    view = form.view
    left_out = view.excluded | set(outcome.silent if outcome else ())
    placed = sensor_markers(view.readings, left_out)
    with suppress(InputError):  # pressing Locate says what is wrong
        chosen = form.sensors()
        if chosen.simulated is None:
            placed = sensor_markers(view.readings, left_out | chosen.left_out)
        else:
            placed = layouts.markers(view.network, chosen.simulated)
            if (pipe := form.leak["pipe"]) != (outcome and outcome.true_pipe):
                placed.append(Marker("planned", pipe))
    found = layers.result_markers(view.network, outcome.scored, outcome.true_pipe) if outcome else []
    moves = move_markers(present_suggestion(view.workspace, outcome.run)) if outcome else []
    return [*placed, *moves, *found]


def _values(outcome: ShownRun, selected: dict[str, Any], row: int | None) -> dict[str, str]:
    """All that the run says about one element."""
    network, units, estimate = outcome.view.network, outcome.view.units, outcome.estimate
    on_link = selected["kind"] == "link"
    at = (network.link_index if on_link else network.node_index)[selected["id"]]
    rows = {}
    if estimate:
        for name in ("flows",) if on_link else ("heads", "pressures", "residuals"):
            if title := layers.state_layers(estimate).get(name):
                value = layers.state_values(network, estimate, name, row)[at]
                rows[title] = scale_of(layers.state_quantity(name), units).text(value)
    if (scored := outcome.part(HEAD_SCORES)) and scored.method != outcome.scored.method:
        score = (scored.pipe_scores if on_link else scored.node_scores)[at]
        rows[HEAD_METHOD.score_name] = f"{score:.2f}" if np.isfinite(score) else "–"
    labels = change_labels(
        outcome.answer.evidence, bool(outcome.answer.leak_detected), outcome.answer.standing
    )
    for seen in outcome.answer.evidence:
        if seen.sensor == selected["id"] and (seen.kind == "flows") == on_link:
            rows |= {
                label: scale_of(seen.kind, units).text(getattr(seen, name)) for name, label in labels.items()
            }
    for (kind, name), period in outcome.silent.items():
        if name == selected["id"] and (kind == "flows") == on_link:
            rows["No readings in"] = period
    return rows


def register(app: Dash, services: Services) -> None:
    context_state = State(CONTEXT, "data")

    @app.callback(
        Output("locate-layer", "data"),
        Output("locate-layer", "value"),
        Output("locate-instant", "data"),
        Output("locate-instant", "value"),
        Output("locate-layers", "className"),
        Output(_OFFERED, "data"),
        Input(SHOWN, "data"),
        Input(LATER, "data"),
        State(_OFFERED, "data"),
        context_state,
    )
    def offer(shown: str | None, _: Any, offered: str | None, context: dict[str, Any]) -> Any:
        outcome = ShownRun.of(services.view(context), shown)
        if outcome is None:
            return [], None, [], _MEAN, "hidden", None
        times = [moment(time) for time in outcome.estimate.times] if outcome.estimate else []
        instants = options({_MEAN: "Mean of the window"} | {time: time for time in times})
        first = on_show(outcome.view, shown, "layer") or "localization"
        picked = (first, _MEAN) if shown != offered else (no_update, no_update)
        choices = options(_choices(outcome))
        if outcome.run.active and not outcome.estimate:
            choices.append({"value": "later", "label": "Heads and flows are coming…", "disabled": True})
        return choices, picked[0], instants, picked[1], "row layers", shown

    @app.callback(
        Output(part(MAP, "layer"), "data"),
        Output(SCORE, "data"),
        Output("locate-instant", "display"),
        Input("locate-layer", "value"),
        Input("locate-instant", "value"),
        Input(SHOWN, "data"),
        Input(FIELDWORK, "data"),
        State(SCORE, "data"),
        context_state,
    )
    def colour(name: str | None, instant: str, shown: str | None, _: Any, was: str, context: Any) -> Any:
        view, score = services.view(context), HEAD_SCORES if name == HEAD_SCORES else "localization"
        keep_on_show(view, shown, "layer", name)
        return (
            paint(view.network, _layer(ShownRun.of(view, shown, score), name, instant)),
            no_update if score == was else score,
            "block" if name in _STATES else "none",
        )

    @app.callback(
        Output(part(MAP, "markers"), "data"),
        inputs={
            "shown": Input(SHOWN, "data"),
            "score": Input(SCORE, "data"),
            "_": [Input(name, "data") for name in (sensors.EXCLUDED, FIELDWORK, SUGGESTED)],
            "given": fields(Input),
            "context": context_state,
        },
    )
    def mark(shown: str | None, score: str, _: Any, given: dict[str, Any], context: dict[str, Any]) -> Any:
        view = services.view(context)
        return marks(view.network, _markers(Form(view, **given), ShownRun.of(view, shown, score)))

    @app.callback(
        Output("locate-beside", "children"),
        inputs={
            "name": Input("locate-layer", "value"),
            "shown": Input(SHOWN, "data"),
            "_": Input(FIELDWORK, "data"),
            "given": fields(State),
            "context": context_state,
        },
    )
    def beside(name: str | None, shown: str | None, _: Any, given: dict[str, Any], context: Any) -> Any:
        view = services.view(context)
        if name != "both" or not (outcome := ShownRun.of(view, shown, HEAD_SCORES)):
            return None
        layer, markers = layers.score_layer(outcome.scored), _markers(Form(view, **given), outcome)
        return network_map(HEAD_SCORES, view.network, layer, markers, group=MAP, caption=outcome.method_name)

    @app.callback(
        Output(part(MAP, "details"), "children"),
        inputs={
            "selected": Input(part(MAP, "selected"), "data"),
            "instant": Input("locate-instant", "value"),
            "_": [Input(name, "data") for name in (sensors.EXCLUDED, LATER, FIELDWORK)],
            "shown": State(SHOWN, "data"),
            "context": context_state,
        },
        prevent_initial_call=True,
    )
    def describe(selected: Any, instant: str, _: Any, shown: str | None, context: Any) -> Any:
        if not selected:
            raise PreventUpdate
        view = services.view(context)
        outcome = ShownRun.of(view, shown)
        values = facts(_values(outcome, selected, _row(outcome, instant))) if outcome else None
        return [*crew.card(outcome, selected), values, *sensors.card_buttons(view, selected)]
