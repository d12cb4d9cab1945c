"""The Leak Candidate Selection Method: the leak is where heads fell furthest below the general trend."""

from dataclasses import dataclass, replace

import numpy as np

from engine.errors import InputError, listed
from engine.network.model import Network
from engine.progress import Progress
from engine.question import Question
from engine.readings.model import Readings
from engine.results import Estimate, Localization, Wording
from engine.settings import setting
from engine.units import Units

_ROUNDING_M = 1e-6  # distances below this are the solvers' noise, which rescaling must not blow up
_LOGGER_NOISE_M = 0.01
_FAINT = "The change in heads is smaller than its scatter, so LCSM's place may be noise and not a leak."


@dataclass(frozen=True)
class Settings:
    threshold: float = setting(
        0.7, "Search threshold", "Pipes that score at least this make up the search area.", min=0, max=1
    )
    candidate_deviations: float = setting(
        1.0,
        "Candidate margin",
        "Candidate nodes score this many standard deviations above their zone's mean.",
        min=0,
        max=10,
    )


def run(question: Question, settings: Settings, progress: Progress) -> Localization:
    assert question.estimate is not None
    found = score(question.network, question.estimate, settings)
    return replace(found, warnings=(*_blind_zones(question.network, question.window), *found.warnings))


def score(network: Network, estimate: Estimate, settings: Settings) -> Localization:
    """Score each zone as the paper does, then scale it by its signal against the strongest zone's."""
    if estimate.reference is None:
        raise InputError("LCSM compares a window with a reference period. Give a reference period.")
    scores = np.full(len(network.node_ids), np.nan)
    signal = np.zeros(len(network.zones))
    outstanding = np.zeros(len(scores), dtype=bool)
    for index, zone in enumerate(network.zones):
        now, then = estimate.heads[:, zone.nodes], estimate.reference.heads[:, zone.nodes]
        known = np.isfinite(now - then)
        rows, columns = known.any(axis=1), known[known.any(axis=1)].all(axis=0)
        if rows.any() and columns.any():
            nodes, both = zone.nodes[columns], np.ix_(rows, columns)
            own, signal[index] = zone_scores(then[both], now[both])
            scores[nodes] = own
            outstanding[nodes] = own > own.mean() + settings.candidate_deviations * own.std()
    if signal.any():
        scores *= (signal / signal.max())[network.node_zone]

    inside = np.zeros(len(network.link_ids), dtype=bool)
    inside[np.concatenate([zone.links for zone in network.zones])] = True
    pipe_scores = np.where(
        inside & network.is_pipe, (scores[network.start] + scores[network.end]) / 2, np.nan
    )
    scored = np.flatnonzero(np.isfinite(pipe_scores))
    if not len(scored):
        raise InputError(
            "No zone with pipes has a logger that reads in both periods. Check the sensors and the periods."
        )
    ranking = scored[np.argsort(-pipe_scores[scored], kind="stable")]
    area = ranking[: max((pipe_scores[ranking] >= settings.threshold).sum(), 1) if signal.any() else 0]
    # A zone with a faint signal has nodes that stand out too, but only against each other.
    contending = (signal >= settings.threshold * signal.max())[network.node_zone]
    candidates = np.flatnonzero(outstanding & contending)
    return Localization(
        method="lcsm",
        summary=str(_words(network, area, network.units)),
        node_scores=scores,
        pipe_scores=pipe_scores,
        ranking=ranking,
        candidate_nodes=candidates[np.argsort(-scores[candidates], kind="stable")],
        search_area=area,
        search_length=float(network.length[area].sum()),
        estimate=estimate,
        warnings=(*estimate.warnings, *([_FAINT] if 0 < signal.max() < 1 else [])),
    )


def _blind_zones(network: Network, window: Readings) -> list[str]:
    """Warn of zones with one logger, where the fitted line takes up any change at all."""
    reading = network.nodes(window.pressures.ids)[np.isfinite(window.pressures.values).any(axis=0)]
    loggers = np.bincount(network.node_zone[reading], minlength=len(network.zones))
    names = [zone.name for zone, count in zip(network.zones, loggers, strict=True) if count == 1]
    return [f"With a single logger, LCSM can hardly see a leak in {listed(names)}."] if names else []


def zone_scores(then: np.ndarray, now: np.ndarray) -> tuple[np.ndarray, float]:
    """The nodes' scores in 0..1 from heads (instants × nodes), and how clear the zone's signal is.

    The signal is the largest mean distance below the line, over that distance's scatter in time.
    """
    x, y = (heads - heads.mean(axis=1, keepdims=True) for heads in (then, now))
    slope = (x * y).sum(axis=1, keepdims=True) / np.maximum(
        (x * x).sum(axis=1, keepdims=True), _ROUNDING_M**2
    )
    below = (slope * x - y) / np.hypot(slope, 1)
    largest = below.max(axis=1, keepdims=True)
    total = np.divide(below, largest, out=np.zeros_like(below), where=largest > _ROUNDING_M).sum(axis=0)
    if np.ptp(total) == 0:
        return total * 0, 0.0
    signal = below.mean(axis=0) / np.hypot(below.std(axis=0), _LOGGER_NOISE_M)
    return (total - total.min()) / np.ptp(total), max(float(signal.max()), 0.0)


def words(network: Network, localization: Localization, units: Units) -> Wording:
    """The answer in these units, headline first."""
    return _words(network, localization.search_area, units)


def _words(network: Network, area: np.ndarray, units: Units) -> Wording:
    if not len(area):
        return Wording("Estimated heads fell nowhere more than elsewhere, so LCSM has no place to suggest.")
    zone = network.zones[network.node_zone[network.start[area[0]]]]
    pipes = "1 pipe" if len(area) == 1 else f"{len(area):,} pipes"
    length = units.length_text(network.length[area].sum())
    return Wording(
        f"Estimated heads fell most around pipe {network.link_ids[area[0]]} in {zone.name}.",
        (f"If there is a new leak, survey {pipes} ({length}), starting there.",),
    )
