"""What changed from the reference period to the window, and what each cause would have changed.

The rows' Cholesky factor has the reference period first, so its window block whitens the window given the
reference. That carries the calibration's uncertainty forward.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh, solve_triangular

from engine.calibration.priors import PRIORS, leak_scale, node_prior
from engine.calibration.step import Step
from engine.diagnosis.cause import Candidates, Cause

_SAMPLED_CANDIDATES = 100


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


def _background_outflows(step: Step) -> tuple[np.ndarray, np.ndarray]:
    """Per node, the standard deviation (m³/s) of its own outflow, and its part in one that all share."""
    problem = step.linear.problem
    scale, share = leak_scale(problem.network), node_prior(problem.network) * problem.supplied
    if problem.in_window.all():  # with no reference period, it is all the diffuse leakage
        uneven = PRIORS.diffuse_leakage * scale
        return uneven * np.sqrt(share), uneven * np.sqrt(PRIORS.diffuse_leaks) * share
    demand = PRIORS.demand_change * step.linear.load.spread[problem.in_window].mean(axis=0) * problem.supplied
    return np.hypot(demand, PRIORS.leakage_change * scale * np.sqrt(share)), 0 * share


def window_change(step: Step, suspects: list[Suspect]) -> Change:
    linear, problem = step.linear, step.linear.problem
    in_window = linear.group_in_window
    first, count = step.read[~in_window].sum(), step.read.sum()
    whitener = solve_triangular(
        step.factor, np.eye(count)[:, first:], lower=True, trans="T", check_finite=False
    ).T
    group_of_row = np.nonzero(step.read)[0]

    def seen_by(projector: np.ndarray, effects: np.ndarray, schedule: np.ndarray) -> np.ndarray:
        acting = linear.by_group(schedule)
        rows = acting[group_of_row] > 0
        return (projector[:, rows] * acting[group_of_row[rows]]) @ effects[step.read & (acting > 0)[:, None]]

    window = 1.0 * problem.in_window
    each, together = _background_outflows(step)
    spread = seen_by(whitener, linear.jacobians["outflow"], window)
    spread = np.column_stack([spread * each, spread @ together])
    offsets = seen_by(whitener, linear.jacobians["sensor"], window)
    offsets *= PRIORS.sensor_creep * np.sqrt(step.term("sensor noise").variance)
    diffuse, creep = spread @ spread.T, offsets @ offsets.T

    # Causes fill few directions. In the others there is only noise, which would dilute the misfit.
    sensors = step.read.shape[1]
    directions = eigh(diffuse + creep, check_finite=False)[1][:, ::-1]
    basis, rest = np.split(directions, [int(PRIORS.basis_per_sensor * sensors) + 4], axis=1)
    if rest.size:
        missed = np.zeros((rest.shape[1],) * 2)
        for suspect in suspects:
            candidates = suspect.candidates
            some = np.unique(np.linspace(0, len(candidates.log_prior) - 1, _SAMPLED_CANDIDATES).astype(int))
            effects = candidates.of(candidates.effects, some).reshape(*step.read.shape, -1)
            columns = seen_by(whitener, effects, suspect.schedule)
            beyond = rest.T @ columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-30)
            missed += beyond @ beyond.T / beyond.shape[1]
        more = eigh(missed, check_finite=False)[1][:, ::-1][
            :, : int(PRIORS.more_basis_per_sensor * sensors) + 4
        ]
        basis = np.hstack([basis, rest @ more])

    projector = basis.T @ whitener
    return Change(
        projector @ step.means[step.read],
        suspects,
        [seen_by(projector, one.candidates.effects, one.schedule) for one in suspects],
        basis.T @ diffuse @ basis,
        basis.T @ creep @ basis,
        step.factor[first:, first:] @ basis,
    )
