"""The sensors' derivatives by every family of unknowns, for all groups of instants.

Only those by the outflows are kept. A node's share of the demand is an outflow times that demand, and a
pipe's resistance pushes water from one end to the other. So both follow from them where they are needed.
"""

from collections.abc import Iterator, Mapping
from math import prod

import numpy as np

from engine.calibration.algebra import precision_for
from engine.calibration.problem import Load, Problem, Unknowns
from engine.hydraulics.sensitivity import Linearisation
from engine.progress import tick

_FAMILIES = ("resistance", "share", "outflow", "operation", "sensor", "gain")
_PIECE_VALUES = 400_000  # at a time, which bounds the memory and suits the processor's cache
_STIFF = 10.0  # m²/s, a link's conductance
ALL = slice(None)


def pieces(count: int, values_each: int) -> Iterator[slice]:
    """Slices that cover `count` members, each of which takes this many values."""
    size = max(_PIECE_VALUES // max(values_each, 1), 256)
    for first in range(0, count, size):
        tick()
        yield slice(first, min(first + size, count))


def _run(members: np.ndarray) -> np.ndarray | slice:
    """As a slice where they follow each other, which spares a copy."""
    unbroken = len(members) == 1 or (len(members) and (members[1:] - members[:-1] == 1).all())
    return slice(members[0], members[-1] + 1) if unbroken else members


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
        shape = len(self._network.node_ids), self.groups, self.sensors
        self._outflow: np.ndarray = np.empty(shape, precision_for(prod(shape)))
        self._operation = np.empty((self.groups, self.sensors, problem.operation.size))
        # A push through an open valve or a meter is a difference that single precision would lose.
        fine = np.any([one.conductance > _STIFF for one in near], axis=0) & (self.precision is np.float32)
        self._fine_links = np.union1d(np.flatnonzero(fine), seen.links)
        self._is_fine = np.isin(np.arange(len(fine)), self._fine_links)
        self._fine_pushes: np.ndarray = np.empty((len(self._fine_links), *shape[1:]), self.precision)
        together = max(2 * _PIECE_VALUES // (shape[0] * self.sensors), 1)
        for first in range(0, self.groups, together):
            tick()
            some = Linearisation.by_demand_near(near[first : first + together], seen.nodes, seen.links)
            for group, by_demand in enumerate(some, first):
                seen.by_posting(by_demand, out=self._outflow[:, group].T)
                by_push = near[group].by_push(by_demand, seen.links, self._fine_links)
                seen.by_posting(by_push, out=self._fine_pushes[:, group].T)
                self._operation[group] = problem.by_operation(near[group], by_demand, unknowns, groups[group])
        self.unmetered = np.array([load.unmetered[rows].mean(axis=0) for rows in groups])
        self._pushed = np.array([one.by_resistance for one in near])
        self._metered = seen.links  # a meter reads a push through its own link as well
        self._on_meters = seen.by_posting(np.eye(len(seen.nodes) + len(seen.links))[:, len(seen.nodes) :]).T
        gain = np.array([seen.by_gain(rows) for rows in groups])
        self.diagonals = {"sensor": np.ones(gain.shape), "gain": gain}  # these act on one sensor each

    @property
    def precision(self) -> type:
        """In which they are kept."""
        return self._outflow.dtype.type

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

    def columns(
        self,
        family: str,
        members: np.ndarray,
        groups: slice = ALL,
        scale: np.ndarray | float = 1.0,
        dtype: type = float,
    ) -> np.ndarray:
        """Members × groups × sensors, as a new array. `scale` has a factor for each member and group."""
        match family:
            case "outflow":
                columns = self._outflow[_run(members), groups]
            case "operation":
                columns = self._operation[groups][:, :, members].transpose(2, 0, 1)
            case "share":
                columns = self._outflow[_run(members), groups]
                scale = scale * self.unmetered[groups, members].T
            case "resistance":
                columns, scale = self.by_push(members, groups), scale * self._pushed[groups, members].T
            case _:
                columns = (members[:, None, None] == np.arange(self.sensors)) * self.diagonals[family][groups]
        factor: np.ndarray = np.asarray(scale, dtype)[..., None]
        if columns.dtype == dtype:
            return np.multiply(columns, factor, order="C")
        copy: np.ndarray = columns.astype(dtype, order="C")  # quicker than to convert while multiplying
        return np.multiply(copy, factor, out=copy)

    def by_push(self, links: np.ndarray, groups: slice = ALL) -> np.ndarray:
        """Links × groups × sensors: the derivatives by a further flow through each link."""
        columns = self._outflow[self._network.start[links], groups]
        columns -= self._outflow[self._network.end[links], groups]
        fine = self._is_fine[links]
        columns[fine] = self._fine_pushes[np.searchsorted(self._fine_links, links[fine]), groups]
        return columns

    def times(self, family: str, values: np.ndarray, groups: slice = ALL) -> np.ndarray:
        """J·x, from groups × rows × members to groups × rows × sensors. One group may stand for all."""
        if family in self.diagonals:
            return values * self.diagonals[family][groups, None]
        if family == "operation":
            return values @ self._operation[groups].transpose(0, 2, 1)
        drawn, metered = self.as_outflows(family, values, groups)
        by_outflow = self._outflow[:, groups].transpose(1, 0, 2)
        return np.add(drawn.astype(by_outflow.dtype, copy=False) @ by_outflow, metered, dtype=float)

    def as_outflows(
        self, family: str, values: np.ndarray, groups: slice = ALL
    ) -> tuple[np.ndarray, np.ndarray | float]:
        """The outflows that act like these values, and what the meters read beyond their effect."""
        if family != "resistance":
            return values if family == "outflow" else values * self.unmetered[groups, None], 0.0
        pushed = values * self._pushed[groups, None]
        drawn = (self._system.outflows @ pushed.reshape(-1, pushed.shape[2]).T).T
        drawn = np.ascontiguousarray(drawn).reshape(*pushed.shape[:2], -1)
        return drawn, pushed[..., self._metered] @ self._on_meters

    def pull(self, family: str, weights: np.ndarray, groups: slice = ALL) -> np.ndarray:
        """Jᵀ·w, from groups × rows × sensors to groups × rows × members."""
        if family in self.diagonals:
            return weights * self.diagonals[family][groups, None]
        if family == "operation":
            return weights @ self._operation[groups]
        by_outflow = self._outflow[:, groups].transpose(1, 2, 0)
        at_nodes = (weights.astype(by_outflow.dtype, copy=False) @ by_outflow).astype(float, copy=False)
        if family != "resistance":
            return at_nodes if family == "outflow" else at_nodes * self.unmetered[groups, None]
        at_links = at_nodes.take(self._network.start, axis=2) - at_nodes.take(self._network.end, axis=2)
        at_links[..., self._metered] += weights @ self._on_meters.T
        return at_links * self._pushed[groups, None]
