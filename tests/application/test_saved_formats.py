"""What earlier versions saved must still open. The fixtures are never edited or made again."""

import shutil
from pathlib import Path

import pytest

from app.exports import DOCUMENTS, case_of
from app.jobs import Job, Jobs, locate
from app.workspace import Workspace, archive, database, loading
from app.workspace.scoring import score

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture(params=["workspace", "archive"])
def opened(request, tmp_path):
    if request.param == "workspace":
        return Workspace(shutil.copytree(FIXTURES / "format-1" / "workspace", tmp_path / "workspace"))
    workspace = Workspace(tmp_path)
    with (FIXTURES / "format-1" / "mill-lane.seepline").open("rb") as packed:
        archive.import_archive(workspace, packed)
    return workspace


def test_every_earlier_format_has_a_fixture():
    assert len(list(FIXTURES.glob("format-?"))) >= len(database.MIGRATIONS) - 1


def test_format_1_opens_whole(opened):
    Jobs(opened).close()  # as a server does, which marks the run that was in progress
    (saved,) = opened.investigations()
    assert (saved.name, saved.notes, saved.crs) == ("Mill Lane", "Wet verge – Straße 7", "EPSG:27700")
    assert saved.choices["units"] == "metric"
    assert "J13" not in loading.readings(opened, saved).pressures.ids, "the saved mapping leaves it out"
    cut_short, lcsm, likelihood = opened.runs(saved.id)
    assert [run.status for run in (cut_short, lcsm, likelihood)] == ["interrupted", "done", "done"]
    for run in (lcsm, likelihood):
        assert opened.result(run, "estimate").heads.shape == (24, 17)
        assert all(opened.result(run, part) is not None for part in run.parts)
        assert all(make(case_of(opened, run)) for _, make in DOCUMENTS.values())
    assert opened.result(likelihood, "localization").leak_flow == pytest.approx(0.003325, abs=1e-6)
    assert score(opened, likelihood).best_distance_m == pytest.approx(200)

    again = opened.add_run(saved.id, cut_short.kind, cut_short.request, like=cut_short)
    locate.run(Job(opened, again))
    assert "localization" in opened.run(saved.id, again.id).parts
