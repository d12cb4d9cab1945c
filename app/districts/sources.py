"""The file of sources, in which whoever runs Seepline names folders and databases. No page can change it."""

from __future__ import annotations

import difflib
import os
import tomllib
from contextlib import closing
from dataclasses import dataclass, field
from datetime import date, datetime
from pathlib import Path
from typing import Any

from app.districts.files import DropFolder
from app.districts.setup import UNIT_OPTIONS, Setup, for_any_file
from app.districts.sql import SqlSource, query_faults
from app.districts.store import DistrictStore, digest_of, every_store, fact, note
from app.workspace.locks import FileLock
from app.workspace.store import one_line
from engine.errors import InputError, SeeplineError
from engine.readings.model import KINDS

_ANSWERS = ("date_order", "decimal", "good_quality")
_TEXT, _NUMBER, _TEXTS = (str,), (int, float), (str, list)
_KINDS_OF_VALUE = {_TEXT: "text in quotes", _NUMBER: "a number above 0", _TEXTS: "text, or a list of texts"}
_OWN_KEYS = {"every_minutes": _NUMBER, "digest": _TEXT, "district": (list,)}
_KEYS: dict[str, tuple[type, ...]] = {
    **dict.fromkeys(("name", "id", "model", "sensors", "crs", "start_day", "timezone"), _TEXT),
    **dict.fromkeys((*UNIT_OPTIONS, *_ANSWERS), _TEXT),
    **dict.fromkeys((*KINDS, "background"), _TEXTS),
}
_FOLDER_KEYS = {"folder": _TEXT, "files": _TEXTS}
_SQL_KEYS = {
    **dict.fromkeys(("database", "password_variable", "changed"), _TEXT),
    **dict.fromkeys(("look_back_days", "timeout_seconds"), _NUMBER),
    "query": _TEXTS,
    "start": (date,),
}
_UNNAMED = "The file of sources no longer names this district. Name it there again, or remove it."


@dataclass(frozen=True)
class NamedDistrict:
    """One entry. Its faults are raised only when it is used, so that they stop no other district."""

    id: str
    name: str
    file: Path
    entry: dict[str, Any] = field(repr=False)  # it may hold a password

    @property
    def kind(self) -> str:
        return "database" if "database" in self.entry else "folder"

    def source(self) -> DropFolder | SqlSource:
        entry, home = self.entry, self.file.parent
        keys = _KEYS | (_SQL_KEYS if self.kind == "database" else _FOLDER_KEYS)
        faults = (
            [] if ("folder" in entry) != ("database" in entry) else ["give either `folder` or `database`"]
        )
        faults = faults or _faults(entry, keys) + ([] if "model" in entry else ["give its `model`"])
        roles = {kind: kind for kind in KINDS} | {"files": "readings", "query": "readings"}
        given = (
            ()
            if faults
            else tuple((role, text) for key, role in roles.items() for text in _texts(entry, key))
        )
        if not faults and self.kind == "database":
            faults += [] if given else ["give its `query`"]
            faults += [f"a query {fault}" for _, text in given for fault in query_faults(text)]
        elif any(not text or Path(text).anchor or ".." in Path(text).parts for _, text in given):
            faults.append("a pattern of names must lie within `folder`, like '*.csv'")
        if faults:
            raise InputError(*(f"{self.file.name}, district '{self.name}': {fault}." for fault in faults))
        if self.kind == "folder":
            own = {
                self._path(name) for key in ("model", "sensors", "background") for name in _texts(entry, key)
            }
            patterns = given or (("readings", "*"),)
            return DropFolder(self._path(entry["folder"]), patterns, frozenset({self.file, *own}))
        options = {key: entry[key] for key in _SQL_KEYS.keys() - {"database", "query"} if key in entry}
        return SqlSource(entry["database"], given, home, **options)

    def setup(self, store: DistrictStore) -> Setup:
        """The files are copied in, so that the pages never read outside the workspace."""
        from engine.readings.sensor_file import read_sensor_file

        paths = [("network", self._path(self.entry["model"]))]
        paths += [("background", self._path(name)) for name in _texts(self.entry, "background")]
        sensors = [self._path(name) for name in _texts(self.entry, "sensors")]
        for path in (*(path for _, path in paths), *sensors):
            if not (path.is_file() and os.access(path, os.R_OK)):
                raise InputError(f"{path} cannot be read. Check its path in {self.file.name}.")
        return Setup(
            files=tuple(store.keep(role, path.name, path) for role, path in paths),
            mapping=for_any_file(row for path in sensors for row in read_sensor_file(path)),
            options={key: self.entry[key] for key in (*UNIT_OPTIONS, "timezone") if key in self.entry},
            answers={key: self.entry[key] for key in _ANSWERS if key in self.entry},
            start_day=self.entry.get("start_day", ""),
            crs=self.entry.get("crs", ""),
        )

    def _path(self, text: str) -> Path:
        return self.file.parent / Path(text).expanduser()


@dataclass(frozen=True)
class Sources:
    districts: tuple[NamedDistrict, ...] = ()
    every_minutes: float | None = None
    digest: Path | None = None  # a folder for a copy of the digest

    def enter(self, root: Path) -> None:
        """Make each new district appear in a workspace, and mark those that are no longer named."""
        with closing(FileLock(root / "servers" / "entering")):
            self._enter(root)

    def _enter(self, root: Path) -> None:
        named = {one.id: one for one in self.districts}
        for one in self.districts:
            if not (store := DistrictStore(root, one.id)).exists:
                with store.creating() as db:
                    note(db, about={"name": one.name, "source": one.kind, "named": True})
        for store in every_store(root):
            try:
                about = store.fact("about", {})
            except SeeplineError:  # its run will say so
                continue
            now = about | {"named": False} if about.get("named") else about
            if one_named := named.get(store.id):
                now = {"name": one_named.name, "source": one_named.kind, "named": True}
            if now != about:
                with store.transaction(write=True) as db:
                    failure = "" if now["named"] else _UNNAMED
                    note(db, about=now, run=fact(db, "run", {}) | {"failure": failure, "unfetched": failure})


def read_sources(path: str | os.PathLike[str]) -> Sources:
    """Raises InputError for a fault of the whole file. No message quotes a value, which may be a password."""
    file = Path(path).expanduser().resolve()
    try:
        data = file.read_bytes()
        table = tomllib.loads(
            data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        )
    except UnicodeDecodeError:  # a guessed code page could change a name, and so make another district
        raise InputError(f"{file.name} is not in UTF-8. Save it again with that encoding.") from None
    except OSError as error:
        raise InputError(
            f"The file of sources {file} cannot be read: {error.strerror}. Check the path."
        ) from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{file.name} is not TOML: {error}. Put text in quotes, and a Windows path in single ones, "
            r"like 'C:\exports'."
        ) from None
    faults, districts = _faults(table, _OWN_KEYS), dict[str, NamedDistrict]()
    for at, entry in enumerate([] if faults else table.get("district", []), start=1):
        if not (isinstance(entry, dict) and isinstance(entry.get("name"), str) and one_line(entry["name"])):
            faults.append(f"district no. {at} needs a `name`")
            continue
        name = one_line(entry["name"])
        if (key := digest_of(str(entry.get("id", name)).casefold())[:12]) in districts:
            faults.append(f"'{name}' has the name or the `id` of an earlier district. Give it its own")
        districts[key] = NamedDistrict(key, name, file, entry)
    if faults:
        raise InputError(*(f"{file.name}: {fault}." for fault in faults))
    digest = file.parent / Path(table["digest"]).expanduser() if "digest" in table else None
    return Sources(tuple(districts.values()), table.get("every_minutes"), digest)


def _texts(entry: dict[str, Any], key: str) -> list[str]:
    value = entry.get(key, [])
    return [value] if isinstance(value, str) else value


def _faults(table: dict[str, Any], keys: Any) -> list[str]:
    faults = []
    for key, value in table.items():
        if key not in keys:
            meant = difflib.get_close_matches(key.lower(), keys, n=1)
            advice = f"Perhaps you mean `{meant[0]}`" if meant else f"Use: {', '.join(keys)}"
            faults.append(f"`{key}` is not a setting here. {advice}")
        elif (
            not isinstance(value, keys[key])
            or isinstance(value, bool | datetime)
            or (keys[key] == _NUMBER and not 0 < value < 1e6)
            or (keys[key] == _TEXTS and not all(isinstance(item, str) for item in value))
        ):
            other = (
                "begun with [[district]]" if key == "district" else "a date without quotes, like 2024-02-01"
            )
            faults.append(f"`{key}` must be {_KINDS_OF_VALUE.get(keys[key], other)}")
    return faults
