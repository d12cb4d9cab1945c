"""The smallest leak that would have raised an alarm.

A leak of flow q has to outweigh every rival: larger noise, a larger background, and each other cause. Against
one that leaves the energy e of its effect unexplained, it gains q²·e/2 in log odds.
"""

import numpy as np

from engine.calibration.jacobians import pieces
from engine.calibration.priors import PRIORS
from engine.diagnosis.causes.leak import NewLeak
from engine.diagnosis.scan import columns_of, grams
from engine.diagnosis.search import INFLATIONS, Explanation, Search

_SITES = 100
_SHARE_FOUND = 0.8


def detection_limit(search: Search, explanation: Explanation, leak: NewLeak, alarm: float) -> float:
    """The flow (m³/s) that would raise an alarm on 80% of the pipes, by their prior."""
    change = search.change
    at = [suspect.cause for suspect in change.suspects].index(leak)
    sites = np.searchsorted(np.cumsum(np.exp(leak.log_prior)), (np.arange(_SITES) + 0.5) / _SITES)
    held = tuple(
        pick for pick, cause in zip(explanation.picks, explanation.causes, strict=True) if cause is not leak
    )
    effects = search.whiteners @ change.suspects[at].candidates.of(change.columns[at], sites)[..., 0]
    known = search.whiteners @ columns_of(change, held)
    overlap = known.transpose(0, 2, 1)
    effects -= known @ np.linalg.solve(overlap @ known + np.eye(known.shape[2]), overlap @ effects)
    energy = (effects**2).sum(axis=1)  # backgrounds × sites

    def flows(log_odds: np.ndarray | float, energy: np.ndarray) -> np.ndarray:
        return np.sqrt(2 * np.maximum(log_odds, 0) / np.maximum(energy, 1e-30))

    needed, table = np.log(alarm / (1 - alarm)) + PRIORS.alarm_margin, search.table(held)
    by_noise = flows(
        (needed + PRIORS.unknown_place + table - table.max())[..., None],
        energy[:, None] / INFLATIONS[:, None],
    )
    limit = by_noise.max(axis=(0, 1))
    background, inflation = explanation.noise.background, explanation.noise.inflation
    for suspect, columns in zip(change.suspects, change.columns, strict=True):
        if suspect.usual and not isinstance(suspect.cause, NewLeak):
            candidates, whitener = suspect.candidates, search.whiteners[background]
            scale = candidates.widest(np.arange(len(candidates.log_prior)))
            own = grams(candidates, columns, whitener)[:, 0, 0] + inflation / scale**2
            weights, taken = effects[background].T @ whitener, np.zeros(_SITES)
            for piece in pieces(len(own), len(columns)):
                rivals = candidates.of(columns, piece)[..., 0]
                taken = np.maximum(taken, ((weights @ rivals) ** 2 / own[piece]).max(axis=1))
            left = (energy[background] - taken) / inflation
            limit = np.maximum(limit, flows(needed + suspect.cause.log_odds(1), left))
    margin = PRIORS.standing_limit if leak.problem.standing else 1.0
    return margin * float(np.quantile(limit, _SHARE_FOUND))
