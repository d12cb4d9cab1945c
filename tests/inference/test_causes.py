"""Each other cause is named, alone or beside a leak, and is never taken for one."""

from dataclasses import replace

import numpy as np
import pytest

from engine.calibration.calibration import fit_model
from engine.calibration.priors import ModelErrors
from engine.calibration.problem import Problem
from engine.diagnosis.causes.valve import TurnedValve
from engine.hydraulics.sensitivity import busy_linearisation
from engine.studies.scenario import EXACT, Fault, ScenarioLeak
from tests.inference.district import LAYOUT, LEAK, case, edited, locate, metres_off, with_pressures

EVENTS = {
    "valve": (Fault("closed", "E32", start_hours=0), "closed", "E32"),
    "demand": (Fault("customer", "N16", 0.004, daily_hours=(7, 16)), "drawing", "N16"),
    "inlet": (Fault("inlet", "V", -2.0), "reset", "N30"),
    "sensor": (Fault("rezeroed", "N25", 4.0), "moved", "N25"),
}


@pytest.mark.parametrize("cause", EVENTS)
@pytest.mark.parametrize("leaks", [[], [LEAK]], ids=["alone", "beside a leak"])
def test_another_cause_is_named(cause, leaks):
    fault, what, element = EVENTS[cause]
    found = locate(case(leaks, faults=[fault], step_minutes=30))
    (finding,) = found.findings
    assert (finding.cause, finding.what) == (cause, what)
    assert element in (finding.element, *finding.alternatives)
    assert finding.element in found.summary
    assert cause == "valve" or finding.size == pytest.approx(fault.size, rel=0.25)
    assert found.verdict == ("leak" if leaks else "none" if cause == "demand" else "fault")
    assert not leaks or metres_off(found) < 300


def test_a_boundary_valve_that_is_opened_is_named():
    network = edited(("[PUMPS]", "CROSS N30 N77 300 100 110 0 Closed\n[PUMPS]"))
    found = locate(case(network=network, faults=[Fault("opened", "CROSS")]))
    assert [(one.what, one.element) for one in found.findings] == [("opened", "CROSS")]
    assert found.verdict == "fault"


def test_a_valve_that_is_closed_at_noon_is_named():
    found = locate(case(faults=[Fault("closed", "E32", start_hours=12)], step_minutes=30))
    assert [(one.what, one.element) for one in found.findings] == [("closed", "E32")]
    assert not found.leak_detected


def test_a_hot_day_is_no_leak():
    assert locate(case(faults=[Fault("hot_day", size=0.3, daily_hours=(9, 22))])).verdict == "none"


def test_a_shift_of_centimetres_is_not_worth_a_visit():
    found = locate(case(faults=[Fault("rezeroed", "N25", 0.1)]))
    assert (found.verdict, found.findings) == ("none", ())


def test_three_loggers_moved_during_a_burst():
    simulation = case([LEAK])
    moves = {"N07": 7.0, "N70": -6.0, "N04": 8.0}

    def move(values):
        for name, metres in moves.items():
            values[24:, LAYOUT.pressures.index(name)] += metres

    found = locate(simulation, with_pressures(simulation.readings, move))
    assert {one.element: one.size for one in found.findings} == pytest.approx(moves, abs=0.3)
    assert found.verdict == "leak"
    assert metres_off(found) < 300


def test_a_leak_down_a_rough_branch_is_not_blamed_on_its_logger():
    """The branch loses several times what the model says, which its small usual flow cannot reveal."""
    spur = [("[RESERVOIRS]", "END 10 0.02 DAY\n[RESERVOIRS]"), ("[PUMPS]", "SPUR N44 END 300 50 {}\n[PUMPS]")]
    model, truth = (edited(*((old, new.format(rough)) for old, new in spur)) for rough in (120, 80))
    layout = replace(LAYOUT, pressures=(*LAYOUT.pressures, "END"))
    simulation = case([ScenarioLeak("SPUR", 0.001, position=0.8)], network=truth, layout=layout)
    found = locate(replace(simulation, network=model))
    assert (found.verdict, found.findings) == ("leak", ())
    assert model.link_index["SPUR"] in found.search_area


def test_loop_shares_match_the_dense_inverse():
    """share = 1 − g·(effective resistance), which is 0 for a pipe with no way round."""
    network = edited(("V GATE N30 200 PRV 55 0", "V GATE N30 200 TCV 5 0"))
    near = busy_linearisation(network)
    incidence = np.zeros((len(network.link_ids), len(network.node_ids)))
    incidence[np.arange(len(incidence)), network.start], incidence[np.arange(len(incidence)), network.end] = (
        1,
        -1,
    )
    free, g = incidence[:, network.is_junction], near.conductance
    exact = 1 - g * np.einsum("ln,nl->l", free, np.linalg.solve(free.T * g @ free, free.T))
    np.testing.assert_allclose(near.loop_shares(4000), exact, rtol=0.1, atol=1e-6)


def test_no_valve_is_sought_where_it_would_cut_customers_off():
    network = edited(
        ("[RESERVOIRS]", "END 10 0.3 DAY\n[RESERVOIRS]"), ("[PUMPS]", "SPUR N44 END 300 50 110\n[PUMPS]")
    )
    simulation = case(network=network, **EXACT)
    then, now = (simulation.readings.between(period) for period in (simulation.reference, simulation.window))
    fit = fit_model(network, then, ModelErrors()).resumed(now)
    valve = TurnedValve(Problem(network, then, now, ModelErrors()))
    valve.candidates(fit, fit.linearise())
    offered = {network.link_ids[link] for link in valve.links}
    assert "E32" in offered
    assert "SPUR" not in offered
