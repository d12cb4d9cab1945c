"""The changes that turn an open EPANET project from the model into the simulated truth."""

import ctypes
from collections import defaultdict
from collections.abc import Sequence
from math import ceil

import numpy as np

from engine.errors import InputError
from engine.network.model import DAY_S, LinkKind, Network
from engine.network.toolkit import Count, Link, Node, Option, Project, Time
from engine.studies.scenario import Fault, ScenarioLeak, ScenarioSettings, end_elevations, stream
from engine.units import LENGTH_M

_TIMER, _SET_CLOSED, _PIPE_LEAKAGE = 2, -1e10, (26, 27)  # EPANET's codes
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
    for control in range(1, project.integer("getcount", Count.CONTROLS) + 1):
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


def close_links(project: Project, network: Network, faults: Sequence[Fault], window_s: int) -> None:
    for fault in faults:
        if fault.kind == "closed":
            (link,) = network.links([fault.element])
            if network.link_kind[link] == LinkKind.CHECK_PIPE or network.controlled[link]:
                raise InputError(f"'{fault.element}' has a check valve or a control. Close another link.")
            at = 0.0 if fault.start_hours is None else max(0.0, window_s + 3600.0 * fault.start_hours)
            project.integer("addcontrol", _TIMER, link + 1, _SET_CLOSED, 0, at)


def open_holes(project: Project, network: Network, leaks: Sequence[ScenarioLeak]) -> tuple[np.ndarray, int]:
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
