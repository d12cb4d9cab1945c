"""Steady states by Newton's method (Todini and Pilati's gradient algorithm), many instants at a time.

EPANET cannot give derivatives, or take a measured pump flow as a boundary, so inference uses this
solver; the tests hold it to EPANET. Demands do not depend on pressure, and tanks never fill.
"""

from dataclasses import replace
from math import ceil

import numpy as np

from engine.hydraulics.headloss import pump_lift
from engine.hydraulics.state import ACTIVE, CLOSED, OPEN, Conditions, State, compact
from engine.hydraulics.system import System
from engine.progress import tick

_BATCH_NODES = 50_000  # keeps a batch's arrays in the processor's cache
_BATCH_INSTANTS, _MOST_BATCH_NODES = 12, 160_000  # but the elimination is slow on few instants
_MOST_STEPS = 40
_EAGER_STEPS = 12  # later, statuses change only once the flows have settled, which breaks cycles
_HEAD_SLACK_M = 2e-4
_FLOW_SLACK_M3S = 3e-6


def solve(system: System, conditions: Conditions, start: State, tolerance: float = 1e-3) -> State:
    """Iterate until the flows change by less than `tolerance` of their sum; the error is about its square."""
    state = State(
        start.heads.copy(), start.flows.copy(), start.status.copy(), np.zeros(len(start.heads), dtype=bool)
    )
    count, size = state.heads.shape
    most = max(_BATCH_NODES // size, min(_BATCH_INSTANTS, _MOST_BATCH_NODES // size), 1)
    batch = ceil(count / ceil(count / most)) if count else 1
    for first in range(0, count, batch):
        rows = slice(first, first + batch)
        _solve_in_place(system, conditions.take(rows), state.take(rows), tolerance)
    return state


def _solve_in_place(system: System, conditions: Conditions, result: State, tolerance: float) -> None:
    regulators, acting = np.append(system.valves, system.flow_valves), np.zeros(result.status.shape, bool)
    acting[:, regulators] = np.isfinite(conditions.setting[:, regulators])
    acting[:, system.pumps] = acting[:, system.check_pipes] = True
    acting &= ~conditions.shut & (compact(conditions.free_conductance) == 0)
    np.copyto(result.status, OPEN, where=~acting)
    np.copyto(result.status, CLOSED, where=conditions.shut)
    rows, state = np.arange(len(result.heads)), result
    for step in range(_MOST_STEPS):
        tick()
        before = state.flows
        state = _newton_step(system, conditions, state)
        change = np.abs(state.flows - before).sum(axis=1)
        settled = change <= tolerance * np.abs(state.flows).sum(axis=1) + 1e-7
        status = state.status
        if (review := settled | (0 < step < _EAGER_STEPS)).any():
            status = np.where(acting & review[:, None], _next_status(system, conditions, state), status)
        done = settled & (status == state.status).all(axis=1)
        state = replace(state, status=status, balanced=done)
        if done.all() or step == _MOST_STEPS - 1:
            return result.put(rows, state)
        if done.any():
            result.put(rows[done], state.take(done))
            rows, state, conditions, acting = (
                rows[~done],
                state.take(~done),
                conditions.take(~done),
                acting[~done],
            )


def _newton_step(system: System, conditions: Conditions, state: State) -> State:
    held = system.held(
        (state.status[:, system.valves] == ACTIVE) & (conditions.free_conductance[:, system.valves] == 0)
    )
    heads = state.heads.copy()
    np.copyto(heads, conditions.held_head, where=held)
    tangent = system.tangent(conditions, replace(state, heads=heads))
    drawn = system.outflows @ tangent.flow.T
    drawn += conditions.demand.T
    if system.network.emitter.any():
        drawn += tangent.emitted.T
    factors = system.factorise(tangent.conductance, tangent.emitter_conductance, tangent.holding)
    rise = np.ascontiguousarray(factors.solve_each(np.negative(drawn, out=drawn).T))
    # Where the head is held, the unknown is the flow that holds it.
    through_valves = tangent.holding * system.valve_sign * rise[:, system.valve_nodes]
    rise[held] = 0.0
    heads += rise
    flows = system.fall(rise)
    flows *= tangent.conductance
    flows += tangent.flow
    flows[:, system.valves] += through_valves
    return replace(state, heads=heads, flows=flows)


def _next_status(system: System, conditions: Conditions, state: State) -> np.ndarray:
    """What each link that acts by itself would do next."""
    network, status = system.network, state.status.copy()

    def view(links: np.ndarray) -> tuple[np.ndarray, ...]:
        heads = state.heads
        backwards = state.flows[:, links] < -_FLOW_SLACK_M3S
        return state.status[:, links], heads[:, network.start[links]], heads[:, network.end[links]], backwards

    links = np.append(system.pumps, system.check_pipes)
    now, upstream, downstream, backwards = view(links)
    for at, pump in enumerate(system.pumps.tolist()):
        speed = conditions.setting[:, pump]
        upstream[:, at] += (
            pump_lift(network, pump, np.zeros(len(speed)), speed)[0] + conditions.drive[:, pump]
        )
    status[:, links] = np.where(now == CLOSED, upstream > downstream + _HEAD_SLACK_M, ~backwards)

    if len(links := system.flow_valves):
        now, upstream, downstream, _ = view(links)
        over = state.flows[:, links] >= conditions.setting[:, links] + conditions.drive[:, links]
        status[:, links] = np.where(
            np.where(now == ACTIVE, upstream > downstream - _HEAD_SLACK_M, over), ACTIVE, OPEN
        )

    # A PSV is a PRV seen backwards and upside down.
    now, upstream, downstream, backwards = view(system.valves)
    reducing = system.valve_sign < 0
    target = conditions.held_head[:, system.valve_nodes]
    spare = np.where(reducing, upstream - target, target - downstream)  # head left to throttle
    excess = np.where(reducing, downstream - target, target - upstream)  # by how much the setting is passed
    opens = (excess < -_HEAD_SLACK_M) & (upstream > downstream + _HEAD_SLACK_M)
    status[:, system.valves] = np.select(
        [now == CLOSED, backwards, now == ACTIVE],
        [
            np.where(opens, np.where(spare > 0, ACTIVE, OPEN), CLOSED),
            CLOSED,
            np.where(spare < -_HEAD_SLACK_M, OPEN, ACTIVE),
        ],
        np.where(excess > _HEAD_SLACK_M, ACTIVE, OPEN),
    )
    # A guess may put more water into a zone than it uses. Its last feed then runs backwards, rather than
    # closing and leaving the zone's head without bound.
    for feeds in system.sole_feeds:
        rows = np.flatnonzero((status[:, feeds] == CLOSED).all(axis=1))
        status[rows, feeds[conditions.held_head[rows][:, network.end[feeds]].argmax(axis=1)]] = ACTIVE
    for feeds in system.sole_check_pipes:
        rows = np.flatnonzero((status[:, feeds] == CLOSED).all(axis=1))
        status[rows, feeds[state.heads[rows][:, network.start[feeds]].argmax(axis=1)]] = OPEN
    return status
