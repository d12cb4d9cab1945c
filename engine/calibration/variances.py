"""The prior as a sum of Gaussian terms, whose sizes are learnt from the readings.

A size s is updated by MacKay's rule for the marginal likelihood, s ← (s²·uᵀMu + ν·s₀) / (s·tr(PM) + ν),
where M is the term's covariance at s = 1, P the precision of the data, u = P·residual, and the prior s₀
counts as ν observations.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from engine.calibration.operation import LEVELS
from engine.calibration.pooling import pool
from engine.calibration.priors import leak_scale, node_prior
from engine.calibration.problem import Problem

_METER_GAIN_ERROR = 0.02
_STANDING_LEAKS = 2.0  # the unknown leakage in all, in typical leaks
_FIRST_PERSISTENCE = 0.02
_ROUNDS = 4
_LARGEST = {"resistance": 9.0, "share": 9.0}  # beyond this, a misfit has some other cause
_PRIOR_WEIGHT = {"resistance": 6.0, "share": 6.0, "leakage": 3.0, "change": 1.0, "persistence": 1.0}


@dataclass(frozen=True, eq=False)
class Term:
    """Independent Gaussian values for a family's members, shared over one of LEVELS or over the "window"."""

    family: str
    level: str
    variance: np.ndarray  # per member; per group and member where it varies with the demand
    size: str = ""  # the learnt factor that multiplies it, if any

    @property
    def is_demand_noise(self) -> bool:
        return self.family == "outflow" and self.level in ("group", "instant")

    def variance_in(self, group: int) -> np.ndarray:
        return self.variance[group] if self.variance.ndim == 2 else self.variance


class Variances:
    """The learnt sizes; each starts at 1."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.sizes = dict.fromkeys(["", "demand", "wander", "datum", *_PRIOR_WEIGHT], 1.0)
        self.noise = np.ones(len(problem.sensors))
        self._offset_prior = ~problem.is_meter * (problem.priors.logger_offset / problem.unit) ** 2
        self.offset = self._offset_prior.copy()
        self._node_leakage = leak_scale(problem.network) ** 2 * node_prior(problem.network) * problem.supplied

    def instant_terms(self, spread: np.ndarray) -> list[Term]:
        """What changes from one instant to the next. `spread` is groups × nodes."""
        operation = self._problem.operation
        common = np.arange(len(operation.wander)) == len(operation.wander) - 1
        return [
            Term("operation", "instant", operation.spread[-1] ** 2),
            Term("outflow", "instant", (self._problem.priors.demand_noise * spread) ** 2, "demand"),
            Term("operation", "instant", operation.wander**2 * ~common, "wander"),
            Term("operation", "instant", operation.wander**2 * common, "datum"),
            Term("sensor", "instant", self.noise),
        ]

    def lasting_terms(self, spread: np.ndarray, *, change: bool) -> list[Term]:
        """What instants share. With `change`, the window may have leakage that the reference has not."""
        problem, priors = self._problem, self._problem.priors
        terms = [
            Term("resistance", "static", problem.network.is_pipe * priors.resistance_error**2, "resistance"),
            Term("share", "static", np.full(len(problem.network.node_ids), priors.demand_error**2), "share"),
            Term("outflow", "static", _STANDING_LEAKS**2 * self._node_leakage, "leakage"),
            Term("sensor", "static", self.offset),
            Term("gain", "static", problem.is_meter * _METER_GAIN_ERROR**2),
        ]
        terms += [
            Term("operation", level, problem.operation.spread[at] ** 2)
            for at, level in enumerate(LEVELS[:-1])
        ]
        # Noise is partly slow, and the model's error changes with the state: neither averages out in a group.
        terms += [
            Term(
                term.family,
                "group",
                _FIRST_PERSISTENCE * self.sizes[term.size] * term.variance,
                "persistence",
            )
            for term in self.instant_terms(spread)[1:]
        ]
        terms += [
            Term("operation", level, self.sizes[term.size] * term.variance / 4)
            for term in self.instant_terms(spread)[2:4]
            for level in ("group", "period")
        ]
        return [*terms, Term("outflow", "window", self._node_leakage, "change")] if change else terms

    def instant_covariance(self, shapes: dict[str, np.ndarray]) -> np.ndarray:
        """Groups × sensors × sensors, from the covariance of each size at 1."""
        return np.diag(self.noise) + sum(self.sizes[size] * shape for size, shape in shapes.items())

    def learn_noise(self, residuals: dict[int, np.ndarray], shapes: dict[str, np.ndarray]) -> None:
        """From the scatter within the given groups."""
        groups = [group for group, rows in residuals.items() if len(rows) > 1]
        for _ in range(_ROUNDS if groups else 0):
            covariance = self.instant_covariance(shapes)
            pooled = [pool(residuals[group], covariance[group]) for group in groups]
            weighed = [
                one.weigh(residuals[group] - one.mean) for group, one in zip(groups, pooled, strict=True)
            ]
            seen = np.array([values.T @ values for values in weighed])
            expected = np.array([one.scatter_precision() for one in pooled])
            for size in ("demand", "wander", "datum"):
                self._update(
                    size, np.vdot(seen, shapes[size][groups]), np.vdot(expected, shapes[size][groups]), 1.0
                )
            self.noise = self._per_sensor(
                self.noise, np.einsum("gii->i", seen), np.einsum("gii->i", expected), 1.0
            )
            self.noise = np.maximum(self.noise, 0.01)

    def learn_sizes(
        self, residual: np.ndarray, shapes: dict[str, np.ndarray], sensor_of_row: np.ndarray
    ) -> None:
        """From the groups' means. `shapes[""]` has the fixed terms, less the logger offsets."""
        of_sensor = np.eye(len(self.noise))[sensor_of_row]
        # Few readings move the sizes slowly, and make each round cheap.
        for _ in range(_ROUNDS if len(residual) > 100 else 4 * _ROUNDS):
            covariance = sum(self.sizes[size] * shape for size, shape in shapes.items())
            covariance = covariance + (of_sensor * self.offset) @ of_sensor.T
            precision = cho_solve(
                cho_factor(covariance, check_finite=False), np.eye(len(residual)), check_finite=False
            )
            weighed = precision @ residual
            for size, weight in _PRIOR_WEIGHT.items():
                if size in shapes:
                    self._update(
                        size, weighed @ shapes[size] @ weighed, np.vdot(precision, shapes[size]), weight
                    )
            expected = ((precision @ of_sensor) * of_sensor).sum(axis=0)
            self.offset = self._per_sensor(
                self.offset, (weighed @ of_sensor) ** 2, expected, self._offset_prior
            )

    def _update(self, size: str, seen: float, expected: float, weight: float) -> None:
        now = self.sizes[size]
        self.sizes[size] = float(
            np.clip(
                (now**2 * seen + weight) / (now * max(expected, 0) + weight), 1e-3, _LARGEST.get(size, 1e4)
            )
        )

    def _per_sensor(
        self, now: np.ndarray, seen: np.ndarray, expected: np.ndarray, prior: np.ndarray | float
    ) -> np.ndarray:
        """Each sensor's own variance, drawn towards its kind's; one bad sensor does not widen the rest."""
        squares, freedom = now**2 * seen, now * np.maximum(expected, 0)
        prior = np.broadcast_to(prior, now.shape)
        typical = prior.copy()
        for kind in (self._problem.is_meter, ~self._problem.is_meter):
            if prior[kind].any():
                weight = np.median(now[kind]) / np.maximum(now[kind], np.median(now[kind]))
                typical[kind] = (weight @ squares[kind] + prior[kind]) / (weight @ freedom[kind] + 1)
        return (squares + 6 * typical) / (freedom + 6)
