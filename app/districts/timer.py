"""The server's side: it runs the districts every so often, and any that a page asks for.

The work is done by other processes, with a core left free, so the pages stay quick.
"""

import logging
import multiprocessing
import os
import signal
import sys
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.process import BaseProcess
from pathlib import Path

import psutil

from app.districts.store import DistrictStore, every_store, home
from app.districts.summary import record_failure
from app.jobs.worker import die_with_server, kill_tree
from app.workspace import Workspace
from app.workspace.locks import is_held
from app.workspace.rows import now
from engine.errors import SeeplineError

EVERY_MINUTES = 15.0
_LOOK_EVERY_S = 0.25
_AFTER_FAILURE_S = 60  # when not even a failure can be recorded
_NICENESS = getattr(psutil, "BELOW_NORMAL_PRIORITY_CLASS", 5)  # of the rounds for which nobody is waiting


@dataclass(frozen=True)
class _DistrictRound:
    """A run of some districts, which is done by a process of its own."""

    workspace: Workspace
    sources: Path | None
    only: list[str] | None  # None for all
    began: str

    def run(self) -> None:
        if sys.platform != "win32":
            os.setsid()
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl+C is the server's to handle
        threading.Thread(target=die_with_server, daemon=True).start()
        if self.only is None:
            with suppress(psutil.Error):
                psutil.Process().nice(_NICENESS)
        try:
            self._run_districts()
        except Exception as error:
            _log(error)
            self.fail(error if isinstance(error, SeeplineError) else f"{type(error).__name__}: {error}")

    def _run_districts(self) -> None:
        from joblib import cpu_count
        from joblib.externals.loky import get_reusable_executor

        from app.districts.morning import run_districts
        from app.districts.sources import read_sources

        try:
            sources = read_sources(self.sources) if self.sources else None
        except SeeplineError as error:
            # Those who look at the list must learn that it is not being kept up.
            for store in every_store(self.workspace.root):
                with suppress(SeeplineError):
                    if store.fact("about", {}).get("named"):
                        record_failure(store, str(error), at_source=True)
            sources = None
        alone = self.only is not None and len(self.only) == 1  # a second process would only add to the wait
        try:
            run_districts(
                self.workspace, sources, only=self.only, workers=max(cpu_count() - 1, 1), apart=not alone
            )
        finally:
            get_reusable_executor(reuse=True).shutdown(kill_workers=True)

    def fail(self, why: object) -> None:
        """Have each district that it did not finish say so, unless another run has it in hand."""
        for store in every_store(self.workspace.root):
            checked = ""
            with suppress(SeeplineError):
                checked = store.fact("run", {}).get("checked", "")
            if (
                (self.only is None or store.id in self.only)
                and checked < self.began
                and not is_held(store.lock)
            ):
                record_failure(store, f"Its run broke off: {str(why).rstrip('.')}. Its readings are safe.")


class DistrictTimer:
    """At most two rounds go at once: the timer's, and one for requests, which need not wait for that."""

    def __init__(self, workspace: Workspace, sources: Path | None = None) -> None:
        self._workspace, self._sources, self._minutes = workspace, sources, EVERY_MINUTES
        if sources:
            self._read_sources()  # a fault stops the server from starting
        self._rounds: dict[str, tuple[_DistrictRound, BaseProcess]] = {}
        self._due = 0.0  # of the timer's next round
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._keep_time, daemon=True)
        self._thread.start()

    def close(self) -> None:
        """End the rounds at once. The next ones go on where these stopped."""
        self._closed.set()
        self._thread.join()
        for _, process in self._rounds.values():
            _end(process)

    def _read_sources(self) -> None:
        from app.districts.sources import read_sources

        assert self._sources
        sources = read_sources(self._sources)
        self._minutes = sources.every_minutes or EVERY_MINUTES
        sources.enter(self._workspace.root)

    def _keep_time(self) -> None:
        while not self._closed.wait(_LOOK_EVERY_S):
            try:
                self._tick()
            except Exception as error:  # without this thread, every request would wait for ever
                _log(error)
                self._closed.wait(_AFTER_FAILURE_S)

    def _tick(self) -> None:
        root = self._workspace.root
        for name, (ended, process) in list(self._rounds.items()):
            if not process.is_alive():
                del self._rounds[name]
                if name == "timer":
                    self._due = time.monotonic() + 60 * self._minutes
                if process.exitcode:
                    _end(process)  # its workers outlive it
                    ended.fail(
                        f"its process stopped with code {process.exitcode}, perhaps for lack of memory"
                    )
        if "timer" not in self._rounds and time.monotonic() >= self._due:
            self._due = time.monotonic() + 60 * self._minutes
            if self._sources:
                with suppress(SeeplineError):  # the round will say so
                    self._read_sources()
            if every_store(root):
                return self._start("timer", None)
        if "requests" not in self._rounds:
            asked = [DistrictStore(root, path.stem) for path in home(root).glob("????????????.wanted")]
            if only := [store.id for store in asked if store.exists and not is_held(store.lock)]:
                self._start("requests", only)

    def _start(self, name: str, only: list[str] | None) -> None:
        new = _DistrictRound(self._workspace, self._sources, only, now())
        # Not a daemon, because it starts processes of its own.
        process = multiprocessing.get_context("spawn").Process(target=new.run, name="seepline-districts")
        try:
            process.start()
        except OSError as error:
            return new.fail(f"no process could be started ({error.strerror or error})")
        self._rounds[name] = new, process


def _log(error: Exception) -> None:
    details = None if isinstance(error, SeeplineError | OSError) else error
    logging.getLogger(__name__).error("The districts' run failed: %s", error, exc_info=details)


def _end(process: BaseProcess) -> None:
    assert process.pid is not None
    # Windows may by now have given a dead process's number to another. Elsewhere, a group keeps it taken.
    if process.is_alive() or sys.platform != "win32":
        kill_tree(process.pid)
    process.kill()  # in case it is too young to have a group
    process.join()
