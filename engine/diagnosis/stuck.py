"""Sensors that have frozen. They are left out before the fit, since a frozen value is no hydraulic state."""

from dataclasses import replace
from typing import Any

import numpy as np

from engine.calibration.priors import PRIORS
from engine.readings.model import Channel, Readings
from engine.results import Finding

# A tank's level is not among them: it rests whenever the tank is full.
_WATCHED: tuple[tuple[Any, Any], ...] = (("pressures", "node"), ("flows", "link"))


def without_stuck(reference: Readings, window: Readings) -> tuple[Readings, list[Finding]]:
    """Blank each run of one value in the window that is far longer than any in the reference period."""
    faults = []
    for kind, on in _WATCHED:
        channel, before = getattr(window, kind), getattr(reference, kind)
        values, now, earlier = channel.values.copy(), window.postings(kind), reference.postings(kind)
        for column, name in enumerate(channel.ids):
            # A logger that was moved has shown at its old place how often it repeats itself.
            own = [
                at
                for at, one in enumerate(earlier)
                if one.element == name or one.sensor == now[column].sensor
            ]
            usual = before.values[:, own].T.ravel()
            run = longest_run(values[:, column])
            if len(run) < max(PRIORS.stuck_run, PRIORS.stuck_ratio * len(longest_run(usual))):
                continue
            frozen = values[run[0], column]
            if np.isfinite(usual).sum() >= PRIORS.stuck_run and not (kind == "flows" and frozen == 0):
                values[run, column] = np.nan
                moved = all(earlier[at].element != name or earlier[at].first is None for at in own)
                level = np.ma.masked_invalid(values[:, column] if moved else usual).mean()
                faults.append(
                    Finding("sensor", "stuck", on, name, kind, float(np.ma.filled(frozen - level, 0)))
                )
        window = replace(window, **{kind: Channel(channel.ids, values)})  # type: ignore[arg-type]
    return window, faults


def longest_run(values: np.ndarray) -> np.ndarray:
    """The rows of the longest run of equal readings; gaps do not break it."""
    rows = np.flatnonzero(np.isfinite(values))
    edges = np.concatenate([[0], np.flatnonzero(np.diff(values[rows])) + 1, [len(rows)]])
    longest = np.diff(edges).argmax()
    return rows[edges[longest] : edges[longest + 1]]
