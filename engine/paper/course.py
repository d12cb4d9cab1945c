"""The course of a filter's iterations: whether it has settled, and what to plot of it."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

_SPAN = 20  # iterations


class Drift:
    """How fast a state still moves, under the jitter of single steps.

    q(h) is infinitely steep where a pipe's flow changes sign, so the UKF's steps never shrink to nothing.
    The drift is the RMS change per iteration between the state's means over the last two spans.
    """

    def __init__(self) -> None:
        self._recent: deque[np.ndarray] = deque()
        self._older = self._newer = np.zeros(1)  # the sums over the two spans

    def after(self, state: np.ndarray) -> float:
        """NaN until there are two whole spans."""
        self._recent.append(state)
        self._newer = self._newer + state
        if len(self._recent) > _SPAN:
            passed = self._recent[-_SPAN - 1]
            self._newer, self._older = self._newer - passed, self._older + passed
        if len(self._recent) > 2 * _SPAN:
            self._older = self._older - self._recent.popleft()
        if len(self._recent) < 2 * _SPAN:
            return np.nan
        return float(np.sqrt(np.mean((self._newer - self._older) ** 2))) / _SPAN**2


@dataclass(frozen=True, eq=False)
class Course:
    """An RMS in metres for each iteration; all are empty for a method that does not iterate."""

    steps: np.ndarray = field(default_factory=lambda: np.empty(0))
    drifts: np.ndarray = field(default_factory=lambda: np.empty(0))
    residuals: np.ndarray = field(default_factory=lambda: np.empty(0))  # of the prediction, at known heads
    heads: int = 0  # how many the steps are taken over
    known: int = 0  # how many the residuals are taken over

    @classmethod
    def joined(cls, courses: Sequence[Course]) -> Course:
        """Of filters that ran side by side. One that has stopped takes steps of 0; the worst drift counts."""
        courses = [one for one in courses if len(one.steps)]
        if not courses:
            return cls()
        length = max(len(one.steps) for one in courses)
        heads, known = sum(one.heads for one in courses), sum(one.known for one in courses)
        steps = sum(np.pad(one.steps, (0, length - len(one.steps))) ** 2 * one.heads for one in courses)
        residuals = sum(held(one.residuals, length) ** 2 * one.known for one in courses)
        drifts = np.max([held(one.drifts, length) for one in courses], axis=0)
        return cls(np.sqrt(steps / heads), drifts, np.sqrt(residuals / max(known, 1)), heads, known)


def held(by_iteration: np.ndarray, length: int) -> np.ndarray:
    """Carried on to this many iterations, at its last value."""
    return by_iteration[np.minimum(np.arange(length), len(by_iteration) - 1)]
