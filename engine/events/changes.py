"""Steps and slow rises in one inflow series. Times here are days since the series' first midnight."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from engine.events.daily import Days, separate
from engine.events.segments import Segment, day_to_day_noise, segment, without_lone_days

FEWEST_DAYS = 4
_PASSES = 3
_MARGIN = 2 / 24  # between a step and the periods that locate it
_STANDARD_ERRORS = 4.0
_SMALLEST_SHARE = 0.01  # of the demand: below what a district meter resolves
_NIGHT_SHARE_DOUBT = 0.3  # how wrong the model's night demand may be, per unit of swing


@dataclass(frozen=True)
class InflowChange:
    time: float
    size: float
    error: float
    earliest: float  # the series is as before up to here
    latest: float  # and has changed fully from here
    slow: bool = False


def find_changes(inflow: np.ndarray, weekday: np.ndarray, night_share: float) -> list[InflowChange]:
    """`inflow` is days × bins; see `separate`."""
    if not np.nanmax(np.abs(inflow)):
        return []
    fitted, joints = None, list[InflowChange]()
    for _ in range(_PASSES):
        days = separate(inflow, weekday, night_share, fitted)
        if np.isfinite(days.level).sum() < FEWEST_DAYS:
            return []
        smallest = _SMALLEST_SHARE * float(np.median(days.swing)) * (1 + night_share)
        daily, lasting = _noise(days, joints, smallest)
        level = without_lone_days(days.level, daily * np.sqrt(days.variance))
        segments = segment(level, lasting * np.sqrt(days.variance))
        joints = [_joint(days, before, after) for before, after in pairwise(segments)]
        fitted = _fitted(inflow.shape, segments, joints)
        steps = [joint for joint in joints if _is_real(joint, days, smallest)]
    rises = [rise for rise in _slow_rises(segments, joints, steps) if _is_real(rise, days, 2 * smallest)]
    return sorted(steps + rises, key=lambda change: change.time)


def _noise(days: Days, joints: list[InflowChange], smallest: float) -> tuple[float, float]:
    middays = np.arange(len(days.level)) + 0.5
    # Only the clearest jumps are taken out, or each pass would find less noise and more steps.
    ranked = sorted(joints, key=lambda joint: -abs(joint.size) / joint.error)
    clear = ranked[:1] + [joint for joint in ranked[1:] if abs(joint.size) > 8 * joint.error]
    daily, lasting = day_to_day_noise(days.level - sum(step.size * (middays > step.time) for step in clear))
    # A deviation measured on few days is itself uncertain.
    caution = 1 + 6 / np.isfinite(days.level).sum()
    floor = max(days.error, smallest / 4)
    return max(daily, floor) * caution, max(lasting, floor) * caution


def _joint(days: Days, before: Segment, after: Segment) -> InflowChange:
    """The jump between two stretches, timed to the hour by the likelihood of each possible start."""
    bins = days.excess.shape[1]
    span = slice(before.last, after.first + 1)
    excess, weight = np.nan_to_num(days.excess[span]).ravel(), days.weight[span].ravel()
    edges = before.last + np.arange(len(excess) + 1) / bins
    middle = (before.last + after.first + 1) / 2
    old, new = before.at(min(middle, before.last + 1.5)), after.at(max(middle, after.first - 0.5))
    # No single bin may outweigh the rest: outliers are clipped to just beyond the two levels.
    reach = abs(new - old) / 2
    excess = np.clip(excess, min(old, new) - 3 * reach, max(old, new) + 3 * reach)
    cost = np.r_[0, np.cumsum(weight * ((excess - old) ** 2 - (excess - new) ** 2))]
    likelihood = np.exp(-(cost - cost.min()) / 6)  # tempered threefold, as neighbouring hours err together
    quantiles = np.searchsorted(np.cumsum(likelihood) / likelihood.sum(), (0.025, 0.5, 0.975))
    earliest, time, latest = edges[quantiles]
    error = (before.variance_at(before.last + 1) + after.variance_at(after.first)) ** 0.5
    return InflowChange(time, new - old, error, earliest - _MARGIN, latest + _MARGIN)


def _fitted(shape: tuple[int, ...], segments: list[Segment], joints: list[InflowChange]) -> np.ndarray:
    times = (np.arange(shape[0] * shape[1]) + 0.5) / shape[1]
    which = np.searchsorted([joint.time for joint in joints], times)
    mean, slope, centre = np.array([(s.mean, s.slope, s.centre) for s in segments])[which].T
    return np.asarray(mean + slope * (times - centre)).reshape(shape)


def _is_real(change: InflowChange, days: Days, smallest: float) -> bool:
    """Larger than noise, and than what the season could have done to the night's demand meanwhile."""
    first, last = np.clip([int(change.earliest), int(change.latest)], 0, len(days.swing) - 1)
    season = _NIGHT_SHARE_DOUBT * abs(days.swing[last] - days.swing[first])
    return abs(change.size) > max(_STANDARD_ERRORS * change.error + season, smallest)


def _slow_rises(
    segments: list[Segment], joints: list[InflowChange], steps: list[InflowChange]
) -> list[InflowChange]:
    """Each run of rising stretches that no step interrupts."""
    runs: list[list[int]] = []
    for at, stretch in enumerate(segments):
        if stretch.slope > 0:
            if runs and runs[-1][-1] == at - 1 and joints[at - 1] not in steps:
                runs[-1].append(at)
            else:
                runs.append([at])
    rises = []
    for run in runs:
        first, last = segments[run[0]], segments[run[-1]]
        start = max([first.first, *(joint.latest for joint in joints[: run[0]] if joint in steps)])
        end = min([last.last + 1, *(joint.earliest for joint in joints[run[-1] :] if joint in steps)])
        size = last.at(end) - first.at(start)
        variance = first.variance_at(start) + last.variance_at(end)
        if first is last:
            variance = first.slope_variance * (end - start) ** 2
        if size > 0 and end - start > 2:
            rises.append(InflowChange(start, size, variance**0.5, start + 1, end - 1, slow=True))
    return rises
