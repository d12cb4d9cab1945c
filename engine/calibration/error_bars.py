"""Posterior standard deviations of every head and flow, by sampling.

Draw the unknowns from the prior, simulate the readings, estimate the unknowns from them, and see how far
the estimate is off (Matheron's rule). That takes one back-solve per draw, and no nodes × nodes matrix.
"""

import numpy as np

from engine.calibration.priors import PRIORS
from engine.calibration.problem import Unknowns
from engine.calibration.step import Step


def error_bars(step: Step, unknowns: Unknowns) -> tuple[np.ndarray, np.ndarray]:
    """Instants × nodes and instants × links. A group's instants share the bars of the one with most gaps."""
    linear, problem = step.linear, step.linear.problem
    lasting = [term for term in step.terms if term.level not in ("group", "instant")]
    shared = [linear.by_group(linear.features(term)) for term in lasting]
    random = np.random.default_rng(0)
    draws = [
        random.standard_normal((share.shape[1], PRIORS.error_bar_draws, len(term.variance)))
        * np.sqrt(term.variance)
        for term, share in zip(lasting, shared, strict=True)
    ]

    def own_draws(group: int, level: str) -> list[tuple[str, np.ndarray, np.ndarray]]:
        """Seeded by group, so that they are drawn again and need not be kept."""
        own = np.random.default_rng([group, level == "group"])
        variances = [(term.family, term.variance_in(group)) for term in step.terms if term.level == level]
        return [
            (family, v, own.standard_normal((PRIORS.error_bar_draws, len(v))) * np.sqrt(v))
            for family, v in variances
        ]

    def seen(group: int, values: list[tuple[str, np.ndarray, np.ndarray]]) -> np.ndarray:
        return np.sum([drawn @ linear.jacobians[family][group].T for family, _, drawn in values], axis=0)

    means, passing, precisions = np.zeros((PRIORS.error_bar_draws, *step.read.shape)), [], []
    for group, pooled in enumerate(step.pooled):
        precision = pooled.precision_at(int(pooled.read.sum(axis=1).argmin()))
        values, vectors = np.linalg.eigh(pooled.total - precision)
        others = (
            random.standard_normal((PRIORS.error_bar_draws, len(values)))
            * np.sqrt(np.maximum(values, 0))
            @ vectors.T
        )
        own = seen(group, own_draws(group, "instant"))
        mean_noise = (own @ precision + others * step.read[group]) @ pooled.covariance
        means[:, group] = mean_noise + seen(group, own_draws(group, "group"))
        for term, share, drawn in zip(lasting, shared, draws, strict=True):
            means[:, group] += (
                np.tensordot(share[group], drawn, axes=1) @ linear.jacobians[term.family][group].T
            )
        passing.append(own - mean_noise)
        precisions.append(precision)

    weighed = step.weigh(means)
    for term, share, drawn in zip(lasting, shared, draws, strict=True):
        for group in range(len(linear.groups)):
            drawn -= share[group][:, None, None] * (
                weighed[:, group] @ linear.jacobians[term.family][group] * term.variance
            )

    head_std, flow_std = np.empty(unknowns["share"].shape), np.empty(unknowns["resistance"].shape)
    for group, rows in enumerate(linear.groups):
        errors = {
            family: np.zeros((PRIORS.error_bar_draws, block.shape[-1]))
            for family, block in linear.jacobians.items()
        }
        for term, share, drawn in zip(lasting, shared, draws, strict=True):
            errors[term.family] += np.tensordot(share[group], drawn, axes=1)
        left = (passing[group] + weighed[:, group] @ step.pooled[group].covariance) @ precisions[group]
        for level, pull in (("group", weighed[:, group]), ("instant", left)):
            for family, variance, drawn in own_draws(group, level):
                errors[family] += drawn - pull @ linear.jacobians[family][group] * variance
        heads, flows = linear.near[group].response(problem.inputs(errors, unknowns, linear.load, rows))
        head_std[rows], flow_std[rows] = (np.sqrt(np.mean(values**2, axis=0)) for values in (heads, flows))
    return head_std, flow_std
