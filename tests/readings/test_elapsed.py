"""Times that count from a start, and tables that come from Python."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from engine import InputError, read_readings
from tests.readings.conftest import MODEL
from tests.readings.tables import IDS, TIMES, VALUES, assert_clean, mentions, wide, workbook


def counted(header, spell, sep=","):
    return wide(lambda time: spell((time - TIMES[0]) // timedelta(hours=1)), header, sep=sep)


def calibration(line):
    lines = (line(name, hour, VALUES[hour, at]) for at, name in enumerate(IDS) for hour in range(48))
    return "\n".join([";Pressures (m), March; two sites", ";Location  Time  Value", *lines])


FORMS = {
    "WNTR": counted(",A1,C3", lambda hour: str(3600 * hour)),
    "seconds as floats": counted("Time,A1,C3", lambda hour: f"{3600 * hour:.1f}"),
    "minutes": counted("Elapsed time [min],A1,C3", lambda hour: str(60 * hour)),
    "hours": counted("Hour,A1,C3", str, ";"),
    "days, in a unit row": counted("t,A1,C3\ndays,m,m", lambda hour: f"{hour / 24:.7f}"),
    "hours and minutes": counted("Time,A1,C3", "{}:00".format, "  "),
    "pandas' durations": counted(",A1,C3", lambda hour: str(pd.Timedelta(hours=hour))),
    "times of day": counted("Time,A1,C3", lambda hour: f"{hour % 24:02}:00:00"),
    "times of day, by sensor": "Tag,Time,Value\n"
    + "".join(
        f"{tag},{t:%H:%M},{v}\n"
        for at, tag in enumerate(IDS)
        for t, v in zip(TIMES, VALUES[:, at], strict=True)
    ),
    "a workbook": workbook({"S": [["Time (s)", *IDS], *([3600 * at, *v] for at, v in enumerate(VALUES))]}),
    "a calibration file": calibration("{}\t{:.2f}\t{}".format),
    "one that names each location once": calibration(
        lambda name, hour, value: f"{name if not hour else '  '}  {hour}:00  {value} ;checked"
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_the_start_is_asked_for(read, form):
    (question,) = read(FORMS[form]).questions
    assert "--start" in str(question)
    assert_clean(read(FORMS[form], start="2024-03-04 0:00"))


@pytest.mark.parametrize("first", [36000, 45000, 20240000, 31536000])
def test_seconds_are_not_taken_for_dates(read, first):
    text = counted("Time,A1,C3", lambda hour: str(first + 300 * hour))
    assert read(text).questions[0].option == "start"
    assert read(text, start=TIMES[0]).readings.times[1] == TIMES[0] + timedelta(seconds=first + 300)


@pytest.mark.parametrize("header", ["Zeitpunkt,A1,C3", ",A1,C3\nx,m,m"])
def test_nor_under_a_heading_that_is_not_known(read, header):
    assert read(counted(header, lambda hour: str(36000 + 300 * hour))).questions[0].option == "start"


def test_whole_excel_dates_stay_dates(read):
    found = read(counted("Time,A1,C3", lambda day: str(45355 + day)), start="2020-01-01")
    assert found.readings.times[:2].tolist() == [TIMES[0], TIMES[24]]


def test_a_step_that_may_be_of_any_unit_is_a_question(read):
    text = counted("Time,A1,C3", lambda hour: str(60 * hour))
    assert [question.option for question in read(text, start=TIMES[0]).questions] == ["elapsed_unit"]
    assert_clean(read(text, start=TIMES[0], elapsed_unit="minutes"))


def test_a_calibration_file_with_numbers_for_ids(read):
    found = read("10 0 50.1\n10 1.5 50.2\n007 0 51.1\n007 1.5 51.2\n", start=TIMES[0]).checked()
    assert (found.pressures.ids, str(found.times[1])) == (("10", "007"), "2024-03-04T01:30:00")


def test_data_frames(network):
    frame = pd.DataFrame(VALUES, pd.DatetimeIndex(TIMES), IDS)
    stacked = frame.rename_axis(index="time", columns="sensor").stack().rename("value")
    for tables in (frame, frame.reset_index(), [frame["A1"], frame["C3"]], stacked, stacked.reset_index()):
        readings = read_readings(network, pressures=tables)
        assert (readings.pressures.ids, readings.times.tolist()) == (IDS, TIMES)
        np.testing.assert_array_equal(readings.pressures.values, VALUES)


def test_wntr_results_are_in_si_whatever_the_models_units(network, save):
    import wntr

    model = wntr.network.WaterNetworkModel(str(save(MODEL, "loop.inp")))
    results = wntr.sim.EpanetSimulator(model).run_sim(str(save("", "run")))
    tables = {
        "pressures": results.node["pressure"][list(IDS)],
        "flows": results.link["flowrate"][["IN"]],
        "levels": results.node["pressure"]["TOWER"],
    }
    with pytest.raises(InputError, match="start"):
        read_readings(network, **tables)
    readings = read_readings(network, **tables, start="2024-03-04")
    assert readings.times.tolist() == TIMES[:25]
    assert not readings.doubts
    hourly = network.day.seconds % 3600 == 0
    own = network.day.flows[hourly, network.link_index["IN"]]
    np.testing.assert_allclose(readings.flows.values[: len(own), 0], own, rtol=2e-3)
    np.testing.assert_allclose(readings.levels.values[0], 3, atol=1e-4)
    saved = read_readings(network, flows=save(tables["flows"].to_csv()), start="2024-03-04")
    np.testing.assert_allclose(saved.flows.values, readings.flows.values, rtol=1e-6)
    assert mentions(saved.warnings, "WNTR", "m³/s")
