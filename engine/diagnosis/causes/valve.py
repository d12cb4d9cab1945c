"""A valve that has been closed, on any pipe that has a way round it; or a closed link that has been opened.

Closing a link is like pushing its flow back through it. That linear effect picks a shortlist, whose exact
effects are then solved for, since a closure is no small change.
"""

import numpy as np

from engine.calibration.fit import Fit
from engine.calibration.priors import PRIORS
from engine.calibration.problem import Problem
from engine.calibration.step import Step
from engine.diagnosis.cause import Candidates, Cause, Effects, Imposed, Instance, Scan
from engine.diagnosis.timing import onsets
from engine.errors import listed
from engine.hydraulics.sensitivity import Linearisation
from engine.hydraulics.state import State
from engine.network.model import LinkKind
from engine.results import Finding
from engine.units import Units

_LEAST_WAY_ROUND = 1e-6  # m³/s per m of head; a closed link passes a thousandth of this
_DRAWS = 24


def turnable(
    problem: Problem, shut: np.ndarray, state: State, near: Linearisation
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The links that could be turned, the change of each one's flow at each instant, and the factor from
    that to the push that would stand for it. Last, for every link, whether it is shut now.
    """
    network, supplied, share = problem.network, problem.supplied, near.loop_shares(_DRAWS)
    was_shut = np.asarray(shut.all(axis=0))
    plain = np.isin(network.link_kind, (LinkKind.PIPE, LinkKind.TCV))
    plain &= ~problem.base.free_conductance.any(axis=0)
    looped = ~shut.any(axis=0) & (share * near.conductance > _LEAST_WAY_ROUND)
    links = np.flatnonzero(plain & (looped | was_shut) & supplied[network.start] & supplied[network.end])
    fall = state.heads[:, network.start[links]] - state.heads[:, network.end[links]]
    # What an opened link would carry depends on the rest of its path; half a metre a second is usual.
    opened = np.tanh(fall) * 0.5 * np.pi * network.diameter[links] ** 2 / 4
    flow = np.where(was_shut[links], opened, -state.flows[:, links])
    return links, flow, np.where(was_shut[links], 1.0, 1 / np.maximum(share[links], 1e-12)), was_shut


class TurnedValve(Cause):
    """A size of 1 is the whole closing or opening."""

    name, headline = "valve", "A valve that was turned"

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.links: np.ndarray | None = None
        self._shortlist = np.empty(0, dtype=np.intp)
        self._solved: dict[int, np.ndarray] = {}  # candidate → instants × sensors

    def log_odds(self, count: int) -> float:
        return -PRIORS.valve_odds * count

    def schedules(self) -> np.ndarray:
        return onsets(self.problem)

    def _screen(self, fit: Fit, step: Step) -> np.ndarray:
        near = step.linear.near[int(np.argmax([len(rows) for rows in step.linear.groups]))]
        links, self._flow, self._gain, self._was_shut = turnable(
            self.problem, self.problem.base.shut, fit.state, near
        )
        return links

    def candidates(self, fit: Fit, step: Step) -> Candidates | None:
        linear = step.linear
        links = self.links = self._screen(fit, step) if self.links is None else self.links
        if not len(links):
            return None
        self._solve_shortlist(fit, step)
        push, window = (linear.by_group(self._flow) * self._gain).T, linear.group_in_window
        solved = {candidate: linear.by_group(effect) for candidate, effect in self._solved.items()}

        def columns(some: np.ndarray, groups: slice) -> np.ndarray:
            effects = linear.jacobians.by_push(links[some], groups)
            effects *= push[some, groups, None]
            for at in np.flatnonzero(np.isin(some, list(solved))) if solved else ():
                effects[at, window[groups]] = solved[some[at]][groups][window[groups]]
            return effects

        prior = np.where(self._was_shut[links], PRIORS.opening_weight, 1.0)
        return Candidates(
            Effects(len(links), columns), np.log(prior / prior.sum()), np.ones(1), positive=True
        )

    def _solve_shortlist(self, fit: Fit, step: Step) -> None:
        if len(self._shortlist):
            assert self.links is not None
            one = np.arange(fit.switched.shape[1]) == self.links[self._shortlist][:, None]
            turned = one[:, None] & self.problem.in_window[:, None]
            # From the present state, undo what is switched now; and then turn each link as well.
            switches = np.concatenate([fit.switched[None], turned ^ fit.switched])
            effects = fit.effects_of_switching(step.linear, switches)
            for at, candidate in enumerate(self._shortlist.tolist(), start=1):
                self._solved[candidate] = step.linear.by_instant(effects[..., at] - effects[..., 0])

    def sharpen(self, scan: Scan) -> bool:
        self._shortlist = np.argsort(-scan.log_weight)[: PRIORS.valve_shortlist]
        return bool(scan.probability[list(self._solved)].sum() < 0.5)

    def impose(self, step: Step, instance: Instance, model: Imposed) -> None:
        assert self.links is not None
        if instance.best in self._solved and instance.size > 0.5:
            model.switched[instance.schedule > 0, self.links[instance.best]] = True
        else:
            super().impose(step, instance, model)

    def finding(self, instance: Instance) -> Finding:
        assert self.links is not None
        link, flow = self.links[instance.best], np.abs(self._flow[:, instance.best]).mean()
        best, *others = (self.problem.network.link_ids[one] for one in self.links[instance.rivals()])
        what, size = ("opened", np.nan) if self._was_shut[link] else ("closed", -float(flow))
        return Finding(self.name, what, "link", best, "flows", size, tuple(others))

    @staticmethod
    def sentence(finding: Finding, units: Units) -> str:
        others = f", or on {listed(list(finding.alternatives), 3)}" if finding.alternatives else ""
        return f"A valve seems to have been {finding.what} on {finding.element}{others}."
