"""How good an estimate is: against the true state, or against sensors that were held back."""

from dataclasses import dataclass, replace

import numpy as np

from engine.errors import InputError
from engine.methods import instants
from engine.methods.pipeline import choose_instants, line_up, run_estimator
from engine.methods.settings import validate
from engine.methods.table import DEFAULT_ESTIMATOR, ESTIMATORS
from engine.network.model import Network
from engine.progress import Progress, part, silent
from engine.readings.model import Channel, Moment, Period, Readings
from engine.results import Estimate
from engine.settings import Values

_LEAVE_ONE_OUT_STATES = 500_000  # loggers × nodes × instants: a city gets fewer instants than a town
_LEAVE_ONE_OUT_INSTANTS = 6


@dataclass(frozen=True, eq=False)
class Rmse:
    """Errors against the true state, over the elements that have both values; NaN where none has."""

    times: np.ndarray
    heads: np.ndarray  # m, per instant
    flows: np.ndarray  # m³/s, per instant
    head: float  # over all instants
    flow: float
    head_by_iteration: np.ndarray | None = None  # from the start on, at the instants of the estimate's trail
    flow_by_iteration: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class LeaveOneOut:
    """Each logger's head as estimated without it, less its reading."""

    times: np.ndarray
    sensors: tuple[str, ...]
    errors: np.ndarray  # m, instants × sensors; NaN in a gap, and where a zone has no other logger

    @property
    def by_sensor(self) -> np.ndarray:
        return _rms(self.errors, axis=0)

    @property
    def by_instant(self) -> np.ndarray:
        return _rms(self.errors, axis=1)

    @property
    def rmse(self) -> float:
        return float(_rms(self.errors))


@dataclass(frozen=True, eq=False)
class TrueState:
    """What is known of the truth: times, and then times × nodes or times × links."""

    heads: tuple[np.ndarray, np.ndarray] | None = None
    flows: tuple[np.ndarray, np.ndarray] | None = None

    def errors_of(self, estimate: Estimate) -> Rmse | None:
        """None when nothing is known."""
        if self.heads and self.flows:
            times, head_rows, flow_rows = np.intersect1d(self.heads[0], self.flows[0], return_indices=True)
            return rmse(estimate, times, self.heads[1][head_rows], self.flows[1][flow_rows])
        if self.heads:
            return rmse(estimate, self.heads[0], heads=self.heads[1])
        return rmse(estimate, self.flows[0], flows=self.flows[1]) if self.flows else None


def rmse(
    estimate: Estimate,
    times: np.ndarray,
    heads: np.ndarray | None = None,
    flows: np.ndarray | None = None,
) -> Rmse:
    """Compare an estimate with the true state, at the instants that both have.

    Args:
        estimate: From `estimate`, or the `estimate` of an LCSM localization.
        times: The instants of the truth.
        heads: True heads in m, times × nodes in the network's order. NaN leaves an element out.
        flows: True flows in m³/s, times × links, likewise.

    Returns:
        The root mean square error of the heads (m) and the flows (m³/s), per instant, over all instants,
        and by iteration at a few of them.
        It is NaN for a quantity whose truth was not given.

    Raises:
        InputError: The truth has none of the estimate's instants.
    """
    shared, ours, theirs = np.intersect1d(
        estimate.times, np.asarray(times, dtype="datetime64[s]"), return_indices=True
    )
    if not len(shared):
        raise InputError(
            "The true state has none of the estimate's instants. Give the truth for those times."
        )
    head, flow = (
        np.full((len(shared), 1), np.nan) if true is None else estimated[ours] - true[theirs]
        for estimated, true in ((estimate.heads, heads), (estimate.flows, flows))
    )
    errors = Rmse(shared, _rms(head, axis=1), _rms(flow, axis=1), float(_rms(head)), float(_rms(flow)))
    if (trail := estimate.trail) is None:
        return errors
    _, followed, rows = np.intersect1d(trail.times, shared, return_indices=True)

    def by_iteration(states: np.ndarray, true: np.ndarray | None) -> np.ndarray | None:
        if true is None or not len(rows):
            return None
        return _rms((states[:, followed] - true[theirs[rows]]).reshape(len(states), -1), axis=1)

    return replace(
        errors,
        head_by_iteration=by_iteration(trail.heads, heads),
        flow_by_iteration=by_iteration(trail.flows, flows),
    )


def leave_one_out(
    network: Network,
    readings: Readings,
    *,
    at: Moment | Period,
    reference: Period | None = None,
    estimator: str | None = DEFAULT_ESTIMATOR,
    settings: Values | None = None,
    max_instants: int = _LEAVE_ONE_OUT_INSTANTS,
    progress: Progress = silent,
) -> LeaveOneOut:
    """Measure the error to expect away from the loggers, when the true heads are unknown.

    Each logger is hidden in turn, from the reference period too, and its head is estimated from the rest.
    `map` works that out for all loggers from one fit, and fits again only for those at an inlet.

    Args:
        network, readings, at, reference, estimator, settings, progress: As for `estimate`.
        max_instants: The most instants of the period to use. A very large network gets fewer.

    Returns:
        The estimated less the measured head (m) for each instant and logger, and their root mean square.
        The figures include each logger's own error.

    Raises:
        InputError: There are no pressures at that time, or the estimator or a setting is unknown.
    """
    estimator = estimator or DEFAULT_ESTIMATOR
    validate(settings, estimator)
    now, then, _ = choose_instants(
        readings, at, reference, _affordable(network, readings, estimator, max_instants)
    )
    network, now, _ = line_up(network, readings, now, then)
    return hide_each(network, now, then, estimator, settings, progress)


def _affordable(network: Network, readings: Readings, estimator: str, most: int) -> int:
    runs = 1 if estimator == DEFAULT_ESTIMATOR else len(readings.pressures.ids)
    return max(min(most, _LEAVE_ONE_OUT_STATES // max(runs * len(network.node_ids), 1)), 1)


def hide_each(
    network: Network,
    now: Readings,
    then: Readings | None,
    estimator: str,
    settings: Values | None,
    progress: Progress = silent,
    estimate: Estimate | None = None,
) -> LeaveOneOut:
    """`leave_one_out` at these instants; or at a few of them, given `map`'s estimate of them all."""
    settings, heads = {**(settings or {}), "error_bars": False}, None
    if estimate is not None and estimate.left_out is not None:
        now = instants.thin(now, _LEAVE_ONE_OUT_INSTANTS, "window")[0]
        heads = estimate.left_out[np.isin(estimate.times, now.times)]
    if then is not None:
        then = then.take(instants.pair(now.times, then.times))
    nodes = network.nodes(now.pressures.ids)
    measured = now.pressures.values + network.elevation[nodes]
    loggers = np.flatnonzero(np.isfinite(measured).any(axis=0))
    if not len(loggers):
        raise InputError("The leave-one-sensor-out error needs pressures. Add pressure readings.")
    if heads is None and estimator == DEFAULT_ESTIMATOR:
        heads = run_estimator(network, now, then, estimator, settings, part(progress, 0, 0.5)).left_out
        progress = part(progress, 0.5, 1)
    heads = np.full_like(measured, np.nan) if heads is None else heads
    if ESTIMATORS[estimator].from_paper:
        # These take each instant and each zone alone, so one run on copies of the instants does all loggers.
        zone = network.node_zone[nodes]
        hidden = (zone[loggers, None] != zone) | (loggers[:, None] == np.arange(len(nodes)))
        copies = _copies(now, hidden)
        if np.isfinite(copies.pressures.values).any():
            before = None if then is None else _copies(then, hidden)
            result = run_estimator(network, copies, before, estimator, settings, progress)
            by_copy = result.heads.reshape(len(loggers), len(now.times), -1)
            heads[:, loggers] = by_copy[np.arange(len(loggers)), :, nodes[loggers]].T
    else:
        loggers = loggers[np.isnan(heads[:, loggers]).all(axis=0)]  # the rest are known from the one fit
        for done, logger in enumerate(loggers):
            out = [("pressures", now.pressures.ids[logger])]
            before = None if then is None else then.without(out)
            step = part(progress, done / len(loggers), (done + 1) / len(loggers))
            result = run_estimator(network, now.without(out), before, estimator, settings, step)
            heads[:, logger] = result.heads[:, nodes[logger]]
    return LeaveOneOut(now.times, now.pressures.ids, heads - measured)


def _copies(readings: Readings, hidden: np.ndarray) -> Readings:
    """The readings once for each row of `hidden`, without the loggers that it marks."""
    size = len(readings.times)
    stacked = readings.take(np.tile(np.arange(size), len(hidden)))
    values = np.where(np.repeat(hidden, size, axis=0), np.nan, stacked.pressures.values)
    return replace(stacked, pressures=Channel(stacked.pressures.ids, values))


def _rms(errors: np.ndarray, axis: int | None = None) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return np.sqrt(np.nansum(errors**2, axis=axis) / np.isfinite(errors).sum(axis=axis))
