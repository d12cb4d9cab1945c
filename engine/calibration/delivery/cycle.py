"""The daily cycle: what a fit found at single instants, as values that repeat from day to day."""

from dataclasses import dataclass, replace
from math import gcd

import numpy as np
from scipy import sparse

from engine.calibration.fit import Fit
from engine.calibration.priors import PRIORS
from engine.network.model import DAY_S, Network
from engine.readings.model import Readings

HOUR_S = 3600
_GOLDEN = (5**0.5 - 1) / 2


def over_the_day(seconds: np.ndarray, values: np.ndarray, step_s: int) -> np.ndarray:
    """A value for each step of a day, through the hourly means of values at these seconds.

    NaN is a gap. Hours that are far from any value get the mean of all.
    """
    known, steps = np.isfinite(values), np.arange(0, DAY_S, step_s)
    if not known.any():
        return np.zeros(len(steps))
    values, seconds = values[known], seconds[known] // step_s * step_s
    _, day = np.unique((seconds - seconds.min()) // DAY_S, return_inverse=True)
    _, hour = np.unique(seconds % DAY_S // HOUR_S, return_inverse=True)

    def mean_by(group: np.ndarray, of: np.ndarray) -> np.ndarray:
        return np.bincount(group, of) / np.bincount(group)

    knots, means = mean_by(hour, seconds % DAY_S), mean_by(hour, values)
    for _ in range(3):  # a busy day must not lift the hours at which it happens to be sampled
        of_day = mean_by(day, values - means[hour])[day]
        means = mean_by(hour, values - of_day + of_day.mean())
    return np.where(within_reach(steps, knots), np.interp(steps, knots, means, period=DAY_S), means.mean())


def within_reach(seconds: np.ndarray, read: np.ndarray) -> np.ndarray:
    """Which of these times of day are near enough to one at which something was `read`."""
    apart = np.abs((seconds[:, None] - read + DAY_S / 2) % DAY_S - DAY_S / 2).min(axis=1)
    return apart <= PRIORS.cycle_reach * HOUR_S


def round_the_clock(readings: Readings, most: int) -> Readings:
    """At most this many instants: the same number of each hour of the day, and those on different days."""
    hour = readings.times.astype(np.int64) // HOUR_S % 24
    hours = np.unique(hour)
    if len(hour) <= most or most < len(hours):
        return readings.take(np.unique(np.linspace(0, len(hour) - 1, most).round().astype(int)))
    rows, each = [], most // len(hours)
    for turn, own in enumerate(np.flatnonzero(hour == one) for one in hours):
        rows.append(own[((np.arange(each) + turn * _GOLDEN % 1) * len(own) / each).astype(int)])
    return readings.take(np.unique(np.concatenate(rows)))


def by_pattern_step(network: Network, times: np.ndarray, values: np.ndarray) -> np.ndarray:
    """`over_the_day`, in the steps of the model's patterns."""
    patterns = network.patterns
    return over_the_day(network.model_seconds(times) + patterns.start_s, values, patterns.step_s)


@dataclass(frozen=True, eq=False)
class DemandCycles:
    """A model in which each zone has its own copy of each demand pattern, for a fit to correct."""

    network: Network
    copies: dict[tuple[int, int], int]  # (the model's pattern, zone) → the copy's number

    @classmethod
    def of(cls, network: Network, following: np.ndarray) -> "DemandCycles":
        """The nodes marked `following` take the copies. Steps of over an hour are shortened."""
        patterns, demands = network.patterns, network.patterns.base_demand.tocoo()
        step = patterns.step_s
        step = gcd(step, HOUR_S) if step > HOUR_S or DAY_S % step else step
        factors = [
            np.repeat(one, patterns.step_s // step) if len(one) > 1 else one for one in patterns.factors
        ]
        rows, copies = demands.row.copy(), dict[tuple[int, int], int]()
        for at in np.flatnonzero(following[demands.col] & (demands.data != 0)):
            key = int(rows[at]), int(network.node_zone[demands.col[at]])
            if key not in copies:
                copies[key] = len(factors)
                factors.append(np.resize(factors[key[0]], np.lcm(len(factors[key[0]]), DAY_S // step)))
            rows[at] = copies[key]
        base = sparse.csr_array((demands.data, (rows, demands.col)), shape=(len(factors), demands.shape[1]))
        patterns = replace(patterns, factors=tuple(factors), step_s=step, base_demand=base)
        return cls(replace(network, patterns=patterns), copies)

    def corrected(self, fit: Fit) -> "DemandCycles":
        """With the demand that a fit of this model found at each time of day."""
        network, operation = self.network, fit.problem.operation
        running, factors = operation.parts(fit.unknowns["operation"]), list(network.patterns.factors)
        column_of = {
            int(network.node_zone[at]): column for column, at in enumerate(operation.zones.argmax(axis=0))
        }
        daily = {
            name: [by_pattern_step(network, fit.problem.times, column) for column in running[name].T]
            for name in ("demand_level", "base_load", "pattern")
        }
        main = dict(zip(operation.patterns.tolist(), daily["pattern"], strict=True))
        for (_, zone), copy in self.copies.items():
            old, column = factors[copy], column_of[zone]
            level = np.resize(daily["demand_level"][column] + main.get(copy, 0.0), len(old))
            new = old * (1 + level) + old.mean() * np.resize(daily["base_load"][column], len(old))
            factors[copy] = np.maximum(new, np.minimum(old, 0.0))
        return replace(
            self, network=replace(network, patterns=replace(network.patterns, factors=tuple(factors)))
        )

    def moved_from(self, earlier: "DemandCycles") -> float:
        """The RMS change of the whole demand, over its mean."""
        times = self.network.start_date + np.arange(0, DAY_S, HOUR_S).astype("timedelta64[s]")
        new, old = (np.abs(one.network.demands_at(times)) for one in (self, earlier))
        return float(
            np.sqrt(np.mean(np.abs(new - old).sum(axis=1) ** 2)) / max(old.sum(axis=1).mean(), 1e-12)
        )
