"""One day's readings against the calibrated model, with the known leaks in it.

Only how the network was run is fitted, instant by instant: the use, the pumps and the tanks. What is left is
averaged over each part of the day.
"""

from dataclasses import dataclass, replace

import numpy as np

from engine.calibration.jacobians import Jacobians
from engine.calibration.linear import Linear
from engine.calibration.outliers import find_outliers
from engine.calibration.pooling import flow_features, group_instants, pool
from engine.calibration.priors import PRIORS, ModelErrors
from engine.calibration.problem import Problem
from engine.calibration.variances import Learnt, Variances, activity
from engine.diagnosis.causes.valve import turnable
from engine.events.balance import NIGHT_S
from engine.hydraulics.sensitivity import linearisations
from engine.hydraulics.solver import solve
from engine.hydraulics.state import State, repeated
from engine.network.model import DAY_S, Network
from engine.readings.model import Readings
from engine.watch.days import PARTS, Key, slots_of
from engine.watch.memory import Spell, members_of
from engine.watch.model import Carried

_GROUPS = 4  # the most in a part of the day
_MOST_STEPS = 8
_SETTLED = 0.05  # of the flows: a step that changes them less is taken along the tangent
_HEAD_SLACK = 10.0  # times their noise. The meters then set the use where they can, which takes one step.


@dataclass(frozen=True, eq=False)
class DayFit:
    spell: Spell
    sensors: list[Key]
    instants: np.ndarray  # in each part
    scatter: np.ndarray  # members × parts: the variance of one instant's value
    free_members: np.ndarray  # the spread of the tanks, wells and logged inlets, which the readings settle
    free_links: np.ndarray  # and of the flow through each pump or switched link
    by_pressure: np.ndarray  # nodes × parts: a leak's flow over its daily mean
    turning: np.ndarray  # links × parts: the push that stands for closing or opening each; 0 if it cannot be
    supplied: np.ndarray
    gauged: bool
    use: np.ndarray  # as in `Carried`
    learnt: Learnt


def fit_day(network: Network, model: Carried, readings: Readings, imposed: np.ndarray) -> DayFit:
    """`imposed` is members × parts: what the known causes add."""
    day = _Day(network, model, readings, imposed)
    day.settle()
    return day.summary()


class _Day:
    def __init__(self, network: Network, model: Carried, readings: Readings, imposed: np.ndarray) -> None:
        self.network, self.model, self.imposed, self.members = network, model, imposed, members_of(network)
        self.problem = problem = Problem(network, readings, None, ModelErrors())
        operation, members, count = problem.operation, self.members, len(problem.times)
        self.part = 1 * (problem.times.astype(np.int64) % DAY_S >= NIGHT_S)
        self.sensors = [(one.sensor.kind, one.element) for one in problem.seen.postings]
        self.bias = np.array([model.bias.get(key, 0.0) for key in self.sensors]) / problem.seen.unit
        self.inlets = members.inlets.start + np.searchsorted(members.inlet_nodes, operation.head_nodes)
        given = (model.standing[:, None] + imposed).T[self.part]
        self.unknowns = problem.start() | {
            "resistance": repeated(model.resistance[None], count),
            "share": repeated(model.share[None], count),
            "outflow": given[:, members.nodes],
            "cause_head": given[:, self.inlets],
        }
        self.run = operation.parts(self.unknowns["operation"])
        self.run["demand_level"][:], self.run["base_load"][:] = model.use[:, slots_of(problem.times)]
        self.variances = Variances(problem)
        self.variances.adopt(model.learnt)
        fitted = ~operation.mask("pattern", "resistance", "datum") & (operation.spread["instant"] > 0)
        self.width = fitted * np.sqrt(sum(spread**2 for spread in operation.spread.values()))
        self.state = State.of_model(network, problem.times)

    def _solve(self) -> None:
        conditions, self.load = self.problem.conditions(self.unknowns)
        self.conditions = replace(conditions, shut=conditions.shut ^ self.model.switched)
        self.state = solve(self.problem.system, self.conditions, self.state, PRIORS.solver_tolerance)
        if not np.isfinite(self.state.heads).all():
            raise np.linalg.LinAlgError("the heads are not finite")

    def _linearise(self, most: int) -> None:
        problem, system, state = self.problem, self.problem.system, self.state
        groups = group_instants(flow_features(state.flows), state.status, self.part > 0, self.part, most)
        least = (
            system.law.gradient(PRIORS.least_flow * np.abs(state.flows).mean(axis=0)) * self.network.is_pipe
        )
        near = linearisations(system, self.conditions, state, groups, least)
        jacobians = Jacobians(problem, groups, near, self.unknowns, self.load)
        self.linear = Linear(problem, groups, near, self.load, jacobians)

    def _step(self, misfit: np.ndarray) -> np.ndarray:
        """To each instant's most probable operation, along the tangent."""
        seen, now = self.problem.seen, self.unknowns["operation"]
        by = self.linear.by_instant(self.linear.jacobians["operation"]) * self.width
        precision = 1 / self.variances.noise / np.where(seen.of_kind("pressures"), _HEAD_SLACK**2, 1.0)
        weighed = by * (np.isfinite(misfit) * precision)[:, :, None]
        scaled = now / np.where(self.width > 0, self.width, 1.0)
        pull = np.einsum("tsu,ts->tu", weighed, np.nan_to_num(misfit)) - scaled
        step = np.linalg.solve(weighed.swapaxes(1, 2) @ by + np.eye(len(self.width)), pull[..., None])[..., 0]
        # One wild reading must not carry an instant off.
        return step * self.width / np.maximum(np.abs(step).max(axis=1, keepdims=True) / 3, 1.0)

    def _moving(self, step: np.ndarray) -> np.ndarray:
        """Per instant: about what share of the flows a step changes."""
        operation, run = self.problem.operation, self.problem.operation.parts(step)
        use = run["demand_level"] * (self.problem.base.demand @ operation.zones)
        use += run["base_load"] * (self.network.mean_demand @ operation.zones)
        total = np.abs(self.conditions.demand).sum(axis=1) + 0.2 * np.abs(self.network.mean_demand).sum()
        others = np.abs(step / np.where(self.width > 0, self.width, 1.0)) * operation.mask(
            "head", "drive", "inflow"
        )
        return np.abs(use).sum(axis=1) / np.maximum(total, 1e-12) + others.max(axis=1)

    def settle(self) -> None:
        seen, moving = self.problem.seen, np.full(len(self.part), 1e9)
        reach = np.ones(len(moving))
        for number in range(_MOST_STEPS):
            self._solve()
            if number < 2 or np.quantile(moving, 0.9) > 4 * _SETTLED:
                self._linearise(_GROUPS if number else 1)
            misfit = seen.values - seen.predicted(self.state) - self.bias
            step = self._step(misfit)
            # An instant that does not close in has a steeper tangent than its group's, and so goes less far.
            last, moving = moving, self._moving(step)
            reach *= np.where(moving > np.maximum(0.7 * last, _SETTLED), PRIORS.relaxation, 1.0)
            settled = number and np.quantile(moving, 0.9) < _SETTLED
            step *= 1.0 if settled else reach[:, None]
            self.unknowns["operation"] += step
            if settled:
                break
        self.sound = self.state.balanced & (moving < max(3 * _SETTLED, 2 * np.median(moving)))
        if not self.sound.any():
            raise np.linalg.LinAlgError("no instant is balanced")
        self.left = np.where(self.sound[:, None], misfit - self.linear.effect({"operation": step}), np.nan)

    def _learn_noise(self) -> np.ndarray:
        """Also blanks the spikes. Returns members × groups: the variance of one instant's value."""
        linear, variances, operation = self.linear, self.variances, self.problem.operation
        terms = variances.instant_terms(linear)
        running = np.maximum(terms["operation"].variance, self.width**2)
        terms["operation"] = replace(terms["operation"], variance=running)
        apart = ("sensor noise", "unsteady outflow")  # `variances` adds these itself
        shapes = {term.size: linear.own_covariance(term) for name, term in terms.items() if name not in apart}
        by_watched = linear.jacobians.columns("outflow", variances.watched) * activity(linear)[:, None]
        by_watched = np.ascontiguousarray(by_watched.transpose(1, 2, 0))
        covariance = variances.instant_covariance(shapes, by_watched)
        pooled = [pool(self.left[rows], one) for rows, one in zip(linear.groups, covariance, strict=True)]
        self.left[find_outliers(self.left, self.part > 0, linear.groups, pooled)] = np.nan
        scatter = np.zeros((self.members.size, len(linear.groups)))
        for term in variances.sized(list(terms.values())):
            if term.family == "outflow":
                scatter[self.members.nodes] += np.atleast_2d(term.variance).T
            elif term.name == "inlet wander":
                scatter[self.inlets] = operation.parts(term.variance)["head"][:, None]
        variances.learn_noise([self.left[rows] for rows in linear.groups], shapes, by_watched, 1)
        return scatter

    def _spell(self, in_part: np.ndarray, of_groups: np.ndarray) -> Spell:
        network, members, linear, seen = self.network, self.members, self.linear, self.problem.seen
        operation, kept = self.problem.operation, np.isfinite(self.left)
        read, instants = in_part @ kept, in_part.sum(axis=1, keepdims=True)
        enough, mean = (
            (read > 0) & (read >= PRIORS.watch_coverage * instants),
            in_part / np.maximum(instants, 1),
        )

        def by_part(values: np.ndarray) -> np.ndarray:
            return in_part @ np.where(kept, values, 0.0) / np.maximum(read, 1) * enough * seen.unit

        by_operation = operation.parts(np.einsum("gsu,gp->psu", linear.jacobians["operation"], of_groups))
        effects = np.zeros((members.size, PARTS, len(self.sensors)))
        effects[members.nodes] = of_groups.T @ linear.jacobians["outflow"].transpose(2, 0, 1)
        effects[self.inlets] = by_operation["head"].transpose(2, 0, 1)
        effects[members.zones] = by_operation["base_load"].transpose(2, 0, 1)
        unmetered = self.problem.conditions(self.unknowns)[1].unmetered
        usual = ((unmetered != 0) * network.mean_demand) @ operation.zones
        imposed = self.imposed.copy()
        imposed[members.zones] = (mean @ (unmetered @ operation.zones / np.maximum(usual, 1e-12))).T
        return Spell(
            days=self.problem.times[:1].astype(np.int64) // DAY_S,
            count=1.0 * enough,
            residual=by_part(self.left + self.bias),
            reading=by_part(seen.values),
            effects=(effects * seen.unit).astype(np.float32),
            imposed=imposed,
            flow=(mean @ self.state.flows).T,
            pushed=np.array([near.by_resistance for near in linear.near]).T @ of_groups,
            demand=(mean @ unmetered).T,
        )

    def summary(self) -> DayFit:
        network, problem, linear, scatter = self.network, self.problem, self.linear, self._learn_noise()
        operation, sound = problem.operation, self.sound
        in_part = 1.0 * (self.part == np.arange(PARTS)[:, None]) * sound
        instants = in_part.sum(axis=1)
        mean = in_part / np.maximum(instants, 1)[:, None]
        of_groups = np.array([mean[:, rows].sum(axis=1) for rows in linear.groups])
        near = linear.near[int(of_groups[:, -1].argmax())]
        free, drives = operation.parts(self.width), operation.drive_links
        free_members, free_links = np.zeros(self.members.size), np.zeros(len(network.link_ids))
        free_members[self.inlets], free_members[operation.inflow_nodes] = free["head"], free["inflow"]
        free_links[drives] = free["drive"] * np.max(
            [np.abs(one.by_drive[drives]) for one in linear.near], axis=0
        )
        root = np.sqrt(np.clip(self.state.heads - network.elevation, 1, 300))
        links, flow, gain, _ = turnable(problem, self.conditions.shut, self.state, near)
        turning = np.zeros((len(network.link_ids), PARTS))
        turning[links] = (mean @ flow * gain).T
        use = self.model.use.copy()
        use[:, slots_of(problem.times[sound])] = self.run["demand_level"][sound], self.run["base_load"][sound]
        return DayFit(
            spell=self._spell(in_part, of_groups),
            sensors=self.sensors,
            instants=instants,
            scatter=scatter @ of_groups,
            free_members=free_members,
            free_links=free_links,
            by_pressure=np.where(instants > 0, (mean @ root / root.mean(axis=0)).T, 1.0),
            turning=turning,
            supplied=problem.supplied,
            gauged=operation.gauged,
            use=use,
            learnt=self.variances.learnt(),
        )
