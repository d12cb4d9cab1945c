"""From sensor files to Readings."""

import os
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from engine.errors import InputError
from engine.network.model import Network
from engine.progress import Progress, part, silent
from engine.readings.alignment import align, clocks_of, common_instants
from engine.readings.conversion import Piece, build_sensor
from engine.readings.health import with_health_flags
from engine.readings.inspection import Assignment, Inspection, Sensor
from engine.readings.local_clock import LocalClock
from engine.readings.matching import Assignments, Elements, match
from engine.readings.model import KINDS, Readings
from engine.readings.notices import column_notices, sensor_notices
from engine.readings.parsing.parsed import ParsedFile
from engine.readings.parsing.table import parse_file
from engine.readings.plausibility import compare_with_model
from engine.readings.sensor_file import read_sensor_file
from engine.readings.unit_names import chosen_unit

File = str | os.PathLike[str]
Files = File | Iterable[File]
MAX_VALUES = 150_000_000  # instants × sensors, once aligned


def read_readings(
    network: Network,
    *,
    pressures: Files = (),
    flows: Files = (),
    levels: Files = (),
    demands: Files = (),
    pressure_unit: str | None = None,
    flow_unit: str | None = None,
    level_unit: str | None = None,
    demand_unit: str | None = None,
    sensors: File | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    good_quality: str | None = None,
    timezone: str | None = None,
    progress: Progress = silent,
) -> Readings:
    """Read CSV, TSV or .xlsx exports, one or several of each kind, into SI on one clock.

    A column's unit is the sensor file's (`sensors`), else the `*_unit` given here, else the file's own, else
    the model's. `date_order` ("day-first", "month-first" or "year-first"), `decimal` ("." or ",") and
    `good_quality` (the flag of a good reading) settle files that are ambiguous. `timezone`, such as
    "Europe/Berlin", is the local clock for times that come in UTC or with offsets.

    Raises `InputError` with every problem at once. What was assumed or left out is in `Readings.warnings`.
    """
    return inspect_readings(**locals()).checked()


def inspect_readings(
    network: Network,
    *,
    pressures: Files = (),
    flows: Files = (),
    levels: Files = (),
    demands: Files = (),
    sensors: File | Sequence[Assignment] | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    good_quality: str | None = None,
    progress: Progress = silent,
    **mapping: Any,
) -> Inspection:
    """As `read_readings`, with all that was found. `mapping` holds the units and timezone of `assemble`."""
    given = [
        (kind, Path(path))
        for kind, paths in zip(KINDS, (pressures, flows, levels, demands), strict=True)
        for path in ([paths] if isinstance(paths, str | os.PathLike) else paths or ())
    ]
    problems: tuple[str, ...] = ()
    if isinstance(sensors, str | os.PathLike):
        try:
            sensors = read_sensor_file(sensors)
        except InputError as error:
            sensors, problems = (), error.problems
    paths = list(dict.fromkeys(path for _, path in given))
    parsed = {
        path: parse_file(
            path,
            date_order=date_order,
            decimal=decimal,
            good_quality=good_quality,
            progress=part(progress, 0.8 * at / len(paths), 0.8 * (at + 1) / len(paths)),
        )
        for at, path in enumerate(paths)
    }
    files = [(kind, parsed[path]) for kind, path in given]
    found = assemble(network, files, sensors=sensors or (), progress=part(progress, 0.8, 1), **mapping)
    return replace(found, problems=(*problems, *found.problems))


def assemble(
    network: Network,
    files: Sequence[tuple[str | None, ParsedFile]],
    *,
    pressure_unit: str | None = None,
    flow_unit: str | None = None,
    level_unit: str | None = None,
    demand_unit: str | None = None,
    sensors: Sequence[Assignment] = (),
    timezone: str | None = None,
    progress: Progress = silent,
) -> Inspection:
    """Map parsed files onto the network. Each comes with its kind, or None to have that worked out."""
    chosen = zip(KINDS, (pressure_unit, flow_unit, level_unit, demand_unit), strict=True)
    options = {kind: chosen_unit(unit, kind) for kind, unit in chosen if unit}
    slots: dict[ParsedFile, tuple[str, ...]] = defaultdict(tuple)
    for kind, file in files:
        slots[file] += (kind,) if kind and kind not in slots[file] else ()
    entries = [(file.name, kinds, series) for file, kinds in slots.items() for series in file.series]
    progress(0.0, "Matching columns to the model")
    elements, assignments = Elements(network), Assignments(sensors, entries)
    matched = [
        (match(network, elements, *entry, assignments.of(*entry), options), entry[2]) for entry in entries
    ]
    problems, warnings = column_notices(network, matched)
    problems = [text for file in slots for text in file.problems] + problems
    warnings = [text for file in slots for text in file.warnings] + warnings

    local = LocalClock([(column.file, series) for column, series in matched if column.used], timezone)
    pieces: dict[tuple[str, str], list[Piece]] = defaultdict(list)
    for column, series in matched:
        if column.used:
            pieces[column.kind, column.element].append((column, series, local.of(series)))
    built: list[Sensor] = []
    clashes = []
    for at, own in enumerate(pieces.values()):
        progress(0.1 + 0.3 * at / len(pieces), "Converting units")
        try:
            sensor, clash = build_sensor(network, own)
        except InputError as error:
            problems += error.problems
        else:
            built.append(sensor)
            clashes.append(clash)

    progress(0.4, "Checking the sensors")
    clocks = clocks_of(built)
    built, far = compare_with_model(network, with_health_flags(network, built, clocks))
    progress(0.8, "Aligning the sensors' clocks")
    instants, reach = common_instants(built, clocks)
    if len(instants) * len(built) > MAX_VALUES:
        problems.append(
            f"{len(built):,} sensors at {len(instants):,} instants are over the limit of {MAX_VALUES:,} "
            "readings. Give a shorter period, or fewer sensors."
        )
        instants, reach = instants[:0], reach[:0]
    readings = align(built, clocks, instants, reach)
    warnings += [*local.warnings, *far, *sensor_notices(built, clashes, clocks, readings)]
    progress(1.0, "Read the files")
    return Inspection(
        replace(readings, warnings=tuple(dict.fromkeys(warnings))),
        tuple(column for column, _ in matched),
        tuple(built),
        tuple(dict.fromkeys(problems)),
        tuple(question for file in slots for question in file.questions),
        {file.name: file.form for file in slots},
    )


def read_true_heads(
    network: Network, path: File, *, name: str | None = None, unit: str | None = None, **answers: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Times, and total heads in m at instants × all nodes; NaN where the file has none."""
    return _read_truth(network, "pressures", parse_file(path, name=name, **answers), unit)


def read_true_flows(
    network: Network, path: File, *, name: str | None = None, unit: str | None = None, **answers: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Times, and flows in m³/s at instants × all links; NaN where the file has none."""
    return _read_truth(network, "flows", parse_file(path, name=name, **answers), unit)


def _read_truth(
    network: Network, kind: str, file: ParsedFile, unit: str | None
) -> tuple[np.ndarray, np.ndarray]:
    rows = []
    for series in file.series:
        own = unit or series.unit or (network.units.length if kind == "pressures" else network.units.flow)
        own = chosen_unit(own, kind)
        if kind == "pressures" and own in ("m", "ft"):
            own += " (total head)"
        rows.append(Assignment(series.tag, kind=kind, unit=own))
    readings = assemble(network, [(kind, file)], sensors=rows).checked()
    channel = getattr(readings, kind)
    if kind == "flows":
        truth = np.full((len(readings.times), len(network.link_ids)), np.nan)
        truth[:, network.links(channel.ids)] = channel.values
    else:
        nodes = network.nodes(channel.ids)
        truth = np.full((len(readings.times), len(network.node_ids)), np.nan)
        truth[:, nodes] = channel.values + network.elevation[nodes]
    return readings.times, truth
