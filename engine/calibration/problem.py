"""What the sensors would read, as a function of everything that is uncertain about the model.

The unknowns come in named families, each an array of instants × members:
  resistance     ln of each pipe's resistance over the model's
  share          each node's unmetered demand over the model's, less 1
  outflow        further outflow at each node (m³/s): standing leakage and passing demand
  operation      see operation.py
Three more have no prior. A diagnosis puts in them what its causes do:
  cause_outflow  at each node (m³/s)
  cause_head     at each of `Operation.head_nodes` (m)
  cause_reading  on each sensor, in its unit
Two more enter only linearly, and so are never part of the state:
  sensor         each sensor's error, in its unit
  gain           each flow meter's error, as a share of its reading

A family that is the same at every instant may be one row that is `repeated`, and so cannot be written to.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from engine.calibration.capacity import check_capacity
from engine.calibration.dead_ends import DeadEnds
from engine.calibration.observations import observe
from engine.calibration.operation import plan_operation, resting_tank_links
from engine.calibration.priors import PRIORS, ModelErrors
from engine.hydraulics.sensitivity import Linearisation, Perturbation
from engine.hydraulics.solver import solve
from engine.hydraulics.state import Conditions, State, compact, repeated, take
from engine.hydraulics.system import system_of
from engine.network.model import DAY_S, LinkKind, Network
from engine.progress import tick
from engine.readings.model import KINDS, Channel, Readings

Unknowns = dict[str, np.ndarray]
CAUSE_FAMILIES = ("cause_outflow", "cause_head", "cause_reading")


@dataclass(frozen=True, eq=False)
class Load:
    """The demand terms that the derivatives need; a row per instant."""

    unmetered: np.ndarray  # the demand that `share` multiplies
    spread: np.ndarray  # what demand noise is proportional to
    busy: np.ndarray  # the share of the demand that is above the steady flow of the night
    of_model: np.ndarray  # the demand over the model's


class Problem:
    """A network and its readings. The instants of the reference period, if any, come first."""

    def __init__(
        self, network: Network, reference: Readings | None, window: Readings | None, errors: ModelErrors
    ) -> None:
        check_capacity(network, reference, window)
        self.readings = readings = _joined([part for part in (reference, window) if part is not None])
        self.network, self.errors, self.times = network, errors, readings.times
        self.in_window = np.arange(len(self.times)) >= (0 if reference is None else len(reference.times))
        self.standing = bool(self.in_window.all())  # there is no reference period
        self.day = np.zeros(len(self.times), dtype=np.intp)  # a number for each 24 hours of each period
        for period in filter(np.any, (~self.in_window, self.in_window)):
            elapsed = (self.times[period] - self.times[period].min()).astype(np.int64)
            self.day[period] = self.day.max() + 1 + np.unique(elapsed // DAY_S, return_inverse=True)[1]
        self.days_apart = 0.0  # between the two periods
        if reference is not None and window is not None:
            gaps = window.times.min() - reference.times.max(), reference.times.min() - window.times.max()
            self.days_apart = max(float(max(gaps).astype(np.int64)), 0.0) / DAY_S
        self.system = system_of(network)
        tick()
        self.operation, self.base = plan_operation(network, readings)
        self.supplied = self.system.supplied(np.any(~self.base.shut, axis=0))
        self.seen = observe(network, readings, self.supplied, errors.logger_noise)

        metered = np.full(self.base.demand.shape, np.nan)
        metered[:, network.nodes(readings.demands.ids)] = readings.demands.values
        self._unmetered = np.isnan(metered) & (network.mean_demand > 0) & self.supplied
        fixed = np.where(np.isnan(metered), self.base.demand * ~self._unmetered, metered) * self.supplied
        self._fixed_nodes = np.flatnonzero(fixed.any(axis=0))
        self._fixed_demand = fixed[:, self._fixed_nodes]
        self._modelled = np.maximum((self._unmetered * self.base.demand).sum(axis=1), 1e-12)
        self._pattern_factors = network.pattern_factors(self.times)[:, self.operation.patterns]
        self._pattern_demand = network.patterns.base_demand[self.operation.patterns].toarray()
        self._added_demand = np.vstack([self.operation.zones.T * network.mean_demand, self._pattern_demand])
        if (resting := resting_tank_links(network, readings)).any():
            self._close_resting_tanks(resting)

    def _close_resting_tanks(self, links: np.ndarray) -> None:
        """A tank that seems empty stays connected where nothing else could supply the loggers."""
        rows = np.flatnonzero(links.any(axis=1))
        conditions = self.conditions(self.start())[0]
        closed = replace(conditions, shut=conditions.shut | links).take(rows)
        state = solve(self.system, closed, State.of_model(self.network, self.times[rows]))
        pressure = (state.heads - self.network.elevation)[:, self.seen.nodes]
        rows = rows[(np.abs(pressure) < PRIORS.absurd_pressure).all(axis=1)]
        self.base.shut[rows] |= links[rows]

    @cached_property
    def dead_ends(self) -> DeadEnds:
        network = self.network
        plain = (network.link_kind == LinkKind.PIPE) & ~self.base.shut.any(axis=0)
        special = ~network.is_junction | (network.emitter != 0) | ~self.supplied
        plain[self.seen.links] = plain[self.operation.drive_links] = False
        special[self.seen.nodes] = True
        return DeadEnds(network, plain, special)

    @property
    def sizes(self) -> dict[str, int]:
        """How many members each family of the state has."""
        nodes, operation = len(self.network.node_ids), self.operation
        return {
            "resistance": len(self.network.link_ids),
            "share": nodes,
            "outflow": nodes,
            "operation": operation.size,
            "cause_outflow": nodes,
            "cause_head": len(operation.head_nodes),
            "cause_reading": len(self.seen.postings),
        }

    def start(self, *families: str) -> Unknowns:
        """The model as it is: every unknown is 0, in these families or in all."""
        return {family: np.zeros((len(self.times), self.sizes[family])) for family in families or self.sizes}

    def conditions(self, unknowns: Unknowns) -> tuple[Conditions, Load]:
        """The conditions that these unknowns stand for."""
        operation, base, count = self.operation, self.base, len(self.times)
        tick()
        run = operation.parts(unknowns["operation"])
        unmetered = (1 + run["demand_level"]) @ operation.zones.T
        unmetered *= base.demand
        unmetered += (
            np.hstack([run["base_load"], run["pattern"] * self._pattern_factors]) @ self._added_demand
        )
        unmetered *= self._unmetered
        demand = unmetered * (1 + compact(unknowns["share"]))
        spread, total = np.abs(demand), np.maximum(demand.sum(axis=1), 1e-12)
        spread[:, self._fixed_nodes] += PRIORS.amr_spread * np.abs(self._fixed_demand)
        demand[:, self._fixed_nodes] += self._fixed_demand
        demand += unknowns["outflow"]
        demand += unknowns["cause_outflow"]
        demand[:, operation.inflow_nodes] += run["inflow"]
        held_head, driven = base.held_head.copy(), base.drive
        held_head[:, operation.head_nodes] += run["head"] + run["datum"] + unknowns["cause_head"]
        if len(operation.drive_links):
            driven = driven.copy()
            driven[:, operation.drive_links] += run["drive"]
        common = run["resistance"] if np.ptp(run["resistance"]) > 1e-12 else run["resistance"][:1]
        logs = compact(unknowns["resistance"]) + common
        factors = repeated(np.exp(np.clip(logs, -10, 10, out=logs), out=logs), count)
        conditions = replace(base, demand=demand, held_head=held_head, resistance=factors, drive=driven)
        return conditions, Load(
            unmetered, spread, self._busy(total), np.clip(total / self._modelled, 0.0, 3.0)
        )

    def _busy(self, total: np.ndarray) -> np.ndarray:
        """What customers do differs from day to day, but the night's flow hardly does."""
        steady = np.zeros(len(total))
        for day in (self.day == number for number in np.unique(self.day)):
            steady[day] = PRIORS.night_steadiness * min(
                total[day].min(), PRIORS.night_demand * total[day].mean()
            )
        return 1 - steady / total

    def _demand_shapes(self, unknowns: Unknowns, rows: np.ndarray) -> dict[str, np.ndarray]:
        """∂demand/∂(each block that scales it), averaged over these instants: nodes × members."""
        scale, zones = (
            self._unmetered[rows] * (1 + compact(take(unknowns["share"], rows))),
            self.operation.zones,
        )
        return {
            "demand_level": (scale * self.base.demand[rows]).mean(axis=0)[:, None] * zones,
            "base_load": (scale.mean(axis=0) * self.network.mean_demand)[:, None] * zones,
            "pattern": (self._pattern_factors[rows].T @ scale * self._pattern_demand).T / len(rows),
        }

    def by_operation(
        self, near: Linearisation, by_demand: np.ndarray, unknowns: Unknowns, rows: np.ndarray
    ) -> np.ndarray:
        """Sensors × unknowns of operation. `by_demand` is `near`'s, for the sensors' nodes and links."""
        seen, operation = self.seen, self.operation
        shapes = self._demand_shapes(unknowns, rows)
        shapes["resistance"] = (self.system.outflows @ near.by_resistance)[:, None]
        together, blocks = by_demand @ np.concatenate(list(shapes.values()), axis=1), {}
        for name, shape in shapes.items():
            blocks[name], together = together[:, : shape.shape[1]], together[:, shape.shape[1] :]
        blocks["resistance"][len(seen.nodes) :, 0] += near.by_resistance[seen.links]
        held, by_held = near.by_held_head(by_demand, seen.nodes, seen.links)
        driven = operation.drive_links
        blocks |= {
            "inflow": by_demand[:, operation.inflow_nodes],
            "head": by_held @ (held[:, None] == operation.head_nodes),
            "drive": near.by_push(by_demand, seen.links, driven) * near.by_drive[driven],
            "datum": by_held.sum(axis=1, keepdims=True),
        }
        return seen.by_posting(operation.joined(blocks))

    def jacobians(self, near: Linearisation, unknowns: Unknowns, load: Load, rows: np.ndarray) -> Unknowns:
        """Per family, sensors × members, written out for one group of similar instants."""
        seen = self.seen
        by = near.derivatives(seen.nodes, seen.links)
        by_outflow = seen.by_posting(by.demand)
        return {
            "resistance": seen.by_posting(by.resistance),
            "share": by_outflow * load.unmetered[rows].mean(axis=0),
            "outflow": by_outflow,
            "operation": self.by_operation(near, by.demand, unknowns, rows),
            "sensor": np.eye(len(seen.postings)),
            "gain": np.diag(seen.by_gain(rows)),
        }

    def inputs(self, changes: Unknowns, unknowns: Unknowns, load: Load, rows: np.ndarray) -> Perturbation:
        """Small changes of the unknowns (a row each) as changes of the equations' inputs."""
        operation = self.operation
        run = operation.parts(changes["operation"])
        demand = changes["outflow"] + changes["share"] * load.unmetered[rows].mean(axis=0)
        demand += sum(run[name] @ shape.T for name, shape in self._demand_shapes(unknowns, rows).items())
        demand[:, operation.inflow_nodes] += run["inflow"]
        held_head, driven = np.zeros_like(demand), np.zeros_like(changes["resistance"])
        held_head[:, operation.head_nodes] = run["head"] + run["datum"]
        driven[:, operation.drive_links] = run["drive"]
        return Perturbation(demand, held_head, changes["resistance"] + run["resistance"], driven)


def _joined(periods: list[Readings]) -> Readings:
    channels = {}
    for kind in KINDS:
        parts = [getattr(period, kind) for period in periods]
        ids = tuple(dict.fromkeys(name for part in parts for name in part.ids))
        blocks = [np.full((len(part.values), len(ids)), np.nan) for part in parts]
        for block, part in zip(blocks, parts, strict=True):
            block[:, [ids.index(name) for name in part.ids]] = part.values
        channels[kind] = Channel(ids, np.vstack(blocks))
    joined = Readings.of(np.concatenate([period.times for period in periods]), **channels)
    return replace(joined, tags={key: tag for period in periods for key, tag in period.tags.items()})
