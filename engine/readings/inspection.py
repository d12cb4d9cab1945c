"""What was understood of a set of files: the material of the Data view and of `seepline inspect`."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from engine.errors import InputError
from engine.readings.model import KINDS, Readings
from engine.readings.parsing.parsed import FileQuestion


@dataclass(frozen=True)
class Assignment:
    """A row of the sensor file, or an edit of the mapping. What is left blank is worked out as usual."""

    tag: str
    element: str = ""
    kind: str = ""
    unit: str = ""
    elevation_m: float | None = None  # of the logger, where it is not at the node's
    reverse: bool = False  # the meter counts from the link's end to its start
    use: bool = True
    file: str = ""  # tells apart columns with one tag
    since: str = ""  # the sensor is on this element from this date or time on, as `move_time` writes it


@dataclass(frozen=True)
class Column:
    """A row of the mapping: how one column of one file was taken."""

    file: str
    tag: str
    element: str  # the model's ID; blank if none matched
    kind: str
    unit: str  # one of `unit_names.UNITS[kind]`
    unit_source: str  # "sensor file", "option", "header", "unit row", "unit column", "model", ...
    elevation_m: float | None
    reverse: bool
    use: bool  # False if the analyst left it out
    count: int  # cells with a reading
    gaps: dict[str, int]  # "blank", "text", "sentinel", "bad quality", "missing row" → how many
    issue: str = ""  # why the column cannot be used
    suggestion: str = ""  # an ID that the tag resembles, for a column that did not match
    logger: str = ""  # the sensor's name, which stays with it when it is moved
    since: str = ""  # a column whose logger was moved has a further row for each move, with its time

    @property
    def used(self) -> bool:
        return self.use and not self.issue

    @property
    def assignment(self) -> Assignment:
        """This row as the sensor file holds it."""
        return Assignment(**{field.name: getattr(self, field.name) for field in fields(Assignment)})


@dataclass(frozen=True)
class Flag:
    """A doubt about a sensor. Its readings stay in until the analyst leaves it out."""

    kind: str  # "stuck", "spiking", "gappy", "far" (from the model), "reversed" or "jumping" (near a move)
    text: str
    spans: tuple[tuple[np.datetime64, np.datetime64], ...] = ()  # to shade on a plot


@dataclass(frozen=True, eq=False)
class Recording:
    """One sensor's own readings in SI, from all its files, before they are put on the common clock."""

    kind: str
    element: str
    times: np.ndarray  # datetime64[s], ascending; the hour that repeats in autumn is there twice
    values: np.ndarray  # NaN is a gap; at least one is a reading
    columns: tuple[Column, ...]
    flags: tuple[Flag, ...] = ()

    def summary(self) -> dict[str, Any]:
        held = np.flatnonzero(np.isfinite(self.values))
        first, last = (str(self.times[at]) for at in held[[0, -1]])
        return {"count": len(held), "first": first, "last": last, "mean": float(self.values[held].mean())}


@dataclass(frozen=True, eq=False)
class Inspection:
    readings: Readings  # of the columns that could be read, whatever the problems of the rest
    columns: tuple[Column, ...]
    sensors: tuple[Recording, ...]
    problems: tuple[str, ...]
    questions: tuple[FileQuestion, ...]
    forms: dict[str, str]  # file → how it was read, in words

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.readings.warnings

    def checked(self) -> Readings:
        """The readings, or an error that lists every problem and question."""
        if self.problems or self.questions:
            raise InputError(*self.problems, *map(str, self.questions))
        return self.readings

    def summary(self) -> dict[str, dict[str, dict[str, Any]]]:
        """Kind → ID → count, first, last and mean, ready for JSON."""
        return {kind: {s.element: s.summary() for s in self.sensors if s.kind == kind} for kind in KINDS}
