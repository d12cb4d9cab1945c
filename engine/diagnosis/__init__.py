"""`likelihood`: which pipe explains the change from the reference period, and how sure that is."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from engine.calibration.calibration import Calibration, fit_model
from engine.calibration.capacity import check_capacity
from engine.calibration.fit import Fit, explained_failure
from engine.calibration.priors import PRIORS, ModelErrors
from engine.calibration.step import Step
from engine.diagnosis.causes import causes
from engine.diagnosis.causes.leak import NewLeak
from engine.diagnosis.causes.standing import RegularUser, StandingLeak
from engine.diagnosis.conclusion import conclude
from engine.diagnosis.evidence import measure
from engine.diagnosis.inquiry import inquire
from engine.diagnosis.standing import against_the_model, fits_for_causes, learn_errors, room_for_leaks
from engine.diagnosis.stuck import without_stuck
from engine.diagnosis.wording import words
from engine.errors import InputError
from engine.progress import Progress, part, silent, ticking
from engine.question import Question
from engine.readings.model import Readings
from engine.results import Localization
from engine.settings import setting

__all__ = ["Settings", "diagnose", "run", "words"]


@dataclass(frozen=True)
class Settings(ModelErrors):
    confidence: float = setting(
        0.9, "Search area probability", "The chance that the search area holds the leak.", min=0.5, max=0.999
    )
    alarm_probability: float = setting(
        0.98, "Alarm probability", "Report a leak when it is at least this probable.", min=0.7, max=0.99999
    )
    max_leaks: int = setting(3, "Most leaks", "New leaks to look for at once.", min=1, max=5)


def run(question: Question, settings: Settings, progress: Progress) -> Localization:
    check_capacity(question.network, question.reference, question.window)
    with ticking(progress, "Preparing the model") as progress:
        if question.reference is None:
            return _diagnose_standing(question, settings, progress)
        calibration = question.calibration or fit_model(
            question.network, question.reference, settings, progress=part(progress, 0, 0.25)
        )
        done = 0.0 if question.calibration else 0.25
        progress(done, "Fitting the window")
        rest = part(progress, done, 1)
        return diagnose(calibration, question.window, settings, question.place_prior, rest, question.keep_fit)


def diagnose(
    calibration: Calibration,
    window: Readings,
    settings: Settings,
    place_prior: np.ndarray | None = None,
    progress: Progress = silent,
    keep_fit: Callable[[Fit, Step], None] = lambda fit, step: None,
) -> Localization:
    """What is new in the window. `place_prior` says, for each link, how likely a leak is there."""
    window, stuck = without_stuck(calibration.readings, window)
    with explained_failure(calibration.network):
        fit = calibration.resumed(window)
        problem, read = fit.problem, np.isfinite(fit.problem.seen.values)
        if not (read[problem.in_window].any(axis=0) & read[~problem.in_window].any(axis=0)).any():
            raise InputError(
                "No working sensor has readings in both the reference period and the window. "
                "Choose other periods."
            )
        leak = NewLeak(problem, settings.max_leaks, place_prior)
        others = [
            cause(problem) for cause in causes().values() if cause is not NewLeak and not cause.standing
        ]
        steps = [fit.linearise()]
        measured = measure(fit, steps[0])
        weighing = inquire(fit, steps.pop(), [leak, *others], progress)
        result = conclude(weighing, leak, measured, stuck, settings.confidence, settings.alarm_probability)
    keep_fit(weighing.fit, weighing.step)
    return replace(result, warnings=(*result.warnings, *weighing.fit.warnings()))


def _diagnose_standing(question: Question, settings: Settings, progress: Progress) -> Localization:
    network = question.network
    with explained_failure(network):
        learnt = learn_errors(network, question.window, settings, part(progress, 0, 0.35))
        problem, room = learnt.problem, room_for_leaks(network, question.nights)
        for fit, span in zip(fits_for_causes(learnt), ((0.35, 0.85), (0.85, 1)), strict=True):
            leak = StandingLeak(problem, settings.max_leaks, question.place_prior, room)
            others = [RegularUser(problem), *(one(problem) for one in causes().values() if one.standing)]
            steps = [fit.linearise()]
            measured = against_the_model(fit, steps[0])
            weighing = inquire(fit, steps.pop(), [leak, *others], part(progress, *span))
            if not weighing.explanations[0].noise.level and weighing.fit.surprise < PRIORS.unsettled:
                break
        result = conclude(weighing, leak, measured, [], settings.confidence, settings.alarm_probability)
    return replace(
        result,
        standing=True,
        night=tuple(night.flow for night in question.nights),
        warnings=(*result.warnings, *weighing.fit.warnings()),
    )
