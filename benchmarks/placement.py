"""What the placement strategies are worth: python -m benchmarks.placement DATA_FOLDER

`coverage` is held to greedy selection on its own objective. Then layouts of 20 loggers are tried on leaks
that EPANET simulates in a network that differs from the model, and that `likelihood` locates.
"""

import argparse
from pathlib import Path

import numpy as np

from app.cli.output import ShowProgress
from engine.methods.pipeline import locate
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
    """Layouts × (metres of the 90% area, whether the leak is in them, whether it was detected).

    The last layout is random, and another for each leak. A missed leak has no search area, so it gets
    the pipes that would hold 90% of the probability if there were a leak.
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
        rows.append(
            (network.length[area].sum(), network.link_index[leak.element] in area, bool(found.leak_detected))
        )
    return np.array(rows)


def on_new_leaks(network: Network, count: int, workers: int | None) -> None:
    placed = {name: place_sensors(network, _LOGGERS, strategy=name) for name in STRATEGIES}
    shared = network, {name: placement.layout for name, placement in placed.items()}
    tasks = list(enumerate(draw_leaks(network, count, seed=1)))
    with ShowProgress() as progress:
        results = run_tasks(search, shared, tasks, workers=workers, progress=progress)
    if failures := [result.message for result in results if isinstance(result, Failure)]:
        raise SystemExit("\n".join(failures))
    lengths, hits, detected = np.transpose(results, (2, 1, 0))
    everywhere = detected.all(axis=0)
    print(f"{everywhere.sum()} of {count} leaks are detected under all three layouts.")
    heads = ["Layout", "Predicted (m)", "Missed", "Inside", "Median (m)", "Mean, detected (m)", "Ratio"]
    print("| " + " | ".join([*heads, "Mean, all (m)", "Ratio"]) + " |\n" + "|---" * 9 + "|")
    for name, length, hit, found in zip([*placed, "random"], lengths, hits, detected, strict=True):
        cells = [name, f"{placed[name].search_length:,.0f}" if name in placed else "–"]
        cells += [f"{(found == 0).sum()}", f"{hit.mean():.0%}", f"{np.median(length):,.0f}"]
        for cases in (everywhere, slice(None)):
            ratio = "" if name == "information" else ratio_text(lengths[0][cases], length[cases])
            cells += [f"{length[cases].mean():,.0f}", ratio]
        print(f"| {' | '.join(cells)} |", flush=True)


def ratio_text(ours: np.ndarray, theirs: np.ndarray) -> str:
    """The ratio of the means, with its 90% bootstrap interval."""
    resamples = stream(0, "bootstrap").integers(len(ours), size=(2000, len(ours)))
    low, high = np.percentile(ours[resamples].mean(axis=1) / theirs[resamples].mean(axis=1), (5, 95))
    return f"{ours.mean() / theirs.mean():.2f} ({low:.2f}–{high:.2f})"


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
