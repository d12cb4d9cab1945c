"""What a watch has found so far. Flows are in m³/s, lengths in m, and times on the network's local clock."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

Status = Literal["suspected", "confirmed", "growing", "repaired", "withdrawn", "dismissed", "closed"]
Decision = Literal["acknowledge", "dismiss", "close", "reopen"]
OPEN = ("suspected", "confirmed", "growing")


@dataclass(frozen=True)
class Alarm:
    """A leak's announcement, as it was made. Later days never change it."""

    time: np.datetime64  # of the last reading that it rests on
    leak: str  # the `name` of its entry in the register
    pipe: str
    flow: float
    search_area: tuple[str, ...]  # in the order to survey
    search_length: float
    again: bool = False  # the later readings put the leak out of reach of its earlier alarms


@dataclass(frozen=True)
class WatchedLeak:
    """An entry in the register, as it is known now."""

    name: str  # the day on which it was first suspected, and a letter: "2024-03-12a"
    status: Status  # "withdrawn": later readings did not bear it out; the last two are the analyst's word
    start: np.datetime64  # the day on which it most probably began
    announced: np.datetime64 | None  # the time of its first alarm
    end: np.datetime64 | None  # the first day without it
    flows: tuple[float, ...]  # its mean flow on each day from `start` on, estimated across gaps too
    pipe: str  # where to begin
    search_area: tuple[str, ...]  # holds it with 90% probability; in the order to survey
    chances: tuple[float, ...]  # of each of those pipes
    search_length: float
    located: bool  # False while the readings narrow it down no further than its zone
    zone: str
    reference: tuple[np.datetime64, np.datetime64]  # periods with which `locate` can look at it again
    window: tuple[np.datetime64, np.datetime64]
    acknowledged: bool = False
    by_readings: Status = "confirmed"  # its last status that was not the analyst's word

    def __post_init__(self) -> None:
        if self.status not in ("dismissed", "closed"):
            object.__setattr__(self, "by_readings", self.status)

    @property
    def is_open(self) -> bool:
        return self.status in OPEN

    @property
    def flow(self) -> float:
        """On the last day watched."""
        return self.flows[-1] if self.flows and self.end is None else 0.0

    @property
    def lost(self) -> float:
        """In m³, since its start."""
        return 86400.0 * sum(self.flows)


def with_decision(leak: WatchedLeak, decision: Decision, today: np.datetime64) -> WatchedLeak:
    """The entry once the analyst has had their word on it. `today` is the last day watched."""
    leak = replace(leak, acknowledged=decision != "reopen")
    if decision == "acknowledge":
        return leak
    if decision == "close":  # it may still run for a part of the next day
        return replace(leak, status="closed", end=today + 2 if leak.end is None else leak.end)
    end = None if leak.end is None or leak.end > today else leak.end
    status = "repaired" if end is not None and leak.by_readings in OPEN else leak.by_readings
    return replace(leak, status="dismissed" if decision == "dismiss" else status, end=end)


@dataclass(frozen=True)
class Note:
    """Something other than a leak that the watch has met."""

    kind: Literal["sensor", "gap", "inlet", "valve", "demand", "unclear"]
    element: str  # the ID of the node or link; "" if it is about the whole district
    start: np.datetime64  # a day
    end: np.datetime64 | None  # the first day without it; None while it lasts
    text: str  # a sentence in the model's units, without the dates


@dataclass(frozen=True, eq=False)
class Register:
    """The leaks, alarms and notes of one network, each oldest first.

    Attributes:
        days: Every day from the first watched to the last, gaps included.
        night_flow: For each of `days`, the measured net inflow in its lowest hour before 06:00. It is NaN
            where the meters do not give it.
        warnings: What the watch assumes or cannot do in this network.
    """

    leaks: tuple[WatchedLeak, ...] = ()
    alarms: tuple[Alarm, ...] = ()
    notes: tuple[Note, ...] = ()
    days: np.ndarray = field(default_factory=lambda: np.empty(0, "datetime64[D]"))
    night_flow: np.ndarray = field(default_factory=lambda: np.empty(0))
    warnings: tuple[str, ...] = ()
