"""Simulated days for the benchmarks of `likelihood`, each from a truth that differs from the model."""

from dataclasses import replace
from pathlib import Path

import numpy as np

import engine
from engine.network.model import Network
from engine.network.toolkit import epyt_folder
from engine.studies.faults import draw_closure, draw_fault, inlets
from engine.studies.layout import Layout
from engine.studies.scenario import Fault, draw_leaks
from engine.studies.simulation import Simulation
from sample_networks.samples import ltown_layout, ltown_path

LEAKS = {  # in each kind of case
    "one leak": 1,
    "no leak": 0,
    "two leaks": 2,
    "35% error": 1,
    "valve wrongly closed": 1,
    "no flow meters": 1,
}
EVENTS = {  # each, and the cause that should be named for it
    "closed": "valve",
    "customer": "demand",
    "inlet": "inlet",
    "rezeroed": "sensor",
    "drift": "sensor",
    "hot_day": "",
}
Setups = dict[str, tuple[Network, Layout]]


def setups(folder: Path) -> Setups:
    """L-TOWN has its own sensors. The others get 20 loggers, 20 AMRs, and meters at sources and pumps."""
    shipped = epyt_folder() / "networks" / "asce-tf-wdst"
    found = {"L-TOWN": (engine.read_network(ltown_path()), ltown_layout())}
    paths = {"Modena": folder / "modena.inp", "Balerma": shipped / "Balerma.inp", "ky4": shipped / "ky4.inp"}
    for name, path in paths.items():
        network = engine.read_network(path)
        found[name] = network, engine.place_sensors(network, 20, amrs=20).layout
    return found


def scenario(network: Network, layout: Layout, kind: str, seed: int, flow: float | None = None) -> Simulation:
    """Half of all cases have one of EVENTS too. A seed gives every kind the same errors and event."""
    random = np.random.default_rng(seed)
    error = random.uniform(0.1, 0.2)
    error = 0.35 if kind == "35% error" else error
    # Darcy-Weisbach losses hardly follow roughness, so the bore carries the same error of resistance.
    bore = {"diameter_error": error * 1.852 / 5} if network.headloss == "D-W" else {}
    event, happens = str(random.choice(list(EVENTS))), random.random() < 0.5
    faults = [draw_fault(network, event, loggers=layout.pressures, seed=seed)] if happens else []
    return engine.simulate(
        network,
        draw_leaks(network, LEAKS[kind], flow=(flow, flow) if flow else None, seed=seed),
        layout=replace(layout, flows=()) if kind == "no flow meters" else layout,
        faults=[draw_closure(network, seed=seed)] if kind == "valve wrongly closed" else faults,
        settings={"roughness_error": error, "demand_error": error, "logger_offset": 0.2} | bore,
        seed=seed,
    )


def standing_scenario(
    network: Network, layout: Layout, leaks: int, seed: int, further: float | None = None, weeps: int = 40
) -> Simulation:
    """Three days with this many old leaks, and `weeps` small ones that together lose about as much as one.

    Each inlet is off by up to 0.3 m. A quarter of the cases have a logger whose elevation is wrong by metres,
    a sixth a valve closed, and a tenth an inlet that is wrong by metres.
    `further` is the flow of one more leak.
    """
    random = np.random.default_rng(seed)
    error, usual = random.uniform(0.1, 0.2), max(0.005, 0.015 * network.mean_demand.clip(0).sum())
    bore = {"diameter_error": error * 1.852 / 5} if network.headloss == "D-W" else {}
    drawn = draw_leaks(network, weeps + leaks, flow=(usual, 3 * usual), seed=seed)
    shares = random.lognormal(0, 0.7, weeps)
    small = shares / shares.sum() * usual * (random.uniform(0, 2) if leaks else random.uniform(1, 3))
    flows = [*(leak.flow for leak in drawn[:leaks]), *small]
    if further:
        drawn, flows = (*drawn, *draw_leaks(network, 1, seed=seed + 10**7)), [*flows, further]
    faults = [Fault("inlet", name, random.uniform(-0.3, 0.3), start_hours=-2) for name in inlets(network)]
    if (wrong := random.random()) < 1 / 4:
        size = random.choice((-1, 1)) * random.uniform(1, 4)
        faults += [Fault("rezeroed", str(random.choice(layout.pressures)), size, start_hours=-2)]
    elif wrong < 1 / 4 + 1 / 6:
        faults += [draw_closure(network, seed=seed)]
    elif wrong > 0.9:
        faults += [replace(draw_fault(network, "inlet", seed=seed), start_hours=-2)]
    return engine.simulate(
        network,
        [replace(leak, flow=flow, start_hours=-2) for leak, flow in zip(drawn, flows, strict=True)],
        layout=layout,
        faults=faults,
        settings={"roughness_error": error, "demand_error": error, "logger_offset": 0.2}
        | {"reference_hours": 1, "window_hours": 72, "step_minutes": 60}
        | bore,
        seed=seed,
    )
