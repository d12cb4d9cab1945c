"""Clean CSV files, with units in the headers, that read back as they were written."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from engine.readings.model import KINDS, Readings
from engine.readings.sensor_table import as_text
from engine.units import FLOW_M3S, LENGTH_M, PRESSURE_M, Units


def table_csv(times: np.ndarray, ids: Sequence[str], values: np.ndarray, unit: str) -> str:
    """A column per ID. `values` are in `unit` already."""
    table = pd.DataFrame(values, columns=[f"{as_text(name)} ({unit.replace('³', '3')})" for name in ids])
    table.insert(0, "Timestamp", pd.DatetimeIndex(times).strftime("%Y-%m-%d %H:%M:%S"))
    return table.to_csv(index=False, float_format="%.7g", lineterminator="\n")


def readings_csv(readings: Readings, units: Units) -> dict[str, str]:
    """Kind → the text of its file, for each kind that has sensors."""
    flow = (units.flow, FLOW_M3S)
    scales = {
        "pressures": (units.pressure, PRESSURE_M),
        "flows": flow,
        "levels": (units.length, LENGTH_M),
        "demands": flow,
    }
    return {
        kind: table_csv(readings.times, channel.ids, channel.values / sizes[unit], unit)
        for kind in KINDS
        for channel, (unit, sizes) in [(getattr(readings, kind), scales[kind])]
        if channel.ids
    }


def write_readings(readings: Readings, folder: str | os.PathLike[str], units: Units) -> dict[str, Path]:
    """Write pressures.csv, flows.csv and so on. Returns kind → path, as `read_readings` takes them."""
    Path(folder).mkdir(parents=True, exist_ok=True)
    paths = {}
    for kind, text in readings_csv(readings, units).items():
        paths[kind] = Path(folder, f"{kind}.csv")
        paths[kind].write_bytes(text.encode("utf-8"))
    return paths
