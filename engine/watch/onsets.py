"""The evidence for one more cause, at every candidate and for every day on which it may have begun."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_ndtr, softmax

from engine.calibration.priors import PRIORS
from engine.watch.days import PART_SHARES, PARTS
from engine.watch.suspects import Suspects
from engine.watch.tracks import STILL_GROWING, Growth, Track
from engine.watch.window import Window

_ROUGH_CANDIDATES = 150  # these pick the few courses on which all the candidates are then weighed
_COURSES = 3
_USUAL_POWER = 1.5  # between a crack that lengthens and a hole that widens
_LEAST_GROWING_DAYS = 4
_LEAST_CHANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Leftover:
    """The readings with some tracks integrated out. Their precision is the window's, less takenᵀ·taken."""

    weighed: np.ndarray  # spells × rows of a spell: that precision times the residual
    taken: np.ndarray  # unknowns × spells × rows of a spell
    unknowns: np.ndarray  # the tracks' posterior means


class Onsets:
    """The courses of a new cause: a step since this morning, and a step or a ramp from each spell."""

    def __init__(
        self, window: Window, suspects: dict[str, Suspects], precision: np.ndarray, tracks: list[Track]
    ) -> None:
        self._window, self._suspects, self._today = window, suspects, window.today
        spells, rows = window.count.shape
        blocks = precision.reshape(spells, rows, spells, rows).swapaxes(1, 2)
        self._by_spells = np.ascontiguousarray(blocks).reshape(spells * spells, rows * rows)
        own = [one.start for one in tracks if one.is_young(self._today) and one.start > window.knots[0]]
        starts = np.union1d(window.knots[1:], own).astype(int)
        middles = (starts + np.append(starts[1:], self._today + 1)) / 2
        days, slow = np.diff(middles, prepend=window.knots[0] + 0.5), starts < self._today - 1
        self._starts = np.concatenate([starts[-1:], starts, starts[slow]])
        self._gradual = np.arange(len(self._starts)) > len(starts)
        self._growths = [
            Growth(start, STILL_GROWING, _USUAL_POWER) if gradual else Growth(start, start + 1)
            for start, gradual in zip(self._starts.tolist(), self._gradual, strict=True)
        ]
        self._log_prior = np.log(
            np.concatenate([days[-1:], days, days[slow]]) / (2 * PRIORS.watch_days_between)
        )
        self._daily = np.array([one.on(window.calendar) for one in self._growths]).reshape(
            -1, len(window.calendar)
        )
        self._courses = self._daily @ window.mean.T
        self._grams = self.grams_of(self._courses, self._courses)

    def grams_of(self, courses: np.ndarray, others: np.ndarray) -> np.ndarray:
        rows = self._window.count.shape[1]
        pairs = (courses[:, :, None] * others[:, None]).reshape(len(courses), len(self._by_spells))
        return (pairs @ self._by_spells).reshape(len(courses), rows, rows)

    def best(self, left: Leftover, kind: str | None = None) -> tuple[Track | None, float]:
        """The likeliest further cause, and ln of its odds against none. Its own odds count its rivals too."""
        if not len(self._starts):
            return None, -np.inf
        matches, grams = _matches(left, self._courses, self._grams)
        night = slice(len(matches[0]) // PARTS)
        matches[0, night] = grams[0, night] = grams[0, :, night] = 0.0
        found = list(
            filter(None, (self._best_of(one, matches, grams) for one in ([kind] if kind else self._suspects)))
        )
        if not found:
            return None, -np.inf
        first, *rivals = sorted(found, key=lambda track: -track.odds)
        return replace(
            first, odds=first.odds - float(log_total(np.array([0.0, *(one.odds for one in rivals)]), 0))
        ), first.odds

    def _best_of(self, kind: str, matches: np.ndarray, grams: np.ndarray) -> Track | None:
        suspects = self._suspects[kind]
        allowed = (suspects.gradual | ~self._gradual) & (self._today - self._starts >= suspects.least_age)
        if not (courses := np.flatnonzero(allowed)).size:
            return None
        rough = slice(None, None, -(-len(suspects.places) // _ROUGH_CANDIDATES))
        weights = weigh(suspects, rough, matches[courses], grams[courses])[0]
        odds = log_total(weights, 1) + np.log(rough.step) + self._log_prior[courses]
        if odds.max() - suspects.rarity < PRIORS.watch_dropping_odds - 1:
            return None
        order = np.argsort(-odds, kind="stable")
        best = courses[order[:_COURSES]]
        weights, sizes = weigh(suspects, slice(None), matches[best], grams[best])
        weights += self._log_prior[best, None]
        by_course = log_total(weights, 1)
        total = float(log_total(np.append(by_course, odds[order[_COURSES:]]), 0)) - suspects.rarity
        places, chances = tempered(suspects, log_total(weights, 0), suspects.log_prior)
        at = int(by_course.argmax())
        course, size = best[at], softmax(weights[at]) @ sizes[at]
        start = int(self._starts[course])
        daily = size * self._daily[course, start - self._window.calendar[0] :]
        daily *= PART_SHARES[1] if course == 0 else 1.0
        return Track(
            "", kind, self._today, self._growths[course], daily, places, chances, total, bool(course)
        )

    def between_spells(self, effect: np.ndarray, left: Leftover) -> tuple[np.ndarray, np.ndarray]:
        """For this effect on a day, a course c over the spells has the match m·c and the energy cᵀGc."""
        taken, gram = left.taken @ effect, self._by_spells @ np.outer(effect, effect).ravel()
        return left.weighed @ effect, gram.reshape(len(left.weighed), -1) - taken.T @ taken

    def timed(self, track: Track, effect: np.ndarray, left: Leftover) -> Track | None:
        """With the growth that fits best at its place; None if the readings have no need of it."""
        window, own = self._window, track.growth
        calendar, knots = window.calendar, window.knots[1:].tolist()
        last = self._today if track.end is None else track.end - 1
        growths = [own]
        # What began suddenly or has levelled off does not grow again: that would be another leak's growth.
        if own.gradual and own.full > self._today - PRIORS.watch_settling_days:
            near = [day for day in knots if abs(day - own.start) <= PRIORS.watch_settling_days]
            growths += [
                Growth(start, full, power)
                for start in ([own.start, *near] if own.start > calendar[0] else [own.start])
                for full in (*knots, own.full, STILL_GROWING)
                for power in (1.0, 2.0)
                if min(full, last) > start + _LEAST_GROWING_DAYS and start < track.noticed
            ]
        level, running = track.level(calendar), track.running(calendar)
        rises = np.array([track.rise(calendar, growth) for growth in growths])
        courses, (match, gram) = rises * running @ window.mean.T, self.between_spells(effect, left)
        sign = np.sign(track.peak)
        pull = np.maximum(sign * courses @ (match - gram @ window.mean @ (level * running)), 0.0)
        precision = np.maximum(np.vecdot(courses @ gram, courses), 0.0) + track.peak**-2 / 4
        evidence = pull**2 / precision / 2
        # Another growth has to be clearly better, and more so if it has a day of levelling off to choose.
        cost = [PRIORS.watch_retiming * ((one != own) + (one.gradual and one.full < last)) for one in growths]
        best = int(np.argmax(evidence - cost))
        if not level and evidence[best] < PRIORS.watch_dropping_odds + PRIORS.unknown_place:
            return None
        daily = (level + sign * pull[best] / precision[best] * rises[best]) * running
        return replace(track, growth=growths[best]).with_sizes(calendar, daily)

    def placed(self, track: Track, left: Leftover) -> Track:
        """With its place weighed afresh, for the course that it has now."""
        suspects, course = self._suspects[track.kind], self._window.mean @ track.on(self._window.calendar)
        courses, log_prior, share = course[None] / track.peak, suspects.log_prior, 1.0
        if track.kept is not None:  # half each, since that rests on some of the same days
            kept = np.log(suspects.spread_out(*track.kept) + 1e-4 * np.exp(log_prior))
            log_prior, share = (log_prior + kept) / 2, 0.5
        suspects = replace(suspects, sign=1)
        weights = weigh(
            suspects,
            slice(None),
            *_matches(left, np.sign(track.peak) * courses, self.grams_of(courses, courses)),
        )[0][0]
        places, chances = tempered(suspects, log_prior + share * (weights - suspects.log_prior), log_prior)
        return replace(track, places=places, chances=chances)


def _matches(left: Leftover, courses: np.ndarray, grams: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each course over the spells: a day's effect s has the match m·s and the energy sᵀGs."""
    taken = np.tensordot(courses, left.taken, (1, 1))
    return courses @ left.weighed, grams - taken.swapaxes(1, 2) @ taken


def log_total(logs: np.ndarray, axis: int) -> np.ndarray:
    """SciPy's logsumexp, whose checks take longer than these small sums."""
    top = logs.max(axis=axis, keepdims=True)
    return np.squeeze(top, axis) + np.log(np.exp(logs - top).sum(axis=axis))


def weigh(
    suspects: Suspects, some: slice, matches: np.ndarray, grams: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Courses × candidates: ln of the prior times the Bayes factor, and the likeliest size."""
    effects, usual = suspects.effects[some], suspects.usual_size
    scales = (suspects.scales[some] if len(suspects.scales) > 1 else suspects.scales).T[:, None]
    match, energy = matches @ effects.T, np.maximum(np.vecdot(effects @ grams, effects), 0.0)
    of_usual, match = usual * (match - usual * energy / 2), match - usual * energy
    precision = energy + scales**-2
    score = match / np.sqrt(precision)
    by_scale = score**2 / 2 - np.log(len(scales) * scales * np.sqrt(precision))
    if suspects.sign:
        by_scale += log_ndtr(suspects.sign * score) + np.log(2)
    top = by_scale.max(axis=0)
    weight = np.exp(by_scale - top)
    total = weight.sum(axis=0)
    size = usual + match * (weight / precision).sum(axis=0) / total
    return suspects.log_prior[some] + of_usual + top + np.log(total), size


def tempered(suspects: Suspects, weights: np.ndarray, log_prior: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    chances = softmax(log_prior + PRIORS.watch_tempering * (weights - log_prior))
    likely = chances > _LEAST_CHANCE
    return suspects.places[likely], chances[likely] / chances[likely].sum()
