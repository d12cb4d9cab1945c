"""Simulated days on large networks, or with many loggers, for the benchmarks of speed and memory."""

import json
from pathlib import Path

import numpy as np

import engine
from engine.network.model import Network
from engine.readings.model import KINDS
from engine.studies.layout import Layout
from engine.studies.scenario import draw_leaks
from sample_networks.samples import ltown_layout, ltown_path

_GRID_SIDE = 224
_CITY_LEAK_M3S = 0.03  # large enough to be found, so that the whole search is run
_DAY = "0.4 0.35 0.3 0.3 0.4 0.7 1.3 1.7 1.5 1.3 1.2 1.2 1.2 1.1 1.0 1.0 1.1 1.4 1.6 1.5 1.2 1.0 0.7 0.55"


def model_path(name: str, folder: Path) -> Path:
    """Of "L-TOWN", "BWSN_Network_2" or "grid", which is written into the folder."""
    if name != "grid":
        return ltown_path() if name == "L-TOWN" else next(ltown_path().parent.rglob(f"{name}.inp"))
    (path := folder / "grid.inp").write_text(_grid(_GRID_SIDE), "utf-8")
    return path


def _grid(side: int) -> str:
    """Blocks of 100 m by 400 m, with a node every 100 m, a main on every 16th line, and four reservoirs."""
    cells = [(row, column) for row in range(side) for column in range(side)]
    corners = [(row, column) for row in (0, side - 1) for column in (0, side - 1)]

    def bore(line: int) -> int:
        return 600 if line in (0, side - 1) else 150 if line % 16 else 300

    lines = ["[JUNCTIONS]", *(f"J{r}_{c} 0 0.02 DAY" for r, c in cells)]
    lines += ["[RESERVOIRS]", *(f"R{r}_{c} 60" for r, c in corners), "[PIPES]"]
    lines += [f"E{r}_{c} J{r}_{c} J{r}_{c + 1} 100 {bore(r)} 120" for r, c in cells if c + 1 < side]
    lines += [
        f"S{r}_{c} J{r}_{c} J{r + 1}_{c} 100 {bore(c)} 120"
        for r, c in cells
        if r + 1 < side and (c % 4 == 0 or c == side - 1)
    ]
    lines += [f"F{r}_{c} R{r}_{c} J{r}_{c} 100 800 120" for r, c in corners]
    lines += ["[COORDINATES]", *(f"J{r}_{c} {100 * c} {100 * r}" for r, c in cells)]
    lines += [f"R{r}_{c} {100 * c + 50} {100 * r + 50}" for r, c in corners]
    lines += ["[PATTERNS]", f"DAY {_DAY}", "[TIMES]", "Duration 24:00", "[OPTIONS]", "Units LPS", "[END]"]
    return "\n".join(lines)


def layout_of(network: Network, loggers: int, seed: int = 1) -> Layout:
    """L-TOWN keeps its own sensors, and others get meters at their main inlets. More loggers go at random."""
    zone, own = network.zones[0], ltown_layout()
    if network.name != ltown_path().name:
        at_inlet = np.isin(network.start[zone.links], zone.inlets) | np.isin(
            network.end[zone.links], zone.inlets
        )
        own = Layout((), (), tuple(network.link_ids[link] for link in zone.links[at_inlet]))
    free = np.setdiff1d(zone.nodes, [*zone.inlets, *network.nodes(own.pressures)])
    more = np.random.default_rng(seed).choice(free, loggers - len(own.pressures), replace=False)
    return Layout((*own.pressures, *(network.node_ids[node] for node in more)), (), own.flows, own.levels)


def write_day(name: str, loggers: int, folder: Path) -> list[str]:
    """Simulate a day without a leak and one with, unless the folder has them. Gives `locate`'s arguments."""
    model, files = model_path(name, folder), folder / f"{name}-{loggers}"
    if not (files / "truth.json").exists():
        network = engine.read_network(model)
        flow = None if name == "L-TOWN" else (_CITY_LEAK_M3S, _CITY_LEAK_M3S)
        leaks = draw_leaks(network, 1, pipes=network.zones[0].links, flow=flow, seed=1)
        engine.simulate(network, leaks, layout=layout_of(network, loggers), seed=1).write(files, states=False)
    given = [
        word
        for kind in KINDS
        if (path := files / f"{kind}.csv").exists()
        for word in (f"--{kind}", str(path))
    ]
    truth = json.loads((files / "truth.json").read_text("utf-8"))
    periods = ["--reference", *truth["reference"], "--window", *truth["window"]]
    return [str(model), *given, *periods, "--leak", truth["leaks"][0]["pipe"]]
