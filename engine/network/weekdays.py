"""The day on which a model's run starts. This stands apart, so that opening a model need not load SciPy."""

import re
from contextlib import suppress
from datetime import date

from engine.errors import InputError

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


def checked_start_day(day: object) -> str:
    """A weekday's name or a date, as `Network.start_day` holds it. Blank means that nobody has said."""
    text = "" if day is None else str(day).strip()
    if not text:
        return ""
    for weekday in WEEKDAYS:
        if len(text) >= 3 and weekday.lower().startswith(text.lower()):
            return weekday
    found = re.match(r"(\d{4})[-/.:](\d\d?)[-/.:](\d\d?)(?:$|[T ])", text)
    with suppress(ValueError):
        if found:
            return date(*map(int, found.groups())).isoformat()
    raise InputError(f"'{text}' is not a start day. Give a weekday, like Sunday, or a date, like 2024-03-13.")
