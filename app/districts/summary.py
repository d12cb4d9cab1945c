"""What a run leaves for the pages, so that listing districts needs neither models nor the watches' states."""

import math
import sqlite3
import time
from contextlib import suppress
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from app.districts import decisions
from app.districts.district import District
from app.districts.store import DistrictStore, fact, note
from app.presentation.display import day
from app.workspace import NotFound, locks
from app.workspace.rows import now
from engine.errors import SeeplineError
from engine.units import Units
from engine.watch.register import Alarm, Note, Register, WatchedLeak

_REMARK_S, _MOST_REMARKS = 3 * 86400, 8
_CUT_SHORT = "Its last run was cut short. Nothing is lost, and the next run goes on from there."


def district_in(store: DistrictStore) -> District:
    """A district that cannot be opened is still listed, with the reason."""
    # In this order, a run that begins or ends meanwhile is never missed, nor taken for one that died.
    queued = store.wanted.exists()
    running = locks.is_held(store.lock)
    try:
        with store.transaction() as db:
            about, run, found = (fact(db, name, {}) for name in ("about", "run", "found"))
            problems = sorted(map(tuple, db.execute("SELECT number, problem FROM files WHERE problem != ''")))
            pending = decisions.stored(db, after=fact(db, "decided", 0))
            behind, lately = fact(db, "behind"), [*fact(db, "unfed", ()), *_lately(db)]
            begun = fact(db, "progress")
            running = running or bool(begun and locks.is_held(store.lock))
            register = decisions.shown_in(register_from(fact(db, "register")), pending)
    except NotFound:
        raise
    except SeeplineError as error:
        return District(store.id, f"District {store.id}", failure=str(error))
    progress, message = begun if begun and running else (0.0, "")
    return District(
        id=store.id,
        name=about.get("name", f"District {store.id}"),
        source=about.get("source", "uploads"),
        register=register,
        units=Units(*found.get("units", ())),
        through=register.days[-1] if len(register.days) else None,
        latest=np.datetime64(found["latest"], "s") if found.get("latest") else None,
        checked=run.get("checked", ""),
        failure=_CUT_SHORT if begun and not (running or queued) else run.get("failure", ""),
        problems=tuple(text for _, text in problems),
        remarks=(*_too_late(behind), *lately, *found.get("remarks", ())),
        misfits=tuple(found.get("misfits", ())),
        behind=behind is not None,
        state="running" if running else "queued" if queued else "idle",
        progress=progress,
        message=message,
        editable=not about.get("named", False),
        sample=about.get("sample", False),
    )


def record_failure(store: DistrictStore, reason: str, *, at_source: bool = False) -> None:
    """For a run that could not record its own end. A failure `at_source` stands until the source answers."""
    store.wanted.unlink(missing_ok=True)
    # A store that takes no failure is gone, or says itself what is wrong with it.
    with suppress(SeeplineError), store.transaction(write=True) as db:
        run = {"checked": now(), "failure": reason} | ({"unfetched": reason} if at_source else {})
        note(db, progress=None, run=fact(db, "run", {}) | run)


def remark(db: sqlite3.Connection, text: str) -> None:
    """Tell the analyst of something that happened once. It is shown for a few days."""
    lately = {old: at for old, at in _lately(db).items() if old != text} | {text: time.time()}
    note(db, lately=list(lately.items())[-_MOST_REMARKS:])


def _lately(db: sqlite3.Connection) -> dict[str, float]:
    return {text: at for text, at in fact(db, "lately", []) if time.time() - at < _REMARK_S}


def _too_late(behind: int | None) -> list[str]:
    if behind is None:
        return []
    return [
        f"Readings from as far back as {day(np.datetime64(behind, 'D'))} came or were changed too long after "
        "their day was watched. They are stored, but the register does not rest on them until you start over."
    ]


def plain(value: Any) -> Any:
    """A register, or a part of one, as JSON."""
    if is_dataclass(value):
        return {one.name: plain(getattr(value, one.name)) for one in fields(value)}
    if isinstance(value, np.datetime64):
        return {"time": str(value)}
    if isinstance(value, np.ndarray):
        return plain((value.astype(str) if value.dtype.kind == "M" else value).tolist())
    if isinstance(value, tuple | list):
        return [plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def register_from(saved: dict[str, Any] | None) -> Register:
    """Empty if another version saved it in another shape: the next run writes it anew."""

    def value(item: Any) -> Any:
        if isinstance(item, list):
            return tuple(map(value, item)) if item and isinstance(item[0], dict | list) else tuple(item)
        return np.datetime64(item["time"]) if isinstance(item, dict) else item

    def each(cls: type, items: list[dict[str, Any]]) -> tuple[Any, ...]:
        return tuple(cls(**{name: value(item) for name, item in one.items()}) for one in items)

    if saved:
        with suppress(TypeError, LookupError, ValueError):
            return Register(
                leaks=each(WatchedLeak, saved["leaks"]),
                alarms=each(Alarm, saved["alarms"]),
                notes=each(Note, saved["notes"]),
                days=np.array(saved["days"], "datetime64[D]"),
                night_flow=np.array(saved["night_flow"], float),
                warnings=tuple(saved["warnings"]),
            )
    return Register()
