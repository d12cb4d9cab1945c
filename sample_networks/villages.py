"""The sample districts: four invented villages, and what befalls them in 13 weeks."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from engine.network.reader import read_network
from engine.readings.writer import table_csv
from engine.studies.placement import place_sensors
from engine.studies.scenario import Fault, ScenarioLeak
from engine.studies.simulation import simulate
from engine.units import FLOW_M3S
from sample_networks.samples import DISTRICT_FILES
from sample_networks.streets import town_streets
from sample_networks.town import BUSINESS, WEEKDAY, TownPlan, ground, inp_text, place, size_pipes, turned

_FIRST_DAY, _DAYS = np.datetime64("2024-01-01"), 91


def _hour(day: int, hour: int = 0) -> float:
    """Of a day of the record, counted from its second day, with which `simulate` begins its window."""
    return 24.0 * (day - 1) + hour


@dataclass(frozen=True)
class Village:
    name: str
    seed: int
    streets: str  # whose names, of Alderbrook's districts
    blocks: tuple[int, int]
    degrees: float
    demand_lps: float
    loggers: int
    leaks: tuple[ScenarioLeak, ...] = ()
    faults: tuple[Fault, ...] = ()
    silent: range = range(0)  # days without any readings


VILLAGES = (
    Village(  # a burst that was repaired, and a fresh one
        "Kingsmead", 1, "old", (10, 7), 14, 16.0, 9,
        leaks=(
            ScenarioLeak("P39", 0.0016, start_hours=_hour(26, 15), repair_hours=_hour(41, 11)),
            ScenarioLeak("P62", 0.0028, start_hours=_hour(88, 4)),
        ),
    ),
    Village(  # a leak that grows for weeks, and two days lost by the telemetry
        "Fernhill", 2, "east", (9, 7), -22, 13.0, 8,
        leaks=(ScenarioLeak("P55", 0.002, start_hours=_hour(38), growth_hours=24 * 56),),
        silent=range(20, 22),
    ),
    Village(  # a logger that was put back wrongly, and a feed that has stopped
        "Saltmarsh", 3, "river", (11, 4), 6, 9.0, 6,
        faults=(Fault("rezeroed", "J22", 1.8, start_hours=_hour(57, 10)),),
        silent=range(85, _DAYS),
    ),
    Village("Woodcote", 4, "heights", (7, 6), 38, 8.0, 6),  # nothing at all
)  # fmt: skip


def lay_out_village(village: Village) -> tuple[TownPlan, int]:
    """Its plan, and the node at which its main arrives."""
    plan = TownPlan(np.random.default_rng(village.seed))
    shape = turned((0, 0), village.degrees, (112, 100), 30)
    plan.streets(village.streets, shape, *village.blocks, 0.26)
    inlet = plan.node(shape(-1.6, village.blocks[1] / 2), "main")
    plan.road(inlet, plan.nearest(plan.points[inlet], village.streets))
    plan.build_closes()
    return plan, inlet


def village_inp(village: Village) -> str:
    plan, inlet = lay_out_village(village)
    rng, points, length = plan.rng, np.array(plan.points), plan.lengths()
    demand = rng.gamma(3.0, size=len(points)) * [not name.startswith("main") for name in plan.district]
    demand *= village.demand_lps / demand.sum()
    uses = rng.choice(["Homes", "Business"], len(points), p=[0.9, 0.1])
    ends = np.array([(a, b) for a, b, _ in plan.pipes])
    diameter, roughness = size_pipes(ends, length, demand, [inlet]), rng.choice([95, 110, 125], len(ends))
    days = {"Homes": np.array(WEEKDAY.split(), float), "Business": np.array(BUSINESS.split(), float)}
    return inp_text(
        {
            "TITLE": [
                f"{village.name}, a sample district of Seepline. Made by python -m sample_networks.make"
            ],
            "JUNCTIONS": [
                f"J{at + 1} {ground(point):.2f} {demand[at]:.3f} {uses[at]}"
                for at, point in enumerate(points)
            ],
            "RESERVOIRS": ["Supply 88"],
            "PIPES": [
                f"Inlet Supply J{inlet + 1} 60 200 130",
                *(
                    f"P{at + 1} J{a + 1} J{b + 1} {length[at]:.1f} {diameter[at]} {roughness[at]}"
                    for at, (a, b) in enumerate(ends)
                ),
            ],
            "PATTERNS": [
                f"{name} " + " ".join(f"{x:.2f}" for x in half)
                for name, day in days.items()
                for half in day.reshape(2, 12) / day.mean()
            ],
            "TIMES": ["Duration 24:00", "Hydraulic Timestep 1:00", "Pattern Timestep 1:00"],
            "OPTIONS": ["Units LPS", "Headloss H-W"],
            "COORDINATES": [
                *(f"J{at + 1} {place(point)}" for at, point in enumerate(points)),
                f"Supply {place(points[inlet] - (60, 0))}",
            ],
            "VERTICES": [f"P{at + 1} {place(p)}" for at, (*_, bends) in enumerate(plan.pipes) for p in bends],
        }
    )


def make_village(village: Village, folder: Path) -> dict[str, Any]:
    """Write its files, and return what truly happened."""
    paths = {role: folder / f"{village.name.lower()}{end}" for role, end in DISTRICT_FILES.items()}
    paths["network"].write_bytes(village_inp(village).encode())
    paths["background"].write_bytes(town_streets(lay_out_village(village)[0]).encode())
    network = read_network(paths["network"])
    settings = {
        "start": str(_FIRST_DAY),
        "window_hours": _hour(_DAYS),
        "step_minutes": 60,
        "logger_offset": 0.1,
    }
    layout = place_sensors(network, village.loggers, strategy="coverage").layout
    case = simulate(
        network, village.leaks, layout=layout, faults=village.faults, settings=settings, seed=village.seed
    )
    times = case.readings.times
    heard = ~np.isin((times - _FIRST_DAY) // np.timedelta64(1, "D"), village.silent)
    for kind, unit, size in (("pressures", "m", 1.0), ("flows", "L/s", FLOW_M3S["L/s"])):
        channel = getattr(case.readings, kind)
        values = (channel.values[heard] / size).round(2)
        paths[kind].write_bytes(table_csv(times[heard], channel.ids, values, unit).encode())
    return {
        "leaks": [asdict(leak) for leak in village.leaks],
        "faults": [asdict(fault) for fault in village.faults],
        "days_without_readings": [str(_FIRST_DAY + day) for day in village.silent],
    }


def make_districts(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    truth = {
        "hours_count_from": str(_FIRST_DAY + 1),
        "morning": str(_FIRST_DAY + _DAYS),
        "districts": {village.name: make_village(village, folder) for village in VILLAGES},
    }
    (folder / "truth.json").write_bytes(json.dumps(truth, indent=2).encode() + b"\n")
