"""Groups of similar instants: their scatter gives the noise, and their means go on to the fit."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage

from engine.calibration.algebra import inverse, lower_factor, lower_inverse
from engine.calibration.priors import PRIORS

_NO_INFORMATION = 1e-12
_MOST_FEATURES = 4000  # links; the busiest tell the instants apart as well as all do


def flow_features(flows: np.ndarray) -> np.ndarray:
    """Roughly logarithms, since a pipe's gradient follows the ratio of two flows; mains count more."""
    usual = np.abs(flows).mean(axis=0)
    if len(usual) > _MOST_FEATURES:
        busiest = np.argsort(-usual)[:_MOST_FEATURES]
        flows, usual = flows[:, busiest], usual[busiest]
    return np.arcsinh(flows / (0.05 * usual + 1e-6)) * np.sqrt(usual)


def reading_features(observed: np.ndarray) -> np.ndarray:
    return np.nan_to_num(observed - np.nanmean(observed, axis=0))


def most_groups(sensors: int, nodes: int) -> int:
    """Of one period. Many sensors or nodes make each group costly."""
    return min(
        PRIORS.most_groups,
        max(4, PRIORS.most_rows // sensors),
        max(3, PRIORS.most_derivatives // (sensors * nodes)),
        max(2, min(PRIORS.crowded_rows // sensors, 3 * PRIORS.most_derivatives // (sensors * nodes))),
    )


def group_instants(
    features: np.ndarray, marks: np.ndarray, in_window: np.ndarray, day: np.ndarray, most: int
) -> list[np.ndarray]:
    """Cluster each period's instants, so that one Jacobian serves a whole group.

    Instants with different `marks`, such as links' statuses, are parted first. The days of a reference period
    stay apart, so that the fit sees how much one day differs from another.
    """
    marks = marks[:, (marks != marks[0]).any(axis=0)]
    features = np.hstack([features, marks * np.sqrt(features.var(axis=0).sum())])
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
    """A group's generalised mean. A gap is a reading of no weight, so it costs no other sensor anything.

    An instant's precision is P − U·Uᵀ, where U has a column for each of its gaps. So one inverse serves all.
    """

    mean: np.ndarray
    covariance: np.ndarray  # of the mean
    read: np.ndarray  # instants × sensors
    precision: np.ndarray  # P: of an instant with every sensor that the group has
    gaps: list[tuple[np.ndarray, np.ndarray]]  # for each pattern of gaps: its instants, and U
    total: np.ndarray  # the sum of the instants' precisions

    def of(self, residuals: np.ndarray) -> "Pooled":
        """With the mean of other values, which have the same gaps."""
        mean = np.where(self.read, residuals, 0.0).sum(axis=0) / np.maximum(self.read.sum(axis=0), 1)
        if self.gaps:
            mean += self.covariance @ self.weigh(residuals - mean).sum(axis=0)
        return replace(self, mean=mean)

    def weigh(self, deviations: np.ndarray) -> np.ndarray:
        """Each instant's deviation times its precision."""
        deviations = np.where(self.read & np.isfinite(deviations), deviations, 0.0)
        weighed = deviations @ self.precision
        for rows, lost in self.gaps:
            weighed[rows] -= deviations[rows] @ lost @ lost.T
        return weighed * self.read

    def diagonals(self) -> np.ndarray:
        """Instants × sensors: the diagonal of each instant's precision."""
        diagonals = np.tile(np.diag(self.precision), (len(self.read), 1))
        for rows, lost in self.gaps:
            diagonals[rows] -= (lost**2).sum(axis=1)
        return diagonals * self.read

    def precision_at(self, instant: int) -> np.ndarray:
        taken = sum(lost @ lost.T for rows, lost in self.gaps if instant in rows)
        return (self.precision - taken) * np.outer(self.read[instant], self.read[instant])

    def scatter_precision(self) -> np.ndarray:
        """Σ (P − P·cov·P) over the instants: the weight of the scatter about the mean."""
        if not self.gaps:
            return self.total - self.precision
        count = self.read.any(axis=1).sum()
        # Written about the mean precision, from which the instants' departures sum to 0.
        covariance = self.covariance * self.read.any(axis=0)
        lost = np.hstack([lost for _, lost in self.gaps])
        spread = np.split(covariance @ lost, np.cumsum([one.shape[1] for _, one in self.gaps])[:-1], axis=1)
        twice = np.hstack(
            [len(rows) * one @ (one.T @ by) for (rows, one), by in zip(self.gaps, spread, strict=True)]
        )
        taken = np.hstack([np.sqrt(len(rows)) * one for rows, one in self.gaps])
        between = np.linalg.multi_dot([taken, taken.T, covariance, taken, taken.T])
        return self.total * (1 - 1 / count) - twice @ lost.T + between / count


def pool(residuals: np.ndarray, covariance: np.ndarray) -> Pooled:
    """`residuals` is instants × sensors with NaN gaps; `covariance` is that of one instant."""
    read = np.isfinite(residuals)
    if read.all():
        precision, count = inverse(covariance), len(read)
        return Pooled(residuals.mean(axis=0), covariance / count, read, precision, [], count * precision)
    ever, used = read.any(axis=0), read.any(axis=1)
    both, unknown = np.outer(ever, ever), np.diag(~ever / _NO_INFORMATION)
    precision = inverse(np.where(both, covariance, unknown)) * both
    patterns: dict[bytes, list[int]] = {}
    for instant in np.flatnonzero(used & (read != ever).any(axis=1)).tolist():
        patterns.setdefault(read[instant].tobytes(), []).append(instant)
    gaps = []
    for rows in patterns.values():
        columns = precision[:, (missing := ever & ~read[rows[0]])]
        gaps.append((np.array(rows), columns @ lower_inverse(lower_factor(columns[missing])).T))
    total, of_mean = used.sum() * precision, covariance * both / max(used.sum(), 1)
    if gaps:
        taken = np.hstack([np.sqrt(len(rows)) * lost for rows, lost in gaps])
        total -= taken @ taken.T
        of_mean = inverse(total + unknown) * both
    return Pooled(np.zeros(len(ever)), of_mean + unknown, read, precision, gaps, total).of(residuals)
