"""Watching whole years: python -m benchmarks.watch DATA_FOLDER"""

import argparse
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

import engine
from benchmarks.recorded import RecordedCase, recorded
from benchmarks.tables import print_table
from benchmarks.years import Year, earnings, given_year, hard_year
from engine.network.distances import distances_within
from engine.readings.model import KINDS
from engine.studies.parallel import Failure, run_tasks
from engine.watch.register import Register

NAMES = {"ltown": "L-TOWN", "modena": "Modena"}
_DAY = np.timedelta64(1, "D")
_COLUMNS = (
    *("Year", "Share of the most", "Found", "False alarms", "Alarms", "Inside the area"),
    *("Area (m)", "Days late: bursts", "Days late: growing", "Error of the flow", "Withdrawn"),
    *("Announced again", "Valves noted (m from a closed pipe)"),
)


def flow_error(year: Year, register: Register) -> float:
    """Of all the announced leaks together against all the new ones, summed over the days."""
    true = sum(leak.flows for leak in year.new_leaks) + np.zeros(len(register.days))
    found = np.zeros(len(true))
    for leak in (leak for leak in register.leaks if leak.announced is not None):
        found[(leak.start - year.first_day) // _DAY :][: len(leak.flows)] += leak.flows
    return float(np.abs(found - true).sum() / true.sum()) if true.any() else np.nan


def valves_off(year: Year, register: Register) -> str:
    network, noted = year.network, [one.element for one in register.notes if one.kind == "valve"]
    if not year.closed:
        return ", ".join("false" for _ in noted)
    far = distances_within(network, network.links(year.closed), np.inf).min(axis=0)
    return ", ".join(f"{metres:.0f}" for metres in far[network.links(noted)])


def scored(data: Path, task: tuple[str, str, int]) -> list[Any]:
    name, kind, seed = task
    year = given_year(data, name)
    if kind != "given":
        year = hard_year(year, seed, leaking=kind == "hard")
    register = engine.Watch(year.network).advance(year.readings).register
    earned = earnings(year, register.alarms)

    def median(values: list[float]) -> tuple[float, str]:
        return (float(np.median(values)) if values else np.nan), ",.0f"

    late = [
        median(
            [(alarm.time - leak.start) / _DAY for leak, alarm in earned.found.items() if leak.gradual == slow]
        )
        for slow in (False, True)
    ]
    return [
        f"{NAMES[name]}, {kind}" + (f" {seed}" if kind != "given" else ""),
        (earned.share, ".1%"),
        f"{len(earned.found)} of {len(year.new_leaks)}",
        earned.false,
        len(register.alarms),
        sum(leak.pipe in alarm.search_area for leak, alarm in earned.found.items()),
        median([alarm.search_length for alarm in register.alarms]),
        (late[0][0], ".1f"),
        late[1],
        (flow_error(year, register), ".0%"),
        sum(leak.status == "withdrawn" for leak in register.leaks),
        sum(alarm.again for alarm in register.alarms),
        valves_off(year, register),
    ]


def years(data: Path, tasks: list[tuple[str, str, int]], workers: int | None) -> None:
    rows = run_tasks(scored, data, tasks, workers=workers)
    print_table(
        _COLUMNS,
        ([task, row] if isinstance(row, Failure) else row for task, row in zip(tasks, rows, strict=True)),
    )


def field(data: Path) -> None:
    folder = data / "field"
    network = engine.read_network(folder / "bwfl_sched.inp")
    readings = engine.read_readings(network, pressures=folder / "bwfl_p.csv", flows=folder / "bwfl_q.csv")
    register = engine.Watch(network).advance(readings).register
    print_table(
        ("Began", "Alarms", "Largest flow (m³/h)", "Search area (m)", "Now", "Ended"),
        (
            (
                leak.start,
                ", ".join(str(alarm.time)[:10] for alarm in register.alarms if alarm.leak == leak.name),
                (3600 * max(leak.flows, default=np.nan), ".1f"),
                (leak.search_length, ",.0f"),
                leak.status,
                leak.end or "",
            )
            for leak in register.leaks
        ),
    )
    print_table(
        ("From", "Until", "Note"),
        ((one.start, one.end or "", one.text) for one in register.notes if one.kind != "gap"),
    )


def daily_costs(year: Year, case: RecordedCase) -> tuple[np.ndarray, float, float]:
    """The CPU time of each day and of one `locate`, and the saved watch's largest size (MB).

    A `locate` runs after every month, so that both meet the same load on the machine.
    """
    watch, days, locates, sizes = engine.Watch(year.network), [], [], []
    for number, day in enumerate(np.unique(year.readings.times.astype("datetime64[D]"))):
        readings = year.readings.between((day, day + _DAY - np.timedelta64(1, "s")))
        began = time.process_time()
        watch = watch.advance(readings)
        days.append(time.process_time() - began)
        if number % 30 == 29:
            sizes.append(len(watch.to_bytes()) / 1e6)
            began = time.process_time()
            engine.locate(case.network, case.readings, **case.periods)
            locates.append(time.process_time() - began)
    return np.array(days), float(np.median(locates)), max(sizes)


def speed(data: Path, seed: int) -> None:
    given, case, rows = given_year(data, "ltown"), next(recorded(data, "ltown-2019")), []
    for name, year in (("given", given), ("quiet", hard_year(given, seed, leaking=False))):
        days, one, size = daily_costs(year, case)
        months = [(days[first : first + 28].mean() / one, ".2f") for first in (30, 180, len(days) - 28)]
        rows.append([name, (one, ".2f"), (days.sum() / one, ".0f"), *months, (size, ".1f")])
    months_named = ("A day of month 2", "Of month 7", "Of month 12")
    print_table(("Year", "`locate` (s)", "The year, over `locate`", *months_named, "Saved watch (MB)"), rows)
    folder = data / "years" / "ltown"
    files = [part for kind in KINDS for part in (f"--{kind}", str(folder / f"{kind}.csv"))]
    periods = ["--reference", "2019-03-04", "2019-03-04 23:30", "--window", "2019-03-06", "2019-03-06 23:30"]
    watching, locating = (
        command_time([name, str(data / "L-TOWN.inp"), *files, *more])
        for name, more in (("watch", []), ("locate", periods))
    )
    print(f"\n`seepline watch` took {watching:.0f} s, {watching / locating:.0f} times `seepline locate`.")


def command_time(arguments: list[str]) -> float:
    """CPU time, with that of its children. Windows does not report it."""
    before = os.times()
    subprocess.run([sys.executable, "-m", "app.cli", *arguments, "--json"], check=True, capture_output=True)
    return sum(os.times()[2:4]) - sum(before[2:4])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--only", nargs="+", choices=("given", "hard", "quiet", "field", "speed"))
    parser.add_argument("--seeds", nargs="+", type=int, default=list(range(201, 207)))
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    parts = options.only or ("given", "hard", "quiet", "field", "speed")
    seeds = {"given": [0], "hard": options.seeds, "quiet": options.seeds[:1]}
    if tasks := [
        (name, kind, seed) for kind in seeds if kind in parts for name in NAMES for seed in seeds[kind]
    ]:
        years(options.data, tasks, options.workers)
    if "field" in parts:
        field(options.data)
    if "speed" in parts:
        speed(options.data, options.seeds[0])


if __name__ == "__main__":
    main()
