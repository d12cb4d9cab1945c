"""A water network as arrays, in SI. Nodes and links are numbered in EPANET's order, from 0."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property
from math import lcm
from typing import Literal

import numpy as np
from scipy import sparse

from engine.errors import InputError
from engine.network.weekdays import WEEKDAYS as WEEKDAYS
from engine.network.weekdays import checked_start_day as checked_start_day
from engine.network.zones import Zone, find_zones
from engine.units import DAY_S as DAY_S
from engine.units import Units

USUAL_START = np.datetime64("2024-01-01")  # a Monday, on which a run starts unless more is known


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
    """The model's own EPANET run; the arrays from `seconds` to `setting` have a row per sample.

    It covers one day, or as many as the controls need to repeat. There is a sample every half hour, and one
    whenever a scheduled valve moves.
    """

    seconds: np.ndarray  # since the start of the run
    heads: np.ndarray
    flows: np.ndarray
    shut: np.ndarray  # closed by a status or a control, and not by the hydraulics
    setting: np.ndarray  # m (PRV, PSV, PBV), m³/s (FCV), pump speed, loss factor, % open; NaN: held open
    timeline: np.ndarray  # seconds from which each of `timeline_rows` holds
    timeline_rows: np.ndarray  # in a large model, later days share the rows of earlier ones where they can
    span_s: int  # whole days
    repeats_from_s: int  # where the run goes on after its end; not 0 if its first day is unlike the rest


@dataclass(frozen=True, eq=False)
class Patterns:
    """What varies with the clock: demands, by category, and reservoir heads."""

    factors: tuple[np.ndarray, ...]  # pattern 0 is the constant 1
    step_s: int
    start_s: int
    start_clock_s: int
    base_demand: sparse.csr_array  # patterns × nodes, m³/s, with the global multiplier
    head_pattern: np.ndarray  # per node

    def at(self, seconds: np.ndarray) -> np.ndarray:
        """Instants × patterns, at these times of the run. Each pattern cycles over its own length."""
        period = (seconds + self.start_s) // self.step_s
        return np.column_stack([factors[period % len(factors)] for factors in self.factors])

    def days_to_repeat(self, pattern: int) -> int:
        """After how many days a pattern is back at the same value at the same time of day."""
        factors = self.factors[pattern]
        daily = DAY_S % self.step_s == 0 and np.array_equal(factors, np.roll(factors, DAY_S // self.step_s))
        return 1 if daily or not np.ptp(factors) else lcm(len(factors) * self.step_s, DAY_S) // DAY_S


@dataclass(frozen=True, eq=False)
class Network:
    """An EPANET model as arrays, in SI. Make one with `read_network`; it is never changed afterwards.

    Every array over nodes or links, here and in results, is in the order of `node_ids` or `link_ids`.

    Attributes:
        name: What messages call the model.
        node_ids, link_ids: The IDs. `nodes` and `links` turn IDs into positions.
        elevation: Of each node (m). A reservoir's is its head, and a tank's is its floor.
        start, end: The positions of each link's nodes. Positive flow runs from start to end.
        length, diameter: Of each link (m). Pumps and valves have no length.
        roughness: Each pipe's Hazen-Williams C, Darcy-Weisbach roughness (m) or Manning n, by `headloss`.
        xy: Each node's coordinates, as in the file. Nodes without any are laid out from the pipes.
        units: The model's own units, in which results are shown and readings are read by default.
        zones: The pressure zones, largest first.
        start_day: The weekday or the date on which the model's run starts, or "" if nobody has said.
        warnings: Sentences on what was translated or skipped in the file, and on EPANET's own run of it.
    """

    name: str
    source: bytes  # the .inp as EPANET gets it, with nothing that names a file
    encoding: str  # of the IDs in `source`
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
    start_day: str = ""  # one of WEEKDAYS, or an ISO date
    original: bytes = field(default=b"", repr=False)  # the analyst's own file, which a calibration edits

    @cached_property
    def node_index(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.node_ids)}

    @cached_property
    def link_index(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.link_ids)}

    @property
    def is_pipe(self) -> np.ndarray:
        return self.link_kind <= LinkKind.PIPE.value

    @property
    def is_junction(self) -> np.ndarray:
        return self.node_kind == NodeKind.JUNCTION.value

    @cached_property
    def can_flow(self) -> np.ndarray:
        """Per link: it is open at some time of the model's day, or a control may open it."""
        mask = ~self.day.shut.all(axis=0) | self.controlled
        mask.flags.writeable = False  # every caller gets this one array
        return mask

    @cached_property
    def holds_outlet(self) -> np.ndarray:
        """Rows of `day` × links: a PRV holds its outlet at the setting, being neither wide open nor shut."""
        holds, valves = np.zeros(self.day.shut.shape, bool), np.flatnonzero(self.link_kind == LinkKind.PRV)
        pressure = self.day.heads[:, self.end[valves]] - self.elevation[self.end[valves]]
        holds[:, valves] = np.abs(pressure - self.day.setting[:, valves]) < 0.01
        return holds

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

    def starting_on(self, day: str) -> Network:
        """The same model, with its run starting on this weekday, such as "Sunday", or date (2024-03-13)."""
        return replace(self, start_day=checked_start_day(day))

    @property
    def start_date(self) -> np.datetime64:
        """A date on which the model's run starts."""
        if self.start_day in WEEKDAYS:
            return USUAL_START + np.timedelta64(WEEKDAYS.index(self.start_day), "D")
        return np.datetime64(self.start_day) if self.start_day else USUAL_START

    @cached_property
    def cycle_days(self) -> int:
        """After how many days the demands, the reservoirs and the controls all repeat."""
        patterns = self.patterns
        used = np.flatnonzero(abs(patterns.base_demand).sum(axis=1))
        used = np.union1d(used, patterns.head_pattern[self.node_kind == NodeKind.RESERVOIR])
        return lcm(
            (self.day.span_s - self.day.repeats_from_s) // DAY_S, *map(patterns.days_to_repeat, used.tolist())
        )

    def model_seconds(self, times: np.ndarray) -> np.ndarray:
        """Clock times as seconds since the start of the model's run; negative before it."""
        since_midnight = (np.asarray(times, dtype="datetime64[s]") - self.start_date).astype(np.int64)
        return since_midnight - self.patterns.start_clock_s

    def day_rows(self, times: np.ndarray) -> np.ndarray:
        """The rows of `day` that hold at these clock times."""
        day, seconds = self.day, self.model_seconds(times)
        repeated = day.repeats_from_s + (seconds - day.repeats_from_s) % (day.span_s - day.repeats_from_s)
        seconds = np.where((seconds >= 0) & (seconds < day.span_s), seconds, repeated)
        return day.timeline_rows[np.searchsorted(day.timeline, seconds, side="right") - 1]

    def pattern_factors(self, times: np.ndarray) -> np.ndarray:
        """Instants × patterns."""
        return self.patterns.at(self.model_seconds(times))

    def demands_at(self, times: np.ndarray) -> np.ndarray:
        """The model's demands, instants × nodes."""
        return np.asarray(self.pattern_factors(times) @ self.patterns.base_demand)

    def source_heads_at(self, times: np.ndarray) -> np.ndarray:
        """The model's heads at reservoirs and tanks, instants × nodes; NaN at junctions."""
        sources, heads = np.flatnonzero(~self.is_junction), np.full((len(times), len(self.node_ids)), np.nan)
        by_pattern = (
            self.elevation[sources] * self.pattern_factors(times)[:, self.patterns.head_pattern[sources]]
        )
        in_run = self.day.heads[:, sources][self.day_rows(times)]
        heads[:, sources] = np.where(self.node_kind[sources] == NodeKind.TANK, in_run, by_pattern)
        return heads

    @cached_property
    def mean_demand(self) -> np.ndarray:
        """Each node's demand, averaged over its patterns."""
        return np.array([factors.mean() for factors in self.patterns.factors]) @ self.patterns.base_demand
