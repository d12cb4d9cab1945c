"""Where a pipe is, in words and in coordinates."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import shapely

from app.streets.background import Background, read_background
from app.streets.coordinates import along, georeference, is_placed, pipe_line
from app.streets.inp_notes import link_notes
from app.streets.naming import StreetIndex
from app.streets.site import Site
from app.streets.sources import Source
from app.streets.tiles import TileServer
from engine.errors import InputError
from engine.network.model import Network


class Position(NamedTuple):
    """Degrees in WGS84. Five decimals are about a metre."""

    latitude: float
    longitude: float

    def __str__(self) -> str:
        return f"{self.latitude:.5f}, {self.longitude:.5f}"

    @property
    def link(self) -> str:
        """Opens a phone's own map (RFC 5870)."""
        return f"geo:{self.latitude:.5f},{self.longitude:.5f}"


@dataclass(frozen=True, eq=False)
class Places:
    """What is known of where a model's pipes are. Links and nodes are numbers, as in Network."""

    site: Site
    background: Background = field(default_factory=Background)
    notes: Mapping[str, str] = field(default_factory=dict)  # by link ID, from the .inp
    crs_problem: str = ""  # why the coordinate system that was given cannot be used
    _streets: dict[int, str] = field(default_factory=dict, init=False)

    def where(self, *links: int) -> str:
        """Where a link is, or a chain of links along one street, in words; empty if nothing is known.

        Like "Mill Lane, between High Street and Church Road". Away from any named street it is the model's
        own comment and tag, and any street that is near.
        """
        if street := self.street(links[0]):
            return self.index.stretch(street, self._chained(links))
        notes = dict.fromkeys(self.notes.get(self.site.network.link_ids[link], "") for link in links)
        said, middle = "; ".join(list(filter(None, notes))[:3]), links[len(links) // 2]
        if not (near := self._can_name[middle] and self.index.nearest(self._line(middle))):
            return said
        return f"{said}, near {near}" if said else f"Near {near}"

    def where_node(self, node: int) -> str:
        """The street that a node is on, or the two at whose corner it is; empty if there is none."""
        network = self.site.network
        links = np.flatnonzero((network.start == node) | (network.end == node)).tolist()
        streets = list(dict.fromkeys(filter(None, map(self.street, links))))
        return f"Corner of {streets[0]} and {streets[1]}" if len(streets) > 1 else "".join(streets)

    def street(self, link: int) -> str:
        """The street that a link runs along; empty if there is none."""
        if link not in self._streets:
            self._streets[link] = self.index.street_of(self._line(link)) if self._can_name[link] else ""
        return self._streets[link]

    def link_position(self, link: int) -> Position | None:
        """Halfway along a link; None without a coordinate system, or where the model does not place it."""
        return self._position(along(pipe_line(self.site.network, link), 0.5)) if self.placed[link] else None

    def node_position(self, node: int) -> Position | None:
        network = self.site.network
        return self._position(network.xy[node]) if network.located[node] else None

    @property
    def warnings(self) -> list[str]:
        """Why something is missing from the maps, or may be out of place."""
        caveat = self.site.reference.wgs84.caveat if self.site.reference else ""
        every = [self.crs_problem, caveat, *self.background.caveats, *self.background.problems]
        return list(dict.fromkeys(filter(None, every)))

    @cached_property
    def placed(self) -> np.ndarray:
        return is_placed(self.site.network)

    @cached_property
    def index(self) -> StreetIndex:
        lines = shapely.transform(self.background.lines, lambda xy: xy * self.site.metres)
        return StreetIndex(lines, self.background.names)

    @cached_property
    def _can_name(self) -> np.ndarray:
        return self.placed & any(self.background.names)

    def _line(self, link: int) -> np.ndarray:
        return pipe_line(self.site.network, link) * self.site.metres

    def _chained(self, links: Sequence[int]) -> list[np.ndarray]:
        """The links' lines, with the first and the last turned to run the way of the chain."""
        network, lines = self.site.network, [self._line(link) for link in links]
        if len(links) > 1:
            if network.start[links[0]] in (network.start[links[1]], network.end[links[1]]):
                lines[0] = lines[0][::-1]
            if network.end[links[-1]] in (network.start[links[-2]], network.end[links[-2]]):
                lines[-1] = lines[-1][::-1]
        return lines

    def _position(self, xy: np.ndarray) -> Position | None:
        if self.site.reference is None:
            return None
        longitude, latitude = self.site.reference.wgs84.forward(xy[None])[0].tolist()
        return Position(latitude, (longitude + 180) % 360 - 180)


def read_places(
    network: Network,
    inp: bytes = b"",
    sources: Sequence[Source] = (),
    *,
    crs: str = "",
    name_field: str = "",
    server: TileServer | None = None,
) -> Places:
    """Gather what is known of where a model lies.

    `inp` is the model's file, for its comments and tags, and `sources` are background files. What cannot be
    used raises nothing, and is named in `Places.warnings`.
    """
    try:
        site, problem = Site(network, georeference(network, crs) if crs else None), ""
    except InputError as error:
        site, problem = Site(network), str(error)
    background = read_background(site, sources, name_field=name_field, server=server)
    return Places(site, background, link_notes(inp, network.link_ids), problem)
