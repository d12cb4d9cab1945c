"""Records as rows of the database, and the copy of each row that is kept beside its files.

Only recovery reads the copies.
"""

import json
import re
import secrets
import sqlite3
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, fields
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from app.workspace import database, disk
from app.workspace.found import FoundLeak
from app.workspace.records import StoredFile
from app.workspace.surveys import Survey

ID = re.compile(r"[0-9a-f]{12,64}")  # only IDs and checksums, which match this, ever become part of a path
COPY = "record.json"
JSON_COLUMNS = ("found", "surveys", "files", "reading", "choices", "request", "parts")


def new_id() -> str:
    return secrets.token_hex(6)


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")


def today() -> str:
    """On this computer's clock."""
    return datetime.now().date().isoformat()


def encoded(values: Mapping[str, Any]) -> dict[str, Any]:
    return {
        column: json.dumps(value, default=asdict) if column in JSON_COLUMNS else value
        for column, value in values.items()
    }


def decoded(row: Mapping[str, Any]) -> dict[str, Any]:
    """A row's values, with its JSON read. Raises DamagedDatabase if they make no sense."""
    try:
        values = {key: json.loads(value) if key in JSON_COLUMNS else value for key, value in row.items()}
        values["files"] = tuple(StoredFile(**file) for file in values["files"])
        if "found" in values:
            values["found"] = tuple(FoundLeak(**leak) for leak in values["found"])
        if "surveys" in values:
            values["surveys"] = tuple(map(Survey.from_json, values["surveys"]))
        if "parts" in values:
            values["parts"] = tuple(values["parts"])
        datetime.fromisoformat(values["created"])
        for key in (values["id"], *(file.sha256 for file in values["files"])):
            if not ID.fullmatch(key):
                raise ValueError(key)
    except (ValueError, TypeError, LookupError) as error:
        raise database.DamagedDatabase from error
    return values


def record(kind: Any, row: sqlite3.Row) -> Any:
    """A row as an Investigation or a Run."""
    values = {"investigation": row["id"]} | decoded(dict(row))
    return kind(**{field.name: values[field.name] for field in fields(kind)})


def insert(db: sqlite3.Connection, table: str, row: Mapping[str, Any]) -> None:
    """`row` is already encoded."""
    columns = ", ".join(f'"{column}"' for column in row)
    db.execute(f"INSERT INTO {table} ({columns}) VALUES ({', '.join('?' * len(row))})", [*row.values()])


def change(db: sqlite3.Connection, table: str, key: str, changes: Mapping[str, Any]) -> None:
    assignments = ", ".join(f"{column} = ?" for column in changes)
    db.execute(f"UPDATE {table} SET {assignments} WHERE id = ?", [*encoded(changes).values(), key])


def folder_of(root: Path, row: Mapping[str, Any]) -> Path:
    """Where an investigation or a run keeps its files."""
    if "investigation" in row:
        return root / "investigations" / row["investigation"] / "runs" / row["id"]
    return root / "investigations" / row["id"]


def keep_copy(db: sqlite3.Connection, root: Path, table: str, key: str) -> None:
    row = dict(db.execute(f"SELECT * FROM {table} WHERE id = ?", (key,)).fetchone())
    with suppress(OSError):  # the database alone decides what is saved
        folder_of(root, row).mkdir(parents=True, exist_ok=True)
        with disk.atomic(folder_of(root, row) / COPY) as file:
            file.write(json.dumps({"format": database.current_format(), "row": row}).encode())


def keep_all_copies(db: sqlite3.Connection, root: Path) -> None:
    for table in database.TABLES:
        for (key,) in db.execute(f"SELECT id FROM {table}").fetchall():
            keep_copy(db, root, table, key)
