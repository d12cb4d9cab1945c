"""Finding an EPANET 2.3 library that runs on this machine, and a folder whose name it can read."""

import ctypes
import os
import platform
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from engine.errors import HydraulicError

OWN_BUILD = "SEEPLINE_EPANET"  # an environment variable: the path of a library to use instead
PATH_ENCODING = "mbcs" if sys.platform == "win32" else sys.getfilesystemencoding()
_IN_EPYT = {"win32": "win/epanet2.dll", "darwin": "mac/libepanet2.dylib"}
_LEAST_VERSION = 20300


def epyt_folder() -> Path:
    """Where the `epyt` package lies, found without importing it."""
    spec = find_spec("epyt")
    if spec is None or spec.origin is None:
        raise HydraulicError("The epyt package, which holds EPANET, is missing. Install Seepline again.")
    return Path(spec.origin).parent


@cache
def library() -> ctypes.CDLL:
    """The first build that loads and is recent enough."""
    reasons = []
    for path in _builds():
        try:
            loaded, version = ctypes.CDLL(str(path)), ctypes.c_int()
            loaded.EN_getversion(ctypes.byref(version))
        except (OSError, AttributeError) as error:
            reasons.append(f"{path.name} does not load: {str(error).removeprefix(f'{path}: ')[:200]}.")
            continue
        if version.value >= _LEAST_VERSION:
            return loaded
        reasons.append(f"{path.name} is EPANET {version.value // 10000}.{version.value // 100 % 100}.")
    raise HydraulicError(
        f"Seepline has no EPANET 2.3 library that runs on this computer ({platform.system()}, "
        f"{platform.machine()}). Your files are not at fault. Run `pip install epanet-plus`, or set "
        f"{OWN_BUILD} to the path of a library built for it. {' '.join(reasons)}"
    )


def _builds() -> Iterator[Path]:
    if own := os.environ.get(OWN_BUILD):
        yield Path(own)
        return
    yield epyt_folder() / "libraries" / _IN_EPYT.get(sys.platform, "glnx/libepanet2.so")
    # Both epanet-plus and owa-epanet install a module called epanet. The first one's is itself the library.
    if (spec := find_spec("epanet")) and spec.origin:
        module = Path(spec.origin)
        yield from sorted(module.parent.glob("*epanet2.*")) if module.suffix == ".py" else [module]


def scratch_folder() -> tempfile.TemporaryDirectory[str]:
    """A new temporary folder. On Windows, EPANET opens only paths that fit the ANSI code page."""
    usual = tempfile.gettempdir()
    shared = (os.environ.get(name) for name in ("PUBLIC", "PROGRAMDATA"))
    for parent in filter(None, (usual, _short_name(usual), *shared)):
        with suppress(UnicodeEncodeError, OSError):
            parent.encode(PATH_ENCODING)
            return tempfile.TemporaryDirectory(prefix="seepline-", dir=parent)
    raise HydraulicError(
        f"EPANET cannot use the temporary folder {usual}: it is full or read-only, or has letters outside "
        "this computer's code page. Set TMPDIR to a folder with a plain name."
    )


def _short_name(folder: str) -> str | None:
    """Windows' 8.3 spelling of a path, which is plain ASCII where the disk keeps one."""
    if sys.platform == "win32":
        name = ctypes.create_unicode_buffer(1024)
        if 0 < ctypes.windll.kernel32.GetShortPathNameW(folder, name, len(name)) < len(name):
            return name.value
    return None
