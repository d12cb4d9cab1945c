"""The changes that turn an open EPANET project from the model into the simulated truth."""

import operator
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from engine.network.controls import (
    RULE_NODE,
    RULE_TIME,
    TIMER,
    read_controls,
    scheduled_days,
)
from engine.network.model import DAY_S, LinkKind, Network, NodeKind
from engine.network.toolkit import SET_CLOSED, SET_OPEN, Count, Link, Node, Option, Project, Time
from engine.studies.scenario import Fault, ScenarioLeak, ScenarioSettings, end_elevations, stream
from engine.units import FLOW_M3S, LENGTH_M

Edit = tuple[int, Callable[[], None]]  # a change to make during the run, and the second at which to make it
_FINEST_STEP_S = 900


def set_clock(project: Project, network: Network, times: np.ndarray) -> list[Edit]:
    """Put the patterns and the timed controls on the run's clock, as `Network.model_seconds` reads it."""
    step_s, duration_s = (int((times[at] - times[0]).astype(int)) for at in (1, -1))
    controls = read_controls(project)
    own_step, cycle = project.time(Time.HYDRAULIC_STEP), network.day.span_s // DAY_S
    if cycle == 1 and controls.last_timer_s:  # a large model's `day` leaves its pumps' later days out
        cycle = scheduled_days(project, controls)
    for parameter in (Time.PATTERN_START, Time.REPORT_START):
        project.set_time(parameter, 0)
    for parameter in (Time.PATTERN_STEP, Time.REPORT_STEP):
        project.set_time(parameter, step_s)
    project.set_time(Time.HYDRAULIC_STEP, min(step_s, max(own_step, _FINEST_STEP_S)))
    project.set_time(Time.DURATION, duration_s)
    for pattern, factors in enumerate(network.pattern_factors(times).T[1:], start=1):
        project.set_pattern(pattern, factors)

    days = times[0] + np.arange(0, duration_s + 1, DAY_S).astype("timedelta64[s]")
    model_days = network.model_seconds(days) // DAY_S % cycle
    for control, kind, link, setting, _, at in project.simple_controls():
        if kind == TIMER:
            project.call("setcontrolenabled", control, 0)
            for day in np.flatnonzero(model_days == at // DAY_S):
                project.integer("addcontrol", TIMER, link, setting, 0, float(day * DAY_S + at % DAY_S))
    # A scheduled link joins its schedule part of the way through, and goes back to its start with it.
    for link in np.flatnonzero(controls.by_time_alone & (controls.speed_pattern == 0)).tolist():
        for day in np.union1d([0], np.flatnonzero((model_days == 0) & controls.by_timer[link])):
            setting = _position(network, network.day_rows(days[day]), link)
            project.integer("addcontrol", TIMER, link + 1, setting, 0, float(day * DAY_S))
    return [
        (day * DAY_S, partial(project.call, "setpremisevalue", rule, premise, value + (day - ran) * DAY_S))
        for rule in project.each(Count.RULES)
        for premise, _, _, variable, value in project.premises(rule)
        if variable == RULE_TIME
        for day, ran in enumerate(model_days.tolist())
        if day == 0 or ran == 0
    ]


def _position(network: Network, row: np.ndarray, link: int) -> float:
    """The setting of a control that puts a link as it is in this row of the model's run."""
    setting, kind = network.day.setting[row, link], network.link_kind[link]
    if network.day.shut[row, link]:
        return SET_CLOSED
    if np.isnan(setting) or kind == LinkKind.GPV:
        return SET_OPEN
    return float(setting / (FLOW_M3S[network.units.flow] if kind == LinkKind.FCV else 1.0))


def perturb_pipes(project: Project, network: Network, conditions: ScenarioSettings, seed: int) -> None:
    for quantity, error in (
        (Link.ROUGHNESS, conditions.roughness_error),
        (Link.DIAMETER, conditions.diameter_error),
    ):
        if error:
            values = project.values(quantity)
            values *= 1 + error * stream(seed, quantity.name).uniform(-1, 1, len(values))
            for pipe in np.flatnonzero(network.is_pipe):
                project.call("setlinkvalue", pipe + 1, quantity, values[pipe])


def switch_links(
    project: Project, network: Network, faults: Sequence[Fault], seconds: np.ndarray, hours: np.ndarray
) -> None:
    """Close and open links by timed controls."""
    for fault in faults:
        if fault.kind in ("closed", "opened"):
            link, start = network.link_index[fault.element], seconds[fault.begun(hours)][:1]
            if fault.kind == "opened" and not (start == 0).any():
                project.integer("addcontrol", TIMER, link + 1, SET_CLOSED, 0, 0.0)
            # A valve that the model has regulating goes back to that.
            own = network.day.setting[0, link] > 0
            opened = project.number("getlinkvalue", link + 1, Link.INITIAL_SETTING) if own else SET_OPEN
            for at in start:
                setting = SET_CLOSED if fault.kind == "closed" else opened
                project.integer("addcontrol", TIMER, link + 1, setting, 0, float(at))


def reset_reservoirs(
    project: Project, network: Network, faults: Sequence[Fault], times: np.ndarray, hours: np.ndarray
) -> None:
    """Give each reservoir that is reset a pattern that holds its whole series of heads."""
    shifts: dict[int, np.ndarray] = defaultdict(lambda: np.zeros(len(times)))
    for fault in faults:
        if fault.kind == "inlet" and _is_reservoir(network, fault.element):
            shifts[network.node_index[fault.element]] += fault.size * fault.begun(hours)
    for node, shift in shifts.items():
        heads = network.source_heads_at(times)[:, node] + shift
        pattern = project.add_pattern(b"%d~head" % node, heads / LENGTH_M[network.units.length])
        project.call("setnodevalue", node + 1, Node.ELEVATION, 1.0)
        project.call("setnodevalue", node + 1, Node.PATTERN, float(pattern))


def reset_valves(
    project: Project, network: Network, faults: Sequence[Fault], seconds: np.ndarray, hours: np.ndarray
) -> list[Edit]:
    """Reset PRVs. Returns the resets of those with controls, whose own settings must move during the run."""
    resets: list[Edit] = []
    valves = [
        fault for fault in faults if fault.kind == "inlet" and not _is_reservoir(network, fault.element)
    ]
    settings = project.values(Link.INITIAL_SETTING)
    for fault in sorted(valves, key=lambda fault: fault.start_hours or 0.0):
        valve = network.link_index[fault.element]
        settings[valve] = max(settings[valve] + fault.size, 0.0)
        for at in seconds[fault.begun(hours)][:1].tolist():
            if network.controlled[valve]:
                shift = partial(operator.add, fault.size)
                resets.append((at, partial(project.change_settings, [valve + 1], shift, Link.SETTING)))
            else:
                project.integer("addcontrol", TIMER, valve + 1, settings[valve], 0, float(at))
    return resets


def _is_reservoir(network: Network, name: str) -> bool:
    return name in network.node_index and network.node_kind[network.node_index[name]] == NodeKind.RESERVOIR


def _node_premises(project: Project) -> list[tuple[int, int, bytes]]:
    """The (rule, premise, node ID) of each premise about a node."""
    return [
        (rule, premise, project.identifier("getnodeid", subject))
        for rule in project.each(Count.RULES)
        for premise, kind, subject, _, _ in project.premises(rule)
        if kind == RULE_NODE
    ]


def open_holes(project: Project, network: Network, leaks: Sequence[ScenarioLeak]) -> tuple[np.ndarray, int]:
    """Split each leaking pipe at a new junction. Returns each leak's node, from 0, and how many are new."""
    holes, added = np.zeros(len(leaks), dtype=np.intp), 0
    first, last = end_elevations(network)
    whole, premises = project.values(Link.LENGTH), _node_premises(project)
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
        for quantity in (Link.DIAMETER, Link.ROUGHNESS, Link.LEAK_AREA, Link.LEAK_EXPANSION):
            project.call("setlinkvalue", rest, quantity, project.number("getlinkvalue", pipe + 1, quantity))
        project.call("setlinkvalue", rest, Link.LENGTH, whole[pipe] * (reach[pipe] - position))
        project.call("setlinknodes", pipe + 1, start, node)
        project.call("setlinkvalue", pipe + 1, Link.LENGTH, whole[pipe] * position)
        holes[at], reach[pipe], added = node - 1, position, added + 1
    for rule, premise, name in premises:  # EPANET leaves those about the first tank on a new junction
        project.call("setpremiseindex", rule, premise, project.integer("getnodeindex", name))
    return holes, added


def set_demands(project: Project, demands: np.ndarray) -> None:
    """Give each junction one demand, whose own pattern holds the whole series."""
    project.call("setoption", Option.DEMAND_MULTIPLIER, 1.0)
    for node, series in enumerate(demands.T, start=1):
        categories = project.integer("getnumdemands", node)
        for category in range(1, categories + 1):
            project.call("setbasedemand", node, category, 0.0)
        if series.any():
            pattern = project.add_pattern(b"%d~" % node, series)
            project.call("adddemand", node, 1.0, b"", b"")
            project.call("setdemandpattern", node, categories + 1, pattern)
