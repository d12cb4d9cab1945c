"""Algorithm 1 of the paper, and the UKF and KF that remain when parts of it are left out."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular
from threadpoolctl import threadpool_limits

from engine.errors import HydraulicError, InputError
from engine.network.model import Network
from engine.paper.course import Course, Drift, held
from engine.paper.filter_settings import DualSettings, KfSettings, UkfSettings
from engine.paper.graph import ZoneGraph
from engine.paper.interpolation import NO_REFERENCE, aw_gsi, by_gaps, gsi
from engine.paper.measurements import Measured, measured
from engine.paper.unscented import Moments, Transform, cholesky, reaches
from engine.paper.zonewise import ZoneProblem, ZoneState, estimate_zones, observed_zones
from engine.progress import Progress, part
from engine.readings.model import Readings
from engine.results import Estimate

_FEWEST = 75  # iterations: the number that the paper's authors run
_OF_STEP = 0.05  # steps that add up to a drift of less than this share of their size are only jitter
_MOST_FOLLOWED = 1000  # iterations whose states are kept
_NO_SAY = 100.0  # (m³/s)²: shared gains leave out virtual flows as doubtful as this, which move nothing


@dataclass(frozen=True, eq=False)
class Batch:
    """Instants that share one covariance. Each array has a row per instant; NaN is no reading."""

    start: np.ndarray  # h₀
    weights: np.ndarray  # of the diffusion, per link
    heads: np.ndarray
    demands: np.ndarray
    exchanges: np.ndarray
    flows: np.ndarray

    def take(self, rows: np.ndarray) -> Batch:
        return Batch(*(values[rows] for values in vars(self).values()))


def run_filter(
    method: str,
    network: Network,
    readings: Readings,
    reference: Readings | None,
    settings: KfSettings,
    progress: Progress,
) -> Estimate:
    """The type of `settings` decides which filter this is."""
    for zone in observed_zones(network, readings):
        if len(zone.nodes) > settings.max_zone_nodes:
            raise InputError(
                f"{zone.name} has {len(zone.nodes):,} nodes, and {method} takes at most "
                f"{settings.max_zone_nodes:,} (max_zone_nodes): its time grows with the cube of that number. "
                "Use the estimator map or aw-gsi, or the likelihood localizer, which take any size."
            )

    def solve(problem: ZoneProblem, report: Progress) -> ZoneState:
        state = _filter_zone(problem, settings, report)
        if settings.start == "aw-gsi" and reference is None:
            return replace(state, warnings=(NO_REFERENCE, *state.warnings))
        return state

    # NumPy and SciPy each bring a BLAS, and their thread pools stall each other when calls alternate.
    with threadpool_limits(1):
        result = estimate_zones(method, network, readings, reference, solve, progress)
    notes = []
    if isinstance(settings, UkfSettings) and not np.isfinite(readings.demands.values).any():
        notes.append(
            f"There are no demand readings (AMRs), which are what {method} adds to the plain filter."
        )
    if isinstance(settings, DualSettings) and not np.isfinite(readings.flows.values).any():
        notes.append(f"There are no flow readings, which are what {method} adds to the UKF.")
    if not result.converged and settings.tolerance:
        notes.append(
            f"The filter had not settled at its cap of {settings.iterations} iterations, "
            f"with heads still moving by {1000 * result.history[-1]:.2g} mm a step."
        )
    return replace(result, warnings=(*result.warnings, *notes))


def _filter_zone(problem: ZoneProblem, settings: KfSettings, progress: Progress) -> ZoneState:
    graph, count = problem.graph, len(problem.known)
    starting, filtering = part(progress, 0, 0.25), part(progress, 0.25, 1)
    if settings.start == "gsi":
        start, weights = gsi(graph, problem.known, settings, starting), np.tile(1 / graph.length, (count, 1))
    else:
        start, weights = aw_gsi(problem, settings, starting)
    read = measured(
        problem, demands=isinstance(settings, UkfSettings), flows=isinstance(settings, DualSettings)
    )
    every = Batch(start, weights, problem.known, read.demands, read.exchanges, read.flows)
    groups = np.split(np.arange(count), count if settings.gain == "exact" else 1)
    followed = np.isin(np.arange(count), problem.followed)
    try:
        states = []
        for at, rows in enumerate(groups):
            report = part(filtering, at / len(groups), (at + 1) / len(groups))
            states.append(iterate(graph, every.take(rows), settings, report, np.flatnonzero(followed[rows])))
    except np.linalg.LinAlgError:
        raise HydraulicError(
            f"The filter's covariance broke down in {graph.zone.name}. Use variances nearer the defaults."
        ) from None
    heads = np.vstack([state.heads for state in states])
    flows = [state.flows for state in states if state.flows is not None]
    trails = [state.trail for state in states if state.trail is not None]
    length = max(len(own) for own, _ in trails)
    head_trail, flow_trail = (np.hstack([held(one[at], length) for one in trails]) for at in (0, 1))
    if flows:
        at_followed = Measured(read.demands[followed], read.exchanges[followed], read.flows[followed])
        pairs = zip(head_trail, flow_trail, strict=True)
        flow_trail = np.array([_reconciled(graph, *pair, at_followed) for pair in pairs])
    else:
        flow_trail = np.array([graph.flows(one) for one in head_trail])
    return ZoneState(
        heads,
        _reconciled(graph, heads, np.vstack(flows), read) if flows else None,
        Course.joined([state.course for state in states]),
        all(state.converged for state in states),
        read.warnings,
        (head_trail, flow_trail),
    )


def iterate(
    graph: ZoneGraph, batch: Batch, settings: KfSettings, progress: Progress, followed: Iterable[int] = ()
) -> ZoneState:
    """Filter a batch with the gains of its mean state. For a single instant this is the paper's algorithm.

    The trail has the states of the `followed` rows; its flows are the flow filter's, if there is one.
    """
    diagonal = np.diag_indices(graph.size)
    amrs = np.isfinite(batch.demands).any(axis=0).sum()
    keep = amrs / graph.size if settings.epsilon is None else settings.epsilon
    identity = sparse.eye_array(graph.size, format="csr")
    transition = keep * identity + (1 - keep) * graph.diffusion(batch.weights.mean(axis=0))  # F
    degree = batch.weights @ abs(graph.incidence)
    rows = _Measurements(graph, batch, settings)
    flow_filter = _FlowFilter(graph, batch, settings) if isinstance(settings, DualSettings) else None

    heads, covariance = batch.start, settings.initial_variance * np.eye(graph.size)
    history: list[float] = []
    drifts, residuals, known = [], [], np.isfinite(batch.heads)
    drift, converged, kept = Drift(), False, list(followed)

    def snapshot() -> tuple[np.ndarray, np.ndarray]:
        return heads[kept], np.empty((len(kept), 0)) if flow_filter is None else flow_filter.flows[kept]

    trail = [snapshot()]
    while len(history) < settings.iterations and not converged:
        progress(len(history) / settings.iterations, f"Filtering heads in {graph.zone.name}")
        # F·h, with each instant's own weights.
        prior = heads - (1 - keep) * ((batch.weights * graph.losses(heads)) @ graph.incidence) / degree
        covariance = transition @ np.ascontiguousarray((transition @ covariance).T)
        covariance[diagonal] += settings.process_variance

        moments = rows.moments(prior, covariance)
        # With P_yy = CCᵀ and W = P_xy·C⁻ᵀ: K·ν = W·C⁻¹ν, and K·P_yy·Kᵀ = WWᵀ.
        moments.covariance[np.diag_indices(len(rows.variance))] += rows.variance
        root = cholesky(moments.covariance.T, lower=True, overwrite=True)
        gain = moments.gain(root)
        previous, heads = heads, prior + rows.whiten(rows.values - moments.mean, root) @ gain.T
        covariance -= gain @ gain.T

        history.append(float(np.sqrt(np.mean((heads - previous) ** 2))))
        if not np.isfinite(history[-1]):
            raise np.linalg.LinAlgError
        drifts.append(drift.after(heads))
        residuals.append(np.linalg.norm((prior - batch.heads)[known]) / np.sqrt(max(known.sum(), 1)))
        allowed = settings.tolerance and max(settings.tolerance, _OF_STEP * float(np.mean(history[-20:])))
        converged = drifts[-1] < allowed and len(history) >= min(_FEWEST, settings.iterations)
        if flow_filter is not None:
            converged &= flow_filter.update()
            if len(history) % flow_filter.settings.exchange_every == 0:
                flow_filter.virtual = graph.power_flows(heads)
                rows.values[:, rows.virtual] = flow_filter.flows[:, rows.links]
        if len(trail) <= _MOST_FOLLOWED:
            trail.append(snapshot())
    flows = None if flow_filter is None else flow_filter.flows
    course = Course(np.array(history), np.array(drifts), np.array(residuals), heads.size, int(known.sum()))
    head_trail, flow_trail = map(np.array, zip(*trail, strict=True))
    return ZoneState(heads, flows, course, converged, trail=(head_trail, flow_trail))


class _Measurements:
    """The head filter's z, R and g: heads, then balances at nodes, then the flow filter's flows."""

    def __init__(self, graph: ZoneGraph, batch: Batch, settings: KfSettings) -> None:
        balances = np.where(np.isnan(batch.demands), batch.exchanges, batch.demands)
        self.loggers = np.flatnonzero(np.isfinite(batch.heads).any(axis=0))
        nodes = np.flatnonzero(np.isfinite(balances).any(axis=0))
        values = [batch.heads[:, self.loggers], balances[:, nodes]]
        variances = [np.full(len(self.loggers), settings.head_variance)]
        of_flows = [sparse.csr_array((len(self.loggers), graph.link_count)), -graph.incidence[:, nodes].T]
        if isinstance(settings, DualSettings):
            metered = np.isfinite(batch.flows).any(axis=0)
            variance = np.where(metered, settings.metered_variance, settings.virtual_variance)
            self.links = np.flatnonzero((variance < _NO_SAY) | (settings.gain == "exact"))
            values.append(graph.power_flows(batch.start)[:, self.links])
            variances.append(
                np.where(graph.exchanges[nodes], settings.metered_variance, settings.demand_variance)
            )
            variances.append(variance[self.links])
            of_flows.append(sparse.eye_array(graph.link_count, format="csr")[self.links])
        elif isinstance(settings, UkfSettings):
            variances.append(np.full(len(nodes), settings.demand_variance))
        self.values, self.variance = np.hstack(values), np.concatenate(variances)

        self._transform = None
        if isinstance(settings, UkfSettings):
            size, picks = len(self.variance), np.arange(len(self.loggers))
            select = sparse.csr_array((np.ones(len(picks)), (picks, self.loggers)), shape=(size, graph.size))
            combine = sparse.vstack(of_flows, format="csr")
            order = np.argsort(reaches(graph, select, combine), kind="stable")
            self.values, self.variance = self.values[:, order], self.variance[order]
            self.virtual = np.argsort(order)[len(self.loggers) + len(nodes) :]
            self._transform = Transform(graph, select[order], combine[order], settings.alpha, settings.beta)
        self._gaps = [(gap, rows) for gap, rows in by_gaps(np.isnan(self.values)) if gap.any()]

    def moments(self, states: np.ndarray, covariance: np.ndarray) -> Moments:
        if self._transform is not None:
            return self._transform(states, covariance)
        picked = covariance[self.loggers]
        return Moments(
            states[:, self.loggers],
            picked[:, self.loggers],
            lambda root: solve_triangular(root, picked, lower=True).T,
        )

    def whiten(self, innovation: np.ndarray, root: np.ndarray) -> np.ndarray:
        """C⁻¹ν. Projecting out a gap's direction gives the update that leaves its measurement out."""
        white = solve_triangular(root, np.nan_to_num(innovation).T, lower=True, check_finite=False)
        if self._gaps:
            ever = np.isnan(self.values).any(axis=0)
            directions = solve_triangular(root, np.eye(len(root))[:, ever], lower=True, check_finite=False)
            for gap, rows in self._gaps:
                basis, _ = np.linalg.qr(directions[:, gap[ever]])
                white[:, rows] -= basis @ (basis.T @ white[:, rows])
        return white.T


class _FlowFilter:
    """The linear filter of the flows. G, Q and R treat each link alone, so its covariance is a vector."""

    def __init__(self, graph: ZoneGraph, batch: Batch, settings: DualSettings) -> None:
        self.settings = settings
        self.flows = self.virtual = graph.power_flows(batch.start)
        self._variance = np.full(self.flows.shape, settings.flow_initial_variance)
        self._meter_weight = np.isfinite(batch.flows) / settings.flow_meter_variance
        self._meters = np.nan_to_num(batch.flows)
        self._drift = Drift()

    def update(self) -> bool:
        """One prediction and correction; says whether the flows have settled."""
        settings = self.settings
        prior_weight = 1 / (self._variance + settings.flow_process_variance)
        virtual_weight = 1 / settings.flow_virtual_variance
        self._variance = 1 / (prior_weight + virtual_weight + self._meter_weight)
        weighted = (
            prior_weight * self.flows + virtual_weight * self.virtual + self._meter_weight * self._meters
        )
        self.flows = self._variance * weighted
        return self._drift.after(self.flows) < settings.flow_tolerance


def _reconciled(graph: ZoneGraph, heads: np.ndarray, flows: np.ndarray, read: Measured) -> np.ndarray:
    """The flow filter's flows, with what its power laws and its one meter per link cannot hold."""
    flows = flows + np.isnan(read.flows) * (graph.flows(heads) - graph.power_flows(heads))
    for node in np.flatnonzero(np.isfinite(read.exchanges).any(axis=0)):
        towards = (graph.end == node).astype(float) - (graph.start == node)
        missing = np.nan_to_num(read.exchanges[:, node] - flows @ towards)
        share = np.abs(towards) * np.isnan(read.flows) * (np.abs(flows) + 1e-12)
        flows += missing[:, None] * towards * share / np.maximum(share.sum(axis=1, keepdims=True), 1e-30)
    return flows
