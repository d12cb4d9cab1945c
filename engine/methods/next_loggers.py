"""Where next? Which loggers to move, and where to, so that one more day shrinks a search area most."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from engine.calibration.calibration import Calibration, fit_model
from engine.calibration.fit import Fit, explained_failure
from engine.calibration.inlets import inlet_loggers
from engine.calibration.priors import PRIORS
from engine.calibration.problem import Problem
from engine.calibration.step import Step
from engine.diagnosis import Settings
from engine.diagnosis.standing import fits_for_causes, learn_errors
from engine.errors import InputError, listed
from engine.methods.pipeline import pose
from engine.methods.settings import validate
from engine.network.model import Network
from engine.outlook.choice import Chooser
from engine.outlook.next_day import next_day
from engine.outlook.places import Sites, shortlist
from engine.progress import Progress, part, silent
from engine.question import Question
from engine.readings.model import Period, Readings
from engine.readings.typed import typed_id
from engine.results import Localization
from engine.settings import Values, build


@dataclass(frozen=True)
class SuggestedMove:
    """Take the logger of this name from the node `origin`, and put it on the node `to`. Both are IDs."""

    logger: str
    origin: str
    to: str


@dataclass(frozen=True)
class Suggestion:
    """Where to move loggers, and what one more day of readings should then leave to search.

    The lengths are in m. Those after a day are medians over where the leak may be and over the day's noise.
    One search may end at half or twice that, and for a standing leak they are somewhat hopeful.

    Attributes:
        moves: Each has a `logger`, its `origin` and the node that it goes `to`. The most useful comes first.
        search_length: Of the search area now.
        expected_length: After one more day with these moves.
        unmoved_length: After one more day with no logger moved.
        warnings: Sentences on what limits the suggestion.
    """

    moves: tuple[SuggestedMove, ...]
    search_length: float
    expected_length: float
    unmoved_length: float
    warnings: tuple[str, ...] = ()

    @property
    def nodes(self) -> tuple[str, ...]:
        """The IDs of the nodes to put loggers on."""
        return tuple(move.to for move in self.moves)


def suggest_loggers(
    network: Network,
    readings: Readings,
    localization: Localization,
    *,
    window: Period,
    reference: Period | Calibration | None = None,
    count: int = 3,
    candidates: Iterable[str] | None = None,
    settings: Values | None = None,
    progress: Progress = silent,
) -> Suggestion:
    """Say which pressure loggers to move, and where to, so that one more day shrinks the search area most.

    A logger at an inlet or a tank is never moved, and nor is one that was found faulty. Once the loggers have
    been moved, give `read_readings` the `moves`, and run `locate` with the window extended over the new day.

    Args:
        network: The model, from `read_network`.
        readings: The readings that the localization was made from.
        localization: An answer of `likelihood` with at least one leak. Its probabilities and flows are taken
            as they stand, so it may have been saved, or reweighted by the crew's findings.
        window: As given to `locate`. The loggers are taken to stand where they did at its end.
        reference: As given to `locate`, if it had one.
        count: How many loggers to move.
        candidates: The IDs of the junctions where a logger can go, such as those with hydrants. By default
            it can go to any junction.
        settings: Those that `locate` was given.
        progress: Is called with the fraction done and a message. It may raise to cancel.

    Returns:
        The `moves`, and the `expected_length` of the search area beside its `search_length` now and its
        `unmoved_length` after a day without moves. With too few loggers or free candidates there are fewer
        moves than `count`, and a warning says so.

    Raises:
        InputError: The localization has no leak to narrow down, no logger can be moved, a candidate is not a
            junction of the model, or a period or a setting is wrong.
        SeeplineError: The hydraulics cannot be solved.
    """
    _check(network, localization, count)
    validate(settings, None, "likelihood")
    chosen, allowed = build(Settings, settings), _junctions(network, candidates)
    question, _ = pose(network, readings, reference, window, None, settings)
    network = question.network
    leaks = [Sites.of(network, leak) for leak in localization.leaks]
    with explained_failure(network):
        fit, step = _fitted(question, chosen, localization, leaks, part(progress, 0, 0.6))
        problem = fit.problem
        standing, movable = _loggers(problem, localization)
        # At a node that has had a logger, the readings of the two would run together. One that has only just
        # been moved there has a tag, and no readings yet.
        taken = [*readings.pressures.ids, *(node for kind, node in readings.tags if kind == "pressures")]
        free = np.setdiff1d(allowed[problem.supplied[allowed]], network.nodes(taken))
        free = free[~inlet_loggers(network, free)]
        warnings = _shortages(count, len(movable), len(free))

        progress(0.6, "Weighing places for the loggers")
        busiest = np.argmax(step.linear.by_group(step.linear.load.spread.sum(axis=1) * problem.in_window))
        offered = shortlist(network, step.linear.near[busiest], leaks, free)
        day = next_day(fit, step, leaks, offered, _shifts(problem, localization))
        chooser, first = Chooser(day, standing), len(problem.seen.postings)
        progress(0.8, "Choosing which loggers to move")
        places = list(range(first, first + len(offered)))
        moves = chooser.moves(movable, places, min(count, len(movable), len(offered)))
        lengths = np.array([leak.length for leak in localization.leaks])
        now = localization.search_length or float(lengths.sum())
        caution = PRIORS.standing_forecast if question.reference is None else 1.0
        moved, unmoved = (
            now
            * float(np.average(chooser.expected_share(some, chosen.confidence) ** caution, weights=lengths))
            for some in (moves, [])
        )
    if moved > PRIORS.worth_moving * unmoved:
        warnings.append("Moving loggers would gain little over leaving them for another day.")
    read = [at for at in standing if at < len(problem.seen.nodes) and at not in dict(moves)]
    watched = network.node_zone[[*problem.seen.nodes[read], *(offered[new - first] for _, new in moves)]]
    if blind := np.setdiff1d(network.node_zone[problem.seen.nodes[list(dict(moves))]], watched).tolist():
        warnings.append(
            f"Meanwhile there is no logger in {listed([network.zones[at].name for at in blind])}."
        )
    progress(1.0, "Done")
    postings = problem.seen.postings
    pairs = tuple(
        SuggestedMove(
            postings[old].sensor.name, postings[old].element, network.node_ids[offered[new - first]]
        )
        for old, new in moves
    )
    return Suggestion(pairs, now, moved, unmoved, tuple(warnings))


def _check(network: Network, localization: Localization, count: int) -> None:
    if count < 1:
        raise InputError(f"{count} loggers cannot be moved. Ask for 1 or more.")
    if len(localization.pipe_scores) != len(network.link_ids):
        raise InputError(f"This answer was found with another model than {network.name}. Locate afresh.")
    if localization.verdict is None:
        raise InputError("Suggesting loggers needs the probabilities of the likelihood localizer. Run that.")
    if not localization.leaks:
        raise InputError(
            "This answer has no leak, so there is no search area for moved loggers to shrink. To watch the "
            "network better, use the Sensors view or `seepline place`."
        )


def _junctions(network: Network, candidates: Iterable[str] | None) -> np.ndarray:
    if candidates is None:
        return np.flatnonzero(network.is_junction)
    names = [candidates] if isinstance(candidates, str) else candidates
    nodes = network.nodes([typed_id(name, network.node_index) for name in names])
    if wrong := [network.node_ids[node] for node in nodes if not network.is_junction[node]]:
        raise InputError(f"A logger cannot be moved to {listed(wrong)}: candidates must be junctions.")
    return nodes


def _fitted(
    question: Question, settings: Settings, localization: Localization, leaks: list[Sites], progress: Progress
) -> tuple[Fit, Step]:
    """The fit of the readings so far, with the leaks and valves that were found, which change its tangent."""
    network = question.network
    if question.reference is None:
        fit = next(fits_for_causes(learn_errors(network, question.window, settings, progress)))
    else:
        calibration = question.calibration or fit_model(
            network, question.reference, settings, progress=progress
        )
        fit = calibration.resumed(question.window)
    turned = network.links([one.element for one in localization.findings if one.what in ("closed", "opened")])
    fit.switch(np.outer(fit.problem.in_window, np.isin(np.arange(len(network.link_ids)), turned)))
    outflow = sum(sites.outflow(len(network.node_ids)) for sites in leaks)
    caused, step = {"cause_outflow": np.outer(fit.problem.in_window, outflow)}, fit.linearise()
    fit.advance(step, step.linear.mean_effect(caused), caused)
    return fit, fit.linearise()


def _shifts(problem: Problem, localization: Localization) -> np.ndarray:
    """How far each sensor was found to be off, in its unit."""
    found: dict[tuple[str, str], float] = {
        (one.quantity, one.element): one.size
        for one in localization.findings
        if one.cause in ("sensor", "elevation")
    }
    return (
        np.array([found.get((one.sensor.kind, one.element), 0.0) for one in problem.seen.postings])
        / problem.seen.unit
    )


def _loggers(problem: Problem, localization: Localization) -> tuple[list[int], list[int]]:
    """The postings that still give readings, and those of them that can be moved."""
    seen, network = problem.seen, problem.network
    read = np.isfinite(seen.values) & problem.in_window[:, None]
    last = len(read) - 1 - read[::-1].argmax(axis=0)
    latest = {seen.postings[at].sensor: at for at in np.argsort(last).tolist() if read[:, at].any()}
    recent = problem.times[last] >= problem.times[-1] - np.timedelta64(12, "h")
    standing = sorted(at for at in latest.values() if recent[at])
    faulty = {one.element for one in localization.findings if one.what in ("stuck", "drift")}
    fixed = ~network.is_junction[seen.nodes] | inlet_loggers(network, seen.nodes)
    loggers = [at for at in standing if seen.postings[at].sensor.kind == "pressures"]
    return standing, [at for at in loggers if not fixed[at] and seen.postings[at].element not in faulty]


def _shortages(count: int, loggers: int, places: int) -> list[str]:
    if not loggers:
        raise InputError(
            "No logger can be moved: those at inlets and tanks have to stay, and a faulty one is of no use "
            "elsewhere. Add loggers; the Sensors view and `seepline place` say where."
        )
    if not places:
        raise InputError(
            "No candidate is free: each has had a logger, is at an inlet, or gets no water. Give other nodes."
        )
    if loggers < min(count, places):
        return [f"Only {loggers} of the loggers can be moved. Any at an inlet or a tank, or faulty, stays."]
    most = min(places, PRIORS.outlook_nodes)
    return [f"Only {most} of the loggers have a place to go to."] if most < count else []
