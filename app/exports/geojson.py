"""The ranked pipes as a map layer: in WGS84 if the user gave the model's CRS, else as in the model."""

import json
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from app.exports.case import HandOver
from app.exports.tables import ranked_pipes
from engine.errors import InputError
from engine.network.model import Network

NO_CRS = "The GeoJSON is in the model's own coordinates, since their coordinate system was not given."
_MARGIN_DEGREES = 3  # utilities do use a projection a little beyond its official area


def pipe_line(network: Network, link: int) -> np.ndarray:
    """A link's points, from its start to its end."""
    bends = network.vertices.get(link, np.empty((0, 2)))
    return np.vstack([network.xy[network.start[link]], bends, network.xy[network.end[link]]])


def to_wgs84(network: Network, crs: str) -> Callable[[np.ndarray], np.ndarray]:
    """From rows of x, y to rows of longitude, latitude. Refuses a CRS that the model cannot be in."""
    from pyproj import CRS, Transformer
    from pyproj.exceptions import ProjError

    text = crs.strip()
    try:
        # Only a code or a full definition: PROJ would match a mere name to whatever resembles it.
        code = re.fullmatch(r"(?:([A-Za-z]+)\s*:\s*)?(\d+)", text)
        system = CRS.from_authority((code[1] or "EPSG").upper(), code[2]) if code else CRS.from_wkt(text)
        if not (system.is_projected or system.is_geographic):
            raise ProjError("not a map")
        transformer = Transformer.from_crs(system, "EPSG:4326", always_xy=True)
    except ProjError:
        raise InputError(
            f"'{text[:60]}' is not a coordinate system of a map. "
            "Give a code such as EPSG:27700, or the text of a .prj file."
        ) from None

    def convert(xy: np.ndarray) -> np.ndarray:
        return np.column_stack(transformer.transform(xy[:, 0], xy[:, 1]))

    if not network.located.any():
        raise InputError(f"{network.name} has no coordinates to convert. Add them to the model.")
    longitude, latitude = convert(network.xy[network.located]).T
    west, south, east, north = system.area_of_use.bounds if system.area_of_use else (-180, -90, 180, 90)
    fits = (
        np.isfinite(longitude).all() and (np.abs(latitude) <= 90).all() and (np.abs(longitude) <= 360).all()
    )
    if fits:
        width = east - west + (360 if east < west else 0)
        across = (np.median(longitude) - west + _MARGIN_DEGREES) % 360 <= width + 2 * _MARGIN_DEGREES
        fits = across and south - _MARGIN_DEGREES <= np.median(latitude) <= north + _MARGIN_DEGREES
    if not fits or (network.geographic and not system.is_geographic):
        raise InputError(
            f"The coordinates of {network.name} do not fit {system.name}. "
            "Check the code with whoever keeps the GIS."
        )
    return convert


def pipes_geojson(case: HandOver) -> bytes:
    network = case.network
    convert = to_wgs84(network, case.crs) if case.crs else None
    features = []
    for row in ranked_pipes(case):
        link, geometry = network.link_index[row["pipe"]], None
        # A schematic position would send the crew to a place where there is no pipe.
        if network.located[network.start[link]] and network.located[network.end[link]]:
            line = pipe_line(network, link)
            geometry = {
                "type": "LineString",
                "coordinates": (convert(line).round(7) if convert else line).tolist(),
            }
        features.append({"type": "Feature", "geometry": geometry, "properties": row})
    layer: dict[str, Any] = {"type": "FeatureCollection", "name": case.title}
    if convert is None:
        layer |= {"crs": None, "description": NO_CRS}
    return json.dumps(layer | {"features": features}, allow_nan=False).encode("ascii")
