"""Weigh the explanations and put the best into the model, in turns: a large cause changes its own effect."""

from dataclasses import replace

import numpy as np

from engine.calibration.fit import Fit
from engine.calibration.priors import PRIORS
from engine.calibration.problem import CAUSE_FAMILIES
from engine.calibration.step import Step
from engine.diagnosis.cause import Cause, Imposed, Instance
from engine.diagnosis.change import Suspect, window_change
from engine.diagnosis.revision import Unusual, revise
from engine.diagnosis.search import Explanation, Search, Weighing
from engine.progress import Progress

_Move = tuple[
    Step, np.ndarray, Imposed
]  # the means that an explanation explains, and what it does to the model


def inquire(fit: Fit, step: Step, causes: list[Cause], progress: Progress) -> Weighing:
    """From the fit's first step until it settles, or until it has had its steps."""
    unusual: Unusual = {}

    def weigh(fit: Fit, step: Step) -> Weighing:
        count = len(fit.history)
        progress(1 - 0.85 * 0.7**count, f"Weighing every pipe and every other cause, step {count + 1}")
        search = Search(window_change(step, _suspects(fit, step, causes, unusual)))
        return Weighing(fit, step, search, search.explanations())

    def tried(weighing: Weighing, fallen: Instance) -> Weighing:
        """Go on with a leak in the fallen logger's place if that works, and as before if not."""
        trial = replace(weighing, fit=weighing.fit.fork())
        for _ in range(PRIORS.trial_steps):
            if rivals := _rivals(trial, fallen):
                _advance(trial.fit, _next_move(replace(trial, explanations=rivals), unusual, trying=True))
                trial = weigh(trial.fit, trial.fit.linearise())
        left = _fallen(trial)
        return trial if left is None or left.size / fallen.size < PRIORS.trial_success else weighing

    weighing, untried = weigh(fit, step), True
    del step
    while len(weighing.fit.history) + 1 < PRIORS.most_steps:
        if untried and len(weighing.fit.history) < PRIORS.trial_steps and (fallen := _fallen(weighing)):
            weighing, untried = tried(weighing, fallen), False
        if (move := _next_move(weighing, unusual)) is None:
            break
        fit = weighing.fit
        del weighing  # frees the search before the step is taken
        _advance(fit, move)
        del move  # and the Jacobians before the next ones are made
        weighing = weigh(fit, fit.linearise())
    return weighing


def _advance(fit: Fit, move: _Move | None) -> None:
    if move:
        step, explained, model = move
        fit.advance(step, explained, model.unknowns)
        fit.switch(model.switched)


def _next_move(weighing: Weighing, unusual: Unusual, *, trying: bool = False) -> _Move | None:
    """A step with the best explanation in the model. None if the fit has settled and needs none."""
    fit, step = weighing.fit, weighing.step
    modelled = [one for one in weighing.explanations if one.can_be_modelled]
    weighing = replace(weighing, explanations=modelled)
    # Where much is unexplained, other causes nibble at a leak until too little of it is in the model to tell.
    near = (one for one in modelled if one.log_posterior > modelled[0].log_posterior - PRIORS.contending)
    plain = [one for one in near if one.leaks == len(one.picks) > 0]
    murky = modelled[0].noise.inflation >= PRIORS.poorly_explained
    model, explained = _imposed(weighing, (plain if murky and plain else modelled)[0], sharp=trying)
    revising = len(fit.history) < PRIORS.revising_steps
    revised = revising and revise(weighing, unusual)
    if not revising:  # two valves that fit alike would take turns for ever
        model = replace(model, switched=fit.switched)
    # The second step still counts the first one's large error as noise.
    unfinished = revised or trying or (len(fit.history) < 2 and modelled[0].picks)
    if fit.surprise < PRIORS.settled and not unfinished and (not revising or _in_place(fit, step, model)):
        return None
    return step, explained, model


def _suspects(fit: Fit, step: Step, causes: list[Cause], unusual: Unusual) -> list[Suspect]:
    suspects = []
    for cause in causes:
        if (candidates := cause.candidates(fit, step)) is not None:
            suspects.append(Suspect(cause, candidates, cause.schedules()[0]))
            if cause in unusual:
                schedule, log_odds = unusual[cause]
                suspects.append(Suspect(cause, candidates, schedule, usual=False, log_odds=log_odds))
    return suspects


def _in_place(fit: Fit, step: Step, model: Imposed) -> bool:
    """Whether the model that the step was taken from has the best explanation in it already, or nearly."""
    wanted, present = (
        step.linear.mean_effect({name: unknowns[name] for name in ("cause_outflow", "cause_head")})
        for unknowns in (model.unknowns, fit.unknowns)
    )
    gap, size = (np.vdot(means, step.weigh(means)) for means in (wanted - present, wanted))
    near = gap <= max(PRIORS.in_place**2 * size, PRIORS.retiming**2)
    return bool(near) and np.array_equal(model.switched, fit.switched)


def _fallen(weighing: Weighing) -> Instance | None:
    """A logger that the best explanation blames for a fall, and that a leak beside it might have lowered.

    A leak down a thin branch lowers the logger there far more than the tangent says. Only a trial, with
    the leak put into the model, can show that.
    """
    instances = weighing.search.instances(weighing.explanations[0])
    return next((one for one in instances if one.cause.may_hide_leak(weighing.step, one)), None)


def _rivals(weighing: Weighing, blamed: Instance) -> list[Explanation]:
    """The explanations that have a leak in its place."""
    return [
        one
        for one in weighing.explanations
        if one.leaks
        and (blamed.cause, blamed.best)
        not in zip(one.causes, (pick.candidate for pick in one.picks), strict=True)
    ]


def _imposed(weighing: Weighing, best: Explanation, *, sharp: bool) -> tuple[Imposed, np.ndarray]:
    """What an explanation does to the model, and how much of the groups' means it explains.

    A cause is spread over its likely places, unless it is wanted `sharp`, all at the best one.
    """
    step, search = weighing.step, weighing.search
    problem = step.linear.problem
    model = Imposed(problem.start(*CAUSE_FAMILIES), np.zeros_like(problem.base.shut))
    explained = np.zeros(step.read.shape)
    # Diffuse standing leakage is too much water to leave out of the state, so the base load takes it up.
    if not problem.standing:
        in_window = step.read & step.linear.group_in_window[:, None]
        explained[in_window] = search.change.to_rows @ search.background(best)
    for instance in search.instances(best):
        scan = instance.scan
        if sharp:
            scan = replace(
                scan, log_weight=np.where(np.arange(len(scan.size)) == instance.best, 0.0, -np.inf)
            )
        instance.cause.impose(step, replace(instance, scan=scan), model)
        explained += instance.effect * step.linear.by_group(instance.schedule)[:, None]
    return model, explained
