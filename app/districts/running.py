"""One run of one district: fetch what is new, and watch it."""

import logging
import time
from contextlib import closing, suppress
from functools import partial

from app.districts import legs
from app.districts.catching_up import Travel, catch_up
from app.districts.files import DropFolder, look_into, take_files
from app.districts.setup import Setup
from app.districts.sources import NamedDistrict
from app.districts.sql import take_rows
from app.districts.store import DistrictStore, note
from app.workspace import NotFound, Workspace
from app.workspace.locks import FileLock
from app.workspace.rows import new_id, now
from engine.errors import InputError, SeeplineError
from engine.progress import Progress, part
from engine.studies.parallel import Failure, run_tasks

_WAIT_S = 3600  # for another run of the same district, as when cron starts while the server is at it
_REPORT_EVERY_S = 0.5
_FETCHING = 0.15  # its share of a run


def run_district(
    workspace: Workspace, district: str, named: NamedDistrict | None = None, scheduler: str | None = None
) -> None:
    """Why it fails is stored with the district, and raised only if that cannot be done.

    Without `named`, a folder or a database is not asked, and only what is stored is watched.
    """
    store = DistrictStore(workspace.root, district)
    with closing(FileLock(store.lock, _WAIT_S)), suppress(NotFound):  # it may be removed at any time
        store.wanted.unlink(missing_ok=True)
        store.note(progress=[0.0, "Looking for new readings"])
        progress, failure = _reporter(store), ""
        asked = named or store.fact("about", {}).get("source") == "uploads"
        unfetched = "" if asked else store.fact("run", {}).get("unfetched", "")
        try:
            _fetch(store, named, part(progress, 0, _FETCHING))
        except Exception as error:
            unfetched = _reason(error, store)
        try:
            if (setup := Setup.of(store)).files:
                travel: Travel = partial(_on_cluster, scheduler) if scheduler else legs.travel
                catch_up(store, setup, travel, part(progress, _FETCHING, 1))
        except Exception as error:
            failure = _reason(error, store)
        failure = "\n".join(dict.fromkeys(filter(None, (unfetched, failure))))
        store.note(progress=None, run={"checked": now(), "failure": failure, "unfetched": unfetched})


def forget_readings(store: DistrictStore) -> None:
    """Have the next run read its folder or database from the beginning. The decisions are kept."""
    with closing(FileLock(store.lock, _WAIT_S)), store.transaction(write=True) as db:
        for table in ("files", "series", "readings"):
            db.execute(f"DELETE FROM {table}")
        note(db, queries={}, lately=[], start_over=new_id())


def _fetch(store: DistrictStore, named: NamedDistrict | None, progress: Progress) -> None:
    source, setup = named and named.source(), Setup.of(store)
    if named and (new := named.setup(store)) != setup:
        new.network(store)  # a model that does not open never replaces one that does
        store.note(setup=(setup := new).to_json())
    if isinstance(source, DropFolder):
        look_into(store, source)
        take_files(store, setup, source, progress)
    elif source:
        take_rows(store, setup, source, progress)
    elif setup.files:
        take_files(store, setup, None, progress)


def _reporter(store: DistrictStore) -> Progress:
    due = time.monotonic() + _REPORT_EVERY_S

    def report(fraction: float, message: str) -> None:
        nonlocal due
        if time.monotonic() >= due:
            store.note(progress=[fraction, message])
            due = time.monotonic() + _REPORT_EVERY_S

    return report


def _reason(error: Exception, store: DistrictStore) -> str:
    if isinstance(error, SeeplineError):
        return str(error)
    if isinstance(error, MemoryError):
        return "Its run ran out of memory. Run fewer districts at once, or split its largest export."
    if store.exists:
        logging.getLogger(__name__).error("The run of district %s failed", store.id, exc_info=error)
    return (
        f"Seepline failed unexpectedly ({type(error).__name__}: {error}). Its readings are safe. Report this "
        "with the details that Seepline printed where it was started."
    )


def _on_cluster(scheduler: str, leg: legs.Leg, progress: Progress) -> legs.Arrival:
    """Only a model, readings and a state travel. The cluster needs no files, and sees no password."""
    progress(0.0, "Watching, on the cluster")
    (outcome,) = run_tasks(_travel, None, [leg], scheduler=scheduler)
    if isinstance(outcome, Failure):
        raise InputError(outcome.message)
    return outcome


def _travel(_: None, leg: legs.Leg) -> legs.Arrival:
    return legs.travel(leg)
