"""A customer who draws by day: a leak's footprint, without its night flow."""

import numpy as np

from engine.calibration.fit import Fit
from engine.calibration.priors import PRIORS
from engine.calibration.problem import Problem
from engine.calibration.step import Step
from engine.diagnosis.cause import Candidates, Cause, Effects, Imposed, Instance
from engine.diagnosis.causes.leak import flow_scales
from engine.diagnosis.timing import hours_of_day
from engine.results import Finding
from engine.units import Units

_WORKING_HOURS = (8, 18)
# From which hour until which a draw may last: any part of the day, or a short spell at night.
_SPANS = [
    (first, last) for first in range(22) for last in range(first + 2, 23) if first >= 5 or last - first <= 4
]


class DayUser(Cause):
    """The size may be negative: a customer who drew in the reference period has stopped."""

    name, headline = "demand", "A customer who draws by day"
    mimics_leak, is_fault = True, False

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._nodes = np.flatnonzero(problem.network.is_junction & problem.supplied)

    def log_odds(self, count: int) -> float:
        return -PRIORS.customer_odds * count

    def schedules(self) -> np.ndarray:
        hour, window = hours_of_day(self.problem), self.problem.in_window
        first, last = np.array([_WORKING_HOURS, *_SPANS]).T[:, :, None]
        return 1.0 * (window & (first <= hour) & (hour < last))

    def candidates(self, fit: Fit, step: Step) -> Candidates | None:
        # Only the night tells a customer from a leak. A window without one has to be taken for a leak.
        usual = self.schedules()[0]
        if not (usual.any() and (usual < self.problem.in_window).any() and len(self._nodes)):
            return None
        log_prior = np.full(len(self._nodes), -np.log(len(self._nodes)))
        jacobians, nodes = step.linear.jacobians, self._nodes

        def columns(some: np.ndarray, groups: slice) -> np.ndarray:
            return jacobians.columns("outflow", nodes[some], groups, dtype=jacobians.precision)

        return Candidates(Effects(len(nodes), columns), log_prior, flow_scales(self.problem.network))

    def impose(self, step: Step, instance: Instance, model: Imposed) -> None:
        draw = instance.scan.probability * instance.scan.size
        at_nodes = np.bincount(self._nodes, draw, len(self.problem.supplied))
        model.unknowns["cause_outflow"] += np.outer(instance.schedule, at_nodes)

    def finding(self, instance: Instance) -> Finding | None:
        share = instance.schedule[self.problem.in_window].mean()
        if share * instance.size < flow_scales(self.problem.network)[0]:
            return None
        best, *others = (self.problem.network.node_ids[node] for node in self._nodes[instance.rivals()])
        return Finding(self.name, "drawing", "node", best, "flows", instance.size, tuple(others))

    @staticmethod
    def sentence(finding: Finding, units: Units) -> str:
        return (
            f"About {units.flow_text(finding.size)} is drawn near node {finding.element} for part of the "
            "day only, as a customer or a hydrant would."
        )
