"""`map`: the most probable hydraulic state, given the model, its likely errors and every kind of sensor."""

from dataclasses import dataclass, field, replace

import numpy as np

from engine.inference.error_bars import error_bars
from engine.inference.fit import Fit
from engine.inference.priors import Priors
from engine.inference.problem import Problem
from engine.network.model import Network
from engine.progress import Progress
from engine.readings.model import Readings
from engine.results import Estimate


@dataclass(frozen=True)
class Settings(Priors):
    max_iterations: int = field(
        default=12, metadata={"label": "Most iterations", "help": "Gauss-Newton steps.", "min": 1, "max": 200}
    )
    tolerance: float = field(
        default=0.003,
        metadata={
            "label": "Tolerance",
            "help": "Stop at this RMS step of the heads.",
            "unit": "m",
            "min": 0.0,
        },
    )
    error_bars: bool = field(
        default=True,
        metadata={"label": "Error bars", "help": "Give each head and flow a standard deviation."},
    )


def run(
    network: Network, readings: Readings, reference: Readings | None, settings: Settings, progress: Progress
) -> Estimate:
    paired = np.empty(0, dtype=np.intp)
    if reference is not None:  # an instant that is paired twice is still one observation
        _, first, paired = np.unique(reference.times, return_index=True, return_inverse=True)
        reference = reference.take(first)
    problem = Problem(network, reference, readings, settings)
    fit = Fit(problem, change=True)
    for iteration in range(settings.max_iterations):
        progress(0.9 * (1 - 0.7**iteration), f"Fitting the model, step {iteration + 1}")
        step = fit.linearise()
        fit.advance(step)
        if converged := fit.history[-1] <= settings.tolerance:
            break
    progress(0.9, "Working out the error bars")
    head_std, flow_std = error_bars(step, fit.unknowns) if settings.error_bars else (None, None)

    warnings = [*problem.warnings, *fit.warnings()]
    if not converged:
        warnings.append(
            f"map stopped at its cap of {settings.max_iterations} steps; the last moved heads by {fit.history[-1]:.2g} m."
        )
    logged = set(network.node_zone[problem.nodes].tolist())
    unobserved = [
        zone.name
        for at, zone in enumerate(network.zones)
        if at not in logged and network.mean_demand[zone.nodes].any()
    ]
    if unobserved:
        warnings.append(
            f"Unobserved, for want of a logger: {', '.join(unobserved)}. The heads there rest on the model alone."
        )

    def of_period(rows: np.ndarray) -> Estimate:
        return Estimate(
            method="map",
            times=problem.times[rows],
            heads=np.where(problem.supplied, fit.state.heads[rows], np.nan),
            flows=fit.state.flows[rows],
            iterations=len(fit.history),
            converged=converged,
            history=np.array(fit.history),
            head_std=None if head_std is None else np.where(problem.supplied, head_std[rows], np.nan),
            flow_std=None if flow_std is None else flow_std[rows],
        )

    before = None if reference is None else of_period(paired)
    return replace(of_period(problem.in_window), reference=before, warnings=tuple(warnings))
