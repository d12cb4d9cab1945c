"""Writing files so that a crash leaves either the old content or the new."""

import hashlib
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from engine.errors import InputError

PARTIAL = ".partial"
_CHUNK = 1 << 20


@contextmanager
def scratch(folder: Path) -> Iterator[Path]:
    """A fresh path in `folder`, removed afterwards unless it was moved."""
    path = folder / f"{secrets.token_hex(8)}{PARTIAL}"
    try:
        yield path
    finally:
        path.unlink(missing_ok=True)


@contextmanager
def atomic(path: Path) -> Iterator[IO[bytes]]:
    """A file to write, which takes the place of `path` only once it is whole and on the disk."""
    with scratch(path.parent) as temporary:
        with temporary.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)


def receive(stream: IO[bytes], path: Path, limit: int, name: str) -> tuple[str, int]:
    """Copy a stream to `path` a piece at a time. Returns its SHA-256 and size."""
    digest, size = hashlib.sha256(), 0
    with path.open("wb") as file:
        while chunk := stream.read(_CHUNK):
            size += len(chunk)
            if size > limit:
                raise InputError(f"{name} is over the limit of {limit / 1e6:,.0f} MB. Split it by period.")
            digest.update(chunk)
            file.write(chunk)
        file.flush()
        os.fsync(file.fileno())
    return digest.hexdigest(), size
