"""A run of many districts, and the digest that ends it."""

from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from app.districts.catalog import Districts
from app.districts.digest import write_digest
from app.districts.district import District
from app.districts.running import run_district
from app.districts.sources import NamedDistrict, Sources
from app.districts.store import every_store, home
from app.districts.summary import record_failure
from app.workspace import Workspace, disk
from app.workspace.locks import FileLock
from engine.errors import InputError
from engine.progress import Progress, silent
from engine.studies.parallel import Failure, run_tasks

_AT_ONCE_ON_CLUSTER = 16
_Task = tuple[str, NamedDistrict | None]


def run_districts(
    workspace: Workspace,
    sources: Sources | None = None,
    *,
    only: Collection[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    digest: Path | None = None,
    apart: bool = True,
    progress: Progress = silent,
) -> list[District]:
    """Run every district, or `only` these, and write the digest. Returns all of them, ranked.

    They run `apart`, in other processes than this one, so whatever befalls one, the rest go on.
    """
    if sources:
        sources.enter(workspace.root)
    named = {one.id: one for one in sources.districts} if sources else {}
    stores = [store for store in every_store(workspace.root) if only is None or store.id in only]
    tasks = [(store.id, named.get(store.id)) for store in stores]
    if scheduler:
        outcomes = _with_cluster(workspace, tasks, workers, scheduler, progress)
    else:
        outcomes = run_tasks(
            _run, workspace, tasks, workers=workers, apart=apart, noun="district", progress=progress
        )
    unrecorded = {}
    for store, outcome in zip(stores, outcomes, strict=True):
        if isinstance(outcome, Failure):
            unrecorded[store.id] = outcome.message
            record_failure(store, outcome.message)
    with closing(FileLock(workspace.root / "servers" / "digest")):  # so the last one written is the newest
        ranked = [
            replace(one, name=named[one.id].name if one.id in named else one.name, failure=unrecorded[one.id])
            if one.id in unrecorded
            else one
            for one in Districts(workspace).all()
        ]
        ranked.sort(key=lambda district: district.rank)
        with disk.failures(workspace.root):
            write_digest(home(workspace.root), ranked)
        if copy := digest or (sources and sources.digest):
            try:
                write_digest(copy, ranked)
            except OSError as error:
                raise InputError(
                    f"The districts were run, but the digest cannot be written to {copy}: "
                    f"{error.strerror or error}. Check that Seepline's account may write there."
                ) from None
    return ranked


def _run(workspace: Workspace, task: _Task) -> None:
    run_district(workspace, *task)


def _with_cluster(
    workspace: Workspace, tasks: list[_Task], workers: int | None, scheduler: str, progress: Progress
) -> list[Failure | None]:
    """The sources and the workspace are read here, by threads that mostly wait for the cluster."""

    def run(task: _Task) -> Failure | None:
        try:
            run_district(workspace, *task, scheduler)
        except Exception as error:
            return Failure.of(error)
        return None

    run_tasks(_run, None, [], scheduler=scheduler)  # says at once if no scheduler answers
    outcomes: list[Failure | None] = []
    with ThreadPoolExecutor(workers or _AT_ONCE_ON_CLUSTER) as pool:
        for outcome in pool.map(run, tasks):
            outcomes.append(outcome)
            progress(len(outcomes) / len(tasks), f"{len(outcomes)} of {len(tasks)} districts done")
    return outcomes
