"""A cause that is followed from day to day: where it may be, and how its size has gone."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from engine.calibration.priors import PRIORS


@dataclass(frozen=True, eq=False)
class Track:
    name: str
    kind: str  # one of `suspects.KINDS`
    noticed: int  # days are numbers
    start: int
    gradual: bool
    end: int | None  # the first day without it
    sizes: np.ndarray  # on each day from the start
    places: np.ndarray  # among its kind's candidates
    chances: np.ndarray  # of each of those
    odds: float  # ln of the odds that it is real, when that was last weighed
    overnight: bool  # until it has run for a night, it may be a customer
    sure_days: int = 0  # in a row, on which the odds were high
    confirmed: bool = False
    kept: tuple[np.ndarray, np.ndarray] | None = None  # places and chances, as its start left the memory
    closed: bool = False  # the analyst says that it has been repaired

    def on(self, days: np.ndarray) -> np.ndarray:
        """Its size on these days. Beyond those that are known, it stays as it was."""
        running = (days >= self.start) & (days < (np.inf if self.end is None else self.end))
        return running * self.sizes[np.clip(days - self.start, 0, len(self.sizes) - 1)]

    @property
    def peak(self) -> float:
        return float(self.sizes[np.abs(self.sizes).argmax()])

    def is_young(self, today: int) -> bool:
        """Its kind and its start are still open."""
        recent = not self.confirmed or today - self.noticed < PRIORS.watch_young_days
        return recent and self.end is None and self.kept is None

    def overlap(self, other: Track) -> float:
        """Bhattacharyya's coefficient of their places: 1 if they are alike, and 0 if they share none."""
        _, ours, theirs = np.intersect1d(self.places, other.places, assume_unique=True, return_indices=True)
        return float(np.sqrt(self.chances[ours] * other.chances[theirs]).sum()) * (self.kind == other.kind)

    def continuing(self, old: Track) -> Track:
        return replace(
            self, name=old.name, noticed=old.noticed, sure_days=old.sure_days, confirmed=old.confirmed
        )

    def closed_on(self, day: int) -> Track:
        return replace(self, closed=True, confirmed=True, end=self.end or day)

    def reopened(self, day: int) -> Track:
        """An end that the readings have not shown yet is taken back."""
        return replace(self, closed=False, end=None if self.closed and self.end == day else self.end)

    def course(self, calendar: np.ndarray, knots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The prior of its size on these days: the mean, and days × independent draws.

        Its level wanders a little, and its slope may turn at each knot by a part of what it has been.
        """
        first, size = max(self.start, calendar[0]), abs(self.peak)
        last = calendar[-1] if self.end is None else min(self.end - 1, calendar[-1])
        running, age = 1.0 * ((calendar >= first) & (calendar <= last)), calendar - first + 1.0
        knots = knots[(knots > first) & (knots <= last)]
        spans = np.diff(knots, prepend=first)
        slopes = self._slopes(np.append(first, knots)) + PRIORS.watch_least_growth * size
        wander = PRIORS.watch_sensor_wander if self.kind == "sensor" else PRIORS.watch_leak_wander
        after = calendar[:, None] - knots + 1.0
        draws = [
            (np.maximum(after, 0) * slopes[1:] * np.sqrt(spans / PRIORS.watch_turning_days)).T,
            ((after > 0) * wander * size * np.sqrt(spans)).T,
            [age * slopes[0]],
        ]
        mean = np.zeros(len(calendar))
        if self.start <= calendar[0]:  # the readings no longer tell its level from the model's errors
            mean = running * self.sizes[min(first - self.start, len(self.sizes) - 1)]
            draws.append([PRIORS.leak_variation * mean])
        elif self.gradual:
            draws.append(
                [
                    size * (age / (last - first + 1)),
                    size * (age / (last - first + 1)) ** 2,
                    np.full(len(age), 0.1 * size),
                ]
            )
        else:
            draws.append([size * np.minimum(age, 2.0)])
        columns = np.vstack(draws).T * running[:, None]
        half = np.where(calendar + 1 == self.end, 0.5, 1.0)
        return mean * half, columns * half[:, None]

    def edges(self, calendar: np.ndarray) -> np.ndarray:
        """Days × 2: how unsure its size is on its first and last days, which it had only a part of."""
        first = (calendar == self.start) * abs(self.peak) * (not self.gradual)
        return 0.5 * np.column_stack([first, (calendar + 1 == self.end) * np.abs(self.sizes[-3:]).max()])

    def _slopes(self, days: np.ndarray) -> np.ndarray:
        """How fast it grew in the weeks around each day. What began suddenly is taken to stay as it is."""
        last = len(self.sizes) - (1 if self.end is None else 3)
        if not self.gradual or last < 1:
            return np.zeros(len(days))
        reach = PRIORS.watch_turning_days
        before, after = (np.clip(days - self.start + shift, 0, last) for shift in (-reach, reach // 2))
        growth = np.sign(self.peak) * (self.sizes[after] - self.sizes[before])
        return np.maximum(growth, 0.0) / np.maximum(after - before, 1)
