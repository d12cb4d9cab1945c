"""What a localizer is asked."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from engine.calibration.calibration import Calibration
from engine.calibration.fit import Fit
from engine.calibration.step import Step
from engine.events.night import Night
from engine.network.model import Network
from engine.readings.model import Readings
from engine.results import Estimate


@dataclass(frozen=True, eq=False)
class Question:
    """Where is the leak that runs in the window and not in the reference period?"""

    network: Network
    reference: Readings | None  # without one, the leaks sought may be of any age
    window: Readings
    estimate: Estimate | None = None  # of both periods, for a localizer that needs one
    calibration: Calibration | None = None  # on the reference period, if one has been made already
    place_prior: np.ndarray | None = None  # per link: how likely a leak is there; by default by length
    nights: tuple[Night, ...] = ()  # each metered district's night flow, where there is no reference period
    # Is given the last step of a localizer that fits both periods, so that an estimate can go on from it.
    keep_fit: Callable[[Fit, Step], None] = lambda fit, step: None
