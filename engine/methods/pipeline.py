"""The two questions: what is the network's state, and where is the leak?"""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from engine.calibration.calibration import Calibration, fit_model
from engine.calibration.delivery.cycle import round_the_clock
from engine.calibration.delivery.steps import deliver
from engine.calibration.priors import ModelErrors
from engine.errors import InputError
from engine.events.night import NightUse, doubts_about_use, night_flows
from engine.methods import instants
from engine.methods.settings import validate
from engine.methods.start_day import suggest_start_day
from engine.methods.table import (
    DEFAULT_ESTIMATOR,
    DEFAULT_LOCALIZER,
    ESTIMATORS,
    LOCALIZERS,
    choose_methods,
    look_up,
)
from engine.network.model import Network
from engine.progress import Progress, part, silent, ticking
from engine.question import Question
from engine.readings.model import KINDS, Moment, Period, Readings
from engine.results import Estimate, Localization
from engine.settings import Values, build

_MOST_COMPARED = 2016  # instants at which a calibrated file is held to the readings: a week, every 5 minutes
_NEEDS_REFERENCE = (
    "{} compares two periods, and there is no reference period. Give one without the leak, or choose the "
    "likelihood localizer, which needs none."
)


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
    """Estimate the head at every node and the flow in every link.

    Args:
        network: The model, from `read_network`.
        readings: The sensors' readings, from `read_readings` or `simulate`.
        at: A time, which takes the nearest readings within an hour, or a (first, last) period.
        reference: A period without the leak. Row i of the result's `reference` is then the state to compare
            with row i of the result.
        estimator: "map" (the default), "gsi", "aw-gsi", "kf", "ukf" or "d-ukf".
        settings: The estimator's settings by name, in SI. {"preset": "paper"} starts from the paper's values.
        progress: Is called with the fraction done and a message. It may raise to cancel.

    Returns:
        Heads (m) and flows (m³/s) at each instant, in the network's order, with NaN where the method cannot
        tell. `converged` is false if it stopped at its limit of iterations.

    Raises:
        InputError: A period has no readings, or the estimator or a setting is unknown or out of range.
        SeeplineError: The hydraulics cannot be solved.
    """
    estimator = estimator or DEFAULT_ESTIMATOR
    notes = validate(settings, estimator)
    most = instants.most_instants(network, settings)
    now, then, chosen = choose_instants(readings, at, reference, most)
    network, now, clock = line_up(network, readings, now, then)
    result = run_estimator(network, now, then, estimator, settings, progress)
    progress(1.0, "Done")
    return replace(result, warnings=_once(*notes, *chosen, *clock, *result.warnings))


def calibrate(
    network: Network,
    readings: Readings,
    *,
    period: Period,
    leave_out: Iterable[tuple[str, str]] = (),
    earlier: Calibration | None = None,
    settings: Values | None = None,
    progress: Progress = silent,
) -> Calibration:
    """Fit the model's roughness, demands, inlet heads and valves to a period's readings.

    Args:
        network: The model, from `read_network`.
        readings: The sensors' readings.
        period: The (first, last) times to fit. A day or more is best.
        leave_out: Sensors as (kind, ID), such as ("pressures", "J12"). The fit does not see them, so the
            report's figures for them are a fair check.
        earlier: A calibration of the same model to carry forward. The fit starts from its values and its
            noise levels, and keeps them where these readings say nothing else.
        settings: Those of `likelihood` by name, in SI.
        progress: Is called with the fraction done and a message. It may raise to cancel.

    Returns:
        A value to keep. Its `save` writes the calibrated .inp, and its `report` says how well that fits.
        `locate` takes it in place of a reference period, for any number of windows.

    Raises:
        InputError: The period has no readings, a sensor or a setting is unknown, or `earlier` is of another
            model.
        SeeplineError: The hydraulics cannot be solved.
    """
    left_out = {(kind, name) for kind, name in leave_out}
    if unknown := left_out - {(kind, name) for kind in KINDS for name in getattr(readings, kind).ids}:
        raise InputError(
            *(f"There are no {kind} at {name} to leave out. Check the ID." for kind, name in sorted(unknown))
        )
    kept = readings.without(left_out)
    with ticking(progress, "Preparing the model") as moving:
        network, then, notes = _to_calibrate_on(network, kept, period, earlier, settings)
        first = fit_model(network, then, build(ModelErrors, settings), earlier, part(moving, 0, 0.1))
        question, _ = pose(first.network, kept, None, period, None, settings)
        search = answer(question, DEFAULT_LOCALIZER, settings, progress=part(moving, 0.1, 0.45))
        compared, _ = instants.thin(instants.usable(readings, period, "period"), _MOST_COMPARED, "period")
        fitted = round_the_clock(
            instants.usable(kept, period, "period"), instants.most_instants(network, settings)
        )
        centre = {family: values for family, values in first.centre.items() if family != "outflow"}
        report, resistance, settled = deliver(
            first.network, fitted, compared, left_out, search, first.errors, centre, part(moving, 0.45, 1)
        )
    # The report has the warnings of the file's own fit, which take the place of the first fit's.
    report = replace(report, warnings=_once(*report.warnings, *notes, *first.readings.doubts))
    progress(1.0, "Done")
    return replace(first, resistance=resistance, settled=settled, warnings=report.warnings, _report=report)


def fit_period(
    network: Network,
    readings: Readings,
    period: Period,
    earlier: Calibration | None = None,
    settings: Values | None = None,
    progress: Progress = silent,
) -> Calibration:
    """The part of `calibrate` that can stand for a reference period. It is quick, and writes no file."""
    network, then, notes = _to_calibrate_on(network, readings, period, earlier, settings)
    result = fit_model(network, then, build(ModelErrors, settings), earlier, progress)
    return replace(result, warnings=_once(*notes, *result.warnings))


def _to_calibrate_on(
    network: Network, readings: Readings, period: Period, earlier: Calibration | None, settings: Values | None
) -> tuple[Network, Readings, list[str]]:
    """The model with its clock set, the instants to fit, and what to say about the choice."""
    notes = validate(settings, None, DEFAULT_LOCALIZER)
    then = instants.usable(readings, period, "period")
    network, then, clock = line_up(_same_model(network, earlier), readings, then)
    then, thinned = instants.thin(then, instants.most_instants(network, settings), "period")
    return network, then, [*notes, *thinned, *clock]


def _same_model(network: Network, calibration: Calibration | None) -> Network:
    """The calibration's own, whose clock has been set."""
    if calibration is None:
        return network
    if calibration.network.source != network.source:
        raise InputError(
            f"The calibration was made with another model than {network.name}. Calibrate this one afresh."
        )
    return calibration.network


def locate(
    network: Network,
    readings: Readings,
    *,
    reference: Period | Calibration | None = None,
    window: Period,
    night_use: NightUse = None,
    estimator: str | None = None,
    localizer: str | None = None,
    settings: Values | None = None,
    progress: Progress = silent,
) -> Localization:
    """Find where a leak is that runs in the window: a new one, or with no reference period one of any age.

    Args:
        network: The model, from `read_network`.
        readings: The sensors' readings, which must cover both periods.
        reference: The (first, last) times of a period without the leak. Both ends are included. A
            `Calibration` on such a period may stand for it, and `readings` then need not cover that.
            With None, `likelihood` seeks standing leaks.
        window: A period with the leak, which may not overlap the reference period. With no reference period
            it should be a day or more.
        night_use: With no reference period, what customers use at the quietest hour of the night (m³/s):
            one flow for the whole network, or one for each metered district, by its name or its zone's.
            It limits how much a leak can lose. By default it is guessed, and sets no limit.
        estimator: The method that gives LCSM its heads, as for `estimate`.
        localizer: "likelihood" or "lcsm". By default it is "lcsm" with one of the paper's estimators, and
            "likelihood" otherwise.
        settings: The methods' settings by name, in SI.
        progress: Is called with the fraction done and a message. It may raise to cancel.

    Returns:
        A score for each pipe and node, and the search area, with lengths in m and flows in m³/s. Read
        `verdict` and `doubts` first: `likelihood` may find no leak, another cause, or that it cannot tell.
        LCSM gives no verdict, and names a place even when nothing leaks.

    Raises:
        InputError: A period has no readings, the periods overlap, or a method or a setting is unknown.
        SeeplineError: The hydraulics cannot be solved.
    """
    asked = estimator
    estimator, localizer = choose_methods(estimator, localizer)
    notes = validate(settings, estimator, localizer)
    if estimator is None and asked not in (None, DEFAULT_ESTIMATOR):
        notes.append(f"The {localizer} localizer needs no estimator, so {asked} was not run.")
    estimating = 0.98 if estimator else 0.0  # its share of the time
    if reference is None and estimator is not None:
        raise InputError(_NEEDS_REFERENCE.format(LOCALIZERS[localizer].short_name))
    question, chosen = pose(
        network, readings, reference, window, estimator, settings, part(progress, 0, estimating), night_use
    )
    result = answer(question, localizer, settings, [*notes, *chosen], part(progress, estimating, 1))
    progress(1.0, "Done")
    return result


def pose(
    network: Network,
    readings: Readings,
    reference: Period | Calibration | None,
    window: Period,
    estimator: str | None,
    settings: Values | None,
    progress: Progress = silent,
    night_use: NightUse = None,
) -> tuple[Question, list[str]]:
    """The first half of `locate`: the instants, their states if there is an estimator, and notes on them."""
    most = instants.most_instants(network, settings)
    if reference is None:
        now, notes = instants.thin(instants.usable(readings, window, "window"), most, "window")
        network, now, clock = line_up(network, readings, now)
        states = run_estimator(network, now, None, estimator, settings, progress) if estimator else None
        nights = tuple(night_flows(network, readings.between(window), night_use))
        now = replace(now, doubts=(*now.doubts, *doubts_about_use(nights)))
        if night_use is not None and not nights:
            notes.append(
                "The night use had no effect, since no district's inflow is measured through a night."
            )
        return Question(network, None, now, states, nights=nights), [*notes, *clock]
    calibration = None
    if isinstance(reference, Calibration):
        if estimator is not None:
            raise InputError(
                f"{estimator} cannot use a calibration. Give it the reference period's two times."
            )
        network, calibration, then = _same_model(network, reference), reference, reference.readings
        reference = then.times[0], then.times[-1]
    else:
        then = instants.usable(readings, reference, "reference period")
    now, thinned = instants.thin(instants.usable(readings, window, "window"), most, "window")
    instants.refuse_overlap(reference, window)
    network, now, clock = (network, now, []) if calibration else line_up(network, readings, now, then)
    if estimator is None:
        then, more = instants.thin(then, most, "reference period")
        states = None
    else:
        now, then, more = instants.paired(now, then)
        states = run_estimator(network, now, then, estimator, settings, progress)
    if night_use is not None:
        more.append("The night use had no effect, since the reference period shows it.")
    return Question(network, then, now, states, calibration), [*thinned, *more, *clock]


def answer(
    question: Question,
    localizer: str,
    settings: Values | None,
    notes: Sequence[str] = (),
    progress: Progress = silent,
) -> Localization:
    """The second half of `locate`: the localizer's result, with its summary, warnings and doubts."""
    network, module = question.network, LOCALIZERS[localizer].load()
    if question.reference is None and LOCALIZERS[localizer].needs_estimate:
        raise InputError(_NEEDS_REFERENCE.format(LOCALIZERS[localizer].short_name))
    result = module.run(question, build(module.Settings, settings), progress)
    return replace(
        result,
        summary=str(module.words(network, result, network.units)),
        warnings=_once(*notes, *result.warnings),
        doubts=_once(*result.doubts, *question.window.doubts),
    )


def line_up(
    network: Network, readings: Readings, now: Readings, then: Readings | None = None
) -> tuple[Network, Readings, list[str]]:
    """Set the model's clock by the readings, if its start day matters and nobody has given it.

    `now` holds the instants in question, and `then` those without a leak. Returns the model with its start
    day, `now` with any doubt about that day, and a note that says which was taken.
    """
    suggested = suggest_start_day(network, readings, now.times, None if then is None else then.times)
    if suggested is None:
        return network, now, []
    doubts = (*now.doubts, suggested.note) if suggested.doubtful else now.doubts
    return network.starting_on(str(suggested.date)), replace(now, doubts=doubts), [suggested.note]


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
    return with_paired_reference(module.run(network, now, then, build(module.Settings, settings), progress))


def with_paired_reference(result: Estimate) -> Estimate:
    """Row i of its reference is then the state to compare with its own row i."""
    if (before := result.reference) is None:
        return result
    rows = instants.pair(result.times, before.times)
    by_instant = {name: getattr(before, name) for name in ("times", "heads", "flows", "head_std", "flow_std")}
    lined_up = {name: values[rows] for name, values in by_instant.items() if values is not None}
    return replace(result, reference=replace(before, **lined_up))


def _once(*warnings: str) -> tuple[str, ...]:
    return tuple(dict.fromkeys(warnings))
