"""A background's lines and names, as plain data for assets/background.js."""

import json
from functools import lru_cache

import numpy as np
import shapely

from app.streets.places import Places

_FINEST_M = 0.25


@lru_cache(maxsize=2)
def outline_json(places: Places) -> bytes:
    """Each line is x, y, x, y, … in the model's coordinates. A named street is whole, to be labelled once."""
    under, metres = places.background, places.site.metres
    decimals = max(0, int(np.ceil(np.log10(metres.max() / _FINEST_M))))

    def flat(lines: np.ndarray, unit: np.ndarray | float = 1.0) -> list[list[float]]:
        plain = shapely.simplify(lines, _FINEST_M / (metres / unit).max())
        return [(shapely.get_coordinates(line) / unit).round(decimals).ravel().tolist() for line in plain]

    streets = [
        (name, line) for name in places.index.streets for line in flat(places.index.whole(name), metres)
    ]
    streets += [("", line) for line in flat(under.lines[under.names == ""])]
    outline = {
        "streets": [line for _, line in streets],
        "names": [name for name, _ in streets],
        "areas": flat(under.areas),
        "metres": metres[0],
        "pictures": bool(under.pictures),
        "attribution": under.attribution,
    }
    return json.dumps(outline, separators=(",", ":")).encode()
