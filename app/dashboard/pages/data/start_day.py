"""The field for the day on which the model's run starts. A model whose days are all alike has none."""

from __future__ import annotations

from typing import Any

import dash_mantine_components as dmc
from dash import Dash, Input, Output, State, no_update

from app.dashboard.components.fields import text_field
from app.dashboard.view import CONTEXT, Services, View
from engine.errors import InputError
from engine.network.model import checked_start_day

_FIELD = "model-start-day"


def field(view: View) -> dmc.TextInput | None:
    if view.network.cycle_days == 1:
        return None
    return text_field(
        id=_FIELD,
        label="The model's run starts on",
        description=_meaning(view),
        placeholder="A weekday, or a date like 2024-03-13",
        value=view.investigation.reading.get("start_day", ""),
        size="xs",
    )


def _meaning(view: View) -> str:
    network = view.network
    cycle = f"It repeats every {network.cycle_days:,} days."
    if network.start_day:
        return f"{cycle} Its first day is taken to be {network.start_day}."
    return f"{cycle} If you leave this empty, the readings suggest the day."


def register(app: Dash, services: Services) -> None:
    @app.callback(
        Output(_FIELD, "error"),
        Output(_FIELD, "description"),
        Input(_FIELD, "value"),
        State(CONTEXT, "data"),
        prevent_initial_call=True,
    )
    def save(text: str | None, context: dict[str, Any]) -> tuple[str | None, Any]:
        try:
            day = checked_start_day(text)
        except InputError as error:
            return str(error), no_update
        view = services.view(context)
        view.investigation = view.workspace.update(view.id, reading={"start_day": day or None})
        return None, _meaning(view)
