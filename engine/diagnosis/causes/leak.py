"""A new leak: an outflow from a pipe, by day and night, that follows the square root of the pressure."""

from functools import cached_property

import numpy as np

from engine.calibration.fit import Fit
from engine.calibration.priors import PRIORS, leak_scale, pipe_prior
from engine.calibration.problem import Problem
from engine.calibration.step import Step
from engine.diagnosis.cause import Candidates, Cause, Effects, Imposed, Instance
from engine.diagnosis.timing import onsets
from engine.errors import InputError
from engine.network.model import Network
from engine.results import Finding
from engine.units import Units


def flow_scales(network: Network) -> np.ndarray:
    """The prior of an outflow mixes half-normals of these sizes (m³/s)."""
    return leak_scale(network) * np.array([PRIORS.small_flow, PRIORS.usual_flow, PRIORS.large_flow])


class NewLeak(Cause):
    """Its candidates are sites: a few points along each pipe. A leak there draws on the pipe's two ends."""

    name, headline = "leak", "A leak"

    def __init__(self, problem: Problem, most: int = 1, place_prior: np.ndarray | None = None) -> None:
        super().__init__(problem)
        network, supplied, points = problem.network, problem.supplied, PRIORS.sites_per_pipe
        self.most = most
        self.pipes = np.flatnonzero(network.is_pipe & supplied[network.start] & supplied[network.end])
        if not len(self.pipes):
            raise InputError(
                f"{network.name} has no pipe that a reservoir or tank supplies. Check the model."
            )
        self.link = np.repeat(self.pipes, points)
        prior = (pipe_prior(network) if place_prior is None else place_prior)[self.link]
        self.log_prior = np.log(np.maximum(prior / prior.sum(), 1e-300))
        along = np.tile((np.arange(points) + 0.5) / points, len(self.pipes))
        self._mix = np.array([network.start[self.link], network.end[self.link]]), np.array([1 - along, along])

    def log_odds(self, count: int) -> float:
        return -PRIORS.another_leak * max(count - 1, 0)

    def schedules(self) -> np.ndarray:
        return onsets(self.problem, anywhere=True)

    def candidates(self, fit: Fit, step: Step) -> Candidates:
        network, self._heads = self.problem.network, fit.state.heads
        jacobians, flow = step.linear.jacobians, step.linear.by_group(self._by_pressure()).T

        def columns(nodes: np.ndarray, groups: slice) -> np.ndarray:
            return jacobians.columns("outflow", nodes, groups, flow[nodes, groups], jacobians.precision)

        effects = Effects(len(flow), columns)
        return Candidates(effects, self.log_prior, flow_scales(network), positive=True, mix=self._mix)

    @cached_property
    def _usual(self) -> np.ndarray:
        return self.schedules()[0]

    def _by_pressure(self) -> np.ndarray:
        """Instants × nodes: a leak's flow there, over its mean."""
        root, usual = self._heads - self.problem.network.elevation, self._usual
        np.sqrt(np.clip(root, 1, 300, out=root), out=root)
        return np.divide(root, usual @ root / usual.sum(), out=root)

    def outflow(self, instance: Instance) -> np.ndarray:
        """Instants × nodes: what it is expected to lose, wherever it may be."""
        ends, shares = self._mix
        at_sites = instance.scan.probability * np.maximum(instance.scan.size, 0)
        at_nodes = np.bincount(ends.ravel(), (shares * at_sites).ravel(), self._heads.shape[1])
        return at_nodes * self._by_pressure() * instance.schedule[:, None]

    def impose(self, step: Step, instance: Instance, model: Imposed) -> None:
        model.unknowns["cause_outflow"] += self.outflow(instance)

    def finding(self, instance: Instance) -> Finding | None:
        return None  # leaks are the answer itself, and not a finding beside it

    @staticmethod
    def sentence(finding: Finding, units: Units) -> str:
        return f"A leak of about {units.flow_text(finding.size)} is near pipe {finding.element}."
