"""The remembered spells as one Gaussian model, with a row for each spell, part of the day and sensor.

Noise comes at three speeds: what differs from day to day, what wanders, and what never changes. Each term is
a covariance between the rows of one spell, times one between the spells. The model's lasting errors are the
exception: their effect changes with the flows, and so they are worked out for every spell.
"""

from dataclasses import dataclass, replace

import numpy as np

from engine.calibration.algebra import add_products, half_inverse, mirrored
from engine.calibration.priors import PRIORS, leak_scale, node_prior
from engine.network.model import Network
from engine.watch.day_fit import DayFit
from engine.watch.days import PARTS, Key
from engine.watch.memory import Spell, by_push, lately, members_of
from engine.watch.model import Carried

_UNFELT = 0.01  # of the mean pipe's effect, squared: such a pipe's resistance is left as it is
_UNREAD = 1e6  # the variance of a row with no reading, in SI


@dataclass(frozen=True)
class Upset:
    """A change on some day that no cause explains. Both sizes are multiples of a day's noise variance."""

    day: int
    passing: float
    lasting: float


@dataclass(frozen=True, eq=False)
class _Noise:
    speed: str  # "day", "walk" or "ever"
    columns: np.ndarray  # independent draws × rows of a spell
    size: str = ""  # the name of its learnt factor
    family: str = ""  # terms of one family have a size each, which is drawn towards their median


class Window:
    def __init__(
        self, network: Network, model: Carried, sensors: list[Key], spells: list[Spell], today: DayFit
    ) -> None:
        self.network, self.model, self.sensors, self.spells, self.today = (
            network,
            model,
            sensors,
            spells,
            today,
        )
        self.members, self.recent = members_of(network), lately(spells)
        self.effects = self.recent.effects.astype(float)
        self.pushes = by_push(network, sensors, self.effects, np.arange(len(network.link_ids)))
        self.calendar = np.arange(spells[0].days[0], spells[-1].days[-1] + 1)
        self.knots = np.array([one.days[0] for one in spells])
        self.mean = np.array([np.isin(self.calendar, one.days) / len(one.days) for one in spells])
        self.count = np.array([one.count.ravel() for one in spells])
        self.noise = np.array([model.noise[key] for key in sensors])
        self.is_head = np.array([kind in ("pressures", "levels") for kind, _ in sensors])
        self._terms = self._day_terms() + self._walk_terms() + self._static_terms()
        self._shapes = [term.columns.T @ term.columns for term in self._terms]
        steps = np.cumsum(self.mean[:, ::-1], axis=1)[:, ::-1]  # a step on each day, as each spell sees it
        self._steps, self._walk = steps, steps[:, 1:] @ steps[:, 1:].T
        self._lasting_errors()
        self._of_leaks: list[tuple[np.ndarray, np.ndarray]] = []
        given = np.array([one.imposed for one in spells]) + model.standing[:, None]
        of_given = (given.transpose(2, 0, 1) @ self.effects.swapaxes(0, 1)).swapaxes(0, 1)
        self.residual = (np.array([one.residual for one in spells]) + of_given).reshape(self.count.shape)
        self.residual = (self.residual + self._effect_of(model.resistance, model.share)) * (self.count > 0)

    def _of(self, spread: np.ndarray, *, apart: bool = False) -> np.ndarray:
        """Draws of the members with this spread, per member or members × parts; `apart` in each part."""
        spread = spread.reshape(len(spread), -1)
        some = spread.any(axis=1)
        return self._rows(self.effects[some] * spread[some, :, None], apart=apart)

    def _rows(self, draws: np.ndarray, *, apart: bool = False) -> np.ndarray:
        draws = np.broadcast_to(draws, (len(draws), PARTS, len(self.sensors)))
        if apart:
            draws = draws[:, None] * np.eye(PARTS)[:, :, None]
        return draws.reshape(-1, PARTS * len(self.sensors))

    def _on(self, block: slice, values: np.ndarray) -> np.ndarray:
        spread = np.zeros((self.members.size, *values.shape[1:]))
        spread[block] = values
        return spread

    def _own(self, spread: np.ndarray) -> np.ndarray:
        """A draw for each sensor: sensors × 1 × sensors."""
        return np.diag(spread)[:, None]

    def _day_terms(self) -> list[_Noise]:
        today, members, network, zones = self.today, self.members, self.network, self.members.zones
        of_mean = np.maximum(today.instants, 1) ** -0.5
        use = self.recent.imposed[zones]
        main = np.argsort(-network.patterns.base_demand.maximum(0).sum(axis=1))[: PRIORS.main_patterns]
        by_pattern = network.patterns.base_demand[main].toarray() * self.recent.demand.any(axis=1)
        mix = np.tensordot(by_pattern, self.effects[members.nodes], 1) * use.mean(axis=0)[:, None]
        terms = [
            _Noise("day", self._of(today.free_members, apart=True)),
            _Noise(
                "day",
                self._rows((self.pushes * today.free_links[:, None, None])[today.free_links > 0], apart=True),
            ),
            _Noise("day", self._of(self._on(zones, np.full(use.shape, (0.0, PRIORS.watch_day_use))))),
            _Noise("day", self._of(self._on(zones, PRIORS.demand_level_period * self._seasonal()))),
            _Noise("day", self._of(np.sqrt(today.scatter) * of_mean, apart=True), "scatter"),
            _Noise(
                "day", self._of(self._on(members.nodes, PRIORS.demand_change * self.recent.demand)), "demand"
            ),
            _Noise("day", self._rows(PRIORS.pattern_period * mix, apart=True), "mix"),
            _Noise(
                "day",
                self._rows(PRIORS.inlet_wander * self.effects[members.inlets] * of_mean[:, None]),
                "inlets",
            ),
            _Noise("day", self._rows(PRIORS.inlet_wander * self.is_head * of_mean[None, :, None]), "datum"),
        ]
        terms += [
            _Noise("day", self._night_use(zone, PRIORS.base_load_period), f"night use {zone}")
            for zone in range(len(use))
        ]
        for key, own in zip(self.sensors, self._own(self.noise), strict=True):
            columns = self._rows(own[None] * of_mean[:, None], apart=True)
            columns = np.vstack([columns, self._rows(own[None] * of_mean.min())])
            terms.append(_Noise("day", columns, " ".join(key), "heads" if key[0] == "pressures" else "flows"))
        return terms

    def _seasonal(self) -> np.ndarray:
        """Zones × parts: the use that follows the weather. Most of the night's does not."""
        use = self.recent.imposed[self.members.zones]
        return use * (1 - PRIORS.watch_steady_night, 1.0)

    def _night_use(self, zone: int, spread: float) -> np.ndarray:
        return self._rows(self.effects[self.members.zones][[zone]] * np.array([[spread], [0.0]]))

    def _leakage(self, spread: float) -> np.ndarray:
        nodes = spread * leak_scale(self.network) * np.sqrt(node_prior(self.network))
        return self._on(self.members.nodes, nodes * self.today.supplied)

    def _walk_terms(self) -> list[_Noise]:
        zones = self.members.zones
        return [
            _Noise("walk", self._of(self._on(zones, PRIORS.watch_season * self._seasonal()))),
            _Noise("walk", self._of(self._leakage(PRIORS.watch_diffuse)), "diffuse"),
            _Noise("walk", self._rows(self._own(PRIORS.watch_creep * self.noise)), "creep"),
            _Noise("walk", self._rows(self._own(PRIORS.watch_creep * self.noise), apart=True), "swing"),
            *(
                _Noise("walk", self._night_use(zone, PRIORS.watch_night_walk), f"night walk {zone}")
                for zone in range(zones.stop - zones.start)
            ),
        ]

    def _static_terms(self) -> list[_Noise]:
        model, members = self.model, self.members
        self._offset = np.array([model.offset[key] for key in self.sensors]) + self.noise
        self._standing = self._leakage(PRIORS.standing_leakage * np.sqrt(model.sizes["leakage"]))
        self._standing[members.inlets] = PRIORS.inlet_head * (self.today.free_members[members.inlets] == 0)
        gain = PRIORS.meter_gain * self.recent.reading * ~self.is_head
        return [
            _Noise("ever", self._rows(self._own(self._offset))),
            _Noise("ever", self._rows(self._own(np.ones(len(self.sensors))) * gain)),
            _Noise("ever", self._of(self._standing)),
            _Noise("ever", self._of(self._on(members.zones, np.ones(len(members.consuming))), apart=True)),
            _Noise("ever", self._rows(self._own(self.noise), apart=True), "structure"),
        ]

    def _lasting_errors(self) -> None:
        """The covariance of the rows through the pipes' resistances and the nodes' shares of the demand."""
        network, sizes, read = self.network, self.model.sizes, self.count.ravel() > 0
        pushed = self.pushes * self.recent.pushed[:, :, None] / self.noise
        felt = (pushed**2).sum(axis=(1, 2))
        self._pipes = pipes = np.flatnonzero((felt > _UNFELT * felt.mean()) & network.is_pipe)
        by = np.stack(
            [
                by_push(network, self.sensors, one.effects, pipes) * one.pushed[pipes, :, None]
                for one in self.spells
            ],
            axis=1,
        )
        self._by_resistance = by.reshape(len(pipes), len(read)) * read
        # Heavy tails: a pipe that has turned out far rougher than the rest may be nearly shut.
        odd = np.maximum(self.model.resistance[pipes] - np.median(self.model.resistance), 0.0)
        self._resistance = PRIORS.resistance_error**2 * sizes["resistance"] + odd**2
        self._common = PRIORS.common_resistance**2 * self.today.gauged
        self._of_errors = np.zeros((len(read),) * 2)
        together = np.sqrt(self._common) * self._by_resistance.sum(axis=0)
        add_products(
            self._of_errors, np.vstack([np.sqrt(self._resistance)[:, None] * self._by_resistance, together])
        )
        # A share's effect keeps its shape from spell to spell, and only its size on each sensor changes.
        nodes = self.members.nodes
        self._by_share = (self.effects[nodes] * self.recent.demand[:, :, None]).reshape(nodes.stop, -1)
        own = [np.einsum("nps,np->ps", np.abs(one.effects[nodes]), np.abs(one.demand)) for one in self.spells]
        usual = np.abs(self._by_share).sum(axis=0)
        self._share_sizes = np.reshape(own, self.count.shape) / np.where(usual > 0, usual, 1.0)
        self._share = PRIORS.demand_error**2 * sizes["share"]
        shape = self._share * self._by_share.T @ self._by_share
        blocks = self._of_errors.reshape(*self.count.shape, *self.count.shape)
        blocks += self._share_sizes[:, :, None, None] * (shape[:, None] * self._share_sizes)

    def _effect_of(self, resistance: np.ndarray, share: np.ndarray) -> np.ndarray:
        """Spells × rows of a spell."""
        of_pipes = (resistance[self._pipes] @ self._by_resistance).reshape(self.count.shape)
        return of_pipes + share @ self._by_share * self._share_sizes

    def _total(self, speed: str, sizes: dict[str, float], *, learnt: bool = False) -> np.ndarray:
        return sum(
            (
                sizes.get(term.size, 1.0) * shape
                for term, shape in zip(self._terms, self._shapes, strict=True)
                if term.speed == speed and (term.size or not learnt)
            ),
            np.zeros(self._shapes[0].shape),
        )

    def day_noise(self, sizes: dict[str, float]) -> np.ndarray:
        return self._total("day", sizes)

    def _of_means(self) -> np.ndarray:
        """Spells × rows × rows: what is left of a day's covariance in a spell's means."""
        read = self.count > 0
        days = np.maximum(self.count[:, :, None], self.count[:, None])
        return read[:, :, None] * read[:, None] / np.maximum(days, 1)

    def _upset_shapes(self, upset: Upset) -> tuple[np.ndarray, np.ndarray]:
        at = upset.day - self.calendar[0]
        return self.mean[:, at], self._steps[:, at]

    def allow_for(self, leaks: list[tuple[np.ndarray, np.ndarray]]) -> None:
        """A wrong model gets a leak's effect on each sensor a little wrong, which must not pass for another leak.

        Each leak is given as its flow on every day, and its effect on a day for a flow of 1.
        """
        alike = np.tile(np.eye(len(self.sensors)), (PARTS, PARTS))
        self._of_leaks = [
            (np.outer(*[self.mean @ flows] * 2), PRIORS.watch_effect_error**2 * np.outer(effect, effect) * alike)
            for flows, effect in leaks
        ]

    def precision(self, sizes: dict[str, float], upsets: tuple[Upset, ...]) -> np.ndarray:
        """Of all the rows, with no cause in the model."""
        spells, rows = self.count.shape
        odd = np.zeros((spells, spells))
        for upset in upsets:
            passing, lasting = self._upset_shapes(upset)
            odd += upset.passing * np.outer(passing, passing) + upset.lasting * np.outer(lasting, lasting)
        over_time = np.array([self._walk, np.ones((spells, spells)), odd, *(when for when, _ in self._of_leaks)])
        shapes = np.array(
            [self._total("walk", sizes), self._total("ever", sizes), self._total("day", sizes, learnt=True), *(sizes.get("effects", 1.0) * shape for _, shape in self._of_leaks)]
        )
        blocks = np.ascontiguousarray(np.tensordot(over_time, shapes, (0, 0)).swapaxes(1, 2))
        np.einsum("aiaj->aij", blocks)[:] += self.day_noise(sizes) * self._of_means()
        covariance, unread = blocks.reshape(spells * rows, -1), self.count.ravel() == 0
        covariance += self._of_errors
        covariance[unread], covariance[:, unread] = 0.0, 0.0
        covariance[np.diag_indices(len(covariance))] *= 1 + 1e-12
        covariance[unread, unread] = _UNREAD
        precision = mirrored(half_inverse(mirrored(covariance)))
        precision[unread, unread] = 0.0
        return precision.T

    def misfit(self, precision: np.ndarray, weighed: np.ndarray, sizes: dict[str, float]) -> float:
        """Today's leftover against its noise: 1 where the day is like the others. `precision` is today's."""
        shape = self._total("day", sizes, learnt=True)
        return float(weighed[-1] @ shape @ weighed[-1] / max(np.vdot(precision, shape), 1e-9))

    def learn(
        self,
        precision: np.ndarray,
        weighed: np.ndarray,
        sizes: dict[str, float],
        upsets: tuple[Upset, ...],
        rate: float,
    ) -> tuple[dict[str, float], tuple[Upset, ...]]:
        """A step of MacKay's rule, as in `Variances`. `precision` has the causes integrated out."""
        spells, rows = self.count.shape
        blocks = precision.reshape(spells, rows, spells, rows)
        by_spells = np.ascontiguousarray(blocks.swapaxes(1, 2)).reshape(spells * spells, -1)
        own = self._of_means()
        seen = {"day": np.einsum("ai,aj,aij->ij", weighed, weighed, own)}
        due = {"day": np.einsum("aiaj,aij->ij", blocks, own)}
        for speed, over_time in (("walk", self._walk), ("ever", np.ones((spells, spells)))):
            seen[speed], due[speed] = weighed.T @ over_time @ weighed, over_time.ravel() @ by_spells
        learnt = dict(sizes)
        families: dict[str, list[float]] = {}
        for term in self._terms:
            families.setdefault(term.family, []).append(sizes.get(term.size, 1.0))
        usual = {family: float(np.median(values)) for family, values in families.items()} | {"": 1.0}
        for term, shape in zip(self._terms, self._shapes, strict=True):
            if term.size:
                now = sizes.get(term.size, 1.0)
                weight = PRIORS.sensor_prior_weight if term.family else PRIORS.noise_prior_weight
                squares = now**2 * np.vdot(seen[term.speed], shape) + weight * usual[term.family]
                target = squares / (now * max(np.vdot(due[term.speed], shape), 0.0) + weight)
                learnt[term.size] = float(np.clip(now * (target / now) ** rate, PRIORS.watch_least_size, 1e6))
        now = sizes.get("effects", 1.0)
        shown = sum(np.vdot(weighed.T @ when @ weighed, shape) for when, shape in self._of_leaks)
        expected = sum(when.ravel() @ by_spells @ shape.ravel() for when, shape in self._of_leaks)
        target = (now**2 * shown + 2 * PRIORS.noise_prior_weight) / (now * expected + 2 * PRIORS.noise_prior_weight)
        learnt["effects"] = float(np.clip(now * (target / now) ** rate, PRIORS.watch_least_size, 25.0))
        shape = self._total("day", sizes, learnt=True)
        seen_odd, due_odd = weighed @ shape @ weighed.T, (by_spells @ shape.ravel()).reshape(spells, spells)

        def resized(upset: Upset) -> Upset:
            passing, lasting = (
                float(np.clip(when @ seen_odd @ when / max(when @ due_odd @ when, 1e-30), 0.01, 10.0))
                for when in self._upset_shapes(upset)
            )
            return Upset(upset.day, min(upset.passing * passing, 1e6), min(upset.lasting * lasting, 1e6))

        return learnt, tuple(one for one in map(resized, upsets) if one.passing + one.lasting > 0.1)

    def biases(self, weighed: np.ndarray) -> dict[Key, float]:
        """Each sensor's likeliest constant error."""
        bias = self._offset**2 * weighed.reshape(-1, len(self.sensors)).sum(axis=0)
        return dict(zip(self.sensors, bias.tolist(), strict=True))

    def recalibrated(self, weighed: np.ndarray) -> tuple[Carried, np.ndarray]:
        """A step towards the lasting errors' posterior mean, and what it adds: spells × parts × sensors."""
        model, total, rate = self.model, weighed.sum(axis=0).reshape(PARTS, -1), PRIORS.watch_recalibration
        pull, resistance = self._by_resistance @ weighed.ravel(), np.zeros(len(model.resistance))
        resistance[self._pipes] = (
            self._resistance * pull + self._common * pull.sum() - model.resistance[self._pipes]
        )
        share = self._share * self._by_share @ (self._share_sizes * weighed).sum(axis=0) - model.share
        resistance, share = (rate * np.clip(step, -1.0, 1.0) for step in (resistance, share))
        standing = rate * (self._standing**2 * np.tensordot(self.effects, total, 2) - model.standing)
        moved = self._effect_of(resistance, share).reshape(-1, *total.shape)
        model = replace(
            model,
            resistance=model.resistance + resistance,
            share=model.share + share,
            standing=model.standing + standing,
        )
        return model, moved + np.tensordot(standing, self.effects, 1)
