"""Years of readings with known leaks: the given ones, harder simulated ones, and how alarms are scored."""

import json
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

import engine
from engine.network.distances import distances_within
from engine.network.model import DAY_S, Network
from engine.readings.model import KINDS, Channel, Readings
from engine.studies.demands import DAILY_PATTERN
from engine.studies.faults import draw_closure
from engine.studies.scenario import leaky_pipes
from engine.watch.register import Alarm

DAYS = 365
REACH_M, EURO_PER_M3, CREW_EURO = 300.0, 0.8, 500.0  # BattLeDIM's rules
FIRST_DAY = "2024-01-01"
_DAY = np.timedelta64(1, "D")


@dataclass(frozen=True, eq=False)
class TrueLeak:
    pipe: str
    start: np.datetime64
    end: np.datetime64
    gradual: bool
    flows: np.ndarray  # the mean on each day of the record


@dataclass(frozen=True, eq=False)
class Year:
    network: Network
    readings: Readings
    leaks: list[TrueLeak]
    closed: tuple[str, ...] = ()  # the pipes that the model wrongly has open

    @property
    def first_day(self) -> np.datetime64:
        return self.readings.times[0].astype("datetime64[D]")

    @property
    def new_leaks(self) -> list[TrueLeak]:
        return [leak for leak in self.leaks if leak.start >= self.first_day]


def given_year(data: Path, name: str) -> Year:
    folder = data / "years" / name
    truth, flows = (
        json.loads((folder / "truth.json").read_text()),
        pd.read_csv(folder / "true-leak-flows.csv"),
    )
    network = engine.read_network(data / Path(truth["network"]).name)
    readings = engine.read_readings(
        network, **{kind: folder / truth[kind] for kind in KINDS if kind in truth}
    )
    leaks = [
        TrueLeak(
            one["pipe"],
            np.datetime64(one["start"]),
            np.datetime64(one["end"]),
            one["peak"] != one["start"],
            flows[one["pipe"]].to_numpy() / 1000,
        )
        for one in truth["leaks"]
    ]
    return Year(network, readings, leaks)


def hard_year(like: Year, seed: int, *, leaking: bool = True) -> Year:
    """On the same model and sensors. Its leaks are small against that year's, and many grow at once."""
    network, random = like.network, np.random.default_rng(seed)
    largest = max(leak.flows.max() for leak in like.leaks)
    pipes = iter(network.link_ids[pipe] for pipe in random.permutation(leaky_pipes(network)))

    def leak(
        low: float, high: float, start: float, growth: float = 0.0, lasts: float = 0.0
    ) -> engine.ScenarioLeak:
        return engine.ScenarioLeak(
            next(pipes),
            largest * random.uniform(low, high),
            position=random.uniform(0.1, 0.9),
            start_hours=24 * start,
            growth_hours=24 * growth,
            repair_hours=24 * (start + lasts) if lasts else None,
        )

    leaks = [leak(0.15, 0.3, -30) for _ in range(3)]
    if leaking:
        # Six begin within ten weeks and grow for longer than that, so that all six grow at once.
        together = random.uniform(20, 150)
        leaks += [
            leak(0.2, 0.45, together + random.uniform(0, 70), random.uniform(90, 160)) for _ in range(6)
        ]
        leaks += [leak(0.2, 0.45, random.uniform(10, 300), random.uniform(40, 120)) for _ in range(3)]
        leaks += [leak(0.2, 0.4, random.uniform(10, 330)) for _ in range(4)]
        leaks += [leak(0.5, 0.9, random.uniform(10, 330), 0, random.uniform(12, 40)) for _ in range(5)]
    closures = [draw_closure(network, seed=1000 * seed + number) for number in range(3)]
    leaks = [one for one in leaks if one.element not in [closure.element for closure in closures]]
    settings = {
        "start": FIRST_DAY,
        "reference_hours": 1,
        "window_hours": 24 * DAYS - 1,
        "diameter_error": 0.05,
        "logger_offset": 0.1,
        "daily_noise": 0.04,
    }
    layout = engine.Layout.of(like.readings)
    case = engine.simulate(
        _with_seasons(network, random), leaks, layout=layout, faults=closures, settings=settings, seed=seed
    )
    times, zero = case.readings.times, case.readings.times[0] + np.timedelta64(1, "h")

    def at(hours: float | None) -> np.datetime64:
        return times[-1] if hours is None else zero + np.timedelta64(round(3600 * hours), "s")

    daily = case.truth.leak_flows.reshape(DAYS, -1, len(leaks)).mean(axis=1)
    truth = [
        TrueLeak(one.element, at(one.start_hours), at(one.repair_hours), one.growth_hours > 0, flows)
        for one, flows in zip(leaks, daily.T, strict=True)
    ]
    return Year(
        network, _with_logger_faults(case.readings, random), truth, tuple(one.element for one in closures)
    )


def _with_seasons(network: Network, random: np.random.Generator) -> Network:
    """Use by day follows a summer, spells of weather and the week; use at night follows them by half."""
    patterns = network.patterns
    seconds = np.arange(0, DAYS * DAY_S, patterns.step_s)
    day = seconds / DAY_S
    weather = np.convolve(random.standard_normal(DAYS + 10), np.full(10, 10**-0.5), "valid")
    swing = -0.12 * np.cos(2 * np.pi * day / DAYS) + 0.04 * np.interp(day, np.arange(DAYS + 1), weather)
    by_day = np.interp(seconds / 3600, np.arange(24), DAILY_PATTERN, period=24)
    season = 1 + swing * np.where(by_day > 0.45, 1.0, 0.5)
    own = [factors[np.arange(len(seconds)) % len(factors)] for factors in patterns.factors]
    longer = [season * (factors if np.ptp(factors) else 0.85 * by_day) for factors in own]
    of_demand = abs(patterns.base_demand).sum(axis=1) > 0
    factors = tuple(
        new if used else old for new, old, used in zip(longer, patterns.factors, of_demand, strict=True)
    )
    return replace(network, patterns=replace(patterns, factors=factors))


def _with_logger_faults(readings: Readings, random: np.random.Generator) -> Readings:
    """Two loggers drift and are put right, one sticks, and two fall silent, each for some weeks."""
    values, day = readings.pressures.values.copy(), (readings.times - readings.times[0]) / _DAY
    for column, fault in zip(random.permutation(values.shape[1]), "ddsgg", strict=False):
        age = (day - random.uniform(10, 330)) / random.uniform(10, 30)
        rows = (age > 0) & (age < 1)
        if fault == "d":
            values[rows, column] += np.round(random.choice((-0.5, 0.5)) * age[rows], 2)
        else:
            values[rows, column] = values[rows, column][0] if fault == "s" else np.nan
    return replace(readings, pressures=Channel(readings.pressures.ids, values))


@dataclass(frozen=True, eq=False)
class Earnings:
    share: float  # of the most that can be earned
    false: int
    found: dict[TrueLeak, Alarm]  # the new leaks, with the alarm that found each


def earnings(year: Year, alarms: tuple[Alarm, ...]) -> Earnings:
    """An alarm within reach of a running leak earns the water that the leak would still have lost, less a
    crew's walk. Any other costs a crew, but a repeat costs nothing. Leaks older than the record earn nothing.
    """
    far = {
        leak: distances_within(year.network, year.network.links([leak.pipe]), np.inf)[0]
        for leak in year.leaks
    }

    def still_lost(leak: TrueLeak, time: np.datetime64) -> float:
        left = np.clip(1 + np.arange(len(leak.flows)) - (time - year.first_day) / _DAY, 0, 1)
        return float(EURO_PER_M3 * DAY_S * leak.flows @ left)

    euro, false = 0.0, 0
    found: dict[TrueLeak, Alarm] = {}
    for alarm in alarms:
        metres = {leak: far[leak][year.network.link_index[alarm.pipe]] for leak in year.leaks}
        near = [one for one in year.leaks if one.start <= alarm.time <= one.end and metres[one] <= REACH_M]
        if fresh := [leak for leak in near if leak not in found]:
            leak = min(fresh, key=metres.__getitem__)
            found[leak] = alarm
            euro += (still_lost(leak, alarm.time) - CREW_EURO * metres[leak] / REACH_M) * (
                leak in year.new_leaks
            )
        elif not near:
            euro, false = euro - CREW_EURO, false + 1
    most = sum(still_lost(leak, year.first_day) for leak in year.new_leaks)
    return Earnings(
        euro / most if most else np.nan, false, {one: found[one] for one in year.new_leaks if one in found}
    )
