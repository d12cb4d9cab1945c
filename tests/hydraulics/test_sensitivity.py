"""Derivatives of every head and flow, against central differences of EPANET itself."""

import numpy as np
import pytest

from engine.hydraulics.sensitivity import Linearisation, Perturbation
from engine.network.toolkit import Link, Node
from tests.hydraulics.works import ROUGHNESS, epanet, solved, works

BASE_DEMAND, INITIAL_SETTING = 1, 5  # EPANET's codes


def near(network):
    system, conditions, state = solved(network)
    return Linearisation(system, system.tangent(conditions, state))


def derivatives(network):
    return near(network).derivatives(np.arange(len(network.node_ids)), np.arange(len(network.link_ids)))


def assert_matches_epanet(ours, network, kind, index, quantity, step, per_unit):
    """`step` is in the file's units, and `per_unit` of ours make one of those."""

    def shifted(by):
        def change(project):
            value = project.number(f"get{kind}value", index + 1, quantity)
            project.call(f"set{kind}value", index + 1, quantity, value + by)

        return np.concatenate(epanet(network, change))

    theirs = (shifted(step) - shifted(-step)) / (2 * step * per_unit)
    for part, floor in ((slice(len(network.node_ids)), 1e-6), (slice(len(network.node_ids), None), 1e-7)):
        size = np.abs(theirs[part]).max()
        np.testing.assert_allclose(ours[part], theirs[part], atol=0.01 * size + floor / (step * per_unit))
    assert np.abs(theirs).max() > 0


@pytest.mark.parametrize("headloss", ROUGHNESS)
def test_by_demand_on_both_sides_of_pumps_and_active_valves(headloss):
    network = works(headloss)
    by = derivatives(network)
    for node in np.flatnonzero(network.is_junction):
        assert_matches_epanet(by.demand[:, node], network, "node", node, BASE_DEMAND, 0.1, 1e-3)


def test_by_pipe_resistance():
    network = works()
    by = derivatives(network)
    for pipe in network.links(["BC", "CT", "EF", "BYPASS", "GLOW", "IC"]):
        length = network.length[pipe]
        assert_matches_epanet(
            by.resistance[:, pipe], network, "link", pipe, Link.LENGTH, length / 30, 1 / length
        )


def test_by_source_heads_and_valve_settings():
    network = works()
    by, node, link = derivatives(network), network.node_index, network.link_index
    assert_matches_epanet(by.held_head[:, node["R"]], network, "node", node["R"], Node.ELEVATION, 0.05, 1)
    assert_matches_epanet(by.held_head[:, node["T"]], network, "node", node["T"], Node.TANK_LEVEL, 0.05, 1)
    for valve, held in (("PRV", "E"), ("PSV", "O")):
        ours = by.held_head[:, node[held]]
        assert_matches_epanet(ours, network, "link", link[valve], INITIAL_SETTING, 0.02, 1)
    ours = by.drive[:, link["FCV"]]
    assert_matches_epanet(ours, network, "link", link["FCV"], INITIAL_SETTING, 0.02, 1e-3)


def test_the_forward_response_agrees_with_the_derivatives():
    network = works()
    by, random = derivatives(network), np.random.default_rng(0)
    changes = {name: random.normal(size=(5, values.shape[1])) for name, values in vars(by).items()}
    expected = sum(changes[name] @ values.T for name, values in vars(by).items())
    np.testing.assert_allclose(
        np.hstack(near(network).response(Perturbation(**changes))), expected, rtol=1e-6, atol=1e-6
    )
