"""Several methods on one case, uploaded or simulated."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import reduce
from time import perf_counter
from typing import Any

import numpy as np

from engine.errors import InputError
from engine.methods import accuracy
from engine.methods.pipeline import locate
from engine.methods.settings import own_settings, validate
from engine.network.model import Network
from engine.progress import Progress, part, silent
from engine.readings.model import Period, Readings
from engine.results import Estimate, Localization
from engine.settings import Values
from engine.studies import metrics
from engine.studies.contenders import DEFAULT_METHODS, METHODS, split_method
from engine.studies.parallel import Failure
from engine.studies.simulation import Simulation


@dataclass(frozen=True, eq=False)
class Case:
    """Readings and periods, and whatever is known of the truth. Only the scoring sees the truth."""

    readings: Readings
    reference: Period
    window: Period
    leak_pipes: tuple[str, ...] = ()  # the leak's pipe, or those that meet at its node: the best counts
    true_heads: tuple[np.ndarray, np.ndarray] | None = None  # times, and times × nodes
    true_flows: tuple[np.ndarray, np.ndarray] | None = None

    @classmethod
    def of(cls, simulation: Simulation) -> "Case":
        network, truth = simulation.network, simulation.truth
        pipes: tuple[str, ...] = ()
        if (leak := truth.main_leak) and leak.on == "node":
            node = network.node_index[leak.element]
            meeting = np.flatnonzero(network.is_pipe & ((network.start == node) | (network.end == node)))
            pipes = tuple(network.link_ids[pipe] for pipe in meeting)
        elif leak:
            pipes = (leak.element,)
        states = (truth.times, truth.heads), (truth.times, truth.flows)
        return cls(simulation.readings, simulation.reference, simulation.window, pipes, *states)


@dataclass(frozen=True, eq=False)
class Outcome:
    """What one method made of a case; if it failed, only `error`."""

    method: str
    seconds: float = np.nan
    localization: Localization | None = None
    estimate: Estimate | None = None
    rmse: accuracy.Rmse | None = None
    leave_one_out: accuracy.LeaveOneOut | None = None  # where the true heads are unknown
    kpis: metrics.Kpis | None = None
    error: str = ""


def check_methods(methods: Sequence[str], settings: Values | None) -> tuple[str, ...]:
    """Each method once; raises on an unknown method or setting."""
    if not methods:
        raise InputError(f"Choose at least one method: {', '.join(METHODS)}.")
    for method in methods:
        validate(settings, *split_method(method))
    return tuple(dict.fromkeys(methods))


def compare_case(
    network: Network,
    case: Case,
    methods: Sequence[str] = DEFAULT_METHODS,
    *,
    settings: Values | None = None,
    nodes: np.ndarray | None = None,
    progress: Progress = silent,
) -> tuple[Outcome, ...]:
    """Run each method. Errors are taken over `nodes` and their links: by default the logged zones."""
    methods = check_methods(methods, settings)
    case.readings.between(case.reference, "reference period")
    case.readings.between(case.window, "window")
    if nodes is None:
        logged = network.node_zone[network.nodes(case.readings.pressures.ids)]
        nodes = np.flatnonzero(np.isin(network.node_zone, logged))
    outcomes = []
    for done, method in enumerate(methods):
        share = part(progress, done / len(methods), (done + 1) / len(methods))

        def report(fraction: float, message: str, share: Progress = share, method: str = method) -> None:
            try:
                share(fraction, f"{METHODS[method]}: {message}")
            except Exception as error:
                raise _Cancelled from error

        try:
            outcomes.append(_run(network, case, method, settings or {}, nodes, report))
        except _Cancelled as stop:
            raise stop.__cause__ or stop from None
        except Exception as error:
            outcomes.append(Outcome(method, error=Failure.of(error).message))
    return tuple(outcomes)


class _Cancelled(BaseException):
    """Carries what `progress` raised past the net for failed methods."""


def _run(
    network: Network, case: Case, method: str, settings: Values, nodes: np.ndarray, progress: Progress
) -> Outcome:
    estimator, localizer = split_method(method)
    settings = own_settings(settings, estimator, localizer)  # this imports the methods, untimed
    unknown_truth = estimator is not None and case.true_heads is None
    started = perf_counter()
    found = locate(
        network,
        case.readings,
        reference=case.reference,
        window=case.window,
        estimator=estimator,
        localizer=localizer,
        settings=settings,
        progress=part(progress, 0, 0.5 if unknown_truth else 1),
    )
    seconds, states = perf_counter() - started, found.estimate
    by_pipe = [metrics.kpis(network, found, pipe) for pipe in case.leak_pipes]
    best = min(by_pipe, key=lambda kpis: (not kpis.in_search_area, kpis.best_distance_m), default=None)
    outcome = Outcome(method, seconds, replace(found, estimate=None), states, kpis=best)
    if states is None:
        return outcome
    if unknown_truth and len(case.readings.pressures.ids) > 1:
        held_back = accuracy.leave_one_out(
            network,
            case.readings,
            at=case.window,
            reference=case.reference,
            estimator=estimator,
            settings=settings,
            progress=part(progress, 0.5, 1),
        )
        outcome = replace(outcome, leave_one_out=held_back)
    return replace(outcome, rmse=state_errors(network, case, states, nodes))


def state_errors(network: Network, case: Case, states: Estimate, nodes: np.ndarray) -> accuracy.Rmse | None:
    """Every method is scored on the same elements, though `map` can estimate more."""
    links = np.concatenate([zone.links for zone in network.zones])
    links = links[np.isin(network.start[links], nodes)]
    known = [given[0] for given in (case.true_heads, case.true_flows) if given]
    times = reduce(np.intersect1d, known, states.times)
    if not (known and len(times)):
        return None

    def scored(given: tuple[np.ndarray, np.ndarray] | None, elements: np.ndarray) -> np.ndarray | None:
        if given is None:
            return None
        values = given[1][np.searchsorted(given[0], times)]
        return np.where(np.isin(np.arange(values.shape[1]), elements), values, np.nan)

    return accuracy.rmse(states, times, scored(case.true_heads, nodes), scored(case.true_flows, links))


def scores(outcome: Outcome) -> dict[str, Any]:
    """An outcome as one row of a table, in SI; NaN where a method has no such figure."""
    found, kpis, rmse = outcome.localization, outcome.kpis, outcome.rmse
    row: dict[str, Any] = {
        "head_rmse_m": rmse and rmse.head,
        "flow_rmse_m3s": rmse and rmse.flow,
        "leave_one_out_rmse_m": outcome.leave_one_out and outcome.leave_one_out.rmse,
        "leak_detected": found and found.leak_detected,
        "cannot_tell": found.verdict == "unclear" if found and found.verdict else None,
        "found_flow_m3s": found and found.leak_flow,
        "search_length_m": found.search_length if found and len(found.search_area) else None,
        **{one.name: getattr(kpis, one.name, None) for one in fields(metrics.Kpis)},
        "iterations": outcome.estimate and outcome.estimate.iterations,
        "seconds": outcome.seconds,
    }
    numbers = {name: np.nan if value is None else float(value) for name, value in row.items()}
    return {"method": outcome.method, **numbers, "error": outcome.error}
