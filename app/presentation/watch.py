"""A watch's register in words, for the command line, the digest and the Districts view."""

from __future__ import annotations

from datetime import datetime
from typing import Any

import numpy as np

from app.presentation.display import count, day, number
from engine.units import FLOW_M3S, Units
from engine.watch.register import Alarm, Note, WatchedLeak

ATTENTION = {  # most pressing first
    "new": "New leak",
    "failed": "Not checked",
    "growing": "Leak growing",
    "files": "File not read",
    "stale": "No recent readings",
    "doubt": "Readings in doubt",
    "open": "Known leak",
    "suspected": "Leak suspected",
    "waiting": "Waiting for readings",
    "quiet": "Quiet",
}
STATUS = {
    "suspected": "Suspected",
    "confirmed": "Confirmed",
    "growing": "Growing",
    "repaired": "Repaired",
    "withdrawn": "Withdrawn",
    "dismissed": "Dismissed",
    "closed": "Closed",
}
SOURCES = {"uploads": "Uploads", "folder": "Folder", "database": "Database"}
_US_GALLON_M3 = FLOW_M3S["gpm"] * 60


def age_days(latest: np.datetime64, now: datetime | None = None) -> float:
    """Readings are on the network's clock, which is taken to be this computer's."""
    return float((np.datetime64(now or datetime.now(), "s") - latest) / np.timedelta64(1, "D"))


def freshness(latest: np.datetime64 | None, now: datetime | None = None) -> str:
    """How old the newest reading is: like "6 hours ago", or its date once that is over a month ago."""
    if latest is None:
        return "No readings yet"
    days = age_days(latest, now)
    if days > 31:
        return day(latest)
    if days >= 2:
        return f"{count(int(days), 'day')} ago"
    return f"{count(int(24 * days), 'hour')} ago" if 24 * days >= 1 else "Within the hour"


def volume_text(m3: float, units: Units) -> str:
    if units.flow in ("gpm", "MGD", "cfs", "AFD"):
        return f"{number(m3 / _US_GALLON_M3 / 1000, 3)} kgal"
    return f"{number(m3, 3)} m³"


def is_new(leak: WatchedLeak) -> bool:
    return leak.status in ("confirmed", "growing") and not leak.acknowledged


def whereabouts(leak: WatchedLeak) -> str:
    return f"near pipe {leak.pipe}" if leak.located else f"somewhere in {leak.zone}"


def _place_text(leak: WatchedLeak, units: Units) -> str:
    area = (
        f"with {units.length_text(leak.search_length)} to survey" if leak.located else "not yet narrowed down"
    )
    return f"{whereabouts(leak)}, {area}"


def leak_text(leak: WatchedLeak, units: Units) -> str:
    lost = f"It has lost about {volume_text(leak.lost, units)}."
    if leak.end is not None:
        span = f"from {day(leak.start)} until {day(leak.end)}"
        return f"{STATUS[leak.status]}: a leak {whereabouts(leak)}, {span}. {lost}"
    size = f"{units.flow_text(leak.flow)} since {day(leak.start)}"
    return f"{STATUS[leak.status]}: {size}, {_place_text(leak, units)}. {lost}"


def note_text(note: Note) -> str:
    if note.end is None:
        return f"Since {day(note.start)}: {note.text}"
    first, last = day(note.start), day(note.end - np.timedelta64(1, "D"))
    return f"{first if first == last else f'{first} to {last}'}: {note.text}"


def time_json(time: np.datetime64 | None) -> str | None:
    """ISO 8601. A day stays a date."""
    return None if time is None else str(time)


def alarm_json(alarm: Alarm) -> dict[str, Any]:
    return {
        "time": time_json(alarm.time.astype("datetime64[s]")),
        "leak": alarm.leak,
        "pipe": alarm.pipe,
        "flow_m3s": float(alarm.flow),
        "search_area": {"pipes": list(alarm.search_area), "length_m": float(alarm.search_length)},
        "again": bool(alarm.again),
    }


def leak_json(leak: WatchedLeak) -> dict[str, Any]:
    return {
        "name": leak.name,
        "status": leak.status,
        "acknowledged": leak.acknowledged,
        "start": time_json(leak.start),
        "announced": time_json(leak.announced),
        "end": time_json(leak.end),
        "flow_m3s": float(leak.flow),
        "daily_flows_m3s": list(map(float, leak.flows)),
        "lost_m3": float(leak.lost),
        "pipe": leak.pipe,
        "zone": leak.zone,
        "located": bool(leak.located),
        "search_area": {"pipes": list(leak.search_area), "length_m": float(leak.search_length)},
        "reference": list(map(time_json, leak.reference)),
        "window": list(map(time_json, leak.window)),
    }


def note_json(note: Note) -> dict[str, Any]:
    times = {"start": time_json(note.start), "end": time_json(note.end)}
    return {"kind": note.kind, "element": note.element or None, **times, "text": note.text}
