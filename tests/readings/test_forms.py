"""Every ordinary way to save one table gives the same readings."""

from datetime import datetime

import numpy as np
import pytest

from engine.readings.reader import inspect_readings
from tests.readings.tables import IDS, TIMES, VALUES, assert_clean, long, mentions, series, wide, workbook


def comma(value):
    return f"{value:.2f}".replace(".", ",")


def each_line(text, change):
    return "".join(change(at, line) + "\n" for at, line in enumerate(text.splitlines()))


def added(header, cell, text=None):
    return each_line(text or wide(), lambda at, line: f"{line},{cell if at else header}")


LINES = wide().splitlines(keepends=True)
FORMS = {
    "clean": wide(),
    "semicolons and decimal commas": wide(sep=";", number=comma),
    "three decimals after a comma": wide(sep=";", number=lambda v: comma(v) + "0"),
    "quoted decimal commas": wide(number=lambda v: f'"{comma(v)}"'),
    "tabs in UTF-16": wide(sep="\t").encode("utf-16"),
    "UTF-16 without a mark": wide().encode("utf-16-le"),
    "bars": wide(sep="|"),
    "spaces": wide(sep="   ", header="Timestamp,A1 (m),C3 (m)"),
    "a code page": ("Débit et pression, réseau nord\n" + wide()).encode("cp1252"),
    "old Mac line ends": wide().replace("\n", "\r"),
    "sep= line": "sep=;\n" + wide(sep=";"),
    "trailing separators": each_line(wide(), lambda at, line: line + "," * bool(at)),
    "case and spaces in IDs": wide(header="TIME, a1 ,c 3"),
    "IDs with words for the quantity": wide(header="Time,A1 Pressure (m),pressure_C3_avg"),
    "full-width digits": wide(number=lambda v: f"{v:.2f}".replace("4", "４")),
    "units in the cells": wide(number="{:.2f} m".format),
    "exponents": wide(number="{:.4E}".format),
    "titles with dates": "Report,2024-03-09 10:00,48\nFrom,2024-03-04\n\n" + wide(),
    "unit and statistic rows": wide(header="North\n\nTIMESTAMP,A1,C3\nTS,m,m\n,Avg,Avg"),
    "descriptions under the IDs": wide(header="Tag,A1,C3\nDescription,High St,Mill Lane\nUnits,m,m"),
    "IDs above the header": wide(header=",A1,C3\nTime,Pressure (m),Pressure (m)"),
    "footers": wide() + "\nAverage,48,52\nMaximum,49,53\nEnd of report\n",
    "a header on every page": "".join([*LINES[:20], "\n", LINES[0], *LINES[20:]]),
    "newest first with repeats": "".join([LINES[0], *LINES[:0:-1], *LINES[3:6]]),
    "row numbers": each_line(wide(), lambda at, line: f"{at or ''},{line}"),
    "notes over two lines": added("Comment", '"checked,\nfine"'),
    "a site column": added("Site", "North"),
    "a UTC column too": each_line(wide(), lambda at, line: f"{'2020-01-01 05:00' if at else 'UTC'},{line}"),
    "a time column each": "Time,A1,Time,C3\n"
    + "".join(
        f"{t},{a},{u},{c}\n"
        for t, a, u, c in zip(TIMES, VALUES[:, 0], TIMES[::-1], VALUES[::-1, 1], strict=True)
    ),
    "each line in one cell": each_line(wide(), lambda at, line: f'"{line}"'),
    "a workbook with each line in one cell": workbook({"S": [[line] for line in wide(sep=";").splitlines()]}),
    "a column for each part of the time": wide("%Y,%m,%d,%H,%M", "Year,Month,Day,Hour,Minute,A1,C3"),
    "a row for each sensor": "\n".join(
        map(",".join, zip(*(line.strip().split(",") for line in LINES), strict=True))
    ),
    "the start and end of each interval": wide(lambda t: f"{t},{t:%Y-%m-%d %H}:59", "From,To,A1,C3"),
    "minimum beside mean": wide(header="Time,A1,A1,C3,C3\n,Min,Avg,Min,Avg", number="40,{:.2f}".format),
    "long": long(),
    "long without a header": long(header=""),
    "long with the time first": long("Zeit;Messstelle;Wert", "{time};{tag};{value}"),
    "long under unknown headings": long("Kdy,Kde,Kolik", "{time},{tag},{value}"),
    "long with units and flags": long("Tag,Time,Value,Unit,Quality", "{tag},{time},{value},m,192"),
    "long with a parameter": long("Site,Parameter,Time,Value", "{tag},Pressure,{time},{value}"),
    "long with two quantities": long("Logger,Time,Pressure,Battery", "{tag},{time},{value},3.6"),
    "a workbook": workbook(
        {
            "About": [["Exported for the leak team"]],
            "Data": [["Time", *IDS], *([t, *v] for t, v in zip(TIMES, VALUES, strict=True))],
        }
    ),
    "a workbook with dates and times apart": workbook(
        {
            "S": [
                [],
                [None, "Date", "Time", *IDS],
                *([None, t.date(), t.time(), *v] for t, v in zip(TIMES, VALUES, strict=True)),
            ]
        }
    ),
    "a sheet per logger": workbook(
        {
            name: [["Time", "Pressure (m)"], *zip(TIMES, VALUES[:, at], strict=True)]
            for at, name in enumerate(IDS)
        }
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_form(read, form):
    assert_clean(read(FORMS[form]))


@pytest.mark.parametrize(
    ("names", "title"),
    [
        (("A1.csv", "c3.txt"), ""),
        (("logger_A1_2024-03.csv", "C3 pressure (2).csv"), ""),
        (("first.csv", "second.csv"), "Serial number: 5521\nLogger ID: {}\n"),
    ],
)
def test_a_file_per_logger(network, save, names, title):
    files = [save(title.format(IDS[at]) + series("Value", VALUES[:, at]), names[at]) for at in range(2)]
    assert_clean(inspect_readings(network, pressures=files))


def test_a_date_in_a_file_name_is_not_an_id(read):
    assert mentions(read(series("Value", VALUES[:, 0]), name="pressures-2024-10.csv").problems, "no node")


def test_overlapping_files_join(network, save):
    files = [save("".join([LINES[0], *LINES[20:]]), "b.csv"), save("".join(LINES[:30]), "a.csv")]
    assert_clean(inspect_readings(network, pressures=files))


def test_sheets_give_kind_and_unit(network, save):
    sheets = {"Pressures (bar)": ("A1", 4.9), "Flows (m3_h)": ("IN", 54), "Demands (L_h)": ("A1", 7200)}
    book = save(
        workbook({s: [["Timestamp", tag], [TIMES[0], v], [TIMES[1], v]] for s, (tag, v) in sheets.items()}),
        "x.xlsx",
    )
    summary = inspect_readings(network, pressures=book, flows=book).summary()
    assert summary["pressures"]["A1"]["mean"] == pytest.approx(49.966, abs=1e-3)
    assert summary["flows"]["IN"] | {"mean": 0} == {
        "count": 2,
        "first": "2024-03-04T00:00:00",
        "last": "2024-03-04T01:00:00",
        "mean": 0,
    }
    assert summary["flows"]["IN"]["mean"] == pytest.approx(0.015)
    assert summary["demands"]["A1"]["mean"] == pytest.approx(0.002)


def test_gaps_are_counted_by_cause_and_spare_the_instant(read):
    cells = ["48,1;Good", "I/O Timeout;Good", "-9999;Good", ";", "0;Bad", "#N/A;Good", "48,3;Good"]
    rows = [f"{time};{cell};52,5" for time, cell in zip(TIMES, cells, strict=False)]
    found = read("\n".join(["Time;A1;A1 quality;C3", *rows]))
    assert found.columns[0].gaps == {"text": 2, "sentinel": 1, "blank": 1, "bad quality": 1}
    assert found.summary()["pressures"]["A1"]["mean"] == pytest.approx(48.2)
    assert found.readings.pressures.values[:, 1].tolist() == [52.5] * 7


def test_a_sentinel_among_real_values_is_a_reading(read):
    found = read(series("A1 (L/h)", [8000, 9999, 11000, -9999, 7000]), "demands")
    assert (found.columns[0].count, found.columns[0].gaps) == (4, {"sentinel": 1})


@pytest.mark.parametrize(
    ("flags", "answer", "kept"),
    [
        (("192", "0", "192"), None, 2),  # OPC DA
        (("0", "2147483648", "0"), None, 2),  # OPC UA
        (("", "E", ""), None, 2),
        (("0", "0", "0"), None, 3),
        (("0", "1", "0"), "1", 1),
        (("0", "1", "0"), "all", 3),
    ],
)
def test_quality_codes(read, flags, answer, kept):
    text = series("A1,Quality", [f"48.{at},{flag}" for at, flag in enumerate(flags)])
    assert read(text, good_quality=answer).columns[0].count == kept


def test_quality_codes_that_could_mean_either_are_a_question(read):
    (question,) = read(series("A1,Quality", ["48.1,0", "48.2,1"])).questions
    assert (question.option, list(question.choices)) == ("good_quality", ["0", "1", "all"])


@pytest.mark.parametrize(
    ("sep", "cells"),
    [
        (",", ['"1,250.5"', "980.5", '"1,100"']),
        (";", ["1.250,5", "980,5", "1.100"]),
        (";", ["1 250,5", "980,5", "1\u00a0100"]),
        (";", ["1'250.5", "980.5", "1'100"]),
    ],
)
def test_thousands(read, sep, cells):
    text = "\n".join([f"Time{sep}A1 (L/h)", *(f"{t}{sep}{c}" for t, c in zip(TIMES, cells, strict=False))])
    np.testing.assert_allclose(read(text, "demands").sensors[0].values * 3.6e6, [1250.5, 980.5, 1100])


@pytest.mark.parametrize("cells", [["1,250", "1,100"], ["950", "1.250", "990"]])
def test_a_mark_that_may_group_thousands_is_a_question(read, cells):
    text = "\n".join(["Time\tA1 (L/h)", *(f"{t}\t{c}" for t, c in zip(TIMES, cells, strict=False))])
    (question,) = read(text, "demands").questions
    thousands = next(mark for mark, meaning in question.choices.items() if meaning == "1250")
    assert read(text, "demands", decimal=thousands).sensors[0].values.max() * 3.6e6 == pytest.approx(1250)


def test_ids_stay_text(read):
    assert read(long(tags=("007", "10.0"))).readings.pressures.ids == ("007", "10")


def test_a_sensor_that_starts_late_is_kept(read):
    rows = series(
        "A1,C3", [f"48.5,{'Offline' if at < 400 else 52.5}" for at in range(500)], datetime(2024, 1, 1)
    )
    assert read(rows).summary()["pressures"]["C3"]["count"] == 100


@pytest.mark.parametrize(
    "text",
    [
        "Channel: 10\nSerial number: 10\nLogger: A1\n" + series("Value", [48.1, 48.2, 48.3]),
        series("Channel,Site,Value", ["10,A1,48.1", "10,A1,48.2", "10,A1,48.3"]),
        series("ID,Tag,Value", ["4,A1,48.1", "10,A1,48.2", "17,A1,48.3"]),
        series("A1,Pressure 10", ["48.1,51", "48.2,52", "48.3,53"]),
    ],
)
def test_a_number_of_the_hardware_is_not_a_node(read, text):
    assert {name: found["count"] for name, found in read(text).summary()["pressures"].items()} == {"A1": 3}


def test_a_loggers_flow_channel_is_not_put_on_the_link_with_its_nodes_id(read):
    found = read(series("Pressure (m),Flow (L/s)", ["50.1,2", "50.2,3"]), name="10.csv")
    assert (found.readings.pressures.ids, found.readings.flows.ids) == (("10",), ())
    assert mentions(found.warnings, "holds flows")


def test_flags_and_units_belong_to_their_own_columns(read):
    header = "A1,Unit,Quality,C3,Unit,Quality"
    found = read(series(header, ["4.903325,bar,Good,52,m,Bad", "4.903325,bar,Good,53,m,Good"]))
    np.testing.assert_allclose(found.readings.pressures.values, [[50, np.nan], [50, 53]])
