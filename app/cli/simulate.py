"""`seepline simulate`."""

from pathlib import Path

import click

from app.cli import options, scenarios
from app.cli.output import ShowProgress, print_json, print_table, print_warnings
from engine.errors import InputError
from engine.progress import part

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
@options.json_option
def command(
    model: Path,
    out: Path,
    scenario: scenarios.ScenarioOptions,
    close: tuple[str, ...],
    drift: tuple[str, ...],
    stuck: tuple[str, ...],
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
    settings, network = scenario.settings(), read_network(model)
    leaks = scenario.leaks(network)
    faults = [
        *(Fault("closed", link) for link in close),
        *(Fault("drift", node) for node in drift),
        *(Fault("stuck", node) for node in stuck),
    ]
    with ShowProgress() as progress:
        layout, *others = scenario.layouts(network, progress).values()
        if others:
            raise InputError("A simulation takes one layout. Give one --layout, or one count of --loggers.")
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
    readings = " ".join(f'--{kind} "{files[kind]}"' for kind in _TABLES[:4] if kind in files)
    periods = '--reference "{}" "{}" --window "{}" "{}"'.format(*case.reference, *case.window)
    click.echo(f'\nTo look for it:\nseepline locate "{model}" {readings} {periods}')
    print_warnings(warnings)
