"""Simulated readings: the true network as imperfect sensors see it, and the files that hold them."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from engine.errors import InputError
from engine.network.model import Network
from engine.progress import Progress, silent
from engine.readings.model import Channel, Readings
from engine.readings.writer import table_csv, write_readings
from engine.settings import build
from engine.studies.faults import check_fault
from engine.studies.layout import Layout
from engine.studies.scenario import LOGGER_FAULTS, Fault, ScenarioLeak, ScenarioSettings, stream
from engine.studies.truth import Truth, run_truth
from engine.units import FLOW_M3S, LENGTH_M


@dataclass(frozen=True, eq=False)
class Simulation:
    """Readings to analyse, and the truth to score the analysis with."""

    network: Network
    readings: Readings
    reference: tuple[str, str]
    window: tuple[str, str]
    truth: Truth
    conditions: ScenarioSettings
    seed: int

    def describe(self) -> dict[str, Any]:
        """The periods, the leaks and the settings, ready for JSON."""
        flows = self.truth.mean_leak_flows.tolist()
        return {
            "reference": list(self.reference),
            "window": list(self.window),
            "leaks": [
                {leak.on: leak.element, "mean_flow_m3s": mean, "nominal_flow_m3s": leak.flow}
                | {key: value for key, value in asdict(leak).items() if key not in ("on", "element", "flow")}
                for leak, mean in zip(self.truth.leaks, flows, strict=True)
            ],
            "faults": [asdict(fault) for fault in self.truth.faults],
            "settings": asdict(self.conditions),
            "seed": self.seed,
            "warnings": list(self.truth.warnings),
        }

    def write(self, folder: str | os.PathLike[str], *, states: bool = True) -> dict[str, Path]:
        """Write a CSV for each kind of reading in the model's units, and the truth. Returns them by role.

        `states=False` leaves out the true heads and flows, which are large.
        """
        network, units, truth = self.network, self.network.units, self.truth
        tables = {
            "true_heads": (network.node_ids, truth.heads / LENGTH_M[units.length], units.length),
            "true_flows": (network.link_ids, truth.flows / FLOW_M3S[units.flow], units.flow),
        }
        try:
            paths = write_readings(self.readings, folder, units)
            for role, table in tables.items() if states else ():
                paths[role] = Path(folder, f"{role}.csv")
                paths[role].write_bytes(table_csv(truth.times, *table).encode())
            paths["truth"] = Path(folder, "truth.json")
            paths["truth"].write_text(json.dumps(self.describe(), indent=2) + "\n", "utf-8", newline="\n")
        except OSError as error:
            raise InputError(
                f"{folder} cannot be written: {error.strerror}. Choose another folder."
            ) from error
        return paths


def simulate(
    network: Network,
    leaks: Sequence[ScenarioLeak] = (),
    *,
    layout: Layout,
    faults: Sequence[Fault] = (),
    settings: Mapping[str, Any] | None = None,
    seed: int = 0,
    progress: Progress = silent,
) -> Simulation:
    """Simulate what sensors read over a reference period, and then over a window with leaks.

    The truth is a copy of the model with errors in its pipes and demands, so an analysis of the readings
    faces an imperfect model, as it would in the field.

    Args:
        network: The model, which is not changed.
        leaks: Leaks that all run at once. With none, the days are quiet.
        layout: The sensors, from `place_sensors` or made with `Layout`.
        faults: What else happens, such as a closed valve or a drifting logger.
        settings: The periods, errors and noise by name, such as {"reference_hours": 72}.
            `seepline simulate --list-scenario` lists them with their units.
        seed: The same seed gives the same errors and noise.
        progress: Is called with the fraction done and a message. It may raise to cancel.

    Returns:
        The `readings`, the `reference` and `window` periods to give to `locate`, and the `truth`: heads (m),
        flows and leak flows (m³/s) at each reading. `write(folder)` saves them as CSV files.

    Raises:
        InputError: An ID or a setting is unknown, a leak or a fault cannot be where it is put, or the run is
            too large.
        SeeplineError: The scenario has no hydraulic solution.
    """
    conditions = conditions_from(settings)
    layout.ids(network)  # refuse a wrong ID before the long part
    truth = run_truth(network, leaks, faults, conditions, seed, progress)
    return observe(network, truth, layout, conditions, seed)


def conditions_from(settings: Mapping[str, Any] | None) -> ScenarioSettings:
    known = [one.name for one in fields(ScenarioSettings)]
    if unknown := [name for name in settings or {} if name not in known]:
        raise InputError(f"A scenario has no setting '{unknown[0]}'. It has: {', '.join(known)}.")
    return build(ScenarioSettings, settings)


def observe(
    network: Network, truth: Truth, layout: Layout, conditions: ScenarioSettings, seed: int
) -> Simulation:
    """Read the truth with these sensors. A sensor's errors do not depend on which others there are."""
    channels = {}
    for kind, ids in layout.ids(network).items():
        elements = network.links(ids) if kind == "flows" else network.nodes(ids)
        values = np.empty((len(truth.times), len(ids)))
        for column, element in enumerate(elements):
            rng = stream(seed, kind, int(element))
            offset, noise = rng.uniform(-1, 1), rng.standard_normal(len(values))
            if kind in ("flows", "demands"):
                values[:, column] = getattr(truth, kind)[:, element] * (1 + conditions.meter_noise * noise)
                continue
            values[:, column] = truth.heads[:, element] - network.elevation[element]
            if kind == "levels":
                values[:, column] += conditions.level_noise * noise
            else:
                values[:, column] += conditions.logger_offset * offset + conditions.logger_noise * noise
        if kind == "pressures":
            _break_loggers(network, values, ids, truth)
        if kind in ("pressures", "levels") and conditions.logger_resolution:
            values = np.round(values / conditions.logger_resolution) * conditions.logger_resolution
        channels[kind] = Channel(ids, values)
    stamps, first = _stamps(truth.times), int(np.argmax(truth.hours >= 0))
    return Simulation(
        network=network,
        readings=Readings.of(truth.times, **channels),
        reference=(stamps[0], stamps[first - 1]),
        window=(stamps[first], stamps[-1]),
        truth=truth,
        conditions=conditions,
        seed=seed,
    )


def _break_loggers(network: Network, values: np.ndarray, ids: tuple[str, ...], truth: Truth) -> None:
    for fault in truth.faults:
        if fault.kind not in LOGGER_FAULTS:
            continue
        check_fault(network, fault, ids)
        column, age = ids.index(fault.element), truth.hours - (fault.start_hours or 0.0)
        if fault.kind == "stuck":
            values[age >= 0, column] = values[np.argmax(age >= 0), column]
        elif fault.kind == "rezeroed":
            values[age >= 0, column] += fault.size
        elif age[-1] > 0:
            values[:, column] += fault.size * np.maximum(age, 0) / age[-1]


def _stamps(times: np.ndarray) -> list[str]:
    return [str(time).replace("T", " ").removesuffix(":00") for time in times]
