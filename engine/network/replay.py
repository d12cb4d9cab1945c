"""EPANET's run of a model, at the times of some readings."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil

import numpy as np

from engine.network.controls import drop_closing_values, read_controls
from engine.network.model import DAY_S, Network, NodeKind
from engine.network.opening import open_project
from engine.network.pacing import Pacer
from engine.network.toolkit import Link, Node, Project, Time
from engine.progress import Progress, silent
from engine.units import FLOW_M3S, LENGTH_M

_TANK_DAYS = 14  # for which a model with tanks runs on, before it starts again
_LEAD_DAYS = 7  # the most that is run before the first reading


@dataclass(frozen=True, eq=False)
class LoggedOperation:
    """By ID, a value for each time. NaN is a gap."""

    levels: dict[str, np.ndarray]  # of tanks (m)
    running: dict[str, np.ndarray]  # of pumps, and pipes that open and close with them: 1 or 0


def run_start(network: Network, first: np.datetime64) -> np.datetime64:
    """The last time, up to `first`, at which the model's run starts."""
    return first - np.timedelta64(
        int(network.model_seconds(np.array(first))) % (network.cycle_days * DAY_S), "s"
    )


def replay(
    network: Network,
    start: np.datetime64,
    times: np.ndarray,
    nodes: np.ndarray,
    links: np.ndarray,
    logged: LoggedOperation | None = None,
    progress: Progress = silent,
) -> tuple[np.ndarray, np.ndarray]:
    """These nodes' heads and these links' flows, a row for each time, in a run that begins at `start`.

    The run is the file's own, unless tanks and pumps are to follow a `logged` operation.
    """
    seconds, days, skipped = (times - start).astype(np.int64), network.cycle_days, 0
    with open_project(network.source) as project:
        if not read_controls(project).last_timer_s:
            # A tank carries one day into the next, and so does a setting that is given in the evening.
            if (network.node_kind == NodeKind.TANK).any() or network.day.repeats_from_s:
                days *= ceil(_TANK_DAYS / days)
            skipped = max(int(seconds.min()) // DAY_S - _LEAD_DAYS, 0) * DAY_S
    lap, seconds = np.divmod(seconds - skipped, days * DAY_S)
    lap *= logged is not None  # the file's own run is the same each time round
    heads, flows = np.full((len(times), len(nodes)), np.nan), np.full((len(times), len(links)), np.nan)
    for number in np.unique(lap):
        rows = np.flatnonzero(lap == number)
        rows = rows[np.argsort(seconds[rows], kind="stable")]
        with open_project(network.source) as project:
            drop_closing_values(project)
            project.set_time(Time.PATTERN_START, project.time(Time.PATTERN_START) + skipped)
            due = seconds[rows]
            for now in _following(project, network, logged, due, rows) if logged else _own(project, due):
                # A state holds until the next step, which overwrites it.
                later = rows[np.searchsorted(due, now) : np.searchsorted(due, now + DAY_S)]
                heads[later], flows[later] = (
                    project.values(Node.HEAD)[nodes],
                    project.values(Link.FLOW)[links],
                )
                progress(
                    (number + min(now / (due[-1] + 1), 1)) / (lap.max() + 1), "Running the model in EPANET"
                )
    return heads * LENGTH_M[network.units.length], flows * FLOW_M3S[network.units.flow]


def _own(project: Project, due: np.ndarray) -> Iterator[int]:
    return project.steps(due[-1] + 1, Pacer(project).advance)


def _following(
    project: Project, network: Network, logged: LoggedOperation, due: np.ndarray, rows: np.ndarray
) -> Iterator[int]:
    """A run with a step at each time that is `due`, before which the tanks and the pumps are set."""
    pumps = {network.link_index[name] + 1: values for name, values in logged.running.items()}
    for control, _, link, *_ in project.simple_controls():
        if link in pumps:
            project.call("setcontrolenabled", control, 0)
    pacer, own_step = Pacer(project), project.time(Time.HYDRAULIC_STEP)

    def follow(row: int, level: Node, status: Link) -> None:
        for name, values in logged.levels.items():
            tank = network.node_index[name]
            if np.isfinite(values[row]):
                held = np.clip(values[row], network.min_level[tank] + 1e-4, network.max_level[tank] - 1e-4)
                project.call("setnodevalue", tank + 1, level, held / LENGTH_M[network.units.length])
        for pump, values in pumps.items():
            if np.isfinite(values[row]):
                project.call("setlinkvalue", pump, status, float(values[row]))

    def advance(now: int) -> int:
        if (at := int(np.searchsorted(due, now, side="right"))) == len(due):
            return 0
        project.set_time(Time.HYDRAULIC_STEP, min(own_step, due[at] - now))
        if now + (step := pacer.advance(now)) >= due[at]:
            follow(rows[at], Node.TANK_LEVEL, Link.STATUS)
        return step

    follow(rows[0], Node.TANK_LEVEL, Link.INITIAL_STATUS)
    return project.steps(due[-1] + 1, advance)
