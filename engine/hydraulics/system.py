"""The network equations, linearised.

With B the incidence matrix (+1 at a link's start, −1 at its end), each link obeys q = y + g·B·h near a
state, and each node Bᵀq + demand = 0. The unknown at a node is its head; where the head is held (by a
reservoir, a tank or an active pressure valve) it is the flow that holds it. The matrix is then
diagonally dominant by columns, so it needs no pivoting.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from engine.errors import HydraulicError
from engine.hydraulics.headloss import (
    LEAST_GRADIENT,
    PipeLaw,
    along_curve,
    minor_loss_factor,
    pump_lift,
    throttle_factor,
)
from engine.hydraulics.state import ACTIVE, CLOSED, OPEN, Conditions, State, pressure_valves
from engine.network.distances import pipe_graph
from engine.network.model import LinkKind, Network

_CLOSED_CONDUCTANCE = 1e-9  # m²/s, as in EPANET: keeps cut-off nodes in the equations
_SEEPAGE = 1e-11  # m²/s to ground, for parts that no source reaches
_FACTOR_OPTIONS = {"SymmetricMode": True, "PanelSize": 1, "Relax": 1}


@dataclass(frozen=True, eq=False)
class Tangent:
    """Each link's and node's law near a state; a row per instant."""

    conductance: np.ndarray  # g
    flow: np.ndarray  # what the link's tangent gives at the state's heads
    by_resistance: np.ndarray  # ∂y/∂ln(resistance)
    by_drive: np.ndarray  # ∂y/∂drive
    emitted: np.ndarray
    emitter_conductance: np.ndarray
    holding: np.ndarray  # per pressure valve: it is active
    status: np.ndarray


class System:
    """A network's equations. Everything that depends on the graph alone is prepared once."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.law = PipeLaw(network)
        self.valves, self.valve_nodes = pressure_valves(network)
        # The unknown at a valve's node is the flow that leaves that node through the valve.
        self.valve_sign = np.where(network.link_kind[self.valves] == LinkKind.PRV, -1.0, 1.0)
        start, end = network.start, network.end
        size, count = len(network.node_ids), len(start)
        links, nodes = np.arange(count), np.arange(size)
        self.incidence = sparse.csr_array(
            (np.repeat([1.0, -1.0], count), (np.tile(links, 2), np.concatenate([start, end]))),
            shape=(count, size),
        )
        self._special: list[int] = np.flatnonzero(
            np.isin(network.link_kind, (LinkKind.PUMP, LinkKind.GPV, LinkKind.PBV))
            | ((network.link_kind == LinkKind.PCV) & np.isfinite(network.day.setting).any(axis=0))
        ).tolist()
        self._throttles = np.flatnonzero(network.link_kind == LinkKind.TCV)  # real models have hundreds

        self.sole_feeds = _sole_feeds(network)
        self.sole_check_pipes = _sole_check_pipes(network)

        # The sparsity pattern, in a fill-reducing order, and where each link and node adds into it.
        pattern = (self.incidence.T @ self.incidence + sparse.eye_array(size)).tocsc()
        self._place = splu(pattern, "MMD_AT_PLUS_A", 0.0, options=_FACTOR_OPTIONS).perm_c.astype(np.int64)
        self._order = np.argsort(self._place)
        rows = self._place[np.concatenate([start, end, start, end, nodes])]
        columns = self._place[np.concatenate([start, end, end, start, nodes])]
        keys, entry = np.unique(columns * size + rows, return_inverse=True)
        self._rows, self._entry_node = keys % size, self._order[keys // size]
        self._column_starts = np.searchsorted(keys, nodes * size)
        self._diagonal = entry[4 * count :]
        self._assemble = sparse.csr_array(
            (np.repeat([1.0, -1.0], 2 * count), (entry[: 4 * count], np.tile(links, 4))),
            shape=(len(keys), count),
        )
        self._valve_entry = entry[np.where(self.valve_sign < 0, 2, 3) * count + self.valves]

    def supplied(self, usable: np.ndarray) -> np.ndarray:
        """The nodes that a reservoir or a tank reaches through the `usable` links."""
        joined = self.incidence[np.flatnonzero(usable)]
        _, label = connected_components(joined.T @ joined, directed=False)
        return np.isin(label, label[~self.network.is_junction])

    def tangent(
        self, conditions: Conditions, state: State, least_gradient: np.ndarray | float = 0.0
    ) -> Tangent:
        network, flows, kind = self.network, state.flows, self.network.link_kind
        loss, gradient = self.law.loss_and_gradient(flows)
        loss *= conditions.resistance
        gradient = np.maximum(gradient, least_gradient) * conditions.resistance
        if len(valves := self._throttles):
            factor = minor_loss_factor(conditions.setting[:, valves], network.diameter[valves])
            for ours, throttled in zip((loss, gradient), _throttled(factor, flows[:, valves]), strict=True):
                ours[:, valves] = np.where(np.isfinite(factor), throttled, ours[:, valves])
        for link in self._special:
            loss[:, link], gradient[:, link] = self._special_loss(
                link, conditions, flows[:, link], loss, gradient
            )
        conductance = 1 / np.maximum(gradient, LEAST_GRADIENT / 10)
        fall = state.heads[:, network.start] - state.heads[:, network.end]
        flow = flows + conductance * (fall - loss)
        by_resistance = np.where(network.is_pipe, -conductance * loss, 0.0)
        by_drive = np.where(kind == LinkKind.PUMP, conductance, 0.0)

        free = conditions.free_conductance > 0
        blocked = (state.status != OPEN) | free
        rows, links = np.nonzero(blocked)
        at = (rows, links)
        metering = (state.status[at] == ACTIVE) & (kind[links] == LinkKind.FCV) & ~free[at]
        closed = np.where(state.status[at] == CLOSED, _CLOSED_CONDUCTANCE, metering * _CLOSED_CONDUCTANCE)
        conductance[at] = np.where(free[at], conditions.free_conductance[at], closed)
        by_drive[at] = free[at] | metering
        by_resistance[at] = 0.0
        flow[at] = (
            conductance[at] * fall[at]
            + by_drive[at] * conditions.drive[at]
            + np.where(metering, conditions.setting[at], 0)
        )

        emitted = emitter_conductance = np.zeros(state.heads.shape)
        if network.emitter.any():
            pressure = np.maximum(state.heads - network.elevation, 0.0)
            per_metre = network.emitter * np.maximum(pressure, 0.5) ** (network.emitter_exponent - 1)
            emitted = per_metre * pressure
            emitter_conductance = per_metre * np.where(pressure > 0.5, network.emitter_exponent, pressure > 0)
        holding = (state.status[:, self.valves] == ACTIVE) & ~free[:, self.valves]
        return Tangent(
            conductance, flow, by_resistance, by_drive, emitted, emitter_conductance, holding, state.status
        )

    def _special_loss(
        self,
        link: int,
        conditions: Conditions,
        flow: np.ndarray,
        open_loss: np.ndarray,
        open_gradient: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        network, setting = self.network, conditions.setting[:, link]
        match network.link_kind[link]:
            case LinkKind.PUMP:
                lift, slope = pump_lift(network, link, flow, setting)
                return -lift - conditions.drive[:, link], -slope
            case LinkKind.GPV:
                loss, gradient = along_curve(network.link_curves[link], np.abs(flow))
                return np.sign(flow) * loss, gradient
            case LinkKind.PBV:
                regulated = setting > np.abs(open_loss[:, link])
                loss, gradient = setting + LEAST_GRADIENT * flow, np.full(len(flow), LEAST_GRADIENT)
            case _:
                regulated = np.isfinite(setting)
                loss, gradient = _throttled(throttle_factor(network, link, setting), flow)
        return np.where(regulated, loss, open_loss[:, link]), np.where(
            regulated, gradient, open_gradient[:, link]
        )

    def held(self, holding: np.ndarray) -> np.ndarray:
        """Instants × nodes: the head is held."""
        held = np.tile(~self.network.is_junction, (len(holding), 1))
        held[:, self.valve_nodes] |= holding
        return held

    def factorise(
        self, conductance: np.ndarray, emitter_conductance: np.ndarray, holding: np.ndarray
    ) -> "Factors":
        """One sparse LU of all the instants, as blocks along a diagonal."""
        count, size = emitter_conductance.shape
        held = self.held(holding)
        values = np.ascontiguousarray((self._assemble @ conductance.T).T)
        values[held[:, self._entry_node]] = 0.0
        values[:, self._diagonal] += np.where(held, 1.0, emitter_conductance + _SEEPAGE)
        values[:, self._valve_entry] -= holding
        block = np.arange(count)[:, None]
        starts = np.append((self._column_starts + block * values.shape[1]).ravel(), values.size)
        rows = (self._rows + block * size).ravel()
        matrix = sparse.csc_array(
            (values.ravel(), rows.astype(np.int32), starts.astype(np.int32)), (count * size,) * 2
        )
        try:
            return Factors(splu(matrix, "NATURAL", 0.0, options=_FACTOR_OPTIONS), self._order, self._place)
        except RuntimeError as error:
            raise HydraulicError(
                f"{self.network.name}: the network equations have no solution for these readings. "
                "Check the readings' units, and that the model runs without warnings in EPANET."
            ) from error


def _throttled(factor: np.ndarray, flow: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """h = factor·q², and its gradient."""
    per_flow = factor * np.maximum(np.abs(flow), 1e-6)
    return (per_flow + LEAST_GRADIENT) * flow, 2 * per_flow + LEAST_GRADIENT


def _sole_check_pipes(network: Network) -> list[np.ndarray]:
    """For each part without a source that only check pipes lead into: those pipes."""
    checks = network.link_kind == LinkKind.CHECK_PIPE
    if not checks.any():
        return []
    _, part = connected_components(pipe_graph(network, np.flatnonzero(network.can_flow & ~checks)))
    start, end, checks = part[network.start], part[network.end], checks & network.can_flow
    has_water = part[~network.is_junction | (network.mean_demand < 0)]
    fed = np.setdiff1d(end[checks & (start != end)], has_water)
    return [np.flatnonzero(checks & (end == one) & (start != one)) for one in fed]


def _sole_feeds(network: Network) -> list[np.ndarray]:
    """For each zone whose head is set by PRVs alone, all day long: those PRVs."""
    day, feeds = network.day, []
    for zone in network.zones:
        links = zone.boundary[np.isin(network.end[zone.boundary], zone.inlets)]
        links = links[
            (network.link_kind[links] == LinkKind.PRV) & np.isfinite(day.setting[:, links]).all(axis=0)
        ]
        if network.is_junction[zone.nodes].all() and (day.flows[:, links] > 0).any(axis=1).all():
            feeds.append(links)
    return feeds


@dataclass(frozen=True, eq=False)
class Factors:
    lu: sparse.linalg.SuperLU
    order: np.ndarray
    place: np.ndarray

    def solve_each(self, sides: np.ndarray) -> np.ndarray:
        """One right-hand side per instant: instants × nodes."""
        return self.lu.solve(sides[:, self.order].ravel()).reshape(sides.shape)[:, self.place]

    def solve_many(self, sides: np.ndarray, *, transposed: bool = False) -> np.ndarray:
        """Many right-hand sides for a single instant: sides × nodes."""
        return self.lu.solve(sides[:, self.order].T, "T" if transposed else "N").T[:, self.place]
