"""From an .inp file to a Network. EPANET itself decides what the file means."""

import json
import os
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from engine.errors import InputError
from engine.network.distances import pipe_graph
from engine.network.inp_text import explain_report, safe_text
from engine.network.layout import complete_layout, looks_geographic
from engine.network.model import DAY_S, REGULATING, LinkKind, ModelDay, Network, Patterns
from engine.network.toolkit import FLOW_UNITS
from engine.units import FLOW_M3S, FOOT, LENGTH_M, Units

MAX_BYTES = 100_000_000
_TIMEOUT_S = 180
_DAY_SAMPLES = np.arange(0, DAY_S, 1800)
_CLOSED, _ACTIVE = 2, 4  # EPANET's internal link states
_RUN_WARNINGS = {
    1: "does not balance at some steps",
    2: "is unstable at some steps",
    3: "has nodes with demand that no source reaches",
    6: "has negative pressures",
}


def read_network(path: str | os.PathLike[str], *, name: str | None = None) -> Network:
    """Read an EPANET .inp file. Messages call it `name`, by default the file's name."""
    name = name or Path(path).name
    try:
        with Path(path).open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{name} cannot be opened: {error.strerror}. Check the path.") from error
    if len(data) > MAX_BYTES:
        raise InputError(
            f"{name} is over the limit of {MAX_BYTES // 10**6} MB for a model. Export one district."
        )
    return parse_network(data, name)


def parse_network(data: bytes, name: str) -> Network:
    source, encoding = safe_text(name, data)
    answer, run = _ask_epanet(name, source, encoding, _DAY_SAMPLES)
    return _with_layout(_to_si(name, source, encoding, answer, run))


def model_heads(network: Network, hour: float) -> np.ndarray:
    """Every node's head at this hour of the model's own run."""
    if not 0 <= hour <= 24 * 366:
        raise InputError(f"Hour {hour:g} is outside the model's run. Give an hour from 0 to {24 * 366}.")
    seconds = round(hour * 3600)
    if seconds in network.day.seconds:
        return network.day.heads[np.searchsorted(network.day.seconds, seconds)]
    _, run = _ask_epanet(network.name, network.source, "latin-1", np.array([seconds]))
    return run["HEAD"][0] * LENGTH_M[network.units.length]


def _ask_epanet(
    name: str, source: bytes, encoding: str, seconds: np.ndarray
) -> tuple[Any, dict[str, np.ndarray]]:
    with tempfile.TemporaryDirectory(prefix="seepline-") as folder:
        Path(folder, "model.inp").write_bytes(source)
        command = [sys.executable, "-m", "engine.network.extract", folder, *map(str, seconds)]
        search_path = [str(Path(__file__).parents[2]), *(str(Path(entry).resolve()) for entry in sys.path)]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(search_path), "TMPDIR": folder}
        try:
            child = subprocess.run(
                command, cwd=folder, env=environment, capture_output=True, timeout=_TIMEOUT_S
            )
        except subprocess.TimeoutExpired:
            raise InputError(
                f"{name}: EPANET did not finish running the model in {_TIMEOUT_S} s. "
                "Check the steps in [TIMES] and the trials in [OPTIONS]."
            ) from None
        if child.returncode:
            raise InputError(f"{name}: EPANET crashed on this file. Open it in EPANET and export it again.")
        answer = json.loads(Path(folder, "answer.json").read_text(encoding="ascii"))
        if "error" in answer:
            report = answer["report"].encode("latin-1").decode(encoding, "replace")
            text = source.decode(encoding, "replace")
            problems = explain_report(name, f"{report}\n{answer['error']}", text)
            raise InputError(*problems or [f"{name}: EPANET refuses the file ({answer['error']})."])
        with np.load(Path(folder, "day.npz")) as stored:
            run = dict(stored)
    if not (np.isfinite(run["HEAD"]).all() and np.isfinite(run["FLOW"]).all()):
        raise InputError(
            f"{name}: EPANET finds no finite heads and flows. Check the model's values in EPANET."
        )
    return answer, run


def _to_si(name: str, source: bytes, encoding: str, answer: Any, run: dict[str, np.ndarray]) -> Network:
    customary = FLOW_UNITS.index(answer["flow_unit"]) < FLOW_UNITS.index("L/s")
    units = Units(answer["flow_unit"], answer["pressure_unit"], "ft" if customary else "m")
    flow, length = FLOW_M3S[units.flow], LENGTH_M[units.length]
    node = {key: np.array(values) for key, values in answer["node"].items()}
    link = {key: np.array(values) for key, values in answer["link"].items()}
    options = answer["options"]
    link_kind = np.array(answer["link_kind"], dtype=np.int8)
    start, end = np.array(answer["ends"], dtype=np.intp).reshape(-1, 2).T - 1
    headloss: Any = ("H-W", "D-W", "C-M")[int(options["HEADLOSS"])]
    controlled = link["PATTERN"] > 0
    controlled[np.array(answer["controlled"], dtype=np.intp) - 1] = True

    day = _model_day(run, link_kind, flow, length)
    elevation = node["ELEVATION"] * length
    # Emitters and [LEAKAGE] become one coefficient per node that gives the day's outflow at its pressures.
    drive = (np.maximum(day.heads - elevation, 0) ** options["EMITTER_EXPONENT"]).sum(axis=0)
    outflow = np.maximum(run["EMITTER_FLOW"] + run["LEAKAGE_FLOW"], 0).sum(axis=0) * flow
    xy = np.array(answer["xy"])

    def decoded(ids: list[str]) -> tuple[str, ...]:
        return tuple(raw.encode("latin-1").decode(encoding, "replace") for raw in ids)

    def volume_curve(tank: int, points: list[list[float]]) -> np.ndarray:
        cylinder = [
            [0, 0],
            [node["MAX_LEVEL"][tank], node["MAX_LEVEL"][tank] * np.pi * node["TANK_DIAMETER"][tank] ** 2 / 4],
        ]
        return np.array(points or cylinder) * (length, length**3)

    return Network(
        name=name,
        source=source,
        units=units,
        headloss=headloss,
        viscosity=options["VISCOSITY"] * 1.1e-5 * FOOT**2,
        node_ids=decoded(answer["node_ids"]),
        node_kind=np.array(answer["node_kind"], dtype=np.int8),
        elevation=elevation,
        min_level=node["MIN_LEVEL"] * length,
        max_level=node["MAX_LEVEL"] * length,
        overflows=node["CAN_OVERFLOW"] > 0,
        tank_curves={tank - 1: volume_curve(tank - 1, points) for tank, points in answer["tank_curves"]},
        emitter=np.divide(outflow, drive, out=np.zeros_like(drive), where=drive > 0),
        emitter_exponent=options["EMITTER_EXPONENT"],
        link_ids=decoded(answer["link_ids"]),
        link_kind=link_kind,
        start=start,
        end=end,
        length=np.where(link_kind <= LinkKind.PIPE, link["LENGTH"] * length, 0.0),
        diameter=link["DIAMETER"] * (FOOT / 12 if customary else 1e-3),
        roughness=link["ROUGHNESS"] * (length / 1000 if headloss == "D-W" else 1.0),
        minor_loss=link["MINOR_LOSS"],
        controlled=controlled,
        link_curves={
            index - 1: np.array(points) * ((1, 1) if link_kind[index - 1] == LinkKind.PCV else (flow, length))
            for index, points in answer["link_curves"]
            if points
        },
        pump_power=link["PUMP_POWER"] * 8.814 * FOOT**4 / (1 if customary else 0.7457),  # from hp or kW
        patterns=_patterns(answer, flow),
        day=day,
        xy=xy,
        located=np.isfinite(xy).all(axis=1),
        vertices={index: np.array(points) for index, points in enumerate(answer["vertices"]) if points},
        geographic=False,
        warnings=tuple(
            f"{name}: EPANET warns that the model {_RUN_WARNINGS[code]}."
            for code in answer["warning_codes"]
            if code in _RUN_WARNINGS
        ),
    )


def _model_day(run: dict[str, np.ndarray], link_kind: np.ndarray, flow: float, length: float) -> ModelDay:
    state, setting = run["STATE"], run["SETTING"] * np.where(link_kind == LinkKind.FCV, flow, 1.0)
    # EPANET reports the setting of a valve with a fixed status as 0.
    held = (link_kind > LinkKind.PUMP) & (setting == 0) & (state != _ACTIVE)
    acts_alone = (link_kind == LinkKind.CHECK_PIPE) | (np.isin(link_kind, REGULATING) & ~held)
    return ModelDay(
        seconds=_DAY_SAMPLES,
        heads=run["HEAD"] * length,
        flows=run["FLOW"] * flow,
        shut=(state == _CLOSED) & ~acts_alone,
        setting=np.where(held | (link_kind <= LinkKind.PIPE), np.nan, setting),
    )


def _patterns(answer: Any, flow: float) -> Patterns:
    factors = (np.ones(1), *(np.array(values or [1.0]) for values in answer["patterns"]))
    nodes, patterns, base = np.array(answer["demands"]).reshape(-1, 3).T
    patterns = np.where(patterns == 0, answer["options"]["DEFAULT_PATTERN"], patterns)
    base_demand = sparse.csr_array(
        (base * flow * answer["options"]["DEMAND_MULTIPLIER"], (patterns.astype(int), nodes.astype(int) - 1)),
        shape=(len(factors), len(answer["node_ids"])),
    )
    times = answer["times"]
    head_pattern = np.array(answer["node"]["PATTERN"], dtype=np.intp)
    return Patterns(
        factors,
        times["PATTERN_STEP"],
        times["PATTERN_START"],
        times["START_CLOCK"],
        base_demand,
        head_pattern,
    )


def _with_layout(network: Network) -> Network:
    located, notes = network.located, []
    if located.sum() > 1 and not np.ptp(network.xy[located], axis=0).any():
        located = np.zeros_like(located)  # some exports write 0, 0 for every node
    geographic = looks_geographic(network.xy, located, network.start, network.end, network.length)
    if geographic:
        notes.append(
            f"{network.name}: the coordinates look like longitude and latitude; the map is scaled to suit."
        )
    xy = network.xy
    if not located.all():
        xy = complete_layout(xy, located, pipe_graph(network))
        notes.append(
            f"{network.name}: {(~located).sum()} of {len(located)} nodes have no coordinates. "
            "They are laid out from the pipes, so their places on the map are schematic."
        )
    vertices = network.vertices if located.any() else {}
    warnings = (*network.warnings, *notes)
    return replace(
        network, xy=xy, located=located, vertices=vertices, geographic=geographic, warnings=warnings
    )
