"""What a workspace holds, as JSON. tests/fixtures/values has each fixture's, as its own release read it."""

import hashlib
import math
from dataclasses import fields, is_dataclass

import numpy as np
import pandas as pd


def contents(workspace, like=None):
    """With `like`, an earlier result of this, each dataclass gives only the fields that it had then."""
    (saved,) = workspace.investigations()

    def inputs(record, *names):
        files = [[file.role, file.name, file.sha256, file.size] for file in record.files]
        return {"files": files} | {name: getattr(record, name) for name in ("reading", "created", *names)}

    runs = [
        inputs(run, "kind", "request", "seconds", "version")
        | {"ended": [run.status, run.error] if run.status in ("done", "failed") else None}
        | {"parts": {part: workspace.result(run, part) for part in run.parts}}
        for run in workspace.runs(saved.id)
    ]
    return _plain(inputs(saved, "name", "notes", "crs", "choices") | {"runs": runs}, like)


def _plain(value, like):
    if is_dataclass(value):
        value = {name: getattr(value, name) for name in like or [field.name for field in fields(value)]}
    if isinstance(value, pd.DataFrame):
        value = {name: value[name].tolist() for name in like or value.columns}
    if isinstance(value, dict):
        return {str(key): _plain(item, (like or {}).get(str(key))) for key, item in value.items()}
    if isinstance(value, list | tuple):
        likes = like or [None] * len(value)
        return [_plain(*pair) for pair in zip(value, likes, strict=True)]
    if isinstance(value, bytes):
        value = np.frombuffer(value, np.uint8)
    if isinstance(value, np.ndarray):
        return f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()[:12]}"
    return repr(value) if isinstance(value, float) and not math.isfinite(value) else value
