"""From a file to rows of text, whether it is delimited text or a workbook."""

import csv
import io
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from engine.errors import InputError
from engine.readings.parsing.stamps import is_dated, parse_stamps
from engine.text import detect_encoding

MAX_BYTES = 750_000_000  # of a file, and of a workbook once unpacked
MAX_CELLS = 60_000_000
MAX_COLUMNS = 20_000
SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_SPLIT = "Split it by period or by sensor, and give all the parts."
# A cell or a row that is only formatted holds nothing, and takes no memory.
_FILLED_CELL = re.compile(rb"""r=["']([A-Z]{1,8})(\d{1,12})["'][^<>]*(?<!/)>(?!\s*</)""")
_ROW_OF_BARE_CELLS = re.compile(rb"""r=["'](\d{1,12})["'][^<>]*>\s*<(?:\w+:)?c\b(?![^<>]*\br=)""")
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an .xls or a password-protected workbook",
    b"%PDF": "a PDF",
    b"\x1f\x8b": "a gzip archive",
    b"PAR1": "a Parquet file",
    b"\x89PNG": "a picture",
}


@dataclass(frozen=True)
class Sheet:
    name: str  # blank for a text file
    form: str  # in words
    separator: str  # blank for a workbook
    rows: Iterator[list[str]]
    done: Callable[[], float]  # the fraction of the file that has been read
    hidden: bool = False
    si: bool = False  # values with no unit are in SI
    warnings: tuple[str, ...] = ()


def open_sheets(path: Path, name: str) -> Iterator[Sheet]:
    try:
        size = path.stat().st_size
        if size > MAX_BYTES:
            raise InputError(
                f"{name} is {size / 1e6:,.0f} MB; the limit is {MAX_BYTES // 10**6} MB. {_SPLIT}"
            )
        with path.open("rb") as file:
            data = file.read(MAX_BYTES)
    except OSError as error:
        raise InputError(f"{name} cannot be opened: {error.strerror}. Check the path.") from error
    yield from sheets_in(data, name)


def sheets_in(data: bytes, name: str) -> Iterator[Sheet]:
    """The content decides the format, and not the file's name."""
    for mark, format_name in _OTHER_FORMATS.items():
        if data.startswith(mark):
            raise InputError(f"{name} is {format_name}. Save the table as CSV or as a plain .xlsx.")
    if data.startswith(b"PK\x03\x04"):
        yield from _workbook_sheets(data, name)
    else:
        yield _text_sheet(data, name)


def too_large(name: str) -> InputError:
    return InputError(f"{name} is over the limit of {MAX_CELLS:,} cells or {MAX_COLUMNS:,} columns. {_SPLIT}")


def _text_sheet(data: bytes, name: str) -> Sheet:
    encoding = detect_encoding(data)
    head = data[:1_000_000].decode(encoding, "replace")
    if not head.strip():
        raise InputError(f"{name} is empty. Export it again.")
    separator = find_separator(list(islice(io.StringIO(head, newline=""), 200)))
    stream = io.BytesIO(data)
    lines = io.TextIOWrapper(stream, encoding, errors="replace", newline="")
    rows = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    form = f"{SEPARATORS[separator]}, {encoding.removesuffix('-sig').upper()}"
    return Sheet("", form, separator, rows, lambda: stream.tell() / len(data))


def find_separator(lines: list[str]) -> str:
    """The first that sets a date apart in about as many rows as any does; else the first that splits rows."""
    if lines and (declared := re.match(r'"?sep=([\t;|, ])', lines[0])):
        return declared[1]
    dated, split = {}, {}
    for separator in SEPARATORS:
        rows = [[cell.strip('" \r\n') for cell in line.split(separator, 12)[:12]] for line in lines]
        rows = [row for row in rows if len(row) > 1]
        found = iter(is_dated(parse_stamps([cell for row in rows for cell in row])).tolist())
        dated[separator] = sum(sum(islice(found, len(row))) > 0 for row in rows)
        split[separator] = len(rows)
    # Spaces set the date apart from the time in most files, so they are the last resort.
    spaced = dated.pop(" ")
    if 4 * spaced < len(lines) < 2 * max(split[mark] for mark in dated):
        spaced = 0  # only the titles have dates
    if spaced > 4 * max(dated.values()) and spaced > 2 * max(split[mark] for mark in "\t;|"):
        return " " if split[","] < spaced / 2 or not max(dated.values()) else ","
    if split.pop(" ") > 2 * max(split.values()) and not max(dated.values()):
        return " "
    counts = dated if max(dated.values()) else split
    return next(mark for mark, count in counts.items() if count >= 0.6 * max(counts.values()))


@contextmanager
def _damage_reported(name: str) -> Iterator[None]:
    from python_calamine import CalamineError

    try:
        yield
    except BaseException as error:
        damage = (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, RuntimeError)
        # A panic in the reader's Rust code arrives as a BaseException whose class cannot be imported.
        if not isinstance(error, (*damage, OverflowError)) and type(error).__name__ != "PanicException":
            raise
        raise InputError(
            f"{name} is damaged, or is not an .xlsx workbook. Save it again, or as CSV."
        ) from error


def _workbook_sheets(data: bytes, name: str) -> Iterator[Sheet]:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    with _damage_reported(name):
        _check_unpacked_size(data, name)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    about = book.sheets_metadata
    shown = [sheet.visible == SheetVisibleEnum.Visible for sheet in about]
    for position, sheet in enumerate(about):
        if any(shown) and not shown[position]:
            yield Sheet(sheet.name, "workbook", "", iter(()), lambda: 0.0, hidden=True)
            continue
        with _damage_reported(name):
            cells = book.get_sheet_by_index(position).to_python(skip_empty_area=False)
        yield _workbook_sheet(sheet.name, cells, position, len(about))


def _workbook_sheet(name: str, cells: list, position: int, sheets: int) -> Sheet:
    height = max(len(cells), 1)
    cells.reverse()

    def rows() -> Iterator[list[str]]:
        while cells:
            yield list(map(cell_text, cells.pop()))

    return Sheet(name, "workbook", "", rows(), lambda: (position + 1 - len(cells) / height) / sheets)


def cell_text(cell: object) -> str:
    if isinstance(cell, float):
        return str(cell).removesuffix(".0")
    return "24:00:00" if (text := str(cell)) == "1 day, 0:00:00" else text


def _check_unpacked_size(data: bytes, name: str) -> None:
    """The workbook reader holds a sheet's whole rectangle in memory, so its extent is bounded first."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        size = sum(member.file_size for member in archive.infolist())
        if size > MAX_BYTES:
            raise InputError(
                f"{name} unpacks to {size / 1e6:,.0f} MB; the limit is {MAX_BYTES // 10**6} MB. {_SPLIT}"
            )
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError(f"{name} is an archive, but not an .xlsx workbook. Give CSV or .xlsx files.")
        for member in archive.infolist():
            # Reading to the end also proves the stated size, by the checksum.
            height, width, tail = 0, 0, b""
            with archive.open(member) as part:
                while block := part.read(1 << 22):
                    text, tail = tail + block, block[-400:]
                    cells = _FILLED_CELL.findall(text)
                    rows = {row for _, row in cells} | set(_ROW_OF_BARE_CELLS.findall(text))
                    height = max(height, *map(int, rows), 0)
                    width = max(width, *map(_column_number, {column for column, _ in cells}), 0)
            if height * width > MAX_CELLS:
                raise too_large(name)


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))
