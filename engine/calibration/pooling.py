"""Groups of similar instants: their scatter gives the noise, and their means go on to the fit."""

from dataclasses import dataclass

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage

from engine.calibration.priors import PRIORS

_NO_INFORMATION = 1e-12


def flow_features(flows: np.ndarray) -> np.ndarray:
    """Roughly logarithms, since a pipe's gradient follows the ratio of two flows; mains count more."""
    usual = np.abs(flows).mean(axis=0)
    return np.arcsinh(flows / (0.05 * usual + 1e-6)) * np.sqrt(usual)


def reading_features(observed: np.ndarray) -> np.ndarray:
    return np.nan_to_num(observed - np.nanmean(observed, axis=0))


def group_instants(
    features: np.ndarray, marks: np.ndarray, in_window: np.ndarray, day: np.ndarray, sensors: int
) -> list[np.ndarray]:
    """Cluster each period's instants, so that one Jacobian serves a whole group.

    Instants with different `marks`, such as links' statuses, are parted first. The days of a reference period
    stay apart, so that the fit sees how much one day differs from another.
    """
    marks = marks[:, (marks != marks[0]).any(axis=0)]
    features = np.hstack([features, marks * np.sqrt(features.var(axis=0).sum())])
    most = min(PRIORS.most_groups, max(4, PRIORS.most_rows // sensors))
    days = np.unique(day[~in_window])
    earlier = np.array_split(days[:-1], min(len(days) - 1, most // 2)) if len(days) > 1 else []
    parts = [(np.isin(day, some), max(2, most // (2 * len(earlier)))) for some in earlier]
    groups = []
    for part, count in (*parts, (np.isin(day, days[-1:]), most), (in_window, most)):
        rows = np.flatnonzero(part)
        if (count := min(count, -(-len(rows) // 3))) > 1:
            label = fcluster(linkage(features[rows], "ward"), count, "maxclust")
            groups += [rows[label == value] for value in np.unique(label)]
        elif count:
            groups.append(rows)
    return groups


@dataclass(frozen=True, eq=False)
class Pooled:
    """A group's generalised mean. A gap is a reading of no weight, so it costs no other sensor anything."""

    mean: np.ndarray
    covariance: np.ndarray  # of the mean
    precisions: np.ndarray  # one matrix for each pattern of gaps
    pattern: np.ndarray  # per instant

    def weigh(self, deviations: np.ndarray) -> np.ndarray:
        """Each instant's deviation times its precision."""
        return np.einsum("tij,tj->ti", self.precisions[self.pattern], np.nan_to_num(deviations))

    def scatter_precision(self) -> np.ndarray:
        """Σ (P − P·cov·P) over the instants: the weight of the scatter about the mean."""
        remaining = self.precisions - self.precisions @ self.covariance @ self.precisions
        return np.tensordot(np.bincount(self.pattern), remaining, axes=1)


def pool(residuals: np.ndarray, covariance: np.ndarray) -> Pooled:
    """`residuals` is instants × sensors with NaN gaps; `covariance` is that of one instant."""
    read = np.isfinite(residuals)
    masks, pattern = (
        (read[:1], np.zeros(len(read), dtype=int))
        if read.all()
        else np.unique(read, axis=0, return_inverse=True)
    )
    both = masks[:, :, None] & masks[:, None, :]
    identity = np.eye(len(covariance))
    precisions = np.linalg.inv(np.where(both, covariance, identity)) * both
    total = np.tensordot(np.bincount(pattern), precisions, axes=1)
    of_mean = np.linalg.inv(total + np.diag(~read.any(axis=0) * _NO_INFORMATION))
    weighted = np.einsum("tij,tj->i", precisions[pattern], np.nan_to_num(residuals))
    return Pooled(of_mean @ weighted, (of_mean + of_mean.T) / 2, precisions, pattern)
