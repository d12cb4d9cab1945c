"""The paper's model-free placement: minimise 2·mean + max of the pipe distance to the nearest sensor.

The search is greedy, then swaps one sensor at a time, and is shaken a few times to leave local minima.
Distances are held from a pool of candidates of bounded size, so memory grows linearly with the network.
"""

import numpy as np
from scipy.sparse.csgraph import dijkstra

from engine.network.distances import pipe_graph
from engine.network.model import Network
from engine.progress import Progress, silent

_POOL = 1000
_SHAKES = 12
_REDRAWS = 3  # of the pool, when it cannot hold every candidate
_BLOCK = 64


class Coverage:
    """The objective over `nodes`, with the zones' inlets and `fixed` as sensors that are already there."""

    def __init__(self, network: Network, nodes: np.ndarray, fixed: np.ndarray) -> None:
        # A sensor says nothing of another zone; but a zone with no inlet counts from the one that feeds it.
        links = [zone.links for zone in network.zones]
        links += [zone.boundary for zone in network.zones if not len(zone.inlets)]
        self._graph = pipe_graph(network, np.unique(np.concatenate(links)))
        sources = np.concatenate([fixed, *(zone.inlets for zone in network.zones)])
        reach = dijkstra(self._graph, indices=sources, min_only=True)
        self._nodes = nodes[np.isfinite(reach[nodes])]
        self._base = reach[self._nodes].astype(np.float32)

    def objective(self, sensors: np.ndarray) -> float:
        """In metres."""
        return float(_cost(self._nearest(self._distances(sensors))))

    def greedy(self, candidates: np.ndarray, count: int, placed: np.ndarray | None = None) -> np.ndarray:
        """Add the best candidate, `count` times."""
        nearest = self._base if placed is None else self._nearest(self._distances(placed))
        return candidates[_greedy(self._distances(candidates), nearest, count)]

    def extend(self, placed: np.ndarray, candidates: np.ndarray, count: int) -> np.ndarray:
        """The next sensors after `placed`, from candidates spread over the network."""
        return self.greedy(candidates[:: len(candidates) // max(_POOL, 2 * count) + 1], count, placed)

    def choose(
        self, candidates: np.ndarray, count: int, rng: np.random.Generator, progress: Progress = silent
    ) -> np.ndarray:
        """The best layout found, the most useful sensor first."""
        if not count:
            return candidates[:0]
        size = max(_POOL, 2 * count)
        pool = candidates if len(candidates) <= size else rng.choice(candidates, size, replace=False)
        distances = self._distances(pool)
        best, cost = self._swap(distances, _greedy(distances, self._base, count), rng)
        rounds = _SHAKES if len(pool) == len(candidates) else _REDRAWS
        for done in range(rounds if count < len(candidates) else 0):
            progress(done / rounds, "Spreading the sensors")
            if len(pool) < len(candidates):
                # The sensors' surroundings come first, so that each can settle on its best node.
                away = dijkstra(self._graph, indices=pool[best], min_only=True)[candidates]
                order = candidates[np.argsort((away + 1) * rng.exponential(size=len(away)), kind="stable")]
                pool = np.concatenate([pool[best], order[~np.isin(order, pool[best])][: size - count]])
                distances, best = self._distances(pool), np.arange(count)
                trial = best.copy()
            else:
                trial, free = best.copy(), np.setdiff1d(np.arange(len(pool)), best)
                moved = min(count // 4 + 1, len(free))
                trial[rng.choice(count, moved, replace=False)] = rng.choice(free, moved, replace=False)
            trial, trial_cost = self._swap(distances, trial, rng)
            if trial_cost < cost:
                best, cost = trial, trial_cost
        return self.greedy(pool[best], count)

    def _distances(self, sources: np.ndarray) -> np.ndarray:
        rows, limit = np.empty((len(sources), len(self._nodes)), np.float32), float(self._base.max())
        for at in range(0, len(sources), _BLOCK):
            block = dijkstra(self._graph, indices=sources[at : at + _BLOCK], limit=limit)
            rows[at : at + _BLOCK] = np.minimum(block[:, self._nodes], self._base)
        return rows

    def _nearest(self, distances: np.ndarray) -> np.ndarray:
        return distances.min(axis=0) if len(distances) else self._base

    def _swap(
        self, distances: np.ndarray, chosen: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, float]:
        """Exchange a sensor for a candidate while that helps. One pass prices all of its exchanges."""
        count, size = len(chosen), distances.shape[1]
        order, at = rng.permutation(len(distances)), 0
        while True:
            held = np.vstack([distances[chosen], self._base])
            owner = held.argmin(axis=0)
            first = held[owner, np.arange(size)]
            held[owner, np.arange(size)] = np.inf
            second, cost = np.minimum(held.min(axis=0), self._base), float(_cost(first))
            for _ in order:
                candidate, at = order[at], (at + 1) % len(order)
                kept, orphaned = (
                    np.minimum(distances[candidate], first),
                    np.minimum(distances[candidate], second),
                )
                total = kept.sum(dtype=float) + np.bincount(owner, orphaned - kept, count + 1)[:count]
                worst = np.full(count + 1, kept.max())
                np.maximum.at(worst, owner, orphaned)
                costs = 2 * total / size + worst[:count]
                if costs.min() < cost * (1 - 1e-6):
                    chosen[costs.argmin()] = candidate
                    break
            else:
                return chosen, cost


def _cost(nearest: np.ndarray) -> np.ndarray:
    return 2 * nearest.mean(axis=-1, dtype=float) + nearest.max(axis=-1)


def _greedy(distances: np.ndarray, nearest: np.ndarray, count: int) -> np.ndarray:
    chosen: list[int] = []
    for _ in range(count):
        blocks = range(0, len(distances), _BLOCK)
        costs = np.concatenate([_cost(np.minimum(distances[at : at + _BLOCK], nearest)) for at in blocks])
        costs[chosen] = np.inf
        chosen.append(int(costs.argmin()))
        nearest = np.minimum(nearest, distances[chosen[-1]])
    return np.array(chosen, dtype=np.intp)
