"""Labelled fields for text, counts, amounts and zones."""

from typing import Any

import dash_mantine_components as dmc

from app.dashboard.components.widgets import options
from engine.errors import InputError
from engine.network.model import Network
from engine.readings.typed import typed_number

_WHOLE_NETWORK = "all"


def text_field(*, live: bool = False, **props: Any) -> dmc.TextInput:
    """Its text is sent with Enter, or as the focus leaves it, and so never after the action that needs it.

    A `live` one sends each letter from a timer, which Enter or a click can overtake. It suits a filter only.
    """
    return dmc.TextInput(debounce=not live, **props)


def number_field(name: Any, label: str, value: Any, *, whole: bool = False, **more: Any) -> dmc.TextInput:
    """A text field, because a number field turns a typed comma into a point and so reads 1,000 as 1."""
    return text_field(
        id=name,
        label=label,
        value="" if value is None else f"{value:.12g}" if isinstance(value, float) else str(value),
        inputProps={"inputMode": "numeric" if whole else "decimal"},
        size="xs",
        flex=1,
        **more,
    )


def number_in(value: Any, *, whole: bool = False) -> Any:
    """A field's value; 0 while it is blank."""
    number = typed_number(str(value or "").strip() or "0", whole=whole)
    if number < 0:
        raise InputError(f"'{value}' is below zero. Correct the field.")
    return int(number) if whole else number


def zone_field(name: Any, label: str, network: Network, value: str | None) -> dmc.Select:
    zones = {zone.name: zone.name for zone in network.zones if len(zone.links)}
    return dmc.Select(
        id=name,
        label=label,
        data=options({_WHOLE_NETWORK: "All zones"} | zones),
        value=zone_in(network, value) or _WHOLE_NETWORK,
        allowDeselect=False,
        size="xs",
        flex=1,
    )


def zone_in(network: Network, value: str | None) -> str | None:
    return value if any(zone.name == value for zone in network.zones) else None
