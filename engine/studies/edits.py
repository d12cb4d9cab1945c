"""The changes that turn an open EPANET project from the model into the simulated truth."""

import ctypes
from collections import defaultdict
from collections.abc import Sequence
from math import ceil

import numpy as np

from engine.network.model import DAY_S, LinkKind, Network, NodeKind
from engine.network.toolkit import Count, Link, Node, Option, Project, Time
from engine.studies.scenario import Fault, ScenarioLeak, ScenarioSettings, end_elevations, stream
from engine.units import LENGTH_M

_TIMER, _RULE_NODE, _SET_CLOSED, _SET_OPEN, _PIPE_LEAKAGE = 2, 6, -1e10, 1e10, (26, 27)  # EPANET's codes
_FINEST_STEP_S = 900


def _set_pattern(project: Project, pattern: int, values: np.ndarray) -> None:
    values = np.ascontiguousarray(values, dtype=float)
    project.call("setpattern", pattern, values.ctypes.data_as(ctypes.c_void_p), len(values))


def set_clock(project: Project, network: Network, times: np.ndarray) -> None:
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
    for control in project.each(Count.CONTROLS):
        kind, link, setting, _, at = project.get("getcontrol", control, returns="iidid")
        if kind == _TIMER and project.integer("getcontrolenabled", control):
            project.call("setcontrolenabled", control, 0)
            for day in np.flatnonzero(model_days == at // DAY_S):
                project.integer("addcontrol", _TIMER, link, setting, 0, float(day * DAY_S + at % DAY_S))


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
                project.integer("addcontrol", _TIMER, link + 1, _SET_CLOSED, 0, 0.0)
            # A valve that the model has regulating goes back to that.
            own = network.day.setting[0, link] > 0
            opened = project.number("getlinkvalue", link + 1, Link.INITIAL_SETTING) if own else _SET_OPEN
            for at in start:
                setting = _SET_CLOSED if fault.kind == "closed" else opened
                project.integer("addcontrol", _TIMER, link + 1, setting, 0, float(at))


def reset_reservoirs(
    project: Project, network: Network, faults: Sequence[Fault], times: np.ndarray, hours: np.ndarray
) -> None:
    """Give each reservoir that is reset a pattern that holds its whole series of heads."""
    shifts: dict[int, np.ndarray] = defaultdict(lambda: np.zeros(len(times)))
    for fault in faults:
        if fault.kind == "inlet" and _is_reservoir(network, fault.element):
            shifts[network.node_index[fault.element]] += fault.size * fault.begun(hours)
    for node, shift in shifts.items():
        project.call("addpattern", b"%d~head" % node)
        pattern = project.integer("getcount", Count.PATTERNS)
        heads = network.source_heads_at(times)[:, node] + shift
        _set_pattern(project, pattern, heads / LENGTH_M[network.units.length])
        project.call("setnodevalue", node + 1, Node.ELEVATION, 1.0)
        project.call("setnodevalue", node + 1, Node.PATTERN, float(pattern))


def valve_resets(
    network: Network, faults: Sequence[Fault], hours: np.ndarray
) -> list[tuple[int, int, float]]:
    """The (step, PRV, metres) of each reset. They are made during the run, by `shift_setting`."""
    return [
        (int(np.argmax(fault.begun(hours))), network.link_index[fault.element], fault.size)
        for fault in faults
        if fault.kind == "inlet" and not _is_reservoir(network, fault.element) and fault.begun(hours).any()
    ]


def _is_reservoir(network: Network, name: str) -> bool:
    return name in network.node_index and network.node_kind[network.node_index[name]] == NodeKind.RESERVOIR


def shift_setting(project: Project, valve: int, metres: float) -> None:
    """Move a PRV's setting, and every setting that a control or a rule would give it later."""
    link = valve + 1
    if setting := project.number("getlinkvalue", link, Link.SETTING):  # 0 while its status is fixed
        project.call("setlinkvalue", link, Link.SETTING, max(setting + metres, 0.0))
    for control in project.each(Count.CONTROLS):
        kind, target, setting, node, level = project.get("getcontrol", control, returns="iidid")
        if target == link and abs(setting) < _SET_OPEN and project.integer("getcontrolenabled", control):
            project.call("setcontrol", control, kind, link, max(setting + metres, 0.0), node, level)
    for rule, branch, action in project.rule_actions():
        target, status, setting = project.get(f"get{branch}action", rule, action, returns="iid")
        if target == link and setting >= 0:
            project.call(f"set{branch}action", rule, action, link, status, max(setting + metres, 0.0))


def _node_premises(project: Project) -> list[tuple[int, int, bytes]]:
    """The (rule, premise, node ID) of each premise about a node."""
    premises = [
        (rule, premise, project.get("getpremise", rule, premise, returns="iiiiiid"))
        for rule in project.each(Count.RULES)
        for premise in range(1, project.get("getrule", rule, returns="iiid")[0] + 1)
    ]
    return [
        (rule, premise, project.identifier("getnodeid", index))
        for rule, premise, (_, subject, index, *_) in premises
        if subject == _RULE_NODE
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
        for quantity in (Link.DIAMETER, Link.ROUGHNESS, *_PIPE_LEAKAGE):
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
