"""Sparse linear equations on a network's graph, for many instants at once.

A water network is nearly a tree. A node with few neighbours can be taken out, if each two of those are joined
by the conductance gᵢ·gⱼ / Σg (the star-mesh transform). Nodes that are not neighbours go in the same round,
and all instants go alike, so a round is a few operations on arrays. SuperLU gets the small core that is left.

A round does not add what it passes on to the edges and nodes concerned, which would be slow. It appends that
to a list of terms, and whichever round takes the edge or the node out sums its terms.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

_OPTIONS = {"SymmetricMode": True, "PanelSize": 1, "Relax": 1}
_MOST_NEIGHBOURS = 6
_LEAST_NODES, _LEAST_SHARE = 8, 0.05  # a round that takes out fewer costs more than it saves


@dataclass(frozen=True, eq=False)
class _Round:
    """The nodes that go together. A spoke is an edge of one of them; its edge to the ground is one too."""

    nodes: np.ndarray
    hub: np.ndarray  # per spoke: its position in `nodes`
    far: np.ndarray  # the node at its other end
    edge: np.ndarray
    by_hub: sparse.csr_array  # sums over each node's spokes
    pairs: np.ndarray  # 2 × pairs of spokes with one hub
    meshed: np.ndarray  # per pair: the edge that joins their far ends


@dataclass(frozen=True, eq=False)
class _Terms:
    """The layout of a list of terms: those that are given, and then those that each round makes."""

    count: int
    made: list[slice]  # by each round
    sums: list[sparse.csr_array]  # from the terms to what each round takes out
    left: sparse.csr_array  # and to what is left at the end

    @classmethod
    def of(cls, into: list[np.ndarray], taken: list[np.ndarray], left: sparse.csr_array) -> "_Terms":
        """`into` has what each term adds to, and `left` makes the remainder out of those sums."""
        ends = np.cumsum([len(some) for some in into]).tolist()
        summing = _summing(np.concatenate(into), left.shape[1])
        return cls(ends[-1], [*map(slice, ends, ends[1:])], [summing[some] for some in taken], left @ summing)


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
        self._edges = size + len(keys)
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
        entries = self._lay_out_core(np.flatnonzero(left), keys, edges, valves)
        self._grounded = np.union1d(nodes, self.core)
        self._conductances = _Terms.of(
            [np.append(size + of_link, self._grounded), *(one.meshed for one in self.rounds)],
            [one.edge for one in self.rounds],
            entries,
        )

    @cached_property
    def loads(self) -> _Terms:
        """The terms of the right-hand sides."""
        return _Terms.of(
            [np.arange(self.size), *(one.far for one in self.rounds)],
            [one.nodes for one in self.rounds],
            sparse.eye_array(self.size + 1, format="csr")[self.core],
        )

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
        meshed = remaining[order[np.searchsorted(keys, joined, sorter=order)]][of_pair]
        self.rounds.append(_Round(nodes, hub, far, edges[spokes], _summing(hub, len(nodes)), pairs, meshed))
        return keys, remaining

    def _lay_out_core(
        self, core: np.ndarray, keys: np.ndarray, edges: np.ndarray, valves: np.ndarray
    ) -> sparse.csr_array:
        """The core's sparsity pattern, in a fill-reducing order. Returns how the edges add into it."""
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
        held, other = place[np.searchsorted(core, valves)]
        self._valve_entry = np.searchsorted(keys, held * size + other)
        return sparse.csr_array(
            (signs, (entry, np.concatenate([np.tile(edges[inner], 4), core]))), (len(keys), self._edges)
        )

    def factorise(
        self, conductance: np.ndarray, to_ground: np.ndarray, held: np.ndarray, holding: np.ndarray
    ) -> "Factors":
        """Each argument has a row per instant. Raises RuntimeError if an instant's equations are singular."""
        (count, links), size, layout = conductance.shape, len(self.core), self._conductances
        terms = np.empty((layout.count, count))
        terms[:links] = conductance.T
        terms[links : links + len(self._grounded)] = to_ground[:, self._grounded].T
        totals, shares = [], []
        for one, sums, made in zip(self.rounds, layout.sums, layout.made, strict=True):
            spokes = sums @ terms
            totals.append(one.by_hub @ spokes)
            shares.append(spokes / totals[-1].take(one.hub, axis=0))
            np.multiply(
                shares[-1].take(one.pairs[0], axis=0), spokes.take(one.pairs[1], axis=0), out=terms[made]
            )
        # The instants' cores are blocks along the diagonal of one matrix.
        values, held = np.ascontiguousarray((layout.left @ terms).T), held[:, self.core]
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
        core, values = self.plan.core, np.empty((self.plan.size + 1, len(sides)))
        loads, at_core = self._forward(sides)
        solved = self.lu.solve(at_core.T.ravel()).reshape(len(sides), -1).T
        values[core], values[-1] = np.where(self.held, 0.0, solved), 0.0
        for (one, totals, shares), load in zip([*self._rounds()][::-1], loads[::-1], strict=True):
            around = values.take(one.far, axis=0)
            around *= shares
            load /= totals
            load += one.by_hub @ around
            values[one.nodes] = load
        values[core] = solved
        return values[:-1].T

    def solve_many(self, sides: np.ndarray) -> np.ndarray:
        """Many right-hand sides for a single instant: sides × nodes."""
        core, values = self.plan.core, np.empty((self.plan.size + 1, len(sides)))
        loads, at_core = self._forward(sides)
        for one, load in zip(self.plan.rounds, loads, strict=True):
            values[one.nodes] = load
        solved = self.lu.solve(at_core)
        values[core] = np.where(self.held, 0.0, solved)
        self._back_substitute(values[:, None], np.ones(len(values), dtype=bool))
        values[core] = solved
        return values[:-1].T

    def _forward(self, sides: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
        """The right-hand sides of each round's nodes and of the core, once those before are taken out."""
        layout, loads = self.plan.loads, []
        terms = np.empty((layout.count, len(sides)))
        terms[: self.plan.size] = sides.T
        for (one, _, shares), sums, made in zip(self._rounds(), layout.sums, layout.made, strict=True):
            loads.append(sums @ terms)
            np.multiply(shares, loads[-1].take(one.hub, axis=0), out=terms[made])
        return loads, layout.left @ terms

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
