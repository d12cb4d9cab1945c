"""A record cut into whole days, each of which depends on its own readings alone."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from engine.calibration.priors import PRIORS
from engine.diagnosis.stuck import longest_run
from engine.events.balance import NIGHT_S, districts
from engine.methods import instants
from engine.network.model import DAY_S, LinkKind, Network
from engine.readings.model import KINDS, Channel, Readings, readings_held

# A day has two parts: the night, and the rest.
PARTS, PART_SHARES = 2, (NIGHT_S / DAY_S, 1 - NIGHT_S / DAY_S)
SLOTS = 24
_VACUUM_M = 10.3  # the air's pressure, below which no gauge reads
Key = tuple[str, str]  # a sensor's kind, and the ID of its element


def whole_days(readings: Readings, after: int | None) -> Iterator[tuple[int, Readings]]:
    """Each day with readings, by its number since 1970. The last counts once no more is due on it."""
    rows = np.flatnonzero(readings_held(readings))
    seconds = readings.times[rows].astype(np.int64)
    days, firsts = np.unique(seconds // DAY_S, return_index=True)
    for day, own in zip(days.tolist(), np.split(np.arange(len(rows)), firsts[1:]), strict=False):
        step = np.median(np.diff(seconds[own])) if len(own) > 1 else 0
        if (after is None or day > after) and (day < days[-1] or seconds[-1] + step >= (day + 1) * DAY_S):
            yield day, _without_empty(readings.take(rows[own]))


def _without_empty(day: Readings) -> Readings:
    """Sensors in one order, whichever files they came from. They are known by their places alone."""
    channels = {}
    for kind in KINDS:
        channel = getattr(day, kind)
        read = sorted(np.flatnonzero(np.isfinite(channel.values).any(axis=0)), key=channel.ids.__getitem__)
        channels[kind] = Channel(tuple(channel.ids[at] for at in read), channel.values[:, read].copy())
    return Readings.of(day.times, **channels)


def slots_of(times: np.ndarray) -> np.ndarray:
    return times.astype(np.int64) % DAY_S * SLOTS // DAY_S


def in_slots(network: Network, day: Readings) -> Readings:
    """The instants that have pressures, averaged by the hour."""
    day = instants.usable(day, (day.times[0], day.times[-1]), "day")
    # The mean of two states is no state, so an hour in which a pump switches keeps only its commoner one.
    links, flows = network.links(day.flows.ids), np.abs(np.nan_to_num(day.flows.values))
    switches = (network.link_kind[links] == LinkKind.PUMP) | network.controlled[links]
    running = (flows > PRIORS.idle_flow * flows.max(axis=0))[:, switches]
    slots = slots_of(day.times)
    _, state, alike = np.unique(
        np.column_stack([slots, running]), axis=0, return_inverse=True, return_counts=True
    )
    commonest = {slots[row]: state[row] for row in np.argsort(alike[state], kind="stable")}
    day = day.take(np.flatnonzero(np.isin(state, list(commonest.values()))))
    _, firsts, counts = np.unique(slots_of(day.times), return_index=True, return_counts=True)
    channels = {}
    for kind in KINDS:
        channel = getattr(day, kind)
        read = np.add.reduceat(np.isfinite(channel.values), firsts, dtype=float)
        total = np.add.reduceat(np.nan_to_num(channel.values), firsts)
        channels[kind] = Channel(channel.ids, total / np.where(read > 0, read, np.nan))
    seconds = np.add.reduceat(day.times.astype(np.int64), firsts) // counts
    return _without_empty(Readings.of(seconds.astype("datetime64[s]"), **channels))


def without_impossible(network: Network, day: Readings) -> tuple[Readings, list[Key]]:
    """Blank what a filled main cannot give, since no cause could explain it. Also returns those sensors."""
    loggers = network.nodes(day.pressures.ids)
    usual = np.median(network.day.heads[:, loggers], axis=0) - network.elevation[loggers]
    most_flow = PRIORS.absurd_velocity * np.pi * network.diameter.max() ** 2 / 4
    limits = {
        "pressures": (np.where(usual > _VACUUM_M, PRIORS.watch_drained, -_VACUUM_M), PRIORS.absurd_pressure),
        "levels": (-_VACUUM_M, network.max_level[network.nodes(day.levels.ids)] + _VACUUM_M),
        "flows": (-most_flow, most_flow),
        "demands": (-most_flow, most_flow),
    }
    found: list[Key] = []
    changed: dict[str, Any] = {}
    for kind, (least, most) in limits.items():
        channel = getattr(day, kind)
        beyond = (channel.values < least) | (channel.values > most)
        found += [(kind, channel.ids[column]) for column in np.flatnonzero(beyond.any(axis=0))]
        changed[kind] = Channel(channel.ids, np.where(beyond, np.nan, channel.values))
    return _without_empty(replace(day, **changed)), found


def without_frozen(
    day: Readings, usual_runs: dict[Key, float]
) -> tuple[Readings, list[Key], dict[Key, float]]:
    """Blank each run of one value that is far longer than its sensor's usual longest run of a day.

    Returns the readings, the sensors that were frozen, and the usual runs with this day's counted in.
    """
    frozen, usual_runs = [], dict(usual_runs)
    changed: dict[str, Any] = {}
    for kind in ("pressures", "flows"):  # a tank's level rests whenever the tank is full
        channel = getattr(day, kind)
        values = channel.values.copy()
        for column, name in enumerate(channel.ids):
            run = longest_run(values[:, column])
            if kind == "flows" and values[run[0], column] == 0:
                continue
            usual = usual_runs.setdefault((kind, name), float(len(run)))
            if len(run) >= max(PRIORS.stuck_run, PRIORS.stuck_ratio * usual):
                values[run, column] = np.nan
                frozen.append((kind, name))
            else:
                usual_runs[kind, name] += PRIORS.watch_learning * (len(run) - usual)
        changed[kind] = Channel(channel.ids, values)
    return _without_empty(replace(day, **changed)), frozen, usual_runs


def night_flow(network: Network, day: Readings) -> float:
    """The metered districts' net inflow together, in its lowest hour of the night; NaN if one is unknown."""
    night = day.take(np.flatnonzero(day.times.astype(np.int64) % DAY_S <= NIGHT_S))
    found = districts(network, night)[0] if night.flows.ids and len(night.times) > 1 else []
    # A sub-meter with a gap spoils both its districts, but not the two together.
    merged = {member for one in found for member in one.members}
    parts = [one.balance for one in found if one not in merged]
    if not parts or not all(one.closed and len(one.times) == len(parts[0].times) for one in parts):
        return np.nan
    total = np.sum([one.net_inflow_m3s for one in parts], axis=0)
    total = total[: len(total) * NIGHT_S // DAY_S]
    return float(np.nanmin(total)) if np.isfinite(total).sum() > 0.6 * len(total) else np.nan
