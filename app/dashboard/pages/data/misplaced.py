"""A file that was dropped on the wrong row, and the offer to move it."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import dash_mantine_components as dmc
import numpy as np
from dash import ALL, Dash, Input, State, html

from app.dashboard.pages.data.files import USUAL
from app.dashboard.pages.data.shared import inspection_of
from app.dashboard.view import CONTEXT, Services, View, pressed, refresh
from app.workspace import StoredFile, loading
from app.workspace.cache import Memory
from engine.errors import InputError
from engine.network.model import NodeKind
from engine.readings.inspection import Inspection
from engine.readings.model import KINDS

_trials = Memory(32)


def _fits(view: View, inspection: Inspection, name: str) -> bool:
    """Whether most of a file's columns could be read. A pressure in a tank is most likely its level."""
    tanks = {view.network.node_ids[node] for node in np.flatnonzero(view.network.node_kind == NodeKind.TANK)}
    own = [column for column in inspection.columns if column.file == name and column.use]
    read = [one for one in own if one.used and (one.kind in ("levels", "flows") or one.element not in tanks)]
    return 2 * len(read) > len(own)


def _read_as(view: View, file: StoredFile, kind: str) -> Inspection:
    saved = view.investigation
    alone = replace(saved, files=(*saved.of("network", "sensors"), replace(file, role=kind)))
    return loading.inspection(view.workspace, alone)


def _better_rows(view: View, file: StoredFile) -> list[str]:
    """The kinds of reading as which most of the file can be read."""
    kinds = []
    for kind in KINDS:
        with suppress(InputError):
            if kind != file.role and _fits(view, _read_as(view, file, kind), file.name):
                kinds.append(kind)
    return kinds


def offers(view: View) -> list[html.Div]:
    """For each file that mostly cannot be read where it is, but could on another row."""
    inspection, shown = inspection_of(view), []
    if inspection is None:
        return []
    asked = {question.file for question in inspection.questions}
    left_out = {column.file for column in inspection.columns if not column.use}  # by the analyst, who knows
    for file in view.investigation.of(*KINDS):
        if file.name in asked | left_out or _fits(view, inspection, file.name):
            continue
        key = [loading.fingerprint(view.investigation), file.id]
        buttons = [
            dmc.Button(
                f"Move it to {USUAL[kind][0]}", id={"move-file": file.id, "to": kind}, size="compact-sm",
                variant="default", fz="xs",
            )
            for kind in _trials.get(key, partial(_better_rows, view, file))
        ]  # fmt: skip
        if buttons:
            text = f"{file.name} is under {USUAL[file.role][0]}, but its columns fit another row."
            shown.append(
                html.Div([html.Strong(text), html.Div(buttons, className="row")], className="notice question")
            )
    return shown


def register(app: Dash, services: Services) -> None:
    @app.callback(
        Input({"move-file": ALL, "to": ALL}, "n_clicks"), State(CONTEXT, "data"), prevent_initial_call=True
    )
    def move(_: Any, context: dict[str, Any]) -> None:
        button, view = pressed(), services.view(context)
        view.workspace.move_file(view.id, button["move-file"], button["to"])
        refresh()
