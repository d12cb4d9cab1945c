"""One part of a run's results, as a file. An older one is upgraded as it is read, and never rewritten."""

from pathlib import Path
from typing import Any

from app.workspace import codec
from app.workspace.schemas import SCHEMAS
from app.workspace.versioning import NewerVersion
from engine.errors import InputError


def save(path: Path, value: Any) -> None:
    """Write plain values, arrays, tables, and dataclasses that have a schema. TypeError for anything else."""
    codec.save(path, value, SCHEMAS)


def load(path: Path) -> Any:
    """Read what `save` wrote, in this or any earlier version. InputError if that cannot be done whole."""
    try:
        return codec.load(path, SCHEMAS)
    except NewerVersion:
        raise InputError(
            f"The result '{path.stem}' was saved by a newer Seepline. Upgrade Seepline, or repeat the run."
        ) from None
    except codec.Unreadable as error:
        raise InputError(f"The saved result '{path.stem}' is damaged or missing. Repeat the run.") from error
