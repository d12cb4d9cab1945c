"""A search area as runs of pipe that a crew can walk from one end to the other."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from app.streets.coordinates import pipe_line
from app.streets.places import Places

LONGEST_M = 500  # so that the far end of a long street does not come before a likelier pipe nearby
APART_M = 400  # between two parts of an area, beyond which the crew would drive
MOST_PARTS = 3  # the last takes all that is left
_SHORTEST_M = 50  # a shorter run takes as long, since the crew must set up
_HALVING_M = 100  # of walking to a run, which halves its claim to come next
_SHARPEST = np.cos(np.radians(100))  # the turn that ends a run where no street's name leads the way

_Chain = tuple[list[int], list[int]]  # pipes, and the nodes along them


@dataclass(frozen=True)
class Walk:
    """One run."""

    pipes: tuple[int, ...]  # in walking order
    nodes: tuple[int, ...]  # one more than the pipes, from the start
    where: str
    part: int  # of its search area, from 0


def plan_walks(places: Places, area: Sequence[int], worth: np.ndarray) -> list[Walk]:
    """Group the pipes of an area, which are best first, into unbroken runs along one street.

    `worth` is what surveying each link would bring, such as its probability. The first run holds the best
    pipe. Each next one brings most for each metre, less a discount for the way to it.
    """
    network, chains = places.site.network, list(_chains(places, area))
    if not chains:
        return []
    ends = network.xy[[(nodes[0], nodes[-1]) for _, nodes in chains]] * places.site.metres
    effort = np.maximum([network.length[pipes].sum() for pipes, _ in chains], _SHORTEST_M)
    density = np.array([np.nansum(worth[pipes]) for pipes, _ in chains]) / effort
    parts, walks = _parts(places, chains), []
    for part in range(parts.max() + 1):
        left = parts == part
        at, turned = int(left.argmax()), 0
        while left.any():
            left[at] = False
            pipes, nodes = (tuple(one[::-1] if turned else one) for one in chains[at])
            walks.append(Walk(pipes, nodes, places.where(*pipes), part))
            away = np.linalg.norm(ends - ends[at, 1 - turned], axis=-1)
            at = int(np.where(left, density / (1 + away.min(axis=1) / _HALVING_M), -np.inf).argmax())
            turned = int(away[at].argmin())
    return walks


def _parts(places: Places, chains: list[_Chain]) -> np.ndarray:
    """For each chain, its group of neighbours, numbered in the order of their best chains."""
    owner = np.repeat(np.arange(len(chains)), [len(nodes) for _, nodes in chains])
    points = places.site.network.xy[np.concatenate([nodes for _, nodes in chains])] * places.site.metres
    near = owner[KDTree(points).query_pairs(APART_M, output_type="ndarray")].astype(np.int32)
    graph = sparse.coo_array((np.ones(len(near), dtype=bool), tuple(near.T)), shape=(len(chains),) * 2)
    return np.minimum(connected_components(graph, directed=False)[1], MOST_PARTS - 1)


def _chains(places: Places, area: Sequence[int]) -> Iterator[_Chain]:
    """Each grows from the best pipe that is left, and starts at the end that is nearer to that pipe."""
    network = places.site.network
    left = {int(pipe): rank for rank, pipe in enumerate(area)}
    touching = defaultdict(list)
    for pipe in left:
        touching[network.start[pipe]].append(pipe)
        touching[network.end[pipe]].append(pipe)

    def leaving(pipe: int, node: int) -> np.ndarray:
        line = pipe_line(network, pipe) * places.site.metres
        step = line[1] - line[0] if network.start[pipe] == node else line[-2] - line[-1]
        return step / (np.hypot(*step) or 1.0)

    def onward(pipe: int, node: int) -> int | None:
        street = places.street(pipe)
        straight = {
            other: -leaving(pipe, node) @ leaving(other, node)
            for other in touching[node]
            if other in left and places.street(other) == street
        }
        best = max(straight, key=straight.__getitem__, default=None)
        return best if best is not None and (street or straight[best] >= _SHARPEST) else None

    while left:
        del left[seed := next(iter(left))]
        pipes, nodes = [seed], [int(network.start[seed]), int(network.end[seed])]
        while True:
            room = LONGEST_M - network.length[pipes].sum()
            ways = [
                (left[way], end, way)
                for end in (0, -1)
                if (way := onward(pipes[end], nodes[end])) is not None and network.length[way] <= room
            ]
            if not ways:
                break
            _, end, pipe = min(ways)
            del left[pipe]
            far = int(network.start[pipe] + network.end[pipe]) - nodes[end]
            pipes, nodes = ([pipe, *pipes], [far, *nodes]) if end == 0 else ([*pipes, pipe], [*nodes, far])
        at = pipes.index(seed)
        backwards = network.length[pipes[:at]].sum() > network.length[pipes[at + 1 :]].sum()
        yield (pipes[::-1], nodes[::-1]) if backwards else (pipes, nodes)
