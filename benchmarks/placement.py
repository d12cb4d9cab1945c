"""What the placement strategies are worth: python -m benchmarks.placement DATA_FOLDER

`coverage` is held to greedy selection on its own objective. Then layouts of 20 loggers are tried on leaks
that EPANET simulates in a network that differs from the model, and that `likelihood` locates.
"""

import argparse
from pathlib import Path

import numpy as np

from app.cli.output import ShowProgress
from engine.analysis import locate
from engine.network.model import Network
from engine.network.reader import read_network
from engine.studies.coverage import Coverage
from engine.studies.layout import Layout
from engine.studies.parallel import Failure, run_tasks
from engine.studies.placement import STRATEGIES, place_sensors
from engine.studies.scenario import ScenarioLeak, draw_leaks, stream
from engine.studies.simulation import simulate

_LOGGERS = 20
_SCENARIO = {"step_minutes": 60, "logger_offset": 0.2}


def against_greedy(network: Network) -> None:
    junctions = np.flatnonzero(network.is_junction)
    coverage = Coverage(network, np.arange(len(network.node_ids)), junctions[:0])
    for count in (5, 10, 20, 40):
        greedy = coverage.objective(coverage.greedy(junctions, count))
        ours = place_sensors(network, count, strategy="coverage").objective
        print(f"{count} loggers: coverage {ours:.0f} m, greedy {greedy:.0f} m, ratio {ours / greedy:.3f}")


def search(shared: tuple[Network, dict[str, Layout]], task: tuple[int, ScenarioLeak]) -> np.ndarray:
    """Layouts × (metres that hold 90% of the probability, whether the leak is in them).

    The last layout is random, and another for each leak. A missed leak counts too, with its long search.
    """
    (network, layouts), (seed, leak) = shared, task
    drawn = stream(seed, "random layout").choice(np.flatnonzero(network.is_junction), _LOGGERS, replace=False)
    rows = []
    for layout in (*layouts.values(), Layout(tuple(network.node_ids[node] for node in drawn))):
        run = simulate(network, [leak], layout=layout, settings=_SCENARIO, seed=seed)
        found = locate(network, run.readings, reference=run.reference, window=run.window)
        area = found.search_area
        if not len(area):
            held = np.cumsum(found.pipe_scores[found.ranking])
            area = found.ranking[: np.searchsorted(held, 0.9) + 1]
        rows.append((network.length[area].sum(), network.link_index[leak.element] in area))
    return np.array(rows)


def on_new_leaks(network: Network, count: int, workers: int | None) -> None:
    placed = {name: place_sensors(network, _LOGGERS, strategy=name) for name in STRATEGIES}
    shared = network, {name: placement.layout for name, placement in placed.items()}
    tasks = list(enumerate(draw_leaks(network, count, seed=1)))
    with ShowProgress() as progress:
        results = run_tasks(search, shared, tasks, workers=workers, progress=progress)
    if failures := [result.message for result in results if isinstance(result, Failure)]:
        raise SystemExit("\n".join(failures))
    lengths, hits = np.transpose(results, (2, 1, 0))
    resamples = stream(0, "bootstrap").integers(count, size=(2000, count))
    print("| Layout | Predicted (m) | Mean (m) | Median (m) | Leak inside | Ratio (90% interval) |")
    print("|---" * 6 + "|")
    for name, length, hit in zip([*placed, "random"], lengths, hits, strict=True):
        low, high = np.percentile(
            lengths[0][resamples].mean(axis=1) / length[resamples].mean(axis=1), (5, 95)
        )
        predicted = f"{placed[name].search_length:,.0f}" if name in placed else "–"
        print(
            f"| {name} | {predicted} | {length.mean():,.0f} | {np.median(length):,.0f} | {hit.mean():.0%} "
            f"| {lengths[0].mean() / length.mean():.2f} ({low:.2f}–{high:.2f}) |",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds L-TOWN.inp and modena.inp")
    parser.add_argument("--leaks", type=int, default=100)
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    for name in ("L-TOWN.inp", "modena.inp"):
        print(f"\n{name}")
        network = read_network(given.folder / name)
        against_greedy(network)
        on_new_leaks(network, given.leaks, given.workers)


if __name__ == "__main__":
    main()
