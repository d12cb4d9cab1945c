"""The few large unknowns of how a network is being run: demand levels, pumps, tanks and inlet pressures.

A model's controls rarely match the day. So a pump or a switched link is cut loose from its controls, and
its flow becomes an unknown at every instant. So does each tank's head. Readings then settle them.
"""

from dataclasses import dataclass, replace

import numpy as np

from engine.calibration.inlets import follow_inlet_loggers
from engine.calibration.priors import PRIORS
from engine.hydraulics.state import Conditions, pressure_valves
from engine.network.model import REGULATING, LinkKind, Network, NodeKind
from engine.readings.model import Readings

LEVELS = ("static", "daily", "period", "group", "instant")
"""Which instants share a value: all; those at one time of day; a day's; similar ones; none."""

# Standard deviations at each of LEVELS.
_UNKNOWN = (1.0, 0.0, 1.0, 1.0, 1.0)  # of the quantity's usual size
_CONSTANT = (1.0, 0.0, 0.0, 0.0, 0.0)


@dataclass(frozen=True, eq=False)
class Operation:
    """Named blocks of unknowns, side by side in one array so that their covariances take one product.

    demand_level  per zone: a factor on its demand        head        per source or pressure valve (m)
    base_load     per zone: a share of its mean demand    drive       per pump, FCV or switched link
    pattern       per main pattern: a factor on it        resistance  ln of a factor on every pipe
    inflow        per negative demand (m³/s)              datum       a rise of every head (m)
    """

    zones: np.ndarray  # nodes × zones with demand: 1 for a member
    patterns: np.ndarray  # the main demand patterns
    inflow_nodes: np.ndarray  # negative demands, which stand for wells and imports
    head_nodes: np.ndarray
    drive_links: np.ndarray
    blocks: dict[str, slice]
    spread: dict[str, np.ndarray]  # for each of LEVELS, each unknown's standard deviation
    wander: np.ndarray  # per unknown: how much an inlet's pressure varies though the model holds it steady
    gauged: bool  # meters set the scale of the flows

    @property
    def size(self) -> int:
        return len(self.wander)

    def parts(self, values: np.ndarray) -> dict[str, np.ndarray]:
        """Views of the last axis, by name."""
        return {name: values[..., block] for name, block in self.blocks.items()}

    def joined(self, parts: dict[str, np.ndarray]) -> np.ndarray:
        return np.concatenate([parts[name] for name in self.blocks], axis=-1)

    def mask(self, *names: str) -> np.ndarray:
        """Per unknown: it is in one of these blocks."""
        mask = np.zeros(self.size, dtype=bool)
        for name in names:
            mask[self.blocks[name]] = True
        return mask


def plan_operation(network: Network, readings: Readings) -> tuple[Operation, Conditions]:
    """The unknowns, and the conditions at which they are all 0."""
    day, kind = network.day, network.link_kind
    conditions = Conditions.of_model(network, readings.times)
    meters, metered = network.links(readings.flows.ids), readings.flows.values
    usual_flow = _usual_flows(network, meters, metered)
    free = _free_links(network, meters, metered, usual_flow)

    # q = u + g·Δh, with g soft enough for u to set the flow where a tank holds the head, and stiff
    # enough for u to set the head where nothing else does.
    driven = np.flatnonzero(free | (kind == LinkKind.PUMP))
    fall = day.heads[:, network.start[driven]] - day.heads[:, network.end[driven]]
    working = np.abs(day.flows[:, driven]) > PRIORS.idle_flow * usual_flow[driven]
    usual_fall = np.ones(len(kind))
    usual_fall[driven] = np.clip(
        (np.abs(fall) * working).sum(axis=0) / np.maximum(working.sum(axis=0), 1), 20, 200
    )
    conductance = np.where(free, PRIORS.free_stiffness * usual_flow / usual_fall, 0.0)
    rows = network.day_rows(readings.times)
    drive = conditions.drive
    if free.any():
        expected, (read, column) = day.flows[:, free][rows], np.nonzero(np.isfinite(metered) & free[meters])
        expected[read, np.searchsorted(np.flatnonzero(free), meters[column])] = metered[read, column]
        plausible_fall = np.clip(fall[:, free[driven]][rows], -3 * usual_fall[free], 3 * usual_fall[free])
        drive = np.zeros(drive.shape)
        drive[:, free] = expected - conductance[free] * plausible_fall

    tanks = network.nodes(readings.levels.ids)
    held_head = conditions.held_head.copy()
    measured = network.elevation[tanks] + readings.levels.values
    held_head[:, tanks] = np.where(np.isfinite(measured), measured, held_head[:, tanks])
    logged = follow_inlet_loggers(network, readings, held_head)
    conditions = replace(
        conditions,
        held_head=held_head,
        shut=conditions.shut & ~free,
        drive=drive,
        free_conductance=np.broadcast_to(conductance, drive.shape),
    )

    working_link = ~free & ~day.shut.all(axis=0)
    scheduled = np.nan_to_num(np.fmax.reduce(day.setting) - np.fmin.reduce(day.setting))
    valves, valve_nodes = pressure_valves(network)
    regulating = working_link[valves] & np.isfinite(day.setting[:, valves]).any(axis=0)
    sources = np.flatnonzero(~network.is_junction)
    head_nodes = np.concatenate([sources, valve_nodes[regulating]])
    head_swing = np.concatenate(
        [
            np.where(
                network.node_kind[sources] == NodeKind.TANK,
                PRIORS.tank_head,
                np.ptp(day.heads[:, sources], axis=0) / 2,
            ),
            scheduled[valves[regulating]] / 2,
        ]
    )
    head_swing = np.maximum(head_swing, logged[head_nodes])
    drive_links = np.flatnonzero(free | (working_link & np.isin(kind, (LinkKind.PUMP, LinkKind.FCV))))
    drive_swing = np.where((kind == LinkKind.PUMP) & ~free, PRIORS.pump_lift * usual_fall, usual_flow)[
        drive_links
    ]

    consuming = np.unique(network.node_zone[network.mean_demand > 0])
    by_pattern = network.patterns.base_demand.maximum(0).sum(axis=1)
    patterns = np.argsort(-by_pattern)[: min(PRIORS.main_patterns, np.count_nonzero(by_pattern))]
    patterns = patterns if len(patterns) > 1 else patterns[:0]
    inflow_nodes = np.flatnonzero(network.mean_demand < 0)
    # Heads alone cannot tell more flow from rougher pipes, and a fit would slide along that valley.
    seen = np.nansum(np.abs(readings.flows.values)) + np.nansum(readings.demands.values)
    gauged = seen > PRIORS.gauged_share * np.maximum(conditions.demand, 0).sum()
    spreads = {  # LEVELS × members
        "demand_level": _by_level("demand_level", len(consuming)),
        "base_load": _by_level("base_load", len(consuming)),
        "pattern": _by_level("pattern", len(patterns)),
        "inflow": np.outer(_UNKNOWN, -network.mean_demand[inflow_nodes]),
        "head": np.outer(_UNKNOWN, head_swing) + np.outer(_CONSTANT, PRIORS.inlet_head),
        "drive": np.outer(_UNKNOWN, drive_swing),
        "resistance": np.outer(_CONSTANT, PRIORS.common_resistance * gauged),
        "datum": np.zeros((len(LEVELS), 1)),
    }
    edges = np.cumsum([0, *(spread.shape[1] for spread in spreads.values())]).tolist()
    blocks = dict(zip(spreads, map(slice, edges, edges[1:]), strict=True))
    wander = np.zeros(edges[-1])
    wander[blocks["head"]] = PRIORS.inlet_wander * (head_swing == 0)
    wander[blocks["datum"]] = PRIORS.common_wander
    zones = (network.node_zone[:, None] == consuming).astype(float)
    spread = dict(zip(LEVELS, np.hstack(list(spreads.values())), strict=True))
    operation = Operation(
        zones, patterns, inflow_nodes, head_nodes, drive_links, blocks, spread, wander, bool(gauged)
    )
    return operation, conditions


def _by_level(block: str, members: int) -> np.ndarray:
    return np.outer([getattr(PRIORS, f"{block}_{level}") for level in LEVELS], np.ones(members))


def resting_tank_links(network: Network, readings: Readings) -> np.ndarray:
    """Instants × links: the link's tank is full or empty, and stays so, so that no water passes."""
    tanks, levels = network.nodes(readings.levels.ids), readings.levels.values
    full = (np.abs(levels - network.max_level[tanks]) < PRIORS.tank_at_limit) & ~network.overflows[tanks]
    there = full | (np.abs(levels - network.min_level[tanks]) < PRIORS.tank_at_limit)
    stays = np.vstack([there[1:], there[-2:][:1]])
    resting = np.zeros((len(levels), len(network.node_ids)), dtype=bool)
    resting[:, tanks] = there & stays & (network.node_kind[tanks] == NodeKind.TANK)
    return (resting[:, network.start] | resting[:, network.end]) & network.is_pipe


def _usual_flows(network: Network, meters: np.ndarray, metered: np.ndarray) -> np.ndarray:
    """Each link's working flow: by its meter, the model's run, its pump curve, or its bore at 0.5 m/s."""
    rated = 0.5 * np.pi * network.diameter**2 / 4
    for pump in np.flatnonzero(network.link_kind == LinkKind.PUMP).tolist():
        curve = network.link_curves.get(pump)
        rated[pump] = network.pump_power[pump] / 50 if curve is None else curve[:, 0].mean()
    seen = np.abs(network.day.flows).max(axis=0)
    seen[meters] = np.fmax(seen[meters], np.fmax.reduce(np.abs(metered)))
    return np.maximum(np.where(seen > PRIORS.idle_flow * rated, seen, rated), 1e-4)


def _free_links(
    network: Network, meters: np.ndarray, metered: np.ndarray, usual_flow: np.ndarray
) -> np.ndarray:
    day, kind = network.day, network.link_kind
    always_shut = day.shut.all(axis=0)
    # A control may act on any day, though it rests in the model's first.
    switched = network.controlled & (day.shut.any(axis=0) | ~np.isin(kind, REGULATING))
    # A pump of constant power has no curve to trust: against a closed tank its head has no bound.
    no_curve = ~np.isin(np.arange(len(kind)), list(network.link_curves))
    idle, seen_flowing = PRIORS.idle_flow * usual_flow, np.zeros(len(kind), dtype=bool)
    pauses = day.flows.min(axis=0) < idle
    pauses[meters] |= (metered < idle[meters]).any(axis=0)
    off_curve = (kind == LinkKind.PUMP) & (no_curve | pauses) & ~always_shut
    seen_flowing[meters] = (np.abs(metered) > 2 * idle[meters]).mean(axis=0) > 0.02
    return switched | off_curve | (always_shut & seen_flowing)
