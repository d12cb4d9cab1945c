"""From EPANET's answer, in the file's own units, to a Network in SI."""

from typing import Any

import numpy as np
from scipy import sparse

from engine.network.model import DAY_S, REGULATING, LinkKind, ModelDay, Network, NodeKind, Patterns
from engine.network.toolkit import FLOW_UNITS
from engine.units import FLOW_M3S, FOOT, LENGTH_M, Units

_CLOSED, _ACTIVE = 2, 4  # EPANET's internal link states
_RUN_WARNINGS = {
    1: "does not balance at some steps",
    2: "is unstable at some steps",
    3: "has nodes with demand that no source reaches",
    6: "has negative pressures",
}


def to_si(name: str, source: bytes, encoding: str, answer: Any, run: dict[str, np.ndarray]) -> Network:
    customary = FLOW_UNITS.index(answer["flow_unit"]) < FLOW_UNITS.index("L/s")
    units = Units(answer["flow_unit"], answer["pressure_unit"], "ft" if customary else "m")
    flow, length = FLOW_M3S[units.flow], LENGTH_M[units.length]
    node = {key: np.array(values) for key, values in answer["node"].items()}
    link = {key: np.array(values) for key, values in answer["link"].items()}
    options = answer["options"]
    link_kind = np.array(answer["link_kind"], dtype=np.int8)
    start, end = np.array(answer["ends"], dtype=np.intp).reshape(-1, 2).T - 1
    headloss: Any = ("H-W", "D-W", "C-M")[int(options["HEADLOSS"])]

    day = _model_day(run, link_kind, flow, length)
    node_kind = np.array(answer["node_kind"], dtype=np.int8)
    # A tank without a diameter is a reservoir, whose head includes the tank's level.
    elevation = (node["ELEVATION"] + node["TANK_LEVEL"] * (node_kind == NodeKind.RESERVOIR)) * length
    # Emitters and [LEAKAGE] become one coefficient per node that gives the day's outflow at its pressures.
    drive = (np.maximum(day.heads - elevation, 0) ** options["EMITTER_EXPONENT"]).sum(axis=0)
    outflow = np.maximum(run["LOST"], 0).sum(axis=0) * flow
    xy = np.array(answer["xy"])

    def volume_curve(tank: int, points: list[list[float]]) -> np.ndarray:
        cylinder = [
            [0, 0],
            [node["MAX_LEVEL"][tank], node["MAX_LEVEL"][tank] * np.pi * node["TANK_DIAMETER"][tank] ** 2 / 4],
        ]
        return np.array(points or cylinder) * (length, length**3)

    return Network(
        name=name,
        source=source,
        encoding=encoding,
        units=units,
        headloss=headloss,
        viscosity=options["VISCOSITY"] * 1.1e-5 * FOOT**2,
        node_ids=tuple(answer["node_ids"]),
        node_kind=node_kind,
        elevation=elevation,
        min_level=node["MIN_LEVEL"] * length,
        max_level=node["MAX_LEVEL"] * length,
        overflows=node["CAN_OVERFLOW"] > 0,
        tank_curves={tank - 1: volume_curve(tank - 1, points) for tank, points in answer["tank_curves"]},
        emitter=np.divide(outflow, drive, out=np.zeros_like(drive), where=drive > 0),
        emitter_exponent=options["EMITTER_EXPONENT"],
        link_ids=tuple(answer["link_ids"]),
        link_kind=link_kind,
        start=start,
        end=end,
        length=np.where(link_kind <= LinkKind.PIPE, link["LENGTH"] * length, 0.0),
        diameter=link["DIAMETER"] * (FOOT / 12 if customary else 1e-3),
        roughness=link["ROUGHNESS"] * (length / 1000 if headloss == "D-W" else 1.0),
        minor_loss=link["MINOR_LOSS"],
        controlled=np.array(answer["controlled"], dtype=bool),
        link_curves={
            index - 1: np.array(points) * ((1, 1) if link_kind[index - 1] == LinkKind.PCV else (flow, length))
            for index, points in answer["link_curves"]
            if points
        },
        # From hp or kW.
        pump_power=link["PUMP_POWER"] * 8.814 * FOOT**4 / (1 if customary else 0.7457),
        patterns=_patterns(answer, flow),
        day=day,
        xy=xy,
        located=np.isfinite(xy).all(axis=1),
        vertices={index: np.array(points) for index, points in enumerate(answer["vertices"]) if points},
        geographic=False,
        warnings=_run_warnings(name, answer, run),
    )


def _run_warnings(name: str, answer: Any, run: dict[str, np.ndarray]) -> tuple[str, ...]:
    codes = [code for code in answer["warning_codes"] if code in _RUN_WARNINGS]
    notes = [f"EPANET warns that the model {_RUN_WARNINGS[code]}." for code in codes]
    if run["first_skip_s"] >= 0:
        notes.append(
            f"by hour {run['first_skip_s'] / 3600:.1f} of the run, EPANET's time steps have fallen to "
            "seconds, as when two tanks are full together. Such steps were skipped, so later tank levels "
            "are approximate."
        )
    if run["days_left_out"]:
        notes.append(
            f"the model's run is too long to follow to its end. The controls of its first {run['days']} days "
            "are taken to repeat."
        )
    return tuple(f"{name}: {note}" for note in notes)


def _model_day(run: dict[str, np.ndarray], link_kind: np.ndarray, flow: float, length: float) -> ModelDay:
    state, setting = run["STATE"], run["SETTING"] * np.where(link_kind == LinkKind.FCV, flow, 1.0)
    # EPANET reports the setting of a valve with a fixed status as 0.
    held = (link_kind > LinkKind.PUMP) & (setting == 0) & (state != _ACTIVE)
    acts_alone = (link_kind == LinkKind.CHECK_PIPE) | (np.isin(link_kind, REGULATING) & ~held)
    return ModelDay(
        seconds=run["seconds"],
        heads=run["HEAD"] * length,
        flows=run["FLOW"] * flow,
        shut=(state == _CLOSED) & ~acts_alone,
        setting=np.where(held | (link_kind <= LinkKind.PIPE), np.nan, setting),
        timeline=run["timeline"],
        timeline_rows=run["timeline_rows"],
        span_s=int(run["days"]) * DAY_S,
        repeats_from_s=int(run["repeats_from_day"]) * DAY_S,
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
