"""The map on which a scenario's leaks are picked."""

from __future__ import annotations

from typing import Any

from dash import Dash, Input, Output, State, html, set_props

from app.dashboard import layouts
from app.dashboard.components.network_map import network_map, part
from app.dashboard.components.widgets import hint
from app.dashboard.pages.compare.setup import field, leak_key
from app.dashboard.view import CONTEXT, Services, View
from app.presentation.map_layers import Marker, marks
from app.presentation.result_layers import zone_layer
from engine.studies.layout import Layout
from engine.studies.scenario import ScenarioLeak
from engine.studies.truth import leak_pressure

MAP = "scenario"


def layout(view: View) -> list[Any]:
    advice = hint("To simulate a leak, click a pipe or a junction, or find its ID. Click it again to undo.")
    return [
        html.Div(advice, className="stage-head"),
        html.Div(network_map(MAP, view.network, zone_layer(view.network)), className="fill"),
    ]


def register(app: Dash, services: Services) -> None:
    @app.callback(
        Input(part(MAP, "selected"), "data"),
        State(field("leaks"), "value"),
        State(field("mode"), "value"),
        State(CONTEXT, "data"),
        prevent_initial_call=True,
    )
    def click(selected: dict[str, Any] | None, leaks: list[str], mode: str, context: dict[str, Any]) -> None:
        if not selected:
            return
        leak = ScenarioLeak(selected["id"], 1.0, "node" if selected["kind"] == "node" else "pipe")
        leak_pressure(services.view(context).network, leak)  # refuses a place that cannot leak
        key = leak_key(leak.on, leak.element)
        leaks = [other for other in leaks if other != key] if key in leaks else [*leaks, key]
        set_props(field("leaks"), {"data": leaks, "value": leaks})
        set_props(part(MAP, "selected"), {"data": None})
        if mode == "uploaded":
            set_props(field("mode"), {"value": "simulated"})

    @app.callback(
        Output(part(MAP, "markers"), "data"),
        Input(field("leaks"), "value"),
        Input(field("layouts"), "value"),
        Input(field("mode"), "value"),
        State(CONTEXT, "data"),
    )
    def show(leaks: list[str], chosen: list[str], mode: str, context: dict[str, Any]) -> Any:
        view = services.view(context)
        form = view.choices.get("comparing", {})
        if leaks != form.get("leaks", []):  # they must outlast a visit to Sensors
            view.remember(comparing=form | {"leaks": leaks, "mode": mode})
        if mode == "uploaded":
            leaks, chosen = [], [layouts.UPLOADED]
        sensors = layouts.usable(view).get(chosen[-1] if chosen else "", Layout())
        placed = [Marker("leak", key[5:], key[5:], on_link=key.startswith("pipe")) for key in leaks]
        return marks(view.network, [*layouts.markers(view.network, sensors), *placed])
