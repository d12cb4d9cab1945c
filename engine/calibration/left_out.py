"""What each sensor would be estimated to read if it were hidden, for all of them from one step of a fit.

In a Gaussian model with precision Q, some readings less what the rest predict for them are (Qₛₛ)⁻¹(Q·r)ₛ. The
groups' means and the scatter about them are independent, so each gets that formula by itself. It is exact
where no group has gaps, for the step's tangent and its learnt sizes.
"""

import numpy as np
from scipy.linalg import lapack

from engine.calibration.algebra import mirrored
from engine.calibration.step import Step


def surprises(step: Step) -> np.ndarray:
    """Instants × sensors: each reading less what the other sensors predict for it, in its unit."""
    linear, read = step.linear, step.read
    precision = mirrored(lapack.dpotri(step.factor, lower=True)[0])
    weighed, sensor_of_row = step.weigh(step.means)[read], np.nonzero(read)[1]
    of_means = np.empty(len(weighed))
    for sensor in np.unique(sensor_of_row):
        own = np.flatnonzero(sensor_of_row == sensor)
        of_means[own] = np.linalg.solve(precision[np.ix_(own, own)], weighed[own])
    by_group = np.zeros(read.shape)
    by_group[read] = of_means
    found, scatter = linear.by_instant(by_group), step.residuals - step.daily_cycle()
    for rows, group in zip(linear.groups, step.pooled, strict=True):
        found[rows] += group.weigh(scatter[rows] - group.mean) / np.where(
            group.read, group.diagonals(), np.nan
        )
    return found
