"""`map` and `likelihood` on the BattLeDIM readings: python -m benchmarks.likelihood DATA_FOLDER"""

import argparse
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import engine
from engine.network.model import Network
from engine.readings.model import Readings
from engine.readings.reader import read_true_heads


def cases(network: Network, folder: Path) -> Iterator[tuple[dict[str, Any], Readings, dict[str, Any]]]:
    """Each case's description, readings and periods."""
    for case in json.loads((folder / "cases.json").read_text("utf-8")):
        files: dict[str, Any] = {
            kind: [folder / case[kind]] for kind in ("pressures", "demands") if kind in case
        }
        files |= {"flows": list(folder.glob("*Flows.csv")), "levels": list(folder.glob("*Levels.csv"))}
        periods = {name: tuple(case[name]) for name in ("reference", "window")}
        yield case, engine.read_readings(network, **files), periods


def localization(network: Network, folder: Path) -> None:
    print(
        f"\n{folder.name}\n\n"
        "| Leak | Verdict | Best pipe (m) | In the area | Area (m) | Flow (m³/h) | True flow |"
    )
    print("|---" * 7 + "|")
    distances, lengths = [], []
    for case, readings, periods in cases(network, folder):
        found = engine.locate(network, readings, **periods)
        if case["leak_pipe"] is None:
            print(f"| none | {found.verdict} (P = {found.leak_probability:.2f}) | | | | | |")
            continue
        kpis = engine.kpis(network, found, case["leak_pipe"])
        distances.append(kpis.best_distance_m)
        lengths.append(found.search_length)
        print(
            f"| {case['leak_pipe']} | {found.verdict} | {distances[-1]:.0f} "
            f"| {'yes' if kpis.in_search_area else 'no'} "
            f"| {lengths[-1]:.0f} | {3600 * (found.leak_flow or 0):.1f} | {case.get('leak_m3h', '')} |",
            flush=True,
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
    localization(network, folder / "ltown-2019")
    localization(network, folder / "ltown-2018")
    head_errors(network, folder / "ltown-heads")


if __name__ == "__main__":
    main()
