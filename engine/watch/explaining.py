"""Bring the tracks up to date with the memory, and add the causes that none of them explains."""

from dataclasses import replace

import numpy as np

from engine.calibration.priors import PRIORS
from engine.watch.days import PARTS
from engine.watch.holding import Held, Holder
from engine.watch.noise import SpellNoise, Upset
from engine.watch.onsets import Leftover, Onsets
from engine.watch.splitting import split
from engine.watch.suspects import Suspects
from engine.watch.tracks import Track
from engine.watch.window import Window

_REVIEW_DAYS = 3  # how often a leak is weighed against pairs, and a long-known cause is placed afresh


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
        precision = noise.precision(upsets)
        self.holder = Holder(window, suspects, precision, noise.day)
        self._onsets = Onsets(window, suspects, precision, tracks)
        held = [self.holder.hold(track) for track in tracks]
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
        return self.holder.without(self._held)

    def imposed(self, day: int) -> np.ndarray:
        """Members × parts: what the tracks add to the hydraulic model on this day."""
        total = np.zeros((self._window.members.size, PARTS))
        for track in (held.track for held in self._held):
            suspects = self._suspects[track.kind]
            if suspects.members is not None:
                shares = suspects.spread_out(track.places, track.chances) @ suspects.members
                total += track.on(np.array([day])) * shares[:, None] * suspects.by_part
        return total

    def _swap(self, old: Held, new: Held | None) -> None:
        self._held = list(filter(None, (new if one is old else one for one in self._held)))

    def _others(self, held: Held) -> list[Held]:
        return [one for one in self._held if one is not held]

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
            if track.start == self._today and track.end is None and held.edge_count:
                track = replace(track, first_rate=daily[-1] + held.unevenness(own))
            if not track.is_settled(self._today):
                self._swap(held, replace(held, track=track.with_sizes(calendar, daily)))
            elif track.end is None:
                self._swap(held, replace(held, track=track.with_sizes(calendar, track.on(calendar))))
            at += len(own)
        return left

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
        self._held += filter(None, [self.holder.hold(fresh)])
        return True

    def _has_just_ended(self, track: Track) -> bool:
        return track.end is not None and not track.is_settled(self._today)

    def _nearby_ends(self, track: Track) -> list[int | None]:
        assert track.end is not None
        ends = (track.end - 1,) if track.closed else (track.end - 1, track.end + 1)
        return [None, *(end for end in ends if track.start < end <= self._today + 1)]

    def _falls(self, held: Held, left: Leftover) -> list[int | None]:
        """The ends that are worth weighing, if its effect seems to have fallen in the last month."""
        track, window = held.track, self._window
        days = window.knots[(window.knots > track.start) & (window.knots > self._today - 30)]
        stops = (window.calendar >= days[:, None]) @ window.mean.T * np.sign(track.peak)
        match, gram = self._onsets.between_spells(held.effect, left)
        fall = -(stops @ match) / np.sqrt(np.maximum(np.vecdot(stops @ gram, stops), 1e-30))
        return [int(days[fall.argmax()]) + later for later in (0, 1)] if fall.max(initial=0.0) > 2 else []

    def _with_best_end(self, held: Held, ends: list[int | None]) -> tuple[float, Held]:
        """With one of these ends or its own, and what that gains in log odds."""
        track = held.track
        whole = track.sizes if track.end is None else track.sizes[: max(track.end - track.start - 1, 1)]
        tried = (
            replace(track, sizes=whole, end=end, closed=track.closed and end is not None) for end in ends
        )
        options, others = (
            [held, *filter(None, map(self.holder.hold, tried))],
            self.holder.without(self._others(held)),
        )
        against = PRIORS.watch_ending_odds * (-1 if track.closed else 1)
        odds = [self.holder.evidence(one, others) - against * (one.track.end is not None) for one in options]
        return max(odds) - odds[0], options[int(np.argmax(odds))]

    def _changes(self, track: Track) -> bool:
        """A steady leak cannot be told from the model's errors."""
        course = self._window.mean @ track.on(self._window.calendar)
        telling = np.ptp(course) > PRIORS.watch_telling_change * abs(track.peak)
        return bool(telling) and not track.is_settled(self._today)

    def _parted(self, held: Held) -> list[Held]:
        """Itself, or the two leaks that have taken its place."""
        track, age = held.track, self._today - held.track.noticed
        due = track.kind == "leak" and track.confirmed and track.end is None and age % _REVIEW_DAYS == 0
        if not due or not self._changes(track):
            return [held]
        left = self.holder.without([*self._others(held), held.edges()])
        two = split(self._window, self._suspects["leak"], self._onsets, track, left)
        parts = list(filter(None, map(self.holder.hold, two)))
        if parts:
            self._held = self._others(held) + parts
        return parts or [held]

    def _reviewed(self, held: Held) -> Held | None:
        """A young track is sought afresh, and may turn out to be something else. An older one is refined."""
        track = held.track
        others = self._others(held) + [held.edges()] * (track.start < self._today)
        if track.is_young(self._today):
            named = track.confirmed and self._today - track.noticed > PRIORS.watch_sure_days
            fresh, odds = self._onsets.best(self.holder.without(others), track.kind if named else None)
            if fresh is None or odds < PRIORS.watch_dropping_odds:
                return None
            if fresh.may_be(track):
                return self.holder.hold(fresh.continuing(track))
            if (
                track.confirmed
                and self.holder.evidence(held, self.holder.without(self._others(held)))
                > odds - PRIORS.contending
            ):
                return held
            return self.holder.hold(fresh)
        age = self._today - track.noticed
        if (age > PRIORS.watch_settling_days and age % _REVIEW_DAYS) or not self._changes(track):
            return held
        left = self.holder.without(others)
        timed = self._onsets.timed(track, held.effect, left)
        if timed and track.kind in ("leak", "repair"):
            timed = self._onsets.placed(timed, left)
        return self.holder.hold(timed) if timed else None
