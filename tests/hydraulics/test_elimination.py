"""The elimination in rounds, against the same equations written out densely."""

import numpy as np
import pytest

from engine.hydraulics.elimination import Elimination

SIZE, INSTANTS = 200, 3
VALVES = np.array([[10, 20], [11, 21]])  # the nodes that they may hold, and their other ends


def equations(seed):
    """A tree with some loops and twin pipes, two sources, and two valves that hold at some instants."""
    random = np.random.default_rng(seed)
    parents = [random.integers(max(node - 8, 0), node) for node in range(1, SIZE)]
    loops = np.array([random.choice(SIZE, 2, replace=False) for _ in range(40)]).T
    start, end = np.hstack([[parents, range(1, SIZE)], loops, loops[::-1, :5], VALVES])
    conductance = 10 ** random.uniform(-3, 2, (INSTANTS, len(start)))
    grounded = random.random(SIZE) < 0.2
    to_ground = random.random((INSTANTS, SIZE)) * 1e-3 * grounded
    holding = np.array([[True, False], [False, False], [True, True]])
    held = np.zeros((INSTANTS, SIZE), dtype=bool)
    held[:, [0, 150]], held[:, VALVES[0]] = True, holding
    incidence = np.eye(SIZE)[start] - np.eye(SIZE)[end]
    dense = (incidence.T * conductance[:, None]) @ incidence + to_ground[:, None] * np.eye(SIZE)
    dense = np.where(held[:, None], np.eye(SIZE), dense)
    dense[:, VALVES[1], VALVES[0]] -= holding
    plan = Elimination(start, end, np.isin(np.arange(SIZE), [0, 150, *VALVES.ravel()]), VALVES, grounded)
    assert len(plan.rounds) > 2
    return plan, (conductance, to_ground, held, holding), dense, random.normal(size=(INSTANTS, SIZE))


@pytest.mark.parametrize("seed", range(3))
def test_each_instant_is_solved_with_its_own_equations(seed):
    plan, given, dense, sides = equations(seed)
    expected = np.linalg.solve(dense, sides[..., None])[..., 0]
    np.testing.assert_allclose(plan.factorise(*given).solve_each(sides), expected, rtol=1e-6, atol=1e-6)


def test_many_sides_for_one_instant():
    plan, given, dense, sides = equations(3)
    solved = plan.factorise(*(one[:1] for one in given)).solve_many(sides)
    np.testing.assert_allclose(solved, np.linalg.solve(dense[0], sides.T).T, rtol=1e-6, atol=1e-6)


def test_a_few_loaded_nodes_with_each_instants_transposed_equations():
    plan, given, dense, _ = equations(4)
    nodes, sides = np.array([0, 10, 21, 57, 120, 199]), np.zeros((SIZE, INSTANTS, 2))
    sides[nodes] = np.random.default_rng(0).normal(size=sides[nodes].shape)
    expected = np.linalg.solve(dense.transpose(0, 2, 1), sides.transpose(1, 0, 2)).transpose(1, 0, 2)
    solved = plan.factorise(*given).solve_transposed(nodes, sides[nodes])
    np.testing.assert_allclose(solved, expected, rtol=1e-6, atol=1e-6)
