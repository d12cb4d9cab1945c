"""What earlier versions saved must still open. The fixtures are never edited or made again."""

import json
import math
import shutil

import pytest

from app.exports import DOCUMENTS, case_of
from app.workspace import Workspace, archive, database, loading
from app.workspace.damage import Damage, find_damage
from app.workspace.found import FoundLeak
from app.workspace.scoring import score
from tests.application.example import LEAK
from tests.application.make_fixture import FIXTURES, perform
from tests.application.saved_values import contents

NAMES = sorted(path.name for path in FIXTURES.glob("format-*"))


def open_fixture(name, form, folder):
    if form == "workspace":
        return Workspace(shutil.copytree(FIXTURES / name / "workspace", folder / "workspace"))
    workspace = Workspace(folder)
    with next((FIXTURES / name).glob("*.seepline")).open("rb") as packed:
        archive.import_archive(workspace, packed)
    return workspace


@pytest.fixture(params=["workspace", "archive"])
def form(request):
    return request.param


def test_every_earlier_format_has_a_fixture():
    assert {f"format-{number}" for number in range(1, database.current_format())} <= set(NAMES)


@pytest.mark.parametrize("name", NAMES)
def test_every_value_is_as_its_own_release_read_it(name, form, tmp_path):
    opened = open_fixture(name, form, tmp_path)
    expected = json.loads((FIXTURES / "values" / f"{name}.json").read_bytes())
    assert contents(opened, expected) == expected
    (saved,) = opened.investigations()
    runs = opened.runs(saved.id)
    assert (opened.recovery_report(), find_damage(opened, saved, runs)) == ([], Damage((), ()))
    assert saved.found[0] == FoundLeak(LEAK, "2024-01-02 00:00", "2024-01-02 23:00")
    for run in runs:
        if run.kind == "locate" and run.status == "done":
            assert all(make(case_of(opened, run)) for _, make in DOCUMENTS.values())


@pytest.mark.parametrize("name", NAMES)
def test_every_stored_request_runs_again(name, tmp_path):
    """From the workspace only: the test above shows that the archive holds the same requests and files."""
    opened = open_fixture(name, "workspace", tmp_path)
    (saved,) = opened.investigations()
    for run in opened.runs(saved.id):
        again = perform(opened, saved.id, run.kind, run.request, like=run)
        assert again.status == ("failed" if run.status == "failed" else "done"), again.error
        assert set(run.parts) <= set(again.parts), again.error


def test_format_1_keeps_its_mapping_its_score_and_its_run_cut_short(form, tmp_path):
    opened = open_fixture("format-1", form, tmp_path)
    (saved,) = opened.investigations()
    assert "J13" not in loading.readings(opened, saved).pressures.ids, "the saved mapping leaves it out"
    runs = opened.runs(saved.id)
    assert [run.status for run in runs] == ["interrupted", "done", "done"]
    assert score(opened, runs[-1]).best_distance_m == pytest.approx(200)


def test_a_format_1_answer_gains_the_newer_fields(form, tmp_path):
    opened = open_fixture("format-1-every-run", form, tmp_path)
    answer = opened.result(opened.runs(opened.investigations()[0].id)[0], "localization")
    assert {(one.cause, one.what, one.on) for one in answer.findings} == {
        ("sensor", "drift", "node"),
        ("sensor", "stuck", "node"),
    }
    assert answer.doubts == ()
    assert {math.isnan(one.plain) for one in answer.evidence} == {True}


def test_an_upgraded_workspace_can_be_rebuilt_without_its_database(tmp_path):
    opened = open_fixture("format-1-every-run", "workspace", tmp_path)
    before = contents(opened)
    (opened.root / database.FILE).unlink()
    assert contents(Workspace(opened.root)) == before
