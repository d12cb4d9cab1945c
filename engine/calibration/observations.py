"""What the fit has to match: heads, metered flows, and the flows that tanks' levels imply."""

from dataclasses import dataclass

import numpy as np

from engine.calibration.priors import PRIORS
from engine.errors import InputError
from engine.hydraulics.state import State
from engine.network.model import Network, NodeKind
from engine.readings.model import Readings
from engine.readings.sensors import Posting, Sensor

TANK_FLOW = "tank flows"  # the kind of a sensor that is worked out from a level


@dataclass(frozen=True, eq=False)
class Observations:
    """A column for each posting: first the heads, then the flows."""

    postings: tuple[Posting, ...]
    nodes: np.ndarray  # of the heads
    links: np.ndarray  # that the flows are made of
    link_signs: np.ndarray  # flows × links: a meter has one link, and a tank may have several
    unit: np.ndarray  # SI per unit. A unit is near the sensor's noise, which keeps covariances well scaled.
    values: np.ndarray  # instants × postings, in units
    warnings: tuple[str, ...]

    @property
    def is_meter(self) -> np.ndarray:
        return np.arange(len(self.postings)) >= len(self.nodes)

    def of_kind(self, *kinds: str) -> np.ndarray:
        return np.array([one.sensor.kind in kinds for one in self.postings])

    def predicted(self, state: State) -> np.ndarray:
        flows = state.flows[:, self.links] @ self.link_signs.T
        return np.hstack([state.heads[:, self.nodes], flows]) / self.unit

    def by_posting(self, rows: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """From a row for each of `nodes` and then of `links`, in SI, to one for each posting, in its unit."""
        heads = len(self.nodes)
        posted = np.empty_like(rows, shape=(len(self.unit), rows.shape[1])) if out is None else out
        posted[:heads], posted[heads:] = rows[:heads], self.link_signs @ rows[heads:]
        posted /= self.unit.astype(posted.dtype)[:, None]
        return posted

    def by_gain(self, rows: np.ndarray) -> np.ndarray:
        """Each meter's mean reading at these instants, and 0 for the other sensors."""
        read = self.values[rows]
        return np.nansum(read, axis=0) / np.maximum(np.isfinite(read).sum(axis=0), 1) * self.is_meter


def observe(network: Network, readings: Readings, supplied: np.ndarray, logger_noise: float) -> Observations:
    nodes = network.nodes(readings.pressures.ids + readings.levels.ids)
    heads = network.elevation[nodes] + np.hstack([readings.pressures.values, readings.levels.values])
    meters = network.links(readings.flows.ids)
    postings = [one for kind in ("pressures", "levels", "flows") for one in readings.postings(kind)]
    reached = list(supplied[np.concatenate([nodes, network.start[meters]])])
    warnings = tuple(
        f"{one.element} is left out: in the model, no reservoir or tank reaches it."
        for one, connected in zip(postings, reached, strict=True)
        if not connected
    )
    columns, unit = [*heads.T, *readings.flows.values.T], [logger_noise] * len(nodes)
    unit += [PRIORS.meter_noise * _rms(flows) + PRIORS.least_meter_noise for flows in readings.flows.values.T]
    signs = [1.0 * (np.arange(len(network.link_ids)) == meter) for meter in meters]
    for level, values in zip(readings.postings("levels"), readings.levels.values.T, strict=True):
        tank = network.node_index[level.element]
        inwards = 1.0 * (network.end == tank) - (network.start == tank)
        if network.node_kind[tank] == NodeKind.TANK and not np.isin(np.flatnonzero(inwards), meters).all():
            flows, noise = tank_inflow(network, tank, readings.times, values, logger_noise)
            postings.append(
                Posting(Sensor(TANK_FLOW, level.sensor.name), level.element, level.first, level.last)
            )
            columns.append(flows)
            unit.append(noise)
            signs.append(inwards)
            reached.append(True)

    values = np.array(columns).reshape(len(columns), len(readings.times)).T
    keep = np.array(reached, dtype=bool) & np.isfinite(values).any(axis=0)
    if not keep.any():
        raise InputError(
            "No pressure, level or flow was read at these times. Choose times that the loggers cover."
        )
    link_signs = np.array(signs).reshape(len(signs), len(network.link_ids))[keep[len(nodes) :]]
    links, units = np.flatnonzero(link_signs.any(axis=0)), np.array(unit)[keep]
    kept = tuple(one for one, wanted in zip(postings, keep, strict=True) if wanted)
    return Observations(
        kept, nodes[keep[: len(nodes)]], links, link_signs[:, links], units, values[:, keep] / units, warnings
    )


def tank_inflow(
    network: Network, tank: int, times: np.ndarray, levels: np.ndarray, level_noise: float
) -> tuple[np.ndarray, float]:
    """The net flow into a tank (m³/s), from the volumes before and after each instant; and its noise.

    It is NaN where those say little of the instant: across a gap, when a pump switches, and at the limits.
    """
    curve, seconds = network.tank_curves[tank], np.diff(times).astype(float)
    near = (seconds > 0) & (seconds <= PRIORS.tank_flow_hours * 3600)
    if near.sum() < 2:
        return np.full(len(times), np.nan), 1.0
    free = (levels > network.min_level[tank] + PRIORS.tank_at_limit) & (
        levels < network.max_level[tank] - PRIORS.tank_at_limit
    )
    volume = np.where(free, np.interp(levels, *curve.T), np.nan)
    rate = np.diff(volume) / np.where(near, seconds, np.nan)
    before, after = np.append(np.nan, rate), np.append(rate, np.nan)
    area = np.ptp(curve[:, 1]) / max(np.ptp(curve[:, 0]), 1e-9)
    noise = area * level_noise / np.median(seconds[near]) + PRIORS.tank_flow_error * _rms(rate)
    # The two rates share a reading, so noise alone parts them by √6 of a level's error.
    steady = np.abs(after - before) < 3 * np.sqrt(6) * noise
    return np.where(steady, (before + after) / 2, np.nan), float(noise + PRIORS.least_meter_noise)


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.nansum(values**2) / max(np.isfinite(values).sum(), 1)))
