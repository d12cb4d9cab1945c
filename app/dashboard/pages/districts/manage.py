"""Making a district of an investigation, adding exports to it, and changing or removing it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import dash_mantine_components as dmc
from dash import MATCH, Dash, Input, Output, State, dcc, html, set_props

from app.dashboard.components.fields import text_field
from app.dashboard.components.widgets import attributes, folded, hint, options
from app.dashboard.pages.districts.shared import changed, district_url
from app.dashboard.view import CONTEXT, Services, View, navigate, notify, pressed, refresh
from app.districts import District
from app.workspace.store import MAX_FILE_BYTES
from engine.errors import SeeplineError, listed
from engine.readings.parsing.sheets import MAX_BYTES

_UPLOADED = "district-uploaded"
_EXPORTS = {
    "pressures": "Pressures",
    "flows": "Flows",
    "levels": "Tank levels",
    "demands": "Demands",
    "readings": "Mixed readings",
}


def watch_button(view: View) -> Any:
    """For the Data view. An investigation that belongs to a district has a link to it in the header."""
    if view.home_district is not None or view.readings is None or not view.readings.pressures.ids:
        return None
    title = "Go through these readings day by day, and keep a register of leaks as you add more"
    return html.Button("Watch this district", id="watch-district", className="button quiet", title=title)


def action(name: str, label: str) -> html.Button:
    return html.Button(label, id={"district-action": name}, className="button quiet")


def _dialog(name: str, title: str, *content: Any) -> dmc.Modal:
    body = html.Div(list(content), className="stack")
    return dmc.Modal(body, id={"dialog": name}, title=title, closeButtonProps=attributes(aria_label="Close"))


def _exports(district: District) -> dmc.Modal:
    def zone(role: str, title: str) -> html.Div:
        named = attributes(aria_label=f"Add {title.lower()}")
        destination = attributes(
            data_role=role,
            data_many="",
            data_upload=f"/api/districts/{district.id}/files?role={role}",
            data_done=_UPLOADED,
            data_limit=str(min(MAX_BYTES, MAX_FILE_BYTES)),
        )
        button = html.Button("Add", className="button quiet choose-files", **named)
        return html.Div([html.H3(title), button], className="drop-zone", **destination)

    advice = (
        "Drop each on its row, with the same columns as before. Where days overlap, the newer file counts."
    )
    zones = html.Div([zone(*one) for one in _EXPORTS.items()])
    return _dialog(
        "exports", "Add exports", hint(advice), zones, html.Div(id="district-added", role="status")
    )


def _settings(view: View, district: District) -> dmc.Modal:
    name = text_field(
        id="district-name", label="Name", value=district.name, flex=1, **attributes(data_autofocus="true")
    )
    models = {one.id: one.name for one in view.workspace.investigations() if one.of("network")}
    replace = [
        hint("Correct them in an investigation. The district takes them from there, and is watched again."),
        html.Div(
            [
                dmc.Select(
                    id="district-from", label="Investigation", data=options(models), searchable=True, flex=1
                ),
                dmc.Button("Take them", id="update-district", variant="default"),
            ],
            className="row fields",
        ),
    ]
    remove = [
        hint("Its readings, leaks and your decisions are removed for good. Its investigations stay."),
        dmc.Button("Remove for good", id="remove-district", color="red.9", mt=8),
    ]
    return _dialog(
        "settings",
        "Change this district",
        html.Div(
            [name, dmc.Button("Rename", id="rename-district", variant="default")], className="row fields"
        ),
        folded("Replace its model and sensor mapping", *replace),
        folded("Remove it", *remove),
    )


def actions(view: View, district: District) -> html.Div:
    if not district.editable:
        return html.Div(action("run", "Run now"), className="row")
    openers = [
        html.Button(label, id={"open-dialog": name}, className="button quiet")
        for name, label in (("exports", "Add exports…"), ("settings", "Change…"))
    ]
    dialogs = [dcc.Store(_UPLOADED), _exports(district), _settings(view, district)]
    return html.Div([action("run", "Run now"), *openers, *dialogs], className="row")


def _refusal(change: Callable[[str, str], object], district: str, value: str) -> str:
    """From a callback: make a change, or give the reason against it, to stand under its field."""
    try:
        change(district, value)
    except SeeplineError as error:
        return str(error)
    refresh()
    return ""


def register(app: Dash, services: Services) -> None:
    context_state = State(CONTEXT, "data")
    app.clientside_callback(
        "(n) => { if (n) dash_clientside.set_props("
        "{dialog: dash_clientside.callback_context.triggered_id['open-dialog']}, {opened: true}); }",
        Input({"open-dialog": MATCH}, "n_clicks"),
        prevent_initial_call=True,
    )

    @app.callback(
        Input("watch-district", "n_clicks"),
        context_state,
        running=[(Output("watch-district", "disabled"), True, False)],
        prevent_initial_call=True,
    )
    def watch(_: int, context: dict[str, Any]) -> None:
        pressed()
        view = services.view(context)
        district = view.home_district or view.districts.add(view.id)
        view.remember(district=district.id)
        navigate(district_url(district.id))

    @app.callback(Input({"district-action": MATCH}, "n_clicks"), context_state, prevent_initial_call=True)
    def act(_: int, context: dict[str, Any]) -> None:
        view = services.view(context)
        districts = view.districts
        acts = {"run": districts.run_soon, "again": districts.start_over, "forget": districts.forget_refused}
        acts[pressed()["district-action"]](view.district)
        changed()

    @app.callback(Input(_UPLOADED, "data"), prevent_initial_call=True)
    def uploaded(batch: dict[str, Any]) -> None:
        pressed()
        if errors := [result["error"] for result in batch["results"] if "error" in result]:
            notify("\n".join(errors), stay=True)
        added = [result["sent"] for result in batch["results"] if "error" not in result]
        set_props("district-added", {"children": f"Added {listed(added)}." if added else ""})
        changed()

    @app.callback(
        Output("district-name", "error"),
        Input("rename-district", "n_clicks"),
        Input("district-name", "n_submit"),
        State("district-name", "value"),
        context_state,
        prevent_initial_call=True,
    )
    def rename(_: int, __: int, name: str, context: dict[str, Any]) -> str:
        pressed()
        view = services.view(context)
        return _refusal(view.districts.rename, view.district, name)

    @app.callback(
        Output("district-from", "error"),
        Input("update-district", "n_clicks"),
        State("district-from", "value"),
        context_state,
        running=[(Output("update-district", "loading"), True, False)],
        prevent_initial_call=True,
    )
    def update(_: int, investigation: str | None, context: dict[str, Any]) -> str:
        pressed()
        if not investigation:
            return "Choose the investigation first."
        view = services.view(context)
        return _refusal(view.districts.update_from, view.district, investigation)

    @app.callback(Input("remove-district", "n_clicks"), context_state, prevent_initial_call=True)
    def remove(_: int, context: dict[str, Any]) -> None:
        pressed()
        view = services.view(context)
        view.districts.remove(view.district)
        navigate("/districts")
