"""Bring the tracks up to date with the memory, and add the causes that none of them explains.

A cause's effect is a course over the spells times an effect on one day. Each is weighed with the others
integrated out: with their sizes over time, and with what is still unsure about their places.
"""

from dataclasses import dataclass, replace

import numpy as np

from engine.calibration.algebra import lower_factor, solve_lower
from engine.calibration.priors import PRIORS
from engine.watch.days import PART_SHARES, PARTS
from engine.watch.noise import SpellNoise, Upset
from engine.watch.onsets import Leftover, Onsets
from engine.watch.splitting import split
from engine.watch.suspects import Suspects
from engine.watch.tracks import Track
from engine.watch.window import Window

_PLACE_DIRECTIONS = 4
_SPLITTING_DAYS = 3  # how often a leak is weighed against pairs
_UNTOLD = 0.02  # an unknown on which the readings have less to say than this, against its prior, is left out


@dataclass(frozen=True, eq=False)
class _Held:
    """A track as Gaussian unknowns: of its course, of its place, and then of its first and last days."""

    track: Track
    effect: np.ndarray  # its mean effect on a day
    mean: np.ndarray  # rows
    columns: np.ndarray  # rows × unknowns
    weighed: np.ndarray  # the precision times those
    daily_mean: np.ndarray
    daily_columns: np.ndarray  # days × unknowns
    edge_count: int

    def edges(self) -> "_Held":
        last = slice(self.columns.shape[1] - self.edge_count, None)
        return replace(self, mean=0 * self.mean, columns=self.columns[:, last], weighed=self.weighed[:, last])


class Explainer:
    def __init__(
        self,
        window: Window,
        suspects: dict[str, Suspects],
        noise: SpellNoise,
        upsets: tuple[Upset, ...],
        tracks: list[Track],
    ) -> None:
        self._window, self._suspects, self._today = window, suspects, window.today
        self._precision = noise.precision(upsets)
        self._onsets = Onsets(window, suspects, self._precision, tracks)
        self._day_factor = lower_factor(noise.day * (1 + 1e-10 * np.eye(len(noise.day))))
        held = [self._hold(track) for track in tracks]
        self._held = list(filter(None, held))
        self._resting = [track for track, one in zip(tracks, held, strict=True) if one is None]

    @property
    def tracks(self) -> list[Track]:
        return [*self._resting, *(held.track for held in self._held)]

    def explain(self) -> Leftover:
        """Ends and new causes come first, so that no old track bends to fit them."""
        # An outflow that has just stopped is offered to the known leaks again.
        stopped = [one for one in self._held if one.track.kind == "repair" and not one.track.confirmed]
        self._held = [one for one in self._held if one not in stopped]
        offered = [one.track for one in stopped]
        for _ in range(PRIORS.watch_new_causes):
            if not self._take_best_news(offered):
                break
        for held in self._held:
            if self._has_just_ended(held.track):
                self._swap(held, self._with_best_end(held, self._nearby_ends(held.track))[1])
        self._settle(self.leftover())
        for held in sorted(self._held, key=lambda one: -one.track.noticed):
            for one in self._parted(held):
                self._swap(one, self._reviewed(one))
        return self._settle(self.leftover())

    def leftover(self) -> Leftover:
        return self._without(self._held)

    def precision(self, left: Leftover, *, today: bool = False) -> np.ndarray:
        rows = slice(-self._window.count.shape[1] if today else 0, None)
        taken = left.taken.reshape(len(left.taken), len(self._precision))[:, rows]
        return self._precision[rows, rows] - taken.T @ taken

    def imposed(self, day: int) -> np.ndarray:
        """Members × parts: what the tracks add to the hydraulic model on this day."""
        total = np.zeros((self._window.members.size, PARTS))
        for track in (held.track for held in self._held):
            suspects = self._suspects[track.kind]
            if suspects.members is not None:
                shares = suspects.spread_out(track.places, track.chances) @ suspects.members
                total += track.on(np.array([day])) * shares[:, None] * suspects.by_part
        return total

    def _hold(self, track: Track) -> _Held | None:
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
        return _Held(track, effect, rows, columns, weighed, mean, daily, PARTS * edges.shape[1])

    def _swap(self, old: _Held, new: _Held | None) -> None:
        self._held = list(filter(None, (new if one is old else one for one in self._held)))

    def _others(self, held: _Held) -> list[_Held]:
        return [one for one in self._held if one is not held]

    def _without(self, held: list[_Held]) -> Leftover:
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

    def _settle(self, left: Leftover) -> Leftover:
        """Give each track its most probable sizes."""
        at, calendar = 0, self._window.calendar
        for held in self._held:
            track, own = held.track, left.unknowns[at : at + held.columns.shape[1]]
            daily = held.daily_mean + held.daily_columns @ own
            # The same weak evidence on its level would otherwise count again every day.
            daily += (held.daily_mean[0] - daily[0]) * track.running(calendar) * bool(held.daily_mean[0])
            if sign := self._suspects[track.kind].sign:
                daily = sign * np.maximum(sign * daily, 1e-2 * abs(track.peak))
            if not track.is_settled(self._today):
                self._swap(held, replace(held, track=track.with_sizes(calendar, daily)))
            elif track.end is None:
                self._swap(held, replace(held, track=track.with_sizes(calendar, track.on(calendar))))
            at += len(own)
        return left

    def _evidence(self, held: _Held, left: Leftover) -> float:
        """ln of its Bayes factor, as it is held."""
        taken, weighed = left.taken.reshape(len(left.taken), len(held.mean)), left.weighed.ravel()
        by_mean = self._precision @ held.mean - taken @ held.mean @ taken
        overlap, alone = taken @ held.columns, float(held.mean @ (weighed - by_mean / 2))
        if not held.columns.size:
            return alone
        factor = lower_factor(held.columns.T @ held.weighed - overlap.T @ overlap + np.eye(overlap.shape[1]))
        pull = solve_lower(factor, ((weighed - by_mean) @ held.columns)[:, None])[:, 0]
        return float(alone + pull @ pull / 2 - np.log(np.diag(factor)).sum())

    def _take_best_news(self, stopped: list[Track]) -> bool:
        """End one track or add one, whichever gains more. A large new leak makes every end seem to help."""
        left = self.leftover()
        ends = [
            (*self._with_best_end(held, days), held)
            for held in self._held
            if held.track.end is None and (days := self._falls(held, left))
        ]
        fresh, odds = self._onsets.best(left)
        ends += [  # a leak that seems to begin where one has just ended may never have stopped
            (*self._with_best_end(held, [None]), held)
            for held in self._held
            if fresh and self._has_just_ended(held.track) and fresh.overlap(held.track) > 0.01
        ]
        gain, ended, old = max(ends, key=lambda end: end[0], default=(0.0, None, None))
        if fresh and old and (fresh.kind == "repair" or old.track.end is not None):
            odds *= PRIORS.watch_tempering  # it is free to choose its place and size, and a known leak is not
        if old and gain > max(odds, 0.0):
            self._swap(old, ended)
            return True
        doubtful = [one.track for one in self._held if not one.track.confirmed]
        if fresh is None or odds < PRIORS.watch_tracking_odds or len(doubtful) >= PRIORS.most_causes:
            return False
        if any(fresh.overlap(one) > 0.5 for one in doubtful):
            return False  # the rest of one that is too unsure to be held at its full size
        fresh = next((fresh.continuing(one) for one in stopped if fresh.may_be(one)), fresh)
        stopped[:] = [one for one in stopped if one.name != fresh.name]
        self._held += filter(None, [self._hold(fresh)])
        return True

    def _has_just_ended(self, track: Track) -> bool:
        return track.end is not None and not track.is_settled(self._today)

    def _nearby_ends(self, track: Track) -> list[int | None]:
        assert track.end is not None
        ends = (track.end - 1,) if track.closed else (track.end - 1, track.end + 1)
        return [None, *(end for end in ends if track.start < end <= self._today + 1)]

    def _falls(self, held: _Held, left: Leftover) -> list[int | None]:
        """The ends that are worth weighing, if its effect seems to have fallen in the last month."""
        track, window = held.track, self._window
        days = window.knots[(window.knots > track.start) & (window.knots > self._today - 30)]
        stops = (window.calendar >= days[:, None]) @ window.mean.T * np.sign(track.peak)
        match, gram = self._onsets.between_spells(held.effect, left)
        fall = -(stops @ match) / np.sqrt(np.maximum(np.vecdot(stops @ gram, stops), 1e-30))
        return [int(days[fall.argmax()]) + later for later in (0, 1)] if fall.max(initial=0.0) > 2 else []

    def _with_best_end(self, held: _Held, ends: list[int | None]) -> tuple[float, _Held]:
        """With one of these ends or its own, and what that gains in log odds."""
        track = held.track
        whole = track.sizes if track.end is None else track.sizes[: max(track.end - track.start - 1, 1)]
        tried = (
            replace(track, sizes=whole, end=end, closed=track.closed and end is not None) for end in ends
        )
        options, others = [held, *filter(None, map(self._hold, tried))], self._without(self._others(held))
        against = PRIORS.watch_ending_odds * (-1 if track.closed else 1)
        odds = [self._evidence(one, others) - against * (one.track.end is not None) for one in options]
        return max(odds) - odds[0], options[int(np.argmax(odds))]

    def _changes(self, track: Track) -> bool:
        """A steady leak cannot be told from the model's errors."""
        course = self._window.mean @ track.on(self._window.calendar)
        telling = np.ptp(course) > PRIORS.watch_telling_change * abs(track.peak)
        return bool(telling) and not track.is_settled(self._today)

    def _parted(self, held: _Held) -> list[_Held]:
        """Itself, or the two leaks that have taken its place."""
        track, age = held.track, self._today - held.track.noticed
        due = track.kind == "leak" and track.confirmed and track.end is None and age % _SPLITTING_DAYS == 0
        if not due or not self._changes(track):
            return [held]
        left = self._without([*self._others(held), held.edges()])
        parts = list(
            filter(
                None, map(self._hold, split(self._window, self._suspects["leak"], self._onsets, track, left))
            )
        )
        if parts:
            self._held = self._others(held) + parts
        return parts or [held]

    def _reviewed(self, held: _Held) -> _Held | None:
        """A young track is sought afresh, and may turn out to be something else. An older one is refined."""
        track = held.track
        others = self._others(held) + [held.edges()] * (track.start < self._today)
        if track.is_young(self._today):
            named = track.confirmed and self._today - track.noticed > PRIORS.watch_sure_days
            fresh, odds = self._onsets.best(self._without(others), track.kind if named else None)
            if fresh is None or odds < PRIORS.watch_dropping_odds:
                return None
            if fresh.may_be(track):
                return self._hold(fresh.continuing(track))
            if (
                track.confirmed
                and self._evidence(held, self._without(self._others(held))) > odds - PRIORS.contending
            ):
                return held
            return self._hold(fresh)
        if not self._changes(track):
            return held
        left = self._without(others)
        timed = self._onsets.timed(track, held.effect, left)
        if timed and track.kind in ("leak", "repair"):
            timed = self._onsets.placed(timed, left)
        return self._hold(timed) if timed else None


def _across(courses: np.ndarray, effects: np.ndarray) -> np.ndarray:
    """The Kronecker product: a column for each course over the spells with each effect on a day."""
    return (courses[:, None, :, None] * effects[:, None]).reshape(len(courses) * len(effects), -1)
