"""The evidence for one more leak at every site, with other causes held in the model."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, logsumexp

from engine.calibration.priors import leak_scale, pipe_prior
from engine.errors import InputError
from engine.network.model import Network

_ALONG = np.array([1 / 6, 1 / 2, 5 / 6])
_FLOW_SCALES = np.array([0.3, 1.5, 8.0])  # the prior of a leak's flow: half-normals, in typical leaks
_PAIR_NODES = 400


class Sites:
    """Where a leak may be: three points along each pipe. A leak there draws on the pipe's two ends."""

    def __init__(self, network: Network, supplied: np.ndarray) -> None:
        self.pipes = np.flatnonzero(network.is_pipe & supplied[network.start] & supplied[network.end])
        if not len(self.pipes):
            raise InputError(
                f"{network.name} has no pipe that a reservoir or tank supplies. Check the model."
            )
        self.link = np.repeat(self.pipes, len(_ALONG))
        self.start, self.end = network.start[self.link], network.end[self.link]
        self.along = np.tile(_ALONG, len(self.pipes))
        prior = pipe_prior(network)[self.link]
        self.log_prior = np.log(prior / prior.sum())
        self.flow_scales = leak_scale(network) * _FLOW_SCALES
        self.node_count, self.link_count = len(network.node_ids), len(network.link_ids)

    def blend(self, at_nodes: np.ndarray, sites: np.ndarray | list[int] | slice = slice(None)) -> np.ndarray:
        """Values at nodes (last axis) as values at sites."""
        along = self.along[sites]
        return (1 - along) * at_nodes[..., self.start[sites]] + along * at_nodes[..., self.end[sites]]

    def outflow(self, scans: "list[Scan]") -> np.ndarray:
        """These leaks' expected outflow at each node."""
        values = sum(
            (scan.probability * np.maximum(scan.flow, 0) for scan in scans), np.zeros(len(self.link))
        )
        shares = np.concatenate([values * (1 - self.along), values * self.along])
        return np.bincount(np.concatenate([self.start, self.end]), shares, self.node_count)

    def to_links(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.link, values, self.link_count)


@dataclass(frozen=True, eq=False)
class Scan:
    log_weight: np.ndarray  # per site: prior × Bayes factor
    flow: np.ndarray  # its posterior there is this normal, cut at 0
    flow_std: np.ndarray

    @property
    def log_evidence(self) -> float:
        return float(logsumexp(self.log_weight))

    @property
    def probability(self) -> np.ndarray:
        weight = np.exp(self.log_weight - self.log_weight.max())
        return weight / weight.sum()

    @property
    def strength(self) -> float:
        """The flow in its standard deviations: how plainly the leak shows."""
        return float(self.probability @ (self.flow / self.flow_std))


class Scanner:
    """Scans under one noise model, for which `observed` and `signatures` are whitened."""

    def __init__(self, sites: Sites, observed: np.ndarray, signatures: np.ndarray) -> None:
        self._sites, self._observed, self._signatures = sites, observed, signatures
        squares = np.einsum("kn,kn->n", signatures, signatures)
        first = slice(None, None, len(_ALONG))
        across = np.einsum("kn,kn->n", signatures[:, sites.start[first]], signatures[:, sites.end[first]])
        near, far = 1 - sites.along, sites.along
        self._energy = near**2 * squares[sites.start] + far**2 * squares[sites.end]
        self._energy += 2 * near * far * np.repeat(across, len(_ALONG))
        self._match = observed @ signatures

    def _held(self, leaks: list[int], faults: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The held causes' posterior covariance, and their overlap with the change and with each node."""
        columns = np.hstack(
            [self._sites.blend(self._signatures, leaks) * self._sites.flow_scales[-1], faults]
        )
        covariance = np.linalg.inv(columns.T @ columns + np.eye(columns.shape[1]))
        return covariance, columns.T @ self._observed, columns.T @ self._signatures

    def scan(self, leaks: list[int], faults: np.ndarray) -> Scan:
        """Generalised least squares for the flow at each site, integrated over its prior."""
        covariance, seen, overlap = self._held(leaks, faults)
        overlap = self._sites.blend(overlap)
        taken = covariance @ overlap
        energy = np.maximum(self._energy - np.einsum("cs,cs->s", overlap, taken), 0)
        match = self._sites.blend(self._match) - seen @ taken
        scales = self._sites.flow_scales[:, None]
        precision = energy + scales**-2
        score = match / np.sqrt(precision)
        by_scale = score**2 / 2 + log_ndtr(score) - np.log(scales * np.sqrt(precision) * len(scales) / 2)
        top = by_scale.max(axis=0)
        weight = np.exp(by_scale - top)
        precision = (weight * precision).sum(axis=0) / weight.sum(axis=0)
        flow = match / precision
        log_weight = self._sites.log_prior + top + np.log(weight.sum(axis=0))
        # The leaks that are held must go on flowing outwards.
        for held in range(len(leaks)):
            remaining = covariance[held] @ seen - taken[held] * np.maximum(flow, 0)
            log_weight += log_ndtr(remaining / np.sqrt(covariance[held, held] + taken[held] ** 2 / precision))
        return Scan(log_weight, flow, precision**-0.5)

    def flow_errors(self) -> np.ndarray:
        """The standard error of a lone leak's flow at each site, from the readings alone."""
        return np.maximum(self._energy, 1e-30) ** -0.5

    def best_pair(self, leaks: list[int], faults: np.ndarray) -> list[int]:
        """The two sites that together explain most. Sought singly, the first would settle between them."""
        sites = self._sites
        covariance, seen, overlap = self._held(leaks, faults)
        tried = np.unique(np.linspace(0, len(sites.pipes) - 1, _PAIR_NODES).astype(int)) * len(_ALONG) + 1
        columns, overlap = sites.blend(self._signatures, tried), sites.blend(overlap, tried)
        gram = columns.T @ columns - overlap.T @ covariance @ overlap
        match = sites.blend(self._match, tried) - seen @ covariance @ overlap
        energy = np.diag(gram) + sites.flow_scales[-1] ** -2
        flow = (match[:, None] * energy - gram * match) / np.maximum(
            np.outer(energy, energy) - gram**2, 1e-30
        )
        gain = np.where((flow > 0) & (flow.T > 0), flow * match[:, None] + flow.T * match, -1.0)
        return [int(tried[at]) for at in np.unravel_index(gain.argmax(), gain.shape)]
