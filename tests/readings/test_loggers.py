"""Loggers' and SCADA systems' own exports are read with no mapping, and never misread in silence."""

import io
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest
from openpyxl.styles import Font

from tests.readings.tables import TIMES, VALUES, assert_clean, mentions, series, wide, workbook

METRES = VALUES[:, 1]
KPA, PSI = METRES * 9.80665, METRES * 9.80665 / 6.894757293
US = "%m/%d/%Y %I:%M:%S %p"


def table(head, row, values=METRES, foot=""):
    """`row` may use the time t, its number n and the value v."""
    body = (row.format(t=t, n=n, v=v) for n, (t, v) in enumerate(zip(TIMES, values, strict=True)))
    return "\r\n".join(filter(None, [head, *body, foot])) + "\r\n"


def toa5(names, units, steps, row, station="North"):
    return table(f'"TOA5","{station}","CR1000","77"\n{names}\n{units}\n{steps}', row, PSI)


NOTE = "(LGR S/N: 204, SEN S/N: 10)"
C3_EXPORTS = {
    "HOBOware": table(
        f'"Plot Title: C3"\n"#","Date Time, GMT+01:00","Abs Pres, kPa {NOTE}","Abs Pres Barom., kPa {NOTE}"',
        f"{{n}},{{t:{US}}},{{v}},100.9",
        KPA + 101.325,
    ),
    "HOBOware with a label": table(
        '"Plot Title: 204"\n"#","Date","Time, GMT-04:00","Abs Pres, psi (LGR S/N: 204, LBL: C3)"',
        "{n},{t:%m/%d/%y},{t:%H:%M},{v}",
        PSI + 14.69595,
    ),
    "HOBOconnect": table(
        "Site: C3\n#,Date-Time (CET),Ch:1 - Absolute Pressure (mbar),Ch:2 - Temperature (°C)",
        "{n},{t},{v},8.5",
        KPA * 10 + 1013.25,
    ),
    "absolute after the unit": table("Time,C3 (bar abs)", "{t},{v}", KPA / 100 + 1.01325),
    "absolute in a title": table("Sensor type: absolute\nTime,C3 (kPa)", "{t},{v}", KPA + 101.325),
    "gauge beside absolute": table("Time,A1 abs (kPa),C3 gauge (kPa)", "{t},580,{v}", KPA),
    "TOA5 with times of extremes": toa5(
        "TIMESTAMP,RECORD,C3_Max,C3_TMx,C3_Avg",
        "TS,RN,psi,,psi",
        ",,Max,TMx,Avg",
        "{t},{n},80,{t:%F} 00:07,{v}",
    ),
    "TOA5 with other units": toa5(
        "TIMESTAMP,RECORD,BattV,PTemp,Door,C3",
        "TS,RN,Volts,Deg C,open,psi",
        ",,Smp,Smp,Smp,Smp",
        "{t},{n},12,9,0,{v}",
    ),
    "TOA5 named by its station": toa5(
        "TIMESTAMP,RECORD,BattV,Press_Avg", "TS,RN,Volts,psig", ",,Min,Avg", "{t},{n},12.1,{v}", "C3"
    ),
    "the time of the minimum": table("Date,Time,Min,Time of min,C3", "{t:%F},{t:%T},40,{t:%F} 03:11,{v}"),
    "the time of receipt first": table("Received,Timestamp,C3", "2024-04-01 09:{n:02},{t},{v}"),
    "a unit row with volts": table("Time,Battery,Signal,C3\n,V,dBm,psi", "{t},3.6,-70,{v}", PSI),
    "Sutron": table(
        "", "{t:%m/%d/%Y,%T},Batt,12.9,V,G\n{t:%m/%d/%Y,%T},Air,9,C,G\n{t:%m/%d/%Y,%T},C3,{v},psi,G", PSI
    ),
    "Sutron among other units": table(
        "", "{t:%m/%d/%Y,%T},C3,{v},psi\n{t:%m/%d/%Y,%T},Rain,0,in\n{t:%m/%d/%Y,%T},Wind,3,mph", PSI
    ),
    "InfoWorks with remarks": table(
        "'text','C3'\n'text','Mill Lane'\n'ch',1,'Pressure','m'\n'time',04/03/24,00:00,3600,'sec',48", "{v}"
    ),
    "WinCC log": table(
        '"VarName";"TimeString";"VarValue";"Validity";"Time_ms"',
        '"C3";"{t:%d.%m.%Y %T}";{v};1;45355000{n:03},0',
        foot='"$RT_OFF$";"05.03.2024 23:30:00";0;2;45356979166,7\n"$RT_COUNT$";50;;;',
    ),
    "WinCC trend": table('"C3 Time";"C3 ValueY"', f"{{t:{US}}};{{v}}").encode("utf-16"),
    "WinCC archive": table("ValueName;Timestamp;RealValue;Quality;Flags", "C3;{t};{v};0x80;8392704"),
    "FactoryTalk narrow": table(
        ";Date,Time,Millitm,Tagname,Value,Status,Marker,Internal", "{t:%m/%d/%Y,%T},{n},C3,{v},,,-1"
    ),
    "a pump's status": table("Time,C3,Pump status", "{t},{v},{n}"),
    "InfoWorks": table(
        "'text','C3'\n'ch',1,'Pressure','psi'\n'time',04/03/2024,00:00,60,'min',48", "   {v}", PSI
    ),
    "InfoWorks with two channels": table(
        "'text','C3'\n'ch',1,'Flow','l/s'\n'ch',2,'Pressure','m'\n'time',04/03/2024,00:00,1,'hour',48",
        "2.5,{v}",
    ),
    "names and values": table(
        "Site:- C3\nDownloaded:- 20/03/2024 10:15\nUnits:- kPa\nStart date:- 04/03/2024\nStart time:- 00:00\n"
        "Sample rate:- 01:00:00\n\n[DATA]",
        "{v}",
        KPA,
        "End of data",
    ),
    "names over values": table(
        "Logger,Start,Interval (min)\nC3,4 Mar 2024 00:00,60\nNo,Pressure (m)", "{n},{v}"
    ),
    "an interval and decimal commas": table(
        "Messstelle: C3\nBeginn: 04.03.2024 00:00\nIntervall: 3600 s",
        "{v}",
        [str(v).replace(".", ",") for v in METRES],
    ),
    "an interval and spaces": table(
        "Logger: C3\nStart: 2024-03-04 0000\nInterval: 1 h\nPressure Battery", "{v} 3.6"
    ),
    "an interval above real times": table("Start: 2024-01-01 00:00\nInterval: 5 min\nTime,C3", "{t},{v}"),
    "a start above elapsed times": table("Start time: 2024-03-04 00:00\nElapsed (h),C3", "{n},{v}"),
    "a date above times of day": table("Date: 2024-03-04\nTime,C3", "{t:%H:%M},{v}"),
    "a row for each day": "Site,Date,"
    + ",".join(f"{hour:02}:00" for hour in range(24))
    + ",Total\n"
    + "".join(
        f"C3,2024-03-0{4 + day},{','.join(map(str, METRES[24 * day :][:24]))},1250\n" for day in (0, 1)
    ),
}


@pytest.mark.parametrize("form", C3_EXPORTS)
def test_export(read, form):
    order = "month-first" if form.startswith(("HOBO", "Sutron", "Factory", "WinCC trend")) else "day-first"
    readings = read(C3_EXPORTS[form], date_order=order).checked()
    assert readings.times.tolist() == TIMES
    np.testing.assert_allclose(
        readings.pressures.values[:, readings.pressures.ids.index("C3")], METRES, atol=1e-4
    )


def test_an_option_for_the_unit_leaves_absolute_pressures_absolute(read):
    found = read(table("Time,C3 Abs Pres", "{t},{v}", KPA + 101.325), pressure_unit="kPa")
    np.testing.assert_allclose(found.sensors[0].values, METRES)


def test_the_offset_in_a_heading_counts(read):
    found = read(table('"Date Time, GMT-05:00",C3', "{t},{v}"), timezone="america/chicago")
    assert found.readings.times[0] == np.datetime64("2024-03-03T23:00")


@pytest.mark.parametrize(
    ("header", "good", "bad"),
    [
        ("A1,Sts_00,C3,Sts_01", "", "S"),
        ("A1,Status 1,C3,Status 2", "OK", "Fault"),
        ("A1,A1 State,C3,C3 State", "192", "24"),
        ("A1,,C3,", "Good", "Bad"),
        ("A1,A1.Q,C3,C3.Q", "G", "B"),
    ],
)
def test_status_columns_blank_their_own_sensor(read, header, good, bad):
    rows = [f"48.{at},{good},52.{at},{bad if at in (2, 3) else good}" for at in range(8)]
    assert [(c.element, c.count) for c in read(series(header, rows)).columns] == [("A1", 8), ("C3", 6)]


def test_a_tag_that_is_stale_throughout_has_no_readings(read):
    assert read(series("A1,Sts_00,C3,Sts_01", ["48.1,,52,S", "48.2,,52,S"])).readings.pressures.ids == ("A1",)


@pytest.mark.parametrize("heading", ["DMA", "Zone", "Bezirk"])
@pytest.mark.parametrize("by_district", [True, False])
def test_numbered_districts(read, save, heading, by_district):
    rows = [(dma, TIMES[0] + timedelta(minutes=15 * at)) for at in range(150) for dma in (10, 11)]
    text = "".join(f"{dma},{t},{dma}.5,V\n" for dma, t in (sorted(rows) if by_district else rows))
    text = f"{heading},Time,Flow,Flow Validity Code\n{text}"
    found = read(text, "flows", sensors=save("tag,element\n010,IN\n11,AB", "sensors.csv")).summary()["flows"]
    assert {name: (one["count"], round(one["mean"], 6)) for name, one in found.items()} == {
        "IN": (150, 0.0105),
        "AB": (150, 0.0115),
    }
    if heading != "Bezirk":
        assert mentions(read(text, "flows").problems, "perhaps 10")  # district 10 is not the pipe 10


def test_a_sensor_file_names_a_logger_by_its_title(read, save):
    text = table("Site: High Street\nTime,Pressure (m),Battery", "{t},{v},3.6")
    assert read(text, sensors=save("tag,element\nHigh Street,C3", "s.csv")).checked().pressures.ids == ("C3",)


def test_blocks_each_have_their_start_and_gaps_keep_their_place(read):
    text = (
        "'text','A1'\n'ch',1,'Pressure','m'\n'time',24/03/2024,08:00,15,'min',5\nNaN\n48.1\n\nfault\n48.4\n"
        "'time',25/03/2024,00:00,30,'min',4\n48.5,48.6\n48.7,48.8\n"
        "'text','C3'\n'ch',1,'Pressure','m'\n'time',25/03/2024,00:00,30,'min',3\n52.5\n52.6\n"
    )
    found = read(text)
    first, second = found.sensors
    held = np.isfinite(first.values)
    assert [f"{time:%d %H:%M}" for time in first.times[held].tolist()] == [
        *("24 08:15", "24 09:00", "25 00:00", "25 00:30", "25 01:00", "25 01:30")
    ]
    assert (second.element, second.values.tolist()) == ("C3", [52.5, 52.6])
    assert mentions(found.warnings, "3 readings are announced, but 2 follow")


def test_an_interval_with_no_start_asks_for_one(read):
    text = table("Logger: C3\nExported: 2024-05-01\nInterval: 60 minutes", "{v}")
    assert [question.option for question in read(text).questions] == ["start"]
    assert read(text, start="2024-03-04").readings.times.tolist() == TIMES


def test_a_start_with_no_interval_is_refused(read):
    assert mentions(read(table("Logger: C3\nStart: 2024-03-04 00:00", "{v}")).problems, "row 3", "Interval")


def rows_of(offset=0.0):
    return [["Time", "A1", "C3"], *([t, *(v + offset)] for t, v in zip(TIMES, VALUES, strict=True))]


def changed(content, change):
    change(book := openpyxl.load_workbook(io.BytesIO(content)))
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def test_formatting_far_from_a_table_is_no_part_of_it(read):
    def bold(book):
        book.active["XFD1048576"].font = book.active.row_dimensions[1048575].font = Font(bold=True)

    assert_clean(read(changed(workbook({"S": rows_of()}), bold)))


def test_a_hidden_sheet_is_named_and_not_read(read):
    book = workbook({"New": rows_of(), "Old": rows_of(3.0)})
    assert mentions(read(book).problems, "sheet 'New'", "sheet 'Old'")
    found = read(changed(book, lambda book: setattr(book["Old"], "sheet_state", "hidden")))
    assert_clean(found)
    assert mentions(found.warnings, "hidden sheet 'Old'")


def test_rows_that_are_absent_count_as_gaps(network, read, save):
    rows = [
        f"{tag},{t},50.{at}" for at, t in enumerate(TIMES) for tag in ("A1", "C3") if tag == "A1" or at < 24
    ]
    found = read("\n".join(["Tag,Time,Value", *rows]))
    assert [column.gaps for column in found.columns] == [{}, {"missing row": 24}]
    assert [flag.kind for flag in found.sensors[1].flags] == ["gappy"]
    assert (
        read(wide(times=[datetime(2024, 1, 1, hour) for hour in range(4)], values=VALUES[:4])).columns[0].gaps
        == {}
    )
