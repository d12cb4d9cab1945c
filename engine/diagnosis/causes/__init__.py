"""Everything that may explain a change. A cause is a subclass of `Cause` in a file here, and a line below."""

from functools import cache
from pkgutil import resolve_name

from engine.diagnosis.cause import Cause

_TABLE = (
    "leak:NewLeak",
    "repair:Repair",
    "sensor:SensorShift",
    "inlet:InletReset",
    "valve:TurnedValve",
    "demand:DayUser",
    "standing:WrongElevation",
    "standing:WrongStatus",
    "standing:WrongSetting",
)


@cache
def causes() -> dict[str, type[Cause]]:
    """By name; the leak comes first."""
    found = (resolve_name(f"{__name__}.{line}") for line in _TABLE)
    return {cause.name: cause for cause in found}
