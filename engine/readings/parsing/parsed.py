"""What a file holds, before it meets a network. Mapping its columns again needs no new parse."""

from dataclasses import dataclass, fields

import numpy as np

from engine.errors import InputError

DATE_ORDERS = ("day-first", "month-first", "year-first")


@dataclass(frozen=True)
class FileQuestion:
    """A file can be read in more than one way. Parse it again with `option` set to one of `choices`."""

    file: str
    option: str  # a keyword of `parse_file` and `read_readings`
    text: str
    choices: dict[str, str]  # value → what it would mean for this file; empty if the answer is a time

    def __str__(self) -> str:
        if not self.choices:
            return (
                f"{self.text} Give it like --{self.option} '2024-02-01 00:00' (in Python, `{self.option}`)."
            )
        answers = " or ".join(f"'{value}' ({meaning})" for value, meaning in self.choices.items())
        return f"{self.text} Set {self.option.replace('_', '-')} to {answers}."


class AmbiguousError(InputError):
    """Raised within the parser, and handed to the caller as a question."""

    def __init__(self, question: FileQuestion) -> None:
        super().__init__(str(question))
        self.question = question


@dataclass(frozen=True)
class Answers:
    """The analyst's answers. Each counts only for files that can be read that way."""

    date_order: str | None = None
    decimal: str | None = None
    good_quality: str | None = None
    start: np.datetime64 | None = None  # what an elapsed time of 0 stands for
    elapsed_unit: str | None = None


ANSWERS = tuple(field.name for field in fields(Answers))


@dataclass(frozen=True)
class Habits:
    """How a source writes its tables, as far as some of them have shown. One day's table may not show it."""

    date_order: str | None = None
    decimal: str | None = None
    flags: tuple[tuple[str, str], ...] = ()  # a quality column's heading, and a flag that it has held


@dataclass(frozen=True, eq=False)
class Series:
    """One column of a wide table, or one tag of a long one, in the file's order and units."""

    tag: str
    names: tuple[str, ...]  # texts that may hold the element's ID, likeliest first
    sheet: str
    kind: str | None  # as the header or the sheet's name gives it
    unit: str | None  # as written
    unit_source: str
    clock: np.ndarray  # seconds since 1970 on the clock as written
    offsets: np.ndarray | None  # seconds ahead of UTC, where the file says
    values: np.ndarray  # NaN is a gap
    gaps: dict[str, int]  # cause → cells
    aliases: tuple[str, ...] = ()  # other tags by which a sensor file may name it
    absolute: bool = False  # a pressure that includes the atmosphere's
    si: bool = False  # from WNTR, whose tables are in SI and do not say so


@dataclass(frozen=True, eq=False)
class ParsedFile:
    name: str
    series: tuple[Series, ...] = ()
    form: str = ""  # in words: layout, separator, encoding, order of dates
    problems: tuple[str, ...] = ()  # why the file, or one of its sheets, was not read
    questions: tuple[FileQuestion, ...] = ()
    warnings: tuple[str, ...] = ()
    habits: Habits = Habits()
