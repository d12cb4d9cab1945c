"""Common instants, and the flags on doubtful sensors."""

from datetime import timedelta

import numpy as np
import pytest

from engine.readings.reader import inspect_readings
from tests.readings.tables import TIMES, mentions, series

START = TIMES[0]


def ramp(header, count, minutes, late=0.0, skip=range(0)):
    """A logger whose reading is 48 plus the hours since the start."""
    values = 48 + (late + minutes * np.arange(count)) / 60
    lines = series(header, values.round(6), START + timedelta(minutes=late), minutes).splitlines()
    return "\n".join(line for at, line in enumerate(lines) if at - 1 not in skip)


def hours(readings):
    return (readings.times - np.datetime64(START)) / np.timedelta64(1, "h")


@pytest.fixture
def together(network, save):
    return lambda *texts: inspect_readings(
        network, pressures=[save(t, f"{at}.csv") for at, t in enumerate(texts)]
    )


def test_offset_clocks_and_other_steps_meet(together):
    found = together(
        ramp("B2", 24, 15, late=4), ramp("A1", 24, 15), ramp("C3", 72, 5, late=1), ramp("10", 7, 60)
    )
    np.testing.assert_array_equal(hours(found.readings), np.arange(25) / 4)
    np.testing.assert_allclose(
        found.readings.pressures.values[1:24].T, [48 + np.arange(1, 24) / 4] * 4, atol=1e-5
    )
    assert [sensor.summary()["count"] for sensor in found.sensors] == [24, 24, 72, 7]


def test_nothing_is_invented_across_a_gap(together):
    readings = together(ramp("A1", 24, 15), ramp("B2", 24, 15, late=4, skip=range(8, 12))).readings
    assert np.flatnonzero(np.isnan(readings.pressures.values[:, 1])).tolist() == [8, 9, 10, 11]


def test_a_hole_in_the_leading_logger_keeps_the_others(together):
    readings = together(
        ramp("A1", 24, 15, skip=range(8, 12)), ramp("B2", 24, 15, late=4, skip=range(14, 20))
    ).readings
    assert len(readings.times) == 24
    assert np.isfinite(readings.pressures.values).sum(axis=0).tolist() == [20, 18]


def test_a_daily_reading_is_not_spread_over_the_day(together):
    readings = together(ramp("A1", 49, 60), ramp("B2", 3, 1440)).readings
    assert np.flatnonzero(np.isfinite(readings.pressures.values[:, 1])).tolist() == [0, 24, 48]


def test_long_flows_keep_their_step_around_short_pressures(network, save):
    files = {
        "flows": save(ramp("IN", 3 * 288, 5), "q.csv"),
        "pressures": save(ramp("A1", 48, 30, late=1440), "p.csv"),
    }
    readings = inspect_readings(network, **files).checked()
    second_day = readings.between(("2024-03-05 00:00", "2024-03-05 23:30"))
    assert len(second_day.times) == 48
    assert np.isfinite(second_day.pressures.values).all()
    assert len(readings.between(("2024-03-04 00:00", "2024-03-04 11:55")).times) == 144
    assert np.isfinite(readings.pressures.values).sum() == 48
    np.testing.assert_allclose(readings.flows.values[:, 0] * 1000, 48 + hours(readings), atol=1e-5)


def test_files_from_different_dates_are_pointed_out(network, save):
    files = {
        "flows": save(ramp("IN", 5, 60), "q.csv"),
        "pressures": save(ramp("A1", 5, 60, late=9000), "p.csv"),
    }
    assert mentions(inspect_readings(network, **files).warnings, "flows share no time")


RNG = np.random.default_rng(1)
LIVELY = np.round(np.sin(np.arange(144) / 24 * 2 * np.pi) + RNG.normal(0, 0.05, 144), 2)


def changed(values, rows, to):
    values = values.astype(object)
    values[rows] = to
    return values


@pytest.mark.parametrize(
    ("kind", "header", "values", "flags"),
    [
        ("pressures", "A1", 48 + LIVELY, []),
        ("pressures", "A1", changed(48 + LIVELY, slice(50, 62), 48.5), ["stuck"]),
        ("pressures", "A1", np.round(48 + LIVELY / 2), []),  # coarse, but alive
        ("pressures", "LOW", np.full(144, 30.0), []),  # a PRV's outlet
        ("pressures", "A1", changed(48 + LIVELY, [20, 90], 0), ["spiking"]),
        ("pressures", "A1", 48 + LIVELY - 4 * (np.arange(144) > 70), []),  # a burst
        ("pressures", "A1", changed(48 + LIVELY, slice(30, 70), ""), ["gappy"]),
        ("flows", "LIFT", np.where(np.arange(144) % 24 < 8, 3.0, 0.0), []),
        ("flows", "IN", changed(15 + LIVELY, slice(100, None), 15.5), ["stuck"]),
        ("flows", "IN", changed(15 + LIVELY, slice(100, None), 0), ["stuck"]),
        ("demands", "A1", changed(np.zeros(144), [7, 8, 120], 90.0), []),  # an empty house
    ],
)
def test_flags(read, kind, header, values, flags):
    found = read(series(header, values), kind)
    assert [flag.kind for flag in found.sensors[0].flags] == flags
    assert all(flag.spans for flag in found.sensors[0].flags)
    assert all(mentions(found.warnings, header, flag) for flag in flags)


def test_two_days_months_apart_are_not_gappy(read):
    lines = series("A1", 48 + np.resize(LIVELY, 2000)).splitlines()
    assert read("\n".join(lines[:25] + lines[-24:])).sensors[0].flags == ()
