"""Made-up district inflows with known leaks, for measuring how well events are found."""

from dataclasses import dataclass

import numpy as np

MEAN_DEMAND = 0.02  # m³/s
FIRST_DAY = np.datetime64("2023-01-02", "s")  # a Monday


@dataclass(frozen=True)
class Leak:
    start: float  # days
    share: float  # of the mean demand
    repaired: float = np.inf
    growth_days: float = 0.0


def inflow(
    seed: int, days: int, leaks: list[Leak], weather: float = 0.04, noise: float = 0.06
) -> tuple[np.ndarray, np.ndarray]:
    """Times and flows every 15 minutes.

    Demand has two daily peaks, late weekends whose nights are higher by a tenth of the mean, a season of
    ±15%, eight holidays a year, spells of weather and noise that lasts hours. Night use wanders by 1% of the
    mean. There are hydrant tests, and days with no readings.
    """
    rng = np.random.default_rng(seed)
    time = np.arange(days * 96) / 96
    day, hour = time.astype(int), time % 1 * 24

    def bump(centre: float, width: float) -> np.ndarray:
        return np.exp(-0.5 * (((hour - centre + 12) % 24 - 12) / width) ** 2)

    def wandering(count: int, memory: float) -> np.ndarray:
        from scipy.signal import lfilter

        return np.asarray(lfilter([(1 - memory**2) ** 0.5], [1, -memory], rng.normal(size=count)))

    night = rng.uniform(0.15, 0.4)
    working = night + 1.1 * bump(8, 1.5) + 0.7 * bump(13, 3) + bump(19.5, 2.2)
    resting = night + 1.0 * bump(10.5, 2) + 0.6 * bump(14, 3) + 0.8 * bump(20, 2.5) + 0.12 * bump(2, 2.5)
    off = (np.arange(days) % 7 >= 5) | (rng.random(days) < 8 / 365)
    demand = np.where(off[day], resting, working) / working.mean()
    demand *= 1 + 0.15 * np.sin(2 * np.pi * (time / 365 + rng.random()))
    demand *= 1 + weather * wandering(days, 0.7)[day]
    demand += noise * np.sqrt(demand) * wandering(len(time), 0.7) + 0.01 * wandering(days, 0.4)[day]
    for start in rng.integers(len(time), size=days // 30):
        demand[start : start + 4] += 0.8
    flow = demand + 0.2
    for leak in leaks:
        grown = np.clip((time - leak.start) / max(leak.growth_days, 1e-9), 0, 1)
        flow += leak.share * grown * (time < leak.repaired) * (1.04 - 0.04 * demand)
    flow[np.isin(day, rng.integers(days, size=days // 100))] = np.nan
    return FIRST_DAY + np.arange(len(time)) * np.timedelta64(900, "s"), flow * MEAN_DEMAND
