"""The normal distribution's log probability, from a table. A search needs millions, and SciPy's is slow."""

import numpy as np
from scipy.special import log_ndtr

_FIRST, _LAST, _PER_UNIT = -30, 9, 256  # the table's range; between its points the error is below 2e-6
_LOGS = log_ndtr(np.arange(_FIRST * _PER_UNIT, _LAST * _PER_UNIT + 2) / _PER_UNIT)
_RISES = np.diff(_LOGS)


def log_below(scores: np.ndarray) -> np.ndarray:
    """ln Φ."""
    place = (np.fmin(np.fmax(scores, _FIRST), _LAST) - _FIRST) * _PER_UNIT
    point = place.astype(np.intp)
    logs = _LOGS.take(point) + (place - point) * _RISES.take(point)
    if (beyond := ~(scores >= _FIRST)).any():
        logs[beyond] = log_ndtr(scores[beyond])
    return logs
