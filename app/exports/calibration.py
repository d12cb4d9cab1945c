"""A calibration's downloads: the model, and the list of its changes."""

import csv
import io
import re
from dataclasses import astuple, fields
from pathlib import PurePath

from app.exports.tables import defused
from app.workspace import NotFound, Run, Workspace
from engine.calibration.delivery.report import CalibrationReport
from engine.network.changes import ModelChange


def changes_csv(report: CalibrationReport) -> bytes:
    text = io.StringIO()
    table = csv.writer(text)
    table.writerow(field.name for field in fields(ModelChange))
    for change in report.changes:
        table.writerow(cell if re.fullmatch(r"-[\d.]+", cell) else defused(cell) for cell in astuple(change))
    return text.getvalue().encode("utf-8-sig")  # without the mark, Excel takes it for the local code page


def download(workspace: Workspace, run: Run, document: str) -> tuple[str, str, bytes]:
    """The name, the media type and the content of a run's "model.inp" or "changes.csv"."""
    if run.kind != "calibrate" or "report" not in run.parts:
        raise NotFound("This run has no calibrated model. Calibrate one in the Data view.")
    report, stem = workspace.result(run, "report"), PurePath(run.of("network")[0].name).stem
    if document == "model.inp":
        return f"{stem}-calibrated.inp", "application/octet-stream", report.inp
    if document == "changes.csv":
        return f"{stem}-calibrated-changes.csv", "text/csv", changes_csv(report)
    raise NotFound("There is no such download. Ask for one of: model.inp, changes.csv.")
