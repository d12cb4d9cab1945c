"""Two marks of a change in use, as against one in leakage.

A leak adds about as much to every hour, while watering adds far more to some. And measured night use wanders
for weeks on end, so a leak has to stand out from what the same record does anyway.
"""

import numpy as np
import pandas as pd

from engine.events.daily import finite_median, robust_deviation, running_median

_MOST_DAYS = 14  # whose shapes are compared, on each side
_BLOCKS = 8  # parts of the day
_SPELLS = (2, 4, 8, 16, 32)  # days whose levels are compared, on each side
_FEWEST_DAYS = 70  # a shorter record does not show how far it wanders
_SPELLS_PER_RECORD = 5


def unevenness(inflow: np.ndarray, weekday: np.ndarray, before: range, after: range) -> float:
    """The standard deviation, over the hours of the day, of the change between two spells of days.

    What the scatter among the days explains is taken off, so an even change gives about 0.
    """
    parts = min(_BLOCKS, inflow.shape[1])
    if inflow.shape[1] % parts:
        parts = inflow.shape[1]
    blocks = inflow.reshape(len(inflow), parts, -1).mean(axis=2)
    shapes = blocks - blocks.mean(axis=1, keepdims=True)
    whole = np.isfinite(shapes).all(axis=1)
    for kind in np.unique(np.maximum(weekday, 4)):  # working days, Saturdays and Sundays
        alike = np.maximum(weekday, 4) == kind
        shapes[alike] -= finite_median(shapes[alike], 0)
    earlier = shapes[[day for day in before if whole[day]][-_MOST_DAYS:]]
    later = shapes[[day for day in after if whole[day]][:_MOST_DAYS]]
    if not (len(earlier) and len(later)) or len(earlier) + len(later) < 4:
        return 0.0
    change = later.mean(axis=0) - earlier.mean(axis=0)
    scatter = sum(side.var(axis=0).mean() * len(side) for side in (earlier, later))
    chance = scatter / (len(earlier) + len(later) - 2) * (1 / len(earlier) + 1 / len(later))
    return float(np.sqrt(max(np.mean(change**2) - chance, 0)))


def contrast_score(level: np.ndarray, unrest: np.ndarray, before: range, after: range) -> float | None:
    """The rise from the days before to those after, in standard deviations of such rises elsewhere.

    It is taken over the length of spell that shows it best. None if the record is too short to tell.
    """
    sides = [[day for day in side if np.isfinite(level[day])] for side in (before, after)]
    held = np.flatnonzero(np.isfinite(level))
    if len(held) < _FEWEST_DAYS or not all(sides):
        return None
    series, scores = pd.Series(level[held]), []
    for spell in (spell for spell in _SPELLS if spell * _SPELLS_PER_RECORD <= len(held)):
        earlier, later = sides[0][-spell:], sides[1][:spell]
        rises = series.rolling(len(later)).mean().shift(-len(later)) - series.rolling(
            len(earlier)
        ).mean().shift(1)
        # Rises that take in the change itself say nothing of the usual ones.
        rises[
            max(np.searchsorted(held, earlier[-1]) - len(later) + 1, 0) : np.searchsorted(held, later[0])
            + len(earlier)
        ] = np.nan
        # A growing leak adds to every rise for weeks, and is no wander.
        trend = running_median(rises.to_numpy(), 12 * spell + 21)
        usual = robust_deviation((rises.to_numpy() - trend) / unrest[held]) * max(
            unrest[earlier].mean(), unrest[later].mean()
        )
        rise = level[later].mean() - level[earlier].mean()
        scores.append(rise / usual if usual else np.copysign(np.inf, rise))
    return max(scores, key=abs)
