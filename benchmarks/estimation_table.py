"""The paper's Table I on simulated leaks: python -m benchmarks.estimation_table DATA_FOLDER

Each truth has a day without a leak, and then ten days with another leak on each. A leak is estimated at one
instant, noon, against that first noon. Every estimator gets the same readings, and so the same inlet heads.
"""

import argparse
import re
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from app.cli.output import ShowProgress
from engine.methods.pipeline import estimate
from engine.methods.table import ESTIMATORS
from engine.network.model import Network
from engine.network.reader import read_network
from engine.studies.case import Case, state_errors
from engine.studies.layout import Layout
from engine.studies.parallel import Failure, run_tasks
from engine.studies.placement import place_sensors
from engine.studies.scenario import ScenarioLeak
from engine.studies.simulation import simulate
from sample_networks.samples import ltown_layout

# Romero-Ben et al., Table I: head RMSE (cm) and flow RMSE (L/s), each a mean and a deviation.
PUBLISHED = {
    "L-TOWN": {
        "gsi": (17.76, 0.60, 3.26, 0.15),
        "aw-gsi": (17.69, 0.53, 3.14, 0.05),
        "ukf": (6.39, 0.75, 1.73, 0.07),
        "d-ukf": (6.39, 0.75, 1.55, 0.08),
    },
    "Modena": {
        "gsi": (82.19, 5.73, 13.43, 0.48),
        "aw-gsi": (81.12, 5.59, 13.15, 0.29),
        "ukf": (48.67, 5.74, 4.65, 1.63),
        "d-ukf": (48.62, 5.65, 3.54, 0.11),
    },
}
_LEAK_M3S = 0.0045
_DAYS = 10
_ORDERS = (("ukf", "aw-gsi", 0), ("d-ukf", "ukf", 1))  # the better, the worse, and heads or flows


def ltown_area_a(folder: Path) -> tuple[Network, Layout, tuple[str, ...]]:
    """Its own 29 loggers; 100 AMRs, and then 100 leak nodes apart from them, spread by `coverage`."""
    network = read_network(folder / "L-TOWN.inp")
    area, own = network.zones[0], ltown_layout()
    loggers = tuple(name for name in own.pressures if network.node_index[name] in area.nodes)
    amrs = place_sensors(network, 0, amrs=100, strategy="coverage", zone=area.name).amrs
    leaks = place_sensors(network, 100, strategy="coverage", zone=area.name, exclude=amrs).sensors
    return network, replace(own, pressures=loggers, demands=amrs), leaks


def modena(folder: Path, demand: float = 1.0) -> tuple[Network, Layout, tuple[str, ...]]:
    """Its four reservoirs and 16 loggers, 40 AMRs, and a leak at each junction."""
    text = (folder / "modena.inp").read_text(encoding="latin-1")
    text, found = re.subn(r"(?i)(Demand Multiplier\s+)\S+", rf"\g<1>{demand}", text)
    assert found, "modena.inp has no Demand Multiplier"
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "modena.inp").write_text(text, encoding="latin-1")
        network = read_network(Path(scratch, "modena.inp"))
    layout = place_sensors(network, 16, amrs=40, strategy="coverage").layout
    return network, layout, tuple(network.node_ids[node] for node in np.flatnonzero(network.is_junction))


def errors(shared: tuple[Network, Layout, dict[str, Any]], task: tuple[int, tuple[str, ...]]) -> np.ndarray:
    """Leaks × estimators × (head RMSE in cm, flow RMSE in L/s), over the largest zone, in one truth."""
    (network, layout, settings), (seed, nodes) = shared, task
    leaks = [
        ScenarioLeak(node, _LEAK_M3S, "node", start_hours=24 * day, repair_hours=24 * (day + 1))
        for day, node in enumerate(nodes)
    ]
    scenario = {"step_minutes": 720, "window_hours": 24 * len(nodes)}
    run = simulate(network, leaks, layout=layout, settings=scenario, seed=seed)
    noons, scored = run.readings.take(slice(1, None, 2)), network.zones[0].nodes
    quiet, *days = noons.times
    table = []
    for name, method in ESTIMATORS.items():
        # The paper's methods take each instant by itself; `map` would take a period for one leak.
        periods = [(days[0], days[-1])] if method.from_paper else [(day, day) for day in days]
        rows: list[tuple[float, float]] = []
        for period in periods:
            states = estimate(
                network, noons, at=period, reference=(quiet, quiet), estimator=name, settings=settings
            )
            rmse = state_errors(network, Case.of(run), states, scored)
            assert rmse is not None
            rows += zip(100 * rmse.heads, 1000 * rmse.flows, strict=True)
        table.append(rows)
    return np.transpose(table, (1, 0, 2))


def report(title: str, results: list[Any]) -> None:
    failures = [result.message for result in results if isinstance(result, Failure)]
    table = np.concatenate([result for result in results if not isinstance(result, Failure)])
    print(f"\n{title}: {len(table)} leaks, {len(failures)} runs failed", *set(failures), sep="\n")
    print("| Method | Head RMSE (cm) | Paper | Flow RMSE (L/s) | Paper |\n|---|---|---|---|---|")
    by_name = dict(zip(ESTIMATORS, table.transpose(1, 2, 0), strict=True))
    for name, (heads, flows) in by_name.items():
        paper = PUBLISHED[title].get(name)
        theirs = [f"{paper[at]:.2f} ± {paper[at + 1]:.2f}" if paper else "–" for at in (0, 2)]
        ours = [f"{values.mean():.2f} ± {values.std():.2f}" for values in (heads, flows)]
        print(f"| `{name}` | {ours[0]} | {theirs[0]} | {ours[1]} | {theirs[1]} |")
    by_name["every other"] = np.min([values for name, values in by_name.items() if name != "map"], axis=0)
    for better, worse, at in (*_ORDERS, ("map", "every other", 0), ("map", "every other", 1)):
        wins = (by_name[better][at] < by_name[worse][at]).sum()
        print(
            f"{better} beats {worse} on {('heads', 'flows')[at]} in {wins} of {len(table)} leaks", flush=True
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds L-TOWN.inp and modena.inp")
    parser.add_argument("--preset", default="paper", help="of the methods' settings")
    parser.add_argument("--gain", default="shared", help="of the filters; exact takes far longer")
    parser.add_argument("--every", type=int, default=1, help="take only every so many leaks")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--only", choices=PUBLISHED, help="one network")
    parser.add_argument("--modena-demand", type=float, default=1.0, help="a factor on the file's demands")
    given = parser.parse_args()
    builders: dict[str, Any] = {"L-TOWN": ltown_area_a, "Modena": partial(modena, demand=given.modena_demand)}
    for title in [given.only] if given.only else builders:
        network, layout, leaks = builders[title](given.folder)
        shared = network, layout, {"preset": given.preset, "gain": given.gain}
        leaks = leaks[:: given.every]
        tasks = list(enumerate(leaks[at : at + _DAYS] for at in range(0, len(leaks), _DAYS)))
        with ShowProgress() as progress:
            results = run_tasks(errors, shared, tasks, workers=given.workers, progress=progress)
        report(title, results)


if __name__ == "__main__":
    main()
