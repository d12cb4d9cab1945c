"""Run by test_manual.py on a copy of the engine that has the manual's estimator: the dashboard's side."""

import sys
from pathlib import Path

from app.dashboard.pages.locate import setup
from app.dashboard.view import View
from app.exports.case import case_of
from app.exports.report import report_html
from app.jobs import Job, locate
from app.workspace import Workspace
from engine.methods.settings import describe
from engine.studies.contenders import METHODS
from tests.application.example import example

workspace = Workspace(Path(sys.argv[1]))
key = example().add_to(workspace)
assert "Shifted model" in str(setup.choices(View(workspace, None, key)))
assert describe("shifted")[0].label == "Trust in loggers"
assert "shifted" in METHODS

queued = workspace.add_run(
    key, "locate", example().request | {"estimator": "shifted", "settings": {"trust": "0.5"}}
)
locate.run(Job(workspace, queued))
run = workspace.run(key, queued.id)
assert {"localization", "leave_one_out"} <= set(run.parts), run.error
assert workspace.result(run, "estimate").method == "shifted"
assert b"Shifted model" in report_html(case_of(workspace, run))
