"""Between two steps, the causes that have a chance improve what they offer."""

import numpy as np

from engine.calibration.priors import PRIORS
from engine.calibration.problem import CAUSE_FAMILIES
from engine.diagnosis.cause import Cause
from engine.diagnosis.search import Explanation, Weighing, is_leak
from engine.diagnosis.timing import schedule_fits

Unusual = dict[Cause, tuple[np.ndarray, float]]  # a schedule to try beside the usual one, and its log odds


def revise(weighing: Weighing, unusual: Unusual) -> bool:
    """Let each cause that has a chance seek another schedule and sharpen its candidates. True if any did."""
    step, search, explanations = weighing.step, weighing.search, weighing.explanations
    fit, linear, best = weighing.fit, step.linear, explanations[0]
    change = fit.misfit() + linear.effect({family: fit.unknowns[family] for family in CAUSE_FAMILIES})
    if fit.switched.any():
        undone = fit.solved(fit.problem.conditions(fit.unknowns)[0], fit.state)
        change += fit.problem.seen.predicted(fit.state) - fit.problem.seen.predicted(undone)

    def fits(lead: Explanation, at: int, options: np.ndarray) -> np.ndarray:
        """Of these schedules, for the effect of one pick of an explanation."""
        instances = search.instances(lead)
        own = instances.pop(at).effect
        others = sum(linear.by_instant(one.effect) * one.schedule[:, None] for one in instances)
        return schedule_fits(step, change - others, own, options)

    revised = False
    for cause in dict.fromkeys(suspect.cause for suspect in search.change.suspects):
        leads = [(best, at) for at, one in enumerate(best.causes) if cause.mimics_leak and is_leak(one)]
        if lead := next((one for one in explanations if cause in one.causes), None):
            for at in (at for at, one in enumerate(lead.causes) if one is cause):
                scan = search.scan(lead.picks[at].suspect, lead.without(at), lead.noise)
                if scan.log_evidence > PRIORS.needed:
                    leads.append((lead, at))
                    if lead.log_posterior > best.log_posterior - PRIORS.contending or lead.noise.level > 1:
                        revised |= cause.sharpen(scan)
        if leads and len(options := cause.schedules()) > 1:
            options = np.vstack([options, unusual[cause][0] if cause in unusual else options[0]])
            fit_of = max((fits(*one, options) for one in leads), key=lambda one: one.max() - one[0])
            if fit_of.max() > max(fit_of[0] + PRIORS.clear_timing**2, fit_of[-1] + PRIORS.retiming**2):
                # It is the best of many, which counts against it, unless the single instants leave no doubt.
                sign = 1 if fit_of.max() > fit_of[0] + (2 * PRIORS.clear_timing) ** 2 else -1
                unusual[cause], revised = (options[fit_of.argmax()], sign * PRIORS.unusual_schedule), True
    # Groups that straddle the edge of a schedule would blur it.
    marks = [one.schedule for one in search.instances(best) if one.cause.mimics_leak] + [
        one for one, _ in unusual.values()
    ]
    fit.keep_apart(np.array(marks).reshape(len(marks), len(change)).T)
    return revised
