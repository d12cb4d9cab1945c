"""What a cause of change is: something that offers candidates, each with its effect on the readings."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import numpy as np

from engine.calibration.fit import Fit
from engine.calibration.jacobians import ALL
from engine.calibration.problem import Problem, Unknowns
from engine.calibration.step import Step
from engine.results import Finding
from engine.units import Units


@dataclass(frozen=True, eq=False)
class Effects:
    """Effects with a column for each node or link, which are made a few at a time and never all kept."""

    count: int
    columns: Callable[
        [np.ndarray, slice], np.ndarray
    ]  # of these columns and groups: columns × groups × sensors


@dataclass(frozen=True, eq=False)
class Candidates:
    """The places where a cause may be. Its size at each is unknown, with a prior that mixes normals."""

    # Groups × sensors × columns: the change of readings for a size of 1, while it acts.
    effects: np.ndarray | Effects
    log_prior: np.ndarray  # per candidate; the priors sum to 1
    scales: np.ndarray  # the standard deviations of those normals: scales, or scales × candidates
    shares: np.ndarray | None = None  # their weights; by default all alike
    positive: bool = False  # the size cannot be negative
    width: int = 1  # columns per candidate. The first has the size; the others let its shape vary.
    mix: tuple[np.ndarray, np.ndarray] | None = None  # where each blends two columns: which, and how much

    @cached_property
    def pieces(self) -> Effects:
        if isinstance(whole := self.effects, Effects):
            return whole
        return Effects(whole.shape[2], lambda columns, groups: whole.transpose(2, 0, 1)[columns, groups])

    @cached_property
    def blends(self) -> tuple[np.ndarray, np.ndarray]:
        """The pairs of columns that are blended, and each candidate's pair. Neighbours often share one."""
        assert self.mix is not None
        new = np.append(True, np.diff(self.mix[0]).any(axis=0))
        return self.mix[0][:, new], np.cumsum(new) - 1

    def of(self, values: np.ndarray, chosen: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Values per column (last axis) as values per candidate: … × candidates × width."""
        if self.mix is None:
            return values.reshape(*values.shape[:-1], len(self.log_prior), self.width)[..., chosen, :]
        (one, other), shares = self.mix[0][:, chosen], self.mix[1][:, chosen]
        if values.flags.c_contiguous:
            return (values.take(one, axis=-1) * shares[0] + values.take(other, axis=-1) * shares[1])[
                ..., None
            ]
        return (values[..., one] * shares[0] + values[..., other] * shares[1])[..., None]

    def effects_of(self, chosen: np.ndarray) -> np.ndarray:
        """Groups × sensors × these candidates × width."""
        if self.mix is None:
            columns = self.pieces.columns((chosen[:, None] * self.width + np.arange(self.width)).ravel(), ALL)
        else:
            parts = zip(self.mix[0][:, chosen], self.mix[1][:, chosen, None, None], strict=True)
            columns = np.add(*(self.pieces.columns(at, ALL) * share for at, share in parts))
        return columns.reshape(len(chosen), self.width, *columns.shape[1:]).transpose(2, 3, 0, 1)

    def widest(self, chosen: np.ndarray) -> np.ndarray:
        return self.scales[-1][chosen] if self.scales.ndim == 2 else np.full(len(chosen), self.scales[-1])


def log_sum(logs: np.ndarray) -> float:
    """ln Σ exp; SciPy's costs ten times as much on small arrays."""
    top = logs.max()
    return float(top + np.log(np.exp(np.maximum(logs - top, -100)).sum()))


@dataclass(frozen=True, eq=False)
class Scan:
    """The evidence for one more instance of a cause at each of its candidates."""

    log_weight: np.ndarray  # prior × Bayes factor
    size: np.ndarray  # its posterior there is this normal, cut at 0 if it has to be positive
    size_std: np.ndarray

    @cached_property
    def log_evidence(self) -> float:
        return log_sum(self.log_weight)

    @cached_property
    def probability(self) -> np.ndarray:
        weight = np.exp(self.log_weight - self.log_weight.max())
        return weight / weight.sum()


@dataclass(frozen=True, eq=False)
class Instance:
    """One instance of a cause in an explanation."""

    cause: "Cause"
    best: int  # the most probable candidate
    size: float  # there
    effect: np.ndarray  # groups × sensors: what it then does to the readings while it acts
    schedule: np.ndarray  # per instant: 1 while it acts
    scan: Scan

    def rivals(self) -> np.ndarray:
        """The best candidate, and then up to five that are at least a tenth as probable."""
        weight = self.scan.log_weight
        near = [
            at for at in np.argsort(-weight)[:6] if at != self.best and weight[at] > weight.max() - np.log(10)
        ]
        return np.array([self.best, *near[:5]])


@dataclass(frozen=True, eq=False)
class Imposed:
    """What an explanation does to the hydraulic model, for the next step of the fit."""

    unknowns: Unknowns  # the families of `CAUSE_FAMILIES`
    switched: np.ndarray = field(repr=False)  # instants × links: shut, or opened, against the model


class Cause(ABC):
    """One kind of thing that may have changed. An object lasts for one diagnosis."""

    name: ClassVar[str]
    headline: ClassVar[str]  # the subject of "… explains the readings better than a leak"
    is_fault: ClassVar[bool] = True  # finding it, and no leak, gives the verdict `fault`
    mimics_leak: ClassVar[bool] = False  # only its schedule tells it from a leak
    rival_only: ClassVar[bool] = (
        False  # it is weighed against a leak, but never beside one or put in the model
    )
    standing: ClassVar[bool] = False  # it is weighed where there is no reference period, and only there
    most = 1  # instances at once

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @abstractmethod
    def log_odds(self, count: int) -> float:
        """The prior odds of this many instances, against none."""

    @abstractmethod
    def candidates(self, fit: Fit, step: Step) -> Candidates | None:
        """Their effects near the fit's present state; None if the network has no place for this cause."""

    @abstractmethod
    def finding(self, instance: Instance) -> Finding | None:
        """What to tell the analyst; None if it is not worth telling."""

    @staticmethod
    @abstractmethod
    def sentence(finding: Finding, units: Units) -> str: ...

    def schedules(self) -> np.ndarray:
        """When it may act, as options × instants. The first is the usual one; the best other is its rival."""
        return 1.0 * self.problem.in_window[None]

    def impose(self, step: Step, instance: Instance, model: Imposed) -> None:
        """Put it into the model. A cause that moves much water should do so by the hydraulics, not so."""
        model.unknowns["cause_reading"] += (
            step.linear.by_instant(instance.effect) * instance.schedule[:, None]
        )

    def may_hide_leak(self, step: Step, instance: Instance) -> bool:
        """Whether a leak with a far larger effect than the tangent gives it could look like this."""
        return False

    def sharpen(self, scan: Scan) -> bool:
        """Called while it is a contender. True if its next candidates will be better, so the fit goes on."""
        return False
