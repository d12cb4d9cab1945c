"""From weighed explanations to one verdict."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import softmax

from engine.calibration.priors import PRIORS
from engine.calibration.problem import Problem
from engine.diagnosis.cause import Instance, Scan
from engine.diagnosis.causes import causes
from engine.diagnosis.causes.leak import NewLeak
from engine.diagnosis.evidence import MeasuredChange, evidence
from engine.diagnosis.leaks import describe_leak, leak_posteriors
from engine.diagnosis.limit import detection_limit
from engine.diagnosis.search import Explanation, Noise, Search, Weighing, is_leak
from engine.diagnosis.timing import hours_of_day, shared_hours
from engine.results import Finding, Leak, Localization


def conclude(
    weighing: Weighing,
    leak: NewLeak,
    measured: MeasuredChange,
    stuck: list[Finding],
    confidence: float,
    alarm: float,
) -> Localization:
    fit, search = weighing.fit, weighing.search
    explanations, ambiguous = _contenders(weighing, alarm)
    weights = softmax([one.log_posterior for one in explanations])
    counts = np.array([one.leaks for one in explanations])
    probability = float(weights[counts > 0].sum())
    detected = probability >= alarm
    count = max([1] + [n for n in counts if detected and weights[counts >= n].sum() >= PRIORS.further_leak])
    with_leaks = [one for one in explanations if one.leaks >= count]
    chosen = with_leaks if detected else [one for one in explanations if not one.leaks]
    findings = _findings(search, chosen)
    blamed = any(causes()[one.cause].is_fault for one in findings)
    # With a fault as its only rival, even a leak of middling probability is worth a mention.
    suspected = probability >= (1 - PRIORS.weak_probability if blamed else PRIORS.weak_probability)

    scans = leak_posteriors(search, leak, with_leaks, count)
    leaks = sorted((describe_leak(leak, *found, confidence) for found in scans), key=lambda one: -one.flow)
    verdict: Any = "weak" if suspected else "fault" if blamed or stuck else "none"
    if detected:
        verdict = "leak" if any(one.located for one in leaks) else "zone"
    instances = [one for one in search.instances(with_leaks[0]) if one.cause is leak]
    outflow = np.sum([leak.outflow(one) for one in instances], axis=0)
    result = replace(
        _places(leak, leaks, [scan for scan, _ in scans], detected),
        warnings=tuple(note for one in instances if suspected for note in _timing(one)),
        verdict=verdict,
        leak_detected=detected,
        leak_probability=probability,
        leak_flow=sum(one.flow for one in leaks) if detected else 0.0,
        detection_limit=detection_limit(search, chosen[0], leak, alarm),
        leaks=tuple(leaks) if suspected else (),
        findings=(*stuck, *findings),
        evidence=evidence(measured, weighing.step, outflow),
    )
    if fit.surprise > PRIORS.unsettled or fit.absurd(fit.state)[:, fit.problem.seen.nodes].any():
        return _unclear(replace(result, findings=tuple(stuck)), "unsettled")
    noise = chosen[0].noise
    drowned = noise.inflation >= PRIORS.unexplained or noise.diffuse >= PRIORS.unexplained_background
    if noise.inflation >= PRIORS.unexplained_with_leak or (drowned and not suspected):
        return _unclear(result, "unexplained")
    return replace(result, doubts=(*ambiguous, *_doubts(fit.problem, noise)))


def _contenders(weighing: Weighing, alarm: float) -> tuple[list[Explanation], list[str]]:
    """Without a meter, more outflow here looks much like less elsewhere. So a clear leak stands, in doubt."""
    every = weighing.explanations
    modelled = [one for one in every if one.can_be_modelled]
    probability = softmax([one.log_posterior for one in modelled]) @ [one.leaks > 0 for one in modelled]
    if weighing.fit.problem.operation.gauged or probability < alarm:
        return every, []
    doubt = (
        "With no flow meter, a leak that has stopped elsewhere would explain this change too. Check that the "
        "inflow has risen, and that the two periods are not swapped."
    )
    return modelled, [] if every[0].can_be_modelled else [doubt]


def _doubts(problem: Problem, noise: Noise) -> Iterator[str]:
    if noise.inflation >= PRIORS.poorly_explained and problem.standing:
        yield (
            "The model follows these readings poorly, even with every known cause. Check its valves, its "
            "large customers and which node each logger is on."
        )
    elif noise.inflation >= PRIORS.poorly_explained:
        yield (
            "Much has changed between the two periods that no known cause explains. Check for work on the "
            "network, or choose a reference period nearer to the window."
        )
    if problem.standing:
        if len(np.unique(hours_of_day(problem).astype(int) // 3)) < 8:
            yield (
                "The readings do not cover a whole day. Only the difference between night and day tells an "
                "old leak from errors of the model, so use a day or more."
            )
    elif shared_hours(problem) < 0.5:
        yield (
            "Most of the window's times of day are not in the reference period, so the daily cycle of demand "
            "may pass for a leak, or hide one. Use a whole reference day."
        )


def _places(leak: NewLeak, leaks: list[Leak], scans: list[Scan], detected: bool) -> Localization:
    network, pipes = leak.problem.network, leak.pipes
    pipe_scores = np.full(len(network.link_ids), np.nan)
    pipe_scores[pipes] = 1 - np.prod([1 - one.probability[pipes] for one in leaks], axis=0)
    node_scores = np.full(len(network.node_ids), np.nan)
    for ends in (network.start, network.end):
        np.fmax.at(node_scores, ends, pipe_scores)
    # Probabilities underflow far from a leak; their logarithms still rank those pipes.
    by_site = np.max([scan.log_weight - scan.log_evidence for scan in scans], axis=0)
    tiebreak = by_site.reshape(len(pipes), -1).max(axis=1)
    surveyed = dict.fromkeys(pipe for one in leaks if detected for pipe in one.search_area)
    area = np.array(list(surveyed), dtype=np.intp)
    return Localization(
        method="likelihood",
        summary="",
        node_scores=node_scores,
        pipe_scores=pipe_scores,
        ranking=pipes[np.lexsort((-tiebreak, -pipe_scores[pipes]))],
        candidate_nodes=np.union1d(network.start[area], network.end[area]),
        search_area=area,
        search_length=float(network.length[area].sum()),
    )


def _unclear(result: Localization, why: Any) -> Localization:
    """No place and no all-clear: every figure that could be read as one is taken away."""
    nowhere, even = np.empty(0, dtype=np.intp), 1 / len(result.ranking)
    return replace(
        result,
        node_scores=result.node_scores * 0 + even,
        pipe_scores=result.pipe_scores * 0 + even,
        candidate_nodes=nowhere,
        search_area=nowhere,
        search_length=0.0,
        warnings=(),
        verdict="unclear",
        obstacle=why,
        leak_detected=None,
        leak_probability=np.nan,
        leak_flow=np.nan,
        detection_limit=np.nan,
        leaks=(),
        evidence=tuple(replace(one, predicted=np.nan) for one in result.evidence),
    )


def _findings(search: Search, alike: list[Explanation]) -> list[Finding]:
    """The other causes in the best of these explanations, where nearly all of them have as many."""
    weights, best, found = softmax([one.log_posterior for one in alike]), alike[0], []
    others = np.array([len(one.picks) - one.leaks for one in alike])
    instances = [one for one in search.instances(best) if not is_leak(one.cause)]
    for needed, instance in enumerate(sorted(instances, key=lambda one: -one.scan.log_evidence), start=1):
        needs = weights[others >= needed].sum() >= PRIORS.finding_probability
        if needs and instance.scan.log_evidence > PRIORS.decisive:
            found.append(instance.cause.finding(instance))
    return [one for one in found if one is not None]


def _timing(leak: Instance) -> list[str]:
    times, in_window, running = leak.cause.problem.times, leak.cause.problem.in_window, leak.schedule > 0
    return [
        f"The leak seems {state} from {times[part][0]} to {times[part][-1]}, in the {name}. "
        "The flow given is its flow while it runs."
        for part, state, name in (
            (running & ~in_window, "to run already", "reference period"),
            (~running & in_window, "absent, or much smaller,", "window"),
        )
        if part.any()
    ]
