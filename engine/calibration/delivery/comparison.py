"""The readings against EPANET's runs of two files."""

from collections.abc import Collection

import numpy as np

from engine.calibration.delivery.report import SensorFit
from engine.calibration.priors import PRIORS
from engine.errors import listed
from engine.network.model import LinkKind, Network, NodeKind
from engine.network.replay import LoggedOperation, replay
from engine.progress import Progress, part
from engine.readings.model import Readings

_KINDS = ("pressures", "levels", "flows")


def logged_operation(network: Network, readings: Readings) -> LoggedOperation | None:
    """The tanks' levels, and when the metered pumps ran that a control turns on and off."""
    levels = {
        name: values
        for name, values in zip(readings.levels.ids, readings.levels.values.T, strict=True)
        if network.node_kind[network.node_index[name]] == NodeKind.TANK and np.isfinite(values).any()
    }
    running = {}
    for name, values in zip(readings.flows.ids, readings.flows.values.T, strict=True):
        pump = network.link_index[name]
        switched = network.link_kind[pump] == LinkKind.PUMP and network.controlled[pump]
        if switched and np.isin(network.day.setting[:, pump], (0, 1)).all() and np.isfinite(values).any():
            idle = PRIORS.idle_flow * max(np.nanmax(values), network.day.flows[:, pump].max())
            running[name] = np.where(np.isfinite(values), values > idle, np.nan)
    shut = network.day.shut
    switching = (
        network.controlled & (network.link_kind == LinkKind.PIPE) & shut.any(axis=0) & ~shut.all(axis=0)
    )
    for name, values in list(running.items()):  # a bypass goes with its pump
        alike = shut == shut[:, [network.link_index[name]]]
        for link in np.flatnonzero(switching & (alike.all(axis=0) | ~alike.any(axis=0))):
            running[network.link_ids[link]] = values if alike[0, link] else 1 - values
    return LoggedOperation(levels, running) if levels or running else None


def compare(
    files: tuple[Network, Network],
    start: np.datetime64,
    readings: Readings,
    left_out: Collection[tuple[str, str]],
    logged: LoggedOperation | None,
    progress: Progress,
) -> tuple[SensorFit, ...]:
    runs = []
    for half, model in enumerate(files):
        nodes, links = (
            model.nodes(readings.pressures.ids + readings.levels.ids),
            model.links(readings.flows.ids),
        )
        heads, flows = replay(
            model, start, readings.times, nodes, links, logged, part(progress, half / 2, half / 2 + 0.5)
        )
        # A logger at a reservoir counts from the head that the original gives it.
        runs.append(np.hstack([heads - files[0].elevation[nodes], flows]).T)
    names = [(kind, name) for kind in _KINDS for name in getattr(readings, kind).ids]
    measured = np.hstack([getattr(readings, kind).values for kind in _KINDS]).T
    return tuple(
        SensorFit(*sensor, sensor not in left_out, measured[at], runs[0][at], runs[1][at])
        for at, sensor in enumerate(names)
        if np.isfinite(measured[at]).any()
    )


def complaints(sensors: tuple[SensorFit, ...]) -> list[str]:
    """Sentences on the sensors that the calibrated file misses by enough to matter."""
    worse, apart = [], []
    for kind in _KINDS:
        alike = [one for one in sensors if one.kind == kind]
        # Meters differ in size, so each one's miss is counted in its own flow.
        sizes = [
            np.sqrt(np.nanmean(one.measured**2)) + PRIORS.least_leak_scale if kind == "flows" else 1
            for one in alike
        ]
        misses = np.array([one.rms for one in alike]).reshape(-1, 2) / np.array(sizes)[:, None]
        least = PRIORS.meter_worth_a_visit if kind == "flows" else PRIORS.logger_worth_a_visit
        for at in np.argsort(-misses[:, 1]):
            before, after = misses[at]
            if after > max(PRIORS.clearly_worse * before, least):
                worse.append(alike[at].sensor)
            elif after > max(PRIORS.missed_apart * np.median(misses[:, 1]), 2 * least):
                apart.append(alike[at].sensor)
    said = [f"The calibrated file fits worse than the original at {listed(worse)}."] * bool(worse)
    return said + [
        f"The calibrated file still misses {listed(apart)} by far more than the other sensors. Check each "
        "sensor, and the model around it."
    ] * bool(apart)
