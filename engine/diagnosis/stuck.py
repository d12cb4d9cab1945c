"""Sensors that have frozen. They are left out before the fit, since a frozen value is no hydraulic state."""

from dataclasses import replace

import numpy as np

from engine.readings.model import Channel, Readings
from engine.results import SensorFault

_SHORTEST_RUN = 8
_LONGER_THAN_USUAL = 4  # times the longest run in the reference period


def without_stuck(reference: Readings, window: Readings) -> tuple[Readings, list[SensorFault]]:
    """Blank each run of one value in the window that is far longer than any in the reference period."""
    faults = []
    for kind in ("pressures", "flows"):  # a tank's level rests whenever the tank is full
        channel, before = getattr(window, kind), getattr(reference, kind)
        values = channel.values.copy()
        for column, name in enumerate(channel.ids):
            usual = before.values[:, before.ids.index(name)] if name in before.ids else np.empty(0)
            run = _longest_run(values[:, column])
            if len(run) < max(_SHORTEST_RUN, _LONGER_THAN_USUAL * len(_longest_run(usual))):
                continue
            frozen = values[run[0], column]
            if np.isfinite(usual).sum() >= _SHORTEST_RUN and not (kind == "flows" and frozen == 0):
                faults.append(SensorFault(kind, name, "stuck", float(frozen - np.nanmean(usual))))
                values[run, column] = np.nan
        window = replace(window, **{kind: Channel(channel.ids, values)})  # type: ignore[arg-type]
    return window, faults


def _longest_run(values: np.ndarray) -> np.ndarray:
    """The rows of the longest run of equal readings; gaps do not break it."""
    rows = np.flatnonzero(np.isfinite(values))
    return max(np.split(rows, np.flatnonzero(np.diff(values[rows])) + 1), key=len)
