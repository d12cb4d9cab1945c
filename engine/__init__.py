"""Seepline's engine. The names here are the public API; everything below them is internal.

Names load on first use, so that importing the package does not wait for the scientific libraries.
"""

from importlib import import_module
from typing import Any

_HOMES = {
    "InputError": "errors",
    "SeeplineError": "errors",
    "read_network": "network.reader",
    "simulate": "studies.simulation",
    "place_sensors": "studies.placement",
    "compare": "studies.study",
    "Layout": "studies.layout",
    "ScenarioLeak": "studies.scenario",
    "Network": "network.model",
    "read_readings": "readings.reader",
    "find_events": "events.finder",
    "Readings": "readings.model",
    "Estimate": "results",
    "Localization": "results",
    "estimate": "analysis",
    "locate": "analysis",
    "kpis": "metrics",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'engine' has no attribute {name!r}")
    return getattr(import_module(f"engine.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
