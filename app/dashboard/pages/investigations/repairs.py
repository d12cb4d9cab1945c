"""What the analyst is told about damage: to the workspace's database, and to an investigation's files."""

from __future__ import annotations

from typing import Any

from dash import Dash, Input, Output, dcc, html, no_update

from app.dashboard.components.widgets import attributes, notice
from app.dashboard.view import Services, View, notify, pressed, refresh
from app.presentation.display import local_time
from app.workspace.damage import find_damage
from app.workspace.store import MAX_FILE_BYTES


def recovery_notice(view: View) -> html.Div | None:
    if not (report := view.workspace.recovery_report()):
        return None
    dismiss = html.Button("Dismiss", id="dismiss-recovery", className="button quiet")
    return html.Div(
        [notice("warning", report[0], report[1:]), dismiss], id="recovery", className="repair padded"
    )


def damage_notice(view: View) -> html.Div | None:
    damage = find_damage(view.workspace, view.investigation, view.workspace.runs(view.id))
    lines = [f"The file {file.name}. Choose the original to mend it." for file in damage.files]
    lines += [
        f"The result '{part}' of the run of {local_time(run.created)}. Repeat it, then delete it."
        for run, part in damage.results
    ]
    if not lines:
        return None
    title = "These are damaged or missing on the disk. They are not used, and an export leaves them out."
    mend = html.Button("Choose the originals…", className="button quiet choose-files")
    return html.Div(
        [notice("problem", title, lines), mend if damage.files else None, dcc.Store("mended")],
        className="repair",
        **attributes(
            data_upload=f"/api/investigations/{view.id}/mend",
            data_done="mended",
            data_limit=MAX_FILE_BYTES,
            data_many="",
        ),
    )


def register(app: Dash, services: Services) -> None:
    @app.callback(Output("url", "refresh"), Input("url", "id"))
    def announce_recovery(_: str) -> Any:
        """Once for each load of the dashboard, whichever page that is."""
        if report := services.workspace.recovery_report():
            notify(f"{report[0]} The Investigations view has the details.", stay=True)
        return no_update

    @app.callback(
        Output("recovery", "hidden"), Input("dismiss-recovery", "n_clicks"), prevent_initial_call=True
    )
    def dismiss(_: int) -> bool:
        pressed()
        services.workspace.dismiss_recovery_report()
        return True

    @app.callback(Input("mended", "data"), prevent_initial_call=True)
    def mended(batch: dict[str, Any] | None) -> None:
        if not batch:
            return
        if errors := [result["error"] for result in batch["results"] if "error" in result]:
            notify("\n".join(errors), stay=True)
        refresh()
