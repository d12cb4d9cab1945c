"""The evidence for one more instance of a cause at every candidate, with others held in the model."""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from engine.diagnosis.cause import Scan
from engine.diagnosis.change import Change

_CHUNK = 4096  # candidates at a time, which bounds the memory
_PAIRED_CANDIDATES = 400


class Pick(NamedTuple):
    suspect: int  # position in `Change.suspects`
    candidate: int


Picks = tuple[Pick, ...]


def columns_of(change: Change, picks: Picks) -> np.ndarray:
    """Coordinates × sizes: each pick's effects, at one standard deviation of its widest prior."""
    blocks = [np.empty((len(change.observed), 0))]
    for pick in picks:
        suspect, chosen = change.suspects[pick.suspect], np.array([pick.candidate])
        blocks.append(
            suspect.candidates.of(change.columns[pick.suspect], chosen)[:, 0]
            * suspect.candidates.widest(chosen)
        )
    return np.hstack(blocks)


def first_columns(change: Change, picks: Picks) -> np.ndarray:
    """Where each pick's size stands among `columns_of`."""
    return np.cumsum([0, *(change.suspects[pick.suspect].candidates.width for pick in picks)])[:-1]


class Scanner:
    """Scans under one noise model, which `whitener` turns into unit noise."""

    def __init__(self, change: Change, whitener: np.ndarray) -> None:
        self._change, self._whitener = change, whitener
        self._observed = whitener @ change.observed
        self._alone: dict[int, tuple[np.ndarray, np.ndarray, np.ndarray]] = {}

    def _prepared(self, suspect: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The whitened columns; each candidate's Gram matrix; and its match with the change."""
        if suspect not in self._alone:
            candidates = self._change.suspects[suspect].candidates
            columns, grams = self._whitener @ self._change.columns[suspect], []
            for first in range(0, len(candidates.log_prior), _CHUNK):
                some = candidates.of(columns, slice(first, first + _CHUNK))
                grams.append(np.einsum("kci,kcj->cij", some, some))
            self._alone[suspect] = columns, np.concatenate(grams), candidates.of(self._observed @ columns)
        return self._alone[suspect]

    def _held(self, suspect: int, held: Picks) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The held sizes' posterior covariance, and their overlap with the change and with each candidate."""
        columns = self._whitener @ columns_of(self._change, held)
        covariance = np.linalg.inv(columns.T @ columns + np.eye(columns.shape[1]))
        overlap = self._change.suspects[suspect].candidates.of(columns.T @ self._prepared(suspect)[0])
        return covariance, columns.T @ self._observed, overlap

    def scan(self, suspect: int, held: Picks) -> Scan:
        """Generalised least squares for the size at each candidate, integrated over its prior."""
        candidates, (_, gram, match) = self._change.suspects[suspect].candidates, self._prepared(suspect)
        if held:
            covariance, seen, overlap = self._held(suspect, held)
            taken = np.tensordot(covariance, overlap, axes=1)
            gram = gram - np.einsum("hci,hcj->cij", overlap, taken)
            match = match - np.tensordot(seen, taken, axes=1)
        scales = candidates.scales.reshape(len(candidates.scales), -1)
        shares = 1 / len(scales) if candidates.shares is None else candidates.shares[:, None]
        energy, pull, shape_evidence = _without_shape(gram, match, scales)
        precision = np.maximum(energy, 0) + scales**-2
        score = pull / np.sqrt(precision)
        by_scale = shape_evidence + score**2 / 2 - np.log(scales * np.sqrt(precision) / shares)
        if candidates.positive:
            by_scale += log_ndtr(score) + np.log(2)
        top = by_scale.max(axis=0)
        weight = np.exp(by_scale - top)
        total = weight.sum(axis=0)
        precision = (weight * precision).sum(axis=0) / total
        size = (weight * pull).sum(axis=0) / total / precision
        log_weight = candidates.log_prior + top + np.log(total)
        for pick, at in zip(held, first_columns(self._change, held), strict=True):
            if self._change.suspects[pick.suspect].candidates.positive:  # and it has to stay so
                given = taken[at, :, 0]
                remaining = covariance[at] @ seen - given * (
                    np.maximum(size, 0) if candidates.positive else size
                )
                log_weight += log_ndtr(remaining / np.sqrt(covariance[at, at] + given**2 / precision))
            if self._change.suspects[pick.suspect].candidates is candidates and candidates.mix is None:
                log_weight[pick.candidate] = -np.inf
        return Scan(log_weight, size, precision**-0.5)

    def best_pair(self, suspect: int, held: Picks) -> Picks:
        """The two positive candidates that together explain most. Sought singly, the first falls between."""
        candidates, (columns, _, match) = self._change.suspects[suspect].candidates, self._prepared(suspect)
        tried = np.unique(np.linspace(0, len(match) - 1, _PAIRED_CANDIDATES).astype(int))
        columns, match = candidates.of(columns, tried)[..., 0], match[tried, 0]
        gram = columns.T @ columns
        if held:
            covariance, seen, overlap = self._held(suspect, held)
            overlap = overlap[:, tried, 0]
            gram, match = gram - overlap.T @ covariance @ overlap, match - seen @ covariance @ overlap
        energy = np.diag(gram) + candidates.widest(tried) ** -2
        size = (match[:, None] * energy - gram * match) / np.maximum(
            np.outer(energy, energy) - gram**2, 1e-30
        )
        gain = np.where((size > 0) & (size.T > 0), size * match[:, None] + size.T * match, -1.0)
        return tuple(Pick(suspect, int(tried[at])) for at in np.unravel_index(gain.argmax(), gain.shape))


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
