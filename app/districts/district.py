"""A district as the analyst sees it."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from app.presentation.watch import ATTENTION, age_days, is_new
from engine.units import Units
from engine.watch.register import Register, WatchedLeak

_STALE_DAYS = 2.0  # a daily export is up to a day old when all is well


@dataclass(frozen=True, eq=False)
class District:
    """What its last run found, with the analyst's decisions since then."""

    id: str
    name: str
    source: Literal["uploads", "folder", "database"] = "uploads"
    register: Register = field(default_factory=Register)
    units: Units = field(default_factory=Units)  # the model's
    through: np.datetime64 | None = None  # the last day watched
    latest: np.datetime64 | None = None  # the time of the newest reading
    checked: str = ""  # when its last run ended: ISO 8601, UTC
    failure: str = ""  # why that run failed; the register is then the last good one
    problems: tuple[str, ...] = ()  # why each refused file was not read
    remarks: tuple[str, ...] = ()  # what it waits for, late rows, and what the reader assumed
    misfits: tuple[str, ...] = ()  # how its latest readings do not fit the model, as in a wrong unit
    behind: bool = False  # it holds readings that came too late for the watch; `start_over` takes them in
    state: Literal["idle", "queued", "running"] = "idle"
    progress: float = 0.0
    message: str = ""  # what a run is doing
    editable: bool = True  # False while the server's file of sources names it
    sample: bool = False

    @property
    def busy(self) -> bool:
        return self.state != "idle"

    @property
    def open_leaks(self) -> list[WatchedLeak]:
        """Largest first."""
        return sorted((leak for leak in self.register.leaks if leak.is_open), key=lambda leak: -leak.flow)

    @property
    def flow(self) -> float:
        """What its open leaks lose now, in m³/s."""
        return sum(leak.flow for leak in self.open_leaks)

    @property
    def lost(self) -> float:
        """What its open leaks have lost since they began, in m³."""
        return sum(leak.lost for leak in self.open_leaks)

    @property
    def stale(self) -> bool:
        return self.latest is not None and age_days(self.latest) > _STALE_DAYS

    @property
    def doubts(self) -> list[str]:
        """Why neither its leaks nor its quiet can be relied on just now."""
        unclear = [note.text for note in self.register.notes if note.kind == "unclear" and note.end is None]
        return [*self.misfits, *unclear]

    @property
    def attention(self) -> str:
        """The most pressing key of `ATTENTION` that applies."""
        announced = [leak for leak in self.open_leaks if leak.status != "suspected"]
        applies = {
            "new": any(map(is_new, announced)),
            "failed": self.failure,
            "growing": any(leak.status == "growing" for leak in announced),
            "files": self.problems,
            "stale": self.stale,
            "doubt": self.doubts,
            "open": announced,
            "suspected": self.open_leaks,
            "waiting": self.through is None,
            "quiet": True,
        }
        return next(key for key in ATTENTION if applies[key])

    @property
    def rank(self) -> tuple[int, float, str]:
        """The key that sorts the morning's list."""
        return list(ATTENTION).index(self.attention), -self.flow, self.name.casefold()
