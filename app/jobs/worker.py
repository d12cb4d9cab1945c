"""A worker process. It stays alive between jobs, so imports and caches are paid for once."""

import logging
import multiprocessing
import os
import pkgutil
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from ctypes import c_bool
from dataclasses import dataclass
from importlib import import_module
from multiprocessing.connection import Connection

from app.jobs.job import Job, Stopped
from app.workspace import Workspace
from engine.errors import SeeplineError

_PRELOAD = ("engine.methods.pipeline", "engine.network.reader", "app.workspace.results")
GIVING_WAY = "giving way"  # sent to the server in the course of a run


@dataclass(frozen=True)
class _PoolTurns:
    orders: Connection
    waits: c_bool  # shared with the server, which sets it

    def give_way(self) -> None:
        self.orders.send(GIVING_WAY)

    def must_wait(self) -> bool:
        return self.waits.value


def work(workspace: Workspace, orders: Connection, waits: c_bool) -> None:
    """Take (run, function name) from `orders`, and answer when each is over."""
    if sys.platform != "win32":
        os.setsid()  # a group of its own, which holds whatever a job starts
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl+C is the server's to handle
    # The matrices are small, and BLAS threads would only compete with the server and other workers.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    threading.Thread(target=die_with_server, daemon=True).start()
    for module in _PRELOAD:
        with suppress(ImportError):  # the job that needs it will say so
            import_module(module)
    with suppress(EOFError, OSError):
        while True:
            run, function = orders.recv()
            _perform(Job(workspace, run, _PoolTurns(orders, waits)), function)
            orders.send(None)


def _perform(job: Job, function: str) -> None:
    outcome: dict[str, object]
    try:
        if not job.workspace.advance(job.run, status="running", message="Starting"):
            return
        pkgutil.resolve_name(function)(job)
        outcome = {"status": "done", "progress": 1.0}
    except Stopped:
        return
    except SeeplineError as error:
        outcome = {"status": "failed", "error": str(error)}
    except MemoryError:
        outcome = {
            "status": "failed",
            "error": "The run ran out of memory. Close other programs, or try shorter periods.",
        }
    except Exception as error:
        logging.getLogger(__name__).exception("Run %s failed", job.run.id)
        outcome = {
            "status": "failed",
            "error": f"Seepline failed unexpectedly ({type(error).__name__}: {error}). Your files are safe. "
            "Try another method, and report this with the details in the server's window.",
        }
    with suppress(SeeplineError):  # with no room to record its end, the run shows as interrupted
        job.workspace.advance(job.run, message="", seconds=job.seconds, **outcome)


def die_with_server() -> None:
    server = multiprocessing.parent_process()
    assert server is not None
    server.join()
    kill_tree(os.getpid())


def kill_tree(pid: int) -> None:
    """End a worker and every process that its job started."""
    if sys.platform == "win32":
        subprocess.run(["taskkill", "/PID", str(pid), "/T", "/F"], capture_output=True)
    else:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(pid, signal.SIGKILL)
