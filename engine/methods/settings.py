"""The settings of a whole run: those of its methods, and those that every analysis has."""

from dataclasses import dataclass, fields
from difflib import get_close_matches
from typing import Any

from engine.errors import InputError
from engine.methods.table import ESTIMATORS, LOCALIZERS, choose_methods, look_up
from engine.settings import Setting, Values, build, chosen_preset, describe_fields, setting


@dataclass(frozen=True)
class Sampling:
    """The settings of every analysis."""

    max_instants: int = setting(
        96, "Most instants", "A period with more instants than this is thinned evenly.", min=1, max=100_000
    )


def describe(
    estimator: str | None = None, localizer: str | None = None, *, preset: str = "default"
) -> tuple[Setting, ...]:
    """The settings of a run with these methods, each name once, in the order to show them."""
    found: dict[str, Setting] = {}
    for owner in _classes(estimator, localizer):
        for one in describe_fields(owner, chosen_preset({"preset": preset})):
            found.setdefault(one.name, one)
    return tuple(found.values())


def validate(values: Values | None, estimator: str | None = None, localizer: str | None = None) -> list[str]:
    """Raise one InputError with every problem. Returns warnings about settings of other methods."""
    values = values or {}
    own = {one.name for one in describe(estimator, localizer, preset=chosen_preset(values))}
    problems: list[str] = []
    for owner in _classes(estimator, localizer):
        try:
            build(owner, values)
        except InputError as error:
            problems += error.problems
    unused = [name for name in values if name not in own and name != "preset"]
    for name in unused:
        if name not in _every_name():
            close = get_close_matches(str(name), sorted(own), n=1)
            hint = f"Did you mean {close[0]}?" if close else f"This run has: {', '.join(sorted(own))}."
            problems.append(f"There is no setting '{name}'. {hint}")
    if problems:
        raise InputError(*dict.fromkeys(problems))
    return (
        [f"These settings belong to other methods and had no effect: {', '.join(unused)}."] if unused else []
    )


def own_settings(values: Values | None, estimator: str | None, localizer: str | None) -> dict[str, Any]:
    """Those of the values that these methods use."""
    names = {"preset", *(one.name for one in describe(estimator, localizer))}
    return {name: value for name, value in (values or {}).items() if name in names}


def methods_used(estimator: str | None, localizer: str | None, given: Values) -> dict[str, Any]:
    """The methods that `locate` runs when asked for these, and (name, label, value, unit) of each setting.

    It is a record of how an answer was reached, which stays true if a later version changes a default.
    """
    estimator, localizer = choose_methods(estimator, localizer)
    validate(given, estimator, localizer)
    settings = describe(estimator, localizer, preset=chosen_preset(given))
    values = [(one.name, one.label, one.parse(given.get(one.name)), one.unit) for one in settings]
    return {"estimator": estimator, "localizer": localizer, "settings": values}


def _classes(estimator: str | None, localizer: str | None) -> list[Any]:
    asked = ((ESTIMATORS, estimator, "estimator"), (LOCALIZERS, localizer, "localizer"))
    return [*(look_up(table, name, kind).load().Settings for table, name, kind in asked if name), Sampling]


def _every_name() -> set[str]:
    methods = [*ESTIMATORS.values(), *LOCALIZERS.values()]
    return {one.name for method in methods for one in fields(method.load().Settings)}
