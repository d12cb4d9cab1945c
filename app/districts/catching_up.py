"""Bringing a district's watch up to its stored readings and decisions.

Each watched day leaves a digest of what the watch was given. A day that would now give another one has had
late or corrected readings, and the watch goes back to a checkpoint before it. Going back is one transaction,
and so is each leg forward, so a run that is killed leaves a state from which the next simply goes on.
"""

import hashlib
import json
import sqlite3
from collections.abc import Callable, Iterable
from dataclasses import astuple

import numpy as np

from app import VERSION
from app.districts import decisions, series
from app.districts.legs import Arrival, Checkpoint, Leg
from app.districts.mapping import SensorDays, sensor_days
from app.districts.readiness import readiness
from app.districts.setup import Setup
from app.districts.store import DistrictStore, digest_of, fact, note
from app.districts.summary import plain, register_from, remark
from app.presentation.display import day as day_text
from engine.errors import InputError
from engine.progress import Progress, part
from engine.readings.by_day import one_day
from engine.readings.model import KINDS, Readings, readings_held
from engine.readings.plausibility import compare_with_model

Travel = Callable[[Leg, Progress], Arrival]
LEG_DAYS = 28
_WEEK = 7  # the checkpoints are the last two days', and those that end each of the two weeks before


def catch_up(store: DistrictStore, setup: Setup, travel: Travel, progress: Progress) -> None:
    with store.transaction() as db:
        basis = {
            "model": digest_of([setup.model.sha256, setup.start_day, fact(db, "start_over")]),
            "mapping": digest_of([setup.mapping, setup.options, setup.excluded]),
            "version": VERSION,
        }
        changed = db.execute("SELECT 1 FROM touched").fetchone() or fact(db, "settled") != basis
        if not (changed or decisions.stored(db, after=fact(db, "decided", 0))):
            return
    _CatchingUp(store, setup, travel).run(basis, progress)


class _CatchingUp:
    def __init__(self, store: DistrictStore, setup: Setup, travel: Travel) -> None:
        self.store, self.setup, self.travel = store, setup, travel
        self.network = setup.network(store)
        self._loaded: SensorDays | None = None
        with store.transaction() as db:
            self.last = series.last_day(db)
            self.first = 0 if self.last is None else series.first_day(db) - 1  # on the local clock too
            days = register_from(fact(db, "register")).days
        # The last day that the analyst has seen.
        self.shown = int(days[-1].astype(int)) if len(days) else None

    def run(self, basis: dict[str, str], progress: Progress) -> None:
        recent = SensorDays(0, 0, [], []) if self.last is None else self._around(self.last - 3, self.last + 1)
        ready = readiness(recent.sensors)
        remarks = [*filter(None, [ready.waiting]), *recent.warnings]
        if self.last is not None and not recent.sensors:
            raise InputError("None of the latest readings belongs to a sensor in this model.", *remarks)
        misfits = list(compare_with_model(self.network, recent.sensors)[2])
        found = {"latest": ready.latest and str(ready.latest), "remarks": remarks, "misfits": misfits}
        self._go_back(basis, found | {"units": astuple(self.network.units)})
        end = self.first - 1 if ready.day is None else ready.day
        end += self.shown is not None and self.shown > end  # a day that was watched once does not wait again
        self._go_on(end, progress)
        self._go_on(end, progress, only_to_decide=True)
        self.store.note(settled=basis)

    def _around(self, first: int, last: int) -> SensorDays:
        if not (self._loaded and self._loaded.first <= first and last <= self._loaded.last):
            self._loaded = sensor_days(self.store, self.setup, self.network, first, last)
        return self._loaded

    def _days(self, first: int, last: int) -> dict[int, Readings]:
        """Those with readings."""
        sensors = self._around(first, last).sensors if first <= last else []
        every = {day: one_day(sensors, np.datetime64(day, "D")) for day in range(first, last + 1)}
        return {day: readings for day, readings in every.items() if readings_held(readings).any()}

    def _go_back(self, basis: dict[str, str], found: dict[str, object]) -> None:
        with self.store.transaction() as db:
            before = fact(db, "basis", basis)
            kept = [day for (day,) in db.execute("SELECT day FROM checkpoints ORDER BY day")]
            watched = dict(db.execute("SELECT day, digest FROM watched").fetchall())
            touched = {
                day + shift for (day,) in db.execute("SELECT day FROM touched") for shift in (-1, 0, 1)
            }
        remapped, afresh = before["mapping"] != basis["mapping"], before["model"] != basis["model"]
        old = recent = None
        if kept and not afresh:
            doubtful = [day for day in range(self.first, kept[-1] + 1) if remapped or day in touched]
            old = self._first_changed([day for day in doubtful if day <= kept[0]], watched)
            recent = self._first_changed([day for day in doubtful if day > kept[0]], watched)
            # A short record costs no more to watch anew than going back would.
            afresh = old is not None and (remapped or kept[-1] - self.first <= 2 * _WEEK)
        with self.store.transaction(write=True) as db:
            if afresh:
                _forget_after(db, None)
            elif recent is not None:
                _forget_after(db, max(day for day in kept if day < recent))
                since = day_text(np.datetime64(recent, "D"))
                remark(
                    db,
                    f"The readings of {since} came late or were changed, so it was watched again from there.",
                )
            if old is not None and not afresh:
                note(db, behind=min(old, fact(db, "behind") or old))
            db.execute("DELETE FROM touched")
            note(db, basis=basis, settled=None, found=found)

    def _first_changed(self, days: list[int], watched: dict[int, str]) -> int | None:
        while days:
            own = [day for day in days if day < days[0] + LEG_DAYS]
            now = self._days(own[0], own[-1])
            for day in own:
                if (_digest(now[day]) if day in now else None) != watched.get(day):
                    return day
            days = days[len(own) :]
        return None

    def _go_on(self, end: int, progress: Progress, *, only_to_decide: bool = False) -> None:
        """Leg by leg up to `end`. There is one even without new days, for the decisions and the register."""
        with self.store.transaction(write=True) as db:
            db.execute("UPDATE decisions SET day = ? WHERE day IS NULL", (self.shown,))
            decided = decisions.stored(db)
            if only_to_decide and not decisions.stored(db, after=fact(db, "decided", 0)):
                return
            row = db.execute("SELECT * FROM checkpoints ORDER BY day DESC LIMIT 1").fetchone()
        start = row and Checkpoint(row["day"], json.loads(row["decided"]), row["state"])
        begin = start.day + 1 if start else self.first
        total = max(end + 1 - begin, 1)
        for first in range(begin, begin + total, LEG_DAYS):
            last = min(first + LEG_DAYS - 1, end)
            if not (days := self._days(first, last)) and last < end:
                continue
            wanted = {day for day in _worth_keeping(days) if day // _WEEK >= end // _WEEK - 2}
            share = part(progress, (first - begin) / total, (last + 1 - begin) / total)
            outcome = self.travel(Leg(self.network, start, days, decided, wanted), share)
            if outcome is None:
                return self._rebuild(end, progress)
            checkpoints, register = outcome
            start = checkpoints[-1] if checkpoints else start
            with self.store.transaction(write=True) as db:
                _keep(db, checkpoints, days)
                # While old days are watched anew, the pages go on showing the last whole register.
                if last >= end or self.shown is None or last >= self.shown:
                    note(
                        db, register=plain(register), decided=max((one.number for one in decided), default=0)
                    )
                    self.shown = start.day if start else None

    def _rebuild(self, end: int, progress: Progress) -> None:
        with self.store.transaction(write=True) as db:
            _forget_after(db, None)
            remark(db, "Its saved state could not be opened, so the stored readings were watched anew.")
        self._go_on(end, progress)


def _digest(readings: Readings) -> str:
    digest = hashlib.sha256(readings.times.tobytes())
    for channel in (getattr(readings, kind) for kind in KINDS):
        digest.update(repr(channel.ids).encode() + np.nan_to_num(channel.values, nan=np.inf).tobytes())
    return digest.hexdigest()[:16]


def _worth_keeping(days: Iterable[int]) -> set[int]:
    ordered = sorted(days)
    week_ends = {day // _WEEK: day for day in ordered}
    return {*ordered[-2:], *sorted(week_ends.values())[-3:]}


def _keep(db: sqlite3.Connection, checkpoints: list[Checkpoint], days: dict[int, Readings]) -> None:
    rows = [(one.day, json.dumps(one.decided), one.state) for one in checkpoints]
    db.executemany("REPLACE INTO checkpoints VALUES (?, ?, ?)", rows)
    db.executemany("REPLACE INTO watched VALUES (?, ?)", [(day, _digest(one)) for day, one in days.items()])
    held = {day for (day,) in db.execute("SELECT day FROM checkpoints")}
    db.executemany("DELETE FROM checkpoints WHERE day = ?", [(day,) for day in held - _worth_keeping(held)])


def _forget_after(db: sqlite3.Connection, day: int | None) -> None:
    for table in ("checkpoints", "watched"):
        db.execute(f"DELETE FROM {table} WHERE ?1 IS NULL OR day > ?1", (day,))
    if day is None:
        note(db, behind=None)
