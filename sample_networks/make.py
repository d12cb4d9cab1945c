"""Write the sample town and the sample districts: python -m sample_networks.make [FOLDER]"""

import json
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from engine.network.model import Network
from engine.network.reader import read_network
from engine.readings.writer import table_csv
from engine.studies.layout import Layout
from engine.studies.placement import place_sensors
from engine.studies.scenario import ScenarioLeak
from engine.studies.simulation import simulate
from engine.units import FLOW_M3S
from sample_networks.samples import DISTRICTS_FOLDER, TOWN_FOLDER
from sample_networks.streets import town_streets
from sample_networks.town import lay_out, town_inp
from sample_networks.villages import make_districts

_LOGGERS = {"Zone 1": 14, "Zone 2": 4, "Zone 3": 3}
_AMRS = 30
_DAYS_BEFORE, _DAYS_AFTER = 16, 5


def _pipe_near(network: Network, x: float, y: float) -> str:
    middles = (network.xy[network.start] + network.xy[network.end]) / 2
    return network.link_ids[int(np.hypot(*(middles - (x, y)).T).argmin())]


def make(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "alderbrook.inp").write_bytes(town_inp().encode())
    (folder / "streets.geojson").write_bytes(town_streets(lay_out()[0]).encode())
    network = read_network(folder / "alderbrook.inp")
    layout = Layout(flows=("WorksMain", "HillPump", "RiverPRV"))
    for zone, count in _LOGGERS.items():
        layout = place_sensors(network, count, strategy="coverage", keep=layout, zone=zone).layout
    layout = place_sensors(network, 0, amrs=_AMRS, strategy="coverage", keep=layout).layout
    leaks = [
        ScenarioLeak(
            _pipe_near(network, 2760, 1950), 0.0035
        ),  # the burst in Old Town that the sample is about
        ScenarioLeak(_pipe_near(network, 3400, 1130), 0.0015, start_hours=-274, repair_hours=-156),
    ]
    settings = {
        "start": "2024-03-04",
        "reference_hours": 24 * _DAYS_BEFORE,
        "window_hours": 24 * _DAYS_AFTER,
        "logger_offset": 0.1,
    }
    case = simulate(network, leaks, layout=layout, settings=settings, seed=1)
    demands = replace(case.readings.demands, values=case.readings.demands.values.round(6))  # to 1 mL/s
    replace(case, readings=replace(case.readings, demands=demands)).write(folder, states=False)

    # The sample compares the burst's first day with the day before, and keeps only that day's true state.
    truth = case.truth
    before, day = ((truth.hours >= first) & (truth.hours < first + 24) for first in (-24, 0))
    for name, ids, values, unit in (
        ("true_heads", network.node_ids, truth.heads[day].round(3), "m"),
        ("true_flows", network.link_ids, (truth.flows[day] / FLOW_M3S["L/s"]).round(2), "L/s"),
    ):
        (folder / f"{name}.csv").write_bytes(table_csv(truth.times[day], ids, values, unit).encode())
    reference, window = (
        [str(t)[:16].replace("T", " ") for t in truth.times[rows][[0, -1]]] for rows in (before, day)
    )
    described = case.describe() | {"reference": reference, "window": window}
    (folder / "truth.json").write_bytes(json.dumps(described, indent=2).encode() + b"\n")


if __name__ == "__main__":
    home = Path(sys.argv[1]) if len(sys.argv) > 1 else TOWN_FOLDER.parent
    make(home / TOWN_FOLDER.name)
    make_districts(home / DISTRICTS_FOLDER.name)
