"""Readings that are far from the model's, and the unit that would explain them."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from engine.errors import listed
from engine.network.model import LinkKind, Network
from engine.readings.conversion import to_si
from engine.readings.inspection import Flag, Recording
from engine.readings.matching import only_rises
from engine.readings.model import Doubts
from engine.readings.unit_names import ATMOSPHERE_M, SCALES

# The factor by which a reading may differ from the model. It is below the smallest slip of units that
# is common: psi for m is 1.42, and L/s for m³/h is 3.6. Household meters stray most from a model.
_TOLERATED = {"pressures": 1.25, "levels": 1.25, "flows": 2.5, "demands": 3.0}
_PRESSURE_SLACK_M = 3.0
_COMMON_FLOWS = ("L/s", "m³/h", "L/h", "m³/d", "gpm", "m³/s", "L/min", "ML/d", "MGD", "cfs")


def compare_with_model(
    network: Network, sensors: Sequence[Recording]
) -> tuple[list[Recording], list[str], Doubts]:
    """The sensors with flags added, warnings, and those of the warnings that could change an answer."""
    groups = defaultdict(list)
    flags: dict[int, list[Flag]] = defaultdict(list)
    warnings = []
    doubts: Doubts = {}
    typical = [_typical(sensor) for sensor in sensors]
    for at, sensor in enumerate(sensors):
        column = sensor.columns[0]
        if _looks_like_register(sensor):
            text = "only ever rise, like a meter's register. If so, choose a unit such as m³ (cumulative)."
            flags[at].append(Flag("far", f"The readings {text}"))
            doubts[f"{column.file}: the {sensor.kind} at {sensor.element} {text}"] = _keys([sensor])
            continue
        groups[column.file, column.kind, column.unit].append(at)
        if _is_reversed(network, sensor):
            text = "opposes the model's. If the meter faces the other way, set its direction to reverse."
            flags[at].append(Flag("reversed", f"The flow {text}"))
            doubts[f"{column.file}: the flow in {sensor.element} {text}"] = _keys([sensor])

    for (file, kind, unit), members in groups.items():
        own, values = [sensors[at] for at in members], np.array([typical[at] for at in members])
        far = _misfit(network, own, values) > np.log(_TOLERATED[kind])
        if _look_absolute(network, own, values):
            text = (
                "are about one atmosphere above the model's. If the loggers measure absolute pressure, "
                f"choose the unit {unit} (absolute)."
            )
            if fits := _fitting_units(network, own, values, unit):
                text += f" They would also fit if the unit were {' or '.join(fits)}."
            doubts[f"{file}: the pressures at {listed([s.element for s in own])} {text}"] = _keys(own)
            for at in members:
                flags[at].append(Flag("far", f"The readings {text}"))
            continue
        if not far.any():
            continue
        suspects = [sensor for sensor, is_far in zip(own, far, strict=True) if is_far]
        fits = _fitting_units(network, suspects, values[far], unit)
        advice = (
            f"They would fit if the unit were {' or '.join(fits)}."
            if fits
            else "Check the unit and the element."
        )
        ids = listed([sensor.element for sensor in suspects])
        warnings.append(f"{file}: read in {unit}, the {kind} at {ids} are far from the model's. {advice}")
        # Where most sensors fit, or the unit is stated and no other would do, suspect the model instead.
        assumed = own[0].columns[0].unit_source in ("model", "WNTR")
        if (far.mean() > 0.5 and (assumed or fits)) or (assumed and fits and far.mean() >= 0.25):
            doubts[warnings[-1]] = _keys(suspects)
        for at in np.array(members)[far]:
            flags[at].append(Flag("far", f"Read in {unit}, the readings are far from the model's. {advice}"))
    return [replace(s, flags=(*s.flags, *flags[at])) for at, s in enumerate(sensors)], warnings, doubts


def _keys(sensors: list[Recording]) -> set[tuple[str, str]]:
    return {(sensor.kind, sensor.element) for sensor in sensors}


def _look_absolute(network: Network, sensors: list[Recording], values: np.ndarray) -> bool:
    """An atmosphere is a fifth of a usual pressure, which is too little to count as far."""
    if (
        sensors[0].kind != "pressures"
        or f"{sensors[0].columns[0].unit} (absolute)" not in SCALES["pressures"]
    ):
        return False
    as_read, absolute = (np.abs(_unexplained(network, sensors, values - air)) for air in (0, ATMOSPHERE_M))
    return _mostly_near(absolute) and bool(absolute.mean() < as_read.mean())


def _unexplained(network: Network, sensors: list[Recording], pressures: np.ndarray) -> np.ndarray:
    """How far the pressures lie above the model's, beyond what a lower demand than the model's explains.

    A model is often set to its peak demand. With less, every logger regains about the same share of the head
    that is lost on the way to it.
    """
    nodes, heads = network.nodes([sensor.element for sensor in sensors]), network.day.heads
    excess = pressures + network.elevation[nodes] - np.median(heads[:, nodes], axis=0)
    highest = heads.max(axis=0)
    at_rest = np.array([highest[zone.nodes].max() for zone in network.zones])[network.node_zone[nodes]]
    lost = at_rest - highest[nodes]
    telling = lost > _PRESSURE_SLACK_M
    share = np.median(excess[telling] / lost[telling]) if telling.any() else 0.0
    return excess - np.clip(share, 0, 1) * lost


def _mostly_near(metres: np.ndarray) -> bool:
    return bool((np.abs(metres) < _PRESSURE_SLACK_M).mean() >= 0.8)


def _typical(sensor: Recording) -> float:
    values = sensor.values[:: len(sensor.values) // 5000 | 1]
    values = (
        values[np.isfinite(values)]
        if np.isfinite(values).any()
        else sensor.values[np.isfinite(sensor.values)]
    )
    if sensor.kind == "demands":
        return float(np.abs(values).mean())
    if sensor.kind == "flows":  # while it runs
        values = np.abs(values[values != 0]) if values.any() else values
    return float(np.median(values))


def _model_range(network: Network, sensor: Recording) -> tuple[float, float]:
    if sensor.kind == "flows":
        flows = np.abs(network.day.flows[:, network.link_index[sensor.element]])
        running = flows[flows > 1e-5]
        return (float(np.median(running)),) * 2 if len(running) else (np.nan, np.nan)
    node = network.node_index[sensor.element]
    if sensor.kind == "demands":
        return (abs(network.mean_demand[node]),) * 2
    if sensor.kind == "levels":
        return max(network.min_level[node], 0.1 * network.max_level[node]), network.max_level[node]
    pressures = network.day.heads[:, node] - network.elevation[node]
    return pressures.min(), pressures.max()


def _misfit(network: Network, sensors: list[Recording], values: np.ndarray) -> np.ndarray:
    """The log of the factor between each value and the model's range; 0 if they cannot be compared."""
    kind = sensors[0].kind
    low, high = np.array([_model_range(network, sensor) for sensor in sensors]).T
    if kind == "demands":  # only their sum is comparable
        low, high, values = (np.full(len(values), part[high > 0].sum()) for part in (low, high, values))
    nearest = np.clip(values, low, high)
    misfit = np.abs(np.log(np.maximum(values, 1e-12) / np.maximum(nearest, 1e-12)))
    if kind == "pressures":
        off = np.abs(values - nearest)
        if _mostly_near(left := _unexplained(network, sensors, values)):
            off = np.minimum(off, np.abs(left))
        return np.where(off < _PRESSURE_SLACK_M, np.minimum(misfit, 0.1), misfit)
    return np.where((high > 0) & (values != 0), misfit, 0.0)


def _fitting_units(network: Network, sensors: list[Recording], values: np.ndarray, unit: str) -> list[str]:
    """The one or two units that bring most of these sensors near the model."""
    kind, columns = sensors[0].kind, [sensor.columns[0] for sensor in sensors]
    scales = SCALES[kind]
    zero = np.array([to_si(network, column, unit, np.zeros(1))[0] for column in columns])
    one = np.array([to_si(network, column, unit, np.ones(1))[0] for column in columns])
    written = (values - zero) / np.where(one == zero, 1, one - zero)
    if scales[unit].form in ("cumulative", "interval"):
        others = [name for name in scales if scales[name].form == scales[unit].form]
    else:
        others = (
            list(_COMMON_FLOWS) if "L/s" in scales else [name for name in scales if not scales[name].zero]
        )
    scores = {}
    for other in others:
        trial = np.array([to_si(network, c, other, value) for c, value in zip(columns, written, strict=True)])
        # The worst but for a few, so that a unit has to explain the sensors together.
        score = np.quantile(_misfit(network, sensors, trial), 0.8)
        if other != unit and other != "kgf/cm²" and score < 0.7 * np.log(_TOLERATED[kind]):
            scores[other] = round(score, 2)
    return sorted(scores, key=scores.__getitem__)[:2]


def _looks_like_register(sensor: Recording) -> bool:
    if sensor.kind not in ("flows", "demands") or SCALES[sensor.kind][sensor.columns[0].unit].form != "plain":
        return False
    values = sensor.values[np.isfinite(sensor.values)][:2000]
    return (np.diff(values) > 0).sum() >= 20 and only_rises(np.arange(len(values)), values)


def _is_reversed(network: Network, sensor: Recording) -> bool:
    if sensor.kind != "flows":
        return False
    link = network.link_index[sensor.element]
    model, values = network.day.flows[:, link], sensor.values[np.isfinite(sensor.values)]
    one_way = network.link_kind[link] in (LinkKind.CHECK_PIPE, LinkKind.PUMP, LinkKind.PRV, LinkKind.PSV)
    direction = 1.0 if one_way else model.sum() / max(np.abs(model).sum(), 1e-5 * len(model))
    return bool(direction * values.sum() < -0.9 * np.abs(values).sum())
