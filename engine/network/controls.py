"""What switches the links of an open model, and after how many days its own run repeats."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from engine.network.toolkit import Count, Link, Project, Time
from engine.units import DAY_S

TIMER, TIME_OF_DAY = 2, 3  # EPANET's kinds of simple control
RULE_NODE, RULE_LINK = 6, 7  # the subjects of a rule's premise
RULE_TIME, RULE_CLOCK_TIME = 9, 10  # and two of its variables


@dataclass(frozen=True, eq=False)
class Controls:
    """Each mask has an entry per link. A link may be switched in several ways."""

    by_timer: np.ndarray  # by the time since the start of the run
    by_clock: np.ndarray  # by the time of day
    by_state: np.ndarray  # by a level, a pressure, a flow or another link
    speed_pattern: np.ndarray  # a pump's pattern, or 0
    last_timer_s: float

    @property
    def by_time_alone(self) -> np.ndarray:
        return (self.by_timer | self.by_clock | (self.speed_pattern > 0)) & ~self.by_state

    @property
    def controlled(self) -> np.ndarray:
        return self.by_time_alone | self.by_state


def read_controls(project: Project) -> Controls:
    by_timer, by_clock, by_state = np.zeros((3, len(project.each(Count.LINKS))), dtype=bool)
    times = [0.0]
    for _, kind, link, _, _, at in project.simple_controls():
        {TIMER: by_timer, TIME_OF_DAY: by_clock}.get(kind, by_state)[link - 1] = True
        times += [at] * (kind == TIMER)
    for rule, branch, action in project.rule_actions():
        link = project.get(f"get{branch}action", rule, action, returns="iid")[0]
        for _, _, _, variable, value in project.premises(rule):
            {RULE_TIME: by_timer, RULE_CLOCK_TIME: by_clock}.get(variable, by_state)[link - 1] = True
            times += [value] * (variable == RULE_TIME)
    last = max(at for at in times if np.isfinite(at))
    return Controls(by_timer, by_clock, by_state, project.values(Link.PATTERN).astype(int), last)


def drop_closing_values(project: Project) -> None:
    """Cut the value that only closes a run, such as the 25th of a day's hourly pattern.

    It stands for the instant at which the run ends. Kept, it would make every day an hour late.
    """
    step, duration = project.time(Time.PATTERN_STEP), project.time(Time.DURATION)
    for pattern in project.each(Count.PATTERNS):
        closed_at = (project.integer("getpatternlen", pattern) - 1) * step
        closes = duration == closed_at or (duration < closed_at and step < DAY_S)
        if closed_at and closed_at % DAY_S == 0 and closes:
            project.set_pattern(pattern, project.pattern(pattern)[:-1])


def own_days(project: Project) -> int:
    """The length of the model's own run, in whole days."""
    return max(1, ceil(project.time(Time.DURATION) / DAY_S))


def scheduled_days(project: Project, controls: Controls) -> int:
    """The days after which the timed controls start again: the run's, or more if they go on beyond it."""
    days = own_days(project)
    if controls.last_timer_s <= days * DAY_S:
        return days
    days = ceil(controls.last_timer_s / DAY_S)
    return 7 if 5 <= days <= 7 else days  # a week's last change may come on its Friday
