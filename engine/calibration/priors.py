"""Every prior and threshold of `map`, `likelihood` and the watch, from the table in priors.csv.

The code reads `PRIORS.name` each time that it needs a value, so that a benchmark can vary one.
"""

import csv
from dataclasses import dataclass
from importlib.resources import files
from types import SimpleNamespace

import numpy as np

from engine.network.model import Network
from engine.settings import setting

TABLE = tuple(csv.DictReader(files(__package__).joinpath("priors.csv").read_text("utf-8").splitlines()))
PRIORS = SimpleNamespace(
    **{row["name"]: (int if row["value"].isdigit() else float)(row["value"]) for row in TABLE}
)


@dataclass(frozen=True)
class ModelErrors:
    """The priors that an analyst can set, as standard deviations. The residuals then correct each."""

    resistance_error: float = setting(
        PRIORS.resistance_error, "Pipe resistance error", "Of each pipe, as a fraction.", min=1e-4, max=2.0
    )
    demand_error: float = setting(
        PRIORS.demand_error,
        "Demand error",
        "Of each node's share of the demand, as a fraction.",
        min=1e-4,
        max=2.0,
    )
    demand_noise: float = setting(
        PRIORS.demand_noise,
        "Demand noise",
        "Of a node's demand from instant to instant, as a fraction.",
        min=1e-4,
        max=5.0,
    )
    logger_noise: float = setting(
        PRIORS.logger_noise,
        "Logger noise",
        "Of a single pressure or level reading.",
        unit="m",
        min=1e-4,
        max=10.0,
    )
    logger_offset: float = setting(
        PRIORS.logger_offset,
        "Logger offset",
        "A logger's constant error, its elevation's included.",
        unit="m",
        min=1e-4,
        max=50.0,
    )


def leak_scale(network: Network) -> float:
    """The scale of leak flows (m³/s): a share of the demand, within the range of ordinary bursts."""
    flow = PRIORS.leak_share * np.maximum(network.mean_demand, 0).sum()
    return float(np.clip(flow, PRIORS.least_leak_scale, PRIORS.most_leak_scale))


def pipe_prior(network: Network) -> np.ndarray:
    """Each link's share of leaks: half by length, and half by count, for its joints and fittings."""
    weight = network.is_pipe * (network.length + network.length.sum() / max(network.is_pipe.sum(), 1))
    return weight / max(weight.sum(), 1e-12)


def node_prior(network: Network) -> np.ndarray:
    """The pipes' shares of leaks, gathered at the junctions."""
    ends = np.concatenate([network.start, network.end])
    return network.is_junction * np.bincount(ends, np.tile(pipe_prior(network), 2) / 2, len(network.node_ids))
