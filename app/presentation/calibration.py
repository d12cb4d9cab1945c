"""A calibration in words and rows, the same for the command line and the Data view."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from app.presentation.display import KIND_NAMES, Scale, count, in_words, number, scale_of
from app.presentation.units import wording
from engine.calibration.delivery.report import CalibrationReport, SensorFit
from engine.network.model import Network
from engine.units import Units

FIT_HEAD = ("Sensor", "Kind", "Unit", "RMS before", "RMS after", "Bias before", "Bias after")
_MOST_NAMED = 3


def _miss(scale: Scale, value: float) -> str:
    """To a hundredth, or to two figures of a flow, whose unit may be of any size."""
    return number(float(f"{scale(value):.2g}") if scale.figures < 4 else round(scale(value), 2) + 0.0)


def headline(report: CalibrationReport, units: Units) -> tuple[str, str]:
    """How well the file fits, and how far to believe that."""
    kind = next((kind for kind in ("pressures", "levels", "flows") if report.rms(kind)), "pressures")
    scale, noun = scale_of(kind, units), "meter" if kind == "flows" else "logger"

    def figures(fitted: bool = True, unaided: bool = False) -> list[str]:
        """How many sensors, and their RMS before and after."""
        sensors = sum(one.kind == kind and one.fitted == fitted for one in report.sensors)
        rms = report.rms(kind, fitted=fitted, unaided=unaided) or ()
        return [count(sensors, noun), *(f"{_miss(scale, value)} {scale.unit}" for value in rms)]

    first = "The calibrated model misses the {0} by {2} RMS. The original missed by {1}.".format(*figures())
    rest = f"The fit has seen these readings, so for a fair check, leave some {noun}s out."
    if report.rms(kind, fitted=False):
        rest = "At the {0} left out of the fit, the miss is {2}, and was {1}.".format(*figures(False))
    if report.unaided and kind != "levels":
        own = "Left to their own controls, they miss by {2} and {1}.".format(*figures(unaided=True))
        rest = f"Both were run with the tanks and pumps as logged. {own} {rest}"
    return first, rest


def fit_row(sensor: SensorFit, units: Units) -> tuple[str, ...]:
    """The cells under FIT_HEAD."""
    scale = scale_of(sensor.kind, units)
    kind = KIND_NAMES[sensor.kind] + ("" if sensor.fitted else ", left out")
    return sensor.sensor, kind, scale.unit, *(_miss(scale, value) for value in (*sensor.rms, *sensor.bias))


def worst_first(report: CalibrationReport) -> list[SensorFit]:
    return sorted(report.sensors, key=lambda one: (list(KIND_NAMES).index(one.kind), -one.rms[1]))


def to_check(network: Network, report: CalibrationReport, units: Units) -> list[str]:
    """What seems wrong on site, and what the file does about it."""
    search, said = report.search, wording(network, report.search, units)
    if search.verdict == "unclear":
        return [
            "Cannot tell whether an elevation or a valve is wrong, or whether there is a leak.",
            *report.actions,
        ]
    leaks = [said.headline] * bool(search.leaks and search.verdict in ("leak", "zone", "weak"))
    wrong = {one.cause for one in search.findings}
    sound = [name for cause, name in (("elevation", "elevation"), ("status", "valve")) if cause not in wrong]
    clear = [
        f"No {' or '.join(sound)} stands out as wrong, but one that barely moves the loggers would not."
    ] * bool(sound)
    return [*said.findings, *leaks, *report.actions, *clear]


def change_summary(report: CalibrationReport) -> list[str]:
    """A line for each kind of change."""
    groups = defaultdict(list)
    for change in report.changes:
        groups[change.kind, change.quantity].append(change)
    lines = []
    for (kind, quantity), changes in groups.items():
        names, one = list(dict.fromkeys(change.element for change in changes)), changes[0]
        which = in_words(names) if len(names) <= _MOST_NAMED else count(len(names), kind)
        if kind == "pattern":
            lines.append(f"New patterns: {which.removesuffix(' patterns')}")
        elif quantity == "control":
            lines.append(f"Controls by time of day: {which}")
        elif len(changes) == 1 and one.before:
            lines.append(
                f"{quantity.capitalize()}: {which} from {one.before} to {one.after} {one.unit}".strip()
            )
        elif quantity == "roughness":
            low, high = np.percentile([float(change.after) for change in changes], [0, 100])
            lines.append(f"Roughness: {which}, now {number(low)} to {number(high)} ({one.unit})")
        else:
            lines.append(f"{quantity.capitalize()}: {which}")
    return [line.replace(":  ", ": ") for line in lines] or ["None"]
