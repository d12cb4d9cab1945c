"""A watch's state as bytes, exactly and without pickle: a zip file of NumPy arrays, one of which is JSON."""

import json
from dataclasses import fields
from io import BytesIO
from typing import Any
from zipfile import BadZipFile

import numpy as np

from engine.errors import InputError

VERSION = 1


def pack(value: object, records: dict[str, type]) -> bytes:
    """`records` gives the stored name of each dataclass."""
    names = {kind: name for name, kind in records.items()}
    arrays: dict[str, np.ndarray] = {}

    def plain(one: Any) -> Any:
        if isinstance(one, np.ndarray):
            arrays[str(len(arrays))] = one
            return {"array": len(arrays) - 1}
        if isinstance(one, np.datetime64):
            return {"time": str(one)}
        if type(one) in names:
            values = {field.name: plain(getattr(one, field.name)) for field in fields(one)}
            return {"record": [names[type(one)], values]}
        if isinstance(one, dict):
            return {"table": [[plain(key), plain(item)] for key, item in one.items()]}
        if isinstance(one, list | tuple):
            items = [plain(item) for item in one]
            return items if isinstance(one, list) else {"row": items}
        return one.item() if isinstance(one, np.generic) else one

    text, file = json.dumps({"version": VERSION, "watch": plain(value)}), BytesIO()
    arrays["contents"] = np.frombuffer(text.encode(), np.uint8)
    np.savez(file, allow_pickle=False, **arrays)
    return file.getvalue()


def unpack(data: bytes, records: dict[str, type]) -> Any:
    def built(one: Any) -> Any:
        match one:
            case {"array": number}:
                return arrays[str(number)]
            case {"time": text}:
                return np.datetime64(text)
            case {"record": [name, values]}:
                return records[name](**{key: built(item) for key, item in values.items()})
            case {"table": pairs}:
                return {built(key): built(item) for key, item in pairs}
            case {"row": items}:
                return tuple(map(built, items))
            case list():
                return list(map(built, one))
        return one

    try:
        with np.load(BytesIO(data), allow_pickle=False) as arrays:
            contents = json.loads(arrays["contents"].tobytes())
            if contents["version"] > VERSION:
                raise InputError("This watch was saved by a later version of Seepline. Upgrade to open it.")
            return built(contents["watch"])
    except (BadZipFile, EOFError, KeyError, OSError, TypeError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError("The saved watch is damaged. Start a new one on the same readings.") from error
