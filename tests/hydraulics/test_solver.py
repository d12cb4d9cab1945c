from dataclasses import replace

import numpy as np
import pytest

import engine
from engine.hydraulics.headloss import PipeLaw
from engine.hydraulics.solver import solve
from engine.hydraulics.state import ACTIVE, CLOSED, OPEN, Conditions, State
from engine.hydraulics.system import System
from engine.network.toolkit import epyt_folder
from tests.hydraulics.works import MIDNIGHT, ROUGHNESS, epanet, solved, works


@pytest.mark.parametrize("headloss", ROUGHNESS)
def test_every_kind_of_link_matches_epanet(headloss):
    network = works(headloss)
    state, (heads, flows) = solved(network)[2], epanet(network)
    assert state.balanced.all()
    np.testing.assert_allclose(state.heads[0], heads, atol=2e-3)
    np.testing.assert_allclose(state.flows[0], flows, atol=2e-6)
    expected = {"PRV": ACTIVE, "PSV": ACTIVE, "FCV": ACTIVE, "WIDE": OPEN, "BACK": CLOSED, "IC": OPEN}
    assert {name: state.status[0, network.link_index[name]] for name in expected} == expected


@pytest.mark.parametrize("name", ["L-TOWN", "Net1", "Balerma", "RuralNetwork", "MICROPOLIS_v1"])
def test_a_day_of_a_shipped_network_matches_epanet(name):
    network = engine.read_network(next(epyt_folder().rglob(f"{name}.inp")))
    times = MIDNIGHT + network.patterns.start_clock_s + np.arange(0, 86400, 7200)
    theirs = State.of_model(network, times)
    ours = solve(
        System(network), Conditions.of_model(network, times), replace(theirs, flows=1.5 * theirs.flows)
    )
    assert ours.balanced.all()
    np.testing.assert_allclose(ours.heads, theirs.heads, atol=0.01)


def test_random_demands_balance_and_instants_do_not_mix():
    network = works()
    system, conditions, start = solved(network, np.repeat(MIDNIGHT, 30))
    factors = np.random.default_rng(0).uniform(0, 2, conditions.demand.shape)
    conditions = replace(conditions, demand=conditions.demand * factors)
    state = solve(system, conditions, start, 1e-7)
    outflow = state.flows @ system.incidence + conditions.demand + system.tangent(conditions, state).emitted
    assert np.abs(outflow[:, network.is_junction]).max() < 1e-8
    alone = solve(system, conditions.take([7]), start.take([7]), 1e-7)
    np.testing.assert_allclose(alone.heads[0], state.heads[7], atol=1e-6)


@pytest.mark.parametrize("headloss", ROUGHNESS)
def test_the_pipe_law_has_its_gradient_and_inverse_from_laminar_to_rough(headloss):
    network = works(headloss)
    law = PipeLaw(network, np.flatnonzero(network.is_pipe))
    random = np.random.default_rng(1)
    flows = 10 ** random.uniform(-7, 0, (400, network.is_pipe.sum())) * random.choice([-1, 1], (400, 1))
    slope = (law.loss(flows * (1 + 1e-6)) - law.loss(flows * (1 - 1e-6))) / (2e-6 * flows)
    np.testing.assert_allclose(law.gradient(flows), slope, rtol=1e-4)
    np.testing.assert_allclose(law.flow(law.loss(flows)), flows, rtol=1e-6)
