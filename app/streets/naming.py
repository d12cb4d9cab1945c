"""Which street a pipe runs along, and between which others. All geometry here is in metres."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import shapely

from app.streets.coordinates import along

ALONG_M, NEAR_M = 25, 60  # from a street's centre line
_MOST_TURN = np.sin(np.radians(40))  # between a pipe and the street that it runs along
_TURN_M = 20  # what a right angle counts for, in the choice between two streets
_MEETS_M = 5  # drawn streets often stop a little short of each other
_PAST_CORNER_M = 20  # a main's junction is seldom at the middle of the streets' one
_SHARES = np.linspace(0.1, 0.9, 5)  # of a pipe's length, where it is compared with the streets


class StreetIndex:
    def __init__(self, lines: np.ndarray, names: np.ndarray) -> None:
        """`lines` are Shapely lines, and `names` holds a name for each, or an empty one."""
        self._lines, self._names = lines[names != ""], names[names != ""]
        points, owner = shapely.get_coordinates(self._lines, return_index=True)
        first = np.flatnonzero((owner[:-1] == owner[1:]) & np.diff(points, axis=0).any(axis=1))
        steps = points[first + 1] - points[first]
        self._headings = steps / np.hypot(*steps.T)[:, None]
        self._segment_names = self._names[owner[first]]
        self._segments = shapely.STRtree(shapely.linestrings(np.stack([points[first], points[first + 1]], 1)))
        self._tree = shapely.STRtree(self._lines)
        self._whole: dict[str, np.ndarray] = {}
        self._crossings: dict[tuple[str, int], list[tuple[float, str]]] = {}

    @cached_property
    def streets(self) -> list[str]:
        return list(dict.fromkeys(self._names))

    def whole(self, street: str) -> np.ndarray:
        """A street's lines, joined end to end: a GIS cuts it at every corner."""
        if street not in self._whole:
            pieces = shapely.multilinestrings(shapely.set_precision(self._lines[self._names == street], 0.01))
            self._whole[street] = shapely.get_parts(shapely.line_merge(pieces))
        return self._whole[street]

    def street_of(self, pipe: np.ndarray) -> str:
        """The street that most of this line runs along; empty if there is none."""
        spots = shapely.points(along(pipe, _SHARES))
        steps = along(pipe, _SHARES + 0.05) - along(pipe, _SHARES - 0.05)
        steps /= np.maximum(np.hypot(*steps.T), 1e-9)[:, None]
        spot, segment = self._segments.query(spots, "dwithin", ALONG_M)
        heading = self._headings[segment]
        turn = np.abs(steps[spot, 0] * heading[:, 1] - steps[spot, 1] * heading[:, 0])
        cost = shapely.distance(spots[spot], self._segments.geometries[segment]) + _TURN_M * turn
        best: dict[int, str] = {}
        for at in np.argsort(cost, kind="stable"):
            if turn[at] <= _MOST_TURN:
                best.setdefault(spot[at], self._segment_names[segment[at]])
        votes = Counter(best.values()).most_common(1)
        return votes[0][0] if len(best) > len(_SHARES) / 2 else ""

    def nearest(self, pipe: np.ndarray) -> str:
        """The street nearest to the middle of this line, if one is near."""
        found = self._tree.query_nearest(shapely.Point(along(pipe, 0.5)), max_distance=NEAR_M)
        return self._names[found.min()] if len(found) else ""

    def stretch(self, street: str, pipes: Sequence[np.ndarray]) -> str:
        """Like "Mill Lane, between High Street and Church Road", for a chain of lines along it."""
        parts = self.whole(street)
        if not len(parts):
            return street
        points = shapely.points(np.vstack([along(pipe, np.linspace(0, 1, 5)) for pipe in pipes]))
        part = int(shapely.distance(parts[:, None], points).sum(axis=1).argmin())
        reached = shapely.line_locate_point(parts[part], points)
        crossings = self._crossings_of(street, part)
        if parts[part].is_closed:  # a ring has no end, so count from the side opposite to the pipes
            length, middle = parts[part].length, reached[len(reached) // 2]
            reached = (reached - middle + length / 2) % length
            crossings = sorted(((at - middle + length / 2) % length, name) for at, name in crossings)
        slack = min(_PAST_CORNER_M, np.ptp(reached) / 3)
        before = [name for at, name in crossings if at <= reached.min() + slack][-1:]
        after = [name for at, name in crossings if at >= reached.max() - slack][:1]
        ends = list(dict.fromkeys(before + after if reached[0] <= reached[-1] else after + before))
        if len(ends) == 2:
            return f"{street}, between {ends[0]} and {ends[1]}"
        inside = [name for at, name in crossings if reached.min() <= at <= reached.max()]
        if ends:
            return f"{street}, off {ends[0]}"
        return f"{street}, at {inside[0]}" if inside else street

    def _crossings_of(self, street: str, part: int) -> list[tuple[float, str]]:
        """How far along one part of a street each other street meets it."""
        if (street, part) not in self._crossings:
            line, found = self.whole(street)[part], set()
            for other in self._tree.query(line, "dwithin", _MEETS_M):
                if self._names[other] != street:
                    ends = shapely.get_point(self._lines[other], [0, -1])
                    met = [
                        *shapely.points(shapely.get_coordinates(line.intersection(self._lines[other]))),
                        *ends[shapely.dwithin(ends, line, _MEETS_M)],
                    ]
                    found |= {(round(line.project(point), 1), self._names[other]) for point in met}
            self._crossings[street, part] = sorted(found)
        return self._crossings[street, part]
