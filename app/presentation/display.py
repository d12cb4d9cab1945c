"""Numbers, times and units as people read them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np

from engine.events import Event
from engine.readings.model import to_time
from engine.units import FLOW_M3S, LENGTH_M, PRESSURE_M, Units

# After Okabe and Ito's palette for every kind of colour vision.
CATEGORY_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#5b4a9e", "#6b6b47")
FONT = '-apple-system, BlinkMacSystemFont, "Segoe UI", Roboto, "Noto Sans", "Liberation Sans", sans-serif'
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
KIND_NAMES = {"pressures": "Pressure", "flows": "Flow", "levels": "Tank level", "demands": "Demand"}


@dataclass(frozen=True)
class Scale:
    """A unit to show SI values in: `scale(values)` converts."""

    unit: str
    size: float
    figures: int = 4

    def __call__(self, values: Any) -> Any:
        return values / self.size

    def text(self, value: float) -> str:
        return f"{number(self(value), self.figures)} {self.unit}" if math.isfinite(value) else "–"


def scale_of(quantity: str, units: Units) -> Scale:
    """For a kind of reading, or for "heads", "lengths", "diameters" or "errors" (small heads)."""
    if quantity in ("flows", "demands"):
        return Scale(units.flow, FLOW_M3S[units.flow], 3)
    if quantity == "pressures":
        return Scale(units.pressure, PRESSURE_M[units.pressure])
    if quantity in ("diameters", "errors") and units.length == "ft":
        return Scale("in", 0.0254, 3)
    small = {"diameters": Scale("mm", 0.001), "errors": Scale("cm", 0.01, 3)}
    return small.get(quantity) or Scale(units.length, LENGTH_M[units.length])


def number(value: float, figures: int = 4) -> str:
    """Three or four figures, and never an exponent for a large number."""
    if not math.isfinite(value):
        return "–"
    size = abs(value)
    text = f"{size:,.0f}" if size >= 10 ** (figures - 1) else f"{size:.{figures if size >= 10 else 3}g}"
    return f"−{text}" if value < 0 else text


def count(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"


def moment(time: Any) -> str:
    """Like 2024-02-01 13:30, which the engine reads back."""
    text = str(np.datetime64(time, "s")).replace("T", " ")
    return text.removesuffix(":00")


def day(time: Any) -> str:
    """Like 1 Feb 2024."""
    date = np.datetime64(time, "s").item()
    return f"{date.day} {_MONTHS[date.month - 1]} {date.year}"


def period_text(period: Sequence[Any]) -> str:
    """A period in few words. Whole days, to within their last hour, are given without times."""
    first, last = (moment(to_time(end)) for end in period)
    whole = first[11:] == "00:00" and last[11:] >= "23:00"
    if first[:10] == last[:10]:
        return day(first) + ("" if whole else f", {first[11:16]} to {last[11:16]}")
    return " to ".join(day(end) + ("" if whole else f" {end[11:16]}") for end in (first, last))


def in_words(names: Sequence[str]) -> str:
    """Like "a, b and c"."""
    return " and ".join(filter(None, (", ".join(names[:-1]), *names[-1:])))


def local_time(stored: str) -> str:
    """A time of the workspace, on this computer's clock."""
    return datetime.fromisoformat(stored).astimezone().strftime("%Y-%m-%d %H:%M")


def when_text(event: Event) -> str:
    """An event's time, or the range that it lies in if the readings do not tell its hour."""
    if event.dated:
        return moment(event.time)
    ends = [moment(end) for end in (event.earliest, event.latest)]
    return " to ".join(end[:10] if event.end > event.time else end for end in ends)
