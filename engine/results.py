"""What estimators and localizers return. Arrays span the whole network, in its order and in SI."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

import numpy as np


@dataclass(frozen=True, eq=False)
class Trail:
    """A few instants' states at the start and after each iteration, to compare with a truth afterwards."""

    times: np.ndarray
    heads: np.ndarray  # iterations + 1 × instants × nodes
    flows: np.ndarray  # iterations + 1 × instants × links

    @staticmethod
    def rows_for(instants: int) -> np.ndarray:
        """The instants to follow: up to six, spread evenly."""
        return np.unique((2 * np.arange(6) + 1) * instants // 12)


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
    drifts: np.ndarray | None = None  # a filter's step (m) with the jitter averaged out, by iteration
    residuals: np.ndarray | None = None  # RMS (m) of the predicted less the measured heads, by iteration
    trail: Trail | None = None
    left_out: np.ndarray | None = (
        None  # instants × loggers: each one's head without it, if the fit tells that
    )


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
    """One sensor's change from the reference period to the window."""

    kind: str  # "pressures" or "flows"
    sensor: str
    measured: float  # `plain`, less what logged boundaries and the model's own patterns account for
    predicted: float  # by the leaks found; with none, by the most probable one
    noise: float  # standard deviation of `measured`, from the sensors and single customers
    plain: float = np.nan  # the readings' own mean change, at the same times of day; NaN in a format-1 run


@dataclass(frozen=True)
class SensorFault:
    """A sensor, or an inlet's pressure, whose change a fault explains better than a leak."""

    kind: str  # "pressures", "flows", "levels" or "inlet"
    sensor: str
    fault: Literal["drift", "stuck"]
    shift: float  # mean error over the window


@dataclass(frozen=True)
class Finding:
    """Something other than a leak that explains some of the change."""

    cause: str  # "sensor", "inlet", "valve" or "demand"
    what: str  # "drift", "stuck" or "moved"; "reset"; "closed" or "opened"; "drawing"
    on: Literal["node", "link"]
    element: str  # the ID of that node or link
    quantity: Literal["pressures", "levels", "flows"]  # what `size` is, and so its unit
    size: float  # a sensor's mean error, an inlet's rise, a customer's draw, or a valve's change of flow
    alternatives: tuple[str, ...] = ()  # other elements that would explain it nearly as well, best first


@dataclass(frozen=True)
class NightFlow:
    """The night flow of some zones that the meters enclose, and the leakage that it implies. In m³/s."""

    zone: str  # their names, as `find_events` gives them
    flow: float  # measured: the median over the nights of the lowest hourly net inflow
    use: float  # what customers are taken to use then
    use_given: bool  # by the analyst; otherwise it is a guess, as a share of the day's mean use
    leakage: float  # the rest, as a mean over the day, since leaks follow the pressure; 0 or more

    @property
    def yearly_volume(self) -> float:
        """In m³."""
        return self.leakage * 365.25 * 86400


@dataclass(frozen=True)
class Wording:
    """An answer in sentences, in some choice of units."""

    headline: str
    details: tuple[str, ...] = ()
    findings: tuple[str, ...] = ()  # one for each of `Localization.findings`

    def __str__(self) -> str:
        return " ".join((self.headline, *self.details, *self.findings))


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
    verdict: Literal["leak", "zone", "weak", "fault", "none", "unclear"] | None = None
    obstacle: Literal["unsettled", "unexplained"] | None = None  # why the verdict is "unclear"
    leak_detected: bool | None = None  # None too where the verdict is "unclear"
    leak_probability: float | None = None
    leak_flow: float | None = None  # of all leaks together
    detection_limit: float | None = None  # the flow that would raise an alarm on 80% of the pipes
    leaks: tuple[Leak, ...] = ()  # largest first
    findings: tuple[Finding, ...] = ()
    evidence: tuple[Evidence, ...] = ()
    doubts: tuple[str, ...] = ()  # what could change the answer, and so stands beside it
    standing: bool = False  # there was no reference period, so the leaks sought may be of any age
    night: tuple[NightFlow, ...] = ()  # of a standing search, for each part that the meters enclose

    @property
    def faults(self) -> tuple[SensorFault, ...]:
        """The findings about sensors and inlets."""
        return tuple(
            SensorFault(
                one.quantity if one.cause == "sensor" else "inlet",
                one.element,
                "stuck" if one.what == "stuck" else "drift",
                one.size,
            )
            for one in self.findings
            if one.cause in ("sensor", "inlet")
        )
