"""A calibration is a value: it can be kept, used again, and carried forward."""

import pickle
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import engine
from engine.calibration.priors import TABLE, ModelErrors
from engine.diagnosis import Settings, diagnose
from engine.methods.pipeline import fit_period
from engine.readings.sensors import Sensor
from engine.studies.scenario import EXACT
from tests.inference.district import LAYOUT, LEAK, case, district, edited, locate, with_pressures


def calibrated(simulation, readings=None, **more):
    return fit_period(district(), readings or simulation.readings, simulation.reference, **more)


def test_a_kept_calibration_gives_the_answer_of_its_period_again_and_again():
    simulation = case([LEAK])
    whole = engine.calibrate(district(), simulation.readings, period=simulation.reference)
    kept, afresh = pickle.loads(pickle.dumps(whole)), locate(simulation)
    for _ in range(2):
        found = locate(simulation, simulation.readings.between(simulation.window), reference=kept)
        np.testing.assert_allclose(found.pipe_scores, afresh.pipe_scores, atol=1e-9)
        assert found.summary == afresh.summary


def test_a_calibration_is_refused_for_another_model_and_by_the_papers_methods():
    simulation = case()
    calibration = calibrated(simulation)
    with pytest.raises(engine.InputError, match="another model"):
        locate(replace(simulation, network=edited(("PRV 55", "PRV 50"))), reference=calibration)
    with pytest.raises(engine.InputError, match="cannot use a calibration"):
        locate(simulation, reference=calibration, estimator="gsi")


def test_carried_forward_it_keeps_what_new_readings_cannot_tell():
    simulation = case(network=edited(("E32 N32 N33", "E32 N32 N33 900 150 110 ;")), **EXACT)
    first, pipe = calibrated(simulation), district().link_index["E32"]
    blind = simulation.readings.without([("pressures", name) for name in LAYOUT.pressures[:-1]])
    carried, afresh = (
        engine.calibrate(district(), blind, period=simulation.window, earlier=first),
        fit_period(district(), blind, simulation.window),
    )
    assert first.resistance[pipe] > 2
    assert carried.resistance[pipe] == pytest.approx(first.resistance[pipe], rel=0.15)
    assert afresh.resistance[pipe] < 1.3


def test_several_reference_days_teach_how_much_loggers_creep():
    simulation = case(reference_hours=96)
    creep = np.random.default_rng(0).normal(0, 0.08, (5, len(LAYOUT.pressures)))

    def add(values):
        values += np.repeat(creep, 24, axis=0)

    steady, creeping = (
        calibrated(simulation, one) for one in (None, with_pressures(simulation.readings, add))
    )
    assert creeping.learnt.sizes["creep"] > 100 * steady.learnt.sizes["creep"]
    found = locate(simulation, with_pressures(simulation.readings, add))
    assert (found.verdict, found.doubts) == ("none", ())


def test_the_prior_over_places_is_an_input():
    simulation = case([LEAK], layout=replace(LAYOUT, pressures=("N00", "N77", "H3")))
    calibration, window = calibrated(simulation), simulation.readings.between(simulation.window)
    usual = diagnose(calibration, window, Settings())
    best, second = usual.ranking[:2]
    prior = np.where(np.arange(len(district().link_ids)) == second, 50.0, 1.0) * district().length
    prior[best] = 0.0
    steered = diagnose(calibration, window, Settings(), place_prior=prior)
    assert steered.ranking[0] == second
    assert steered.pipe_scores[best] < 1e-6


def test_a_sensor_that_moves_keeps_its_name_and_its_noise():
    simulation = case(layout=replace(LAYOUT, pressures=(*LAYOUT.pressures, "N66")))
    readings, noon = simulation.readings, simulation.readings.times[12]
    there = readings.pressures.values[:, -1]

    def carry(values):
        values[12:, 0] = there[12:]

    moved = (
        with_pressures(readings, carry)
        .without([("pressures", "N66")])
        .moved("pressures", "N00", to="N66", at=noon)
    )
    first, *_, second = moved.postings("pressures")
    assert first.sensor == second.sensor == Sensor("pressures", "N00")
    assert (first.element, first.last, second.element, second.first) == (
        "N00",
        readings.times[11],
        "N66",
        noon,
    )
    calibration = calibrated(simulation, moved)
    assert {element for sensor, element in calibration.learnt.offset if sensor == first.sensor} == {
        "N00",
        "N66",
    }
    assert locate(simulation, moved).verdict == "none"
    with pytest.raises(engine.InputError, match="of its own"):
        readings.moved("pressures", "N00", to="N66", at=noon)


def test_every_prior_is_explained_and_used_and_the_code_has_no_other():
    source = "\n".join(path.read_text("utf-8") for path in Path(engine.__file__).parent.rglob("*.py"))
    used = set(re.findall(r"PRIORS\.(\w+)", source)) - {"name"}
    by_level = {
        f"{block}_{level}"
        for block in re.findall(r'_by_level\("(\w+)"', source)
        for level in ("static", "daily", "period", "group", "instant")
    }
    assert sorted(row["name"] for row in TABLE) == sorted(used | by_level)
    assert all(row["unit"] and row["meaning"].endswith(".") and row["reason"].endswith(".") for row in TABLE)
    assert ModelErrors().logger_noise == float(
        next(row for row in TABLE if row["name"] == "logger_noise")["value"]
    )
