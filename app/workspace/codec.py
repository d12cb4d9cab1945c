"""Results on disk: an .npz of arrays, with the structure around them as JSON in its member `index`.

Dataclasses are stored by field name. On reading, a field added since takes its default and a field removed
since is dropped. Only Seepline's own dataclasses and enums are ever built, so a file cannot run code.
"""

import json
import math
import zipfile
import zlib
from dataclasses import MISSING, fields, is_dataclass
from datetime import datetime
from enum import Enum
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from app.workspace.disk import atomic
from engine.errors import InputError

MOVED = {  # stored "module:Class" → where that class is now
    f"engine.metrics:{name}": f"engine.studies.metrics:{name}" for name in ("Kpis", "Rmse", "LeaveOneOut")
} | {"engine.studies.scenario:Conditions": "engine.studies.scenario:ScenarioSettings"}
MAX_BYTES = 4_000_000_000  # unpacked
_PACKAGES = ("engine.", "app.jobs.")


def save(path: Path, value: Any) -> None:
    arrays: dict[int, tuple[str, Any]] = {}
    index = json.dumps(_encode(value, arrays), allow_nan=False).encode("ascii")
    with atomic(path) as file:
        np.savez(file, index=np.frombuffer(index, dtype=np.uint8), **dict(arrays.values()))


def load(path: Path) -> Any:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            if sum(member.file_size for member in arrays.zip.infolist()) > MAX_BYTES:
                raise ValueError("too large")
            return _decode(json.loads(arrays["index"].tobytes()), dict(arrays))
    except (
        *(OSError, EOFError, zipfile.BadZipFile, zlib.error),
        *(ValueError, LookupError, TypeError, AttributeError, ImportError, RecursionError, MemoryError),
    ) as error:
        raise InputError(f"The saved result '{path.stem}' is damaged or missing. Repeat the run.") from error


def _encode(value: Any, arrays: dict[int, tuple[str, np.ndarray]]) -> Any:
    """JSON's own values stand for themselves; anything else is an object with one tag."""

    def each(items: Any) -> list[Any]:
        return [_encode(item, arrays) for item in items]

    if isinstance(value, Enum):
        return {"enum": _class_name(value), "value": value.value}
    if isinstance(value, np.datetime64 | np.timedelta64):
        return {"scalar": _encode(np.asarray(value), arrays)}
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": repr(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list):
        return each(value)
    if isinstance(value, tuple):
        return {"tuple": each(value)}
    if isinstance(value, set | frozenset):
        return {"set": each(value)}
    if isinstance(value, dict):
        return {"dict": [each(pair) for pair in value.items()]}
    if isinstance(value, datetime):
        return {"datetime": value.isoformat()}
    if isinstance(value, bytes):
        return {"bytes": _encode(np.frombuffer(value, dtype=np.uint8), arrays)}
    if isinstance(value, np.ndarray):
        if value.dtype.hasobject:
            return {"objects": each(value.ravel()), "shape": value.shape}
        key, _ = arrays.setdefault(id(value), (f"a{len(arrays)}", value))  # a shared array is stored once
        return {"array": key}
    if is_dataclass(value):
        stored = {
            field.name: _encode(getattr(value, field.name), arrays) for field in fields(value) if field.init
        }
        return {"class": _class_name(value), "fields": stored}
    if hasattr(value, "tocsr"):
        matrix = value.tocsr()
        return {"sparse": each((matrix.data, matrix.indices, matrix.indptr)), "shape": matrix.shape}
    if hasattr(value, "columns"):
        columns = {name: value[name].to_numpy() for name in value.columns}
        return {"table": _encode(columns, arrays), "rows": _encode(value.index.to_numpy(), arrays)}
    raise TypeError(f"A {type(value).__name__} cannot be saved.")


def _decode(node: Any, arrays: Any) -> Any:
    def each(items: Any) -> list[Any]:
        return [_decode(item, arrays) for item in items]

    match node:
        case list():
            return each(node)
        case {"array": key}:
            return arrays[key]
        case {"tuple": items}:
            return tuple(each(items))
        case {"set": items}:
            return frozenset(each(items))
        case {"dict": pairs}:
            return dict(each(pairs))
        case {"float": text}:
            return float(text)
        case {"datetime": text}:
            return datetime.fromisoformat(text)
        case {"scalar": array}:
            return _decode(array, arrays)[()]
        case {"bytes": array}:
            return _decode(array, arrays).tobytes()
        case {"objects": items, "shape": shape}:
            return np.fromiter(each(items), dtype=object).reshape(shape)
        case {"sparse": pieces, "shape": shape}:
            from scipy import sparse

            return sparse.csr_array(tuple(each(pieces)), shape=tuple(shape))
        case {"table": columns, "rows": rows}:
            import pandas as pd

            return pd.DataFrame(_decode(columns, arrays), index=_decode(rows, arrays))
        case {"enum": name, "value": value}:
            return _find_class(name)(value)
        case {"class": name, "fields": stored}:
            kind = _find_class(name)
            if name == "engine.results:Localization" and "faults" in stored:
                findings = tuple(fault.as_finding() for fault in _decode(stored["faults"], arrays))
                stored = stored | {"findings": _encode(findings, {})}
            wanted = [field for field in fields(kind) if field.init]
            unset = {f.name: None for f in wanted if f.default is MISSING and f.default_factory is MISSING}
            return kind(
                **unset | {f.name: _decode(stored[f.name], arrays) for f in wanted if f.name in stored}
            )
        case dict():
            raise ValueError(f"unknown tag in {sorted(node)}")
    return node


def _class_name(value: Any) -> str:
    kind = type(value)
    if not kind.__module__.startswith(_PACKAGES):
        raise TypeError(f"{kind.__qualname__} cannot be saved: it is not defined under {_PACKAGES}.")
    return f"{kind.__module__}:{kind.__qualname__}"


def _find_class(name: str) -> Any:
    module, _, attribute = MOVED.get(name, name).partition(":")
    if module.startswith(_PACKAGES):
        kind = getattr(import_module(module), attribute)
        ours = isinstance(kind, type) and kind.__module__.startswith(_PACKAGES)
        if ours and (is_dataclass(kind) or issubclass(kind, Enum)):
            return kind
    raise ValueError(f"{name} is not one of Seepline's values")
