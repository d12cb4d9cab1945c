"""Two leaks that grow at once pass for one between them, and no search that moves one at a time parts them.

So each leak is weighed against pairs: two that share its whole course, or one that had its earlier growth
and another that has had the later.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.special import log_ndtr

from engine.calibration.priors import PRIORS
from engine.network.distances import distances_within
from engine.network.model import Network
from engine.watch.onsets import Leftover, Onsets, log_total, tempered
from engine.watch.suspects import Suspects, link_of
from engine.watch.tracks import Growth, Track
from engine.watch.window import Window

_SPREAD, _OWN = 300, 30  # places all over the network, and the leak's own likeliest
_LATER_SHARES = (0.6, 0.25)  # of its growth in the remembered days, that a second leak may have had


@lru_cache(maxsize=2)
def _near(network: Network, pipes: tuple[int, ...]) -> np.ndarray:
    """Pipes × links: so near that a crew would take the two for one place."""
    return distances_within(network, np.array(pipes), PRIORS.watch_reach) < PRIORS.watch_reach


def split(window: Window, suspects: Suspects, onsets: Onsets, track: Track, left: Leftover) -> list[Track]:
    """The two leaks that it is, with the second unnamed; or nothing. `left` is without the other tracks."""
    stride = -(-len(suspects.places) // _SPREAD)
    spread, chances = (
        np.arange(stride // 2, len(suspects.places), stride),
        suspects.spread_out(track.places, track.chances),
    )
    own = np.setdiff1d(np.argsort(-chances, kind="stable")[:_OWN], spread)
    some = np.concatenate([spread, own])
    links, effects = link_of(suspects.places[some]), suspects.effects[some]
    together = np.ones((len(some), len(some)), dtype=bool)
    together[: len(spread)] = _near(window.network, tuple(links[: len(spread)].tolist()))[:, links]
    together[:, : len(spread)] = together[: len(spread)].T.copy()
    anywhere = suspects.log_prior[some] + np.log(np.where(np.arange(len(some)) < len(spread), stride, 1))
    before = (
        anywhere
        if track.kept is None
        else np.log(suspects.spread_out(*track.kept)[some] + 1e-3 * np.exp(anywhere))
    )

    daily = track.on(window.calendar)
    options = [(daily / 2, daily / 2)] * bool(track.start > window.calendar[0])
    for share in _LATER_SHARES if track.gradual else ():
        later = np.maximum(daily - daily[-1] + share * (daily[-1] - daily[0]), 0.0)
        options += [(daily - later, later)] * bool(later[-1] > 0)
    best_odds, found = PRIORS.watch_splitting_odds, []
    for courses in options:
        weights, sizes = weigh_pairs(onsets, left, effects, np.array(courses) @ window.mean.T)
        weights = PRIORS.watch_tempering * weights + before[:, None] + anywhere
        # Two neighbours fit better than either, if only because the leak lies between them.
        one = log_total(
            (weights - anywhere)[together] - np.log(together.sum(axis=1).repeat(together.sum(axis=1))), 0
        )
        weights[together | (np.minimum(*sizes) < PRIORS.watch_least_part)] = -1e300
        if (odds := float(log_total(weights.ravel(), 0) - one)) > best_odds:
            best_odds = odds
            first, second = np.unravel_index(weights.argmax(), weights.shape)
            parts = []
            for course, size, given in zip(courses, sizes, (weights[:, second], weights[first]), strict=True):
                full = np.full(len(suspects.places), -1e300)
                full[some] = given
                parts.append((course * size[first, second], *tempered(suspects, full, full)))
            found = _tracks(track, parts, window.calendar, odds)
    return found


def weigh_pairs(
    onsets: Onsets, left: Leftover, effects: np.ndarray, courses: np.ndarray
) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]:
    """Places × places: ln of the Bayes factor of two leaks with these courses, and the factor on each."""
    taken = np.tensordot(courses, left.taken, (1, 1)) @ effects.T
    grams = effects @ onsets.grams_of(courses[[0, 1, 0]], courses[[0, 1, 1]])
    match = courses @ left.weighed @ effects.T + 1.0  # each factor's prior is 1 ± 1
    energy = np.maximum(np.vecdot(grams[:2], effects) - (taken**2).sum(axis=1), 0.0) + 1.0
    shared = grams[2] @ effects.T - taken[0].T @ taken[1]
    determinant = np.maximum(np.outer(*energy) - shared**2, 1.0)
    first = (match[0][:, None] * energy[1] - shared * match[1]) / determinant
    second = (match[1] * energy[0][:, None] - shared * match[0][:, None]) / determinant
    least = np.minimum(first / np.sqrt(energy[1]), second / np.sqrt(energy[0])[:, None]) * np.sqrt(
        determinant
    )
    weights = (first * match[0][:, None] + second * match[1] - np.log(determinant)) / 2 - 1
    negative = least < 2
    weights[negative] += log_ndtr(least[negative])
    return weights, (first, second)


def _tracks(
    track: Track, parts: list[tuple[np.ndarray, np.ndarray, np.ndarray]], calendar: np.ndarray, odds: float
) -> list[Track]:
    """Each part is its size on every day, its places and their chances."""
    growths = [track.growth] * 2
    if np.allclose(*(daily / daily[-1] for daily, *_ in parts)):  # the name stays with the nearer
        parts.sort(key=lambda part: -track.overlap(replace(track, places=part[1], chances=part[2])))
    else:
        start = int(calendar[np.argmax(parts[1][0] > 0)])
        growths = [replace(track.growth, full=max(start, track.start + 2)), Growth(start, track.growth.full)]
    (daily, places, chances), (other, *elsewhere) = parts
    first = replace(track, growth=growths[0], places=places, chances=chances)
    sizes = other[growths[1].start - calendar[0] :]
    return [
        first.with_sizes(calendar, np.maximum(daily + track.level(calendar) - daily[0], 1e-2 * track.peak)),
        Track("", "leak", int(calendar[-1]), growths[1], sizes, elsewhere[0], elsewhere[1], odds),
    ]
