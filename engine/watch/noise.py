"""How the remembered spells differ when nothing has happened, and how the sizes of that are learnt.

Noise comes at three speeds: what differs from day to day, what wanders, and what never changes. Each term is
a covariance between the rows of one spell, times one between the spells.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import chdtri

from engine.calibration.algebra import half_inverse, mirrored
from engine.calibration.priors import PRIORS
from engine.watch.days import PARTS
from engine.watch.window import Window

Sizes = dict[str, float]  # factors on the terms' variances, by name
Acting = tuple[np.ndarray, np.ndarray]  # a cause's size on every day, and its effect on a day for a size of 1
_UNREAD = 1e6  # the variance of a row with no reading, in SI
_MOST_SIZE = 1e6


@dataclass(frozen=True)
class Upset:
    """A change on some day that no cause explains. Both sizes are multiples of a day's noise variance."""

    day: int
    passing: float
    lasting: float


@dataclass(frozen=True, eq=False)
class _NoiseTerm:
    speed: str  # "day", "walk" or "ever"
    draws: np.ndarray  # independent draws × rows of a spell
    size: str = ""  # the name of its learnt factor
    family: str = ""  # each sensor has a size of its own, which is drawn towards its family's median

    @cached_property
    def shape(self) -> np.ndarray:
        return self.draws.T @ self.draws

    def within(self, matrix: np.ndarray) -> float:
        """The trace of its covariance times the matrix."""
        return float(np.vdot(self.draws @ matrix, self.draws) if self.family else np.vdot(self.shape, matrix))


class SpellNoise:
    """`leaks` and the sensors' `faults` are those that are known."""

    def __init__(
        self, window: Window, sizes: Sizes, leaks: Sequence[Acting] = (), faults: Sequence[Acting] = ()
    ) -> None:
        self._window, self._errors = window, window.error_covariance()
        self._terms = [*self._by_day(), *self._wandering(), *self._constant()]
        self.sizes = self._completed(sizes)
        self._steps = np.cumsum(window.mean[:, ::-1], axis=1)[:, ::-1]  # on each day, as each spell sees it
        self._walk = self._steps[:, 1:] @ self._steps[:, 1:].T
        read, days = window.count > 0, np.maximum(window.count[:, :, None], window.count[:, None])
        self._in_means = read[:, :, None] * read[:, None] / np.maximum(days, 1)  # of a day's covariance
        self._usual_day = self._total("day", learnt=True)
        self.day = self._total("day")
        # The model's error in a leak's effect on each sensor must not pass for another leak.
        alike = PRIORS.watch_effect_error**2 * np.tile(np.eye(len(window.sensors)), (PARTS, PARTS))
        self._of_leaks = [
            (np.outer(window.mean @ flows, window.mean @ flows), np.outer(effect, effect) * alike)
            for flows, effect in leaks
        ]
        # A faulty sensor's error differs between night and day, which must not pass for a leak beside it.
        self._of_faults = [
            (np.diag(window.mean @ errors) ** 2, np.diag(PRIORS.watch_sensor_wander * effect) ** 2)
            for errors, effect in faults
        ]

    def _rows(self, draws: np.ndarray, *, apart: bool = False) -> np.ndarray:
        """From draws × parts × sensors. With `apart`, each part of the day has draws of its own."""
        sensors = len(self._window.sensors)
        draws = np.broadcast_to(draws, (len(draws), PARTS, sensors))
        return (draws[:, None] * np.eye(PARTS)[:, :, None] if apart else draws).reshape(-1, PARTS * sensors)

    def _of(self, spread: np.ndarray, among: slice = slice(None), *, apart: bool = False) -> np.ndarray:
        """Draws of these members, with a spread for each, or for each and each part."""
        spread = spread if spread.ndim == 2 else spread[:, None]
        some = spread.any(axis=1)
        return self._rows(self._window.effects[among][some] * spread[some, :, None], apart=apart)

    def _of_sensors(self, speed: str, of_parts: np.ndarray, of_both: float) -> list[_NoiseTerm]:
        """For each sensor, these shares of its noise: in each part alone, and in both alike."""
        shares, window = np.vstack([np.diag(of_parts), np.full(PARTS, of_both)]), self._window
        return [
            _NoiseTerm(
                speed, self._rows(shares[:, :, None] * own), f"{speed} {kind} {name}", f"{speed} {kind}"
            )
            for (kind, name), own in zip(window.sensors, np.diag(window.noise), strict=True)
        ]

    def _use(self, speed: str, seasonal: float, nightly: float) -> list[_NoiseTerm]:
        """The use follows the weather, but less so at night. Each zone's night has a size of its own too."""
        zones = self._window.members.zones
        use = self._window.recent.imposed[zones]
        terms = [_NoiseTerm(speed, self._of(seasonal * use * (1 - PRIORS.watch_steady_night, 1.0), zones))]
        for zone, own in enumerate(np.eye(len(use))):
            terms.append(
                _NoiseTerm(speed, self._of(np.outer(own, (nightly, 0.0)), zones), f"{speed} night {zone}")
            )
        return terms

    def _by_day(self) -> list[_NoiseTerm]:
        window = self._window
        fit, members, recent, patterns = window.fit, window.members, window.recent, window.network.patterns
        of_mean, use = np.maximum(fit.instants, 1) ** -0.5, recent.imposed[members.zones]
        main = np.argsort(-patterns.base_demand.maximum(0).sum(axis=1))[: PRIORS.main_patterns]
        by_pattern = patterns.base_demand[main].toarray() * recent.demand.any(axis=1)
        mix = (
            np.tensordot(by_pattern, window.effects[members.nodes], 1)
            * use.sum(axis=0)[:, None]
            / max(len(use), 1)
        )
        driven, wander = fit.free_links > 0, PRIORS.inlet_wander * of_mean[None, :, None]
        return [
            _NoiseTerm("day", self._of(fit.free_members, apart=True)),
            _NoiseTerm(
                "day", self._rows(window.pushes[driven] * fit.free_links[driven, None, None], apart=True)
            ),
            _NoiseTerm("day", self._of(np.full(use.shape, (0.0, PRIORS.watch_day_use)), members.zones)),
            *self._use("day", PRIORS.demand_level_period, PRIORS.base_load_period),
            _NoiseTerm("day", self._of(np.sqrt(fit.scatter) * of_mean, apart=True), "scatter"),
            _NoiseTerm("day", self._of(PRIORS.demand_change * recent.demand, members.nodes), "demand"),
            _NoiseTerm("day", self._rows(PRIORS.pattern_period * mix, apart=True), "mix"),
            _NoiseTerm("day", self._rows(wander * window.effects[members.inlets]), "inlets"),
            _NoiseTerm("day", self._rows(wander * window.is_head), "datum"),
            *self._of_sensors("day", of_mean, of_mean.min()),
        ]

    def _wandering(self) -> list[_NoiseTerm]:
        return [
            *self._use("walk", PRIORS.watch_season, PRIORS.watch_night_walk),
            _NoiseTerm("walk", self._of(self._window.leakage(PRIORS.watch_diffuse)), "diffuse"),
            *self._of_sensors("walk", np.full(PARTS, PRIORS.watch_creep / 2), PRIORS.watch_creep),
        ]

    def _constant(self) -> list[_NoiseTerm]:
        window, members = self._window, self._window.members
        own = np.eye(len(window.sensors))[:, None]
        return [
            _NoiseTerm("ever", self._rows(own * window.offset)),
            _NoiseTerm("ever", self._rows(own * PRIORS.meter_gain * window.recent.reading * ~window.is_head)),
            _NoiseTerm("ever", self._of(window.standing)),
            _NoiseTerm("ever", self._of(np.ones(len(members.consuming)), members.zones, apart=True)),
            _NoiseTerm("ever", self._rows(own * window.noise, apart=True), "structure"),
        ]

    def _completed(self, sizes: Sizes) -> Sizes:
        """A size starts from how much lasted through the first day. A new sensor's is like the others'."""
        first = PRIORS.watch_first_noise * max(self._window.model.sizes["persistence"], 1.0)
        starts = dict.fromkeys(("scatter", "structure", "inlets", "datum"), first) | {"effects": 1.0}
        usual = self._medians(sizes)
        for one in (one for one in self._terms if one.size):
            starts.setdefault(one.size, usual.get(one.family, first if one.family.startswith("day") else 1.0))
        return {name: sizes.get(name, start) for name, start in starts.items()}

    def _medians(self, sizes: Sizes) -> Sizes:
        families: dict[str, list[float]] = {}
        for one in (one for one in self._terms if one.family and one.size in sizes):
            families.setdefault(one.family, []).append(sizes[one.size])
        return {family: float(np.median(values)) for family, values in families.items()}

    def _total(self, speed: str, *, learnt: bool = False) -> np.ndarray:
        some = [one for one in self._terms if one.speed == speed and (one.size or not learnt)]
        total = sum(self.sizes.get(one.size, 1.0) * one.shape for one in some if not one.family)
        if own := [np.sqrt(self.sizes[one.size]) * one.draws for one in some if one.family]:
            total += np.vstack(own).T @ np.vstack(own)
        return np.asarray(total)

    def _when(self, upset: Upset) -> tuple[np.ndarray, np.ndarray]:
        at = upset.day - self._window.calendar[0]
        return self._window.mean[:, at], self._steps[:, at]

    def covariance(self, upsets: tuple[Upset, ...]) -> np.ndarray:
        """Of all the rows, with no cause in the model. Only the lower triangle is whole."""
        odd = np.zeros(self._walk.shape)
        for upset in upsets:
            passing, lasting = self._when(upset)
            odd += upset.passing * np.outer(passing, passing) + upset.lasting * np.outer(lasting, lasting)
        terms = [
            (self._walk, self._total("walk")),
            (np.ones(odd.shape), self._total("ever")),
            (odd, self._usual_day),
            *self._of_faults,
            *((when, self.sizes["effects"] * shape) for when, shape in self._of_leaks),
        ]
        over_time, shapes = (np.array(one) for one in zip(*terms, strict=True))
        blocks = np.matmul(over_time.transpose(1, 2, 0)[:, None], shapes.swapaxes(0, 1))
        np.einsum("aiaj->aij", blocks)[:] += self.day * self._in_means
        return blocks.reshape(self._errors.shape) + self._errors

    def precision(self, upsets: tuple[Upset, ...]) -> np.ndarray:
        """Its inverse over the rows that were read, with 0 for the rest."""
        covariance, unread = self.covariance(upsets), np.flatnonzero(self._window.count.ravel() == 0)
        covariance[unread], covariance[:, unread] = 0.0, 0.0
        covariance[np.diag_indices(len(covariance))] *= 1 + 1e-12
        covariance[unread, unread] = _UNREAD
        precision = mirrored(half_inverse(mirrored(covariance))).T
        precision[unread, unread] = 0.0
        return precision

    def misfit(self, precision: np.ndarray, weighed: np.ndarray) -> tuple[float, float]:
        """Today's leftover against its noise, which is 1 on a usual day, and the most that chance gives.

        `precision` is today's. The leftover is about χ², with Satterthwaite's degrees of freedom.
        """
        told = precision @ self._usual_day
        due = max(np.trace(told), 1e-9)
        freedom = max(due**2 / max(np.vdot(told, told.T), 1e-30), 1.0)
        by_chance = chdtri(freedom, PRIORS.watch_odd_chance) / freedom
        return float(weighed[-1] @ self._usual_day @ weighed[-1] / due), float(by_chance)

    def learnt(
        self, precision: np.ndarray, weighed: np.ndarray, upsets: tuple[Upset, ...], rate: float
    ) -> tuple[Sizes, tuple[Upset, ...]]:
        """A step of MacKay's rule, as in `Variances`. `precision` has the causes integrated out."""
        spells, rows = weighed.shape
        blocks = precision.reshape(spells, rows, spells, rows)
        by_spells = np.ascontiguousarray(blocks.swapaxes(1, 2)).reshape(spells * spells, -1)

        def moments(when: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return weighed.T @ when @ weighed, (when.ravel() @ by_spells).reshape(rows, rows)

        def stepped(now: float, seen: float, due: float, usual: float, weight: float) -> float:
            target = (now**2 * seen + weight * usual) / (now * max(due, 0.0) + weight)
            return float(np.clip(now * (target / now) ** rate, PRIORS.watch_least_size, _MOST_SIZE))

        by_day = (weighed[:, :, None] * weighed[:, None], np.einsum("aiaj->aij", blocks))
        by_speed = {
            "day": tuple((one * self._in_means).sum(axis=0) for one in by_day),
            "walk": moments(self._walk),
            "ever": moments(np.ones((spells, spells))),
        }
        sizes, usual = dict(self.sizes), self._medians(self.sizes)
        told = {one: list(map(one.within, by_speed[one.speed])) for one in self._terms if one.size}
        for one, (seen, due) in told.items():
            weight = PRIORS.sensor_prior_weight if one.family else PRIORS.noise_prior_weight
            sizes[one.size] = stepped(self.sizes[one.size], seen, due, usual.get(one.family, 1.0), weight)
        # One sensor says too little about slow noise to move its family's median, but together they do.
        for family, median in usual.items():
            own = [one for one in told if one.family == family]
            seen, due = np.array([self.sizes[one.size] / median for one in own]) @ [told[one] for one in own]
            factor = stepped(median, seen, due, 1.0, PRIORS.noise_prior_weight) / median
            sizes |= {one.size: max(factor * sizes[one.size], PRIORS.watch_least_size) for one in own}
        seen, due = sum(
            (np.tensordot(moments(when), shape, 2) for when, shape in self._of_leaks), np.zeros(2)
        )
        sizes["effects"] = stepped(self.sizes["effects"], seen, due, 1.0, PRIORS.noise_prior_weight)

        seen_odd = weighed @ self._usual_day @ weighed.T
        due_odd = (by_spells @ self._usual_day.ravel()).reshape(spells, spells)

        def resized(upset: Upset) -> Upset:
            passing, lasting = (
                min(
                    size * np.clip(when @ seen_odd @ when / max(when @ due_odd @ when, 1e-30), 0.01, 10.0),
                    _MOST_SIZE,
                )
                for size, when in zip((upset.passing, upset.lasting), self._when(upset), strict=True)
            )
            return Upset(upset.day, float(passing), float(lasting))

        return sizes, tuple(one for one in map(resized, upsets) if one.passing + one.lasting > 0.1)
