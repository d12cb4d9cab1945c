"""The problem near one guess: a linear Gaussian model of the groups' mean residuals.

Everything is solved in the space of the readings (groups × sensors), so no matrix is nodes × nodes.
"""

from dataclasses import dataclass

import numpy as np

from engine.calibration.problem import Load, Problem, Unknowns
from engine.calibration.variances import Term
from engine.hydraulics.sensitivity import Linearisation
from engine.network.model import DAY_S

_HARMONICS = np.arange(1, 6)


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

    def effect(self, unknowns: Unknowns) -> np.ndarray:
        """What the tangent says these unknowns add to the readings: instants × sensors."""
        effect = np.zeros(self.problem.observed.shape)
        for group, rows in enumerate(self.groups):
            for family, values in unknowns.items():
                effect[rows] += values[rows] @ self.jacobians[family][group].T
        return effect

    def features(self, level: str) -> np.ndarray:
        """Instants × independent draws: how a term's draws are shared out over time."""
        in_window = self.problem.in_window
        match level:
            case "static":
                return np.ones((len(in_window), 1))
            case "window":
                return 1.0 * in_window[:, None]
            case "period":
                return 1.0 * np.column_stack([~in_window, in_window])
            case "daily":
                angle = 2 * np.pi * np.outer(self.problem.times.astype(np.int64) % DAY_S / DAY_S, _HARMONICS)
                weight = 1 / (_HARMONICS * np.sqrt((1 / _HARMONICS**2).sum()))
                return np.hstack([weight * np.sin(angle), weight * np.cos(angle)])
            case _:
                return 1.0 * np.column_stack(
                    [np.isin(np.arange(len(in_window)), rows) for rows in self.groups]
                )

    def own_covariance(self, term: Term) -> np.ndarray:
        """Groups × sensors × sensors: what a term adds within each group."""
        scaled = self.jacobians[term.family] * np.sqrt(term.variance)[..., None, :]
        return np.array([block @ block.T for block in scaled])

    def covariance(self, term: Term) -> np.ndarray:
        """What a lasting term adds, over all rows (groups × sensors)."""
        if term.level == "group":
            return block_diagonal(self.own_covariance(term))
        jacobian = self.jacobians[term.family]
        count, sensors, members = jacobian.shape
        scaled = jacobian.reshape(-1, members) * np.sqrt(term.variance)
        shared = self.by_group(self.features(term.level))
        blocks = (scaled @ scaled.T).reshape(count, sensors, count, sensors)
        blocks *= (shared @ shared.T)[:, None, :, None]
        return blocks.reshape(count * sensors, -1)


def block_diagonal(blocks: np.ndarray) -> np.ndarray:
    count, size, _ = blocks.shape
    matrix = np.zeros((count, size, count, size))
    matrix[np.arange(count), :, np.arange(count), :] = blocks
    return matrix.reshape(count * size, -1)
