"""Are `likelihood`'s probabilities honest? python -m benchmarks.coverage DATA_FOLDER

Simulated leaks on four networks, each with a truth of its own that differs from the model.
"""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import engine
from engine.network.distances import distances_to_pipe
from engine.network.model import Network
from engine.network.toolkit import epyt_folder
from engine.studies.faults import draw_closure
from engine.studies.layout import Layout
from engine.studies.parallel import Failure, run_tasks
from engine.studies.placement import place_sensors
from engine.studies.scenario import Fault, draw_leaks
from engine.studies.simulation import Simulation, simulate
from sample_networks.samples import ltown_layout, ltown_path

ORDINARY = "10–20% error"
LEAKS = {  # in each kind of case
    ORDINARY: 1,
    "no leak": 0,
    "35% error": 1,
    "valve wrongly closed": 1,
    "drifting logger and a leak": 1,
    "drifting logger, no leak": 0,
    "two leaks": 2,
    "no flow meters": 1,
}
Setups = dict[str, tuple[Network, Layout]]


def setups(folder: Path) -> Setups:
    """L-TOWN has its own sensors; the others get 20 loggers, and meters at their sources and pumps."""
    shipped = epyt_folder() / "networks" / "asce-tf-wdst"
    found = {"L-TOWN": (engine.read_network(ltown_path()), ltown_layout())}
    for name, path in (
        ("Modena", folder / "modena.inp"),
        ("Balerma", shipped / "Balerma.inp"),
        ("ky4", shipped / "ky4.inp"),
    ):
        network = engine.read_network(path)
        found[name] = network, place_sensors(network, 20).layout
    return found


def scenario(network: Network, layout: Layout, kind: str, seed: int) -> Simulation:
    random = np.random.default_rng(seed)
    error = 0.35 if kind == "35% error" else random.uniform(0.1, 0.2)
    # Darcy-Weisbach losses hardly follow roughness, so the bore carries the same error of resistance.
    bore = {"diameter_error": error * 1.852 / 5} if network.headloss == "D-W" else {}
    faults = [draw_closure(network, seed=seed)] if kind == "valve wrongly closed" else []
    if kind.startswith("drifting"):
        faults = [Fault("drift", str(random.choice(layout.pressures)))]
    return simulate(
        network,
        draw_leaks(network, LEAKS[kind], seed=seed),
        layout=replace(layout, flows=()) if kind == "no flow meters" else layout,
        faults=faults,
        settings={"roughness_error": error, "demand_error": error, "logger_offset": 0.2} | bore,
        seed=seed,
    )


def run_case(networks: Setups, task: tuple[str, str, int]) -> dict[str, Any]:
    name, kind, seed = task
    network, layout = networks[name]
    case = scenario(network, layout, kind, seed)
    found = engine.locate(network, case.readings, reference=case.reference, window=case.window)
    row: dict[str, Any] = {"network": name, "kind": kind, "alarm": found.leak_detected}
    if kind.startswith("drifting"):
        row["fault"] = case.truth.faults[0].element in [fault.sensor for fault in found.faults]
    pipes = network.links([leak.element for leak in case.truth.leaks])
    if not len(pipes):
        return row
    named = [leak.pipe for leak in found.leaks] or found.ranking[:1]
    distances = [distances_to_pipe(network, pipe) for pipe in pipes]
    row["distance"] = np.mean([to_leak[named].min() for to_leak in distances])
    if found.leak_detected:
        row |= {"inside": np.isin(pipes, found.search_area).mean(), "length": found.search_length}
        if len(pipes) == len(found.leaks) == 1:
            low, high = found.leaks[0].flow_interval
            row["flow"] = low <= case.truth.mean_leak_flows[0] <= high
    if kind == ORDINARY:
        paper = engine.locate(
            network, case.readings, reference=case.reference, window=case.window, estimator="ukf"
        )
        row["ukf"] = distances[0][paper.ranking[0]]
        state = engine.estimate(
            network, case.readings, at=case.window, reference=case.reference, settings={"max_instants": 12}
        )
        errors = state.heads - case.truth.heads[np.searchsorted(case.truth.times, state.times)]
        row["bars"] = np.mean(np.abs(errors) <= 2 * np.asarray(state.head_std))
    return row


COLUMNS = {
    "inside": ("Inside the 90% area", ".0%"),
    "length": ("Median area (m)", ".0f"),
    "flow": ("Flow in its 90% interval", ".0%"),
    "distance": ("Mean distance (m)", ".0f"),
    "ukf": ("UKF + LCSM (m)", ".0f"),
    "bars": ("`map` heads within 2σ", ".0%"),
    "fault": ("Logger named", ".0%"),
}


def print_table(groups: dict[str, pd.DataFrame], columns: list[str]) -> None:
    print(f"\n| | Cases | Alarms | {' | '.join(COLUMNS[column][0] for column in columns)} |")
    print("|---" * (len(columns) + 3) + "|")
    for name, rows in groups.items():
        values = rows.reindex(columns=columns).astype(float)
        figures = {
            column: values[column].median() if column == "length" else values[column].mean()
            for column in columns
        }
        cells = [
            "" if np.isnan(figure) else format(figure, COLUMNS[column][1])
            for column, figure in figures.items()
        ]
        print(f"| {name} | {len(rows)} | {rows['alarm'].sum()} | {' | '.join(cells)} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--leaks", type=int, default=50, help="ordinary leaks per network")
    parser.add_argument("--others", type=int, default=15, help="cases of each harder kind per network")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    networks = setups(given.folder)
    counts = dict.fromkeys(LEAKS, given.others) | {ORDINARY: given.leaks, "no leak": given.leaks // 2}
    wanted = [(name, kind) for kind, count in counts.items() for name in networks for _ in range(count)]
    tasks = [(name, kind, 100_000 * (given.seed + 1) + at) for at, (name, kind) in enumerate(wanted)]
    results = run_tasks(run_case, networks, tasks, workers=given.workers)
    for task, result in zip(tasks, results, strict=True):
        if isinstance(result, Failure):
            print(f"Failed: {task}: {result.message}")
    table = pd.DataFrame([result for result in results if not isinstance(result, Failure)])
    ordinary = table[table["kind"] == ORDINARY]
    by_network = {name: ordinary[ordinary["network"] == name] for name in networks}
    print_table(by_network | {"All": ordinary}, ["inside", "length", "flow", "distance", "ukf", "bars"])
    by_kind = {kind: table[table["kind"] == kind] for kind in LEAKS if kind != ORDINARY}
    print_table(by_kind, ["inside", "length", "distance", "fault"])


if __name__ == "__main__":
    main()
