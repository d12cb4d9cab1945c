import json

import pytest
from click.testing import CliRunner

from app.cli import cli
from tests.studies.conftest import SHIPPED

MODEL = SHIPPED / "foss_poly_1.inp"
SHORT = ("--scenario", "step_minutes=240")


def seepline(*words):
    return CliRunner().invoke(cli, [str(word) for word in words])


def answer(*words):
    result = seepline(*words, "--json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def test_place_feeds_simulate_which_feeds_locate_and_compare(tmp_path):
    layout, out = tmp_path / "loggers.csv", tmp_path / "case"
    placed = answer("place", MODEL, "--count", 4, "--keep", "3", "12", "--exclude", "7,24", "--out", layout)
    assert len(placed["sensors"]) == 4 and not {"3", "12", "7", "24"} & set(placed["sensors"])
    assert placed["objective"] == placed["curve"][-1]["search_length_m"] > 0

    truth = answer("simulate", MODEL, "--leak", "20=10.8 m3/h", "--layout", layout, "--out", out, *SHORT)
    assert truth["leaks"][0]["nominal_flow_m3s"] == pytest.approx(0.003)
    assert (out / "layout.csv").read_bytes() == layout.read_bytes()
    case = ["--pressures", out / "pressures.csv", "--flows", out / "flows.csv", "--leak", "20"]
    case += ["--reference", *truth["reference"], "--window", *truth["window"]]
    found = answer("locate", MODEL, *case)
    assert not found["faults"] and found["pipes"]

    rows = answer(
        "compare", MODEL, *case, "--methods", "likelihood,gsi", "--true-heads", out / "true_heads.csv"
    )
    assert rows["cases"][0]["best_distance_m"] == found["kpis"]["best_distance_m"]
    assert rows["cases"][0]["head_rmse_m"] is None and rows["cases"][1]["head_rmse_m"] > 0


def test_a_study_prints_its_tables_and_writes_each_case(tmp_path):
    layouts = ("--loggers", 3, 5, "--strategy", "coverage")
    more = ("--methods", "gsi", "--workers", 1, "--csv", tmp_path / "s.csv")
    result = seepline("compare", MODEL, "--random", 2, "--flow", "1-2", *layouts, *more, *SHORT)
    assert result.exit_code == 0, result.output
    assert "5 by coverage" in result.stdout and "Head RMSE (cm)" in result.stdout and "±" in result.stdout
    assert len((tmp_path / "s.csv").read_text(encoding="utf-8").splitlines()) == 1 + 2 * 2


def test_simulate_replaces_its_own_files_and_nobody_elses(tmp_path):
    (tmp_path / "pressures.csv").write_text("field data")
    assert seepline("simulate", MODEL, "--out", tmp_path).exit_code == 2
    assert (tmp_path / "pressures.csv").read_text() == "field data"
    own = tmp_path / "own"
    assert "demands" in answer("simulate", MODEL, "--out", own, "--amrs", 2, *SHORT)["files"]
    assert answer("simulate", MODEL, "--out", own, *SHORT)["leaks"] == []
    assert not (own / "demands.csv").exists()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("place", "--count", 3, "--keep", "ghost"), "no node 'ghost'"),
        (("place", "--count", 999), "Ask for 0 to 36"),
        (("compare", "--leak", "20", "--flow", "3 buckets"), "is not a flow"),
        (("compare", "--leak", "ghost"), "no link 'ghost'"),
        (("compare", "--window", "2024-01-01", "2024-01-02"), "--reference FROM TO"),
    ],
)
def test_bad_input_exits_with_a_message(words, message):
    result = seepline(words[0], MODEL, *words[1:])
    assert result.exit_code == 2 and message in result.stderr
