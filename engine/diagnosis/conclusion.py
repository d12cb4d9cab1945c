"""From weighed explanations to one verdict."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import logsumexp, softmax

from engine.calibration.step import Step
from engine.diagnosis.findings import describe_leak, evidence
from engine.diagnosis.search import Explanation, Search
from engine.results import Localization, SensorFault

_WEAK_PROBABILITY = 0.7  # readings that say nothing leave a leak at about 0.5
_FAULT_PROBABILITY = 0.9
_LOG_ODDS_OF_REPAIR = 5.0
_NEGLIGIBLE = 0.05
_POOR_INFLATION = 5.0
_ALARM_SIGMAS = 5.0  # about what it takes to pass the alarm probability, with every pipe a suspect


def conclude(
    step: Step,
    search: Search,
    explanations: list[Explanation],
    stuck: list[SensorFault],
    confidence: float,
    alarm: float,
) -> Localization:
    network, sites = step.linear.problem.network, search.sites
    weights = softmax([one.log_posterior for one in explanations])
    counts = np.array([len(one.leaks) for one in explanations])
    probability = float(weights[counts > 0].sum())
    # A further leak has to be as certain as the first.
    count = max([1] + [n for n in counts if weights[counts >= n].sum() >= alarm])
    with_leaks = [one for one in explanations if len(one.leaks) == count]
    repaired = _reversed_odds(search, explanations) > _LOG_ODDS_OF_REPAIR
    detected = probability >= alarm and not repaired
    chosen = with_leaks if detected else [one for one in explanations if not one.leaks]
    faults = stuck + ([] if repaired else _faults(search, chosen))
    # With a drift as its only rival, even a leak of middling probability is worth a mention.
    suspected = not repaired and probability >= (
        _WEAK_PROBABILITY if faults == stuck else 1 - _WEAK_PROBABILITY
    )

    scans = search.scans(with_leaks[0], thorough=True)
    places = [scan.probability for scan in scans]
    # One leak may be two that the readings cannot quite part; the search area allows for that.
    if count == 1 and (split := weights[counts > 1].sum() / max(probability, 1e-300)) > _NEGLIGIBLE:
        several = search.scans(next(one for one in explanations if len(one.leaks) > 1), thorough=True)
        places = [(1 - split) * places[0] + split * max(several, key=lambda scan: scan.strength).probability]
    leaks = sorted(
        (describe_leak(network, sites, *found, confidence) for found in zip(scans, places, strict=True)),
        key=lambda leak: -leak.flow,
    )
    verdict: Any = "weak" if suspected else "fault" if faults else "none"
    if detected:
        verdict = "leak" if any(leak.located for leak in leaks) else "zone"
    warnings = []
    if repaired:
        warnings.append(
            "The reference period seems to have a leak that the window has not. "
            "To locate that one, swap the two periods."
        )
    elif chosen[0].noise[1] >= _POOR_INFLATION:
        warnings.append(
            "Much has changed between the two periods that neither a leak nor a fault explains. Check for "
            "valve operations, or choose a reference period nearer to the window."
        )

    pipe_scores = np.full(sites.link_count, np.nan)
    pipe_scores[sites.pipes] = 1 - np.prod([1 - leak.probability[sites.pipes] for leak in leaks], axis=0)
    node_scores = np.full(sites.node_count, np.nan)
    for ends in (network.start, network.end):
        np.fmax.at(node_scores, ends, pipe_scores)
    # Probabilities underflow far from a leak; their logarithms still rank those pipes.
    by_site = np.max([scan.log_weight - scan.log_evidence for scan in scans], axis=0)
    tiebreak = by_site.reshape(len(sites.pipes), -1).max(axis=1)
    surveyed = dict.fromkeys(pipe for leak in leaks if detected for pipe in leak.search_area)
    area = np.array(list(surveyed), dtype=np.intp)
    limit = _ALARM_SIGMAS * np.quantile(
        search.flow_errors(chosen[0]), 0.8, weights=np.exp(sites.log_prior), method="inverted_cdf"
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
        warnings=tuple(warnings),
        verdict=verdict,
        leak_detected=detected,
        leak_probability=0.0 if repaired else probability,
        leak_flow=sum(leak.flow for leak in leaks) if detected else 0.0,
        detection_limit=float(limit),
        leaks=tuple(leaks) if suspected else (),
        findings=tuple(one.as_finding() for one in faults),
        evidence=evidence(step, sites.outflow(scans)),
    )


def _reversed_odds(search: Search, explanations: list[Explanation]) -> float:
    """The log odds that a leak stopped, against all these explanations."""
    backwards = Search(replace(search.change, observed=-search.change.observed), search.sites)
    best = max(one.log_posterior for one in backwards.explanations(1) if one.leaks)
    return float(best - logsumexp([one.log_posterior for one in explanations]))


def _faults(search: Search, alike: list[Explanation]) -> list[SensorFault]:
    """Those of the best of these explanations, if they nearly all need one."""
    weights = softmax([one.log_posterior for one in alike])
    if weights @ [bool(one.faults) for one in alike] < _FAULT_PROBABILITY:
        return []
    sizes = iter(search.fitted(alike[0])[1][len(alike[0].leaks) :])
    faults = [search.change.faults[at] for at in alike[0].faults]
    return [
        SensorFault(
            fault.kind, fault.sensor, "drift", float(sum(shift * next(sizes) for shift in fault.shifts))
        )
        for fault in faults
    ]
