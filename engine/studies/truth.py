"""The network as it really is: EPANET runs a changed copy of the model, which no estimator sees."""

from __future__ import annotations

import ctypes
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil

import numpy as np

from engine.errors import HydraulicError, InputError
from engine.network.model import DAY_S, LinkKind, Network
from engine.network.toolkit import Count, Link, Node, Option, Project, Time, open_project
from engine.progress import Progress, silent
from engine.readings.model import to_time
from engine.studies.demands import true_demands
from engine.studies.scenario import (
    LEAST_PRESSURE_M,
    Conditions,
    Fault,
    ScenarioLeak,
    end_elevations,
    pipe_pressures,
    stream,
)
from engine.units import FLOW_M3S, FOOT, LENGTH_M

MAX_VALUES = 40_000_000  # instants × nodes
_PSI_PER_FOOT = 0.4333
_TIMER, _SET_CLOSED, _SPECIFIC_GRAVITY, _EMITTER_BACKFLOW = 2, -1e10, 12, 24  # EPANET's codes
_PIPE_LEAKAGE = (26, 27)
_LONGEST_STEP_S, _FINEST_STEP_S = 1800, 900


@dataclass(frozen=True, eq=False)
class Truth:
    """The true state at each reading, on the model's nodes and links, in SI."""

    times: np.ndarray
    hours: np.ndarray  # since the start of the window
    heads: np.ndarray  # instants × nodes
    flows: np.ndarray  # instants × links; at the start of a leaking pipe
    demands: np.ndarray  # instants × nodes, without the leaks
    leaks: tuple[ScenarioLeak, ...]
    leak_flows: np.ndarray  # instants × leaks
    faults: tuple[Fault, ...]
    warnings: tuple[str, ...]

    @property
    def mean_leak_flows(self) -> np.ndarray:
        """Each leak's mean flow over the window."""
        return self.leak_flows[self.hours >= 0].mean(axis=0)


def run_truth(
    network: Network,
    leaks: Sequence[ScenarioLeak],
    faults: Sequence[Fault],
    conditions: Conditions,
    seed: int,
    progress: Progress = silent,
) -> Truth:
    pressures = np.array([_leak_pressure(network, leak) for leak in leaks])
    step_s = 60 * conditions.step_minutes
    parts = next(n for n in range(ceil(step_s / _LONGEST_STEP_S), step_s + 1) if step_s % n == 0)
    before, after = (ceil(3600 * h / step_s) for h in (conditions.reference_hours, conditions.window_hours))
    if (before + after) * parts * len(network.node_ids) > MAX_VALUES:
        raise InputError(
            f"{before + after:,} readings of {len(network.node_ids):,} nodes are too many to simulate at once. "
            "Shorten the periods, or lengthen the reading step."
        )
    seconds = np.arange((before + after - 1) * parts + 1) * (step_s // parts)
    first_day = to_time(conditions.start).astype("datetime64[D]")
    times = first_day + (network.patterns.start_clock_s + seconds).astype("timedelta64[s]")
    hours = (seconds - before * step_s) / 3600
    demands = true_demands(network, times, conditions, seed)
    sizes = np.array([leak.flow * leak.opening(hours) for leak in leaks]).reshape(len(leaks), len(hours)).T
    flow_unit, notes = FLOW_M3S[network.units.flow], []

    with open_project(network.source) as project:
        _set_clock(project, network, times)
        _perturb_pipes(project, network, conditions, seed)
        _close_links(project, network, faults, before * step_s)
        holes, added = _open_holes(project, network, leaks)
        # EPANET keeps junctions ahead of tanks, so the new ones move the tanks up.
        model_nodes = np.arange(len(network.node_ids)) + np.where(network.is_junction, 0, added)
        drawn = np.zeros((len(times), int(network.is_junction.sum()) + added))
        drawn[:, : drawn.shape[1] - added] = demands[:, network.is_junction]
        exponent = conditions.leak_exponent
        if exponent == 0:
            np.add.at(drawn, (slice(None), holes), sizes)
        elif not project.values(Node.EMITTER).any():
            project.call("setoption", Option.EMITTER_EXPONENT, float(exponent))
            project.call("setoption", _EMITTER_BACKFLOW, 0.0)
        elif leaks and not np.isclose(exponent, network.emitter_exponent):
            exponent = network.emitter_exponent
            notes.append(f"Leaks follow the exponent of the model's own emitters, {exponent:g}.")
        _set_demands(project, drawn / flow_unit)
        if network.units.length == "ft":  # emitters count in psi there, whatever the pressure unit
            pressures *= _PSI_PER_FOOT / FOOT * project.number("getoption", _SPECIFIC_GRAVITY)
        emitters = sizes / pressures**exponent / flow_unit if exponent else np.zeros_like(sizes)
        heads, flows, delivered, lost = _run(project, seconds, parts, holes, emitters, progress)
        unbalanced = 1 in project.warning_codes

    heads = heads[:, model_nodes] * LENGTH_M[network.units.length]
    if not (np.isfinite(heads).all() and np.isfinite(flows).all()):
        raise HydraulicError(
            "EPANET finds no solution for this scenario. Make the leaks or the errors smaller."
        )
    # A pressure-driven model may deliver only a share of what is asked for.
    drawn = drawn[::parts]
    share = np.divide(delivered[:, : drawn.shape[1]] * flow_unit, drawn, np.ones_like(drawn), where=drawn > 0)
    demands = demands[::parts]
    demands[:, network.is_junction] *= share[:, : drawn.shape[1] - added]
    if unbalanced:
        notes.append("EPANET did not balance the simulated network at some steps.")
    dry = ((heads < network.elevation) & (demands > 0)).any(axis=0).sum()
    if dry:
        notes.append(f"The simulated pressure falls below zero at {dry} nodes with demand.")
    return Truth(
        times=times[::parts],
        hours=hours[::parts],
        heads=heads,
        flows=flows[:, : len(network.link_ids)] * flow_unit,
        demands=demands,
        leaks=tuple(leaks),
        leak_flows=lost * flow_unit if exponent else sizes[::parts] * share[:, holes],
        faults=tuple(faults),
        warnings=tuple(notes),
    )


def _leak_pressure(network: Network, leak: ScenarioLeak) -> float:
    """The model's mean pressure at a leak, which is checked on the way."""
    name = f"The leak at '{leak.element}'"
    if not 0 < leak.flow < np.inf:
        raise InputError(f"{name} needs a flow above 0.")
    if not (0 <= leak.position <= 1 and leak.growth_hours >= 0 and np.isfinite(leak.start_hours)):
        raise InputError(f"{name} needs a position from 0 to 1, a start, and a growth time of 0 or more.")
    if leak.on == "node":
        (node,) = network.nodes([leak.element])
        if not network.is_junction[node]:
            raise InputError(f"{name} is on a tank or a reservoir. Choose a junction or a pipe.")
        pressure = network.day.heads[:, node].mean() - network.elevation[node]
    else:
        (pipe,) = network.links([leak.element])
        if not network.is_pipe[pipe]:
            raise InputError(f"{name} is on a pump or a valve. Choose a pipe or a junction.")
        pressure = pipe_pressures(network, leak.position)[pipe]
    if pressure < LEAST_PRESSURE_M:
        raise InputError(
            f"{name} would lose no water: the model has no pressure there. Choose another place."
        )
    return float(pressure)


def _set_pattern(project: Project, pattern: int, values: np.ndarray) -> None:
    values = np.ascontiguousarray(values, dtype=float)
    project.call("setpattern", pattern, values.ctypes.data_as(ctypes.c_void_p), len(values))


def _set_clock(project: Project, network: Network, times: np.ndarray) -> None:
    """Put the patterns and the timed controls on the run's clock, as `Network.model_seconds` reads it."""
    step_s, duration_s = (int((times[at] - times[0]).astype(int)) for at in (1, -1))
    own_step, own_duration = project.time(Time.HYDRAULIC_STEP), project.time(Time.DURATION)
    for parameter in (Time.PATTERN_START, Time.REPORT_START):
        project.set_time(parameter, 0)
    for parameter in (Time.PATTERN_STEP, Time.REPORT_STEP):
        project.set_time(parameter, step_s)
    project.set_time(Time.HYDRAULIC_STEP, min(step_s, max(own_step, _FINEST_STEP_S)))
    project.set_time(Time.DURATION, duration_s)
    for pattern, factors in enumerate(network.pattern_factors(times).T[1:], start=1):
        _set_pattern(project, pattern, factors)

    # A schedule that covers only the model's own run repeats, in whole days.
    own_days = max(1, ceil(own_duration / DAY_S))
    days = times[0] + np.arange(0, duration_s + 1, DAY_S).astype("timedelta64[s]")
    model_days = network.model_seconds(days) // DAY_S % own_days
    for control in range(1, project.integer("getcount", Count.CONTROLS) + 1):
        kind, link, setting, _, at = project.get("getcontrol", control, returns="iidid")
        if kind == _TIMER and project.integer("getcontrolenabled", control):
            project.call("setcontrolenabled", control, 0)
            for day in np.flatnonzero(model_days == at // DAY_S):
                project.integer("addcontrol", _TIMER, link, setting, 0, float(day * DAY_S + at % DAY_S))


def _perturb_pipes(project: Project, network: Network, conditions: Conditions, seed: int) -> None:
    for quantity, error in (
        (Link.ROUGHNESS, conditions.roughness_error),
        (Link.DIAMETER, conditions.diameter_error),
    ):
        if error:
            values = project.values(quantity)
            values *= 1 + error * stream(seed, quantity.name).uniform(-1, 1, len(values))
            for pipe in np.flatnonzero(network.is_pipe):
                project.call("setlinkvalue", pipe + 1, quantity, values[pipe])


def _close_links(project: Project, network: Network, faults: Sequence[Fault], window_s: int) -> None:
    for fault in faults:
        if fault.kind == "closed":
            (link,) = network.links([fault.element])
            if network.link_kind[link] == LinkKind.CHECK_PIPE or network.controlled[link]:
                raise InputError(f"'{fault.element}' has a check valve or a control. Close another link.")
            at = 0.0 if fault.start_hours is None else max(0.0, window_s + 3600.0 * fault.start_hours)
            project.integer("addcontrol", _TIMER, link + 1, _SET_CLOSED, 0, at)


def _open_holes(project: Project, network: Network, leaks: Sequence[ScenarioLeak]) -> tuple[np.ndarray, int]:
    """Split each leaking pipe at a new junction. Returns each leak's node, from 0, and how many are new."""
    holes, added = np.zeros(len(leaks), dtype=np.intp), 0
    first, last = end_elevations(network)
    whole = project.values(Link.LENGTH)
    reach: dict[int, float] = defaultdict(lambda: 1.0)  # the share of its length that a split pipe still has
    for at, leak in sorted(enumerate(leaks), key=lambda item: -item[1].position):
        if leak.on == "node":
            holes[at] = network.node_index[leak.element]
            continue
        pipe, name = network.link_index[leak.element], b"~leak%d" % at
        position = float(np.clip(leak.position, 1e-3 * reach[pipe], 0.999 * reach[pipe]))
        node = project.integer("addnode", name, 0)
        elevation = (1 - position) * first[pipe] + position * last[pipe]
        project.call("setnodevalue", node, Node.ELEVATION, elevation / LENGTH_M[network.units.length])
        start, end = project.get("getlinknodes", pipe + 1, returns="ii")
        rest = project.integer("addlink", name, LinkKind.PIPE, name, project.identifier("getnodeid", end))
        for quantity in (Link.DIAMETER, Link.ROUGHNESS, *_PIPE_LEAKAGE):
            project.call("setlinkvalue", rest, quantity, project.number("getlinkvalue", pipe + 1, quantity))
        project.call("setlinkvalue", rest, Link.LENGTH, whole[pipe] * (reach[pipe] - position))
        project.call("setlinknodes", pipe + 1, start, node)
        project.call("setlinkvalue", pipe + 1, Link.LENGTH, whole[pipe] * position)
        holes[at], reach[pipe], added = node - 1, position, added + 1
    return holes, added


def _set_demands(project: Project, demands: np.ndarray) -> None:
    """Give each junction one demand, whose own pattern holds the whole series."""
    project.call("setoption", Option.DEMAND_MULTIPLIER, 1.0)
    pattern = project.integer("getcount", Count.PATTERNS)
    for node, series in enumerate(demands.T, start=1):
        categories = project.integer("getnumdemands", node)
        for category in range(1, categories + 1):
            project.call("setbasedemand", node, category, 0.0)
        if series.any():
            pattern += 1
            project.call("addpattern", b"%d~" % node)
            _set_pattern(project, pattern, series)
            project.call("adddemand", node, 1.0, b"", b"")
            project.call("setdemandpattern", node, categories + 1, pattern)


def _solve(project: Project) -> None:
    """Solve one step tightly; where valves keep that from settling, to the model's own accuracy."""
    own, warned = project.number("getoption", Option.ACCURACY), set(project.warning_codes)
    project.call("setoption", Option.ACCURACY, min(own, 1e-4))
    project.warning_codes.clear()
    project.get("runH", returns="l")
    project.call("setoption", Option.ACCURACY, own)
    if own > 1e-4 and project.warning_codes & {1, 2}:
        project.warning_codes.clear()
        project.get("runH", returns="l")
    project.warning_codes |= warned


def _run(
    project: Project,
    seconds: np.ndarray,
    parts: int,
    holes: np.ndarray,
    emitters: np.ndarray,
    progress: Progress,
) -> tuple[np.ndarray, ...]:
    """Heads, flows, delivered demands and leak flows at every `parts`-th step, in the file's units."""
    project.call("setoption", Option.TRIALS, max(project.number("getoption", Option.TRIALS), 100.0))
    project.call("setoption", Option.UNBALANCED, 10.0)
    own = project.values(Node.EMITTER)[holes]
    totals = own + emitters @ (holes[:, None] == holes)  # leaks may share a node
    shares = np.divide(emitters, totals, np.zeros_like(totals), where=totals > 0)
    samples: list[list[np.ndarray]] = []
    project.call("openH")
    project.call("initH", 10)
    now, current = 0, own
    while True:
        row = int(now // seconds[1])
        for hole, coefficient in zip(
            holes[totals[row] != current], totals[row, totals[row] != current], strict=True
        ):
            project.call("setnodevalue", hole + 1, Node.EMITTER, coefficient)
        current = totals[row]
        _solve(project)
        if now >= seconds[len(samples) * parts]:
            lost = [project.number("getnodevalue", hole + 1, Node.EMITTER_FLOW) for hole in holes]
            state = [project.values(quantity) for quantity in (Node.HEAD, Link.FLOW, Node.DEMAND_FLOW)]
            samples.append([*state, lost * shares[row]])
            progress(now / seconds[-1], "Simulating the network")
            if now >= seconds[-1]:
                return tuple(np.array(series) for series in zip(*samples, strict=True))
        (step,) = project.get("nextH", returns="l")
        if step <= 0:
            raise HydraulicError(f"EPANET stopped {now / 3600:.1f} hours into the scenario.")
        now += step
