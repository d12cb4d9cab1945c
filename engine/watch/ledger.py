"""From tracks to the register's entries and alarms, with what the analyst has decided."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from engine.calibration.priors import PRIORS, leak_scale
from engine.diagnosis.leaks import search_area
from engine.network.distances import distances_within
from engine.network.model import DAY_S, Network
from engine.watch.register import Alarm, Decision, Status, WatchedLeak, with_decision
from engine.watch.suspects import link_of
from engine.watch.tracks import Track

CONFIDENCE = 0.9
_STARTING_POINTS = 40  # the likeliest pipes, among which the one to begin at is chosen


class _LeakPlace(NamedTuple):
    """An entry's fields on where it is."""

    pipe: str
    search_area: tuple[str, ...]
    chances: tuple[float, ...]
    search_length: float
    located: bool
    zone: str


@dataclass(frozen=True, eq=False)
class Ledger:
    entries: dict[str, WatchedLeak] = field(default_factory=dict)
    alarms: tuple[Alarm, ...] = ()
    dismissed: dict[str, float] = field(default_factory=dict)  # each with its flow at the time


def as_day(number: int) -> np.datetime64:
    return np.datetime64(int(number), "D")


def updated(
    network: Network, ledger: Ledger, tracks: list[Track], watched: np.ndarray, now: np.datetime64
) -> Ledger:
    """After a day that ended at `now`. `watched` has the numbers of all the days that were fitted."""
    leaks = {track.name: track for track in tracks if track.kind == "leak"}
    entries: dict[str, WatchedLeak] = {}
    for name, entry in ledger.entries.items():
        if name in leaks or entry.end is not None:
            entries[name] = entry
        elif entry.announced is not None:
            entries[name] = replace(entry, status="withdrawn", end=as_day(watched[-1]), flows=())
    ledger = Ledger(entries, ledger.alarms, dict(ledger.dismissed))
    for name, track in leaks.items():
        earlier = entries.get(name)
        over = track.end is not None and track.end <= watched[-1]  # as a hydrant's draw soon is
        if (
            not track.confirmed
            and name not in ledger.dismissed
            and (over or track.odds < PRIORS.watch_listing_odds)
        ):
            entries.pop(name, None)
            continue
        if earlier and track.sizes[-1] > PRIORS.watch_regrowth * ledger.dismissed.get(name, np.inf):
            del ledger.dismissed[name]
            earlier = replace(earlier, acknowledged=False)
        chances = np.bincount(link_of(track.places), track.chances, len(network.link_ids))
        entry = _entry(
            track, _place(network, chances, earlier), _periods(track, tracks, watched), watched[-1]
        )
        if earlier:
            reopened = earlier.status == "closed" and entry.is_open
            acknowledged = earlier.acknowledged and not reopened
            entry = replace(entry, announced=earlier.announced, acknowledged=acknowledged)
        if name in ledger.dismissed:
            entry = replace(entry, status="dismissed")
        elif (
            track.confirmed
            and track.end is None
            and _is_due(network, ledger, entry, chances, track.gradual, now)
        ):
            again = entry.announced is not None
            alarm = Alarm(now, name, entry.pipe, entry.flow, entry.search_area, entry.search_length, again)
            ledger = replace(ledger, alarms=(*ledger.alarms, alarm))
            entry = replace(entry, announced=entry.announced if again else now, acknowledged=False)
        entries[name] = entry
    return ledger


def decided(
    ledger: Ledger, tracks: list[Track], name: str, decision: Decision, today: int
) -> tuple[Ledger, list[Track]]:
    """With the analyst's word on one leak."""
    entry = with_decision(ledger.entries[name], decision, as_day(today))
    if decision == "acknowledge":
        return replace(ledger, entries=ledger.entries | {name: entry}), tracks

    def told(track: Track) -> Track:
        if decision == "close":
            return track.closed_on(today + 1)
        # Closing a suspicion confirms it, so that is taken back too.
        return replace(
            track.reopened(today + 1), confirmed=track.confirmed and entry.by_readings != "suspected"
        )

    tracks = [told(one) if one.name == name else one for one in tracks]
    dismissed = {other: flow for other, flow in ledger.dismissed.items() if other != name}
    if decision == "dismiss":
        dismissed[name] = max(entry.flows, default=0.0)
    return Ledger(ledger.entries | {name: entry}, ledger.alarms, dismissed), tracks


def _state(track: Track, today: int) -> tuple[Status, np.datetime64 | None]:
    """Its status and its end: by the readings, unless the analyst has closed it."""
    if track.end is not None and (track.closed or track.end <= today):
        return "closed" if track.closed else "repaired", as_day(track.end)
    if not track.confirmed:
        return "suspected", None
    steady = track.sizes[0 if track.gradual else 2 :]
    grown = len(steady) > 3 and steady[-1] > (1 + PRIORS.watch_growing) * steady[-15:][0]
    return "growing" if grown else "confirmed", None


def _place(network: Network, chances: np.ndarray, earlier: WatchedLeak | None) -> _LeakPlace:
    """That of most leaks does not change from day to day."""
    if earlier and earlier.chances == tuple(chances[network.links(earlier.search_area)].tolist()):
        return _LeakPlace._make(getattr(earlier, name) for name in _LeakPlace._fields)
    likely = np.argsort(-chances, kind="stable")[: min(_STARTING_POINTS, np.count_nonzero(chances))]
    far = distances_within(network, likely, 2 * PRIORS.watch_reach)
    pipe = int(
        likely[((far <= PRIORS.watch_reach) * (1 - far / (3 * PRIORS.watch_reach)) @ chances).argmax()]
    )
    area, zone, located = search_area(network, chances, CONFIDENCE, pipe)
    return _LeakPlace(
        pipe=network.link_ids[pipe],
        search_area=tuple(network.link_ids[link] for link in area),
        chances=tuple(chances[area].tolist()),
        search_length=float(network.length[area].sum()),
        located=located,
        zone=network.zones[zone].name,
    )


def _entry(
    track: Track, place: _LeakPlace, periods: tuple[np.ndarray, np.ndarray], today: int
) -> WatchedLeak:
    status, end = _state(track, today)
    reference, window = (
        (as_day(days[0]).astype("datetime64[s]"), as_day(days[-1] + 1) - np.timedelta64(1, "s"))
        for days in periods
    )
    return WatchedLeak(
        name=track.name,
        status=status,
        start=as_day(track.start),
        announced=None,
        end=end,
        flows=(max(track.first_rate, track.peak),) if track.start == today else tuple(track.sizes.tolist()),
        reference=reference,
        window=window,
        **place._asdict(),
    )


def _periods(track: Track, tracks: list[Track], watched: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Days without it, and the latest days with it before anything else happened. Each set is unbroken."""
    turns = [day for one in tracks if one.confirmed for day in (one.start, one.end and one.end - 1) if day]
    seen = max(track.start + 2, track.noticed) if track.gradual else track.start + 1
    last = min((day - 1 for day in turns if day > seen), default=watched[-1])
    last = last if track.gradual else min(last, track.start + 2)
    before, during = watched[watched < track.start], watched[(watched >= track.start) & (watched <= last)]
    during = during[1:] if len(during) > 1 else during if len(during) else watched[-1:]
    before = before if len(before) else watched[:1] - 1
    return before[before >= before[-1] - 1], during[during >= during[-1] - 1]


def _is_due(
    network: Network,
    ledger: Ledger,
    entry: WatchedLeak,
    chances: np.ndarray,
    gradual: bool,
    now: np.datetime64,
) -> bool:
    """A sure leak waits until its place is known, but only while that costs little water.

    A growing leak's place sharpens quickly and a steady one's slowly, so only the first is worth a wait.
    A leak is announced again if a crew would probably find it now, and could not have where they were sent.
    """
    told = [alarm for alarm in ledger.alarms if alarm.leak == entry.name]
    pipes = [entry.pipe, *(alarm.pipe for alarm in told)]
    if told and (
        entry.pipe in pipes[1:] or now - told[-1].time < np.timedelta64(PRIORS.watch_repeat_days, "D")
    ):
        return False
    reached = distances_within(network, network.links(pipes), 2 * PRIORS.watch_reach) <= PRIORS.watch_reach
    near = (reached[0] & ~reached[1:].any(axis=0)) @ chances
    if told:
        return bool(near >= PRIORS.watch_moved)
    scale, days = leak_scale(network), len(entry.flows)
    waited = entry.lost >= PRIORS.watch_patience * DAY_S * scale if gradual else days > PRIORS.watch_sure_days
    large = entry.flow >= scale * (1.0 if days > 1 else PRIORS.large_flow)
    return bool(near >= PRIORS.watch_located or waited or large)
