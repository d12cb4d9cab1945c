"""Weigh the explanations of a change against each other: nothing, one cause, or several together."""

from collections import Counter
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from engine.calibration.algebra import lower_factor, lower_inverse
from engine.calibration.fit import Fit
from engine.calibration.priors import PRIORS
from engine.calibration.step import Step
from engine.diagnosis.cause import Cause, Instance, Scan, log_sum
from engine.diagnosis.change import Change
from engine.diagnosis.scan import Pick, Picks, Scanner, columns_of, first_columns
from engine.progress import tick

_BACKGROUNDS = 0.3 * 10.0 ** np.arange(5)  # factors on the variance of each background
INFLATIONS = np.array([1.0, 1.5, 2.5, 5.0, 12.0, 40.0, 200.0, 2e3, 5e4])  # on all the noise
_KEPT_SCANNED = 1_000_000  # candidates, over all the scans that are kept whole


class Noise(NamedTuple):
    background: int  # which pair of _BACKGROUNDS
    level: int  # which of INFLATIONS

    @property
    def diffuse(self) -> float:
        return float(_BACKGROUNDS[self.background // len(_BACKGROUNDS)])

    @property
    def inflation(self) -> float:
        return float(INFLATIONS[self.level])


QUIET = Noise(0, 0)


def is_leak(cause: Cause) -> bool:
    return cause.name == "leak"


@dataclass(frozen=True)
class Explanation:
    picks: Picks
    causes: tuple[Cause, ...]  # of the picks
    noise: Noise  # the likeliest
    log_posterior: float  # over all candidates, sizes and noises, for these causes

    @property
    def leaks(self) -> int:
        return sum(map(is_leak, self.causes))

    @property
    def can_be_modelled(self) -> bool:
        return not any(cause.rival_only for cause in self.causes)

    def without(self, at: int) -> Picks:
        return self.picks[:at] + self.picks[at + 1 :]


def _suspects_of(picks: Picks) -> tuple[int, ...]:
    return tuple(sorted(pick.suspect for pick in picks))


class Search:
    def __init__(self, change: Change) -> None:
        self.change = change
        identity = np.eye(len(change.observed))
        pairs = list(product(_BACKGROUNDS, _BACKGROUNDS))
        factors = np.column_stack([np.ones(len(pairs)), pairs])
        covariances = np.tensordot(factors, np.array([identity, change.diffuse, change.creep]), axes=1)
        self.whiteners = covariances.transpose(0, 2, 1)  # each takes its covariance's place
        for whitener, covariance in zip(self.whiteners, covariances, strict=True):
            tick()
            whitener[:] = lower_inverse(lower_factor(covariance))
        # Each tenfold of a background costs more than the last, and so does each doubling of the noise.
        tens = np.log10(np.array(pairs) / _BACKGROUNDS[0])
        by_background = -PRIORS.background_penalty * (tens**2).sum(axis=1)
        by_background += np.log(np.einsum("bii->bi", self.whiteners)).sum(axis=1)
        self._log_prior = by_background[:, None] - PRIORS.inflation_penalty * np.log(INFLATIONS)
        self._observed = self.whiteners @ change.observed
        self._scanners = [Scanner(change, whitener) for whitener in self.whiteners]
        self._whitened: dict[Pick, np.ndarray] = {}
        self._peaks: dict[tuple[Noise, int, Picks], tuple[int, float]] = {}
        self._scans: dict[tuple[Noise, int, Picks], Scan] = {}
        self._tables: dict[Picks, np.ndarray] = {}

    def explanations(self) -> list[Explanation]:
        """Those worth weighing, best first. Causes are added one at a time while they help."""
        found: dict[tuple[int, ...], Explanation] = {}

        def keep(one: Explanation) -> Explanation:
            key = _suspects_of(one.picks)
            if key not in found or one.log_posterior > found[key].log_posterior:
                found[key] = one
            return one

        def ranked(some: list[Explanation]) -> list[Explanation]:
            return sorted(some, key=lambda one: -one.log_posterior)

        def best_part(one: Explanation, known: Explanation) -> float:
            """What it has to beat. A leak improves on a faulty sensor, but may be better still without it."""
            parts = (_suspects_of(one.without(at)) for at in range(len(one.picks)))
            return max([known.log_posterior, *(found[key].log_posterior for key in parts if key in found)])

        growing = [keep(self._settle(()))]
        while growing:
            grown = [
                (keep(self._grown(known, suspect)), known)
                for known, suspect in product(growing, range(len(self.change.suspects)))
                if self._promising(known, suspect)
            ]
            better = {one for one, known in grown if one.log_posterior > best_part(one, known) - 1}
            leaders = ranked([one for one in found.values() if one in better])
            # The best explanation without a leak is the rival that decides the verdict, so it always goes on.
            rival = [one for one in leaders if not one.leaks][:1]
            growing = list(dict.fromkeys(leaders[: PRIORS.search_width] + rival))
        best = ranked(list(found.values()))[0]
        for at in range(len(best.picks)):  # an early pick may have been standing in for a later one
            keep(self._settle(best.without(at)))
        return ranked(list(found.values()))

    def scan(self, suspect: int, held: Picks, noise: Noise) -> Scan:
        key = noise, suspect, tuple(sorted(held))
        if key not in self._scans:
            scan = self._scanners[noise.background].scan(suspect, key[2], noise.inflation)
            while self._scans and len(self._scans) * len(scan.size) > _KEPT_SCANNED:
                self._scans.pop(next(iter(self._scans)))
            self._scans[key] = scan
        return self._scans[key]

    def _peak(self, suspect: int, held: Picks, noise: Noise) -> tuple[int, float]:
        """All that the search needs of a scan: its best candidate, and its log evidence."""
        key = noise, suspect, tuple(sorted(held))
        if key not in self._peaks:
            scan = self.scan(suspect, held, noise)
            self._peaks[key] = int(scan.log_weight.argmax()), scan.log_evidence
        return self._peaks[key]

    def instances(self, explanation: Explanation) -> list[Instance]:
        """One for each pick, with the others held where they are."""
        sizes, found = self._sizes(explanation), []
        starts = first_columns(self.change, explanation.picks)
        for at, (pick, first) in enumerate(zip(explanation.picks, starts, strict=True)):
            suspect = self.change.suspects[pick.suspect]
            candidates, chosen = suspect.candidates, np.array([pick.candidate])
            own = sizes[first : first + candidates.width] * candidates.widest(chosen)
            effect = candidates.effects_of(chosen)[:, :, 0] @ own
            scan = self.scan(pick.suspect, explanation.without(at), explanation.noise)
            found.append(
                Instance(suspect.cause, pick.candidate, float(own[0]), effect, suspect.schedule, scan)
            )
        return found

    def leak_scans(self, explanation: Explanation, sweeps: int) -> list[Scan]:
        """Each leak's posterior, while the explanation's other causes roam too (Gibbs sampling)."""
        picks, noise = list(explanation.picks), explanation.noise
        leaks = [at for at, cause in enumerate(explanation.causes) if is_leak(cause)]
        scans = [self.scan(pick.suspect, explanation.without(at), noise) for at, pick in enumerate(picks)]
        roaming = [at for at, scan in enumerate(scans) if at in leaks or scan.probability.max() < 0.99]
        if len(roaming) < 2:
            return [scans[at] for at in leaks]
        random, sums = np.random.default_rng(0), np.zeros((len(picks), 3, len(scans[leaks[0]].size)))
        for _, at in product(range(sweeps), roaming):
            scan = self.scan(picks[at].suspect, (*picks[:at], *picks[at + 1 :]), noise)
            probability = scan.probability
            if at in leaks:
                sums[at] += probability * [
                    np.ones_like(scan.size),
                    scan.size,
                    scan.size**2 + scan.size_std**2,
                ]
            picks[at] = Pick(picks[at].suspect, int(random.choice(len(probability), p=probability)))
        weight = np.maximum(sums[leaks, 0], 1e-300)
        size = sums[leaks, 1] / weight
        std = np.sqrt(np.maximum(sums[leaks, 2] / weight - size**2, 1e-18))
        return [Scan(*parts) for parts in zip(np.log(weight), size, std, strict=True)]

    def background(self, explanation: Explanation) -> np.ndarray:
        """The part of the change that the explanation puts down to the background and to the added noise."""
        whitener = self.whiteners[explanation.noise.background]
        left = self.left(explanation)
        return left - whitener.T @ (whitener @ left) / explanation.noise.inflation

    def left(self, explanation: Explanation) -> np.ndarray:
        """The part of the change that its causes do not explain."""
        return self.change.observed - columns_of(self.change, explanation.picks) @ self._sizes(explanation)

    def _sizes(self, explanation: Explanation) -> np.ndarray:
        background = explanation.noise.background
        columns = self.whiteners[background] @ columns_of(self.change, explanation.picks)
        gram = columns.T @ columns + explanation.noise.inflation * np.eye(columns.shape[1])
        return np.linalg.solve(gram, columns.T @ self._observed[background])

    def table(self, picks: Picks) -> np.ndarray:
        """Log likelihoods by background and inflation, with their priors, and the sizes integrated out."""
        if (picks := tuple(sorted(picks))) not in self._tables:
            rows = self._rows(picks)
            strength, directions = np.linalg.eigh(rows @ rows.transpose(0, 2, 1))
            match = np.einsum("bcd,bc->bd", directions, np.vecdot(rows, self._observed[:, None]))
            damped = np.maximum(strength, 0)[:, :, None] + INFLATIONS
            misfit = (self._observed**2).sum(axis=1)[:, None] - (match[:, :, None] ** 2 / damped).sum(axis=1)
            volume = self._observed.shape[1] * np.log(INFLATIONS) + np.log(damped / INFLATIONS).sum(axis=1)
            self._tables[picks] = self._log_prior - (misfit / INFLATIONS + volume) / 2
        return self._tables[picks]

    def _rows(self, picks: Picks, backgrounds: int | slice = slice(None)) -> np.ndarray:
        """Backgrounds × sizes × coordinates: `columns_of`, whitened."""
        count, size = self._observed.shape
        for pick in set(picks).difference(self._whitened):
            self._whitened[pick] = self.change.of_pick(*pick).T @ self.whiteners.transpose(0, 2, 1)
        parts = (np.empty((count, 0, size)), *(self._whitened[pick] for pick in picks))
        return np.concatenate([part[backgrounds] for part in parts], axis=-2)

    def _gain(self, pick: Pick, others: Picks, noise: Noise) -> float:
        """What one more pick adds to `table`, at one noise."""
        rows = self._rows((*others, pick), noise.background)
        whitener = lower_inverse(lower_factor(rows @ rows.T / noise.inflation + np.eye(len(rows))))
        own = slice(len(rows) - self._whitened[pick].shape[1], None)
        match = whitener[own] @ (rows @ self._observed[noise.background]) / noise.inflation
        return float(match @ match / 2 + np.log(whitener.diagonal()[own]).sum())

    def _likeliest_noise(self, picks: Picks) -> Noise:
        return Noise(*divmod(int(self.table(picks).argmax()), len(INFLATIONS)))

    def _settle(self, start: Picks) -> Explanation:
        """Move each pick to its best candidate and choose the noise again, in turns; then weigh it all."""
        picks, spread = list(start), 0.0
        suspects = [self.change.suspects[pick.suspect] for pick in start]
        causes = tuple(suspect.cause for suspect in suspects)
        for _ in range(6):
            before, moves = list(picks), []
            noise = self._likeliest_noise(tuple(picks))
            for at, (suspect, _) in enumerate(before):
                others = (*picks[:at], *picks[at + 1 :])
                best, log_evidence = self._peak(suspect, others, noise)
                picks[at] = Pick(suspect, best)
                moves.append((others, log_evidence))
            if picks == before:
                break
        for pick, cause, (others, log_evidence) in zip(picks, causes, moves, strict=True):
            # The evidence over all candidates and sizes, against the Gaussian evidence at this one.
            spread += log_evidence - self._gain(pick, others, noise)
            # Two leaks side by side each make the other needless, and would count one's evidence twice.
            if log_evidence < PRIORS.needed and causes.count(cause) > 1:
                spread -= PRIORS.needless_penalty
        log_prior = sum(cause.log_odds(count) for cause, count in Counter(causes).items())
        log_prior += sum(suspect.log_odds for suspect in suspects)
        return Explanation(
            tuple(picks), causes, noise, log_sum(self.table(tuple(picks))) + spread + log_prior
        )

    def _promising(self, known: Explanation, suspect: int) -> bool:
        cause = self.change.suspects[suspect].cause
        count = known.causes.count(cause)
        if count >= cause.most or len(known.picks) >= PRIORS.most_causes:
            return False
        together = (*known.causes, cause)
        if any(map(is_leak, together)) and any(one.rival_only for one in together):
            return False
        odds = cause.log_odds(count + 1) - cause.log_odds(count)
        # A large background may be standing in for the cause, so the smallest one is tried as well.
        return (is_leak(cause) and self.change.suspects[suspect].usual) or any(
            self._peak(suspect, known.picks, noise)[1] + odds > -PRIORS.hopeless
            for noise in (known.noise, QUIET)
        )

    def _grown(self, known: Explanation, suspect: int) -> Explanation:
        best = {self._peak(suspect, known.picks, noise)[0] for noise in (known.noise, QUIET)}
        starts = [(*known.picks, Pick(suspect, candidate)) for candidate in sorted(best)]
        for at, pick in enumerate(known.picks):  # or one leak is really two
            if pick.suspect == suspect and is_leak(known.causes[at]):
                scanner, others = self._scanners[known.noise.background], known.without(at)
                starts.append((*others, *scanner.best_pair(suspect, others, known.noise.inflation)))
        return max(map(self._settle, starts), key=lambda one: one.log_posterior)


@dataclass(frozen=True, eq=False)
class Weighing:
    """One step of the fit, and the explanations that it finds."""

    fit: Fit
    step: Step
    search: Search
    explanations: list[Explanation]  # best first
