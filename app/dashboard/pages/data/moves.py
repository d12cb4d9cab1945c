"""In the Readings tab: record that a logger was moved, and take that back."""

from __future__ import annotations

import json
from typing import Any

import dash_mantine_components as dmc
from dash import ALL, Dash, Input, State, html

from app.dashboard.components.fields import text_field
from app.dashboard.components.widgets import attributes, folded, hint, options
from app.dashboard.view import CONTEXT, Services, View, pressed, refresh
from app.presentation.display import count
from app.workspace.moves import forget_move, record_moves, recorded_moves
from engine.errors import InputError
from engine.readings.inspection import Inspection


def section(view: View, inspection: Inspection) -> Any:
    rows = sorted((one for one in inspection.columns if one.kind == "pressures"), key=lambda one: one.since)
    places = {row.logger: row.element for row in rows if row.element}
    recorded = recorded_moves(view.investigation)
    if not (places or recorded):
        return None
    loggers = {name: name if name == node else f"{name}, at {node}" for name, node in places.items()}
    small: dict[str, Any] = {"size": "xs", "w": 170}
    form = [
        dmc.Select(id="move-logger", label="Logger", data=options(loggers), searchable=True, **small),
        text_field(id="move-node", label="Moved to node", **small),
        text_field(id="move-time", label="Moved at", placeholder="YYYY-MM-DD hh:mm", **small),
        dmc.Button("Record move", id="record-move", size="xs", variant="default"),
    ]
    lines = [
        html.Li(
            [
                f"{move.logger} went to {move.to} at {move.at} ",
                dmc.Button(
                    "Remove",
                    id={
                        "forget-move": json.dumps([move.logger, move.at]).encode().hex()
                    },  # an ID has no dots
                    size="compact-xs",
                    variant="subtle",
                    **attributes(aria_label=f"Remove the move of {move.logger} to {move.to}"),
                ),
            ]
        )
        for move in recorded
    ]
    moves = len({(row.logger, row.since) for row in rows if row.since})
    return folded(
        f"Moved loggers: {count(moves, 'move')}" if moves else "Was a logger moved?",
        html.Div(form, className="row fields"),
        hint("Readings from all of a logger's places count. An hour either side of the move is left out."),
        html.Ul(lines, className="hint") if lines else None,
        open=moves < len(recorded),  # then one of them is a problem
    )


def register(app: Dash, services: Services) -> None:
    @app.callback(
        Input("record-move", "n_clicks"),
        Input("move-time", "n_submit"),
        *(State(f"move-{field}", "value") for field in ("logger", "node", "time")),
        State(CONTEXT, "data"),
        prevent_initial_call=True,
    )
    def record(_: int, __: int, logger: str, node: str, time: str, context: dict[str, Any]) -> None:
        pressed()
        if not (logger and node and time):
            raise InputError("Choose the logger, and type the node that it went to and when.")
        view = services.view(context)
        record_moves(view.workspace, view.id, [(logger, node, time)])
        refresh()

    @app.callback(Input({"forget-move": ALL}, "n_clicks"), State(CONTEXT, "data"), prevent_initial_call=True)
    def forget(_: Any, context: dict[str, Any]) -> None:
        logger, at = json.loads(bytes.fromhex(pressed()["forget-move"]))
        view = services.view(context)
        forget_move(view.workspace, view.id, logger, at)
        refresh()
