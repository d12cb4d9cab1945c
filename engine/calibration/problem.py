"""What the sensors would read, as a function of everything that is uncertain about the model.

The unknowns come in families, each an array of instants × members:
  resistance  ln of each pipe's resistance over the model's
  share       each node's unmetered demand over the model's, less 1
  outflow     further outflow at each node (m³/s): standing leakage and passing demand
  leak        a new leak at each node (m³/s at its mean pressure); it follows the pressure
  operation   see operation.py
  sensor      each sensor's error, in its unit below; for a flow meter's constant error, see `gain`
"""

from dataclasses import dataclass, replace

import numpy as np

from engine.calibration.operation import plan_operation, resting_tank_links
from engine.calibration.priors import PRIORS, ModelErrors
from engine.errors import InputError
from engine.hydraulics.sensitivity import Linearisation, Perturbation
from engine.hydraulics.solver import solve
from engine.hydraulics.state import Conditions, State
from engine.hydraulics.system import System
from engine.network.model import Network
from engine.readings.model import KINDS, Channel, Readings

Unknowns = dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Load:
    """The demand terms that the derivatives need; a row per instant."""

    unmetered: np.ndarray  # the demand that `share` multiplies
    spread: np.ndarray  # what demand noise is proportional to
    leak_factor: np.ndarray  # √(pressure / its mean) in the window, and 0 in the reference period


class Problem:
    """A network and its readings. The instants of the reference period, if any, come first."""

    def __init__(
        self, network: Network, reference: Readings | None, window: Readings, errors: ModelErrors
    ) -> None:
        readings = window if reference is None else _joined(reference, window)
        self.network, self.errors, self.times = network, errors, readings.times
        self.in_window = np.arange(len(self.times)) >= len(self.times) - len(window.times)
        self.system = System(network)
        self.operation, self.base = plan_operation(network, readings)
        self.supplied = self.system.supplied(np.any(~self.base.shut, axis=0))
        self._read_sensors(readings)

        metered = np.full(self.base.demand.shape, np.nan)
        metered[:, network.nodes(readings.demands.ids)] = readings.demands.values
        self._unmetered = np.isnan(metered) & (network.mean_demand > 0) & self.supplied
        self._fixed_demand = (
            np.where(np.isnan(metered), self.base.demand * ~self._unmetered, metered) * self.supplied
        )
        self._pattern_factors = network.pattern_factors(self.times)[:, self.operation.patterns]
        self._pattern_demand = network.patterns.base_demand[self.operation.patterns].toarray()
        if (resting := resting_tank_links(network, readings)).any():
            self._close_resting_tanks(resting)

    def _read_sensors(self, readings: Readings) -> None:
        network = self.network
        tanks = network.nodes(readings.levels.ids)
        nodes = np.concatenate([network.nodes(readings.pressures.ids), tanks])
        links = network.links(readings.flows.ids)
        heads = network.elevation[nodes] + np.hstack([readings.pressures.values, readings.levels.values])
        observed = np.hstack([heads, readings.flows.values])
        postings = [one for kind in ("pressures", "levels", "flows") for one in readings.postings(kind)]
        reached = self.supplied[np.concatenate([nodes, network.start[links]])]
        self.warnings = [
            f"{one.element} is left out: in the model, no reservoir or tank reaches it."
            for one, connected in zip(postings, reached, strict=True)
            if not connected
        ]
        keep = reached & np.isfinite(observed).any(axis=0)
        if not keep.any():
            raise InputError(
                "No pressure, level or flow was read at these times. Choose times that the loggers cover."
            )
        self.sensors = [one for one, kept in zip(postings, keep, strict=True) if kept]
        self.nodes, self.links = nodes[keep[: len(nodes)]], links[keep[len(nodes) :]]
        self.is_meter = np.arange(len(self.sensors)) >= len(self.nodes)
        observed = observed[:, keep]
        typical = np.sqrt(np.nanmean(observed**2, axis=0))
        # Each sensor is counted in a unit near its noise, which keeps the covariances well scaled.
        self.unit = np.where(
            self.is_meter, PRIORS.meter_noise * typical + PRIORS.least_meter_noise, self.errors.logger_noise
        )
        self.observed = observed / self.unit

    def _close_resting_tanks(self, links: np.ndarray) -> None:
        """A tank that seems empty stays connected where nothing else could supply the loggers."""
        rows = np.flatnonzero(links.any(axis=1))
        start = State.of_model(self.network, self.times)
        conditions = self.conditions(self.start(), start.heads)[0]
        state = solve(
            self.system, replace(conditions, shut=conditions.shut | links).take(rows), start.take(rows)
        )
        pressure = (state.heads - self.network.elevation)[:, self.nodes]
        rows = rows[(np.abs(pressure) < PRIORS.absurd_pressure).all(axis=1)]
        self.base.shut[rows] |= links[rows]

    def start(self) -> Unknowns:
        nodes, links = len(self.network.node_ids), len(self.network.link_ids)
        sizes = {"resistance": links, "share": nodes, "outflow": nodes, "leak": nodes}
        sizes["operation"] = self.operation.size
        return {family: np.zeros((len(self.times), size)) for family, size in sizes.items()}

    def predicted(self, state: State) -> np.ndarray:
        return np.hstack([state.heads[:, self.nodes], state.flows[:, self.links]]) / self.unit

    def conditions(self, unknowns: Unknowns, heads: np.ndarray) -> tuple[Conditions, Load]:
        """The conditions that these unknowns stand for; `heads` are the latest, for the leak's pressure."""
        network, operation, base = self.network, self.operation, self.base
        run = operation.parts(unknowns["operation"])
        unmetered = self._unmetered * (
            base.demand * (1 + run["demand_level"] @ operation.zones.T)
            + network.mean_demand * (run["base_load"] @ operation.zones.T)
            + (run["pattern"] * self._pattern_factors) @ self._pattern_demand
        )
        root = np.sqrt(np.clip(heads - network.elevation, 1, 300)) * self.in_window[:, None]
        leak_factor = root / root[self.in_window].mean(axis=0)
        consumed = unmetered * (1 + unknowns["share"])
        demand = self._fixed_demand + consumed + unknowns["outflow"] + unknowns["leak"] * leak_factor
        demand[:, operation.inflow_nodes] += run["inflow"]
        held_head, driven = base.held_head.copy(), base.drive.copy()
        held_head[:, operation.head_nodes] += run["head"] + run["datum"]
        driven[:, operation.drive_links] += run["drive"]
        spread = (
            np.abs(consumed)
            + PRIORS.night_spread * network.mean_demand * self._unmetered
            + PRIORS.amr_spread * np.abs(self._fixed_demand)
        )
        factors = np.exp(np.clip(unknowns["resistance"] + run["resistance"], -10, 10))
        conditions = replace(base, demand=demand, held_head=held_head, resistance=factors, drive=driven)
        return conditions, Load(unmetered, spread, leak_factor)

    def _demand_shapes(self, unknowns: Unknowns, rows: np.ndarray) -> dict[str, np.ndarray]:
        """∂demand/∂(each block that scales it), averaged over these instants: nodes × members."""
        scale, zones = self._unmetered[rows] * (1 + unknowns["share"][rows]), self.operation.zones
        return {
            "demand_level": (scale * self.base.demand[rows]).mean(axis=0)[:, None] * zones,
            "base_load": (scale.mean(axis=0) * self.network.mean_demand)[:, None] * zones,
            "pattern": (self._pattern_factors[rows].T @ scale * self._pattern_demand).T / len(rows),
        }

    def jacobians(self, near: Linearisation, unknowns: Unknowns, load: Load, rows: np.ndarray) -> Unknowns:
        """Per family, sensors × members, for a group of similar instants."""
        by, operation = near.derivatives(self.nodes, self.links, self.unit), self.operation
        jacobians = {
            "resistance": by.resistance,
            "share": by.demand * load.unmetered[rows].mean(axis=0),
            "outflow": by.demand,
            "leak": by.demand * load.leak_factor[rows].mean(axis=0),
            "operation": operation.joined(
                {name: by.demand @ shape for name, shape in self._demand_shapes(unknowns, rows).items()}
                | {
                    "inflow": by.demand[:, operation.inflow_nodes],
                    "head": by.held_head[:, operation.head_nodes],
                    "drive": by.drive[:, operation.drive_links],
                    "resistance": by.resistance.sum(axis=1, keepdims=True),
                    "datum": by.held_head.sum(axis=1, keepdims=True),
                }
            ),
        }
        read = self.observed[rows]
        mean_reading = np.nansum(read, axis=0) / np.maximum(np.isfinite(read).sum(axis=0), 1)
        return jacobians | {
            "sensor": np.eye(len(self.sensors)),
            "gain": np.diag(mean_reading * self.is_meter),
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


def _joined(first: Readings, second: Readings) -> Readings:
    channels = {}
    for kind in KINDS:
        parts = getattr(first, kind), getattr(second, kind)
        ids = tuple(dict.fromkeys(parts[0].ids + parts[1].ids))
        blocks = [np.full((len(part.values), len(ids)), np.nan) for part in parts]
        for block, part in zip(blocks, parts, strict=True):
            block[:, [ids.index(name) for name in part.ids]] = part.values
        channels[kind] = Channel(ids, np.vstack(blocks))
    joined = Readings.of(np.concatenate([first.times, second.times]), **channels)
    return replace(joined, tags=first.tags | second.tags)
