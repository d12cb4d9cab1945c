"""Values that are costly to compute. A key is plain JSON, and names all that its value depends on."""

import hashlib
import json
import threading
from collections import OrderedDict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import is_dataclass
from enum import Enum
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar

import engine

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


class _EngineClasses:
    """A cached value needs no schema, since any change to the engine discards it: its class names it."""

    def label(self, cls: type) -> dict[str, Any]:
        return {"module": cls.__module__, "name": cls.__name__}

    def build(self, label: dict[str, Any], fields: dict[str, Any]) -> Any:
        if label["module"].startswith("engine."):
            cls = getattr(import_module(label["module"]), label["name"])
            ours = isinstance(cls, type) and cls.__module__ == label["module"]
            if ours and (is_dataclass(cls) or issubclass(cls, Enum)):
                return cls(**fields)
        raise ValueError(f"{label} is not one of the engine's values")


def on_disk(source: Path, key: Any, compute: Callable[[], T]) -> T:
    """What a stored file parses to, kept beside it, for the server, its workers and the next start."""
    from app.workspace import codec

    path = source.with_suffix(f".{_digest([_engine_stamp(), key])}.cache")
    with suppress(codec.Unreadable):
        return codec.load(path, _EngineClasses())
    value = compute()
    with suppress(OSError):  # a full disk only costs time
        for outdated in source.parent.glob(f"{source.name}.*.cache"):
            outdated.unlink()
        codec.save(path, value, _EngineClasses())
    return value


def _digest(key: Any) -> str:
    return hashlib.sha256(json.dumps(key, sort_keys=True).encode()).hexdigest()[:16]


@cache
def _engine_stamp() -> list[int]:
    """Changes with any upgrade or edit of the engine, whose old answers then no longer count."""
    files = [path.stat() for path in Path(engine.__file__).parent.rglob("*.py")]
    return [sum(file.st_size for file in files), max((file.st_mtime_ns for file in files), default=0)]
