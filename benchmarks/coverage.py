"""Are `likelihood`'s probabilities honest? python -m benchmarks.coverage DATA_FOLDER

Simulated leaks on four networks. Half of the days also have a valve closed, a customer, a hot day, an inlet
reset or a faulty logger.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import engine
from benchmarks.cases import EVENTS, Setups, scenario, setups
from benchmarks.tables import print_table
from engine.network.distances import distances_to_pipe
from engine.network.model import Network
from engine.results import Localization
from engine.studies.parallel import Failure, run_tasks
from engine.studies.simulation import Simulation

LEVELS = (0.5, 0.7, 0.8)  # of the search area, beside the default's 90%
COMPARED = 10  # one-leak cases per network on which the UKF and `map` are run too


def locate(case: Simulation, **more: Any) -> Localization:
    return engine.locate(case.network, case.readings, reference=case.reference, window=case.window, **more)


def scored(network: Network, case: Simulation, found: Localization) -> dict[str, Any]:
    pipes = network.links([leak.element for leak in case.truth.leaks])
    row: dict[str, Any] = {"verdict": found.verdict, "alarm": bool(found.leak_detected)}
    row |= {"probability": found.leak_probability, "leaking": len(pipes) > 0}
    for fault in case.truth.faults:
        if fault.start_hours is not None or fault.kind != "closed":
            row |= {"event": fault.kind, "named": EVENTS[fault.kind] in [one.cause for one in found.findings]}
    if len(pipes):
        named = [leak.pipe for leak in found.leaks] or found.ranking[:1]
        row["distance"] = np.mean([distances_to_pipe(network, pipe)[named].min() for pipe in pipes])
    if len(pipes) and found.leak_detected:
        row |= {"inside": np.isin(pipes, found.search_area).mean(), "length": found.search_length}
        if len(pipes) == len(found.leaks) == 1:
            (leak,) = found.leaks
            row["flow"] = leak.flow_interval[0] <= case.truth.mean_leak_flows[0] <= leak.flow_interval[1]
            # An area holds whole pipes, so it states a little more than was asked for.
            held = np.cumsum(leak.probability[leak.search_area])
            for level in (*LEVELS, 1.0):
                area = leak.search_area[: np.searchsorted(held, level) + 1]
                row |= {f"stated {level}": held[len(area) - 1], f"held {level}": pipes[0] in area}
    return row


def run_case(networks: Setups, task: tuple[str, str, int, int]) -> list[dict[str, Any]]:
    name, kind, number, seed = task
    network, layout = networks[name]
    case = scenario(network, layout, kind, seed)
    found = locate(case)
    rows = [{"network": name, "kind": kind} | scored(network, case, found)]
    if kind == "no leak" and found.verdict in ("none", "fault"):
        # The same two days again, with a leak of just the flow that they were said to be able to show.
        twin = scenario(network, layout, "one leak", seed, flow=found.detection_limit)
        rows.append({"network": name, "kind": "at the limit", "alarm": bool(locate(twin).leak_detected)})
    if kind == "one leak" and number < COMPARED:
        distances = distances_to_pipe(network, network.link_index[case.truth.leaks[0].element])
        state = engine.estimate(
            network, case.readings, at=case.window, reference=case.reference, settings={"max_instants": 12}
        )
        errors = state.heads - case.truth.heads[np.searchsorted(case.truth.times, state.times)]
        rows[0]["ukf"] = distances[locate(case, estimator="ukf").ranking[0]]
        rows[0]["bars"] = np.mean(np.abs(errors) <= 2 * np.asarray(state.head_std))
    return rows


def summary(name: str, rows: pd.DataFrame) -> list[Any]:
    values = rows.reindex(columns=["inside", "length", "flow", "distance"]).astype(float)
    verdicts = rows["verdict"].value_counts()
    return [
        name,
        len(rows),
        rows["alarm"].sum(),
        *(verdicts.get(verdict, 0) for verdict in ("weak", "fault", "none", "unclear")),
        (values["inside"].mean(), ".0%"),
        (values["length"].median(), ",.0f"),
        (values["flow"].mean(), ".0%"),
        (values["distance"].mean(), ",.0f"),
    ]


def claims(table: pd.DataFrame) -> list[list[Any]]:
    """What was stated, against what was observed."""
    one, rows = table[table["kind"] == "one leak"], []
    # The stated probability takes a leak to be as likely as none, so the two kinds get equal weight.
    both = table[table["kind"].isin(["one leak", "no leak"])].dropna(subset="probability")
    weight = 1 / both["kind"].map(both["kind"].value_counts())
    for low, high in ((0, 0.1), (0.1, 0.3), (0.3, 0.7), (0.7, 0.98), (0.98, 1.01)):
        if (within := both["probability"].between(low, high, inclusive="left")).any():
            stated, seen = (
                np.average(both[key][within].astype(float), weights=weight[within])
                for key in ("probability", "leaking")
            )
            rows.append([f"A leak is {low:.0%} to {min(high, 1):.0%} probable", within.sum(), stated, seen])
    for level in (*LEVELS, 1.0):
        held = one[f"held {level}"].dropna().astype(float)
        claim = f"The leak is in the {min(level, 0.9):.0%} area"
        rows.append([claim, len(held), one[f"stated {level}"].mean(), held.mean()])
    flows, limits = one["flow"].dropna().astype(float), table[table["kind"] == "at the limit"]["alarm"]
    rows.append(["The flow is in its interval", len(flows), 0.9, flows.mean()])
    rows.append(["A leak at the detection limit raises an alarm", len(limits), 0.8, limits.mean()])
    return [[claim, count, (stated, ".0%"), (seen, ".0%")] for claim, count, stated, seen in rows]


def report(table: pd.DataFrame) -> None:
    head = ["", "Cases", "Alarms", "`weak`", "`fault`", "`none`", "`unclear`", "Inside the 90% area"]
    head += ["Median area (m)", "Flow in its interval", "Mean distance (m)"]
    one = table[table["kind"] == "one leak"]
    print_table(head, [summary(*group) for group in (*one.groupby("network", sort=False), ("All", one))])
    others = table[~table["kind"].isin(["one leak", "at the limit"])]
    kind = others["kind"].mask(
        (others["kind"] == "no leak") & others["event"].notna(), "an event, and no leak"
    )
    print_table(head, [summary(*group) for group in others.groupby(kind, sort=False)])
    print_table(["Claim", "Cases", "Stated", "Observed"], claims(table))
    events = table[table["kind"].isin(["one leak", "no leak"])].dropna(subset="event").groupby("event")
    print_table(
        ["Event", "Cases", "Its cause is named"],
        [[kind, len(rows), (rows["named"].mean(), ".0%")] for kind, rows in events if EVENTS[kind]],
    )
    ours, ukf, bars = one.dropna(subset="ukf")[["distance", "ukf", "bars"]].mean()
    print(
        f"\nOn {one['ukf'].count()} of the one-leak cases the mean distance is {ours:,.0f} m, against "
        f"{ukf:,.0f} m for the UKF with LCSM. {bars:.0%} of the true heads are within two standard "
        "deviations of `map`'s."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--leaks", type=int, default=60, help="cases with one leak, per network")
    parser.add_argument("--others", type=int, default=5, help="cases of each harder kind, per network")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    networks = setups(given.folder)
    counts = {"one leak": given.leaks, "no leak": given.leaks // 3, "two leaks": given.leaks // 4}
    counts |= dict.fromkeys(("35% error", "valve wrongly closed", "no flow meters"), given.others)
    wanted = [(name, kind, at) for kind, count in counts.items() for name in networks for at in range(count)]
    tasks = [(*case, 100_000 * (given.seed + 1) + at) for at, case in enumerate(wanted)]
    rows = []
    for task, result in zip(tasks, run_tasks(run_case, networks, tasks, workers=given.workers), strict=True):
        if isinstance(result, Failure):
            print(f"Failed: {task}: {result.message}")
        else:
            rows += result
    report(pd.DataFrame(rows))


if __name__ == "__main__":
    main()
