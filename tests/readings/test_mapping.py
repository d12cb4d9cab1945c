"""Units, elements and the sensor file."""

from dataclasses import replace

import numpy as np
import pytest

from engine import InputError, read_readings
from engine.readings.inspection import Assignment
from engine.readings.parsing.table import parse_file
from engine.readings.reader import assemble, inspect_readings, read_true_flows, read_true_heads
from engine.readings.sensor_file import read_sensor_file, sensor_file_csv
from engine.readings.unit_names import UNITS, unit_named
from engine.readings.writer import write_readings
from engine.units import Units
from tests.readings.tables import VALUES, assert_clean, long, mentions, series, wide


@pytest.mark.parametrize(
    ("kind", "header", "value", "si"),
    [
        ("pressures", "A1 (bar)", 5, 50.9858),
        ("pressures", "A1 [kPa]", 500, 50.9858),
        ("pressures", "A1_psi", 70, 49.2149),
        ("pressures", "A1 in ft", 160, 48.768),
        ("pressures", "A1 (bar(a))", 6.01325, 50.9858),
        ("pressures", "A1 (mH2O)", 48, 48),
        ("pressures", "A1 (m head)", 48, 48),
        ("pressures", "A1 pressure head (m)", 48, 48),
        ("pressures", "A1 head (m)", 68, 48),
        ("pressures", "A1 head", 68, 48),
        ("pressures", "A1 (mAOD)", 68, 48),
        ("pressures", "A1 HGL (ft)", 220, 47.056),
        ("pressures", "MAIN_L", 48, 48),
        ("flows", "IN", 15, 0.015),
        ("flows", "IN (l/sec)", 15, 0.015),
        ("flows", "IN (m³/h)", 54, 0.015),
        ("flows", "IN_m3_h", 54, 0.015),
        ("flows", "IN (m3 h-1)", 54, 0.015),
        ("flows", "IN (m3/day)", 1296, 0.015),
        ("flows", "IN (Ml/d)", 1.296, 0.015),
        ("flows", "IN (GPM)", 200, 0.012618),
        ("flows", "IN (MGD)", 0.5, 0.021906),
        ("flows", "IN (ft3/s)", 0.5, 0.014158),
        ("demands", "A1 flow (L/h)", 7200, 0.002),
        ("levels", "TOWER (cm)", 250, 2.5),
        ("levels", "TOWER level (%)", 50, 3),
        ("levels", "TOWER (m AOD)", 83, 3),
    ],
)
def test_units_in_headers(read, kind, header, value, si):
    assert getattr(read(series(header, [value] * 2), kind).checked(), kind).values[0, 0] == pytest.approx(
        si, rel=1e-4
    )


def test_every_listed_unit_can_be_typed():
    assert all(unit_named(unit) == unit for units in UNITS.values() for unit in units)


def test_the_option_beats_the_header_and_says_so(read):
    found = read(wide(header="Time,A1 (bar),C3 (bar)"), pressure_unit="m")
    assert_clean(found)
    assert {column.unit_source for column in found.columns} == {"option"}
    assert mentions(found.warnings, "says bar", "read in m")


def test_the_assumed_unit_is_stated(read):
    assert mentions(read(wide()).warnings, "export.csv", "assumed: m")


def test_a_unit_that_changes_within_a_tag(read):
    found = read(series("A1,Unit", ["49.0,m", "4.903325,bar", "51.0,m"]))
    np.testing.assert_allclose(found.sensors[0].values, [49, 50, 51])


@pytest.mark.parametrize("text", [series("A1 (L/s)", [1, 2]), series("A1,Unit", ["48.1,inHg"])])
def test_a_unit_of_something_else_is_not_taken_for_a_pressure(read, text):
    assert mentions(read(text).problems, "not a unit of pressures")


def test_a_register_gives_rates_but_not_across_a_reset(read):
    register = [9000 + 7.2 * hour for hour in range(20)] + [0, 7.2, 14.4]
    found = read(series("A1 (m3)", register), "demands")
    assert found.columns[0].unit == "m³ (cumulative)"
    np.testing.assert_allclose(found.sensors[0].values, [np.nan] + [0.002] * 19 + [np.nan, 0.002, 0.002])


def test_a_register_runs_on_from_file_to_file(network, save):
    lines = series("A1 (L)", range(0, 72000, 7200)).splitlines(keepends=True)
    files = [save("".join(lines[:5]), "a.csv"), save("".join(lines[:1] + lines[5:]), "b.csv")]
    np.testing.assert_allclose(read_readings(network, demands=files).demands.values[1:], 0.002)


def test_volumes_that_go_up_and_down_are_per_interval(read):
    found = read(series("A1 consumption (L)", [1800, 900, 2700, 900], minutes=15), "demands")
    np.testing.assert_allclose(found.sensors[0].values, [0.002, 0.001, 0.003, 0.001])


@pytest.mark.parametrize(
    ("kind", "header", "values", "advice"),
    [
        ("pressures", "A1", VALUES[:, 0] / 10.197, "were bar"),
        ("pressures", "A1", VALUES[:, 0] * 9.807, "were kPa"),
        ("pressures", "C3", VALUES[:, 1] * 1.422, "psi"),
        ("pressures", "A1", VALUES[:, 0] + 20, "m (total head)"),
        ("flows", "IN", VALUES[:, 0] * 1.3, "were m³/h"),
        ("demands", "A1", VALUES[:, 0] * 150, "were L/h"),
        ("levels", "TOWER", VALUES[:, 0] * 7, "cm"),
        ("demands", "A1", VALUES[:, 0].cumsum(), "cumulative"),
        ("flows", "IN", VALUES[:, 0] / -3, "reverse"),
    ],
)
def test_readings_far_from_the_model_name_the_fix(read, kind, header, values, advice):
    assert mentions(read(series(header, values), kind).warnings, header, advice)


def test_readings_near_the_model_raise_nothing(read):
    assert read(wide(header="Time,A1 (m),C3 (m)")).warnings == ()


def test_an_unmatched_column_is_named_with_a_suggestion(read):
    found = read(wide(header="Time,A1,PT-C3-01"))
    assert found.checked().pressures.ids == ("A1",)
    assert mentions(found.warnings, "PT-C3-01", "perhaps C3")


def test_the_sensor_file(network, save):
    sensors = "Tag;Element;Kind;Unit;Logger elevation;Flow direction\n"
    sensors += "PT1;a1;pressure;bar;21,5;\nFT1;IN;flow;m3/h;;reverse\n"
    export = save(series("PT1,FT1", ["4.903325,-54"]))
    readings = read_readings(network, pressures=export, sensors=save(sensors, "sensors.csv"))
    assert readings.pressures.values[0, 0] == pytest.approx(51.5)
    assert readings.flows.values[0, 0] == pytest.approx(0.015)


def test_a_row_for_the_pressure_leaves_the_demand_alone(network, save):
    files = {
        "pressures": save(series("A1", [4.903325]), "p.csv"),
        "demands": save(series("A1", [2]), "d.csv"),
    }
    readings = inspect_readings(
        network, **files, sensors=[Assignment("A1", kind="pressures", unit="bar")]
    ).checked()
    assert (readings.pressures.values[0, 0], readings.demands.values[0, 0]) == pytest.approx((50, 0.002))


def test_an_edited_mapping_downloads_and_serves_next_months_file(network, save):
    text = long(tags=("=north", "south"))
    parsed = [("pressures", parse_file(save(text, "march.csv")))]
    columns = assemble(network, parsed).columns
    edits = [replace(c.assignment, element=name) for c, name in zip(columns, ("A1", "C3"), strict=True)]
    mapped = assemble(network, parsed, sensors=edits)
    assert_clean(mapped)
    downloaded = sensor_file_csv(column.assignment for column in mapped.columns)
    assert "\n'=north," in downloaded
    assert_clean(
        inspect_readings(network, pressures=save(text, "april.csv"), sensors=save(downloaded, "s.csv"))
    )


def test_a_column_can_be_left_out(read):
    assert read(wide(), sensors=[Assignment("a1", use=False)]).checked().pressures.ids == ("C3",)


def test_every_fault_of_a_sensor_file_is_listed(save):
    with pytest.raises(InputError) as caught:
        read_sensor_file(save("tag,kind,unit,flow direction\nX,heat,bar,\nY,flow,cups,up\n", "s.csv"))
    assert [problem.split("'")[:2] for problem in caught.value.problems] == [
        ["s.csv, row 2: ", "heat"],
        ["s.csv, row 3: ", "cups"],
        ["s.csv, row 3: ", "up"],
    ]


def test_kinds_are_worked_out_unless_an_id_is_both_node_and_link(network, save):
    found = assemble(network, [(None, parse_file(save(series("A1,IN,TOWER,10,10 (bar)", ["48,15,3,50,2"]))))])
    assert [c.kind if c.used else None for c in found.columns] == [
        "pressures",
        "flows",
        "levels",
        None,
        "pressures",
    ]


@pytest.mark.parametrize("units", [Units(), Units("gpm", "psi", "ft"), Units("m³/h", "kPa", "m")])
def test_written_files_read_back(network, save, tmp_path, units):
    export = save(series("A1,IN,TOWER,007 demand", ["48.25,15.5,3.125,1", "48.5,,3.25,1.5"]))
    readings = assemble(network, [(None, parse_file(export))]).checked()
    again = read_readings(network, **write_readings(readings, tmp_path / "out", units))
    for kind in UNITS:
        assert getattr(again, kind).ids == getattr(readings, kind).ids != ()
        np.testing.assert_allclose(getattr(again, kind).values, getattr(readings, kind).values, rtol=1e-6)


def test_true_heads_and_flows(network, save):
    _, heads = read_true_heads(network, save(series("C3,A1 (ft)", ["68.5,225"])))
    np.testing.assert_allclose(heads[0, :3], [68.58, np.nan, 68.5])
    _, flows = read_true_flows(network, save(series("AB", [-2.5])))
    np.testing.assert_allclose(flows[0, :2], [np.nan, -0.0025])
