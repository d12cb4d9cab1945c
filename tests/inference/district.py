"""A district for quick tests: a grid behind a PRV, and a pumped hill with a tank."""

from dataclasses import replace
from functools import cache

import numpy as np

import engine
from engine.network.distances import distances_to_pipe
from engine.network.reader import parse_network
from engine.readings.model import Channel
from engine.studies.layout import Layout
from engine.studies.scenario import ScenarioLeak
from engine.studies.simulation import simulate

SIDE = 8
LEAK = ScenarioLeak("E55", 0.003)
LAYOUT = Layout(
    ("N00", "N07", "N70", "N77", "N22", "N25", "N52", "N55", "N04", "N40", "N47", "N74", "H3"),
    flows=("IN", "PUMP"),
)


@cache
def district(headloss="H-W"):
    random, rough = np.random.default_rng(0), {"H-W": 110, "D-W": 0.5, "C-M": 0.012}[headloss]
    cells = [(row, column) for row in range(SIDE) for column in range(SIDE)]
    lines = ["[JUNCTIONS]", "GATE 10 0"]
    lines += [f"N{r}{c} {random.uniform(5, 15):.1f} {random.uniform(0.1, 0.5):.2f} DAY" for r, c in cells]
    lines += [f"H{at} 50 0.3 DAY" for at in range(8)]
    lines += ["[RESERVOIRS]", "R 90", "[TANKS]", "T 85 2 0 4 8 0", "[PIPES]", f"IN R GATE 200 300 {rough}"]
    for r, c in cells:
        for name, (r2, c2), main in ((f"E{r}{c}", (r, c + 1), r == 3), (f"S{r}{c}", (r + 1, c), c == 0)):
            if max(r2, c2) < SIDE:
                lines.append(
                    f"{name} N{r}{c} N{r2}{c2} {random.uniform(120, 220):.0f} {150 if main else 80} {rough}"
                )
    lines += [f"HILL{at} H{at} {f'H{at + 1}' if at < 7 else 'T'} 150 100 {rough}" for at in range(8)]
    lines += [
        "[PUMPS]",
        "PUMP N37 H0 HEAD LIFT",
        "[VALVES]",
        "V GATE N30 200 PRV 55 0",
        "[CURVES]",
        "LIFT 5 35",
    ]
    lines += ["[CONTROLS]", "LINK PUMP OPEN IF NODE T BELOW 1.5", "LINK PUMP CLOSED IF NODE T ABOVE 3"]
    lines += ["[PATTERNS]", "DAY 0.4 0.3 0.5 1.4 1.3 1.1 1.0 1.0 1.3 1.5 1.2 0.7"]
    lines += ["[TIMES]", "Pattern Timestep 2:00", "[OPTIONS]", "Units LPS", f"Headloss {headloss}"]
    return parse_network("\n".join(lines).encode(), "district.inp")


def case(leaks=(), *, network=None, layout=LAYOUT, faults=(), seed=0, **settings):
    """Two days from a network that differs from the model, read by loggers with offsets."""
    errors = {"roughness_error": 0.15, "demand_error": 0.15, "logger_offset": 0.2, "step_minutes": 60}
    return simulate(
        network or district(), leaks, layout=layout, faults=faults, seed=seed, settings=errors | settings
    )


def locate(simulation, readings=None, **more):
    periods = {"reference": simulation.reference, "window": simulation.window} | more
    return engine.locate(simulation.network, readings or simulation.readings, **periods)


def metres_off(found, pipe=LEAK.element):
    return distances_to_pipe(district(), district().link_index[pipe])[found.ranking[0]]


def with_pressures(readings, change):
    values = readings.pressures.values.copy()
    change(values)
    return replace(readings, pressures=Channel(readings.pressures.ids, values))


def edited(*replacements):
    """The district, with some text of its .inp replaced."""
    text = district().source.decode()
    for old, new in replacements:
        assert old in text
        text = text.replace(old, new)
    return parse_network(text.encode(), "district.inp")
