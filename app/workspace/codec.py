"""Values on disk: an .npz of arrays, with the structure around them as JSON in its member `index`.

Nothing is pickled, and only the classes that a `Vocabulary` knows are built, so a file cannot run code.
"""

import dataclasses
import json
import math
import zipfile
import zlib
from datetime import datetime
from enum import Enum
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from app.workspace.disk import atomic

MAX_BYTES = 4_000_000_000  # unpacked
Fields = dict[str, Any]


class Unreadable(Exception):
    """The file is missing or damaged, or its values do not have the fields that they should."""


class Vocabulary(Protocol):
    """How dataclasses and enums are named in a file. An enum has the one field `value`."""

    def label(self, cls: type) -> dict[str, Any]: ...

    def build(self, label: dict[str, Any], fields: Fields) -> Any: ...


def fields_of(cls: Any) -> list[str]:
    """The names of what is stored of a dataclass or an enum."""
    return ["value"] if issubclass(cls, Enum) else [one.name for one in dataclasses.fields(cls) if one.init]


def save(path: Path, value: Any, vocabulary: Vocabulary) -> None:
    arrays: dict[int, tuple[str, Any]] = {}
    index = json.dumps(_encode(value, arrays, vocabulary), allow_nan=False).encode("ascii")
    with atomic(path) as file:
        np.savez(file, index=np.frombuffer(index, dtype=np.uint8), **dict(arrays.values()))


def load(path: Path, vocabulary: Vocabulary) -> Any:
    """The zip's own checksums cover every member, so damage raises Unreadable and is never read as data."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            if sum(member.file_size for member in arrays.zip.infolist()) > MAX_BYTES:
                raise ValueError("too large")
            return _decode(json.loads(arrays["index"].tobytes()), dict(arrays), vocabulary)
    except (
        *(OSError, EOFError, zipfile.BadZipFile, zlib.error, RuntimeError),
        *(ValueError, LookupError, TypeError, AttributeError, ImportError, MemoryError),
    ) as error:
        raise Unreadable(str(error)) from error


def _encode(value: Any, arrays: dict[int, tuple[str, np.ndarray]], vocabulary: Vocabulary) -> Any:
    """JSON's own values stand for themselves; anything else is an object with one tag."""

    def one(item: Any) -> Any:
        return _encode(item, arrays, vocabulary)

    def each(items: Any) -> list[Any]:
        return [one(item) for item in items]

    if isinstance(value, Enum) or dataclasses.is_dataclass(value):
        label, names = vocabulary.label(type(value)), fields_of(type(value))
        return label | {"fields": {name: one(getattr(value, name)) for name in names}}
    if isinstance(value, np.datetime64 | np.timedelta64):
        return {"scalar": one(np.asarray(value))}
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
        return {"bytes": one(np.frombuffer(value, dtype=np.uint8))}
    if isinstance(value, np.ndarray):
        if value.dtype.hasobject:
            return {"objects": each(value.ravel()), "shape": value.shape}
        key, _ = arrays.setdefault(id(value), (f"a{len(arrays)}", value))  # a shared array is stored once
        return {"array": key}
    if hasattr(value, "tocsr"):
        matrix = value.tocsr()
        return {"sparse": each((matrix.data, matrix.indices, matrix.indptr)), "shape": matrix.shape}
    if hasattr(value, "columns"):
        columns = {name: value[name].to_numpy() for name in value.columns}
        return {"table": one(columns), "rows": one(value.index.to_numpy())}
    raise TypeError(f"A {type(value).__name__} cannot be saved.")


def _decode(node: Any, arrays: Any, vocabulary: Vocabulary) -> Any:
    def one(item: Any) -> Any:
        return _decode(item, arrays, vocabulary)

    def each(items: Any) -> list[Any]:
        return [one(item) for item in items]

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
            return one(array)[()]
        case {"bytes": array}:
            return one(array).tobytes()
        case {"objects": items, "shape": shape}:
            return np.fromiter(each(items), dtype=object).reshape(shape)
        case {"sparse": pieces, "shape": shape}:
            from scipy import sparse

            return sparse.csr_array(tuple(each(pieces)), shape=tuple(shape))
        case {"table": columns, "rows": rows}:
            import pandas as pd

            return pd.DataFrame(one(columns), index=one(rows))
        case {"fields": stored}:
            label = {key: value for key, value in node.items() if key != "fields"}
            return vocabulary.build(label, dict(zip(stored, each(stored.values()), strict=True)))
        case dict():
            raise ValueError(f"unknown tag in {sorted(node)}")
    return node
