"""Taking one more table into a district's store, whichever source it comes from.

The reader settles much by looking at a whole record, and one day's export may not show the same. So what a
sensor's earlier exports showed is remembered, and a table that still reads in two ways is refused.
"""

import sqlite3
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, fields, replace
from datetime import datetime
from pathlib import Path, PurePath
from typing import Any

import numpy as np
import pandas as pd

from app.districts import series as stored
from app.districts.mapping import kept, mapped_file, place, unclear_text
from app.districts.series import KeptSeries, undated
from app.districts.setup import Setup
from app.districts.store import DistrictStore, digest_of
from app.districts.summary import remark
from app.presentation.display import count, moment
from engine.errors import InputError
from engine.network.model import Network
from engine.readings.conversion import NoRateError, build_sensor
from engine.readings.notices import column_notices
from engine.readings.parsing.parsed import ANSWERS, Habits, ParsedFile, Series
from engine.readings.parsing.table import joined, parse_file
from engine.units import DAY_S

_AHEAD_S = 2 * DAY_S  # no clock on Earth is this far ahead of this computer's


@dataclass(frozen=True)
class Instalment:
    """A table that has been read and checked."""

    name: str
    series: list[KeptSeries]
    warnings: list[str]


class Intake:
    def __init__(self, store: DistrictStore, setup: Setup, network: Network) -> None:
        self._setup, self._network = setup, network
        with store.transaction() as db:
            self._known = {one.identity: one for one in stored.known_series(db).values()}

    def read(
        self,
        table: Path | pd.DataFrame,
        role: str,
        name: str,
        answers: dict[str, Any] | None = None,
        *,
        first_wins: bool = False,
    ) -> Instalment:
        """Raises InputError if any of it cannot be read. With `first_wins`, a time may have old versions."""
        given = {
            key: value for key, value in (self._setup.answers | (answers or {})).items() if key in ANSWERS
        }
        parsed, good = self._parsed(table, role, name, given)
        found, warnings = [], list(parsed.warnings)
        horizon = np.datetime64(datetime.now(), "s").astype(np.int64) + _AHEAD_S
        ahead = np.concatenate([one.clock[one.clock > horizon] for one in parsed.series])
        if len(ahead):
            first = moment(ahead.min().astype("datetime64[s]"))
            times = count(len(np.unique(ahead)), "time")
            warnings.append(
                f"{name}: left out {times} in the future, from {first}. Check the logger's clock."
            )
        for one in self._identified(parsed, role):
            one = _rows(one, one.clock <= horizon)
            if first_wins:
                instants = one.clock if one.offsets is None else one.clock - one.offsets
                one = _rows(one, np.unique(instants, return_index=True)[1])
            before = _habits(one)
            habits = Habits(
                parsed.habits.date_order or before.date_order,
                parsed.habits.decimal or before.decimal,
                joined([parsed.habits, before]).flags,
            )
            found.append(replace(one, habits=asdict(habits) | {"good_quality": good}))
        self._check(name, found)
        self._known |= {one.identity: one.emptied() for one in found}
        return Instalment(name, _united(found), warnings)

    def _parsed(
        self, table: Path | pd.DataFrame, role: str, name: str, given: dict[str, Any]
    ) -> tuple[ParsedFile, str | None]:
        """The table, and the flag that was said to be the good one."""

        def parse(answers: dict[str, Any], earlier: Habits) -> ParsedFile:
            return parse_file(table, name=name, earlier=earlier, **answers)

        # Any answers will do to learn which sensors it holds, and so whose habits apply.
        trial, guesses = parse(given, Habits()), dict[str, str]()
        while more := {
            q.option: [*q.choices][-1] for q in trial.questions if q.choices and q.option not in guesses
        }:
            guesses |= more
            trial = parse(given | guesses, Habits())
        tags = {one.tag for one in self._identified(trial, role)}
        earlier = [one for one in self._known.values() if one.tag in tags]
        habits = joined([_habits(one) for one in earlier])
        goods = {one.habits.get("good_quality") for one in earlier} - {None}
        good = given.get("good_quality") or (goods.pop() if len(goods) == 1 else None)
        recalled = {
            "date_order": habits.date_order
            if habits.date_order != trial.habits.date_order or guesses
            else None,
            "decimal": habits.decimal if not trial.habits.decimal else None,
            "good_quality": good,
        }
        answers = {option: value for option, value in recalled.items() if value} | given
        parsed = trial
        if guesses or answers != given or not set(habits.flags) <= set(trial.habits.flags):
            parsed = parse(answers, habits)
        if parsed.problems or parsed.questions:
            raise InputError(*parsed.problems, *map(str, parsed.questions))
        if "date_order" not in guesses and trial.habits.date_order not in (None, parsed.habits.date_order):
            raise InputError(
                f"{name}: its dates look {trial.habits.date_order}, but earlier exports of its sensors were "
                f"{habits.date_order}. Write them like 2024-02-01, or set date-order."
            )
        return parsed, good

    def _identified(self, parsed: ParsedFile, role: str) -> list[KeptSeries]:
        """A series that goes on from a known one takes that one's tag and habits."""
        stem, found, kinds = PurePath(parsed.name).stem, [], defaultdict(set)
        for known in self._known.values():
            kinds[known.tag, known.unit].add(known.stated_kind)
        for one in parsed.series:
            written = {field.name: getattr(one, field.name) for field in fields(Series)}
            own = KeptSeries(**written, role=role, file=parsed.name)
            if not own.stated_kind and len(before := kinds[one.tag, one.unit]) == 1:
                own = replace(own, role=next(iter(before)) or role)
            year = 1970 + int(one.clock[len(one.clock) // 2] / (365.25 * DAY_S)) if len(one.clock) else None
            # A logger's own file is known by its name, in which only the date changes.
            texts = [text.replace(stem, undated(stem, year)) for text in (one.tag, *one.names)]
            what = [
                own.stated_kind,
                one.kind and role,
                undated(one.sheet, year),
                mapped_file(self._setup, own),
            ]
            identity = digest_of([texts, what, one.unit, one.absolute, one.si, one.offsets is None])
            first = self._known.get(identity) or replace(
                own, identity=identity, aliases=tuple(dict.fromkeys([*one.aliases, texts[0].strip(" _-")]))
            )
            found.append(
                replace(first, clock=one.clock, offsets=one.offsets, values=one.values, gaps=one.gaps)
            )
        return found

    def _check(self, name: str, found: list[KeptSeries]) -> None:
        if unclear := [one for one in found if mapped_file(self._setup, one) is None]:
            raise InputError(*(unclear_text(replace(one, file=name)) for one in unclear))
        own = {one.identity for one in found}
        others = [one for identity, one in self._known.items() if identity not in own]
        readable = [replace(one, values=np.where(np.isinf(one.values), np.nan, one.values)) for one in found]
        _, pieces, stays, _ = place(self._network, self._setup, [*others, *readable])
        matched = [(replace(c, file=name), s) for c, s in stays.matched if kept(s).identity in own]
        if not own & self._known.keys() and not any(column.element for column, _ in matched):
            raise InputError(*column_notices(self._network, matched)[0] or [f"{name} has no column in use."])
        stated = {
            (column.kind, column.element): column.unit
            for column, series in stays.matched
            if kept(series).identity in self._known and column.element and column.unit_source != "model"
        }
        for column, series in matched:
            before = stated.get((column.kind, column.element), column.unit)
            if (
                column.unit_source == "model"
                and kept(series).identity not in self._known
                and before != column.unit
            ):
                raise InputError(
                    f"{name} gives no unit for '{column.tag}', which was in {before} until now. Put "
                    "one in its heading, or in the sensor file."
                )
        for sensor in pieces.values():
            with suppress(NoRateError):
                build_sensor(self._network, [(replace(c, file=name), s, clock) for c, s, clock in sensor])


def put(db: sqlite3.Connection, instalment: Instalment, batch: int, *, blanks_erase: bool) -> None:
    """`batch` counts up with the order of arrival. Blanks erase where a table replaces itself."""
    corrected = sum(stored.merge(db, one, batch, blanks_erase=blanks_erase) for one in instalment.series)
    for warning in instalment.warnings:
        remark(db, warning)
    if corrected:
        remark(db, f"{instalment.name} corrected {count(corrected, 'earlier reading')}.")


def _habits(series: KeptSeries) -> Habits:
    saved = series.habits
    return Habits(saved.get("date_order"), saved.get("decimal"), tuple(map(tuple, saved.get("flags", ()))))


def _rows(series: KeptSeries, rows: np.ndarray) -> KeptSeries:
    offsets = None if series.offsets is None else series.offsets[rows]
    return replace(series, clock=series.clock[rows], offsets=offsets, values=series.values[rows])


def _united(found: Sequence[KeptSeries]) -> list[KeptSeries]:
    """One series for each identity. A table may have several, such as a sheet or a block for each day."""
    alike: dict[str, list[KeptSeries]] = {}
    for one in found:
        alike.setdefault(one.identity, []).append(one)
    united = []
    for first, *rest in alike.values():
        names = ("clock", "values") if first.offsets is None else ("clock", "values", "offsets")
        whole: dict[str, Any] = {
            n: np.concatenate([getattr(one, n) for one in (first, *rest)]) for n in names
        }
        united.append(replace(first, **whole))
    return united
