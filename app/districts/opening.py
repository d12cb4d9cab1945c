"""A watched leak as an investigation."""

from contextlib import closing, suppress

import numpy as np

from app.districts.decisions import LeakMark
from app.districts.district import District
from app.districts.mapping import sensor_days
from app.districts.setup import Setup
from app.districts.store import DistrictStore
from app.presentation.display import day, moment
from app.presentation.watch import leak_text
from app.workspace import Investigation, NotFound, Workspace
from app.workspace.locks import FileLock
from engine.errors import InputError
from engine.readings.by_day import of_days
from engine.readings.model import KINDS, Readings
from engine.readings.writer import readings_csv
from engine.watch.register import WatchedLeak


def investigation_of(
    workspace: Workspace, store: DistrictStore, district: District, leak: WatchedLeak
) -> Investigation:
    with closing(FileLock(workspace.root / "servers" / "opening-a-leak")):  # a double click makes only one
        with store.transaction() as db:
            opened = db.execute("SELECT investigation, leak FROM opened ORDER BY rowid DESC").fetchall()
        for investigation, mark in opened:
            if LeakMark.from_json(mark).find(district.register) is leak:
                with suppress(NotFound):
                    return workspace.get(investigation)
        made = workspace.create(f"{district.name}: leak of {day(leak.start)}").id
        try:
            _fill(workspace, made, store, district, leak)
            with store.transaction(write=True) as db:
                db.execute(
                    "INSERT INTO opened VALUES (?, ?)", (made, LeakMark.of(leak, district.register).to_json())
                )
        except BaseException:
            workspace.delete(made)
            raise
        return workspace.get(made)


def _fill(
    workspace: Workspace, made: str, store: DistrictStore, district: District, leak: WatchedLeak
) -> None:
    setup = Setup.of(store)
    readings = _readings(store, setup, leak)
    for file in setup.files:
        workspace.add_file(made, file.role, file.name, store.path(file.name, file.sha256))
    for kind, text in readings_csv(readings, district.units).items():
        workspace.add_file(made, kind, f"{kind}.csv", text.encode())
    periods = {"reference": leak.reference, "window": leak.window}
    workspace.update(
        made,
        crs=setup.crs,
        notes=f"From the watch on {district.name}. {leak_text(leak, district.units)}\n",
        reading={"start_day": setup.start_day or None},
        choices={name: [moment(end) for end in period] for name, period in periods.items()},
    )


def _readings(store: DistrictStore, setup: Setup, leak: WatchedLeak) -> Readings:
    """Of the days of its two periods, and not of the months that may lie between them."""
    periods = [
        np.array(period).astype("datetime64[D]").astype(int) for period in (leak.reference, leak.window)
    ]
    days = np.unique(np.concatenate([np.arange(first, last + 1) for first, last in periods]))
    sensors = sensor_days(store, setup, setup.network(store), int(days[0]), int(days[-1])).sensors
    readings = of_days(sensors, days.astype("datetime64[D]"))
    if not len(readings.times):
        raise InputError("The district no longer holds readings of this leak's days. Check it again first.")
    return readings.without(
        (kind, name)
        for kind in KINDS
        for name, column in zip(getattr(readings, kind).ids, getattr(readings, kind).values.T, strict=True)
        if np.isnan(column).all()
    )
