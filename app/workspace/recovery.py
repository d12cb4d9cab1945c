"""Opening a workspace's database, and rebuilding one that is damaged.

The damaged file is backed up first. Each record then comes from its copy, or from what can still be read of
the database. Files that no record accounts for are moved to the backup, and never deleted.
"""

import json
import re
import shutil
import sqlite3
import tempfile
from contextlib import closing, suppress
from datetime import datetime
from pathlib import Path
from typing import Any

from app.workspace import database, disk, rows
from app.workspace.database import FILE, TABLES, DamagedDatabase
from app.workspace.locks import FileLock
from app.workspace.records import StoredFile

REPORT = "recovery.txt"  # shown to the analyst until they dismiss it
Rows = dict[str, dict[str, dict[str, Any]]]  # by table, then by ID


def prepare(root: Path) -> None:
    """Leave a sound database of the current format in `root`: made, upgraded or rebuilt, as is needed."""
    with closing(FileLock(root / "servers" / "opening", wait_s=600)):
        try:
            changed = _check(root) < database.current_format()
        except DamagedDatabase:
            changed = True
            with disk.failures(root):
                _rebuild(root)
        if changed:
            database.migrate(root / FILE)
            with database.transaction(root / FILE, write=True) as db:
                rows.keep_all_copies(db, root)


def _check(root: Path) -> int:
    """The database's format, once all of it has been read."""
    with database.transaction(root / FILE, any_format=True) as db:
        found = database.format_of(db, root)
        if found == 0:
            if _folders(root / "investigations") or db.execute("SELECT 1 FROM sqlite_master").fetchone():
                raise DamagedDatabase
            return found
        if db.execute("PRAGMA integrity_check").fetchone()[0] != "ok":
            raise DamagedDatabase
        for table in TABLES:
            for row in db.execute(f"SELECT * FROM {table}"):
                rows.decoded(dict(row))
    return found


def _rebuild(root: Path) -> None:
    version, found = _gather(root)
    backup = Path(tempfile.mkdtemp(prefix=f"damaged-{datetime.now():%Y%m%d-%H%M}-", dir=root))
    try:
        for damaged in root.glob(f"{FILE}*"):  # with its journal
            shutil.copyfile(damaged, backup / damaged.name)
        with disk.scratch(root) as fresh:
            database.migrate(fresh, version)
            with database.transaction(fresh, write=True, any_format=True) as db:
                lines = _restore(db, root, backup, found, version)
            with disk.atomic(root / REPORT) as file:
                file.write("\n".join([*lines, f"The damaged database is kept in {backup}."]).encode())
            (root / f"{FILE}-journal").unlink(missing_ok=True)
            fresh.replace(root / FILE)
    except BaseException:
        if not _folders(backup):  # nothing was moved, so the next try starts afresh
            shutil.rmtree(backup, ignore_errors=True)
        raise


def _gather(root: Path) -> tuple[int, Rows]:
    """The format of what is left, and the newest sound version of each row."""
    found = _salvage(root / FILE)
    version = 1 if any("leak_pipe" in row for row in found["investigations"].values()) else 0
    for table, pattern in zip(TABLES, ("*", "*/runs/*"), strict=True):
        for path in root.glob(f"investigations/{pattern}/{rows.COPY}"):
            with suppress(OSError, ValueError, TypeError, LookupError, AttributeError, DamagedDatabase):
                copy = json.loads(path.read_bytes())
                database.refuse_newer(copy["format"], f"The workspace {root}")
                rows.decoded(row := copy["row"])
                other = found[table].get(row["id"], row)
                if rows.folder_of(root, row) == path.parent and _progress(row) >= _progress(other):
                    found[table][row["id"]], version = row, max(version, copy["format"])
    return version or database.current_format(), found


def _progress(row: dict[str, Any]) -> Any:
    """Greater for the later of two versions of a row."""
    return row["updated"] if "updated" in row else (row["status"] != "queued", row["seconds"])


def _salvage(path: Path) -> Rows:
    """The rows that can be read, from each end of each table up to the damage."""
    found: Rows = {table: {} for table in TABLES}
    with suppress(sqlite3.Error), closing(sqlite3.connect(path)) as db:
        db.row_factory = sqlite3.Row
        db.execute("PRAGMA writable_schema = ON")  # lets SQLite open a file that is cut short
        for table in TABLES:
            for order in ("ASC", "DESC"):
                with suppress(sqlite3.Error, ValueError):
                    for row in db.execute(f"SELECT * FROM {table} ORDER BY rowid {order}"):
                        with suppress(DamagedDatabase):
                            found[table][rows.decoded(dict(row))["id"]] = dict(row)
    return found


def _restore(db: sqlite3.Connection, root: Path, backup: Path, found: Rows, version: int) -> list[str]:
    """Fill the new database. Returns what to tell the analyst."""

    def restored(table: str, row: dict[str, Any]) -> bool:
        try:
            rows.insert(db, table, row)
        except (sqlite3.IntegrityError, sqlite3.OperationalError) as error:
            if error.sqlite_errorcode & 0xFF not in (sqlite3.SQLITE_CONSTRAINT, sqlite3.SQLITE_ERROR):
                raise
            return False
        return True

    kept = {key: row for key, row in found["investigations"].items() if restored("investigations", row)}
    whole, missing = len(kept), []
    for folder in _folders(root / "investigations"):
        if folder.name not in kept:
            kept[folder.name] = row = _stand_in(folder, len(kept) - whole + 1, version)
            rows.insert(db, "investigations", row)
            missing += [
                f"{row['name']} has lost its name, notes, settings, crew's findings and list of files."
            ]
    in_order = sorted(found["runs"].values(), key=lambda row: row["created"])
    runs = [row for row in in_order if restored("runs", row)]
    for key, row in kept.items():
        own = [run for run in runs if run["investigation"] == key]
        missing += _set_aside(root / "investigations" / key, backup / key, row, own)
    return [
        f"The workspace's database was damaged, and has been rebuilt. Investigations recovered: {whole} of "
        f"{len(kept)}. Runs recovered: {len(runs)}.",
        *(missing or ["Nothing is known to be missing, but check your latest changes."]),
    ]


def _stand_in(folder: Path, number: int, version: int) -> dict[str, Any]:
    """A record for a folder that has none. Of its files, only a sole model can be told by its content."""
    models = [path for path in _uploads(folder) if _is_model(path)]
    files = [
        StoredFile(rows.new_id(), "network", "model.inp", one.name, one.stat().st_size) for one in models
    ]
    row = {"id": folder.name, "name": f"Recovered {number}", "files": files if len(files) == 1 else []}
    return rows.encoded(
        row | {"created": rows.now(), "updated": rows.now()} | ({"found": []} if version > 1 else {})
    )


def _set_aside(folder: Path, backup: Path, row: dict[str, Any], runs: list[dict[str, Any]]) -> list[str]:
    """Move the uploads and results that no record names, which would otherwise be cleared away as unused."""
    used = {file.sha256 for user in (row, *runs) for file in rows.decoded(user)["files"]}
    uploads = [path for path in _uploads(folder) if path.name not in used]
    results = [path for path in _folders(folder / "runs") if all(run["id"] != path.name for run in runs)]
    for path in (*uploads, *results):
        backup.mkdir(exist_ok=True)
        path.replace(backup / (path.name + ("" if path.is_dir() else _extension(path))))
    lines = [f"{row['name']} has lost {len(results)} of its runs."] if results else []
    if uploads:
        lines += [f"{len(uploads)} of the files of {row['name']} must be added again. They are in {backup}."]
    return lines


def _folders(parent: Path) -> list[Path]:
    return sorted(path for path in parent.glob("*") if path.is_dir() and rows.ID.fullmatch(path.name))


def _uploads(folder: Path) -> list[Path]:
    return [path for path in folder.glob("files/*") if rows.ID.fullmatch(path.name)]


def _beginning(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(1 << 16)


def _is_model(path: Path) -> bool:
    return bool(re.search(rb"(?im)^[ \t]*\[(junctions|pipes)\]", _beginning(path)))


def _extension(path: Path) -> str:
    """A guess, so that the analyst can open the file and see what it is."""
    return ".inp" if _is_model(path) else ".xlsx" if _beginning(path).startswith(b"PK") else ".csv"
