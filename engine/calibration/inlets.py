"""A logger at an inlet is the boundary: it knows the head there, and the model only assumes it."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse.csgraph import dijkstra

from engine.calibration.priors import PRIORS
from engine.hydraulics.state import pressure_valves
from engine.network.distances import pipe_graph
from engine.network.model import Network, NodeKind
from engine.readings.model import Readings


def follow_inlet_loggers(network: Network, readings: Readings, held_head: np.ndarray) -> np.ndarray:
    """Set `held_head` (instants × nodes) to the logged heads of reservoirs and pressure valves.

    Returns how far each such head may stray (m), and 0 elsewhere. That is wide, so that the logger decides.
    """
    swing = np.zeros(len(network.node_ids))
    loggers = network.nodes(readings.pressures.ids)
    heads = network.elevation[loggers] + readings.pressures.values
    for inlet, distance, loss, beside in _inlets(network, loggers, network.day_rows(readings.times)):
        excess = heads + loss - held_head[:, [inlet]]  # NaN in a gap, and where a valve is held open
        if (near := beside & np.isfinite(excess).any(axis=0)).any():
            at = np.where(near, distance, np.inf).argmin()
            held_head[:, inlet] += np.nan_to_num(excess[:, at], nan=np.nanmedian(excess[:, at]))
            swing[inlet] = max(np.nanstd(excess[:, at]), PRIORS.inlet_head)
    return swing


def inlet_loggers(network: Network, nodes: np.ndarray, *, alone: bool = False) -> np.ndarray:
    """Per node: a logger there would stand for an inlet; with `alone`, one that none of the others could."""
    found = np.zeros(len(nodes), dtype=bool)
    for *_, beside in _inlets(network, nodes, slice(None)):
        found |= beside & (not alone or beside.sum() == 1)
    return found


def _inlets(
    network: Network, nodes: np.ndarray, rows: np.ndarray | slice
) -> Iterator[tuple[int, np.ndarray, np.ndarray, np.ndarray]]:
    """Each inlet, its distance and head loss to each of these nodes, and which of them are beside it.

    The losses are those of these `rows` of the model's day.
    """
    graph = pipe_graph(network, np.concatenate([zone.links for zone in network.zones]))
    reservoirs = np.flatnonzero(network.node_kind == NodeKind.RESERVOIR)
    for inlet in np.concatenate([reservoirs, pressure_valves(network)[1]]):
        distance = dijkstra(graph, indices=inlet, limit=PRIORS.inlet_logger_distance)[nodes]
        loss = (network.day.heads[:, [inlet]] - network.day.heads[:, nodes])[rows]
        yield (
            inlet,
            distance,
            loss,
            np.isfinite(distance) & (np.abs(loss).max(axis=0) < PRIORS.inlet_logger_loss),
        )
