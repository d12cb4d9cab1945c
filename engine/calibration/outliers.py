"""Readings that fit nothing else: a logger's spike, or an instant when a valve was not as assumed."""

import numpy as np

from engine.calibration.algebra import column_medians
from engine.calibration.pooling import Pooled
from engine.calibration.priors import PRIORS


def find_outliers(
    misfit: np.ndarray, in_window: np.ndarray, groups: list[np.ndarray], pooled: list[Pooled]
) -> np.ndarray:
    """Instants × sensors: one reading where that accounts for an instant's misfit, else all of them."""
    deviation = np.zeros(misfit.shape)
    periods = [
        rows for rows in map(np.flatnonzero, (~in_window, in_window)) if len(rows) >= PRIORS.outlier_instants
    ]
    for rows in periods:
        deviation[rows] = np.nan_to_num(misfit[rows] - column_medians(misfit[rows]))
    total, own = np.zeros(len(misfit)), np.zeros(misfit.shape)
    for rows, group in zip(groups, pooled, strict=True):
        weighed = group.weigh(deviation[rows])
        total[rows] = (weighed * deviation[rows]).sum(axis=1)
        own[rows] = weighed**2 / np.maximum(group.diagonals(), 1e-30)

    outliers = np.zeros(misfit.shape, dtype=bool)
    for rows in periods:
        usual = np.median(total[rows])
        lone = own[rows].max(axis=1) > np.maximum(
            PRIORS.outlier_chi_squared, 4 * (total[rows] - own[rows].max(axis=1)).clip(usual / 2)
        )
        wild = total[rows] > max(PRIORS.outlier_ratio * usual, PRIORS.outlier_chi_squared)
        suspects = np.flatnonzero(lone | wild)
        for at in suspects[np.argsort(-total[rows[suspects]])][: int(PRIORS.outlier_share * len(rows))]:
            outliers[rows[at], own[rows[at]].argmax() if lone[at] else slice(None)] = True
    return outliers & np.isfinite(misfit)
