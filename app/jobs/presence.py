"""Which servers are alive. Several may share a workspace, and only a dead one's runs are interrupted.

Each holds a lock on a file of its own, which the system releases however the process ends. SQLite takes the
lock, since it does so alike on every system.
"""

import sqlite3
import time
from contextlib import suppress
from pathlib import Path

from app.workspace import Workspace
from app.workspace.disk import PARTIAL
from app.workspace.records import ACTIVE
from app.workspace.store import new_id

SERVER_STOPPED = "Seepline stopped during this run. What it had finished is saved; repeat it for the rest."
_ABANDONED_S = 86400


class Presence:
    def __init__(self, workspace: Workspace) -> None:
        self.id = new_id()
        self._workspace = workspace
        self._folder = workspace.root / "servers"
        self._folder.mkdir(exist_ok=True)
        with workspace.transaction(write=True):  # keeps another server's `recover` off a half-made lock
            self._lock = _lock(self._folder / self.id)

    def recover(self) -> None:
        """Mark the runs of dead servers as interrupted, and clear away half-written files."""
        with self._workspace.transaction(write=True) as db:
            alive = [path.name for path in self._folder.iterdir() if _held(path)]
            db.execute(
                "UPDATE runs SET status = 'interrupted', message = '', error = ? "
                f"WHERE status IN {ACTIVE} AND server NOT IN ({', '.join('?' * len(alive))})",
                [SERVER_STOPPED, *alive],
            )
        for path in self._workspace.root.rglob(f"*{PARTIAL}"):
            with suppress(OSError):
                if time.time() - path.stat().st_mtime > _ABANDONED_S:
                    path.unlink()

    def close(self) -> None:
        self._lock.close()
        with suppress(sqlite3.Error, OSError):  # the folder may be gone by now
            self.recover()


def _lock(path: Path) -> sqlite3.Connection:
    connection = sqlite3.connect(path, timeout=0, isolation_level=None, check_same_thread=False)
    try:
        connection.execute("PRAGMA journal_mode = OFF")
        connection.execute("BEGIN EXCLUSIVE")
    except sqlite3.Error:
        connection.close()
        raise
    return connection


def _held(path: Path) -> bool:
    """Whether a server holds this lock; one that nobody holds is removed."""
    try:
        _lock(path).close()
    except sqlite3.Error:
        return True
    path.unlink(missing_ok=True)
    return False
