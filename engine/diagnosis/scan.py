"""The evidence for one more instance of a cause at every candidate, with others held in the model."""

from itertools import accumulate
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import get_blas_funcs

from engine.calibration.algebra import inverse
from engine.calibration.jacobians import pieces
from engine.diagnosis.cause import Candidates, Scan
from engine.diagnosis.change import Change
from engine.diagnosis.normal import log_below
from engine.progress import tick

_PAIRED_CANDIDATES, _PAIRED_ROWS = 400, 50


class Pick(NamedTuple):
    suspect: int  # position in `Change.suspects`
    candidate: int


Picks = tuple[Pick, ...]


def columns_of(change: Change, picks: Picks) -> np.ndarray:
    """Coordinates × sizes: each pick's effects, at one standard deviation of its widest prior."""
    return np.concatenate(
        [np.empty((len(change.observed), 0)), *(change.of_pick(*pick) for pick in picks)], axis=1
    )


def first_columns(change: Change, picks: Picks) -> list[int]:
    """Where each pick's size stands among `columns_of`."""
    return [0, *accumulate(change.suspects[pick.suspect].candidates.width for pick in picks)][:-1]


def _matched(columns: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """weights·columns, worked out in the columns' precision."""
    return (weights.astype(columns.dtype, copy=False) @ columns).astype(float, copy=False)


def grams(candidates: Candidates, columns: np.ndarray, whitener: np.ndarray) -> np.ndarray:
    """Candidates × width × width: the products of each one's own columns, once whitened."""
    size, width = len(columns), candidates.width
    times_triangle, whitener = (
        get_blas_funcs("trmm", dtype=columns.dtype),
        whitener.astype(columns.dtype, copy=False),
    )

    def whitened(piece: slice) -> np.ndarray:
        return times_triangle(1.0, whitener, columns[:, piece], lower=True).T

    if candidates.mix is None:
        parts = (
            whitened(slice(piece.start * width, piece.stop * width)).reshape(-1, width, size)
            for piece in pieces(len(candidates.log_prior), size * width)
        )
        return np.concatenate([np.vecdot(some[:, :, None], some[:, None]) for some in parts], dtype=float)
    rows, squares = np.empty(columns.shape[::-1], columns.dtype), np.empty(columns.shape[1])
    for piece in pieces(len(rows), size):
        rows[piece] = some = whitened(piece)
        squares[piece] = np.vecdot(some, some)
    # |a·u + b·v|² = (a + b)(a·|u|² + b·|v|²) − a·b·|u − v|², whose last term needs little precision.
    (pairs, pair), (ends, shares) = candidates.blends, candidates.mix
    gaps = (np.subtract(*rows[pairs[:, piece]]) for piece in pieces(pairs.shape[1], 8 * size))
    apart = np.concatenate([np.vecdot(gap, gap) for gap in gaps])
    energy = shares.sum(axis=0) * (shares * squares[ends]).sum(axis=0) - shares.prod(axis=0) * apart[pair]
    return energy[:, None, None]


class Scanner:
    """Scans against one background, which the triangle `whitener` turns into unit noise."""

    def __init__(self, change: Change, whitener: np.ndarray) -> None:
        self._change, self._whitener = change, whitener
        self._observed = whitener @ change.observed
        self._alone: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        self._holds: dict[tuple[Picks, float], tuple[np.ndarray, np.ndarray, np.ndarray]] = {}

    def _prepared(self, suspect: int) -> tuple[np.ndarray, np.ndarray]:
        """Each candidate's Gram matrix, and its match with the change."""
        if suspect not in self._alone:
            candidates, columns = self._change.suspects[suspect].candidates, self._change.columns[suspect]
            match = candidates.of(_matched(columns, self._observed @ self._whitener))
            self._alone[suspect] = grams(candidates, columns, self._whitener), match
        return self._alone[suspect]

    def _held(self, held: Picks, inflation: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The held sizes' posterior covariance and mean, and weights for a column's overlap with each."""
        if (key := (held, inflation)) not in self._holds:
            columns = self._whitener @ columns_of(self._change, held)
            weights = columns.T / inflation
            covariance = inverse(weights @ columns + np.eye(columns.shape[1]))
            self._holds[key] = covariance, covariance @ (weights @ self._observed), weights @ self._whitener
        return self._holds[key]

    def scan(self, suspect: int, held: Picks, inflation: float) -> Scan:
        """Generalised least squares for the size at each candidate, integrated over its prior."""
        tick()
        candidates = self._change.suspects[suspect].candidates
        gram, match = (values / inflation for values in self._prepared(suspect))
        if held:
            covariance, sizes, weights = self._held(held, inflation)
            overlap = candidates.of(_matched(self._change.columns[suspect], weights))
            taken = (covariance @ overlap.reshape(len(sizes), -1)).reshape(overlap.shape)
            gram -= np.einsum("hci,hcj->cij", overlap, taken)
            match -= (sizes @ overlap.reshape(len(sizes), -1)).reshape(match.shape)
        scales = candidates.scales.reshape(len(candidates.scales), -1)
        shares = 1 / len(scales) if candidates.shares is None else candidates.shares[:, None]
        energy, pull, shape_evidence = _without_shape(gram, match, scales)
        precision = np.maximum(energy, 0) + scales**-2
        root = np.sqrt(precision)
        score = pull / root
        by_scale = score**2 / 2 - np.log(root) + (shape_evidence + np.log(shares / scales))
        if candidates.positive:
            by_scale += log_below(score) + np.log(2)
        top = by_scale.max(axis=0)
        weight = np.exp(by_scale - top)
        total = weight.sum(axis=0)
        precision = (weight * precision).sum(axis=0) / total
        size = (pull if pull.ndim == 1 else (weight * pull).sum(axis=0) / total) / precision
        log_weight = candidates.log_prior + top + np.log(total)
        for pick, at in zip(held, first_columns(self._change, held), strict=True):
            if self._change.suspects[pick.suspect].candidates.positive:  # and it has to stay so
                given = taken[at, :, 0]
                remaining = sizes[at] - given * (np.maximum(size, 0) if candidates.positive else size)
                log_weight += log_below(remaining / np.sqrt(covariance[at, at] + given**2 / precision))
            if self._change.suspects[pick.suspect].candidates is candidates and candidates.mix is None:
                log_weight[pick.candidate] = -np.inf
        return Scan(log_weight, size, 1 / np.sqrt(precision))

    def best_pair(self, suspect: int, held: Picks, inflation: float) -> Picks:
        """The two positive candidates that together explain most. Sought singly, the first falls between."""
        candidates = self._change.suspects[suspect].candidates
        tried = np.unique(np.linspace(0, len(candidates.log_prior) - 1, _PAIRED_CANDIDATES).astype(int))
        columns = candidates.of(self._change.columns[suspect], tried)[..., 0]
        whitened = self._whitener @ columns / np.sqrt(inflation)
        gram, match = whitened.T @ whitened, self._observed @ whitened / np.sqrt(inflation)
        if held:
            covariance, sizes, weights = self._held(held, inflation)
            overlap = weights @ columns
            gram, match = gram - overlap.T @ covariance @ overlap, match - sizes @ overlap
        energy = np.diag(gram) + candidates.widest(tried) ** -2
        gain = np.full(gram.shape, -1.0)
        for first in range(0, len(tried), _PAIRED_ROWS):  # a pair is the same either way round
            one, other = slice(first, first + _PAIRED_ROWS), slice(first, None)
            overlap = gram[one, other]
            # The two sizes, times the determinant.
            ours = match[one, None] * energy[other] - overlap * match[other]
            theirs = energy[one, None] * match[other] - overlap * match[one, None]
            determinant = np.maximum(energy[one, None] * energy[other] - overlap**2, 1e-30)
            explained = ours * match[one, None] + theirs * match[other]
            np.divide(explained, determinant, out=gain[one, other], where=(ours > 0) & (theirs > 0))
        best = sorted(np.unravel_index(gain.argmax(), gain.shape))
        return tuple(Pick(suspect, int(tried[at])) for at in best)


def _without_shape(
    gram: np.ndarray, match: np.ndarray, scales: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray | float]:
    """Integrate out all but each candidate's first column: its energy and match then, and their evidence."""
    if gram.shape[1] == 1:
        return gram[:, 0, 0], match[:, 0], 0.0
    variance = scales[..., None, None] ** 2
    damped = gram[:, 1:, 1:] + np.eye(gram.shape[1] - 1) / variance
    sides = np.stack([gram[:, 1:, 0], match[:, 1:]], axis=-1)
    products = sides.transpose(0, 2, 1) @ np.linalg.solve(
        damped, np.broadcast_to(sides, (*damped.shape[:-1], 2))
    )
    evidence = (products[..., 1, 1] - np.linalg.slogdet(damped * variance)[1]) / 2
    return gram[:, 0, 0] - products[..., 0, 0], match[:, 0] - products[..., 0, 1], evidence
