import json
import os
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from app.cli import COMMANDS, cli
from app.cli.output import ShowProgress, print_json
from sample_networks.samples import load_sample
from tests.application.example import LEAK, LEAK_FLOW, LOGGERS, example

PERIODS = ["--reference", *example().request["reference"], "--window", *example().request["window"]]
AT = example().request["window"][0]


@pytest.fixture
def files(tmp_path, monkeypatch):
    example().write(tmp_path)
    monkeypatch.chdir(tmp_path)
    return ["district.inp", "--pressures", "pressures.csv", "--flows", "flows.csv"]


def seepline(*arguments, status=0):
    result = CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def answer(*arguments):
    parsed = json.loads(seepline(*arguments, "--json").stdout, parse_constant=pytest.fail)
    assert all(isinstance(warning, str) for warning in parsed["warnings"])
    return parsed


def in_new_process(script, *arguments, **environment):
    environment = os.environ | environment | {"PYTHONPATH": str(Path(__file__).parents[2])}
    return subprocess.run([sys.executable, "-c", script, *arguments], env=environment, capture_output=True)


def test_inspect(files):
    seen = answer("inspect", *files, "--hour", 7)
    assert (seen["nodes"], seen["links"], seen["zones"][0]["inlets"]) == (17, 25, ["R"])
    assert seen["model_heads_m"]["J33"] < answer("inspect", files[0])["model_heads_m"]["J33"] < 70
    assert set(seen["readings"]["pressures"]) == set(LOGGERS)
    logger = seen["readings"]["pressures"]["J33"]
    assert (logger["count"], np.datetime64(logger["first"])) == (48, np.datetime64(PERIODS[1]))
    assert seen["readings"]["flows"]["MAIN"]["mean"] == pytest.approx(40 / 3600 + LEAK_FLOW / 2, rel=0.15)
    assert "m³/h (header)" in seepline("inspect", *files, "--hour", 7).stdout


def test_a_question_is_answered_by_an_option(files):
    Path("short.csv").write_text("Time,J33\n01/02/2024 00:00,5\n01/02/2024 01:00,6\n", encoding="utf-8")
    command = ["inspect", files[0], "--pressures", "short.csv"]
    assert "date-order" in seepline(*command, status=2).stderr
    logger = answer(*command, "--date-order", "day-first", "--pressure-unit", "bar")["readings"]["pressures"][
        "J33"
    ]
    assert (logger["first"], logger["mean"]) == ("2024-02-01T00:00:00", pytest.approx(56.08, abs=0.01))


def test_a_written_sensor_file_can_be_edited_and_used(files):
    Path("tags.csv").write_text("Time,PT-9\n2024-02-01 00:00,50\n2024-02-01 01:00,52\n", encoding="utf-8")
    command = ["inspect", files[0], "--pressures", "tags.csv"]
    CliRunner().invoke(cli, [*command, "--write-sensors", "sensors.csv"])
    Path("sensors.csv").write_bytes(Path("sensors.csv").read_bytes().replace(b"PT-9,,", b"PT-9,J12,"))
    assert answer(*command, "--sensors", "sensors.csv")["readings"]["pressures"]["J12"]["mean"] == 51


@pytest.mark.parametrize("estimator", ["map", "d-ukf"])
def test_estimate(files, estimator):
    state = answer("estimate", *files, "--at", AT, "--estimator", estimator)
    true_heads = np.genfromtxt("true_heads.csv", delimiter=",", skip_header=25)[0, 1:]
    assert list(state["heads_m"].values()) == pytest.approx(true_heads, abs=0.3)
    assert state["flows_m3s"]["MAIN"] > 0
    assert state["iterations"] > 0
    assert isinstance(state["converged"], bool)
    assert "head_std_m" in state or estimator != "map"
    assert "Zone 1" in seepline("estimate", *files, "--at", AT, "--estimator", estimator).stdout


def test_locate_and_hand_over(files):
    outputs = [
        "--report",
        "r.html",
        "--csv",
        "p.csv",
        "--xlsx",
        "p.xlsx",
        "--geojson",
        "p.json",
        "--crs",
        "27700",
    ]
    found = answer("locate", *files, *PERIODS, "--leak", LEAK, *outputs)
    scores = [pipe["score"] for pipe in found["pipes"]]
    assert scores == sorted(scores, reverse=True)
    assert found["leak_detected"] is True
    assert found["leak_flow_m3s"] == pytest.approx(LEAK_FLOW, rel=0.4)
    assert found["search_area"]["length_m"] == pytest.approx(200 * len(found["search_area"]["pipes"]))
    assert found["kpis"]["in_search_area"] is (LEAK in found["search_area"]["pipes"])
    assert len(found["nodes"]) == 17
    assert all(
        name in Path("r.html").read_text(encoding="utf-8") for name in ("flows.csv", "The leak was found")
    )
    assert len(json.loads(Path("p.json").read_bytes())["features"]) == len(found["pipes"])


def test_lcsm_with_a_preset_and_a_setting(files):
    options = [
        "--estimator",
        "aw-gsi",
        "--preset",
        "paper",
        "--set",
        "threshold=0",
        "--exclude",
        "pressures:J11",
    ]
    found = answer("locate", *files, *PERIODS, *options)
    assert (found["leak_detected"], found["leak_flow_m3s"], "kpis" in found) == (None, None, False)
    assert len(found["search_area"]["pipes"]) == 25
    assert "threshold=0.7" in seepline("locate", "--list-settings").stdout


def test_events(tmp_path):
    town = load_sample("town", tmp_path)
    command = [
        "events",
        town.files["network"],
        "--flows",
        town.files["flows"],
        "--levels",
        town.files["levels"],
    ]
    burst = max(answer(*command)["events"], key=lambda event: event["change_m3s"])
    assert abs(np.datetime64(burst["time"]) - np.datetime64(town.window[0])) <= np.timedelta64(1, "D")
    assert (burst["zone"], burst["change_m3s"]) == ("Zone 1", pytest.approx(town.leak_flow, rel=0.3))
    assert "Reference period" in seepline(*command).stdout


@pytest.mark.parametrize(
    ("more", "named"),
    [
        (["--levels", "missing.csv"], "missing.csv"),
        (["--demands", "."], "cannot be"),
        (["--window", "soon", "later"], "soon"),
        (["--window", "1999-01-01", "1999-01-02"], "no readings"),
        (["--window", "2024-02-01"], "two times"),
        (["--estimator", "best"], "aw-gsi"),
        (["--leak", "P99"], "P99"),
        (["--set", "max_instants"], "NAME=VALUE"),
        (["--set", "max_instants=few"], "few"),
        (["--preset", "fast"], "fast"),
        (["--pressure-unit", "fathom"], "fathom"),
        (["--exclude", "J99"], "J99"),
        (["--report", "nowhere/r.html"], "nowhere"),
        (["--csv", "flows.csv"], "overwrite"),
        (["--crs", "EPSG:4326"], "do not fit"),
    ],
)
def test_bad_input_exits_with_2_and_a_message(files, more, named):
    result = seepline("locate", *files, *PERIODS, *more, "--json", status=2)
    assert result.stdout == ""
    assert named in result.stderr


@pytest.mark.parametrize("target", ["pressures.csv", "district.inp"])
def test_a_sensor_file_never_overwrites_the_inputs(files, target):
    before = Path(target).read_bytes()
    assert "overwrite" in seepline("inspect", *files, "--write-sensors", target, status=2).stderr
    assert Path(target).read_bytes() == before


def test_times_need_no_quotes(files):
    day = AT[:10]
    state = answer("estimate", *files, "--at", day, "12:00", "--estimator", "gsi")
    assert state["time"] == f"{day}T12:00:00"


def test_an_option_takes_several_files_and_a_date_twice_is_that_day(files):
    header, *rows = Path("pressures.csv").read_text(encoding="utf-8").splitlines()
    for name, half in (("a.csv", rows[:24]), ("b.csv", rows[24:])):
        Path(name).write_text("\n".join([header, *half]), encoding="utf-8")
    before, during = PERIODS[1][:10], AT[:10]
    days = ["--reference", before, before, "--window", during, during]
    split = answer("locate", "--pressures", "a.csv", "b.csv", files[0], *files[3:], *days)
    assert split["pipes"] == answer("locate", *files, *PERIODS)["pipes"]


def test_a_mistyped_command_gets_advice():
    assert "Did you mean 'locate'" in seepline("locat", status=2).stderr
    assert "one of: serve, inspect" in seepline("town.inp", status=2).stderr


def test_json_holds_no_nan(capsys):
    print_json(
        {"values": np.array([np.nan, np.inf, 1]), "time": np.datetime64("2024-02-01", "ns")}, ["a", "a"]
    )
    assert json.loads(capsys.readouterr().out) == {
        "values": [None, None, 1],
        "time": "2024-02-01T00:00:00",
        "warnings": ["a"],
    }


def test_no_command_means_serve(monkeypatch):
    calls = []
    monkeypatch.setattr(
        "app.server.serve", lambda *arguments, browser, sources: calls.append((*arguments[1:3], browser))
    )
    seepline()
    seepline("--port", 9000, "--no-browser")
    assert calls == [("127.0.0.1", None, True), ("127.0.0.1", 9000, False)]


def test_help_needs_no_scientific_library():
    script = """
import sys
sys.modules.update(dict.fromkeys(["numpy", "scipy", "pandas", "dash", "flask", "plotly"]))
from app.cli import COMMANDS, cli
for words in [[], *([name] for name in COMMANDS)]:
    cli([*words, "--help"], standalone_mode=False)
"""
    result = in_new_process(script)
    assert (result.returncode, result.stdout.count(b"Usage:")) == (0, len(COMMANDS) + 1), result.stderr


def test_a_narrow_code_page_does_not_break_the_output(files):
    options = ["--estimator", "gsi", "--set", "threshold=0", "--top", "25"]
    result = in_new_process(
        "from app.cli import main; main()", "locate", *files, *PERIODS, *options, PYTHONIOENCODING="cp1252"
    )
    assert result.returncode == 0, result.stderr
    assert "Straße->\\u03a9" in result.stdout.decode("cp1252")


def test_work_that_cannot_report_is_shown_to_go_on(monkeypatch):
    lines, shown = [], threading.Event()
    monkeypatch.setattr("click.echo", lambda line, **_: (lines.append(line), len(lines) > 1 and shown.set()))
    monkeypatch.setattr("app.cli.output._LOG_EVERY_S", -1.0)
    monkeypatch.setattr("engine.progress._TICK_S", 0.001)
    assert ShowProgress().waited_for("Starting", lambda: shown.wait(30))
    assert "Starting" in lines[1]
    lines.clear()
    assert ShowProgress(after_s=600).waited_for("Starting", lambda: 7) == 7
    assert not lines
