"""A cause that is followed from day to day: where it may be, and how its size has gone."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from engine.calibration.priors import PRIORS

STILL_GROWING = 10**6  # a day that never comes
_BENDING_DAYS = 12  # a growing cause may have changed its pace in these last days


@dataclass(frozen=True)
class Growth:
    """A cause grows from its `start` until it is `full`, as this power of its age. Days are numbers.

    A sudden one is full on its second day, since it had only a part of its first.
    """

    start: int
    full: int
    power: float = 1.0

    @property
    def gradual(self) -> bool:
        return self.full > self.start + 1

    def on(self, days: np.ndarray) -> np.ndarray:
        """It is 1 on the last of these days."""
        size = np.maximum(np.minimum(days, self.full) - self.start + 1.0, 0.0) ** self.power
        return size / max(size[-1], 1.0)


@dataclass(frozen=True, eq=False)
class Track:
    name: str
    kind: str  # one of `suspects.KINDS`
    noticed: int
    growth: Growth
    sizes: np.ndarray  # on each day from the start
    places: np.ndarray  # among its kind's candidates
    chances: np.ndarray  # of each of those
    odds: float  # ln of the odds that it is real, when that was last weighed
    overnight: bool = True  # until it has run for a night, it may be a customer
    end: int | None = None  # the first day without it
    sure_days: int = 0  # in a row, on which the odds were high
    confirmed: bool = False
    kept: tuple[np.ndarray, np.ndarray] | None = None  # places and chances, as they were when it had settled
    first_rate: float = 0.0  # on the day of a sudden start: its size by night or by day, whichever is larger
    closed: bool = False  # the analyst says that it has been repaired

    @property
    def start(self) -> int:
        return self.growth.start

    @property
    def gradual(self) -> bool:
        return self.growth.gradual

    @property
    def peak(self) -> float:
        return float(self.sizes[np.abs(self.sizes).argmax()])

    def on(self, days: np.ndarray) -> np.ndarray:
        """Its size on these days. Beyond those that are known, it stays as it was."""
        running = (days >= self.start) & (days < (np.inf if self.end is None else self.end))
        return running * self.sizes[np.clip(days - self.start, 0, len(self.sizes) - 1)]

    def is_young(self, today: int) -> bool:
        """Its kind is still open."""
        recent = not self.confirmed or today - self.noticed < PRIORS.watch_young_days
        return recent and self.end is None and self.kept is None

    def is_settled(self, today: int) -> bool:
        """Its story is told. The days that told it are being averaged away, so it is no longer revised."""
        if self.end is not None:
            return self.end <= today - PRIORS.watch_ending_days
        steady = max(self.growth.full, self.noticed) <= today - PRIORS.watch_settling_days
        return self.confirmed and steady and self.kind != "sensor"

    def overlap(self, other: Track) -> float:
        """Bhattacharyya's coefficient of their places: 1 if they are alike, and 0 if they share none."""
        _, ours, theirs = np.intersect1d(self.places, other.places, assume_unique=True, return_indices=True)
        return float(np.sqrt(self.chances[ours] * other.chances[theirs]).sum()) * (self.kind == other.kind)

    def may_be(self, old: Track) -> bool:
        """It is at the other's place, and had begun when that was noticed."""
        return self.overlap(old) > 0.01 and self.start <= old.noticed + 1

    def continuing(self, old: Track) -> Track:
        return replace(
            self, name=old.name, noticed=old.noticed, sure_days=old.sure_days, confirmed=old.confirmed
        )

    def closed_on(self, day: int) -> Track:
        """It may still run for a part of that day."""
        return replace(self, closed=True, confirmed=True, end=self.end or day + 1)

    def reopened(self, day: int) -> Track:
        """An end that the readings have not shown yet is taken back."""
        return replace(self, closed=False, end=None if self.closed and self.end == day + 1 else self.end)

    def with_sizes(self, calendar: np.ndarray, daily: np.ndarray) -> Track:
        """These on the remembered days, and the earlier ones as they were."""
        earlier = self.on(np.arange(self.start, calendar[0]))
        sizes = np.concatenate([earlier, daily[max(self.start - calendar[0], 0) :]])
        return replace(self, sizes=sizes[: None if self.end is None else self.end - self.start])

    def running(self, calendar: np.ndarray) -> np.ndarray:
        """1 on the days before its end, and a half on the last of them."""
        return np.ones(len(calendar)) if self.end is None else np.clip((self.end - calendar) / 2, 0.0, 1.0)

    def level(self, calendar: np.ndarray) -> float:
        """Its size as the memory begins, which the readings can no longer tell from the model's errors."""
        return float(self.on(calendar[:1])[0])

    def rise(self, calendar: np.ndarray, growth: Growth | None = None) -> np.ndarray:
        """The shape of what it has gained since then, which is 1 at its largest."""
        shape = (growth or self.growth).on(
            calendar if self.end is None else np.minimum(calendar, self.end - 1)
        )
        return (shape - shape[0]) / max(shape[-1] - shape[0], 1e-12)

    def course(self, calendar: np.ndarray, knots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The prior of its size on these days: the mean, and days × independent draws.

        It keeps close to its growth. A looser one would take up the growth of every leak nearby.
        """
        level, rise, size = self.level(calendar), self.rise(calendar), abs(self.peak)
        gained, knots = abs(self.peak - level), knots[knots > max(self.start, calendar[0])]
        wander = PRIORS.watch_sensor_wander if self.kind == "sensor" else PRIORS.watch_leak_wander
        steps = wander * size * np.sqrt(np.diff(knots, prepend=max(self.start, calendar[0])))
        known = self.confirmed and not self.is_young(calendar[-1])
        bend = np.maximum(rise - rise[-_BENDING_DAYS:][0], 0.0) * self.gradual
        draws = [
            np.full(len(calendar), PRIORS.leak_variation * level),
            (PRIORS.watch_holding if known else 2.0) * gained * rise,
            PRIORS.watch_bending * gained * bend,
            PRIORS.watch_bending * gained * (rise - rise**2) * self.gradual,
            *((calendar >= knots[:, None]) * steps[:, None]),
        ]
        running = self.running(calendar)
        mean = (level + known * (self.peak - level) * rise) * running
        return self.on(calendar) if self.is_settled(calendar[-1]) else mean, np.transpose(draws) * running[
            :, None
        ]

    def edges(self, calendar: np.ndarray) -> np.ndarray:
        """Days × 2: how unsure its size is on its first and last days, which it had only a part of."""
        first = (calendar == self.start) * abs(self.peak) * (not self.gradual)
        return 0.5 * np.column_stack([first, (calendar + 1 == self.end) * np.abs(self.sizes[-3:]).max()])
