"""The workspace's SQLite database: its format, migrations and transactions."""

import json
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from app.workspace import disk, format_1
from engine.errors import InputError, SeeplineError

FILE = "workspace.sqlite"
TABLES = ("investigations", "runs")


class DamagedDatabase(SeeplineError):
    def __init__(self) -> None:
        super().__init__("The workspace's database was damaged. Reload the page to see what was recovered.")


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
    (
        "ALTER TABLE investigations RENAME COLUMN leak_pipe TO found",
        _date_found_leaks,
        "ALTER TABLE investigations ADD COLUMN surveys TEXT NOT NULL DEFAULT '[]'",
    ),
)


def current_format() -> int:
    return len(MIGRATIONS)


@contextmanager
def failures(path: Path) -> Iterator[None]:
    """Turn SQLite's errors and the system's into ones that say what to do."""
    with disk.failures(path.parent):
        try:
            yield
        except sqlite3.DatabaseError as error:
            code = getattr(error, "sqlite_errorcode", 0) & 0xFF
            unreadable = str(error).startswith(
                ("Could not decode", "no such table", "unsupported file format")
            )
            if unreadable or code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
                raise DamagedDatabase from error
            if code == sqlite3.SQLITE_FULL:
                raise disk.DiskFull from error
            raise disk.refused(path.parent, error) from error


@contextmanager
def transaction(path: Path, *, write: bool = False, any_format: bool = False) -> Iterator[sqlite3.Connection]:
    """One connection, one transaction. A writer locks first, so its reads stay true until it commits."""
    with failures(path), closing(sqlite3.connect(path, timeout=30, isolation_level=None)) as connection:
        connection.row_factory = sqlite3.Row
        connection.execute("PRAGMA foreign_keys = ON")
        connection.execute("BEGIN IMMEDIATE" if write else "BEGIN")
        # While we run, the file may be emptied or replaced, or a newer Seepline may upgrade it.
        if not any_format and format_of(connection, path.parent) != current_format():
            raise DamagedDatabase
        yield connection
        connection.execute("COMMIT")


def format_of(connection: sqlite3.Connection, root: Path) -> int:
    """0 for an empty database. Raises InputError for a format that is newer than this version's."""
    found = connection.execute("PRAGMA user_version").fetchone()[0]
    refuse_newer(found, f"The workspace {root}")
    return found


def refuse_newer(found: int, what: str) -> None:
    if found > current_format():
        raise InputError(
            f"{what} was saved by a newer Seepline (format {found}; this version reads up to "
            f"{current_format()}). Upgrade Seepline to open it. Nothing was changed."
        )


def migrate(path: Path, to: int | None = None) -> None:
    """Create the database, or bring it to a format, by default the current one. All or nothing."""
    with transaction(path, write=True, any_format=True) as connection:
        found = format_of(connection, path.parent)
        for number, statements in enumerate(MIGRATIONS[found:to], start=found + 1):
            for statement in statements:
                if callable(statement):
                    statement(connection)
                else:
                    connection.execute(statement)
            connection.execute(f"PRAGMA user_version = {number}")
