"""Derivatives of a steady state: one sparse factorisation, then one back-solve per sensor or per change."""

from dataclasses import dataclass

import numpy as np

from engine.hydraulics.solver import solve
from engine.hydraulics.state import Conditions, State
from engine.hydraulics.system import System, Tangent
from engine.network.model import DAY_S, Network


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
        # The harmonic mean, since a pipe whose flow passes through 0 has a huge conductance for a moment.
        self._conductance = 1 / (1 / np.maximum(tangent.conductance[keep], 1e-30)).mean(axis=0)
        self._by_resistance = tangent.by_resistance[keep].mean(axis=0)
        self._by_drive = tangent.by_drive[keep].mean(axis=0)
        self._emitter = tangent.emitter_conductance[keep].mean(axis=0)
        self._held = system.held(self._holding[None])[0]
        self._factors = system.factorise(self._conductance[None], self._emitter[None], self._holding[None])

    def _outflow(self, heads: np.ndarray) -> np.ndarray:
        """(BᵀGB)·heads, for each row."""
        incidence = self._system.incidence
        return ((heads @ incidence.T) * self._conductance) @ incidence

    def derivatives(
        self, nodes: np.ndarray, links: np.ndarray, unit: np.ndarray | float = 1.0
    ) -> Perturbation:
        """Of the heads at `nodes`, then the flows in `links`, each in its `unit`, by every input."""
        system, network = self._system, self._system.network
        meters = len(nodes) + np.arange(len(links))
        by_head = np.zeros((len(nodes) + len(links), len(self._held)))
        by_head[np.arange(len(nodes)), nodes] = 1.0
        by_head[meters, network.start[links]] += self._conductance[links]
        by_head[meters, network.end[links]] -= self._conductance[links]
        scale = np.ones(len(by_head)) / unit
        by_head *= scale[:, None]
        sides = by_head * ~self._held
        meter, valve = np.nonzero((links[:, None] == system.valves) & self._holding)
        sides[meters[meter], system.valve_nodes[valve]] += system.valve_sign[valve] * scale[meters[meter]]
        by_demand = -self._factors.solve_many(sides, transposed=True)
        by_flow = by_demand[:, network.start] - by_demand[:, network.end]
        held = np.flatnonzero(self._held)
        by_held = np.zeros_like(by_head)
        at_held = system.incidence[:, held].multiply(self._conductance[:, None]).tocsc()
        touching = np.unique(at_held.indices)
        by_held[:, held] = (
            by_head[:, held]
            + by_flow[:, touching] @ at_held[touching].toarray()
            + by_demand[:, held] * self._emitter[held]
        )
        by_flow[meters, links] += scale[meters]
        return Perturbation(by_demand, by_held, by_flow * self._by_resistance, by_flow * self._by_drive)

    def loop_shares(self, draws: int) -> np.ndarray:
        """Per link: its part of the resistance round the loops through it; 0 where there is no way round.

        Random pushes along all links drive a flow through each whose variance is that share (Spielman and
        Srivastava's way to effective resistances).
        """
        system, network, root = self._system, self._system.network, np.sqrt(self._conductance)
        pushed = np.random.default_rng(0).choice((-1.0, 1.0), (draws, len(root))) * root
        heads = self._factors.solve_many(-(pushed @ system.incidence)) * ~self._held
        flows = pushed + self._conductance * (heads[:, network.start] - heads[:, network.end])
        return np.minimum((flows**2).mean(axis=0) / self._conductance, 1.0)

    @property
    def conductance(self) -> np.ndarray:
        return self._conductance

    def response(self, changes: Perturbation) -> tuple[np.ndarray, np.ndarray]:
        """The change of every head and flow, for each row of changes."""
        system, network = self._system, self._system.network
        held = np.where(self._held, changes.held_head, 0.0)
        pushed = changes.resistance * self._by_resistance + changes.drive * self._by_drive
        surplus = -(changes.demand + pushed @ system.incidence + self._outflow(held) + held * self._emitter)
        unknown = self._factors.solve_many(surplus)
        heads = np.where(self._held, held, unknown)
        flows = pushed + self._conductance * (heads[:, network.start] - heads[:, network.end])
        flows[:, system.valves] += self._holding * system.valve_sign * unknown[:, system.valve_nodes]
        return heads, flows


def busy_linearisation(network: Network) -> Linearisation:
    """The model near its hour of highest demand, when leaks show best."""
    system = System(network)
    times = np.datetime64("2001-01-01", "s") + (network.day.seconds + network.patterns.start_clock_s) % DAY_S
    peak = times[[np.argmax(network.pattern_factors(times) @ network.patterns.base_demand.sum(axis=1))]]
    conditions = Conditions.of_model(network, peak)
    state = solve(system, conditions, State.of_model(network, peak))
    return Linearisation(system, system.tangent(conditions, state))
