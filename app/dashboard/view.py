"""What a page is given: the workspace, the jobs, and the investigation in its URL.

The server keeps nothing about a browser. Each callback takes `State(CONTEXT, "data")` and makes a View of it.
"""

from __future__ import annotations

import secrets
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from dash import ctx, set_props
from dash.exceptions import PreventUpdate

from app.districts import District, Districts
from app.presentation.units import chosen_units
from app.workspace import Investigation, NotFound, Run, Workspace, loading
from app.workspace.records import READING_ROLES
from engine.errors import InputError
from engine.network.model import Network
from engine.readings.model import Readings
from engine.units import Units

if TYPE_CHECKING:
    from app.jobs import Jobs

CONTEXT = "context"  # a Store: the URL's "investigation" or "district", "units", and the tab's "title"
DISTRICT_UNITS = "district-units"  # a Store that the browser keeps: the unit switch of the Districts view
REFRESH = "refresh"  # a Store: any change draws the page again
NAVIGATE = "navigate"  # a Store: the path to go to
NOTICES = "notices"


@dataclass(frozen=True)
class Services:
    workspace: Workspace
    jobs: Jobs

    def view(self, context: dict[str, Any] | None) -> View:
        named = {key: value for key, value in (context or {}).items() if value}
        place = named.get("investigation", ""), named.get("district", "")
        return View(self.workspace, self.jobs, *place, named.get("units", "model"))


@dataclass
class View:
    """One request's look at an investigation; `id` is empty on pages that have none open."""

    workspace: Workspace
    jobs: Jobs
    id: str
    district: str = ""  # the ID of the district whose page this is
    district_units: str = "model"

    @property
    def districts(self) -> Districts:
        return Districts(self.workspace)

    @property
    def home_district(self) -> District | None:
        """The district that the investigation was opened from, or was made into, while that exists."""
        try:
            return self.districts.get(str(self.choices.get("district", ""))) if self.id else None
        except NotFound:
            return None

    @cached_property
    def investigation(self) -> Investigation:
        return self.workspace.get(self.id)

    @property
    def choices(self) -> dict[str, Any]:
        return self.investigation.choices

    def remember(self, **choices: Any) -> None:
        """Save choices; None forgets one."""
        self.investigation = self.workspace.update(self.id, choices=choices)

    @cached_property
    def network(self) -> Network:
        """Raises InputError when there is no usable model; the shell checks before it shows most pages."""
        return loading.network(self.workspace, self.investigation)

    @property
    def has_network(self) -> bool:
        try:
            return bool(self.id and self.investigation.of("network") and self.network)
        except InputError:
            return False

    @cached_property
    def readings(self) -> Readings | None:
        """None until there are readings without problems."""
        try:
            return (
                loading.readings(self.workspace, self.investigation)
                if self.investigation.of(*READING_ROLES)
                else None
            )
        except InputError:
            return None

    @property
    def excluded(self) -> set[tuple[str, str]]:
        """The sensors that the analyst left out, as (kind, ID)."""
        return {(kind, name) for kind, name in self.choices.get("excluded", ())}

    def use_sensors(self, sensors: Iterable[tuple[str, str]], used: bool) -> None:
        excluded = self.excluded - set(sensors) if used else self.excluded | set(sensors)
        self.remember(excluded=sorted(excluded))

    @property
    def units(self) -> Units:
        return chosen_units(self.network, self.choices.get("units"))

    def runs(self, *kinds: str) -> list[Run]:
        """Newest first, without runs on another model, which cannot be drawn on this one."""
        model = self.investigation.of("network")[0].sha256
        every = self.workspace.runs(self.id)
        return [run for run in every if run.kind in kinds and run.of("network")[0].sha256 == model]

    def url(self, slug: str) -> str:
        return f"/i/{self.id}/{slug}" if self.id else f"/{slug}"


def pressed() -> Any:
    """From a callback: the ID of the button pressed. One that only just appeared ends the callback."""
    if not any(trigger["value"] for trigger in ctx.triggered):
        raise PreventUpdate
    return ctx.triggered_id


def refresh() -> None:
    """From a callback: draw the whole page again."""
    set_props(REFRESH, {"data": secrets.token_hex(4)})


def navigate(path: str) -> None:
    """From a callback: go to another page."""
    set_props(NAVIGATE, {"data": {"path": path, "turn": secrets.token_hex(4)}})


def notify(message: str, *, problem: bool = True, stay: bool = False) -> None:
    """From a callback: show a message, for good if `stay`. Raising a SeeplineError shows one too."""
    notice = {"action": "show", "id": secrets.token_hex(4), "message": message}
    notice_style: dict[str, Any] = {"color": "red" if problem else "teal", "withBorder": True}
    notice_style["autoClose"] = False if stay else 15000 if problem else 4000
    notice_style["closeButtonProps"] = {"aria-label": "Hide this message"}
    set_props(NOTICES, {"sendNotifications": [notice | notice_style]})
