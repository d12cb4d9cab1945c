"""The server's side of background jobs: a queue, and a thread that minds each worker."""

import atexit
import multiprocessing
import multiprocessing.util
import os
import threading
import time
from contextlib import suppress
from ctypes import c_bool
from typing import Any

from app.jobs import worker
from app.jobs.kinds import KINDS
from app.workspace import Run, Workspace
from app.workspace.locks import FileLock
from app.workspace.rows import new_id
from engine.errors import InputError, SeeplineError

_CHECK_EVERY_S = 0.2
_GRACE_S = 1.0  # a cancelled job that stops by itself within this time keeps its worker warm
_MOST_PROCESSES = 3  # for each job that may run at once
_WORKER_STOPPED = (
    "The process doing this run stopped, perhaps for lack of memory. "
    "What it had finished is saved; repeat it for the rest."
)


class _Worker:
    def __init__(self, workspace: Workspace) -> None:
        context = multiprocessing.get_context("spawn")
        self.orders, theirs = context.Pipe()
        self.waits = context.RawValue(c_bool)  # its job is to pause
        self.answered = False  # its job has saved its answer, and is at what can wait
        # Not a daemon, because a study starts processes of its own.
        self.process = context.Process(
            target=worker.work, args=(workspace, theirs, self.waits), name="seepline-worker"
        )
        self.process.start()
        theirs.close()
        self.investigation = ""  # whose files it has in memory

    def kill(self) -> None:
        assert self.process.pid is not None
        worker.kill_tree(self.process.pid)
        self.process.kill()  # in case it is too young to have a group
        self.process.join()


class Jobs:
    """Runs up to `workers` jobs at once. Their state and results are read from the workspace.

    A job that has saved its answer no longer counts. It goes on while there is room for it, and else pauses.
    """

    def __init__(self, workspace: Workspace, workers: int | None = None) -> None:
        self.workspace = workspace
        self._limit = workers or max(2, min(4, os.cpu_count() or 2))
        self._lock = threading.RLock()
        self._queue: list[Run] = []
        self._idle: list[_Worker] = []
        self._busy: dict[_Worker, threading.Thread] = {}
        self._closed = False
        self._claims: dict[str, FileLock] = {}  # by run: held for as long as it is queued or running here
        workspace.tidy()
        atexit.register(self.close)  # runs before multiprocessing's own handler, which would wait for workers

    def warm(self) -> None:
        """Start a worker ahead of the next job."""
        with self._lock:
            if not (self._idle or self._closed or self._room() <= 0):
                self._idle.append(_Worker(self.workspace))

    def start(
        self, investigation: str, kind: str, request: dict[str, Any], *, like: Run | None = None
    ) -> Run:
        """Queue a job. `request` is plain JSON, and is saved with the run."""
        if kind not in KINDS:
            raise InputError(f"This version of Seepline has no '{kind}' run. Upgrade it to repeat this one.")
        claim = self.workspace.run_lock(name := new_id())
        try:
            run = self.workspace.add_run(investigation, kind, request, server=name, like=like)
        except BaseException:
            claim.discard()
            raise
        with self._lock:
            self._claims[run.id] = claim
            self._queue.append(run)
            self._dispatch()
        return run

    def repeat(self, investigation: str, run: str) -> Run:
        """A new run with an earlier one's request and files."""
        earlier = self.workspace.run(investigation, run)
        return self.start(investigation, earlier.kind, earlier.request, like=earlier)

    def cancel(self, investigation: str, run: str) -> None:
        """Stop a run. The parts that it has saved stay."""
        self.workspace.advance(self.workspace.run(investigation, run), status="cancelled", message="")

    def close(self) -> None:
        """End the workers; unfinished runs become interrupted."""
        with self._lock:
            if self._closed:
                return
            self._closed = True
            minders = list(self._busy.values())
        atexit.unregister(self.close)
        for minder in minders:
            minder.join()
        for idle in self._idle:
            idle.kill()
        for claim in self._claims.values():
            claim.discard()

    def _room(self) -> int:
        """For how many more jobs. Paused ones hold memory, so their number has a limit too."""
        unanswered = sum(not busy.answered for busy in self._busy)
        return min(self._limit - unanswered, _MOST_PROCESSES * self._limit - len(self._busy))

    def _dispatch(self) -> None:
        while self._queue and self._room() > 0 and not self._closed:
            run = self._queue.pop(0)
            self._idle = [idle for idle in self._idle if idle.process.is_alive()]
            self.warm()
            chosen = max(self._idle, key=lambda idle: idle.investigation == run.investigation)
            self._idle.remove(chosen)
            chosen.investigation = run.investigation
            self._busy[chosen] = threading.Thread(target=self._mind, args=(chosen, run), daemon=True)
            self._busy[chosen].start()
        answered = [busy for busy in self._busy if busy.answered]
        for place, busy in enumerate(answered, start=len(self._busy) - len(answered)):
            busy.waits.value = place >= self._limit

    def _mind(self, minded: _Worker, run: Run) -> None:
        finished = False
        try:
            with suppress(EOFError, OSError):  # the worker died
                finished = self._see_through(minded, run)
            if not finished:
                minded.kill()
                if not self._closed:
                    with suppress(SeeplineError):  # a full disk; letting go of the claim says as much
                        self.workspace.advance(run, status="interrupted", message="", error=_WORKER_STOPPED)
        finally:
            with self._lock:
                del self._busy[minded]
                minded.answered = minded.waits.value = False
                self._claims.pop(run.id).discard()
                if finished:
                    self._idle.append(minded)
                self._dispatch()
                if not finished:
                    self.warm()

    def _see_through(self, minded: _Worker, run: Run) -> bool:
        """Whether the worker came to the end of the run, and can take another."""
        minded.orders.send((run, KINDS[run.kind]))
        last_wanted = time.monotonic()
        while True:
            if minded.orders.poll(_CHECK_EVERY_S):
                if minded.orders.recv() != worker.GIVING_WAY:
                    return True
                with self._lock:
                    minded.answered = True
                    self._dispatch()
            with suppress(SeeplineError):
                if self.workspace.run(run.investigation, run.id).active:
                    last_wanted = time.monotonic()
            if self._closed or not minded.process.is_alive() or time.monotonic() - last_wanted > _GRACE_S:
                return False
