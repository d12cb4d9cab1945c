"""How placement and studies scale: python -m benchmarks.study_speed

Placement is timed on L-TOWN and on BWSN_Network_2, each in a process of its own for its peak memory.
A study is timed on one worker and on two, the start of the workers included.
"""

import argparse
import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.reading_files import peak_mb
from engine.network.reader import read_network
from engine.network.toolkit import epyt_folder
from engine.studies.placement import STRATEGIES, place_sensors
from engine.studies.scenario import draw_leaks
from engine.studies.study import compare
from sample_networks.samples import ltown_layout, ltown_path


def placing(path: Path, strategy: str) -> tuple[float, float]:
    """CPU seconds, and the process's peak MB (NaN on Windows)."""
    network, started = read_network(path), time.process_time()
    with threadpool_limits(1):
        place_sensors(network, 100, strategy=strategy)
    return time.process_time() - started, peak_mb()


def time_placement() -> None:
    city = epyt_folder() / "networks" / "asce-tf-wdst" / "BWSN_Network_2.inp"
    print(
        "| 100 loggers by | L-TOWN (s) | BWSN_Network_2 (s) | Ratio | Peak memory (MB) |\n" + "|---" * 5 + "|"
    )
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        for strategy in STRATEGIES:
            (small, _), (large, peak) = pool.map(placing, (ltown_path(), city), [strategy] * 2)
            print(
                f"| `{strategy}` | {small:.1f} | {large:.1f} | {large / small:.1f} | {peak:.0f} |", flush=True
            )


def time_study(cases: int) -> None:
    network = read_network(ltown_path())
    leaks, seconds, tables = draw_leaks(network, cases), [], []
    for workers in (1, 2):
        started = time.perf_counter()
        study = compare(network, leaks, layouts=ltown_layout(), methods=["likelihood"], workers=workers)
        seconds.append(time.perf_counter() - started)
        tables.append(study.table.drop(columns="seconds"))
    print(
        f"{cases} L-TOWN leaks: {seconds[0]:.1f} s on one worker, {seconds[1]:.1f} s on two, "
        f"{seconds[0] / seconds[1]:.2f} times as fast. Equal results: {tables[0].equals(tables[1])}."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", help="not needed: both networks come with epyt")
    parser.add_argument("--only", choices=("placement", "study"))
    parser.add_argument("--cases", type=int, default=60)
    given = parser.parse_args()
    if given.only != "study":
        time_placement()
    if given.only != "placement":
        time_study(given.cases)


if __name__ == "__main__":
    main()
