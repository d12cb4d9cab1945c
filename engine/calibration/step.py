"""One Gauss-Newton step's Gaussian model, and its posterior."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.linalg import cho_solve

from engine.calibration.linear import Linear, Term
from engine.calibration.pooling import Pooled
from engine.calibration.problem import Unknowns
from engine.hydraulics.state import repeated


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

    @cached_property
    def demand_noise(self) -> np.ndarray:
        """Instants × nodes: the fitted outflows that come and go."""
        return self.posterior([term for term in self.terms if term.is_demand_noise])["outflow"]

    def term(self, name: str) -> Term:
        return next(term for term in self.terms if term.name == name)

    def weigh(self, means: np.ndarray) -> np.ndarray:
        """The rows' precision times `means` (… × groups × sensors), in the same shape."""
        weighed = np.zeros(means.shape)
        weighed[..., self.read] = cho_solve(
            (self.factor, True), means[..., self.read].T, check_finite=False
        ).T
        return weighed

    def daily_cycle(self, explained: np.ndarray | float = 0.0) -> np.ndarray:
        """Instants × sensors: what the fitted daily terms add, beyond each group's mean."""
        linear, cycle = self.linear, np.zeros(self.residuals.shape)
        weighed = self.weigh(self.means - explained)[:, None]
        for term in (term for term in self.terms if term.level == "daily"):
            features, pull = linear.features(term), linear.jacobians.pull(term.family, weighed)[:, 0]
            cycle += linear.effect(
                {term.family: features @ linear.by_group(features).T @ pull * term.variance}
            )
        return cycle - linear.by_instant(linear.by_group(cycle))

    def posterior(self, terms: list[Term], explained: np.ndarray | float = 0.0) -> Unknowns:
        """These terms' posterior means, once `explained` is taken from the groups' means."""
        linear, count = self.linear, len(self.residuals)
        unknowns = {family: np.zeros((1, size)) for family, size in linear.problem.sizes.items()}
        weighed = self.weigh(self.means - explained)
        pull = cache(lambda family: linear.jacobians.pull(family, weighed[:, None])[:, 0])

        def lasting(some: list[Term]) -> np.ndarray:
            """Of one family. It is a single row if they are all static."""
            features = [linear.features(term) for term in some]
            draws = [
                linear.by_group(one).T @ (pull(term.family) * term.variance)
                for term, one in zip(some, features, strict=True)
            ]
            rows = slice(1 if all(term.level == "static" for term in some) else None)
            return np.hstack(features)[rows] @ np.vstack(draws)

        # An instant's own unknowns take what is left. Of the rest, only the daily cycle varies in a group.
        left = self.daily_cycle(explained)
        for at, (rows, group) in enumerate(zip(linear.groups, self.pooled, strict=True)):
            shared = group.mean - group.covariance @ weighed[at] + left[rows]
            left[rows] = group.weigh(self.residuals[rows] - shared)
        for family in unknowns:
            if some := [term for term in terms if term.family == family and term.level != "instant"]:
                unknowns[family] = lasting(some)
            if own := [term.variance for term in terms if term.family == family and term.level == "instant"]:
                variance = sum(own, np.zeros((len(linear.groups), 1)))
                unknowns[family] = unknowns[family] + linear.pull(family, left) * linear.by_instant(variance)
        return {family: repeated(values, count) for family, values in unknowns.items()}
