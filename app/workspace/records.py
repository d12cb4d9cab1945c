"""What a workspace holds, as values read from its database."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from app.workspace.found import FoundLeak
from app.workspace.surveys import Survey
from engine.errors import InputError

# Any number of files each. In "readings", the headers and sheet names tell the kinds.
READING_ROLES = ("pressures", "flows", "levels", "demands", "readings")
ROLES = ("network", *READING_ROLES, "sensors", "true_heads", "true_flows", "background", "pipes")
ACTIVE = ("queued", "running")
Status = Literal["queued", "running", "done", "failed", "cancelled", "interrupted"]


class NotFound(InputError):
    """The workspace has no such investigation or run."""


@dataclass(frozen=True)
class StoredFile:
    """An uploaded file. It is stored under its checksum; `name` is only ever shown."""

    id: str
    role: str
    name: str
    sha256: str
    size: int


@dataclass(frozen=True)
class Inputs:
    """Everything that decides a Network and its Readings."""

    investigation: str
    files: tuple[StoredFile, ...]
    reading: dict[str, Any]  # options for the readers: units, answers and the sensor mapping

    def of(self, *roles: str) -> tuple[StoredFile, ...]:
        """The files in these roles."""
        return tuple(file for file in self.files if file.role in roles)

    @property
    def analysed(self) -> tuple[StoredFile, ...]:
        """The files that a run depends on: all but the maps' background and the pipe table."""
        return tuple(file for file in self.files if file.role not in ("background", "pipes"))


@dataclass(frozen=True)
class Investigation(Inputs):
    id: str
    name: str
    notes: str
    found: tuple[FoundLeak, ...]  # the leaks that the crew found, in the order recorded
    surveys: tuple[Survey, ...]  # those that found nothing, in the order recorded, with any that were undone
    crs: str  # of the model's coordinates, as the user gave it; empty until then
    choices: dict[str, Any]  # what the pages remember: periods, methods, settings, units
    created: str  # ISO 8601, UTC
    updated: str

    def leaks_in(self, periods: Mapping[str, Any]) -> list[FoundLeak]:
        """Those that were running in the `window` of a run's request, or of the choices.

        A leak that ran all through the `reference` period too is left out, since no run looks for it.
        """
        window, reference = periods.get("window"), periods.get("reference")
        return [leak for leak in self.found if leak.runs_in(window) and not leak.runs_throughout(reference)]

    def found_in(self, periods: Mapping[str, Any]) -> tuple[str, ...]:
        """The pipes of `leaks_in`."""
        return tuple(dict.fromkeys(leak.pipe for leak in self.leaks_in(periods)))


@dataclass(frozen=True)
class Run(Inputs):
    """One background job, with the inputs as they were when it was started."""

    id: str
    kind: str
    request: dict[str, Any]
    status: Status
    progress: float
    message: str  # what it is doing
    error: str  # why it stopped; in a run that is done, why an optional part is missing
    parts: tuple[str, ...]  # the results saved so far
    created: str
    seconds: float  # spent running
    version: str  # of Seepline

    @property
    def active(self) -> bool:
        return self.status in ACTIVE
