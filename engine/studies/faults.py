"""What else may happen beside a leak: checking a `Fault`, and drawing a plausible one at random."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from engine.errors import InputError
from engine.network.distances import pipe_graph
from engine.network.model import LinkKind, Network, NodeKind
from engine.network.opening import open_project
from engine.network.toolkit import Link, Node, Time
from engine.studies.scenario import (
    FAULT_KINDS,
    LEAST_PRESSURE_M,
    LOGGER_FAULTS,
    Fault,
    scenario_leak_flow,
    stream,
)
from engine.units import LENGTH_M


def check_fault(network: Network, fault: Fault, loggers: Sequence[str] | None = None) -> None:
    """Refuse a fault that this network, with these pressure loggers, cannot have."""
    kind, name = fault.kind, fault.element
    if kind not in FAULT_KINDS:
        raise InputError(f"'{kind}' is not a fault. Use one of: {', '.join(FAULT_KINDS)}.")
    if not np.isfinite([fault.size, fault.start_hours or 0.0]).all():
        raise InputError(f"The size and the start of the fault '{kind}' must be numbers.")
    if kind in LOGGER_FAULTS and loggers is not None and name not in loggers:
        raise InputError(f"There is no pressure logger at '{name}' to fail. Choose one that exists.")
    if kind in ("closed", "opened"):
        (link,) = network.links([name])
        if network.link_kind[link] == LinkKind.CHECK_PIPE or network.controlled[link]:
            raise InputError(f"'{name}' has a check valve or a control. Choose another link.")
    if kind == "inlet" and name not in inlets(network):
        raise InputError(
            f"'{name}' is not a reservoir or a working PRV. "
            f"{network.name} has: {', '.join(inlets(network)[:20]) or 'none'}."
        )
    if kind == "customer" and not network.is_junction[network.nodes([name])[0]]:
        raise InputError(f"'{name}' is a tank or a reservoir. Put the customer on a junction.")
    if kind in ("customer", "hot_day"):
        if fault.size <= 0:
            raise InputError(f"The fault '{kind}' needs a size above 0: a flow, or a share of all demands.")
        first, last = fault.daily_hours
        if not (0 <= first <= 24 and 0 <= last <= 24 and first != last):
            raise InputError(f"The fault '{kind}' needs two different hours of the day, from 0 to 24.")


def inlets(network: Network) -> list[str]:
    """The reservoirs and the PRVs that hold their outlets. A reservoir hides a PRV with the same ID."""
    reservoirs = [network.node_ids[at] for at in np.flatnonzero(network.node_kind == NodeKind.RESERVOIR)]
    valves = [network.link_ids[at] for at in np.flatnonzero(network.holds_outlet.any(axis=0))]
    return list(dict.fromkeys(reservoirs + valves))


def draw_fault(network: Network, kind: str, *, loggers: Sequence[str] = (), seed: int = 0) -> Fault:
    """A plausible fault of this kind that begins with the window. `loggers` are those that may fail."""
    rng = stream(seed, f"fault {kind}")
    sign = float(rng.choice((-1, 1)))

    def one_of(names: Sequence[str], what: str) -> str:
        if not len(names):
            raise InputError(f"The fault '{kind}' cannot be drawn: there is no {what}.")
        return names[int(rng.integers(len(names)))]

    match kind:
        case "closed":
            return replace(draw_closure(network, seed=seed), start_hours=0.0)
        case "opened":
            shut = network.day.shut.all(axis=0) & ~network.controlled & network.is_pipe
            names = [network.link_ids[link] for link in np.flatnonzero(shut)]
            return Fault("opened", one_of(names or [draw_closure(network, seed=seed).element], "pipe"))
        case "customer":
            wet = network.day.heads.min(axis=0) - network.elevation > 10 * LEAST_PRESSURE_M
            names = [network.node_ids[node] for node in np.flatnonzero(wet & network.is_junction)]
            flow = scenario_leak_flow(network) * rng.uniform(0.5, 1.5)
            hours = (float(rng.integers(6, 11)), float(rng.integers(15, 21)))
            return Fault("customer", one_of(names, "junction under pressure"), flow, daily_hours=hours)
        case "hot_day":
            hours = (float(rng.integers(7, 12)), float(rng.integers(19, 23)))
            return Fault("hot_day", size=rng.uniform(0.1, 0.3), daily_hours=hours)
        case "inlet":
            return Fault("inlet", one_of(_felt_inlets(network), "reservoir or PRV"), sign * rng.uniform(1, 3))
        case "rezeroed":
            return Fault("rezeroed", one_of(loggers, "pressure logger"), sign * rng.uniform(0.5, 5))
        case "drift":
            return Fault("drift", one_of(loggers, "pressure logger"), sign * rng.uniform(0.3, 1))
        case "stuck":
            return Fault("stuck", one_of(loggers, "pressure logger"))
    raise InputError(f"'{kind}' is not a fault. Use one of: {', '.join(FAULT_KINDS)}.")


def _felt_inlets(network: Network) -> list[str]:
    """Without the reservoirs that feed only PRVs or pumps, unless there is nothing else."""
    serves = np.bincount(network.node_zone, network.mean_demand > 0)[network.node_zone] > 0
    unfelt = {network.node_ids[at] for at in np.flatnonzero(~network.is_junction & ~serves)}
    return [name for name in inlets(network) if name not in unfelt] or inlets(network)


def draw_closure(network: Network, *, seed: int = 0) -> Fault:
    """A random pipe of a loop, closed all along. Every customer keeps a path, and pressure at the peak."""
    inside = np.concatenate([zone.links for zone in network.zones])
    sure = inside[(network.link_kind[inside] != LinkKind.CHECK_PIPE) & ~network.controlled[inside]]
    for pipe in stream(seed, "closure").permutation(sure[network.is_pipe[sure]]):
        _, part = connected_components(pipe_graph(network, sure[sure != pipe]))
        if part[network.start[pipe]] == part[network.end[pipe]] and _keeps_pressure(network, pipe):
            return Fault("closed", network.link_ids[pipe])
    raise InputError(f"{network.name} has no loops, or closing any pipe of one would cut customers off.")


def _keeps_pressure(network: Network, pipe: int) -> bool:
    """At the model's peak demand, closing the pipe leaves every customer half their pressure or more."""
    patterns = network.patterns
    demand = patterns.at(network.day.seconds) @ patterns.base_demand.sum(axis=1)
    peak_s = network.day.seconds[demand.argmax()] + patterns.start_s
    pressures = []
    with open_project(network.source) as project:
        project.set_time(Time.PATTERN_START, peak_s)
        for status in (1.0, 0.0):
            project.call("setlinkvalue", pipe + 1, Link.INITIAL_STATUS, status)
            for _ in project.steps(0):
                heads = project.values(Node.HEAD) * LENGTH_M[network.units.length]
                pressures.append(heads - network.elevation)
    before, after = pressures
    served = (network.mean_demand > 0) & (before > LEAST_PRESSURE_M)
    return bool((after > before / 2)[served].all())
