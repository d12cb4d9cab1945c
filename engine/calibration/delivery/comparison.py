"""The readings against EPANET's runs of two files."""

from collections.abc import Collection

import numpy as np

from engine.calibration.delivery.report import SensorFit
from engine.calibration.priors import PRIORS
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


def fitted_worse(sensors: tuple[SensorFit, ...]) -> list[str]:
    """The sensors that the calibrated file misses by clearly more, and by enough to matter."""
    worse = []
    for one in sensors:
        (before, after), least = one.rms, PRIORS.logger_worth_a_visit
        if one.kind == "flows":
            least = PRIORS.meter_worth_a_visit * np.sqrt(np.nanmean(one.measured**2))
        worse += [one.sensor] * bool(after > max(PRIORS.clearly_worse * before, least))
    return worse
