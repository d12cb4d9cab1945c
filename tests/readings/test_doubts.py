"""A warning that could change the answer stands beside it, and a routine one does not."""

from dataclasses import replace

import pandas as pd
import pytest

from engine import locate, read_network, read_readings
from engine.network.reader import parse_network
from engine.readings.writer import table_csv
from tests.application.example import LOGGERS, example, model_text
from tests.readings.tables import VALUES, mentions, series, wide


def test_flows_in_litres_with_no_unit_on_a_model_in_cubic_metres(tmp_path, save):
    example().write(tmp_path)
    network = read_network(tmp_path / "district.inp")
    right = read_readings(network, pressures=tmp_path / "pressures.csv", flows=tmp_path / "flows.csv")
    network = replace(network, units=replace(network.units, flow="m³/h"))
    bare = table_csv(right.times, right.flows.ids, right.flows.values * 1000, "").replace(" ()", "")
    files = {"pressures": tmp_path / "pressures.csv", "flows": save(bare)}
    periods = {name: example().request[name] for name in ("reference", "window")}
    assert mentions(locate(network, read_readings(network, **files), **periods).doubts, "read in m³/h", "L/s")
    assert not read_readings(network, **files, flow_unit="L/s").doubts


def test_routine_notices_are_no_doubts(read):
    readings = read(wide(header="Time,A1,Battery").replace("48.27", "Error")).checked()
    assert (len(readings.warnings), readings.doubts) == (3, ())


def test_pressures_that_look_absolute(read):
    bars = (VALUES + 10.33) / 10.197
    (doubt,) = read(wide(header="Time,A1 (bar),C3 (bar)", values=bars)).checked().doubts
    assert "bar (absolute)" in doubt
    assert not read(wide(values=bars), pressure_unit="bar (absolute)").checked().doubts


@pytest.mark.parametrize("demand", [0.3, 0.6, 0.8])
def test_a_model_at_peak_demand_is_no_slip_of_units_and_hides_none(demand):
    def at(share):
        steady = model_text().replace(" 2.5 day", f" {9 * share}").replace("R 70", "R 60")
        return parse_network(steady.replace("MAIN R J00 200 200", "MAIN R J00 1500 200").encode(), "peak.inp")

    def doubts(values):
        times = pd.date_range("2024-03-01", periods=2, freq="h")
        return read_readings(model, pressures=pd.DataFrame([values] * 2, times, LOGGERS)).doubts

    model, real = at(1), at(demand)
    nodes = model.nodes(LOGGERS)
    metres = real.day.heads[0, nodes] - real.elevation[nodes]
    assert (real.day.heads - model.day.heads)[0, nodes].min() > 7
    assert not doubts(metres)
    assert mentions(doubts(metres * 1.422), "psi")
    assert mentions(doubts(metres / 10.197), "were bar")
    assert mentions(doubts(metres + 10.33), "absolute")


def test_a_doubt_leaves_with_its_sensor(read):
    readings = read(series("IN (L/s),AB (L/s)", ["-15,8", "-16,9", "-17,8"]), "flows").checked()
    assert mentions(readings.doubts, "IN", "reverse")
    assert set(readings.doubts) <= set(readings.warnings)
    assert readings.take(slice(2)).without([("flows", "AB")]).doubts == readings.doubts
    assert not readings.without([("flows", "IN")]).doubts


def test_a_file_in_utc_beside_one_in_local_time(network, save):
    pressures, flows = save(wide(header="Time (UTC),A1,C3"), "p.csv"), save(series("IN", [15, 16]), "q.csv")
    assert not read_readings(network, pressures=pressures).doubts
    assert mentions(read_readings(network, pressures=pressures, flows=flows).doubts, "p.csv", "UTC")
