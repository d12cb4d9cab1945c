"""Investigations, their files and their runs."""

import io
import json
import os
import re
import secrets
import shutil
import sqlite3
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import asdict, fields, replace
from datetime import UTC, datetime
from functools import lru_cache
from pathlib import Path
from typing import IO, Any

from platformdirs import user_data_path

from app import VERSION
from app.workspace import database, disk
from app.workspace.found import FoundLeak, during, span
from app.workspace.records import READING_ROLES, ROLES, Investigation, NotFound, Run, StoredFile
from engine.errors import InputError

MAX_FILE_BYTES = 1_000_000_000
PART_NAME = re.compile(r"[a-z0-9_-]{1,64}")
_NO_INVESTIGATION = "This investigation does not exist, or was deleted. Pick one under Investigations."


class Workspace:
    """A folder of investigations. It keeps no state in memory, so threads and processes can share it."""

    def __init__(self, root: str | os.PathLike[str] | None = None) -> None:
        self.root = Path(root or user_data_path("seepline", appauthor=False)).expanduser().resolve()
        try:
            self.root.mkdir(parents=True, exist_ok=True)
            database.migrate(self.root / "workspace.sqlite")
        except (OSError, sqlite3.Error) as error:
            raise InputError(
                f"The workspace {self.root} cannot be opened: {getattr(error, 'strerror', error)}. "
                "Choose another folder with --workspace."
            ) from error

    def transaction(self, *, write: bool = False) -> AbstractContextManager[sqlite3.Connection]:
        return database.transaction(self.root / "workspace.sqlite", write=write)

    # Investigations

    def create(self, name: str = "") -> Investigation:
        row = {"id": new_id(), "name": _one_line(name) or "New investigation", "created": now()}
        with self.transaction(write=True) as db:
            insert(db, "investigations", row | {"updated": row["created"], "found": []})
            return _investigation(db, row["id"])

    def get(self, investigation: str) -> Investigation:
        with self.transaction() as db:
            return _investigation(db, investigation)

    def investigations(self) -> list[Investigation]:
        """All of them, last changed first."""
        with self.transaction() as db:
            rows = db.execute("SELECT *, id AS investigation FROM investigations ORDER BY updated DESC")
            return [_record(Investigation, row) for row in rows]

    def update(
        self,
        investigation: str,
        *,
        name: str | None = None,
        notes: str | None = None,
        crs: str | None = None,
        reading: dict[str, Any] | None = None,
        choices: dict[str, Any] | None = None,
    ) -> Investigation:
        """Change what is given. `reading` and `choices` merge by key, and None removes a key."""
        with self.transaction(write=True) as db:
            old = _investigation(db, investigation)
            new = {
                "name": _one_line(name or "") or None,
                "notes": notes,
                "crs": crs,
                "reading": _merged(old.reading, reading),
                "choices": _merged(old.choices, choices),
            }
            changes = {key: value for key, value in new.items() if value not in (None, getattr(old, key))}
            if changes:
                _change(db, "investigations", investigation, changes | {"updated": now()})
            return _investigation(db, investigation)

    def record_leak(self, investigation: str, pipe: str, period: Sequence[Any]) -> Investigation:
        """Note that a pipe leaked between two times. This replaces an overlapping or undated note of it."""
        if not (ends := span(period)):
            raise InputError("The leak's period must be two times, the earlier one first.")
        with self.transaction(write=True) as db:
            found = _investigation(db, investigation).found
            kept = [old for old in found if old.pipe != pipe or (old.start and not old.runs_in(period))]
            _change(
                db, "investigations", investigation, {"found": [*kept, during(pipe, ends)], "updated": now()}
            )
            return _investigation(db, investigation)

    def forget_leak(self, investigation: str, leak: FoundLeak) -> Investigation:
        with self.transaction(write=True) as db:
            kept = [old for old in _investigation(db, investigation).found if old != leak]
            _change(db, "investigations", investigation, {"found": kept, "updated": now()})
            return _investigation(db, investigation)

    def delete(self, investigation: str) -> None:
        """Remove it with its files and results. A run in progress stops."""
        with self.transaction(write=True) as db:
            _investigation(db, investigation)
            db.execute("DELETE FROM investigations WHERE id = ?", (investigation,))
        shutil.rmtree(self.folder(investigation), ignore_errors=True)

    # Files

    def folder(self, investigation: str) -> Path:
        return self.root / "investigations" / _checked(investigation)

    def path(self, investigation: str, file: StoredFile) -> Path:
        return self.folder(investigation) / "files" / _checked(file.sha256)

    def add_file(
        self,
        investigation: str,
        role: str,
        name: str,
        content: IO[bytes] | bytes | Path,
        check: Callable[[Path, StoredFile], object] | None = None,
    ) -> StoredFile:
        """Store a file. Readings add up, numbered if their name is taken; any other role holds one file.

        `check` sees the file before that, and may raise to refuse it.
        """
        if role not in ROLES:
            raise InputError(f"'{role}' is not a kind of file. Use one of: {', '.join(ROLES)}.")
        if isinstance(content, Path):
            with content.open("rb") as opened:
                return self.add_file(investigation, role, name, opened, check)
        self.get(investigation)
        name = _one_line(name) or role
        stream = io.BytesIO(content) if isinstance(content, bytes) else content
        with disk.scratch(self.root) as received:
            file = StoredFile(new_id(), role, name, *disk.receive(stream, received, MAX_FILE_BYTES, name))
            if check:
                check(received, file)
            with self.transaction(write=True) as db:
                files = _investigation(db, investigation).files
                target = self.path(investigation, file)
                target.parent.mkdir(parents=True, exist_ok=True)
                if not target.exists():  # Windows cannot replace a file that a run is reading
                    received.replace(target)
                if role in (*READING_ROLES, "background"):  # a background file replaces its namesake
                    file = _named_apart(file, files) if role in READING_ROLES else file
                    kept = [old for old in files if (old.role, old.name) != (role, file.name)]
                else:
                    kept = [old for old in files if old.role != role]
                _change(db, "investigations", investigation, {"files": [*kept, file], "updated": now()})
        self._drop_unused_files(investigation)
        return file

    def remove_file(self, investigation: str, file_id: str) -> None:
        """Take a file out of the investigation. Runs made from it keep it."""
        with self.transaction(write=True) as db:
            kept = [file for file in _investigation(db, investigation).files if file.id != file_id]
            _change(db, "investigations", investigation, {"files": kept, "updated": now()})
        self._drop_unused_files(investigation)

    def _drop_unused_files(self, investigation: str) -> None:
        # After the change is committed, so a crash can leave a spare file but never lose a needed one.
        with self.transaction(write=True) as db:
            users = [_investigation(db, investigation), *_runs(db, investigation)]
            used = {file.sha256 for user in users for file in user.files}
            for path in self.folder(investigation).glob("files/*"):
                if path.name.partition(".")[0] not in used:  # a file, or its cache
                    with suppress(OSError):
                        path.unlink()

    # Runs

    def add_run(
        self,
        investigation: str,
        kind: str,
        request: dict[str, Any],
        *,
        server: str = "",
        like: Run | None = None,
    ) -> Run:
        """Queue a run on the investigation's present inputs, or on those of an earlier run."""
        with self.transaction(write=True) as db:
            present = _investigation(db, investigation)
            inputs = like or present
            row: dict[str, Any] = {
                "id": (run := new_id()),
                "investigation": investigation,
                "kind": kind,
                "request": request,
            }
            row |= {"files": inputs.analysed, "reading": inputs.reading, "status": "queued", "created": now()}
            insert(db, "runs", row | {"message": "Waiting to start", "version": VERSION, "server": server})
            _change(db, "investigations", investigation, {"updated": now()})
            return _run(db, investigation, run)

    def run(self, investigation: str, run: str) -> Run:
        with self.transaction() as db:
            return _run(db, investigation, run)

    def runs(self, investigation: str, kind: str | None = None) -> list[Run]:
        """Newest first."""
        with self.transaction() as db:
            return [run for run in _runs(db, investigation) if kind in (None, run.kind)]

    def advance(self, run: Run, **changes: Any) -> bool:
        """Change a run that is still active. False if it has ended meanwhile, or was deleted."""
        with self.transaction(write=True) as db, suppress(NotFound):
            if _run(db, run.investigation, run.id).active:
                _change(db, "runs", run.id, changes)
                return True
        return False

    def delete_run(self, investigation: str, run: str) -> None:
        with self.transaction(write=True) as db:
            _run(db, investigation, run)
            db.execute("DELETE FROM runs WHERE id = ?", (run,))
        shutil.rmtree(self.folder(investigation) / "runs" / _checked(run), ignore_errors=True)
        self._drop_unused_files(investigation)

    def result_path(self, run: Run, part: str) -> Path:
        if not PART_NAME.fullmatch(part):
            raise ValueError(f"A part's name must match {PART_NAME.pattern}, unlike {part!r}.")
        return self.folder(run.investigation) / "runs" / _checked(run.id) / f"{part}.npz"

    def save_result(self, run: Run, part: str, value: Any) -> bool:
        """Store one part of an active run's results. False if the run has ended."""
        from app.workspace import results

        path = self.result_path(run, part)
        if not self.advance(run, kind=run.kind):
            return False
        path.parent.mkdir(parents=True, exist_ok=True)
        results.save(path, value)
        parts = self.run(run.investigation, run.id).parts
        return self.advance(run, parts=list(dict.fromkeys([*parts, part])))

    def result(self, run: Run, part: str) -> Any:
        """One part of a run's results, or None if it has not been saved. Treat it as read-only."""
        if part not in run.parts:
            return None
        path = self.result_path(run, part)
        return _load_result(path, path.stat().st_mtime_ns if path.exists() else 0)


@lru_cache(maxsize=16)
def _load_result(path: Path, modified: int) -> Any:
    from app.workspace import results

    return results.load(path)


def new_id() -> str:
    return secrets.token_hex(6)


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")


def insert(db: sqlite3.Connection, table: str, row: dict[str, Any]) -> None:
    db.execute(f"INSERT INTO {table} ({', '.join(row)}) VALUES ({', '.join('?' * len(row))})", _values(row))


def _change(db: sqlite3.Connection, table: str, key: str, changes: dict[str, Any]) -> None:
    assignments = ", ".join(f"{column} = ?" for column in changes)
    db.execute(f"UPDATE {table} SET {assignments} WHERE id = ?", [*_values(changes), key])


def _values(row: dict[str, Any]) -> list[Any]:
    return [
        json.dumps(value, default=asdict) if key in database.JSON_COLUMNS else value
        for key, value in row.items()
    ]


def _record(kind: Any, row: sqlite3.Row) -> Any:
    values = {field.name: row[field.name] for field in fields(kind)}
    values |= {key: json.loads(values[key]) for key in database.JSON_COLUMNS if key in values}
    values["files"] = tuple(StoredFile(**file) for file in values["files"])
    if "found" in values:
        values["found"] = tuple(FoundLeak(**leak) for leak in values["found"])
    if "parts" in values:
        values["parts"] = tuple(values["parts"])
    return kind(**values)


def _investigation(db: sqlite3.Connection, investigation: str) -> Investigation:
    row = db.execute(
        "SELECT *, id AS investigation FROM investigations WHERE id = ?", (investigation,)
    ).fetchone()
    if row is None:
        raise NotFound(_NO_INVESTIGATION)
    return _record(Investigation, row)


def _run(db: sqlite3.Connection, investigation: str, run: str) -> Run:
    row = db.execute("SELECT * FROM runs WHERE investigation = ? AND id = ?", (investigation, run)).fetchone()
    if row is None:
        raise NotFound("This run does not exist, or was deleted. Pick another, or start a new one.")
    return _record(Run, row)


def _runs(db: sqlite3.Connection, investigation: str) -> list[Run]:
    rows = db.execute("SELECT * FROM runs WHERE investigation = ? ORDER BY rowid DESC", (investigation,))
    return [_record(Run, row) for row in rows]


def _merged(old: dict[str, Any], changes: dict[str, Any] | None) -> dict[str, Any]:
    return {key: value for key, value in (old | (changes or {})).items() if value is not None}


def _named_apart(file: StoredFile, others: tuple[StoredFile, ...]) -> StoredFile:
    """The number follows the extension, because the stem may name the logger or the unit."""
    taken = {other.name for other in others if other.sha256 != file.sha256}
    names = (file.name, *(f"{file.name} ({number})" for number in range(2, len(taken) + 2)))
    return replace(file, name=next(name for name in names if name not in taken))


def _one_line(text: str) -> str:
    return " ".join("".join(letter if letter.isprintable() else " " for letter in text).split())[:200]


def _checked(key: str) -> str:
    """Only IDs and checksums, which are hexadecimal, ever become part of a path."""
    if not re.fullmatch(r"[0-9a-f]{12,64}", key):
        raise NotFound(_NO_INVESTIGATION)
    return key
