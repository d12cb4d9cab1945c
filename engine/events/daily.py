"""Each day's leakage, told apart from demand.

On day d at hour h,  inflow = level_d + k_d · demand_dh + noise.  A leak moves the level. Weather and seasons
move k. The demand comes from the same weekday in nearby weeks, so weekends move neither.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

_PEERS = 12
_USUAL_SPREAD = 0.1
_SPREADS_OF_K = (0.002, 0.01, 0.03, 0.1, 0.3)


@dataclass(frozen=True, eq=False)
class Days:
    level: np.ndarray  # leakage, up to a constant; NaN for a day with too few readings
    variance: np.ndarray  # of each level, relative to that of a typical day
    error: float  # what the scatter within a day implies for a typical day's level
    swing: np.ndarray  # mean inflow above the night's, smoothed: it follows the season
    excess: np.ndarray  # days × bins: inflow less demand
    weight: np.ndarray  # days × bins: 1 / variance, and 0 at gaps


class _DailyFit(NamedTuple):
    level: np.ndarray
    variance: np.ndarray
    residual: np.ndarray
    k: np.ndarray


def running_median(values: np.ndarray, days: int) -> np.ndarray:
    smooth = pd.Series(values).rolling(days, center=True, min_periods=1).median()
    return np.asarray(smooth.interpolate(limit_direction="both"))


def robust_deviation(values: np.ndarray) -> float:
    values = values[np.isfinite(values)]
    return 1.4826 * float(np.median(np.abs(values - np.median(values)))) if len(values) else 0.0


def finite_median(values: np.ndarray, axis: int) -> np.ndarray:
    """Of the finite values, and NaN without a warning where there are none."""
    ordered, count = np.sort(values, axis=axis), np.isfinite(values).sum(axis=axis, keepdims=True)
    middle = [np.take_along_axis(ordered, np.maximum(at, 0), axis) for at in ((count - 1) // 2, count // 2)]
    return np.asarray((middle[0] + middle[1]).squeeze(axis) / 2)


def separate(inflow: np.ndarray, weekday: np.ndarray, night_share: float, fitted: np.ndarray | None) -> Days:
    """`inflow` is days × bins. `night_share` is the night's demand per unit of swing.

    `fitted` is the level, days × bins, from an earlier pass; it keeps known leaks out of the demand.
    """
    usual = finite_median(inflow, 0)
    quiet = np.argsort(usual)[: max(len(usual) // 8, 1)]
    filled = np.where(np.isnan(inflow), usual + finite_median(inflow - usual, 1)[:, None], inflow)
    night = filled[:, quiet].mean(axis=1)
    scale = float(np.nanmean(np.abs(inflow)))
    swing = running_median(np.nanmean(np.nan_to_num(filled), axis=1) - night, 21)
    swing = np.maximum(swing, 0.1 * scale)
    if fitted is None:
        workdays = (
            np.where(weekday < 5, night, np.nan) if (np.isfinite(night) & (weekday < 5)).any() else night
        )
        fitted = (running_median(workdays, 7) - night_share * swing)[:, None]
    shapes = (inflow - fitted) / swing[:, None]
    demand, peers = _expected(shapes, weekday, weekday)
    demand *= swing[:, None]

    equal = np.isfinite(inflow - demand) / (0.02 * scale) ** 2
    residual = _fit(inflow, demand, equal, _USUAL_SPREAD).residual
    noise = 1.4826 * finite_median(np.abs(residual), 0)
    noise = np.sqrt(np.nan_to_num(sum(np.roll(noise, shift) ** 2 for shift in (-1, 0, 1)) / 3, nan=scale**2))
    noise = np.maximum(noise, max(0.3 * np.median(noise), 0.002 * scale))
    weight = np.isfinite(inflow - demand) / noise**2
    demand = _with_holidays(inflow, demand, shapes, swing, weekday, weight)

    # Hydrant tests and bad readings last an hour or two, and should not move the day.
    residual = np.nan_to_num(_fit(inflow, demand, weight, _USUAL_SPREAD).residual) / noise
    robust = weight * np.minimum(1, 2.5 / np.maximum(np.abs(residual), 1e-9)) ** 2
    enough = (weight > 0).mean(axis=1) >= 0.3
    # How far k strays from day to day is unknown: take the spread that makes the level steadiest.
    steadiness = [
        robust_deviation(np.diff(_fit(inflow, demand, robust, s).level[enough])) for s in _SPREADS_OF_K
    ]
    spread = _SPREADS_OF_K[int(np.argmin(steadiness))] if enough.sum() >= 21 else _USUAL_SPREAD
    level, variance, _, k = _fit(inflow, demand, robust, spread)
    typical = float(np.median(variance[enough])) if enough.any() else 1.0
    relative = np.maximum(variance / typical, 1) * (1 + 1.5 / peers) / (1 + 1.5 / peers.max())
    # A day's own k is thrown by a step within it, so its neighbours' is used to time steps.
    excess = inflow - np.nan_to_num(running_median(np.where(enough, k, np.nan), 5))[:, None] * demand
    return Days(np.where(enough, level, np.nan), relative, typical**0.5, swing, excess, weight)


def _expected(shapes: np.ndarray, weekday: np.ndarray, like: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each day, the median of the nearest other days whose weekday is `like`, and how many there were.

    In a short record the working days stand in for each other, and so do the days of the weekend.
    """
    held = np.flatnonzero(np.isfinite(shapes).mean(axis=1) >= 0.3)
    stack = np.full((len(shapes), _PEERS, shapes.shape[1]), np.nan)
    counts = np.empty(len(shapes))
    for day, wanted in enumerate(like):
        others = held[held != day]
        peers = others[weekday[others] == wanted]
        if len(peers) < (4 if wanted < 5 else 1):
            peers = others[(weekday[others] < 5) == (wanted < 5)]
        # A kind of day seen only once cannot be told from a leak.
        counts[day] = min(len(peers), _PEERS) if len(peers) else 0.02
        peers = peers if len(peers) else others
        peers = peers[np.argsort(np.abs(peers - day), kind="stable")[:_PEERS]]
        stack[day, : len(peers)] = shapes[peers]
    return finite_median(stack, 1), counts


def _with_holidays(
    inflow: np.ndarray,
    demand: np.ndarray,
    shapes: np.ndarray,
    swing: np.ndarray,
    weekday: np.ndarray,
    weight: np.ndarray,
) -> np.ndarray:
    """A working day that is shaped far more like a Saturday or a Sunday is taken as one."""

    def misfit(trial: np.ndarray) -> np.ndarray:
        return np.asarray(
            np.nansum(weight * _fit(inflow, trial, weight, _USUAL_SPREAD).residual ** 2, axis=1)
        )

    for weekend in (6, 5):
        trial = _expected(shapes, weekday, np.full(len(weekday), weekend))[0] * swing[:, None]
        trial = np.where(np.isnan(trial), demand, trial)
        own, other = misfit(demand), misfit(trial)
        demand = np.where(((weekday < 5) & (other < 0.6 * own) & (own - other > 15))[:, None], trial, demand)
    return demand


def _fit(inflow: np.ndarray, demand: np.ndarray, weight: np.ndarray, spread: float) -> _DailyFit:
    """Weighted least squares for each day, with the prior k ~ N(1, spread²)."""
    x, y = np.nan_to_num(demand), np.nan_to_num(inflow - demand)
    w, wx, wxx, wy, wxy = ((weight * term).sum(axis=1) for term in (1, x, x * x, y, x * y))
    wxx = wxx + spread**-2
    determinant = np.where(w > 0, w * wxx - wx**2, 1.0)
    level, slope = (wxx * wy - wx * wxy) / determinant, (w * wxy - wx * wy) / determinant
    return _DailyFit(
        level, wxx / determinant, inflow - level[:, None] - (1 + slope[:, None]) * demand, 1 + slope
    )
