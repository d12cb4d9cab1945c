"""Groups of similar instants: their scatter gives the noise, and their means go on to the fit."""

from dataclasses import dataclass

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage

_MOST_GROUPS = 8  # per period
_MOST_ROWS = 500  # groups × sensors per period; the fit's cost grows with its square
_NO_INFORMATION = 1e-12
_SPIKE_SIGMAS = 8.0
_MOST_SPIKES = 0.1  # of a sensor's readings; more than that is a change, not spikes


def group_instants(flows: np.ndarray, in_window: np.ndarray, sensors: int) -> list[np.ndarray]:
    """Cluster each period's instants by their flows, so that one Jacobian serves a whole group."""
    groups = []
    for period in (np.flatnonzero(~in_window), np.flatnonzero(in_window)):
        count = min(_MOST_GROUPS, max(4, _MOST_ROWS // sensors), -(-len(period) // 3))
        if count > 1:
            features = np.sign(flows[period]) * np.sqrt(np.abs(flows[period]))
            label = fcluster(linkage(features, "ward"), count, "maxclust")
            groups += [period[label == value] for value in np.unique(label)]
        elif count:
            groups.append(period)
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


def find_spikes(residuals: np.ndarray, groups: list[np.ndarray], pooled: list[Pooled]) -> np.ndarray:
    """Lone readings that neither the other sensors nor the other instants can account for."""
    spikes = np.zeros(residuals.shape, dtype=bool)
    for rows, group in zip(groups, pooled, strict=True):
        precision = np.einsum("pii->pi", group.precisions)[group.pattern]
        surprise = np.abs(group.weigh(residuals[rows] - group.mean)) / np.sqrt(
            np.maximum(precision, _NO_INFORMATION)
        )
        if (
            len(rows) > 2 and surprise.max() > _SPIKE_SIGMAS
        ):  # a spike shifts the mean, so only the worst counts
            instant, sensor = np.unravel_index(surprise.argmax(), surprise.shape)
            spikes[rows[instant], sensor] = True
    return spikes & (spikes.sum(axis=0) <= _MOST_SPIKES * len(residuals))
