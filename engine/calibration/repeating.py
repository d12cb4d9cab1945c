"""Errors that repeat each day. A street whose pattern is wrong is wrong alike at one hour of every day.

Within a single day such an error looks like noise. But it cancels between two days, where noise does not.
"""

from functools import cache

import numpy as np

from engine.calibration.linear import Linear, Term
from engine.calibration.pooling import Pooled
from engine.calibration.priors import PRIORS
from engine.calibration.problem import Problem
from engine.network.model import DAY_S

_SAME_TIME_S = 600  # two clocks need not tick together


def _slots(problem: Problem) -> np.ndarray:
    return (problem.times.astype(np.int64) + _SAME_TIME_S // 2) % DAY_S // _SAME_TIME_S


def partners(problem: Problem) -> np.ndarray:
    """For each instant, the other period's last one at its time of day; itself where there is none."""
    slots, partner = _slots(problem), np.arange(len(problem.times))
    for period in (problem.in_window, ~problem.in_window):
        last = dict(zip(slots[~period].tolist(), np.flatnonzero(~period).tolist(), strict=True))
        partner[period] = [
            last.get(slot, at) for at, slot in zip(partner[period], slots[period], strict=True)
        ]
    return partner


def correlations(
    linear: Linear, residuals: np.ndarray, pooled: list[Pooled], terms: list[Term]
) -> dict[str, float]:
    """For each term, how much of its scatter is the same in both periods at one time of day.

    Only the scatter within groups is used, of which a steady leak explains none.
    """
    problem, weighed = linear.problem, np.zeros(residuals.shape)
    for rows, group in zip(linear.groups, pooled, strict=True):
        weighed[rows] = group.weigh(residuals[rows] - group.mean)
    partner = partners(problem)
    now = np.flatnonzero(problem.in_window & (partner != np.arange(len(partner))))
    found, pull = {}, cache(lambda family: linear.pull(family, weighed))
    for term in terms if len(now) >= PRIORS.outlier_instants else ():
        deviation = np.sqrt(
            np.broadcast_to(term.variance[..., term.members], (len(pooled), len(term.members)))
        )
        ours, theirs = (
            pull(term.family)[rows].take(term.members, axis=1) * deviation[linear.group_of[rows]]
            for rows in (now, partner[now])
        )
        share = 2 * np.vdot(ours, theirs) / max(np.vdot(ours, ours) + np.vdot(theirs, theirs), 1e-30)
        found[term.name] = min(float(share), PRIORS.most_repeating) if share > PRIORS.least_repeating else 0.0
    return found


def between_days(
    linear: Linear, terms: list[Term], repeating: dict[str, float], structural: float
) -> list[tuple[Term, np.ndarray]]:
    """Each term that repeats, and its share between every two groups, as far as those have the same hours."""
    slots = np.unique(_slots(linear.problem), return_inverse=True)[1]
    counts = np.array([np.bincount(slots[rows], minlength=slots.max() + 1) for rows in linear.groups])
    unit = counts / np.linalg.norm(counts, axis=1, keepdims=True)
    overlap, found = unit @ unit.T * (1 - np.eye(len(unit))), []
    for term in terms:
        share = repeating.get(term.name, 0.0)
        if term.level == "group" and term.name in repeating:
            share = max(share, structural)
        if share and term.level in ("group", "instant"):
            root = np.sqrt(counts.sum(axis=1)) if term.level == "instant" else 1.0
            found.append((term, share * overlap / np.outer(root, root)))
    return found
