"""`seepline place`."""

from pathlib import Path

import click

from app.cli import options, scenarios
from app.cli.output import ShowProgress, print_json, print_table, print_warnings


@click.command("place")
@options.network_argument
@click.option(
    "--count", type=options.Number(), required=True, metavar="N", help="New loggers; 0 rates the kept ones."
)
@click.option("--amrs", type=options.Number(), default=0, metavar="N", help="New customer meters (AMRs).")
@click.option("--keep", multiple=True, metavar="NODE ...", help="Nodes that have a logger already.")
@click.option("--layout", type=options.FILE, metavar="F", help="A CSV of the sensors that are there already.")
@click.option("--exclude", multiple=True, metavar="NODE ...", help="Nodes that must get no new sensor.")
@click.option(
    "--strategy",
    type=click.Choice(scenarios.STRATEGIES, case_sensitive=False),
    default="information",
    show_default=True,
    help="Tell leaks apart best, or spread the sensors along the pipes as the paper does.",
)
@click.option("--flow", metavar="FLOW", help="The leak to plan for: 5 (in the model's unit) or '18 m3/h'.")
@scenarios.zone_option
@scenarios.seed_option
@click.option("--out", type=options.FILE, metavar="F", help="Write the whole layout as CSV.")
@options.units_option
@options.json_option
def command(
    model: Path,
    count: int,
    amrs: int,
    keep: tuple[str, ...],
    layout: Path | None,
    exclude: tuple[str, ...],
    strategy: str,
    flow: str | None,
    zone: str | None,
    seed: int,
    out: Path | None,
    units: str,
    as_json: bool,
) -> None:
    """Choose where pressure loggers and AMRs should go."""
    from dataclasses import replace

    from app.presentation.units import chosen_units
    from engine.network.reader import read_network
    from engine.studies.layout import Layout, read_layout
    from engine.studies.placement import place_sensors

    options.check_outputs([out], [model])
    network = read_network(model)
    kept = read_layout(network, layout) if layout else Layout()
    keep, exclude = (options.ids_in(texts, network.node_index) for texts in (keep, exclude))
    with ShowProgress() as progress:
        placed = place_sensors(
            network,
            count,
            strategy=strategy,
            keep=replace(kept, pressures=kept.pressures + keep),
            exclude=exclude,
            amrs=amrs,
            zone=zone,
            leak_flow=sum(scenarios.parse_flows(network, flow)) / 2 if flow else None,
            seed=seed,
            progress=progress,
        )
    if out:
        out.write_bytes(placed.layout.to_csv(network).encode())
    warnings = [*network.warnings, *placed.warnings]
    if as_json:
        answer = {
            "sensors": placed.sensors,
            "amrs": placed.amrs,
            "strategy": strategy,
            "objective": placed.objective,
            "search_length_m": placed.search_length,
            "leak_flow_m3s": placed.leak_flow,
            "curve": [
                {"loggers": int(loggers), "search_length_m": length} for loggers, length in placed.curve
            ],
            "layout": placed.layout.ids(network),
        }
        return print_json(answer, warnings)
    shown = chosen_units(network, units)
    click.echo(
        f"With {len(placed.layout.pressures)} loggers, expect to search "
        f"{shown.length_text(placed.search_length)} for a leak of {shown.flow_text(placed.leak_flow)}."
    )
    if strategy == "coverage":
        click.echo(f"Coverage objective (2 × mean + max distance): {shown.length_text(placed.objective)}")
    rows = [
        (node, network.zones[network.node_zone[network.node_index[node]]].name, shown.length_text(length))
        for node, length in zip(placed.sensors, placed.curve[1:, 1], strict=True)
    ]
    if rows:
        click.echo()
        print_table(("New logger", "Zone", "Search length from here on"), rows, text_columns=2)
    if placed.amrs:
        click.echo(f"\nNew AMRs: {' '.join(placed.amrs)}")
    print_warnings(warnings)
