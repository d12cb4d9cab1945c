"""Locks on files, which the system releases however a process ends.

A server holds one for each run that it has queued or running, so any server can tell a live run from a dead
one, even when the disk is too full to record its end. SQLite takes the lock, alike on every system.
"""

import sqlite3
from contextlib import closing, suppress
from pathlib import Path

from app.workspace import database


class FileLock:
    """Held from its making until `close`."""

    def __init__(self, path: Path, wait_s: float = 30) -> None:
        self._path = path
        with database.failures(path.parent):
            path.parent.mkdir(exist_ok=True)
            self._held = sqlite3.connect(path, timeout=wait_s, isolation_level=None, check_same_thread=False)
            try:
                self._held.execute("PRAGMA journal_mode = OFF")
                self._held.execute("BEGIN EXCLUSIVE")
            except sqlite3.Error:
                self._held.close()
                raise

    def close(self) -> None:
        self._held.close()

    def discard(self) -> None:
        """Release a lock that nobody will take again."""
        self.close()
        with suppress(OSError):
            self._path.unlink()


def is_held(path: Path) -> bool:
    """Asking takes only a shared lock, so two who ask at once do not mistake each other for the holder."""
    if not path.is_file():
        return False
    try:
        with closing(sqlite3.connect(path, timeout=0)) as reader:
            reader.execute("PRAGMA user_version")
    except sqlite3.Error as error:
        return error.sqlite_errorcode == sqlite3.SQLITE_BUSY
    return False
