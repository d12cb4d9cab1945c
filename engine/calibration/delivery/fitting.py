"""A fit of only such things as an .inp can hold, and an engineer would accept in one.

The usual fit lets water appear and vanish at any node, and takes a wrong demand pattern partly for noise.
That suits a search for what has changed, but it makes a poor model.
"""

from dataclasses import dataclass

import numpy as np

from engine.calibration.delivery.cycle import DemandCycles
from engine.calibration.fit import Fit, explained_failure
from engine.calibration.jacobians import pieces
from engine.calibration.linear import Linear, Term
from engine.calibration.priors import PRIORS, ModelErrors
from engine.calibration.problem import Problem, Unknowns
from engine.calibration.step import Step
from engine.calibration.variances import Variances
from engine.network.model import Network
from engine.progress import Progress
from engine.readings.model import Readings


class _ForFile(Variances):
    """No node has a lasting outflow of its own, so leakage follows the demand. Meters are taken as read."""

    def lasting_terms(self, linear: Linear, *, change: bool) -> list[Term]:
        terms = super().lasting_terms(linear, change=change)
        return [term for term in terms if term.family not in ("outflow", "gain") or term.is_demand_noise]


@dataclass(frozen=True, eq=False)
class ModelFit:
    fit: Fit
    cycles: DemandCycles  # corrected by that fit
    own_demand: np.ndarray  # per node: it follows its own meter or its own fitted inflow, and no zone
    informed: np.ndarray  # per link: the readings say something of this pipe's own resistance
    misfit: float  # the geometric mean of the sensors' RMS misfits

    @property
    def settled(self) -> bool:
        return bool(self.fit.surprise < PRIORS.unsettled and not self.fit.absurd(self.fit.state).any())


def fit_for_file(
    network: Network,
    readings: Readings,
    errors: ModelErrors,
    centre: Unknowns,
    rises: dict[str, float],
    progress: Progress,
) -> ModelFit:
    """The best of some rounds, each of which starts from the daily cycles that the last one found.

    `centre` is the mean of the prior, and `rises` adds to it the heads of inlets, by the ID of their node.
    """
    own = _own_demand(network, readings)
    cycles, best = DemandCycles.of(network, (network.mean_demand > 0) & ~own), None
    for done in range(PRIORS.cycle_rounds):
        problem = Problem(cycles.network, readings, None, errors)
        operation = np.zeros(problem.operation.size)
        inlets = (network.node_ids[node] for node in problem.operation.head_nodes)
        problem.operation.parts(operation)["head"][:] = [rises.get(name, 0.0) for name in inlets]
        with explained_failure(network):
            fit = Fit(problem, _ForFile(problem), centre=centre | {"operation": operation})
            while True:
                share = (done + 1 - 0.7 ** len(fit.history)) / PRIORS.cycle_rounds
                progress(share, f"Fitting the daily cycle, round {done + 1}")
                fit.advance(step := fit.linearise())
                settled = len(fit.history) >= PRIORS.fewest_steps and fit.surprise < PRIORS.settled
                if settled or len(fit.history) == PRIORS.most_steps:
                    break
        squares = np.nanmean(fit.misfit() ** 2, axis=0)
        found = ModelFit(
            fit, cycles.corrected(fit), own, _informed(step), float(np.exp(np.log1p(squares).mean() / 2))
        )
        if best is None or (not found.settled, found.misfit) < (not best.settled, best.misfit):
            best = found
        if found.cycles.moved_from(cycles) < PRIORS.cycle_settled:
            break
        cycles = found.cycles
    assert best is not None
    return best


def _own_demand(network: Network, readings: Readings) -> np.ndarray:
    """Wells and imports; and metered customers who are large, or whom the model lacks."""
    own, least = network.mean_demand < 0, PRIORS.large_customer * np.maximum(network.mean_demand, 0).sum()
    for node, read in zip(network.nodes(readings.demands.ids), readings.demands.values.T, strict=True):
        if np.isfinite(read).any():
            own[node] |= network.mean_demand[node] == 0 or np.nanmean(read) >= least
    return own & network.is_junction


def _informed(step: Step) -> np.ndarray:
    """Where the readings take a fair share off the prior variance of a pipe's resistance."""
    jacobians, variance = step.linear.jacobians, step.term("resistance").variance
    precision = np.zeros(len(variance))
    for some in pieces(len(variance), step.read.size):
        by_pipe = jacobians.columns("resistance", np.arange(len(variance))[some])
        precision[some] = np.einsum("pgs,pgs->p", by_pipe, step.weigh(by_pipe))
    return variance * precision >= PRIORS.informed_share
