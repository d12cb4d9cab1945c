"""A workspace with one named district, fed from the sample village of Kingsmead.

Its readings are hourly, and its first leak begins on 27 January.
"""

import json
import os
import time
from functools import cache

import numpy as np
import pandas as pd

from app.districts import Districts
from app.districts.mapping import sensor_days
from app.districts.running import run_district
from app.districts.setup import Setup
from app.districts.sources import read_sources
from app.districts.store import DistrictStore
from app.districts.summary import plain
from app.workspace import Workspace
from engine.network.reader import read_network
from engine.readings.reader import read_readings
from engine.watch.watch import Watch
from sample_networks.samples import DISTRICTS_FOLDER

MODEL = DISTRICTS_FOLDER / "kingsmead.inp"
KINDS = ("pressures", "flows")
FIRST, LAST = 14, 31  # days of January


@cache
def whole(kind):
    return pd.read_csv(DISTRICTS_FOLDER / f"kingsmead-{kind}.csv", index_col=0, parse_dates=True)


def table(kind, first, last=None):
    """These days of January."""
    return whole(kind).loc[f"2024-01-{first:02}" : f"2024-01-{last or first:02}"].copy()


def logger():
    """The heading and the node of one."""
    heading = whole("pressures").columns[0]
    return heading, heading.split()[0]


def long_rows(first, last=None):
    """As (tag, time, value, unit)."""
    return [
        (heading.split()[0], at.to_pydatetime(), value, heading.split()[1].strip("()"))
        for kind in KINDS
        for (at, heading), value in table(kind, first, last).stack().items()
    ]


@cache
def network():
    return read_network(MODEL)


@cache
def one_pass(last=LAST):
    """The engine's own watch of the days, with no district around it."""
    readings = read_readings(network(), **{kind: table(kind, FIRST, last) for kind in KINDS})
    shorter = [day for day in (21, 28, 29, 30) if day < last < LAST]  # these share their work
    return (one_pass(shorter[-1]) if shorter else Watch(network())).advance(readings)


def same(register, other):
    return plain(register) == plain(other)


def january(day):
    return np.datetime64(f"2024-01-{day:02}")


def toml(entries, **settings):
    def lines(table):
        return "".join(f"{key} = {json.dumps(value, default=str)}\n" for key, value in table.items())

    return lines(settings) + "".join(f"[[district]]\n{lines(entry)}" for entry in entries)


class Site:
    def __init__(self, home, **entry):
        self.home, self.folder, self.file = home, home / "drop", home / "sources.toml"
        self.folder.mkdir(parents=True, exist_ok=True)
        self.workspace = Workspace(home / "workspace")
        self.districts = Districts(self.workspace)
        self.entry = {"name": "Kingsmead", "model": MODEL} | (
            {} if "database" in entry else {"folder": "drop"}
        )
        self.configure(**entry)

    def configure(self, **entry):
        self.entry |= entry
        self.file.write_text(toml([self.entry]), encoding="utf-8")
        sources = read_sources(self.file)
        sources.enter(self.workspace.root)
        (self.named,) = sources.districts
        self.id = self.named.id
        self.store = DistrictStore(self.workspace.root, self.id)

    def drop(self, name, content, **options):
        """A file that has been still for a minute, so that no run waits for it."""
        content = content.to_csv(**options) if isinstance(content, pd.DataFrame) else content
        (self.folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        then = time.time_ns() - 60 * 10**9
        os.utime(self.folder / name, ns=(then, then))

    def drop_days(self, first, last=None, kinds=KINDS):
        for kind in kinds:
            self.drop(f"{kind}-2024-01-{last or first:02}.csv", table(kind, first, last))

    def run(self):
        run_district(self.workspace, self.id, self.named)
        return self.districts.get(self.id)

    def stored(self, element, first="2024-01-01", last="2024-12-31"):
        """A sensor's stored readings in SI, without the gaps."""
        days = [int(np.datetime64(day, "D").astype(int)) for day in (first, last)]
        sensors = sensor_days(self.store, Setup.of(self.store), network(), *days).sensors
        (sensor,) = [one for one in sensors if one.element == element]
        return pd.Series(sensor.values, pd.DatetimeIndex(sensor.times)).dropna()


def assert_holds(site, element, expected):
    stored = site.stored(element)
    assert list(stored.index) == list(expected.index)
    np.testing.assert_allclose(stored, expected, rtol=1e-9)
