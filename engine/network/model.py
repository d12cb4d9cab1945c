"""A water network as arrays, in SI. Nodes and links are numbered in EPANET's order, from 0."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Literal

import numpy as np
from scipy import sparse

from engine.errors import InputError
from engine.network.zones import Zone, find_zones
from engine.units import Units

DAY_S = 86400
_A_MONDAY = np.datetime64("2001-01-01", "s")


class NodeKind(IntEnum):
    JUNCTION = 0
    RESERVOIR = 1
    TANK = 2


class LinkKind(IntEnum):
    CHECK_PIPE = 0
    PIPE = 1
    PUMP = 2
    PRV = 3
    PSV = 4
    PBV = 5
    FCV = 6
    TCV = 7
    GPV = 8
    PCV = 9


REGULATING = (LinkKind.PRV, LinkKind.PSV, LinkKind.PBV, LinkKind.FCV)


@dataclass(frozen=True, eq=False)
class ModelDay:
    """The first day of the model's own EPANET run; each array has a row per sample."""

    seconds: np.ndarray  # since the start of the run
    heads: np.ndarray
    flows: np.ndarray
    shut: np.ndarray  # closed by a status or a control, and not by the hydraulics
    setting: np.ndarray  # m (PRV, PSV, PBV), m³/s (FCV), pump speed, loss factor, % open; NaN: held open


@dataclass(frozen=True, eq=False)
class Patterns:
    """What varies with the clock: demands, by category, and reservoir heads."""

    factors: tuple[np.ndarray, ...]  # pattern 0 is the constant 1
    step_s: int
    start_s: int
    start_clock_s: int
    base_demand: sparse.csr_array  # patterns × nodes, m³/s, with the global multiplier
    head_pattern: np.ndarray  # per node


@dataclass(frozen=True, eq=False)
class Network:
    """An EPANET model. Make one with `read_network`."""

    name: str
    source: bytes  # the .inp as EPANET gets it, with nothing that names a file
    units: Units  # the model's own, for display and as the default for readings
    headloss: Literal["H-W", "D-W", "C-M"]
    viscosity: float  # m²/s
    node_ids: tuple[str, ...]
    node_kind: np.ndarray
    elevation: np.ndarray  # a reservoir's is its head, a tank's its floor
    min_level: np.ndarray
    max_level: np.ndarray
    overflows: np.ndarray  # the tank spills when full, rather than closing
    tank_curves: dict[int, np.ndarray]  # tank → rows of (level, volume), for cylinders too
    emitter: np.ndarray  # modelled leakage: outflow = emitter · pressure^emitter_exponent
    emitter_exponent: float
    link_ids: tuple[str, ...]
    link_kind: np.ndarray
    start: np.ndarray  # positive flow runs from start to end
    end: np.ndarray
    length: np.ndarray  # 0 for pumps and valves
    diameter: np.ndarray
    roughness: np.ndarray  # C, m or n, by `headloss`
    minor_loss: np.ndarray
    controlled: np.ndarray  # a control, a rule or a speed pattern acts on the link
    link_curves: dict[int, np.ndarray]  # rows of (flow, head) for pumps and GPVs, (% open, % flow) for PCVs
    pump_power: np.ndarray  # head × flow, m⁴/s, of pumps without a curve
    patterns: Patterns
    day: ModelDay
    xy: np.ndarray  # the file's coordinates; laid out where `located` is False
    located: np.ndarray
    vertices: dict[int, np.ndarray]
    geographic: bool  # the coordinates look like longitude and latitude
    warnings: tuple[str, ...]

    @cached_property
    def node_index(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.node_ids)}

    @cached_property
    def link_index(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.link_ids)}

    @property
    def is_pipe(self) -> np.ndarray:
        return self.link_kind <= LinkKind.PIPE

    @property
    def is_junction(self) -> np.ndarray:
        return self.node_kind == NodeKind.JUNCTION

    @cached_property
    def can_flow(self) -> np.ndarray:
        """Per link: it is open at some time of the model's day, or a control may open it."""
        mask = ~self.day.shut.all(axis=0) | self.controlled
        mask.flags.writeable = False  # every caller gets this one array
        return mask

    @cached_property
    def holds_outlet(self) -> np.ndarray:
        """Rows of `day` × links: a PRV holds its outlet at the setting, being neither wide open nor shut."""
        pressure = self.day.heads[:, self.end] - self.elevation[self.end]
        return (self.link_kind == LinkKind.PRV) & (np.abs(pressure - self.day.setting) < 0.01)

    @cached_property
    def zones(self) -> tuple[Zone, ...]:
        """The pressure zones, largest first."""
        closed = self.day.shut.mean(axis=0) > 0.5
        regulating = np.isin(self.link_kind, REGULATING) & np.isfinite(self.day.setting).any(axis=0)
        inside = ~(closed | regulating | (self.link_kind == LinkKind.PUMP))
        is_inlet = ~self.is_junction
        is_inlet[self.end[self.holds_outlet.mean(axis=0) > 0.5]] = True
        return find_zones(self.start, self.end, inside, is_inlet)

    @cached_property
    def node_zone(self) -> np.ndarray:
        """Each node's position in `zones`."""
        zone_of = np.empty(len(self.node_ids), dtype=np.intp)
        for index, zone in enumerate(self.zones):
            zone_of[zone.nodes] = index
        return zone_of

    def nodes(self, ids: tuple[str, ...] | list[str]) -> np.ndarray:
        """The numbers of the nodes with these IDs."""
        return self._look_up(ids, self.node_index, "node")

    def links(self, ids: tuple[str, ...] | list[str]) -> np.ndarray:
        """The numbers of the links with these IDs."""
        return self._look_up(ids, self.link_index, "link")

    def _look_up(self, ids: tuple[str, ...] | list[str], index: dict[str, int], kind: str) -> np.ndarray:
        unknown = [name for name in ids if name not in index]
        if unknown:
            raise InputError(*(f"{self.name} has no {kind} '{name}'. Check the ID." for name in unknown))
        return np.array([index[name] for name in ids], dtype=np.intp)

    def model_seconds(self, times: np.ndarray) -> np.ndarray:
        """Clock times as seconds into the model's run, which is taken to start on a Monday, every week."""
        since_monday = (np.asarray(times, dtype="datetime64[s]") - _A_MONDAY).astype(np.int64)
        return (since_monday - self.patterns.start_clock_s) % (7 * DAY_S)

    def day_rows(self, times: np.ndarray) -> np.ndarray:
        """The rows of `day` that hold at these clock times."""
        return np.searchsorted(self.day.seconds, self.model_seconds(times) % DAY_S, side="right") - 1

    def pattern_factors(self, times: np.ndarray) -> np.ndarray:
        """Instants × patterns."""
        period = (self.model_seconds(times) + self.patterns.start_s) // self.patterns.step_s
        return np.column_stack([factors[period % len(factors)] for factors in self.patterns.factors])

    def demands_at(self, times: np.ndarray) -> np.ndarray:
        """The model's demands, instants × nodes."""
        return np.asarray(self.pattern_factors(times) @ self.patterns.base_demand)

    def source_heads_at(self, times: np.ndarray) -> np.ndarray:
        """The model's heads at reservoirs and tanks, instants × nodes; NaN at junctions."""
        by_pattern = self.elevation * self.pattern_factors(times)[:, self.patterns.head_pattern]
        heads = np.where(self.node_kind == NodeKind.TANK, self.day.heads[self.day_rows(times)], by_pattern)
        return np.where(self.is_junction, np.nan, heads)

    @cached_property
    def mean_demand(self) -> np.ndarray:
        """Each node's demand, averaged over its patterns."""
        return np.array([factors.mean() for factors in self.patterns.factors]) @ self.patterns.base_demand
