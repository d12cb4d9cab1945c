"""A leak that runs in the reference period and not in the window."""

import numpy as np

from engine.calibration.priors import PRIORS
from engine.diagnosis.cause import Instance
from engine.diagnosis.causes.leak import NewLeak, flow_scales
from engine.results import Finding
from engine.units import Units


class Repair(NewLeak):
    name, headline, is_fault = "repair", "A repair", False
    rival_only = True  # an outflow added here and taken away there could mimic anything

    def log_odds(self, count: int) -> float:
        return -PRIORS.repair_odds * count

    def schedules(self) -> np.ndarray:
        return 1.0 * ~self.problem.in_window[None]

    def finding(self, instance: Instance) -> Finding | None:
        if instance.size < flow_scales(self.problem.network)[0]:
            return None
        pipe = self.problem.network.link_ids[self.link[instance.best]]
        return Finding(self.name, "stopped", "link", pipe, "flows", instance.size)

    @staticmethod
    def sentence(finding: Finding, units: Units) -> str:
        return (
            f"An outflow of about {units.flow_text(finding.size)}, perhaps near pipe {finding.element}, "
            "seems to run in the reference period and not in the window. To locate that one, swap the two "
            "periods."
        )
