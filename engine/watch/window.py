"""The remembered spells side by side, with a row for each spell, part of the day and sensor.

Their residuals are carried back along the tangent to the model as it was given, with no cause in it. So what
an earlier day put into the model is only a point to linearise at, and can be revised.
"""

from dataclasses import replace

import numpy as np

from engine.calibration.algebra import add_products
from engine.calibration.priors import PRIORS, leak_scale, node_prior
from engine.network.model import Network
from engine.watch.day_fit import DayFit
from engine.watch.days import PARTS, Key
from engine.watch.memory import Spell, by_push, lately, members_of
from engine.watch.model import Carried

_SAMPLED_NODES = 200
_UNFELT = 0.03  # of the mean pipe's effect, squared: such a pipe's resistance is left as it is


class Window:
    def __init__(
        self, network: Network, model: Carried, sensors: list[Key], spells: list[Spell], fit: DayFit
    ) -> None:
        self.network, self.model, self.sensors, self.spells, self.fit = network, model, sensors, spells, fit
        self.members, self.recent = members_of(network), lately(spells)
        self.effects = self.recent.effects.astype(float)
        self.pushes = by_push(network, sensors, self.effects, np.arange(len(network.link_ids)))
        self.today = int(spells[-1].days[-1])
        self.calendar = np.arange(spells[0].days[0], self.today + 1)
        self.knots = np.array([one.days[0] for one in spells])
        self.mean = np.zeros((len(spells), len(self.calendar)))  # from days to spells
        for at, one in enumerate(spells):
            self.mean[at, one.days - self.calendar[0]] = 1 / len(one.days)
        self.count = np.array([one.count.ravel() for one in spells])
        self.noise = np.array([model.noise[key] for key in sensors])
        self.offset = np.array([model.offset[key] for key in sensors]) + self.noise
        self.is_head = np.array([kind in ("pressures", "levels") for kind, _ in sensors])
        self.standing = self.leakage(PRIORS.standing_leakage * np.sqrt(model.sizes["leakage"]))
        self.standing[self.members.inlets] = PRIORS.inlet_head * (fit.free_members[self.members.inlets] == 0)
        self._prepare_resistances()
        self._prepare_shares()
        given = np.array([one.imposed for one in spells]) + model.standing[:, None]
        of_given = (given.transpose(2, 0, 1) @ self.effects.swapaxes(0, 1)).swapaxes(0, 1)
        residual = (np.array([one.residual for one in spells]) + of_given).reshape(self.count.shape)
        self.residual = (residual + self._effect_of(model.resistance, model.share)) * (self.count > 0)

    def leakage(self, spread: float) -> np.ndarray:
        """Per member: the spread of diffuse leakage whose total has this one, in leak scales."""
        nodes = spread * leak_scale(self.network) * np.sqrt(node_prior(self.network)) * self.fit.supplied
        return np.pad(nodes, (0, self.members.size - len(nodes)))

    def _prepare_resistances(self) -> None:
        """Their effect changes with the season and the leaks, and so each spell has its own."""
        network, model = self.network, self.model
        felt = ((self.pushes * self.recent.pushed[:, :, None] / self.noise) ** 2).sum(axis=(1, 2))
        self._pipes = pipes = np.flatnonzero((felt > _UNFELT * felt.mean()) & network.is_pipe)
        by = [
            by_push(network, self.sensors, one.effects, pipes) * one.pushed[pipes, :, None]
            for one in self.spells
        ]
        self._by_resistance = np.stack(by, axis=1).reshape(len(pipes), self.count.size) * (
            self.count.ravel() > 0
        )
        # Heavy tails: a pipe that has turned out far rougher than the rest may be nearly shut.
        odd = np.maximum(model.resistance[pipes] - np.median(model.resistance), 0.0)
        self._resistance = PRIORS.resistance_error**2 * model.sizes["resistance"] + odd**2
        self._common = PRIORS.common_resistance**2 * self.fit.gauged

    def _prepare_shares(self) -> None:
        """A share's effect keeps its shape from spell to spell, and only its size on each sensor changes."""
        nodes = self.members.nodes
        self._by_share = (self.effects[nodes] * self.recent.demand[:, :, None]).reshape(nodes.stop, -1)
        own = [
            np.abs(one.demand.T[:, None]) @ np.abs(one.effects[nodes]).swapaxes(0, 1) for one in self.spells
        ]
        usual = np.abs(self._by_share).sum(axis=0)
        self._share_sizes = np.reshape(own, self.count.shape) / np.where(usual > 0, usual, 1.0)
        self._share = PRIORS.demand_error**2 * self.model.sizes["share"]

    def _effect_of(self, resistance: np.ndarray, share: np.ndarray) -> np.ndarray:
        """Spells × rows of a spell."""
        of_pipes = (resistance[self._pipes] @ self._by_resistance).reshape(self.count.shape)
        return of_pipes + share @ self._by_share * self._share_sizes

    def error_covariance(self) -> np.ndarray:
        """Rows × rows, through the model's lasting errors. Only the lower triangle is whole."""
        shape, sizes = self._share * self._by_share.T @ self._by_share, self._share_sizes
        lower = (sizes[:, :, None, None] * (shape[:, None] * sizes)).reshape(self.count.size, -1)
        add_products(lower, np.sqrt(self._resistance)[:, None] * self._by_resistance)
        # The effect of leakage that the model lacks changes with the flows. A few nodes stand for all.
        stride = -(-self.members.nodes.stop // _SAMPLED_NODES)
        nodes = slice(0, self.members.nodes.stop, stride)
        changes = np.stack([one.effects[nodes] - self.effects[nodes] for one in self.spells], axis=1)
        spread = np.sqrt(stride) * self.leakage(PRIORS.standing_leakage)[nodes, None]
        add_products(lower, changes.reshape(len(changes), -1) * spread)
        # The errors act differently while a pump runs, so each sensor may follow its hours of duty.
        driven = self.fit.free_links > 0
        duty = np.stack([one.flow[driven] - self.recent.flow[driven] for one in self.spells], axis=1)
        by_duty = (
            PRIORS.watch_duty_error
            * duty[..., None]
            * np.abs(self.pushes[driven]).mean(axis=1)[:, None, None]
        )
        blocks = lower.reshape(len(self.spells) * PARTS, len(self.sensors), -1, len(self.sensors))
        by_duty = by_duty.reshape(len(duty), *blocks.shape[:2])
        np.einsum("asbs->sab", blocks)[:] += by_duty.T @ by_duty.transpose(2, 0, 1)
        add_products(lower, np.sqrt(self._common) * self._by_resistance.sum(axis=0, keepdims=True))
        return lower

    def biases(self, weighed: np.ndarray) -> dict[Key, float]:
        """Each sensor's likeliest constant error. `weighed` is the precision times the residual."""
        bias = self.offset**2 * weighed.reshape(-1, len(self.sensors)).sum(axis=0)
        return dict(zip(self.sensors, bias.tolist(), strict=True))

    def recalibrated(self, weighed: np.ndarray) -> tuple[Carried, np.ndarray]:
        """A step towards the lasting errors' posterior mean, and what it adds: spells × parts × sensors."""
        model, total, rate = self.model, weighed.sum(axis=0).reshape(PARTS, -1), PRIORS.watch_recalibration
        pull, resistance = self._by_resistance @ weighed.ravel(), model.resistance.copy()
        resistance[self._pipes] = self._resistance * pull + self._common * pull.sum()
        share = self._share * self._by_share @ (self._share_sizes * weighed).sum(axis=0)
        resistance, share = (
            rate * np.clip(step, -1.0, 1.0) for step in (resistance - model.resistance, share - model.share)
        )
        standing = rate * (self.standing**2 * np.tensordot(self.effects, total, 2) - model.standing)
        moved = self._effect_of(resistance, share).reshape(-1, *total.shape)
        model = replace(
            model,
            resistance=model.resistance + resistance,
            share=model.share + share,
            standing=model.standing + standing,
        )
        return model, moved + np.tensordot(standing, self.effects, 1)
