"""`map`: the most probable hydraulic state, given the model, its likely errors and every kind of sensor."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from engine.calibration.algebra import column_medians
from engine.calibration.error_bars import error_bars
from engine.calibration.fit import Fit, explained_failure
from engine.calibration.inlets import inlet_loggers
from engine.calibration.left_out import surprises
from engine.calibration.priors import PRIORS, ModelErrors
from engine.calibration.problem import Problem
from engine.calibration.record import FitRecord
from engine.calibration.repeating import partners
from engine.calibration.step import Step
from engine.errors import listed
from engine.hydraulics.state import State
from engine.network.model import DAY_S, Network
from engine.progress import Progress, part, ticking
from engine.readings.model import Readings
from engine.results import Estimate
from engine.settings import setting


@dataclass(frozen=True)
class Settings(ModelErrors):
    max_steps: int = setting(12, "Most steps", "The cap on Gauss-Newton steps.", min=1, max=200)
    step_tolerance: float = setting(
        0.003, "Step tolerance", "Stop at this RMS step of the heads.", unit="m", min=0.0
    )
    error_bars: bool = setting(True, "Error bars", "Give each head and flow a standard deviation.")


def run(
    network: Network, readings: Readings, reference: Readings | None, settings: Settings, progress: Progress
) -> Estimate:
    with ticking(progress, "Preparing the model") as progress:
        return _fit_spells(network, readings, reference, settings, progress)


def _fit_spells(
    network: Network, readings: Readings, reference: Readings | None, settings: Settings, progress: Progress
) -> Estimate:
    if reference is not None:  # an instant that is paired twice is still one observation
        reference = reference.take(np.unique(reference.times, return_index=True)[1])
        return _fit(network, readings, reference, settings, progress)
    # Spells that lie days apart need not share their leaks, so each is fitted by itself.
    breaks = np.flatnonzero(np.abs(np.diff(readings.times)) > np.timedelta64(2 * DAY_S, "s")) + 1
    spells = np.split(np.arange(len(readings.times)), breaks)
    parts = [
        _fit(
            network,
            readings.take(rows),
            None,
            settings,
            part(progress, at / len(spells), (at + 1) / len(spells)),
        )
        for at, rows in enumerate(spells)
    ]
    by_instant = ["times", "heads", "flows", "left_out", *["head_std", "flow_std"] * settings.error_bars]
    joined: dict[str, Any] = {
        name: np.concatenate([getattr(one, name) for one in parts]) for name in by_instant
    }
    return replace(
        max(parts, key=lambda one: (not one.converged, one.iterations)),
        warnings=tuple(dict.fromkeys(warning for one in parts for warning in one.warnings)),
        **joined,
    )


def _fit(
    network: Network, readings: Readings, reference: Readings | None, settings: Settings, progress: Progress
) -> Estimate:
    problem = Problem(network, reference, readings, settings)
    with explained_failure(network):
        fit = Fit(problem, new_leakage=True)
    return _estimate(
        fit,
        FitRecord(network, readings, problem.in_window, problem.supplied, fit.state),
        readings,
        settings,
        progress,
    )


def can_take_over(fit: Fit) -> bool:
    """Whether a diagnosis has ended near `map`'s state, with a reference for each instant of the window."""
    problem = fit.problem
    paired = ~problem.in_window[partners(problem)[problem.in_window]]
    return bool(paired.all() and fit.surprise < PRIORS.unsettled and not fit.switched.any())


def take_over(fit: Fit, step: Step, window: Readings, settings: Settings, progress: Progress) -> Estimate:
    """`run`, from the last step of a diagnosis of this window, which has done most of the work."""
    problem = fit.problem
    start = State.of_model(problem.network, problem.times)
    record = FitRecord(problem.network, window, problem.in_window, problem.supplied, start)
    record.note(fit.state)
    fit = fit.without_causes(step, fit.distance_from(start))
    del start
    with ticking(progress, "Fitting the model") as progress:
        return _estimate(fit, record, window, settings, progress)


def _estimate(
    fit: Fit, record: FitRecord, readings: Readings, settings: Settings, progress: Progress
) -> Estimate:
    problem, network = fit.problem, fit.problem.network
    with explained_failure(network):
        step, converged = _converge(fit, settings, progress, record)
        state, count = fit.state_with_demand_noise(step), len(fit.history)
        absurd, left_out = fit.absurd(state), _left_out(fit, step, state, readings.pressures.ids)
        head_std = flow_std = None
        if settings.error_bars:
            progress(0.9, "Working out the error bars")
            head_std, flow_std = error_bars(step, fit.unknowns)
            head_std[:, ~problem.supplied] = np.nan
            if not problem.operation.gauged:
                flow_std = np.hypot(flow_std, PRIORS.common_resistance / 2 * state.flows)

    warnings = fit.warnings()
    if not converged:
        warnings.append(
            f"map stopped at its cap of {count} steps; the last moved the heads by {fit.history[-1]:.2g} m."
        )
    if absurd.any():
        converged = False
        places = listed([network.node_ids[node] for node in np.flatnonzero(absurd.any(axis=0))])
        warnings.append(
            f"The heads at {places} are left blank at some instants: the fit gives pressures there that no "
            "network has. Check the valves that supply them, and the readings' units."
        )
    logged = network.node_zone[problem.seen.nodes]
    unobserved = [
        zone.name
        for at, zone in enumerate(network.zones)
        if at not in logged and network.mean_demand[zone.nodes].any()
    ]
    if unobserved:
        warnings.append(
            f"Unobserved, with no logger: {', '.join(unobserved)}. The heads there rest on the model alone."
        )

    def of_period(rows: np.ndarray) -> Estimate:
        return Estimate(
            method="map",
            times=problem.times[rows],
            heads=np.where(problem.supplied & ~absurd[rows], state.heads[rows], np.nan),
            flows=state.flows[rows],
            iterations=count,
            converged=converged,
            history=np.array(fit.history),
            head_std=None if head_std is None else head_std[rows],
            flow_std=None if flow_std is None else flow_std[rows],
        )

    before = None if problem.standing else of_period(~problem.in_window)
    now = replace(of_period(problem.in_window), reference=before, left_out=left_out, warnings=tuple(warnings))
    return record.added_to(now)


def _left_out(fit: Fit, step: Step, state: State, loggers: tuple[str, ...]) -> np.ndarray:
    """The window's instants × loggers: each one's head as it would be estimated without it.

    It is NaN for the only logger at an inlet, since the model would be another one without it.
    """
    problem, seen = step.linear.problem, step.linear.problem.seen
    columns = np.flatnonzero(seen.of_kind("pressures"))
    columns = columns[~inlet_loggers(problem.network, seen.nodes[columns], alone=True)]
    fitted = state.heads[:, seen.nodes[columns]]
    # The estimate has each instant's demands put in exactly, so only the change is taken from the tangent.
    on_tangent = seen.predicted(fit.state) + step.linear.effect({"outflow": step.demand_noise})
    shift = ((seen.values - surprises(step) - on_tangent) * seen.unit)[:, columns]
    # A spike has no part in the fit. There, the head moves as it usually does when the logger is hidden.
    heads = fitted + np.where(np.isfinite(shift), shift, column_medians(shift))
    column_of = {seen.postings[column].element: at for at, column in enumerate(columns)}
    padded = np.column_stack([heads, np.full(len(heads), np.nan)])[problem.in_window]
    return padded[:, [column_of.get(name, -1) for name in loggers]]


def _converge(fit: Fit, settings: Settings, progress: Progress, record: FitRecord) -> tuple[Step, bool]:
    while True:
        progress(0.9 * (1 - 0.7 ** len(fit.history)), f"Fitting the model, step {len(fit.history) + 1}")
        step = fit.linearise()
        fit.advance(step)
        record.note(fit.state)
        converged = fit.history[-1] <= max(settings.step_tolerance, PRIORS.of_first_step * fit.history[0])
        if converged or len(fit.history) >= settings.max_steps:
            return step, converged
        del step  # frees the Jacobians before the next ones are made
