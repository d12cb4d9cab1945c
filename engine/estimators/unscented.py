"""The scaled unscented transform of the head filter's measurements, arranged for speed.

With P = LLᵀ the sigma points are h ± ηL. Fold each pair of their measurements into an odd and an even part,
D = (Y₊ − Y₋)/2η and E = (Y₊ + Y₋ − 2y₀)/2η. The paper's weighted sums are then exactly

    ŷ = y₀ + δ, with δ = E·1/η      P_yy = DDᵀ + EEᵀ + (β − α²)δδᵀ + R      P_xy = LDᵀ.

L is triangular, so its later columns move only the later nodes. Taking the columns in blocks, each with just
the links and measurements that it moves, skips about half of the work.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import cholesky

from engine.estimators.graph import ZoneGraph

_BLOCK = 96


@dataclass(frozen=True, eq=False)
class Moments:
    mean: np.ndarray  # ŷ
    covariance: np.ndarray  # P_yy without R
    cross: np.ndarray  # P_xyᵀ
    root: np.ndarray | None = None  # L, and
    odd: np.ndarray | None = None  # D: the measurements' slope over the sigma points is D·L⁻¹


class Transform:
    """Measurements y = S·h + A·q(h), given as the sparse `of_heads` and `of_flows`."""

    def __init__(
        self,
        graph: ZoneGraph,
        of_heads: sparse.csr_array,
        of_flows: sparse.csr_array,
        alpha: float,
        beta: float,
    ) -> None:
        self.graph, self.of_heads, self.of_flows = graph, of_heads, of_flows
        self.eta, self.centre_weight = alpha * np.sqrt(graph.size), beta - alpha**2
        reach = reaches(graph, of_heads, of_flows)
        needed = np.unique(of_flows.indices)
        self._blocks = []
        for first in range(0, graph.size, _BLOCK):
            rows = int(np.flatnonzero(reach >= first).max(initial=0)) + 1
            links = needed[np.maximum(graph.start, graph.end)[needed] >= first]
            scale = sparse.diags_array(
                graph.resistance[links] ** (-1 / graph.exponent[links]) / (2 * self.eta)
            )
            self._blocks.append((first, links, of_heads[:rows], of_flows[:rows][:, links] @ scale))

    def __call__(self, heads: np.ndarray, covariance: np.ndarray) -> Moments:
        graph, count = self.graph, self.of_heads.shape[0]
        root = cholesky(covariance.T, check_finite=False).T  # transposed, so that its rows are contiguous
        loss = graph.losses(heads)
        shift, spread = np.zeros(count), np.zeros((count, count))
        odd, cross = np.zeros((count, graph.size)), np.zeros((count, graph.size))
        for first, links, of_heads, of_flows in self._blocks:
            columns = np.ascontiguousarray(root[:, first : first + _BLOCK])
            rows, width = of_heads.shape[0], columns.shape[1]
            centre, power = loss[links, None], 1 / graph.exponent[links, None]
            moved = columns[graph.start[links]] - columns[graph.end[links]]
            moved *= self.eta
            up, down = _signed_power(centre + moved, power), _signed_power(centre - moved, power)
            folded = np.empty((rows, 2 * width))
            folded[:, :width] = of_flows @ (up - down) + of_heads @ columns
            up += down
            up -= 2 * _signed_power(centre, power)
            folded[:, width:] = of_flows @ up
            shift[:rows] += folded[:, width:].sum(axis=1) / self.eta
            spread[:rows, :rows] += folded @ folded.T
            odd[:rows, first : first + width] = folded[:, :width]
            cross[:rows, first:] += folded[:, :width] @ columns[first:].T
        spread += np.outer(self.centre_weight * shift, shift)
        mean = self.of_heads @ heads + self.of_flows @ graph.power_flows(heads) + shift
        return Moments(mean, spread, cross, root, odd)


def reaches(graph: ZoneGraph, of_heads: sparse.csr_array, of_flows: sparse.csr_array) -> np.ndarray:
    """The last node that each measurement depends on. `Transform` is fastest when these descend."""
    depends = abs(of_heads) + abs(of_flows) @ abs(graph.incidence)
    return np.maximum.reduceat(depends.indices, depends.indptr[:-1])


def _signed_power(values: np.ndarray, power: np.ndarray) -> np.ndarray:
    size = np.abs(values)
    return np.copysign(np.power(size, power, out=size), values, out=size)
