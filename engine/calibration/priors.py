"""How wrong a model is taken to be, before the readings say more."""

from dataclasses import dataclass

import numpy as np

from engine.network.model import Network
from engine.settings import setting


@dataclass(frozen=True)
class Priors:
    """Standard deviations. Each is a starting point, which the residuals then correct."""

    resistance_error: float = setting(
        0.3, "Pipe resistance error", "Of each pipe, as a fraction.", min=1e-4, max=2.0
    )
    demand_error: float = setting(
        0.25, "Demand error", "Of each node's share of the demand, as a fraction.", min=1e-4, max=2.0
    )
    demand_noise: float = setting(
        0.25, "Demand noise", "Of a node's demand from instant to instant, as a fraction.", min=1e-4, max=5.0
    )
    logger_noise: float = setting(
        0.01, "Logger noise", "Of a single pressure or level reading.", unit="m", min=1e-4, max=10.0
    )
    logger_offset: float = setting(
        0.05,
        "Logger offset",
        "A logger's constant error, its elevation's included.",
        unit="m",
        min=1e-4,
        max=50.0,
    )


def leak_scale(network: Network) -> float:
    """The scale of leak flows (m³/s): a twentieth of the demand, within the range of ordinary bursts."""
    return float(np.clip(0.05 * np.maximum(network.mean_demand, 0).sum(), 5e-4, 1e-2))


def pipe_prior(network: Network) -> np.ndarray:
    """Each link's share of leaks: half by length, and half by count, for its joints and fittings."""
    weight = network.is_pipe * (network.length + network.length.sum() / max(network.is_pipe.sum(), 1))
    return weight / max(weight.sum(), 1e-12)


def node_prior(network: Network) -> np.ndarray:
    """The pipes' shares of leaks, gathered at the junctions."""
    ends = np.concatenate([network.start, network.end])
    return network.is_junction * np.bincount(ends, np.tile(pipe_prior(network), 2) / 2, len(network.node_ids))
