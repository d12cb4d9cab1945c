"""Events, each with the two periods that locate it."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from engine.events.balance import Balance, District, districts
from engine.events.changes import FEWEST_DAYS, InflowChange, find_changes
from engine.network.model import DAY_S, Network
from engine.readings.model import Readings
from engine.units import Units

_DAY = np.timedelta64(DAY_S, "s")
_USUAL_NIGHT_SHARE = 0.4  # night demand at 30% of the mean, for a model without patterns
Span = tuple[np.datetime64, np.datetime64]


@dataclass(frozen=True)
class Event:
    time: np.datetime64  # when it began
    zone: str  # the name of its Balance
    change_m3s: float  # positive for a rise
    kind: Literal["step", "slow rise", "repair"]
    end: np.datetime64  # of a slow rise; otherwise `time`
    reference: Span  # a day without this leak: for a repair, the day after it
    window: Span  # a day with it
    text: str  # in the model's units
    std_m3s: float = 0.0  # the standard error of the change


@dataclass(frozen=True, eq=False)
class Events:
    events: tuple[Event, ...]  # in order of time
    balances: tuple[Balance, ...]
    warnings: tuple[str, ...]


def find_events(network: Network, readings: Readings) -> Events:
    """Find steps, slow rises and repairs in the net inflow of each metered part of the network.

    It needs flows, and the levels of any tanks, over at least four days; several weeks are better.
    """
    found, warnings = districts(network, readings)
    events = []
    for district in found:
        inflow, name = district.unmetered, district.balance.zone
        held = int((np.isfinite(inflow).mean(axis=1) >= 0.3).sum())
        if held < FEWEST_DAYS:
            warnings.append(f"{name} has too few days of inflow to find events in: it takes {FEWEST_DAYS}.")
            continue
        if held < 14:
            warnings.append(
                f"{name} has under two weeks of inflow, so a weekend may hide a leak or pass for one."
            )
        first_day = district.balance.times[0].astype("datetime64[D]")
        weekday = (first_day.astype(int) + 3 + np.arange(len(inflow))) % 7
        changes = find_changes(inflow, weekday, _night_share(network, district))
        events += _events(network, readings, district, changes)
    events.sort(key=lambda event: event.time)
    return Events(tuple(events), tuple(district.balance for district in found), tuple(warnings))


def _night_share(network: Network, district: District) -> float:
    """The model's demand in the three quietest hours, per unit of mean demand above that."""
    week = np.datetime64("2001-01-01T00:30", "s") + np.arange(5 * 24) * np.timedelta64(1, "h")
    total = network.pattern_factors(week) @ network.patterns.base_demand[:, district.nodes].sum(axis=1)
    hourly = np.sort(total.reshape(5, 24).mean(axis=0))
    night, mean = hourly[:3].mean(), hourly.mean()
    return float(night / (mean - night)) if 0 < night < 0.6 * mean else _USUAL_NIGHT_SHARE


def _events(
    network: Network, readings: Readings, district: District, changes: list[InflowChange]
) -> list[Event]:
    midnight = district.balance.times[0].astype("datetime64[D]").astype("datetime64[s]")

    def when(days: float) -> np.datetime64:
        return midnight + np.timedelta64(round(days * DAY_S), "s")

    loggers = np.isin(network.nodes(readings.pressures.ids), district.nodes)
    logged = readings.times[np.isfinite(readings.pressures.values[:, loggers]).any(axis=1)]
    metered = readings.times[
        np.isfinite(np.hstack([readings.flows.values, readings.levels.values])).any(axis=1)
    ]
    steps = [change for change in changes if not change.slow]
    events = []
    for change in changes:
        # The periods stay clear of the steps on either side.
        since = max((s.latest for s in steps if s is not change and s.time < change.earliest), default=0.0)
        until = min(
            (s.earliest for s in steps if s is not change and s.time > change.latest),
            default=len(district.unmetered),
        )
        if change.slow:
            since, until = change.time, change.latest + 1
        sides = (when(since), when(change.earliest)), (when(change.latest), when(until))
        # Loggers are often put in for a few days only. Any of theirs, either side of the middle, will do.
        middle = when((change.earliest + change.latest) / 2)
        loose = (sides[0][0], middle), (middle, sides[1][1])
        before, after = (
            _periods(logged, *sides)
            or (_periods(logged, *loose) if change.slow else None)
            or _periods(metered, *sides)
            or _nearest(readings.times, when(change.time))
        )
        kind: Literal["step", "slow rise", "repair"] = (
            "slow rise" if change.slow else "step" if change.size > 0 else "repair"
        )
        time, end = when(change.time), min(when(until if change.slow else change.time), readings.times[-1])
        reference, window = (after, before) if kind == "repair" else (before, after)
        text = describe(kind, district.balance.zone, change.size, time, end, network.units)
        events.append(
            Event(
                time,
                district.balance.zone,
                float(change.size),
                kind,
                end,
                reference,
                window,
                text,
                float(change.error),
            )
        )
    return events


def _periods(times: np.ndarray, before: Span, after: Span) -> tuple[Span, Span] | None:
    """The last day of these instants within `before`, and the first within `after`."""
    earlier, later = (times[(times >= first) & (times < last)] for first, last in (before, after))
    if not (len(earlier) and len(later)):
        return None
    earlier, later = earlier[earlier > earlier[-1] - _DAY], later[later < later[0] + _DAY]
    return (earlier[0], earlier[-1]), (later[0], later[-1])


def _nearest(times: np.ndarray, time: np.datetime64) -> tuple[Span, Span]:
    """For an event whose neighbours, or the record's ends, leave no clear stretch."""
    at = int(np.clip(np.searchsorted(times, time), 1, len(times) - 1))
    earlier, later = times[:at][times[:at] > times[at - 1] - _DAY], times[at:][times[at:] < times[at] + _DAY]
    return (earlier[0], earlier[-1]), (later[0], later[-1])


def describe(
    kind: str, zone: str, change_m3s: float, time: np.datetime64, end: np.datetime64, units: Units
) -> str:
    size = units.flow_text(abs(change_m3s))
    start, finish = (f"{moment.item():%d %B %Y}".lstrip("0") for moment in (time, end))
    if kind == "slow rise":
        return f"The inflow of {zone} crept up by {size} between {start} and {finish}."
    moved = "fell" if kind == "repair" else "rose"
    return f"The inflow of {zone} {moved} by {size} on {start}, at about {time.item():%H:%M}."
