"""The speed and memory of `likelihood` and `map`: python -m benchmarks.likelihood_speed DATA_FOLDER"""

import argparse
import compileall
import json
import multiprocessing
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

import engine
from benchmarks.cases import scenario
from benchmarks.large import layout_of, write_day
from benchmarks.paper_speed import timed
from benchmarks.recorded import recorded
from engine.methods.accuracy import hide_each
from engine.methods.analysis import LAST_PART, Analysis
from engine.methods.pipeline import choose_instants, fit_period, line_up, run_estimator
from engine.network.model import Network
from engine.network.opening import open_project
from engine.network.toolkit import Node, Time
from engine.readings.model import Readings
from engine.units import FLOW_M3S
from sample_networks.samples import ltown_path

_TRIAL_LEAK_M3S = 0.005
_REPEATS = 5
_SIZES = [
    ("L-TOWN", 33),
    ("L-TOWN", 200),
    ("L-TOWN", 500),
    ("BWSN_Network_2", 100),
    ("BWSN_Network_2", 500),
    ("grid", 100),
]


def run_every_pipe(network: Network, window: Readings) -> Iterator[np.ndarray]:
    """The usual approach: one EPANET run of the window for each pipe, with half a leak at each end.

    It gives the loggers' pressures for one pipe after another.
    The model stays open, steps only at the readings and writes no files, all of which favour EPANET.
    """
    loggers, pipes = network.nodes(window.pressures.ids), np.flatnonzero(network.is_pipe)
    times = window.times[np.isfinite(window.pressures.values).any(axis=1)]
    seconds = (times - times[0]).astype(int)
    emitter = _TRIAL_LEAK_M3S / FLOW_M3S[network.units.flow] / 2 / np.sqrt(50)
    with open_project(network.source) as project:
        for parameter in (Time.REPORT_STEP, Time.PATTERN_STEP, Time.HYDRAULIC_STEP):
            project.set_time(parameter, seconds[1])
        for pipe in np.random.default_rng(0).permutation(pipes):
            pressures = np.zeros((len(times), len(loggers)))
            ends = [node for node in (network.start[pipe], network.end[pipe]) if network.is_junction[node]]
            for node in ends:
                project.call("setnodevalue", node + 1, Node.EMITTER, emitter)
            for now in project.steps(seconds[-1]):
                if now % seconds[1] == 0:
                    pressures[now // seconds[1]] = project.values(Node.PRESSURE)[loggers]
            for node in ends:
                project.call("setnodevalue", node + 1, Node.EMITTER, 0.0)
            yield pressures


def cases_of_2019(data: Path) -> None:
    """The computer's speed drifts, so EPANET's runs are made a few at a time, in turns with `locate`."""
    cases = list(recorded(data, "ltown-2019"))
    network, readings, periods = cases[0].network, cases[0].readings, cases[0].periods
    runs, pipes = run_every_pipe(network, readings.between(periods["window"])), network.is_pipe.sum()
    turn, baselines = pipes // (len(cases) * _REPEATS), []
    next(runs)  # opens the model
    engine.locate(network, readings, **periods)  # imports
    calibrating = timed(partial(engine.calibrate, network, readings, period=periods["reference"]))[0]
    print("\n| Leak | `locate` (s) | Times as fast | A further window (s) | Of `locate` | `map` and errors |")
    print("|---" * 6 + "|")
    for case in cases:
        network, readings, periods = case.network, case.readings, case.periods
        locate = partial(engine.locate, network, readings, **periods)
        again = partial(locate, reference=fit_period(network, readings, periods["reference"]))
        works = (lambda: list(islice(runs, turn)), locate, again)
        some, first, further = np.mean([[timed(work)[0] for work in works] for _ in range(_REPEATS)], axis=0)
        extras = np.mean([_Clock.extras(network, readings, periods) for _ in range(_REPEATS)])
        baselines.append(some / turn * pipes)
        print(
            f"| {case.name if case.pipes else 'none'} | {first:.2f} | {baselines[-1] / first:.1f} "
            f"| {further:.2f} | {further / first:.2f} | {extras:.2f} |",
            flush=True,
        )
    print(f"\nOne EPANET run for each of {pipes} pipes: {np.mean(baselines):.1f} s")
    print(f"`calibrate`, with its file and report, on the first case: {calibrating:.1f} s")


class _Clock:
    """Takes the parts of the dashboard's analysis, and notes the CPU time of each."""

    def __init__(self) -> None:
        self.at: dict[str, float] = {}

    def save(self, part: str, value: Any) -> None:
        self.at[part] = time.process_time()

    def _ignore(self, *_: Any, **__: Any) -> None: ...

    warn = progress = announce = give_way = _ignore

    @classmethod
    def extras(cls, network: Network, readings: Readings, periods: dict[str, Any]) -> float:
        """The time of all that follows the answer, over the answer's own."""
        timed(partial(Analysis(network, readings, **periods).run, clock := cls()))
        return (clock.at[LAST_PART] - clock.at["localization"]) / (
            clock.at["localization"] - clock.at["methods"]
        )


def installed(checkout: Path, folder: Path) -> Path:
    """A copy with its bytecode, as pip leaves it. Without that, each run would compile the source again."""
    for package in ("app", "engine", "sample_networks", "assets"):
        shutil.copytree(checkout / package, folder / package)
    compileall.compile_dir(folder, quiet=1)
    return folder


def command(checkout: Path, arguments: list[str]) -> tuple[float, str]:
    """The CPU seconds of `seepline locate`, and its cells of the table. It needs Linux or macOS."""
    environment = os.environ | {
        "PYTHONPATH": str(checkout),
        "OPENBLAS_NUM_THREADS": "1",
        "OMP_NUM_THREADS": "1",
    }
    with tempfile.TemporaryFile() as output:
        words = [sys.executable, "-m", "app.cli", "locate", *arguments, "--json"]
        child = subprocess.Popen(words, cwd=checkout, env=environment, stdout=output, stderr=subprocess.PIPE)
        assert child.stderr is not None and sys.platform != "win32"
        reports = [time.monotonic(), *(time.monotonic() for _ in child.stderr)]
        usage = os.wait4(child.pid, 0)[2]
        output.seek(0)
        answer = json.load(output)
    seconds, peak = (
        usage.ru_utime + usage.ru_stime,
        usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3),
    )
    found = f"{answer['verdict']}, {answer['kpis']['best_distance_m']:.0f} m"
    return seconds, f"{seconds:.1f} | {peak:.0f} | {np.diff(reports).max():.1f} | {found}"


def sizes(folder: Path, ours: Path, baseline: Path | None, only: list[str]) -> None:
    print("\n| Network | Loggers | CPU (s) | Peak (MB) | Longest silence (s) | Answer |\n" + "|---" * 6 + "|")
    for name, loggers in (size for size in _SIZES if size[0] in only):
        # A child's peak memory starts from its parent's, so this process simulates nothing itself.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            arguments = fresh.submit(write_day, name, loggers, folder).result()
        versions = [(name, ours)]
        if baseline and (name, loggers) == ("BWSN_Network_2", 100):
            versions = [*versions, (f"{name}, baseline", baseline)] * 3  # in turns, since the speed drifts
        for label, checkout in versions:
            print(f"| {label} | {loggers} | {command(checkout, arguments)[1]} |", flush=True)


def many_loggers(seeds: range) -> None:
    """Whether the fewer groups and directions of a crowded fit keep its answers honest."""
    network = engine.read_network(ltown_path())
    print("\n| Loggers | Leaks found | In the area | Median area (m) | Median distance (m) | False alarms |")
    print("|---" * 6 + "|")
    for loggers in (33, 300):
        leaks, alarms = [], []
        for seed in seeds:
            kind = "one leak" if seed % 4 else "no leak"
            day = scenario(network, layout_of(network, loggers, seed), kind, seed)
            found = engine.locate(network, day.readings, reference=day.reference, window=day.window)
            if kind == "no leak":
                alarms.append(bool(found.leak_detected))
            elif found.leak_detected:
                kpis = engine.kpis(network, found, day.describe()["leaks"][0]["pipe"])
                leaks.append((kpis.in_search_area, found.search_length, kpis.best_distance_m))
        held, area, distance = np.transpose(leaks)
        print(
            f"| {loggers} | {len(leaks)} of {len(seeds) - len(alarms)} | {held.sum():.0f} "
            f"| {np.median(area):.0f} | {np.median(distance):.0f} | {sum(alarms)} of {len(alarms)} |",
            flush=True,
        )


def closed_form(data: Path) -> None:
    """The leave-one-sensor-out error from one fit, beside that from a fit without each logger."""
    print("\n| Case | From one fit (cm) | From a fit for each (cm) | Apart (cm, RMS) |\n" + "|---" * 4 + "|")
    for folder, name in (("ltown-2019", "p523"), ("hard-days", "modena-140"), ("field", "stkl-h00")):
        case = next(recorded(data, folder, (name,)))
        now, then, _ = choose_instants(case.readings, case.facts["window"], case.facts["reference"], 3)
        network, now, _ = line_up(case.network, case.readings, now, then)
        state = run_estimator(network, now, then, "map", {})
        unknown = replace(state, left_out=np.full(now.pressures.values.shape, np.nan))
        one, each = (hide_each(network, now, then, "map", {}, estimate=given) for given in (None, unknown))
        apart = np.sqrt(np.nanmean((one.errors - each.errors) ** 2))
        print(f"| {name} | {100 * one.rmse:.1f} | {100 * each.rmse:.1f} | {100 * apart:.1f} |", flush=True)


def main() -> None:
    networks = list(dict.fromkeys(name for name, _ in _SIZES))
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument(
        "--only", nargs="+", choices=(parts := [*networks, "2019", "left-out", "accuracy"]), default=parts
    )
    parser.add_argument(
        "--baseline", type=Path, help="a checkout of another version, to time beside this one"
    )
    parser.add_argument("--days", type=Path, help="a folder in which to keep the simulated days")
    given = parser.parse_args()
    if set(networks) & set(given.only):  # first, while this process is small
        with tempfile.TemporaryDirectory() as scratch:
            (folder := (given.days or Path(scratch)).resolve()).mkdir(exist_ok=True)
            ours = installed(Path(__file__).parents[1], Path(scratch, "ours"))
            baseline = given.baseline and installed(given.baseline, Path(scratch, "baseline"))
            sizes(folder, ours, baseline, given.only)
    if "2019" in given.only:
        cases_of_2019(given.data)
    if "left-out" in given.only:
        closed_form(given.data)
    if "accuracy" in given.only:
        many_loggers(range(7000, 7020))


if __name__ == "__main__":
    main()
