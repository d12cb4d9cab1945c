"""Steady states by Newton's method (Todini and Pilati's gradient algorithm), many instants at a time.

EPANET cannot give derivatives, or take a measured pump flow as a boundary, so inference uses this
solver; the tests hold it to EPANET. Demands do not depend on pressure, and tanks never fill.
"""

from dataclasses import replace
from math import ceil

import numpy as np

from engine.hydraulics.headloss import pump_lift
from engine.hydraulics.state import ACTIVE, CLOSED, OPEN, Conditions, State
from engine.hydraulics.system import System
from engine.network.model import LinkKind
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
    kind = system.network.link_kind
    acting = np.isin(kind, (LinkKind.PRV, LinkKind.PSV, LinkKind.FCV)) & np.isfinite(conditions.setting)
    acting |= np.isin(kind, (LinkKind.CHECK_PIPE, LinkKind.PUMP))
    acting &= ~conditions.shut & (conditions.free_conductance == 0)
    result.status[~acting] = np.where(conditions.shut, CLOSED, OPEN)[~acting]
    rows, state = np.arange(len(result.heads)), result
    for step in range(_MOST_STEPS):
        tick()
        before = state.flows
        state = _newton_step(system, conditions, state)
        change = np.abs(state.flows - before).sum(axis=1)
        settled = change <= tolerance * np.abs(state.flows).sum(axis=1) + 1e-7
        review = settled | (0 < step < _EAGER_STEPS)
        status = np.where(acting & review[:, None], _next_status(system, conditions, state), state.status)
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
    heads = np.where(held, conditions.held_head, state.heads)
    tangent = system.tangent(conditions, replace(state, heads=heads))
    surplus = -((system.outflows @ tangent.flow.T).T + conditions.demand + tangent.emitted)
    unknown = system.factorise(tangent.conductance, tangent.emitter_conductance, tangent.holding).solve_each(
        surplus
    )
    rise = np.where(held, 0.0, unknown)
    flows = tangent.flow + tangent.conductance * system.fall(rise)
    flows[:, system.valves] += tangent.holding * system.valve_sign * unknown[:, system.valve_nodes]
    return replace(state, heads=heads + rise, flows=flows)


def _next_status(system: System, conditions: Conditions, state: State) -> np.ndarray:
    """What each link that acts by itself would do next."""
    network, status = system.network, state.status.copy()

    def view(links: np.ndarray) -> tuple[np.ndarray, ...]:
        heads = state.heads
        backwards = state.flows[:, links] < -_FLOW_SLACK_M3S
        return state.status[:, links], heads[:, network.start[links]], heads[:, network.end[links]], backwards

    links = np.flatnonzero((network.link_kind == LinkKind.CHECK_PIPE) | (network.link_kind == LinkKind.PUMP))
    now, upstream, downstream, backwards = view(links)
    for at in np.flatnonzero(network.link_kind[links] == LinkKind.PUMP):
        speed = conditions.setting[:, links[at]]
        upstream[:, at] += (
            pump_lift(network, links[at], np.zeros(len(speed)), speed)[0] + conditions.drive[:, links[at]]
        )
    status[:, links] = np.where(now == CLOSED, upstream > downstream + _HEAD_SLACK_M, ~backwards)

    links = np.flatnonzero(network.link_kind == LinkKind.FCV)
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
