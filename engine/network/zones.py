"""Pressure zones: what stays connected once pumps, regulating valves and closed links are cut."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components


@dataclass(frozen=True, eq=False)
class Zone:
    name: str
    nodes: np.ndarray
    links: np.ndarray  # open pipes, and open valves that regulate nothing
    inlets: np.ndarray  # nodes of known head: reservoirs, tanks and the outlets of active PRVs
    boundary: np.ndarray  # pumps, regulating valves and closed links with exactly one end in the zone


def find_zones(
    start: np.ndarray, end: np.ndarray, inside: np.ndarray, is_inlet: np.ndarray
) -> tuple[Zone, ...]:
    """The parts that the links marked `inside` hold together, largest first."""
    size = len(is_inlet)
    graph = sparse.coo_array((np.ones(inside.sum()), (start[inside], end[inside])), shape=(size, size))
    _, label = connected_components(graph, directed=False)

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
