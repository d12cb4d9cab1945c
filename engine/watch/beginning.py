"""The calibration that a watch begins with, and the valves that are not set as in the model.

One wrongly open pipe makes a calibration distrust every pipe, and no leak is placed well after that. So the
first day is searched for such valves, and the model is calibrated again with them turned.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from engine.calibration.algebra import lower_factor
from engine.calibration.priors import PRIORS
from engine.errors import HydraulicError
from engine.methods.pipeline import fit_period
from engine.network.model import Network
from engine.readings.model import Readings
from engine.watch.day_fit import fit_day
from engine.watch.days import PARTS
from engine.watch.memory import members_of
from engine.watch.model import Carried
from engine.watch.noise import SpellNoise
from engine.watch.onsets import log_total, weigh
from engine.watch.suspects import valves_of
from engine.watch.window import Window

_TRIED = 3  # of the valves that the tangent favours, until an exact fit bears one out
_RIVAL = 0.1  # of the likeliest valve's probability
_UNSOLVED = (HydraulicError, np.linalg.LinAlgError)


@dataclass(frozen=True, eq=False)
class _Trial:
    """One setting of the valves, against the day's readings."""

    valves: list[np.ndarray]  # for each that is turned: its link, and then those that would do as well
    sound: float  # ln of the evidence, if the rest of the model is sound
    best: float  # and if its errors have whichever size fits best
    further: np.ndarray  # the links that could be turned next
    odds: np.ndarray  # ln of the odds for each, along the tangent


def first_model(network: Network, day: Readings) -> tuple[Carried, list[np.ndarray]]:
    """Also, for each valve that was found: its link, and then those that would do as well."""
    period = day.times[0], day.times[-1]
    calibration = fit_period(network, day, period)
    network, model = calibration.network, Carried.of(calibration)
    with suppress(*_UNSOLVED):  # the model as given may be too far out to be solved
        if valves := _wrong_valves(network, model, day):
            switched = _mask(network, valves)
            turned = Carried.of(fit_period(_turned(network, switched), day, period))
            return replace(turned, switched=switched), valves
    return model, []


def _wrong_valves(network: Network, model: Carried, day: Readings) -> list[np.ndarray]:
    """Two valves may each hide the other's gain, so the search goes on past one that gains nothing."""
    found = start = _weighed(network, model, day, [])
    for trial in _trials(network, model, day, start):
        if trial.best - found.best > _cost(network) * (len(trial.valves) - len(found.valves)):
            found = trial
        elif len(trial.valves) > len(found.valves) + 1:
            break
    return found.valves


def _trials(network: Network, model: Carried, day: Readings, last: _Trial) -> Iterator[_Trial]:
    """Each has one more valve turned, for as long as a sound model would need another."""
    while len(last.valves) < PRIORS.most_causes and len(last.odds) and log_total(last.odds, 0) > 0:
        order = np.argsort(-last.odds, kind="stable")
        for at in order[:_TRIED]:
            rivals = order[(np.abs(last.odds[order] - last.odds[at]) < -np.log(_RIVAL)) & (order != at)]
            valves = [*last.valves, last.further[[at, *rivals]]]
            if not np.array_equal(_turned(network, _mask(network, valves)).node_zone, network.node_zone):
                continue  # what the watch carries has a column for each of the model's zones
            try:
                trial = _weighed(network, model, day, valves)
            except _UNSOLVED:
                continue
            if trial.sound - last.sound > last.odds[at] / 2:
                break
        else:
            return
        yield (last := trial)


def _weighed(network: Network, model: Carried, day: Readings, valves: list[np.ndarray]) -> _Trial:
    """From the model as it was given, since the calibration has bent it round the wrong valves."""
    members, switched = members_of(network), _mask(network, valves)
    standing = model.standing.copy()
    standing[members.nodes] = 0.0
    model = replace(
        model, resistance=0 * model.resistance, share=0 * model.share, standing=standing, switched=switched
    )
    fit = fit_day(network, model, day, np.zeros((members.size, PARTS)))
    model, evidence = model.taught(fit.learnt), []
    for hope in (0.0, 0.5, 1.0):
        sizes = {
            name: model.sizes[name] ** (1 - hope) * min(model.sizes[name], PRIORS.hoped_error) ** hope
            for name in ("resistance", "share", "leakage")
        }
        sizes = model.sizes | sizes | {"persistence": 1.0}
        window = Window(network, replace(model, sizes=sizes), fit.sensors, [fit.spell], fit)
        precision, read = SpellNoise(window, {}).precision(()), window.count[0] > 0
        weighed = precision @ window.residual[0]
        factor = lower_factor(precision[np.ix_(read, read)])
        evidence.append(float(np.log(np.diag(factor)).sum() - weighed @ window.residual[0] / 2))
    suspects = valves_of(window)
    odds = weigh(suspects, slice(None), weighed[None], precision[None])[0][0] - suspects.log_prior
    odds -= _cost(network)
    fresh = ~switched[suspects.places]
    return _Trial(valves, evidence[-1], max(evidence), suspects.places[fresh], odds[fresh])


def _cost(network: Network) -> float:
    """ln of the prior odds against any one valve being wrong."""
    return float(np.log(len(network.link_ids) / PRIORS.watch_wrong_valves))


def _mask(network: Network, valves: list[np.ndarray]) -> np.ndarray:
    return np.isin(np.arange(len(network.link_ids)), [links[0] for links in valves])


def _turned(network: Network, switched: np.ndarray) -> Network:
    return replace(network, day=replace(network.day, shut=network.day.shut ^ switched))
