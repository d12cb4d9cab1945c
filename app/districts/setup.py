"""A district's model and mapping, and the ways to come by them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, replace
from typing import TYPE_CHECKING, Any

from app.districts.store import DistrictStore
from app.workspace import Investigation, StoredFile, Workspace, loading
from app.workspace.cache import Memory, on_disk
from app.workspace.records import READING_ROLES
from engine.errors import InputError
from engine.readings.inspection import Assignment

if TYPE_CHECKING:
    from app.streets.places import Places
    from engine.network.model import Network

UNIT_OPTIONS = ("pressure_unit", "flow_unit", "level_unit", "demand_unit")
MAP_ROLES = ("network", "background", "pipes")  # the files that go to an investigation as they are
_networks, _places = Memory(4), Memory(2)


@dataclass(frozen=True)
class Setup:
    files: tuple[StoredFile, ...] = ()  # in MAP_ROLES
    mapping: tuple[Assignment, ...] = ()
    options: dict[str, Any] = field(default_factory=dict)  # the units, `timezone` and `moves` of the reader
    answers: dict[str, str] = field(default_factory=dict)  # to the reader's questions, for every file
    excluded: tuple[tuple[str, str], ...] = ()  # sensors, as (kind, ID)
    start_day: str = ""
    crs: str = ""

    @classmethod
    def of(cls, store: DistrictStore) -> Setup:
        saved = store.fact("setup", {})
        lists = {
            "files": tuple(StoredFile(**file) for file in saved.get("files", ())),
            "mapping": tuple(Assignment(**row) for row in saved.get("mapping", ())),
            "excluded": tuple(map(tuple, saved.get("excluded", ()))),
        }
        return cls(**(saved | lists))

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    @property
    def model(self) -> StoredFile:
        if not (models := [file for file in self.files if file.role == "network"]):
            raise InputError("This district has no model yet.")
        return models[0]

    def network(self, store: DistrictStore) -> Network:
        from engine.network.reader import read_network

        file = self.model
        path = store.path(file.name, file.sha256)

        def read() -> Network:
            model = on_disk(path, ["network", file.name], lambda: read_network(path, name=file.name))
            return model.starting_on(self.start_day) if self.start_day else model

        return _networks.get([file.sha256, file.name, self.start_day], read)

    def places(self, store: DistrictStore) -> Places:
        from app.streets.places import read_places
        from app.streets.sources import Source

        def read() -> Places:
            paths = {file: store.path(file.name, file.sha256) for file in self.files if file.role != "pipes"}
            sources = [Source(file.name, path) for file, path in paths.items() if file.role == "background"]
            return read_places(self.network(store), paths[self.model].read_bytes(), sources, crs=self.crs)

        return _places.get([store.id, [file.sha256 for file in self.files], self.crs], read)


def setup_from(workspace: Workspace, investigation: Investigation, store: DistrictStore) -> Setup:
    """An investigation's model and mapping, copied in. Its readings must read without a problem."""
    from engine.readings.sensor_file import read_sensor_file

    loading.network(workspace, investigation)
    reading = investigation.reading
    mapping = [
        row
        for file in investigation.of("sensors")
        for row in read_sensor_file(workspace.path(investigation.id, file), name=file.name)
    ]
    mapping += [Assignment(**edit) for edit in reading.get("mapping", ())]
    if investigation.of(*READING_ROLES):
        loading.readings(workspace, investigation)
        # An edit of one file's column must not spread to its namesake in another, which was left as found.
        edited = {(row.file, row.tag) for row in mapping if row.file}
        tags = {tag for _, tag in edited}
        mapping += [
            replace(column.assignment, unit=column.unit if column.unit_source == "sensor file" else "")
            for column in loading.inspection(workspace, investigation).columns
            if column.tag in tags and not column.since and (column.file, column.tag) not in edited
        ]
    return Setup(
        files=tuple(
            store.keep(file.role, file.name, workspace.path(investigation.id, file))
            for file in investigation.of(*MAP_ROLES)
        ),
        mapping=for_any_file(mapping),
        options={name: reading[name] for name in (*UNIT_OPTIONS, "timezone", "moves") if reading.get(name)},
        excluded=tuple(map(tuple, investigation.choices.get("excluded") or ())),
        start_day=reading.get("start_day", ""),
        crs=investigation.crs,
    )


def for_any_file(mapping: Iterable[Assignment]) -> tuple[Assignment, ...]:
    """Tomorrow's export has another name, so a row names its file only where the files' rows differ."""
    rows = list({(row.tag, row.kind, row.since, row.file): row for row in mapping}.values())
    meanings = defaultdict(set)
    for row in rows:
        if row.file:
            meanings[row.tag, row.since].add(replace(row, file=""))
    rows.sort(key=lambda row: bool(row.file))  # a row for one file went before a row for any, and still does
    return tuple(replace(row, file="") if len(meanings[row.tag, row.since]) == 1 else row for row in rows)
