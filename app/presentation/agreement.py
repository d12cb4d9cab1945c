"""Whether two methods give the same answer, and what to say when they do not."""

from __future__ import annotations

import math

from app.presentation.result_layers import points_to_pipes
from engine.network.distances import distances_to_pipe
from engine.network.model import Network
from engine.results import Localization
from engine.units import Units

_NEIGHBOURHOOD = 3  # pipes: a crew that starts on one best pipe would hear a leak this close

VERDICTS = {  # as in "Likelihood finds no leak"
    "zone": "finds a leak but cannot place it",
    "weak": "finds the signal too weak",
    "fault": "finds another cause than a leak",
    "none": "finds no leak",
    "unclear": "cannot tell",
}


def finding_of(network: Network, found: Localization) -> str:
    """An answer as the end of a sentence that starts with the method's name."""
    if points_to_pipes(found):
        return f"points to pipe {network.link_ids[found.ranking[0]]}"
    return VERDICTS.get(found.verdict or "", "has no place to suggest")


def same_place(network: Network, one: Localization, other: Localization) -> bool:
    """Whether both point to pipes, and those are neighbours or lie in each other's search area."""
    if not (points_to_pipes(one) and points_to_pipes(other)):
        return False
    ours, theirs = int(one.ranking[0]), int(other.ranking[0])
    mutual = ours in other.search_area and theirs in one.search_area
    return mutual or bool(distances_to_pipe(network, ours, hops=True)[theirs] <= _NEIGHBOURHOOD)


def disagreement(network: Network, shown: Localization, other: Localization, name: str, units: Units) -> str:
    """What the method called `name` says against the place on show; empty if it has nothing against it."""
    if not points_to_pipes(shown) or same_place(network, shown, other):
        return ""
    if not points_to_pipes(other):
        # LCSM cannot doubt a leak, and a leak somewhere in the zone contradicts no place.
        silent = other.verdict in (None, "zone")
        return "" if silent else f"{name} {finding_of(network, other)}, so do not rely on this place."
    apart = distances_to_pipe(network, int(shown.ranking[0]))[other.ranking[0]]
    away = f", {units.length_text(apart)} away" if math.isfinite(apart) else ""
    return f"{name} disagrees: it {finding_of(network, other)}{away}."
