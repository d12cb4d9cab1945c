"""Settings: described for forms, and checked from one flat {name: value} mapping.

Each method keeps its settings in a frozen dataclass. Methods that use the same name get the same value.
"""

from __future__ import annotations

import math
import re
import types
import typing
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cache
from typing import Any, Literal, TypeVar

from engine.errors import InputError

PRESETS = {"default": "Seepline's defaults", "paper": "The paper's values"}
Values = Mapping[str, Any]  # numbers, booleans or their text; the key "preset" names one of PRESETS
_T = TypeVar("_T")
_KINDS: dict[type, Any] = {bool: "bool", int: "int", float: "float", str: "text"}
_TRUTH = dict.fromkeys(("true", "yes", "on", "1"), True) | dict.fromkeys(("false", "no", "off", "0"), False)


def setting(default: Any, label: str, help: str, **more: Any) -> Any:
    """A field of a settings class. `more` may give unit, choices, min, max, and a value for each preset."""
    return field(default=default, metadata={"label": label, "help": help, **more})


@dataclass(frozen=True)
class Setting:
    """What a form needs to know about one setting."""

    name: str
    kind: Literal["bool", "int", "float", "text"]
    default: Any  # under the preset asked for
    label: str
    help: str
    unit: str = ""
    choices: tuple[Any, ...] = ()
    min: float | None = None
    max: float | None = None
    optional: bool = False  # None, or "auto", lets the method choose

    def parse(self, given: Any) -> Any:
        """The value that this text or value means; None and blank text mean the default."""
        text = "" if given is None else str(given).strip().lower()
        if not text:
            return self.default
        if self.optional and text in ("auto", "none"):
            return None
        if self.choices:
            for choice in self.choices:
                if given == choice or text == str(choice).lower():
                    return choice
            raise self._refusal(given, "one of: " + ", ".join(map(str, self.choices)))
        if self.kind == "bool":
            if text not in _TRUTH:
                raise self._refusal(given, "true or false")
            return _TRUTH[text]
        return str(given).strip() if self.kind == "text" else self._number(text)

    def _number(self, text: str) -> float:
        from engine.readings.typed import typed_number  # it loads NumPy, which `--help` does without

        try:
            number = typed_number(text, whole=self.kind == "int")
        except InputError as error:
            if re.fullmatch(r"[\d,]+", text):  # it says which two numbers this may be
                raise InputError(f"The setting {self.name} ({self.label}): {error}") from None
            number = math.nan
        low = -math.inf if self.min is None else self.min
        high = math.inf if self.max is None else self.max
        if math.isfinite(number) and low <= number <= high and (self.kind == "float" or number.is_integer()):
            return number if self.kind == "float" else int(number)
        limits = [
            f"{word} {at:g}" for word, at in (("at least", low), ("at most", high)) if math.isfinite(at)
        ]
        noun = "a number" if self.kind == "float" else "a whole number"
        raise self._refusal(text, f"{noun} of {' and '.join(limits)}" if limits else noun)

    def _refusal(self, given: Any, wanted: str) -> InputError:
        return InputError(f"The setting {self.name} ({self.label}) cannot be '{given}'. Give {wanted}.")


def build(owner: type[_T], values: Values | None = None) -> _T:
    """One method's settings: its defaults, then the preset, then the values that name its fields."""
    values = values or {}
    parsed = {}
    problems: list[str] = []
    for one in describe_fields(typing.cast(Any, owner), chosen_preset(values)):
        try:
            parsed[one.name] = one.parse(values.get(one.name))
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*problems)
    return owner(**parsed)


def chosen_preset(values: Values) -> str:
    name = str(values.get("preset") or "default").strip().lower()
    if name not in PRESETS:
        raise InputError(f"There is no preset '{name}'. Choose one of: {', '.join(PRESETS)}.")
    return name


@cache
def describe_fields(owner: Any, preset: str = "default") -> tuple[Setting, ...]:
    hints = typing.get_type_hints(owner)
    described = []
    for one in fields(owner):
        hint, about = hints[one.name], one.metadata
        union = typing.get_origin(hint) in (types.UnionType, typing.Union)
        options = typing.get_args(hint) if union else (hint,)
        literal = typing.get_args(hint) if typing.get_origin(hint) is Literal else ()
        described.append(
            Setting(
                name=one.name,
                kind=_KINDS.get(options[0], "text"),
                default=about.get(preset, one.default),
                label=about.get("label", one.name),
                help=about.get("help", ""),
                unit=about.get("unit", ""),
                choices=tuple(about.get("choices", literal)),
                min=about.get("min"),
                max=about.get("max"),
                optional=type(None) in options,
            )
        )
    return tuple(described)
