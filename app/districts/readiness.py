"""Up to which day the readings are complete enough to be watched."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from app.presentation.display import day as day_text
from engine.errors import listed
from engine.readings.alignment import clock_of
from engine.readings.by_day import LEAST_READINGS
from engine.readings.inspection import Recording
from engine.units import DAY_S

_SLACK_S = 3600  # a sensor that stops this near to midnight is not waited for
# The share of a kind's sensors that may be missing. The water balance needs every meter. Customers' meters
# often report days later, and are never waited for.
_SPARED = {"pressures": 0.25, "flows": 0.0, "levels": 0.0}


@dataclass(frozen=True)
class Readiness:
    day: int | None  # the last that can be watched
    latest: np.datetime64 | None  # the newest reading, strays apart
    waiting: str = ""  # why the next day is not watched, though some sensors have finished it


def readiness(sensors: Sequence[Recording]) -> Readiness:
    """A day that some sensor has finished waits for the others, until the next day is finished too."""
    held = {one: one.times[np.isfinite(one.values)].view(np.int64) for one in sensors}
    ends = {}  # sensor → the time of its last reading on a day with several, and when the next is due
    for sensor, times in held.items():
        days, counts = np.unique(times // DAY_S, return_counts=True)
        if len(full := days[counts >= LEAST_READINGS]):
            own = times[(times // DAY_S <= full[-1] + 1)]
            own = own[: len(own) - int(len(own) > 1 and own[-1] - own[-2] > DAY_S / LEAST_READINGS)]
            ends[sensor] = own[-1], own[-1] + int(clock_of(own[-100:].view("datetime64[s]")).step)
    if not ends:
        return Readiness(None, None)
    latest = np.datetime64(int(max(last for last, _ in ends.values())), "s")
    top = int(max(due for _, due in ends.values()) // DAY_S) - 1
    late = []
    for kind, spared in _SPARED.items():
        # One that stopped before this day began has been waited for already.
        expected = {
            s: due for s, (_, due) in ends.items() if s.kind == kind and due >= top * DAY_S - _SLACK_S
        }
        missing = [sensor.element for sensor, due in expected.items() if due < (top + 1) * DAY_S - _SLACK_S]
        if len(missing) > spared * len(expected):
            late.append(f"the {kind} at {listed(missing)}")
    if not late:
        return Readiness(top, latest)
    return Readiness(
        top - 1,
        latest,
        f"{day_text(np.datetime64(top, 'D'))} waits for {' and '.join(late)}. It is watched when they come, "
        "or without them a day later.",
    )
