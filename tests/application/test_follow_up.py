"""A search over several rounds: its history in the workspace, its documents, and the command line."""

import csv
import io
from dataclasses import replace

import pytest

from app.exports import DOCUMENTS, NAVIGATION, case_of
from app.presentation.evidence import silent_sensors
from app.presentation.map_layers import sensor_markers
from app.presentation.night import night_sentence, night_use_in, night_use_text
from app.streets.picking import pipes_named
from app.workspace import Workspace, archive, database, loading
from app.workspace.fieldwork import present_answer
from app.workspace.surveys import Survey, search_span
from engine import InputError
from engine.results import NightFlow
from engine.units import Units
from tests.application.example import LEAK, LOGGERS, example
from tests.application.make_fixture import perform
from tests.application.test_commands import PERIODS, answer, files, seepline  # noqa: F401
from tests.application.test_saved_formats import open_fixture
from tests.streets.village import between, district, places_from, streets, write_geojson

WINDOW = ["--window", *example().request["window"]]


def survey(pipes, periods, date="2024-01-03", key="a"):
    return Survey(key, tuple(pipes), 0.2, date, "Mill Lane", tuple(map(str, search_span(periods))))


def copy_of(located, workspace):
    packed = io.BytesIO()
    archive.export_archive(located[0], located[1].investigation, packed)
    key = archive.import_archive(workspace, packed).id
    return key, workspace.runs(key, "locate")[-1]


def test_a_survey_counts_for_later_runs_of_the_same_search_only():
    def days(first, last):
        return [f"2024-{first} 00:00", f"2024-{last} 23:00"]

    new = {"reference": days("03-01", "03-01"), "window": days("03-05", "03-05")}
    standing = {"window": days("03-01", "03-07")}
    for periods in (new, standing):
        made = survey(["P1"], periods, "2024-03-08")
        assert made.bears_on(periods)
        assert made.bears_on(periods | {"window": days("03-09", "03-10")})
        assert not made.bears_on({"reference": days("03-20", "03-20"), "window": days("03-22", "03-22")})
        assert not made.bears_on({"window": days("10-01", "10-07")})
        assert not made.bears_on({"window": days("01-01", "01-07")}) or periods is standing
    assert not survey(["P1"], new, "2024-02-20").bears_on(new), "the leak began after it"


def test_the_history_shapes_every_document_and_survives_an_archive_and_a_lost_database(located, workspace):
    key, run = copy_of(located, workspace)
    network, first = loading.network(workspace, run), present_answer(workspace, run)
    best, next_best = (network.link_ids[pipe] for pipe in first.ranking[:2])
    workspace.update(key, crs="EPSG:27700")
    for one in ("a", "a", "b", "c"):
        workspace.record_survey(key, survey([best, "not in this model"], run.request, key=one))
    workspace.undo_survey(key, "c")
    table = f'pipe,material\n"{next_best}",cast iron\nMAIN,PE\n'.encode()
    loading.accept_file(workspace, key, "pipes", "mains.csv", io.BytesIO(table))
    with pytest.raises(InputError, match="says nothing"):
        loading.accept_file(workspace, key, "pipes", "wrong.csv", io.BytesIO(b"a,b\n1,2\n"))
    assert loading.fingerprint(workspace.get(key)) == loading.fingerprint(run), "the table needs no new run"
    assert perform(workspace, key, "suggest", {"answer": run.created, "count": 2}, run).error == ""

    def documents(workspace, run):
        case = case_of(workspace, run)
        made = {name: make(case) for name, (_, make) in (DOCUMENTS | NAVIGATION).items()}
        return case, {
            name: content.decode("utf-8-sig") for name, content in made.items() if "xlsx" not in name
        }

    case, made = documents(workspace, run)
    assert case.localization.missed[first.ranking[0]] == pytest.approx(0.04)
    assert all(
        "The crew found nothing on 1 pipe" in text and "Move 2 loggers" in text for text in made.values()
    )
    assert made["report.html"].count("Nothing found on Mill Lane") == 2
    assert all(text in made["report.html"] for text in ("2024-01-03", "cast iron 3", "mains.csv"))
    rows = {row["pipe"].lstrip("'"): row for row in csv.DictReader(io.StringIO(made["pipes.csv"]))}
    assert (rows[best]["crew"], rows[next_best]["condition"]) == ("nothing found in 2 surveys", "cast iron")
    assert rows[next_best]["rank"] == "1"

    (workspace.root / database.FILE).unlink()
    again, copied = copy_of((Workspace(workspace.root), run), workspace)
    assert [bool(one.undone) for one in workspace.get(again).surveys] == [False, False, True]
    assert documents(workspace, copied)[1]["pipes.csv"] == made["pipes.csv"]

    workspace.record_leak(key, LEAK, run.request["window"], "2024-01-04")
    case, made = documents(workspace, run)
    assert case.suggestion is None, "it was for a search that has moved on"
    assert all("The crew has found the leak" in text for text in made.values())
    assert "do not call for a survey" not in made["report.html"]


def test_a_leak_that_is_only_known_scores_the_answer_and_leaves_it_alone(located, workspace):
    key, run = copy_of(located, workspace)
    workspace.record_leak(key, LEAK, run.request["window"])
    assert present_answer(workspace, run) is workspace.result(run, "localization")


def test_an_archive_with_an_impossible_survey_is_refused(located, workspace):
    key, run = copy_of(located, workspace)
    saved = replace(workspace.get(key), surveys=(replace(survey(["P1"], run.request), miss_chance=7),))
    workspace.get = lambda _: saved
    with pytest.raises(InputError, match="damaged"):
        copy_of((workspace, run), workspace)


def test_cleared_pipes_and_next_loggers_on_the_command_line(files):  # noqa: F811
    first = answer("locate", *files, *PERIODS)
    before = {pipe["id"]: pipe["score"] for pipe in first["pipes"]}
    _, second, third, fourth = list(before)[:4]
    more = ["--cleared", second, third.lower(), second, "--miss-chance", "50%", "--suggest-loggers", 2]
    later = answer("locate", *files, *PERIODS, *more, "--hydrants", "J01", "j12,J21", "J32")
    after = {pipe["id"]: pipe["score"] for pipe in later["pipes"]}
    factors = [after[pipe] / before[pipe] * before[fourth] / after[fourth] for pipe in (second, third)]
    assert factors == pytest.approx([0.25, 0.5], rel=1e-3)
    assert {one["id"]: one["miss_chance"] for one in later["cleared"]} == {second: 0.25, third: 0.5}
    assert len(set(later["next_loggers"]) & {"J01", "J12", "J21", "J32"}) == 2
    assert {move["from"] for move in later["suggestion"]["moves"]} <= set(LOGGERS)
    assert "cleared" not in first

    done = answer("locate", *files, *PERIODS, "--found", LEAK, "--suggest-loggers", 1)
    assert (done["search_area"]["pipes"], done["next_loggers"], done["found"][0]["id"]) == ([], [], LEAK)
    assert any("No loggers are suggested" in text for text in done["warnings"])


def test_no_reference_on_the_command_line(files, tmp_path):  # noqa: F811
    with (tmp_path / "flows.csv").open(encoding="utf-8-sig") as flows:
        least = min(float(row[1]) for row in list(csv.reader(flows))[-24:])
    given = ["--night-use", f"{1.1 * least / 3.6} L/s", "--water-price", "0,5", "--report", "r.html"]
    found = answer("locate", *files, *WINDOW, *given)
    (night,) = found["night"]
    assert found["standing"]
    assert (night["night_use_m3s"], night["night_use_given"]) == (pytest.approx(1.1 * least / 3600), True)
    assert night["leakage_m3s"] == night["yearly_cost"] == 0
    assert "more than its night flow" in (tmp_path / "r.html").read_text("utf-8")
    given[1] = "16"  # in the model's m³/h
    text = seepline("locate", *files, *WINDOW, *given, "--csv", "p.csv").stdout
    report = (tmp_path / "r.html").read_text("utf-8")
    for page in (text, report):
        assert all(word in page for word in ("16 m³/h (given)", "Yearly cost, at 0.5 a m³"))
        assert f"night flow of {least:.3g} m³/h" in page
        assert not any(word in page for word in ("new leak", "Partly fitted", "from the reference period"))


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        (["--cleared", "P1", "P99"], "no pipe 'P99'"),
        (["--cleared", "P1", "--miss-chance", "25"], "cannot be 25"),
        (["--night-use", "2-8"], "not one flow"),
        (["--night-use", "2", "Zone 1=3"], "one night use for the whole network"),
        (["--night-use", "Zone 9=3"], "no district"),
        (["--night-use", "160 L/s"], "would rule out any leak"),
        (["--night-use", "Zone 1=600"], "600 m³/h for Zone 1 is well above"),
        (["--localizer", "lcsm"], "LCSM compares two periods"),
        (["--estimator", "gsi", "--suggest-loggers", "2"], "needs probabilities"),
        (["--suggest-loggers", "2", "--hydrants", "J99"], "J99"),
        (["--pipe-table", "flows.csv"], "says nothing of any pipe"),
    ],
)
def test_wrong_options_are_refused(files, options, complaint):  # noqa: F811
    assert complaint in seepline("locate", *files, *WINDOW, *options, status=2).output


@pytest.mark.parametrize("use", [None, 0.0, 0.0025, {"Zone 1": 0.002, "Zone 2 + Zone 3": 0.0005}])
def test_a_night_use_is_read_back_in_any_unit(use):
    for units in (Units(), Units("gpm"), Units("ML/d")):
        assert night_use_in([night_use_text(use, units)], units) == (use and pytest.approx(use, rel=1e-5))


def test_only_a_guessed_night_use_is_called_a_guess():
    def sentence(*given):
        nights = [NightFlow(f"Zone {at}", 0.01, 0.004, one, 0.006) for at, one in enumerate(given, start=1)]
        return night_sentence(nights, Units(), None)

    assert sentence(True, False).endswith("a year. The night use of Zone 2 is a guess.")
    assert sentence(False, False).endswith("a year. The night use is a guess.")
    assert sentence(True, True).endswith("a year.")


def test_pipes_are_named_by_their_ids_or_their_street(tmp_path):
    places = places_from(write_geojson(tmp_path / "roads.geojson", streets()))
    lane = sorted(between(f"J0{at}", f"J0{at + 1}") for at in range(3))
    assert pipes_named(places, "mill lane; p9 P3") == [*lane, *district().links(["P9", "P3"])]
    with pytest.raises(InputError, match="no pipe or street called 'Mill Road'"):
        pipes_named(places, "P9, Mill Road")


def test_a_format_1_run_takes_findings_too(tmp_path):
    opened = open_fixture("format-1-every-run", "workspace", tmp_path)
    (saved,) = opened.investigations()
    runs = [run for run in opened.runs(saved.id, "locate") if run.status == "done"]
    opened.record_survey(saved.id, survey([LEAK], runs[0].request))
    for run in runs:
        assert b"The crew found nothing on 1 pipe" in DOCUMENTS["report.html"][1](case_of(opened, run))


def test_a_moved_logger_is_not_called_silent_at_either_place(located):
    readings, (reference, window) = loading.readings(*located), example().request.values()
    moved = readings.moved("pressures", "J03", to="J02", at=window[0])
    assert silent_sensors(moved, reference, window) == silent_sensors(moved, None, window) == {}
    assert silent_sensors(replace(moved, tags={}), None, window) == {("pressures", "J03"): "the window"}
    assert [one.element for one in sensor_markers(moved) if one.symbol == "vacated"] == ["J03"]
