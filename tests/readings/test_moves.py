import json
from datetime import date

import numpy as np
import pytest
from click.testing import CliRunner

from app.cli import cli
from engine.errors import InputError
from engine.readings.reader import inspect_readings
from engine.readings.sensor_file import read_sensor_file, sensor_file_csv
from tests.readings.conftest import MODEL
from tests.readings.tables import TIMES, VALUES, mentions, series, wide, workbook

AT, ROW = "2024-03-05 10:00", 34
TAGGED = wide(header="Timestamp,PT-1 (m),C3 (m)")
FIRST = "tag,element,from\nPT-1,A1,\n"


def hours_read(readings, node):
    return np.flatnonzero(
        np.isfinite(readings.pressures.values[:, readings.pressures.ids.index(node)])
    ).tolist()


def assert_moved(found, name="PT-1"):
    readings = found.checked()
    order = np.argsort(readings.pressures.ids)
    assert sorted(readings.pressures.ids) == ["A1", "B2", "C3"]
    assert (hours_read(readings, "A1"), hours_read(readings, "B2")) == ([*range(ROW)], [*range(ROW + 1, 48)])
    np.testing.assert_allclose(readings.pressures.values[ROW + 1 :, order[1]], VALUES[ROW + 1 :, 0])
    assert [readings.postings("pressures")[at].sensor.name for at in order] == [name, name, "C3"]
    assert not any(sensor.flags for sensor in found.sensors)
    assert readings.vacated() == {("pressures", "A1")}
    assert not any("missing row" in column.gaps for column in found.columns)


@pytest.mark.parametrize("logger", ["PT-1", "pt-1", "PT-1 (m)", "A1", "a1"])
def test_a_move_names_the_logger_by_its_tag_or_its_node(read, save, logger):
    found = read(TAGGED, sensors=save(FIRST, "s.csv"), moves=[(logger, "b2", AT)])
    assert_moved(found)
    assert found.warnings == ()


@pytest.mark.parametrize(
    "table",
    [
        f"{FIRST}PT-1,B2,{AT}\n",
        f"tag,element,from\nPT-1,B2,{AT}\nPT-1,A1,\n",
        "Logger;Node;Moved on\nPT-1;A1;-\nPT-1;B2;5 Mar 2024 10am\n",
        f"tag,element,valid from\nPT-1,A1,2024-01-01 09:00\nPT-1,B2,{AT}\n",
        workbook({"Loggers": [["tag", "element", "from"], ["PT-1", "A1"], ["PT-1", "B2", TIMES[ROW]]]}),
    ],
    ids=range(5),
)
def test_a_sensor_file_holds_moves(read, save, table):
    found = read(TAGGED, sensors=save(table, "s.csv"))
    assert_moved(found)
    written = sensor_file_csv(column.assignment for column in found.columns)
    assert_moved(read(TAGGED, sensors=save(written, "again.csv")))


def test_a_saved_move_holds_for_an_export_that_comes_later(network, read, save):
    early = wide(times=TIMES[:30], values=VALUES[:30])
    before = read(early, name="early.csv", moves=[("A1", "B2", AT)])
    assert mentions(before.warnings, "A1 was moved to B2", "no readings there yet")
    sensors = save(sensor_file_csv(column.assignment for column in before.columns), "s.csv")
    files = [save(early, "early.csv"), save(wide(times=TIMES[30:], values=VALUES[30:]), "late.csv")]
    assert_moved(inspect_readings(network, pressures=files, sensors=sensors), "A1")


def test_an_export_may_call_the_logger_by_its_new_node(network, save):
    files = [
        save(series("A1 (m)", VALUES[: ROW + 1, 0]), "a.csv"),
        save(series("B2 (m)", VALUES[ROW:, 0], TIMES[ROW]), "b.csv"),
        save(series("C3 (m)", VALUES[:, 1]), "c.csv"),
    ]
    found = inspect_readings(network, pressures=files, moves=[("A1", "B2", AT)])
    assert_moved(found, "A1")
    assert found.warnings == ()


def test_the_unit_goes_with_the_logger_and_the_elevation_stays(read, save):
    bars = wide(header="Timestamp,PT-1,C3 (m)", values=VALUES / [10.197162, 1], number="{:.6f}".format)
    table = f"tag,element,unit,elevation,from\nPT-1,A1,bar,21,\nPT-1,B2,,,{AT}\nPT-1,007,,19,2024-03-05 20:00"
    values = read(bars, sensors=save(table, "s.csv")).checked().pressures.values
    np.testing.assert_allclose(
        [values[0, 0], values[40, 1], values[47, 2]], VALUES[[0, 40, 47], 0] + [1, 0, 2], atol=2e-3
    )


@pytest.mark.parametrize("day", ["2024-03-04", "4 March 2024", date(2024, 3, 4), np.datetime64("2024-03-04")])
def test_a_date_alone_leaves_out_its_day(read, day):
    found = read(wide(), moves=[("A1", "B2", day)])
    assert found.checked().pressures.ids == ("B2", "C3")
    assert hours_read(found.readings, "B2") == [*range(24, 48)]
    assert mentions(found.warnings, "A1 was moved at some time on 2024-03-04")


def test_a_logger_that_comes_back_is_not_gappy(read):
    found = read(wide(), moves=[("B2", "A1", AT), ("A1", "B2", "2024-03-04 14:00")])
    assert hours_read(found.checked(), "A1") == [*range(14), *range(ROW + 1, 48)]
    assert hours_read(found.readings, "B2") == [*range(15, ROW)]
    assert not any(sensor.flags for sensor in found.sensors)


def test_loggers_that_change_places_come_with_a_warning(read):
    found = read(wide(), moves=[("A1", "C3", AT), ("C3", "A1", AT)])
    np.testing.assert_allclose(found.checked().pressures.values[-1], VALUES[-1, ::-1])
    assert mentions(found.warnings, "A1 was moved to C3", "zeros")


@pytest.mark.parametrize(("real", "doubted"), [(ROW, False), (ROW - 4, True), (ROW + 5, True)])
def test_a_wrong_time_is_doubted(read, real, doubted):
    values = VALUES / 10 + [43, 47] + np.outer(np.arange(48) >= real, [4, 0])
    doubts = read(wide(values=values), moves=[("A1", "B2", AT)]).checked().doubts
    assert mentions(doubts, f"jump at {TIMES[real]:%Y-%m-%d %H:%M}", AT) if doubted else not doubts


@pytest.mark.parametrize(
    ("move", "said"),
    [
        (("PT-9", "B2", AT), "no pressure logger has that name.*A1, C3"),
        (("A1", "Z9", AT), "no node 'Z9'"),
        (("A1", "C3", AT), "C3 is there then too"),
        (("A1", "B2", "soon"), "'soon' is not a time"),
        (("A1", "B2", None), "not the time of a move"),
        (("A1", "B2", AT, "high"), "not an elevation"),
        (("A1", "B2"), "is not a move"),
    ],
)
def test_a_move_that_cannot_be_is_refused(read, move, said):
    with pytest.raises(InputError, match=said):
        read(wide(), moves=[move]).checked()


@pytest.mark.parametrize(
    ("row", "said"),
    [("PT-1,B2,Tuesday", "not a time"), ("PT-1,B2,05/03/2024", "may be on"), (f"PT-1,,{AT}", "needs both")],
)
def test_a_bad_dated_row_is_named(save, row, said):
    with pytest.raises(InputError, match=f"s.csv, row 3: .*{said}"):
        read_sensor_file(save(FIRST + row, "s.csv"))


def test_a_from_column_without_dates_tells_of_something_else(save):
    (row,) = read_sensor_file(save("tag,element,From,To\nFT-1,AB,A1,B2\n", "s.csv"))
    assert (row.element, row.since) == ("AB", "")


def test_the_command_line_takes_moves(save):
    words = ["inspect", str(save(MODEL, "loop.inp")), "--pressures", str(save(wide())), "--json"]
    words += ["--move", "A1", "10", "05/03/2024", "10:00", "--move", "10", "007", "2024-03-05 20:00"]
    result = CliRunner().invoke(cli, [*words, "--date-order", "day-first"])
    answer = json.loads(result.stdout)
    assert sum(zone["loggers"] for zone in answer["zones"]) == 2
    read = answer["readings"]["pressures"]
    assert {node: one["count"] for node, one in read.items()} == {"A1": ROW, "10": 9, "007": 3, "C3": 48}
