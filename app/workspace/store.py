"""Investigations, their files and their runs."""

import io
import os
import re
import shutil
import sqlite3
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import IO, Any

from platformdirs import user_data_path

from app import VERSION
from app.workspace import database, disk, locks, recovery, rows
from app.workspace.found import FoundLeak, during, span
from app.workspace.notes import merge
from app.workspace.records import READING_ROLES, ROLES, Investigation, NotFound, Run, StoredFile
from app.workspace.rows import new_id, now
from app.workspace.surveys import Survey
from engine.errors import InputError

MAX_FILE_BYTES = 1_000_000_000
PART_NAME = re.compile(r"[a-z0-9_-]{1,64}")
UNNAMED = "New investigation"
_ABANDONED_S = 86400
_CUT_SHORT = (
    "Seepline stopped during this run, or could not write to its disk. "
    "What it had finished is saved; repeat it for the rest."
)
_NO_INVESTIGATION = "This investigation does not exist, or was deleted. Pick one under Investigations."


class Workspace:
    """A folder of investigations. It keeps no state in memory, so threads and processes can share it.

    Opening it upgrades an older format and rebuilds a damaged database. A method that returns has saved its
    change; one that cannot raises DiskError.
    """

    def __init__(self, root: str | os.PathLike[str] | None = None) -> None:
        self.root = Path(root or user_data_path("seepline", appauthor=False)).expanduser().resolve()
        with disk.failures(self.root):
            self.root.mkdir(parents=True, exist_ok=True)
        if not all(os.access(path, os.W_OK) for path in (self.root, *self.root.glob(database.FILE))):
            raise disk.refused(self.root, "it is read-only")
        recovery.prepare(self.root)

    @contextmanager
    def transaction(self, *, write: bool = False) -> Iterator[sqlite3.Connection]:
        """Damage that shows at its start is mended unseen; later, it is mended and the transaction fails."""
        path = self.root / database.FILE
        try:
            with ExitStack() as stack:
                try:
                    db = stack.enter_context(database.transaction(path, write=write))
                except database.DamagedDatabase:
                    recovery.prepare(self.root)
                    db = stack.enter_context(database.transaction(path, write=write))
                yield db
        except database.DamagedDatabase:
            recovery.prepare(self.root)
            raise

    def recovery_report(self) -> list[str]:
        """What was recovered from a damaged database and what is missing, until it is dismissed."""
        with self.transaction(), suppress(OSError):  # the transaction meets damage that is new
            return (self.root / recovery.REPORT).read_text("utf-8", "replace").splitlines()
        return []

    def dismiss_recovery_report(self) -> None:
        (self.root / recovery.REPORT).unlink(missing_ok=True)

    def tidy(self) -> None:
        """Clear away the half-written files and the locks that dead processes left."""
        for path in (*self.root.rglob(f"*{disk.PARTIAL}"), *self.root.glob("servers/????????????")):
            with suppress(OSError):
                old = time.time() - path.stat().st_mtime > _ABANDONED_S
                if old and (path.suffix or not locks.is_held(path)):
                    path.unlink()

    # Investigations

    def create(self, name: str = "") -> Investigation:
        """A name that another investigation has gets a number, here and wherever one is named."""
        return self.adopt({"id": new_id(), "name": name, "created": now(), "found": []})

    def adopt(self, investigation: dict[str, Any], runs: Sequence[dict[str, Any]] = ()) -> Investigation:
        """Enter a new investigation and its runs, given by column, whose files are already in place."""
        key = investigation["id"]
        with self.transaction(write=True) as db:
            named = {"name": _own_name(db, key, investigation["name"]) or UNNAMED, "updated": now()}
            self._insert(db, "investigations", investigation | named)
            for run in runs:
                self._insert(db, "runs", run)
            return _investigation(db, key)

    def _insert(self, db: sqlite3.Connection, table: str, values: dict[str, Any]) -> None:
        rows.insert(db, table, rows.encoded(values))
        rows.keep_copy(db, self.root, table, values["id"])

    def _change(self, db: sqlite3.Connection, investigation: str, **changes: Any) -> Investigation:
        rows.change(db, "investigations", investigation, changes | {"updated": now()})
        rows.keep_copy(db, self.root, "investigations", investigation)
        return _investigation(db, investigation)

    def get(self, investigation: str) -> Investigation:
        with self.transaction() as db:
            return _investigation(db, investigation)

    def investigations(self) -> list[Investigation]:
        """All of them, last changed first."""
        with self.transaction() as db:
            found = db.execute("SELECT * FROM investigations ORDER BY updated DESC")
            return [rows.record(Investigation, row) for row in found]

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
                "name": (name and _own_name(db, investigation, name)) or None,
                "notes": notes,
                "crs": crs,
                "reading": _merged(old.reading, reading),
                "choices": _merged(old.choices, choices),
            }
            changes = {key: value for key, value in new.items() if value not in (None, getattr(old, key))}
            return self._change(db, investigation, **changes) if changes else old

    def edit_notes(self, investigation: str, base: str, typed: str) -> str:
        """Save an edit of the notes `base`, together with whatever was saved meanwhile. Returns the notes."""
        with self.transaction(write=True) as db:
            stored = _investigation(db, investigation).notes
            if (merged := merge(base, stored, typed)) != stored:
                self._change(db, investigation, notes=merged)
        return merged

    def record_leak(
        self, investigation: str, pipe: str, period: Sequence[Any], date: str = ""
    ) -> Investigation:
        """Note that a pipe leaked between two times. This replaces an overlapping or undated note of it.

        With the `date` on which the crew found it, the answers take it in. Without, they are only scored.
        """
        if not (ends := span(period)):
            raise InputError("The leak's period must be two times, the earlier one first.")
        with self.transaction(write=True) as db:
            found = _investigation(db, investigation).found
            kept = [old for old in found if old.pipe != pipe or (old.start and not old.runs_in(period))]
            return self._change(db, investigation, found=[*kept, during(pipe, ends, date)])

    def forget_leak(self, investigation: str, leak: FoundLeak) -> Investigation:
        with self.transaction(write=True) as db:
            kept = [old for old in _investigation(db, investigation).found if old != leak]
            return self._change(db, investigation, found=kept)

    def record_survey(self, investigation: str, survey: Survey) -> Investigation:
        """The same ID again, as from a double click, is still one survey."""
        with self.transaction(write=True) as db:
            earlier = [one for one in _investigation(db, investigation).surveys if one.id != survey.id]
            return self._change(db, investigation, surveys=[*earlier, survey])

    def undo_survey(self, investigation: str, survey: str, *, undone: bool = True) -> Investigation:
        """Stop counting the survey with this ID, or count it again. It stays in the history."""
        with self.transaction(write=True) as db:
            surveys = [
                replace(one, undone=now() if undone else "") if one.id == survey else one
                for one in _investigation(db, investigation).surveys
            ]
            return self._change(db, investigation, surveys=surveys)

    def delete(self, investigation: str) -> None:
        """Remove it with its files and results. A run in progress stops."""
        self.get(investigation)
        self._delete("investigations", investigation, self.folder(investigation))

    def _delete(self, table: str, key: str, folder: Path) -> None:
        def delete_row() -> None:
            with self.transaction(write=True) as db:
                db.execute(f"DELETE FROM {table} WHERE id = ?", (key,))

        try:
            delete_row()
        except disk.DiskFull:  # even deleting a row needs room for SQLite's journal, so the files go first
            shutil.rmtree(folder, ignore_errors=True)
            delete_row()
        shutil.rmtree(folder, ignore_errors=True)

    # Files

    def folder(self, investigation: str) -> Path:
        return self.root / "investigations" / _checked(investigation)

    def path(self, investigation: str, file: StoredFile) -> Path:
        """Where to read an upload. Raises InputError unless it still matches its checksum."""
        if not self.is_whole(investigation, file):
            raise InputError(
                f"The stored copy of {file.name} is damaged or missing, so it is not used. "
                "Add the same file again to mend it."
            )
        return self._place(investigation, file.sha256)

    def is_whole(self, investigation: str, file: StoredFile) -> bool:
        return disk.has_checksum(self._place(investigation, file.sha256), file.sha256)

    def _place(self, investigation: str, sha256: str) -> Path:
        return self.folder(investigation) / "files" / _checked(sha256)

    def _keep(self, investigation: str, file: StoredFile, received: Path) -> None:
        if not self.is_whole(investigation, file):  # Windows cannot replace a file that a run is reading
            target = self._place(investigation, file.sha256)
            target.parent.mkdir(parents=True, exist_ok=True)
            received.replace(target)

    def mend_file(self, investigation: str, name: str, content: IO[bytes]) -> StoredFile:
        """Put back an upload of the investigation or of one of its runs, which is known by its checksum."""
        with disk.failures(self.root), disk.scratch(self.root) as received:
            sha256, _ = disk.receive(content, received, MAX_FILE_BYTES, name)
            with self.transaction(write=True) as db:
                if not (file := self._files_in_use(db, investigation).get(sha256)):
                    raise InputError(
                        f"{name} is not exactly a file that was added here. Choose the original, "
                        "or add this one as a new file in the Data view."
                    )
                self._keep(investigation, file, received)
        return file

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
        name = one_line(name) or role
        stream = io.BytesIO(content) if isinstance(content, bytes) else content
        with disk.failures(self.root), disk.scratch(self.root) as received:
            file = StoredFile(new_id(), role, name, *disk.receive(stream, received, MAX_FILE_BYTES, name))
            if check:
                check(received, file)
            with self.transaction(write=True) as db:
                files = _investigation(db, investigation).files
                self._keep(investigation, file, received)
                if role in (*READING_ROLES, "background"):  # a background file replaces its namesake
                    file = _named_apart(file, files) if role in READING_ROLES else file
                    kept = [old for old in files if (old.role, old.name) != (role, file.name)]
                else:
                    kept = [old for old in files if old.role != role]
                place = next((at for at, old in enumerate(files) if old not in kept), len(kept))
                self._change(db, investigation, files=[*kept[:place], file, *kept[place:]])
        self._drop_unused_files(investigation)
        return file

    def move_file(self, investigation: str, file_id: str, role: str) -> None:
        """Take a file of readings for another kind of reading."""
        if role not in READING_ROLES:
            raise InputError(f"'{role}' is not a kind of reading. Use one of: {', '.join(READING_ROLES)}.")
        with self.transaction(write=True) as db:
            files = [
                replace(file, role=role) if file.id == file_id and file.role in READING_ROLES else file
                for file in _investigation(db, investigation).files
            ]
            self._change(db, investigation, files=files)

    def remove_file(self, investigation: str, file_id: str) -> None:
        """Take a file out of the investigation. Runs made from it keep it."""
        with self.transaction(write=True) as db:
            kept = [file for file in _investigation(db, investigation).files if file.id != file_id]
            self._change(db, investigation, files=kept)
        self._drop_unused_files(investigation)

    def _files_in_use(self, db: sqlite3.Connection, investigation: str) -> dict[str, StoredFile]:
        users = [*self._runs(db, investigation), _investigation(db, investigation)]
        return {file.sha256: file for user in users for file in user.files}

    def _drop_unused_files(self, investigation: str) -> None:
        # After the change is committed, so a crash can leave a spare file but never lose a needed one.
        with self.transaction(write=True) as db:
            used = self._files_in_use(db, investigation)
            for path in self.folder(investigation).glob("files/*"):
                if path.name.partition(".")[0] not in used:  # a file, or its cache
                    with suppress(OSError):
                        path.unlink()

    # Runs

    def run_lock(self, name: str) -> locks.FileLock:
        return locks.FileLock(self.root / "servers" / _checked(name))

    def add_run(
        self,
        investigation: str,
        kind: str,
        request: dict[str, Any],
        *,
        server: str = "",
        like: Run | None = None,
    ) -> Run:
        """Queue a run on the investigation's present inputs, or on those of an earlier run.

        `server` names a `run_lock`. The run counts as interrupted if that is released before it ends.
        """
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
            row |= {"message": "Waiting to start", "version": VERSION, "server": server}
            self._insert(db, "runs", row)
            self._change(db, investigation)
            return self._run(db, investigation, run)

    def run(self, investigation: str, run: str) -> Run:
        with self.transaction() as db:
            return self._run(db, investigation, run)

    def runs(self, investigation: str, kind: str | None = None) -> list[Run]:
        """Newest first."""
        with self.transaction() as db:
            return [run for run in self._runs(db, investigation) if kind in (None, run.kind)]

    def advance(self, run: Run, **changes: Any) -> bool:
        """Change a run that is still active. False if it has ended meanwhile, or was deleted."""
        with self.transaction(write=True) as db, suppress(NotFound):
            if self._run(db, run.investigation, run.id).active:
                rows.change(db, "runs", run.id, changes)
                if changes.keys() & {"status", "parts"}:
                    rows.keep_copy(db, self.root, "runs", run.id)
                return True
        return False

    def _runs(self, db: sqlite3.Connection, investigation: str) -> list[Run]:
        found = db.execute("SELECT * FROM runs WHERE investigation = ? ORDER BY rowid DESC", (investigation,))
        return [self._as_it_stands(row) for row in found]

    def _run(self, db: sqlite3.Connection, investigation: str, run: str) -> Run:
        query = "SELECT * FROM runs WHERE investigation = ? AND id = ?"
        if (row := db.execute(query, (investigation, run)).fetchone()) is None:
            raise NotFound("This run does not exist, or was deleted. Pick another, or start a new one.")
        return self._as_it_stands(row)

    def _as_it_stands(self, row: sqlite3.Row) -> Run:
        """Call it within the transaction, so that the run cannot end and let go of its lock meanwhile."""
        run, lock = rows.record(Run, row), row["server"]
        if (
            run.active
            and lock
            and not (rows.ID.fullmatch(lock) and locks.is_held(self.root / "servers" / lock))
        ):
            return replace(run, status="interrupted", message="", error=_CUT_SHORT)
        return run

    def delete_run(self, investigation: str, run: str) -> None:
        self.run(investigation, run)
        self._delete("runs", run, self.folder(investigation) / "runs" / _checked(run))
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
        with disk.failures(self.root):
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


def _investigation(db: sqlite3.Connection, investigation: str) -> Investigation:
    row = db.execute("SELECT * FROM investigations WHERE id = ?", (investigation,)).fetchone()
    if row is None:
        raise NotFound(_NO_INVESTIGATION)
    return rows.record(Investigation, row)


def _own_name(db: sqlite3.Connection, investigation: str, wanted: str) -> str:
    others = db.execute("SELECT name FROM investigations WHERE id != ?", (investigation,))
    return numbered(one_line(wanted), {name for (name,) in others} - {UNNAMED})


def numbered(name: str, taken: Collection[str]) -> str:
    names = (name, *(f"{name} ({number})" for number in range(2, len(taken) + 2)))
    return next(one for one in names if one not in taken)


def _merged(old: dict[str, Any], changes: dict[str, Any] | None) -> dict[str, Any]:
    return {key: value for key, value in (old | (changes or {})).items() if value is not None}


def _named_apart(file: StoredFile, others: tuple[StoredFile, ...]) -> StoredFile:
    """The number follows the extension, because the stem may name the logger or the unit."""
    taken = {other.name for other in others if other.sha256 != file.sha256}
    return replace(file, name=numbered(file.name, taken))


def one_line(text: str) -> str:
    return " ".join("".join(letter if letter.isprintable() else " " for letter in text).split())[:200]


def _checked(key: str) -> str:
    if not rows.ID.fullmatch(key):
        raise NotFound(_NO_INVESTIGATION)
    return key
