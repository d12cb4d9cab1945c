"""Heads between the sensors: the paper's GSI and AW-GSI."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from engine.errors import HydraulicError
from engine.paper.graph import ZoneGraph
from engine.paper.zonewise import ZoneProblem
from engine.progress import Progress, part
from engine.settings import setting

NO_REFERENCE = "With no reference period, AW-GSI takes its weights from each instant's own GSI estimate."


@dataclass(frozen=True)
class GsiSettings:
    zeta: float = setting(
        1000.0,
        "Weight of flow direction (ζ)",
        "How hard heads are made to fall away from the inlets. 0 leaves smoothness alone.",
        min=0,
        max=1e9,
    )


@dataclass(frozen=True)
class AwGsiSettings(GsiSettings):
    least_head_loss: float = setting(
        1e-3,
        "Least head loss",
        "A pipe's weight grows without bound as its flow stops, so smaller losses count as this.",
        unit="m",
        paper=1e-4,
        min=1e-9,
        max=10,
    )


class Smoother:
    """Minimises ‖(I − Ψ)x‖² with x fixed at some nodes."""

    def __init__(self, graph: ZoneGraph, weights: np.ndarray, fixed: np.ndarray) -> None:
        self.free = np.flatnonzero(~fixed)
        self.roughness = sparse.eye_array(graph.size, format="csr") - graph.diffusion(weights)
        self.of_free = self.roughness.tocsc()[:, self.free]
        normal = (self.of_free.T @ self.of_free).tocsc()
        self.factor = splu(normal, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})

    def fill(self, known: np.ndarray) -> np.ndarray:
        """Fill the NaNs of `known` (instants × nodes)."""
        level = np.nanmean(known, axis=1)
        x = np.nan_to_num(known.T - level)
        for _ in range(2):  # the normal equations square the condition number; a second pass mends that
            x[self.free] -= self.factor.solve(self.of_free.T @ (self.roughness @ x))
        return (x + level).T


def gsi(graph: ZoneGraph, known: np.ndarray, settings: GsiSettings, progress: Progress) -> np.ndarray:
    """min ½‖(I − D⁻¹W)h‖² + ½ζγ², with h fixed at the sensors and rising by at most γ along each pipe."""
    heads = known.copy()
    done = 0
    for fixed, rows in by_gaps(np.isfinite(known)):
        smoother = Smoother(graph, 1 / graph.length, fixed)
        heads[rows] = smoother.fill(known[rows])
        if settings.zeta == 0 or fixed.all():
            continue
        rise = -(sparse.diags_array(graph.directions) @ graph.incidence)
        solve = _Cvxpy(smoother, rise[:, smoother.free], settings.zeta)
        for row in rows:
            progress(done / len(known), f"Interpolating heads in {graph.zone.name}")
            heads[row, smoother.free] += solve(rise @ heads[row])
            done += 1
    return heads


def aw_gsi(
    problem: ZoneProblem, settings: AwGsiSettings, progress: Progress
) -> tuple[np.ndarray, np.ndarray]:
    """The heads, and each instant's weights. The change since the reference state is what is interpolated."""
    graph, known, partner = problem.graph, problem.known, problem.partner
    anchors, anchor_of = np.unique(partner, return_inverse=True)
    base = gsi(graph, known[anchors], settings, part(progress, 0, 0.7))[anchor_of]
    weights = graph.analytical_weights(base, settings.least_head_loss)
    heads = base.copy()
    for row in range(len(known)):
        progress(0.7 + 0.3 * row / len(known), f"Interpolating changes in {graph.zone.name}")
        if partner[row] != row:
            change = known[[row]] - base[row]
        elif (partner == row).sum() == 1:  # no reference: the weights alone are the instant's own
            change, heads[row] = known[[row]], 0.0
        else:
            continue
        heads[row] += Smoother(graph, weights[row], np.isfinite(known[row])).fill(change)[0]
    return heads, weights


def by_gaps(present: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each distinct row of `present`, with the numbers of the rows that equal it."""
    groups: dict[bytes, list[int]] = {}
    for number, row in enumerate(present):
        groups.setdefault(row.tobytes(), []).append(number)
    return [(present[rows[0]], np.array(rows)) for rows in groups.values()]


class _Cvxpy:
    """The correction d to the smoothest heads: min ‖(I − Ψ)d‖² + ζγ², with rise + B·d ≤ γ."""

    def __init__(self, smoother: Smoother, rise: Any, zeta: float) -> None:
        import cvxpy  # takes a second or two

        self.change, slack = cvxpy.Variable(len(smoother.free)), cvxpy.Variable(nonneg=True)
        self.failure = cvxpy.SolverError
        self.rise = cvxpy.Parameter(rise.shape[0])
        cost = cvxpy.sum_squares(smoother.of_free @ self.change) + zeta * cvxpy.square(slack)
        self.problem = cvxpy.Problem(cvxpy.Minimize(cost), [self.rise + rise @ self.change <= slack])

    def __call__(self, rise: np.ndarray) -> np.ndarray:
        scale = rise.max()  # the problem is homogeneous, and the solver's tolerances are absolute
        if scale <= 1e-9:
            return np.zeros(self.change.size)
        self.rise.value = rise / scale
        try:
            self.problem.solve(solver="CLARABEL")
        except self.failure:
            self.change.value = None
        if self.change.value is None:
            raise HydraulicError(
                "GSI's solver found no solution. Set a smaller zeta, or use the estimator map."
            )
        return self.change.value * scale
