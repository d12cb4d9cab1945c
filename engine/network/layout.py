"""Positions for nodes that the file does not place."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra, laplacian
from scipy.sparse.linalg import splu

_PIVOTS = 60
_SWEEPS = 120
_TAUT_HOPS = 4
_NOWHERE = 1e9  # no map reaches this far; GIS exports write such values for "no data"


def really_located(xy: np.ndarray) -> np.ndarray:
    """The nodes that have a place. Exports write 0, 0, or any one point, for nodes that have none."""
    located = (np.abs(xy) < _NOWHERE).all(axis=1)
    if located.sum() > 1 and not np.ptp(xy[located], axis=0).any():
        return np.zeros_like(located)
    elsewhere = located & xy.any(axis=1)
    if (
        elsewhere.sum() > 2
        and np.abs(xy[elsewhere]).min(axis=0).max() > 5 * np.ptp(xy[elsewhere], axis=0).max()
    ):
        return elsewhere
    return located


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
        own = graph[nodes][:, nodes]
        placed = _stress_layout(own, *_stretch_between(own, xy[nodes], located[nodes]))
        if not located[nodes].any():  # set unconnected parts side by side
            placed += corner + np.array([2 * typical * scale, 0]) - placed.min(axis=0)
            corner[0] = placed[:, 0].max()
        xy[nodes] = placed
    return xy


def _stretch_between(
    graph: sparse.csr_array, xy: np.ndarray, fixed: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Pull the pipes taut between the fixed nodes, and fix the nodes whose pipes keep about their length."""
    if not fixed.any():
        return xy, fixed
    free, xy = np.flatnonzero(~fixed), xy.copy()
    pull = laplacian(graph.power(-1)).tocsr()[free]
    xy[free] = splu(pull[:, free].tocsc()).solve(-(pull[:, np.flatnonzero(fixed)] @ xy[fixed]))
    edges = graph.tocoo()
    slack = np.hypot(*(xy[edges.row] - xy[edges.col]).T) < edges.data / 4
    taut = np.bincount(edges.row, ~slack) >= 2
    # Far from the fixed nodes, whole districts would be pulled into a line.
    near = dijkstra(graph, indices=np.flatnonzero(fixed), min_only=True, unweighted=True) <= _TAUT_HOPS
    return xy, fixed | (taut & near)


def _stress_layout(graph: sparse.csr_array, xy: np.ndarray, fixed: np.ndarray) -> np.ndarray:
    """Stress majorization over the edges and a few pivots, started from pivot MDS."""
    size = len(xy)
    if size == 1 or fixed.all():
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
        # Pipes go round corners: scale their distances to the straight ones that the fixed nodes show.
        straight = np.abs(points[fixed, None] - points[pivots]).sum()
        far *= np.clip(straight / max(far[fixed].sum(), 1e-300), 0.5, 1.0)
    else:
        centred = far**2 - (far**2).mean(axis=0)
        left, values, _ = np.linalg.svd(centred - centred.mean(axis=1, keepdims=True), full_matrices=False)
        points = (left[:, :2] * np.sqrt(values[:2])) @ (1, 1j)
        points *= far.max() / (2 * np.abs(points).max())
    jitter = np.exp(2j * np.pi * np.random.default_rng(0).random(size))  # parts twins
    points = points + ~fixed * jitter * graph.data.min() / 2

    near = graph.tocoo()
    one, next_one, chord = _fans(graph)
    node = np.concatenate([near.row, one, next_one, np.repeat(np.arange(size), len(pivots))])
    other = np.concatenate([near.col, next_one, one, np.tile(pivots, size)])
    wanted = np.concatenate([near.data, chord, chord, far.ravel()])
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


def _fans(graph: sparse.csr_array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Pairs of a node's neighbours, and how far apart they are when its pipes fan out evenly."""
    degree = np.diff(graph.indptr)
    hub, edge = np.repeat(np.arange(len(degree)), degree), np.arange(graph.nnz)
    following = graph.indptr[hub] + (edge - graph.indptr[hub] + 1) % degree[hub]
    chord = np.abs(graph.data - graph.data[following] * np.exp(2j * np.pi / degree[hub]))
    fanned = degree[hub] > 1
    return graph.indices[fanned], graph.indices[following[fanned]], chord[fanned]
