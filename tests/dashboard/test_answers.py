"""Answers that are made up, as the pages and the command line show them."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from app.cli import cli
from app.dashboard.assembly import create_app
from app.dashboard.figures.evidence import evidence_figure
from app.dashboard.pages.compare import setup as comparing
from app.dashboard.pages.locate import answer, evidence, form, placement, rankings
from app.dashboard.pages.locate.outcome import ShownRun
from app.dashboard.view import View
from app.presentation.agreement import disagreement
from app.presentation.comparison import brief_table, case_verdict, study_verdict
from app.presentation.display import period_text
from app.presentation.map_layers import SYMBOLS, marks, paint
from app.presentation.result_layers import blind_spot_layer, result_markers, score_layer
from app.workspace import Workspace
from app.workspace.moves import record_moves
from engine import InputError, diagnosis, kpis, place_sensors
from engine.methods import pipeline
from engine.results import Evidence, Wording
from engine.studies.case import Outcome, scores
from engine.studies.study import Study
from tests.application.example import LOGGERS, example
from tests.streets.answers import DOUBT, FINDINGS, leak, unclear
from tests.streets.village import between, district


@pytest.fixture(autouse=True)
def plain_words(monkeypatch):
    def words(network, found, units):
        sentences = tuple(f"Something is {one.what} at {one.element}." for one in found.findings)
        return Wording(
            "Cannot tell." if found.verdict == "unclear" else "A leak.", ("Here is why.",), sentences
        )

    monkeypatch.setattr(diagnosis, "words", words)


@pytest.fixture
def view(tmp_path):
    workspace = Workspace(tmp_path / "workspace")
    return View(workspace, None, example().add_to(workspace))


def shown(view, found, **request):
    run = view.workspace.add_run(view.id, "locate", example().request | request)
    view.workspace.save_result(run, "localization", found)
    return ShownRun.of(View(view.workspace, None, view.id), run.id)


def ranked(*ends):
    """LCSM's answer, with one pipe in its search area."""
    area = np.array([between(*ends)])
    return leak(method="lcsm", verdict=None, leak_detected=None, leaks=(), ranking=area, search_area=area)


def test_cannot_tell_is_neither_a_place_nor_an_all_clear(view):
    found = unclear(doubts=(DOUBT,))
    outcome = shown(view, found)
    assert score_layer(found).links is None and result_markers(district(), found) == []
    assert np.isnan(kpis(district(), found, 3).best_distance_m)
    said = answer.sentences(outcome)
    assert said.className == "answer unclear"
    assert DOUBT in str(said) and "Details" not in str(said)
    assert "No pipes can be named" in str(rankings.pipes(outcome))
    facts = str(evidence.layout(outcome))
    assert "Cannot tell" in facts and "nan" not in facts.partition("Dl(")[2]


def test_only_a_move_within_its_periods_outdates_an_answer(view):
    run, (reference, window) = shown(view, leak()).run, example().request.values()

    def changes():
        now = View(view.workspace, None, view.id)
        methods = "map", form.USUAL, "default", placement.first_choice(now)
        return form.Form(now, *methods, "", "", "", "", [*reference, *window], [], []).changes_since(run)

    assert changes() == []
    record_moves(view.workspace, view.id, [(LOGGERS[0], "J02", str(np.datetime64(window[1][:10]) + 1))])
    assert changes() == []
    record_moves(view.workspace, view.id, [(LOGGERS[1], "J01", window[0])])
    assert changes() == ["the loggers' moves"]


def test_compare_says_that_it_is_the_reference_that_is_missing(view):
    view.remember(reference=None, window=example().request["window"])
    assert "there is no reference period" in str(comparing._uploaded(view))
    asked = {"mode": "uploaded", "preset": "default", "settings": {}, "methods": ["likelihood"]}
    with pytest.raises(InputError, match="there is no reference period"):
        comparing._request(view, asked)


def test_a_study_counts_cannot_tell_apart_from_no_leak():
    answers = (leak(), leak(), unclear(), unclear(), replace(unclear(), verdict="none", leak_detected=False))
    rows = [
        {"case": at, "leak": "", "layout": "A", **scores(Outcome("likelihood", 1, one))}
        for at, one in enumerate(answers)
    ]
    summary = Study(None, pd.DataFrame(rows)).summary()
    head, (row,) = brief_table(summary, district().units)
    assert (
        dict(zip(head, row, strict=True)).items()
        >= {"Leak detected (%)": "40", "Cannot tell (%)": "40"}.items()
    )
    assert study_verdict(summary, district().units) == "Likelihood could not tell in 40% of the cases."


def test_every_finding_is_marked_and_named_even_of_an_unknown_cause():
    placed = marks(district(), result_markers(district(), unclear(findings=FINDINGS)))
    assert [
        (SYMBOLS[one["symbol"]].label, one["label"], one["kind"]) for one in placed if "label" in one
    ] == [
        ("Suspect sensor", "J11: moved", "node"),
        ("Valve closed or opened", "P0: closed", "link"),
        ("Customer drawing", "J33: drawing", "node"),
        ("Other cause", "R: air pocket trapped", "node"),
    ]


def test_only_what_was_measured_is_called_so():
    def traces(row):
        return {one.name: one.x[0] for one in evidence_figure([row], "pressures", district().units).data}

    row = Evidence("pressures", "J11", -0.4, -0.3, 0.02, plain=-0.7)
    assert traces(row) == {
        "Measured, adjusted ± noise": -0.4,
        "Plain change": -0.7,
        "Predicted by the leak": -0.3,
    }
    assert list(traces(replace(row, plain=np.nan))) == ["Partly fitted ± noise", "Predicted by the leak"]


def without_window(logger):
    """The example's pressures, with one logger silent on the second day."""
    rows = [line.split(",") for line in example().files["pressures"][1].decode().splitlines()]
    for row in rows[25:]:
        row[1 + LOGGERS.index(logger)] = ""
    return "\n".join(map(",".join, rows)).encode()


def test_a_logger_that_reads_in_one_period_is_accounted_for_and_never_chosen(view):
    view.workspace.remove_file(view.id, view.investigation.of("pressures")[0].id)
    view.workspace.add_file(view.id, "pressures", "p.csv", without_window("J22"))
    outcome = shown(view, leak())
    assert "no pressure readings at J22 in the window" in str(evidence.layout(outcome))
    for strategy in ("best:coverage", "best:information"):
        chosen = placement.resolve(outcome.view, strategy, 5, list(outcome.periods))
        assert chosen.left_out == {("pressures", "J22")}
    with pytest.raises(InputError, match="Only 5 loggers"):
        placement.resolve(outcome.view, "best:coverage", 6, list(outcome.periods))


def test_a_layout_is_simulated_when_a_logger_of_it_has_no_readings(view):
    view.remember(layouts={"Few": {"pressures": LOGGERS[:4]}, "New": {"pressures": ["J03", "J21"]}})
    few, new = (placement.resolve(view, f"layout:{name}", 0, []) for name in ("Few", "New"))
    assert (few.simulated, few.left_out) == (None, {("pressures", name) for name in LOGGERS[4:]})
    assert new.simulated.pressures == ("J03", "J21")


def test_the_command_gives_findings_and_doubts(tmp_path, monkeypatch):
    files, periods = example().write(tmp_path), example().request
    files["pressures"].write_bytes(without_window("J22"))
    monkeypatch.setattr(pipeline, "locate", lambda *_, **__: unclear(findings=FINDINGS, doubts=(DOUBT,)))
    command = ["locate", str(files["network"]), "--pressures", str(files["pressures"])]
    command += ["--reference", *periods["reference"], "--window", *periods["window"]]
    text = CliRunner().invoke(cli, command, catch_exceptions=False).stdout
    assert text.startswith("Cannot tell.") and f"Doubt: {DOUBT}" in text and "trapped at R" in text
    assert "Pipe" not in text
    given = json.loads(CliRunner().invoke(cli, [*command, "--json"], catch_exceptions=False).stdout)
    assert [given[key] for key in ("leak_detected", "leak_probability", "leak_flow_m3s")] == [None] * 3
    assert (given["verdict"], given["doubts"], given["search_area"]["pipes"]) == ("unclear", [DOUBT], [])
    assert [one["cause"] for one in given["findings"]] == [one.cause for one in FINDINGS]
    assert given["findings"][1]["sentence"] == "Something is closed at P0."
    assert [one["sensor"] for one in given["faults"]] == ["J11"]
    assert any("J22" in warning for warning in given["warnings"])


def test_methods_disagree_only_when_they_are_far_apart():
    network, far = district(), ranked("J32", "J33")

    def said(ours, theirs):
        return disagreement(network, ours, theirs, "B", network.units)

    assert said(leak(), ranked("J12", "J13")) == ""
    assert (
        said(ranked("J00", "J01"), far)
        == f"B disagrees: it points to pipe {network.link_ids[far.ranking[0]]}, 1,000 m away."
    )
    assert said(far, unclear()) == "B cannot tell, so do not rely on this place."
    assert said(unclear(), far) == ""
    outcomes = [Outcome("likelihood", 1, unclear()), Outcome("kf", 1, far), Outcome("ukf", 1, far)]
    assert "Likelihood cannot tell; KF and UKF point to pipe" in case_verdict(
        network, outcomes, network.units
    )


def test_an_earlier_run_disagrees_only_if_it_had_the_same_periods(view):
    shown(view, unclear(), window=["2024-01-02 06:00", "2024-01-02 23:00"])
    later = shown(view, ranked("J32", "J33"), estimator="kf")
    assert "Likelihood" not in str(answer.sentences(later))
    shown(view, unclear())
    assert "Likelihood cannot tell, so do not rely on this place" in str(answer.sentences(later))


def test_more_loggers_make_a_lighter_blind_spot_map():
    network = district()
    few, many = (
        paint(network, blind_spot_layer(network, place_sensors(network, count).blind_spots, network.units))
        for count in (2, 10)
    )
    assert few["ticks"] == many["ticks"]
    assert np.mean(many["linkSteps"]) < np.mean(few["linkSteps"])


def test_periods_in_words():
    assert period_text(("2024-03-20", "2024-03-20 23:30")) == "20 Mar 2024"
    assert period_text(("2024-03-20 02:00", "2024-03-20 04:00")) == "20 Mar 2024, 02:00 to 04:00"
    assert period_text(("2023-12-31 12:00", "2024-01-01 11:00")) == "31 Dec 2023 12:00 to 1 Jan 2024 11:00"


def test_no_callback_takes_the_place_of_another(view):
    """Dash names a callback without outputs after its inputs, and silently keeps one of two alike."""
    names = [callback["output"] for callback in create_app(view.workspace, None)._callback_list]
    assert len(names) == len(set(names))
