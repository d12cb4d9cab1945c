"""One district on disk: a database of its own, and its model and unread uploads as plain files.

Each step of a run is one transaction, so a run may be killed at any moment. The workspace's own database
knows nothing of districts, and a district that is damaged takes no other with it.
"""

import hashlib
import io
import json
import shutil
import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from app.workspace import NotFound, StoredFile, database, disk, rows
from app.workspace.store import MAX_FILE_BYTES
from engine.errors import InputError, SeeplineError

FORMAT = 1
FILE = "district.sqlite"
_TABLES = (
    "facts (name TEXT PRIMARY KEY, value TEXT NOT NULL)",
    # `stamp` tells whether a folder's file has changed; `problem` is NULL until the file has been tried,
    # and blank once it has been taken in.
    """files (
        number INTEGER PRIMARY KEY AUTOINCREMENT, role TEXT NOT NULL, name TEXT NOT NULL,
        sha256 TEXT NOT NULL, stamp TEXT NOT NULL DEFAULT '', answers TEXT NOT NULL DEFAULT '{}',
        problem TEXT)""",
    "series (number INTEGER PRIMARY KEY, identity TEXT UNIQUE NOT NULL, about TEXT NOT NULL)",
    # Days count from 1970. In `readings` and `touched` they are on the clock as it was written.
    """readings (
        day INTEGER NOT NULL, series INTEGER NOT NULL, batch INTEGER NOT NULL, count INTEGER NOT NULL,
        packed BLOB NOT NULL, PRIMARY KEY (day, series))""",
    "touched (day INTEGER PRIMARY KEY)",
    "watched (day INTEGER PRIMARY KEY, digest TEXT NOT NULL)",
    "checkpoints (day INTEGER PRIMARY KEY, decided TEXT NOT NULL, state BLOB NOT NULL)",
    # `day` is the one after which the watch takes it in, and NULL until a run has seen it.
    """decisions (
        number INTEGER PRIMARY KEY, leak TEXT NOT NULL, decision TEXT NOT NULL, made TEXT NOT NULL,
        day INTEGER)""",
    "opened (investigation TEXT PRIMARY KEY, leak TEXT NOT NULL)",
)
_INDEXES = ("files_by_name ON files (name)", "refused_files ON files (problem) WHERE problem != ''")
_REMOVING_S = 10
_GONE = "This district does not exist, or was removed. Pick one under Districts."


class DamagedDistrict(SeeplineError):
    def __init__(self, folder: Path) -> None:
        super().__init__(
            f"The stored district in {folder} is damaged. Put that folder back from a backup, or remove the "
            "district and add it again. One that a file of sources names is then read again by itself."
        )


def home(root: Path) -> Path:
    return root / "districts"


def every_store(root: Path) -> list["DistrictStore"]:
    names = sorted(path.parent.name for path in home(root).glob(f"*/{FILE}"))
    return [DistrictStore(root, name) for name in names if rows.ID.fullmatch(name)]


def digest_of(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:16]


def fact(db: sqlite3.Connection, name: str, default: Any = None) -> Any:
    row = db.execute("SELECT value FROM facts WHERE name = ?", (name,)).fetchone()
    return default if row is None else json.loads(row[0])


def note(db: sqlite3.Connection, **facts: Any) -> None:
    db.executemany("REPLACE INTO facts VALUES (?, ?)", [(k, json.dumps(v)) for k, v in facts.items()])


def next_batch(db: sqlite3.Connection) -> int:
    """A file's number is its batch. Other tables count along, so that a district may change its source."""
    number = db.execute("INSERT INTO files (role, name, sha256) VALUES ('', '', '')").lastrowid or 0
    db.execute("DELETE FROM files WHERE number = ?", (number,))
    return number


class DistrictStore:
    def __init__(self, root: Path, key: str) -> None:
        if not rows.ID.fullmatch(key):
            raise NotFound(_GONE)
        self.id, self.folder = key, home(root) / key
        self.lock = root / "servers" / f"district-{key}"  # held for the whole of a run
        self.wanted = home(root) / f"{key}.wanted"  # exists from a request until a run begins

    @property
    def exists(self) -> bool:
        return (self.folder / FILE).is_file()

    @contextmanager
    def creating(self) -> Iterator[sqlite3.Connection]:
        """The district appears only once what is written here is whole."""
        with disk.failures(self.folder):
            self.folder.mkdir(parents=True, exist_ok=True)
            with disk.scratch(self.folder) as fresh:
                with database.transaction(fresh, write=True, any_format=True) as db:
                    for table in _TABLES:
                        db.execute(f"CREATE TABLE {table}")
                    for index in _INDEXES:
                        db.execute(f"CREATE INDEX {index}")
                    db.execute(f"PRAGMA user_version = {FORMAT}")
                    yield db
                fresh.replace(self.folder / FILE)

    @contextmanager
    def transaction(self, *, write: bool = False) -> Iterator[sqlite3.Connection]:
        if not self.exists:
            raise NotFound(_GONE)
        try:
            with database.transaction(self.folder / FILE, write=write, any_format=True) as db:
                found = db.execute("PRAGMA user_version").fetchone()[0]
                if found > FORMAT:
                    raise InputError(
                        f"This district was saved by a newer Seepline (format {found}; this version reads up "
                        f"to {FORMAT}). Upgrade Seepline to open it. Nothing was changed."
                    )
                yield db
        except (database.DamagedDatabase, json.JSONDecodeError, disk.DiskError) as error:
            if not self.exists:
                raise NotFound(_GONE) from None
            if isinstance(error, disk.DiskError):
                raise
            raise DamagedDistrict(self.folder) from error

    def fact(self, name: str, default: Any = None) -> Any:
        with self.transaction() as db:
            return fact(db, name, default)

    def note(self, **facts: Any) -> None:
        with self.transaction(write=True) as db:
            note(db, **facts)

    def keep(self, role: str, name: str, content: IO[bytes] | bytes | Path) -> StoredFile:
        """Copy a file in, under its checksum."""
        if isinstance(content, Path):
            with content.open("rb") as opened:
                sha256 = hashlib.file_digest(opened, "sha256").hexdigest()
                if disk.has_checksum(self.place(sha256), sha256):  # as a named model is, run after run
                    self.place(sha256).touch()
                    return StoredFile(sha256[:12], role, name, sha256, opened.tell())
                opened.seek(0)
                return self.keep(role, name, opened)
        stream = io.BytesIO(content) if isinstance(content, bytes) else content
        with disk.failures(self.folder):
            (self.folder / "files").mkdir(parents=True, exist_ok=True)
            with disk.scratch(self.folder) as received:
                sha256, size = disk.receive(stream, received, MAX_FILE_BYTES, name)
                if disk.has_checksum(self.place(sha256), sha256):
                    self.place(sha256).touch()  # only old files are cleared away as spare
                else:
                    received.replace(self.place(sha256))
        return StoredFile(sha256[:12], role, name, sha256, size)

    def place(self, sha256: str) -> Path:
        if not rows.ID.fullmatch(sha256):
            raise DamagedDistrict(self.folder)
        return self.folder / "files" / sha256

    def path(self, name: str, sha256: str) -> Path:
        """Where to read a kept file. Raises InputError unless it still matches its checksum."""
        if not disk.has_checksum(self.place(sha256), sha256):
            raise InputError(f"The district's copy of {name} is damaged or missing. Add the file again.")
        return self.place(sha256)

    def ask_for_run(self) -> None:
        with disk.failures(self.folder):
            self.wanted.touch()

    def remove(self) -> None:
        """The folder is moved first, or whoever is just opening the database would make a new one."""
        removed, deadline = self.folder.with_name(f"{rows.new_id()}.removed"), time.monotonic() + _REMOVING_S
        with disk.failures(self.folder):
            while self.folder.exists():
                try:
                    self.folder.rename(removed)
                    break
                except PermissionError:  # on Windows, for as long as anyone has a file in it open
                    if time.monotonic() > deadline:
                        raise
                    time.sleep(0.05)
            self.wanted.unlink(missing_ok=True)
        shutil.rmtree(removed, ignore_errors=True)
