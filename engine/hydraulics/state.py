"""What a steady state depends on, and what it is. Arrays have a row per instant."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np

from engine.network.model import LinkKind, Network

CLOSED, OPEN, ACTIVE = 0, 1, 2  # a link's status; only regulating valves can be ACTIVE


def compact(values: np.ndarray) -> np.ndarray:
    """Just one row, if the array only repeats that row for each instant; else the array itself."""
    return values[:1] if values.strides[0] == 0 else values


def repeated(values: np.ndarray, count: int) -> np.ndarray:
    """A row for each of `count` instants. A single row stands for all, read-only, in no more room."""
    return values if len(values) == count else np.broadcast_to(values, (count, *values.shape[1:]))


def take(values: np.ndarray, rows: np.ndarray | slice) -> np.ndarray:
    """These instants' rows. A repeated row is not written out."""
    if values.strides[0] or isinstance(rows, slice) or len(values) < 2:
        return values[rows]
    return np.broadcast_to(values[:1], (len(values[rows, :0]), *values.shape[1:]))


@dataclass(frozen=True, eq=False)
class ByInstant:
    def take(self, rows: np.ndarray | slice) -> Self:
        return type(self)(**{name: take(values, rows) for name, values in vars(self).items()})

    def put(self, rows: np.ndarray, values: Self) -> None:
        for name, ours in vars(self).items():
            ours[rows] = getattr(values, name)


@dataclass(frozen=True, eq=False)
class Conditions(ByInstant):
    demand: np.ndarray  # per node
    held_head: (
        np.ndarray
    )  # per node: at reservoirs and tanks, and the setting at a PRV's outlet or PSV's inlet
    shut: np.ndarray  # per link
    setting: np.ndarray  # per link, as in ModelDay
    resistance: np.ndarray  # per link: a factor on a pipe's head loss
    drive: np.ndarray  # per link: extra lift (m) of a pump, extra flow of an FCV, or u of a free link
    free_conductance: np.ndarray  # per link: where g > 0 the link is free, q = u + g·Δh, whatever its kind

    @classmethod
    def of_model(cls, network: Network, times: np.ndarray) -> Conditions:
        """The model's own conditions at these clock times."""
        rows = network.day_rows(times)
        setting, held_head = network.day.setting, network.source_heads_at(times)
        steady = np.array_equal(np.fmin.reduce(setting), np.maximum.reduce(setting), equal_nan=True)
        setting = repeated(setting[:1], len(rows)) if steady else setting[rows]
        valves, nodes = pressure_valves(network)
        held_head[:, nodes] = network.elevation[nodes] + setting[:, valves]
        zeros, ones = (np.broadcast_to(value, setting.shape) for value in (0.0, 1.0))
        demand = np.ascontiguousarray(network.demands_at(times))
        return cls(demand, held_head, network.day.shut[rows], setting, ones, zeros, zeros)


@dataclass(frozen=True, eq=False)
class State(ByInstant):
    heads: np.ndarray
    flows: np.ndarray
    status: np.ndarray
    balanced: np.ndarray  # per instant: the solver converged

    @classmethod
    def of_model(cls, network: Network, times: np.ndarray) -> State:
        """EPANET's state at these times of day, as a start for the solver."""
        rows = network.day_rows(times)
        heads, flows, setting = network.day.heads[rows], network.day.flows[rows], network.day.setting[rows]
        status = np.where(flows == 0, CLOSED, OPEN).astype(np.int8)
        valves, nodes = pressure_valves(network)
        holding = np.abs(heads[:, nodes] - network.elevation[nodes] - setting[:, valves]) < 0.01
        status[:, valves] = np.where(holding, ACTIVE, status[:, valves])
        valves = np.flatnonzero(network.link_kind == LinkKind.FCV)
        metering = np.isclose(flows[:, valves], setting[:, valves], rtol=1e-3)
        status[:, valves] = np.where(metering, ACTIVE, status[:, valves])
        return cls(heads, flows, status, np.zeros(len(rows), dtype=bool))


def pressure_valves(network: Network) -> tuple[np.ndarray, np.ndarray]:
    """The PRVs and PSVs, and the node whose head each one holds."""
    valves = np.flatnonzero(np.isin(network.link_kind, (LinkKind.PRV, LinkKind.PSV)))
    return valves, np.where(
        network.link_kind[valves] == LinkKind.PRV, network.end[valves], network.start[valves]
    )
