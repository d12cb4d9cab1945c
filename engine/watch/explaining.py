"""Bring the tracks up to date with the memory, and look for a cause that none of them explains.

A cause's effect is a course over the spells times an effect on one day. Each is weighed with the others
integrated out: with their sizes over time, and with what is still unsure about their places.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_ndtr, logsumexp, softmax

from engine.calibration.algebra import lower_factor, solve_lower
from engine.calibration.priors import PRIORS
from engine.watch.days import PARTS
from engine.watch.suspects import Suspects, suspects_of
from engine.watch.tracks import Track
from engine.watch.window import Window

_ROUGH_CANDIDATES = 200  # pick the few courses on which all are then weighed
_COURSES = 3
_PLACE_DIRECTIONS = 4
_LEAST_CHANCE = 1e-6


@dataclass(frozen=True, eq=False)
class _Held:
    """A track as Gaussian unknowns."""

    track: Track
    effect: np.ndarray  # its mean effect on a day
    mean: np.ndarray  # rows
    columns: np.ndarray  # rows × unknowns, of which those of its course come first
    weighed: np.ndarray  # the precision times those
    daily_mean: np.ndarray
    daily_columns: np.ndarray


@dataclass(frozen=True, eq=False)
class _Given:
    """The readings with some tracks integrated out. Their precision is the window's, less taken·takenᵀ."""

    weighed: np.ndarray  # spells × rows of a spell: that precision times the residual
    taken: np.ndarray  # unknowns × spells × rows of a spell
    unknowns: np.ndarray  # the tracks' posterior means


class Explainer:
    def __init__(self, window: Window, sizes: dict[str, float]) -> None:
        self.window, self.suspects = window, suspects_of(window)
        self.today = int(window.calendar[-1])
        self._knots = np.array([one.days[0] for one in window.spells])
        self._day_factor = lower_factor(window.day_noise(sizes) * (1 + 1e-10 * np.eye(window.count.shape[1])))
        self._starts, self._gradual, self._course_prior = self._onsets()
        self._daily = self._courses(self._starts, self._gradual)

    def begin(self, precision: np.ndarray, tracks: list[Track]) -> None:
        spells, rows = self.window.count.shape
        self._precision = precision
        blocks = precision.reshape(spells, rows, spells, rows).swapaxes(1, 2)
        self._by_spells = np.ascontiguousarray(blocks).reshape(spells * spells, rows * rows)
        self._onset_grams = self._grams(self._daily @ self.window.mean.T)
        self.held = [held for track in tracks if (held := self._hold(track))]
        self._resting = [one for one in tracks if not any(one is held.track for held in self.held)]

    @property
    def tracks(self) -> list[Track]:
        return [*self._resting, *(held.track for held in self.held)]

    def _onsets(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The days on which a new cause may have begun, whether gradually, and ln of the prior of each."""
        starts = self._knots[1:]
        days = np.diff(
            np.concatenate([self._knots[:1], (starts + np.append(starts[1:], self.today + 1)) / 2])
        )
        slow = starts < self.today - 1
        prior = np.log(np.concatenate([days, days[slow]]) / (2 * PRIORS.watch_days_between))
        return np.concatenate([starts, starts[slow]]), np.arange(len(prior)) >= len(starts), prior

    def _courses(self, starts: np.ndarray, gradual: np.ndarray) -> np.ndarray:
        """Courses × days, each of which is 1 today."""
        age = np.maximum(self.window.calendar - starts[:, None] + 1.0, 0.0)
        courses = np.where(gradual[:, None], age, np.minimum(age, 2.0))
        return courses / courses[:, -1:]

    def _grams(self, courses: np.ndarray) -> np.ndarray:
        rows = self.window.count.shape[1]
        pairs = (courses[:, :, None] * courses[:, None]).reshape(len(courses), len(self._by_spells))
        return (pairs @ self._by_spells).reshape(len(courses), rows, rows)

    def _hold(self, track: Track) -> _Held | None:
        """None if it has no effect on the remembered days."""
        window, suspects = self.window, self.suspects.get(track.kind)
        if suspects is None or (track.end is not None and track.end <= window.calendar[0]):
            return None
        chances = _spread_out(suspects, track.places, track.chances)
        if not (likely := np.flatnonzero(chances)).size:
            return None
        effect = chances[likely] @ suspects.effects[likely]
        # Even a sure place has an effect that differs a little between night and day from the model's.
        swing = PRIORS.watch_effect_error * effect * np.repeat((1.0, -1.0), len(effect) // PARTS)
        apart = np.vstack([np.sqrt(chances[likely, None]) * (suspects.effects[likely] - effect), swing])
        white = solve_lower(self._day_factor, apart.T)
        directions = np.linalg.eigh(white @ white.T)
        unsure = (directions[1] * np.sqrt(np.maximum(directions[0], 0)))[:, -_PLACE_DIRECTIONS:]
        mean, daily = track.course(window.calendar, self._knots)
        over_spells, strength, turn = np.linalg.svd(window.mean @ daily, full_matrices=False)
        keep = strength > 1e-4 * strength[0]
        columns = np.hstack(
            [
                np.kron((over_spells * strength)[:, keep], effect[:, None]),
                np.kron((window.mean @ track.on(window.calendar))[:, None], self._day_factor @ unsure),
            ]
        )
        rows = np.kron(window.mean @ mean, effect)
        return _Held(track, effect, rows, columns, self._precision @ columns, mean, daily @ turn[keep].T)

    def given(self, held: list[_Held]) -> _Given:
        shape = self.window.count.shape
        residual = self.window.residual.ravel() - sum(one.mean for one in held)
        weighed = self._precision @ residual
        if not held:
            return _Given(weighed.reshape(shape), np.zeros((0, *shape)), np.zeros(0))
        columns, by = np.hstack([one.columns for one in held]), np.hstack([one.weighed for one in held])
        factor = lower_factor(columns.T @ by + np.eye(by.shape[1]))
        taken = solve_lower(factor, by.T)
        pull = taken @ residual
        unknowns = solve_lower(factor, pull[:, None], transposed=True)[:, 0]
        return _Given((weighed - pull @ taken).reshape(shape), taken.reshape(-1, *shape), unknowns)

    def precision_given(self, given: _Given, *, today: bool = False) -> np.ndarray:
        rows = slice(-self.window.count.shape[1] if today else 0, None)
        taken = given.taken.reshape(len(given.taken), len(self._precision))[:, rows]
        return self._precision[rows, rows] - taken.T @ taken

    def _matches(
        self, given: _Given, courses: np.ndarray, grams: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """For each course over the spells: a day's effect s has the match m·s and the energy sᵀGs."""
        taken = np.tensordot(courses, given.taken, (1, 1))
        grams = self._grams(courses) if grams is None else grams
        return courses @ given.weighed, grams - taken.swapaxes(1, 2) @ taken

    def _best_new(self, given: _Given, kinds: tuple[str, ...] = ()) -> Track | None:
        """The most probable further cause. Its odds are against there being none, or one of another kind."""
        if not len(self._starts):
            return None
        matches, grams = self._matches(given, self._daily @ self.window.mean.T, self._onset_grams)
        found = []
        for kind, suspects in self.suspects.items():
            if kinds and kind not in kinds:
                continue
            allowed = np.flatnonzero(suspects.gradual | ~self._gradual)
            rough = slice(None, None, -(-len(suspects.places) // _ROUGH_CANDIDATES))
            rough_weights, _ = _weigh(suspects, rough, matches[allowed], grams[allowed])
            odds = logsumexp(rough_weights, axis=1) + np.log(rough.step) + self._course_prior[allowed]
            if odds.max() - suspects.rarity < -PRIORS.hopeless:
                continue
            order = np.argsort(-odds, kind="stable")
            best = allowed[order[:_COURSES]]
            weights, sizes = _weigh(suspects, slice(None), matches[best], grams[best])
            weights += self._course_prior[best, None]
            total = logsumexp([logsumexp(weights), *odds[order[_COURSES:]]]) - suspects.rarity
            course = int(logsumexp(weights, axis=1).argmax())
            places, chances = _tempered(suspects, logsumexp(weights, axis=0), suspects.log_prior)
            size, start = softmax(weights[course]) @ sizes[course], int(self._starts[best[course]])
            daily = size * self._daily[best[course], start - self.window.calendar[0] :]
            gradual = bool(self._gradual[best[course]])
            found.append(
                Track("", kind, self.today, start, gradual, None, daily, places, chances, float(total))
            )
        if not found:
            return None
        first, *rivals = sorted(found, key=lambda track: -track.odds)
        self._lead = first.odds
        return replace(first, odds=first.odds - float(logsumexp([0.0, *(one.odds for one in rivals)])))

    def _replaced(self, track: Track, given: _Given) -> Track:
        """With its place weighed afresh, for the course that it has now."""
        window, suspects = self.window, self.suspects[track.kind]
        course = window.mean @ track.on(window.calendar) / track.peak
        if np.ptp(course) < PRIORS.watch_telling_change:
            return track
        log_prior, share = suspects.log_prior, 1.0
        matches, grams = self._matches(given, course[None])
        if track.kept is not None:  # that has had some of these days' evidence already
            log_prior, share = np.log(_spread_out(suspects, *track.kept) + 1e-12), 0.5
        weights = _weigh(suspects, slice(None), matches, grams)[0][0]
        places, chances = _tempered(suspects, log_prior + share * (weights - suspects.log_prior), log_prior)
        return replace(track, places=places, chances=chances)

    def _evidence(self, held: _Held, given: _Given) -> float:
        """ln of its Bayes factor, as it is held."""
        taken, weighed = given.taken.reshape(len(given.taken), len(held.mean)), given.weighed.ravel()
        by_mean = self._precision @ held.mean - taken @ held.mean @ taken
        overlap = taken @ held.columns
        factor = lower_factor(held.columns.T @ held.weighed - overlap.T @ overlap + np.eye(overlap.shape[1]))
        pull = solve_lower(factor, ((weighed - by_mean) @ held.columns)[:, None])[:, 0]
        return float(held.mean @ (weighed - by_mean / 2) + pull @ pull / 2 - np.log(np.diag(factor)).sum())

    def _ends(self, held: _Held, everything: _Given) -> list[int | None]:
        """The other ends that are worth weighing."""
        track, window = held.track, self.window
        if track.end is not None:
            recent = self.today - track.end < PRIORS.watch_young_days
            ends = (track.end - 1, track.end + 1) if recent else ()
            return [None] * recent + [end for end in ends if track.start < end <= self.today + 1]
        days = self._knots[(self._knots > track.start) & (self._knots > self.today - 30)]
        if not len(days):
            return []
        stops = (window.calendar >= days[:, None]) @ window.mean.T * np.sign(track.peak)
        match = stops @ everything.weighed @ held.effect
        taken = stops @ (everything.taken @ held.effect).T
        over_spells = (self._by_spells @ np.outer(held.effect, held.effect).ravel()).reshape(len(stops.T), -1)
        score = -match / np.sqrt(
            np.maximum(np.vecdot(stops @ over_spells, stops) - np.vecdot(taken, taken), 1e-30)
        )
        day = int(days[score.argmax()])
        return [day, day + 1] if score.max() > 2 else []

    def _reviewed(self, held: _Held, others: _Given, everything: _Given) -> _Held | None:
        track = held.track
        if ends := self._ends(held, everything):
            last = None if track.end is None else max(track.end - track.start - 1, 1)
            whole = replace(track, sizes=track.sizes[:last])
            options = [
                held,
                *filter(
                    None,
                    (
                        self._hold(replace(whole, end=end, closed=track.closed and end is not None))
                        for end in ends
                    ),
                ),
            ]
            against = PRIORS.watch_ending_odds * (-1 if track.closed else 1)
            odds = [self._evidence(one, others) - against * (one.track.end is not None) for one in options]
            if (best := options[int(np.argmax(odds))]) is not held:
                return best
        if track.end is None and track.kept is None and self._is_young(track):
            fresh = self._best_new(others)
            if fresh is None or self._lead < PRIORS.watch_dropping_odds:
                return None
            if fresh.kind == track.kind and _overlap(fresh, track) > 0.01:
                fresh = replace(
                    fresh,
                    name=track.name,
                    noticed=track.noticed,
                    sure_days=track.sure_days,
                    confirmed=track.confirmed,
                )
            elif track.confirmed and self._evidence(held, others) > self._lead - PRIORS.contending:
                return held
            return self._hold(fresh)
        placed = self._replaced(track, others) if track.kind in ("leak", "repair") else track
        return held if placed is track else self._hold(placed)

    def _is_young(self, track: Track) -> bool:
        return not track.confirmed or self.today - track.noticed < PRIORS.watch_young_days

    def settle(self) -> _Given:
        """Give each track its most probable sizes."""
        given, at, window = self.given(self.held), 0, self.window
        for number, held in enumerate(self.held):
            track, own = held.track, given.unknowns[at : at + held.daily_columns.shape[1]]
            daily = (held.daily_mean + held.daily_columns @ own)[max(track.start - window.calendar[0], 0) :]
            earlier = track.on(np.arange(track.start, window.calendar[0]))
            sizes = np.concatenate([earlier, daily])[: None if track.end is None else track.end - track.start]
            if sign := self.suspects[track.kind].sign:
                sizes = sign * np.maximum(sign * sizes, 1e-3 * abs(track.peak))
            self.held[number] = replace(held, track=replace(track, sizes=sizes))
            at += held.columns.shape[1]
        return given

    def explain(self) -> _Given:
        """Ends and new causes come first, so that no old track bends to fit them."""
        everything = self.given(self.held)
        self._review([one for one in self.held if self._ends(one, everything)], everything)
        doubtful = sum(not one.track.confirmed for one in self.held)
        for _ in range(min(PRIORS.watch_new_causes, PRIORS.most_causes - doubtful)):
            fresh = self._best_new(self.given(self.held))
            if fresh is None or self._lead < PRIORS.watch_tracking_odds or not (held := self._hold(fresh)):
                break
            self.held.append(held)
        everything = self.settle()
        self._review(list(self.held), everything)
        return self.settle()

    def _review(self, some: list[_Held], everything: _Given) -> None:
        for held in some:
            at = next(at for at, one in enumerate(self.held) if one is held)
            track = held.track
            course = self.window.mean @ track.on(self.window.calendar) / track.peak
            if np.ptp(course) < PRIORS.watch_telling_change and not self._ends(held, everything):
                continue
            others = self.held[:at] + self.held[at + 1 :]
            reviewed = self._reviewed(held, self.given(others), everything)
            self.held[at : at + 1] = [reviewed] if reviewed else []

    def imposed(self, day: int) -> np.ndarray:
        """Members × parts: what the tracks add to the hydraulic model on this day."""
        total = np.zeros((self.window.members.size, PARTS))
        for track in (held.track for held in self.held):
            suspects = self.suspects[track.kind]
            if suspects.members is not None:
                shares = _spread_out(suspects, track.places, track.chances) @ suspects.members
                total += track.on(np.array([day])) * shares[:, None] * suspects.by_part
        return total


def _weigh(
    suspects: Suspects, some: slice, matches: np.ndarray, grams: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Courses × candidates: ln of the prior times the Bayes factor, and the likeliest size."""
    effects = suspects.effects[some]
    scales = (suspects.scales[some] if len(suspects.scales) > 1 else suspects.scales).T[:, None]
    match, energy = matches @ effects.T, np.maximum(np.vecdot(effects @ grams, effects), 0.0)
    precision = energy + scales**-2
    score = match / np.sqrt(precision)
    by_scale = score**2 / 2 - np.log(len(scales) * scales * np.sqrt(precision))
    if suspects.sign:
        by_scale += log_ndtr(suspects.sign * score) + np.log(2)
    top = by_scale.max(axis=0)
    weight = np.exp(by_scale - top)
    total = weight.sum(axis=0)
    return suspects.log_prior[some] + top + np.log(total), match * (weight / precision).sum(axis=0) / total


def _tempered(
    suspects: Suspects, weights: np.ndarray, log_prior: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    chances = softmax(log_prior + PRIORS.watch_tempering * (weights - log_prior))
    likely = chances > _LEAST_CHANCE
    return suspects.places[likely], chances[likely] / chances[likely].sum()


def _spread_out(suspects: Suspects, places: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """A chance for each of today's candidates."""
    spread, known = np.zeros(len(suspects.places)), np.isin(places, suspects.places)
    spread[np.searchsorted(suspects.places, places[known])] = chances[known]
    return spread / max(spread.sum(), 1e-300)


def _overlap(one: Track, other: Track) -> float:
    """Bhattacharyya's coefficient of their places: 1 if they are alike, and 0 if they share none."""
    _, ours, theirs = np.intersect1d(one.places, other.places, assume_unique=True, return_indices=True)
    return float(np.sqrt(one.chances[ours] * other.chances[theirs]).sum())
