"""What changed from the reference period to the window, and what each cause would have changed.

The rows' Cholesky factor has the reference period first, so its window block whitens the window given the
reference. That carries the calibration's uncertainty forward.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import eigh

from engine.calibration.algebra import add_products, precision_for, solve_lower, whitened_covariance
from engine.calibration.capacity import release_free_memory
from engine.calibration.jacobians import pieces
from engine.calibration.linear import Linear, Term
from engine.calibration.priors import PRIORS, leak_scale, node_prior
from engine.calibration.step import Step
from engine.diagnosis.cause import Candidates, Cause
from engine.progress import tick

_SAMPLED_CANDIDATES = 100
_UNFELT = 1e-4  # of the largest effect that a cause has


@dataclass(frozen=True, eq=False)
class Suspect:
    """A cause on one schedule, in one step of the fit."""

    cause: Cause
    candidates: Candidates
    schedule: np.ndarray
    usual: bool = True  # the schedule is the cause's first
    log_odds: float = 0.0  # of the schedule, against the usual one


@dataclass(frozen=True, eq=False)
class Change:
    """In coordinates where noise and the model's remaining error have unit covariance."""

    observed: np.ndarray
    suspects: list[Suspect]
    columns: list[np.ndarray]  # for each, coordinates × columns: its candidates' effects, on its schedule
    diffuse: np.ndarray  # covariance of a background of small changes in all outflows
    creep: np.ndarray  # and of one in all sensors
    to_rows: np.ndarray  # back to the window's (group, sensor) rows
    _picked: dict[tuple[int, int], np.ndarray] = field(default_factory=dict)

    def of_pick(self, suspect: int, candidate: int) -> np.ndarray:
        """Coordinates × width: one candidate's effects, at one standard deviation of its widest prior."""
        if (suspect, candidate) not in self._picked:
            candidates, chosen = self.suspects[suspect].candidates, np.array([candidate])
            own = candidates.of(self.columns[suspect], chosen)[:, 0]
            self._picked[suspect, candidate] = own * candidates.widest(chosen)
        return self._picked[suspect, candidate]


def _background_outflows(step: Step) -> tuple[np.ndarray, np.ndarray]:
    """Per node, the standard deviation (m³/s) of its own outflow, and its part in one that all share."""
    problem = step.linear.problem
    scale, share = leak_scale(problem.network), node_prior(problem.network) * problem.supplied
    if problem.standing:  # with no reference period, it is all the diffuse leakage
        uneven = PRIORS.diffuse_leakage * scale
        return uneven * np.sqrt(share), uneven * np.sqrt(PRIORS.diffuse_leaks) * share
    demand = PRIORS.demand_change * step.linear.load.spread[problem.in_window].mean(axis=0) * problem.supplied
    return np.hypot(demand, PRIORS.leakage_change * scale * np.sqrt(share)), 0 * share


def window_change(step: Step, suspects: list[Suspect]) -> Change:
    linear, read = step.linear, step.read
    before, sensors = int((~linear.group_in_window).sum()), read.shape[1]
    first, window = read[:before].sum(), slice(before, None)
    # L = [[earlier, 0], [across, own]], so that the window is whitened by own⁻¹·(x₂ − across·earlier⁻¹·x₁).
    earlier, own = (np.asfortranarray(step.factor[rows, rows]) for rows in (slice(first), slice(first, None)))
    across, in_window = step.factor[first:, :first], read[window].ravel()

    def whitened(effects: np.ndarray) -> np.ndarray:
        """From groups × sensors × columns."""
        then, now = np.split(effects[read], [first])
        if (before_too := then.any(axis=0)).any():
            now[:, before_too] -= across @ solve_lower(earlier, then[:, before_too])
        return solve_lower(own, now)

    each, together = _background_outflows(step)
    # Its weakest directions choose the last of the basis, and rounding would drown them.
    outflows = linear.products(Term("background", "outflow", "window", each**2), window, exact=True).copy()
    add_products(outflows, linear.jacobians.times("outflow", together[None, None], window).reshape(1, -1))
    diffuse = whitened_covariance(
        own, outflows if in_window.all() else outflows[np.ix_(in_window, in_window)]
    )
    creep = PRIORS.sensor_creep * np.sqrt(step.term("sensor noise").variance)
    offsets = solve_lower(own, np.diag(creep)[np.nonzero(read[window])[1]])

    # Causes fill few directions. In the others there is only noise, which would dilute the misfit.
    directions = _strongest(diffuse + offsets @ offsets.T)
    ordinary = min(sensors, PRIORS.ordinary_sensors)
    basis, rest = np.split(
        directions, [int(PRIORS.basis_per_sensor * ordinary) + sensors - ordinary + 4], axis=1
    )
    if rest.size:
        samples = [_sample(suspect, linear) for suspect in suspects]
        columns = whitened(np.concatenate(samples, axis=2))
        lengths = np.split(np.linalg.norm(columns, axis=0), np.cumsum([one.shape[2] for one in samples])[:-1])
        # Each candidate counts alike, unless no sensor feels it: its direction is then only rounding.
        lengths = [np.maximum(one, _UNFELT * one.max() + 1e-30) * np.sqrt(len(one)) for one in lengths]
        missed = rest.T @ columns / np.concatenate(lengths)
        more = _strongest(missed @ missed.T)[:, : int(PRIORS.more_basis_per_sensor * ordinary) + 4]
        basis = np.hstack([basis, rest @ more])
    tick()
    now = solve_lower(own, basis, transposed=True)
    projector = np.zeros((basis.shape[1], read.size))  # with a column for every group and sensor
    projector[:, read.ravel()] = np.vstack([-solve_lower(earlier, across.T @ now, transposed=True), now]).T

    def projected(suspect: Suspect) -> np.ndarray:
        effects, share = suspect.candidates.pieces, linear.by_group(suspect.schedule)
        acting = np.flatnonzero(share) if share.any() else [0]
        groups = slice(acting[0], acting[-1] + 1)
        share = np.repeat(share[groups], sensors)
        dtype = precision_for(effects.count * max(len(projector), len(share)))
        weights = (projector[:, groups.start * sensors : groups.stop * sensors] * share).T.astype(dtype)
        columns: np.ndarray = np.empty((effects.count, len(projector)), dtype)
        for piece in pieces(effects.count, len(share)):
            some: np.ndarray = effects.columns(np.arange(piece.start, piece.stop), groups).astype(
                dtype, copy=False
            )
            np.matmul(some.reshape(-1, len(share)), weights, out=columns[piece])
        return columns.T

    offsets = basis.T @ offsets
    release_free_memory(linear.problem.network)
    return Change(
        projector @ step.means.ravel(),
        suspects,
        [projected(one) for one in suspects],
        basis.T @ diffuse @ basis,
        offsets @ offsets.T,
        own @ basis,
    )


def _sample(suspect: Suspect, linear: Linear) -> np.ndarray:
    """Groups × sensors × columns: the effects of candidates from all over, on the suspect's schedule."""
    count = len(suspect.candidates.log_prior)
    chosen = np.unique(np.linspace(0, count - 1, _SAMPLED_CANDIDATES).astype(int))
    effects = suspect.candidates.effects_of(chosen)
    return effects.reshape(*effects.shape[:2], -1) * linear.by_group(suspect.schedule)[:, None, None]


def _strongest(covariance: np.ndarray) -> np.ndarray:
    """Its eigenvectors, as columns, by falling variance."""
    return np.ascontiguousarray(eigh(covariance, driver="evd", check_finite=False)[1][:, ::-1])
