"""A fit, written into the model's text."""

import numpy as np

from engine.calibration.delivery.cycle import HOUR_S, by_pattern_step, over_the_day
from engine.calibration.delivery.fitting import ModelFit
from engine.calibration.priors import PRIORS
from engine.hydraulics.state import Conditions, pressure_valves
from engine.network.changes import ChangedModel
from engine.network.model import NodeKind
from engine.network.replay import LoggedOperation


def written_resistance(found: ModelFit) -> np.ndarray:
    """Per link, the factor on a pipe's head loss."""
    factor = found.fit.conditions.resistance.mean(axis=0)
    return np.where(found.cycles.network.is_pipe & _worth_writing(factor), factor, 1.0)


def _worth_writing(factor: np.ndarray) -> np.ndarray:
    return np.abs(factor - 1) >= PRIORS.least_change


def write_fit(model: ChangedModel, found: ModelFit) -> list[str]:
    """Returns sentences on what the file cannot hold."""
    if (step := found.cycles.network.patterns.step_s) != model.network.patterns.step_s:
        model.refine_patterns(step)
    trend = "Follows the other pipes: the readings say little of this one."
    flow = np.sqrt((found.fit.state.flows**2).mean(axis=0))
    model.scale_pipes(
        written_resistance(found), flow, dict.fromkeys(np.flatnonzero(~found.informed).tolist(), trend)
    )
    _write_demands(model, found)
    return _write_inlets(model, found)


def _write_demands(model: ChangedModel, found: ModelFit) -> None:
    fit, network = found.fit, found.cycles.network
    factors, times, demand = network.patterns.factors, fit.problem.times, fit.conditions.demand
    by_zone: dict[int, dict[int, str]] = {}
    for (own, zone), copy in found.cycles.copies.items():
        old, like = np.resize(factors[own], len(factors[copy])), model.pattern_ids[own]
        if np.abs(factors[copy] - old).max() > PRIORS.least_change * np.abs(old).mean():
            note = f"The fitted demand of {model.network.zones[zone].name}" + f", in place of {like}" * bool(
                own
            )
            by_zone.setdefault(zone, {})[own] = model.add_pattern(like or "demand", factors[copy], f"{note}.")
    factor, modelled = np.maximum(1 + fit.unknowns["share"].mean(axis=0), 0.0), network.demands_at(times)
    metered = fit.problem.readings.demands
    for node, values in zip(network.nodes(metered.ids), metered.values.T, strict=True):
        if (total := modelled[np.isfinite(values), node].sum()) > 0:
            factor[node] = max(np.nansum(values), 0.0) / total
    factor = np.where(_worth_writing(factor), factor, 1.0)
    for node in np.flatnonzero((network.mean_demand > 0) & ~found.own_demand).tolist():
        model.scale_demands(node, factor[node], by_zone.get(network.node_zone[node], {}))
    for node in np.flatnonzero(found.own_demand & fit.problem.supplied).tolist():
        name, base = network.node_ids[node], network.patterns.base_demand[:, [node]].toarray().ravel()
        read = metered.values[:, metered.ids.index(name)] if name in metered.ids else demand[:, node]
        more = by_pattern_step(network, times, read - modelled[:, node])
        if np.abs(more).max() > PRIORS.least_change * abs(network.mean_demand[node]):
            used = np.flatnonzero(base)
            steps = np.lcm.reduce([len(more), *(len(factors[at]) for at in used)])
            series = np.resize(more, steps) + sum(base[at] * np.resize(factors[at], steps) for at in used)
            series = np.maximum(series, 0.0) if np.nanmin(read) >= 0 else series
            model.set_demand(
                node, series, f"The {'metered' if name in metered.ids else 'fitted'} demand of {name}."
            )


def _write_inlets(model: ChangedModel, found: ModelFit) -> list[str]:
    network, problem, notes = found.cycles.network, found.fit.problem, []
    rise = found.fit.conditions.held_head - Conditions.of_model(network, problem.times).held_head
    valve_at = {node: valve for valve, node in zip(*pressure_valves(network), strict=True)}
    for node in problem.operation.head_nodes.tolist():
        hourly = over_the_day(problem.times.astype(np.int64), rise[:, node], HOUR_S)
        steady = np.ptp(hourly) < PRIORS.steady_inlet
        if network.node_kind[node] == NodeKind.TANK or (steady and abs(hourly.mean()) < PRIORS.least_rise):
            continue
        if node not in valve_at:
            stepwise = by_pattern_step(network, problem.times, rise[:, node])
            model.shift_reservoir(node, hourly.mean(keepdims=True) if steady else stepwise)
        elif steady or not model.schedule_valve(valve_at[node], hourly):
            model.shift_valve(valve_at[node], hourly.mean())
            notes += [
                f"The setting of {network.link_ids[valve_at[node]]} seems to vary through the day unlike the "
                "model's. Its controls do not go by the clock alone, so all its settings were moved alike."
            ] * (not steady)
    return notes


def write_start(model: ChangedModel, logged: LoggedOperation, late_s: int) -> None:
    """Begin the run with the tanks and the pumps as first read, `late_s` after its start, if that is soon."""
    network, note = model.network, "As read when the run starts."
    if late_s > HOUR_S:
        return
    for name, levels in logged.levels.items():
        tank = network.node_index[name]
        if abs(network.elevation[tank] + levels[0] - network.day.heads[0, tank]) >= PRIORS.least_rise:
            model.set_level(tank, levels[0], note)
    for name, running in logged.running.items():
        pump = network.link_index[name]
        if np.isfinite(running[0]) and running[0] == network.day.shut[0, pump]:
            model.set_status(pump, not running[0], note)
