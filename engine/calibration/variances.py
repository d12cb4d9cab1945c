"""The prior as a sum of Gaussian terms, whose sizes are learnt from the readings.

A size s is updated by MacKay's rule for the marginal likelihood, s ← (s²·uᵀMu + ν·s₀) / (s·tr(PM) + ν),
where M is the term's covariance at s = 1, P the precision of the data, u = P·residual, and the prior s₀
counts as ν observations.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg.blas import daxpy

from engine.calibration.algebra import half_inverse
from engine.calibration.linear import Linear, Term
from engine.calibration.pooling import pool
from engine.calibration.priors import PRIORS, leak_scale, node_prior
from engine.calibration.problem import Problem
from engine.progress import tick
from engine.readings.sensors import Sensor

_SCATTER_SIZES = ("demand", "night demand", "wander", "datum")  # learnt from the scatter within groups
_ERROR_SIZES = ("resistance", "share")  # the rest are learnt from the groups' means
_OTHER_SIZES = ("leakage", "new leakage", "persistence")
_DAY_SIZES = ("creep", "day's demand", "night")  # only several days can teach these


@dataclass(frozen=True)
class Learnt:
    """What a fit found out about the sizes of the errors, in a form that another fit can take over."""

    sizes: dict[str, float]  # factors on the terms' variances
    noise: dict[Sensor, float]  # standard deviations, in SI
    offset: dict[tuple[Sensor, str], float]  # likewise, of a sensor on an element
    unsteady: np.ndarray  # per node: the variance of an outflow that comes and goes there, (m³/s)²


def activity(linear: Linear) -> np.ndarray:
    """Each group's demand over the mean."""
    total = linear.load.spread.sum(axis=1)
    return linear.by_group(total) / total.mean() if total.any() else np.ones(len(linear.groups))


def _same_sensor(sensor_of_row: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every two rows that are of one sensor."""
    return np.divmod(np.flatnonzero(sensor_of_row[:, None] == sensor_of_row), len(sensor_of_row))


class Variances:
    """The learnt sizes; each starts at 1."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.sizes = dict.fromkeys(["", *_SCATTER_SIZES, *_ERROR_SIZES, *_OTHER_SIZES, *_DAY_SIZES], 1.0)
        self.noise = np.ones(len(problem.seen.postings))
        self._offset_prior = ~problem.seen.is_meter * (problem.errors.logger_offset / problem.seen.unit) ** 2
        self.offset = self._offset_prior.copy()
        network, loggers = problem.network, problem.seen.nodes
        self.watched = np.unique(loggers[network.is_junction[loggers]])  # where unsteady outflows are sought
        self.unsteady = np.zeros(len(network.node_ids))
        self.unsteady[self.watched] = (PRIORS.unsteady_outflow * leak_scale(network)) ** 2
        self._node_leakage = leak_scale(problem.network) ** 2 * node_prior(problem.network) * problem.supplied

    @property
    def structural(self) -> float:
        """The share of the persistent error that is the model's own, and so comes again at the same hours."""
        return PRIORS.structural_repeating * max(1 - PRIORS.slow_noise / self.sizes["persistence"], 0.0)

    def learnt(self) -> Learnt:
        seen = self._problem.seen
        noise, offset = np.sqrt(self.noise) * seen.unit, np.sqrt(self.offset) * seen.unit
        return Learnt(
            dict(self.sizes),
            {one.sensor: float(value) for one, value in zip(seen.postings, noise, strict=True)},
            {
                (one.sensor, one.element): float(value)
                for one, value in zip(seen.postings, offset, strict=True)
            },
            self.unsteady.copy(),
        )

    def adopt(self, learnt: Learnt) -> None:
        """Go on from another fit. A sensor that it did not see is taken to be like the others."""
        seen = self._problem.seen
        noise = np.array([learnt.noise.get(one.sensor, np.nan) for one in seen.postings])
        offset = np.array([learnt.offset.get((one.sensor, one.element), np.nan) for one in seen.postings])
        self.sizes, self.unsteady = dict(learnt.sizes), learnt.unsteady.copy()
        self.noise, self.offset = self.noise.copy(), self.offset.copy()
        for ours, theirs in ((self.noise, noise), (self.offset, offset)):
            scaled = (theirs / seen.unit) ** 2
            for kind in (seen.is_meter, ~seen.is_meter):
                if np.isfinite(scaled[kind]).any():
                    ours[kind] = np.nan_to_num(scaled[kind], nan=np.nanmean(scaled[kind]))
        # However well the others were surveyed, a logger that has just been put out has not been.
        new = np.isnan(offset) & seen.of_kind("pressures")
        self.offset[new] = np.maximum(self.offset, (PRIORS.new_place_offset / seen.unit) ** 2)[new]

    def keep_above(self, floor: Learnt) -> None:
        """A window may be noisier than its reference period. A quiet one must not make the fit surer."""
        seen = self._problem.seen
        least = np.array([floor.noise[one.sensor] for one in seen.postings]) / seen.unit
        # One sensor that scatters more is a sign of some cause, which must not pass for noise.
        self.noise = least**2 * max(float(np.median(self.noise / least**2)), 1.0)
        self.unsteady = floor.unsteady.copy()
        self.sizes = {size: max(value, floor.sizes[size]) for size, value in self.sizes.items()}

    def instant_terms(self, linear: Linear) -> dict[str, Term]:
        """What changes from one instant to the next."""
        problem = self._problem
        operation, noise = problem.operation, problem.errors.demand_noise
        by_day = noise * linear.busy_spread
        by_night = noise * PRIORS.night_spread * linear.mean_spread
        wander = operation.wander**2
        terms = [
            Term("operation", "operation", "instant", self._running("instant", linear)),
            Term("demand noise", "outflow", "instant", by_day**2, "demand"),
            Term("night noise", "outflow", "instant", by_night**2, "night demand"),
            Term("unsteady outflow", "outflow", "instant", np.outer(activity(linear) ** 2, self.unsteady)),
            Term("inlet wander", "operation", "instant", wander * operation.mask("head"), "wander"),
            Term("common wander", "operation", "instant", wander * operation.mask("datum"), "datum"),
            Term("sensor noise", "sensor", "instant", self.noise),
        ]
        return {term.name: term for term in terms}

    def _running(self, level: str, linear: Linear) -> np.ndarray:
        """Groups × unknowns of operation: their variances, with the demand steadier at night."""
        operation, busy = self._problem.operation, linear.by_group(linear.load.busy * linear.load.of_model)
        return (operation.spread[level] * np.where(operation.mask("demand_level"), busy[:, None], 1.0)) ** 2

    def lasting_terms(self, linear: Linear, *, change: bool) -> list[Term]:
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
            Term("unsteady outflow", "outflow", "static", self.unsteady.copy()),
            Term(
                "unsteady outflow",
                "outflow",
                "period",
                PRIORS.unsteady_by_day * self.unsteady,
                weight=linear.by_instant(activity(linear)),
            ),
            Term("meter gain", "gain", "static", problem.seen.is_meter * PRIORS.meter_gain**2),
        ]
        aged = 1 + problem.days_apart / PRIORS.ageing_days
        operation, by_day = problem.operation, problem.operation.spread["period"] ** 2
        terms += [
            Term("operation", "operation", "static", operation.spread["static"] ** 2),
            Term("operation", "operation", "daily", operation.spread["daily"] ** 2),
            Term("operation", "operation", "period", by_day * ~operation.mask("demand_level", "base_load")),
            Term(
                "day's use",
                "operation",
                "period",
                by_day * operation.mask("demand_level"),
                weight=linear.load.busy * linear.load.of_model,
            ),
            Term("night's use", "operation", "period", aged * by_day * operation.mask("base_load"), "night"),
            Term("operation", "operation", "group", self._running("group", linear)),
        ]
        if len(np.unique(problem.day)) > 1:
            terms += [
                Term("creep", "sensor", "period", PRIORS.sensor_creep**2 * self.noise, "creep"),
                Term(
                    "day's demand",
                    "outflow",
                    "period",
                    (PRIORS.demand_change * linear.mean_spread) ** 2,
                    "day's demand",
                ),
            ]
        passing = self.instant_terms(linear)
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
        new_leakage = Term("new leakage", "outflow", "window", self._node_leakage, "new leakage")
        return [*terms, new_leakage] if change else terms

    def offsets(self) -> Term:
        return Term("logger offset", "sensor", "static", self.offset)

    def sized(self, terms: list[Term]) -> list[Term]:
        """These terms at their learnt sizes."""
        return [
            replace(term, variance=term.variance * self.sizes[term.size], size="") if term.size else term
            for term in terms
        ]

    def lasting_covariance(self, shapes: dict[str, np.ndarray], sensor_of_row: np.ndarray) -> np.ndarray:
        """Rows × rows, from the covariance of each size at 1. If there is only one, it is used up."""
        covariance = shapes[""].copy() if len(shapes) > 1 else shapes[""]
        for size in filter(None, shapes):
            daxpy(shapes[size].ravel(), covariance.ravel(), a=self.sizes[size])
        rows, columns = _same_sensor(sensor_of_row)
        covariance[rows, columns] += self.offset[sensor_of_row[rows]]
        # Meters between twin reservoirs can vary in step by 10⁷ of their noise, which rounding would hide.
        covariance[np.diag_indices(len(covariance))] *= 1 + 1e-12
        return covariance

    def instant_covariance(self, shapes: dict[str, np.ndarray], by_watched: np.ndarray) -> np.ndarray:
        """Groups × sensors × sensors, from the covariance of each size at 1.

        `by_watched` is the Jacobian of the outflows at the `watched` nodes.
        """
        unsteady = by_watched * np.sqrt(self.unsteady[self.watched])
        covariance = unsteady @ unsteady.transpose(0, 2, 1)
        np.einsum("gss->gs", covariance)[:] += self.noise
        for size, shape in shapes.items():
            daxpy(shape.ravel(), covariance.ravel(), a=self.sizes[size])
        return covariance

    def learn_noise(
        self,
        residuals: list[np.ndarray],
        shapes: dict[str, np.ndarray],
        by_watched: np.ndarray,
        rounds: int,
    ) -> None:
        """From the scatter within the groups."""
        groups = [group for group, rows in enumerate(residuals) if len(rows) > 1]
        for _ in range(rounds if groups else 0):
            covariance = self.instant_covariance(shapes, by_watched)
            seen, expected = np.zeros((2, *covariance.shape))
            shown = np.zeros(len(self.watched))
            for group in groups:
                tick()
                one = pool(residuals[group], covariance[group])
                weighed = one.weigh(residuals[group] - one.mean)
                seen[group], expected[group] = weighed.T @ weighed, one.scatter_precision()
                shown += ((weighed @ by_watched[group]) ** 2).sum(axis=0)
            for size in _SCATTER_SIZES:
                self._update(size, np.vdot(seen, shapes[size]), np.vdot(expected, shapes[size]))
            self.noise = self._per_sensor(
                self.noise, np.einsum("gii->i", seen), np.einsum("gii->i", expected), 1.0
            )
            self.noise = np.maximum(self.noise, 0.01)
            # Most nodes have no such outflow, so each fades unless the scatter clearly calls for it.
            due = np.einsum("gsw,gsw->w", expected @ by_watched, by_watched)
            growth = shown / np.maximum(PRIORS.unsteady_excess * due, 1e-30)
            self.unsteady[self.watched] *= np.clip(growth, 0.5, 4.0)

    def learn_sizes(
        self, residual: np.ndarray, shapes: dict[str, np.ndarray], sensor_of_row: np.ndarray
    ) -> None:
        """From the groups' means. `shapes[""]` has the fixed terms, less the logger offsets."""
        (rows, columns), sensors = _same_sensor(sensor_of_row), len(self.noise)
        # Few readings move the sizes slowly, and make each round cheap.
        for _ in range(PRIORS.learning_rounds if len(residual) > 100 else 4 * PRIORS.learning_rounds):
            tick()
            half = half_inverse(self.lasting_covariance(shapes, sensor_of_row)).T
            half[np.diag_indices(len(half))] /= 2  # the precision is now this and its transpose
            weighed = half @ residual + residual @ half
            for size in filter(None, shapes):
                self._update(size, weighed @ shapes[size] @ weighed, 2 * np.vdot(half, shapes[size]))
            expected = 2 * np.bincount(sensor_of_row[rows], half[rows, columns], sensors)
            seen = np.bincount(sensor_of_row, weighed, sensors) ** 2
            self.offset = self._per_sensor(self.offset, seen, expected, self._offset_prior)

    def _update(self, size: str, seen: float, expected: float) -> None:
        now, of_model = self.sizes[size], size in _ERROR_SIZES
        weight = PRIORS.error_prior_weight if of_model else PRIORS.noise_prior_weight
        learnt = (now**2 * seen + weight) / (now * max(expected, 0) + weight)
        self.sizes[size] = float(np.clip(learnt, 1e-3, PRIORS.largest_error if of_model else 1e4))

    def _per_sensor(
        self, now: np.ndarray, seen: np.ndarray, expected: np.ndarray, prior: np.ndarray | float
    ) -> np.ndarray:
        """Each sensor's own variance, drawn towards its kind's; one bad sensor does not widen the rest."""
        squares, freedom = now**2 * seen, now * np.maximum(expected, 0)
        prior = np.broadcast_to(prior, now.shape)
        typical = prior.copy()
        for kind in (self._problem.seen.is_meter, ~self._problem.seen.is_meter):
            if prior[kind].any():
                usual = np.median(now[kind])
                weight = usual / np.maximum(now[kind], usual)
                typical[kind] = (weight @ squares[kind] + prior[kind]) / (weight @ freedom[kind] + 1)
        return (squares + PRIORS.sensor_prior_weight * typical) / (freedom + PRIORS.sensor_prior_weight)
