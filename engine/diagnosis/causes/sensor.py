"""A sensor that has drifted, or has been moved or re-zeroed."""

import numpy as np

from engine.calibration.fit import Fit
from engine.calibration.priors import PRIORS, leak_scale
from engine.calibration.problem import Problem
from engine.calibration.step import Step
from engine.diagnosis.cause import Candidates, Cause, Effects, Instance
from engine.diagnosis.timing import onsets
from engine.results import Finding
from engine.units import Units


def leak_could_lower(step: Step, column: int, fall: float) -> bool:
    """Whether a leak beside this sensor might have lowered it by `fall` (m)."""
    problem, seen = step.linear.problem, step.linear.problem.seen
    if seen.is_meter[column] or fall < PRIORS.logger_drift:
        return False
    per_flow = -step.linear.jacobians["outflow"][:, column, seen.nodes[column]].mean() * seen.unit[column]
    return bool(fall < PRIORS.hidden_fall * per_flow * leak_scale(problem.network))


class SensorShift(Cause):
    """A step, with a ramp for a drift, and a part that follows the day's head loss for another place."""

    name, headline = "sensor", "A faulty sensor"

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._columns = np.flatnonzero(problem.seen.of_kind("pressures", "levels", "flows"))
        self.most = min(PRIORS.most_sensor_faults, len(self._columns))

    def log_odds(self, count: int) -> float:
        return -PRIORS.sensor_odds * count

    def schedules(self) -> np.ndarray:
        return onsets(self.problem)

    def candidates(self, fit: Fit, step: Step) -> Candidates:
        problem, seen, linear = self.problem, self.problem.seen, step.linear
        acting = problem.in_window
        self._groups = linear.groups
        seconds = (problem.times - problem.times[acting].min()).astype(float)
        ramp = linear.by_group(seconds / max(seconds[acting].max(), 1) - 0.5)
        level = fit.state.heads[:, seen.nodes].sum(axis=1) / max(len(seen.nodes), 1)
        swing = linear.by_group(level - level[acting].mean())
        gain = linear.jacobians.diagonals["gain"]
        shift = np.where(seen.is_meter, PRIORS.meter_drift * gain, PRIORS.logger_drift / seen.unit)
        follows = shift * ~seen.is_meter * PRIORS.moved_swing / PRIORS.logger_drift * swing[:, None]
        shapes = np.stack([shift, shift * ramp[:, None], follows], axis=-1)[:, self._columns].reshape(
            len(shift), -1
        )

        def columns(some: np.ndarray, groups: slice) -> np.ndarray:
            own = self._columns[some // 3, None] == np.arange(shift.shape[1])
            return shapes[groups, some].T[:, :, None] * own[:, None]

        self._per_size = np.average(shift, axis=0, weights=linear.group_in_window)
        self._misfit = fit.misfit()[~problem.in_window]
        prior = np.where(seen.is_meter[self._columns], PRIORS.meter_weight, 1.0)
        return Candidates(
            Effects(shapes.shape[1], columns),
            np.log(prior / prior.sum()),
            np.array([1 / PRIORS.heavy_tail, 1.0, PRIORS.heavy_tail]),
            np.array([(1 - PRIORS.moved_share) / 2] * 2 + [PRIORS.moved_share]),
            width=3,
        )

    def may_hide_leak(self, step: Step, instance: Instance) -> bool:
        return leak_could_lower(step, self._columns[instance.best], -instance.size * PRIORS.logger_drift)

    def finding(self, instance: Instance) -> Finding | None:
        seen, column = self.problem.seen, self._columns[instance.best]
        posting, shift = seen.postings[column], instance.size * self._per_size[column] * seen.unit[column]
        if np.isnan(seen.values[~self.problem.in_window, column]).all():
            return None  # it is new at this place, so this is its offset there and no change
        if seen.is_meter[column]:
            if abs(instance.size) * PRIORS.meter_drift < PRIORS.meter_worth_a_visit:
                return None
            return Finding(self.name, "drift", "link", posting.element, "flows", float(shift))
        # A logger that the model follows poorly has to shift by more than its usual misfit.
        scatter = np.nanstd(self._misfit[:, column])
        least = max(PRIORS.logger_worth_a_visit / seen.unit[column], PRIORS.beyond_misfit * scatter)
        acting = [instance.schedule[rows].any() for rows in self._groups]
        mean, peak = abs(shift) / seen.unit[column], np.abs(instance.effect[acting, column]).max()
        if min(2 * peak - mean, 2.5 * mean) < least:  # where a steady drift would be in half a window more
            return None
        what = "moved" if abs(shift) > PRIORS.moved_shift else "drift"
        quantity = "levels" if posting.sensor.kind == "levels" else "pressures"
        return Finding(self.name, what, "node", posting.element, quantity, float(shift))  # type: ignore[arg-type]

    @staticmethod
    def sentence(finding: Finding, units: Units) -> str:
        subject = f"The sensor at {finding.element}"
        if finding.what == "stuck":
            return f"{subject} is stuck on one value; those readings were left out."
        size = units.text(finding.quantity, abs(finding.size))
        done = "been moved or re-zeroed" if finding.what == "moved" else "drifted"
        return f"{subject} seems to have {done}: it reads {size} too {'high' if finding.size > 0 else 'low'}."
