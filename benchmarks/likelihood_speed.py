"""The speed of `likelihood` and `map`: python -m benchmarks.likelihood_speed DATA_FOLDER"""

import argparse
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

import engine
from benchmarks.likelihood import cases
from benchmarks.paper_speed import one_leak, random_junctions, timed
from benchmarks.reading_files import peak_mb
from engine.network.model import Network
from engine.network.opening import open_project
from engine.network.toolkit import Node, Time
from engine.readings.model import Readings
from engine.units import FLOW_M3S
from sample_networks.samples import ltown_layout, ltown_path

_TRIAL_LEAK_M3S = 0.005


def run_every_pipe(network: Network, window: Readings) -> np.ndarray:
    """The usual approach: one EPANET run of the window for each pipe, with half a leak at each end.

    The model stays open, steps only at the readings and writes no files, all of which favour EPANET.
    """
    loggers, pipes = network.nodes(window.pressures.ids), np.flatnonzero(network.is_pipe)
    times = window.times[np.isfinite(window.pressures.values).any(axis=1)]
    seconds = (times - times[0]).astype(int)
    pressures = np.zeros((len(pipes), len(times), len(loggers)))
    emitter = _TRIAL_LEAK_M3S / FLOW_M3S[network.units.flow] / 2 / np.sqrt(50)
    with open_project(network.source) as project:
        for parameter in (Time.REPORT_STEP, Time.PATTERN_STEP, Time.HYDRAULIC_STEP):
            project.set_time(parameter, seconds[1])
        for at, pipe in enumerate(pipes):
            ends = [node for node in (network.start[pipe], network.end[pipe]) if network.is_junction[node]]
            for node in ends:
                project.call("setnodevalue", node + 1, Node.EMITTER, emitter)
            for now in project.steps(seconds[-1]):
                if now % seconds[1] == 0:
                    pressures[at, now // seconds[1]] = project.values(Node.PRESSURE)[loggers]
            for node in ends:
                project.call("setnodevalue", node + 1, Node.EMITTER, 0.0)
    return pressures


def against_epanet(folder: Path) -> None:
    network, baseline = engine.read_network(folder / "L-TOWN.inp"), 0.0
    for case, readings, periods in cases(network, folder / "ltown-2019"):
        locate = partial(engine.locate, network, readings, **periods)
        if not baseline:
            locate()  # imports
            baseline = timed(partial(run_every_pipe, network, readings.between(periods["window"])))[0]
            print(f"One EPANET run for each of {network.is_pipe.sum()} pipes: {baseline:.1f} s")
        seconds = timed(locate)[0]
        print(
            f"likelihood, {case['leak_pipe'] or 'no leak'}: {seconds:.2f} s, {baseline / seconds:.1f}x faster"
        )


def one_day(path: Path, loggers: tuple[str, ...] | None, method: str) -> tuple[float, float]:
    """Seconds for a day against its reference, and the peak MB of this whole process."""
    network = engine.read_network(path)
    case = one_leak(network, loggers or random_junctions(network, 100))
    localizer = "lcsm" if method == "map" else method
    day = partial(
        engine.locate,
        network,
        case.readings,
        reference=case.reference,
        window=case.window,
        localizer=localizer,
    )
    day(settings={"max_instants": 1})  # imports
    return timed(day)[0], peak_mb()


def town_and_city() -> None:
    city = next(ltown_path().parent.rglob("BWSN_Network_2.inp"))
    print("\n| | L-TOWN (s) | BWSN_Network_2 (s) | Ratio | Peak memory (MB) |\n" + "|---" * 5 + "|")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as fresh:
        for method in ("likelihood", "map"):
            small, large = fresh.map(
                one_day, (ltown_path(), city), (ltown_layout().pressures, None), [method] * 2
            )
            print(
                f"| `{method}` | {small[0]:.1f} | {large[0]:.1f} | {large[0] / small[0]:.0f} "
                f"| {small[1]:.0f}; {large[1]:.0f} |"
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    against_epanet(parser.parse_args().folder)
    town_and_city()


if __name__ == "__main__":
    main()
