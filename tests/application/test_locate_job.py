import numpy as np
import pytest

from app.jobs import Job, locate
from app.workspace.cache import Memory
from engine import InputError, diagnosis
from engine.methods import accuracy, analysis, pipeline
from tests.application.example import LEAK_FLOW, example


@pytest.fixture
def run_here(workspace, monkeypatch):
    """Runs the job in this process, on one investigation."""
    monkeypatch.setattr(locate, "_computed", Memory(6))
    key = example().add_to(workspace)

    def run(**request):
        queued = workspace.add_run(key, "locate", example().request | request)
        locate.run(Job(workspace, queued))
        return workspace.run(key, queued.id)

    return run


def test_the_map_is_saved_first_and_the_slow_check_last(located):
    workspace, run = located
    assert run.parts == ("methods", "localization", "estimate", "lcsm", "truth", "leave_one_out")
    found, truth = workspace.result(run, "localization"), workspace.result(run, "truth")
    assert found.leak_flow == pytest.approx(LEAK_FLOW, rel=0.4)
    assert 0 < truth.head < 0.5
    assert 0 < truth.flow < LEAK_FLOW


def test_a_second_run_computes_only_what_changed(workspace, run_here, monkeypatch):
    first = run_here(estimator="aw-gsi")
    with monkeypatch.context() as patch:
        patch.setattr(pipeline, "run_estimator", None)
        patch.setattr(accuracy, "leave_one_out", None)
        wider = run_here(estimator="aw-gsi", settings={"threshold": 0.1})
    narrow, wide = (workspace.result(run, "localization") for run in (first, wider))
    assert wide.search_length > narrow.search_length
    fewer = run_here(estimator="aw-gsi", excluded=[["pressures", "J22"]])
    assert set(workspace.result(first, "leave_one_out").sensors) - set(
        workspace.result(fewer, "leave_one_out").sensors
    ) == {"J22"}


def test_another_window_needs_no_new_calibration_and_its_map_no_new_fit(workspace, run_here, monkeypatch):
    first, (start, end) = run_here(), example().request["window"]
    monkeypatch.setattr(analysis, "fit_model", None)
    monkeypatch.setattr(diagnosis, "fit_model", None)
    monkeypatch.setattr(accuracy, "run_estimator", None)
    monkeypatch.setattr(pipeline, "run_estimator", None)
    shorter = run_here(window=[start, str(np.datetime64(end) - np.timedelta64(4, "h"))])
    assert (shorter.parts, shorter.error) == (first.parts, "")
    flows = [workspace.result(run, "localization").leak_flow for run in (first, shorter)]
    assert flows[0] != flows[1] == pytest.approx(LEAK_FLOW, rel=0.4)


def test_a_later_part_that_fails_does_not_cost_the_map(workspace, run_here):
    workspace.add_file(workspace.investigations()[0].id, "true_heads", "truth.csv", b"nonsense")
    run = run_here(estimator="gsi")
    assert run.parts == ("methods", "localization", "estimate", "lcsm", "leave_one_out")
    assert "truth.csv" in run.error


def test_a_misspelt_setting_is_refused(run_here):
    with pytest.raises(InputError, match="Did you mean threshold"):
        run_here(estimator="gsi", settings={"treshold": 1})


def test_without_a_reference_period_all_but_lcsm_runs(workspace, run_here):
    run = run_here(reference=None, night_use=0.004, estimator="gsi", localizer="likelihood")
    assert (run.parts, run.error) == (("methods", "localization", "estimate", "truth", "leave_one_out"), "")
    found = workspace.result(run, "localization")
    assert found.standing
    assert [(night.use, night.use_given) for night in found.night] == [(pytest.approx(0.004), True)]
    with pytest.raises(InputError, match="LCSM compares two periods"):
        run_here(reference=None, estimator="gsi")
