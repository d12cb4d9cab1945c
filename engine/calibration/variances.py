"""The prior as a sum of Gaussian terms, whose sizes are learnt from the readings.

A size s is updated by MacKay's rule for the marginal likelihood, s ← (s²·uᵀMu + ν·s₀) / (s·tr(PM) + ν),
where M is the term's covariance at s = 1, P the precision of the data, u = P·residual, and the prior s₀
counts as ν observations.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from engine.calibration.pooling import pool
from engine.calibration.priors import PRIORS, leak_scale, node_prior
from engine.calibration.problem import Problem

_ROUNDS = 4
_LARGEST = {"resistance": 9.0, "share": 9.0}  # beyond this, a misfit has some other cause
_PRIOR_WEIGHT = {"resistance": 6.0, "share": 6.0, "leakage": 3.0, "change": 1.0, "persistence": 1.0}


@dataclass(frozen=True, eq=False)
class Term:
    """Independent Gaussian values for a family's members, shared over one of LEVELS or over the "window"."""

    name: str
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
        self._offset_prior = ~problem.is_meter * (problem.errors.logger_offset / problem.unit) ** 2
        self.offset = self._offset_prior.copy()
        self._node_leakage = leak_scale(problem.network) ** 2 * node_prior(problem.network) * problem.supplied

    def instant_terms(self, spread: np.ndarray) -> dict[str, Term]:
        """What changes from one instant to the next. `spread` is groups × nodes."""
        operation, noise = self._problem.operation, self._problem.errors.demand_noise
        wander = operation.wander**2
        terms = [
            Term("operation", "operation", "instant", operation.spread["instant"] ** 2),
            Term("demand noise", "outflow", "instant", (noise * spread) ** 2, "demand"),
            Term("inlet wander", "operation", "instant", wander * operation.mask("head"), "wander"),
            Term("common wander", "operation", "instant", wander * operation.mask("datum"), "datum"),
            Term("sensor noise", "sensor", "instant", self.noise),
        ]
        return {term.name: term for term in terms}

    def lasting_terms(self, spread: np.ndarray, *, change: bool) -> list[Term]:
        """What instants share, but for `offsets`. With `change`, the window may have new leakage."""
        problem, errors, network = self._problem, self._problem.errors, self._problem.network
        terms = [
            Term(
                "resistance",
                "resistance",
                "static",
                network.is_pipe * errors.resistance_error**2,
                "resistance",
            ),
            Term("share", "share", "static", np.full(len(network.node_ids), errors.demand_error**2), "share"),
            Term("leakage", "outflow", "static", PRIORS.standing_leakage**2 * self._node_leakage, "leakage"),
            Term("meter gain", "gain", "static", problem.is_meter * PRIORS.meter_gain**2),
        ]
        terms += [
            Term("operation", "operation", level, spread**2)
            for level, spread in problem.operation.spread.items()
            if level != "instant"
        ]
        passing = self.instant_terms(spread)
        # Noise is partly slow, and the model's error changes with the state: neither averages out in a group.
        terms += [
            replace(
                term,
                level="group",
                variance=PRIORS.persistence * self.sizes[term.size] * term.variance,
                size="persistence",
            )
            for name, term in passing.items()
            if name != "operation"
        ]
        terms += [
            replace(
                term,
                level=level,
                variance=PRIORS.slow_wander * self.sizes[term.size] * term.variance,
                size="",
            )
            for term in (passing["inlet wander"], passing["common wander"])
            for level in ("group", "period")
        ]
        new_leakage = Term("new leakage", "outflow", "window", self._node_leakage, "change")
        return [*terms, new_leakage] if change else terms

    def terms(self, spread: np.ndarray, *, change: bool) -> list[Term]:
        """Every term, at its learnt size."""
        offsets = Term("logger offset", "sensor", "static", self.offset)
        terms = [*self.lasting_terms(spread, change=change), offsets, *self.instant_terms(spread).values()]
        return [replace(term, variance=term.variance * self.sizes[term.size]) for term in terms]

    def lasting_covariance(self, shapes: dict[str, np.ndarray], sensor_of_row: np.ndarray) -> np.ndarray:
        """Rows × rows, from the covariance of each size at 1."""
        covariance = (sensor_of_row[:, None] == sensor_of_row) * self.offset[sensor_of_row]
        for size, shape in shapes.items():
            covariance += self.sizes[size] * shape
        return covariance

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
            covariance = self.lasting_covariance(shapes, sensor_of_row)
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
