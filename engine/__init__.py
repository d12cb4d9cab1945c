"""Seepline's engine. The names here are the public API; everything below them is internal.

Names load on first use, so that importing the package does not wait for the scientific libraries.
"""

from importlib import import_module
from typing import TYPE_CHECKING

_HOMES = {
    "methods.pipeline": ("calibrate", "estimate", "locate"),
    "methods.crew": ("update_search",),
    "calibration.calibration": ("Calibration",),
    "errors": ("InputError", "SeeplineError"),
    "events.finder": ("find_events",),
    "methods.accuracy": ("leave_one_out", "rmse"),
    "methods.next_loggers": ("Suggestion", "suggest_loggers"),
    "studies.metrics": ("kpis",),
    "network.model": ("Network",),
    "network.reader": ("read_network",),
    "readings.model": ("Channel", "Readings"),
    "readings.reader": ("read_readings",),
    "results": ("Estimate", "Localization"),
    "studies.layout": ("Layout",),
    "studies.placement": ("place_sensors",),
    "studies.scenario": ("Fault", "ScenarioLeak"),
    "studies.simulation": ("simulate",),
    "studies.study": ("compare",),
    "watch.watch": ("Watch",),
}

if TYPE_CHECKING:  # the same names, for type checkers and editors
    from engine.calibration.calibration import Calibration as Calibration
    from engine.errors import InputError as InputError
    from engine.errors import SeeplineError as SeeplineError
    from engine.events.finder import find_events as find_events
    from engine.methods.accuracy import leave_one_out as leave_one_out
    from engine.methods.accuracy import rmse as rmse
    from engine.methods.crew import update_search as update_search
    from engine.methods.next_loggers import Suggestion as Suggestion
    from engine.methods.next_loggers import suggest_loggers as suggest_loggers
    from engine.methods.pipeline import calibrate as calibrate
    from engine.methods.pipeline import estimate as estimate
    from engine.methods.pipeline import locate as locate
    from engine.network.model import Network as Network
    from engine.network.reader import read_network as read_network
    from engine.readings.model import Channel as Channel
    from engine.readings.model import Readings as Readings
    from engine.readings.reader import read_readings as read_readings
    from engine.results import Estimate as Estimate
    from engine.results import Localization as Localization
    from engine.studies.layout import Layout as Layout
    from engine.studies.metrics import kpis as kpis
    from engine.studies.placement import place_sensors as place_sensors
    from engine.studies.scenario import Fault as Fault
    from engine.studies.scenario import ScenarioLeak as ScenarioLeak
    from engine.studies.simulation import simulate as simulate
    from engine.studies.study import compare as compare
    from engine.watch.watch import Watch as Watch
else:
    __all__ = sorted(name for names in _HOMES.values() for name in names)

    def __getattr__(name):
        for home, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"engine.{home}"), name)
        raise AttributeError(f"module 'engine' has no attribute {name!r}")

    def __dir__():
        return __all__
