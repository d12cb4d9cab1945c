"""`map` and `likelihood` on the BattLeDIM readings: python -m benchmarks.likelihood DATA_FOLDER"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

import engine
from benchmarks.recorded import recorded
from benchmarks.tables import print_table
from engine.network.model import Network
from engine.readings.reader import read_true_heads


def localization(data: Path, name: str) -> None:
    rows: list[list[Any]] = []
    distances, lengths = [], []
    for case in recorded(data, name):
        found = case.locate()
        if not case.pipes:
            rows.append(["none", f"{found.verdict} (P = {found.leak_probability:.2f})", *[""] * 5])
            continue
        kpis = engine.kpis(case.network, found, case.pipes[0])
        distances.append(kpis.best_distance_m)
        lengths.append(found.search_length)
        rows.append(
            [
                case.name,
                found.verdict,
                (distances[-1], ".0f"),
                "yes" if kpis.in_search_area else "no",
                (lengths[-1], ".0f"),
                (3600 * (found.leak_flow or 0), ".1f"),
                case.facts.get("leak_m3h", ""),
            ]
        )
    print_table(
        [name, "Verdict", "Best pipe (m)", "In the area", "Area (m)", "Flow (m³/h)", "True flow"], rows
    )
    print(f"\nMean distance {np.mean(distances):.0f} m; median search area {np.median(lengths):.0f} m")


def head_errors(network: Network, folder: Path) -> None:
    readings = engine.read_readings(network, pressures=[folder / "pressures.csv"])
    times, heads = read_true_heads(network, folder / "true-heads.csv")
    known = np.isfinite(heads).all(axis=0)
    ways: dict[str, list[Any]] = {
        "one instant at a time": list(times),
        "as one period": [(times[0], times[-1])],
    }
    for way, moments in ways.items():
        states = [engine.estimate(network, readings, at=at) for at in moments]
        errors = (np.vstack([state.heads for state in states]) - heads)[:, known]
        spread = np.vstack([state.head_std for state in states if state.head_std is not None])[:, known]
        print(
            f"\n{folder.name}, {way}: head RMSE {100 * np.sqrt(np.mean(errors**2)):.2f} cm; "
            f"{np.mean(np.abs(errors) <= 2 * spread):.1%} of true heads within two standard deviations"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    network = engine.read_network(folder / "L-TOWN.inp")
    localization(folder, "ltown-2019")
    localization(folder, "ltown-2018")
    head_errors(network, folder / "ltown-heads")


if __name__ == "__main__":
    main()
