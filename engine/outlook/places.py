"""The places where a leak may still be, and the nodes that would tell them apart."""

from dataclasses import dataclass

import numpy as np

from engine.calibration.priors import PRIORS
from engine.hydraulics.sensitivity import Linearisation, Perturbation
from engine.network.model import Network
from engine.results import Leak


@dataclass(frozen=True, eq=False)
class Sites:
    """A few points along each of one leak's likely pipes. In a wide area, a pipe stands for others too."""

    flow: float
    probability: np.ndarray  # per pipe
    length: np.ndarray  # per pipe: the metres that it stands for
    ends: np.ndarray  # 2 × sites: the nodes that a leak there draws on. A pipe's sites are adjacent.
    shares: np.ndarray  # 2 × sites

    @classmethod
    def of(cls, network: Network, leak: Leak) -> "Sites":
        pipes, chance = _sample(leak.probability, PRIORS.outlook_pipes)
        probability, points = leak.probability[pipes] / chance, PRIORS.sites_per_pipe
        links, along = np.repeat(pipes, points), np.tile((np.arange(points) + 0.5) / points, len(pipes))
        return cls(
            leak.flow,
            probability / probability.sum(),
            np.maximum(network.length[pipes], 1e-3) / chance,
            np.array([network.start[links], network.end[links]]),
            np.array([1 - along, along]),
        )

    @property
    def weight(self) -> np.ndarray:
        """Each site's probability."""
        return np.repeat(self.probability, PRIORS.sites_per_pipe) / PRIORS.sites_per_pipe

    def mixed(self, by_node: np.ndarray) -> np.ndarray:
        """From … × nodes to … × sites."""
        return (by_node[..., self.ends] * self.shares).sum(axis=-2)

    def outflow(self, nodes: int) -> np.ndarray:
        """What each node is expected to lose."""
        return np.bincount(self.ends.ravel(), (self.shares * self.weight).ravel(), nodes) * self.flow

    def drawn(self, count: int) -> np.ndarray:
        """Sites at even steps of probability."""
        return np.searchsorted(np.cumsum(self.weight), (np.arange(count) + 0.5) / count)


def _sample(probability: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """About `most` pipes, and the chance that each had of being taken. The likeliest are all there."""
    pipes = np.flatnonzero(probability > 1e-6 * probability.max())
    chance = np.ones(len(pipes))
    if len(pipes) > most:
        chance = probability[pipes] ** 0.5
        for _ in range(20):
            chance = np.minimum(chance * most / chance.sum(), 1.0)
    order = np.argsort(-chance, kind="stable")
    taken = order[np.diff(np.floor(np.cumsum(chance[order]) + 0.5), prepend=0) > 0]
    return pipes[taken], chance[taken]


def shortlist(network: Network, near: Linearisation, leaks: list[Sites], nodes: np.ndarray) -> np.ndarray:
    """Those of `nodes` whose heads answer the leaks most differently from each other."""
    if len(nodes) <= PRIORS.outlook_nodes:
        return nodes
    answers = []
    for sites in leaks:
        drawn, times = np.unique(sites.drawn(PRIORS.outlook_nodes), return_counts=True)
        demand, none = np.zeros((len(drawn), len(network.node_ids))), np.zeros((len(drawn), 1))
        np.add.at(demand, (np.arange(len(drawn)), sites.ends[:, drawn]), sites.shares[:, drawn] * sites.flow)
        heads = near.response(Perturbation(demand, none, none, none))[0][:, nodes]
        # A thin dead end answers its own leak by metres, which says little more than decimetres would.
        answers.append(np.arcsinh(heads / PRIORS.logger_drift) * np.sqrt(times)[:, None])
    points = np.vstack(answers)
    chosen, apart = [], np.square(points).sum(axis=0)
    for _ in range(PRIORS.outlook_nodes):
        chosen.append(int(apart.argmax()))
        apart = np.minimum(apart, np.square(points - points[:, chosen[-1:]]).sum(axis=0))
        apart[chosen] = -1
    return nodes[chosen]
