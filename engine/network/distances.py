"""Distances along the pipes."""

from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from engine.network.model import Network

_SHORTEST_M = 1e-3  # a sparse graph cannot hold an edge of length 0


def pipe_graph(network: Network, links: np.ndarray | None = None, *, hops: bool = False) -> sparse.csr_array:
    """The undirected graph of these links (default: all), in metres or hops; parallel links count once."""
    links = np.arange(len(network.link_ids)) if links is None else links
    weight = np.ones(len(links)) if hops else np.maximum(network.length[links], _SHORTEST_M)
    order = np.argsort(weight, kind="stable")
    size = len(network.node_ids)
    low, high = np.sort([network.start[links], network.end[links]], axis=0)[:, order].astype(np.int32)
    shortest = np.unique(low.astype(np.int64) * size + high, return_index=True)[1]
    upper = sparse.csr_array((weight[order][shortest], (low[shortest], high[shortest])), shape=(size, size))
    return upper + upper.T


def distances_to_pipe(network: Network, pipe: int, *, hops: bool = False) -> np.ndarray:
    """The paper's distance to every link: the mean of the four end-to-end paths; 0 to itself."""
    ends = [network.start[pipe], network.end[pipe]]
    from_ends = dijkstra(pipe_graph(network, hops=hops), indices=ends).mean(axis=0)
    distance = (from_ends[network.start] + from_ends[network.end]) / 2
    distance[pipe] = 0.0
    return distance


_whole_graph = lru_cache(maxsize=2)(pipe_graph)


def distances_within(network: Network, pipes: np.ndarray, most: float) -> np.ndarray:
    """Pipes × links, from middle to middle. Anything further than `most` is given as that."""
    ends = np.concatenate([network.start[pipes], network.end[pipes]])
    to_nodes = (
        dijkstra(_whole_graph(network), indices=ends, limit=most).reshape(2, len(pipes), -1).min(axis=0)
    )
    far = np.minimum(to_nodes[:, network.start], to_nodes[:, network.end])
    far += (network.length + network.length[pipes, None]) / 2
    far[np.arange(len(pipes)), pipes] = 0.0
    return np.minimum(far, most)
