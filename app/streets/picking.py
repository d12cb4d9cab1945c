"""The pipes that an analyst means by some IDs or by a street's name."""

import re
from functools import lru_cache

import numpy as np
import shapely

from app.streets.coordinates import pipe_line
from app.streets.places import Places
from engine.errors import InputError, listed
from engine.readings.parsing.words import fold
from engine.readings.typed import typed_id

_NEAR_M = 100  # wider than any gap between a pipe and the street that it is named after


@lru_cache(maxsize=2)
def _pipe_tree(places: Places) -> tuple[np.ndarray, shapely.STRtree]:
    network, metres = places.site.network, places.site.metres
    pipes = np.flatnonzero(network.is_pipe & places.placed)
    lines = [shapely.LineString(pipe_line(network, pipe) * metres) for pipe in pipes.tolist()]
    return pipes, shapely.STRtree(lines)


def street_pipes(places: Places, street: str) -> list[int]:
    """Every pipe that runs along the street of this name."""
    background, metres = places.background, places.site.metres
    named = [line for line, name in zip(background.lines, background.names, strict=True) if name == street]
    if not (street and named):
        return []
    # Naming a pipe is slow, so only those near the street are asked.
    whole = shapely.transform(shapely.GeometryCollection(named), lambda xy: xy * metres)
    pipes, tree = _pipe_tree(places)
    near = np.sort(pipes[tree.query(whole, predicate="dwithin", distance=_NEAR_M)]).tolist()
    return [pipe for pipe in near if places.street(pipe) == street]


def pipes_named(places: Places, text: str) -> list[int]:
    """From IDs in any case and streets' names, with commas between them. Spaces may part IDs too."""
    network = places.site.network
    streets = {fold(name): name for name in places.background.names if name}

    def read(text: str, separators: list[str]) -> list[int | str]:
        link = network.link_index.get(typed_id(text, network.link_index))
        if link is not None and network.is_pipe[link]:
            return [link]
        if pipes := street_pipes(places, streets.get(fold(text), "")):
            return [*pipes]
        if not separators:
            return [text]
        parts = [one for part in re.split(separators[0], text) if part for one in read(part, separators[1:])]
        # Words that are not all IDs were meant as one name.
        return [text.strip()] if len(separators) == 1 and str in map(type, parts) else parts

    found = read(text, [r"[,;\n]", r"\s+"])
    if unknown := [f"'{one}'" for one in found if isinstance(one, str)]:
        what = "pipe or street called" if streets else "pipe"
        raise InputError(f"{network.name} has no {what} {listed(unknown)}. Check the spelling.")
    return [one for one in found if isinstance(one, int)]
