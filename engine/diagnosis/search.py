"""Weigh the explanations of a change against each other: nothing, leaks, faults, or some of each."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.special import logsumexp

from engine.diagnosis.change import Change
from engine.diagnosis.scan import Scan, Scanner, Sites

# How large the background change may be, as factors on its variance, and their log priors.
_BACKGROUND = {0.3: 0.0, 3.0: -0.5, 30.0: -2.0, 300.0: -4.0, 3000.0: -7.0}
_INFLATION = {1.0: 0.0, 1.5: -0.5, 2.5: -1.5, 5.0: -2.5, 12.0: -4.0, 40.0: -6.0}  # on all the noise
_LOG_ODDS_OF_FAULT = -1.0  # some sensor or inlet has shifted, against none
_LOG_ODDS_OF_ANOTHER_LEAK = -4.0
_NEEDED = 1.0  # log evidence for one of several leaks, given the others
_MOST_FAULTS = 2
_SWEEPS = 40


@dataclass(frozen=True)
class Explanation:
    leaks: tuple[int, ...]  # sites
    faults: tuple[int, ...]  # positions in `Change.faults`
    noise: tuple[int, float]  # the likeliest background and inflation
    log_posterior: float


class Search:
    def __init__(self, change: Change, sites: Sites) -> None:
        self.change, self.sites = change, sites
        identity = np.eye(len(change.observed))
        backgrounds = list(product(_BACKGROUND, _BACKGROUND))
        factors = [
            cholesky(identity + a * change.diffuse + b * change.creep, lower=True) for a, b in backgrounds
        ]
        self._whiteners = np.array([solve_triangular(factor, identity, lower=True) for factor in factors])
        self._log_prior = np.array([_BACKGROUND[a] + _BACKGROUND[b] for a, b in backgrounds])
        self._log_prior += np.log(np.einsum("bii->bi", self._whiteners)).sum(axis=1)
        self._observed = self._whiteners @ change.observed
        self._scanners: dict[tuple[int, float], Scanner] = {}

    def explanations(self, most_leaks: int) -> list[Explanation]:
        """Those worth weighing, best first. More leaks and faults are tried while they help."""
        found = [self._settle((), ())]
        found.append(self._with_fault(found[0]))
        latest = found[0]
        while len(latest.leaks) < most_leaks:
            best = max(one.log_posterior for one in found)
            latest = self._with_leak(latest)
            found += [latest, self._with_fault(latest)]
            if len(latest.leaks) == 1:
                found.append(self._with_leak(found[1]))
            elif max(one.log_posterior for one in found) <= best:
                break
        while 0 < len((leader := max(found, key=lambda one: one.log_posterior)).faults) < _MOST_FAULTS:
            found.append(self._with_fault(leader))
            if found[-1].log_posterior <= leader.log_posterior:
                break
        distinct = {
            (len(one.leaks), frozenset(one.faults)): one
            for one in sorted(found, key=lambda e: e.log_posterior)
        }
        return sorted(distinct.values(), key=lambda one: -one.log_posterior)

    def scans(self, explanation: Explanation, *, thorough: bool) -> list[Scan]:
        """Each leak's posterior. With several, `thorough` lets the others roam too (Gibbs sampling)."""
        leaks = list(explanation.leaks)
        scanner, faults = (
            self._scanner(explanation.noise),
            self._fault_columns(explanation.faults, explanation.noise),
        )
        scans = [scanner.scan(leaks[:at] + leaks[at + 1 :], faults) for at in range(len(leaks))]
        if not thorough or len(leaks) < 2:
            return scans
        random, sums = np.random.default_rng(0), np.zeros((len(leaks), 3, len(self.sites.link)))
        for _, at in product(range(_SWEEPS), range(len(leaks))):
            scan = scanner.scan(leaks[:at] + leaks[at + 1 :], faults)
            sums[at] += scan.probability * [
                np.ones_like(scan.flow),
                scan.flow,
                scan.flow**2 + scan.flow_std**2,
            ]
            leaks[at] = int(random.choice(len(scan.flow), p=scan.probability))
        weight = np.maximum(sums[:, 0], 1e-300)
        flow = sums[:, 1] / weight
        std = np.sqrt(np.maximum(sums[:, 2] / weight - flow**2, 1e-18))
        return [Scan(*parts) for parts in zip(np.log(weight), flow, std, strict=True)]

    def flow_errors(self, explanation: Explanation) -> np.ndarray:
        return self._scanner(explanation.noise).flow_errors()

    def fitted(self, explanation: Explanation) -> tuple[np.ndarray, np.ndarray]:
        """The part of the change that is explained, background included; and the size of each cause."""
        background, inflation = explanation.noise
        whitener = self._whiteners[background]
        columns = whitener @ self._columns(explanation.leaks, explanation.faults)
        gram = columns.T @ columns + inflation * np.eye(columns.shape[1])
        sizes = np.linalg.solve(gram, columns.T @ self._observed[background])
        unexplained = whitener.T @ (self._observed[background] - columns @ sizes) / inflation
        return self.change.observed - unexplained, sizes

    def _columns(self, leaks: tuple[int, ...], faults: tuple[int, ...]) -> np.ndarray:
        of_leaks = self.sites.blend(self.change.signatures, list(leaks)) * self.sites.flow_scales[-1]
        return np.hstack([of_leaks, *(self.change.faults[fault].columns for fault in faults)])

    def _fault_columns(self, faults: tuple[int, ...], noise: tuple[int, float]) -> np.ndarray:
        return self._whiteners[noise[0]] @ self._columns((), faults) / np.sqrt(noise[1])

    def _scanner(self, noise: tuple[int, float]) -> Scanner:
        if noise not in self._scanners:
            if len(self._scanners) > 3:
                self._scanners.pop(next(iter(self._scanners)))
            whitener = self._whiteners[noise[0]] / np.sqrt(noise[1])
            self._scanners[noise] = Scanner(
                self.sites, whitener @ self.change.observed, whitener @ self.change.signatures
            )
        return self._scanners[noise]

    def _log_likelihoods(self, leaks: tuple[int, ...], faults: tuple[int, ...]) -> np.ndarray:
        """Backgrounds × inflations, with their priors, and with the causes' sizes integrated out."""
        columns = self._whiteners @ self._columns(leaks, faults)
        strength, directions = np.linalg.eigh(columns.transpose(0, 2, 1) @ columns)
        match = np.einsum("bcd,bc->bd", directions, np.einsum("bkc,bk->bc", columns, self._observed))
        inflation = np.array(list(_INFLATION))
        damped = np.maximum(strength, 0)[:, :, None] + inflation
        misfit = (self._observed**2).sum(axis=1)[:, None] - (match[:, :, None] ** 2 / damped).sum(axis=1)
        volume = self._observed.shape[1] * np.log(inflation) + np.log(damped / inflation).sum(axis=1)
        return (
            self._log_prior[:, None] + np.array(list(_INFLATION.values())) - (misfit / inflation + volume) / 2
        )

    def _likeliest_noise(self, leaks: tuple[int, ...], faults: tuple[int, ...]) -> tuple[int, float]:
        table = self._log_likelihoods(leaks, faults)
        background, inflation = np.unravel_index(table.argmax(), table.shape)
        return int(background), list(_INFLATION)[inflation]

    def _settle(self, start: tuple[int, ...], faults: tuple[int, ...]) -> Explanation:
        """Move each leak to its best site and choose the noise again, in turns; then weigh the result."""
        leaks, spread = list(start), 0.0
        for _ in range(6):
            before, spread = list(leaks), 0.0
            noise = self._likeliest_noise(tuple(leaks), faults)
            for at in range(len(leaks)):
                scan = self._scanner(noise).scan(
                    leaks[:at] + leaks[at + 1 :], self._fault_columns(faults, noise)
                )
                leaks[at] = int(scan.log_weight.argmax())
                # The evidence over all sites and flows, against the Gaussian evidence at this one site.
                at_site = self._log_likelihoods(tuple(leaks), faults) - self._log_likelihoods(
                    tuple(leaks[:at] + leaks[at + 1 :]), faults
                )
                spread += scan.log_evidence - at_site[noise[0], list(_INFLATION).index(noise[1])]
                if len(leaks) > 1 and scan.log_evidence < _NEEDED:  # one leak counted twice
                    spread += _LOG_ODDS_OF_ANOTHER_LEAK
            if leaks == before:
                break
        log_prior = _LOG_ODDS_OF_ANOTHER_LEAK * max(len(leaks) - 1, 0)
        log_prior += len(faults) * (_LOG_ODDS_OF_FAULT - np.log(len(self.change.faults)))
        evidence = logsumexp(self._log_likelihoods(tuple(leaks), faults)) + spread
        return Explanation(tuple(leaks), faults, noise, float(evidence + log_prior))

    def _with_leak(self, known: Explanation) -> Explanation:
        scanner, faults = self._scanner(known.noise), self._fault_columns(known.faults, known.noise)
        leaks = list(known.leaks)
        starts = [(*leaks, int(scanner.scan(leaks, faults).log_weight.argmax()))]
        for at in range(len(leaks)):  # or one of them is really two
            others = leaks[:at] + leaks[at + 1 :]
            starts.append((*others, *scanner.best_pair(others, faults)))
        return max((self._settle(start, known.faults) for start in starts), key=lambda one: one.log_posterior)

    def _with_fault(self, known: Explanation) -> Explanation:
        # A large background may be standing in for the fault, so the smallest one is tried as well.
        suspects = {self._best_fault(known, noise) for noise in (known.noise, (0, 1.0))}
        tried = [self._settle(known.leaks, (*known.faults, fault)) for fault in sorted(suspects)]
        return max(tried, key=lambda one: one.log_posterior)

    def _best_fault(self, known: Explanation, noise: tuple[int, float]) -> int:
        whitener = self._whiteners[noise[0]] / np.sqrt(noise[1])
        held = whitener @ self._columns(known.leaks, known.faults)
        taken = held @ np.linalg.solve(held.T @ held + np.eye(held.shape[1]), held.T @ whitener)
        precision = whitener.T @ (whitener - taken)
        columns = np.array([fault.columns for fault in self.change.faults])
        weighed = columns.transpose(0, 2, 1) @ precision
        gram, match = weighed @ columns + np.eye(columns.shape[-1]), weighed @ self.change.observed
        gain = (match * np.linalg.solve(gram, match[..., None])[..., 0]).sum(axis=1) - np.linalg.slogdet(
            gram
        )[1]
        gain[list(known.faults)] = -np.inf
        return int(gain.argmax())
