"""`seepline compare`."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from app.cli import options, scenarios
from app.cli.output import ShowProgress, print_json, print_table, print_warnings
from engine.errors import InputError
from engine.studies.contenders import DEFAULT_METHODS, METHODS

if TYPE_CHECKING:
    from engine.network.model import Network
    from engine.studies.case import Case

_USUAL_CASES = 20


@click.command("compare")
@options.network_argument
@click.option(
    "--methods",
    multiple=True,
    metavar="NAME ...",
    help=f"Of {', '.join(METHODS)}, or all; by default {', '.join(DEFAULT_METHODS)}.",
)
@scenarios.scenario_options
@click.option("--workers", type=options.Number(1), metavar="N", help="By default one for each core.")
@click.option("--scheduler", metavar="ADDRESS", help="Run the study on this Dask cluster.")
@options.settings_options
@options.period_option("--reference", "With readings: a period without the leak.", required=False)
@options.period_option("--window", "With readings: a period with the leak.", required=False)
@options.reading_options
@click.option("--true-heads", type=options.FILE, metavar="F", help="With readings: true heads, for the RMSE.")
@click.option("--csv", type=options.FILE, metavar="F", help="Write a row for each leak, layout and method.")
@options.units_option
@options.start_day_option
@options.json_option
def command(
    model: Path,
    methods: tuple[str, ...],
    scenario: scenarios.ScenarioOptions,
    workers: int | None,
    scheduler: str | None,
    settings: dict[str, Any],
    reference: tuple[str, str] | None,
    window: tuple[str, str] | None,
    files: options.ReadingFiles,
    true_heads: Path | None,
    csv: Path | None,
    units: str,
    start_day: str | None,
    as_json: bool,
) -> None:
    """Compare methods and sensor layouts.

    Without readings it runs a study: each leak (by default 20 random ones) is simulated alone, under each
    layout. With readings it compares the methods on that one case, and --leak names the true pipe.
    """
    import pandas as pd

    from app.presentation.comparison import accuracy_table, location_table
    from app.presentation.units import chosen_units
    from engine.network.reader import read_network
    from engine.studies.case import check_methods, compare_case, scores
    from engine.studies.scenario import leaky_pipes, zone_nodes
    from engine.studies.study import compare, table_csv

    names = [name.strip() for text in methods for name in text.split(",")]
    methods = check_methods(list(METHODS) if "all" in names else names or DEFAULT_METHODS, settings)
    inputs = [model, *scenario.layout, *(path for _, path in files.every()), *filter(None, [true_heads])]
    options.check_outputs([csv], inputs)
    network = read_network(model, start_day=start_day)
    warnings = list(network.warnings)
    with ShowProgress() as progress:
        if files or reference or window or true_heads:
            case = _case(network, files, reference, window, scenario, true_heads)
            nodes = zone_nodes(network, scenario.zone) if scenario.zone else None
            outcomes = compare_case(network, case, methods, settings=settings, nodes=nodes, progress=progress)
            summary = table = pd.DataFrame(map(scores, outcomes))
            warnings += case.readings.warnings
            for one in outcomes:
                notes = one.localization.warnings if one.localization else [f"failed: {one.error}"]
                notes = [*(one.localization.doubts if one.localization else ()), *notes]
                warnings += [f"{one.method}: {note}" for note in notes]
        else:
            if not (scenario.leak or scenario.leak_node or scenario.random):
                scenario = replace(
                    scenario, random=min(_USUAL_CASES, len(leaky_pipes(network, scenario.zone)))
                )
            study = compare(
                network,
                scenario.leaks(network),
                scenario=scenario.settings(),
                layouts=scenario.layouts(network, progress),
                methods=methods,
                settings=settings,
                zone=scenario.zone,
                seed=scenario.seed,
                workers=workers,
                scheduler=scheduler,
                progress=progress,
            )
            table, summary = study.table, study.summary()
            warnings += study.failures
    if (table.error != "").all():
        raise InputError("Every case failed.", *dict.fromkeys(table.error))
    if csv:
        csv.write_bytes(table_csv(table).encode())
    if as_json:
        return print_json(
            {"summary": summary.to_dict("records"), "cases": table.to_dict("records")}, warnings
        )
    for make in (location_table, accuracy_table):
        header, rows = make(summary, chosen_units(network, units), titles=False)
        print_table(header, rows, text_columns=1 + ("Layout" in header))
        click.echo()
    print_warnings(warnings)


def _case(
    network: Network,
    files: options.ReadingFiles,
    reference: tuple[str, str] | None,
    window: tuple[str, str] | None,
    scenario: scenarios.ScenarioOptions,
    true_heads: Path | None,
) -> Case:
    from app.workspace.scoring import find_pipe
    from engine.readings.reader import read_true_heads
    from engine.studies.case import Case

    if not (reference and window):
        raise InputError("To compare on readings, give --reference FROM TO and --window FROM TO.")
    simulated = (scenario.random, scenario.layout, scenario.loggers, scenario.leak_node, scenario.scenario)
    if any(simulated) or len(scenario.leak) > 1:
        raise InputError("With readings nothing is simulated. Drop those options; give at most one --leak.")
    pipes = tuple(find_pipe(network, pipe) for pipe in scenario.leak)
    heads = read_true_heads(network, true_heads) if true_heads else None
    return Case(files.read(network), reference, window, pipes, heads)
