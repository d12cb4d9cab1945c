"""Steps and slow changes in one inflow series. Times here are days since the series' first midnight."""

from dataclasses import dataclass
from itertools import groupby, pairwise

import numpy as np

from engine.events.daily import Days, separate
from engine.events.segments import Segment, day_to_day_noise, segment, unrest, without_lone_days
from engine.events.use import contrast_score, unevenness

FEWEST_DAYS = 4
_PASSES = 3
_TIMING_DAYS = 3  # a step is sought this far either side of the daily series' break
_STAIR_DAYS = 14  # either side of a faint jump, over which it may really have grown
_STANDARD_ERRORS = 4.0
_SMALLEST_SHARE = 0.01  # of the demand: below what a district meter resolves
_NIGHT_SHARE_DOUBT = 0.3  # how wrong the model's night demand may be, per unit of swing
_SMALLEST_DRIFT = 0.04  # of the mean inflow: the seasons move any district's night use by about this much
# Of a change's deviation over the hours of the day, per unit of its size:
_MOST_UNEVEN = 0.8
_MOST_UNEVEN_IN_WEATHER = 0.2  # near days that are half as noisy again as usual; doubled for a slow change
_LEAST_CONTRAST = 3.0  # standard deviations of the record's own wander
_LEAST_SLOW_CONTRAST = 3.5  # more, since a slow change's two ends are picked as extremes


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
        scale = np.sqrt(days.variance) * unrest(days.level)
        segments = segment(without_lone_days(days.level, daily * scale), lasting * scale)
        joints = [_joint(days, before, after) for before, after in pairwise(segments)]
        fitted = _fitted(inflow.shape, segments, joints)
    jumps = [joint for joint in joints if _is_real(joint, days, smallest)]
    steps = [jump for jump in jumps if _is_leakage(jump, jumps, inflow, weekday, days)]
    least = max(2 * smallest, _SMALLEST_DRIFT * abs(float(np.nanmean(inflow))))
    drifts = [
        drift
        for drift in (*_drifts(segments, joints, steps), *_stairs(segments, joints, steps))
        if _is_real(drift, days, least) and _is_leakage(drift, steps, inflow, weekday, days)
    ]
    return sorted(steps + drifts, key=lambda change: change.time)


def _is_leakage(
    change: InflowChange, steps: list[InflowChange], inflow: np.ndarray, weekday: np.ndarray, days: Days
) -> bool:
    """The less evenly a change is spread over the day, the further it must stand out."""
    sides, restless = _sides(change, steps, len(inflow)), unrest(days.level)
    uneven = unevenness(inflow, weekday, *sides) / abs(change.size)
    ends = (change.earliest, change.latest) if change.slow else (change.time,)
    if any(restless[max(int(day) - 14, 0) : int(day) + 14].max() > 1.5 for day in ends):
        if uneven > _MOST_UNEVEN_IN_WEATHER * (1 + change.slow):
            return False
    elif change.slow:  # the season scales the demand meanwhile, which `excess` has allowed for
        uneven = unevenness(np.where(days.weight > 0, days.excess, np.nan), weekday, *sides) / abs(
            change.size
        )
    if uneven > _MOST_UNEVEN:
        return False
    score = contrast_score(days.level, restless, *sides)
    least = _LEAST_SLOW_CONTRAST if change.slow else _LEAST_CONTRAST
    return score is None or bool(score * np.sign(change.size) * (1 - uneven / 2) > least)


def _sides(change: InflowChange, steps: list[InflowChange], days: int) -> tuple[range, range]:
    """The whole days before and after a change, up to the neighbouring steps."""
    since = max(
        (step.time for step in steps if step is not change and step.time < change.earliest), default=0
    )
    until = min(
        (step.time for step in steps if step is not change and step.time > change.latest), default=days
    )
    first, last = (change.earliest + 3, change.latest - 3) if change.slow else (change.time, change.time)
    return range(int(np.ceil(since)), int(first)), range(int(np.ceil(last)), int(until))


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
    first = max(before.last - _TIMING_DAYS, (before.first + before.last + 1) // 2)
    span = slice(first, min(after.first + _TIMING_DAYS, (after.first + after.last) // 2) + 1)
    excess, weight = np.nan_to_num(days.excess[span]).ravel(), days.weight[span].ravel()
    edges = first + np.arange(len(excess) + 1) / bins
    middle = (before.last + after.first + 1) / 2
    old, new = before.at(min(middle, before.last + 1.5)), after.at(max(middle, after.first - 0.5))
    # No single bin may outweigh the rest: outliers are clipped to just beyond the two levels.
    reach = abs(new - old) / 2
    excess = np.clip(excess, min(old, new) - 3 * reach, max(old, new) + 3 * reach)
    cost = np.r_[0, np.cumsum(weight * ((excess - old) ** 2 - (excess - new) ** 2))]
    likelihood = np.exp(-(cost - cost.min()) / 6)  # tempered threefold, as neighbouring hours err together
    quantiles = np.searchsorted(np.cumsum(likelihood) / likelihood.sum(), (0.01, 0.5, 0.99))
    # The daily series, which allows for each day's own demand, is the better judge of the likeliest day.
    near = np.flatnonzero((edges >= before.last) & (edges <= after.first + 1))
    share = np.cumsum(np.exp(-(cost[near] - cost[near].min()) / 6))
    quantiles[1] = near[np.searchsorted(share, share[-1] / 2)]
    quantiles[[0, 2]] = quantiles.min(), quantiles.max()
    # Within a gap every hour is as likely as the next, so the range takes in all of it.
    held = np.flatnonzero(weight > 0)
    quantiles += np.array([-1, 0, 1]) * np.isin(quantiles, held)  # a step may fall anywhere in its bin
    quantiles[0] = held[held < quantiles[0]].max(initial=-1) + 1
    quantiles[2] = held[held >= quantiles[2]].min(initial=len(weight))
    earliest, time, latest = edges[quantiles]
    error = (before.variance_at(before.last + 1) + after.variance_at(after.first)) ** 0.5
    return InflowChange(time, new - old, error, earliest, latest)


def _fitted(shape: tuple[int, ...], segments: list[Segment], joints: list[InflowChange]) -> np.ndarray:
    times = (np.arange(shape[0] * shape[1]) + 0.5) / shape[1]
    which = np.searchsorted([joint.time for joint in joints], times)
    mean, slope, centre = np.array([(s.mean, s.slope, s.centre) for s in segments])[which].T
    return np.asarray(mean + slope * (times - centre)).reshape(shape)


def _is_real(change: InflowChange, days: Days, smallest: float) -> bool:
    """Larger than noise, and than what the season could have done to the night's demand meanwhile."""
    first, last = np.clip([int(change.earliest), int(change.latest)], 0, len(days.swing) - 1)
    if not change.slow and days.weight.take(int(change.time * days.weight.shape[1]), mode="clip"):
        # It was seen as it happened, however wide its range.
        first, last = np.clip([first, last], int(change.time) - 1, int(change.time) + 1)
    season = _NIGHT_SHARE_DOUBT * abs(days.swing[last] - days.swing[first])
    return abs(change.size) > max(_STANDARD_ERRORS * change.error + season, smallest)


def _stairs(
    segments: list[Segment], joints: list[InflowChange], steps: list[InflowChange]
) -> list[InflowChange]:
    """Growth that is too faint for a slope is fitted as flat stretches, each a little past the last."""
    found = []
    links = [
        np.sign(joint.size) * (joint not in steps and not before.slope and not after.slope)
        for joint, (before, after) in zip(joints, pairwise(segments), strict=True)
    ]
    for sign, group in groupby(range(len(joints)), key=links.__getitem__):
        run = list(group)
        first, last = segments[run[0]], segments[run[-1] + 1]
        start, end = joints[run[0]].time - _STAIR_DAYS, joints[run[-1]].time + _STAIR_DAYS
        if sign and first.first < start - 7 and last.last > end + 7:
            error = (first.mean_variance + last.mean_variance) ** 0.5
            found.append(InflowChange(start, last.mean - first.mean, error, start + 1, end - 1, slow=True))
    return found


def _drifts(
    segments: list[Segment], joints: list[InflowChange], steps: list[InflowChange]
) -> list[InflowChange]:
    """Each run of rising stretches, or of falling ones, that no step interrupts."""
    runs: list[list[int]] = []
    for at, stretch in enumerate(segments):
        if stretch.slope:
            if at and segments[at - 1].slope * stretch.slope > 0 and joints[at - 1] not in steps:
                runs[-1].append(at)
            else:
                runs.append([at])
    drifts = []
    for run in runs:
        first, last = segments[run[0]], segments[run[-1]]
        start = max([first.first, *(joint.latest for joint in joints[: run[0]] if joint in steps)])
        end = min([last.last + 1, *(joint.earliest for joint in joints[run[-1] :] if joint in steps)])
        # A line may overshoot an S-shaped course, or cover only its middle. Unless a step parts them, a flat
        # stretch beside the run is the better measure of that end.
        old, new = (
            segments[beside]
            if 0 <= beside < len(segments) and not segments[beside].slope and joints[joint] not in steps
            else own
            for own, beside, joint in ((first, run[0] - 1, run[0] - 1), (last, run[-1] + 1, run[-1]))
        )
        size, variance = new.at(end) - old.at(start), old.variance_at(start) + new.variance_at(end)
        if old is new:
            variance = first.slope_variance * (end - start) ** 2
        if size * first.slope > 0 and end - start > 2:
            drifts.append(InflowChange(start, size, variance**0.5, start + 1, end - 1, slow=True))
    return drifts
