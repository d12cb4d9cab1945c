"""The morning's list as a page that needs nothing else, and as JSON."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from app.districts.district import District
from app.presentation import display, watch
from app.workspace import disk
from app.workspace.rows import now
from engine.watch.register import Note, WatchedLeak

FORMAT = 1
_RECENT_DAYS = 7  # for so long, alarms, ended leaks and ended notes stay in the digest
_templates = Environment(
    loader=PackageLoader("app.districts", "."), autoescape=True, undefined=StrictUndefined, trim_blocks=True
)


def write_digest(folder: Path, ranked: list[District]) -> None:
    """digest.html and digest.json. A reader sees the old file or the new one, and never a part."""
    folder.mkdir(parents=True, exist_ok=True)
    for form in ("html", "json"):
        with disk.atomic(folder / f"digest.{form}") as file:
            file.write(digest_text(ranked, form).encode())


def digest_text(ranked: list[District], form: str) -> str:
    return _html(ranked) if form == "html" else json.dumps(digest_json(ranked), allow_nan=False, indent=1)


def digest_json(ranked: list[District]) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "written": now(),
        "districts": [
            {
                "id": one.id,
                "name": one.name,
                "source": one.source,
                "attention": one.attention,
                "flow_m3s": one.flow,
                "lost_m3": one.lost,
                "through": watch.time_json(one.through),
                "latest": watch.time_json(one.latest),
                "checked": one.checked or None,
                "failure": one.failure or None,
                "problems": list(one.problems),
                "doubts": one.doubts,
                "remarks": [*one.remarks, *one.register.warnings],
                "alarms": [watch.alarm_json(a) for a in one.register.alarms if _is_recent(one, a.time)],
                "leaks": [watch.leak_json(leak) for leak in _leaks(one)],
                "notes": [watch.note_json(note) for note in _notes(one)],
            }
            for one in ranked
        ],
        "warnings": [
            f"{one.name}: {text}"
            for one in ranked
            for text in (one.failure, *one.problems, *one.doubts)
            if text
        ],
    }


def _html(ranked: list[District]) -> str:
    return _templates.get_template("digest.html").render(
        districts=ranked,
        written=display.local_time(now()),
        headline=headline(ranked),
        leaks_of=_leaks,
        notes_of=_notes,
        watch=watch,
        display=display,
    )


def headline(ranked: list[District]) -> str:
    new = sum(one.attention == "new" for one in ranked)
    unsure = sum(bool(one.failure or one.problems or one.stale or one.doubts) for one in ranked)
    text = f"{display.count(len(ranked), 'district')}: {new or 'none'} with a new leak"
    return f"{text}, and {unsure} with readings missing, in doubt or not checked." if unsure else f"{text}."


def _notes(district: District) -> list[Note]:
    return [note for note in district.register.notes if _is_recent(district, note.end)]


def _leaks(district: District) -> list[WatchedLeak]:
    ended = [leak for leak in district.register.leaks if leak.status == "repaired"]
    return [*district.open_leaks, *(leak for leak in ended if _is_recent(district, leak.end))]


def _is_recent(district: District, time: np.datetime64 | None) -> bool:
    if time is None or district.through is None:
        return True
    return bool(time > district.through - np.timedelta64(_RECENT_DAYS, "D"))
