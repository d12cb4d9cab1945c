"""The causes as they are weighed without a reference period: each has been there all along."""

from dataclasses import replace

import numpy as np

from engine.calibration.fit import Fit
from engine.calibration.priors import PRIORS
from engine.calibration.problem import Problem
from engine.calibration.step import Step
from engine.diagnosis.cause import Candidates, Cause, Instance
from engine.diagnosis.causes.demand import DayUser
from engine.diagnosis.causes.inlet import InletReset
from engine.diagnosis.causes.leak import NewLeak, flow_scales
from engine.diagnosis.causes.sensor import leak_could_lower
from engine.diagnosis.causes.valve import TurnedValve
from engine.errors import listed
from engine.results import Finding
from engine.units import Units


def _always(problem: Problem) -> np.ndarray:
    return np.ones((1, len(problem.times)))


class StandingLeak(NewLeak):
    """`room` is, per node, the most that its district's night flow leaves for a leak (m³/s)."""

    def __init__(self, problem: Problem, most: int, place_prior: np.ndarray | None, room: np.ndarray) -> None:
        super().__init__(problem, most, place_prior)
        network = problem.network
        scales = flow_scales(network)
        room = np.maximum(np.maximum(room[network.start], room[network.end])[self.link], scales[0] / 100)
        self._scales = np.minimum(scales[1:, None], room)  # the smallest size is left to the diffuse leakage
        # A district with no room for even a small leak loses its share of the odds.
        weight = np.exp(self.log_prior) * np.minimum(room / scales[0], 1.0) ** 2
        self._possible, self.log_prior = (
            np.log(weight.sum()),
            np.log(np.maximum(weight / weight.sum(), 1e-300)),
        )

    def log_odds(self, count: int) -> float:
        return self._possible * count + super().log_odds(count)

    def schedules(self) -> np.ndarray:
        return _always(self.problem)

    def candidates(self, fit: Fit, step: Step) -> Candidates:
        shares = np.array([1 - PRIORS.large_standing_share, PRIORS.large_standing_share])
        return replace(super().candidates(fit, step), scales=self._scales, shares=shares)


class RegularUser(DayUser):
    """A customer by day whom the model lacks."""

    def schedules(self) -> np.ndarray:
        return super().schedules()[:1]


class WrongElevation(Cause):
    """A logger that is off by the same amount at every flow."""

    name, headline = "elevation", "A logger's wrong elevation"
    is_fault, standing = False, True

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._columns = np.flatnonzero(problem.seen.of_kind("pressures"))
        self.most = min(PRIORS.most_sensor_faults, len(self._columns))

    def log_odds(self, count: int) -> float:
        return -PRIORS.sensor_odds * count

    def candidates(self, fit: Fit, step: Step) -> Candidates | None:
        if not (count := len(self._columns)):
            return None
        per_metre = (step.linear.jacobian("cause_reading") / self.problem.seen.unit)[:, :, self._columns]
        scales = PRIORS.elevation_error * np.array([1.0, np.sqrt(PRIORS.heavy_tail)])
        return Candidates(per_metre, np.full(count, -np.log(count)), scales)

    def may_hide_leak(self, step: Step, instance: Instance) -> bool:
        return leak_could_lower(step, self._columns[instance.best], -instance.size)

    def finding(self, instance: Instance) -> Finding | None:
        if abs(instance.size) < PRIORS.logger_worth_a_visit:
            return None
        node = self.problem.seen.postings[self._columns[instance.best]].element
        return Finding(self.name, "offset", "node", node, "pressures", instance.size)

    @staticmethod
    def sentence(finding: Finding, units: Units) -> str:
        size, way = units.text("pressures", abs(finding.size)), "high" if finding.size > 0 else "low"
        return (
            f"The logger at {finding.element} reads {size} too {way} all day: check its elevation and zero."
        )


class WrongStatus(TurnedValve):
    name, headline = "status", "A valve that is not as in the model"
    standing = True

    def schedules(self) -> np.ndarray:
        return _always(self.problem)

    @staticmethod
    def sentence(finding: Finding, units: Units) -> str:
        others = f", or on {listed(list(finding.alternatives), 3)}" if finding.alternatives else ""
        really, modelled = ("closed or throttled", "open") if finding.what == "closed" else ("open", "closed")
        return (
            f"A valve seems to be {really} on {finding.element}{others}, where the model has it {modelled}."
        )


class WrongSetting(InletReset):
    name, headline = "setting", "An inlet pressure that is not as in the model"
    is_fault, standing = False, True

    def schedules(self) -> np.ndarray:
        return _always(self.problem)

    @staticmethod
    def sentence(finding: Finding, units: Units) -> str:
        size, way = units.text("pressures", abs(finding.size)), "higher" if finding.size > 0 else "lower"
        return f"The pressure held at {finding.element} seems to be {size} {way} than in the model."
