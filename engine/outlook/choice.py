"""Which sensors tell the sites apart best, and how long the search area will then be."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.special import softmax

from engine.calibration.priors import PRIORS
from engine.outlook.next_day import NextDay, Prospect

_TRUTHS = 64  # sites that the leak is supposed at while loggers are chosen


@dataclass(frozen=True, eq=False)
class _Supposed:
    """One leak's sites that stand for the truth, and their probabilities."""

    prospect: Prospect
    truths: np.ndarray
    chance: np.ndarray

    def confusion(self, products: np.ndarray, energy: np.ndarray) -> float:
        """The log of the share of the probability that stays in doubt: a bound on the information gained.

        `products` is truths × sites, of the whitened effects, and `energy` has each one's square.
        """
        # A rival may adjust its flow, within what the past readings allow.
        excess = products - energy
        apart = energy[self.truths, None] - products - excess
        apart -= np.square(excess) / (energy + self.prospect.flow_error**-2)
        alike = np.exp(np.maximum(apart * (-self.prospect.tempering / 4), -50)) @ self.prospect.sites.weight
        return float(self.chance @ np.log(alike))


class Chooser:
    """Sensors are known by their positions in `NextDay`. Those in `standing` are read as things are."""

    def __init__(self, day: NextDay, standing: list[int]) -> None:
        self._day, self._standing = day, standing
        self._supposed, self._covariances = [], []
        for prospect in day.prospects:
            truths, times = np.unique(prospect.sites.drawn(_TRUTHS), return_counts=True)
            self._supposed.append(_Supposed(prospect, truths, times / _TRUTHS))
            # While one leak is sought, the doubt about where the others are is noise.
            others = [_spread(other) for other in day.prospects if other is not prospect]
            self._covariances.append(sum(others, day.covariance))
        self._lengths = np.array([one.sites.length @ _area(one, 0.9) for one in day.prospects])

    def moves(self, movable: list[int], offered: list[int], count: int) -> list[tuple[int, int]]:
        """Pairs of a logger to take and a place to put it, the most useful place first."""
        put: list[int] = []
        taken: list[int] = []
        for _ in range(count):
            put.append(self._best_added([*self._standing, *put], _without(offered, put)))
        for _ in range(count):
            read = [*_without(self._standing, taken), *put]
            taken.append(
                min(_without(movable, taken), key=lambda one: self._confusion(_without(read, [one])))
            )
        staying = _without(self._standing, taken)
        for at in range(count):  # each place was chosen before the later ones, and before any logger left
            others = _without(put, [put[at]])
            put[at] = self._best_added([*staying, *others], _without(offered, others))
        return list(zip(taken, put, strict=True))

    def expected_share(self, moves: list[tuple[int, int]], confidence: float) -> np.ndarray:
        """Per leak: its search area's median length after a day with these moves, over its length now."""
        sensors = [*_without(self._standing, [old for old, _ in moves]), *(new for _, new in moves)]
        shares = []
        for prospect, (_, effects) in zip(self._day.prospects, self._whitened(sensors), strict=True):
            sites, random = prospect.sites, np.random.default_rng(0)
            truths = sites.drawn(PRIORS.outlook_draws)
            flows = 1 + prospect.flow_error[truths] * random.standard_normal(len(truths))
            read = effects[:, truths] * flows + random.standard_normal((len(effects), len(truths)))
            products, energy = read.T @ effects, np.square(effects).sum(axis=0)
            precision = energy + prospect.flow_error**-2
            fit = products - energy / 2 + np.square(products - energy) / precision / 2
            fit -= np.log(precision * prospect.flow_error**2) / 2
            by_site = softmax(np.log(sites.weight) + prospect.tempering * fit, axis=1)
            after = by_site.reshape(len(truths), len(sites.length), -1).sum(axis=2)
            lengths = [sites.length @ _area(prospect, confidence, one) for one in after]
            shares.append(np.median(lengths) / (sites.length @ _area(prospect, confidence)))
        return np.array(shares)

    def _whitened(self, sensors: list[int]) -> list[tuple[np.ndarray, np.ndarray]]:
        """Per leak: the factor of these sensors' covariance, and the sites' effects in its terms."""
        rows = self._day.rows(sensors)
        factors = [cholesky(one[np.ix_(rows, rows)], lower=True) for one in self._covariances]
        return [
            (factor, solve_triangular(factor, prospect.effects[rows], lower=True))
            for factor, prospect in zip(factors, self._day.prospects, strict=True)
        ]

    def _confusion(self, sensors: list[int]) -> float:
        each = [
            one.confusion(effects[:, one.truths].T @ effects, np.square(effects).sum(axis=0))
            for one, (_, effects) in zip(self._supposed, self._whitened(sensors), strict=True)
        ]
        return float(self._lengths @ np.exp(each))

    def _best_added(self, sensors: list[int], offered: list[int]) -> int:
        """What a further logger adds is the part of its readings that the others do not foretell."""
        rows, left = self._day.rows(sensors), np.zeros((len(offered), len(self._supposed)))
        for leak, (factor, effects) in enumerate(self._whitened(sensors)):
            supposed, covariance = self._supposed[leak], self._covariances[leak]
            products, energy = effects[:, supposed.truths].T @ effects, np.square(effects).sum(axis=0)
            for at, sensor in enumerate(offered):
                own = self._day.rows([sensor])
                known = solve_triangular(
                    factor, covariance[np.ix_(rows, own)], lower=True, check_finite=False
                )
                rest = cholesky(covariance[np.ix_(own, own)] - known.T @ known, lower=True)
                added = solve_triangular(rest, supposed.prospect.effects[own] - known.T @ effects, lower=True)
                left[at, leak] = supposed.confusion(
                    products + added[:, supposed.truths].T @ added, energy + np.square(added).sum(axis=0)
                )
        return offered[int(np.argmin(np.exp(left) @ self._lengths))]


def _without(sensors: list[int], gone: list[int]) -> list[int]:
    return [one for one in sensors if one not in gone]


def _spread(prospect: Prospect) -> np.ndarray:
    """The covariance of a leak's effect, over its sites and flows."""
    weight, effects = prospect.sites.weight, prospect.effects
    mean = effects @ weight
    return (effects * weight * (1 + prospect.flow_error**2)) @ effects.T - np.outer(mean, mean)


def _area(prospect: Prospect, confidence: float, probability: np.ndarray | None = None) -> np.ndarray:
    """Per pipe: it is in the shortest set with this much probability, or is the most probable."""
    probability = prospect.sites.probability if probability is None else probability
    order = np.argsort(-probability / prospect.sites.length, kind="stable")
    inside = np.zeros(len(order), dtype=bool)
    inside[order[: np.searchsorted(np.cumsum(probability[order]), confidence) + 1]] = True
    inside[probability.argmax()] = True
    return inside
