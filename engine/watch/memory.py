"""What a watch remembers of past days: a few spells, short when recent and longer when old.

A spell holds means for each part of the day and each sensor. Whatever acts on the readings is a *member*:
the outflow at each node, then the head of each inlet, then the customers' use in each zone.
"""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import lru_cache
from typing import Any

import numpy as np

from engine.calibration.observations import TANK_FLOW
from engine.calibration.priors import PRIORS
from engine.hydraulics.state import pressure_valves
from engine.network.model import Network
from engine.watch.days import PARTS, Key


class Members:
    """Where each kind of member stands in their list."""

    def __init__(self, network: Network) -> None:
        self.inlet_nodes = np.union1d(np.flatnonzero(~network.is_junction), pressure_valves(network)[1])
        self.consuming = np.unique(network.node_zone[network.mean_demand > 0])
        nodes, inlets = len(network.node_ids), len(self.inlet_nodes)
        self.size = nodes + inlets + len(self.consuming)
        self.nodes, self.inlets = slice(nodes), slice(nodes, nodes + inlets)
        self.zones = slice(nodes + inlets, self.size)


members_of = lru_cache(maxsize=4)(Members)


@dataclass(frozen=True, eq=False)
class Spell:
    days: np.ndarray  # their numbers; gaps are not among them
    count: np.ndarray  # parts × sensors: the days with readings
    residual: np.ndarray  # parts × sensors: the readings less the calibrated model with `imposed` in it
    reading: np.ndarray  # parts × sensors
    effects: np.ndarray  # members × parts × sensors, in single precision: the readings' derivatives
    imposed: np.ndarray  # members × parts: the leaks, the inlets' rises and the use that the model was given
    flow: np.ndarray  # links × parts
    pushed: np.ndarray  # links × parts: ∂flow/∂ln(resistance), with the heads held
    demand: np.ndarray  # nodes × parts: what no customer meter reads

    def with_sensors(self, own: list[Key], wanted: list[Key]) -> Spell:
        if own == wanted:
            return self
        at = {key: column for column, key in enumerate(own)}
        columns, known = [at.get(key, 0) for key in wanted], np.array([key in at for key in wanted])
        return replace(self, **{name: getattr(self, name)[..., columns] * known for name in _BY_SENSOR})


_BY_SENSOR = ("count", "residual", "reading", "effects")


def blend(spells: list[Spell], weights: np.ndarray) -> Spell:
    """Their mean, in which each day counts by its spell's weight."""
    counts = np.array([weight * one.count for weight, one in zip(weights, spells, strict=True)])
    by_sensor = counts / np.maximum(counts.sum(axis=0), 1e-300)
    by_part = counts.max(axis=2) / np.maximum(counts.max(axis=2).sum(axis=0), 1e-300)
    means: dict[str, Any] = {}
    for name in (field.name for field in fields(Spell)[2:]):
        kind = getattr(spells[0], name).dtype
        shares = (by_sensor if name in _BY_SENSOR else by_part).astype(kind)
        means[name] = sum(share * getattr(one, name) for share, one in zip(shares, spells, strict=True))
    return Spell(
        np.concatenate([one.days for one in spells]), np.sum([one.count for one in spells], 0), **means
    )


def lately(spells: list[Spell]) -> Spell:
    """The mean of about the last week, whose derivatives stand for all the days'."""
    ages = np.cumsum([len(one.days) for one in spells[::-1]])[::-1]
    return blend(spells, np.exp(-ages / PRIORS.watch_recent_days))


def condensed(spells: list[Spell], turns: list[int]) -> list[Spell]:
    """Make room for another day. Spells stay apart where they can at the `turns`: starts and repairs."""
    most = np.clip(PRIORS.watch_rows // (PARTS * spells[0].count.shape[1]), 6, PRIORS.watch_spells)
    while len(spells) > 1 and (
        sum(len(one.days) for one in spells[1:]) >= PRIORS.watch_memory_days
        or spells[-1].days[-1] - spells[0].days[-1] > 3 * PRIORS.watch_memory_days
    ):
        spells = spells[1:]
    while len(spells) >= most:
        first, last = np.array([one.days[[0, -1]] for one in spells]).T
        cost = (last[1:] - first[:-1] + 1) / (last[-1] - last[1:] + 1e-3)
        cost *= np.where(np.isin(first[1:], turns), 2.0, 1.0)
        at = int(cost.argmin())
        spells = [*spells[:at], blend(spells[at : at + 2], np.ones(2)), *spells[at + 2 :]]
    return spells


def by_push(network: Network, sensors: list[Key], effects: np.ndarray, links: np.ndarray) -> np.ndarray:
    """Links × parts × sensors: the derivatives by a further flow through each of these links."""
    start, end = network.start[links], network.end[links]
    columns = np.subtract(effects[start], effects[end], dtype=float)
    for column, (kind, element) in enumerate(sensors):
        if kind == "flows":
            columns[links == network.link_index[element], :, column] += 1.0
        elif kind == TANK_FLOW:
            columns[end == network.node_index[element], :, column] += 1.0
            columns[start == network.node_index[element], :, column] -= 1.0
    return columns
