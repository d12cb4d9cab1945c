"""The sensors' derivatives by every family of unknowns, for all groups of instants.

Only those by the outflows are kept. A node's share of the demand is an outflow times that demand, and a
pipe's resistance pushes water from one end to the other. So both follow from them where they are needed.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from engine.calibration.problem import Load, Problem, Unknowns
from engine.hydraulics.sensitivity import Linearisation
from engine.progress import tick

_FAMILIES = ("resistance", "share", "outflow", "operation", "sensor", "gain")
_PIECE_VALUES = 400_000  # at a time, which bounds the memory and suits the processor's cache
ALL = slice(None)


def pieces(count: int, values_each: int) -> Iterator[slice]:
    """Slices that cover `count` members, each of which takes this many values."""
    size = max(_PIECE_VALUES // max(values_each, 1), 256)
    for first in range(0, count, size):
        tick()
        yield slice(first, min(first + size, count))


class Jacobians(Mapping[str, np.ndarray]):
    """By family, groups × sensors × members. To look up any but "outflow" and "operation" writes it out."""

    def __init__(
        self,
        problem: Problem,
        groups: list[np.ndarray],
        near: list[Linearisation],
        unknowns: Unknowns,
        load: Load,
    ) -> None:
        self._network, self._system, seen = problem.network, problem.system, problem.seen
        self.groups, self.sensors = len(groups), len(seen.postings)
        self._outflow = np.empty((len(self._network.node_ids), self.groups, self.sensors))
        self._operation = np.empty((self.groups, self.sensors, problem.operation.size))
        for group, (rows, one) in enumerate(zip(groups, near, strict=True)):
            tick()
            by_demand = one.by_demand(seen.nodes, seen.links)
            self._outflow[:, group] = seen.by_posting(by_demand).T
            self._operation[group] = problem.by_operation(one, by_demand, unknowns, rows)
        self._unmetered = np.array([load.unmetered[rows].mean(axis=0) for rows in groups])
        self._pushed = np.array([one.by_resistance for one in near])
        self._metered = seen.links  # a meter reads a push through its own link as well
        self._on_meters = seen.by_posting(np.eye(len(seen.nodes) + len(seen.links))[:, len(seen.nodes) :]).T
        gain = np.array([seen.by_gain(rows) for rows in groups])
        self.diagonals = {"sensor": np.ones(gain.shape), "gain": gain}  # these act on one sensor each

    def __len__(self) -> int:
        return len(_FAMILIES)

    def __iter__(self) -> Iterator[str]:
        return iter(_FAMILIES)

    def __getitem__(self, family: str) -> np.ndarray:
        if family == "operation":
            return self._operation
        whole = self._outflow if family == "outflow" else self.columns(family, np.arange(self.size(family)))
        return whole.transpose(1, 2, 0)

    def size(self, family: str) -> int:
        """How many members it has."""
        nodes, links = len(self._outflow), self._pushed.shape[1]
        sizes = (links, nodes, nodes, self._operation.shape[2], self.sensors, self.sensors)
        return dict(zip(_FAMILIES, sizes, strict=True))[family]

    def columns(self, family: str, members: np.ndarray, groups: slice = ALL) -> np.ndarray:
        """Members × groups × sensors, as a new array."""
        match family:
            case "outflow":
                return self._outflow[members, groups]
            case "operation":
                return np.ascontiguousarray(self._operation[groups][:, :, members].transpose(2, 0, 1))
            case "share":
                columns, factor = self._outflow[members, groups], self._unmetered[groups, members]
            case "resistance":
                columns, factor = self.by_push(members, groups), self._pushed[groups, members]
            case _:
                return (members[:, None, None] == np.arange(self.sensors)) * self.diagonals[family][groups]
        columns *= factor.T[:, :, None]
        return columns

    def by_push(self, links: np.ndarray, groups: slice = ALL) -> np.ndarray:
        """Links × groups × sensors: the derivatives by a further flow through each link."""
        columns = self._outflow[self._network.start[links], groups]
        columns -= self._outflow[self._network.end[links], groups]
        at, meter = np.nonzero(links[:, None] == self._metered)
        columns[at] += self._on_meters[meter, None]
        return columns

    def times(self, family: str, values: np.ndarray, groups: slice = ALL) -> np.ndarray:
        """J·x, from groups × rows × members to groups × rows × sensors. One group may stand for all."""
        by_outflow = self._outflow[:, groups].transpose(1, 0, 2)
        match family:
            case "outflow":
                return values @ by_outflow
            case "operation":
                return values @ self._operation[groups].transpose(0, 2, 1)
            case "share":
                return (values * self._unmetered[groups, None]) @ by_outflow
            case "resistance":
                pushed = values * self._pushed[groups, None]
                drawn = (self._system.outflows @ pushed.reshape(-1, pushed.shape[2]).T).T
                drawn = np.ascontiguousarray(drawn).reshape(*pushed.shape[:2], -1)
                return drawn @ by_outflow + pushed[..., self._metered] @ self._on_meters
        return values * self.diagonals[family][groups, None]

    def pull(self, family: str, weights: np.ndarray, groups: slice = ALL) -> np.ndarray:
        """Jᵀ·w, from groups × rows × sensors to groups × rows × members."""
        if family in self.diagonals:
            return weights * self.diagonals[family][groups, None]
        if family == "operation":
            return weights @ self._operation[groups]
        at_nodes = weights @ self._outflow[:, groups].transpose(1, 2, 0)
        if family != "resistance":
            return at_nodes if family == "outflow" else at_nodes * self._unmetered[groups, None]
        at_links = at_nodes.take(self._network.start, axis=2) - at_nodes.take(self._network.end, axis=2)
        at_links[..., self._metered] += weights @ self._on_meters.T
        return at_links * self._pushed[groups, None]
