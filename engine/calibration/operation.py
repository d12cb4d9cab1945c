"""The few large unknowns of how a network is being run: demand levels, pumps, tanks and inlet pressures.

A model's controls rarely match the day. So a pump or a switched link is cut loose from its controls, and
its flow becomes an unknown at every instant. So does each tank's head. Readings then settle them.
"""

from dataclasses import dataclass, replace

import numpy as np

from engine.hydraulics.state import Conditions, pressure_valves
from engine.network.model import REGULATING, LinkKind, Network, NodeKind
from engine.readings.model import Readings

LEVELS = ("static", "daily", "period", "group", "instant")
"""Which instants share a value: all; those at one time of day; a period's; similar ones; none."""

# Standard deviations at each of LEVELS.
_PATTERN_FACTOR = (0.3, 0.3, 0.07, 0.10, 0.15)  # of the zone's demand at that time
_BASE_LOAD = (0.2, 0.3, 0.04, 0.06, 0.08)  # of the zone's mean demand
_ONE_PATTERN = (0.1, 0.1, 0.03, 0.05, 0.05)  # of all demands that follow one pattern
_UNKNOWN = (1.0, 0.0, 1.0, 1.0, 1.0)  # of the quantity's usual size
_CONSTANT = (1.0, 0.0, 0.0, 0.0, 0.0)
_TANK_HEAD_M = 3.0
_INLET_HEAD_M = 0.5
_INLET_WANDER_M = 0.01
_COMMON_WANDER_M = 0.03  # all heads at once, which is also how air pressure shows in unvented loggers
_LIFT_FRACTION = 0.1
_COMMON_RESISTANCE = 0.3
_MAIN_PATTERNS = 4
_AT_LIMIT_M = 0.02


@dataclass(frozen=True, eq=False)
class Operation:
    """The unknowns, in the order that `split` names."""

    zones: np.ndarray  # nodes × zones with demand: 1 for a member
    patterns: np.ndarray  # the main demand patterns
    inflow_nodes: np.ndarray  # negative demands, which stand for wells and imports
    head_nodes: np.ndarray
    drive_links: np.ndarray
    spread: np.ndarray  # LEVELS × unknowns
    wander: np.ndarray  # per unknown: how much an inlet's pressure varies though the model holds it steady

    @property
    def ungauged_flow_error(self) -> float:
        """The relative error of all flows that the fit leaves out when no meter sets their scale."""
        return 0.0 if self.split(self.spread[0])[6].any() else _COMMON_RESISTANCE / 2

    def split(self, values: np.ndarray) -> list[np.ndarray]:
        """The last axis as: factor, base load, pattern, inflow, head, drive, resistance, datum."""
        zones = self.zones.shape[1]
        sizes = [
            zones,
            zones,
            len(self.patterns),
            len(self.inflow_nodes),
            len(self.head_nodes),
            len(self.drive_links),
            1,
        ]
        return np.split(values, np.cumsum(sizes), axis=-1)


def plan_operation(network: Network, readings: Readings) -> tuple[Operation, Conditions]:
    """The unknowns, and the conditions at which they are all 0."""
    day, kind = network.day, network.link_kind
    conditions = Conditions.of_model(network, readings.times)
    metered = np.full(conditions.shut.shape, np.nan)
    metered[:, network.links(readings.flows.ids)] = readings.flows.values
    usual_flow = _usual_flows(network, metered)
    free = _free_links(network, metered, usual_flow)

    # q = u + g·Δh, with g soft enough for u to set the flow where a tank holds the head, and stiff
    # enough for u to set the head where nothing else does.
    fall = day.heads[:, network.start] - day.heads[:, network.end]
    working = np.abs(day.flows) > 0.05 * usual_flow
    usual_fall = np.clip((np.abs(fall) * working).sum(axis=0) / np.maximum(working.sum(axis=0), 1), 20, 200)
    conductance = np.where(free, 0.5 * usual_flow / usual_fall, 0.0)
    rows = network.day_rows(readings.times)
    expected = np.where(np.isfinite(metered), metered, day.flows[rows])
    plausible_fall = np.clip(fall[rows], -3 * usual_fall, 3 * usual_fall)

    tanks = network.nodes(readings.levels.ids)
    held_head = conditions.held_head.copy()
    measured = network.elevation[tanks] + readings.levels.values
    held_head[:, tanks] = np.where(np.isfinite(measured), measured, held_head[:, tanks])
    conditions = replace(
        conditions,
        held_head=held_head,
        shut=conditions.shut & ~free,
        drive=np.where(free, expected - conductance * plausible_fall, 0.0),
        free_conductance=np.broadcast_to(conductance, metered.shape),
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
                _TANK_HEAD_M,
                np.ptp(day.heads[:, sources], axis=0) / 2,
            ),
            scheduled[valves[regulating]] / 2,
        ]
    )
    drive_links = np.flatnonzero(free | (working_link & np.isin(kind, (LinkKind.PUMP, LinkKind.FCV))))
    drive_swing = np.where((kind == LinkKind.PUMP) & ~free, _LIFT_FRACTION * usual_fall, usual_flow)[
        drive_links
    ]

    consuming = np.unique(network.node_zone[network.mean_demand > 0])
    by_pattern = network.patterns.base_demand.maximum(0).sum(axis=1)
    patterns = np.argsort(-by_pattern)[: min(_MAIN_PATTERNS, np.count_nonzero(by_pattern))]
    patterns = patterns if len(patterns) > 1 else patterns[:0]
    inflow_nodes = np.flatnonzero(network.mean_demand < 0)
    # Heads alone cannot tell more flow from rougher pipes, and a fit would slide along that valley.
    seen = np.nansum(np.abs(readings.flows.values)) + np.nansum(readings.demands.values)
    gauged = seen > 0.25 * np.maximum(conditions.demand, 0).sum()
    spread = np.hstack(
        [
            np.outer(_PATTERN_FACTOR, np.ones(len(consuming))),
            np.outer(_BASE_LOAD, np.ones(len(consuming))),
            np.outer(_ONE_PATTERN, np.ones(len(patterns))),
            np.outer(_UNKNOWN, -network.mean_demand[inflow_nodes]),
            np.outer(_UNKNOWN, head_swing) + np.outer(_CONSTANT, np.full(len(head_nodes), _INLET_HEAD_M)),
            np.outer(_UNKNOWN, drive_swing),
            np.outer(_CONSTANT, [_COMMON_RESISTANCE * gauged, 0.0]),
        ]
    )
    zones = (network.node_zone[:, None] == consuming).astype(float)
    operation = Operation(
        zones, patterns, inflow_nodes, head_nodes, drive_links, spread, np.zeros(spread.shape[1])
    )
    operation.split(operation.wander)[4][head_swing == 0] = _INLET_WANDER_M
    operation.wander[-1] = _COMMON_WANDER_M
    return operation, conditions


def resting_tank_links(network: Network, readings: Readings) -> np.ndarray:
    """Instants × links: the link's tank is full or empty, and stays so, so that no water passes."""
    tanks, levels = network.nodes(readings.levels.ids), readings.levels.values
    full = (np.abs(levels - network.max_level[tanks]) < _AT_LIMIT_M) & ~network.overflows[tanks]
    there = full | (np.abs(levels - network.min_level[tanks]) < _AT_LIMIT_M)
    stays = np.vstack([there[1:], there[-2:][:1]])
    resting = np.zeros((len(levels), len(network.node_ids)), dtype=bool)
    resting[:, tanks] = there & stays & (network.node_kind[tanks] == NodeKind.TANK)
    return (resting[:, network.start] | resting[:, network.end]) & network.is_pipe


def _usual_flows(network: Network, metered: np.ndarray) -> np.ndarray:
    """Each link's working flow: by its meter, the model's run, its pump curve, or its bore at 0.5 m/s."""
    rated = 0.5 * np.pi * network.diameter**2 / 4
    for pump in np.flatnonzero(network.link_kind == LinkKind.PUMP).tolist():
        curve = network.link_curves.get(pump)
        rated[pump] = network.pump_power[pump] / 50 if curve is None else curve[:, 0].mean()
    seen = np.fmax.reduce(np.abs(np.vstack([network.day.flows, metered])))
    return np.maximum(np.where(seen > 0.05 * rated, seen, rated), 1e-4)


def _free_links(network: Network, metered: np.ndarray, usual_flow: np.ndarray) -> np.ndarray:
    day, kind = network.day, network.link_kind
    always_shut = day.shut.all(axis=0)
    # A control may act on any day, though it rests in the model's first.
    switched = network.controlled & (day.shut.any(axis=0) | ~np.isin(kind, REGULATING))
    # A pump of constant power has no curve to trust: against a closed tank its head has no bound.
    no_curve = ~np.isin(np.arange(len(kind)), list(network.link_curves))
    pauses = (day.flows < 0.05 * usual_flow).any(axis=0) | (metered < 0.05 * usual_flow).any(axis=0)
    off_curve = (kind == LinkKind.PUMP) & (no_curve | pauses) & ~always_shut
    seen_flowing = (np.abs(metered) > 0.1 * usual_flow).mean(axis=0) > 0.02
    return switched | off_curve | (always_shut & seen_flowing)
