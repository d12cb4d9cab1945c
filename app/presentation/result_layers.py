"""The engine's results as map layers and markers."""

from __future__ import annotations

from dataclasses import replace
from typing import Literal

import numpy as np

from app.presentation.display import scale_of
from app.presentation.map_layers import Layer, Marker
from engine.methods.crew import UpdatedLocalization
from engine.methods.table import LOCALIZERS
from engine.network.model import Network
from engine.results import Estimate, Localization
from engine.units import Units

STATE_LAYERS = {
    "heads": "Estimated head",
    "pressures": "Estimated pressure",
    "residuals": "Estimated head change",
    "flows": "Estimated flow",
    "head_std": "Head uncertainty σ",
}
_CAUSE_SYMBOLS = {"sensor": "fault", "inlet": "inlet", "valve": "turned", "demand": "customer"}
_CAUSE_SYMBOLS |= {"elevation": "fault", "status": "turned", "setting": "setting"}


def zone_layer(network: Network) -> Layer:
    zone = network.node_zone.astype(float)
    inside = np.where(zone[network.start] == zone[network.end], zone[network.start], np.nan)
    return Layer("Zone", links=inside, nodes=zone, categories=[zone.name for zone in network.zones])


def blind_spot_layer(network: Network, search_lengths: np.ndarray, units: Units) -> Layer:
    """Its scale ends at a tenth of the pipe length, whatever the layout: more loggers make a lighter map."""
    scale = scale_of("lengths", units)
    top = float(f"{scale(network.length[np.isfinite(search_lengths)].sum() / 10):.2g}") or 1.0
    return Layer("Search length", scale(search_lengths), unit=scale.unit, limits=(0, top), root=True)


def points_to_pipes(localization: Localization) -> bool:
    """Whether there is a place to show. Without a leak, even the best pipe means nothing."""
    return localization.verdict in (None, "leak") and len(localization.search_area) > 0


def is_diffuse(localization: Localization) -> bool:
    """Whether there is a leak, but no pipe worth going to first."""
    leaks = localization.leaks
    return bool(localization.leak_detected and leaks) and not any(leak.stands_out for leak in leaks)


def crew_pipes(localization: Localization) -> tuple[list[int], list[int]]:
    """The pipes surveyed with nothing found, and those on which a leak was found."""
    if not isinstance(localization, UpdatedLocalization):
        return [], []
    return localization.cleared.tolist(), list(localization.found)


def is_finished(localization: Localization) -> bool:
    """Whether the crew has found every leak that the readings call for."""
    return isinstance(localization, UpdatedLocalization) and localization.finished


def top_probability(localization: Localization) -> float:
    """The end of the colour scale. It has a floor, or the even odds of a zone would look like a hot spot."""
    return max(float(np.ceil(np.nanmax(localization.pipe_scores, initial=0) * 25)), 1.0) / 25


def score_layer(localization: Localization) -> Layer:
    """Pipes by LCSM score or by probability, with the search area and what has been surveyed."""
    return replace(_scores(localization), cleared=crew_pipes(localization)[0])


def _scores(localization: Localization) -> Layer:
    area, scores = localization.search_area, localization.pipe_scores
    if not (method := LOCALIZERS[localization.method]).gives_probability:
        nodes, dots = localization.node_scores, localization.candidate_nodes
        return Layer(method.score_name, scores, nodes, scale="score", limits=(0, 1), area=area, dots=dots)
    if localization.verdict not in ("leak", "zone"):  # the probabilities assume that there is a leak
        return Layer()
    top = 100 * top_probability(localization)
    return Layer(
        "Leak probability", scores * 100, unit="%", scale="score", limits=(0, top), root=True, area=area
    )


def result_markers(network: Network, localization: Localization, leak_pipe: str = "") -> list[Marker]:
    """The best pipe of each leak, each other finding, and the true leak where it is known."""
    leaks = localization.leaks
    best = {number: leak.pipe for number, leak in enumerate(leaks, start=1) if leak.stands_out}
    if not points_to_pipes(localization):
        best = {}
    elif not leaks:
        best = {1: localization.ranking[0]}
    markers = [
        Marker("best", network.link_ids[pipe], f"{number}: " * (len(leaks) > 1) + network.link_ids[pipe])
        for number, pipe in best.items()
    ]
    for one in localization.findings:
        symbol = _CAUSE_SYMBOLS.get(one.cause, "finding")
        what = one.what if one.cause in _CAUSE_SYMBOLS else f"{one.cause} {one.what}".replace("_", " ")
        what = f"{one.cause}?" if one.cause in ("elevation", "setting") else what
        markers.append(Marker(symbol, one.element, f"{one.element}: {what}", on_link=one.on == "link"))
    return [*markers, *leak_markers(network, localization, leak_pipe)]


def leak_markers(network: Network, localization: Localization, leak_pipe: str) -> list[Marker]:
    """The leaks that the crew found, and the true one if it is known in another way."""
    found = [network.link_ids[pipe] for pipe in crew_pipes(localization)[1]]
    known = [Marker("leak", leak_pipe)] if leak_pipe and leak_pipe not in found else []
    return [*(Marker("found", pipe) for pipe in found), *known]


def state_layers(estimate: Estimate) -> dict[str, str]:
    """Those of STATE_LAYERS that this estimate can show."""
    missing = {"residuals": estimate.reference is None, "head_std": estimate.head_std is None}
    return {name: title for name, title in STATE_LAYERS.items() if not missing.get(name)}


def state_values(network: Network, estimate: Estimate, name: str, row: int | None = None) -> np.ndarray:
    """One of STATE_LAYERS in SI, at one instant or averaged over all."""
    if name == "residuals" and estimate.reference is not None:
        values = estimate.heads - estimate.reference.heads
    elif name == "pressures":
        values = estimate.heads - network.elevation
    else:
        values = getattr(estimate, name)
    if row is not None:
        return values[row]
    with np.errstate(invalid="ignore"):
        return np.nansum(values, axis=0) / np.isfinite(values).sum(axis=0)


def state_quantity(name: str) -> str:
    """The quantity, for `scale_of`, of one of STATE_LAYERS."""
    return "errors" if name in ("residuals", "head_std") else name


def state_layer(
    network: Network, estimate: Estimate, name: str, units: Units, row: int | None = None
) -> Layer:
    scale = scale_of(state_quantity(name), units)
    values, title = scale(state_values(network, estimate, name, row)), STATE_LAYERS[name]
    if name == "flows":
        return Layer(title, links=values, unit=scale.unit, root=True, arrows=True)
    # A reservoir or an odd corner must not use up the whole scale.
    usual = values[network.is_junction & np.isfinite(values)]
    low, high = np.percentile(usual, (1, 99)) if len(usual) else (0.0, 0.0)
    if name == "residuals":
        low, high = -max(abs(low), abs(high)), max(abs(low), abs(high))
    colours: Literal["change", "amount"] = "change" if name == "residuals" else "amount"
    limits = (float(low), float(high)) if high > low else None
    return Layer(title, nodes=values, unit=scale.unit, scale=colours, limits=limits)
