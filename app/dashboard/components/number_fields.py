"""Small labelled fields for counts, amounts and zones."""

from typing import Any

import dash_mantine_components as dmc

from app.dashboard.components.widgets import options
from engine.errors import InputError
from engine.network.model import Network

_WHOLE_NETWORK = "all"


def number_field(name: Any, label: str, value: Any, *, whole: bool = False, **more: Any) -> dmc.NumberInput:
    return dmc.NumberInput(
        id=name,
        label=label,
        value="" if value is None else value,
        min=0,
        allowDecimal=not whole,
        allowNegative=False,
        hideControls=True,
        size="xs",
        flex=1,
        **more,
    )


def number_in(value: Any, blank: Any = 0) -> Any:
    """A field's value, which is text while it is blank or ends in a zero or a point."""
    if value in (None, ""):
        return blank
    try:
        return float(value)
    except ValueError:
        raise InputError(f"'{value}' is not a number. Correct the field.") from None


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
