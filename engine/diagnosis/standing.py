"""Leaks that were there before the loggers: one period, and no "before" to compare it with.

A logger's offset is the same at every flow, an error of roughness or demand grows with the flow, and a leak
runs on at night. So a day or more of readings can part them.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from engine.calibration.calibration import settle
from engine.calibration.fit import Fit
from engine.calibration.linear import Linear, Term
from engine.calibration.priors import PRIORS, ModelErrors
from engine.calibration.problem import Problem
from engine.calibration.step import Step
from engine.calibration.variances import Variances
from engine.diagnosis.evidence import MeasuredChange
from engine.events.night import Night
from engine.network.model import Network
from engine.progress import Progress
from engine.readings.model import Readings


class StandingVariances(Variances):
    """The inlets' constant errors matter here, since nothing cancels them. So their size is learnt too."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.sizes["inlet head"] = 1.0
        self._steady_inlets = problem.operation.mask("head") & (problem.operation.wander > 0)

    def lasting_terms(self, linear: Linear, *, change: bool) -> list[Term]:
        terms = super().lasting_terms(linear, change=change)
        at = [(term.name, term.level) for term in terms].index(("operation", "static"))
        whole = terms[at]
        inlets = whole.variance * self._steady_inlets
        terms[at] = replace(whole, variance=whole.variance - inlets)
        return [*terms, replace(whole, variance=PRIORS.standing_inlet_head**2 * inlets, size="inlet head")]


def learn_errors(network: Network, window: Readings, errors: ModelErrors, progress: Progress) -> Fit:
    """A fit in which leakage is free to be anywhere, so that a leak does not widen the model's errors."""
    problem = Problem(network, None, window, errors)
    fit = Fit(problem, StandingVariances(problem))
    settle(fit, progress)
    return fit


def fits_for_causes(learnt_from: Fit) -> Iterator[Fit]:
    """Fits with no leakage of their own, to try in turn until the causes explain the readings.

    One wrong valve or elevation widens all the learnt errors, and would then hide among them. So the first
    fit has the errors of a sound model, if those are narrower.
    """
    problem, learnt = learnt_from.problem, learnt_from.variances.learnt()
    learnt = replace(learnt, sizes=learnt.sizes | {"leakage": 1e-3})
    widest = PRIORS.hoped_offset * problem.errors.logger_offset
    hoped = replace(
        learnt,
        sizes=learnt.sizes
        | {size: min(learnt.sizes[size], PRIORS.hoped_error) for size in ("resistance", "share")}
        | {"inlet head": min(learnt.sizes["inlet head"], 1.0)},
        offset={key: min(value, widest) for key, value in learnt.offset.items()},
    )
    for sizes in (hoped, learnt):
        variances = StandingVariances(problem)
        variances.adopt(sizes)
        yield Fit(problem, variances, start=(learnt_from.unknowns, learnt_from.state))


def room_for_leaks(network: Network, nights: tuple[Night, ...]) -> np.ndarray:
    """Per node, the most that a leak can lose (m³/s). Seepline's own guess of the night use sets no limit."""
    room = np.full(len(network.node_ids), np.inf)
    for night in nights:
        one = night.flow
        room[night.nodes] = one.flow - one.use_given * (1 - PRIORS.night_use_error) * one.use
    return room


def against_the_model(fit: Fit, step: Step) -> MeasuredChange:
    """Each sensor's mean reading less that of the model as it came, at the logged boundaries."""
    problem, seen = fit.problem, fit.problem.seen
    read = np.isfinite(seen.values)
    weights = read / read.sum(axis=0)
    modelled = fit.solved(problem.conditions(problem.start())[0], fit.state)
    net = (weights * np.nan_to_num(seen.values - seen.predicted(modelled))).sum(axis=0)
    by_group = np.array([weights[rows].sum(axis=0) for rows in step.linear.groups])
    means = (by_group[:, :, None] * np.eye(len(net)))[step.read]
    noise = np.linalg.norm(step.factor.T @ means, axis=0)
    return MeasuredChange(np.full(len(net), np.nan), net, noise, weights)
