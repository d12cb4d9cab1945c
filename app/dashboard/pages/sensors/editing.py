"""Changing the layout by hand: clicks on the map, files, and saved layouts."""

from __future__ import annotations

import base64
import secrets
from dataclasses import asdict, replace
from typing import Any

import dash_mantine_components as dmc
from dash import Dash, Input, Output, State, dcc, html, set_props

from app.dashboard import layouts
from app.dashboard.components.fields import text_field
from app.dashboard.components.network_map import part
from app.dashboard.components.widgets import attributes, hint, options
from app.dashboard.view import CONTEXT, Services, View, notify, pressed
from engine.errors import InputError
from engine.studies.layout import Layout, parse_layout

MAP = "sensors"
CHANGED = "layout-changed"  # a Store: any change shows the layout again
SAVED = "layout-saved"
_TOOLS = {"pressures": "Logger", "demands": "AMR", "barred": "Keep clear", "look": "Inspect"}
_MOST_BYTES = 5_000_000


def tools() -> html.Div:
    switch = dmc.SegmentedControl(
        id="layout-tool",
        data=options(_TOOLS),
        value="pressures",
        size="xs",
        **attributes(aria_label="Map tool"),
    )
    return html.Div([hint("What a click on a junction does"), switch], className="stage-tools")


def files(view: View) -> list[Any]:
    def button(text: str, name: str, **more: Any) -> dmc.Button:
        return dmc.Button(text, id=f"layout-{name}", variant="default", size="xs", **more)

    actions = [
        button("Download CSV", "download"),
        html.Label(dcc.Upload(html.Span("Load a file", className="button quiet"), id="layout-file")),
        button("Keep all", "keep"),
        button("Clear", "clear"),
    ]
    naming = [text_field(id="layout-name", label="Name", size="xs", flex=1), button("Save", "save")]
    opening = [
        dmc.Select(id=SAVED, label="Saved layouts", data=list(layouts.saved(view)), size="xs", flex=1),
        button("Open", "open"),
        button("Delete", "delete"),
    ]
    return [
        html.H2("This layout"),
        hint("Placing again replaces the new sensors, unless you keep them. Each placement is saved."),
        html.Div(actions, className="row fields"),
        html.Div(naming, className="row fields"),
        html.Div(opening, className="row fields"),
        dcc.Download("layout-csv"),
    ]


def _change(view: View, **choices: Any) -> None:
    view.remember(**choices)
    set_props(CHANGED, {"data": secrets.token_hex(4)})


def _toggle(view: View, tool: str, node: str) -> None:
    if not view.network.is_junction[view.network.nodes([node])[0]]:
        raise InputError(f"{node} is a tank or a reservoir, whose head is known. Click a junction.")
    kept, proposed, barred = layouts.kept(view), layouts.proposed(view), layouts.barred(view)

    def without(layout: Layout, kind: str) -> Layout:
        others: dict[str, Any] = {kind: tuple(name for name in getattr(layout, kind) if name != node)}
        return replace(layout, **others)

    if tool == "barred":
        barred = [name for name in barred if name != node] if node in barred else [*barred, node]
        proposed = without(without(proposed, "pressures"), "demands")
    elif node in getattr(kept, tool) + getattr(proposed, tool):
        kept, proposed = without(kept, tool), without(proposed, tool)
    else:
        kept = replace(kept, **{tool: (*getattr(kept, tool), node)})
        barred = [name for name in barred if name != node]
    _change(view, kept=asdict(kept), proposed=asdict(proposed), no_sensor=barred)


def register(app: Dash, services: Services) -> None:
    context_state = State(CONTEXT, "data")

    @app.callback(
        Input(part(MAP, "selected"), "data"),
        State("layout-tool", "value"),
        context_state,
        prevent_initial_call=True,
    )
    def click(selected: dict[str, Any] | None, tool: str, context: dict[str, Any]) -> None:
        if selected and selected["kind"] == "node" and tool != "look":
            _toggle(services.view(context), tool, selected["id"])
            set_props(part(MAP, "selected"), {"data": None})  # its card would cover the next junction

    @app.callback(
        *(Input(f"layout-{name}", "n_clicks") for name in ("keep", "clear", "save", "open", "delete")),
        State("layout-name", "value"),
        State(SAVED, "value"),
        context_state,
        prevent_initial_call=True,
    )
    def act(*given: Any) -> None:
        action, (name, chosen, context) = pressed().removeprefix("layout-"), given[-3:]
        view = services.view(context)
        stored = view.choices.get("layouts", {})
        if action == "keep":
            _change(view, kept=asdict(layouts.current(view)), proposed=None)
        elif action == "clear":
            _change(view, kept=asdict(Layout()), proposed=None, no_sensor=None)
        elif action == "save":
            name = " ".join((name or "").split())[:60]
            if name in ("", layouts.CURRENT, layouts.UPLOADED):
                raise InputError("Type a name of your own for the layout, then press Save.")
            _change(view, layouts=stored | {name: asdict(layouts.current(view))})
            notify(f"Saved as '{name}'. Compare can now use it.", problem=False)
        elif chosen not in (layouts.saved(view) if action == "open" else stored):
            raise InputError("Choose one of the layouts that you saved or placed.")
        elif action == "open":
            _change(view, kept=asdict(layouts.saved(view)[chosen]), proposed=None)
        else:
            _change(view, layouts={name: layout for name, layout in stored.items() if name != chosen})
            set_props(SAVED, {"value": None})

    @app.callback(
        Input("layout-file", "contents"),
        State("layout-file", "filename"),
        context_state,
        prevent_initial_call=True,
    )
    def load(contents: str | None, name: str, context: dict[str, Any]) -> None:
        if not contents:
            return
        set_props("layout-file", {"contents": None})  # so that the same file can be loaded again
        data, view = base64.b64decode(contents.partition(",")[2]), services.view(context)
        if len(data) > _MOST_BYTES:
            raise InputError(f"{name} is too large for a list of sensors. Choose the layout's CSV.")
        _change(view, kept=asdict(parse_layout(view.network, data, name)), proposed=None)

    @app.callback(
        Output("layout-csv", "data"),
        Input("layout-download", "n_clicks"),
        context_state,
        prevent_initial_call=True,
    )
    def download(_: int, context: dict[str, Any]) -> Any:
        pressed()
        view = services.view(context)
        return dcc.send_string(layouts.current(view).to_csv(view.network), "layout.csv")
