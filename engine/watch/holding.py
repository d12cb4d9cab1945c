"""Tracks as Gaussian unknowns, so that any of them can be integrated out of the remembered readings.

A cause's effect is a course over the spells times an effect on one day. Its unknowns are its sizes over time,
and what is still unsure about its place.
"""

from dataclasses import dataclass, replace

import numpy as np

from engine.calibration.algebra import lower_factor, solve_lower
from engine.calibration.priors import PRIORS
from engine.watch.days import PART_SHARES, PARTS
from engine.watch.onsets import Leftover
from engine.watch.suspects import Suspects
from engine.watch.tracks import Track
from engine.watch.window import Window

_PLACE_DIRECTIONS = 4
_UNTOLD = 0.02  # an unknown on which the readings have less to say than this, against its prior, is left out


@dataclass(frozen=True, eq=False)
class Held:
    """A track as Gaussian unknowns: of its course, of its place, and then of its first and last days."""

    track: Track
    effect: np.ndarray  # its mean effect on a day
    mean: np.ndarray  # rows
    columns: np.ndarray  # rows × unknowns
    weighed: np.ndarray  # the precision times those
    daily_mean: np.ndarray
    daily_columns: np.ndarray  # days × unknowns
    edge_count: int

    def unevenness(self, unknowns: np.ndarray) -> float:
        """On a first day that is today: how far its size in the larger part of the day is above its mean."""
        shares = self.daily_columns[-1, -PARTS:] * unknowns[-PARTS:]
        return float((shares / PART_SHARES).max() - shares.sum())

    def edges(self) -> "Held":
        last = slice(self.columns.shape[1] - self.edge_count, None)
        return replace(self, mean=0 * self.mean, columns=self.columns[:, last], weighed=self.weighed[:, last])


class Holder:
    """`precision` is that of all the rows, and `day_noise` the covariance of one day's."""

    def __init__(
        self, window: Window, suspects: dict[str, Suspects], precision: np.ndarray, day_noise: np.ndarray
    ) -> None:
        self._window, self._suspects, self._precision = window, suspects, precision
        self._day_factor = lower_factor(day_noise * (1 + 1e-10 * np.eye(len(day_noise))))

    def hold(self, track: Track) -> Held | None:
        """None if it has no effect on the remembered days."""
        window, suspects = self._window, self._suspects.get(track.kind)
        course = window.mean @ track.on(window.calendar)
        if suspects is None or not course.any():
            return None
        chances = suspects.spread_out(track.places, track.chances)
        if not (likely := np.flatnonzero(chances)).size:
            return None
        effect = chances[likely] @ suspects.effects[likely]
        by_part = effect * np.repeat(np.eye(PARTS), len(effect) // PARTS, axis=1)
        # Even a sure place has an effect that differs a little between night and day from the model's.
        swing = PRIORS.watch_effect_error * (by_part[0] - by_part[1])
        wide = chances[likely, None] ** PRIORS.watch_place_slack
        apart = np.vstack([np.sqrt(wide / wide.sum()) * (suspects.effects[likely] - effect), swing])
        white = solve_lower(self._day_factor, apart.T)
        variances, directions = np.linalg.eigh(white @ white.T)
        unsure = self._day_factor @ (directions * np.sqrt(np.maximum(variances, 0)))[:, -_PLACE_DIRECTIONS:]
        mean, daily = track.course(window.calendar, window.knots)
        edges = track.edges(window.calendar)
        edges = edges[:, edges.any(axis=0)]
        pairs = (
            (window.mean @ daily, effect[:, None]),
            (course[:, None], unsure),
            (window.mean @ edges, by_part.T),
        )
        columns = np.hstack([_across(*pair) for pair in pairs])
        by_spell = self._precision.reshape(-1, len(effect)) @ np.column_stack([effect, unsure, by_part.T])
        by_effects = np.split(
            by_spell.reshape(len(columns), len(course), -1), [1, 1 + unsure.shape[1]], axis=2
        )
        weighed = np.hstack(
            [(when.T @ by).reshape(len(by), -1) for (when, _), by in zip(pairs, by_effects, strict=True)]
        )
        daily = np.hstack([daily, np.zeros((len(daily), unsure.shape[1])), np.kron(edges, PART_SHARES)])
        own = columns.shape[1] - PARTS * edges.shape[1]
        told, turn = np.linalg.eigh(columns[:, :own].T @ weighed[:, :own])
        columns, weighed, daily = (
            np.hstack([one[:, :own] @ turn[:, told > _UNTOLD], one[:, own:]])
            for one in (columns, weighed, daily)
        )
        rows = np.outer(window.mean @ mean, effect).ravel()
        return Held(track, effect, rows, columns, weighed, mean, daily, PARTS * edges.shape[1])

    def without(self, held: list[Held]) -> Leftover:
        shape = self._window.count.shape
        residual = self._window.residual.ravel() - sum(one.mean for one in held)
        weighed = self._precision @ residual
        if not sum(one.columns.shape[1] for one in held):
            return Leftover(weighed.reshape(shape), np.zeros((0, *shape)), np.zeros(0))
        columns, by = np.hstack([one.columns for one in held]), np.hstack([one.weighed for one in held])
        factor = lower_factor(columns.T @ by + np.eye(by.shape[1]))
        taken = solve_lower(factor, by.T)
        pull = taken @ residual
        unknowns = solve_lower(factor, pull[:, None], transposed=True)[:, 0]
        return Leftover((weighed - pull @ taken).reshape(shape), taken.reshape(-1, *shape), unknowns)

    def evidence(self, held: Held, left: Leftover) -> float:
        """ln of its Bayes factor, as it is held."""
        taken, weighed = left.taken.reshape(len(left.taken), len(held.mean)), left.weighed.ravel()
        by_mean = self._precision @ held.mean - taken @ held.mean @ taken
        overlap, alone = taken @ held.columns, float(held.mean @ (weighed - by_mean / 2))
        if not held.columns.size:
            return alone
        factor = lower_factor(held.columns.T @ held.weighed - overlap.T @ overlap + np.eye(overlap.shape[1]))
        pull = solve_lower(factor, ((weighed - by_mean) @ held.columns)[:, None])[:, 0]
        return float(alone + pull @ pull / 2 - np.log(np.diag(factor)).sum())

    def precision(self, left: Leftover, *, today: bool = False) -> np.ndarray:
        """Of what is left: over all the rows, or over today's."""
        rows = slice(-self._window.count.shape[1] if today else 0, None)
        taken = left.taken.reshape(len(left.taken), len(self._precision))[:, rows]
        return self._precision[rows, rows] - taken.T @ taken


def _across(courses: np.ndarray, effects: np.ndarray) -> np.ndarray:
    """The Kronecker product: a column for each course over the spells with each effect on a day."""
    return (courses[:, None, :, None] * effects[:, None]).reshape(len(courses) * len(effects), -1)
