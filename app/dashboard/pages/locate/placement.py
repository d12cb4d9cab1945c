"""The sensor placements that a run may use: all sensors, the best few, or a saved layout."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from app.dashboard import layouts
from app.dashboard.view import View
from app.presentation.display import count
from app.presentation.evidence import rows_within
from app.workspace import loading
from app.workspace.cache import Memory
from engine.errors import InputError
from engine.readings.model import KINDS, Period
from engine.studies.layout import Layout
from engine.studies.placement import STRATEGIES, place_sensors, usual_count

ALL_SENSORS = "all"
_BEST, _LAYOUT = "best:", "layout:"
_placed = Memory(16)


@dataclass(frozen=True)
class SensorChoice:
    """A placement: either the uploaded sensors that it leaves out, or the layout to simulate."""

    title: str
    left_out: frozenset[tuple[str, str]] = frozenset()
    simulated: Layout | None = None


def offered(view: View) -> dict[str, str]:
    """The title of each placement, by its key."""
    titles = {ALL_SENSORS: "All sensors"} if view.readings else {}
    titles |= {_BEST + name: f"Best by {name}" for name in STRATEGIES}
    titles |= {_LAYOUT + name: f"Layout: {name}" for name in _layouts(view)}
    return {key: title + " (simulated)" * is_simulated(view, key) for key, title in titles.items()}


def first_choice(view: View) -> str:
    keys = list(offered(view))
    usual = keys[0] if view.readings else next((key for key in keys if key.startswith(_LAYOUT)), keys[0])
    return view.choices["placement"] if view.choices.get("placement") in keys else usual


def takes_count(key: str) -> bool:
    return key.startswith(_BEST)


def first_count(view: View) -> int:
    usual = (len(view.readings.pressures.ids) + 1) // 2 if view.readings else usual_count(view.network)
    return view.choices.get("placement_count") or usual


def is_simulated(view: View, key: str) -> bool:
    """Whether any of the placement's loggers has no readings."""
    if view.readings is None:
        return True
    layout = _layouts(view).get(key.removeprefix(_LAYOUT)) if key.startswith(_LAYOUT) else None
    return layout is not None and not set(layout.pressures) <= set(view.readings.pressures.ids)


def resolve(view: View, key: str, loggers: int, periods: list[Period]) -> SensorChoice:
    """The best loggers are chosen among those that are in use and read in each of the periods."""
    if key not in offered(view):
        raise InputError("That sensor placement is gone. Choose another.")
    if key == ALL_SENSORS:
        return SensorChoice("all sensors")
    if takes_count(key):
        strategy = key.removeprefix(_BEST)
        layout = _best(view, strategy, loggers, periods)
        title = f"best {count(len(layout.pressures), 'logger')} by {strategy}"
    else:
        layout, title = _layouts(view)[key.removeprefix(_LAYOUT)], f"layout “{key.removeprefix(_LAYOUT)}”"
    if is_simulated(view, key):
        return SensorChoice(title, simulated=layout)
    # A layout that names no sensor of a kind has no say about that kind.
    named = {kind: set(getattr(layout, kind)) for kind in KINDS if getattr(layout, kind)}
    unused = (
        (kind, name) for kind in named for name in getattr(view.readings, kind).ids if name not in named[kind]
    )
    return SensorChoice(title, frozenset(unused))


def _layouts(view: View) -> dict[str, Layout]:
    usable, uploaded = layouts.usable(view), layouts.uploaded(view)
    return {name: layout for name, layout in usable.items() if layout != uploaded}


def _best(view: View, strategy: str, loggers: int, periods: list[Period]) -> Layout:
    network, readings = view.network, view.readings
    if loggers < 1:
        raise InputError("Give the number of loggers to use, 1 or more.")
    others, barred = Layout(), layouts.barred(view)
    if readings is not None:
        read, usable = np.isfinite(readings.pressures.values), np.ones(len(readings.pressures.ids), bool)
        for period in periods:
            usable &= read[rows_within(readings, period)].any(axis=0)
        uploaded = layouts.uploaded(view) or Layout()
        reading = {name for name, use in zip(readings.pressures.ids, usable, strict=True) if use}
        sites = reading.intersection(uploaded.pressures)
        if loggers > len(sites):
            raise InputError(
                f"Only {count(len(sites), 'logger')} can be used in these periods. Ask for fewer."
            )
        others, barred = replace(uploaded, pressures=()), sorted(set(network.node_ids) - sites)
    return _placed.get(
        [loading.fingerprint(view.investigation), strategy, loggers, repr(others), barred],
        lambda: place_sensors(network, loggers, strategy=strategy, keep=others, exclude=barred).layout,
    )
