import numpy as np
import pytest

from app.dashboard.components.period_fields import from_fields, valid_periods
from app.dashboard.figures.series import decimate, series_figure
from app.dashboard.figures.style import literal
from app.presentation.display import number, scale_of
from engine.readings.inspection import Recording
from engine.units import Units


def year(seed):
    random = np.random.default_rng(seed)
    size = int(random.integers(50_000, 105_000))
    return np.datetime64("2024-01-01", "s") + 300 * np.arange(size), random.normal(size=size), random


@pytest.mark.parametrize("seed", range(5))
def test_thinning_keeps_spikes_gaps_and_order(seed):
    times, values, random = year(seed)
    spikes = random.choice(np.arange(10_000, len(times), 1000), 10, replace=False)
    values[spikes] = random.choice([-50.0, 50.0], 10)
    values[2000:4000] = np.nan
    shown_times, shown = decimate(times, values, 1000)
    assert len(shown) <= 1002
    assert set(times[[0, -1, *spikes]]) <= set(shown_times)
    assert (np.diff(shown_times) > np.timedelta64(0)).all()
    np.testing.assert_array_equal(shown, values[np.searchsorted(times, shown_times)])
    assert np.isnan(shown).any()


def test_zooming_in_shows_every_reading():
    times, values, _ = year(0)
    sensor = Recording("pressures", "J1", times, values, ())
    (line,) = series_figure([sensor], Units(), (times[5000], times[5288])).data
    np.testing.assert_allclose(line.y, values[4999:5289], rtol=1e-6)


def test_a_pause_breaks_the_line_and_units_convert():
    times = np.datetime64("2024-01-01", "s") + 1800 * np.r_[0:48, 500:548]
    sensor = Recording("pressures", "J1", times, np.full(96, 10.0), ())
    (line,) = series_figure([sensor], Units(pressure="psi")).data
    assert np.flatnonzero(np.isnan(line.y)).tolist() == [48]
    assert line.y[0] == pytest.approx(14.223, abs=0.001)


def test_text_from_files_has_nothing_for_plotly_to_read():
    assert not set("<>%$") & set(literal('<a href="x">$y$ %{z}</a>'))


def test_numbers_read_plainly():
    assert [number(value) for value in (12345.6, 999.99, 76.432, -0.012345, np.nan)] == [
        *("12,346", "1000", "76.43", "−0.0123", "–")
    ]
    assert scale_of("diameters", Units(length="ft")).text(0.3048) == "12 in"


def test_a_last_day_without_a_time_runs_to_its_end_and_bad_periods_do_not_count():
    periods = from_fields(["2024-02-01", "2024-02-01", "2024-02-03 06:00", "2024-02-02 06:00"])
    assert valid_periods(periods) == {"reference": ["2024-02-01 00:00", "2024-02-01 23:59"]}
    assert valid_periods(from_fields([None, "", "soon", "later"])) == {}
