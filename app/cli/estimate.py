"""`seepline estimate`."""

from pathlib import Path
from typing import Any

import click

from app.cli import options
from app.cli.output import ShowProgress, print_json, print_table, print_warnings


@click.command("estimate")
@options.network_argument
@click.option(
    "--at",
    required=True,
    callback=options.time_in,
    metavar="TIME",
    help="The instant, like '2024-02-01 13:30'.",
)
@options.period_option(
    "--reference", "A period without the leak, for the methods that use one.", required=False
)
@options.estimator_option
@options.settings_options
@options.reading_options
@options.units_option
@options.start_day_option
@options.json_option
def command(
    model: Path,
    files: options.ReadingFiles,
    at: str,
    reference: tuple[str, str] | None,
    estimator: str | None,
    settings: dict[str, Any],
    units: str,
    start_day: str | None,
    as_json: bool,
) -> None:
    """Estimate every head and flow at one instant."""
    import numpy as np

    from app.presentation.display import count, moment, scale_of
    from app.presentation.units import chosen_units
    from engine.methods.pipeline import estimate
    from engine.network.reader import read_network

    network = read_network(model, start_day=start_day)
    readings = files.read(network)
    with ShowProgress() as progress:
        state = estimate(
            network,
            readings,
            at=at,
            reference=reference,
            estimator=estimator,
            settings=settings,
            progress=progress,
        )
    warnings = [*network.warnings, *readings.warnings, *state.warnings]
    if as_json:
        arrays = {
            "heads_m": (network.node_ids, state.heads),
            "flows_m3s": (network.link_ids, state.flows),
            "head_std_m": (network.node_ids, state.head_std),
            "flow_std_m3s": (network.link_ids, state.flow_std),
        }
        answer = {
            "estimator": state.method,
            "time": state.times[0],
            "iterations": state.iterations,
            "converged": state.converged,
            **{
                key: dict(zip(ids, rows[0], strict=True))
                for key, (ids, rows) in arrays.items()
                if rows is not None
            },
        }
        return print_json(answer, warnings)

    ending = "converged" if state.converged else "stopped without converging"
    steps = f": {ending} after {count(state.iterations, 'iteration')}" if state.iterations else ""
    click.echo(f"{state.method} at {moment(state.times[0])}{steps}\n")
    shown = chosen_units(network, units)
    head, pressure = scale_of("heads", shown), scale_of("pressures", shown)
    rows = []
    for zone in network.zones:
        nodes = zone.nodes[np.isfinite(state.heads[0, zone.nodes]) & network.is_junction[zone.nodes]]
        if len(nodes):
            heads = state.heads[0, nodes]
            pressures = heads - network.elevation[nodes]
            lowest = f"{pressure.text(pressures.min())} at {network.node_ids[nodes[pressures.argmin()]]}"
            rows.append((zone.name, len(zone.nodes), head.text(heads.min()), head.text(heads.max()), lowest))
        elif network.is_junction[zone.nodes].any():
            rows.append((zone.name, len(zone.nodes), "-", "-", "unobserved"))
    print_table(("Zone", "Nodes", "Lowest head", "Highest head", "Lowest pressure"), rows)
    click.echo("\nAdd --json for every head and flow.")
    print_warnings(warnings)
