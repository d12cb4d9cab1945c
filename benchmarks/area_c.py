"""The paper's Area C experiment on simulated readings: python -m benchmarks.area_c DATA_FOLDER

Three loggers, 82 AMRs and a tank, read every five minutes. A day with a leak on p257, and a day with a larger
one on p31 on top of it, are each compared with the same weekday before either began. A third case, not in the
paper, has p257 running in the reference too.
"""

import argparse
from dataclasses import astuple, replace
from pathlib import Path

import numpy as np

from app.cli.output import ShowProgress
from engine.methods.pipeline import locate
from engine.network.model import Network
from engine.network.reader import read_network
from engine.studies.contenders import split_method
from engine.studies.metrics import kpis
from engine.studies.parallel import Failure, run_tasks
from engine.studies.scenario import ScenarioLeak
from engine.studies.simulation import simulate
from sample_networks.samples import ltown_layout

# Romero-Ben et al., the Area C tables, in the order of Kpis.
PUBLISHED = {
    ("p257", "aw-gsi"): (1, 176.12, 3.28, 25.69, 105.26, 2),
    ("p257", "ukf"): (1, 152.86, 2.83, 20.18, 222.27, 4),
    ("p31", "aw-gsi"): (0, 618.22, 12.15, 14.68, 623.15, 12),
    ("p31", "ukf"): (0, 577.15, 11.28, 9.17, 194.22, 4),
}
_BACKGROUND, _BURST = ScenarioLeak("p257", 7 / 3600), ScenarioLeak("p31", 16 / 3600)
_LEAKS = {  # the last of each is scored
    "p257": [_BACKGROUND],
    "p31": [_BACKGROUND, _BURST],
    "p31, old p257": [replace(_BACKGROUND, start_hours=-7 * 24), _BURST],
}
_SETTINGS = {
    "aw-gsi": {"preset": "paper", "max_instants": 288},
    "ukf": {"preset": "paper", "max_instants": 288, "iterations": 200, "gain": "shared"},
    "likelihood": {},
}


def scores(network: Network, task: tuple[str, int]) -> np.ndarray:
    """Methods × KPIs, for one leak and seed."""
    name, seed = task
    pipe = _LEAKS[name][-1].element
    own, area = ltown_layout(), network.node_zone[network.start[network.link_index[pipe]]]
    loggers = tuple(node for node in own.pressures if network.node_zone[network.node_index[node]] == area)
    scenario = {"step_minutes": 5, "reference_hours": 7 * 24}
    run = simulate(
        network, _LEAKS[name], layout=replace(own, pressures=loggers), settings=scenario, seed=seed
    )
    rows = []
    for method, settings in _SETTINGS.items():
        estimator, localizer = split_method(method)
        found = locate(
            network,
            run.readings,
            reference=(run.readings.times[0], run.readings.times[287]),
            window=run.window,
            estimator=estimator,
            localizer=localizer,
            settings=settings,
        )
        rows.append(astuple(kpis(network, found, pipe)))
    return np.array(rows, dtype=float)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds L-TOWN.inp")
    parser.add_argument("--seeds", type=int, default=5, help="truths to average over")
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    network = read_network(given.folder / "L-TOWN.inp")
    tasks = [(pipe, seed) for pipe in _LEAKS for seed in range(given.seeds)]
    with ShowProgress() as progress:
        results = run_tasks(scores, network, tasks, workers=given.workers, progress=progress)
    if failures := [result.message for result in results if isinstance(result, Failure)]:
        raise SystemExit("\n".join(failures))
    means = np.nanmean(np.reshape(results, (len(_LEAKS), given.seeds, len(_SETTINGS), -1)), axis=1)
    print(f"Means of {given.seeds} truths; the paper's figure in brackets.")
    print("| Leak | Method | b_c | d̄ (m) | p̄ | ρ_c (%) | d_best (m) | p_best |\n" + "|---" * 8 + "|")
    for pipe, by_method in zip(_LEAKS, means, strict=True):
        for method, ours in zip(_SETTINGS, by_method, strict=True):
            paper = PUBLISHED.get((pipe, method))
            cells = [
                f"{ours[at]:.{digits}f}" + (f" ({paper[at]:.{digits}f})" if paper else "")
                for at, digits in enumerate((1, 0, 1, 1, 0, 1))
            ]
            print(f"| {pipe} | `{method}` | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
