"""`seepline locate`."""

from __future__ import annotations

import atexit
import gc
import hashlib
from dataclasses import asdict
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from app.cli import options
from app.cli.follow_up import FollowUpOptions, fieldwork_answer, follow_up_options, suggestion_answer
from app.cli.hand_over import HandOverOptions, hand_over_options, runs_answer
from app.cli.output import ShowProgress, print_json, print_table, print_warnings
from engine.errors import InputError
from engine.methods.table import LOCALIZERS

if TYPE_CHECKING:
    from app.exports import HandOver
    from app.workspace import StoredFile


@click.command("locate")
@options.network_argument
@options.period_option(
    "--reference", "A period without the leak. With none, leaks of any age are sought.", required=False
)
@options.period_option("--window", "A period with the leak, each end like '2024-02-01 13:30'.")
@click.option(
    "--night-use",
    multiple=True,
    metavar="FLOW",
    help="With no --reference, what customers use at the quietest hour: 2.5 (in the model's unit), '9 m3/h', "
    "or 'Zone 1=2' for each zone.",
)
@click.option(
    "--water-price", type=options.Number(whole=False), metavar="PRICE", help="Of a m³, to cost the leakage."
)
@options.estimator_option
@click.option(
    "--localizer",
    type=click.Choice(list(LOCALIZERS), case_sensitive=False),
    help="By default likelihood; lcsm with one of the paper's estimators.",
)
@click.option("--leak", metavar="PIPE", help="Where the leak really was, to score the answer.")
@follow_up_options
@options.settings_options
@options.reading_options
@hand_over_options
@click.option(
    "--top", type=options.Number(1), default=10, show_default=True, metavar="N", help="Pipes to print."
)
@options.units_option
@options.start_day_option
@options.json_option
def command(
    model: Path,
    files: options.ReadingFiles,
    reference: tuple[str, str] | None,
    window: tuple[str, str],
    night_use: tuple[str, ...],
    water_price: float | None,
    estimator: str | None,
    localizer: str | None,
    leak: str | None,
    follow_up: FollowUpOptions,
    settings: dict[str, Any],
    hand_over: HandOverOptions,
    top: int,
    units: str,
    start_day: str | None,
    as_json: bool,
) -> None:
    """Rank the pipes by how well a leak there explains the readings."""
    waited_for = ShowProgress(after_s=0.5).waited_for
    waited_for("Starting", lambda: import_module("app.exports"))  # and with it the engine and its libraries
    from app.exports import HandOver
    from app.presentation.evidence import silence_sentences, silent_sensors
    from app.presentation.night import check_night_use, night_use_in
    from app.presentation.result_layers import is_finished
    from app.presentation.units import chosen_units
    from app.workspace.scoring import find_pipe
    from engine.calibration.capacity import reuse_free_memory
    from engine.methods.next_loggers import suggest_loggers
    from engine.methods.pipeline import locate
    from engine.methods.settings import methods_used, own_settings
    from engine.network.reader import read_network
    from engine.studies.metrics import kpis

    # Whatever can be refused is checked before the long part.
    methods = methods_used(estimator, localizer, settings)
    network = waited_for("Reading the model", lambda: read_network(model, start_day=start_day))
    leak = find_pipe(network, leak) if leak else ""
    places = waited_for("Reading the model", lambda: hand_over.places(network, model))
    fieldwork, use = follow_up.fieldwork(places), night_use_in(night_use, network.units)
    hydrants = follow_up.candidates(network)
    if follow_up.suggest_loggers and not LOCALIZERS[methods["localizer"]].gives_probability:
        raise InputError("--suggest-loggers needs probabilities. Add --localizer likelihood.")
    readings = waited_for("Reading the sensors' files", lambda: files.inspect(network)).checked()
    excluded, readings = files.left_out(readings), files.kept(readings)
    if not reference:
        check_night_use(network, readings, window, use, network.units)
    inputs = [("network", model), *files.every(), *follow_up.inputs]
    options.check_outputs(hand_over.outputs.values(), [*(path for _, path in inputs), *hand_over.inputs])

    reuse_free_memory()
    atexit.register(gc.freeze)  # spares a last search for garbage, through every library that was loaded
    with ShowProgress() as progress:
        by_readings = locate(
            network,
            readings,
            reference=reference,
            window=window,
            night_use=use,
            estimator=estimator,
            localizer=localizer,
            settings=settings,
            progress=progress,
        )
    found = fieldwork.applied(network, by_readings, methods)
    suggestion, notes = None, []
    if follow_up.suggest_loggers:
        try:
            with ShowProgress() as progress:
                suggestion = suggest_loggers(
                    network,
                    readings,
                    found,
                    window=window,
                    reference=reference,
                    count=follow_up.suggest_loggers,
                    candidates=hydrants,
                    settings=own_settings(settings, None, found.method),
                    progress=progress,
                )
        except InputError as error:  # such as an answer with no leak, which is still worth having
            notes.append(f"No loggers are suggested. {error}")
    case = HandOver(
        title=model.stem,
        network=network,
        readings=readings,
        localization=found,
        reference=reference,
        window=window,
        methods=methods,
        files=[_described(role, path) for role, path in inputs] if "report.html" in hand_over.outputs else [],
        units=chosen_units(network, units),
        reading={name: value for name, value in files.options.items() if name != "sensors"},
        excluded=excluded,
        places=places,
        leak_pipe=leak,
        kpis=kpis(network, by_readings if is_finished(found) else found, leak) if leak else None,
        fieldwork=fieldwork,
        water_price=water_price,
        suggestion=suggestion,
    )
    # An estimator's run has said so already.
    silent = [] if methods["estimator"] else silence_sentences(silent_sensors(readings, reference, window))
    warnings = [*case.warnings, *silent, *notes, *hand_over.write(case)]
    if water_price is not None and reference:
        warnings.append("--water-price had no effect, since leakage is costed only without --reference.")
    if as_json:
        moves = suggestion_answer(suggestion) if follow_up.suggest_loggers else {}
        return print_json(_answer(case) | moves, warnings)
    _print_answer(case, top)
    print_warnings([text for text in warnings if text not in found.doubts])


def _described(role: str, path: Path) -> StoredFile:
    from app.workspace import StoredFile

    with path.open("rb") as file:
        return StoredFile(
            "", role, path.name, hashlib.file_digest(file, "sha256").hexdigest(), path.stat().st_size
        )


def _answer(case: HandOver) -> dict[str, Any]:
    network, found = case.network, case.localization

    def area(pipes: Any, length: float) -> dict[str, Any]:
        return {"pipes": [network.link_ids[pipe] for pipe in pipes], "length_m": length}

    return {
        "summary": found.summary,
        "estimator": case.methods["estimator"],
        "localizer": found.method,
        "verdict": found.verdict,
        "standing": found.standing,
        "leak_detected": found.leak_detected,
        "leak_probability": found.leak_probability,
        "leak_flow_m3s": found.leak_flow,
        "detection_limit_m3s": found.detection_limit,
        "search_area": area(found.search_area, found.search_length),
        "leaks": [
            {
                "pipe": network.link_ids[leak.pipe],
                "zone": network.zones[leak.zone].name,
                "flow_m3s": leak.flow,
                "flow_interval_m3s": leak.flow_interval,
                "located": leak.located,
                "search_area": area(leak.search_area, leak.length),
            }
            for leak in found.leaks
        ],
        "night": [
            {
                "zone": night.zone,
                "night_flow_m3s": night.flow,
                "night_use_m3s": night.use,
                "night_use_given": night.use_given,
                "leakage_m3s": night.leakage,
                "yearly_volume_m3": night.yearly_volume,
                "yearly_cost": None if case.water_price is None else night.yearly_volume * case.water_price,
            }
            for night in found.night
        ],
        **fieldwork_answer(case),
        "runs": runs_answer(case),
        "faults": [asdict(fault) for fault in found.faults],
        "findings": [
            asdict(finding) | {"sentence": sentence}
            for finding, sentence in zip(found.findings, case.wording.findings, strict=True)
        ],
        "doubts": found.doubts,
        "evidence": [asdict(row) for row in found.evidence],
        **({"kpis": asdict(case.kpis)} if case.kpis else {}),
        "pipes": [{"id": network.link_ids[pipe], "score": found.pipe_scores[pipe]} for pipe in found.ranking],
        "nodes": dict(zip(network.node_ids, found.node_scores, strict=True)),
        "candidate_nodes": [network.node_ids[node] for node in found.candidate_nodes],
        "settings": {name: value for name, _, value, _ in case.methods["settings"]},
    }


def _print_answer(case: HandOver, top: int) -> None:
    from app.exports.report import score_text
    from app.presentation.findings import headline_and_rest, kpi_lines, leak_table
    from app.presentation.night import night_table

    network, found = case.network, case.localization
    click.echo(" ".join(headline_and_rest(network, found, case.units)).strip())
    if case.progress:
        click.echo(case.progress)
    for doubt in found.doubts:
        click.echo(f"Doubt: {doubt}")
    head, leaks = leak_table(network, found, case.units)
    if leaks:
        click.echo()
        print_table(head, leaks, text_columns=2)
    rows: list[tuple[str, ...]] = [
        (
            network.link_ids[pipe],
            network.node_ids[network.start[pipe]],
            network.node_ids[network.end[pipe]],
            case.units.length_text(network.length[pipe]),
            score_text(case, found.pipe_scores[pipe]),
        )
        for pipe in found.search_area[:top]
    ]
    if rows:
        click.echo()
        head = ["Pipe", "From", "To", "Length", case.score_name]
        if any(wheres := [case.places.where(pipe) for pipe in found.search_area[:top]]):
            head.insert(1, "Where")
            rows = [(row[0], where, *row[1:]) for row, where in zip(rows, wheres, strict=True)]
        print_table(head, rows, text_columns=len(head) - 2)
    if len(found.search_area) > top:
        click.echo(f"... and {len(found.search_area) - top} more in the search area (--top, --csv).")
    if case.suggestion:
        click.echo("\n" + "\n  ".join(case.next_moves))
    if found.standing:
        click.echo(f"\n{case.night}")
    if found.night:
        print_table(*night_table(found.night, case.units, case.water_price))
    if case.fieldwork.table and case.fieldwork.table.rules:
        click.echo(f"\n{' '.join(case.fieldwork.table.rules)}")
    if case.kpis and found.verdict != "unclear":
        click.echo()
        print_table(
            (f"Against the leak on {case.leak_pipe}", ""), kpi_lines(case.kpis, case.units), text_columns=2
        )
