"""What a fit's steps looked like, for the convergence plots."""

from dataclasses import replace

import numpy as np

from engine.hydraulics.state import State
from engine.network.model import Network
from engine.readings.model import Readings
from engine.results import Estimate, Trail


class FitRecord:
    """The loggers' residual over the window, and a few of its instants' states, step by step."""

    def __init__(
        self, network: Network, window: Readings, in_window: np.ndarray, supplied: np.ndarray, start: State
    ) -> None:
        self._rows, self._supplied = np.flatnonzero(in_window), supplied
        self._loggers = network.nodes(window.pressures.ids)
        self._measured = window.pressures.values + network.elevation[self._loggers]
        self._followed = Trail.rows_for(len(self._rows))
        self._residuals: list[float] = []
        self._heads: list[np.ndarray] = []
        self._flows: list[np.ndarray] = []
        self.note(start)

    def note(self, state: State) -> None:
        misfit = state.heads[np.ix_(self._rows, self._loggers)] - self._measured
        misfit = misfit[np.isfinite(misfit) & self._supplied[self._loggers]]
        self._residuals.append(float(np.sqrt(np.mean(misfit**2))) if misfit.size else np.nan)
        self._heads.append(np.where(self._supplied, state.heads[self._rows[self._followed]], np.nan))
        self._flows.append(state.flows[self._rows[self._followed]])

    def added_to(self, estimate: Estimate) -> Estimate:
        """Each step's residual is the one that it started from. The trail ends on the estimate itself."""
        heads = np.array([*self._heads[:-1], estimate.heads[self._followed]])
        flows = np.array([*self._flows[:-1], estimate.flows[self._followed]])
        trail = Trail(estimate.times[self._followed], heads, flows)
        return replace(estimate, residuals=np.array(self._residuals[:-1]), trail=trail)
