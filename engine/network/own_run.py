"""The model's own run, sampled for as many days as its controls need to repeat. Most need one."""

from collections.abc import Iterator
from math import lcm
from typing import Any

import numpy as np

from engine.network.controls import Controls, own_days, scheduled_days
from engine.network.pacing import Pacer
from engine.network.toolkit import Count, EpanetError, Link, Node, Project, Time
from engine.units import DAY_S

SAMPLE_S = 1800
_PUMP, _FCV, _CLOSED = 2, 6, 2  # EPANET's codes
_MOST_WORK = 10_000_000  # elements × steps, some seconds; a week is run whatever it takes
_LARGE = 5000  # nodes and links. In a larger model, later days share the rows of earlier ones where they can
_SIMILAR_S = 3600  # rows this close in the time of day, with the valves in the same positions, are shared
_MOST_ROWS = 64  # beyond these, the time of day no longer counts

Sample = dict[str, np.ndarray]


def state_at(project: Project, seconds: int) -> dict[str, Any]:
    """The state that holds at this time of the run, as one row."""
    pacer = Pacer(project)
    state: Sample = {}
    for now in project.steps(seconds, pacer.advance):
        state = _state(project) if now <= seconds else state
    return {name: values[None] for name, values in state.items()} | _skips(pacer)


def sample_cycle(project: Project, controls: Controls, link_kind: np.ndarray) -> dict[str, Any]:
    """Rows of the sampled quantities, and the timeline that says which row holds when."""
    valves, size = link_kind > _PUMP, len(link_kind) + len(project.each(Count.NODES))
    days, wanted = _days_to_run(project, controls, link_kind, size)
    # A daily schedule may begin otherwise than it goes on: its last setting lasts into the next morning.
    settling = days == 1 and not controls.last_timer_s and bool((valves & controls.by_clock).any())
    run_days = days + settling
    sharing = size > _LARGE
    watched = controls.by_time_alone | controls.by_timer | (valves & controls.by_state)
    rows: list[Sample] = []
    seconds: list[int] = []
    alike: dict[bytes, list[int]] = {}  # the rows with each position of the valves
    timeline: list[tuple[int, int, np.ndarray]] = []
    pacer, first_warnings = Pacer(project), set[int]()
    for at, state in _samples(pacer, run_days * DAY_S, valves & controls.by_time_alone, link_kind):
        position = _positions(state, link_kind)
        rivals = alike.setdefault(position[valves & watched].tobytes(), [])
        apart = {abs((seconds[row] - at + DAY_S // 2) % DAY_S - DAY_S // 2): row for row in rivals * sharing}
        if at >= DAY_S and apart and (min(apart) <= _SIMILAR_S or len(rows) >= _MOST_ROWS):
            row = apart[min(apart)]
        else:
            row = len(rows)
            rivals.append(row)
            rows.append(state)
            seconds.append(at)
        timeline.append((at, row, position[watched]))
        first_warnings = set(project.warning_codes) if at < DAY_S else first_warnings

    times, row_of, positions = (np.array(column) for column in zip(*timeline, strict=True))
    reached = (times[-1] + SAMPLE_S) // DAY_S
    if _repeats_daily(times, positions, (controls.by_state & ~controls.by_timer)[watched]):
        reached, project.warning_codes = 1, first_warnings
    times, row_of = times[times < reached * DAY_S], row_of[times < reached * DAY_S]
    kept = row_of.max() + 1
    return {name: np.array([row[name] for row in rows[:kept]]) for name in rows[0]} | {
        "seconds": np.array(seconds[:kept]),
        "timeline": times,
        "timeline_rows": row_of,
        "days": reached,
        "repeats_from_day": int(settling and reached > 1),
        "days_left_out": wanted - days if reached > 1 else 0,
        **_skips(pacer),
    }


def _days_to_run(project: Project, controls: Controls, link_kind: np.ndarray, size: int) -> tuple[int, int]:
    """As many as can be afforded, and as many as the model's own run asks for."""
    work = size * DAY_S / max(min(project.time(Time.HYDRAULIC_STEP), 3600), 30)
    most = max(7, int(_MOST_WORK / work) // 7 * 7)
    # No method trusts a pump's schedule or a level control on a later day, so a large model is spared them.
    large, own = size > _LARGE, own_days(project)
    if controls.last_timer_s and (not large or (controls.by_timer & (link_kind != _PUMP)).any()):
        days = days if (days := scheduled_days(project, controls)) <= most else min(own, most)
    else:
        days = own = min(own, 7) if not large and (controls.by_state & (link_kind > _PUMP)).any() else 1
    for pattern in set() if large else set(controls.speed_pattern.tolist()) - {0}:
        period = project.integer("getpatternlen", pattern) * project.time(Time.PATTERN_STEP)
        together = lcm(days * DAY_S, period) // DAY_S
        days = together if together <= most else max(days, min(period // DAY_S, most))
    return days, max(own, days)


def _samples(
    pacer: Pacer, span_s: int, scheduled: np.ndarray, link_kind: np.ndarray
) -> Iterator[tuple[int, Sample]]:
    """The state every half hour, and whenever a scheduled valve moves. The model keeps its own time steps."""
    project, due, now = pacer.project, 0, -1
    own_duration = project.time(Time.DURATION)
    state: Sample = {}
    try:
        for now in project.steps(span_s - 1, pacer.advance):
            while due < min(now, span_s):
                yield due, state
                due += SAMPLE_S
            if now >= span_s:
                return
            before, state = state, _state(project)
            if scheduled.any() and now % SAMPLE_S:
                was, position = (_positions(one, link_kind)[scheduled] for one in (before, state))
                if (was != position).any():
                    yield now, state
    except EpanetError:
        if due >= DAY_S:  # the whole days so far will do
            return
        if now < own_duration:
            raise
        span_s = DAY_S  # a short model need not run for a whole day; its last state stands for the rest
    yield from ((at, state) for at in range(due, span_s, SAMPLE_S))


def _state(project: Project) -> Sample:
    return {quantity.name: project.values(quantity) for quantity in (Node.HEAD, Link.FLOW, Link.SETTING)} | {
        "STATE": project.values(Link.STATE).astype(np.int8),
        "LOST": project.values(Node.EMITTER_FLOW) + project.values(Node.LEAKAGE_FLOW),
    }


def _skips(pacer: Pacer) -> dict[str, int]:
    return {"first_skip_s": -1 if pacer.first_skip_s is None else pacer.first_skip_s}


def _positions(state: Sample, link_kind: np.ndarray) -> np.ndarray:
    """What the controls have made of each link: its setting, or −1 if they have closed it."""
    regulating = (link_kind > _PUMP) & (link_kind <= _FCV) & (state["SETTING"] != 0)
    return np.where((state["STATE"] == _CLOSED) & ~regulating, -1.0, state["SETTING"])


def _repeats_daily(times: np.ndarray, positions: np.ndarray, untimed: np.ndarray) -> bool:
    """Later days follow the first one's schedule, and valves that have none take no new position."""
    first, timed = times < DAY_S, positions[:, ~untimed]
    moments = np.add.outer(np.arange(0, times[-1] + 1, DAY_S), np.unique(times % DAY_S))
    by_day = timed[np.searchsorted(times, moments, side="right") - 1]
    return bool((by_day == by_day[0]).all()) and all(
        np.isin(column, column[first]).all() for column in positions[:, untimed].T
    )
