"""Night flows and the leakage that they imply, in words and rows, and the night use as it is typed."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

from app.presentation.display import in_words, number
from engine.calibration.priors import PRIORS
from engine.errors import InputError
from engine.events.night import NightUse, night_flows
from engine.network.model import Network
from engine.readings.model import Period, Readings
from engine.readings.typed import typed_flows
from engine.results import NightFlow
from engine.units import FLOW_M3S, Units

UNMETERED = "No night flow is known, since no zone has all its inlets and tanks measured through a night."


def night_use_in(texts: Iterable[str], units: Units) -> NightUse:
    """From one flow, like '2.5' or '9 m3/h', or from several like 'Zone 1=2; Zone 2=0.5'."""
    flows: dict[str, float] = {}
    for part in filter(str.strip, (part for text in texts for part in text.split(";"))):
        zone, _, text = (piece.strip() for piece in part.rpartition("="))
        try:
            low, high = typed_flows(text, units.flow)
            if low != high or "=" in zone:
                raise InputError(f"'{part.strip()}' is not one flow.")
        except InputError as error:
            problem = str(error).partition(" Write it like")[0]
            raise InputError(
                f"Night use: {problem} Write it like 2.5, '9 m3/h' or 'Zone 1=2; Zone 2=0.5'."
            ) from None
        if flows and (zone in flows or "" in (zone, *flows)):
            raise InputError(
                "Give one night use for the whole network, or one for each zone, like 'Zone 1=2'."
            )
        flows[zone] = low
    return flows.get("", flows or None)


def check_night_use(
    network: Network, readings: Readings, window: Period, use: NightUse, units: Units
) -> None:
    """Refuses an unknown zone, and a use that leaves no water for any leak: that would be an all-clear."""
    if not use:
        return
    given = [one.flow for one in night_flows(network, readings.between(window), use) if one.flow.use_given]
    for some in [[one] for one in given] if isinstance(use, Mapping) else [given]:
        flow, used = sum(one.flow for one in some), sum(one.use for one in some)
        if used and (1 - PRIORS.night_use_error) * used >= flow:
            raise InputError(
                f"The night use of {units.flow_text(used)} for {in_words([one.zone for one in some])} is "
                f"well above the measured night flow of {units.flow_text(flow)}, which would rule out any "
                "leak. Check its unit, which you can write like '9 m3/h', or give no night use."
            )


def night_use_text(use: NightUse, units: Units) -> str:
    """As `night_use_in` reads it."""
    flows = use if isinstance(use, Mapping) else {} if use is None else {"": use}
    parts = (f"{zone}={flow / FLOW_M3S[units.flow]:.6g}" for zone, flow in flows.items())
    return "; ".join(part.removeprefix("=") for part in parts)


def _rounded(value: float) -> str:
    return number(float(f"{value:.3g}"), 3)


def night_sentence(nights: Sequence[NightFlow], units: Units, price: float | None) -> str:
    if not nights:
        return UNMETERED
    flow, leakage = (
        units.flow_text(sum(getattr(one, name) for one in nights)) for name in ("flow", "leakage")
    )
    volume = sum(one.yearly_volume for one in nights)
    cost = "" if price is None else f", which costs {_rounded(volume * price)}"
    guessed = [one.zone for one in nights if not one.use_given]
    where = f" of {in_words(guessed)}" * (0 < len(guessed) < len(nights))
    caveat = f" The night use{where} is a guess." * bool(guessed)
    return (
        f"The night flow of {flow} implies {leakage} of leakage: {_rounded(volume)} m³ a year{cost}.{caveat}"
    )


def night_table(
    nights: Sequence[NightFlow], units: Units, price: float | None
) -> tuple[list[str], list[list[str]]]:
    """The header, and a row for each part of the network that the meters enclose."""
    head = ["Zone", "Night flow", "Night use", "Leakage", "Yearly volume"]
    rows = [
        [
            one.zone,
            units.flow_text(one.flow),
            f"{units.flow_text(one.use)} ({'given' if one.use_given else 'guessed'})",
            units.flow_text(one.leakage),
            f"{_rounded(one.yearly_volume)} m³",
            *([] if price is None else [_rounded(one.yearly_volume * price)]),
        ]
        for one in nights
    ]
    return head if price is None else [*head, f"Yearly cost, at {price:g} a m³"], rows
