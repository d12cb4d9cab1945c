"""Meters that stop, freeze or fall to zero, and the parts of the network that they then fail to separate."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from engine.network.model import LinkKind, Network, NodeKind

_DEAD_HOURS = 12  # on one value
_DEAD_READINGS = 6
_STARVED = 0.2  # of a part's usual net inflow: it cannot really be getting less than this
_MOST_OUTAGES = 12  # each costs one more search for events


@dataclass(frozen=True)
class Outage:
    parts: list[int]  # that the meters join
    meters: list[int]
    days: list[np.datetime64]


def without_dead_runs(
    network: Network, times: np.ndarray, flows: dict[int, np.ndarray], label: np.ndarray
) -> tuple[dict[int, np.ndarray], list[str]]:
    """The meters that were dead for a time, with gaps there; and warnings. `label` is each node's part.

    A main may really be shut, so a run of zeros is dead only if it leaves a part with next to no water.
    """
    revised, warnings = {}, []
    for link, values in flows.items():
        rows = np.flatnonzero(np.isfinite(values))
        first = np.flatnonzero(np.r_[True, np.diff(values[rows]) != 0])
        last = np.r_[first[1:], len(rows)] - 1
        long = (times[rows[last]] - times[rows[first]] >= np.timedelta64(_DEAD_HOURS, "h")) & (
            last - first + 1 >= _DEAD_READINGS
        )
        # A pump, a flow control valve and a coarse meter all rest on one value when they are working.
        varies = len(first) > 0.5 * (len(rows) - (last - first)[long].sum()) and len(first) > _DEAD_READINGS
        if not varies or network.link_kind[link] in (LinkKind.PUMP, LinkKind.FCV):
            continue
        runs = [rows[start : end + 1] for start, end in zip(first[long], last[long], strict=True)]
        dead = [run for run in runs if values[run[0]] or _starves(network, flows, label, link, run)]
        if dead:
            revised[link] = values.copy()
            revised[link][np.concatenate(dead)] = np.nan
            warnings.append(
                f"The meter on {network.link_ids[link]} stands still from "
                f"{times[dead[0][0]].item():%Y-%m-%d %H:%M}, so {sum(map(len, dead)):,} of its readings are "
                "left out of the balance."
            )
    return revised, warnings


def _starves(
    network: Network, flows: dict[int, np.ndarray], label: np.ndarray, link: int, run: np.ndarray
) -> bool:
    for part in label[[network.start[link], network.end[link]]]:
        inside = label == part
        if (network.node_kind[inside] != NodeKind.JUNCTION).any():
            continue  # a tank may be supplying it
        sign = inside[network.end].astype(int) - inside[network.start]
        net = np.sum(
            [sign[meter] * values for meter, values in flows.items() if sign[meter]] or [0 * flows[link]],
            axis=0,
        )
        during, usual = (side[np.isfinite(side)] for side in (net[run], np.delete(net, run)))
        if len(during) and len(usual) and usual.mean() > 0 and during.mean() < _STARVED * usual.mean():
            return True
    return False


def outages(
    network: Network, times: np.ndarray, flows: dict[int, np.ndarray], label: np.ndarray
) -> list[Outage]:
    """Each group of parts that the meters out on some day fail to separate, longest first."""
    reservoir = network.node_kind == NodeKind.RESERVOIR
    ends = {link: (label[network.start[link]], label[network.end[link]]) for link in flows}
    inner = [
        link
        for link, (one, other) in ends.items()
        if one != other and not reservoir[[network.start[link], network.end[link]]].any()
    ]
    if not inner:
        return []
    days, day_of = np.unique(times.astype("datetime64[D]"), return_inverse=True)
    counts = {link: np.bincount(day_of, np.isfinite(values)) for link, values in flows.items()}
    out = {link: own < 0.7 * np.median(own[own > 0]) for link, own in counts.items()}
    by_meters = defaultdict(list)
    for at, day in enumerate(days):
        by_meters[tuple(link for link in flows if out[link][at])].append(day)
    found: dict[tuple[int, ...], tuple[set[int], set[np.datetime64]]] = defaultdict(lambda: (set(), set()))
    for silent, when in by_meters.items():
        joining = [link for link in silent if link in inner]
        pairs = np.array([ends[link] for link in joining], dtype=int).reshape(-1, 2).T
        graph = sparse.coo_array((np.ones(len(joining)), tuple(pairs)), (label.max() + 1,) * 2)
        group = connected_components(graph, directed=False)[1]
        # Where a source's meter is out too, merging gives no balance either.
        unknown = {
            group[part]
            for link in silent
            if link not in inner and len(set(ends[link])) > 1
            for part in ends[link]
        }
        for link in (link for link in joining if group[ends[link][0]] not in unknown):
            meters, dates = found[tuple(np.flatnonzero(group == group[ends[link][0]]).tolist())]
            meters.add(link)
            dates.update(when)
    every = [Outage(list(parts), sorted(meters), sorted(dates)) for parts, (meters, dates) in found.items()]
    return sorted(every, key=lambda outage: -len(outage.days))[:_MOST_OUTAGES]
