"""What commands print: JSON for scripts, short tables for people, and progress on standard error."""

import codecs
import json
import math
import sys
import time
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

import click

PLAIN_LETTERS = "seepline-plain"  # an error handler for streams whose code page lacks a letter
_PLAIN = {
    "−": "-",
    "–": "-",
    "—": "-",
    "±": "+/-",
    "×": "x",
    "→": "->",
    "≤": "<=",
    "≥": ">=",
    "’": "'",
    "·": "*",
}


def _plain_letters(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    text = "".join(_PLAIN.get(letter, letter) for letter in error.object[error.start : error.end])
    return unicodedata.normalize("NFKC", text).encode("ascii", "backslashreplace").decode(), error.end


codecs.register_error(PLAIN_LETTERS, _plain_letters)


def print_json(answer: Mapping[str, Any], warnings: Iterable[str]) -> None:
    """One JSON object, in ASCII. NumPy values become plain ones, and NaN becomes null."""
    click.echo(json.dumps(_plain({**answer, "warnings": list(dict.fromkeys(warnings))}), allow_nan=False))


def _plain(value: Any) -> Any:
    if isinstance(value, str) or (isinstance(value, float) and math.isfinite(value)):
        return value
    if hasattr(value, "dtype"):
        value = (value.astype("datetime64[s]").astype(str) if value.dtype.kind == "M" else value).tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], *, text_columns: int = 1) -> None:
    """The first `text_columns` are set to the left, and the numbers after them to the right."""
    lines = [[_printable(str(cell)) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = (
            cell.ljust(width) if at < text_columns else cell.rjust(width)
            for at, (cell, width) in enumerate(zip(line, widths, strict=True))
        )
        click.echo("  ".join(cells).rstrip())


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


def print_warnings(warnings: Iterable[str]) -> None:
    for warning in dict.fromkeys(warnings):
        click.echo(f"Warning: {warning}", err=True)


_LOG_EVERY_S = 0.7
T = TypeVar("T")


class ShowProgress:
    """An engine `Progress`, as a context manager: a line that rewrites itself, or a log of such lines."""

    def __init__(self, after_s: float = 0.0) -> None:
        """Nothing is shown of work that is over within `after_s`."""
        self._live, self._tenth, self._from = sys.stderr.isatty(), -1, time.monotonic() + after_s
        self._logged = self._from

    def __call__(self, fraction: float, message: str) -> None:
        line, now = f"{fraction:4.0%} {message}", time.monotonic()
        if now < self._from:
            return
        if self._live:
            click.echo(f"\r{line[:78]:78}", err=True, nl=False)
        elif int(fraction * 10) != self._tenth or now > self._logged + _LOG_EVERY_S:
            click.echo(line, err=True)
            self._logged = now
        self._tenth = int(fraction * 10)

    def __enter__(self) -> "ShowProgress":
        return self

    def __exit__(self, *_: object) -> None:
        if self._live:
            click.echo(f"\r{'':78}\r", err=True, nl=False)

    def waited_for(self, message: str, work: Callable[[], T]) -> T:
        """Do work that cannot say how far it is. If it takes long, show that it is going on."""
        from engine.progress import ticking, while_ticking

        with self, ticking(self, message):
            return while_ticking(work)
