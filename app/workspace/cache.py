"""Values that are costly to compute. A key is plain JSON, and names all that its value depends on."""

import hashlib
import json
import threading
from collections import OrderedDict
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import engine
from engine.errors import InputError

T = TypeVar("T")


class Memory:
    """The last few values, in this process. Threads that ask for the same one share a computation."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._slots: OrderedDict[str, tuple[threading.Lock, list[Any]]] = OrderedDict()
        self._lock = threading.Lock()

    def get(self, key: Any, compute: Callable[[], T]) -> T:
        digest = _digest(key)
        with self._lock:
            turn, held = self._slots.setdefault(digest, (threading.Lock(), []))
            self._slots.move_to_end(digest)
            if len(self._slots) > self._size:
                self._slots.popitem(last=False)
        with turn:
            if not held:
                held.append(compute())
            return held[0]


def on_disk(source: Path, key: Any, compute: Callable[[], T]) -> T:
    """What a stored file parses to, kept beside it, for the server, its workers and the next start."""
    from app.workspace import codec

    path = source.with_suffix(f".{_digest([_engine_stamp(), key])}.cache")
    with suppress(InputError):
        return codec.load(path)
    value = compute()
    with suppress(OSError):  # a full disk only costs time
        for outdated in source.parent.glob(f"{source.name}.*.cache"):
            outdated.unlink()
        codec.save(path, value)
    return value


def _digest(key: Any) -> str:
    return hashlib.sha256(json.dumps(key, sort_keys=True).encode()).hexdigest()[:16]


@cache
def _engine_stamp() -> list[int]:
    """Changes with any upgrade or edit of the engine, whose old answers then no longer count."""
    files = [path.stat() for path in Path(engine.__file__).parent.rglob("*.py")]
    return [sum(file.st_size for file in files), max((file.st_mtime_ns for file in files), default=0)]
