"""The files of an investigation, and the places to drop more."""

from __future__ import annotations

from pathlib import PurePath
from typing import Any

from dash import ALL, Dash, Input, State, dcc, html

from app.dashboard.components.widgets import attributes, empty_state, file_line, folded, hint
from app.dashboard.view import CONTEXT, Services, View, notify, pressed, refresh
from app.workspace.records import READING_ROLES
from app.workspace.store import MAX_FILE_BYTES
from engine.readings.parsing.sheets import MAX_BYTES

_UPLOADED = "data-uploaded"
_RUNS_KEPT = (
    "Runs made on an earlier model cannot be drawn on this one. "
    "They are kept under Investigations, where you can also put that model back."
)
USUAL = {
    "network": ("Model", "EPANET .inp"),
    "pressures": ("Pressures", "From the loggers: CSV or Excel"),
    "flows": ("Flows", "Inlet and pump meters; optional"),
    "levels": ("Tank levels", "Optional"),
    "demands": ("Demands", "Customer meters (AMR); optional"),
    "readings": ("Mixed readings", "Several kinds in one workbook or export"),
}
_RARE = {
    "sensors": ("Sensor file", "Says which tag is which node or link"),
    "pipes": ("Pipe table", "Material, age or past bursts, to weight the pipes"),
    "true_heads": ("True heads", "From a simulation, for the true RMSE"),
    "true_flows": ("True flows", "Likewise"),
}


def panel(view: View) -> html.Div:
    rare = [_zone(view, role, *words) for role, words in _RARE.items()]
    return html.Div(
        [
            dcc.Store(_UPLOADED),
            html.Div([html.H2("Files"), hint("Drop each on its row, as exported.")]),
            html.Div([_zone(view, role, *words) for role, words in USUAL.items()]),
            folded(
                "Sensor file, pipe table, true heads and flows",
                *rare,
                open=bool(view.investigation.of(*_RARE)),
            ),
        ],
        className="scroll padded stack",
    )


def _zone(view: View, role: str, title: str, advice: str) -> html.Div:
    held, many = view.investigation.of(role), role in READING_ROLES
    verb = "Replace" if held and not many else "Add"
    button = html.Button(
        verb, className="button quiet choose-files", **attributes(aria_label=f"{verb} {title.lower()}")
    )
    return html.Div(
        [html.H3(title), button, html.Ul([file_line(file) for file in held]) if held else hint(advice)],
        className="drop-zone filled" if held else "drop-zone",
        **attributes(data_role=role),
        **_destination(view, role),
    )


def first_drop(view: View) -> html.Div:
    """The whole stage takes the model, until there is one."""
    advice = (
        "Drop the EPANET .inp file here, then add your logger exports on the left. "
        "With a model alone you can already plan sensors and compare methods on simulated leaks."
    )
    button = html.Button("Choose the .inp file", className="button choose-files")
    invitation = empty_state("Start with your model", advice, button)
    return html.Div(invitation, className="first-drop", **_destination(view, "network"))


def _destination(view: View, role: str) -> dict[str, Any]:
    """What assets/upload.js needs to know."""
    many = attributes(data_many="") if role in READING_ROLES else {}
    return many | attributes(
        data_upload=f"/api/investigations/{view.id}/files?role={role}",
        data_done=_UPLOADED,
        data_limit=str(min(MAX_BYTES, MAX_FILE_BYTES)),
    )


def register(app: Dash, services: Services) -> None:
    @app.callback(Input(_UPLOADED, "data"), State(CONTEXT, "data"), prevent_initial_call=True)
    def uploaded(batch: dict[str, Any] | None, context: dict[str, Any]) -> None:
        if not batch:
            return
        view = services.view(context)
        errors = [result["error"] for result in batch["results"] if "error" in result]
        renamed = [
            f"Another {result['sent']} is here already, so this one is {result['name']}."
            for result in batch["results"]
            if result.get("name", "").startswith(f"{result['sent']} (")
        ]
        renamed += ["All are read. If the new one is a correction, remove the old one."] if renamed else []
        if errors or renamed:
            notify("\n".join([*errors, *renamed]), problem=bool(errors), stay=True)
        for result in batch["results"]:
            if result.get("role") == "network" and any(
                file.sha256 != result["sha256"]
                for run in view.workspace.runs(view.id)
                for file in run.of("network")
            ):
                notify(_RUNS_KEPT, problem=False, stay=True)
            if result.get("role") == "network" and view.investigation.name == "New investigation":
                view.workspace.update(view.id, name=PurePath(result["name"]).stem)
        refresh()

    @app.callback(Input({"remove-file": ALL}, "n_clicks"), State(CONTEXT, "data"), prevent_initial_call=True)
    def remove(_: Any, context: dict[str, Any]) -> None:
        view = services.view(context)
        view.workspace.remove_file(view.id, pressed()["remove-file"])
        refresh()
