"""When a cause acts. Groups mix the hours of a day, so this goes back to the single instants."""

import numpy as np

from engine.calibration.algebra import column_medians
from engine.calibration.priors import PRIORS
from engine.calibration.problem import Problem
from engine.calibration.step import Step
from engine.network.model import DAY_S


def hours_of_day(problem: Problem) -> np.ndarray:
    return problem.times.astype(np.int64) % DAY_S / 3600


def shared_hours(problem: Problem) -> float:
    """The share of the window's instants that have one of the reference period within an hour of the day."""
    hours = hours_of_day(problem)
    apart = np.abs((hours[problem.in_window, None] - hours[~problem.in_window] + 12) % 24 - 12)
    return float((apart.min(axis=1) <= 1).mean())


def onsets(problem: Problem, *, anywhere: bool = False) -> np.ndarray:
    """Schedules: the whole window, then from each of its instants on.

    With `anywhere` it may also end late in the window, or run in the nearer part of the reference period.
    """
    index, window, least = np.arange(len(problem.times)), problem.in_window, PRIORS.shortest_part
    first = int((~window).sum())
    options = [window, *(index >= at for at in range(first + least, len(index) - least + 1))]
    if anywhere:
        options += [window & (index < at) for at in range((first + len(index)) // 2, len(index) - least + 1)]
        before = problem.times[0] < problem.times[-1]
        # A few dry hours would not tell a leak from a customer who happened to rest then.
        parts = (window | ((index >= at) == before) for at in range(least, first - least + 1))
        options += [part for part in parts if (~part).sum() >= PRIORS.least_dry_share * first]
    return np.array(options, dtype=float)


def schedule_fits(step: Step, change: np.ndarray, effect: np.ndarray, options: np.ndarray) -> np.ndarray:
    """How much of the change each of these schedules explains, as χ².

    `change` (instants × sensors) is what there is to explain. `effect` (groups × sensors) is what the cause
    does while it acts.
    """
    problem = step.linear.problem
    change = change - column_medians(change[~problem.in_window])
    signature, weighed = step.linear.by_instant(effect) * np.isfinite(change), np.zeros(change.shape)
    for rows, group in zip(step.linear.groups, step.pooled, strict=True):
        weighed[rows] = group.weigh(signature[rows])
    match, weight = np.vecdot(weighed, np.nan_to_num(change)), np.vecdot(weighed, signature)
    if (used := weight > 0).sum() < 2 * PRIORS.shortest_part:
        return np.zeros(len(options))
    # The model's error repeats from day to day, so each hour has a level of its own.
    hour = np.unique(hours_of_day(problem)[used].astype(int), return_inverse=True)[1]
    root = np.sqrt(weight[used])
    levels = np.column_stack([np.eye(hour.max() + 1)[hour], np.ones(len(hour))]) * root[:, None]
    ridge = np.append(np.full(hour.max() + 1, weight[used].mean() / PRIORS.hourly_error**2), 0.0)
    kept = np.eye(len(hour)) - levels @ np.linalg.solve(levels.T @ levels + np.diag(ridge), levels.T)
    size, shapes = match[used] / root, options[:, used] * root
    overlap = shapes @ kept
    gain = np.maximum(overlap @ size, 0) ** 2 / np.maximum((overlap * shapes).sum(axis=1), 1e-30)
    return gain / max((size @ kept @ size - gain.max()) / np.trace(kept), 0.1)
