"""Run one of the paper's methods on each pressure zone, and join the results."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from engine.errors import listed
from engine.methods.instants import pair
from engine.network.model import LinkKind, Network, NodeKind
from engine.network.zones import Zone
from engine.paper.course import Course, held
from engine.paper.graph import ZoneGraph
from engine.progress import Progress, part
from engine.readings.model import KINDS, Channel, Readings
from engine.results import Estimate, Trail

_MOST_FLOW_RATIO = 5


@dataclass(frozen=True, eq=False)
class ZoneProblem:
    """A zone's readings at the instants to estimate, and then at the reference instants paired with them."""

    graph: ZoneGraph
    readings: Readings
    known: np.ndarray  # instants × nodes: the heads at loggers and inlets, NaN elsewhere
    partner: np.ndarray  # each row's reference row; itself if it is one, or has none
    followed: np.ndarray = field(default_factory=lambda: np.empty(0, int))  # the rows of the state's trail


@dataclass(frozen=True, eq=False)
class ZoneState:
    heads: np.ndarray
    flows: np.ndarray | None = None  # default: from the heads
    course: Course = field(default_factory=Course)
    converged: bool = True
    warnings: tuple[str, ...] = ()
    trail: tuple[np.ndarray, np.ndarray] | None = None  # heads and flows, as in `Trail`


def observed_zones(network: Network, readings: Readings) -> list[Zone]:
    """The zones with a pressure logger that reads at some instant."""
    reading = network.nodes(readings.pressures.ids)[np.isfinite(readings.pressures.values).any(axis=0)]
    return [network.zones[index] for index in np.unique(network.node_zone[reading])]


def estimate_zones(
    method: str,
    network: Network,
    readings: Readings,
    reference: Readings | None,
    solve: Callable[[ZoneProblem, Progress], ZoneState],
    progress: Progress,
) -> Estimate:
    count = len(readings.times)
    every, partner = _with_reference(readings, reference)
    known = known_heads(network, every)
    heads = np.full(known.shape, np.nan)
    flows = np.full((len(every.times), len(network.link_ids)), np.nan)
    logger_zone = network.node_zone[network.nodes(every.pressures.ids)]
    zones = observed_zones(network, readings)
    done = np.cumsum([0, *(len(zone.nodes) for zone in zones)]) / max(sum(len(z.nodes) for z in zones), 1)
    states, doubts, trails, followed = [], [], [], Trail.rows_for(count)
    for at, zone in enumerate(zones):
        ours = logger_zone == network.node_zone[zone.nodes[0]]
        rows = np.flatnonzero(np.isfinite(every.pressures.values[:, ours]).any(axis=1))
        own = known[np.ix_(rows, zone.nodes)]
        if not len(zone.links):
            heads[np.ix_(rows, zone.nodes)] = own
            continue
        local = np.where(np.isin(partner[rows], rows), np.searchsorted(rows, partner[rows]), range(len(rows)))
        graph = ZoneGraph(network, zone)
        problem = ZoneProblem(graph, every.take(rows), own, local, np.flatnonzero(np.isin(rows, followed)))
        state = solve(problem, part(progress, *done[at : at + 2]))
        if state.trail is not None:
            trails.append((zone, np.flatnonzero(np.isin(followed, rows)), *state.trail))
        heads[np.ix_(rows, zone.nodes)] = state.heads
        flows[np.ix_(rows, zone.links)] = graph.flows(state.heads) if state.flows is None else state.flows
        states.append(state)
        doubts += _doubts(graph, own, state.heads, flows[np.ix_(rows, zone.links)])

    course = Course.joined([state.course for state in states])
    converged = all(state.converged for state in states)
    notes = [
        *_coverage_notes(network, readings, zones),
        *(note for s in states for note in s.warnings),
        *doubts,
    ]

    def joined(rows: np.ndarray, before: Estimate | None) -> Estimate:
        return Estimate(
            method,
            every.times[rows],
            heads[rows],
            flows[rows],
            iterations=len(course.steps),
            converged=converged,
            history=course.steps,
            drifts=course.drifts,
            residuals=course.residuals,
            reference=before,
            warnings=tuple(dict.fromkeys(notes)),
        )

    result = joined(np.arange(count), None if reference is None else joined(partner[:count], None))
    return replace(result, trail=_joint_trail(result, followed, trails)) if trails else result


def known_heads(network: Network, readings: Readings) -> np.ndarray:
    """Instants × nodes: reservoirs, tanks whose level is read, outlets of active PRVs, and loggers."""
    heads = network.source_heads_at(readings.times)
    heads[:, network.node_kind == NodeKind.TANK] = np.nan  # the model's level is a guess, and metres out
    rows = network.day_rows(readings.times)
    inlets = np.concatenate([zone.inlets for zone in network.zones])
    for valve in np.flatnonzero((network.link_kind == LinkKind.PRV) & np.isin(network.end, inlets)):
        outlet, holding = network.end[valve], network.holds_outlet[rows, valve]
        heads[holding, outlet] = network.elevation[outlet] + network.day.setting[rows[holding], valve]
    for channel in (readings.levels, readings.pressures):
        nodes = network.nodes(channel.ids)
        read = network.elevation[nodes] + channel.values
        heads[:, nodes] = np.where(np.isfinite(read), read, heads[:, nodes])
    return heads


def _with_reference(readings: Readings, reference: Readings | None) -> tuple[Readings, np.ndarray]:
    if reference is None:
        return readings, np.arange(len(readings.times))
    used, rows = np.unique(pair(readings.times, reference.times), return_inverse=True)
    before = reference.take(used)
    channels = {}
    for kind in KINDS:
        now, then = getattr(readings, kind), getattr(before, kind)
        column = {name: at for at, name in enumerate(then.ids)}
        padded = np.column_stack([then.values, np.full(len(used), np.nan)])
        lined_up = padded[:, [column.get(name, -1) for name in now.ids]]
        channels[kind] = Channel(now.ids, np.vstack([now.values, lined_up]))
    every = Readings.of(np.r_[readings.times, before.times], **channels)
    return every, len(readings.times) + np.r_[rows, np.arange(len(used))]


def _joint_trail(
    result: Estimate, followed: np.ndarray, trails: list[tuple[Zone, np.ndarray, np.ndarray, np.ndarray]]
) -> Trail:
    """From each zone, its positions in `followed`, and its trail. A zone that has stopped stays as it is."""
    length = max(len(own) for _, _, own, _ in trails)
    heads, flows = (
        np.tile(last[followed].astype(np.float32), (length, 1, 1)) for last in (result.heads, result.flows)
    )
    for zone, rows, own_heads, own_flows in trails:
        heads[:, rows[:, None], zone.nodes] = held(own_heads, length)
        flows[:, rows[:, None], zone.links] = held(own_flows, length)
    return Trail(result.times[followed], heads, flows)


def _doubts(graph: ZoneGraph, known: np.ndarray, heads: np.ndarray, flows: np.ndarray) -> list[str]:
    """These methods know nothing of demand, so on some networks they stray far from anything possible."""
    network, zone = graph.network, graph.zone
    notes = []
    modelled = network.day.heads[:, zone.nodes]
    low, high = np.nanmin(known), np.nanmax(known)
    margin = max(high - low, np.ptp(modelled), 1.0)
    if (wild := ((heads < low - margin) | (heads > high + margin)).any(axis=0)).any():
        names = listed([network.node_ids[node] for node in zone.nodes[wild]], 3)
        notes.append(
            f"Heads at {names} are far outside those measured: loggers that are close together but "
            "disagree make the interpolation overshoot. Leave one out, or use the estimator map."
        )
    largest = np.abs(network.day.flows[:, zone.links]).max()
    if largest and (wild := (np.abs(flows) > _MOST_FLOW_RATIO * largest).any(axis=0)).any():
        names = listed([network.link_ids[link] for link in zone.links[wild]], 3)
        notes.append(
            f"Flows in {names} are far above any in the model of {zone.name}: in a short, wide pipe a small "
            "error in head is a large one in flow. Use the estimator map for flows."
        )
    return notes


def _coverage_notes(network: Network, readings: Readings, observed: list[Zone]) -> list[str]:
    notes = []
    unobserved = [
        f"{zone.name} ({len(zone.nodes):,} nodes)"
        for zone in network.zones
        if zone not in observed and network.is_pipe[zone.links].any()
    ]
    if unobserved:
        notes.append(
            f"Unobserved, for want of a pressure logger: {listed(unobserved)}. Nothing is estimated there."
        )
    read = {
        name
        for channel in (readings.levels, readings.pressures)
        for name, values in zip(channel.ids, channel.values.T, strict=True)
        if np.isfinite(values).any()
    }
    tanks = [node for zone in observed for node in zone.inlets if network.node_kind[node] == NodeKind.TANK]
    if unread := [network.node_ids[tank] for tank in tanks if network.node_ids[tank] not in read]:
        notes.append(
            f"No level is read at {listed(unread)}, so the head there is estimated from the loggers."
        )
    return notes
