"""The problem near one guess: a linear Gaussian model of the groups' mean residuals.

Everything is solved in the space of the readings (groups × sensors), so no matrix is nodes × nodes.
"""

from dataclasses import dataclass

import numpy as np

from engine.calibration.priors import PRIORS
from engine.calibration.problem import Load, Problem, Unknowns
from engine.hydraulics.sensitivity import Linearisation
from engine.network.model import DAY_S


@dataclass(frozen=True, eq=False)
class Term:
    """Independent Gaussian values for a family's members, shared over one of LEVELS or over the "window"."""

    name: str
    family: str
    level: str
    variance: np.ndarray  # per member; per group and member where it varies with the demand
    size: str = ""  # the learnt factor that multiplies it, if any
    weight: np.ndarray | float = 1.0  # per instant: a factor on a day's value

    @property
    def is_demand_noise(self) -> bool:
        return self.family == "outflow" and self.level in ("group", "instant")

    def variance_in(self, group: int) -> np.ndarray:
        return self.variance[group] if self.variance.ndim == 2 else self.variance


@dataclass(frozen=True, eq=False)
class Linear:
    problem: Problem
    groups: list[np.ndarray]  # the reference period's come first
    near: list[Linearisation]
    load: Load
    jacobians: Unknowns  # per family: groups × sensors × members

    @property
    def group_in_window(self) -> np.ndarray:
        return self.problem.in_window[[rows[0] for rows in self.groups]]

    def by_group(self, values: np.ndarray) -> np.ndarray:
        """Each group's mean of an array with a row per instant."""
        return np.array([values[rows].mean(axis=0) for rows in self.groups])

    def jacobian(self, family: str) -> np.ndarray:
        """What a cause does acts like the unknown of the same kind."""
        if family == "cause_head":
            return self.problem.operation.parts(self.jacobians["operation"])["head"]
        return self.jacobians[{"cause_outflow": "outflow", "cause_reading": "sensor"}.get(family, family)]

    def effect(self, unknowns: Unknowns) -> np.ndarray:
        """What the tangent says these unknowns add to the readings: instants × sensors."""
        effect = np.zeros(self.problem.seen.values.shape)
        for family, values in unknowns.items():
            for group, rows in enumerate(self.groups if values.any() else ()):
                effect[rows] += values[rows] @ self.jacobian(family)[group].T
        return effect

    def by_instant(self, values: np.ndarray) -> np.ndarray:
        """Give each instant its group's row."""
        spread = np.empty((len(self.problem.times), *values.shape[1:]))
        for rows, row in zip(self.groups, values, strict=True):
            spread[rows] = row
        return spread

    def features(self, term: Term) -> np.ndarray:
        """Instants × independent draws: how a term's draws are shared out over time."""
        problem = self.problem
        match term.level:
            case "static":
                return np.ones((len(problem.times), 1))
            case "window":
                return 1.0 * problem.in_window[:, None]
            case "period":
                return (problem.day[:, None] == np.unique(problem.day)) * np.reshape(term.weight, (-1, 1))
            case "daily":
                harmonics = np.arange(1, PRIORS.daily_harmonics + 1)
                angle = 2 * np.pi * np.outer(problem.times.astype(np.int64) % DAY_S / DAY_S, harmonics)
                weight = 1 / (harmonics * np.sqrt((1 / harmonics**2).sum()))
                return np.hstack([weight * np.sin(angle), weight * np.cos(angle)])
            case _:
                return self.by_instant(np.eye(len(self.groups)))

    def scaled(self, term: Term) -> np.ndarray:
        """Groups × sensors × members: the effect of one standard deviation of each member that has any."""
        members = np.flatnonzero(np.atleast_2d(term.variance).any(axis=0))
        deviation = np.sqrt(term.variance[..., members])[..., None, :]
        return np.take(self.jacobians[term.family], members, axis=2) * deviation

    def own_covariance(self, term: Term) -> np.ndarray:
        """Groups × sensors × sensors: what a term adds within each group."""
        scaled = self.scaled(term)
        return scaled @ scaled.transpose(0, 2, 1)

    def covariance(self, terms: list[Term]) -> np.ndarray:
        """What these lasting terms add, over all rows (groups × sensors)."""
        count, sensors, _ = self.jacobians["sensor"].shape
        covariance, narrow = np.zeros((count, sensors, count, sensors)), []
        for term in terms:
            if term.level == "group":
                covariance[np.arange(count), :, np.arange(count), :] += self.own_covariance(term)
                continue
            scaled, shared = self.scaled(term), self.by_group(self.features(term))
            if scaled.shape[2] * shared.shape[1] < count * sensors:  # these share one product
                narrow.append((scaled[..., None] * shared[:, None, None]).reshape(count * sensors, -1))
            else:
                scaled = scaled.reshape(count * sensors, -1)
                covariance += (scaled @ scaled.T).reshape(covariance.shape) * (shared @ shared.T)[
                    :, None, :, None
                ]
        columns = np.hstack([np.empty((count * sensors, 0)), *narrow])
        return covariance.reshape(count * sensors, -1) + columns @ columns.T


def block_diagonal(blocks: np.ndarray) -> np.ndarray:
    count, size, _ = blocks.shape
    matrix = np.zeros((count, size, count, size))
    matrix[np.arange(count), :, np.arange(count), :] = blocks
    return matrix.reshape(count * size, -1)
