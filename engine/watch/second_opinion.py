"""A leak down a thin branch lowers the logger there far more than any tangent says, and so passes for a fault.

`likelihood` can try a leak in the logger's place, so it is asked whenever a logger is blamed for a large fall.
"""

import numpy as np

from engine.calibration.priors import PRIORS
from engine.methods.pipeline import answer
from engine.methods.table import DEFAULT_LOCALIZER
from engine.network.model import Network
from engine.question import Question
from engine.readings.model import Readings
from engine.watch.suspects import sensor_of
from engine.watch.tracks import Growth, Track


def fallen(network: Network, track: Track, today: int) -> bool:
    """It is a logger that has fallen by metres today."""
    if track.kind != "sensor" or track.start != today or track.peak > -PRIORS.moved_shift:
        return False
    return sensor_of(network, int(track.places[track.chances.argmax()]))[0] == "pressures"


def leaks_between(network: Network, before: Readings, readings: Readings, today: int) -> list[Track]:
    """The leak that `likelihood` is sure of, from the last day to this one; or nothing."""
    found = answer(Question(network, before, readings, None), DEFAULT_LOCALIZER, None)
    if not found.leak_detected:
        return []
    leak, points = found.leaks[0], PRIORS.sites_per_pipe
    places = np.flatnonzero(leak.probability.repeat(points) > 1e-6)
    chances = leak.probability[places // points] / leak.probability[places // points].sum()
    growth, odds = Growth(today, today + 1), PRIORS.watch_plain_odds
    return [
        Track(
            "",
            "leak",
            today,
            growth,
            np.array([leak.flow]),
            places,
            chances,
            odds,
            confirmed=True,
            kept=(places, chances),
        )
    ]
