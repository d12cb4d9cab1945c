"""The network equations, linearised.

With B the incidence matrix (+1 at a link's start, −1 at its end), each link obeys q = y + g·B·h near a
state, and each node Bᵀq + demand = 0. The unknown at a node is its head; where the head is held (by a
reservoir, a tank or an active pressure valve) it is the flow that holds it. The matrix is then
diagonally dominant by columns, so it needs no pivoting.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from engine.errors import HydraulicError
from engine.hydraulics.elimination import Elimination, Factors
from engine.hydraulics.headloss import (
    LEAST_GRADIENT,
    PipeLaw,
    along_curve,
    minor_loss_factor,
    pump_lift,
    throttle_factor,
)
from engine.hydraulics.state import (
    ACTIVE,
    CLOSED,
    OPEN,
    ByInstant,
    Conditions,
    State,
    compact,
    pressure_valves,
    repeated,
)
from engine.network.distances import pipe_graph
from engine.network.model import LinkKind, Network

_CLOSED_CONDUCTANCE = 1e-9  # m²/s, as in EPANET: keeps cut-off nodes in the equations
_SEEPAGE = 1e-11  # m²/s to ground, for parts that no source reaches
_WORTH_ROUNDS = 4000  # instants × nodes; with fewer, SuperLU alone is quicker


@dataclass(frozen=True, eq=False)
class Tangent(ByInstant):
    """Each link's and node's law near a state; a row per instant."""

    conductance: np.ndarray  # g
    flow: np.ndarray  # what the link's tangent gives at the state's heads
    loss: np.ndarray  # of head, by the link's own law
    on_law: np.ndarray  # the link follows that law, being neither closed, nor regulating, nor free
    driven: np.ndarray  # its flow is set by its drive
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
        links = np.arange(count)
        self.incidence = sparse.csr_array(
            (np.repeat([1.0, -1.0], count), (np.tile(links, 2), np.concatenate([start, end]))),
            shape=(count, size),
        )
        self._special: list[int] = np.flatnonzero(
            np.isin(network.link_kind, (LinkKind.PUMP, LinkKind.GPV, LinkKind.PBV))
            | ((network.link_kind == LinkKind.PCV) & np.isfinite(network.day.setting).any(axis=0))
        ).tolist()
        self._throttles = np.flatnonzero(network.link_kind == LinkKind.TCV)  # real models have hundreds
        self.pumps, self.flow_valves, self.check_pipes = (
            np.flatnonzero(network.link_kind == kind)
            for kind in (LinkKind.PUMP, LinkKind.FCV, LinkKind.CHECK_PIPE)
        )

        self.sole_feeds = _sole_feeds(network)
        self.sole_check_pipes = _sole_check_pipes(network)

        self._is_source = ~network.is_junction
        self.outflows = self.incidence.T.tocsr()  # nodes × links
        self._plans: dict[bool, Elimination] = {}

    def supplied(self, usable: np.ndarray) -> np.ndarray:
        """The nodes that a reservoir or a tank reaches through the `usable` links."""
        joined = self.incidence[np.flatnonzero(usable)]
        _, label = connected_components(joined.T @ joined, directed=False)
        return np.isin(label, label[~self.network.is_junction])

    def tangent(
        self, conditions: Conditions, state: State, least_gradient: np.ndarray | None = None
    ) -> Tangent:
        network, flows, kind = self.network, state.flows, self.network.link_kind
        loss, gradient = self.law.loss_and_gradient(flows)
        loss *= conditions.resistance
        if least_gradient is not None:
            np.maximum(gradient, least_gradient, out=gradient)
        gradient *= conditions.resistance
        if len(valves := self._throttles):
            factor = minor_loss_factor(conditions.setting[:, valves], network.diameter[valves])
            for ours, throttled in zip((loss, gradient), _throttled(factor, flows[:, valves]), strict=True):
                ours[:, valves] = np.where(np.isfinite(factor), throttled, ours[:, valves])
        for link in self._special:
            loss[:, link], gradient[:, link] = self._special_loss(
                link, conditions, flows[:, link], loss, gradient
            )
        conductance = np.reciprocal(np.maximum(gradient, LEAST_GRADIENT / 10, out=gradient), out=gradient)
        fall = self.fall(state.heads)
        flow = fall - loss
        flow *= conductance
        flow += flows

        free = repeated(compact(conditions.free_conductance) > 0, len(flows))
        blocked = (state.status != OPEN) | free
        rows, links = np.divmod(np.flatnonzero(blocked), len(kind))
        at = (rows, links)
        metering = (state.status[at] == ACTIVE) & (kind[links] == LinkKind.FCV) & ~free[at]
        closed = np.where(state.status[at] == CLOSED, _CLOSED_CONDUCTANCE, metering * _CLOSED_CONDUCTANCE)
        conductance[at] = np.where(free[at], conditions.free_conductance[at], closed)
        driven = np.zeros(flows.shape, dtype=bool)
        driven[at] = free[at] | metering
        flow[at] = (
            conductance[at] * fall[at]
            + driven[at] * conditions.drive[at]
            + np.where(metering, conditions.setting[at], 0)
        )

        emitted = emitter_conductance = np.broadcast_to(0.0, state.heads.shape)
        if network.emitter.any():
            pressure = np.maximum(state.heads - network.elevation, 0.0)
            per_metre = network.emitter * np.maximum(pressure, 0.5) ** (network.emitter_exponent - 1)
            emitted = per_metre * pressure
            emitter_conductance = per_metre * np.where(pressure > 0.5, network.emitter_exponent, pressure > 0)
        holding = (state.status[:, self.valves] == ACTIVE) & ~free[:, self.valves]
        return Tangent(
            conductance, flow, loss, ~blocked, driven, emitted, emitter_conductance, holding, state.status
        )

    def fall(self, heads: np.ndarray) -> np.ndarray:
        """B·h, for each row."""
        fall = heads.take(self.network.start, axis=1)
        fall -= heads.take(self.network.end, axis=1)
        return fall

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
        held = self._is_source[None].repeat(len(holding), axis=0)
        held[:, self.valve_nodes] |= holding
        return held

    def factorise(
        self, conductance: np.ndarray, emitter_conductance: np.ndarray, holding: np.ndarray
    ) -> Factors:
        """The equations of all the instants, ready to solve."""
        if (in_rounds := emitter_conductance.size >= _WORTH_ROUNDS) not in self._plans:
            network = self.network
            other = network.start[self.valves] + network.end[self.valves] - self.valve_nodes
            kept = self._is_source | (not in_rounds)
            kept[self.valve_nodes] = kept[other] = True
            valves = np.array([self.valve_nodes, other])
            self._plans[in_rounds] = Elimination(
                network.start, network.end, kept, valves, network.emitter != 0
            )
        to_ground = repeated(compact(emitter_conductance) + _SEEPAGE, len(holding))
        try:
            return self._plans[in_rounds].factorise(conductance, to_ground, self.held(holding), holding)
        except RuntimeError as error:
            raise HydraulicError(
                f"{self.network.name}: the network equations have no solution for these readings. "
                "Check the readings' units, and that the model runs without warnings in EPANET."
            ) from error


@lru_cache(maxsize=1)
def system_of(network: Network) -> System:
    """The last network's is kept, since one analysis fits it several times."""
    return System(network)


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
