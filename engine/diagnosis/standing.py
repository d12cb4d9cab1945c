"""Leaks that were there before the loggers: one period, and no "before" to compare it with.

A logger's offset is the same at every flow, an error of roughness or demand grows with the flow, and a leak
runs on at night. So a day or more of readings can part them.
"""

from dataclasses import replace

import numpy as np

from engine.calibration.fit import Fit
from engine.calibration.priors import PRIORS, ModelErrors
from engine.calibration.problem import Problem
from engine.calibration.step import Step
from engine.calibration.variances import Variances
from engine.diagnosis.evidence import MeasuredChange
from engine.events.night import Night
from engine.network.model import Network
from engine.progress import Progress
from engine.readings.model import Readings


def standing_fit(network: Network, window: Readings, errors: ModelErrors, progress: Progress) -> Fit:
    """A fit that is ready for the causes.

    The sizes of the model's errors are learnt while leakage is free to be anywhere, so that a leak does not
    widen them. Then only diffuse leakage is left free.
    """
    problem = Problem(network, None, window, errors)
    fit = Fit(problem)
    while len(fit.history) < PRIORS.most_steps:
        progress(1 - 0.7 ** len(fit.history), f"Calibrating the model, step {len(fit.history) + 1}")
        fit.advance(fit.linearise())
        if len(fit.history) >= PRIORS.fewest_steps and fit.surprise < PRIORS.settled:
            break
    learnt, variances = fit.variances.learnt(), Variances(problem)
    diffuse = (PRIORS.diffuse_leakage / PRIORS.standing_leakage) ** 2
    usual = np.median(
        [value for (sensor, _), value in learnt.offset.items() if sensor.kind == "pressures"] or 0
    )
    offset = {
        key: min(value, PRIORS.usual_offset * usual) if key[0].kind == "pressures" else value
        for key, value in learnt.offset.items()
    }
    variances.adopt(replace(learnt, sizes=learnt.sizes | {"leakage": diffuse}, offset=offset))
    return Fit(problem, variances, start=(fit.unknowns, fit.state))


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
    netting = np.broadcast_to(np.eye(len(net)), (len(weights), len(net), len(net)))
    return MeasuredChange(np.full(len(net), np.nan), net, noise, weights, netting)
