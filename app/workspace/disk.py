"""Writing files so that a crash leaves either the old content or the new, and checking them later."""

import errno
import hashlib
import os
import secrets
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import IO

from engine.errors import InputError, SeeplineError

PARTIAL = ".partial"
_CHUNK = 1 << 20


class DiskError(SeeplineError):
    """The workspace could not be read or written."""


class DiskFull(DiskError):
    def __init__(self) -> None:
        super().__init__(
            "The workspace's disk is full, and takes no changes. "
            "Delete old runs under Investigations, or free other space."
        )


def refused(root: Path, reason: object) -> DiskError:
    return DiskError(
        f"The workspace {root} cannot be used: {reason}. Nothing was saved. Check that the folder is there "
        "and that you may write to it, or choose another with --workspace."
    )


@contextmanager
def failures(root: Path) -> Iterator[None]:
    """Turn the system's errors into a DiskError that says what to do."""
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise DiskFull from error
        raise refused(root, error.strerror or error) from error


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


def has_checksum(path: Path, sha256: str) -> bool:
    """A file is read once, and again whenever its size or its times change."""
    try:
        return _sha256(path, _stamp(path)) == sha256
    except OSError:
        return False


def is_whole_zip(path: Path) -> bool:
    """Whether each member matches the checksum that the zip holds for it."""
    try:
        return _members_match(path, _stamp(path))
    except (OSError, EOFError, ValueError, RuntimeError, zipfile.BadZipFile, zlib.error):
        return False


def _stamp(path: Path) -> tuple[int, ...]:
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


@lru_cache(maxsize=4096)
def _sha256(path: Path, stamp: tuple[int, ...]) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@lru_cache(maxsize=4096)
def _members_match(path: Path, stamp: tuple[int, ...]) -> bool:
    with zipfile.ZipFile(path) as packed:
        return packed.testzip() is None
