"""A daily series as flat and sloping stretches: the exact minimum of χ² plus a penalty per stretch."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from engine.events.daily import robust_deviation, running_median

_SHORTEST_SLOPE = 7
_MONTH = 31
_UNREST_QUANTILE = 0.7  # of the day-to-day changes: low enough that a month's few steps do not reach it
_SKIP_COST = 4.0  # the day of a change belongs to neither side


@dataclass(frozen=True)
class Segment:
    """A fitted line. Day d is centred on time d + 0.5."""

    first: int
    last: int
    centre: float
    mean: float
    slope: float
    mean_variance: float
    slope_variance: float

    def at(self, time: float) -> float:
        return self.mean + self.slope * (time - self.centre)

    def variance_at(self, time: float) -> float:
        return self.mean_variance + self.slope_variance * (time - self.centre) ** 2


def day_to_day_noise(level: np.ndarray) -> tuple[float, float]:
    """A day's deviation, and the larger one that means of several days act as if they had.

    Differences are blind to steps but for a few outliers. If days a week apart differ more than neighbours
    do, the noise is taken as AR(1), whose long-run variance is σ² (1 + ρ) / (1 − ρ).
    """

    def at_lag(lag: int) -> float:
        steps = level[lag:] - level[:-lag]
        if np.isfinite(steps).sum() > 60:
            steps = steps - running_median(steps, 45)
        # The median's deviation is robust but wastes readings, so it only picks which to use.
        usual = steps[np.abs(steps) <= 3 * robust_deviation(np.r_[steps, -steps])]
        return float(np.sqrt(np.mean(usual**2) / 2)) if len(usual) else 0.0

    near = at_lag(1)
    far = max(near, float(np.mean([at_lag(3), at_lag(4)]))) if np.isfinite(level).sum() >= 28 else near
    rho = min(1 - (near / far) ** 2, 0.7) if far else 0.0
    return far, far * ((1 + rho) / (1 - rho)) ** 0.5


def unrest(level: np.ndarray) -> np.ndarray:
    """How many times noisier than usual each day's month is; at least 1.

    Where gardens are watered, summer's nights follow the weather and scatter far more than winter's.
    """
    steps = np.abs(np.diff(level, prepend=np.nan))
    if np.isfinite(steps).sum() < 2 * _MONTH or not (usual := np.nanquantile(steps, _UNREST_QUANTILE)):
        return np.ones(len(level))
    local = pd.Series(steps).rolling(_MONTH, center=True, min_periods=_MONTH // 3).quantile(_UNREST_QUANTILE)
    # A month's figure strays by a third by chance, and only a ratio well beyond that counts in full.
    ratio = np.nan_to_num(local.to_numpy() / usual, nan=1.0)
    return np.asarray(np.clip(1 + 2 * (ratio - 1.4), 1, np.maximum(ratio, 1)))


def without_lone_days(level: np.ndarray, deviation: np.ndarray) -> np.ndarray:
    """A day that stands out from both its neighbours is a holiday, a fire or a fault."""
    rows = np.flatnonzero(np.isfinite(level))
    if len(rows) < 3:
        return level
    values = level[rows]
    middle = np.median([values[:-2], values[1:-1], values[2:]], axis=0)
    kept = level.copy()
    kept[rows[1:-1][np.abs(values[1:-1] - middle) > 3 * deviation[rows[1:-1]]]] = np.nan
    return kept


def segment(level: np.ndarray, deviation: np.ndarray) -> list[Segment]:
    days = np.flatnonzero(np.isfinite(level))
    count, origin = len(days), float(np.nanmedian(level))
    t, y, w = days + 0.5, level[days] - origin, deviation[days] ** -2.0
    sums = np.pad(np.cumsum([w, w * t, w * t * t, w * y, w * t * y, w * y * y], axis=1), ((0, 0), (1, 0)))
    # As in the Schwarz criterion: log n for each of a stretch's start and level, and again for a slope.
    unit = np.log(max(count, 100))
    best, opening = np.zeros(count + 1), np.zeros(count + 1)
    choice = [(0, False)] * (count + 1)
    for end in range(1, count + 1):
        sw, st, stt, sy, sty, syy = sums[:, end, None] - sums[:, :end]
        length = end - np.arange(end)
        flat = syy - sy**2 / sw
        explained = (sty - st * sy / sw) ** 2 / np.maximum(stt - st**2 / sw, 1e-12 * sw)
        sloping = np.where(length >= _SHORTEST_SLOPE, flat - explained + unit, np.inf)
        cost = opening[:end] + np.minimum(flat, sloping) + 2 * unit
        cost[-1] += 2 * unit if end in (1, count) else np.inf  # a single day, at the record's ends only
        start = int(cost.argmin())
        best[end], choice[end] = cost[start], (start, bool(sloping[start] < flat[start]))
        opening[end] = min(best[end], best[end - 1] + _SKIP_COST) if end > 1 else best[end]
    found, end = [], count
    while end:
        start, slopes = choice[end]
        sw, st, stt, sy, sty, _ = sums[:, end] - sums[:, start]
        spread = stt - st**2 / sw
        slope, slope_variance = ((sty - st * sy / sw) / spread, 1 / spread) if slopes else (0.0, 0.0)
        found.append(
            Segment(days[start], days[end - 1], st / sw, sy / sw + origin, slope, 1 / sw, slope_variance)
        )
        end = start - 1 if opening[start] < best[start] else start
    return found[::-1]
