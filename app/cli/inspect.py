"""`seepline inspect`."""

from __future__ import annotations

from collections import Counter
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from app.cli.options import (
    FILE,
    Number,
    ReadingFiles,
    check_outputs,
    json_option,
    network_argument,
    reading_options,
)
from app.cli.output import print_json, print_table, print_warnings

if TYPE_CHECKING:
    from engine.network.model import Network
    from engine.readings.inspection import Inspection


@click.command("inspect")
@network_argument
@reading_options
@click.option(
    "--hour",
    type=Number(whole=False),
    metavar="H",
    help="The hour of the model's own run to give heads at; 0 by default.",
)
@click.option(
    "--write-sensors",
    type=FILE,
    metavar="F",
    help="Save the mapping as a sensor file, to edit and pass to --sensors.",
)
@json_option
def command(
    model: Path, files: ReadingFiles, hour: float | None, write_sensors: Path | None, as_json: bool
) -> None:
    """Show what was understood of a model and its readings."""
    from engine.network.reader import model_heads, read_network

    check_outputs([write_sensors], [model, *(path for role, path in files.every() if role != "sensors")])
    network = read_network(model)
    heads = model_heads(network, hour or 0)
    seen = files.inspect(network) if files or write_sensors else None
    if seen and write_sensors:  # before any refusal: editing this file is how columns get matched
        from engine.readings.sensor_file import sensor_file_csv

        write_sensors.write_bytes(sensor_file_csv([column.assignment for column in seen.columns]).encode())
    readings = files.kept(seen.checked()) if seen else None
    warnings = [*network.warnings, *(seen.warnings if seen else ())]
    standing = readings.without(readings.vacated()).pressures.ids if readings else ()
    loggers = Counter(network.node_zone[network.nodes(standing)])
    zones: list[dict[str, Any]] = [
        {
            "name": zone.name,
            "nodes": len(zone.nodes),
            "links": len(zone.links),
            "length_m": network.length[zone.links].sum(),
            "inlets": [network.node_ids[node] for node in zone.inlets],
            "loggers": loggers[at],
            "observed": loggers[at] > 0,
        }
        for at, zone in enumerate(network.zones)
    ]
    if as_json:
        answer = {
            "nodes": len(network.node_ids),
            "links": len(network.link_ids),
            "units": asdict(network.units),
            "headloss": network.headloss,
            "zones": zones,
            "model_heads_m": dict(zip(network.node_ids, heads, strict=True)),
            "readings": seen.summary() if seen else {kind: {} for kind in files.paths},
            "columns": [asdict(column) for column in seen.columns] if seen else [],
        }
        return print_json(answer, warnings)
    _print_network(network, zones, with_loggers=bool(seen))
    if hour is not None:
        from app.presentation.display import scale_of

        junctions, scale = network.is_junction, scale_of("pressures", network.units)
        pressures = (heads - network.elevation)[junctions]
        low, high = scale.text(pressures.min()), scale.text(pressures.max())
        click.echo(f"\nAt hour {hour:g}, the model's pressures run from {low} to {high}.")
    if seen:
        _print_sensors(network, seen)
    print_warnings(warnings)


def _print_network(network: Network, zones: list[dict[str, Any]], *, with_loggers: bool) -> None:
    units = network.units
    click.echo(
        f"{network.name}: {len(network.node_ids):,} nodes, {len(network.link_ids):,} links, "
        f"{network.headloss} head loss, flows in {units.flow}, pressures in {units.pressure}\n"
    )
    rows = [
        (
            zone["name"],
            " ".join(zone["inlets"][:5]) + (" ..." if len(zone["inlets"]) > 5 else ""),
            zone["nodes"],
            units.length_text(zone["length_m"]),
            zone["loggers"] or ("unobserved" if with_loggers else "-"),
        )
        for zone in zones
    ]
    print_table(("Zone", "Inlets", "Nodes", "Pipes", "Loggers"), rows, text_columns=2)


def _print_sensors(network: Network, seen: Inspection) -> None:
    from app.presentation.display import KIND_NAMES, moment, scale_of

    rows = []
    for sensor in seen.sensors:
        summary = sensor.summary()
        units = dict.fromkeys(f"{column.unit} ({column.unit_source})" for column in sensor.columns)
        gaps = sum(sum(column.gaps.values()) for column in sensor.columns)
        mean = scale_of(sensor.kind, network.units).text(summary["mean"])
        ends = moment(summary["first"]), moment(summary["last"])
        mover = next((f" ({one.logger} moved here)" for one in sensor.columns if one.since), "")
        rows.append(
            (
                KIND_NAMES[sensor.kind],
                sensor.element + mover,
                ", ".join(units),
                *ends,
                summary["count"],
                gaps,
                mean,
            )
        )
    click.echo()
    print_table(("Kind", "At", "Read as", "First", "Last", "Readings", "Gaps", "Mean"), rows, text_columns=5)
