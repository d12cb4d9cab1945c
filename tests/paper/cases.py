"""A small looped network behind a PRV, and readings of it from EPANET."""

from dataclasses import replace
from functools import cache

import numpy as np

from engine.network.reader import parse_network
from engine.readings.model import Channel, Readings
from engine.studies.layout import Layout
from engine.studies.scenario import ScenarioLeak
from engine.studies.simulation import simulate

SIDE = 9  # 81 nodes: more than one block of the unscented transform
LOGGERS = ("J08", "J22", "J26", "J44", "J62", "J66", "J80", "J88", "H2")
AMRS = ("J13", "J17", "J31", "J35", "J48", "J53", "J57", "J71", "J75", "J84")
LEAK = "E66"
_ROUGHNESS = {"H-W": 120, "D-W": 0.3, "C-M": 0.012}


@cache
def grid(headloss="H-W"):
    """Reservoir R, pipe MAIN and valve PRV feed the grid. A pump lifts from J04 to a hill with a tank."""
    rng, rough = np.random.default_rng(0), _ROUGHNESS[headloss]
    junctions = ["UP 0 0", "IN 0 0", "V 0 0", "H1 30 0.2 DAY", "H2 32 0.3 DAY", "H3 31 0.2 DAY"]
    pipes = ["MAIN UP R 50 300", "FEED IN J00 80 250", "TWIN J11 J12 130 100", "PAST V J45 90 150"]
    pipes += ["HA H1 H2 200 100", "HB H2 H3 200 100", "HC H3 T 200 100"]
    for row in range(SIDE):
        for column in range(SIDE):
            here = f"{row}{column}"
            junctions.append(f"J{here} {rng.uniform(0, 8):.2f} {rng.uniform(0.1, 0.6):.2f} DAY")
            for letter, (down, across) in {"E": (row, column + 1), "S": (row + 1, column)}.items():
                if max(down, across) < SIDE and letter + here != "E44":
                    size = f"{rng.uniform(60, 160):.0f} {200 if row + column < 3 else rng.choice([100, 150])}"
                    pipes.append(f"{letter}{here} J{here} J{down}{across} {size}")
    sections = {
        "JUNCTIONS": junctions,
        "RESERVOIRS": ["R 90"],
        "TANKS": ["T 70 3 0 8 20"],
        "PIPES": [f"{pipe} {rough}" for pipe in pipes],
        "PUMPS": ["PUMP J04 H1 HEAD LIFT"],
        "VALVES": ["PRV UP IN 250 PRV 60", "GATE J44 V 5000 TCV 0"],
        "CURVES": ["LIFT 1 15"],
        "PATTERNS": ["DAY 0.5 0.7 1.3 1.1 1.2 0.9"],
        "TIMES": ["DURATION 24:00", "PATTERN TIMESTEP 4:00"],
        "OPTIONS": ["UNITS LPS", f"HEADLOSS {headloss}", "ACCURACY 1e-7"],
    }
    text = "".join(f"[{name}]\n" + "\n".join(rows) + "\n" for name, rows in sections.items())
    return parse_network(text.encode(), "grid.inp")


@cache
def leak_case(headloss="H-W"):
    """Six instants without a leak and six with it, in a network that differs from the model."""
    settings = {"step_minutes": 240, "logger_noise": 0.002, "logger_resolution": 0.001}
    return simulate(
        grid(headloss), [ScenarioLeak(LEAK, 0.006)], layout=Layout(LOGGERS, AMRS), settings=settings
    )


def exact_readings(network, *, pressures=(), flows=(), row=20):
    """One instant of the model's own run."""
    nodes, day = network.nodes(pressures), network.day
    return Readings.of(
        np.array([np.datetime64("2024-01-01") + np.timedelta64(int(day.seconds[row]), "s")]),
        pressures=Channel(tuple(pressures), day.heads[[row]][:, nodes] - network.elevation[nodes]),
        flows=Channel(tuple(flows), day.flows[[row]][:, network.links(flows)]),
    )


def with_gap(readings, kind, sensor, rows):
    channel = getattr(readings, kind)
    values = channel.values.copy()
    values[rows, channel.ids.index(sensor)] = np.nan
    return replace(readings, **{kind: Channel(channel.ids, values)})


def rms(values):
    return float(np.sqrt(np.nanmean(np.square(values))))
