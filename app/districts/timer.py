"""The server's side: it runs the districts every so often, and any that a page asks for.

The work is done by other processes, at a low priority and with a core left free, so the pages stay quick.
"""

import logging
import multiprocessing
import os
import signal
import sys
import threading
import time
from contextlib import suppress
from multiprocessing.process import BaseProcess
from pathlib import Path

import psutil

from app.districts.store import DistrictStore, every_store, home
from app.jobs.worker import die_with_server, kill_tree
from app.workspace import Workspace
from app.workspace.locks import is_held
from engine.errors import SeeplineError

EVERY_MINUTES = 15.0
_LOOK_EVERY_S = 0.25
_AFTER_FAILURE_S = 60  # a round that could not even begin is not started again at once


class DistrictTimer:
    """At most two rounds go at once: the timer's, and one for requests, which need not wait for that."""

    def __init__(self, workspace: Workspace, sources: Path | None = None) -> None:
        self._workspace, self._sources, self._minutes = workspace, sources, EVERY_MINUTES
        if sources:
            self._read_sources()  # a fault stops the server from starting
        self._rounds: dict[str, BaseProcess] = {}
        self._due = {"timer": 0.0, "requests": 0.0}
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._keep_time, daemon=True)
        self._thread.start()

    def close(self) -> None:
        """End the rounds at once. The next ones go on where these stopped."""
        self._closed.set()
        self._thread.join()
        for process in self._rounds.values():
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
            except (SeeplineError, OSError) as error:
                logging.getLogger(__name__).error("The districts cannot be run: %s", error)
                self._closed.wait(_AFTER_FAILURE_S)

    def _tick(self) -> None:
        now, root = time.monotonic(), self._workspace.root
        for name, process in list(self._rounds.items()):
            if not process.is_alive():
                _end(self._rounds.pop(name))
                wait = 60 * self._minutes if name == "timer" else _AFTER_FAILURE_S * (process.exitcode != 0)
                self._due[name] = now + wait
        free = [name for name, due in self._due.items() if name not in self._rounds and now >= due]
        if "timer" in free:
            self._due["timer"] = now + 60 * self._minutes
            if self._sources:
                with suppress(SeeplineError):  # the round will say so
                    self._read_sources()
            if every_store(root):
                return self._start("timer", None)
        if "requests" in free:
            asked = [DistrictStore(root, path.stem) for path in home(root).glob("????????????.wanted")]
            if only := [store.id for store in asked if store.exists and not is_held(store.lock)]:
                self._start("requests", only)

    def _start(self, name: str, only: list[str] | None) -> None:
        # Not a daemon, because it starts processes of its own.
        process = multiprocessing.get_context("spawn").Process(
            target=_round, args=(self._workspace, self._sources, only), name="seepline-districts"
        )
        process.start()
        self._rounds[name] = process


def _end(process: BaseProcess) -> None:
    assert process.pid is not None
    if process.is_alive():
        kill_tree(process.pid)
        process.kill()  # in case it is too young to have a group
    process.join()


def _round(workspace: Workspace, file: Path | None, only: list[str] | None) -> None:
    if sys.platform != "win32":
        os.setsid()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl+C is the server's to handle
    threading.Thread(target=die_with_server, daemon=True).start()
    with suppress(psutil.Error):
        psutil.Process().nice(getattr(psutil, "BELOW_NORMAL_PRIORITY_CLASS", 10))
    from joblib import cpu_count
    from joblib.externals.loky import get_reusable_executor

    from app.districts.morning import run_districts
    from app.districts.running import record_failure
    from app.districts.sources import read_sources

    try:
        try:
            sources = read_sources(file) if file else None
        except SeeplineError as error:
            # Those who look at the list must learn that it is not being kept up.
            for store in every_store(workspace.root):
                with suppress(SeeplineError):
                    if store.fact("about", {}).get("named"):
                        record_failure(store, str(error), at_source=True)
            sources = None
        alone = only is not None and len(only) == 1  # a second process would only add to the wait
        run_districts(workspace, sources, only=only, workers=max(cpu_count() - 1, 1), apart=not alone)
    except (SeeplineError, OSError) as error:
        logging.getLogger(__name__).error("The districts' run failed: %s", error)
        sys.exit(1)
    finally:
        get_reusable_executor(reuse=True).shutdown(kill_workers=True)
