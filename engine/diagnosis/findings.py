"""From posteriors to what the analyst is shown: search areas, flow intervals and evidence."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import log_ndtr

from engine.calibration.step import Step
from engine.diagnosis.scan import Scan, Sites
from engine.network.model import Network
from engine.results import Evidence, Leak

_FLOW_MODEL_ERROR = 0.05  # what linearising, and lumping a leak at its pipe's ends, add to the flow's error
_LOCATED_SHARE = 0.4  # of the zone's length; a larger search area is no better than the zone


def describe_leak(network: Network, sites: Sites, scan: Scan, by_site: np.ndarray, confidence: float) -> Leak:
    probability = sites.to_links(by_site)
    # The shortest set of pipes with this much probability takes them by probability per metre.
    order = sites.pipes[
        np.argsort(-probability[sites.pipes] / np.maximum(network.length[sites.pipes], 1e-3), kind="stable")
    ]
    area = order[: np.searchsorted(np.cumsum(probability[order]), confidence) + 1]
    pipe = int(probability.argmax())
    area = area if pipe in area else np.append(area, pipe)
    zone_of = network.node_zone[network.start]
    zone = int(np.bincount(zone_of, probability).argmax())
    length = float(network.length[area].sum())
    located = len(area) <= 3 or length <= _LOCATED_SHARE * network.length[zone_of == zone].sum()
    zone = int(zone_of[pipe]) if located else zone
    low, flow, high = flow_quantiles(scan, (0.05, 0.5, 0.95))
    return Leak(pipe, zone, flow, (low, high), probability, area, length, bool(located))


def flow_quantiles(scan: Scan, levels: tuple[float, ...]) -> list[float]:
    """Of the mixture, over sites, of normals cut at 0."""
    likely = scan.probability > 1e-4 * scan.probability.max()
    weight, mean = scan.probability[likely] / scan.probability[likely].sum(), scan.flow[likely]
    std = np.hypot(scan.flow_std[likely], _FLOW_MODEL_ERROR * mean)

    def excess(flow: float, level: float) -> float:
        return 1 - level - weight @ np.exp(log_ndtr((mean - flow) / std) - log_ndtr(mean / std))

    top = float((np.maximum(mean, 0) + 8 * std).max())
    return [float(brentq(excess, 0, top, args=(level,), xtol=1e-9)) for level in levels]


def evidence(step: Step, outflow: np.ndarray) -> tuple[Evidence, ...]:
    """Each sensor's mean change over the window, beside what this outflow at the nodes predicts.

    Both are net of the reference period. The fitted changes in demand and pumping are taken out of the
    measured change; what the sensors cannot tell from those stays in, as the leak predicts it.
    """
    linear, problem = step.linear, step.linear.problem
    predicted = linear.jacobians["leak"] @ outflow
    weighed = step.weigh(step.means - predicted)
    in_window = linear.group_in_window
    read = step.read & in_window[:, None]
    # The misfit that is left falls on the noise of the window's rows.
    passing = [
        term for term in step.terms if term.level in ("group", "instant") and term.family != "operation"
    ]
    counts = np.array([len(rows) for rows in linear.groups])
    noise = np.sum(
        [
            linear.own_covariance(term) / (counts[:, None, None] if term.level == "instant" else 1)
            for term in passing
        ],
        axis=0,
    )
    left = np.einsum("gij,gj->gi", noise, weighed)
    shown = []
    for at, one in enumerate(problem.sensors):
        kind, name = one.sensor.kind, one.element
        if kind != "levels" and read[:, at].any() and step.read[~in_window, at].any():
            weight = counts * read[:, at] / (counts * read[:, at]).sum()
            before = counts * (step.read[:, at] & ~in_window)
            contrast = weight - before / before.sum()
            expected = weight @ predicted[:, at]
            scale = problem.unit[at]
            spread = np.sqrt(contrast**2 @ noise[:, at, at])
            shown.append(
                Evidence(
                    kind,
                    name,
                    float((expected + contrast @ left[:, at]) * scale),
                    float(expected * scale),
                    float(spread * scale),
                )
            )
    return tuple(shown)
