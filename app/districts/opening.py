"""A watched leak as an investigation.

Its choice "watched" records what the watch last gave it, so that only this is ever replaced.
"""

import hashlib
from contextlib import closing, suppress

import numpy as np

from app.districts.decisions import LeakMark
from app.districts.district import District
from app.districts.mapping import sensor_days
from app.districts.setup import Setup
from app.districts.store import DistrictStore
from app.presentation.display import day, moment, period_text
from app.presentation.watch import leak_text
from app.workspace import Investigation, NotFound, Workspace
from app.workspace.locks import FileLock
from engine.errors import InputError
from engine.readings.by_day import of_days
from engine.readings.model import KINDS
from engine.readings.writer import readings_csv
from engine.watch.register import WatchedLeak

AS_LEFT = "This is your earlier investigation of this leak, as you left it."
_REMODELLED = (
    "The district's model has changed, so this is a new investigation. Your earlier work is under "
    "Investigations, in {}."
)


def investigation_of(
    workspace: Workspace, store: DistrictStore, district: District, leak: WatchedLeak
) -> tuple[Investigation, str]:
    """With what to tell an analyst who has investigated this leak before. It has no "run" if it needs one."""
    with closing(FileLock(workspace.root / "servers" / "opening-a-leak")):  # a double click makes only one
        setup, earlier = Setup.of(store), _earlier(workspace, store, district, leak)
        if earlier and earlier.choices.get("watched", {}).get("model") == setup.model.sha256:
            said = _bring_up_to_date(workspace, earlier, store, district, leak)
            return workspace.get(earlier.id), said
        made = workspace.create(f"{district.name}: leak of {day(leak.start)}")
        try:
            for file in setup.files:
                workspace.add_file(made.id, file.role, file.name, store.path(file.name, file.sha256))
            notes = f"From the watch on {district.name}. {leak_text(leak, district.units)}\n"
            workspace.update(
                made.id, crs=setup.crs, notes=notes, reading={"start_day": setup.start_day or None}
            )
            _bring_up_to_date(workspace, made, store, district, leak)
            with store.transaction(write=True) as db:
                mark = LeakMark.of(leak, district.register)
                db.execute("INSERT INTO opened VALUES (?, ?)", (made.id, mark.to_json()))
        except BaseException:
            workspace.delete(made.id)
            raise
        return workspace.get(made.id), _REMODELLED.format(earlier.name) if earlier else ""


def _earlier(
    workspace: Workspace, store: DistrictStore, district: District, leak: WatchedLeak
) -> Investigation | None:
    with store.transaction() as db:
        opened = db.execute("SELECT investigation, leak FROM opened ORDER BY rowid DESC").fetchall()
    for investigation, mark in opened:
        if LeakMark.from_json(mark).find(district.register) is leak:
            with suppress(NotFound):
                return workspace.get(investigation)
    return None


def _bring_up_to_date(
    workspace: Workspace, saved: Investigation, store: DistrictStore, district: District, leak: WatchedLeak
) -> str:
    """It keeps its earlier days and gets the leak's present ones, but not the months that may lie between."""
    setup, given = Setup.of(store), saved.choices.get("watched", {})
    spans = {"reference": leak.reference, "window": leak.window}
    periods = {
        name: [moment(end)[:16] for end in span] for name, span in spans.items()
    }  # as the fields have them
    ends = np.array(list(spans.values())).astype("datetime64[D]").astype(int).tolist()
    days = sorted({*given.get("days", ()), *(one for first, last in ends for one in range(first, last + 1))})
    texts = {kind: text.encode() for kind, text in _tables(store, setup, district, np.array(days)).items()}
    files = [hashlib.sha256(text).hexdigest() for text in texts.values()]
    if (files, periods) == (given.get("files"), given.get("periods")):
        return AS_LEFT
    for file in saved.of(*KINDS):
        if file.sha256 in given.get("files", ()):
            workspace.remove_file(saved.id, file.id)  # its runs keep it
    for kind, text in texts.items():
        workspace.add_file(saved.id, kind, f"{kind}.csv", text)
    watched = {"watched": {"model": setup.model.sha256, "periods": periods, "days": days, "files": files}}
    said = f"Your earlier investigation of this leak now has the readings up to {day(leak.window[1])}"
    if given and {name: saved.choices.get(name) for name in periods} not in (given["periods"], periods):
        workspace.update(saved.id, choices=watched)
        return f"{said}. Its periods are still your own. The watch's window is {period_text(leak.window)}."
    workspace.update(saved.id, choices=watched | periods | {"run": None})
    return f"{said}, and is run again. Its notes, surveys and earlier runs are kept."


def _tables(store: DistrictStore, setup: Setup, district: District, days: np.ndarray) -> dict[str, str]:
    sensors = sensor_days(store, setup, setup.network(store), int(days[0]), int(days[-1])).sensors
    readings = of_days(sensors, days.astype("datetime64[D]"))
    if not len(readings.times):
        raise InputError("The district no longer holds readings of this leak's days. Check it again first.")
    silent = [
        (kind, name)
        for kind in KINDS
        for name, column in zip(getattr(readings, kind).ids, getattr(readings, kind).values.T, strict=True)
        if np.isnan(column).all()
    ]
    return readings_csv(readings.without(silent), district.units)
