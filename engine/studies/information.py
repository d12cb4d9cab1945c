"""Placement by how well leaks can be told apart.

A leak on pipe i moves the sensors by sᵢ, in units of their noise: the loggers' own, and the scatter that
uncertain demands put on all of them together. A leak of any size on pipe j explains that to within

    D²ᵢⱼ = |sᵢ|² − max(sᵢ·sⱼ, 0)² / |sⱼ|²,

and a crew must search j too with a weight of exp(−D²ᵢⱼ / 6). The search length of i sums the pipes'
lengths by those weights, and the objective is its mean over every metre of pipe. Candidates, leaks and
rivals are samples of bounded size, so time and memory grow linearly with the network.
"""

import numpy as np
from scipy.linalg import solve_triangular

from engine.hydraulics.sensitivity import busy_linearisation
from engine.network.model import Network
from engine.progress import Progress, silent

# What is left of each uncertainty when a day is compared with its reference day.
_LOGGER_NOISE_M = 0.01
_METER_NOISE = 0.02  # of the leak's flow
_OWN_DEMAND, _COMMON_DEMAND = 0.08, 0.04
_LEAK_SIZE = 0.5  # how well the leak's flow is known beforehand, as a share
_SOFTNESS = 6.0  # the weight is about a half at the edge of a 90% region
_POOL, _LEAKS, _RIVALS, _PAIRS, _BLOCK = 1000, 500, 2000, 4000, 64
_SHORTLIST = 4  # candidates that are checked on all pairs


class Information:
    """The expected search length of leaks of `flow` on `pipes`, for loggers among `sites`."""

    def __init__(
        self,
        network: Network,
        pipes: np.ndarray,
        sites: np.ndarray,
        *,
        meters: np.ndarray,
        amrs: np.ndarray,
        flow: float,
        rng: np.random.Generator,
    ) -> None:
        self._network, self._pipes, self._flow, self._rng = network, pipes, flow, rng
        self._row = {int(node): len(meters) + at for at, node in enumerate(sites)}
        self._meters = len(meters)
        linear, none = busy_linearisation(network), sites[:0]
        asked = [(none, meters[at : at + _BLOCK]) for at in range(0, len(meters), _BLOCK)]
        asked += [(sites[at : at + _BLOCK], none) for at in range(0, len(sites), _BLOCK)]
        noise = np.where(
            np.arange(len(meters) + len(sites)) < len(meters), _METER_NOISE * flow, _LOGGER_NOISE_M
        )
        self._by_demand = np.empty((len(noise), len(network.node_ids)), np.float32)
        filled = 0
        for nodes, links in asked:
            rows = slice(filled, filled := filled + len(nodes) + len(links))
            # Behind a closed link the response is all but infinite, and says no more than a large one.
            self._by_demand[rows] = np.clip(
                linear.derivatives(nodes, links).demand / noise[rows, None], -1e3 / flow, 1e3 / flow
            )
        self.draw_leaks(rng)
        self.set_amrs(amrs)

    @staticmethod
    def pool(candidates: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        """The candidates to consider: all of them, unless there are too many."""
        size = max(_POOL, 2 * count)
        return candidates if len(candidates) <= size else rng.choice(candidates, size, replace=False)

    def draw_leaks(self, rng: np.random.Generator) -> None:
        """Sample the leaks and their rivals afresh: a layout looks too good on those that chose it."""
        length = self._network.length[self._pipes]
        self._leaks, self._leak_weight = _sample(length, _LEAKS, rng)
        self._rivals, self._rival_length = _sample(length, _RIVALS, rng)
        self._leak_weight /= self._leak_weight.sum()
        self._leak_signs = self._signatures(slice(None), self._leaks)
        self._rival_signs = self._signatures(slice(None), self._rivals)

    def set_amrs(self, amrs: np.ndarray) -> None:
        """An AMR takes away the uncertainty of its node's demand."""
        self._uncertain = np.maximum(self._network.mean_demand, 0)
        self._uncertain[amrs] = 0
        self._covariance = np.eye(len(self._by_demand))
        common = np.zeros(len(self._by_demand))
        for at in range(0, len(self._uncertain), 2048):
            scatter = self._by_demand[:, at : at + 2048] * self._uncertain[at : at + 2048]
            self._covariance += _OWN_DEMAND**2 * (scatter @ scatter.T)
            common += _COMMON_DEMAND * scatter.sum(axis=1)
        self._covariance += np.outer(common, common)

    def objective(self, loggers: np.ndarray | list[int]) -> float:
        """The mean search length (m) of the sampled leaks."""
        rows, factor = self._whitener(loggers)
        leaks, rivals = (_whiten(factor, signs[rows]) for signs in (self._leak_signs, self._rival_signs))
        return float(self._leak_weight @ self._lengths(self._leaks, leaks, rivals))

    def search_lengths(self, loggers: np.ndarray) -> np.ndarray:
        """Per link, the length to search for a leak on it; NaN outside `pipes`."""
        rows, factor = self._whitener(loggers)
        rivals = _whiten(factor, self._rival_signs[rows])
        lengths = np.full(len(self._network.link_ids), np.nan)
        for block in np.array_split(np.arange(len(self._pipes)), len(self._pipes) // _LEAKS + 1):
            leaks = _whiten(factor, self._signatures(rows, block))
            lengths[self._pipes[block]] = self._lengths(block, leaks, rivals)
        return lengths

    def greedy(
        self, placed: np.ndarray, candidates: np.ndarray, count: int, progress: Progress = silent
    ) -> np.ndarray:
        """The next `count` loggers after `placed`, each the best at its turn."""
        loggers = placed.tolist()
        for done in range(count):
            progress(done / count, f"Placing logger {done + 1} of {count}")
            loggers.append(self._best(loggers, np.setdiff1d(candidates, loggers))[0])
        return np.array(loggers[len(placed) :], dtype=np.intp)

    def choose(
        self, kept: np.ndarray, candidates: np.ndarray, count: int, progress: Progress = silent
    ) -> np.ndarray:
        """Greedy, and then each logger moves if the others leave it a better place. The most useful first."""
        chosen = self.greedy(kept, candidates, count, lambda done, text: progress(0.45 * done, text)).tolist()
        cost = self.objective([*kept, *chosen])
        for at in range(count):
            progress(0.45 + 0.45 * at / count, "Moving loggers to better places")
            others = [*kept.tolist(), *chosen[:at], *chosen[at + 1 :]]
            node, moved_cost = self._best(others, np.setdiff1d(candidates, others))
            if moved_cost < cost:
                chosen[at], cost = node, moved_cost
        return self.greedy(kept, np.array(chosen, dtype=np.intp), count)

    def choose_amrs(self, loggers: np.ndarray, candidates: np.ndarray, count: int) -> np.ndarray:
        """The nodes whose uncertain demand disturbs these sensors most."""
        rows, factor = self._whitener(loggers)
        effect = np.linalg.norm(_whiten(factor, self._by_demand[rows][:, candidates]), axis=0)
        return candidates[np.argsort(-effect * self._uncertain[candidates], kind="stable")[:count]]

    def _signatures(self, rows: np.ndarray | slice, pipes: np.ndarray) -> np.ndarray:
        links, by_demand = self._pipes[pipes], self._by_demand[rows]
        return (by_demand[:, self._network.start[links]] + by_demand[:, self._network.end[links]]) * (
            self._flow / 2
        )

    def _whitener(self, loggers: np.ndarray | list[int]) -> tuple[np.ndarray, np.ndarray]:
        rows = np.array([*range(self._meters), *(self._row[int(node)] for node in loggers)], dtype=np.intp)
        return rows, np.linalg.cholesky(self._covariance[np.ix_(rows, rows)])

    def _confusion(self, pipes: np.ndarray, leaks: np.ndarray, rivals: np.ndarray) -> np.ndarray:
        """Leaks × rivals: the metres of each rival that must be searched too."""
        metres = _weight(_norms(leaks)[:, None], leaks.T @ rivals + _LEAK_SIZE**-2, _norms(rivals))
        metres *= self._rival_length
        metres[pipes[:, None] == self._rivals] = 0
        return metres

    def _lengths(self, pipes: np.ndarray, leaks: np.ndarray, rivals: np.ndarray) -> np.ndarray:
        return self._network.length[self._pipes[pipes]] + self._confusion(pipes, leaks, rivals).sum(axis=1)

    def _best(self, loggers: list[int], candidates: np.ndarray) -> tuple[int, float]:
        """The best further logger and its objective. All are screened on pairs that are still confused."""
        rows, factor = self._whitener(loggers)
        leaks, rivals = (_whiten(factor, signs[rows]) for signs in (self._leak_signs, self._rival_signs))
        confused = self._confusion(self._leaks, leaks, rivals) * self._leak_weight[:, None]
        running = np.cumsum(confused, dtype=float)
        draws = (np.arange(_PAIRS) + self._rng.random(_PAIRS)) / _PAIRS * running[-1]
        i, j = np.divmod(np.searchsorted(running, draws), confused.shape[1])
        own, shared = _norms(leaks)[i], (leaks[:, i] * rivals[:, j]).sum(axis=0) + _LEAK_SIZE**-2
        other = _norms(rivals)[j]
        before = np.maximum(_weight(own, shared, other), 1e-12)

        # What a candidate adds is the part of its signature that the present sensors do not predict.
        new = np.array([self._row[int(node)] for node in candidates])
        known = _whiten(factor, self._covariance[np.ix_(rows, new)], float)
        spread = np.sqrt(np.maximum(self._covariance[new, new] - (known**2).sum(axis=0), 1.0))
        known, spread = known.astype(np.float32), spread.astype(np.float32)[:, None]
        at_leaks = (self._leak_signs[new] - known.T @ leaks) / spread
        at_rivals = (self._rival_signs[new] - known.T @ rivals) / spread
        left = np.empty(len(new))
        for at in range(0, len(new), 16):
            a, b = at_leaks[at : at + 16].take(i, axis=1), at_rivals[at : at + 16].take(j, axis=1)
            left[at : at + 16] = _weight(own + a * a, shared + a * b, other + b * b) @ (1 / before)
        shortlist = candidates[np.argsort(left, kind="stable")[:_SHORTLIST]].tolist()
        costs = [self.objective([*loggers, node]) for node in shortlist]
        return shortlist[int(np.argmin(costs))], min(costs)


def _whiten(factor: np.ndarray, signs: np.ndarray, dtype: type = np.float32) -> np.ndarray:
    return (solve_triangular(factor, signs, lower=True) if len(factor) else signs).astype(dtype)


def _norms(signs: np.ndarray) -> np.ndarray:
    """|s|², with the prior on the leak's size as one more sensor."""
    return (signs**2).sum(axis=0) + _LEAK_SIZE**-2


def _weight(own: np.ndarray, shared: np.ndarray, other: np.ndarray) -> np.ndarray:
    closeness = np.square(np.maximum(shared, 0)) / other - own  # −D²
    return np.exp(np.clip(closeness / _SOFTNESS, -30, 0))


def _sample(length: np.ndarray, size: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """At most `size` pipes, and the metres that each stands for."""
    if len(length) <= size:
        return np.arange(len(length)), length.astype(np.float32)
    step = length.sum() / size
    picked, times = np.unique(
        np.searchsorted(np.cumsum(length), (np.arange(size) + rng.random()) * step), return_counts=True
    )
    return picked, (times * step).astype(np.float32)
