"""The fit's linear model, carried on for one more day that is like the window, with more loggers on offer.

The new day's rows are taken given all the rows so far. So a logger that stays has its offset and the model's
error at its node taken out, and one at a new place has not.
"""

from copy import copy
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from engine.calibration.fit import Fit
from engine.calibration.linear import Term
from engine.calibration.observations import Observations
from engine.calibration.priors import PRIORS, leak_scale, node_prior
from engine.calibration.step import Step
from engine.network.model import DAY_S
from engine.outlook.places import Sites
from engine.readings.sensors import Posting, Sensor


@dataclass(frozen=True, eq=False)
class Prospect:
    """What a leak at each site would do to the new day's readings, beyond what the past ones foretell."""

    sites: Sites
    effects: np.ndarray  # rows × sites, at the flow that the past readings give a leak there
    flow_error: np.ndarray  # per site: the standard deviation of that flow, as a share of it
    tempering: float  # how much the readings count


@dataclass(frozen=True, eq=False)
class NextDay:
    """A row for each sensor and each group of instants. The sensors on offer follow the fit's own."""

    groups: int
    covariance: np.ndarray
    prospects: list[Prospect]

    def rows(self, sensors: list[int]) -> np.ndarray:
        return (np.array(sensors, dtype=np.intp)[:, None] * self.groups + np.arange(self.groups)).ravel()


def next_day(fit: Fit, step: Step, leaks: list[Sites], offered: np.ndarray, shifted: np.ndarray) -> NextDay:
    """A logger might be put at the nodes `offered`. `shifted` is each sensor's known error, in its unit."""
    table, problem = _Rows(fit, step, offered), fit.problem
    standing, terms = problem.standing, list(step.terms)
    if standing:
        diffuse = PRIORS.outlook_diffuse * (PRIORS.diffuse_leakage * leak_scale(problem.network)) ** 2
        terms.append(
            Term("diffuse", "outflow", "static", diffuse * node_prior(problem.network) * problem.supplied)
        )
    covariance = sum(map(table.covariance, terms), np.zeros((len(table.group),) * 2))
    covariance += table.offsets(shifted, 0.0 if standing else PRIORS.new_place_offset)
    effects = [table.leak_effects(sites) for sites in leaks]
    for sites, effect in zip(leaks, effects, strict=True):
        mean = (PRIORS.standing_variation if standing else PRIORS.leak_variation) * effect @ sites.weight
        covariance += np.outer(mean, mean) * table.same_group
    covariance[np.diag_indices(len(covariance))] *= 1 + 1e-9

    past = int((~table.new).sum())
    factor = cholesky(covariance[:past, :past], lower=True)
    foretold = solve_triangular(factor, covariance[:past, past:], lower=True)
    prospects = []
    for sites, effect in zip(leaks, effects, strict=True):
        seen = solve_triangular(factor, effect[:past], lower=True)
        # A leak elsewhere needs another flow to explain the same readings. The 1 keeps it near the one found.
        energy = np.square(seen).sum(axis=0) + 1
        flow = np.maximum((seen @ sites.weight @ seen + 1) / energy, 0.1)
        flow /= flow @ sites.weight
        effects = (effect[past:] - foretold.T @ seen) * flow
        tempering = PRIORS.standing_tempering if standing else PRIORS.tempering
        prospects.append(Prospect(sites, effects, energy**-0.5 / flow, tempering))
    return NextDay(table.groups, covariance[past:, past:] - foretold.T @ foretold, prospects)


class _Rows:
    """The fit's rows, and then the new day's. Each of those repeats one of the window's groups."""

    def __init__(self, fit: Fit, step: Step, offered: np.ndarray) -> None:
        self._fit, self._linear = fit, step.linear
        linear, problem, seen = step.linear, fit.problem, fit.problem.seen
        self._loggers, self._offered = seen.of_kind("pressures"), len(offered)
        repeated, sensors = np.flatnonzero(linear.group_in_window), len(seen.postings) + len(offered)
        group, sensor = np.nonzero(step.read)
        self.groups = len(repeated)
        self.group = np.concatenate([group, np.tile(repeated, sensors)])
        self.sensor = np.concatenate([sensor, np.repeat(np.arange(sensors), len(repeated))])
        self.new = np.arange(len(self.group)) >= len(group)
        self.same_group = (self.new[:, None] == self.new) & (self.group[:, None] == self.group)

        read, seconds = np.isfinite(seen.values), problem.times[problem.in_window].astype(np.int64)
        a_day = DAY_S / max(np.ptp(seconds) * (1 + 1 / len(seconds)), DAY_S)  # as a share of the window
        sizes = np.array([len(rows) for rows in linear.groups])
        counts = np.array([read[rows].sum(axis=0) for rows in linear.groups])
        count = np.concatenate([counts[step.read], a_day * sizes[self.group[self.new]]])
        self._of_mean = self.same_group / np.maximum(count[:, None], count)

        wider, names = copy(problem), [problem.network.node_ids[node] for node in offered]
        wider.seen = Observations(
            postings=tuple(Posting(Sensor("pressures", name), name, None, None) for name in names),
            nodes=offered,
            links=offered[:0],
            link_signs=np.empty((0, 0)),
            unit=np.full(len(offered), problem.errors.logger_noise),
            values=np.zeros((len(problem.times), len(offered))),
            warnings=(),
        )
        more = [
            wider.jacobians(linear.near[at], fit.unknowns, linear.load, linear.groups[at]) for at in repeated
        ]
        own = self.sensor < len(seen.postings)
        self._jacobians = {}
        for family, block in linear.jacobians.items():
            further = np.zeros((len(offered) * len(repeated), block.shape[2]))
            if family not in ("sensor", "gain"):
                further = np.stack([one[family] for one in more], axis=1).reshape(further.shape)
            self._jacobians[family] = np.vstack([block[self.group[own], self.sensor[own]], further])

    def covariance(self, term: Term) -> np.ndarray:
        variance = term.variance[self.group] if term.variance.ndim == 2 else term.variance
        if term.family == "sensor":
            usual = term.variance[self._loggers].mean()
            by_sensor = np.concatenate([term.variance, np.full(self._offered, usual)])
            product = (self.sensor[:, None] == self.sensor) * by_sensor[self.sensor]
        else:
            members = np.flatnonzero(np.atleast_2d(term.variance).any(axis=0))
            scaled = self._jacobians[term.family][:, members] * np.sqrt(variance[..., members])
            product = self._within_groups(scaled) if term.level in ("group", "instant") else scaled @ scaled.T
        if term.level == "instant":
            return product * self._of_mean
        if term.level == "group":
            return product * self.same_group
        shared = self._linear.by_group(self._linear.features(term))[self.group]
        if term.level == "period":  # the new day has a draw of its own
            own = shared.sum(axis=1) * self.new
            shared = np.column_stack([shared * ~self.new[:, None], own])
        return product * (shared @ shared.T)

    def _within_groups(self, scaled: np.ndarray) -> np.ndarray:
        product = np.zeros(self.same_group.shape)
        for group in np.unique(self.group):
            rows = self.group == group
            product[np.ix_(rows, rows)] = scaled[rows] @ scaled[rows].T
        return product

    def offsets(self, shifted: np.ndarray, least: float) -> np.ndarray:
        """The further covariance from sensors that are off, and from a new place's `least` offset (m)."""
        usual = self._fit.variances.offset[self._loggers].mean()
        more = max((least / self._fit.problem.errors.logger_noise) ** 2 - usual, 0.0)
        by_sensor = np.concatenate([shifted**2, np.full(self._offered, more)])
        acting = self._linear.group_in_window[self.group]
        return (self.sensor[:, None] == self.sensor) * by_sensor[self.sensor] * np.outer(acting, acting)

    def leak_effects(self, sites: Sites) -> np.ndarray:
        """Rows × sites, for the leak's flow, which follows the square root of the pressure."""
        problem = self._fit.problem
        root = np.sqrt(np.clip(self._fit.state.heads - problem.network.elevation, 1, 300))
        flow = self._linear.by_group(root / root[problem.in_window].mean(axis=0) * problem.in_window[:, None])
        return sites.mixed(self._jacobians["outflow"] * flow[self.group]) * sites.flow
