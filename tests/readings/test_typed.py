import json

import numpy as np
import pytest
from click.testing import CliRunner

from app.cli import cli
from app.dashboard.components.fields import number_in
from app.dashboard.components.period_fields import from_fields
from engine.errors import InputError
from engine.readings.model import to_period, to_time
from engine.readings.typed import typed_flows, typed_id, typed_number, typed_time
from engine.settings import Setting
from tests.readings.conftest import MODEL
from tests.readings.tables import wide


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("2024-01-02 9:00", "2024-01-02T09:00"),
        ("2024-1-2T9:05:30", "2024-01-02T09:05:30"),
        ("2024-01-02 24:00", "2024-01-03T00:00"),
        ("2024/01/02 9:00 pm", "2024-01-02T21:00"),
        ("13.01.2024 09.30", "2024-01-13T09:30"),
        ("1/13/24 9am", "2024-01-13T09:00"),
        (" 2 Jan 2024 ", "2024-01-02T00:00"),
        ("2024-01-02T09:00+01:00", "2024-01-02T09:00"),
    ],
)
def test_times(text, meant):
    assert to_time(text) == np.datetime64(meant)


@pytest.mark.parametrize("text", ["", "9:00", "45000", "2024-02-30", "2024-01-02 25:00", "yesterday"])
def test_what_is_no_time(text):
    with pytest.raises(InputError, match="is not a time"):
        to_time(text)


def test_a_date_that_fits_two_orders_is_not_guessed():
    with pytest.raises(InputError, match="2024-01-02 or on 2024-02-01"):
        to_time("01/02/2024 09:00")
    assert typed_time("01/02/2024", "day-first") == np.datetime64("2024-02-01")


def test_a_period_that_ends_at_24_leaves_midnight_to_the_next():
    assert str(to_period(("2024-01-02 0:00", "2024-01-02 24:00"))[1]) == "2024-01-02T23:59:59"
    fields = from_fields(["2024-1-2", "2024-1-2", "2024-01-03 9:00", "2024-01-03 24:00"])
    assert (fields["reference"][1], fields["window"][1]) == ("2024-01-02 23:59", "2024-01-03 23:59")


@pytest.mark.parametrize(
    ("text", "meant"),
    [("1,000", 1000), ("1 000", 1000), ("2,5", 2.5), ("0,125", 0.125), ("1.250", 1.25), ("1.234,5", 1234.5)],
)
def test_numbers(text, meant):
    assert typed_number(text) == number_in(text) == Setting("x", "float", 0, "X", "").parse(text) == meant
    assert typed_flows(f"{text} lps", "m³/h") == pytest.approx((meant / 1000,) * 2)


def test_numbers_that_are_not_guessed():
    assert typed_number("1,250", whole=True) == 1250
    for text, whole in (("1,250", False), ("2.5", True), ("1.000", True), ("5 bar", False), ("nan", False)):
        with pytest.raises(InputError, match=text):
            typed_number(text, whole=whole)


@pytest.mark.parametrize("text", ["1,8-7,2", "1.8..7.2 m3/hr", "0.5 to 2 l/s", "5e-4–2e-3 m³/s"])
def test_a_range_of_flows(text):
    assert typed_flows(text, "m³/h") == pytest.approx((0.0005, 0.002))


def test_ids_match_in_any_case_unless_the_model_tells_cases_apart():
    ids = ("Main", "j1", "J1", "10")
    assert [typed_id(text, ids) for text in (" MAIN", "j1", "J1", "10.0", "x")] == [*ids, "x"]


def test_options_take_what_files_take(save, tmp_path):
    def run(command, *arguments):
        done = CliRunner().invoke(cli, [command, str(save(MODEL, "m.inp")), *map(str, arguments), "--json"])
        assert done.exit_code == 0, done.output
        return json.loads(done.stdout)

    when = ("--at", "04/03/2024", "1:00", "PM", "--date-order", "day-first")
    seen = run("estimate", "--pressures", save(wide()), *when, "--exclude", "c3", "--estimator", "GSI")
    assert seen["time"] == "2024-03-04T13:00:00"
    placed = run("place", "--count", 0, "--keep", "a1,main_l", "--exclude", "b2", "--flow", "1,000 L/h")
    assert placed["layout"]["pressures"] == ["A1", "MAIN_L"]
    assert placed["leak_flow_m3s"] == pytest.approx(1 / 3600)
    layout = save("A1\nC3", "layout.csv")
    run("simulate", "--leak", "bc=1,5", "--stuck", "c3", "--layout", layout, "--out", tmp_path / "out")
    assert '"BC"' in (tmp_path / "out" / "truth.json").read_text(encoding="utf-8")
