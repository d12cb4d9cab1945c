from dataclasses import replace

import numpy as np
import pytest

from engine import InputError, Layout, ScenarioLeak, compare, estimate, locate, simulate
from engine.studies import case as cases
from engine.studies.case import Case, compare_case, scores
from engine.studies.metrics import kpis

LAYOUT = Layout(("3", "12", "19", "30", "35"), demands=("5", "22"))
SHORT = {"step_minutes": 360}


@pytest.fixture(scope="module")
def run(fossolo):
    return simulate(fossolo, [ScenarioLeak("20", 0.003)], layout=LAYOUT, settings=SHORT)


def test_a_case_is_scored_against_its_truth(fossolo, run):
    likelihood, gsi = compare_case(fossolo, Case.of(run), ["likelihood", "gsi"])
    states = estimate(fossolo, run.readings, at=run.window, estimator="gsi")
    assert gsi.rmse.head == pytest.approx(
        np.sqrt(np.mean((states.heads - run.truth.heads[4:]) ** 2)), rel=1e-3
    )
    assert gsi.leave_one_out is None and likelihood.rmse is None
    alone = locate(fossolo, run.readings, reference=run.reference, window=run.window)
    assert scores(likelihood)["best_distance_m"] == kpis(fossolo, alone, "20").best_distance_m


def test_without_a_truth_loggers_are_left_out_in_turn(fossolo, run):
    (gsi,) = compare_case(fossolo, Case(run.readings, run.reference, run.window), ["gsi"])
    assert gsi.rmse is None and gsi.kpis is None and gsi.leave_one_out.rmse > 0


def test_methods_are_scored_on_the_same_nodes(town):
    run = simulate(town, layout=Layout(("J10", "J60", "J120")), settings=SHORT)
    case = Case.of(run)
    spoilt = np.where(town.node_zone == 0, run.truth.heads, 0.0)  # `map` estimates the other zones too
    (most_probable,) = compare_case(town, replace(case, true_heads=(run.truth.times, spoilt)), ["map"])
    assert most_probable.rmse.head < 1


def test_the_scored_leak_is_the_new_one_and_a_node_counts_through_its_pipes(net1):
    leaks = [ScenarioLeak("10", 0.02, start_hours=-24), ScenarioLeak("32", 0.004, "node")]
    assert set(Case.of(simulate(net1, leaks, layout=Layout())).leak_pipes) == {"31", "122"}


def test_a_failed_method_leaves_the_others_but_cancelling_stops_all(fossolo, run, monkeypatch):
    def cancel(fraction, message):
        raise TimeoutError

    with pytest.raises(TimeoutError):
        compare_case(fossolo, Case.of(run), ["gsi"], progress=cancel)
    working = cases.locate
    monkeypatch.setattr(
        cases, "locate", lambda *a, **k: 1 / 0 if k["estimator"] == "kf" else working(*a, **k)
    )
    failed, fine = compare_case(fossolo, Case.of(run), ["kf", "aw-gsi"])
    assert "ZeroDivisionError" in failed.error and fine.kpis and not fine.error


def test_a_study_reports_a_failed_case_and_sums_up_the_rest(fossolo):
    leaks = [ScenarioLeak("20", 0.003), ScenarioLeak("=gone", 0.003), [ScenarioLeak("40", 0.002)], []]
    layouts = {"five": LAYOUT, "two": Layout(("3", "30"))}
    reports = []
    study = compare(
        fossolo,
        leaks,
        layouts=layouts,
        methods=["gsi", "aw-gsi"],
        scenario=SHORT,
        workers=1,
        progress=lambda fraction, _: reports.append(fraction),
    )
    table, summary = study.table, study.summary()
    assert len(table) == 16 and set(table[table.error != ""].case) == {2}
    assert len(study.failures) == 2 and "no link '=gone'" in study.failures[0]
    assert reports == sorted(reports) and reports[-1] == 1
    heads = table.query("layout == 'five' and method == 'gsi'").head_rmse_m.dropna().to_numpy()
    first = summary.iloc[0]
    assert (first.cases, first.failed) == (4, 1)
    assert (first.head_rmse_m, first.head_rmse_m_std) == pytest.approx((heads.mean(), heads.std(ddof=1)))
    assert ",'=gone," in study.to_csv()

    again = study.plan.compare(fossolo, Case.of(study.plan.simulate(fossolo, 2, "two")))
    assert again[1].rmse.head == table.query("case == 3 and layout == 'two'").head_rmse_m.iloc[1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"methods": ["magic"]}, "no method 'magic'"),
        ({"layouts": {"bare": Layout()}}, "'bare' has no pressure loggers"),
        ({"settings": {"iteratons": 3}}, "no setting 'iteratons'"),
        ({"scenario": {"logger_noise": "much"}}, "logger_noise"),
        ({"zone": "7"}, "no zone '7'"),
        ({"workers": 0}, "1 or more"),
    ],
)
def test_what_would_fail_every_case_is_refused_at_once(fossolo, arguments, message):
    with pytest.raises(InputError, match=message):
        compare(fossolo, [ScenarioLeak("20", 0.003)], **{"layouts": LAYOUT, **arguments})
