import numpy as np
import pytest
from scipy.optimize import nnls
from scipy.sparse.csgraph import shortest_path

from engine.methods.pipeline import run_estimator
from engine.network.distances import pipe_graph
from engine.network.reader import parse_network
from engine.paper.graph import ZoneGraph
from engine.paper.zonewise import known_heads
from tests.paper.cases import LOGGERS, exact_readings, grid, leak_case, with_gap


def roughness_matrix(graph, weights):
    """I − Φ⁻¹Ω, dense."""
    adjacency = np.zeros((graph.size, graph.size))
    np.add.at(adjacency, (graph.start, graph.end), weights)
    adjacency += adjacency.T
    return np.eye(graph.size) - adjacency / adjacency.sum(axis=1, keepdims=True)


def test_gsi_meets_the_optimality_conditions_of_the_papers_programme(network):
    instant, graph = leak_case().readings.take(np.array([8])), ZoneGraph(network, network.zones[0])
    heads = run_estimator(network, instant, None, "gsi", {}).heads[0, graph.zone.nodes]
    known = known_heads(network, instant)[0, graph.zone.nodes]
    free = np.isnan(known)
    assert heads[~free] == pytest.approx(known[~free], abs=1e-9)
    rough = roughness_matrix(graph, 1 / graph.length)
    rise = -graph.directions[:, None] * graph.incidence.toarray()
    slack = max((rise @ heads).max(), 0)
    active = rise[rise @ heads > slack - 1e-4]
    gradient = np.r_[(rough.T @ rough @ heads)[free], 1000 * slack]
    _, left = nnls(np.vstack([-active[:, free].T, np.ones(len(active))]), gradient)
    assert len(active) > 3
    assert left < 1e-3 * np.linalg.norm(gradient[:-1])


def test_pipes_point_the_way_of_the_shortest_paths(network):
    graph = ZoneGraph(network, network.zones[0])
    distance = shortest_path(pipe_graph(network, graph.zone.links), indices=network.node_index["IN"])
    assert np.array_equal(graph.directions, -np.sign(graph.losses(distance[graph.zone.nodes])))


def test_aw_gsi_adds_the_least_squares_residual_to_the_reference(network):
    readings, graph = leak_case().readings, ZoneGraph(network, network.zones[0])
    now, then, nodes = readings.take(np.array([8])), readings.take(np.arange(6)), graph.zone.nodes
    state = run_estimator(network, now, then, "aw-gsi", {"preset": "paper"})
    base = run_estimator(network, then.take(np.array([2])), None, "gsi", {}).heads[0, nodes]
    weights = graph.resistance ** (-1 / 1.852) * np.maximum(abs(graph.losses(base)), 1e-4) ** (1 / 1.852 - 1)
    rough, residual = roughness_matrix(graph, weights), known_heads(network, now)[0, nodes] - base
    free = np.isnan(residual)
    residual[free] = np.linalg.lstsq(rough[:, free], -rough[:, ~free] @ residual[~free])[0]
    assert state.reference.heads[0, nodes] == pytest.approx(base, abs=1e-9)
    assert state.heads[0, nodes] == pytest.approx(base + residual, abs=1e-7)


def test_aw_gsi_says_when_it_has_no_reference(network):
    state = run_estimator(network, exact_readings(network, pressures=LOGGERS), None, "aw-gsi", {})
    assert any("no reference period" in warning for warning in state.warnings)


def test_resistance_is_the_papers(network):
    graph, link = ZoneGraph(network, network.zones[0]), network.link_index["FEED"]
    tau = 10.67 * 80 / (120**1.852 * 0.25**4.87)
    assert graph.resistance[graph.zone.links == link] == pytest.approx(tau, rel=0.003)


@pytest.mark.parametrize("headloss", ["H-W", "D-W", "C-M"])
@pytest.mark.parametrize("estimator", ["gsi", "aw-gsi", "kf", "ukf", "d-ukf"])
def test_a_logger_at_every_node_gives_epanets_signed_flows(headloss, estimator):
    network = grid(headloss)
    links = np.concatenate([zone.links for zone in network.zones])
    readings = exact_readings(network, pressures=network.node_ids)
    state = run_estimator(network, readings, None, estimator, {"head_variance": 1e-12, "iterations": 12})
    flows = network.day.flows[20]
    assert flows[network.link_index["MAIN"]] < 0
    # The valve's flow comes from the balances at its ends, which leave out J44's own 0.5 L/s.
    allowed = np.where(network.is_pipe[links], 2e-5, 4e-4)
    assert (abs(state.flows[0, links] - flows[links]) < allowed + 0.002 * abs(flows[links])).all()


@pytest.mark.parametrize("estimator", ["gsi", "aw-gsi", "ukf"])
def test_a_gap_is_the_same_as_not_having_that_sensor_then(network, estimator):
    readings, settings = leak_case().readings.take(np.arange(2)), {"gain": "exact", "iterations": 3}
    gappy = run_estimator(network, with_gap(readings, "pressures", "J66", [1]), None, estimator, settings)
    whole = run_estimator(network, readings, None, estimator, settings)
    less = run_estimator(network, readings.without([("pressures", "J66")]), None, estimator, settings)
    np.testing.assert_allclose(gappy.heads, [whole.heads[0], less.heads[1]], atol=1e-4)
    assert np.nanmax(abs(whole.heads[1] - less.heads[1])) > 1e-3


def test_a_zone_without_a_logger_is_unobserved(network):
    state = run_estimator(network, exact_readings(network, pressures=LOGGERS[:-1]), None, "gsi", {})
    assert np.isfinite(state.heads[0]).tolist() == (network.node_zone == 0).tolist()
    assert any("Unobserved" in warning and "Zone 2" in warning for warning in state.warnings)


def test_a_tank_takes_its_level_or_else_follows_the_loggers(network):
    readings, tank = leak_case().readings.take(np.array([3])), network.node_index["T"]
    read = run_estimator(network, readings, None, "gsi", {})
    unread = run_estimator(network, readings.without([("levels", "T")]), None, "gsi", {})
    assert read.heads[0, tank] == pytest.approx(70 + readings.levels.values[0, 0])
    assert unread.heads[0, tank] == pytest.approx(32 + readings.pressures.values[0, -1])
    assert any("No level is read at T" in warning for warning in unread.warnings)


def test_a_prv_outlet_holds_its_setting_unless_a_logger_says_otherwise(network):
    readings, outlet = exact_readings(network, pressures=("IN",)), network.node_index["IN"]
    readings.pressures.values[:] = 58.5
    assert known_heads(network, readings)[0, outlet] == 58.5
    assert known_heads(network, readings.without([("pressures", "IN")]))[0, outlet] == pytest.approx(60)


@pytest.mark.parametrize("estimator", ["gsi", "aw-gsi", "kf", "ukf", "d-ukf"])
def test_zones_of_one_node_and_zones_with_no_inlet(estimator):
    text = """[JUNCTIONS]\nA 0 1\nB 0 1\nC 0 1\nD 0 1\n[RESERVOIRS]\nR 10\n[PIPES]\nP B C 100 100 100
        Q C D 100 100 100\n[PUMPS]\nU R A HEAD 1\nV A B HEAD 1\n[CURVES]\n1 4 20\n[OPTIONS]\nUNITS LPS\n"""
    network = parse_network(text.encode(), "boosters.inp")
    readings = exact_readings(network, pressures=("A", "B", "D"), flows=("V",), row=0)
    state = run_estimator(network, readings, None, estimator, {})
    assert state.heads[0, :4] == pytest.approx(network.day.heads[0, :4], abs=0.1)


def test_an_overshooting_interpolation_is_warned_of(network):
    def warned(readings):
        warnings = run_estimator(network, readings, None, "gsi", {"zeta": 0}).warnings
        return [warning.split()[0] for warning in warnings if " far " in warning]

    readings = exact_readings(network, pressures=("J44", "V"))
    assert warned(exact_readings(network, pressures=LOGGERS)) == []
    readings.pressures.values[0, 1] += 100
    assert warned(readings) == ["Heads", "Flows"]
