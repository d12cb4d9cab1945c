"""Periods that were drawn carelessly: the leak begins or ends inside one of them."""

import numpy as np

from engine.calibration.fit import Fit
from engine.calibration.step import Step

_SHORTEST_PART = 4  # instants
_LEAST_SIGMAS = 7.0
_LEAST_JUMPS = (0.3, 0.6)  # of the leak's size: in the reference, which the fit bends to, and the window


def misplaced_instants(fit: Fit, step: Step, outflow: np.ndarray) -> np.ndarray:
    """The window's instants without this leak, and the reference period's with it, where that is clear."""
    in_window = fit.problem.in_window
    size, weight = _leak_size(fit, step, outflow)
    misplaced = np.zeros(len(size), dtype=bool)
    periods = [np.flatnonzero(period & (weight > 0)) for period in (~in_window, in_window)]
    if min(map(len, periods)) < _SHORTEST_PART:
        return misplaced
    splits = [_split(size[rows], weight[rows]) for rows in periods]
    dry, wet = splits[0][1], splits[1][2]
    for rows, (higher, low, high), least, wrong in zip(
        periods, splits, _LEAST_JUMPS, (True, False), strict=True
    ):
        if wet > dry and high - low > least * (wet - dry):
            misplaced[rows] = higher == wrong
    return misplaced


def _leak_size(fit: Fit, step: Step, outflow: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At each instant: how much of `outflow` the readings show beyond the reference, and its weight."""
    linear, problem = step.linear, fit.problem
    misfit = problem.observed - problem.predicted(fit.state) + linear.effect({"leak": fit.unknowns["leak"]})
    misfit -= np.ma.median(np.ma.masked_invalid(misfit[~problem.in_window]), axis=0).filled(np.nan)
    match, weight = np.zeros(len(misfit)), np.zeros(len(misfit))
    for at, (rows, group) in enumerate(zip(linear.groups, step.pooled, strict=True)):
        signature = (linear.jacobians["outflow"][at] @ outflow) * np.isfinite(misfit[rows])
        weighed = signature @ group.precisions[np.count_nonzero(group.precisions, axis=(1, 2)).argmax()]
        match[rows] = (weighed * np.nan_to_num(misfit[rows])).sum(axis=1)
        weight[rows] = (weighed * signature).sum(axis=1)
    return match / np.maximum(weight, 1e-30), weight


def _split(size: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, float, float]:
    """The best single change of level: the higher instants, and the two levels (equal if none)."""
    total, mean = weight.sum(), float(np.average(size, weights=weight))
    before, excess = np.cumsum(weight)[:-1], np.cumsum(weight * (size - mean))[:-1]
    gain = excess**2 * total / np.maximum(before * (total - before), 1e-30)
    cut = int(gain.argmax()) + 1
    scatter = (weight @ (size - mean) ** 2 - gain.max()) / max(len(size) - 2, 1)
    early = np.arange(len(size)) < cut
    levels = [float(np.average(size[part], weights=weight[part])) for part in (early, ~early)]
    if min(cut, len(size) - cut) < _SHORTEST_PART or gain.max() < _LEAST_SIGMAS**2 * max(scatter, 0.1):
        levels = [mean, mean]
    return early == (levels[0] > levels[1]), min(levels), max(levels)
