"""`seepline simulate`."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from app.cli import options, scenarios
from app.cli.output import ShowProgress, print_json, print_table, print_warnings
from engine.errors import InputError
from engine.progress import part

if TYPE_CHECKING:
    from engine.network.model import Network
    from engine.studies.scenario import Fault

_TABLES = ("pressures", "flows", "levels", "demands", "true_heads", "true_flows")


@click.command("simulate")
@options.network_argument
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    required=True,
    metavar="DIR",
    help="Write here.",
)
@scenarios.scenario_options
@click.option(
    "--close", multiple=True, metavar="LINK", help="A link that is closed though the model has it open."
)
@click.option(
    "--drift", multiple=True, metavar="NODE", help="A logger that drifts by −0.5 m over the window."
)
@click.option("--stuck", multiple=True, metavar="NODE", help="A logger that sticks when the window starts.")
@click.option(
    "--event",
    multiple=True,
    metavar="KIND[:ID[=SIZE]]",
    help="Something else that begins with the window: closed:LINK, opened:LINK, customer:NODE=FLOW, "
    "hot-day=SHARE, inlet:ID=METRES, rezeroed:NODE=METRES, drift:NODE=METRES or stuck:NODE. "
    "What you leave out is drawn at random. May repeat.",
)
@click.option(
    "--event-hours",
    nargs=2,
    type=click.FloatRange(0, 24),
    metavar="FROM TO",
    help="The hours of the day in which a customer draws, or a hot day raises demands.",
)
@options.start_day_option
@options.json_option
def command(
    model: Path,
    out: Path,
    scenario: scenarios.ScenarioOptions,
    close: tuple[str, ...],
    drift: tuple[str, ...],
    stuck: tuple[str, ...],
    event: tuple[str, ...],
    event_hours: tuple[float, float] | None,
    start_day: str | None,
    as_json: bool,
) -> None:
    """Simulate readings before and during leaks, and write them as CSV with the truth.

    All the leaks run at once; with none, the readings are those of quiet days.
    """
    from engine.network.reader import read_network
    from engine.studies.scenario import Fault
    from engine.studies.simulation import simulate

    tables = [out / f"{name}.csv" for name in _TABLES]
    if not (out / "truth.json").exists() and (taken := [path for path in tables if path.exists()]):
        raise InputError(f"{taken[0]} exists and is not from a simulation. Choose another folder.")
    settings, network = scenario.settings(), read_network(model, start_day=start_day)
    leaks = scenario.leaks(network)
    faults = [
        *(Fault("closed", link) for link in options.ids_in(close, network.link_index)),
        *(Fault("drift", node) for node in options.ids_in(drift, network.node_index)),
        *(Fault("stuck", node) for node in options.ids_in(stuck, network.node_index)),
    ]
    with ShowProgress() as progress:
        layout, *others = scenario.layouts(network, progress).values()
        if others:
            raise InputError("A simulation takes one layout. Give one --layout, or one count of --loggers.")
        faults += [
            _event(network, text, event_hours, layout.pressures, scenario.seed + 1000 * at)
            for at, text in enumerate(event)
        ]
        case = simulate(
            network,
            leaks,
            layout=layout,
            faults=faults,
            settings=settings,
            seed=scenario.seed,
            progress=part(progress, 0.1, 1.0),
        )
    files = case.write(out)
    for stale in set(tables) - set(files.values()):  # an earlier simulation's, which would not fit this one
        stale.unlink(missing_ok=True)
    files["layout"] = out / "layout.csv"
    if files["layout"].resolve() not in {path.resolve() for path in scenario.layout}:
        files["layout"].write_bytes(layout.to_csv(network).encode())
    warnings = [*network.warnings, *case.truth.warnings]
    if as_json:
        return print_json(
            case.describe() | {"files": {role: str(path) for role, path in files.items()}}, warnings
        )
    click.echo(f"Wrote {', '.join(path.name for path in files.values())} in {out}.\n")
    rows = [
        (f"{leak.on} {leak.element}", network.units.flow_text(flow))
        for leak, flow in zip(leaks, case.truth.mean_leak_flows, strict=True)
    ]
    print_table(("Leak", "Mean flow"), rows or [("none", "")])
    if faults:
        click.echo()
        print_table(("Event", "At", "Size"), [(one.kind, one.element, _size(network, one)) for one in faults])
    readings = " ".join(f'--{kind} "{files[kind]}"' for kind in _TABLES[:4] if kind in files)
    periods = '--reference "{}" "{}" --window "{}" "{}"'.format(*case.reference, *case.window)
    periods += f" --start-day {network.start_day}" if start_day else ""
    click.echo(f'\nTo look for it:\nseepline locate "{model}" {readings} {periods}')
    print_warnings(warnings)


def _event(
    network: Network, text: str, hours: tuple[float, float] | None, loggers: tuple[str, ...], seed: int
) -> Fault:
    """The fault that one --event names, with a random place and size where it names none."""
    from engine.readings.typed import typed_id, typed_number
    from engine.studies.faults import draw_fault
    from engine.studies.scenario import Fault

    kind, element, size = re.fullmatch(r"([^:=]*):?(.*?)(?:=([^=]*))?", text, re.S).groups()  # type: ignore[union-attr]
    kind = kind.strip().lower().replace("-", "_")
    if element and kind in ("closed", "opened"):
        link = typed_id(text.partition(":")[2], network.link_index)
        return Fault("closed" if kind == "closed" else "opened", link, start_hours=0.0)
    element = typed_id(element, {*network.node_ids, *network.link_ids})
    fault = draw_fault(network, kind, loggers=loggers, seed=seed)
    fault = replace(fault, element=element or fault.element, daily_hours=hours or fault.daily_hours)
    if not size:
        return fault
    if kind == "customer":
        return replace(fault, size=sum(scenarios.parse_flows(network, size)) / 2)
    try:
        return replace(fault, size=typed_number(size))
    except InputError:
        raise InputError(f"--event {text}: '{size}' is not a number. Write it like -1.5 or 0.2.") from None


def _size(network: Network, fault: Fault) -> str:
    hours = "from {:g} h to {:g} h".format(*fault.daily_hours)
    if fault.kind == "customer":
        return f"{network.units.flow_text(fault.size)} {hours}"
    if fault.kind == "hot_day":
        return f"{fault.size:+.0%} {hours}"
    return "" if fault.kind in ("closed", "opened", "stuck") else f"{fault.size:+.2f} m"
