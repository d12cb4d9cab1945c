"""What estimators and localizers return. Arrays span the whole network, in its order and in SI."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

import numpy as np


@dataclass(frozen=True, eq=False)
class Estimate:
    """Heads and flows at each instant; NaN where the method cannot tell."""

    method: str
    times: np.ndarray
    heads: np.ndarray  # instants × nodes
    flows: np.ndarray  # instants × links, positive from start to end
    iterations: int = 0
    converged: bool = True
    history: np.ndarray = field(default_factory=lambda: np.empty(0))  # RMS head step (m) of each iteration
    head_std: np.ndarray | None = None
    flow_std: np.ndarray | None = None
    reference: Estimate | None = None  # the same method on the reference period, when one was given
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Leak:
    """One leak that the readings call for."""

    pipe: int  # the most probable
    zone: int  # position in `Network.zones`
    flow: float
    flow_interval: tuple[float, float]  # 90%
    probability: np.ndarray  # per link, summing to 1
    search_area: np.ndarray  # the links that hold it with the stated probability, in the order to survey
    length: float  # of the search area
    located: bool  # False when the readings narrow it down no further than the zone

    @property
    def stands_out(self) -> bool:
        """Whether `pipe` is worth naming: a crew would go straight to it."""
        return self.located and bool(self.probability[self.pipe] >= 0.03)


@dataclass(frozen=True)
class Evidence:
    """One sensor's change from the reference period to the window, with demand and pumping allowed for."""

    kind: str  # "pressures" or "flows"
    sensor: str
    measured: float
    predicted: float  # by the leaks found; with none, by the most probable one
    noise: float  # standard deviation of `measured` when nothing has changed


@dataclass(frozen=True)
class SensorFault:
    """A sensor, or an inlet's pressure, whose change a fault explains better than a leak."""

    kind: str  # "pressures", "flows", "levels" or "inlet"
    sensor: str
    fault: Literal["drift", "stuck"]
    shift: float  # mean error over the window


@dataclass(frozen=True, eq=False)
class Localization:
    """Where to look. The fields from `verdict` on come from the `likelihood` localizer only."""

    method: str
    summary: str  # the answer in a sentence or two, in the model's units
    node_scores: np.ndarray  # 0..1; NaN where nothing can be said
    pipe_scores: np.ndarray  # per link: LCSM score or probability; NaN for pumps, valves and unobserved zones
    ranking: np.ndarray  # the scored pipes, best first
    candidate_nodes: np.ndarray
    search_area: np.ndarray  # links, in the order to survey
    search_length: float
    estimate: Estimate | None = None  # the states that LCSM compared
    warnings: tuple[str, ...] = ()
    verdict: Literal["leak", "zone", "weak", "fault", "none"] | None = None
    leak_detected: bool | None = None
    leak_probability: float | None = None
    leak_flow: float | None = None  # of all leaks together
    detection_limit: float | None = None  # the flow that would raise an alarm on four pipes in five
    leaks: tuple[Leak, ...] = ()  # largest first
    faults: tuple[SensorFault, ...] = ()
    evidence: tuple[Evidence, ...] = ()
