"""Gauss-Newton on all the unknowns at once.

Each instant has its own exact steady state; similar instants share a Jacobian. Each step starts again
from the prior, so a wrong guess in one step leaves no trace in the next.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
from scipy.linalg import cholesky

from engine.calibration.linear import Linear, block_diagonal
from engine.calibration.outliers import find_outliers
from engine.calibration.pooling import Pooled, flow_features, group_instants, pool, reading_features
from engine.calibration.priors import PRIORS
from engine.calibration.problem import Problem, Unknowns
from engine.calibration.step import Step
from engine.calibration.variances import Variances
from engine.errors import HydraulicError
from engine.hydraulics.sensitivity import Linearisation
from engine.hydraulics.solver import solve
from engine.hydraulics.state import State
from engine.network.model import Network

_LEARNING_STEPS = range(1, 5)  # the first step's residuals are mostly the tangent's error
_BOUNDS = {"resistance": (-3.0, 6.0), "share": (-2.0, 6.0)}
_BACKTRACKING = (0.4, 0.25, 0.0, 0.0)


@contextmanager
def explained_failure(network: Network) -> Iterator[None]:
    """The algebra breaks down only when the model's heads or the readings are absurd; say so."""
    try:
        yield
    except np.linalg.LinAlgError as error:
        raise HydraulicError(
            f"{network.name} cannot be fitted to these readings. Check their units, that each column is "
            "matched to the right element, and that the model runs without warnings in EPANET."
        ) from error


class Fit:
    """With `change`, the window may have more leakage anywhere. Without, the caller explains the window."""

    def __init__(self, problem: Problem, *, change: bool) -> None:
        self.problem, self._change = problem, change
        self.variances = Variances(problem)
        self.unknowns = problem.start()
        self.history: list[float] = []  # RMS head step, m
        self.outliers = np.zeros(problem.observed.shape, dtype=bool)
        self.surprise = np.inf  # the last step's departure from its tangent, in standard deviations
        self._departure = np.zeros(problem.observed.shape)
        self._groups: list[np.ndarray] = []
        self._solve(State.of_model(problem.network, problem.times))

    def _solve(self, start: State, rows: np.ndarray | None = None) -> None:
        """The state of the present unknowns; with `rows`, only those instants have changed."""
        self._conditions, self._load = self.problem.conditions(self.unknowns, start.heads)
        if rows is None:
            self.state = solve(self.problem.system, self._conditions, start, PRIORS.solver_tolerance)
        else:
            self.state.put(
                rows,
                solve(
                    self.problem.system,
                    self._conditions.take(rows),
                    start.take(rows),
                    PRIORS.solver_tolerance,
                ),
            )
        if not np.isfinite(self.state.heads).all():
            raise np.linalg.LinAlgError("the heads are not finite")

    def _linear(self) -> Linear:
        problem = self.problem
        if len(self.history) < PRIORS.regrouping_steps:
            # At first the states are only the model's, and the readings tell more.
            features = flow_features(self.state.flows) if self.history else reading_features(problem.observed)
            self._groups = group_instants(
                features, self.state.status, problem.in_window, len(problem.sensors)
            )
        # A pipe's gradient vanishes with its flow, but a flow near 0 is never known that exactly.
        least_flow = PRIORS.least_flow * np.abs(self.state.flows).mean(axis=0)
        least_gradient = problem.system.law.gradient(least_flow) * problem.network.is_pipe
        near, jacobians = [], {}
        for group, rows in enumerate(self._groups):
            tangent = problem.system.tangent(
                self._conditions.take(rows), self.state.take(rows), least_gradient
            )
            near.append(Linearisation(problem.system, tangent))
            for family, block in problem.jacobians(near[-1], self.unknowns, self._load, rows).items():
                if not group:
                    jacobians[family] = np.empty((len(self._groups), *block.shape))
                jacobians[family][group] = block
        return Linear(problem, self._groups, near, self._load, jacobians)

    def linearise(self) -> Step:
        problem, linear = self.problem, self._linear()
        misfit = problem.observed - problem.predicted(self.state)
        # A leak must not pass for noise, so only the reference period teaches the variances.
        teaching = np.ones(len(linear.groups), dtype=bool) if self._change else ~linear.group_in_window
        teaching &= len(self.history) in _LEARNING_STEPS
        spread = linear.by_group(self._load.spread)
        residuals, pooled = self._pool(linear, misfit, spread, teaching)
        read = linear.by_group(np.isfinite(residuals)) > 0

        leak = np.einsum("gsn,gn->gs", linear.jacobians["leak"], linear.by_group(self.unknowns["leak"]))
        own = np.array([group.covariance for group in pooled])
        own += PRIORS.leak_variation**2 * leak[:, :, None] * leak[:, None, :]
        # The tangent's own error counts as noise. It fades as the steps shrink, and so damps them.
        if self.history:
            own += linear.by_group(self._departure[:, :, None] * self._departure[:, None, :])
        else:
            guess = linear.by_group(np.nan_to_num(PRIORS.first_tangent_error * misfit) ** 2)
            own += guess[:, :, None] * np.eye(read.shape[1])

        change = self._change and not problem.in_window.all()
        variances, shapes = self.variances, {"": block_diagonal(own)}
        for term in variances.lasting_terms(spread, change=change):
            shapes[term.size] = shapes.get(term.size, 0) + linear.covariance(term)
        if len(taught := np.flatnonzero(read & teaching[:, None])):
            variances.learn_sizes(
                np.concatenate([group.mean for group in pooled])[taught],
                {size: shape[np.ix_(taught, taught)] for size, shape in shapes.items()},
                taught % len(problem.sensors),
            )
        covariance = variances.lasting_covariance(shapes, np.arange(read.size) % len(problem.sensors))
        factor = cholesky(covariance[np.ix_(read.ravel(), read.ravel())], lower=True, check_finite=False)
        return Step(linear, residuals, pooled, variances.terms(spread, change=change), read, factor)

    def _pool(
        self, linear: Linear, misfit: np.ndarray, spread: np.ndarray, teaching: np.ndarray
    ) -> tuple[np.ndarray, list[Pooled]]:
        """Blank the outliers in `misfit`, learn the noise, and pool the residuals."""
        variances = self.variances
        shapes = {
            term.size: linear.own_covariance(term)
            for term in variances.instant_terms(spread).values()
            if term.family != "sensor"
        }

        def pooled(values: np.ndarray) -> list[Pooled]:
            scatter = variances.instant_covariance(shapes)
            return [pool(values[rows], one) for rows, one in zip(linear.groups, scatter, strict=True)]

        self.outliers = find_outliers(misfit, self.problem.in_window, linear.groups, pooled(misfit))
        misfit[self.outliers] = np.nan
        residuals = misfit + linear.effect(self.unknowns)
        variances.learn_noise({int(g): residuals[linear.groups[g]] for g in np.flatnonzero(teaching)}, shapes)
        return residuals, pooled(residuals)

    def advance(
        self, step: Step, explained: np.ndarray | float = 0.0, leak: np.ndarray | float = 0.0
    ) -> None:
        """Move to the posterior mean, given that `leak` and faults explain this much of the groups' means."""
        # Fitted noise stays out of the state: rougher pipes would make it cheaper, and so would creep up.
        unknowns = step.posterior([term for term in step.terms if not term.is_demand_noise], explained)
        unknowns["leak"][self.problem.in_window] = leak
        for family, bounds in _BOUNDS.items():
            unknowns[family] = np.clip(unknowns[family], *bounds)
        self._move(step, unknowns)

    def state_with_demand_noise(self, step: Step) -> State:
        """The fitted state, with each instant's own demands put in."""
        noise = step.posterior([term for term in step.terms if term.is_demand_noise])["outflow"]
        conditions = replace(self._conditions, demand=self._conditions.demand + noise)
        return solve(self.problem.system, conditions, self.state, PRIORS.solver_tolerance)

    def _move(self, step: Step, target: Unknowns) -> None:
        """Go towards the target; an instant goes less far where the tangent turns out to mislead."""
        problem, linear, origin, before = self.problem, step.linear, self.unknowns, self.state
        stride = {family: target[family] - origin[family] for family in origin}
        expected, read_before = linear.effect(stride), problem.predicted(before)
        reach = np.full(
            (len(expected), 1), 1.0 if len(self.history) < PRIORS.regrouping_steps else PRIORS.relaxation
        )
        intended, misled = reach * expected, None
        for shorter in _BACKTRACKING:
            self.unknowns = {family: origin[family] + reach * stride[family] for family in origin}
            self._solve(before, misled)
            moved = problem.predicted(self.state) - read_before
            allowed = PRIORS.overshoot * np.linalg.norm(intended, axis=1) + np.sqrt(
                self.variances.noise.sum()
            )
            misled = ~(np.linalg.norm(moved, axis=1) <= allowed) | (before.balanced & ~self.state.balanced)
            if not misled.any():
                break
            reach[misled] *= shorter
        self._departure = moved - intended
        squares = [
            np.vdot(self._departure[rows], group.weigh(self._departure[rows]))
            for rows, group in zip(linear.groups, step.pooled, strict=True)
        ]
        self.surprise = float(np.sqrt(abs(sum(squares)) / self._departure.size))
        self.history.append(
            float(np.sqrt(np.mean((self.state.heads - before.heads)[:, problem.supplied] ** 2)))
        )

    def warnings(self) -> list[str]:
        problem, notes = self.problem, list(self.problem.warnings)
        whole = (self.outliers == np.isfinite(problem.observed)).all(axis=1) & self.outliers.any(axis=1)
        if whole.any():
            notes.append(
                f"Instants left out, because the model cannot follow the readings then: {whole.sum()}, "
                f"the first at {problem.times[whole][0]}."
            )
        if spiking := [
            problem.sensors[at].element for at in np.flatnonzero(self.outliers[~whole].any(axis=0))
        ]:
            notes.append(f"Spikes left out: {self.outliers[~whole].sum()}, at {', '.join(spiking)}.")
        if not self.state.balanced.all():
            notes.append(
                f"The network equations did not balance at {(~self.state.balanced).sum()} of the instants."
            )
        return notes
