"""`seepline calibrate`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from app.cli import options
from app.cli.output import ShowProgress, print_json, print_table, print_warnings

if TYPE_CHECKING:
    from engine.calibration.delivery.report import CalibrationReport
    from engine.network.model import Network


@click.command("calibrate")
@options.network_argument
@options.period_option("--period", "The readings to fit. A day or more is best.")
@click.option("--out", required=True, type=options.FILE, metavar="NEW.inp", help="The calibrated model.")
@click.option(
    "--changes", type=options.FILE, metavar="F", help="The list of changes; by default NEW-changes.csv."
)
@options.settings_options
@options.reading_options
@options.units_option
@options.start_day_option
@options.json_option
def command(
    model: Path,
    files: options.ReadingFiles,
    period: tuple[str, str],
    out: Path,
    changes: Path | None,
    settings: dict[str, Any],
    units: str,
    start_day: str | None,
    as_json: bool,
) -> None:
    """Fit the model to the readings, and write it as a new .inp.

    Sensors that --exclude leaves out of the fit are still compared with the new model, as a check on it.
    """
    from app.exports.calibration import changes_csv
    from app.presentation import calibration as shown
    from app.presentation.units import chosen_units
    from engine.methods.pipeline import calibrate
    from engine.network.reader import read_network

    changes = changes or out.with_name(f"{out.stem}-changes.csv")
    options.check_outputs([out, changes], [model, *(path for _, path in files.every())])
    network = read_network(model, start_day=start_day)
    readings = files.inspect(network).checked()
    with ShowProgress() as progress:
        calibration = calibrate(
            network,
            readings,
            period=period,
            leave_out=files.left_out(readings),
            settings=settings,
            progress=progress,
        )
    report = calibration.report
    calibration.save(out)
    changes.write_bytes(changes_csv(report))
    warnings = [*report.warnings, *network.warnings, *files.kept(readings).warnings]
    if as_json:
        written = {"out": str(out), "changes_file": str(changes), "settled": calibration.settled}
        return print_json(written | _answer(network, report), warnings)

    chosen = chosen_units(network, units)
    click.echo("\n".join(shown.headline(report, chosen)) + "\n")
    print_table(
        shown.FIT_HEAD, (shown.fit_row(one, chosen) for one in shown.worst_first(report)), text_columns=3
    )
    sections = {
        "To check on site": shown.to_check(network, report, chosen),
        "What the readings cannot tell": report.limits,
        "Changes": shown.change_summary(report),
    }
    for title, lines in sections.items():
        click.echo(f"\n{title}:" + "".join(f"\n- {line}" for line in lines))
    click.echo(f"\nWrote {out}, and every change to {changes}.")
    print_warnings(warnings)


def _answer(network: Network, report: CalibrationReport) -> dict[str, Any]:
    from dataclasses import asdict

    from app.presentation.calibration import headline, to_check
    from app.presentation.units import wording

    def pair(values: tuple[float, float] | None) -> dict[str, float] | None:
        return values and {"before": values[0], "after": values[1]}

    search = report.search
    findings = zip(search.findings, wording(network, search, network.units).findings, strict=True)
    return {
        "summary": " ".join(headline(report, network.units)),
        "period": report.times[[0, -1]],
        "rms_m": pair(report.rms()),
        "unaided_rms_m": pair(report.rms(unaided=True)),
        "left_out_rms_m": pair(report.rms(fitted=False)),
        "sensors": [
            {
                "sensor": one.sensor,
                "kind": one.kind,
                "fitted": one.fitted,
                "rms": pair(one.rms),
                "bias": pair(one.bias),
            }
            for one in report.sensors
        ],
        "verdict": search.verdict,
        "findings": [
            asdict(one) | {"sentence": text} for one, text in findings if search.verdict != "unclear"
        ],
        "leaks": [
            {"pipe": network.link_ids[leak.pipe], "flow_m3s": leak.flow, "located": leak.located}
            for leak in search.leaks
            if search.leak_detected
        ],
        "to_check": to_check(network, report, network.units),
        "limits": report.limits,
        "changes": [asdict(change) for change in report.changes],
    }
