"""The network as it really is: EPANET runs a changed copy of the model, which no estimator sees."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil

import numpy as np

from engine.errors import HydraulicError, InputError
from engine.network.model import Network
from engine.network.opening import open_project
from engine.network.pacing import Pacer
from engine.network.toolkit import Link, Node, Option, Project
from engine.progress import Progress, silent
from engine.readings.model import to_time
from engine.studies import edits, wntr_truth
from engine.studies.demands import true_demands, with_extra_use
from engine.studies.faults import check_fault
from engine.studies.scenario import LEAST_PRESSURE_M, Fault, ScenarioLeak, ScenarioSettings, pipe_pressures
from engine.units import FLOW_M3S, FOOT, LENGTH_M

MAX_VALUES = 40_000_000  # instants × nodes
_PSI_PER_FOOT = 0.4333
_LONGEST_STEP_S = 1800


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

    @property
    def main_leak(self) -> ScenarioLeak | None:
        """The leak to find: the one that grew most from the reference period to the window."""
        growth = self.mean_leak_flows - self.leak_flows[self.hours < 0].mean(axis=0)
        return self.leaks[int(growth.argmax())] if self.leaks else None


def run_truth(
    network: Network,
    leaks: Sequence[ScenarioLeak],
    faults: Sequence[Fault],
    conditions: ScenarioSettings,
    seed: int,
    progress: Progress = silent,
) -> Truth:
    for fault in faults:
        check_fault(network, fault)
    pressures = np.array([leak_pressure(network, leak) for leak in leaks])
    step_s = 60 * conditions.step_minutes
    parts = next(n for n in range(ceil(step_s / _LONGEST_STEP_S), step_s + 1) if step_s % n == 0)
    before, after = (ceil(3600 * h / step_s) for h in (conditions.reference_hours, conditions.window_hours))
    if (before + after) * parts * len(network.node_ids) > MAX_VALUES:
        raise InputError(
            f"{before + after:,} readings of {len(network.node_ids):,} nodes are too many to simulate. "
            "Shorten the periods, or lengthen the reading step."
        )
    seconds = np.arange((before + after - 1) * parts + 1) * (step_s // parts)
    first_day = to_time(conditions.start).astype("datetime64[D]")
    times = first_day + (network.patterns.start_clock_s + seconds).astype("timedelta64[s]")
    hours = (seconds - before * step_s) / 3600
    demands = with_extra_use(network, true_demands(network, times, conditions, seed), faults, times, hours)
    sizes = np.array([leak.flow * leak.opening(hours) for leak in leaks]).reshape(len(leaks), len(hours)).T
    flow_unit, notes = FLOW_M3S[network.units.flow], []

    with open_project(network.source) as project:
        timed = edits.set_clock(project, network, times)
        edits.perturb_pipes(project, network, conditions, seed)
        edits.switch_links(project, network, faults, seconds, hours)
        edits.reset_reservoirs(project, network, faults, times, hours)
        holes, added = edits.open_holes(project, network, leaks)
        # EPANET keeps junctions ahead of tanks, so the new ones move the tanks up.
        model_nodes = np.arange(len(network.node_ids)) + np.where(network.is_junction, 0, added)
        drawn = np.zeros((len(times), int(network.is_junction.sum()) + added))
        drawn[:, : drawn.shape[1] - added] = demands[:, network.is_junction]
        exponent = conditions.leak_exponent
        if exponent == 0:
            np.add.at(drawn.T, holes, sizes.T)
        elif not project.values(Node.EMITTER).any():
            project.call("setoption", Option.EMITTER_EXPONENT, float(exponent))
            project.call("setoption", Option.EMITTER_BACKFLOW, 0.0)
        elif leaks and not np.isclose(exponent, network.emitter_exponent):
            exponent = network.emitter_exponent
            notes.append(f"Leaks follow the exponent of the model's own emitters, {exponent:g}.")
        edits.set_demands(project, drawn / flow_unit)
        timed += edits.reset_valves(project, network, faults, seconds, hours)
        if conditions.simulator == "wntr":
            orifices = sizes / np.sqrt(pressures) if exponent else np.zeros_like(sizes)
            wntr_truth.check_scenario(network, leaks, exponent, timed)
            state = wntr_truth.run(project, network, seconds, parts, holes, orifices, timed, progress)
        else:
            if network.units.length == "ft":  # emitters count in psi there, whatever the pressure unit
                pressures *= _PSI_PER_FOOT / FOOT * project.number("getoption", Option.SPECIFIC_GRAVITY)
            emitters = sizes / pressures**exponent / flow_unit if exponent else np.zeros_like(sizes)
            heads, *rates = _run(project, seconds, parts, holes, emitters, timed, progress)
            state = heads * LENGTH_M[network.units.length], *(rate * flow_unit for rate in rates)
        unbalanced = 1 in project.warning_codes

    heads, flows, delivered, lost = state
    heads = heads[:, model_nodes]
    if not (np.isfinite(heads).all() and np.isfinite(flows).all()):
        raise HydraulicError(
            "EPANET finds no solution for this scenario. Make the leaks or the errors smaller."
        )
    # A pressure-driven model may deliver only a share of what is asked for.
    drawn = drawn[::parts]
    share = np.divide(delivered[:, : drawn.shape[1]], drawn, np.ones_like(drawn), where=drawn > 0)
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
        flows=flows[:, : len(network.link_ids)],
        demands=demands,
        leaks=tuple(leaks),
        leak_flows=lost if exponent else sizes[::parts] * share[:, holes],
        faults=tuple(faults),
        warnings=tuple(notes),
    )


def leak_pressure(network: Network, leak: ScenarioLeak) -> float:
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
    timed: list[edits.Edit],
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
    due, pacer = deque(sorted(timed, key=lambda edit: edit[0])), Pacer(project)
    while True:
        row = int(now // seconds[1])
        for hole, coefficient in zip(
            holes[totals[row] != current], totals[row, totals[row] != current], strict=True
        ):
            project.call("setnodevalue", hole + 1, Node.EMITTER, coefficient)
        current = totals[row]
        while due and due[0][0] <= now:
            due.popleft()[1]()
        _solve(project)
        if now >= seconds[len(samples) * parts]:
            lost = [project.number("getnodevalue", hole + 1, Node.EMITTER_FLOW) for hole in holes]
            state = [project.values(quantity) for quantity in (Node.HEAD, Link.FLOW, Node.DEMAND_FLOW)]
            samples.append([*state, lost * shares[row]])
            progress(now / seconds[-1], "Simulating the network")
            if now >= seconds[-1]:
                return tuple(np.array(series) for series in zip(*samples, strict=True))
        step = pacer.advance(now)
        if step <= 0:
            raise HydraulicError(f"EPANET stopped {now / 3600:.1f} hours into the scenario.")
        now += step
