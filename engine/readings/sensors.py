"""A sensor is an instrument, and not the node that it reads: it can be moved."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Sensor:
    kind: str  # "pressures", "flows", "levels" or "demands"
    name: str  # its tag; without one, the ID of the element where it first stood


@dataclass(frozen=True)
class Posting:
    """A sensor's stay on one element, which is one column of readings.

    Noise goes with the sensor. An offset goes with the posting, since it holds the error of the elevation.
    """

    sensor: Sensor
    element: str  # a node's ID; a link's for flows
    first: np.datetime64 | None  # of its readings; None if it has none
    last: np.datetime64 | None
