"""The Investigations view: what did I do last week, and what do I hand to the crew?"""

from __future__ import annotations

from typing import Any

import dash_mantine_components as dmc
from dash import Dash, Input, Output, State, dcc, html, no_update, set_props

from app.dashboard.components.background_chooser import check_crs
from app.dashboard.components.fields import text_field
from app.dashboard.components.widgets import attributes, empty_state, hint
from app.dashboard.pages.investigations import found, repairs, runs
from app.dashboard.view import CONTEXT, Services, View, navigate, notify, pressed
from app.presentation.display import count, local_time
from app.workspace import Investigation
from app.workspace.archive import MAX_ARCHIVE_BYTES, SUFFIX
from app.workspace.found import span
from engine.errors import SeeplineError

_SLUG = "investigations"


def layout(view: View) -> html.Div:
    saved = view.workspace.investigations()
    if view.id:
        stage = _details(view)
    elif saved:
        stage = empty_state("Choose an investigation", "Its notes, runs and reports show here.")
    else:
        stage = empty_state(
            "No investigations yet",
            f"Your files, notes and runs will be kept here. Start one, or import a {SUFFIX} file.",
        )
    panel = html.Div(
        [
            html.H1("Investigations"),
            html.Div(
                [
                    dmc.Button("New investigation", id="new-investigation", size="xs"),
                    dmc.Button("Import…", className="choose-files", size="xs", variant="default"),
                ],
                className="row padded",
                **attributes(data_upload="/api/import", data_done="imported", data_limit=MAX_ARCHIVE_BYTES),
            ),
            html.Nav(
                _entries(view, saved), id="saved-list", className="scroll", **attributes(aria_label="Saved")
            ),
            html.Div(hint(f"Kept in {view.workspace.root}"), className="panel-foot"),
            dcc.Store("imported"),
        ],
        className="panel",
    )
    return html.Div(
        [panel, html.Div([repairs.recovery_notice(view), stage], className="stage")],
        className="split investigations",
    )


def _entries(view: View, saved: list[Investigation]) -> list[dcc.Link]:
    def entry(one: Investigation) -> dcc.Link:
        about = [*(file.name for file in one.of("network")), count(len(view.workspace.runs(one.id)), "run")]
        about += [f"found on {', '.join(leak.pipe for leak in one.found)}"] if one.found else []
        window = span(one.choices.get("window"))
        when = [*([f"window {window[0]:%Y-%m-%d}"] if window else []), f"changed {local_time(one.updated)}"]
        return dcc.Link(
            [html.Strong(one.name), hint(" · ".join(about)), hint(" · ".join(when))],
            href=f"/i/{one.id}/{_SLUG}",
            className="current" if one.id == view.id else "",
        )

    return [entry(one) for one in saved]


def _details(view: View) -> html.Div:
    saved = view.investigation
    place, crs_problem = check_crs(view, saved.crs)
    heading = [
        text_field(id="saved-name", label="Name", value=saved.name, className="name"),
        html.A(
            "Export",
            href=f"/api/investigations/{view.id}/export",
            download="",
            className="button quiet",
            title="Files, settings, runs and notes as one file",
        ),
        html.Button("Delete…", id="ask-delete", className="button quiet"),
    ]
    fields = [
        html.Div(
            [
                html.Label("Notes", htmlFor="saved-notes"),
                html.P("They are printed in the report.", id="notes-hint", className="hint"),
                html.Div(  # assets/notes.js fills it, and does the saving
                    id="notes-holder",
                    **attributes(data_notes=f"/api/investigations/{view.id}/notes", data_text=saved.notes),
                ),
            ],
            className="notes",
        ),
        text_field(
            id="saved-crs",
            label="The model's coordinate system",
            description=place,
            placeholder="Such as EPSG:27700",
            value=saved.crs,
            error=crs_problem,
            disabled=not view.has_network,
        ),
    ]
    confirm = dmc.Modal(
        html.Div(
            [
                html.P("Its files, notes and runs are removed for good. Export it first to keep a copy."),
                html.Div(
                    [
                        dmc.Button("Keep it", id="keep-investigation", variant="default", className="push"),
                        dmc.Button("Delete for good", id="delete-investigation", color="red.9"),
                    ],
                    className="row",
                ),
            ],
            className="stack",
        ),
        id="confirm-delete",
        title="Delete this investigation?",
        closeButtonProps=attributes(aria_label="Close"),
    )
    body = [
        html.Div(heading, className="row heading"),
        repairs.damage_notice(view),
        html.Div(fields, className="fields"),
        found.section(view),
        runs.section(view),
    ]
    return html.Div(
        [html.Div(body, className="stack padded details"), confirm], className="scroll", key=view.id
    )


def register(app: Dash, services: Services) -> None:
    runs.register(app, services)
    repairs.register(app, services)
    context = State(CONTEXT, "data")

    def redraw_list(view: View) -> None:
        set_props("saved-list", {"children": _entries(view, view.workspace.investigations())})

    def redraw_scores(view: View) -> None:
        redraw_list(view)
        runs.redraw(view)

    found.register(app, services, redraw_scores)

    @app.callback(Input("new-investigation", "n_clicks"), prevent_initial_call=True)
    def create(_: int) -> None:
        pressed()
        navigate(f"/i/{services.workspace.create().id}/data")

    @app.callback(Input("imported", "data"), prevent_initial_call=True)
    def open_imported(done: dict[str, Any] | None) -> None:
        for result in (done or {}).get("results", ()):
            if "error" in result:
                notify(result["error"])
            else:
                navigate(f"/i/{result['id']}/{_SLUG}")

    @app.callback(
        Output("saved-name", "value"),
        Output("saved-name", "error"),
        Input("saved-name", "value"),
        Input("saved-name", "n_submit"),  # Enter tries again after a failure
        context,
        prevent_initial_call=True,
    )
    def rename(typed: str, _: int, context: dict[str, Any]) -> tuple[Any, str]:
        view = services.view(context)
        try:
            name = view.workspace.update(view.id, name=typed).name
        except SeeplineError as error:
            return no_update, str(error)
        set_props("investigation-name", {"children": name, "title": name})
        redraw_list(view)
        return no_update if name == typed else name, ""

    @app.callback(
        Output("saved-crs", "description"),
        Output("saved-crs", "error"),
        Input("saved-crs", "value"),
        Input("saved-crs", "n_submit"),
        context,
        prevent_initial_call=True,
    )
    def save_crs(typed: str | None, _: int, context: dict[str, Any]) -> tuple[str, str]:
        view, crs = services.view(context), (typed or "").strip()
        place, problem = check_crs(view, crs)
        if not problem:
            try:
                view.investigation = view.workspace.update(view.id, crs=crs)
            except SeeplineError as error:
                return place, str(error)
            runs.redraw(view)
        return place, problem

    for button, opened in (("ask-delete", "true"), ("keep-investigation", "false")):
        app.clientside_callback(
            f"(n) => {{ if (n) dash_clientside.set_props('confirm-delete', {{opened: {opened}}}); }}",
            Input(button, "n_clicks"),
            prevent_initial_call=True,
        )

    @app.callback(Input("delete-investigation", "n_clicks"), context, prevent_initial_call=True)
    def delete(_: int, context: dict[str, Any]) -> None:
        pressed()
        services.workspace.delete(services.view(context).id)
        navigate(f"/{_SLUG}")
