"""A model fitted to a period's readings, as a value that can be kept, used again and carried forward."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from engine.calibration.delivery.report import CalibrationReport
from engine.calibration.fit import Fit, explained_failure
from engine.calibration.priors import PRIORS, ModelErrors
from engine.calibration.problem import Problem, Unknowns
from engine.calibration.variances import Learnt, Variances
from engine.errors import InputError
from engine.hydraulics.state import State
from engine.network.model import DAY_S, Network
from engine.network.reader import parse_network
from engine.network.wntr_bridge import as_wntr
from engine.progress import Progress, silent
from engine.readings.model import Readings

if TYPE_CHECKING:
    from wntr.network import WaterNetworkModel

LASTING = ("resistance", "share", "outflow")  # the families that describe the network, and not the day


@dataclass(frozen=True, eq=False)
class Calibration:
    """What a period's readings say about a model's errors. Make one with `calibrate`.

    Many sets of errors fit the same readings. These are the most probable, and not measurements of any one
    pipe or node.

    Attributes:
        network: The model, as it was before.
        readings: The instants that were fitted.
        resistance: Per link, the factor on a pipe's head loss.
        settled: False if the model could not be brought to follow the readings.
        warnings: What was assumed or left out.
        report: The calibrated file's fit to each sensor before and after (`sensors`, `rms()`), what to check
            on site (`search`, `actions`), what the readings cannot tell (`limits`), and the `changes`.
    """

    network: Network
    readings: Readings
    resistance: np.ndarray
    settled: bool
    warnings: tuple[str, ...]
    errors: ModelErrors
    lasting: Unknowns  # per family of LASTING, a value for each member
    centre: Unknowns  # likewise, the prior's mean: an earlier calibration's values, if it was carried forward
    running: dict[str, np.ndarray]  # the blocks of operation, instants × members
    head_nodes: np.ndarray  # the members of the block "head"
    state: State
    learnt: Learnt
    _report: CalibrationReport | None = None  # a fit that only serves a search has none

    @property
    def report(self) -> CalibrationReport:
        """The calibrated file, how well it fits, and what to check on site."""
        assert self._report is not None, "only `calibrate` writes a file"
        return self._report

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the calibrated .inp: the model's own text, with `report.changes` made in it.

        Raises:
            InputError: The path is that of the original model.
        """
        path = Path(path)
        if path.is_file() and path.read_bytes() == self.network.original:
            raise InputError(
                f"{path} holds the original model, which is never overwritten. Choose another name."
            )
        path.write_bytes(self.report.inp)

    def to_wntr(self) -> WaterNetworkModel:
        """The model that `save` writes. What WNTR lacks, such as a PCV, is translated, with a Python warning.

        Raises:
            InputError: WNTR cannot hold the model.
        """
        return as_wntr(parse_network(self.report.inp, self.network.name))

    def resumed(self, window: Readings) -> Fit:
        """A fit of these readings and a window's together, which starts from what is known already."""
        problem = Problem(self.network, self.readings, window, self.errors)
        variances = Variances(problem)
        variances.adopt(self.learnt)
        # Each instant starts like the calibrated one at its time of day.
        own = self.readings.times.astype(np.int64)
        apart = np.abs((window.times.astype(np.int64)[:, None] - own + DAY_S // 2) % DAY_S - DAY_S // 2)
        like = np.concatenate([np.arange(len(own)), len(own) - 1 - apart[:, ::-1].argmin(axis=1)])
        unknowns = problem.start()
        for family, values in self.lasting.items():
            unknowns[family] = np.broadcast_to(values, unknowns[family].shape)
        blocks = problem.operation.parts(unknowns["operation"])
        for name in ("demand_level", "base_load", "pattern", "inflow", "resistance"):
            blocks[name][:] = self.running[name][like]
        _, ours, theirs = np.intersect1d(problem.operation.head_nodes, self.head_nodes, return_indices=True)
        blocks["head"][:, ours] = np.median(self.running["head"][:, theirs], axis=0)
        return Fit(problem, variances, centre=self.centre, start=(unknowns, self.state.take(like)))


def settle(fit: Fit, progress: Progress) -> None:
    """Take steps until the fit follows its tangent, or has had its steps."""
    while len(fit.history) < PRIORS.most_steps:
        progress(1 - 0.7 ** len(fit.history), f"Calibrating the model, step {len(fit.history) + 1}")
        fit.advance(fit.linearise())
        if len(fit.history) >= PRIORS.fewest_steps and fit.surprise < PRIORS.settled:
            break


def fit_model(
    network: Network,
    readings: Readings,
    errors: ModelErrors,
    earlier: Calibration | None = None,
    progress: Progress = silent,
) -> Calibration:
    """Fit the model to all these instants. An `earlier` calibration takes the model's place in the prior."""
    problem = Problem(network, readings, None, errors)
    variances, centre = Variances(problem), {} if earlier is None else earlier.lasting
    if earlier is not None:
        variances.adopt(earlier.learnt)
    with explained_failure(network):
        fit = Fit(problem, variances, centre=centre)
        settle(fit, progress)
    lasting = {family: fit.unknowns[family].mean(axis=0) for family in LASTING}
    return Calibration(
        network=network,
        readings=readings,
        resistance=np.where(network.is_pipe, fit.conditions.resistance.mean(axis=0), 1.0),
        settled=fit.surprise < PRIORS.unsettled and not fit.absurd(fit.state).any(),
        warnings=tuple(fit.warnings()),
        errors=errors,
        lasting=lasting,
        centre=centre,
        running=problem.operation.parts(fit.unknowns["operation"]),
        head_nodes=problem.operation.head_nodes,
        state=fit.state,
        learnt=variances.learnt(),
    )
