"""Gauss-Newton on all the unknowns at once.

Each instant has its own exact steady state; similar instants share a Jacobian. Each step starts again
from the prior, so a wrong guess in one step leaves no trace in the next.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import replace
from functools import cache
from math import ceil

import numpy as np
from threadpoolctl import ThreadpoolController

from engine.calibration import repeating
from engine.calibration.algebra import column_medians, lower_factor
from engine.calibration.capacity import LESS_MEMORY, release_free_memory
from engine.calibration.jacobians import Jacobians
from engine.calibration.linear import Linear, Term
from engine.calibration.outliers import find_outliers
from engine.calibration.pooling import (
    Pooled,
    flow_features,
    group_instants,
    most_groups,
    pool,
    reading_features,
)
from engine.calibration.priors import PRIORS
from engine.calibration.problem import CAUSE_FAMILIES, Problem, Unknowns
from engine.calibration.step import Step
from engine.calibration.variances import Variances, activity
from engine.errors import HydraulicError, SeeplineError
from engine.hydraulics.sensitivity import linearisations
from engine.hydraulics.solver import solve
from engine.hydraulics.state import Conditions, State, compact, repeated
from engine.network.model import Network

_BOUNDS = {"resistance": (-3.0, 6.0), "share": (-2.0, 6.0)}
_BACKTRACKING = (0.4, 0.25, 0.0, 0.0)


_thread_pools = cache(ThreadpoolController)


@contextmanager
def explained_failure(network: Network) -> Iterator[None]:
    """The algebra breaks down only when the model's heads or the readings are absurd; say so."""
    try:
        # NumPy and SciPy have a pool of threads each, and the fit goes to and fro, so the two would fight.
        with _thread_pools().limit(limits=1):
            yield
    except MemoryError as error:
        raise SeeplineError(f"The memory ran out while fitting {network.name}. {LESS_MEMORY}") from error
    except np.linalg.LinAlgError as error:
        raise HydraulicError(
            f"{network.name} cannot be fitted to these readings. Check their units, that each column is "
            "matched to the right element, and that the model runs without warnings in EPANET."
        ) from error


def _part_way(origin: np.ndarray, target: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """`reach` has a row for each instant, and is 1 at the target."""
    if (reach == 1).all():
        return target
    stride = compact(target) - compact(origin)
    by = reach if np.ptp(reach) and stride.any() else reach[:1]
    reached = by * stride
    reached += compact(origin)
    return repeated(reached, len(reach))


class Fit:
    """A fit under way.

    With `new_leakage`, the window may have more leakage anywhere. Without, the caller explains the window.
    Given a `start`, the fit goes on from those unknowns, and its noise may only rise. `centre` is the
    mean of the prior, where that is not the model itself.
    """

    def __init__(
        self,
        problem: Problem,
        variances: Variances | None = None,
        *,
        new_leakage: bool = False,
        centre: Unknowns | None = None,
        start: tuple[Unknowns, State] | None = None,
    ) -> None:
        self.problem, self.variances = problem, variances or Variances(problem)
        self._new_leakage, self._centre, self._learning = new_leakage, centre or {}, start is None
        self.unknowns, state = start or (
            self._centred(problem.start()),
            State.of_model(problem.network, problem.times),
        )
        self._floor = None if self._learning else self.variances.learnt()
        self.switched: np.ndarray = np.zeros(
            problem.base.shut.shape, dtype=bool
        )  # links that a cause has shut or opened
        self.history: list[float] = []  # RMS head step, m
        self.outliers = np.zeros(problem.seen.values.shape, dtype=bool)
        self.surprise = np.inf  # the last step's departure from its tangent, in standard deviations
        self._departure = np.zeros(problem.seen.values.shape)
        self._groups: list[np.ndarray] = []
        self.repeating: dict[str, float] = {}  # per term: its correlation between days
        self._marks = np.zeros((len(problem.times), 0))
        self._tangent: Linear | None = None  # of another fit's last step, while this one stays close to it
        self._solve(state)

    def fork(self) -> "Fit":
        """A copy that can take steps of its own."""
        fork = copy(self)
        fork.history, fork.variances = list(self.history), copy(self.variances)
        fork.variances.adopt(self.variances.learnt())
        return fork

    def without_causes(self, step: Step, moved: float) -> "Fit":
        """A copy of a diagnosis's fit, in whose next steps new leakage anywhere takes the causes' place.

        `step` is its last. All that it did counts as one step, which `moved` the heads by so much.
        """
        fit = self.fork()
        fit._new_leakage, fit._learning, fit._floor = True, True, None
        fit._tangent, fit.history = step.linear, [moved]
        return fit

    def _centred(self, unknowns: Unknowns, sign: int = 1) -> Unknowns:
        return unknowns | {
            family: repeated(compact(unknowns[family]) + sign * centre, len(self.problem.times))
            for family, centre in self._centre.items()
        }

    def _solve(self, start: State, rows: np.ndarray | None = None) -> None:
        """The state of the present unknowns; with `rows`, only those instants have changed."""
        for last in ("conditions", "_load"):  # are freed before the next are made
            vars(self).pop(last, None)
        conditions, self._load = self.problem.conditions(self.unknowns)
        self.conditions = replace(conditions, shut=conditions.shut ^ self.switched)
        if rows is None:
            self.state = self.solved(self.conditions, start)
        else:
            self.state.put(rows, self.solved(self.conditions.take(rows), start.take(rows)))
        if not np.isfinite(self.state.heads).all():
            raise np.linalg.LinAlgError("the heads are not finite")

    def solved(self, conditions: Conditions, start: State) -> State:
        return solve(self.problem.system, conditions, start, PRIORS.solver_tolerance)

    def misfit(self) -> np.ndarray:
        """The readings less what the present state gives: instants × sensors."""
        seen = self.problem.seen
        return seen.values - seen.predicted(self.state) - self.unknowns["cause_reading"]

    def keep_apart(self, marks: np.ndarray) -> None:
        """From the next step on, group together only instants with equal marks (instants × marks)."""
        if not np.array_equal(marks, self._marks):
            self._marks, self._groups = marks, []

    def _linear(self) -> Linear:
        if self._tangent and sum(self.history[1:]) < PRIORS.same_tangent:
            return self._tangent
        problem, state, self._tangent = self.problem, self.state, None
        cold = (
            self._learning and not self.history
        )  # the states are only the model's, and the readings tell more
        if not self._groups or len(self.history) < PRIORS.regrouping_steps:
            features = reading_features(problem.seen.values) if cold else flow_features(state.flows)
            marks = np.hstack([state.status[:, (state.status != state.status[0]).any(axis=0)], self._marks])
            if not self._learning and (
                self.variances.structural or any(self.repeating.values())
            ):  # what repeats cancels best between groups of the same hours
                partner = repeating.partners(problem)
                pair = np.sort([np.arange(len(partner)), partner], axis=0)
                features, marks = np.hstack(features[pair]), np.hstack(marks[pair])
            self._groups = group_instants(
                features,
                marks,
                problem.in_window,
                problem.day,
                most_groups(len(problem.seen.postings), len(problem.supplied)),
            )
        # A pipe's gradient vanishes with its flow, but a flow near 0 is never known that exactly.
        least_flow = PRIORS.least_flow * np.abs(state.flows).mean(axis=0)
        least_gradient = problem.system.law.gradient(least_flow) * problem.network.is_pipe
        near = linearisations(problem.system, self.conditions, state, self._groups, least_gradient)
        release_free_memory(problem.network)
        jacobians = Jacobians(problem, self._groups, near, self.unknowns, self._load)
        return Linear(problem, self._groups, near, self._load, jacobians)

    def linearise(self) -> Step:
        problem, variances, linear, misfit = self.problem, self.variances, self._linear(), self.misfit()
        # The first step's residuals are mostly the tangent's error, and teach nothing.
        teaching = 0 < len(self.history) <= PRIORS.learning_steps
        if self._tangent:  # once is enough, where that has hardly moved the state
            teaching = len(self.history) == 1
        learning = teaching and self._learning
        passing = list(variances.instant_terms(linear).values())
        residuals, pooled = self._pool(linear, misfit, passing, teaching)
        read = linear.by_group(np.isfinite(residuals)) > 0

        leak = linear.mean_effect({"cause_outflow": self.unknowns["cause_outflow"]})
        own = np.array([group.covariance for group in pooled])
        variation = PRIORS.standing_variation if problem.standing else PRIORS.leak_variation
        own += variation**2 * leak[:, :, None] * leak[:, None, :]
        # The tangent's own error counts as noise. It fades as the steps shrink, and so damps them.
        if self.history:
            own += [self._departure[rows].T @ self._departure[rows] / len(rows) for rows in linear.groups]
        else:
            if not self._learning and not problem.standing:
                misfit -= np.nan_to_num(column_medians(misfit[~problem.in_window]))
            guess = linear.by_group(np.nan_to_num(PRIORS.first_tangent_error * misfit) ** 2)
            np.einsum("gss->gs", own)[:] += guess

        change = self._new_leakage and not problem.standing
        if teaching:
            passing = list(variances.instant_terms(linear).values())
        lasting = variances.lasting_terms(linear, change=change)
        # Only sizes that are being learnt need their own matrices.
        rows, terms = np.flatnonzero(read), lasting if learning else variances.sized(lasting)
        between = []
        if not self._learning:
            passing = variances.sized(passing)
            if len(self.history) < PRIORS.regrouping_steps:
                spatial = [term for term in passing if term.family != "operation"]
                self.repeating = repeating.correlations(linear, residuals, pooled, spatial)
            between = repeating.between_days(linear, terms + passing, self.repeating, variances.structural)
        shapes = {
            size: linear.covariance([term for term in terms if term.size == size], () if size else between)
            for size in dict.fromkeys(term.size for term in terms)
        }
        np.einsum("gsgt->gst", shapes[""].reshape(*read.shape, *read.shape))[:] += own
        if not read.all():
            shapes = {size: shape[np.ix_(rows, rows)] for size, shape in shapes.items()}
        if learning and len(shapes) > 1:
            means = np.array([group.mean for group in pooled])
            variances.learn_sizes(means[read], shapes, rows % read.shape[1])
        covariance = variances.lasting_covariance(shapes, rows % read.shape[1])
        factor = lower_factor(covariance)
        return Step(
            linear,
            residuals,
            pooled,
            variances.sized([*lasting, variances.offsets(), *passing]),
            read,
            factor,
        )

    def _pool(
        self, linear: Linear, misfit: np.ndarray, passing: list[Term], learning: bool
    ) -> tuple[np.ndarray, list[Pooled]]:
        """Blank the outliers in `misfit`, learn the noise, and pool the residuals."""
        variances = self.variances
        apart = ("sensor noise", "unsteady outflow")  # `variances` adds these itself, member by member
        shapes = {term.size: linear.own_covariance(term) for term in passing if term.name not in apart}
        by_watched = linear.jacobians.columns("outflow", variances.watched) * activity(linear)[:, None]
        by_watched = np.ascontiguousarray(by_watched.transpose(1, 2, 0))

        def pooled(values: np.ndarray) -> list[Pooled]:
            scatter = variances.instant_covariance(shapes, by_watched)
            return [pool(values[rows], one) for rows, one in zip(linear.groups, scatter, strict=True)]

        first = pooled(misfit)
        self.outliers = find_outliers(misfit, self.problem.in_window, linear.groups, first)
        misfit[self.outliers] = np.nan
        # What the causes do goes back into the groups' means, for the next search to explain afresh.
        fitted = self._centred(self.unknowns, -1)
        caused = linear.mean_effect({family: fitted.pop(family) for family in CAUSE_FAMILIES})
        if self.switched.any():
            caused -= self.effects_of_switching(linear, self.switched[None])[..., 0]
        residuals = misfit + linear.effect(fitted) + linear.by_instant(caused)
        if learning:
            rounds = PRIORS.learning_rounds
            if self._floor:  # only a few common sizes are left to learn, which many sensors tell quickly
                rounds = min(rounds, ceil(rounds * PRIORS.ordinary_sensors / misfit.shape[1]))
            variances.learn_noise([residuals[rows] for rows in linear.groups], shapes, by_watched, rounds)
            if self._floor:
                variances.keep_above(self._floor)
        elif not self.outliers.any():  # the weights stand
            return residuals, [
                one.of(residuals[rows]) for one, rows in zip(first, linear.groups, strict=True)
            ]
        return residuals, pooled(residuals)

    def effects_of_switching(self, linear: Linear, switches: np.ndarray) -> np.ndarray:
        """Groups × sensors × switches: the exact change of the readings if links change their status.

        Each switch is a mask of instants × links. One typical instant of a group stands for all.
        """
        seen = self.problem.seen
        effects = np.zeros((len(linear.groups), len(seen.postings), len(switches)))
        for group, rows in enumerate(linear.groups):
            active = np.asarray(switches[:, rows].any(axis=2))
            if (acting := np.flatnonzero(active.any(axis=1))).size:
                flows = self.state.flows[rows]
                unusual = np.abs(flows - flows.mean(axis=0)).sum(axis=1)
                typical = rows[np.where(active[acting], unusual, np.inf).argmin(axis=1)]
                conditions, before = self.conditions.take(typical), self.state.take(typical)
                after = self.solved(
                    replace(conditions, shut=conditions.shut ^ switches[acting, typical]), before
                )
                change = seen.predicted(after) - seen.predicted(before)
                effects[group][:, acting] = change.T * active[acting].mean(axis=1)
        return effects

    def advance(
        self, step: Step, explained: np.ndarray | float = 0.0, caused: Unknowns | None = None
    ) -> None:
        """Move to the posterior mean, given that `caused` explains this much of the groups' means."""
        # Fitted noise stays out of the state: rougher pipes would make it cheaper, and so would creep up.
        unknowns = step.posterior([term for term in step.terms if not term.is_demand_noise], explained)
        unknowns = self._centred(unknowns) | (caused or {})
        for family, bounds in _BOUNDS.items():
            unknowns[family] = repeated(np.clip(compact(unknowns[family]), *bounds), len(step.residuals))
        self._move(step, unknowns)

    def switch(self, switched: np.ndarray) -> None:
        """Change the status of these links (instants × links) from the model's."""
        if (changed := (switched != self.switched).any(axis=1)).any():
            self.switched, self.surprise = switched, np.inf
            self._solve(self.state, changed)

    def state_with_demand_noise(self, step: Step) -> State:
        """The fitted state, with each instant's own demands put in."""
        return self.solved(
            replace(self.conditions, demand=self.conditions.demand + step.demand_noise), self.state
        )

    def _move(self, step: Step, target: Unknowns) -> None:
        """Go towards the target; an instant goes less far where the tangent turns out to mislead."""
        problem, linear, origin, before = self.problem, step.linear, self.unknowns, self.state
        # A sensor's error moves no water, so there is no need to go there by degrees.
        origin = origin | {"cause_reading": target["cause_reading"]}
        expected = linear.effect(
            {family: compact(target[family]) - compact(origin[family]) for family in origin}
        )
        read_before = problem.seen.predicted(before)
        stage = len(self.history) // PRIORS.regrouping_steps
        reach = np.full((len(expected), 1), PRIORS.relaxation ** min(stage, 2))
        intended, misled = reach * expected, None
        allowed = PRIORS.overshoot * np.linalg.norm(intended, axis=1) + np.sqrt(self.variances.noise.sum())
        for shorter in _BACKTRACKING:
            self.unknowns = origin  # frees the last attempt
            self.unknowns = {family: _part_way(origin[family], target[family], reach) for family in origin}
            self._solve(before, misled)
            moved = problem.seen.predicted(self.state) - read_before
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
        self.history.append(self.distance_from(before))

    def distance_from(self, other: State) -> float:
        """The RMS difference of the heads (m)."""
        apart = self.state.heads - other.heads
        return float(np.sqrt(np.einsum("tn,tn->n", apart, apart)[self.problem.supplied].mean() / len(apart)))

    def absurd(self, state: State) -> np.ndarray:
        """Instants × nodes: a pressure that no network has, so that the state means nothing there."""
        pressure = state.heads - self.problem.network.elevation
        return (np.abs(pressure) > PRIORS.absurd_pressure) & self.problem.supplied

    def warnings(self) -> list[str]:
        problem, notes = self.problem, list(self.problem.seen.warnings)
        whole = (self.outliers == np.isfinite(problem.seen.values)).all(axis=1) & self.outliers.any(axis=1)
        if whole.any():
            notes.append(
                f"Instants left out, because the model cannot follow the readings then: {whole.sum()}, "
                f"the first at {problem.times[whole][0]}."
            )
        if spiking := [
            problem.seen.postings[at].element for at in np.flatnonzero(self.outliers[~whole].any(axis=0))
        ]:
            notes.append(f"Spikes left out: {self.outliers[~whole].sum()}, at {', '.join(spiking)}.")
        if not self.state.balanced.all():
            notes.append(
                f"The network equations did not balance at {(~self.state.balanced).sum()} of the instants."
            )
        return notes
