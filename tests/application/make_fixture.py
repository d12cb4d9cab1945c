"""Save a fixture of the current format, with every kind of run. Do it once, when the format is released.

python -m tests.application.make_fixture
"""

import io
import json
import shutil
import sys
from dataclasses import asdict, replace
from pathlib import Path

import pandas as pd

from app.jobs import Job, worker
from app.jobs.kinds import KINDS
from app.workspace import Workspace, archive, database
from app.workspace.surveys import Survey
from engine.studies.layout import Layout
from engine.studies.scenario import ScenarioLeak
from engine.studies.study import Plan
from tests.application.example import LEAK, LOGGERS, example
from tests.application.saved_values import contents

FIXTURES = Path(__file__).parents[1] / "fixtures"


def perform(workspace, key, kind, request, like=None):
    """A run from start to end, in this process."""
    run = workspace.add_run(key, kind, request, like=like)
    worker._perform(Job(workspace, run), KINDS[kind])
    return workspace.run(key, run.id)


def fill(workspace):
    key, periods = example().add_to(workspace, "Church Road"), example().request
    workspace.update(key, notes="Every kind of run – Straße 7", crs="EPSG:27700", choices=periods)
    workspace.record_leak(key, LEAK, periods["window"])
    workspace.record_leak(key, "P5", ("2024-06-01 00:00", "2024-06-08 00:00"))

    def run(kind, request, like=None, status="done"):
        ended = perform(workspace, key, kind, request, like)
        assert ended.status == status, f"{kind}: {ended.error}"
        return ended

    few = {"max_instants": 3}
    first = run("locate", periods | {"settings": {"max_instants": 12}})
    workspace.record_survey(
        key, Survey("a", ("P9",), 0.2, "2024-01-03", "Run 1", ("2024-01-02", "2024-01-03"))
    )
    run("suggest", {"answer": first.created, "count": 2})
    run("locate", periods | {"estimator": "d-ukf", "settings": few, "excluded": [["pressures", "J13"]]})
    run("locate", periods | {"settings": {"max_leaks": "many"}}, status="failed")
    trial = {"leak": {"pipe": "P9", "flow": 0.003}, "layout": asdict(Layout(LOGGERS)), "settings": few}
    run("trial", trial | {"estimator": "gsi", "localizer": "lcsm"})
    placing = {"count": 3, "amrs": 2, "zone": None, "leak_flow": None, "exclude": ["J00"]}
    for strategy in ("information", "coverage"):
        run("place", placing | {"strategy": strategy, "keep": asdict(Layout(LOGGERS[:2]))})
    compared = {"leak_pipes": [LEAK], "methods": ["gsi", "d-ukf", "map", "likelihood"], "settings": few}
    run("compare", periods | compared)
    layouts = {"Six": Layout(LOGGERS, ("J12",), ("MAIN",)), "Three": Layout(LOGGERS[:3])}
    cases = ((ScenarioLeak("P5", 0.004),), (ScenarioLeak("P9", 0.003),))
    plan = Plan(cases, layouts, ("aw-gsi", "likelihood"), {"step_minutes": "120"}, {}, None, 1)
    run("compare", {"plan": asdict(replace(plan, cases=cases[:1])), "case": 0, "layout": "Six"})
    study = run("study", {"plan": asdict(plan)})
    run("compare", study.request | {"case": 1, "layout": "Three", "study": study.id}, like=study)

    name, content = example().files["pressures"]  # again, with a drifting logger and a stuck one
    table = pd.read_csv(io.BytesIO(content))
    half = len(table) // 2
    table.iloc[half:, 2] += 1.0
    table.iloc[half:, 4] = table.iloc[half, 4]
    workspace.remove_file(key, workspace.get(key).of("pressures")[0].id)
    workspace.add_file(key, "pressures", name, table.to_csv(index=False).encode())
    run("locate", periods)
    run("calibrate", {"period": periods["window"], "leave_out": [("pressures", LOGGERS[0])]})
    assert {one.kind for one in workspace.runs(key)} == set(KINDS), "add a run of the new kind here"
    return key


def make(fixtures):
    name = f"format-{database.current_format()}"
    (fixtures / name).mkdir()  # a fixture is never made again
    workspace = Workspace(fixtures / name / "workspace")
    key = fill(workspace)
    with (fixtures / name / "church-road.seepline").open("wb") as packed:
        archive.export_archive(workspace, key, packed)
    (fixtures / "values").mkdir(exist_ok=True)
    (fixtures / "values" / f"{name}.json").write_bytes(json.dumps(contents(workspace)).encode() + b"\n")
    shutil.rmtree(workspace.root / "servers")
    for cache in workspace.root.rglob("*.cache"):
        cache.unlink()


if __name__ == "__main__":
    make(Path(sys.argv[1]) if sys.argv[1:] else FIXTURES)
