"""Keeping a run going where EPANET's own time steps shrink to seconds.

Tanks that fill or empty together, or controls that undo each other, can switch a link at every step. A day
then takes tens of thousands of solutions, and says no more than a few hundred would.
"""

import numpy as np

from engine.network.controls import TIME_OF_DAY, TIMER
from engine.network.toolkit import Node, Project, Time
from engine.units import DAY_S

_SHORT_S = 30  # a step below this is short
_PATIENCE = 200  # short steps that a run may take before any are skipped
_WATCHED = 8  # short steps from which the tanks' mean rise is taken
_LONGEST_SKIP_S = 900


class Pacer:
    """Takes EPANET's steps. Where too many are short it skips ahead, and tanks keep their mean rate."""

    def __init__(self, project: Project) -> None:
        self.project = project
        self.first_skip_s: int | None = None
        self._short = 0
        self._watched: list[
            tuple[int, np.ndarray]
        ] = []  # the time and the heads after each short step in a row

    def advance(self, now: int) -> int:
        """Move on from the state solved at `now`. Returns the seconds moved, or 0 at the end of the run."""
        step = self.project.advance(now)
        short = 0 < step < _SHORT_S
        self._short += short
        if not short or self._short < _PATIENCE:
            self._watched.clear()
            return step
        now += step
        self._watched.append((now, self.project.values(Node.HEAD)))
        if len(self._watched) < _WATCHED or not (skip := self._free_seconds(now)):
            return step
        times, heads = (np.array(column) for column in zip(*self._watched, strict=True))
        rises = np.diff(heads, axis=0)
        steady = (rises >= 0).all(axis=0) | (rises <= 0).all(axis=0)  # the others only hover
        self._move_tanks(heads[-1] + steady * rises.sum(axis=0) * skip / (now - times[0]))
        self.project.set_time(Time.ELAPSED, now + skip)
        self._watched.clear()
        self.first_skip_s = now if self.first_skip_s is None else self.first_skip_s
        return step + skip

    def _free_seconds(self, now: int) -> int:
        """Until a pattern moves on, a timed control acts, or the run ends."""
        project = self.project
        waits = [
            -now % _LONGEST_SKIP_S,
            -(now + project.time(Time.PATTERN_START)) % project.time(Time.PATTERN_STEP),
            max(project.time(Time.DURATION) - now, 0),
        ]
        for _, kind, _, _, _, at in project.simple_controls():
            if kind == TIMER and at >= now:
                waits.append(int(at) - now)
            elif kind == TIME_OF_DAY:
                waits.append((int(at) - now - project.time(Time.START_CLOCK)) % DAY_S)
        return min(waits)

    def _move_tanks(self, heads: np.ndarray) -> None:
        floor, least, most = map(self.project.values, (Node.ELEVATION, Node.MIN_LEVEL, Node.MAX_LEVEL))
        for tank in np.flatnonzero((self.project.values(Node.TANK_DIAMETER) > 0) & (most > least + 2e-6)):
            level = np.clip(heads[tank] - floor[tank], least[tank] + 1e-6, most[tank] - 1e-6)
            self.project.call("setnodevalue", tank + 1, Node.TANK_LEVEL, level)
