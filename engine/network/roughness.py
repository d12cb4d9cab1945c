"""The roughness that gives a pipe some multiple of its head loss."""

import numpy as np

from engine.network.model import Network

_TURBULENT = 4000.0  # the least Reynolds number at which a friction factor is matched
_SMOOTHEST_M = 1.5e-6  # drawn tubing
_ROUGHEST = 0.05  # of the bore, where Moody's chart ends


def rescaled(network: Network, factor: np.ndarray, flow: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Per link, the roughness and the diameter with which friction loses `factor` times as much.

    A Hazen-Williams C or a Manning n does so at every flow, and a Darcy-Weisbach roughness at `flow`.
    The diameter changes only where no Darcy-Weisbach roughness is enough.
    """
    if network.headloss != "D-W":
        return network.roughness * factor ** (
            -1 / 1.852 if network.headloss == "H-W" else 0.5
        ), network.diameter
    diameter = np.where(network.is_pipe, network.diameter, 1.0)
    reynolds = np.maximum(4 * flow / (np.pi * diameter * network.viscosity), _TURBULENT)
    own = network.is_pipe * network.roughness / diameter
    wanted = factor * _friction(own, reynolds)
    exact = 3.7 * (10 ** (-0.5 / np.sqrt(wanted)) - 5.74 / reynolds**0.9)
    relative = np.clip(exact, np.minimum(own, _SMOOTHEST_M / diameter), np.maximum(own, _ROUGHEST))
    bore = np.ones(len(factor))
    for _ in range(4):  # h = f·L·q²/D⁵ and a constant
        bore = np.where(relative == exact, 1.0, (_friction(relative, reynolds / bore) / wanted) ** 0.2)
    return relative * diameter * bore, network.diameter * bore


def _friction(relative_roughness: np.ndarray, reynolds: np.ndarray) -> np.ndarray:
    """Swamee and Jain's factor."""
    return 0.25 / np.log10(relative_roughness / 3.7 + 5.74 / reynolds**0.9) ** 2
