"""One day's readings against the calibrated model, with the known leaks in it.

Only how the network was run is fitted, instant by instant: the use, the pumps and the tanks. What is left is
averaged over each part of the day.
"""

from dataclasses import dataclass, replace

import numpy as np

from engine.calibration.jacobians import Jacobians
from engine.calibration.linear import Linear, Term
from engine.calibration.outliers import find_outliers
from engine.calibration.pooling import group_instants, pool, reading_features
from engine.calibration.priors import PRIORS, ModelErrors
from engine.calibration.problem import Load, Problem, Unknowns
from engine.calibration.variances import Learnt, Variances, activity
from engine.diagnosis.causes.valve import turnable
from engine.hydraulics.sensitivity import Linearisation
from engine.hydraulics.solver import solve
from engine.hydraulics.state import Conditions, State, repeated
from engine.network.model import DAY_S, Network
from engine.readings.model import Readings
from engine.watch.days import NIGHT_S, PARTS, Key, slots_of
from engine.watch.memory import Spell, members_of
from engine.watch.model import Carried

_GROUPS = 3  # in each part of the day
_MOST_STEPS = 8
_SETTLED = 0.02  # of its prior's width: the last step of each unknown is then taken along the tangent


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
    problem, members = Problem(network, readings, None, ModelErrors()), members_of(network)
    seen, operation, count = problem.seen, problem.operation, len(problem.times)
    part, slots = 1 * (problem.times.astype(np.int64) % DAY_S >= NIGHT_S), slots_of(problem.times)
    sensors = [(one.sensor.kind, one.element) for one in seen.postings]
    inlets = members.inlets.start + np.searchsorted(members.inlet_nodes, operation.head_nodes)
    given = (model.standing[:, None] + imposed).T[part]
    unknowns = problem.start() | {
        "resistance": repeated(model.resistance[None], count),
        "share": repeated(model.share[None], count),
        "outflow": given[:, members.nodes],
        "cause_head": given[:, inlets],
    }
    run = operation.parts(unknowns["operation"])
    run["demand_level"][:], run["base_load"][:] = model.use[:, slots]
    variances = Variances(problem)
    variances.adopt(model.learnt)
    fitted = ~operation.mask("pattern", "resistance", "datum") & (operation.spread["instant"] > 0)
    width = fitted * np.sqrt(sum(spread**2 for spread in operation.spread.values()))
    bias = np.array([model.bias.get(key, 0.0) for key in sensors]) / seen.unit
    groups = group_instants(reading_features(seen.values), np.zeros((count, 0)), part > 0, part, _GROUPS)
    state, moving = State.of_model(network, problem.times), np.full(count, 1e9)
    reach, change = np.ones(count), np.zeros_like(unknowns["operation"])

    for step in range(_MOST_STEPS):
        conditions, load = problem.conditions(unknowns)
        conditions = replace(conditions, shut=conditions.shut ^ model.switched)
        state = solve(problem.system, conditions, state, PRIORS.solver_tolerance)
        if not np.isfinite(state.heads).all():
            raise np.linalg.LinAlgError("the heads are not finite")
        if np.quantile(moving, 0.9) > 10 * _SETTLED:
            linear = _linearised(problem, groups, conditions, state, unknowns, load)
            terms = variances.instant_terms(linear)
            terms["operation"] = replace(terms["operation"], variance=terms["operation"].variance * ~fitted)
            shapes, by_watched = _noise_shapes(linear, variances, terms, width)
            covariance = variances.instant_covariance(shapes, by_watched)
        misfit = seen.values - seen.predicted(state) - bias
        pooled = [pool(misfit[rows], one) for rows, one in zip(groups, covariance, strict=True)]
        if step and (spikes := find_outliers(misfit, part > 0, groups, pooled)).any():
            blanked = np.where(spikes, np.nan, misfit)
            pooled = [pool(blanked[rows], one) for rows, one in zip(groups, covariance, strict=True)]
        last, change = change, np.empty_like(change)
        for rows, group, by in zip(groups, pooled, linear.jacobians["operation"], strict=True):
            now = unknowns["operation"][rows]
            change[rows] = group.weigh(misfit[rows] + now @ by.T) @ by * width**2 - now
        moving = np.abs(change[:, fitted] / width[fitted]).max(axis=1, initial=0.0)
        # An instant that swings back has a steeper tangent than its group's, and so goes less far.
        ahead, behind = (one[:, fitted] / width[fitted] for one in (change, last))
        reach /= 1 - np.minimum(np.vecdot(ahead, behind) / (np.vecdot(behind, behind) + 1e-12), 0.0) * reach
        change *= (reach / np.maximum(moving, 1.0))[:, None]
        unknowns["operation"] += change
        if step and np.quantile(moving, 0.75) < _SETTLED:
            break

    sound = state.balanced & (moving < max(10 * _SETTLED, 2 * np.median(moving)))
    left = np.where(spikes | ~sound[:, None], np.nan, misfit - linear.effect({"operation": change}))
    variances.learn_noise([left[rows] for rows in groups], shapes, by_watched, 1)

    in_part = (part == np.arange(PARTS)[:, None]) * sound
    instants = in_part.sum(axis=1)
    mean = in_part / np.maximum(instants, 1)[:, None]  # parts × instants
    of_groups = np.array([mean[:, rows].sum(axis=1) for rows in groups])  # groups × parts
    read = in_part @ (1.0 * np.isfinite(left))
    enough = (read > 0) & (read >= PRIORS.watch_coverage * instants[:, None])

    def by_part(values: np.ndarray) -> np.ndarray:
        return in_part @ np.where(np.isfinite(left), values, 0.0) / np.maximum(read, 1) * enough * seen.unit

    by_operation = operation.parts(np.einsum("gsu,gp->psu", linear.jacobians["operation"], of_groups))
    effects = np.zeros((members.size, PARTS, len(sensors)))
    effects[members.nodes] = of_groups.T @ linear.jacobians["outflow"].transpose(2, 0, 1)
    effects[inlets] = by_operation["head"].transpose(2, 0, 1)
    effects[members.zones] = by_operation["base_load"].transpose(2, 0, 1)
    load = problem.conditions(unknowns)[1]
    usual = ((load.unmetered != 0) * network.mean_demand) @ operation.zones
    imposed = imposed.copy()
    imposed[members.zones] = (mean @ (load.unmetered @ operation.zones / np.maximum(usual, 1e-12))).T
    spell = Spell(
        days=problem.times[:1].astype(np.int64) // DAY_S,
        count=1.0 * enough,
        residual=by_part(left + bias),
        reading=by_part(seen.values),
        effects=(effects * seen.unit).astype(np.float32),
        imposed=imposed,
        flow=(mean @ state.flows).T,
        pushed=np.array([near.by_resistance for near in linear.near]).T @ of_groups,
        demand=(mean @ load.unmetered).T,
    )

    scatter, free_members = np.zeros((members.size, PARTS)), np.zeros(members.size)
    for term in variances.sized(list(terms.values())):
        if term.family == "outflow":
            scatter[members.nodes] += (
                np.broadcast_to(term.variance, (len(groups), len(network.node_ids))).T @ of_groups
            )
        elif term.name == "inlet wander":
            scatter[inlets] = operation.parts(term.variance)["head"][:, None]
    free, free_links = operation.parts(width), np.zeros(len(network.link_ids))
    free_members[inlets], free_members[operation.inflow_nodes] = free["head"], free["inflow"]
    free_links[operation.drive_links] = free["drive"] * linear.near[-1].by_drive[operation.drive_links]
    root = np.sqrt(np.clip(state.heads - network.elevation, 1, 300))
    use = model.use.copy()
    use[:, slots[sound]] = run["demand_level"][sound], run["base_load"][sound]
    return DayFit(
        spell=spell,
        sensors=sensors,
        instants=instants,
        scatter=scatter,
        free_members=free_members,
        free_links=np.abs(free_links),
        by_pressure=np.where(instants > 0, (mean @ root / root.mean(axis=0)).T, 1.0),
        turning=(mean @ _turning(problem, conditions, state, linear.near[-1])).T,
        supplied=problem.supplied,
        gauged=operation.gauged,
        use=use,
        learnt=variances.learnt(),
    )


def _linearised(
    problem: Problem,
    groups: list[np.ndarray],
    conditions: Conditions,
    state: State,
    unknowns: Unknowns,
    load: Load,
) -> Linear:
    system = problem.system
    least = (
        system.law.gradient(PRIORS.least_flow * np.abs(state.flows).mean(axis=0)) * problem.network.is_pipe
    )
    near = [
        Linearisation(system, system.tangent(conditions.take(rows), state.take(rows), least))
        for rows in groups
    ]
    return Linear(problem, groups, near, load, Jacobians(problem, groups, near, unknowns, load))


def _noise_shapes(
    linear: Linear, variances: Variances, terms: dict[str, Term], width: np.ndarray
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """What `Variances.instant_covariance` needs, with the fitted unknowns at their whole width."""
    apart = ("sensor noise", "unsteady outflow")
    shapes = {term.size: linear.own_covariance(term) for name, term in terms.items() if name not in apart}
    shapes[""] += linear.own_covariance(replace(terms["operation"], variance=width**2))
    by_watched = linear.jacobians.columns("outflow", variances.watched) * activity(linear)[:, None]
    return shapes, np.ascontiguousarray(by_watched.transpose(1, 2, 0))


def _turning(problem: Problem, conditions: Conditions, state: State, near: Linearisation) -> np.ndarray:
    links, flow, gain, _ = turnable(problem, conditions.shut, state, near)
    pushes = np.zeros(state.flows.shape)
    pushes[:, links] = flow * gain
    return pushes
