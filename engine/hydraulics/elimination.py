"""Sparse linear equations on a network's graph, for many instants at once.

A water network is nearly a tree. A node with few neighbours can be taken out, if each two of those are joined
by the conductance gᵢ·gⱼ / Σg (the star-mesh transform). Nodes that are not neighbours go in the same round,
and all instants go alike, so a round is a few operations on arrays. SuperLU gets the small core that is left.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

_OPTIONS = {"SymmetricMode": True, "PanelSize": 1, "Relax": 1}
_MOST_NEIGHBOURS = 6
_LEAST_NODES, _LEAST_SHARE = 12, 0.08  # a round that takes out fewer costs more than it saves


@dataclass(frozen=True, eq=False)
class _Round:
    """The nodes that go together. A spoke is an edge of one of them; its edge to the ground is one too."""

    nodes: np.ndarray
    hub: np.ndarray  # per spoke: its position in `nodes`
    far: np.ndarray  # the node at its other end
    edge: np.ndarray
    by_hub: sparse.csr_array  # sums over each node's spokes
    neighbours: np.ndarray
    by_neighbour: sparse.csr_array
    pairs: np.ndarray  # 2 × pairs of spokes with one hub
    meshed: np.ndarray  # the edges that join their far ends
    by_meshed: sparse.csr_array


class Elimination:
    """The order in which a graph's nodes are solved for. Edge i joins node i to a last node, the ground.

    `kept` nodes stay in the core, since their heads may be held. `valves` has two rows: the node that each
    valve may hold, and the node at its other end. Outside the core, only the `grounded` nodes need have a
    conductance to the ground; any that the others are given may be left out.
    """

    def __init__(
        self, start: np.ndarray, end: np.ndarray, kept: np.ndarray, valves: np.ndarray, grounded: np.ndarray
    ) -> None:
        self.size = size = len(kept)
        keys, of_link = np.unique(self._keys(start, end), return_inverse=True)
        self._links, self._edges = _summing(of_link, len(keys)), size + len(keys)
        nodes = np.flatnonzero(grounded)
        edges = np.concatenate([nodes, np.arange(size, self._edges)])
        keys = np.concatenate([self._keys(nodes, np.full(len(nodes), size)), keys])
        self.rounds: list[_Round] = []
        left = np.ones(size, dtype=bool)
        while len(taken := _apart(*np.divmod(keys, size + 1), left & ~kept)) >= max(
            _LEAST_NODES, _LEAST_SHARE * left.sum()
        ):
            keys, edges = self._take_out(taken, keys, edges)
            left[taken] = False
        self._lay_out_core(np.flatnonzero(left), keys, edges, valves)

    def _keys(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        return np.minimum(one, other).astype(np.int64) * (self.size + 1) + np.maximum(one, other)

    def _take_out(
        self, nodes: np.ndarray, keys: np.ndarray, edges: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Add a round. Returns the edges that are left, and those that it makes."""
        position = np.full(self.size + 1, -1)
        position[nodes] = np.arange(len(nodes))
        low, high = np.divmod(keys, self.size + 1)
        hub = np.maximum(position[low], position[high])
        spokes = np.argsort(hub, kind="stable")[(hub < 0).sum() :]
        stays, hub, far = hub < 0, hub[spokes], np.where(position[low] < 0, low, high)[spokes]
        pairs = np.hstack(
            [
                np.add.outer([0, gap], np.flatnonzero(hub[gap:] == hub[:-gap]))
                for gap in range(1, _MOST_NEIGHBOURS + 1)
            ]
        )
        joined, of_pair = np.unique(self._keys(*far[pairs]), return_inverse=True)
        new = np.setdiff1d(joined, keys[stays], assume_unique=True)
        keys = np.concatenate([keys[stays], new])
        low, high = np.divmod(new, self.size + 1)
        made = np.where(high == self.size, low, self._edges + np.arange(len(new)))
        remaining = np.concatenate([edges[stays], made])
        self._edges += len(new)
        order = np.argsort(keys)
        neighbours, of_spoke = np.unique(far, return_inverse=True)
        self.rounds.append(
            _Round(
                nodes,
                hub,
                far,
                edges[spokes],
                _summing(hub, len(nodes)),
                neighbours,
                _summing(of_spoke, len(neighbours)),
                pairs,
                remaining[order[np.searchsorted(keys, joined, sorter=order)]],
                _summing(of_pair, len(joined)),
            )
        )
        return keys, remaining

    def _lay_out_core(
        self, core: np.ndarray, keys: np.ndarray, edges: np.ndarray, valves: np.ndarray
    ) -> None:
        """The core's sparsity pattern, in a fill-reducing order, and where each edge adds into it."""
        low, high = np.divmod(keys, self.size + 1)
        inner, size = high < self.size, len(core)
        ends = np.searchsorted(core, [low[inner], high[inner]])
        rows = np.concatenate([*ends, *ends, np.arange(size)])
        columns = np.concatenate([*ends, *ends[::-1], np.arange(size)])
        signs = np.repeat([1.0, -1.0, 1.0], [ends.size, ends.size, size])
        pattern = sparse.csc_array((signs, (rows, columns)), (size, size))
        place = splu(pattern, "MMD_AT_PLUS_A", 0.0, options=_OPTIONS).perm_c.astype(np.int64)
        self.core = core[np.argsort(place)]
        keys, entry = np.unique(place[columns] * size + place[rows], return_inverse=True)
        self._entry_column, self._entry_row = np.divmod(keys, size)
        self._column_starts = np.searchsorted(keys, np.arange(size) * size)
        self._diagonal = np.searchsorted(keys, np.arange(size) * (size + 1))
        self._assemble = sparse.csr_array(
            (signs, (entry, np.concatenate([np.tile(edges[inner], 4), core]))), (len(keys), self._edges)
        )
        held, other = place[np.searchsorted(core, valves)]
        self._valve_entry = np.searchsorted(keys, held * size + other)

    def factorise(
        self, conductance: np.ndarray, to_ground: np.ndarray, held: np.ndarray, holding: np.ndarray
    ) -> "Factors":
        """Each argument has a row per instant. Raises RuntimeError if an instant's equations are singular."""
        count, size = len(held), len(self.core)
        weights = np.zeros((self._edges, count))
        weights[: self.size] = to_ground.T
        weights[self.size : self.size + self._links.shape[0]] = self._links @ conductance.T
        totals, shares = [], []
        for one in self.rounds:
            spokes = weights.take(one.edge, axis=0)
            totals.append(one.by_hub @ spokes)
            shares.append(spokes / totals[-1].take(one.hub, axis=0))
            weights[one.meshed] += one.by_meshed @ (
                shares[-1].take(one.pairs[0], axis=0) * spokes.take(one.pairs[1], axis=0)
            )
        # The instants' cores are blocks along the diagonal of one matrix.
        values, held = np.ascontiguousarray((self._assemble @ weights).T), held[:, self.core]
        values[held[:, self._entry_column]] = 0.0
        values[:, self._diagonal] += held
        values[:, self._valve_entry] -= holding
        block = np.arange(count, dtype=np.int32)[:, None]
        starts = np.append((self._column_starts + block * values.shape[1]).ravel(), values.size)
        rows = (self._entry_row + block * size).ravel()
        matrix = sparse.csc_array(
            (values.ravel(), rows.astype(np.int32), starts.astype(np.int32)), (count * size,) * 2
        )
        return Factors(self, totals, shares, splu(matrix, "NATURAL", 0.0, options=_OPTIONS), held.T)


@dataclass(frozen=True, eq=False)
class Factors:
    plan: Elimination
    totals: list[np.ndarray]  # for each round, nodes × instants: the sum of a node's conductances
    shares: list[np.ndarray]  # and spokes × instants: each one's part of that
    lu: SuperLU
    held: np.ndarray  # core × instants

    def solve_each(self, sides: np.ndarray) -> np.ndarray:
        """One right-hand side per instant: instants × nodes."""
        core, values = self.plan.core, self._with_ground(sides)
        for one, _, shares in self._rounds():
            passed = shares * values.take(one.nodes[one.hub], axis=0)
            values[one.neighbours] += one.by_neighbour @ passed
        solved = self.lu.solve(values[core].T.ravel()).reshape(len(sides), -1).T
        values[core], values[-1] = np.where(self.held, 0.0, solved), 0.0
        for one, totals, shares in reversed([*self._rounds()]):
            around = one.by_hub @ (shares * values.take(one.far, axis=0))
            values[one.nodes] = values.take(one.nodes, axis=0) / totals + around
        values[core] = solved
        return values[:-1].T

    def solve_many(self, sides: np.ndarray) -> np.ndarray:
        """Many right-hand sides for a single instant: sides × nodes."""
        core, values = self.plan.core, self._with_ground(sides)
        for one, _, shares in self._rounds():
            spokes, starts = one.by_neighbour.indices, one.by_neighbour.indptr
            shape = len(one.neighbours), len(values)
            passing = sparse.csr_array((shares[spokes, 0], one.nodes[one.hub[spokes]], starts), shape)
            values[one.neighbours] += passing @ values
        solved = self.lu.solve(values[core])
        values[core] = np.where(self.held, 0.0, solved)
        self._back_substitute(values[:, None], np.ones(len(values), dtype=bool))
        values[core] = solved
        return values[:-1].T

    def solve_transposed(self, nodes: np.ndarray, sides: np.ndarray) -> np.ndarray:
        """With the transposed matrices, for many sides that are 0 but at these few `nodes`.

        The sides and the solutions are nodes × instants × sides.
        """
        core, values = self.plan.core, np.zeros((self.plan.size + 1, *sides.shape[1:]))
        reached = np.zeros(len(values), dtype=bool)
        values[nodes], reached[nodes] = sides, True
        given = values[core]
        for one, _, shares in self._rounds():
            hubs = one.nodes[one.hub]
            spokes = np.flatnonzero(reached[hubs])
            far, into = np.unique(one.far[spokes], return_inverse=True)
            passed = (shares[spokes, :, None] * values[hubs[spokes]]).reshape(len(spokes), values[0].size)
            values[far] += (_summing(into, len(far)) @ passed).reshape(len(far), *sides.shape[1:])
            reached[far] = True
        # A held node's column has only its own flow in it.
        at_core = np.where(self.held[:, :, None], given, values[core]).transpose(1, 0, 2)
        solved = self.lu.solve(at_core.reshape(-1, sides.shape[2]), "T")
        values[core] = solved.reshape(at_core.shape).transpose(1, 0, 2)
        self._back_substitute(values, reached)
        return values[:-1]

    def _back_substitute(self, values: np.ndarray, loaded: np.ndarray) -> None:
        """From the core outwards, in nodes × instants × sides. Only `loaded` nodes have a right-hand side."""
        values[-1], instants = 0.0, np.arange(count := values.shape[1])[:, None]
        for one, totals, shares in reversed([*self._rounds()]):
            starts = np.append((one.by_hub.indptr[:-1] + instants * len(shares)).ravel(), shares.size)
            entries = shares.T.ravel(), (one.far * count + instants).ravel(), starts
            around = sparse.csr_array(entries, (totals.size, len(values) * count))
            solved = (around @ values.reshape(-1, values.shape[2])).reshape(count, len(totals), -1)
            solved, own = solved.transpose(1, 0, 2), np.flatnonzero(loaded[one.nodes])
            solved[own] += values[one.nodes[own]] / totals[own, :, None]
            values[one.nodes] = solved

    def _rounds(self) -> Iterator[tuple[_Round, np.ndarray, np.ndarray]]:
        return zip(self.plan.rounds, self.totals, self.shares, strict=True)

    def _with_ground(self, sides: np.ndarray) -> np.ndarray:
        values = np.zeros((self.plan.size + 1, len(sides)))
        values[:-1] = sides.T
        return values


def _summing(into: np.ndarray, count: int) -> sparse.csr_array:
    """The matrix that adds row i of an array into row into[i]."""
    starts = np.append(0, np.cumsum(np.bincount(into, minlength=count)))
    return sparse.csr_array((np.ones(len(into)), np.argsort(into, kind="stable"), starts), (count, len(into)))


def _apart(low: np.ndarray, high: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Many of the `free` nodes, of which no two are neighbours; those with fewest neighbours first."""
    size = len(free)
    low, high = low[high < size], high[high < size]
    degree = np.bincount(low, minlength=size) + np.bincount(high, minlength=size)
    rank = degree + np.random.default_rng(0).random(size)
    free, taken = free & (degree > 0) & (degree <= _MOST_NEIGHBOURS), np.zeros(size, dtype=bool)
    while free.any():
        low, high = low[free[low] & free[high]], high[free[low] & free[high]]
        first = free.copy()
        first[np.where(rank[low] < rank[high], high, low)] = False
        taken |= first
        free &= ~first
        free[low[first[high]]] = free[high[first[low]]] = False
    return np.flatnonzero(taken)
