"""What changed from the reference period to the window, and what each cause would have changed.

The rows' Cholesky factor has the reference period first, so its window block whitens the window given the
reference. That one step calibrates the model and carries the calibration's uncertainty forward.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh, solve_triangular

from engine.calibration.priors import leak_scale, node_prior
from engine.calibration.step import Step
from engine.network.model import NodeKind

# The background: small changes everywhere that are no single leak and no fault.
_DEMAND_CHANGE = 0.03  # of each node's mean demand
_LEAKAGE_CHANGE = 0.03  # in all, in typical leaks
_SENSOR_CREEP = 0.1  # of each sensor's noise
# The size of a fault.
_LOGGER_DRIFT_M = 0.3
_METER_DRIFT = 0.1
_INLET_SHIFT_M = 0.5


@dataclass(frozen=True, eq=False)
class Shift:
    kind: str
    sensor: str
    columns: np.ndarray  # the effects of a step and of a ramp, each at one standard deviation
    shifts: np.ndarray  # each column's mean error over the window, in SI


@dataclass(frozen=True, eq=False)
class Change:
    """In coordinates where noise and the model's remaining error have unit covariance."""

    observed: np.ndarray
    signatures: np.ndarray  # coordinates × nodes, per m³/s of leak
    diffuse: np.ndarray  # covariance of the background change in outflows
    creep: np.ndarray  # and of that in the sensors
    faults: list[Shift]
    to_rows: np.ndarray  # back to the window's (group, sensor) rows


def window_change(step: Step) -> Change:
    linear, problem, network = step.linear, step.linear.problem, step.linear.problem.network
    in_window = linear.group_in_window
    read = step.read[in_window]
    first = step.read[~in_window].sum()
    factor = step.factor[first:, first:]

    def whitened(effects: np.ndarray) -> np.ndarray:
        return solve_triangular(factor, effects[in_window][read], lower=True, check_finite=False)

    signatures = whitened(linear.jacobians["leak"]) * problem.supplied
    offsets = whitened(linear.jacobians["sensor"])
    noise = next(term.variance for term in step.terms if (term.family, term.level) == ("sensor", "instant"))
    leakage = leak_scale(network) ** 2 * node_prior(network)
    unmetered = linear.load.spread[problem.in_window].mean(axis=0)
    spread = signatures * np.sqrt((_DEMAND_CHANGE * unmetered) ** 2 + _LEAKAGE_CHANGE**2 * leakage)
    diffuse, creep = spread @ spread.T, (offsets * _SENSOR_CREEP**2 * noise) @ offsets.T

    # Leaks and faults fill few directions. In the others there is only noise, which would dilute the misfit.
    keep = min(len(factor), 2 * len(problem.sensors) + 4)
    basis = eigh(diffuse + creep, subset_by_index=(len(factor) - keep, len(factor) - 1), check_finite=False)[
        1
    ]

    seconds = (problem.times - problem.times[problem.in_window].min()).astype(float)
    ramp = linear.by_group(seconds / max(seconds[problem.in_window].max(), 1) - 0.5)[:, None, None]
    size = np.where(problem.is_meter, _METER_DRIFT, _LOGGER_DRIFT_M / problem.unit)
    shape = np.where(problem.is_meter, linear.jacobians["gain"], linear.jacobians["sensor"]) * size
    steady, rising = basis.T @ whitened(shape), basis.T @ whitened(shape * ramp)
    shifts = np.einsum("gss->s", shape[in_window]) / in_window.sum() * problem.unit
    faults = [
        Shift(
            one.sensor.kind,
            one.element,
            np.column_stack([steady[:, at], rising[:, at]]),
            np.array([shifts[at], 0.0]),
        )
        for at, one in enumerate(problem.sensors)
    ]
    operation = problem.operation
    by_head = operation.parts(basis.T @ whitened(linear.jacobians["operation"]))["head"] * _INLET_SHIFT_M
    faults += [
        Shift(
            "inlet", network.node_ids[node], np.outer(by_head[:, at], [1, 0]), np.array([_INLET_SHIFT_M, 0.0])
        )
        for at, node in enumerate(operation.head_nodes)
        if network.node_kind[node] != NodeKind.TANK
    ]
    observed = solve_triangular(step.factor, step.means[step.read], lower=True, check_finite=False)[first:]
    return Change(
        basis.T @ observed,
        basis.T @ signatures,
        basis.T @ diffuse @ basis,
        basis.T @ creep @ basis,
        faults,
        factor @ basis,
    )
