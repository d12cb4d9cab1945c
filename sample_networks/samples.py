"""The one-click samples, as the files that an analyst would upload, with their periods and the true leak."""

from __future__ import annotations

import json
import os
import re
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

from engine.errors import InputError

if TYPE_CHECKING:
    from engine.studies.layout import Layout

TOWN_FOLDER = Path(__file__).parent / "alderbrook"
DISTRICTS_FOLDER = Path(__file__).parent / "districts"
TOWN_CRS = "EPSG:27700"  # in which the invented town lies at sea, so that it is nobody's address
SAMPLES = {
    "town": ("Alderbrook", "A small town with three zones, 21 loggers and three weeks of readings."),
    "l-town": ("L-TOWN", "The benchmark of the paper, with its 33 loggers and a simulated burst."),
}
"""Name → title and description."""
DISTRICT_FILES = {
    "network": ".inp",
    "pressures": "-pressures.csv",
    "flows": "-flows.csv",
    "background": "-streets.geojson",
}
"""Role → what follows a sample district's name in its file's."""
_ROLES = ("pressures", "flows", "levels", "demands", "true_heads", "true_flows")


@dataclass(frozen=True)
class Sample:
    name: str
    title: str
    files: dict[str, Path]  # by role: network, the readings, true_heads, true_flows, and any background
    reference: tuple[str, str]
    window: tuple[str, str]
    leak_pipe: str
    leak_flow: float  # m³/s
    crs: str  # of the model; empty where it is not known


def load_sample(name: str, folder: str | os.PathLike[str]) -> Sample:
    """The town's files are read in place. L-TOWN's readings are simulated into `folder`."""
    if name not in SAMPLES:
        raise InputError(f"There is no sample '{name}'. Choose one of: {', '.join(SAMPLES)}.")
    home = TOWN_FOLDER if name == "town" else Path(folder)
    model = home / "alderbrook.inp" if name == "town" else _simulate_ltown(home)
    truth = json.loads((home / "truth.json").read_text(encoding="utf-8"))
    streets = {"background": home / "streets.geojson"} if name == "town" else {}
    return Sample(
        name=name,
        title=SAMPLES[name][0],
        files={"network": model} | {role: home / f"{role}.csv" for role in _ROLES} | streets,
        reference=tuple(truth["reference"]),
        window=tuple(truth["window"]),
        leak_pipe=truth["leaks"][0]["pipe"],
        leak_flow=truth["leaks"][0]["mean_flow_m3s"],
        crs=TOWN_CRS if name == "town" else "",
    )


def sample_districts(today: date) -> dict[str, dict[str, tuple[str, bytes]]]:
    """By district and role, a file's name and content, with the dates moved to end before `today`.

    Their demands are alike on all days of the week, so the readings suit any date.
    """
    truth = json.loads((DISTRICTS_FOLDER / "truth.json").read_text(encoding="utf-8"))
    shift = today - date.fromisoformat(truth["morning"])

    def moved(day: re.Match[bytes]) -> bytes:
        return (date.fromisoformat(day[0].decode()) + shift).isoformat().encode()

    def files(name: str) -> dict[str, tuple[str, bytes]]:
        paths = {role: DISTRICTS_FOLDER / f"{name.lower()}{end}" for role, end in DISTRICT_FILES.items()}
        return {
            role: (path.name, re.sub(rb"(?m)^\d{4}-\d\d-\d\d", moved, path.read_bytes()))
            for role, path in paths.items()
        }

    return {name: files(name) for name in truth["districts"]}


def ltown_path() -> Path:
    """L-TOWN (Vrachimis et al., BattLeDIM 2020, CC BY 4.0), inside the `epyt` package."""
    from engine.network.toolkit import epyt_folder

    return epyt_folder() / "networks" / "L-TOWN.inp"


def ltown_layout() -> Layout:
    """L-TOWN's own sensors, which the comments in its file mark."""
    from engine.studies.layout import Layout

    text = ltown_path().read_text(encoding="latin-1")

    def marked(comment: str) -> tuple[str, ...]:
        return tuple(re.findall(rf"^ *([^\s;]+)[^;\n]*;.*{comment}", text, re.MULTILINE))

    return Layout(marked("PRESSURE SENSOR"), marked("AMR"), marked("FLOW SENSOR"), marked("LEVEL SENSOR"))


def _simulate_ltown(folder: Path) -> Path:
    from engine.network.reader import read_network
    from engine.studies.scenario import draw_leaks
    from engine.studies.simulation import simulate

    network = read_network(ltown_path())
    leaks = draw_leaks(network, 1, flow=(0.005, 0.005), pipes=network.zones[0].links)
    simulate(network, leaks, layout=ltown_layout(), settings={"start": "2024-01-02"}).write(folder)
    return ltown_path()
