"""`likelihood` on measured readings and on hard days: python -m benchmarks.measured DATA_FOLDER"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.recorded import RecordedCase, recorded
from benchmarks.tables import print_table
from engine.network.distances import distances_to_pipe
from engine.results import Localization
from engine.studies.parallel import Failure, run_tasks

OTHER_CAUSES = {"closed_pipe": "valve", "user_node": "demand", "inlet": "inlet", "logger": "sensor"}


def scored(_: None, case: RecordedCase) -> dict[str, Any]:
    network, facts, found = case.network, case.facts, case.locate()
    pipes, best = network.links(case.pipes), [leak.pipe for leak in found.leaks] or found.ranking[:1]
    return {
        "name": case.name,
        "district": case.name.split("-")[0],
        "kind": facts["kind"],
        "flowing": bool(facts.get("leak_m3h") or len(pipes)),
        "verdict": found.verdict,
        "alarm": bool(found.leak_detected),
        "said": "; ".join(f"{one.what} at {one.element}" for one in found.findings),
        "flow": 3600 * (found.leak_flow or 0.0),
        "true_flow": facts.get("leak_m3h"),
        "leaks": len(pipes),
        "inside": int(np.isin(pipes, found.search_area).sum()),
        "area": found.search_length / network.length.sum() if found.leak_detected else np.nan,
        "distance": np.mean([distances_to_pipe(network, pipe)[best].min() for pipe in pipes] or [np.nan]),
    } | _other_cause(case, found)


def _other_cause(case: RecordedCase, found: Localization) -> dict[str, bool]:
    """Whether the right kind of cause is named, and with the right element among those that it lists."""
    for key, cause in OTHER_CAUSES.items():
        if element := case.facts.get(key):
            network = case.network
            if key == "inlet" and element not in network.node_index:  # a valve is named by its outlet
                element = network.node_ids[network.end[network.link_index[element]]]
            named = [one for one in found.findings if one.cause == cause]
            return {
                "named": bool(named),
                "placed": any(element in (one.element, *one.alternatives) for one in named),
            }
    return {}


def results(folder: Path, name: str, workers: int | None) -> pd.DataFrame:
    rows = run_tasks(scored, None, list(recorded(folder, name)), workers=workers)
    if failures := [row.message for row in rows if isinstance(row, Failure)]:
        raise SystemExit("\n".join(failures))
    return pd.DataFrame(rows)


def field(table: pd.DataFrame) -> None:
    real, added = table[table["kind"] == "real"], table[table["kind"] == "hybrid"]
    quiet = real[~real["flowing"]]
    print(
        f"\n{len(quiet)} quiet pairs: {quiet['alarm'].sum()} alarms. These had a verdict other than `none`:"
    )
    print_table(
        ["Days", "Verdict", "Findings"], quiet[quiet["verdict"] != "none"][["name", "verdict", "said"]].values
    )
    print_table(
        ["Real outflow", "Verdict", "Flow (m³/h)", "By the meters", "Other findings"],
        [
            [row.name, row.verdict, (row.flow, ".1f"), (row.true_flow, ".0f"), row.said]
            for row in real[real["flowing"]].itertuples()
        ],
    )
    print_table(
        ["District", "Added leaks", "Alarms", "Inside the 90% area", "Median area", "Median distance (m)"],
        [
            [
                name,
                len(rows),
                rows["alarm"].sum(),
                rows["inside"].sum(),
                (rows["area"].median(), ".1%"),
                (rows["distance"].median(), ".0f"),
            ]
            for name, rows in (*added.groupby("district", sort=False), ("All", added))
        ],
    )


def hard_days(table: pd.DataFrame) -> None:
    def tally(flags: pd.Series) -> str:
        return f"{flags.dropna().sum():.0f} of {flags.count()}" if flags.count() else ""

    dry, wet = table[~table["flowing"]], table[table["flowing"]]
    groups = (
        *dry.groupby("kind"),
        ("All without a leak", dry),
        *wet.groupby("kind"),
        ("All with leaks", wet),
    )
    print_table(
        ["Kind of day", "Cases", "Alarms", "Leaks inside", "Other cause named", "At the right element"],
        [
            [
                name,
                len(rows),
                rows["alarm"].sum(),
                f"{rows['inside'].sum()} of {rows['leaks'].sum()}" if rows["leaks"].any() else "",
                tally(rows["named"]),
                tally(rows["placed"]),
            ]
            for name, rows in groups
        ],
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    field(results(given.folder, "field", given.workers))
    hard_days(results(given.folder, "hard-days", given.workers))


if __name__ == "__main__":
    main()
