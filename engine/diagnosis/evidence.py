"""Each sensor's change from the reference period, from the readings alone, beside what a leak predicts."""

from dataclasses import dataclass

import numpy as np

from engine.calibration.fit import Fit
from engine.calibration.step import Step
from engine.network.model import DAY_S
from engine.results import Evidence


@dataclass(frozen=True, eq=False)
class Netting:
    """Takes from each sensor's change what follows from that of the sensors on a boundary."""

    boundary: np.ndarray
    passed: np.ndarray  # groups × sensors × those on a boundary
    group_of: np.ndarray  # per instant

    def of(self, changes: np.ndarray) -> np.ndarray:
        return changes - np.vecdot(self.passed[self.group_of], changes[:, None, self.boundary])


@dataclass(frozen=True, eq=False)
class MeasuredChange:
    """Per sensor, in its unit. It is taken before any cause is tried, so none can colour it."""

    plain: np.ndarray
    net: np.ndarray  # less what the logged pumping, tank levels, inlet heads and AMRs account for
    noise: np.ndarray  # of `net`, from the sensors and from single customers
    weights: np.ndarray  # instants × sensors: the contrast of the window with the reference period
    netting: Netting | None = None


def measure(fit: Fit, step: Step) -> MeasuredChange:
    """From a fit that has only just been started from its calibration."""
    problem, linear, seen = fit.problem, step.linear, fit.problem.seen
    weights = _contrast(problem.times, problem.in_window, np.isfinite(seen.values))
    # A sensor on a boundary reads what was done to the network. Its misfit is passed on to the others.
    operation = problem.operation
    on_head = np.isin(seen.nodes, operation.head_nodes)
    on_drive = (seen.link_signs[:, np.isin(seen.links, operation.drive_links)] != 0).any(axis=1)
    boundary = np.concatenate([on_head, on_drive]) & seen.of_kind("pressures", "levels", "flows")
    logged = np.zeros(operation.size, dtype=bool)
    operation.parts(logged)["head"][:] = np.isin(operation.head_nodes, seen.nodes[on_head])
    operation.parts(logged)["drive"][:] = np.isin(operation.drive_links, seen.links)
    by = linear.jacobians["operation"][:, :, logged]
    passed = by @ np.linalg.pinv(by[:, boundary], 1e-6)  # groups × sensors × those on a boundary
    netting = Netting(np.flatnonzero(boundary), passed, linear.group_of)
    net = (weights * netting.of(np.nan_to_num(fit.misfit()))).sum(axis=0)

    in_group = np.array([weights[rows].sum(axis=0) for rows in linear.groups])
    counts = np.array([len(rows) for rows in linear.groups])[:, None, None]
    local = sum(
        linear.own_covariance(term) / (counts if term.level == "instant" else 1)
        for term in step.terms
        if term.level in ("group", "instant") and term.family != "operation"
    )
    by_row = np.tile(np.eye(len(boundary)), (len(linear.groups), 1, 1))
    by_row[:, :, boundary] -= passed
    by_row *= in_group[:, :, None]
    noise = np.sqrt(np.einsum("gij,gij->i", by_row @ local, by_row))
    return MeasuredChange((weights * np.nan_to_num(seen.values)).sum(axis=0), net, noise, weights, netting)


def evidence(measured: MeasuredChange, step: Step, outflow: np.ndarray) -> tuple[Evidence, ...]:
    """For each logger and meter with readings in both periods. `outflow` is the leaks', instants × nodes."""
    seen, effect = step.linear.problem.seen, step.linear.effect({"cause_outflow": outflow})
    predicted = (measured.weights * (measured.netting.of(effect) if measured.netting else effect)).sum(axis=0)
    figures = np.array([measured.net, predicted, measured.noise, measured.plain]) * seen.unit
    shown = seen.of_kind("pressures", "flows") & measured.weights.any(axis=0)
    return tuple(
        Evidence(seen.postings[at].sensor.kind, seen.postings[at].element, *figures[:, at].tolist())
        for at in np.flatnonzero(shown)
    )


def _contrast(times: np.ndarray, in_window: np.ndarray, read: np.ndarray) -> np.ndarray:
    """Each of the window's readings, less the reference period's nearest in time of day."""
    seconds, weights = times.astype(np.int64), np.zeros(read.shape)
    apart = np.abs((seconds[:, None] - seconds + DAY_S // 2) % DAY_S - DAY_S // 2)
    patterns, pattern = np.unique(np.packbits(read, axis=0), axis=1, return_index=True, return_inverse=True)[
        1:
    ]
    for sensor in patterns:  # one of those that have the same gaps
        has = read[:, sensor]
        now, then = np.flatnonzero(has & in_window), np.flatnonzero(has & ~in_window)
        if len(now) and len(then):
            gaps = apart[np.ix_(now, then)]
            nearest = gaps == gaps.min(axis=1, keepdims=True)
            weights[now, sensor] = 1 / len(now)
            weights[then, sensor] = -(nearest / nearest.sum(axis=1, keepdims=True)).mean(axis=0)
    return weights[:, patterns[pattern]]
