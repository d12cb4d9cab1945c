"""The two questions: what is the network's state, and where is the leak?"""

from dataclasses import replace

import numpy as np

from engine.errors import InputError
from engine.methods import instants
from engine.methods.settings import Sampling, validate
from engine.methods.table import (
    DEFAULT_ESTIMATOR,
    DEFAULT_LOCALIZER,
    ESTIMATORS,
    HEAD_LOCALIZER,
    LOCALIZERS,
    look_up,
)
from engine.network.model import Network
from engine.progress import Progress, part, silent
from engine.question import Question
from engine.readings.model import Moment, Period, Readings
from engine.results import Estimate, Localization
from engine.settings import Values, build


def estimate(
    network: Network,
    readings: Readings,
    *,
    at: Moment | Period,
    reference: Period | None = None,
    estimator: str | None = DEFAULT_ESTIMATOR,
    settings: Values | None = None,
    progress: Progress = silent,
) -> Estimate:
    """Heads and flows at a time, or over a (first, last) period.

    With a reference period, row i of the result's `reference` is the state to compare with row i.
    """
    estimator = estimator or DEFAULT_ESTIMATOR
    notes = validate(settings, estimator)
    most = build(Sampling, settings).max_instants
    now, then, chosen = choose_instants(readings, at, reference, most)
    result = run_estimator(network, now, then, estimator, settings, progress)
    progress(1.0, "Done")
    return replace(result, warnings=_once(*notes, *chosen, *result.warnings))


def locate(
    network: Network,
    readings: Readings,
    *,
    reference: Period,
    window: Period,
    estimator: str | None = None,
    localizer: str | None = None,
    settings: Values | None = None,
    progress: Progress = silent,
) -> Localization:
    """Where a leak is that runs in the window and not in the reference period."""
    asked = estimator
    estimator, localizer = choose_methods(estimator, localizer)
    notes = validate(settings, estimator, localizer)
    if estimator is None and asked not in (None, DEFAULT_ESTIMATOR):
        notes.append(f"The {localizer} localizer needs no estimator, so {asked} was not run.")
    most = build(Sampling, settings).max_instants
    then = instants.usable(readings, reference, "reference period")
    now, thinned = instants.thin(instants.usable(readings, window, "window"), most, "window")
    instants.refuse_overlap(reference, window)
    module = LOCALIZERS[localizer].load()
    own = build(module.Settings, settings)
    if estimator is None:
        then, more = instants.thin(then, most, "reference period")
        states = None
    else:
        now, then, more = instants.paired(now, then)
        states = run_estimator(network, now, then, estimator, settings, part(progress, 0, 0.98))
    result = module.run(Question(network, then, now, states), own, progress)
    progress(1.0, "Done")
    return replace(
        result,
        summary=str(module.words(network, result, network.units)),
        warnings=_once(*notes, *thinned, *more, *result.warnings),
        doubts=_once(*result.doubts, *readings.doubts),
    )


def choose_methods(estimator: str | None, localizer: str | None) -> tuple[str | None, str]:
    """The estimator (None if none is needed) and the localizer that `locate` runs when given these."""
    method = look_up(ESTIMATORS, estimator or DEFAULT_ESTIMATOR, "estimator")
    localizer = localizer or (DEFAULT_LOCALIZER if method.name == DEFAULT_ESTIMATOR else HEAD_LOCALIZER)
    return (method.name if look_up(LOCALIZERS, localizer, "localizer").needs_estimate else None), localizer


def choose_instants(
    readings: Readings, at: Moment | Period, reference: Period | None, most: int
) -> tuple[Readings, Readings | None, list[str]]:
    """The instants to estimate, those of the reference period, and what to say about the choice."""
    if isinstance(at, tuple | list):
        now, notes = instants.thin(instants.usable(readings, at, "period"), most, "period")
    else:
        now, notes = instants.nearest(readings, at)
    if reference is None:
        return now, None, notes
    then = instants.usable(readings, reference, "reference period")
    if len(then.times) > most:
        # Thinning must not lose the instants at the right times of day.
        partners = then.times[instants.pair(now.times, then.times)]
        spread, _ = instants.thin(then, max(most - len(set(partners)), 1), "reference period")
        then = then.take(np.flatnonzero(np.isin(then.times, np.union1d(partners, spread.times))))
    return now, then, notes


def run_estimator(
    network: Network,
    now: Readings,
    then: Readings | None,
    estimator: str,
    settings: Values | None,
    progress: Progress = silent,
) -> Estimate:
    """Run an estimator on all these instants, and line its reference states up with them."""
    method = look_up(ESTIMATORS, estimator, "estimator")
    if method.from_paper and not np.isfinite(now.pressures.values).any():
        raise InputError(
            f"{method.title} needs pressures, and these instants have none. Add pressure readings."
        )
    module = method.load()
    result: Estimate = module.run(network, now, then, build(module.Settings, settings), progress)
    if (before := result.reference) is None:
        return result
    rows = instants.pair(result.times, before.times)
    by_instant = {name: getattr(before, name) for name in ("times", "heads", "flows", "head_std", "flow_std")}
    lined_up = {name: values[rows] for name, values in by_instant.items() if values is not None}
    return replace(result, reference=replace(before, **lined_up))


def _once(*warnings: str) -> tuple[str, ...]:
    return tuple(dict.fromkeys(warnings))
