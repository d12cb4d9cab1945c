"""A search area as runs of pipe that a crew can walk from one end to the other."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from app.streets.coordinates import pipe_line
from app.streets.places import Places

LONGEST_M = 500  # so that the far end of a long street does not come before a likelier pipe elsewhere
_SHARPEST = np.cos(np.radians(100))  # the turn that ends a run where no street's name leads the way


@dataclass(frozen=True)
class Walk:
    pipes: tuple[int, ...]  # in walking order
    nodes: tuple[int, ...]  # one more than the pipes, from the start
    where: str


def plan_walks(places: Places, area: Sequence[int]) -> list[Walk]:
    """Group the pipes of an area, which are in the order to survey, into unbroken runs along one street.

    Each run grows from the best pipe that is left, so the runs are in order too. It starts at the end that
    is nearer to that pipe.
    """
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

    walks = []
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
        if network.length[pipes[:at]].sum() > network.length[pipes[at + 1 :]].sum():
            pipes, nodes = pipes[::-1], nodes[::-1]
        walks.append(Walk(tuple(pipes), tuple(nodes), places.where(*pipes)))
    return walks
