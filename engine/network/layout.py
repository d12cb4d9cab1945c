"""Positions for nodes that the file does not place."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

_PIVOTS = 60
_SWEEPS = 120


def looks_geographic(
    xy: np.ndarray, located: np.ndarray, start: np.ndarray, end: np.ndarray, length: np.ndarray
) -> bool:
    """Degrees, if the values are in range and one unit spans tens of kilometres of pipe."""
    known = located[start] & located[end] & (length > 0)
    if not known.any() or (np.abs(xy[located]) > (360, 90)).any():
        return False
    drawn = np.hypot(*(xy[start[known]] - xy[end[known]]).T).sum()
    return bool(3e4 * drawn < length[known].sum() < 4e5 * drawn)


def complete_layout(xy: np.ndarray, located: np.ndarray, graph: sparse.csr_array) -> np.ndarray:
    """Place the missing nodes so that straight distances follow pipe distances; the others stay put."""
    xy = np.where(located[:, None], xy, 0.0)
    graph = graph.copy()
    typical = float(np.median(graph.data)) if graph.nnz else 1.0
    graph.data = np.clip(graph.data, typical / 3, typical * 10)
    rows, columns = graph.nonzero()
    drawn = located[rows] & located[columns]
    span = np.hypot(*(xy[rows[drawn]] - xy[columns[drawn]]).T).sum()
    scale = span / graph.data[drawn].sum() if span > 0 else 1.0
    graph.data *= scale

    count, label = connected_components(graph, directed=False)
    corner = np.array([xy[located, 0].max(), xy[located, 1].min()]) if located.any() else np.zeros(2)
    for part in np.argsort(-np.bincount(label, minlength=count), kind="stable"):
        nodes = np.flatnonzero(label == part)
        if located[nodes].all():
            continue
        placed = _stress_layout(graph[nodes][:, nodes], xy[nodes], located[nodes])
        if not located[nodes].any():  # set unconnected parts side by side
            placed += corner + np.array([2 * typical * scale, 0]) - placed.min(axis=0)
            corner[0] = placed[:, 0].max()
        xy[nodes] = placed
    return xy


def _stress_layout(graph: sparse.csr_array, xy: np.ndarray, fixed: np.ndarray) -> np.ndarray:
    """Stress majorization over the edges and a few pivots, started from pivot MDS."""
    size = len(xy)
    if size == 1:
        return xy
    pivots, reach = [0], [dijkstra(graph, indices=0)]
    while len(pivots) < min(size, _PIVOTS):
        pivots.append(int(np.argmax(np.min(reach, axis=0))))
        reach.append(dijkstra(graph, indices=pivots[-1]))
    far = np.array(reach).T
    if fixed.any():
        _, _, nearest = dijkstra(
            graph, indices=np.flatnonzero(fixed), min_only=True, return_predecessors=True
        )
        points = xy[nearest] @ (1, 1j)
    else:
        centred = far**2 - (far**2).mean(axis=0)
        left, values, _ = np.linalg.svd(centred - centred.mean(axis=1, keepdims=True), full_matrices=False)
        points = (left[:, :2] * np.sqrt(values[:2])) @ (1, 1j)
        points *= far.max() / (2 * np.abs(points).max())
    jitter = np.exp(2j * np.pi * np.random.default_rng(0).random(size))  # parts twins
    points = points + ~fixed * jitter * graph.data.min() / 2

    near = graph.tocoo()
    node = np.concatenate([near.row, np.repeat(np.arange(size), len(pivots))])
    other = np.concatenate([near.col, np.tile(pivots, size)])
    wanted = np.concatenate([near.data, far.ravel()])
    keep = (wanted > 0) & ~fixed[node]
    node, other, wanted = node[keep], other[keep], wanted[keep]
    weight = wanted**-2.0
    share = weight / np.bincount(node, weight, size)[node]
    average = sparse.csr_array((share, (node, np.arange(len(node)))), shape=(size, len(node)))
    for _ in range(_SWEEPS):
        apart = points[node] - points[other]
        target = average @ (points[other] + apart * (wanted / np.maximum(np.abs(apart), 1e-12)))
        points = np.where(fixed, points, (points + 3 * target) / 4)
    return np.column_stack([points.real, points.imag])
