"""Standing leaks, with no reference period: python -m benchmarks.standing DATA_FOLDER"""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import engine
from benchmarks.cases import Setups, setups, standing_scenario
from benchmarks.recorded import RecordedCase, recorded
from benchmarks.tables import print_table
from engine.network.distances import distances_to_pipe
from engine.network.model import Network
from engine.results import Localization
from engine.studies.parallel import Failure, run_tasks
from engine.studies.simulation import Simulation

CAUSES = {"rezeroed": "elevation", "closed": "status", "inlet": "setting"}
VERDICTS = ("leak", "zone", "weak", "fault", "none", "unclear")
KINDS = {  # the large leaks and the small ones
    "One leak": (1, 40),
    "Two leaks": (2, 40),
    "Diffuse only, in 200 leaks": (0, 200),
    "Diffuse only, in 40 leaks": (0, 40),
}
AT_THE_LIMIT = (
    7  # diffuse cases per kind and network that are run again, with a leak of their own detection limit
)


def scored(network: Network, found: Localization, leaking: list[str]) -> dict[str, Any]:
    row: dict[str, Any] = {"verdict": found.verdict, "alarm": bool(found.leak_detected)}
    if len(pipes := network.links(leaking)) and found.leak_detected:
        named = [leak.pipe for leak in found.leaks]
        row["inside"] = np.isin(pipes, found.search_area).mean()
        row["area"] = found.search_length / network.length.sum()
        row["distance"] = np.mean([distances_to_pipe(network, pipe)[named].min() for pipe in pipes])
    return row


def night_use(case: Simulation) -> float:
    """An analyst's estimate: the truth's, within 20%."""
    hourly = case.truth.demands[case.truth.hours >= 0].clip(0).sum(axis=1).reshape(-1, 24)
    return float(np.median(hourly.min(axis=1)) * np.random.default_rng(case.seed).uniform(0.8, 1.2))


def simulated(networks: Setups, task: tuple[str, str, int, int]) -> list[dict[str, Any]]:
    name, kind, number, seed = task
    (network, layout), (leaks, weeps) = networks[name], KINDS[kind]

    def locate(case: Simulation) -> Localization:
        use = night_use(case) if number % 2 else None
        return engine.locate(network, case.readings, window=case.window, night_use=use)

    case = standing_scenario(network, layout, leaks, seed, weeps=weeps)
    found = locate(case)
    row = {"network": name, "kind": kind, "night use": bool(number % 2)}
    rows = [row | scored(network, found, [leak.element for leak in case.truth.leaks[:leaks]])]
    if leaks == len(found.leaks) == 1 and found.leak_detected:
        low, high = found.leaks[0].flow_interval
        rows[0]["flow"] = low <= case.truth.mean_leak_flows[0] <= high
    causes = [one.cause for one in found.findings]
    for fault in case.truth.faults:
        if fault.kind == "closed" or abs(fault.size) >= 1:
            rows[0] |= {"wrong": fault.kind, "named": CAUSES[fault.kind] in causes}
    rows[0]["blamed"] = bool(causes) if "wrong" not in rows[0] else np.nan
    if not leaks and number < AT_THE_LIMIT and found.verdict == "none":
        twin = standing_scenario(network, layout, 0, seed, found.detection_limit, weeps)
        rows.append({"kind": "at the limit", "alarm": bool(locate(twin).leak_detected)})
    return rows


def from_files(_: None, case: RecordedCase) -> list[dict[str, Any]]:
    found = replace(case, facts=case.facts | {"reference": None}).locate()
    night = {
        "night": sum(one.flow for one in found.night),
        "leakage": sum(one.leakage for one in found.night),
    }
    row = {"name": case.name, "district": case.name.split("-")[0], "limit": found.detection_limit}
    return [row | night | scored(case.network, found, case.pipes)]


def table_of(results: list[Any]) -> pd.DataFrame:
    if failures := [one.message for one in results if isinstance(one, Failure)]:
        raise SystemExit("\n".join(failures))
    table = pd.DataFrame([row for rows in results for row in rows])
    return table.reindex(columns=table.columns.union(["inside", "area", "distance"]))


def print_summary(groups: Any) -> None:
    head = ["", "Cases", *(f"`{verdict}`" for verdict in VERDICTS)]
    print_table(
        [*head, "Inside the 90% area", "Median area", "Mean distance (m)"],
        [
            [
                name,
                len(rows),
                *((rows["verdict"] == verdict).sum() for verdict in VERDICTS),
                (rows["inside"].mean(), ".0%"),
                (rows["area"].median(), ".1%"),
                (rows["distance"].mean(), ",.0f"),
            ]
            for name, rows in groups
        ],
    )


def report_simulated(table: pd.DataFrame) -> None:
    one, of = table[table["kind"] == "One leak"], table.groupby("kind").get_group
    print_summary(
        [
            *one.groupby("network", sort=False),
            ("All with one leak", one),
            ("… and a night use given", one[one["night use"].astype(bool)]),
            *((kind, of(kind)) for kind in list(KINDS)[1:]),
        ]
    )
    claims = [
        ("The flow is in its 90% interval", one["flow"]),
        ("A leak at the detection limit raises an alarm", of("at the limit")["alarm"]),
        *((f"A wrong {CAUSES[kind]} is named", rows["named"]) for kind, rows in table.groupby("wrong")),
        ("One of these is named where there is none", table["blamed"]),
    ]
    print_table(
        ["", "Cases", "Observed"],
        [[claim, flags.count(), (flags.dropna().astype(float).mean(), ".0%")] for claim, flags in claims],
    )


def report_recorded(folder: Path, workers: int | None) -> None:
    def run(cases: Any) -> pd.DataFrame:
        return table_of(run_tasks(from_files, None, list(cases), workers=workers))

    field = list(recorded(folder, "field"))
    quiet = {
        (case.facts["network"], *case.facts["window"]): case
        for case in field
        if case.facts["kind"] == "real" and not case.facts["leak_m3h"]
    }
    days, added = run(quiet.values()), run(case for case in field if case.facts["kind"] == "hybrid")
    print_summary(
        [
            ("hard-days", run(recorded(folder, "hard-days", standing=True))),
            *((f"{name}, as measured", rows) for name, rows in days.groupby("district", sort=False)),
            *((f"{name}, with a leak added", rows) for name, rows in added.groupby("district", sort=False)),
        ]
    )
    medians = 1e3 * days.groupby("district", sort=False)[["night", "leakage", "limit"]].median()
    print_table(
        ["District", "Night flow (L/s)", "Leakage, by the guessed night use", "Detection limit"],
        [[name, *((value, ".1f") for value in row)] for name, row in medians.iterrows()],
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--cases", type=int, default=30, help="with one leak, per network")
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    networks, counts = setups(given.folder), [given.cases * share // 30 for share in (30, 6, 25, 25)]
    wanted = [
        (name, kind, at)
        for kind, count in zip(KINDS, counts, strict=True)
        for name in networks
        for at in range(count)
    ]
    tasks = [(*case, 100_000 * (given.seed + 1) + 50_000 + at) for at, case in enumerate(wanted)]
    report_simulated(table_of(run_tasks(simulated, networks, tasks, workers=given.workers)))
    report_recorded(given.folder, given.workers)


if __name__ == "__main__":
    main()
