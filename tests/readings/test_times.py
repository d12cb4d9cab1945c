from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from engine.readings.reader import inspect_readings
from tests.readings.tables import TIMES, VALUES, assert_clean, mentions, wide

BERLIN = ZoneInfo("Europe/Berlin")


def serial(time):
    return (time - datetime(1899, 12, 30)) / timedelta(days=1)


def end_of_day(time):
    return f"{time - timedelta(days=1):%Y-%m-%d} 24:00" if time.hour == 0 else f"{time:%Y-%m-%d %H:%M}"


@pytest.mark.parametrize(
    "stamp",
    [
        *("%Y-%m-%dT%H:%M:%S", "%Y/%m/%d %H:%M", "%Y-%m-%d %H:%M:%S.000", "%Y%m%d%H%M%S", "%Y%m%dT%H%M%SZ"),
        *("%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d.%m.%Y %H.%M", "%d-%m-%y %H:%M", "%y/%m/%d %H:%M"),
        *("%d-%b-%y %H:%M:%S", "%d%b%Y:%H:%M:%S", '"%A, %B %d, %Y %I %p"', "%a %b %d %H:%M:%S %Y"),
        *("%H:%M %d/%m/%Y", "%d/%m/%Y %Hh%M", "%d. März %Y %H:%M", "%Y年%m月%d日 %H:%M", "%Y-%m-%d_%H-%M-%S"),
        *("%Y-%m-%dT%H:%M:%S+01:00", "%Y-%m-%d %H:%M -0500", "%Y-%m-%d %H:%M CET", "%Y%m%d %H%M"),
        lambda t: f"{t.month}/{t.day}/{t.year} {t.hour}:{t.minute:02}",
        lambda t: f"{t:%Y-%m-%d}" if t.hour == 0 else str(t),
        lambda t: f"{serial(t):.6f}",
        lambda t: f"{serial(t):.4f}",
        lambda t: f"{t.replace(tzinfo=UTC).timestamp():.0f}",
        lambda t: f"{t.replace(tzinfo=UTC).timestamp() * 1000:.0f}",
        end_of_day,
    ],
)
def test_one_column(read, stamp):
    assert_clean(read(wide(stamp)))


@pytest.mark.parametrize(
    "stamp",
    [
        *("%Y-%m-%d,%H:%M", "%d/%m/%Y,%I:%M:%S %p", "%m/%d/%Y,%H", "%d.%m.%Y,%H%M", "%Y%m%d,%H:%M"),
        "%Y-%m-%d 00:00:00,1899-12-31 %H:%M:%S",
        lambda t: f"{int(serial(t))},{serial(t) % 1:.6f}",
        lambda t: f"{t:%d/%m/%Y},{t:%H:%M}" if t.hour == 0 else f",{t:%H:%M}",
        lambda t: end_of_day(t).replace(" ", ","),
    ],
)
def test_two_columns(read, stamp):
    assert_clean(read(wide(stamp, "Date,Time,A1,C3")))


@pytest.mark.parametrize(
    ("stamp", "header", "sep"),
    [
        ("%m/%d/%Y,%I:%M,%p", "Date,Time,AM/PM", ","),
        ("%m/%d/%Y %I:%M:%S,%p", "Timestamp,", ","),
        ("%Y-%m-%d,%I,%p", "Date,Hour,Period", ","),
        ("%Y-%m-%d,%p,%I:%M", "Date,AM/PM,Time", ","),
        ("%Y,%m,%d,%I,%M,%p", "Year,Month,Day,Hour,Minute,AM/PM", ","),
        (lambda t: f"{t:%d/%m/%Y;%I:%M};{'ap'[t.hour // 12]}. m.", "Fecha,Hora,", ";"),
        ("%m/%d/%Y %I:%M:%S %p", "Date,Time", " "),
        ("%m/%d/%Y %I:%M:%S %p", "Timestamp", " "),
    ],
)
def test_am_and_pm_in_a_column_of_their_own(read, stamp, header, sep):
    assert_clean(read(wide(stamp, f"{header},A1,C3", sep=sep)))


def test_a_time_without_its_am_or_pm_is_left_out(read):
    inspection = read(wide("%Y-%m-%d,%I:%M,%p", "Date,Time,AM/PM,A1,C3").replace("03:00,PM", "03:00,", 1))
    assert mentions(inspection.checked().warnings, "row 17", "AM or PM")
    assert inspection.checked().pressures.values[3].tolist() == VALUES[3].tolist()


def test_one_day_in_either_order_is_a_question(read):
    text = wide("%d/%m/%Y %H:%M", times=TIMES[:24], values=VALUES[:24])
    (question,) = read(text).questions
    assert question.choices == {"day-first": "4 March 2024", "month-first": "3 April 2024"}
    assert mentions([question], "export.csv", "04/03/2024", "date-order")
    assert read(text, date_order="month-first").checked().times[0] == np.datetime64("2024-04-03")


def test_a_day_past_the_twelfth_overrules_the_option(read):
    times = [time + timedelta(days=10) for time in TIMES]
    assert (
        read(wide("%d/%m/%Y %H:%M", times=times), date_order="month-first").checked().times.tolist() == times
    )


def test_one_damaged_date_costs_one_row(read):
    found = read(wide("%d/%m/%Y %H:%M").replace("04/03/2024 01:00", "04/33/2024 01:00"))
    assert found.checked().times.tolist() == TIMES[:1] + TIMES[2:]
    assert mentions(found.warnings, "row 3", "04/33/2024")


def instants(first):
    return [first.replace(tzinfo=UTC) + timedelta(hours=hour) for hour in range(48)]


@pytest.mark.parametrize("stamp", ["%Y-%m-%d %H:%M%z", "%Y-%m-%d %H:%M"])
@pytest.mark.parametrize(("first", "distinct"), [(datetime(2024, 10, 26), 47), (datetime(2024, 3, 30), 48)])
def test_daylight_saving(read, stamp, first, distinct):
    local = [time.astimezone(BERLIN) for time in instants(first)]
    found = read(wide(stamp, times=local))
    assert found.summary()["pressures"]["A1"]["count"] == 48
    assert found.checked().times.tolist() == sorted({time.replace(tzinfo=None) for time in local})
    assert len(found.readings.times) == distinct
    np.testing.assert_array_equal(found.readings.pressures.values[-1], VALUES[-1])


def test_a_file_in_utc_follows_the_local_one(network, save):
    utc, values = instants(datetime(2024, 3, 30)), VALUES[:, :1]
    local = wide("%Y-%m-%dT%H:%M%z", "Time,A1", times=[t.astimezone(BERLIN) for t in utc], values=values)
    files = [save(wide("%Y-%m-%dT%H:%MZ", "Time,B2", times=utc, values=values), "utc.csv"), save(local)]
    pressures = inspect_readings(network, pressures=files).checked().pressures.values
    np.testing.assert_array_equal(pressures, np.hstack([values, values]))


def test_utc_alone_warns_until_a_timezone_is_given(read):
    text = wide(header="Time (UTC),A1,C3", times=[time - timedelta(hours=1) for time in TIMES])
    assert mentions(read(text).warnings, "UTC", "timezone")
    assert_clean(read(text, timezone="Europe/Berlin"))


def test_a_twelve_hour_clock_without_am_or_pm_is_refused(read):
    assert mentions(read(wide("%Y-%m-%d %I:%M")).problems, "export.csv", "same time", "AM or PM")
