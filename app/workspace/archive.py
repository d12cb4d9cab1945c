"""One investigation as one file: a zip laid out like a workspace that holds nothing else.

On import the archive's member names are only looked up, never used as paths, and every ID is made afresh.
"""

import io
import json
import re
import shutil
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import IO, Any

from app.workspace import database, disk, format_1
from app.workspace.damage import find_damage
from app.workspace.found import FoundLeak
from app.workspace.records import ROLES, Investigation, StoredFile
from app.workspace.rows import new_id
from app.workspace.store import MAX_FILE_BYTES, PART_NAME, Workspace
from app.workspace.surveys import Survey
from engine.errors import InputError

SUFFIX = ".seepline"
MAX_ARCHIVE_BYTES, MAX_UNPACKED_BYTES = 2 * MAX_FILE_BYTES, 4_000_000_000
MAX_MEMBERS = 20_000
_MANIFEST, _MAX_MANIFEST_BYTES = "investigation.json", 50_000_000
_INVESTIGATION = {"name": str, "notes": str, "crs": str, "created": str}
_INVESTIGATION_JSON = {"found": list, "files": list, "reading": dict, "choices": dict}
_RUN = {"kind": str, "status": str, "error": str, "created": str, "version": str, "seconds": int | float}
_RUN_JSON = {"progress": int | float, "files": list, "reading": dict, "request": dict, "parts": list}


class _Outlet(io.RawIOBase):
    """Collects what a ZipFile writes, for `pack` to pass on."""

    def __init__(self) -> None:
        self._pieces: list[bytes] = []

    def write(self, piece: Any) -> int:
        self._pieces.append(bytes(piece))
        return len(piece)

    def take(self) -> bytes:
        pieces, self._pieces = self._pieces, []
        return b"".join(pieces)


def export_archive(workspace: Workspace, investigation: str, target: IO[bytes]) -> None:
    target.writelines(pack(workspace, investigation))


def pack(workspace: Workspace, investigation: str) -> Iterator[bytes]:
    """The archive, a piece at a time, so that it needs no room on the disk.

    An upload or a result that is damaged is left out, and listed under `missing`.
    """
    saved, runs = workspace.get(investigation), workspace.runs(investigation)[::-1]
    damage = find_damage(workspace, saved, runs)
    missing = [f"files/{file.sha256}" for file in damage.files]
    missing += [f"runs/{run.id}/{part}.npz" for run, part in damage.results]
    members = [f"files/{file.sha256}" for inputs in (saved, *runs) for file in inputs.files]
    members += [f"runs/{run.id}/{part}.npz" for run in runs for part in run.parts]
    manifest = {
        "format": database.current_format(),
        "investigation": asdict(saved),
        "runs": [*map(asdict, runs)],
        "missing": missing,
    }
    whole = [member for member in dict.fromkeys(members) if member not in missing]
    return _zipped(manifest, workspace.folder(investigation), whole)


def _zipped(manifest: dict[str, Any], folder: Path, members: list[str]) -> Iterator[bytes]:
    outlet = _Outlet()
    with zipfile.ZipFile(outlet, "w", zipfile.ZIP_DEFLATED, compresslevel=3) as archive:
        archive.writestr(_MANIFEST, json.dumps(manifest, indent=1))
        for member in members:
            large = (folder / member).stat().st_size > MAX_FILE_BYTES
            with (
                (folder / member).open("rb") as source,
                archive.open(member, "w", force_zip64=large) as packed,
            ):
                while piece := source.read(1 << 20):
                    packed.write(piece)
                    yield outlet.take()
    yield outlet.take()


def import_archive(workspace: Workspace, source: IO[bytes], name: str = "The file") -> Investigation:
    """Add the archive's investigation as a new one, whole or not at all."""
    key = new_id()
    try:
        with zipfile.ZipFile(source) as archive:
            _unpack(workspace, archive, key, name)
    except BaseException as error:
        shutil.rmtree(workspace.folder(key), ignore_errors=True)
        damage = (zipfile.BadZipFile, zlib.error, EOFError, LookupError, TypeError, ValueError, RuntimeError)
        if isinstance(error, (*damage, OverflowError)):
            raise InputError(
                f"{name} is not an investigation exported by Seepline, or is damaged. Export it again."
            ) from error
        raise
    return workspace.get(key)


def _unpack(workspace: Workspace, archive: zipfile.ZipFile, key: str, name: str) -> None:
    members = archive.infolist()
    # Deflate stops at a member's declared size; the other methods can fill the memory before that.
    if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members):
        raise ValueError("compression")
    if any(member.header_offset < 0 for member in members):
        raise ValueError("offset")
    too_large = InputError(
        f"{name} unpacks past the limit of {MAX_UNPACKED_BYTES / 1e9:g} GB or {MAX_MEMBERS:,} files. "
        "Delete some runs, and export it again."
    )
    if len(members) > MAX_MEMBERS or sum(member.file_size for member in members) > MAX_UNPACKED_BYTES:
        raise too_large
    with archive.open(_MANIFEST) as file:
        manifest = json.loads(file.read(_MAX_MANIFEST_BYTES))
    database.refuse_newer(manifest["format"], name)
    if len(manifest["runs"]) > MAX_MEMBERS:
        raise too_large
    folder, unpacked, missing = workspace.folder(key), set(), set(manifest.get("missing", ()))

    def extract(member: str, *place: str) -> tuple[str, int]:
        if member in unpacked:  # each once, so that the declared sizes bound the total
            raise ValueError("member used twice")
        unpacked.add(member)
        with archive.open(member) as stream, disk.failures(workspace.root):
            folder.joinpath(*place[:-1]).mkdir(parents=True, exist_ok=True)
            return disk.receive(stream, folder.joinpath(*place), MAX_FILE_BYTES, name)

    def row(stored: dict[str, Any], types: dict[str, Any]) -> dict[str, Any]:
        if not all(isinstance(stored[column], kind) for column, kind in types.items()):
            raise TypeError("manifest")
        datetime.fromisoformat(stored["created"]).timestamp()  # raises unless it is a time
        files = [_file(file) for file in stored["files"]]
        for file in files:
            member = f"files/{file.sha256}"
            if member in unpacked or member in missing:
                continue
            # Format 1 exported damaged uploads unawares. They stay unused until the analyst mends them.
            if extract(member, "files", file.sha256) != (file.sha256, file.size) and manifest["format"] > 1:
                raise ValueError("checksum")
        return {column: stored[column] for column in types} | {"files": files}

    saved = manifest["investigation"]
    if manifest["format"] == 1:
        requests = [dict(run["request"]) for run in manifest["runs"]]
        saved["found"] = format_1.found_leaks(saved["leak_pipe"], dict(saved["choices"]), requests)
    investigation = row(saved, _INVESTIGATION | _INVESTIGATION_JSON)
    investigation["found"] = [FoundLeak(**leak) for leak in saved["found"]]
    investigation["surveys"] = [Survey.from_json(survey) for survey in saved.get("surveys", ())]
    runs = []
    for stored in manifest["runs"]:
        runs.append(run := row(stored, _RUN | _RUN_JSON) | {"id": new_id(), "investigation": key})
        if run["status"] not in ("done", "failed", "cancelled"):
            run["status"] = "interrupted"
        for part in run["parts"]:
            if not PART_NAME.fullmatch(part):
                raise ValueError("part")
            if (member := f"runs/{stored['id']}/{part}.npz") not in missing:
                extract(member, "runs", run["id"], f"{part}.npz")
    workspace.adopt(investigation | {"id": key}, runs)


def _file(stored: dict[str, Any]) -> StoredFile:
    file = StoredFile(new_id(), stored["role"], str(stored["name"]), stored["sha256"], int(stored["size"]))
    if file.role not in ROLES or not re.fullmatch(r"[0-9a-f]{64}", file.sha256):
        raise ValueError("file")
    return file
