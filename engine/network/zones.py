"""Pressure zones: what stays connected once pumps, regulating valves and closed links are cut."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from engine.network.model import REGULATING, LinkKind, Network


@dataclass(frozen=True, eq=False)
class Zone:
    name: str
    nodes: np.ndarray
    links: np.ndarray  # open pipes, and open valves that regulate nothing
    inlets: np.ndarray  # nodes of known head: reservoirs, tanks and the outlets of active PRVs
    boundary: np.ndarray  # pumps, regulating valves and closed links with exactly one end in the zone


def find_zones(network: Network) -> tuple[Zone, ...]:
    day, start, end = network.day, network.start, network.end
    closed = day.shut.mean(axis=0) > 0.5
    regulating = np.isin(network.link_kind, REGULATING) & np.isfinite(day.setting).any(axis=0)
    inside = ~(closed | regulating | (network.link_kind == LinkKind.PUMP))
    size = len(network.node_ids)
    graph = sparse.coo_array((np.ones(inside.sum()), (start[inside], end[inside])), shape=(size, size))
    _, label = connected_components(graph, directed=False)

    is_inlet = ~network.is_junction
    is_inlet[end[network.holds_outlet.mean(axis=0) > 0.5]] = True

    zones = []
    for rank, part in enumerate(np.argsort(-np.bincount(label), kind="stable"), start=1):
        member = label == part
        zones.append(
            Zone(
                name=f"Zone {rank}",
                nodes=np.flatnonzero(member),
                links=np.flatnonzero(inside & member[start]),
                inlets=np.flatnonzero(member & is_inlet),
                boundary=np.flatnonzero(member[start] != member[end]),
            )
        )
    return tuple(zones)
