"""`likelihood`: which pipe explains the change from the reference period, and how sure that is."""

from dataclasses import dataclass, replace

import numpy as np

from engine.calibration.fit import Fit, explained_failure
from engine.calibration.priors import ModelErrors
from engine.calibration.problem import Problem
from engine.calibration.step import Step
from engine.diagnosis.change import window_change
from engine.diagnosis.conclusion import conclude
from engine.diagnosis.onset import misplaced_instants
from engine.diagnosis.scan import Sites
from engine.diagnosis.search import Explanation, Search
from engine.diagnosis.stuck import without_stuck
from engine.diagnosis.wording import words
from engine.errors import InputError
from engine.network.model import Network
from engine.progress import Progress, part
from engine.question import Question
from engine.readings.model import Readings
from engine.results import Localization
from engine.settings import setting

__all__ = ["Settings", "run", "words"]

_FEWEST_STEPS, _MOST_STEPS = 3, 8
_SETTLED, _UNSETTLED = 0.3, 1.0  # of `Fit.surprise`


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
    network, reference, window = question.network, question.reference, question.window
    result, misplaced = _locate(network, reference, window, settings, part(progress, 0, 0.8))
    if misplaced.any():
        early, late = np.split(misplaced, [len(reference.times)])
        trimmed, _ = _locate(
            network, reference.take(~early), window.take(~late), settings, part(progress, 0.8, 1)
        )
        if trimmed.leak_detected:
            notes = [
                f"The leak seems {state} from {times[0]} to {times[-1]}, "
                f"so those readings were left out of the {name}."
                for times, state, name in (
                    (reference.times[early], "to run", "reference period"),
                    (window.times[late], "absent, or much smaller,", "window"),
                )
                if len(times)
            ]
            result = replace(trimmed, warnings=(*notes, *trimmed.warnings))
    return result


def _locate(
    network: Network, reference: Readings, window: Readings, settings: Settings, progress: Progress
) -> tuple[Localization, np.ndarray]:
    """The answer for these periods as they are, and the instants that seem to be in the wrong one."""
    window, stuck = without_stuck(reference, window)
    problem = Problem(network, reference, window, settings)
    read = np.isfinite(problem.observed)
    if not (read[problem.in_window].any(axis=0) & read[~problem.in_window].any(axis=0)).any():
        raise InputError(
            "No working sensor has readings in both the reference period and the window. "
            "Choose other periods."
        )
    with explained_failure(network):
        sites, fit = Sites(network, problem.supplied), Fit(problem, change=False)
        step, search, explanations = _settle(fit, sites, settings, progress)
        # The probabilities of a fit that has not settled are no grounds for sending a crew.
        alarm = np.inf if fit.surprise > _UNSETTLED else settings.alarm_probability
        result = conclude(step, search, explanations, stuck, settings.confidence, alarm)
    warnings = [*result.warnings, *fit.warnings()]
    if fit.surprise > _UNSETTLED:
        warnings.append(
            "The fit did not settle, so no leak can be confirmed. Check the units, "
            "the valves' statuses, and that the network ran normally in both periods."
        )
    suspect = sites.outflow(search.scans(next(one for one in explanations if one.leaks), thorough=False))
    return replace(result, warnings=tuple(warnings)), misplaced_instants(fit, step, suspect)


def _settle(
    fit: Fit, sites: Sites, settings: Settings, progress: Progress
) -> tuple[Step, Search, list[Explanation]]:
    """Weigh the explanations and model the best, in turns: a large leak changes its own signature."""
    while True:
        count = len(fit.history) + 1
        progress(1 - 0.7 ** (count - 1), f"Calibrating the model and weighing every pipe, step {count}")
        step = fit.linearise()
        search = Search(window_change(step), sites)
        explanations = search.explanations(settings.max_leaks if count > 1 else 1)
        if count == _MOST_STEPS or (count >= _FEWEST_STEPS and fit.surprise < _SETTLED):
            return step, search, explanations
        explained = np.zeros(step.read.shape)
        in_window = step.read & step.linear.group_in_window[:, None]
        explained[in_window] = search.change.to_rows @ search.fitted(explanations[0])[0]
        fit.advance(step, explained, sites.outflow(search.scans(explanations[0], thorough=False)))
        del step, search  # frees the Jacobians before the next ones are made
