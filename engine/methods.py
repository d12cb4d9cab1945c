"""A method's entry in the table of estimators or of localizers."""

from collections.abc import Mapping
from dataclasses import dataclass
from importlib import import_module
from types import ModuleType

from engine.errors import InputError


@dataclass(frozen=True)
class Method:
    """A method's words for the analyst, and the module that has its `Settings` and `run`."""

    name: str
    title: str
    description: str
    module: str
    uses: tuple[str, ...] = ()  # the kinds of reading
    from_paper: bool = False

    def load(self) -> ModuleType:
        """Imported on first use, so that listing the methods does not wait for SciPy."""
        return import_module(self.module)


def look_up(table: Mapping[str, Method], name: str, kind: str) -> Method:
    if name not in table:
        raise InputError(f"There is no {kind} '{name}'. Choose one of: {', '.join(table)}.")
    return table[name]
