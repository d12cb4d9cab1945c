"""From sensor files to Readings."""

import os
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from engine.errors import InputError
from engine.network.model import Network
from engine.progress import Progress, part, silent
from engine.readings.alignment import align, clocks_of, common_instants
from engine.readings.conversion import Piece, build_sensor
from engine.readings.health import with_health_flags
from engine.readings.inspection import Assignment, Column, Inspection, Recording
from engine.readings.local_clock import LocalClock
from engine.readings.matching import Assignments, Elements, match
from engine.readings.model import KINDS, Moment, Readings
from engine.readings.moves import (
    Itinerary,
    Stays,
    checked_moves,
    cut,
    plan_stays,
    stay_notices,
    with_move_flags,
)
from engine.readings.notices import column_notices, sensor_notices, unshared_times
from engine.readings.parsing.parsed import ANSWERS, ParsedFile, Series
from engine.readings.parsing.table import parse_file
from engine.readings.plausibility import compare_with_model
from engine.readings.sensor_file import read_sensor_file
from engine.readings.unit_names import chosen_unit
from engine.units import Units

File = str | os.PathLike[str]
Table: TypeAlias = File | pd.DataFrame | pd.Series
Tables: TypeAlias = Table | Iterable[Table]
MAX_VALUES = 150_000_000  # instants × sensors, once aligned


def read_readings(
    network: Network,
    *,
    pressures: Tables = (),
    flows: Tables = (),
    levels: Tables = (),
    demands: Tables = (),
    pressure_unit: str | None = None,
    flow_unit: str | None = None,
    level_unit: str | None = None,
    demand_unit: str | None = None,
    sensors: File | None = None,
    moves: Iterable[Sequence[Any]] = (),
    date_order: str | None = None,
    decimal: str | None = None,
    good_quality: str | None = None,
    start: Moment | None = None,
    elapsed_unit: str | None = None,
    timezone: str | None = None,
    progress: Progress = silent,
) -> Readings:
    """Read sensor exports, match them to the model, and put them in SI on one clock.

    Args:
        network: The model whose IDs the columns name.
        pressures: A text file, an .xlsx workbook or a pandas table, or several of them. A table of WNTR's,
            such as `results.node["pressure"]`, is in SI and counts seconds, so it needs `start`.
        flows: Flow meters' readings, likewise.
        levels: Tank levels, likewise.
        demands: Customer meters' readings, likewise.
        pressure_unit: Such as "bar". A column's unit is the sensor file's, else this one, else the file's
            own, else the model's.
        flow_unit: Such as "L/s", likewise.
        level_unit: Such as "m", likewise.
        demand_unit: Such as "L/h" or "m3 (cumulative)", likewise.
        sensors: A sensor file, which maps tags to the model's IDs and may give units and elevations.
        moves: Pressure loggers that were moved, each as (logger, node, time). The logger is its tag, or the
            node that it left. Its readings from then on belong to the new node, and those within an hour of
            the time are left out. With a date alone, that whole day is. A fourth item may give the logger's
            elevation (m) at its new place. A sensor file can hold moves too.
        date_order: "day-first", "month-first" or "year-first", for dates that fit more than one order.
        decimal: "." or ",", for numbers that fit both marks.
        good_quality: The flag of a good reading where a file leaves it open, or "all" to ignore the flags.
        start: The local date and time that 0 stands for, in tables whose times count from a start.
        elapsed_unit: "seconds", "minutes", "hours" or "days", where such a table does not say.
        timezone: Such as "Europe/Berlin": the local clock, for times in UTC or with offsets.
        progress: Called with the fraction done and a message. It may raise to cancel.

    Returns:
        The readings. Their `warnings` say what was assumed or left out, and their `doubts` are those of the
        warnings that could change an answer.

    Raises:
        InputError: With every problem at once, and with the argument to set where a file is ambiguous.
    """
    return inspect_readings(**locals()).checked()


def inspect_readings(
    network: Network,
    *,
    pressures: Tables = (),
    flows: Tables = (),
    levels: Tables = (),
    demands: Tables = (),
    sensors: File | Sequence[Assignment] | None = None,
    progress: Progress = silent,
    **options: Any,
) -> Inspection:
    """As `read_readings`, with all that was found. `options` are the rest of its arguments."""
    answers = {name: options.pop(name) for name in ANSWERS if name in options}
    given: list[tuple[str, Path | str]] = []
    tables: dict[Path | str, Table] = {}  # a file that is given for two kinds is parsed once
    for kind, own in zip(KINDS, (pressures, flows, levels, demands), strict=True):
        listed: list[Any] = (
            [own] if isinstance(own, str | os.PathLike | pd.DataFrame | pd.Series) else list(own or ())
        )
        for at, table in enumerate(listed, start=1):
            label = f"The table of {kind}" + (f" no. {at}" if len(listed) > 1 else "")
            key = Path(table) if isinstance(table, str | os.PathLike) else label
            tables[key] = table
            given.append((kind, key))
    problems: tuple[str, ...] = ()
    if isinstance(sensors, str | os.PathLike):
        try:
            sensors = read_sensor_file(sensors)
        except InputError as error:
            sensors, problems = (), error.problems
    parsed = {
        key: parse_file(
            table,
            name=key if isinstance(key, str) else None,
            progress=part(progress, 0.8 * at / len(tables), 0.8 * (at + 1) / len(tables)),
            **answers,
        )
        for at, (key, table) in enumerate(tables.items())
    }
    files = [(kind, parsed[key]) for kind, key in given]
    found = assemble(network, files, sensors=sensors or (), progress=part(progress, 0.8, 1), **options)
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
    moves: Iterable[Sequence[Any]] = (),
    timezone: str | None = None,
    progress: Progress = silent,
) -> Inspection:
    """Map parsed files onto the network. Each comes with its kind, or None to have that worked out."""
    progress(0.0, "Matching columns to the model")
    units = dict(zip(KINDS, (pressure_unit, flow_unit, level_unit, demand_unit), strict=True))
    columns, pieces, stays, local = place_series(network, files, units, sensors, moves, timezone)
    parsed = list(dict.fromkeys(file for _, file in files))
    problems, warnings = column_notices(network, stays.matched)
    refused, noted = stay_notices(stays, columns, [piece for own in pieces.values() for piece in own])
    problems = [text for file in parsed for text in file.problems] + problems + stays.problems + refused
    warnings = [text for file in parsed for text in file.warnings] + warnings + stays.warnings + noted

    built: list[Recording] = []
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
    clocks, firsts = clocks_of(built), [sensor.columns[0] for sensor in built]
    built, jumps = with_move_flags(with_health_flags(network, built, clocks, stays.moves), stays)
    built, far, doubts = compare_with_model(network, built)
    progress(0.8, "Aligning the sensors' clocks")
    instants, reach = common_instants(built, clocks)
    if len(instants) * len(built) > MAX_VALUES:
        problems.append(
            f"{len(built):,} sensors at {len(instants):,} instants are over the limit of {MAX_VALUES:,} "
            "readings. Give a shorter period, or fewer sensors."
        )
        instants, reach = instants[:0], reach[:0]
    readings = replace(align(built, clocks, instants, reach), tags=stays.names)
    doubts |= jumps | local.doubts | unshared_times(readings)
    warnings += [*local.warnings, *far, *sensor_notices(built, clashes, clocks), *doubts]
    counted = {id(own): sensor.columns[0] for sensor, own in zip(built, firsts, strict=True)}
    progress(1.0, "Read the files")
    return Inspection(
        replace(readings, warnings=tuple(dict.fromkeys(warnings)), doubts=tuple(doubts), doubted=doubts),
        tuple(counted.get(id(column), column) for column in columns),
        tuple(built),
        tuple(dict.fromkeys(problems)),
        tuple(question for file in parsed for question in file.questions),
        {file.name: file.form for file in parsed},
    )


def place_series(
    network: Network,
    files: Sequence[tuple[str | None, ParsedFile]],
    units: Mapping[str, str | None],
    sensors: Sequence[Assignment],
    moves: Iterable[Sequence[Any]],
    timezone: str | None,
) -> tuple[list[Column], dict[tuple[str, str], list[Piece]], Stays, LocalClock]:
    """Each series' element, unit and local times. The pieces are by sensor, and still in their own units."""
    options = {kind: chosen_unit(unit, kind) for kind, unit in units.items() if unit}
    slots: dict[ParsedFile, tuple[str, ...]] = defaultdict(tuple)
    for kind, file in files:
        slots[file] += (kind,) if kind and kind not in slots[file] else ()
    entries = [(file.name, kinds, series) for file, kinds in slots.items() for series in file.series]
    elements, assignments = Elements(network), Assignments(sensors, entries)
    itineraries = [_itinerary(network, elements, entry, assignments.of(*entry), options) for entry in entries]
    stays = plan_stays(elements, itineraries, checked_moves(moves or ()))
    local = LocalClock([(column, series) for column, series in stays.rows if column.used], timezone)
    columns, used = cut(stays, [local.of(series) for _, series in stays.rows])
    pieces: dict[tuple[str, str], list[Piece]] = defaultdict(list)
    for piece in used:
        pieces[piece[0].kind, piece[0].element].append(piece)
    return columns, pieces, stays, local


def _itinerary(
    network: Network,
    elements: Elements,
    entry: tuple[str, tuple[str, ...], Series],
    rows: list[Assignment],
    options: dict[str, str],
) -> Itinerary:
    first, *dated = rows
    series = entry[2]
    if dated and first == Assignment(series.tag):  # only dated rows say what the column holds
        first = replace(first, kind=dated[0].kind, unit=dated[0].unit)
    column = match(network, elements, *entry, first, options)
    if dated and not column.element and not first.element:
        column = match(network, elements, *entry, replace(first, element=dated[0].element), options)
        return Itinerary(column, series, dated, placed_at_first=False)
    named = not first.element or elements.find(series.names, column.kind) == column.element
    return Itinerary(column, series, dated, named_by_place=named)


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
        units = Units("m³/s") if series.si else network.units
        own = unit or series.unit or (units.length if kind == "pressures" else units.flow)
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
