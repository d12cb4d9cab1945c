"""A morning with many districts: python -m benchmarks.morning [--districts 100]

Each district is one of the four sample villages, with a model file and a stretch of readings of its own.
Half get their readings from a folder, and half from SQLite. Every run is a whole `seepline districts`.
"""

import argparse
import json
import os
import sqlite3
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import closing
from pathlib import Path

import pandas as pd

from app.districts import Districts
from app.workspace import Workspace
from benchmarks.tables import print_table
from sample_networks.samples import DISTRICTS_FOLDER
from sample_networks.villages import VILLAGES

HISTORY_DAYS = 14
_KINDS = ("pressures", "flows")
_QUERY = "SELECT tag, time, value, unit, changed FROM readings WHERE changed > :since ORDER BY changed"


class Supplied:
    """One district, and the system that delivers its readings."""

    def __init__(self, home: Path, number: int) -> None:
        village = VILLAGES[number % len(VILLAGES)].name.lower()
        self.name, self.in_sql = f"d{number:03}", number // len(VILLAGES) % 2 == 1
        self.folder = home / self.name
        self.folder.mkdir()
        model = (DISTRICTS_FOLDER / f"{village}.inp").read_text("utf-8")
        (home / f"{self.name}.inp").write_text(model.replace("[TITLE]", f"[TITLE]\n{self.name}"), "utf-8")
        self.tables = {
            kind: pd.read_csv(DISTRICTS_FOLDER / f"{village}-{kind}.csv", index_col=0, parse_dates=True)
            for kind in _KINDS
        }
        self.first = pd.Timestamp("2024-01-08") + pd.Timedelta(days=2 * (number // len(VILLAGES) % 25))

    def entry(self) -> str:
        source = (
            f'database = "sqlite:///{self.name}/scada.db"\nquery = "{_QUERY}"\nchanged = "changed"'
            if self.in_sql
            else f'folder = "{self.name}"'
        )
        return f'[[district]]\nname = "{self.name}"\nmodel = "{self.name}.inp"\n{source}\n'

    def deliver(self, first: int, last: int, batch: int, shift: float = 0.0) -> None:
        """These days of its record, with `shift` added to the pressures."""
        begin, end = (self.first + pd.Timedelta(days=day) for day in (first, last + 1))
        for kind, whole in self.tables.items():
            table = whole[(whole.index >= begin) & (whole.index < end)] + shift * (kind == "pressures")
            if table.empty:
                continue
            if not self.in_sql:
                table.to_csv(path := self.folder / f"{kind}-{batch}.csv")
                os.utime(path, (time.time() - 60,) * 2)  # a fresh file would be given two seconds
                continue
            rows = [
                (heading.split()[0], str(at), value, heading.split()[1][1:-1], f"2024-06-{batch:02} 00:00:00")
                for (at, heading), value in table.stack().items()
            ]
            with closing(sqlite3.connect(self.folder / "scada.db")) as db, db:
                db.execute("CREATE TABLE IF NOT EXISTS readings (tag, time, value, unit, changed)")
                db.executemany("INSERT INTO readings VALUES (?, ?, ?, ?, ?)", rows)


def seepline(*arguments: object) -> tuple[float, float, str]:
    """Seconds on the clock, seconds of CPU with the workers' (0 on Windows), and the output."""
    before, began = os.times(), time.perf_counter()
    command = [sys.executable, "-m", "app.cli", *map(str, arguments), "--json"]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return time.perf_counter() - began, sum(os.times()[2:4]) - sum(before[2:4]), output


def one_locate() -> tuple[float, float, str]:
    files = [word for kind in _KINDS for word in (f"--{kind}", DISTRICTS_FOLDER / f"kingsmead-{kind}.csv")]
    periods = ("--reference", "2024-01-26", "2024-01-26", "--window", "2024-01-28", "2024-01-28")
    return seepline("locate", DISTRICTS_FOLDER / "kingsmead.inp", *files, *periods)


def measure(home: Path, count: int) -> None:
    districts = [Supplied(home, number) for number in range(count)]
    (home / "sources.toml").write_text("\n".join(one.entry() for one in districts), "utf-8")
    command = ("districts", "--sources", home / "sources.toml", "--workspace", home / "workspace")
    last, cores = HISTORY_DAYS - 1, os.cpu_count() or 1
    runs = (  # what it is called, the days that are delivered, their correction, and the workers
        (f"The first run, of {HISTORY_DAYS} days", (0, last), 0.0, cores),
        ("A morning", (last + 1, last + 1), 0.0, cores),
        ("A morning, on one worker", (last + 2, last + 2), 0.0, 1),
        ("Nothing new", None, 0.0, cores),
        ("The last day is corrected everywhere", (last + 2, last + 2), 0.01, cores),
    )
    locate = one_locate()
    rows = [("One `seepline locate` of a village", (locate[0], ".1f"), (locate[1], ".1f"), (1.0, ".1f"))]
    for batch, (title, days, shift, workers) in enumerate(runs, start=1):
        for one in districts if days else ():
            one.deliver(*days or (0, 0), batch, shift)
        clock, cpu, output = seepline(*command, "--workers", workers)
        rows.append((title, (clock, ".1f"), (cpu, ".1f"), (cpu / (locate[1] or float("nan")), ".1f")))
    print_table([f"{count} districts, {cores} cores", "Clock (s)", "CPU (s)", "CPU over one `locate`"], rows)
    catalog, began = Districts(Workspace(home / "workspace")), time.process_time()
    catalog.all()
    listing = time.process_time() - began
    size = sum(path.stat().st_size for path in (home / "workspace").rglob("*") if path.is_file())
    leaks = Counter(bool(one["leaks"]) for one in json.loads(output)["districts"])[True]
    print(f"\nListing them takes {listing:.2f} s of CPU. They take {size / 1e6:.0f} MB; {leaks} have a leak.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--districts", type=int, default=100)
    with tempfile.TemporaryDirectory() as home:
        measure(Path(home), parser.parse_args().districts)


if __name__ == "__main__":
    main()
