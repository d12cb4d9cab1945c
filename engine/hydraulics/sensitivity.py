"""Derivatives of a steady state: one sparse factorisation, then one back-solve per sensor or per change."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.hydraulics.elimination import Factors
from engine.hydraulics.solver import solve
from engine.hydraulics.state import Conditions, State
from engine.hydraulics.system import System, Tangent
from engine.network.model import DAY_S, Network
from engine.progress import tick

_TOGETHER = 100_000  # instants × links, up to which one tangent for all groups is quicker than one for each


@dataclass(frozen=True, eq=False)
class Perturbation:
    """A row of values for every input of the equations: either changes, or a sensor's derivatives."""

    demand: np.ndarray  # per node
    held_head: np.ndarray  # per node
    resistance: np.ndarray  # per link, logarithmic
    drive: np.ndarray  # per link


class Linearisation:
    """The network's response near the mean of some similar instants."""

    def __init__(self, system: System, tangent: Tangent) -> None:
        self._system = system
        keep = np.arange(len(tangent.status))
        if len(keep) > 1:  # only the instants with the commonest set of open, closed and active links
            statuses = [tangent.status[row].tobytes() for row in keep]
            commonest = max(statuses, key=statuses.count)
            keep = keep[[status == commonest for status in statuses]]
        self._holding = tangent.holding[keep[0]]
        rows = slice(None) if len(keep) == len(tangent.status) else keep
        conductance, on_law, network = tangent.conductance[rows], tangent.on_law[rows], system.network
        # The harmonic mean, since a pipe whose flow passes through 0 has a huge conductance for a moment.
        self._conductance = 1 / (1 / np.maximum(conductance, 1e-30)).mean(axis=0)
        # Each link's law is q = y + g·Δh. These are ∂y/∂ln(resistance) and ∂y/∂drive.
        conductance = conductance * on_law
        self.by_resistance = (
            -np.einsum("tl,tl->l", conductance, tangent.loss[rows]) / len(keep) * network.is_pipe
        )
        self.by_drive = np.count_nonzero(tangent.driven[rows], axis=0) / len(keep)
        self.by_drive[system.pumps] += conductance[:, system.pumps].mean(axis=0)
        self._emitter = (
            tangent.emitter_conductance[rows].mean(axis=0)
            if network.emitter.any()
            else np.zeros(len(network.emitter))
        )
        self._held = system.held(self._holding[None])[0]

    @cached_property
    def _factors(self) -> Factors:
        return self._system.factorise(self._conductance[None], self._emitter[None], self._holding[None])

    def _outflow(self, flows: np.ndarray) -> np.ndarray:
        """Bᵀq, for each row."""
        return (self._system.outflows @ flows.T).T

    def by_demand(self, nodes: np.ndarray, links: np.ndarray) -> np.ndarray:
        """Of the heads at `nodes`, then the flows in `links`, by the demand at every node."""
        return self.by_demand_near([self], nodes, links)[0]

    @staticmethod
    def by_demand_near(several: list["Linearisation"], nodes: np.ndarray, links: np.ndarray) -> np.ndarray:
        """The `by_demand` of each. On a small network it is much quicker to solve for them together."""
        system, meters = several[0]._system, len(nodes) + np.arange(len(links))
        places = nodes, system.network.start[links], system.network.end[links], system.valve_nodes
        touched = np.unique(np.concatenate(places))
        loggers, starts, ends, valves = (np.searchsorted(touched, some) for some in places)
        sides = np.zeros((len(several), len(touched), len(nodes) + len(links)))
        for own, one in zip(sides, several, strict=True):
            own[loggers, np.arange(len(nodes))] = -1.0
            own[starts, meters] -= one._conductance[links]
            own[ends, meters] += one._conductance[links]
            own[one._held[touched]] = 0.0
            meter, valve = np.nonzero((links[:, None] == system.valves) & one._holding)
            own[valves[valve], meters[meter]] -= system.valve_sign[valve]
        equations = zip(*((one._conductance, one._emitter, one._holding) for one in several), strict=True)
        factors = several[0]._factors if len(several) == 1 else system.factorise(*map(np.array, equations))
        return factors.solve_transposed(touched, sides.transpose(1, 0, 2)).transpose(1, 2, 0)

    def by_push(self, by_demand: np.ndarray, links: np.ndarray, pushed: np.ndarray) -> np.ndarray:
        """Of the same sensors, by a further flow through each of the `pushed` links."""
        network = self._system.network
        by_flow = by_demand[:, network.start[pushed]] - by_demand[:, network.end[pushed]]
        by_flow[len(by_flow) - len(links) :] += links[:, None] == pushed
        return by_flow

    def by_held_head(
        self, by_demand: np.ndarray, nodes: np.ndarray, links: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The nodes whose heads are held, and the same sensors' derivatives by those heads."""
        network = self._system.network
        held = np.flatnonzero(self._held)
        touching = np.flatnonzero(self._held[network.start] | self._held[network.end])
        start, end = network.start[touching, None], network.end[touching, None]
        pushes = self._conductance[touching, None] * (1.0 * (start == held) - (end == held))
        by_held = self.by_push(by_demand, links, touching) @ pushes + by_demand[:, held] * self._emitter[held]
        by_held[: len(nodes)] += nodes[:, None] == held
        return held, by_held

    def derivatives(self, nodes: np.ndarray, links: np.ndarray) -> Perturbation:
        """Of the heads at `nodes`, then the flows in `links`, by every input."""
        by_demand = self.by_demand(nodes, links)
        by_flow = self.by_push(by_demand, links, np.arange(len(self._conductance)))
        held, at_held = self.by_held_head(by_demand, nodes, links)
        by_held = np.zeros(by_demand.shape)
        by_held[:, held] = at_held
        return Perturbation(by_demand, by_held, by_flow * self.by_resistance, by_flow * self.by_drive)

    def loop_shares(self, draws: int) -> np.ndarray:
        """Per link: its part of the resistance round the loops through it; 0 where there is no way round.

        Random pushes along all links drive a flow through each whose variance is that share (Spielman and
        Srivastava's way to effective resistances).
        """
        system, root = self._system, np.sqrt(self._conductance)
        pushed = np.random.default_rng(0).choice((-1.0, 1.0), (draws, len(root))) * root
        heads = self._factors.solve_many(-self._outflow(pushed)) * ~self._held
        flows = pushed + self._conductance * system.fall(heads)
        return np.minimum((flows**2).mean(axis=0) / self._conductance, 1.0)

    @property
    def conductance(self) -> np.ndarray:
        return self._conductance

    def response(self, changes: Perturbation) -> tuple[np.ndarray, np.ndarray]:
        """The change of every head and flow, for each row of changes."""
        system = self._system
        held = np.where(self._held, changes.held_head, 0.0)
        pushed = changes.resistance * self.by_resistance + changes.drive * self.by_drive
        drawn = self._outflow(pushed + self._conductance * system.fall(held))
        surplus = -(changes.demand + drawn + held * self._emitter)
        unknown = self._factors.solve_many(surplus)
        heads = np.where(self._held, held, unknown)
        flows = pushed + self._conductance * system.fall(heads)
        flows[:, system.valves] += self._holding * system.valve_sign * unknown[:, system.valve_nodes]
        return heads, flows


def linearisations(
    system: System, conditions: Conditions, state: State, groups: list[np.ndarray], least_gradient: np.ndarray
) -> list[Linearisation]:
    """One for each group of instants."""
    if state.flows.size <= _TOGETHER:
        whole = system.tangent(conditions, state, least_gradient)
        return [Linearisation(system, whole.take(rows)) for rows in groups]
    near = []
    for rows in groups:
        tick()
        tangent = system.tangent(conditions.take(rows), state.take(rows), least_gradient)
        near.append(Linearisation(system, tangent))
    return near


def busy_linearisation(network: Network) -> Linearisation:
    """The model near its hour of highest demand, when leaks show best."""
    system = System(network)
    times = np.datetime64("2001-01-01", "s") + (network.day.seconds + network.patterns.start_clock_s) % DAY_S
    peak = times[[np.argmax(network.pattern_factors(times) @ network.patterns.base_demand.sum(axis=1))]]
    conditions = Conditions.of_model(network, peak)
    state = solve(system, conditions, State.of_model(network, peak))
    return Linearisation(system, system.tangent(conditions, state))
