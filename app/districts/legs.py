"""The watch's own work on some days. It is given all that it needs, so it can run on another computer."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from app.districts.decisions import Decided
from engine.errors import InputError
from engine.network.model import Network
from engine.progress import Progress, silent
from engine.readings.model import Readings, readings_held
from engine.watch.register import Register

if TYPE_CHECKING:
    from engine.watch.watch import Watch

_SOUGHT_DAYS = 14  # for so long after a rewind, a decision waits for its leak to be found again


@dataclass(frozen=True)
class Checkpoint:
    day: int
    decided: list[int]  # the numbers of the decisions that the watch has been given
    state: bytes


@dataclass(frozen=True)
class Leg:
    network: Network
    start: Checkpoint | None
    days: dict[int, Readings]
    decisions: Sequence[Decided]
    kept: set[int]  # the days after which a checkpoint is wanted, besides the last


Arrival = tuple[list[Checkpoint], Register] | None  # None if the leg's checkpoint cannot be opened


def travel(leg: Leg, progress: Progress = silent) -> Arrival:
    from engine.watch.watch import Watch  # a second's import, which a run with nothing new is spared

    try:
        watch = Watch.from_bytes(leg.network, leg.start.state) if leg.start else None
    except InputError:
        return None
    watch, checkpoints = watch or Watch(leg.network), []
    decided = list(leg.start.decided) if leg.start else []
    if leg.start:
        watch = _told(watch, leg.start.day, leg.decisions, decided)
        if decided != leg.start.decided:
            checkpoints.append(Checkpoint(leg.start.day, list(decided), watch.to_bytes()))
    for at, (day, readings) in enumerate(leg.days.items(), start=1):
        progress(at / len(leg.days), f"Watching {np.datetime64(day, 'D')}")
        watch = _told(watch.advance(_closed(readings, day)), day, leg.decisions, decided)
        if day in leg.kept or at == len(leg.days):
            checkpoints.append(Checkpoint(day, list(decided), watch.to_bytes()))
    return checkpoints, watch.register


def _told(watch: Watch, day: int, decisions: Sequence[Decided], decided: list[int]) -> Watch:
    """The watch with the decisions that are due after this day. Their numbers are added to `decided`."""
    for one in decisions:
        due = one.number not in decided and one.day is not None and 0 <= day - one.day <= _SOUGHT_DAYS
        if due and (leak := one.leak.find(watch.register)):
            with suppress(InputError):  # the leak is no longer in a state for it
                watch = watch.decide(leak.name, one.decision)
            decided.append(one.number)
    return watch


def _closed(readings: Readings, day: int) -> Readings:
    """A watch waits with a day that stops early until it sees the next one begin.

    We know that the day is over, and say so with a row at midnight. Being no whole day, that is not taken in.
    """
    last = int(np.flatnonzero(readings_held(readings))[-1])
    longer = readings.take(np.r_[np.arange(len(readings.times)), last])
    return replace(longer, times=np.r_[readings.times, np.datetime64(day + 1, "D").astype("datetime64[s]")])
