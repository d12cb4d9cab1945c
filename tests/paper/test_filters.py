from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.transcribe import inputs_for
from benchmarks.transcription import algorithm_1, kalman_filter
from engine import InputError
from engine.methods.accuracy import rmse
from engine.methods.pipeline import run_estimator
from engine.network.model import LinkKind
from engine.paper.filter_settings import KfSettings
from engine.paper.filtering import Batch, iterate
from engine.paper.graph import ZoneGraph
from engine.paper.measurements import measured
from engine.paper.zonewise import ZoneProblem
from engine.progress import silent
from tests.paper.cases import AMRS, exact_readings, grid, leak_case, rms, with_gap

seeded = settings(max_examples=15, deadline=None, derandomize=True)
# With a small α, rounding errors grow with each iteration, so long runs are compared at a larger one.
UNUSUAL = {
    "iterations": 25,
    "alpha": 0.5,
    "beta": 1.5,
    "epsilon": 0.4,
    "initial_variance": 2e-2,
    "process_variance": 1e-2,
    "head_variance": 3e-4,
    "demand_variance": 1e-5,
    "virtual_variance": 1e-2,
    "metered_variance": 1e-4,
    "flow_initial_variance": 1e-4,
    "flow_process_variance": 2e-5,
    "flow_meter_variance": 3e-6,
    "flow_virtual_variance": 4e-5,
    "exchange_every": 3,
    "start": "gsi",
}


@pytest.fixture(scope="module")
def piped():
    """The transcription knows pipes only, so the gate valve becomes one."""
    network = grid()
    arrays = {
        name: getattr(network, name).copy() for name in ("link_kind", "length", "diameter", "roughness")
    }
    for values, value in zip(arrays.values(), (LinkKind.PIPE, 20, 0.15, 120), strict=True):
        values[network.link_index["GATE"]] = value
    return replace(network, **arrays)


@pytest.fixture(scope="module")
def instant():
    return leak_case().readings.take(np.array([8])).without([("flows", "PUMP")])


@pytest.mark.parametrize("values", [{"preset": "paper", "iterations": 4}, {"iterations": 4}, UNUSUAL])
@pytest.mark.parametrize("method", ["ukf", "d-ukf"])
def test_the_filters_equal_algorithm_1(piped, instant, method, values):
    values = values | {"gain": "exact", "tolerance": 0}
    inputs, zone = inputs_for(piped, instant, values), piped.zones[0]
    heads, flows = algorithm_1(inputs, dual=method == "d-ukf")
    state = run_estimator(piped, instant, None, method, values)
    assert (len(inputs.amrs), len(inputs.meters)) == (len(AMRS), 1)
    assert abs(heads - inputs.h0).max() > 0.01
    assert state.heads[0, zone.nodes] == pytest.approx(heads, abs=1e-5)
    assert state.flows[0, zone.links] == pytest.approx(flows, abs=1e-5)


def test_the_paper_preset_holds_the_papers_values(piped, instant):
    inputs = inputs_for(piped, instant, {"preset": "paper"})
    published = {name: field.default for name, field in inputs.__dataclass_fields__.items()}
    assert all(getattr(inputs, name) == published[name] for name in list(published)[10:])


@pytest.mark.parametrize("preset", ["paper", "default"])
def test_the_ukf_without_amrs_is_the_kf(network, instant, preset):
    instant, values = instant.without(("demands", name) for name in AMRS), {"preset": preset, "tolerance": 0}
    kf, ukf = (run_estimator(network, instant, None, method, values) for method in ("kf", "ukf"))
    np.testing.assert_allclose(ukf.heads, kf.heads, atol=1e-8)
    literal = kalman_filter(inputs_for(network, instant, values))
    assert kf.heads[0, network.zones[0].nodes] == pytest.approx(literal, abs=1e-8)
    assert any("no demand readings" in warning for warning in ukf.warnings)


def unread(graph, start, weights, heads):
    nodes, links = (np.full((len(start), size), np.nan) for size in (graph.size, graph.link_count))
    return Batch(start, np.tile(weights, (len(start), 1)), heads, nodes, nodes, links)


@seeded
@given(st.integers(0, 2**32), st.floats(0.05, 0.9))
def test_proposition_1_prediction_alone_flattens_any_state(seed, epsilon):
    rng, graph = np.random.default_rng(seed), ZoneGraph(grid(), grid().zones[0])
    weights, heads = rng.uniform(0.1, 10, graph.link_count), rng.normal(50, 5, graph.size)
    transition = epsilon * np.eye(graph.size) + (1 - epsilon) * graph.diffusion(weights).toarray()
    limit, degree = np.linalg.matrix_power(transition, 2**17), weights @ abs(graph.incidence)
    assert (transition >= 0).all() and (limit > 0).all()
    assert limit @ heads == pytest.approx(np.full(graph.size, degree @ heads / degree.sum()))


@seeded
@given(st.integers(0, 2**32), st.floats(0, 1), st.floats(1e-4, 1))
def test_proposition_2_the_correction_shrinks_the_error_as_stated(seed, epsilon, variance):
    rng, graph = np.random.default_rng(seed), ZoneGraph(grid(), grid().zones[0])
    weights, (truth, start) = rng.uniform(0.1, 10, graph.link_count), rng.normal(50, 5, (2, graph.size))
    sensed, identity = rng.permutation(graph.size) < 9, np.eye(graph.size)
    one_step = KfSettings(iterations=1, epsilon=epsilon, head_variance=variance, process_variance=1)
    batch = unread(graph, start[None], weights, np.where(sensed, truth, np.nan)[None])
    transition = epsilon * identity + (1 - epsilon) * graph.diffusion(weights).toarray()
    shrink = identity + (transition @ transition.T + identity) @ np.diag(sensed / variance)
    expected = np.linalg.solve(shrink, truth - transition @ start)
    assert truth - iterate(graph, batch, one_step, silent).heads[0] == pytest.approx(expected, abs=1e-7)


def test_a_gap_under_shared_gains_is_the_update_without_that_sensor(network):
    rng, graph = np.random.default_rng(1), ZoneGraph(network, network.zones[0])
    weights, start = rng.uniform(0.1, 10, graph.link_count), rng.normal(50, 5, (2, graph.size))
    heads = np.where(np.arange(graph.size) < 20, rng.normal(50, 5, (2, graph.size)), np.nan)
    heads[1, [7, 8]] = np.nan
    batch, one_step = unread(graph, start, weights, heads), KfSettings(iterations=1)
    alone = iterate(graph, batch.take(np.array([1])), one_step, silent)
    assert iterate(graph, batch, one_step, silent).heads[1] == pytest.approx(alone.heads[0])


@pytest.mark.parametrize("method", ["kf", "ukf", "d-ukf"])
def test_shared_gains_stay_near_the_exact_mode(network, method):
    readings = leak_case().readings.take(np.arange(6, 10))
    readings = with_gap(with_gap(readings, "pressures", "J44", [1]), "demands", "J35", [2])
    shared, exact = (run_estimator(network, readings, None, method, {"gain": g}) for g in ("shared", "exact"))
    assert 0 < rms(shared.heads - exact.heads) < 0.015


@pytest.mark.parametrize("headloss", ["H-W", "D-W", "C-M"])
def test_each_kind_of_sensor_helps(headloss):
    case, links = leak_case(headloss), grid(headloss).zones[0].links
    now, then = case.readings.take(np.arange(6, 12)), case.readings.take(np.arange(6))
    states = [run_estimator(case.network, now, then, name, {}) for name in ("aw-gsi", "ukf", "d-ukf")]
    heads = [rms(state.heads - case.truth.heads[6:]) for state in states]
    flows = [rms((state.flows - case.truth.flows[6:])[:, links]) for state in states]
    assert heads[1] < heads[0]
    assert flows[2] < flows[1] < flows[0]


def test_meters_outside_the_zone_count_at_its_boundary(network):
    readings, graph = exact_readings(network, flows=("MAIN", "PUMP")), ZoneGraph(network, network.zones[0])
    read = measured(ZoneProblem(graph, readings, np.empty(0), np.empty(0)), demands=True, flows=True)
    true = network.day.flows[20, graph.zone.links]
    feed, suction = (
        graph.zone.links == network.link_index["FEED"],
        graph.node_number[network.node_index["J04"]],
    )
    assert np.isfinite(read.flows[0]).tolist() == feed.tolist()
    assert read.flows[0, feed] == pytest.approx(true[feed], rel=1e-4)
    assert np.flatnonzero(np.isfinite(read.exchanges[0])).tolist() == [suction]
    assert read.exchanges[0, suction] == pytest.approx(-(true @ graph.incidence)[suction], rel=1e-3)


def test_an_amr_beside_an_unmetered_pump_is_no_balance(network, instant):
    moved = replace(instant, demands=replace(instant.demands, ids=("J04", *AMRS[1:])))
    state = run_estimator(network, moved, None, "ukf", {"iterations": 3})
    less = run_estimator(network, instant.without([("demands", AMRS[0])]), None, "ukf", {"iterations": 3})
    np.testing.assert_array_equal(state.heads, less.heads)
    assert any("demands at J04" in warning for warning in state.warnings)


def test_the_history_tells_a_settled_run_from_a_capped_one(network, instant):
    settled = run_estimator(network, instant, None, "kf", {"iterations": 2000, "epsilon": 0.2})
    capped = run_estimator(network, instant, None, "kf", {"iterations": 5, "epsilon": 0.2})
    assert settled.converged and settled.iterations == len(settled.history) < 2000
    assert settled.drifts[-1] < 2e-4 < settled.history[0]
    assert not capped.converged and capped.history == pytest.approx(settled.history[:5])
    assert any("cap of 5 iterations" in warning for warning in capped.warnings)


def test_a_settled_filter_is_where_many_more_iterations_would_leave_it(network):
    case = leak_case()
    now = case.readings.take(np.arange(6, 12))
    settled, early, late = (
        run_estimator(network, now, None, "d-ukf", values)
        for values in ({}, {"iterations": 5}, {"iterations": 800, "tolerance": 0})
    )
    assert settled.converged and not early.converged
    assert rms(settled.heads - late.heads) < min(0.01, rms(early.heads - late.heads) / 2)


@pytest.mark.parametrize("gain", ["shared", "exact"])
@pytest.mark.parametrize("method", ["ukf", "d-ukf"])
def test_the_error_by_iteration_is_that_of_runs_stopped_there(network, method, gain):
    case = leak_case()
    now, truth = case.readings.take(np.arange(6, 9)), (case.truth.times, case.truth.heads, case.truth.flows)
    states = {
        count: run_estimator(network, now, None, method, {"iterations": count, "gain": gain})
        for count in (2, 6)
    }
    whole = rmse(states[6], *truth)
    assert len(whole.head_by_iteration) == 7 == len(states[6].residuals) + 1
    for count, state in states.items():
        stopped = rmse(state, *truth)
        assert whole.head_by_iteration[count] == pytest.approx(stopped.head, rel=1e-3)
        assert whole.flow_by_iteration[count] == pytest.approx(stopped.flow, rel=1e-3)


@pytest.mark.parametrize("method", ["kf", "ukf", "d-ukf"])
def test_a_zone_over_the_limit_is_refused_before_any_work(network, instant, method):
    def no_work(fraction, message):
        raise AssertionError(message)

    with pytest.raises(InputError, match=r"Zone 1 has 83 nodes.*at most 50.*map or aw-gsi"):
        run_estimator(network, instant, None, method, {"max_zone_nodes": 50}, no_work)
