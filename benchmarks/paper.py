"""The paper's methods on its authors' data, beside the published figures.

python -m benchmarks.paper DATA_FOLDER [--preset paper] [--gain shared|exact]
"""

import argparse
import json
from dataclasses import astuple
from pathlib import Path
from typing import Any

import numpy as np

import engine
from engine.methods.accuracy import rmse
from engine.network.model import Network
from engine.readings.reader import read_readings, read_true_heads
from engine.settings import PRESETS

# Romero-Ben, Irofti, Stoican and Puig, Tables II and III, in the order of the fields of `Kpis`.
PUBLISHED = {
    "aw-gsi": {
        "p461": (1, 227.58, 4.92, 7.61, 334.00, 8),
        "p232": (1, 385.06, 8.02, 16.80, 516.77, 11),
        "p628": (1, 339.83, 6.65, 14.04, 401.94, 8),
        "p538": (0, 477.48, 9.95, 11.42, 465.20, 9),
        "p866": (0, 236.76, 5.07, 5.25, 240.78, 6),
        "p183": (1, 308.14, 7.18, 13.12, 181.53, 5),
        "p158": (1, 176.41, 3.42, 6.56, 44.32, 1),
        "p369": (0, 448.14, 9.24, 4.07, 502.74, 10),
    },
    "ukf": {
        "p461": (1, 238.47, 5.18, 7.48, 293.53, 7),
        "p232": (1, 395.09, 8.45, 21.39, 427.41, 9),
        "p628": (1, 359.52, 7.15, 19.16, 375.74, 7),
        "p538": (0, 495.14, 10.25, 11.55, 320.16, 6),
        "p866": (1, 232.41, 4.95, 5.51, 214.40, 5),
        "p183": (1, 340.25, 7.84, 17.72, 211.78, 5),
        "p158": (1, 174.93, 3.38, 6.69, 44.32, 1),
        "p369": (0, 490.97, 10.19, 9.45, 406.81, 8),
    },
}
COLUMNS = {"In area": 2, "Mean (m)": 0, "Mean (pipes)": 1, "Area (%)": 1, "Best (m)": 0, "Best (pipes)": 1}


def print_row(name: str, ours: np.ndarray, theirs: np.ndarray) -> None:
    pairs = zip(ours, theirs, COLUMNS.values(), strict=True)
    cells = (f"{round(a, digits):g} ({round(b, digits):g})" for a, b, digits in pairs)
    print(f"| {name} | {' | '.join(cells)} |", flush=True)


def localization(network: Network, folder: Path, estimator: str, settings: dict[str, str]) -> None:
    print(f"\n{estimator} + LCSM on {folder.name}: ours (the paper's)\n")
    print(f"| Leak | {' | '.join(COLUMNS)} |\n|{'---|' * (len(COLUMNS) + 1)}")
    rows = []
    for case in json.loads((folder / "cases.json").read_text("utf-8")):
        files = {kind: [folder / case[kind]] for kind in ("pressures", "demands")}
        readings = read_readings(network, pressures=files["pressures"], demands=files["demands"])
        periods: dict[str, Any] = {name: tuple(case[name]) for name in ("reference", "window")}
        found = engine.locate(network, readings, **periods, estimator=estimator, settings=settings)
        leak = case["leak_pipe"]
        rows.append(np.array([astuple(engine.kpis(network, found, leak)), PUBLISHED[estimator][leak]]))
        print_row(leak, *rows[-1])
    print_row("Mean", *np.mean(rows, axis=0))


def head_errors(network: Network, folder: Path, settings: dict[str, str]) -> None:
    readings = read_readings(network, pressures=[folder / "pressures.csv"])
    times, heads = read_true_heads(network, folder / "true-heads.csv")
    print(f"\nHead RMSE on {folder.name}\n\n| Estimator | RMSE (cm) |\n|---|---|")
    for estimator in ("gsi", "aw-gsi", "kf"):
        at = (times[0], times[-1])
        state = engine.estimate(network, readings, at=at, estimator=estimator, settings=settings)
        print(f"| {estimator} | {100 * rmse(state, times, heads).head:.2f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="holds L-TOWN.inp, ltown-2018 and ltown-heads")
    parser.add_argument("--preset", choices=PRESETS, default="default")
    parser.add_argument("--gain", choices=("shared", "exact"), default="shared", help="exact takes hours")
    arguments = parser.parse_args()
    settings = {"preset": arguments.preset, "gain": arguments.gain}
    network = engine.read_network(arguments.data / "L-TOWN.inp")
    head_errors(network, arguments.data / "ltown-heads", settings)
    for estimator in PUBLISHED:
        localization(network, arguments.data / "ltown-2018", estimator, settings)


if __name__ == "__main__":
    main()
