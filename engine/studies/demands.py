"""What customers really draw, as against what the model says."""

from collections.abc import Sequence

import numpy as np

from engine.network.model import DAY_S, Network
from engine.studies.scenario import Fault, ScenarioSettings, stream

# A residential day, hour by hour from midnight, as a share of its peak.
DAILY_PATTERN = np.array(
    [
        *(0.42, 0.35, 0.31, 0.30, 0.33, 0.46, 0.74, 1.00, 0.97, 0.86, 0.80, 0.77),
        *(0.79, 0.77, 0.72, 0.70, 0.74, 0.83, 0.92, 0.94, 0.86, 0.76, 0.65, 0.52),
    ]
)
_NOISE_MEMORY_S = 3600.0


def true_demands(network: Network, times: np.ndarray, conditions: ScenarioSettings, seed: int) -> np.ndarray:
    """Instants × nodes, at evenly spaced times."""
    demands = network.demands_at(times)
    seconds = (times - times[0].astype("datetime64[D]")).astype(float)
    days = np.arange(seconds[-1] // DAY_S + 2)
    by_day = _lognormal(conditions.daily_noise, stream(seed, "days").standard_normal(len(days)))
    common = np.interp(seconds / DAY_S, days + 0.5, by_day)
    if conditions.daily_pattern and not _varies(network):
        common *= np.interp(seconds / 3600, np.arange(24), DAILY_PATTERN, period=24)

    own = 1 + conditions.demand_error * stream(seed, "demand error").uniform(-1, 1, demands.shape[1])
    noise = stream(seed, "demand noise").standard_normal(demands.shape)
    kept = np.exp(-(seconds[1] - seconds[0]) / _NOISE_MEMORY_S)
    for row in range(1, len(noise)):  # first-order autoregression, with variance 1
        noise[row] = kept * noise[row - 1] + np.sqrt(1 - kept**2) * noise[row]
    # A negative demand is a supply: it follows the town, without a customer's scatter.
    return (
        demands * common[:, None] * np.where(demands > 0, own * _lognormal(conditions.demand_noise, noise), 1)
    )


def with_extra_use(
    network: Network, demands: np.ndarray, faults: Sequence[Fault], times: np.ndarray, hours: np.ndarray
) -> np.ndarray:
    """The demands with hot days and customers who draw by day."""
    hot, drawn = np.ones(len(times)), np.zeros_like(demands)
    for fault in faults:
        if fault.kind == "hot_day":
            hot += fault.size * (fault.begun(hours) & fault.by_day(times))
        elif fault.kind == "customer":
            drawn[fault.begun(hours) & fault.by_day(times), network.node_index[fault.element]] += fault.size
    return demands * hot[:, None] + drawn


def _varies(network: Network) -> bool:
    used = abs(network.patterns.base_demand).sum(axis=1) > 0
    return any(
        np.ptp(factors) > 0 for factors, use in zip(network.patterns.factors, used, strict=True) if use
    )


def _lognormal(deviation: float, normal: np.ndarray) -> np.ndarray:
    """Positive factors with mean 1 and this standard deviation."""
    variance = np.log1p(deviation**2)
    return np.exp(np.sqrt(variance) * normal - variance / 2)
