"""Bad files get a message that names the file, the place and the fix."""

import io
import zipfile

import openpyxl
import pytest

from engine import InputError, read_readings
from engine.readings.parsing import sheets
from tests.readings.tables import TIMES, mentions, series, wide, workbook

LINES = wide().splitlines(keepends=True)
BOOK = workbook({"S": [["Time", "A1"], *([time, 48.5] for time in TIMES)]})


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        (LINES[0], "no rows"),
        ("[JUNCTIONS]\nA1 20 2\n", "no rows that start with a date"),
        (b"%PDF-1.7", "a PDF"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", ".xls"),
        (BOOK[:-200], "damaged"),
        (wide(header="Time,X,Y"), "no node"),
        (wide(number=lambda v: f"{v:.2f}".replace(".", ",")), "decimal commas"),
        (wide() + wide(header="Timestamp,C3,A1"), "row 50: a second table"),
        ("".join([*LINES[:9], LINES[9].replace(",", ',"', 1), *LINES[10:]]), "row 10: a quotation mark"),
        (wide().replace("2024-03-05", "tomorrow"), "row 26: 'tomorrow 00:00:00' is not a time"),
        (wide(header="Time,A1,a1"), "share an element"),
    ],
    ids=lambda value: value if isinstance(value, str) and 0 < len(value) < 45 else "",
)
def test_refusal(read, content, cause):
    assert mentions(read(content).problems, "export.csv", cause)


def test_a_shifted_row_is_left_out(read):
    found = read("".join([*LINES[:9], LINES[9].replace(".", ",", 1), *LINES[10:]]))
    assert len(found.checked().times) == 47
    assert mentions(found.warnings, "row 10", "more cells")


def test_a_row_that_was_cut_off_is_left_out(read):
    found = read(wide()[:-11])
    assert len(found.checked().times) == 47
    assert mentions(found.warnings, "row 49", "cut short")


def test_all_problems_come_at_once(network, save, tmp_path):
    files = [
        save("", "a.csv"),
        tmp_path / "b.csv",
        save("Time,A1\n01/02/2024 10:00,48", "c.csv"),
        save(wide()),
    ]
    with pytest.raises(InputError) as caught:
        read_readings(network, pressures=files, flows=save(series("A1", [1]), "d.csv"))
    assert sorted(problem[:5] for problem in caught.value.problems) == ["a.csv", "b.csv", "c.csv", "d.csv"]


@pytest.mark.parametrize(
    "option", [{"pressure_unit": "L/s"}, {"timezone": "Mars/Olympus"}, {"date_order": "up"}, {"decimal": ";"}]
)
def test_bad_options(read, option):
    with pytest.raises(InputError, match=next(iter(option.values()))):
        read(wide(), **option)


def test_a_file_past_the_limit(read, monkeypatch):
    monkeypatch.setattr(sheets, "MAX_BYTES", 1000)
    assert mentions(read(wide()).problems, "export.csv", "the limit is")


def test_too_many_cells(read, monkeypatch):
    monkeypatch.setattr(sheets, "MAX_CELLS", 100)
    assert mentions(read(wide()).problems, "export.csv", "100 cells")


def test_a_workbook_that_unpacks_past_the_limit(read, monkeypatch):
    monkeypatch.setattr(sheets, "MAX_BYTES", 10**6)
    with zipfile.ZipFile(packed := io.BytesIO(BOOK), "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet2.xml", b" " * 3 * 10**6)
    assert mentions(read(packed.getvalue()).problems, "unpacks to 3 MB")


def test_a_small_workbook_with_a_cell_in_the_far_corner(read):
    book = openpyxl.load_workbook(io.BytesIO(BOOK))
    book.active["XFD1048576"] = 1
    book.save(saved := io.BytesIO())
    assert mentions(read(saved.getvalue()).problems, "over the limit")


def test_progress_rises_to_one_and_can_cancel(read):
    seen = []
    read(wide(), progress=lambda fraction, message: seen.append(fraction))
    assert seen == sorted(seen)
    assert seen[-1] == pytest.approx(1)

    def cancel(fraction, message):
        if fraction > 0:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        read(wide(), progress=cancel)
