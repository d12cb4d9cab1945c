"""What each sensor saw, in words that keep what was read apart from what was fitted."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import compress

import numpy as np

from app.presentation.display import KIND_NAMES
from engine.errors import listed
from engine.readings.model import KINDS, Period, Readings, to_period
from engine.results import Evidence


def is_measured(evidence: Sequence[Evidence]) -> bool:
    """False for a format-1 run, whose `measured` was partly built from the prediction."""
    return any(math.isfinite(row.plain) for row in evidence)


def change_labels(evidence: Sequence[Evidence], leak: bool, standing: bool = False) -> dict[str, str]:
    """What to call each figure of the evidence; `leak` is whether one was detected."""
    predicted = {"predicted": "Predicted by the leak" if leak else "Best-fitting leak"}
    if standing:
        return {"measured": "Reading less model"} | predicted
    if not is_measured(evidence):
        return {"measured": "Partly fitted"} | predicted
    return {"plain": "Plain change", "measured": "Measured, adjusted"} | predicted


def rows_within(readings: Readings, period: Period) -> np.ndarray:
    """A mask of the instants, which may be empty."""
    first, last = to_period(period)
    return (readings.times >= first) & (readings.times <= last)


def silent_sensors(
    readings: Readings, reference: Period | None, window: Period
) -> dict[tuple[str, str], str]:
    """For each (kind, ID) that cannot be compared, the period in which it has no readings.

    A logger that was moved counts as one, wherever it read.
    """
    first, second = (rows_within(readings, period) for period in (reference or window, window))
    silent = {}
    for kind in KINDS:
        channel = getattr(readings, kind)
        read = np.isfinite(channel.values)
        sensors = [readings.tags.get((kind, name), name) for name in channel.ids]
        before, during = (set(compress(sensors, read[rows].any(axis=0))) for rows in (first, second))
        for name, sensor in zip(channel.ids, sensors, strict=True):
            then, now = sensor in before, sensor in during
            if not (then and now):
                silent[kind, name] = (
                    "the window"
                    if then or not reference
                    else "the reference period"
                    if now
                    else "either period"
                )
    return silent


def silence_sentences(silent: dict[tuple[str, str], str]) -> list[str]:
    groups: dict[tuple[str, str], list[str]] = {}
    for (kind, name), period in silent.items():
        groups.setdefault((KIND_NAMES[kind].lower(), period), []).append(name)
    return [
        f"There are no {kind} readings at {listed(names)} in {period}, so there is no evidence from there."
        for (kind, period), names in groups.items()
    ]
