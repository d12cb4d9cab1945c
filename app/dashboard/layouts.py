"""The sensor layouts of an investigation, which the Sensors view makes and the Compare view uses.

They live in its choices: "kept" (sensors that stay), "proposed" (those of the last placement),
"no_sensor" (nodes that must get none) and "layouts" (saved ones, by name).
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from app.dashboard.view import View
from app.presentation.map_layers import Marker
from engine.network.model import Network
from engine.readings.model import KINDS
from engine.studies.layout import Layout

CURRENT, UPLOADED = "As in the Sensors view", "Uploaded sensors"


def fitting(network: Network, stored: Mapping[str, Any]) -> Layout:
    """A stored layout, less the sensors that a model uploaded since has no place for."""
    return Layout.from_json(stored).within(network)


def uploaded(view: View) -> Layout | None:
    return Layout.of(view.readings.without(view.excluded)).within(view.network) if view.readings else None


def kept(view: View) -> Layout:
    """At first the uploaded sensors where they now stand, if there are any."""
    if "kept" in view.choices:
        return fitting(view.network, view.choices["kept"])
    if not (readings := view.readings):
        return Layout()
    return Layout.of(readings.without(view.excluded | readings.vacated())).within(view.network)


def proposed(view: View) -> Layout:
    return fitting(view.network, view.choices.get("proposed", {}))


def barred(view: View) -> list[str]:
    return [node for node in view.choices.get("no_sensor", ()) if node in view.network.node_index]


def current(view: View) -> Layout:
    old, new = kept(view), proposed(view)
    return replace(
        old,
        pressures=tuple(dict.fromkeys(old.pressures + new.pressures)),
        demands=tuple(dict.fromkeys(old.demands + new.demands)),
    )


def saved(view: View) -> dict[str, Layout]:
    """The uploaded sensors and the saved layouts, by name."""
    found = {name: fitting(view.network, layout) for name, layout in view.choices.get("layouts", {}).items()}
    return {UPLOADED: sensors} | found if (sensors := uploaded(view)) else found


def usable(view: View) -> dict[str, Layout]:
    """Every layout that has loggers, the current one first."""
    every = {CURRENT: current(view)} | saved(view)
    return {name: layout for name, layout in every.items() if layout.pressures}


def markers(network: Network, layout: Layout, kinds: tuple[str, ...] = KINDS) -> list[Marker]:
    return [
        Marker(kind, name) for kind, names in layout.ids(network).items() if kind in kinds for name in names
    ]
