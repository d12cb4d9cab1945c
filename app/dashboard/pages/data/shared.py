"""What the Data view's parts have in common."""

from __future__ import annotations

import secrets
from typing import Any

import numpy as np
from dash import set_props

from app.dashboard.figures.series import Span
from app.dashboard.view import View
from app.workspace import loading
from app.workspace.records import READING_ROLES
from engine.errors import InputError
from engine.readings.inspection import Inspection, Recording

CHANGED = "data-changed"  # a Store: the files are now read differently


def changed() -> None:
    set_props(CHANGED, {"data": secrets.token_hex(4)})


def inspection_of(view: View) -> Inspection | None:
    """None without readings, or when the list of problems says why there is nothing to show."""
    if not view.investigation.of(*READING_ROLES):
        return None
    try:
        return loading.inspection(view.workspace, view.investigation)
    except InputError:
        return None


def doubtful(inspection: Inspection) -> list[Recording]:
    return [sensor for sensor in inspection.sensors if sensor.flags]


def zoomed_span(relayout: dict[str, Any] | None) -> list[str] | None:
    """The time range after one of Plotly's relayout events: empty for all, None if the event was no zoom."""
    event = relayout or {}
    if "xaxis.range[0]" in event and "xaxis.range[1]" in event:
        return [event["xaxis.range[0]"], event["xaxis.range[1]"]]
    return [] if event.get("xaxis.autorange") else event.get("xaxis.range")


def to_span(ends: list[str] | None) -> Span | None:
    if not ends:
        return None
    first, last = sorted(np.datetime64(end).astype("datetime64[s]") for end in ends)
    return first, last
