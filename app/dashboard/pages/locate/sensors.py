"""Which sensors to use: in a list, and from a sensor's card on the map."""

from __future__ import annotations

from typing import Any

import dash_mantine_components as dmc
from dash import ALL, Dash, Input, Output, State, dcc, html, set_props

from app.dashboard.components.widgets import attributes, grid, hint
from app.dashboard.view import CONTEXT, Services, View, pressed
from app.presentation.display import KIND_NAMES
from engine.readings.model import KINDS

EXCLUDED = "locate-excluded"  # a Store that changes with the choice of sensors


def _sensors(view: View) -> list[tuple[str, str]]:
    return (
        [(kind, name) for kind in KINDS for name in getattr(view.readings, kind).ids] if view.readings else []
    )


def _button_id(kind: Any, position: Any, use: Any) -> dict[str, Any]:
    """Position −1 stands for all the sensors of a kind."""
    return {"sensors": kind, "position": position, "use": use}


def layout(view: View) -> html.Details:
    columns: list[dict[str, Any]] = [
        {"field": "use", "headerName": "Use", "editable": True, "cellDataType": "boolean", "maxWidth": 64},
        {"field": "id", "headerName": "Sensor"},
        {"field": "title", "headerName": "Kind"},
    ]
    table = grid("sensor-list", columns, [], rowHeight=26, headerHeight=28)
    table.getRowId = "params.data.kind + ':' + params.data.id"
    kinds = [
        html.Div([html.Span(f"{KIND_NAMES[kind]}s"), *(_all_or_none(kind, use) for use in (True, False))])
        for kind in dict.fromkeys(kind for kind, _ in _sensors(view))
    ]
    content = [
        hint("Untick a sensor here, or click it on the map."),
        html.Div(kinds, className="sensor-kinds"),
        html.Div(table, style={"height": 240}),
    ]
    return html.Details(
        [
            html.Summary("Sensors", id="sensor-count"),
            dcc.Store(EXCLUDED),
            html.Div(content, className="stack"),
        ],
        className="folded",
    )


def _all_or_none(kind: str, use: bool) -> dmc.Button:
    text = "All" if use else "None"
    label = attributes(aria_label=f"Use {'all' if use else 'no'} {KIND_NAMES[kind].lower()}s")
    return dmc.Button(text, id=_button_id(kind, -1, use), size="compact-xs", variant="subtle", **label)


def card_buttons(view: View, selected: dict[str, Any]) -> list[dmc.Button]:
    """For the map's card: a button for each sensor on the selected element."""
    buttons = []
    for position, (kind, name) in enumerate(_sensors(view)):
        if name == selected["id"] and (kind == "flows") == (selected["kind"] == "link"):
            out = (kind, name) in view.excluded
            text = f"{'Use' if out else 'Leave out'} this {KIND_NAMES[kind].lower()} sensor"
            buttons.append(
                dmc.Button(text, id=_button_id(kind, position, out), size="compact-xs", variant="light", mt=6)
            )
    return buttons


def register(app: Dash, services: Services) -> None:
    context_state = State(CONTEXT, "data")

    @app.callback(
        Output("sensor-list", "rowData"),
        Output("sensor-count", "children"),
        Input(EXCLUDED, "data"),
        context_state,
    )
    def show(_: Any, context: dict[str, Any]) -> Any:
        view = services.view(context)
        excluded = view.excluded
        rows = [
            {"use": (kind, name) not in excluded, "id": name, "kind": kind, "title": KIND_NAMES[kind]}
            for kind, name in _sensors(view)
        ]
        return rows, f"Sensors: {sum(bool(row['use']) for row in rows)} of {len(rows)} in use"

    @app.callback(Input("sensor-list", "cellValueChanged"), context_state, prevent_initial_call=True)
    def tick(changes: list[dict[str, Any]] | None, context: dict[str, Any]) -> None:
        view = services.view(context)
        for row in (change["data"] for change in changes or ()):
            view.use_sensors([(row["kind"], row["id"])], row["use"])
        set_props(EXCLUDED, {"data": sorted(view.excluded)})

    @app.callback(Input(_button_id(ALL, ALL, ALL), "n_clicks"), context_state, prevent_initial_call=True)
    def press(_: Any, context: dict[str, Any]) -> None:
        button, view = pressed(), services.view(context)
        chosen = [
            sensor
            for position, sensor in enumerate(_sensors(view))
            if sensor[0] == button["sensors"] and button["position"] in (-1, position)
        ]
        view.use_sensors(chosen, button["use"])
        set_props(EXCLUDED, {"data": sorted(view.excluded)})
