"""Coordinate systems. None is ever guessed, and no datum shift is left out silently."""

from __future__ import annotations

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from engine.errors import InputError
from engine.network.model import Network

if TYPE_CHECKING:
    from pyproj import CRS, Transformer

Convert = Callable[[np.ndarray], np.ndarray]  # rows of x, y → rows of x, y
Box = tuple[float, float, float, float]  # west, south, east, north
WGS84 = "EPSG:4326"
_MARGIN_DEGREES = 3  # utilities do use a projection a little beyond its official area
_SHIFT_MARGIN_DEGREES = 0.5
_MODERN_RADIUS_M = 6378137  # of GRS 80 and WGS 84, whose datums are nearly all centred on the Earth
_DEGREE_M = 111_195


@dataclass(frozen=True, eq=False)
class Conversion:
    """Between two coordinate systems. `caveat` is a sentence if the datum shift is unknown."""

    forward: Convert
    backward: Convert
    caveat: str = ""


@dataclass(frozen=True, eq=False)
class Georeference:
    """The model's coordinate system, checked against the model."""

    system: CRS
    wgs84: Conversion  # forward: to longitude and latitude
    centre: np.ndarray  # of the network, in its own coordinates
    accuracy_m: float | None  # of the datum shift, as its publisher states it

    @property
    def centre_text(self) -> str:
        """Like 49.787° N, 7.518° W, for the analyst to recognise."""
        east, north = self.wgs84.forward(self.centre[None])[0]
        return f"{abs(north):.3f}° {'NS'[int(north < 0)]}, {abs(east):.3f}° {'EW'[int(east < 0)]}"

    def metre_steps(self) -> np.ndarray:
        """Two rows: a metre east and a metre north at the centre, in the model's coordinates."""
        from pyproj import Geod

        centre = np.repeat(self.wgs84.forward(self.centre[None]), 3, axis=0)
        reached = Geod(ellps="WGS84").fwd(
            centre[:, 0], centre[:, 1], np.array([0.0, 90, 0]), np.array([0.0, 1, 1])
        )
        moved = self.wgs84.backward(np.column_stack(reached[:2]))
        return moved[1:] - moved[0]


def read_crs(text: str) -> CRS:
    """The system with this code, URN or .prj text. Raises InputError for anything else."""
    from pyproj import CRS
    from pyproj.exceptions import ProjError

    text = text.strip()
    # Only a code or a full definition: PROJ would match a mere name to whatever resembles it.
    code = re.fullmatch(r"(?:(?:urn:ogc:def:crs:)?([a-z]+)\s*:(?:[\d.]*:)?\s*)?(\d+|CRS84)", text, re.I)
    with suppress(ProjError):
        system = CRS.from_authority((code[1] or "EPSG").upper(), code[2]) if code else CRS.from_wkt(text)
        if system.is_projected or system.is_geographic:
            return system
    raise InputError(
        f"'{text[:60]}' is not a coordinate system of a map. "
        "Give a code such as EPSG:27700, or the text of a .prj file."
    )


def crs_name(system: CRS) -> str:
    """Its name, with its code where it has one."""
    code = system.to_authority()
    return f"{system.name} ({':'.join(code)})" if code else system.name


def conversion(source: CRS, target: CRS) -> Conversion:
    """From one system to another. Raises InputError where the result could be far off."""
    transformer, caveat = _transformer(source, target)

    def towards(direction: str) -> Convert:
        return lambda xy: np.column_stack(transformer.transform(xy[:, 0], xy[:, 1], direction=direction))

    return Conversion(towards("FORWARD"), towards("INVERSE"), caveat)


@lru_cache(maxsize=16)
def _transformer(source: CRS, target: CRS) -> tuple[Transformer, str]:
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    with suppress(ProjError):
        return Transformer.from_crs(source, target, always_xy=True, allow_ballpark=False), ""
    old = [
        system
        for system in (source, target)
        if not system.ellipsoid or abs(system.ellipsoid.semi_major_metre - _MODERN_RADIUS_M) > 1
    ]
    if not old:
        with suppress(ProjError):
            return Transformer.from_crs(source, target, always_xy=True), (
                f"No datum shift is known between {source.name} and {target.name}, so none was applied. "
                "Check one known place before you rely on these positions."
            )
    # Of two old systems, the one at fault is more likely the one that has been withdrawn.
    culprit = next((system for system in old if system.is_deprecated), (old or [source])[0])
    heirs = " or ".join(map(crs_name, culprit.get_non_deprecated()))
    fix = f"Use {heirs}, which replaces it." if heirs else "Give a .prj text that has a TOWGS84 shift."
    raise InputError(
        f"No datum shift is known for {crs_name(culprit)}, so positions could be "
        f"hundreds of metres off. {fix}"
    )


def georeference(network: Network, crs: str) -> Georeference:
    """Place the model on the Earth.

    `crs` is a code such as EPSG:27700, or the text of a .prj file. Raises InputError if it is neither, if
    the model cannot be in it, or if its datum cannot be shifted to WGS84.
    """
    system = read_crs(crs)
    wgs84 = conversion(system, read_crs(WGS84))
    if not network.located.any():
        raise InputError(f"{network.name} has no coordinates to convert. Add them to the model.")
    longitude, latitude = wgs84.forward(network.xy[network.located]).T
    finite = (
        np.isfinite(longitude).all() and (np.abs(latitude) <= 90).all() and (np.abs(longitude) <= 360).all()
    )
    fits = finite and _covers(system.area_of_use, np.median(longitude), np.median(latitude), _MARGIN_DEGREES)
    if not fits or (network.geographic and not system.is_geographic):
        raise InputError(
            f"The coordinates of {network.name} do not fit {system.name}. "
            "Check the code with whoever keeps the GIS."
        )
    centre = np.median(network.xy[network.located], axis=0)
    shift = _shift_at(system, centre)
    if _covers(shift.area_of_use, np.median(longitude), np.median(latitude), _SHIFT_MARGIN_DEGREES):
        return Georeference(system, wgs84, centre, shift.accuracy if shift.accuracy > 0 else None)
    caveat = (
        f"The datum shift for {system.name} was made for another region. "
        "Check one known place before you rely on these positions."
    )
    return Georeference(system, replace(wgs84, caveat=wgs84.caveat or caveat), centre, None)


def _covers(area: Any, longitude: float, latitude: float, margin: float) -> bool:
    """Whether PROJ's area of use, if there is one, holds a point."""
    west, south, east, north = area.bounds if area else (-180, -90, 180, 90)
    width = east - west + (360 if east < west else 0)
    across = (longitude - west + margin) % 360 <= width + 2 * margin
    return bool(across and south - margin <= latitude <= north + margin)


def _shift_at(system: CRS, point: np.ndarray) -> Transformer:
    """Of the ways to WGS84, the one that PROJ takes at this place."""
    from pyproj.exceptions import ProjError

    transformer, _ = _transformer(system, read_crs(WGS84))
    if transformer.accuracy < 0:
        transformer.transform(*point)
        with suppress(ProjError):
            return transformer.get_last_used_operation()
    return transformer


def pipe_line(network: Network, link: int) -> np.ndarray:
    """A link's points, from its start to its end."""
    bends = network.vertices.get(link, np.empty((0, 2)))
    return np.vstack([network.xy[network.start[link]], bends, network.xy[network.end[link]]])


def along(line: np.ndarray, shares: float | np.ndarray) -> np.ndarray:
    """The points at these shares of a line's length."""
    reached = np.concatenate([[0], np.cumsum(np.hypot(*np.diff(line, axis=0).T))])
    return np.stack([np.interp(shares * reached[-1], reached, axis) for axis in line.T], axis=-1)


def is_placed(network: Network) -> np.ndarray:
    """Per link: the file places both its ends. A schematic position would mislead a crew."""
    return network.located[network.start] & network.located[network.end]


def metres_per_unit(network: Network, reference: Georeference | None) -> np.ndarray:
    """The length of a unit of x and of y: by the coordinate system, or else by the pipes' own lengths."""
    if reference is not None:
        return np.hypot(*np.linalg.inv(reference.metre_steps()).T)
    if network.geographic:
        return _DEGREE_M * np.array([np.cos(np.radians(network.xy[:, 1].mean())), 1.0])
    ratios = drawn_ratios(network)
    return np.full(2, np.median(ratios) if len(ratios) else 1.0)


def drawn_ratios(network: Network) -> np.ndarray:
    """For each placed pipe: its length in metres, over its length in the drawing."""
    pipes = np.flatnonzero(is_placed(network) & (network.length > 0))
    drawn = np.hypot(*(network.xy[network.start[pipes]] - network.xy[network.end[pipes]]).T)
    for at, pipe in enumerate(pipes.tolist()):
        if pipe in network.vertices:
            drawn[at] = np.hypot(*np.diff(pipe_line(network, pipe), axis=0).T).sum()
    return network.length[pipes[drawn > 0]] / drawn[drawn > 0]


def box_of(points: np.ndarray, margin: float | np.ndarray = 0.0) -> Box:
    (west, south), (east, north) = points.min(axis=0) - margin, points.max(axis=0) + margin
    return float(west), float(south), float(east), float(north)


def overlap(one: Box, other: Box) -> bool:
    return one[0] <= other[2] and other[0] <= one[2] and one[1] <= other[3] and other[1] <= one[3]


def grid_over(box: Box, cells: int = 8) -> np.ndarray:
    """Points that span a box, row by row from the north-west: a box bends when it is converted."""
    x, y = np.meshgrid(np.linspace(box[0], box[2], cells + 1), np.linspace(box[3], box[1], cells + 1))
    return np.column_stack([x.ravel(), y.ravel()])
