"""`likelihood`: which pipe explains the change from the reference period, and how sure that is."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.special import softmax

from engine.errors import InputError
from engine.inference.fit import Fit, Step
from engine.inference.priors import Priors
from engine.inference.problem import Problem
from engine.localizers.likelihood.change import window_change
from engine.localizers.likelihood.findings import describe_leak, evidence
from engine.localizers.likelihood.scan import Scan, Sites
from engine.localizers.likelihood.search import Explanation, Search
from engine.localizers.likelihood.stuck import without_stuck
from engine.localizers.likelihood.wording import summarize
from engine.network.model import Network
from engine.progress import Progress
from engine.readings.model import Readings
from engine.results import Localization, SensorFault

__all__ = ["Settings", "run", "summarize"]

_FEWEST_STEPS, _MOST_STEPS = 3, 8
_SETTLED = 1.0
_WEAK_PROBABILITY = 0.8


@dataclass(frozen=True)
class Settings(Priors):
    confidence: float = field(
        default=0.9,
        metadata={
            "label": "Search area probability",
            "help": "The chance that the search area holds the leak.",
            "min": 0.5,
            "max": 0.999,
        },
    )
    alarm_probability: float = field(
        default=0.98,
        metadata={
            "label": "Alarm probability",
            "help": "Report a leak when it is at least this probable.",
            "min": 0.5,
            "max": 0.99999,
        },
    )
    max_leaks: int = field(
        default=3,
        metadata={"label": "Most leaks", "help": "New leaks to look for at once.", "min": 1, "max": 5},
    )


def run(
    network: Network, reference: Readings, window: Readings, settings: Settings, progress: Progress
) -> Localization:
    window, stuck = without_stuck(reference, window)
    problem = Problem(network, reference, window, settings)
    read = np.isfinite(problem.observed)
    if not (read[problem.in_window].any(axis=0) & read[~problem.in_window].any(axis=0)).any():
        raise InputError(
            "No working sensor has readings in both the reference period and the window. Choose other periods."
        )
    sites = Sites(network, problem.supplied)
    if not len(sites.pipes):
        raise InputError(f"{network.name} has no pipe that a reservoir or a tank supplies. Check the model.")
    fit = Fit(problem, change=False)
    for count in range(1, _MOST_STEPS + 1):
        progress(1 - 0.7 ** (count - 1), f"Calibrating the model and weighing every pipe, step {count}")
        step = fit.linearise()
        search = Search(window_change(step), sites)
        explanations = search.explanations(settings.max_leaks if count > 1 else 1)
        if count == _MOST_STEPS or (count >= _FEWEST_STEPS and fit.surprise < _SETTLED):
            break
        # Put the best explanation in the model, since a large leak changes its own signature.
        outflow = _outflow(sites, search.scans(explanations[0], thorough=False))
        explained = np.zeros(step.read.shape)
        explained[step.read & step.linear.group_in_window[:, None]] = (
            search.change.to_rows @ search.fitted(explanations[0])[0]
        )
        fit.advance(step, explained, outflow)
        del step, search
    result = _conclude(step, search, explanations, stuck, settings)
    return replace(
        result,
        summary=summarize(network, result, network.units),
        warnings=(*problem.warnings, *fit.warnings()),
    )


def _outflow(sites: Sites, scans: list[Scan]) -> np.ndarray:
    """The leaks' expected outflow at each node."""
    return sum(
        (sites.to_nodes(scan.probability * np.maximum(scan.flow, 0)) for scan in scans),
        np.zeros(sites.node_count),
    )


def _conclude(
    step: Step, search: Search, explanations: list[Explanation], stuck: list[SensorFault], settings: Settings
) -> Localization:
    network, sites = step.linear.problem.network, search.sites
    weights = softmax([one.log_posterior for one in explanations])
    probability = float(sum(weight for weight, one in zip(weights, explanations, strict=True) if one.leaks))
    detected = probability >= settings.alarm_probability
    with_leak = next(one for one in explanations if one.leaks)
    chosen = (
        with_leak if probability >= _WEAK_PROBABILITY else next(one for one in explanations if not one.leaks)
    )

    sizes = list(search.fitted(chosen)[1][len(chosen.leaks) :])
    faults = list(stuck)
    for fault in (search.change.faults[at] for at in chosen.faults):
        faults.append(
            SensorFault(
                fault.kind, fault.sensor, "drift", float(sum(shift * sizes.pop(0) for shift in fault.shifts))
            )
        )

    scans = search.scans(with_leak, thorough=True)
    leaks = sorted(
        (describe_leak(network, sites, scan, settings.confidence) for scan in scans),
        key=lambda leak: -leak.flow,
    )
    verdict: Any = "weak" if chosen.leaks else "fault" if faults else "none"
    if detected:
        verdict = "leak" if any(leak.located for leak in leaks) else "zone"

    pipe_scores = np.full(sites.link_count, np.nan)
    pipe_scores[sites.pipes] = 1 - np.prod([1 - leak.probability[sites.pipes] for leak in leaks], axis=0)
    tiebreak = (
        np.max([scan.log_weight - scan.log_evidence for scan in scans], axis=0)
        .reshape(len(sites.pipes), -1)
        .max(axis=1)
    )
    node_scores = np.full(sites.node_count, np.nan)
    for ends in (network.start, network.end):
        np.fmax.at(node_scores, ends, pipe_scores)
    area = np.array(
        list(dict.fromkeys(pipe for leak in leaks if detected for pipe in leak.search_area)), dtype=np.intp
    )
    return Localization(
        method="likelihood",
        summary="",
        node_scores=node_scores,
        pipe_scores=pipe_scores,
        ranking=sites.pipes[np.lexsort((-tiebreak, -pipe_scores[sites.pipes]))],
        candidate_nodes=np.union1d(network.start[area], network.end[area]),
        search_area=area,
        search_length=float(network.length[area].sum()),
        verdict=verdict,
        leak_detected=detected,
        leak_probability=probability,
        leak_flow=sum(leak.flow for leak in leaks) if detected else 0.0,
        leaks=tuple(leaks) if chosen.leaks else (),
        faults=tuple(faults),
        evidence=evidence(step, _outflow(sites, scans)),
    )
