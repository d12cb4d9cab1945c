"""One Gauss-Newton step's Gaussian model, and its posterior."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve

from engine.calibration.linear import Linear, Term
from engine.calibration.pooling import Pooled
from engine.calibration.problem import Unknowns


@dataclass(frozen=True, eq=False)
class Step:
    """The linear model of one step. Its rows are the (group, sensor) pairs with a reading."""

    linear: Linear
    residuals: np.ndarray  # instants × sensors: the readings less the tangent's value at the prior mean
    pooled: list[Pooled]
    terms: list[Term]  # with their learnt sizes
    read: np.ndarray  # groups × sensors
    factor: np.ndarray  # lower Cholesky factor of the rows' covariance

    @property
    def means(self) -> np.ndarray:
        return np.array([group.mean for group in self.pooled])

    def term(self, name: str) -> Term:
        return next(term for term in self.terms if term.name == name)

    def weigh(self, means: np.ndarray) -> np.ndarray:
        """The rows' precision times `means` (… × groups × sensors), in the same shape."""
        weighed = np.zeros(means.shape)
        weighed[..., self.read] = cho_solve(
            (self.factor, True), means[..., self.read].T, check_finite=False
        ).T
        return weighed

    def posterior(self, terms: list[Term], explained: np.ndarray | float = 0.0) -> Unknowns:
        """These terms' posterior means, once `explained` is taken from the groups' means."""
        linear, unknowns = self.linear, self.linear.problem.start()
        weighed = self.weigh(self.means - explained)

        def lasting(term: Term) -> np.ndarray:
            features = linear.features(term)
            pull = np.einsum("gsm,gs->gm", linear.jacobians[term.family], weighed) * term.variance
            return features @ (linear.by_group(features).T @ pull)

        # An instant's own unknowns take what is left. Of the rest, only the daily cycle varies in a group.
        cycle = sum(
            linear.effect({term.family: lasting(term)}) for term in self.terms if term.level == "daily"
        )
        left = np.zeros(self.residuals.shape) + cycle
        for at, (rows, group) in enumerate(zip(linear.groups, self.pooled, strict=True)):
            shared = group.mean - group.covariance @ weighed[at] + left[rows] - left[rows].mean(axis=0)
            left[rows] = group.weigh(self.residuals[rows] - shared)
        for term in (term for term in terms if term.family in unknowns):
            if term.level != "instant":
                unknowns[term.family] += lasting(term)
                continue
            for at, rows in enumerate(linear.groups):
                unknowns[term.family][rows] += (
                    left[rows] @ linear.jacobians[term.family][at] * term.variance_in(at)
                )
        return unknowns
