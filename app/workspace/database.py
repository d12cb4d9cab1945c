"""The workspace's SQLite database: its format, migrations and transactions."""

import json
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from app.workspace import format_1
from engine.errors import InputError


def _date_found_leaks(db: sqlite3.Connection) -> None:
    for key, pipe, choices in db.execute("SELECT id, found, choices FROM investigations").fetchall():
        requests = db.execute("SELECT request FROM runs WHERE investigation = ?", (key,))
        found = format_1.found_leaks(pipe, json.loads(choices), [json.loads(row[0]) for row in requests])
        db.execute("UPDATE investigations SET found = ? WHERE id = ?", (json.dumps(found), key))


# Entry n takes a database from format n to n + 1. Released entries never change.
MIGRATIONS: tuple[tuple[str | Callable[[sqlite3.Connection], None], ...], ...] = (
    (
        """CREATE TABLE investigations (
            id TEXT PRIMARY KEY, name TEXT NOT NULL, notes TEXT NOT NULL DEFAULT '',
            leak_pipe TEXT NOT NULL DEFAULT '', crs TEXT NOT NULL DEFAULT '',
            files TEXT NOT NULL DEFAULT '[]', reading TEXT NOT NULL DEFAULT '{}',
            choices TEXT NOT NULL DEFAULT '{}', created TEXT NOT NULL, updated TEXT NOT NULL)""",
        """CREATE TABLE runs (
            id TEXT PRIMARY KEY,
            investigation TEXT NOT NULL REFERENCES investigations (id) ON DELETE CASCADE,
            kind TEXT NOT NULL, request TEXT NOT NULL, files TEXT NOT NULL, reading TEXT NOT NULL,
            status TEXT NOT NULL, progress REAL NOT NULL DEFAULT 0, message TEXT NOT NULL DEFAULT '',
            error TEXT NOT NULL DEFAULT '', parts TEXT NOT NULL DEFAULT '[]', created TEXT NOT NULL,
            seconds REAL NOT NULL DEFAULT 0, version TEXT NOT NULL, server TEXT NOT NULL DEFAULT '')""",
        "CREATE INDEX runs_by_investigation ON runs (investigation)",
    ),
    ("ALTER TABLE investigations RENAME COLUMN leak_pipe TO found", _date_found_leaks),
)
JSON_COLUMNS = ("found", "files", "reading", "choices", "request", "parts")


@contextmanager
def transaction(path: Path, *, write: bool = False) -> Iterator[sqlite3.Connection]:
    """One connection, one transaction. A writer locks first, so its reads stay true until it commits."""
    with closing(sqlite3.connect(path, timeout=30, isolation_level=None)) as connection:
        connection.row_factory = sqlite3.Row
        connection.execute("PRAGMA foreign_keys = ON")
        connection.execute("BEGIN IMMEDIATE" if write else "BEGIN")
        yield connection
        connection.execute("COMMIT")


def refuse_newer(found: int, what: str) -> None:
    if found > len(MIGRATIONS):
        raise InputError(
            f"{what} was saved by a newer Seepline (format {found}; this version reads up to "
            f"{len(MIGRATIONS)}). Upgrade Seepline to open it. Nothing was changed."
        )


def migrate(path: Path) -> None:
    """Create the database, or bring it to the current format, all or nothing."""
    with transaction(path, write=True) as connection:
        found = connection.execute("PRAGMA user_version").fetchone()[0]
        refuse_newer(found, f"The workspace {path.parent}")
        for number, statements in enumerate(MIGRATIONS[found:], start=found + 1):
            for statement in statements:
                if callable(statement):
                    statement(connection)
                else:
                    connection.execute(statement)
            connection.execute(f"PRAGMA user_version = {number}")
