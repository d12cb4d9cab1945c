"""The unit switch: results show in the model's own units, or in one of these systems."""

from __future__ import annotations

from typing import TYPE_CHECKING

from engine.units import Units

if TYPE_CHECKING:
    from engine.network.model import Network
    from engine.results import Localization, Wording

UNIT_SYSTEMS = {"metric": Units("L/s", "m", "m"), "us": Units("gpm", "psi", "ft")}


def chosen_units(network: Network, choice: str | None) -> Units:
    return UNIT_SYSTEMS.get(choice or "model", network.units)


def wording(network: Network, localization: Localization, units: Units) -> Wording:
    """The answer in sentences, in these units."""
    from engine.methods.crew import words

    return words(network, localization, units)
