"""The calibrated file, held to a truth that differs from the model, in runs that are not Seepline's."""

from dataclasses import replace

import numpy as np
import pytest
import wntr

import engine
from engine.calibration.delivery.comparison import complaints, logged_operation
from engine.calibration.delivery.cycle import over_the_day, round_the_clock
from engine.calibration.delivery.report import SensorFit
from engine.readings.model import Channel, Readings
from tests.inference.district import LAYOUT, LEAK, case, district, edited, with_pressures
from tests.network.conftest import in_process  # noqa: F401

pytestmark = pytest.mark.usefixtures("in_process")
UNLOGGED = [f"N{row}{column}" for row in "136" for column in "136"]
STEADY = (
    ("LINK PUMP OPEN IF NODE T BELOW 1.5", ""),
    ("LINK PUMP CLOSED IF NODE T ABOVE 3", ""),
    ("T 85 2 0 4 8", "T 85 2 0 4 80"),
)


def calibrated(network, simulation, readings=None, period="reference", **more):
    return engine.calibrate(
        network, readings or simulation.readings, period=getattr(simulation, period), **more
    )


def run(model, folder, nodes):
    model.options.time.duration, model.options.time.report_timestep = 23 * 3600, 3600
    return wntr.sim.EpanetSimulator(model).run_sim(str(folder / "run")).node["head"][nodes].to_numpy()


def test_the_file_has_the_roughness_the_daily_cycle_and_the_valves_schedule(tmp_path):
    night = "LINK V 49 AT CLOCKTIME 10 PM\nLINK V 54 AT CLOCKTIME 6 AM\n[PATTERNS]"
    late = (
        "DAY 0.4 0.3 0.5 1.4 1.3 1.1 1.0 1.0 1.3 1.5 1.2 0.7",
        "DAY 0.8 0.5 0.4 0.5 1.6 1.4 1.1 1.0 1.0 1.3 1.7 1.2",
    )
    truth = edited(*STEADY, ("PRV 55", "PRV 49"), (" 80 110", " 80 85"), ("[PATTERNS]", night), late)
    simulation = case(
        network=truth, layout=replace(LAYOUT, pressures=(*LAYOUT.pressures, "N30")), logger_offset=0.0
    )
    network = edited(*STEADY)
    calibration = calibrated(network, simulation, leave_out=[("pressures", "N55")])
    report, paths = calibration.report, [tmp_path / "old.inp", tmp_path / "new.inp"]
    paths[0].write_bytes(network.original)
    calibration.save(paths[1])

    old, new = (
        run(wntr.network.WaterNetworkModel(str(path)), tmp_path, [*UNLOGGED, "N55"]) for path in paths
    )
    true = simulation.truth.heads[:24, truth.nodes([*UNLOGGED, "N55"])]
    assert (
        calibration.settled and np.sqrt(np.mean((new - true) ** 2)) < np.sqrt(np.mean((old - true) ** 2)) / 8
    )
    np.testing.assert_allclose(run(calibration.to_wntr(), tmp_path, UNLOGGED), new[:, :-1], atol=0.01)

    (check,) = (one for one in report.sensors if not one.fitted)
    ground = network.elevation[network.node_index["N55"]]
    np.testing.assert_allclose(
        [check.before + ground, check.after + ground], [old[:, -1], new[:, -1]], atol=0.02
    )
    np.testing.assert_array_equal(
        check.measured, simulation.readings.pressures.values[:24, LAYOUT.pressures.index("N55")]
    )
    assert "N55" not in calibration.readings.pressures.ids
    assert report.rms(fitted=False) == pytest.approx(check.rms)
    assert report.rms("flows")[1] < report.rms("flows")[0] / 4
    assert (engine.read_network(paths[1]).demands_at(report.times) >= 0).all()
    with pytest.raises(engine.InputError, match="never overwritten"):
        calibration.save(paths[0])


def test_a_closed_valve_is_closed_in_the_file_and_a_wrong_elevation_is_named():
    simulation = case(network=edited(("[PUMPS]", "[STATUS]\nE32 Closed\n[PUMPS]")), logger_offset=0.05)

    def raised(values):
        values[:, LAYOUT.pressures.index("N70")] += 3

    calibration = calibrated(district(), simulation, with_pressures(simulation.readings, raised))
    report = calibration.report
    found = {one.cause: one for one in report.search.findings}
    assert (found["elevation"].element, found["elevation"].size) == ("N70", pytest.approx(3, abs=0.4))
    assert [
        (one.element, one.after) for one in report.changes if one.quantity == "status" and one.kind == "pipe"
    ] == [("E32", "Closed")]
    assert 0.5 < calibration.resistance.min() < calibration.resistance.max() < 2, (
        "neither went into roughness"
    )
    (logger,) = (one for one in report.sensors if one.sensor == "N70")
    assert logger.bias[1] == pytest.approx(-3, abs=0.4), "the table shows the readings as they were measured"


def test_a_located_leak_is_an_emitter_and_is_said_to_be():
    calibration = calibrated(
        district(), case([replace(LEAK, flow=0.005)], logger_offset=0.05), period="window"
    )
    report = calibration.report
    emitters = [one.element for one in report.changes if one.quantity == "emitter"]
    assert set(emitters) & {"N55", "N56"}
    assert any(all(name in said for name in emitters) for said in report.actions)
    assert report.rms()[1] < report.rms()[0] / 3


def test_it_says_what_the_readings_cannot_tell():
    simulation = case()
    bare = simulation.readings.without(
        [("pressures", "H3"), ("levels", "T"), ("flows", "IN"), ("flows", "PUMP")]
    )
    report = engine.calibrate(district(), bare, period=simulation.readings.times[[6, 17]].tolist()).report
    said = " ".join(report.limits)
    for words in (
        "no logger in Zone 2",
        "more flow cannot be told from rougher",
        "hours have no readings",
        "of PUMP",
    ):
        assert words in said
    notes = {one.element: one.note for one in report.changes if one.quantity == "roughness"}
    assert not any(name.startswith("HILL") for name in notes), "nothing was learnt of the hill"
    assert not notes["E30"], "the main is seen by every logger"
    with pytest.raises(engine.InputError, match="no flows at N00"):
        calibrated(district(), simulation, leave_out=[("flows", "N00")])


def test_a_bypass_follows_its_metered_pump():
    controls = "LINK BY CLOSED IF NODE T BELOW 1.5\nLINK BY OPEN IF NODE T ABOVE 3\n[PATTERNS]"
    network = edited(("[PUMPS]", "BY H0 H2 50 50 110 0 Closed\n[PUMPS]"), ("[PATTERNS]", controls))
    readings = Readings.of(np.arange(3), flows=Channel(("PUMP",), np.array([[0.005], [0.0], [np.nan]])))
    running = logged_operation(network, readings).running
    np.testing.assert_array_equal([running["PUMP"], running["BY"]], [[1, 0, np.nan], [0, 1, np.nan]])


def test_sensors_that_fit_worse_or_far_worse_than_the_rest_are_named():
    misses = {"a": (3, 0.1), "b": (3, 0.2), "c": (0.1, 0.3), "worse": (0.3, 0.8), "apart": (3, 2)}
    sensors = [
        SensorFit("pressures", name, True, np.zeros(1), *np.array(pair)[:, None])
        for name, pair in misses.items()
    ]
    worse, apart = complaints(tuple(sensors))
    assert "original at worse." in worse and "misses apart by" in apart
    assert complaints(tuple(sensors[:3])) == []


def test_a_busy_day_leaves_no_mark_on_the_daily_cycle():
    times = np.datetime64("2024-01-01", "s") + np.arange(7 * 96) * np.timedelta64(900, "s")
    few = round_the_clock(Readings.of(times, pressures=Channel(("a",), np.zeros((len(times), 1)))), 96).times
    seconds = (few - times[0]).astype(int)
    assert np.bincount(seconds // 3600 % 24).tolist() == [4] * 24 and len(set(seconds // 86400)) == 7
    cycle = np.sin(np.arange(24))
    found = over_the_day(seconds, cycle[seconds // 3600 % 24] + 7 * (seconds // 86400 == 2), 3600)
    np.testing.assert_allclose(found, cycle + 1, atol=0.2)
