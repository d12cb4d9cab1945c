"""Times, numbers and IDs that the analyst types, read by the same code as the cells of a file."""

import math
import re
from collections.abc import Collection
from contextlib import suppress
from datetime import date, datetime

import numpy as np

from engine.errors import InputError
from engine.readings.parsing import numbers
from engine.readings.parsing.parsed import DATE_ORDERS
from engine.readings.parsing.stamps import MISSING, parse_stamps
from engine.readings.parsing.words import fold
from engine.readings.unit_names import SCALES, unit_named

_A_NUMBER = r"\d+(?:[.,'’\s]\d+)*(?:e[+-]?\d+)?|[.,]\d+"
_FLOWS = re.compile(rf"(?i)\s*({_A_NUMBER})\s*(?:(?:[-–]|\.\.|to)\s*({_A_NUMBER}))?\s*(.*?)\s*")


def typed_time(text: str, date_order: str | None = None) -> np.datetime64:
    """A local clock time. A date alone is 00:00, and `date_order` settles one like 01/02/2024."""
    with suppress(ValueError):
        return np.datetime64(datetime.fromisoformat(text.strip()).replace(tzinfo=None), "s")
    stamp = parse_stamps([text.strip()])[0]
    days = {order: int(day) for order, day in zip(DATE_ORDERS, stamp["days"], strict=True) if day != MISSING}
    if date_order in days:
        days = {date_order: days[date_order]}
    elif len(days) > 1:
        days.pop("year-first", None)  # nobody types a two-digit year first
    if stamp["numeric"] or not days:
        raise InputError(f"'{text}' is not a time. Write it like 2024-02-01 13:30.")
    dates = [np.datetime64(day, "D") for day in sorted(set(days.values()))]
    if len(dates) > 1:
        raise InputError(f"'{text}' may be on {dates[0]} or on {dates[1]}. Write the date in that form.")
    return dates[0] + np.timedelta64(max(int(stamp["seconds"]), 0), "s")


def has_time_of_day(text: str) -> bool:
    """Whether a time that `typed_time` reads is more than a date."""
    with suppress(ValueError):
        date.fromisoformat(text.strip())
        return False
    with suppress(ValueError):
        datetime.fromisoformat(text.strip())
        return True
    return bool(parse_stamps([text.strip()])[0]["seconds"] != MISSING)


def typed_end(text: str, date_order: str | None = None, *, whole_day: bool = False) -> np.datetime64:
    """The last instant of a period. 24:00 stays within its day, so that the next period may start at 00:00.

    With `whole_day`, a date alone runs to its end too.
    """
    time, seconds = typed_time(text, date_order), parse_stamps([text.strip()])[0]["seconds"]
    if seconds == 86400:
        return time - np.timedelta64(1, "s")
    return time + np.timedelta64(86399, "s") if whole_day and seconds == MISSING else time


def typed_number(text: str, *, whole: bool = False) -> float:
    """A number with either decimal mark, and with or without thousands separators.

    A lone point is decimal. A lone comma before three digits could be either, so it is refused, unless the
    digits are zeros or the number has to be `whole`.
    """
    parsed = numbers.parse_number(text)
    value, form = parsed.real, int(parsed.imag)
    if not math.isfinite(value) or form >= numbers.FORMS:
        raise InputError(f"'{text}' is not a number. Write it like {'12' if whole else '12.5'}.")
    if form == numbers.COMMA_OR_GROUP:
        if not (whole or value.is_integer()):
            raise InputError(f"'{text}' may be {value:g} or {value * 1000:.0f}. Write it as one of those.")
        value = float(round(value * 1000))
    if whole and (not value.is_integer() or form == numbers.POINT_OR_GROUP):
        raise InputError(f"'{text}' is not a whole number. Write it without a point or a comma.")
    return value


def typed_flows(text: str, usual_unit: str) -> tuple[float, float]:
    """A flow or a range, like '5', '18 m3/h' or '2-8 L/s', as its two ends in m³/s."""
    found = _FLOWS.fullmatch(text)
    unit = SCALES["flows"].get(unit_named(found[3] or usual_unit) or "") if found else None
    if not found or not unit or unit.form != "plain":
        raise InputError(f"'{text}' is not a flow. Write it like 5, '18 m3/h' or '2-8 L/s'.")
    return typed_number(found[1]) * unit.size, typed_number(found[2] or found[1]) * unit.size


def typed_id(text: str, ids: Collection[str]) -> str:
    """The one of `ids` that is meant, whatever the case; else the text itself, for the caller to refuse.

    EPANET tells j1 from J1. Where a model has both, only the exact spelling will do.
    """
    text = text.strip()
    if text in ids:
        return text
    # A spreadsheet may have turned the ID 10 into 10.0.
    for wanted in dict.fromkeys((fold(text), fold(text).removesuffix(".0"))):
        if len(alike := {name for name in ids if fold(name) == wanted}) == 1:
            return alike.pop()
    return text
