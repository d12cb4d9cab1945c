"""A district's store of readings: each column of its exports as it was written, a day to a row.

Nothing is converted on the way in. A new mapping or model therefore needs no second look at the source, and
a meter's register is joined across exports. A value is NaN where a cell was blank, and infinite where the
source has withdrawn it.
"""

import json
import re
import sqlite3
import zlib
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from app.workspace.database import DamagedDatabase
from engine.readings.by_day import LEAST_READINGS
from engine.readings.model import KINDS
from engine.readings.parsing.numbers import sentinels
from engine.readings.parsing.parsed import Series
from engine.readings.parsing.words import kind_in
from engine.units import DAY_S

CONTEXT_DAYS = 7  # of earlier readings, among which a code such as 999, or a register, is recognised
_ROW = np.dtype([("second", "<i4"), ("offset", "<i4"), ("value", "<f8")])
_LONGEST_BREAK_DAYS = 366  # readings before a longer one are from a logger whose clock was reset
_MONTH, _DATE = "(?:0[1-9]|1[0-2])", "[0-3][0-9]"
_STAMP = re.compile(
    rf"(?<!\d)(?:(20\d\d)(?:[-_.]{_MONTH}(?:[-_.]{_DATE})?|{_MONTH}{_DATE})|{_DATE}[-_.]{_DATE}[-_.](20\d\d))"
    r"(?:[T_ -]?[0-2]\d[-_.:]?[0-5]\d(?:[-_.:]?[0-5]\d)?)?(?!\d)"
)


@dataclass(frozen=True, eq=False)
class KeptSeries(Series):
    """A series with what its later instalments are known by."""

    identity: str = ""
    role: str = "readings"  # the kind that its files are given as
    file: str = ""  # the first that held it
    habits: dict[str, Any] = field(default_factory=dict)
    batches: dict[int, int] = field(default_factory=dict)  # day → the last batch that changed it

    @property
    def stated_kind(self) -> str | None:
        """By its heading, by whoever gave its file, or by that file's name."""
        return self.kind or (self.role if self.role in KINDS else kind_in(self.file))

    def emptied(self) -> "KeptSeries":
        offsets = None if self.offsets is None else self.offsets[:0]
        return replace(self, clock=self.clock[:0], offsets=offsets, values=self.values[:0], gaps={})


def undated(text: str, year: int | None = None) -> str:
    """A name without the date of its export. The readings' year tells a serial number from a date."""

    def dropped(found: re.Match[str]) -> str:
        return "" if year is None or abs(int(found[1] or found[2]) - year) <= 1 else found[0]

    return _STAMP.sub(dropped, text)


def known_series(db: sqlite3.Connection) -> dict[int, KeptSeries]:
    """Every series that was ever stored, without its readings."""
    known = {}
    for number, identity, text in db.execute("SELECT * FROM series ORDER BY number"):
        about = json.loads(text)
        offsets = np.empty(0, np.int32) if about.pop("offsets") else None
        about |= {"names": tuple(about["names"]), "aliases": tuple(about["aliases"])}
        about |= {"clock": np.empty(0, np.int64), "offsets": offsets, "values": np.empty(0), "gaps": {}}
        known[number] = KeptSeries(identity=identity, **about)
    return known


def merge(db: sqlite3.Connection, series: KeptSeries, batch: int, *, blanks_erase: bool) -> int:
    """Put readings in, and mark the days that change as `touched`. Returns how many readings it replaced.

    Where a time has two, the later batch's counts.
    """
    names = ("tag", "names", "sheet", "kind", "unit", "unit_source", "aliases", "absolute", "si")
    about = {name: getattr(series, name) for name in (*names, "role", "file", "habits")}
    db.execute(
        "INSERT INTO series VALUES (NULL, ?1, ?2) ON CONFLICT (identity) DO UPDATE SET about = ?2",
        (series.identity, json.dumps(about | {"offsets": series.offsets is not None})),
    )
    (number,) = db.execute("SELECT number FROM series WHERE identity = ?", (series.identity,)).fetchone()
    corrected = 0
    for day, new in _days_of(series):
        query = "SELECT batch, packed FROM readings WHERE day = ? AND series = ?"
        earlier, packed = db.execute(query, (day, number)).fetchone() or (0, None)
        rows, old = new, new[:0] if packed is None else _unpacked(packed)
        if len(old):
            if blanks_erase:
                had = np.isin(_keys(new), _keys(old[~np.isnan(old["value"])]))
                new["value"][had & np.isnan(new["value"])] = np.inf
            rows = _over(new, old) if batch >= earlier else _over(old, new)
            if rows.tobytes() == old.tobytes():
                continue
        count, before = int(np.isfinite(rows["value"]).sum()), old[np.isfinite(old["value"])]
        corrected += int((~np.isin(_pairs(before), _pairs(rows))).sum()) if len(before) else 0
        values = (day, number, max(batch, earlier), count, zlib.compress(rows.tobytes(), 1))
        db.execute("REPLACE INTO readings VALUES (?, ?, ?, ?, ?)", values)
        db.execute("INSERT OR IGNORE INTO touched VALUES (?)", (day,))
    return corrected


def between(db: sqlite3.Connection, first: int, last: int) -> list[KeptSeries]:
    """Every known series, with its readings of these days and of enough before to judge them by."""
    parts = defaultdict(list)
    query = "SELECT series, day, batch, packed FROM readings WHERE day BETWEEN ? AND ? ORDER BY day"
    for number, day, batch, packed in db.execute(query, (first - CONTEXT_DAYS, last)):
        parts[number].append((day, batch, _unpacked(packed)))
    found = []
    for number, series in known_series(db).items():
        if own := parts[number]:
            rows = np.concatenate([part for _, _, part in own])
            days = np.repeat([day for day, _, _ in own], [len(part) for _, _, part in own]).astype(np.int64)
            series = replace(
                series,
                clock=days * DAY_S + rows["second"],
                offsets=None if series.offsets is None else rows["offset"],
                values=_without_codes(days, rows["value"]),
                batches={day: batch for day, batch, _ in own},
            )
        found.append(series)
    return found


def last_day(db: sqlite3.Connection) -> int | None:
    """The last that holds more than a stray row."""
    query = "SELECT day FROM readings WHERE count >= ? ORDER BY day DESC LIMIT 1"
    row = db.execute(query, (LEAST_READINGS,)).fetchone()
    return None if row is None else row[0]


def first_day(db: sqlite3.Connection) -> int:
    """Likewise, where there is a last one. Of stretches far apart, the record begins with the longest."""
    query = "SELECT DISTINCT day FROM readings WHERE count >= ? ORDER BY day"
    days = np.array([day for (day,) in db.execute(query, (LEAST_READINGS,))])
    stretches = np.split(days, np.flatnonzero(np.diff(days) > _LONGEST_BREAK_DAYS) + 1)
    return int(max(reversed(stretches), key=len)[0])


def last_full_day(series: Series) -> int | None:
    """As `last_day`, of a series that is not stored yet."""
    days, counts = np.unique(series.clock // DAY_S, return_counts=True)
    return max(days[counts >= LEAST_READINGS].tolist(), default=None)


def _days_of(series: Series) -> Iterator[tuple[int, np.ndarray]]:
    rows = np.zeros(len(series.clock), _ROW)
    days, rows["second"] = np.divmod(series.clock, DAY_S)
    rows["offset"], rows["value"] = 0 if series.offsets is None else series.offsets, series.values
    if not (np.diff(series.clock) > 0).all():
        # As the reader does, keep the order of two readings at one time, unless the newest come first.
        order = np.arange(len(rows))[:: -1 if series.clock[0] > series.clock[-1] else 1]
        order = order[np.lexsort((_keys(rows[order]), days[order]))]
        days, rows = days[order], rows[order]
        kept = np.r_[True, (np.diff(days) > 0) | (_pairs(rows[1:]) != _pairs(rows[:-1]))]
        days, rows = days[kept], rows[kept]
    starts = np.flatnonzero(np.diff(days, prepend=days[:1] - 1))
    return zip(days[starts].tolist(), np.split(rows, starts[1:]), strict=False)


def _keys(rows: np.ndarray) -> np.ndarray:
    """Ascending with the time on the clock. Of the two hours in autumn, the one further ahead is first."""
    return (rows["second"].astype(np.int64) << 20) - rows["offset"]


def _pairs(rows: np.ndarray) -> np.ndarray:
    return _keys(rows) + 1j * np.nan_to_num(rows["value"], nan=1e300, posinf=2e300, neginf=2e300)


def _over(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """The rows of both. A blank on top hides nothing."""
    top = top[~np.isnan(top["value"]) | ~np.isin(_keys(top), _keys(bottom[~np.isnan(bottom["value"])]))]
    rows = np.concatenate([top, bottom[~np.isin(_keys(bottom), _keys(top))]])
    return rows[np.argsort(_keys(rows), kind="stable")]


def _unpacked(packed: bytes) -> np.ndarray:
    try:
        return np.frombuffer(zlib.decompress(packed), _ROW)
    except (zlib.error, ValueError) as error:
        raise DamagedDatabase from error


def _without_codes(days: np.ndarray, written: np.ndarray) -> np.ndarray:
    """Each day is judged among the days before it, and so alike however its rows arrived."""
    values = np.where(np.isfinite(written), written, np.nan)
    codes = np.zeros(len(values), bool)
    for day in np.unique(days[(values >= 999) | (values <= -1)]):
        lead, first, end = days.searchsorted([day - CONTEXT_DAYS, day, day + 1])
        codes[first:end] = sentinels(values[lead:end])[first - lead :]
    return np.where(codes, np.nan, values)
