"""Events, each with the two periods that locate it."""

from dataclasses import dataclass, replace
from itertools import permutations, product
from typing import Literal

import numpy as np

from engine.errors import listed
from engine.events.balance import Balance, MeteredArea, districts
from engine.events.changes import FEWEST_DAYS, InflowChange, find_changes
from engine.network.model import DAY_S, Network
from engine.readings.model import Readings
from engine.units import Units

_DAY = np.timedelta64(DAY_S, "s")
_USUAL_NIGHT_SHARE = 0.4  # night demand at 30% of the mean, for a model without patterns
_MARGIN_DAYS = 2 / 24  # between a step and the periods that locate it
_DATED_WITHIN = np.timedelta64(12, "h")  # a step with a wider range is given as that range
Span = tuple[np.datetime64, np.datetime64]
Kind = Literal["step", "repair", "slow rise", "slow fall"]


@dataclass(frozen=True)
class Event:
    """A lasting change in one zone's leakage, with the two periods that `locate` needs to place it."""

    time: np.datetime64  # when it most likely began; see `earliest` and `latest`
    zone: str  # the name of its Balance
    change_m3s: float  # positive for a rise
    kind: Kind
    end: np.datetime64  # of a slow change; otherwise `time`
    reference: Span  # a day without this leak: after a repair or a fall, and otherwise before
    window: Span  # a day with it
    text: str  # in the model's units
    earliest: np.datetime64  # the change lies between these two, which span any gap that hides it
    latest: np.datetime64
    std_m3s: float = 0.0  # the standard error of the change

    @property
    def dated(self) -> bool:
        """Whether the readings tell its hour. If not, quote `earliest` and `latest` and not `time`."""
        return bool(self.latest - self.earliest <= _DATED_WITHIN)


@dataclass(frozen=True, eq=False)
class Events:
    events: tuple[Event, ...]  # in order of time
    balances: tuple[Balance, ...]
    warnings: tuple[str, ...]


def find_events(network: Network, readings: Readings) -> Events:
    """Find when leakage rose or fell, in each part of the network that the flow meters enclose.

    While a meter between two parts is out, they are balanced together. Changes that look like weather or
    other use are not reported.

    Args:
        network: The model, which tells what lies between the meters and how much the tanks hold.
        readings: Flows, and the levels of any tanks, over at least four days; several weeks are better.
            Customer meters are subtracted, and pressures move the suggested periods to days that they cover.

    Returns:
        `events` in order of time, with sizes in m³/s; `balances`, the hourly net inflow and night flow of
        each part; and `warnings`, which name what is missing. Too few readings give a warning and no error.
    """
    found, warnings = districts(network, readings)
    events: dict[MeteredArea, list[Event]] = {}
    for district in found:
        inflow, name = district.unmetered, district.balance.zone
        held = int((np.isfinite(inflow).mean(axis=1) >= 0.3).sum())
        events[district] = []
        if held < FEWEST_DAYS:
            warnings.append(f"{name} has too few days of inflow to find events in: it takes {FEWEST_DAYS}.")
            continue
        if held < 14 and not district.members:
            warnings.append(
                f"{name} has under two weeks of inflow, so a weekend may hide a leak or pass for one."
            )
        first_day = district.balance.times[0].astype("datetime64[D]")
        weekday = (first_day.astype(int) + 3 + np.arange(len(inflow))) % 7
        changes = find_changes(inflow, weekday, _night_share(network, district))
        events[district] = _events(network, readings, district, changes)
    warnings += _drop_transfers(network, events)
    for district in sorted(found, key=lambda district: len(district.nodes)):
        if district.members:
            _keep_unseen(district, events, network.units)
    every = sorted((event for own in events.values() for event in own), key=lambda event: event.time)
    return Events(tuple(every), tuple(district.balance for district in found), tuple(warnings))


def _coincide(one: Event, other: Event, slack: np.timedelta64) -> bool:
    return bool(one.earliest - slack <= other.latest and other.earliest - slack <= one.latest)


def _drop_transfers(network: Network, events: dict[MeteredArea, list[Event]]) -> list[str]:
    """What one district gains as its neighbour loses it is no leak: the meter between them has changed."""
    warnings = []
    for here, there in permutations((district for district in events if not district.members), 2):
        if not (shared := here.meters & there.meters):
            continue
        for rise, fall in product(list(events[here]), list(events[there])):
            steps = (
                (rise.kind, fall.kind) == ("step", "repair")
                and rise in events[here]
                and fall in events[there]
            )
            left = abs(rise.change_m3s + fall.change_m3s)
            if steps and left < 0.25 * rise.change_m3s and _coincide(rise, fall, _DATED_WITHIN / 4):
                events[here].remove(rise)
                events[there].remove(fall)
                warnings.append(
                    f"{rise.text} That of {fall.zone} fell by as much, so this is taken for no leak. "
                    f"Check the meter on {listed([network.link_ids[link] for link in sorted(shared)])}, and "
                    "the valves between them."
                )
    return warnings


def _keep_unseen(merged: MeteredArea, events: dict[MeteredArea, list[Event]], units: Units) -> None:
    """Of a merged district's events, keep those that its members missed, and date those that they saw."""
    within = [d for d in events if d is not merged and set(d.members or [d]) <= set(merged.members)]
    kept = []
    for event in events[merged]:
        twins = [
            (district, own)
            for district in within
            for own in events[district]
            if 0.5 < own.change_m3s / event.change_m3s < 2
            and own.kind.startswith("slow") <= event.kind.startswith("slow")
            and _coincide(own, event, _DAY)
        ]
        if not twins and any(_sees_less(member.balance, merged.balance, event) for member in merged.members):
            kept.append(event)
        elif len(twins) == 1 and event.kind == twins[0][1].kind and event.dated and not twins[0][1].dated:
            district, own = twins[0]
            timed = replace(event, zone=own.zone)
            events[district][events[district].index(own)] = replace(timed, text=describe(timed, units))
    events[merged] = kept


def _sees_less(own: Balance, merged: Balance, event: Event) -> bool:
    """Whether `own` lacks much of what `merged` has, in the two days before the event, during it or after."""
    edges = np.array([event.earliest - 2 * _DAY, event.earliest, event.latest, event.latest + 2 * _DAY])
    few, many = (
        np.diff(np.searchsorted(b.times[np.isfinite(b.net_inflow_m3s)], edges)) for b in (own, merged)
    )
    return bool((few < 0.6 * many).any())


def _night_share(network: Network, district: MeteredArea) -> float:
    """The model's demand in the three quietest hours, per unit of mean demand above that."""
    week = np.datetime64("2001-01-01T00:30", "s") + np.arange(5 * 24) * np.timedelta64(1, "h")
    total = network.pattern_factors(week) @ network.patterns.base_demand[:, district.nodes].sum(axis=1)
    hourly = np.sort(total.reshape(5, 24).mean(axis=0))
    night, mean = hourly[:3].mean(), hourly.mean()
    return float(night / (mean - night)) if 0 < night < 0.6 * mean else _USUAL_NIGHT_SHARE


def _events(
    network: Network, readings: Readings, district: MeteredArea, changes: list[InflowChange]
) -> list[Event]:
    midnight = district.balance.times[0].astype("datetime64[D]").astype("datetime64[s]")

    def when(days: float) -> np.datetime64:
        return midnight + np.timedelta64(round(days * DAY_S), "s")

    loggers = np.isin(network.nodes(readings.pressures.ids), district.nodes)
    logged = readings.times[np.isfinite(readings.pressures.values[:, loggers]).any(axis=1)]
    metered = readings.times[
        np.isfinite(np.hstack([readings.flows.values, readings.levels.values])).any(axis=1)
    ]
    margins = [0 if change.slow else _MARGIN_DAYS for change in changes]
    padded = [
        replace(c, earliest=c.earliest - m, latest=c.latest + m)
        for c, m in zip(changes, margins, strict=True)
    ]
    steps = [change for change in padded if not change.slow]
    meters = np.isin(network.links(readings.flows.ids), list(district.meters))
    complete = readings.times[np.isfinite(readings.flows.values[:, meters]).all(axis=1)]
    events = []
    for exact, change in zip(changes, padded, strict=True):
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
        rises = change.size > 0
        kind: Kind = ("slow rise" if rises else "slow fall") if change.slow else "step" if rises else "repair"
        time, end = when(change.time), min(when(until if change.slow else change.time), readings.times[-1])
        earliest, latest = (
            (time, end)
            if change.slow
            else _readings_around(complete, when(exact.earliest), when(exact.latest))
        )
        reference, window = (before, after) if rises else (after, before)
        zone, size, error = district.balance.zone, float(change.size), float(change.error)
        event = Event(time, zone, size, kind, end, reference, window, "", earliest, latest, error)
        events.append(replace(event, text=describe(event, network.units)))
    return events


def _readings_around(times: np.ndarray, first: np.datetime64, last: np.datetime64) -> Span:
    """The last reading up to `first`, and the first from `last` on."""
    return max(times[times <= first][-1:], default=first), min(times[times >= last][:1], default=last)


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


def describe(event: Event, units: Units) -> str:
    size, subject = units.flow_text(abs(event.change_m3s)), f"The inflow of {event.zone}"
    day, first, last = (
        f"{one.item():%d %B %Y}".lstrip("0") for one in (event.time, event.earliest, event.latest)
    )
    if event.kind in ("slow rise", "slow fall"):
        moved = "crept up" if event.kind == "slow rise" else "fell slowly"
        return f"{subject} {moved} by {size} between {first} and {last}."
    moved = f"{subject} {'fell' if event.kind == 'repair' else 'rose'} by {size}"
    if event.dated:
        return f"{moved} on {day}, at about {event.time.item():%H:%M}."
    since, until = (f"{one.item():%H:%M}" for one in (event.earliest, event.latest))
    return f"{moved} at some time between {first} {since} and {last} {until}."
