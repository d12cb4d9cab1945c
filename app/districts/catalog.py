"""What the pages may see and do."""

from __future__ import annotations

import json
import shutil
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, get_args

from app.districts import decisions
from app.districts.district import District
from app.districts.setup import MAP_ROLES, Setup, for_any_file, setup_from
from app.districts.store import DistrictStore, every_store, fact, note
from app.districts.summary import district_in
from app.workspace import Investigation, NotFound, StoredFile, Workspace
from app.workspace.records import READING_ROLES
from app.workspace.rows import new_id
from app.workspace.store import numbered, one_line
from engine.errors import InputError
from engine.watch.register import Decision, WatchedLeak

if TYPE_CHECKING:
    from app.streets.places import Places
    from engine.network.model import Network

Upload = tuple[StoredFile, dict[str, Any]]  # with the answers to the reader's questions about it


class Districts:
    """A workspace's districts. It keeps no state, so threads and processes can share them.

    No method does a run's work, or reaches a folder or a database. One that returns has saved its change.
    """

    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace

    def all(self) -> list[District]:
        """The morning's list: by what needs attention, and then by the water that is being lost."""
        found = []
        for store in every_store(self.workspace.root):
            with suppress(NotFound):  # removed meanwhile
                found.append(district_in(store))
        return sorted(found, key=lambda district: district.rank)

    def exist(self) -> bool:
        return bool(every_store(self.workspace.root))

    def get(self, district: str) -> District:
        return district_in(self._store(district))

    def network(self, district: str) -> Network:
        store = self._store(district)
        return Setup.of(store).network(store)

    def places(self, district: str) -> Places:
        """Its model with its streets, for a map."""
        store = self._store(district)
        return Setup.of(store).places(store)

    def digest(self, form: str) -> str:
        """The list as it is now, as "html" or "json"."""
        from app.districts.digest import digest_text

        return digest_text(self.all(), form)

    # Districts whose readings are uploaded

    def add(self, investigation: str, name: str = "") -> District:
        """Watch an investigation's model, with its mapping and readings. The two then go their own ways."""
        saved = self.workspace.get(investigation)
        with self._new() as store:
            setup = setup_from(self.workspace, saved, store)
            self._create(store, {"name": name or saved.name}, setup, self._uploads_of(saved, store))
        return district_in(store)

    def install(
        self, name: str, files: Iterable[tuple[str, Path]], *, crs: str = "", sample: bool = False
    ) -> District:
        """Make a district of files, each given as (its role in a workspace, its path).

        A `sample` is made only once.
        """
        from engine.readings.sensor_file import read_sensor_file

        if sample and (made := [one for one in self.all() if one.sample and one.name == name]):
            return made[0]
        given = list(files)
        with self._new() as store:
            mapping = [row for role, path in given if role == "sensors" for row in read_sensor_file(path)]
            kept = [store.keep(role, path.name, path) for role, path in given if role != "sensors"]
            setup = Setup(tuple(one for one in kept if one.role in MAP_ROLES), for_any_file(mapping), crs=crs)
            uploads: list[Upload] = [(one, {}) for one in kept if one.role in READING_ROLES]
            self._create(store, {"name": name, "sample": sample}, setup, uploads)
        return district_in(store)

    def add_file(self, district: str, role: str, name: str, content: IO[bytes] | bytes | Path) -> StoredFile:
        """Add an export, and ask for a run. If that cannot read it, the district's `problems` say why."""
        if role not in READING_ROLES:
            raise InputError(f"'{role}' is not a kind of reading. Use one of: {', '.join(READING_ROLES)}.")
        store = self._editable(district)
        file = store.keep(role, one_line(name) or role, content)
        with store.transaction(write=True) as db:
            _queue(db, [(file, {})])
        store.ask_for_run()
        return file

    def forget_refused(self, district: str) -> None:
        """Give up the uploads that could not be read, and with them the district's `problems`."""
        with self._editable(district).transaction(write=True) as db:
            db.execute("DELETE FROM files WHERE problem != ''")

    def update_from(self, district: str, investigation: str) -> District:
        """Take an investigation's model and mapping in place of its own, and add its readings.

        The next run watches again from the first day that this changes.
        """
        store, saved = self._editable(district), self.workspace.get(investigation)
        setup, uploads = setup_from(self.workspace, saved, store), self._uploads_of(saved, store)
        with store.transaction(write=True) as db:
            if db.execute("SELECT 1 FROM opened WHERE investigation = ?", (investigation,)).fetchone():
                raise InputError(
                    f"{saved.name} holds this district's readings as they were converted, and not its "
                    "mapping. Use an investigation of the exports themselves."
                )
            note(db, setup=setup.to_json())
            # A file that was taken in before would undo the corrections that came after it.
            taken = set(map(tuple, db.execute("SELECT sha256, role, answers FROM files WHERE problem = ''")))
            _queue(
                db,
                [
                    (one, said)
                    for one, said in uploads
                    if (one.sha256, one.role, json.dumps(said)) not in taken
                ],
            )
        store.ask_for_run()
        return district_in(store)

    def rename(self, district: str, name: str) -> District:
        store, own = self._editable(district), self._own_name(district, name)
        with store.transaction(write=True) as db:
            note(db, about=fact(db, "about") | {"name": own})
        return district_in(store)

    def remove(self, district: str) -> None:
        """Delete it with its readings and register. Investigations that were opened from it stay."""
        self._editable(district).remove()

    # Any district

    def run_soon(self, district: str | None = None) -> None:
        """Ask the server to run one district, or all of them, in the background."""
        for store in [self._store(district)] if district else every_store(self.workspace.root):
            store.ask_for_run()

    def start_over(self, district: str) -> None:
        """Have the stored readings watched again from their first day. The decisions are kept."""
        store = self._store(district)
        store.note(start_over=new_id())
        store.ask_for_run()

    def decide(self, district: str, leak: str, decision: Decision) -> District:
        """Record a decision. It shows at once, and the next run gives it to the watch."""
        if decision not in get_args(Decision):
            raise InputError(f"'{decision}' is not a decision. Use one of: {', '.join(get_args(Decision))}.")
        store = self._store(district)
        shown = district_in(store)
        found = decisions.LeakMark.of(_leak(shown, leak), shown.register)
        with store.transaction(write=True) as db:
            decisions.record(db, found, decision)
        return district_in(store)

    def investigate(self, district: str, leak: str) -> tuple[Investigation, str]:
        """A leak as an investigation: the model, the readings of its two periods, and those periods set.

        Asking again brings the same investigation up to date. The sentence then says what was done.
        """
        from app.districts.opening import investigation_of

        store = self._store(district)
        shown = district_in(store)
        return investigation_of(self.workspace, store, shown, _leak(shown, leak))

    def _store(self, district: str) -> DistrictStore:
        return DistrictStore(self.workspace.root, district)

    def _editable(self, district: str) -> DistrictStore:
        if not (found := self.get(district)).editable:
            raise InputError(
                f"{found.name} is named in the server's file of sources. Ask whoever runs the server to "
                "change it there."
            )
        return self._store(district)

    @contextmanager
    def _new(self) -> Iterator[DistrictStore]:
        store = self._store(new_id())
        try:
            yield store
        except BaseException:
            shutil.rmtree(store.folder, ignore_errors=True)
            raise

    def _create(self, store: DistrictStore, about: dict[str, Any], setup: Setup, files: list[Upload]) -> None:
        setup.network(store)
        name = self._own_name(store.id, about["name"])
        with store.creating() as db:
            note(db, about=about | {"name": name, "source": "uploads"}, setup=setup.to_json())
            _queue(db, files)
        store.ask_for_run()

    def _own_name(self, district: str, wanted: str) -> str:
        if not (name := one_line(wanted)):
            raise InputError("A district needs a name. Type one.")
        return numbered(name, {other.name for other in self.all() if other.id != district})

    def _uploads_of(self, saved: Investigation, store: DistrictStore) -> list[Upload]:
        """Last first: where an investigation's files disagree the first counts, and here the last does."""
        answers = saved.reading.get("answers", {})
        return [
            (store.keep(one.role, one.name, self.workspace.path(saved.id, one)), answers.get(one.name, {}))
            for one in reversed(saved.of(*READING_ROLES))
        ]


def _queue(db: sqlite3.Connection, uploads: list[Upload]) -> None:
    for file, answers in uploads:
        db.execute("DELETE FROM files WHERE name = ? AND problem != ''", (file.name,))
        db.execute(
            "INSERT INTO files (role, name, sha256, answers) VALUES (?, ?, ?, ?)",
            (file.role, file.name, file.sha256, json.dumps(answers)),
        )


def _leak(district: District, name: str) -> WatchedLeak:
    for leak in district.register.leaks:
        if leak.name == name:
            return leak
    raise NotFound(f"{district.name} has no leak '{name}' now. Reload the page to see its present leaks.")
