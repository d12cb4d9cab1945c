"""The scaled unscented transform of the head filter's measurements, arranged for speed.

With P = LLᵀ the sigma points are h ± ηL. Fold each pair of their measurements into an odd and an even part,
D = (Y₊ − Y₋)/2η and E = (Y₊ + Y₋ − 2y₀)/2η. The paper's weighted sums are then exactly

    ŷ = y₀ + δ, with δ = E·1/η      P_yy = DDᵀ + EEᵀ + (β − α²)δδᵀ + R      P_xy = LDᵀ.

L is triangular, so its later columns move only the later nodes, and D and E are staircases. Working in blocks
that skip their zeros saves half of the powers and two thirds of the products.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from engine.paper.graph import ZoneGraph

_BLOCK = 64


@dataclass(frozen=True, eq=False)
class Moments:
    """The measurements' mean at each state, and their covariances at the mean of the states."""

    mean: np.ndarray  # ŷ, states × measurements
    covariance: np.ndarray  # P_yy without R, in its upper triangle
    gain: Callable[[np.ndarray], np.ndarray]  # from C, with P_yy = CCᵀ, to P_xy·C⁻ᵀ


class Transform:
    """Measurements y = S·h + A·q(h), with S and A given as `of_heads` and `of_flows`."""

    def __init__(
        self,
        graph: ZoneGraph,
        of_heads: sparse.csr_array,
        of_flows: sparse.csr_array,
        alpha: float,
        beta: float,
    ) -> None:
        self._graph, self._of_heads, self._of_flows = graph, of_heads, of_flows
        self._eta, self._centre_weight = alpha * np.sqrt(graph.size), beta - alpha**2
        reach = reaches(graph, of_heads, of_flows)
        self._reach = np.maximum.accumulate(reach)  # of this row and all earlier ones
        needed = np.unique(of_flows.indices)
        self._blocks = []
        for first in range(0, int(reach.max()) + 1, _BLOCK):
            rows = slice(np.searchsorted(self._reach, first), None)
            links = needed[np.maximum(graph.start, graph.end)[needed] >= first]
            scale = graph.resistance[links] ** (-1 / graph.exponent[links]) / (2 * self._eta)
            combine = of_flows[rows][:, links] @ sparse.diags_array(scale)
            self._blocks.append((first, links, of_heads[rows], combine))
        edges = [*range(0, len(reach), _BLOCK), len(reach)]
        self._steps = [(first, last, self._reach[last - 1] + 1) for first, last in pairwise(edges)]
        self._odd, self._even = np.zeros((2, len(reach), graph.size))
        self._spread = np.zeros((len(reach), len(reach)))

    def __call__(self, states: np.ndarray, covariance: np.ndarray) -> Moments:
        """The transform at the mean of these states. The next call overwrites the result."""
        graph, odd, even, spread = self._graph, self._odd, self._even, self._spread
        upper = cholesky(covariance.T, lower=False, overwrite=False)
        root, heads = upper.T, states.mean(axis=0)
        loss = graph.losses(heads)
        for first, links, of_heads, of_flows in self._blocks:
            place = np.s_[-of_heads.shape[0] :, first : first + _BLOCK]
            columns = np.ascontiguousarray(root[:, place[1]])
            centre, power = loss[links, None], 1 / graph.exponent[links, None]
            moved = columns[graph.start[links]] - columns[graph.end[links]]
            moved *= self._eta
            up, down = _signed_power(centre + moved, power), _signed_power(centre - moved, power)
            odd[place] = of_flows @ (up - down) + of_heads @ columns
            up += down
            up -= 2 * _signed_power(centre, power)
            even[place] = of_flows @ up

        shift = even.sum(axis=1) / self._eta
        for first, last, width in self._steps:
            block = np.outer(self._centre_weight * shift[first:last], shift[first:])
            for half in (odd, even):
                block += half[first:last, :width] @ half[first:, :width].T
            spread[first:last, first:] = block

        mean = (self._of_heads @ states.T + self._of_flows @ graph.power_flows(states).T).T + shift
        return Moments(mean, spread, partial(self._gain, upper))

    def _gain(self, upper: np.ndarray, root: np.ndarray) -> np.ndarray:
        """L·(C⁻¹D)ᵀ, by forward substitution down the staircase."""
        solved = self._odd.copy()
        for first, last, width in self._steps:
            step = np.s_[first:last, :width]
            solved[step] = lapack.dtrtri(root[first:last, first:last], lower=1)[0] @ solved[step]
            solved[last:, :width] -= root[last:, first:last] @ solved[step]
        return blas.dtrmm(1.0, upper, solved.T, trans_a=1, overwrite_b=1)


def reaches(graph: ZoneGraph, of_heads: sparse.csr_array, of_flows: sparse.csr_array) -> np.ndarray:
    """The last node that each measurement depends on. `Transform` is fastest when these ascend."""
    depends = abs(of_heads) + abs(of_flows) @ abs(graph.incidence)
    return np.maximum.reduceat(depends.indices, depends.indptr[:-1])


def cholesky(matrix: np.ndarray, *, lower: bool, overwrite: bool) -> np.ndarray:
    """Reads one triangle only, and spares the copies that `scipy.linalg.cholesky` makes."""
    root, failed = lapack.dpotrf(matrix, lower=lower, overwrite_a=overwrite)
    if failed:
        raise np.linalg.LinAlgError("The covariance is not positive definite.")
    return root


def _signed_power(values: np.ndarray, power: np.ndarray) -> np.ndarray:
    size = np.abs(values)
    return np.copysign(np.power(size, power, out=size), values, out=size)
