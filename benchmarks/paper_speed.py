"""The paper's methods against a literal transcription, and on a city. One thread throughout.

python -m benchmarks.paper_speed [instant] [day] [city]
"""

import argparse
import multiprocessing
import time
import tracemalloc
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import engine
from benchmarks.reading_files import peak_mb
from benchmarks.transcribe import inputs_for
from benchmarks.transcription import algorithm_1
from engine.methods.pipeline import run_estimator
from engine.network.model import Network
from engine.readings.model import Readings
from engine.studies.layout import Layout
from engine.studies.scenario import draw_leaks
from engine.studies.simulation import Simulation, simulate
from sample_networks.samples import ltown_layout, ltown_path

FILTERS = ("ukf", "d-ukf")
ALL_ITERATIONS = {"tolerance": 0, "iterations": 75}  # the transcription has no stopping rule
COMPARED = np.arange(6, 48, 12)  # the window's instants that are also run in the exact mode


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    """CPU seconds, which other work on the machine disturbs less than it does the clock."""
    with threadpool_limits(1):
        start = time.process_time()
        result = work()
        return time.process_time() - start, result


def traced_mb(work: Callable[[], Any]) -> float:
    """The peak of the arrays and objects that the work allocates."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def one_leak(network: Network, loggers: tuple[str, ...], amrs: tuple[str, ...] = ()) -> Simulation:
    leaks = draw_leaks(network, 1, pipes=network.zones[0].links, seed=1)
    zone = network.zones[0]
    at_inlet = np.isin(network.start[zone.links], zone.inlets) | np.isin(network.end[zone.links], zone.inlets)
    meters = tuple(network.link_ids[link] for link in zone.links[at_inlet])  # where the paper has them
    return simulate(network, leaks, layout=Layout(loggers, amrs, meters), seed=1)


def random_junctions(network: Network, count: int) -> tuple[str, ...]:
    zone = network.zones[0]
    nodes = np.random.default_rng(1).choice(np.setdiff1d(zone.nodes, zone.inlets), count, replace=False)
    return tuple(network.node_ids[node] for node in nodes)


def area_a() -> Simulation:
    network = engine.read_network(ltown_path())
    loggers = [name for name in ltown_layout().pressures if network.node_zone[network.node_index[name]] == 0]
    return one_leak(network, tuple(loggers), random_junctions(network, 100))


def literal(network: Network, instant: Readings, method: str, settings: dict[str, Any]) -> Callable[[], Any]:
    """The transcription is handed its starting heads and matrices, so that its time leaves them out."""
    return partial(algorithm_1, inputs_for(network, instant, settings), dual=method == "d-ukf")


def filters(parts: list[str]) -> None:
    case = area_a()
    network, readings = case.network, case.readings
    noon, exact = readings.take(np.array([72])), ALL_ITERATIONS | {"gain": "exact"}
    for method in FILTERS:
        brief = exact | {"iterations": 3}  # memory peaks within these; they also warm the imports up
        their_mb = traced_mb(literal(network, noon, method, brief))
        our_mb = traced_mb(partial(run_estimator, network, noon, None, method, brief))
        baseline, (heads, _) = timed(literal(network, noon, method, exact))
        if "instant" in parts:
            seconds, state = timed(partial(run_estimator, network, noon, None, method, exact))
            apart = np.sqrt(np.mean((state.heads[0, network.zones[0].nodes] - heads) ** 2))
            print(
                f"{method}, one instant, exact: {seconds:.2f} s and {our_mb:.0f} MB; transcription "
                f"{baseline:.2f} s and {their_mb:.0f} MB; {baseline / seconds:.1f}x as fast; "
                f"heads {100 * apart:.2f} cm RMS apart",
                flush=True,
            )
        if "day" in parts:
            periods: dict[str, Any] = {"reference": case.reference, "window": case.window}
            day = partial(engine.locate, network, readings, **periods, estimator=method)
            seconds, found = timed(partial(day, settings=ALL_ITERATIONS))
            each = run_estimator(
                network, readings.take(48 + COMPARED), readings.take(COMPARED), method, exact
            )
            assert each.reference is not None
            shared = np.vstack([found.estimate.heads[COMPARED], found.estimate.reference.heads[COMPARED]])
            apart = np.sqrt(np.nanmean((shared - np.vstack([each.heads, each.reference.heads])) ** 2))
            print(
                f"{method} + LCSM, 48 + 48 instants, shared gains: {seconds:.2f} s and "
                f"{traced_mb(partial(day, settings={'iterations': 3})):.0f} MB; transcription "
                f"{96 * baseline:.0f} s (96 x one timed instant); {96 * baseline / seconds:.0f}x as fast; "
                f"heads {100 * apart:.2f} cm RMS from the exact mode on {len(shared)} instants",
                flush=True,
            )


def interpolate(path: Path, loggers: tuple[str, ...] | None) -> tuple[float, float]:
    """Seconds for a day against its reference, and the peak MB of this whole process."""
    network = engine.read_network(path)
    case = one_leak(network, loggers or random_junctions(network, 100))
    periods: dict[str, Any] = {"reference": case.reference, "window": case.window}
    day = partial(engine.locate, network, case.readings, **periods, estimator="aw-gsi")
    day(settings={"max_instants": 1})  # imports
    return timed(day)[0], peak_mb()


def city() -> None:
    bwsn = next(ltown_path().parents[1].rglob("BWSN_Network_2.inp"))
    results = []
    for path, loggers in ((ltown_path(), ltown_layout().pressures), (bwsn, None)):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            seconds, memory = fresh.submit(interpolate, path, loggers).result()
        print(f"aw-gsi + LCSM, 48 + 48 instants, {path.name}: {seconds:.2f} s, process peak {memory:.0f} MB")
        results.append(seconds)
    print(f"The city takes {results[1] / results[0]:.0f}x as long", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="instant, day or city; by default all three")
    parts = parser.parse_args().parts or ["instant", "day", "city"]
    if unknown := set(parts) - {"instant", "day", "city"}:
        parser.error(f"unknown part: {', '.join(unknown)}")
    if "city" in parts:  # first: a child process can inherit its parent's peak memory
        city()
    if {"instant", "day"} & set(parts):
        filters(parts)


if __name__ == "__main__":
    main()
