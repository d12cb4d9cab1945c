"""Posterior standard deviations of every head and flow, by sampling.

Draw the unknowns from the prior, simulate the readings, estimate the unknowns from them, and see how far
the estimate is off (Matheron's rule). That takes one back-solve per draw, and no nodes × nodes matrix.
Only variances are wanted, so the draws are ±1, which is quicker than normal draws and scatters less.
"""

from math import ceil, prod

import numpy as np

from engine.calibration.linear import Term
from engine.calibration.priors import PRIORS
from engine.calibration.problem import Unknowns
from engine.calibration.step import Step
from engine.progress import tick

_BATCH_VALUES = 1_500_000  # groups × draws × nodes at a time


def error_bars(step: Step, unknowns: Unknowns) -> tuple[np.ndarray, np.ndarray]:
    """Instants × nodes and instants × links. A group's instants share the bars of the one with most gaps."""
    linear, sampler = step.linear, _Sampler(step)
    heads, flows = (
        np.zeros((len(linear.groups), unknowns[family].shape[1])) for family in ("share", "resistance")
    )
    batches = min(ceil(heads.size * PRIORS.error_bar_draws / _BATCH_VALUES), PRIORS.error_bar_draws)
    draws = ceil(PRIORS.error_bar_draws / batches)
    for _ in range(batches):
        misses = sampler.misses(draws)
        for group, rows in enumerate(linear.groups):
            tick()
            own = {family: values[group % len(values)] for family, values in misses.items()}
            response = linear.near[group].response(linear.problem.inputs(own, unknowns, linear.load, rows))
            for squares, values in zip((heads, flows), response, strict=True):
                squares[group] += np.einsum("dm,dm->m", values, values) / (batches * draws)
    return linear.by_instant(np.sqrt(heads)), linear.by_instant(np.sqrt(flows))


def _added(total: np.ndarray | None, term: Term, shared: np.ndarray, drawn: np.ndarray) -> np.ndarray:
    """With a lasting term's draws shared out among the groups."""
    drawn = drawn if term.level == "static" else np.tensordot(shared, drawn, axes=1)
    if total is None:
        return drawn
    if len(total) < len(drawn):
        total = np.repeat(total, len(drawn), axis=0)
    total += drawn
    return total


class _Sampler:
    """Its arrays are groups × draws × members, or × sensors. A static family has one group for all."""

    def __init__(self, step: Step) -> None:
        self._step, self._random, linear = step, np.random.default_rng(0), step.linear
        self._variance: dict[str, Unknowns] = {"group": {}, "instant": {}}  # by family: groups × 1 × members
        self._lasting = []  # each other term, and how the groups share its draws
        for term in step.terms:
            if (own := self._variance.get(term.level)) is None:
                self._lasting.append((term, linear.by_group(linear.features(term))))
            else:
                own[term.family] = (
                    own.get(term.family, np.zeros((len(linear.groups), 1, 1))) + term.variance[..., None, :]
                )
        self._precision = np.array(
            [one.precision_at(int(one.read.sum(axis=1).argmin())) for one in step.pooled]
        )
        self._of_mean = np.array([one.covariance for one in step.pooled])
        # The group's other instants add noise to its mean too.
        values, vectors = np.linalg.eigh(np.array([one.total for one in step.pooled]) - self._precision)
        self._others = (
            np.sqrt(np.maximum(values, 0))[..., None] * vectors.transpose(0, 2, 1) * step.read[:, None]
        )

    def _signs(self, *shape: int) -> np.ndarray:
        bits = np.unpackbits(
            np.frombuffer(self._random.bytes(prod(shape) // 8 + 1), np.uint8), count=prod(shape)
        )
        return (2 * bits.view(np.int8) - 1).reshape(shape)

    def _draw(self, level: str, draws: int) -> Unknowns:
        return {
            family: self._signs(len(variance), draws, variance.shape[2]) * np.sqrt(variance)
            for family, variance in self._variance[level].items()
        }

    def _seen(self, unknowns: Unknowns) -> np.ndarray:
        return np.sum([self._step.linear.jacobians.times(*one) for one in unknowns.items()], axis=0)

    def misses(self, draws: int) -> Unknowns:
        """Drawn unknowns, less what the fit would estimate from the readings that they give."""
        jacobians = self._step.linear.jacobians
        misses, passing = self._draw("group", draws), self._draw("instant", draws)
        for term, shared in self._lasting:
            tick()
            drawn = self._signs(shared.shape[1], draws, len(term.variance)) * np.sqrt(term.variance)
            misses[term.family] = _added(misses.get(term.family), term, shared, drawn)
        own = self._seen(passing)
        of_mean = (own @ self._precision + self._signs(*own.shape) @ self._others) @ self._of_mean
        weighed = self._step.weigh((self._seen(misses) + of_mean).transpose(1, 0, 2)).transpose(1, 0, 2)
        left = (own - of_mean + weighed @ self._of_mean) @ self._precision

        for family, miss in misses.items():
            tick()
            pull = jacobians.pull(family, weighed)
            for term, shared in (one for one in self._lasting if one[0].family == family):
                drawn = np.tensordot(shared.T, pull, axes=1) * -term.variance
                _added(miss, term, shared, drawn)
            if family in self._variance["group"]:
                miss -= np.multiply(pull, self._variance["group"][family], out=pull)
            if family in passing:
                miss += passing[family]
                miss -= jacobians.pull(family, left) * self._variance["instant"][family]
        return misses
