"""How good an answer is: against the true pipe, the true state, or sensors that were held back."""

from dataclasses import dataclass, replace

import numpy as np

from engine.errors import InputError
from engine.methods import instants
from engine.methods.pipeline import choose_instants, run_estimator
from engine.methods.settings import validate
from engine.methods.table import DEFAULT_ESTIMATOR, ESTIMATORS
from engine.network.distances import distances_to_pipe
from engine.network.model import Network
from engine.progress import Progress, part, silent
from engine.readings.model import Channel, Moment, Period, Readings
from engine.results import Estimate, Localization
from engine.settings import Values

_LEAVE_ONE_OUT_STATES = 500_000  # loggers × nodes × instants: a city gets fewer instants than a town


@dataclass(frozen=True)
class Kpis:
    """The paper's six indicators. A distance is NaN with no pipe to measure from; infinite with no path."""

    in_search_area: bool  # b_c
    mean_distance_m: float  # d̄: from the search area's pipes to the leak, weighted by score
    mean_distance_pipes: float  # p̄
    search_area_percent: float  # ρ_c: of the number of pipes in the leak's zone
    best_distance_m: float  # d_best: from the best candidate
    best_distance_pipes: float  # p_best


@dataclass(frozen=True, eq=False)
class Rmse:
    """Errors against the true state, over the elements that have both values; NaN where none has."""

    times: np.ndarray
    heads: np.ndarray  # m, per instant
    flows: np.ndarray  # m³/s, per instant
    head: float  # over all instants
    flow: float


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


def kpis(network: Network, localization: Localization, leak_pipe: str | int) -> Kpis:
    """Score a localization against the pipe (its ID, or its number) where the leak really was."""
    leak = int(network.links([leak_pipe])[0] if isinstance(leak_pipe, str) else leak_pipe)
    if not network.is_pipe[leak]:
        raise InputError(f"'{network.link_ids[leak]}' is a pump or a valve. Name the pipe that leaked.")
    metres, hops = distances_to_pipe(network, leak), distances_to_pipe(network, leak, hops=True)
    area, best = localization.search_area, localization.ranking[:1]
    weights = np.maximum(np.nan_to_num(localization.pipe_scores), np.finfo(float).eps)
    zone = network.zones[network.node_zone[network.start[leak]]]

    def mean(distance: np.ndarray, pipes: np.ndarray) -> float:
        return float(np.average(distance[pipes], weights=weights[pipes])) if len(pipes) else np.nan

    return Kpis(
        in_search_area=bool(leak in area),
        mean_distance_m=mean(metres, area),
        mean_distance_pipes=mean(hops, area),
        search_area_percent=100 * len(area) / max(int(network.is_pipe[zone.links].sum()), 1),
        best_distance_m=mean(metres, best),
        best_distance_pipes=mean(hops, best),
    )


def rmse(
    estimate: Estimate,
    times: np.ndarray,
    heads: np.ndarray | None = None,
    flows: np.ndarray | None = None,
) -> Rmse:
    """Compare with true heads (times × nodes) and flows (times × links). NaN leaves an element out."""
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
    return Rmse(shared, _rms(head, axis=1), _rms(flow, axis=1), float(_rms(head)), float(_rms(flow)))


def leave_one_out(
    network: Network,
    readings: Readings,
    *,
    at: Moment | Period,
    reference: Period | None = None,
    estimator: str | None = DEFAULT_ESTIMATOR,
    settings: Values | None = None,
    max_instants: int = 6,
    progress: Progress = silent,
) -> LeaveOneOut:
    """The error to expect away from the loggers when there is no truth, on a few instants of the period.

    Each logger is hidden in turn, from the reference period too.
    """
    estimator = estimator or DEFAULT_ESTIMATOR
    validate(settings, estimator)
    affordable = _LEAVE_ONE_OUT_STATES // max(len(readings.pressures.ids) * len(network.node_ids), 1)
    now, then, _ = choose_instants(readings, at, reference, max(min(max_instants, affordable), 1))
    settings = {**(settings or {}), "error_bars": False}
    if then is not None:
        then = then.take(instants.pair(now.times, then.times))
    nodes = network.nodes(now.pressures.ids)
    measured = now.pressures.values + network.elevation[nodes]
    loggers = np.flatnonzero(np.isfinite(measured).any(axis=0))
    if not len(loggers):
        raise InputError("The leave-one-sensor-out error needs pressures. Add pressure readings.")
    heads = np.full_like(measured, np.nan)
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
