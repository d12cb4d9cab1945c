"""`seepline events`."""

from pathlib import Path

import click

from app.cli import options
from app.cli.output import print_json, print_table, print_warnings


@click.command("events")
@options.network_argument
@options.reading_options
@options.units_option
@options.json_option
def command(model: Path, files: options.ReadingFiles, units: str, as_json: bool) -> None:
    """Find when each zone's inflow rose or fell."""
    from app.presentation.display import moment, when_text
    from app.presentation.units import chosen_units
    from engine.events import find_events
    from engine.network.reader import read_network
    from engine.readings.model import to_time

    network = read_network(model)
    readings = files.read(network)
    found = find_events(network, readings)
    warnings = [*network.warnings, *readings.warnings, *found.warnings]
    if as_json:
        keys = (
            "time",
            "zone",
            "change_m3s",
            "kind",
            "end",
            "reference",
            "window",
            "text",
            "earliest",
            "latest",
            "dated",
        )
        return print_json(
            {"events": [{key: getattr(event, key) for key in keys} for event in found.events]}, warnings
        )

    shown = chosen_units(network, units)
    rows = [
        (
            when_text(event),
            event.zone,
            event.kind,
            *(
                " to ".join(moment(to_time(end)) for end in period)
                for period in (event.reference, event.window)
            ),
            ("+" if event.change_m3s > 0 else "") + shown.flow_text(event.change_m3s),
        )
        for event in found.events
    ]
    if rows:
        print_table(("Time", "Zone", "Kind", "Reference period", "Window", "Change"), rows, text_columns=5)
    else:
        click.echo("No rise or fall in leakage stands out in these readings.")
    print_warnings(warnings)
