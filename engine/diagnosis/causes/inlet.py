"""A reservoir's head or a pressure valve's setting that has changed, where no logger shows it."""

import numpy as np

from engine.calibration.fit import Fit
from engine.calibration.priors import PRIORS
from engine.calibration.problem import Problem
from engine.calibration.step import Step
from engine.diagnosis.cause import Candidates, Cause, Imposed, Instance
from engine.diagnosis.timing import onsets
from engine.network.model import NodeKind
from engine.results import Finding
from engine.units import Units


class InletReset(Cause):
    name, headline = "inlet", "A change of inlet pressure"

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        kinds = problem.network.node_kind[problem.operation.head_nodes]
        self._inlets = np.flatnonzero(kinds != NodeKind.TANK)
        self.most = min(PRIORS.most_inlet_resets, len(self._inlets))

    def log_odds(self, count: int) -> float:
        return -PRIORS.inlet_odds * count

    def schedules(self) -> np.ndarray:
        return onsets(self.problem)

    def candidates(self, fit: Fit, step: Step) -> Candidates | None:
        if not (count := len(self._inlets)):
            return None
        scales = PRIORS.inlet_shift * np.array([1 / PRIORS.heavy_tail, 1.0, np.sqrt(PRIORS.heavy_tail)])
        effects = step.linear.jacobian("cause_head")[:, :, self._inlets]
        return Candidates(effects, np.full(count, -np.log(count)), scales)

    def impose(self, step: Step, instance: Instance, model: Imposed) -> None:
        model.unknowns["cause_head"][:, self._inlets[instance.best]] += instance.size * instance.schedule

    def finding(self, instance: Instance) -> Finding | None:
        if abs(instance.size) < PRIORS.logger_worth_a_visit:
            return None
        node = self.problem.operation.head_nodes[self._inlets[instance.best]]
        return Finding(
            self.name, "reset", "node", self.problem.network.node_ids[node], "pressures", instance.size
        )

    @staticmethod
    def sentence(finding: Finding, units: Units) -> str:
        moved = "risen" if finding.size > 0 else "fallen"
        size = units.text("pressures", abs(finding.size))
        return f"The pressure held at {finding.element} seems to have {moved} by {size}."
