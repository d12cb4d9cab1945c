"""Exports that arrive as files: uploaded, or dropped into a folder. A bad one never holds up the rest."""

import json
import logging
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from app import VERSION
from app.districts.intake import Intake, put
from app.districts.setup import Setup
from app.districts.store import DamagedDistrict, DistrictStore, digest_of, fact, note
from app.districts.summary import remark
from app.workspace import disk
from app.workspace.store import MAX_FILE_BYTES
from engine.errors import InputError
from engine.progress import Progress

STILL_S = 2.0  # a file is read only once it has not changed for this long
_UNFINISHED = (".tmp", ".temp", ".part", ".partial", ".filepart", ".crdownload", ".swp", ".lock", "~")
_SYSTEM_FILES = ("thumbs.db", "desktop.ini")
_TAIL_BYTES, _TAIL_ROWS = 1 << 16, 50
_SPARE_S = 3600  # before a kept file that nothing names is deleted: an upload is entered after it is copied


@dataclass(frozen=True)
class DropFolder:
    """Seepline only ever reads it."""

    path: Path
    patterns: tuple[tuple[str, str], ...]  # (role, a pattern of names); a file takes the first that fits
    others: frozenset[Path] = frozenset()  # the district's own files, in case they are kept there

    def files(self) -> dict[str, tuple[str, Path]]:
        """By name within the folder: the role and the path."""
        try:
            next(self.path.iterdir(), None)  # `glob` would take one that is out of reach for empty
            found = [
                (role, path) for role, pattern in self.patterns for path in self.path.glob(_any_case(pattern))
            ]
        except OSError as error:
            raise InputError(
                f"The folder {self.path} cannot be read: {error.strerror or error}. Check that it is there, "
                "and that Seepline's account may read it."
            ) from None
        return {
            path.relative_to(self.path).as_posix(): (role, path)
            for role, path in reversed(found)
            if not path.name.startswith((".", "~"))
            and not path.name.lower().endswith(_UNFINISHED)
            and path.name.lower() not in _SYSTEM_FILES
            and path.suffix.lower() != ".toml"  # a message about a file of sources could quote a password
            and path not in self.others
            and path.is_file()
        }


def _any_case(pattern: str) -> str:
    """*.csv finds DATA.CSV on every system."""
    if "[" in pattern:
        return pattern
    return "".join(f"[{one.lower()}{one.upper()}]" if one.isalpha() else one for one in pattern)


def look_into(store: DistrictStore, folder: DropFolder) -> None:
    """List the files that are new or have changed, oldest first. The others are not opened."""
    present = folder.files()
    with store.transaction() as db:
        seen = {row["name"]: row for row in db.execute("SELECT * FROM files WHERE stamp != ''")}
    names = " or ".join(pattern for _, pattern in folder.patterns)
    lacking = "exports" if names == "*" else f"file named like {names}"
    unfed = [] if present or seen else [f"The folder {folder.path} has no {lacking} yet."]
    if unfed != store.fact("unfed", []):
        store.note(unfed=unfed)
    gone = [name for name in seen if name not in present and seen[name]["problem"] != ""]
    stamps = {name: _stamp(path) for name, (_, path) in present.items()}
    changed = sorted(
        (stamp, name)
        for name, stamp in stamps.items()
        if stamp
        and (name not in seen or (seen[name]["stamp"], seen[name]["role"]) != (str(stamp), present[name][0]))
    )
    if changed:
        # A share's clock may differ from ours, so a time that lies ahead tells nothing.
        time.sleep(min(max(changed[-1][0][0] / 1e9 + STILL_S - time.time(), 0), STILL_S))
    if not (changed or gone):
        return
    with store.transaction(write=True) as db:
        db.executemany("DELETE FROM files WHERE name = ?", [(name,) for name in gone])
        for stamp, name in changed:
            role, old = present[name][0], seen.get(name)
            db.execute("DELETE FROM files WHERE name = ?", (name,))
            db.execute(
                "INSERT INTO files (role, name, sha256, stamp) VALUES (?, ?, ?, ?)",
                (role, name, old["sha256"] if old and old["role"] == role else "", str(stamp)),
            )


def _stamp(path: Path) -> tuple[int, int] | None:
    with suppress(OSError):
        status = path.stat()
        return status.st_mtime_ns, status.st_size
    return None


def take_files(store: DistrictStore, setup: Setup, folder: DropFolder | None, progress: Progress) -> None:
    """Read the files that wait. Those that were refused are tried again once anything else has changed."""
    reader = digest_of([VERSION, setup.to_json()])
    intake = None
    for last_pass in (False, True):
        with store.transaction() as db:
            retry = fact(db, "refused_by") != reader
            query = "SELECT * FROM files WHERE problem IS NULL OR (problem != '' AND ?) ORDER BY number"
            waiting = [dict(row) for row in db.execute(query, (retry,)) if folder or not row["stamp"]]
        learnt = False
        for at, file in enumerate(waiting):
            progress(at / len(waiting), f"Reading {file['name']}")
            intake = intake or Intake(store, setup, setup.network(store))
            learnt |= _take(store, intake, file, folder)
        if waiting and (last_pass or not learnt):
            store.note(refused_by=reader)
    _drop_spare_files(store, setup)


def _take(store: DistrictStore, intake: Intake, file: dict, folder: DropFolder | None) -> bool:
    """Whether it brought readings. In a folder's row, `sha256` is of the version that was last taken in."""
    name, sha256, instalment, cut = file["name"], file["sha256"], None, False
    try:
        if folder and file["stamp"]:
            with disk.scratch(store.folder) as copy:
                if not (sha256 := _copied(folder.path / name, file["stamp"], copy)):
                    return False
                if sha256 != file["sha256"]:
                    cut = _cut_unfinished_row(copy)
                    instalment = intake.read(copy, file["role"], Path(name).name)
        else:
            path = store.path(name, sha256)
            instalment = intake.read(path, file["role"], name, json.loads(file["answers"]))
    except (disk.DiskError, DamagedDistrict):
        raise
    except Exception as error:
        # On Windows a file cannot be opened while it is written. Another stamp has it looked at again.
        stamp = file["stamp"] and ("unopened" if isinstance(error, OSError) else file["stamp"])
        with store.transaction(write=True) as db:
            values = (_refusal(name, error), stamp, file["number"])
            db.execute("UPDATE files SET problem = ?, stamp = ? WHERE number = ?", values)
        return False
    with store.transaction(write=True) as db:
        if instalment:
            put(db, instalment, file["number"], blanks_erase=bool(file["stamp"] and file["sha256"]))
            note(db, refused_by=None)
        if cut:
            remark(db, f"{name} ends in the middle of a row, so that row is left out.")
        db.execute("UPDATE files SET problem = '', sha256 = ? WHERE number = ?", (sha256, file["number"]))
    return instalment is not None


def _refusal(name: str, error: Exception) -> str:
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, OSError):
        return f"{name} could not be read ({error.strerror or error}). It is tried again in each run."
    logging.getLogger(__name__).error("Reading %s failed", name, exc_info=error)
    return f"Seepline failed on {name} ({type(error).__name__}: {error}). Export it again, or report this."


def _copied(path: Path, stamp: str, copy: Path) -> str:
    """The copy's checksum; blank if the file is still being written."""
    with path.open("rb") as opened:
        sha256, _ = disk.receive(opened, copy, MAX_FILE_BYTES, path.name)
    return sha256 if str(_stamp(path)) == stamp else ""


def _cut_unfinished_row(path: Path) -> bool:
    """A writer that stalls may leave 4 of 48.1. Many finished files lack a last line break too, so the row
    goes only if it is also shorter than those above it, in its number of cells or in its last one.
    """
    with path.open("r+b") as file:
        if file.read(2) == b"PK":  # a workbook, which does not open until it is whole
            return False
        start = file.seek(max(path.stat().st_size - _TAIL_BYTES, 0))
        tail = file.read()
        *above, last = tail.replace(b"\0", b"").replace(b"\r", b"").split(b"\n")[1:][-_TAIL_ROWS:] or [b""]
        if not (above and last.strip()):
            return False
        separator = next((mark for mark in (b"\t", b";", b"|", b",") if mark in above[-1]), b" ")
        shapes = [(row.count(separator), len(row.rpartition(separator)[2])) for row in (*above, last)]
        if not last.strip()[-1:].isdigit() and shapes[-1][0] != shapes[-2][0]:
            return False  # a footer, or what the reader itself sees is cut short
        if shapes[-1] >= min(
            (shape for shape in shapes[:-1] if shape[1] and shape[0] == shapes[-2][0]), default=(0, 0)
        ):
            return False
        end = start + tail.rindex(b"\n") + 1
        file.truncate(end + (end % 2 if b"\0" in tail else 0))
    return True


def _drop_spare_files(store: DistrictStore, setup: Setup) -> None:
    with store.transaction() as db:
        used = {sha256 for (sha256,) in db.execute("SELECT sha256 FROM files WHERE problem IS NOT ''")}
    used |= {file.sha256 for file in (*setup.files, *Setup.of(store).files)}
    for path in store.folder.glob("files/*"):
        with suppress(OSError):
            if path.name.partition(".")[0] not in used and time.time() - path.stat().st_mtime > _SPARE_S:
                path.unlink()
