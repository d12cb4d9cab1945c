"""`seepline watch`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import click

from app.cli import options
from app.cli.output import ShowProgress, print_json, print_table, print_warnings

if TYPE_CHECKING:
    from engine.units import Units
    from engine.watch.register import Register


@click.command("watch")
@options.network_argument
@options.reading_options
@options.start_day_option
@options.units_option
@options.json_option
def command(
    model: Path, files: options.ReadingFiles, start_day: str | None, units: str, as_json: bool
) -> None:
    """Go through a record day by day, and keep a register of its leaks."""
    from app.presentation import watch as words
    from app.presentation.units import chosen_units
    from engine.errors import InputError, listed
    from engine.network.reader import read_network
    from engine.readings.by_day import days_read, of_days
    from engine.watch.watch import Watch

    network = read_network(model, start_day=start_day)
    inspection = files.inspect(network)
    left_out = files.left_out(inspection.checked())
    warnings = [*network.warnings, *inspection.warnings]
    sensors = [one for one in inspection.sensors if (one.kind, one.element) not in left_out]
    del inspection  # it holds the whole record a second time
    days, strays = days_read(sensors)
    if len(strays):
        warnings.append(f"Left out a few rows far from all others, on {listed(list(map(str, strays)))}.")
    with ShowProgress(after_s=0.5) as progress:
        watch = Watch(network).advance(of_days(sensors, days), progress=progress)
    if watch.through is None:
        raise InputError("The readings hold no whole day. Give at least a few days of them.")
    register = watch.register
    warnings += register.warnings
    if as_json:
        answer = {
            "alarms": list(map(words.alarm_json, register.alarms)),
            "leaks": list(map(words.leak_json, register.leaks)),
            "notes": list(map(words.note_json, register.notes)),
            "through": words.time_json(watch.through),
        }
        return print_json(answer, warnings)
    _print_register(register, chosen_units(network, units))
    print_warnings(warnings)


def _print_register(register: Register, units: Units) -> None:
    from app.presentation.display import count, day, moment
    from app.presentation.watch import STATUS, note_text, volume_text

    span = f"from {day(register.days[0])} to {day(register.days[-1])}"
    click.echo(f"Watched {count(len(register.days), 'day')}, {span}.")
    if register.alarms:
        click.echo("\nAlarms, as they were raised:")
        alarms = [
            (
                moment(one.time),
                one.leak + (" (new place)" if one.again else ""),
                one.pipe,
                units.flow_text(one.flow),
                units.length_text(one.search_length),
            )
            for one in register.alarms
        ]
        print_table(("Time", "Leak", "Pipe", "Flow", "Search area"), alarms, text_columns=3)
    if register.leaks:
        click.echo("\nLeaks, as they are known now:")
        leaks = [
            (
                one.name,
                STATUS[one.status],
                str(one.start),
                "" if one.end is None else str(one.end),
                one.pipe if one.located else f"in {one.zone}",
                units.flow_text(one.flow) if one.end is None else "–",
                volume_text(one.lost, units),
                units.length_text(one.search_length),
            )
            for one in register.leaks
        ]
        header = ("Leak", "Status", "Start", "End", "Pipe", "Flow", "Water lost", "Search area")
        print_table(header, leaks, text_columns=5)
    else:
        click.echo("No new leak stands out in them.")
    if register.notes:
        click.echo("\nAlso noted:\n" + "\n".join(map(note_text, register.notes)))
