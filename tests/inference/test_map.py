from dataclasses import replace

import numpy as np

import engine
from engine.calibration.error_bars import error_bars
from engine.calibration.fit import Fit
from engine.calibration.priors import ModelErrors
from engine.calibration.problem import Problem
from engine.studies.scenario import EXACT
from tests.inference.district import LAYOUT, LEAK, case, district, locate


def errors(simulation, state):
    rows = np.searchsorted(simulation.truth.times, state.times)
    return state.heads - simulation.truth.heads[rows], state.flows - simulation.truth.flows[rows]


def test_a_perfect_model_and_perfect_sensors_give_epanets_state():
    simulation = case(**EXACT)
    state = engine.estimate(district(), simulation.readings, at=simulation.window)
    heads, flows = errors(simulation, state)
    assert state.converged
    assert np.sqrt(np.mean(heads**2)) < 0.005  # the stopping tolerance
    assert np.sqrt(np.mean(flows**2)) < 5e-5


def test_beats_the_papers_methods_and_converges():
    simulation = case([LEAK], logger_offset=0.0)
    periods = {"at": simulation.window, "reference": simulation.reference}
    states = {
        name: engine.estimate(district(), simulation.readings, **periods, estimator=name)
        for name in ("map", "aw-gsi")
    }
    ours, theirs = (errors(simulation, state) for state in states.values())
    for our, their in zip(ours, theirs, strict=True):
        assert np.nanmean(np.where(np.isnan(their), np.nan, our) ** 2) < np.nanmean(their**2) / 4
    assert states["map"].converged
    assert states["map"].history[-1] < states["map"].history[0] / 20


def test_error_bars_hold_about_95_percent_of_the_truth():
    inside = []
    for seed in range(10):
        simulation = case([LEAK], seed=seed)
        state = engine.estimate(
            district(), simulation.readings, at=simulation.window, reference=simulation.reference
        )
        heads, flows = errors(simulation, state)
        inside.append(
            [np.mean(np.abs(heads) <= 2 * state.head_std), np.mean(np.abs(flows) <= 2 * state.flow_std)]
        )
    assert all(0.85 < share < 0.999 for share in np.mean(inside, axis=0))


def test_sampled_error_bars_match_the_dense_posterior():
    """One instant, written out: Σ − Σ·Jᵀ(J·Σ·Jᵀ)⁻¹J·Σ, carried to every head."""
    network, readings = district(), case([LEAK]).readings.take(np.array([40]))
    problem = Problem(network, None, readings, ModelErrors())
    fit = Fit(problem, new_leakage=True)
    for _ in range(6):  # the first steps allow for their own error as well
        fit.advance(fit.linearise())
    step = fit.linearise()
    linear = step.linear
    prior = {family: np.zeros(block.shape[-1]) for family, block in linear.jacobians.items()}
    for term in step.terms:
        prior[term.family] += term.variance.ravel()
    variance = np.concatenate(list(prior.values()))
    jacobian = np.hstack([block[0] for block in linear.jacobians.values()])
    unit_changes = np.split(
        np.eye(len(variance)), np.cumsum([len(one) for one in prior.values()])[:-1], axis=1
    )
    inputs = problem.inputs(
        dict(zip(prior, unit_changes, strict=True)), fit.unknowns, linear.load, np.array([0])
    )
    to_heads = linear.near[0].response(inputs)[0].T
    cross = (to_heads * variance) @ jacobian.T
    dense = to_heads**2 @ variance - np.einsum(
        "ns,sn->n", cross, np.linalg.solve((jacobian * variance) @ jacobian.T, cross.T)
    )

    ratio = error_bars(step, fit.unknowns)[0][0] / np.sqrt(dense)
    np.testing.assert_allclose(ratio, 1, atol=0.2)


def test_the_only_logger_at_an_inlet_is_left_out_by_fitting_again():
    simulation = case(layout=replace(LAYOUT, pressures=(*LAYOUT.pressures, "N30")))
    at, without = simulation.window[0], simulation.readings.without([("pressures", "N30")])
    node, now = district().node_index["N30"], simulation.readings.between((at, at))
    column = now.pressures.ids.index("N30")
    state = engine.estimate(district(), simulation.readings, at=at)
    assert np.flatnonzero(np.isnan(state.left_out[0])).tolist() == [column]
    expected = engine.estimate(district(), without, at=at).heads[0, node] - district().elevation[node]
    errors = engine.leave_one_out(district(), simulation.readings, at=at).errors
    np.testing.assert_allclose(errors[0, column], expected - now.pressures.values[0, column], atol=1e-6)


def test_works_with_lcsm():
    found = locate(case([LEAK]), estimator="map", localizer="lcsm")
    assert found.method == "lcsm"
    assert district().link_index["E55"] in found.search_area


def test_a_zone_without_loggers_is_reported_and_has_wider_bars():
    simulation = case(layout=replace(LAYOUT, pressures=LAYOUT.pressures[:-1], levels=()), logger_offset=0.0)
    state = engine.estimate(district(), simulation.readings, at=simulation.window[0])
    assert any("Unobserved" in warning and "Zone 2" in warning for warning in state.warnings)
    assert (
        state.head_std[0, district().node_index["H3"]] > 10 * state.head_std[0, district().node_index["N33"]]
    )
