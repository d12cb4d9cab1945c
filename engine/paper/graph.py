"""One pressure zone as the paper sees it: a graph of pipes with lengths and resistances."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import splu

from engine.hydraulics.headloss import PipeLaw, minor_loss_factor, throttle_factor
from engine.network.distances import pipe_graph
from engine.network.model import LinkKind, Network
from engine.network.zones import Zone

_VALVE_SHARE = 0.1  # an open valve counts as a pipe of this share of the zone's median length
_FITTED_M_S = np.array([[0.1], [1.0]])  # the velocities between which a power law is fitted


class ZoneGraph:
    """Nodes and links are numbered within the zone. Arrays have instants first."""

    def __init__(self, network: Network, zone: Zone) -> None:
        self.network, self.zone = network, zone
        self.size, self.link_count = len(zone.nodes), len(zone.links)
        self.node_number = np.full(len(network.node_ids), -1)  # −1 outside the zone
        self.node_number[zone.nodes] = np.arange(self.size)
        self.start = self.node_number[network.start[zone.links]]
        self.end = self.node_number[network.end[zone.links]]
        rows = np.tile(np.arange(self.link_count), 2)
        self.incidence = sparse.csr_array(  # B: (B h)_k is the head lost from link k's start to its end
            (np.repeat([1.0, -1.0], self.link_count), (rows, np.r_[self.start, self.end])),
            shape=(self.link_count, self.size),
        )
        piped = _valves_as_pipes(network, zone)
        self.length = piped.length[zone.links]
        self._law = PipeLaw(piped, zone.links)
        # Δh = τ·q^n. Exact for Hazen-Williams and Manning; fitted where friction varies or minor losses add.
        flow = _FITTED_M_S * np.pi * piped.diameter[zone.links] ** 2 / 4
        loss = self._law.loss(flow)
        exact = (network.headloss != "D-W") & (self._law.minor == 0)
        fitted = np.log(loss[1] / loss[0]) / np.log(flow[1] / flow[0])
        self.exponent = np.where(exact, self._law.exponent, fitted)
        self.resistance = np.where(exact, self._law.resistance, loss[1] / flow[1] ** fitted)

    def losses(self, heads: np.ndarray) -> np.ndarray:
        return heads[..., self.start] - heads[..., self.end]

    def power_flows(self, heads: np.ndarray) -> np.ndarray:
        """q = sign(Δh)·(|Δh|/τ)^(1/n)."""
        loss = self.losses(heads)
        return np.copysign((np.abs(loss) / self.resistance) ** (1 / self.exponent), loss)

    def flows(self, heads: np.ndarray) -> np.ndarray:
        """Signed flows by the model's formula. A valve loses too little to tell, so it balances its ends."""
        flows = self._law.flow(self.losses(heads))
        valves = ~self.network.is_pipe[self.zone.links]
        if valves.any():
            balance = self.incidence[:, np.flatnonzero(~self.exchanges)].T.tocsc()
            of_valves = balance[:, np.flatnonzero(valves)]
            normal = of_valves.T @ of_valves + 1e-9 * sparse.eye_array(valves.sum())
            flows[:, valves] -= splu(normal.tocsc()).solve(of_valves.T @ (balance @ flows.T)).T
        return flows

    @cached_property
    def crossings(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The links outside the graph that can carry water at its nodes: (link, node, +1 in or −1 out)."""
        network = self.network
        other = network.can_flow.copy()
        other[self.zone.links] = False
        arriving = np.flatnonzero(other & (self.node_number[network.end] >= 0))
        leaving = np.flatnonzero(other & (self.node_number[network.start] >= 0))
        nodes = self.node_number[np.r_[network.end[arriving], network.start[leaving]]]
        return np.r_[arriving, leaving], nodes, np.repeat([1.0, -1.0], [len(arriving), len(leaving)])

    @cached_property
    def exchanges(self) -> np.ndarray:
        """Per node: water enters or leaves there other than by the zone's links and the demand."""
        found = ~self.network.is_junction[self.zone.nodes]
        found[self.crossings[1]] = True
        return found

    @cached_property
    def directions(self) -> np.ndarray:
        """Per link, +1 or −1: the way that most shortest paths from the inlets take it.

        A link on no such path points away from the nearest inlet. With nothing to feed the zone, all are 0.
        """
        links, nodes, sign = self.crossings
        feeding = nodes[(sign > 0) & (self.network.link_kind[links] > LinkKind.PIPE)]
        sources = np.union1d(self.node_number[self.zone.inlets], feeding)
        if not len(sources):
            return np.zeros(self.link_count)
        graph = pipe_graph(self.network, self.zone.links)[self.zone.nodes][:, self.zone.nodes]
        votes, nearest = np.zeros(self.link_count), np.full(self.size, np.inf)
        for source in sources:
            distance, parent = dijkstra(graph, indices=source, return_predecessors=True)
            beyond, parents = [1] * self.size, parent.tolist()  # the paths that reach or pass each node
            for node in np.argsort(-distance)[:-1].tolist():
                beyond[parents[node]] += beyond[node]
            paths = np.array(beyond)
            votes += paths[self.end] * (parent[self.end] == self.start)
            votes -= paths[self.start] * (parent[self.start] == self.end)
            nearest = np.minimum(nearest, distance)
        return np.where(votes != 0, np.sign(votes), np.where(self.losses(nearest) <= 0, 1.0, -1.0))

    def analytical_weights(self, heads: np.ndarray, least_loss: float) -> np.ndarray:
        """τ^(−1/n)·|Δh|^(1/n − 1), the flow per metre of loss: τ^−0.54·|Δh|^−0.46 for Hazen-Williams."""
        loss = np.maximum(np.abs(self.losses(heads)), least_loss)
        return (loss / self.resistance) ** (1 / self.exponent) / loss

    def diffusion(self, weights: np.ndarray) -> sparse.csr_array:
        """Ψ = Φ⁻¹Ω: each node's weighted mean of its neighbours. Parallel links add up."""
        rows, columns, both = np.r_[self.start, self.end], np.r_[self.end, self.start], np.tile(weights, 2)
        degree = np.bincount(rows, both, self.size)
        return sparse.csr_array((both / degree[rows], (rows, columns)), shape=(self.size, self.size))


def _valves_as_pipes(network: Network, zone: Zone) -> Network:
    pipes, valves = zone.links[network.is_pipe[zone.links]], zone.links[~network.is_pipe[zone.links]]
    if not len(valves):
        return network
    like = pipes if len(pipes) else np.flatnonzero(network.is_pipe)
    kind, length, diameter = network.link_kind.copy(), network.length.copy(), network.diameter.copy()
    roughness, minor = network.roughness.copy(), network.minor_loss.copy()
    for valve in valves[np.isin(kind[valves], (LinkKind.TCV, LinkKind.PCV))]:
        settings = network.day.setting[:, valve]
        if np.isfinite(settings).any():
            factor = throttle_factor(network, valve, np.nanmedian(settings))
            minor[valve] = factor / minor_loss_factor(np.ones(()), diameter[valve])
    kind[valves] = LinkKind.PIPE
    length[valves] = _VALVE_SHARE * np.median(length[like]) if len(like) else 1.0
    roughness[valves] = np.median(roughness[like]) if len(like) else 0.01
    # Models give valves huge diameters to mean "no loss", which would swamp their neighbours' weights.
    widest = np.zeros(len(network.node_ids))
    np.maximum.at(widest, np.r_[network.start[pipes], network.end[pipes]], np.tile(diameter[pipes], 2))
    beside = np.maximum(widest[network.start[valves]], widest[network.end[valves]])
    narrowed = np.where(beside > 0, np.minimum(diameter[valves], beside), diameter[valves])
    minor[valves] *= (narrowed / diameter[valves]) ** 4
    diameter[valves] = narrowed
    return replace(
        network, link_kind=kind, length=length, diameter=diameter, roughness=roughness, minor_loss=minor
    )
