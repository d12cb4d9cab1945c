"""From posteriors to what the analyst is shown of a leak: its search area and its flow interval."""

from math import ceil, sqrt

import numpy as np
from scipy.optimize import brentq
from scipy.special import log_ndtr, softmax

from engine.calibration.priors import PRIORS
from engine.diagnosis.cause import Scan
from engine.diagnosis.causes.leak import NewLeak
from engine.diagnosis.search import Explanation, Search
from engine.network.model import Network
from engine.results import Leak


def leak_posteriors(
    search: Search, leak: NewLeak, explanations: list[Explanation], count: int
) -> list[tuple[Scan, np.ndarray]]:
    """For each of `count` leaks: its flow by site, and the probability of each site.

    The probabilities are averaged over the explanations. Where one of those has a further leak, that leak
    counts towards the one that it lies most with, so that the search area allows for it.
    """
    weights = softmax([one.log_posterior for one in explanations])
    likely = [
        (weight, one) for weight, one in zip(weights, explanations, strict=True) if weight > PRIORS.negligible
    ]
    # The sampling error of an unlikely explanation counts for less, so it needs fewer sweeps.
    scans = [
        search.leak_scans(one, ceil(PRIORS.sweeps * sqrt(weight / weights.max()))) for weight, one in likely
    ]
    first = (
        next((some for some in scans if len(some) == count), None)
        or sorted(scans[0], key=lambda scan: -scan.probability @ (scan.size / scan.size_std))[:count]
    )
    places = np.zeros((count, len(first[0].size)))
    roots = np.sqrt([scan.probability for scan in first])
    for (weight, _), some in zip(likely, scans, strict=True):
        for scan in some:
            places[np.argmax(roots @ np.sqrt(scan.probability))] += weight * _tempered(leak, scan)
    places += 1e-9 * roots**2
    return list(zip(first, places / places.sum(axis=1, keepdims=True), strict=True))


def _tempered(leak: NewLeak, scan: Scan) -> np.ndarray:
    """A model is wrong in more ways than the prior has, so the readings count for a little less."""
    tempering = PRIORS.standing_tempering if leak.problem.standing else PRIORS.tempering
    return softmax(leak.log_prior + tempering * (scan.log_weight - leak.log_prior))


def search_area(
    network: Network, probability: np.ndarray, confidence: float, pipe: int
) -> tuple[np.ndarray, int, bool]:
    """The links to survey, `pipe` among them; their zone; and whether they are much less than all of it."""
    # The shortest set of pipes with this much probability takes them by probability per metre.
    pipes = np.flatnonzero(probability)
    order = pipes[np.argsort(-probability[pipes] / np.maximum(network.length[pipes], 1e-3), kind="stable")]
    area = order[: np.searchsorted(np.cumsum(probability[order]), confidence) + 1]
    area = area if pipe in area else np.append(area, pipe)
    zone_of = network.node_zone[network.start]
    zone = int(np.bincount(zone_of, probability).argmax())
    length = float(network.length[area].sum())
    located = len(area) <= 3 or length <= PRIORS.located_share * network.length[zone_of == zone].sum()
    return area, int(zone_of[pipe]) if located else zone, bool(located)


def describe_leak(leak: NewLeak, scan: Scan, by_site: np.ndarray, confidence: float) -> Leak:
    network = leak.problem.network
    probability = np.bincount(leak.link, by_site, len(network.link_ids))
    pipe = int(probability.argmax())
    area, zone, located = search_area(network, probability, confidence, pipe)
    low, flow, high = flow_quantiles(scan, (0.05, 0.5, 0.95))
    return Leak(pipe, zone, flow, (low, high), probability, area, float(network.length[area].sum()), located)


def flow_quantiles(scan: Scan, levels: tuple[float, ...]) -> list[float]:
    """Of the mixture, over sites, of normals cut at 0."""
    likely = scan.probability > 1e-4 * scan.probability.max()
    weight, mean = scan.probability[likely] / scan.probability[likely].sum(), scan.size[likely]
    std = np.hypot(scan.size_std[likely], PRIORS.flow_model_error * mean)

    def excess(flow: float, level: float) -> float:
        return 1 - level - weight @ np.exp(log_ndtr((mean - flow) / std) - log_ndtr(mean / std))

    top = float((np.maximum(mean, 0) + 8 * std).max())
    return [float(brentq(excess, 0, top, args=(level,), xtol=1e-9)) for level in levels]
