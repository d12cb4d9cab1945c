"""The water balance of each part of the network that the meters enclose."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from engine.errors import listed
from engine.events.outages import outages, without_dead_runs
from engine.network.model import DAY_S, Network, NodeKind
from engine.readings.alignment import clock_of
from engine.readings.model import Readings

NIGHT_S = 6 * 3600
_BIN_HOURS = np.array([1, 2, 3, 4, 6, 8, 12, 24])


@dataclass(frozen=True, eq=False)
class Balance:
    """Inflow minus outflow minus what the tanks store, for zones that no meter separates."""

    zone: str
    times: np.ndarray  # the middle of each hour, for whole days; of longer bins if the meters are slower
    net_inflow_m3s: np.ndarray  # NaN where a meter or a level is missing
    nights: np.ndarray  # when each night's minimum fell
    night_flow_m3s: np.ndarray  # the lowest hourly mean between midnight and 06:00
    closed: bool  # every source and tank is measured


@dataclass(frozen=True, eq=False)
class MeteredArea:
    balance: Balance
    nodes: np.ndarray
    unmetered: np.ndarray  # days × bins: the net inflow less the customer meters
    meters: frozenset[int]  # the links at its boundary
    members: tuple[MeteredArea, ...] = ()  # of one that is merged across meters that were out


@dataclass(frozen=True, eq=False)
class _Gauges:
    """Each sensor's readings, by the number of its element."""

    seconds: np.ndarray
    flows: dict[int, np.ndarray]
    levels: dict[int, np.ndarray]
    demands: dict[int, np.ndarray]


def districts(network: Network, readings: Readings) -> tuple[list[MeteredArea], list[str]]:
    """Largest first, then those that are merged across a meter that was out for a time; and warnings."""
    gauges = _gauges(network, readings)
    label, feeds = _cut_at_meters(network, list(gauges.flows))
    revised, warnings = without_dead_runs(network, readings.times, gauges.flows, label)
    gauges.flows.update(revised)
    parts = [np.flatnonzero(label == part) for part in np.argsort(-np.bincount(label), kind="stable")]
    # A stub between two meters has no balance worth the name.
    parts = [p for p in parts if network.mean_demand[p].any() or network.is_junction[p].sum() >= 5]
    found = []
    for nodes, name in zip(parts, _names(network, parts), strict=True):
        if district := _district(network, gauges, feeds, nodes, name, warnings):
            found.append(district)
    merged = []
    for outage in outages(network, readings.times, gauges.flows, label):
        inside = np.isin(label, outage.parts)
        members = tuple(district for district in found if inside[district.nodes[0]])
        names = [member.balance.zone for member in members]
        meters, days = listed([network.link_ids[link] for link in outage.meters]), len(outage.days)
        when = (
            f"on {outage.days[0]}"
            if days == 1
            else f"on {days} days from {outage.days[0]} to {outage.days[-1]}"
        )
        name = " + ".join(names[:3]) + (f" + {len(names) - 3} more" if len(names) > 3 else "")
        # Across a stub between two meters there is one district only, which the other meter then measures.
        name = name if len(members) > 1 else f"{name}, without {meters}"
        if members and (both := _district(network, gauges, feeds, np.flatnonzero(inside), name, [])):
            merged.append(replace(both, members=members))
            warnings.append(f"{meters} gave no usable flow {when}. The balance then is that of {name}.")
    return found + merged, warnings


def _gauges(network: Network, readings: Readings) -> _Gauges:
    flows, levels, demands = (
        {
            index[name]: values
            for name, values in zip(c.ids, c.values.T, strict=True)
            if np.isfinite(values).sum() > 1
        }
        for c, index in (
            (readings.flows, network.link_index),
            (readings.levels, network.node_index),
            (readings.demands, network.node_index),
        )
    )
    for name, values in zip(readings.pressures.ids, readings.pressures.values.T, strict=True):
        if network.node_index[name] in network.tank_curves and np.isfinite(values).sum() > 1:
            levels.setdefault(network.node_index[name], values)
    return _Gauges(readings.times.astype(np.int64), flows, levels, demands)


def _district(
    network: Network, gauges: _Gauges, feeds: np.ndarray, nodes: np.ndarray, name: str, warnings: list[str]
) -> MeteredArea | None:
    """None if these nodes have no balance. What it lacks is added to `warnings`."""
    seconds, flows, levels = gauges.seconds, gauges.flows, gauges.levels
    inside = np.isin(np.arange(len(network.node_ids)), nodes)
    sign = inside[network.end].astype(int) - inside[network.start]
    meters = [link for link in flows if sign[link]]
    tanks = [tank for tank in network.tank_curves if inside[tank]]
    unmetered = [network.link_ids[link] for link in np.flatnonzero(feeds & (sign != 0))]
    gauged = [tank for tank in tanks if tank in levels]
    if not meters and (unmetered or not gauged):
        needed = f" Give the flow in {listed(unmetered)}." if unmetered else ""
        warnings.append(f"{name} has no flow meter at its boundary, so its inflow is unknown.{needed}")
        return None
    edges = _bin_edges(seconds, [flows[link] for link in meters] + [levels[tank] for tank in gauged])
    net = np.zeros(len(edges) - 1)
    for link in meters:
        net += sign[link] * _binned(seconds, flows[link], edges, stored=False)
    for tank in gauged:
        net -= _binned(seconds, _volume(network.tank_curves[tank], levels[tank]), edges, stored=True)
    known = np.isfinite(net)
    if not known.any():
        warnings.append(f"{name}: its meters and tank levels share no time, so its inflow is unknown.")
        return None
    missing = [f"the flow in {link}" for link in unmetered]
    missing += [f"the level of {network.node_ids[tank]}" for tank in tanks if tank not in levels]
    if missing:
        warnings.append(f"The balance of {name} lacks {listed(missing)}, so changes may be missed or false.")
    if net[known].mean() <= 0:
        if unmetered:
            return None
        warnings.append(f"More water leaves {name} than enters it. Check the meters' units and directions.")
    rest = net.copy()
    for node in (node for node in gauges.demands if inside[node]):
        drawn = _binned(seconds, gauges.demands[node], edges, stored=False)
        if np.isfinite(drawn[known]).mean() > 0.95:
            rest -= np.where(np.isfinite(drawn), drawn, np.nanmean(drawn))
    per_day = DAY_S // (edges[1] - edges[0])
    return MeteredArea(
        _balance(name, edges, net, not missing), nodes, rest.reshape(-1, per_day), frozenset(meters)
    )


def _cut_at_meters(network: Network, meters: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """Each node's part, and which links draw on a reservoir with no meter."""
    size, reservoir = len(network.node_ids), network.node_kind == NodeKind.RESERVOIR
    carrying = network.can_flow.copy()
    carrying[meters] = False
    feeds = carrying & (reservoir[network.start] | reservoir[network.end])
    joins = carrying & ~feeds
    graph = sparse.coo_array((np.ones(joins.sum()), (network.start[joins], network.end[joins])), (size, size))
    return connected_components(graph, directed=False)[1], feeds


def _names(network: Network, parts: list[np.ndarray]) -> list[str]:
    names = []
    for nodes in parts:
        # The few nodes between a source's meter and its valve are a zone too, but not one to name.
        sizes = np.bincount(network.node_zone[nodes])
        zones = [network.zones[zone].name for zone in np.flatnonzero(sizes >= min(5, sizes.max()))]
        names.append(" + ".join(zones[:4]) + (f" + {len(zones) - 4} more" if len(zones) > 4 else ""))
    shared = Counter(names)
    return [
        f"{name} (around {network.node_ids[nodes[0]]})" if shared[name] > 1 else name
        for name, nodes in zip(names, parts, strict=True)
    ]


def _bin_edges(seconds: np.ndarray, series: list[np.ndarray]) -> np.ndarray:
    times = [seconds[np.isfinite(values)] for values in series]
    hours = max(np.median(np.diff(own)) for own in times) / 3600
    width = 3600 * _BIN_HOURS[min(np.searchsorted(_BIN_HOURS, 0.9 * hours), len(_BIN_HOURS) - 1)]
    first, last = min(own[0] for own in times) // DAY_S, max(own[-1] - 1 for own in times) // DAY_S
    return np.arange(first * DAY_S, (last + 1) * DAY_S + 1, width)


def _volume(curve: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """A gauge may read a little past the model's top level, so the curve's last slope carries on."""
    (below, under), (top, full) = curve[-2:]
    beyond = np.maximum(levels - top, 0) * (full - under) / max(top - below, 1e-9)
    return np.asarray(np.interp(levels, *curve.T) + beyond)


def _binned(seconds: np.ndarray, values: np.ndarray, edges: np.ndarray, stored: bool) -> np.ndarray:
    """The mean of a flow in each bin, or the mean rate at which a `stored` volume grows."""
    held = np.isfinite(values)
    times, values = seconds[held], values[held]
    spans = np.diff(times)
    seen = clock_of(times.astype("datetime64[s]")).unbroken | (spans <= 3600)
    gained = np.diff(values) if stored else (values[1:] + values[:-1]) / 2 * spans
    volume, covered = (
        np.diff(np.interp(edges, times, np.r_[0, np.cumsum(x * seen)])) for x in (gained, spans)
    )
    return np.where(covered >= 0.7 * np.diff(edges), volume / np.maximum(covered, 1), np.nan)


def _balance(name: str, edges: np.ndarray, net: np.ndarray, closed: bool) -> Balance:
    width = edges[1] - edges[0]
    times = (edges[:-1] + width // 2).astype("datetime64[s]")
    per_day, per_night = DAY_S // width, NIGHT_S // width
    nightly = net.reshape(-1, per_day)[:, :per_night]
    days = np.flatnonzero(np.isfinite(nightly).sum(axis=1) > 0.6 * per_night)
    lowest = days * per_day + np.nanargmin(nightly[days], axis=1) if len(days) else days
    return Balance(name, times, net, times[lowest], net[lowest], closed)
