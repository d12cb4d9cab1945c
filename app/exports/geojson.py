"""The ranked pipes as a map layer: in WGS84 if the user gave the model's CRS, else as in the model."""

import json
from typing import Any

import numpy as np

from app.exports.case import HandOver
from app.exports.tables import blank_row, ranked_pipes
from app.streets.coordinates import pipe_line
from engine.errors import InputError

NO_CRS = "The GeoJSON is in the model's own coordinates, since their coordinate system was not given."


def pipes_geojson(case: HandOver) -> bytes:
    """A line for each ranked pipe, then a point for each finding.

    Raises InputError if a coordinate system was given and cannot be used.
    """
    network, reference = case.network, case.places.site.reference
    if case.places.crs_problem:
        raise InputError(case.places.crs_problem)

    def feature(kind: str, points: np.ndarray | None, row: dict[str, Any]) -> dict[str, Any]:
        geometry = None
        if points is not None:
            points = reference.wgs84.forward(points).round(7) if reference else points
            geometry = {"type": kind, "coordinates": (points[0] if kind == "Point" else points).tolist()}
        return {"type": "Feature", "geometry": geometry, "properties": row}

    features = []
    for row in ranked_pipes(case):
        link = network.link_index[row["pipe"]]
        line = pipe_line(network, link) if case.places.placed[link] else None
        features.append(feature("LineString", line, row))
    for one in case.findings:
        row = blank_row(case) | {"where": one.where or None, "note": f"{one.title}. {one.sentence}"}
        features.append(feature("Point", one.xy[None] if one.placed else None, row))
    layer: dict[str, Any] = {"type": "FeatureCollection", "name": case.title, "description": case.in_words}
    if reference is None:
        layer |= {"crs": None, "description": f"{case.in_words} {NO_CRS}"}
    return json.dumps(layer | {"features": features}, allow_nan=False).encode("ascii")
