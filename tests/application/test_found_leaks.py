import pytest

from app.exports import case_of
from app.jobs import Job, locate
from app.workspace import format_1, loading
from app.workspace.found import FoundLeak
from app.workspace.scoring import score, scores
from engine import InputError
from tests.application.example import example

MARCH, APRIL, JUNE = ([f"2019-{month}-01 00:00", f"2019-{month}-08 00:00"] for month in ("03", "04", "06"))


def test_a_found_leak_belongs_to_its_period(workspace):
    key = workspace.create().id
    workspace.record_leak(key, "april", APRIL)
    workspace.record_leak(key, "old", [MARCH[0], JUNE[1]])
    saved = workspace.record_leak(key, "june", JUNE)
    assert saved.found_in({"reference": MARCH, "window": APRIL}) == ("april",)
    assert saved.found_in({"reference": APRIL, "window": JUNE}) == ("june",)
    assert saved.found_in({"window": [APRIL[0], APRIL[0]]}) == ("april", "old")
    assert saved.found_in({"reference": MARCH, "window": [APRIL[1], JUNE[0]]}) == ()
    assert saved.found_in({"window": ["2019-04", ""]}) == saved.found_in({}) == ()


def test_recording_a_pipe_again_corrects_its_period_or_adds_a_second_leak(workspace):
    key = workspace.create().id
    for period in (APRIL, [MARCH[0], APRIL[1]], JUNE):
        found = workspace.record_leak(key, "P1", period).found
    assert found == (FoundLeak("P1", MARCH[0], APRIL[1]), FoundLeak("P1", *JUNE))
    assert workspace.forget_leak(key, found[0]).found == found[1:]
    with pytest.raises(InputError, match="earlier one first"):
        workspace.record_leak(key, "P1", JUNE[::-1])


def test_a_run_is_scored_against_the_leaks_of_its_own_window_only(workspace):
    key, window = example().add_to(workspace), example().request["window"]
    run = workspace.add_run(key, "locate", example().request | {"estimator": "gsi"})
    locate.run(Job(workspace, run))
    run = workspace.run(key, run.id)
    ranking = workspace.result(run, "localization").ranking
    best, worst = (loading.network(workspace, run).link_ids[ranking[at]] for at in (0, -1))
    workspace.record_leak(key, best, APRIL)
    workspace.record_leak(key, "not in this model", window)
    assert (score(workspace, run), case_of(workspace, run).leak_pipe) == (None, "")
    for pipe in (worst, best):
        workspace.record_leak(key, pipe, window)
        assert case_of(workspace, run).leak_pipe == pipe
    each = [
        (pipe, one.in_search_area, one.best_distance_m == 0) for pipe, one in scores(workspace, run).items()
    ]
    assert each == [(best, True, True), (worst, False, False)]


@pytest.mark.parametrize(
    ("windows", "period"),
    [
        ([APRIL, None, ["2019-04-03T00:00", "2019-04-10T06:00"]], [APRIL[0], "2019-04-10 06:00"]),
        ([JUNE, APRIL], ["", ""]),
        ([None], ["", ""]),
    ],
)
def test_a_format_1_leak_is_dated_only_where_its_windows_leave_no_doubt(windows, period):
    choices, *requests = ({"window": window} for window in windows)
    assert format_1.found_leaks("p514", choices, requests) == [
        {"pipe": "p514", "start": period[0], "end": period[1], "date": ""}
    ]
    assert format_1.found_leaks("", choices, requests) == []
