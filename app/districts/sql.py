"""Readings from a database, by queries that cannot write.

A read is stored only once it is complete, together with the place from which the next one goes on.
"""

from __future__ import annotations

import os
import queue
import re
import sqlite3
import threading
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, time, timedelta
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Any
from urllib.parse import quote, quote_plus

import pandas as pd

from app.districts import series as stored
from app.districts.intake import Instalment, Intake, put
from app.districts.setup import Setup
from app.districts.store import DistrictStore, digest_of, next_batch, note
from engine.errors import InputError
from engine.progress import Progress

if TYPE_CHECKING:
    from sqlalchemy import URL, Connection, Engine

PIECE_ROWS = 200_000  # parsed at a time
_FETCH_ROWS = 5000
# Changes are asked for again for this long, since a transaction shows only when it commits. A time without
# a zone may be on any clock.
_UNSETTLED = {True: timedelta(hours=1), False: timedelta(days=1)}
_READ_ONLY = {
    "postgresql": ("SET TRANSACTION READ ONLY", "SET LOCAL statement_timeout = {ms}"),
    "mysql": ("START TRANSACTION READ ONLY",),
    "mariadb": ("START TRANSACTION READ ONLY",),
    "oracle": ("SET TRANSACTION READ ONLY",),
    "sqlite": ("PRAGMA query_only = ON",),
}
_OPENING = re.compile(r"(?is)(?:\s|\(|--[^\n]*\n|/\*.*?\*/)*+(select|with)\b")
_LITERALS = re.compile(r"(?s)'[^']*'|\"[^\"]*\"|--[^\n]*|/\*.*?\*/")
_SECRET_NAME = re.compile(r"(?i)pass|pwd|secret|token|key")
_SECRET_SETTING = re.compile(r"(?i)(?:pwd|password)\s*=\s*(?:\{((?:[^}]|\}\})*)\}|([^;]*))")


@dataclass(frozen=True)
class SqlSource:
    address: str = field(repr=False)  # SQLAlchemy's URL, which may hold a password
    queries: tuple[tuple[str, str], ...]  # (role, text with :since)
    home: Path  # where an SQLite file's path starts
    password_variable: str = ""
    changed: str = ""  # the column that says when a row was last written
    start: date = date(1970, 1, 1)
    look_back_days: float = 7
    timeout_seconds: float = 120

    def url(self) -> URL:
        from sqlalchemy import exc, make_url

        try:
            url = make_url(self.address)
        except (exc.ArgumentError, ValueError):
            url = None
        if url is None or any("@" in (part or "") for part in (url.host, url.password and url.database)):
            raise InputError(
                "`database` is not an address like postgresql://reader@host/name or sqlite:///file.db. Give "
                "a password that holds @ or / by `password_variable`."
            )
        if self.password_variable:
            if not (password := os.environ.get(self.password_variable)):
                raise InputError(
                    "The environment variable that `password_variable` names is not set. Set it for the "
                    "account that runs Seepline."
                )
            url = url.set(password=password)
        return (
            url.set(drivername="postgresql+psycopg") if url.drivername in ("postgres", "postgresql") else url
        )

    def without_secrets(self, text: str) -> str:
        url = self.url()
        secrets = [url.password or ""]
        for name, values in url.normalized_query.items():
            for value in values:
                secrets += [value] if _SECRET_NAME.search(name) else []
                secrets += [part for parts in _SECRET_SETTING.findall(value) for part in parts]
        spellings = {form for one in secrets if one for form in (one, quote(one, safe=""), quote_plus(one))}
        for spelling in sorted(spellings, key=len, reverse=True):
            text = text.replace(spelling, "***")
        return text


def query_faults(text: str) -> list[str]:
    bare = _LITERALS.sub(" ", text)
    checks = (
        (_OPENING.match(text) and ";" not in bare.strip().rstrip(";"), "must be one SELECT"),
        (re.search(r"(?<![:\w]):since\b(?!:)", bare), "needs a condition like WHERE time > :since"),
    )
    return [fault for fine, fault in checks if not fine]


def take_rows(store: DistrictStore, setup: Setup, source: SqlSource, progress: Progress) -> None:
    """Ask each query for what is new. If any fails, nothing is stored, and the next run asks the same."""
    url, intake = source.url(), None
    places = store.fact("queries", {})
    reached, instalments, empty = {}, list[Instalment](), []
    for role, text in source.queries:
        key = digest_of(
            [url.drivername, url.host, url.port, url.database, role, text, source.changed, source.start]
        )
        name = "The query" if role == "readings" else f"The query of {role}"
        reading = _QueryReading(source, name, places.get(key, {}))
        for table in reading.tables(text):
            progress(0.0, f"{name} has given {reading.rows:,} rows")
            intake = intake or Intake(store, setup, setup.network(store))
            instalments.append(intake.read(table, role, name, first_wins=bool(source.changed)))
            reading.note_days(instalments[-1])
        reached[key] = reading.place()
        empty += [] if reached[key].get("since") or reading.rows else [name]
    with store.transaction(write=True) as db:
        for instalment in instalments:
            put(db, instalment, next_batch(db), blanks_erase=True)
        advice = "has given no rows yet. Check its condition, and that its times are times."
        note(db, queries=reached, unfed=[f"{name} {advice}" for name in empty])


class _QueryReading:
    """One run of one query."""

    def __init__(self, source: SqlSource, name: str, place: dict[str, Any]) -> None:
        self._source, self._name, self._before = source, name, place
        self._began = datetime.now(UTC)
        self._since = (
            datetime.combine(source.start, time())
            if "since" not in place
            else datetime.fromisoformat(place["since"])
        )
        self._spelling = place.get("spelling", " ")  # between date and time, where times are text
        self._newest: datetime | None = None  # of the changes
        self._day: int | None = None  # the last with more than a stray row
        self._digest = ""
        self.rows = 0

    def tables(self, text: str) -> Iterator[pd.DataFrame]:
        """The rows in pieces. If they are just those of the last read, there are none."""
        since: Any = self._since
        if self._source.url().get_backend_name() == "sqlite":
            since = since.isoformat(self._spelling)
        with closing(_pieces(self._source, text, since)) as pieces:
            for columns, rows in pieces:
                self.rows += len(rows)
                self._digest = digest_of([self._digest, repr(rows), columns])
                if self._digest != self._before.get("digest") or len(rows) >= PIECE_ROWS:
                    yield self._table(columns, rows)

    def _table(self, columns: list[str], rows: list[tuple[Any, ...]]) -> pd.DataFrame:
        if self._source.changed:
            names = [name.lower() for name in columns]
            if self._source.changed.lower() not in names:
                raise InputError(
                    f"{self._name} gives no column '{self._source.changed}'. Add it to the SELECT."
                )
            at = names.index(self._source.changed.lower())
            changes = [self._time(row[at]) for row in rows]
            if self._newest and min(changes) < self._newest:
                raise InputError(f"{self._name} gives many rows, so end it with ORDER BY {columns[at]}.")
            self._newest = max(changes)
            newest_first = sorted(range(len(rows)), key=changes.__getitem__)[::-1]
            columns = columns[:at] + columns[at + 1 :]
            rows = [rows[row][:at] + rows[row][at + 1 :] for row in newest_first]
        # The reader takes a table of one row for WNTR's. A repeated row changes nothing.
        return pd.DataFrame(rows * (1 + (len(rows) == 1)), columns=columns, dtype=object)

    def _time(self, value: Any) -> datetime:
        with suppress(ValueError):
            if isinstance(value, str):
                self._spelling, value = "T" if "T" in value else " ", datetime.fromisoformat(value)
        if not isinstance(value, datetime):
            raise InputError(
                f"{self._name}: '{self._source.changed}' must hold a date and time in every row, and one has "
                f"{'none' if value is None else repr(str(value)[:40])}."
            )
        return value

    def note_days(self, instalment: Instalment) -> None:
        days = [day for one in instalment.series if (day := stored.last_full_day(one)) is not None]
        self._day = max([*days, *filter(None, [self._day])], default=None)

    def place(self) -> dict[str, Any]:
        """What the next read starts from."""
        place = self._before | {"digest": self._digest, "spelling": self._spelling}
        if self._newest:
            zoned = self._newest.tzinfo is not None
            now = self._began.astimezone(self._newest.tzinfo) if zoned else self._began.replace(tzinfo=None)
            settled = now - _UNSETTLED[zoned]
            place["since"] = min(self._newest, settled).isoformat()
            place["digest"] = "" if settled < self._newest else self._digest
        elif self._day is not None and not self._source.changed:
            day = datetime(1970, 1, 1) + timedelta(days=self._day)
            since = min(day, datetime.now()) - timedelta(days=self._source.look_back_days, seconds=1)
            place["since"] = max(since.replace(microsecond=0), self._since).isoformat()
        return place


def _pieces(
    source: SqlSource, text: str, since: Any
) -> Generator[tuple[list[str], list[tuple[Any, ...]]], None, None]:
    """The driver works in a thread of its own, because not every one can be told to give up."""
    news: queue.Queue[Any] = queue.Queue(maxsize=4)
    unwanted = threading.Event()

    def tell(message: Any) -> None:
        while not unwanted.is_set():
            with suppress(queue.Full):
                return news.put(message, timeout=0.1)

    def fetch() -> None:
        from sqlalchemy import text as statement

        asked = monotonic()
        try:
            with _engine(source, unwanted).connect() as connection:  # it rolls back as it closes
                _make_read_only(connection, source)
                result = connection.execute(
                    statement(text.strip().rstrip(";")),
                    {"since": since},
                    execution_options={"stream_results": True},
                )
                while not unwanted.is_set() and (rows := result.fetchmany(_FETCH_ROWS)):
                    tell((list(result.keys()), list(map(tuple, rows))))
                    asked = monotonic()
            tell(None)
        except Exception as error:
            # The database's own limit ends a query too, which is the same silence.
            tell(
                queue.Empty()
                if monotonic() - asked >= source.timeout_seconds
                else InputError(_failure(source, error))
            )

    threading.Thread(target=fetch, daemon=True).start()
    columns, held = list[str](), list[tuple[Any, ...]]()
    try:
        while (message := news.get(timeout=source.timeout_seconds)) is not None:
            if isinstance(message, Exception):
                raise message
            columns, held = message[0], held + message[1]
            if len(held) >= PIECE_ROWS:
                yield columns, held
                held = []
    except queue.Empty:
        raise InputError(
            f"The database gave no answer for {source.timeout_seconds:g} seconds. Nothing was stored. Check "
            "the server and the query, or raise `timeout_seconds`."
        ) from None
    finally:
        unwanted.set()
    if held:
        yield columns, held


def _engine(source: SqlSource, unwanted: threading.Event) -> Engine:
    from sqlalchemy import NullPool, create_engine

    url = source.url()
    if url.get_backend_name() != "sqlite":
        patient = url.get_driver_name().startswith("psycopg") and "connect_timeout" not in url.query
        arguments = {"connect_timeout": max(round(source.timeout_seconds), 2)} if patient else {}
        return create_engine(url, poolclass=NullPool, connect_args=arguments)

    def connect() -> sqlite3.Connection:
        path = (source.home / (url.database or "")).resolve()
        if not path.is_file():
            raise FileNotFoundError(f"there is no file {path}")
        uri = re.sub("^file://(?!/)", "file:////", path.as_uri())  # as SQLite spells a Windows share
        connection = sqlite3.connect(f"{uri}?mode=ro", uri=True, timeout=source.timeout_seconds)
        connection.set_progress_handler(unwanted.is_set, 100_000)
        return connection

    return create_engine("sqlite://", creator=connect, poolclass=NullPool)


def _make_read_only(connection: Connection, source: SqlSource) -> None:
    for statement in _READ_ONLY.get(connection.dialect.name, ()):
        connection.exec_driver_sql(statement.format(ms=round(2000 * source.timeout_seconds)))


def _failure(source: SqlSource, error: Exception) -> str:
    if isinstance(error, ImportError):
        package = "'seepline[postgresql]'" if error.name == "psycopg" else error.name
        return f"The driver for this database is missing. Install it with: pip install {package}"
    # SQLAlchemy's own text adds the statement and a link. The driver's has the reason.
    reason = " ".join(source.without_secrets(str(getattr(error, "orig", None) or error)).split())[:400]
    return f"The database could not be read: {reason.rstrip('.')}. The next run asks for the same rows."
