import subprocess
import sys
from contextlib import closing
from pathlib import Path

import psutil
import pytest

from app.jobs import Jobs, kinds
from app.workspace import Workspace
from tests.application import odd_jobs
from tests.application.waiting import ended, until


@pytest.fixture(autouse=True)
def odd_kinds(monkeypatch):
    for name, function in odd_jobs.KINDS.items():
        monkeypatch.setitem(kinds.KINDS, name, function)


def processes(workspace, run):
    pids = until(lambda: workspace.result(workspace.run(run.investigation, run.id), "processes"))
    return [psutil.Process(pid) for pid in pids]


def gone(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def assert_interrupted_and_repeatable(jobs, run):
    workspace = jobs.workspace
    stopped = ended(workspace, run)
    assert (stopped.status, stopped.parts) == ("interrupted", ("processes",))
    assert "repeat" in stopped.error
    assert workspace.get(run.investigation).notes == "kept"
    workspace.add_file(run.investigation, "network", "new.inp", b"new")
    again = ended(workspace, jobs.repeat(run.investigation, run.id))
    assert (again.status, workspace.result(again, "echo")) == ("done", [{"asked": 1}, ["old.inp"]])


def with_work(workspace):
    key = workspace.update(workspace.create().id, notes="kept").id
    workspace.add_file(key, "network", "old.inp", b"old")
    return key


def test_a_cancelled_job_that_reports_progress_keeps_its_worker(shared_jobs, monkeypatch):
    monkeypatch.setattr("app.jobs.pool._GRACE_S", 60)  # however busy the machine is
    workspace = shared_jobs.workspace
    run = shared_jobs.start(workspace.create().id, "loop", {})
    until(lambda: workspace.run(run.investigation, run.id).message == "Looping")
    (worker,) = processes(workspace, run)
    shared_jobs.cancel(run.investigation, run.id)
    assert workspace.run(run.investigation, run.id).status == "cancelled"
    until(lambda: not shared_jobs._busy)
    assert processes(workspace, shared_jobs.start(run.investigation, "echo", {})) == [worker]


def test_cancel_ends_a_silent_job_with_its_children_and_the_queue_moves_on(workspace):
    with closing(Jobs(workspace, workers=1)) as jobs:
        stuck = jobs.start(workspace.create().id, "hang", {})
        dropped, waiting = (jobs.start(workspace.create().id, "echo", {}) for _ in range(2))
        started = processes(workspace, stuck)
        assert workspace.run(waiting.investigation, waiting.id).status == "queued"
        for run in (dropped, stuck):
            jobs.cancel(run.investigation, run.id)
        until(lambda: all(map(gone, started)))
        outcomes = [
            (run.status, len(run.parts)) for run in (ended(workspace, r) for r in (waiting, dropped, stuck))
        ]
    assert outcomes == [("done", 2), ("cancelled", 0), ("cancelled", 1)]


def test_a_run_that_has_its_answer_pauses_for_the_next_and_then_goes_on(workspace):
    def says(run, message):
        until(lambda: workspace.run(run.investigation, run.id).message == message)

    with closing(Jobs(workspace, workers=1)) as jobs:
        answered, urgent = (jobs.start(workspace.create().id, kind, {}) for kind in ("linger", "loop"))
        says(urgent, "Looping")
        says(answered, "Waiting for another run")
        jobs.cancel(urgent.investigation, urgent.id)
        says(answered, "Looping")


@pytest.mark.parametrize(
    ("expected", "message"), [(True, "Wrong window."), (False, "unexpectedly (KeyError")]
)
def test_a_failure_says_why(shared_jobs, expected, message):
    workspace = shared_jobs.workspace
    run = ended(workspace, shared_jobs.start(workspace.create().id, "fail", {"expected": expected}))
    assert run.status == "failed"
    assert message in run.error


def test_a_killed_worker_interrupts_its_run(shared_jobs):
    run = shared_jobs.start(with_work(shared_jobs.workspace), "hang", {"asked": 1})
    worker, child = processes(shared_jobs.workspace, run)
    worker.kill()
    assert_interrupted_and_repeatable(shared_jobs, run)
    if sys.platform == "win32":  # where a dead process's children cannot be traced
        child.kill()
    until(lambda: gone(child))


@pytest.mark.parametrize("killed", [True, False])
def test_workers_end_with_the_server_and_its_run_is_interrupted(workspace, killed):
    key = with_work(workspace)
    command = [sys.executable, "-m", odd_jobs.__name__, str(workspace.root), key]
    with subprocess.Popen(command, cwd=Path(__file__).parents[2], stdin=subprocess.PIPE) as server:
        (run,) = until(lambda: workspace.runs(key))
        started = processes(workspace, run)
        Jobs(workspace).close()
        assert workspace.run(key, run.id).status == "running", "a second server must leave it alone"
        if killed:
            server.kill()
    until(lambda: all(map(gone, started)))
    assert workspace.run(key, run.id).status == "interrupted", "as a server that is already running sees it"
    with closing(Jobs(Workspace(workspace.root))) as jobs:
        assert_interrupted_and_repeatable(jobs, run)
