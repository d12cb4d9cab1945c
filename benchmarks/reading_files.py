"""Time and memory to read a year of 100 sensors, beside a tenth of it: `python -m benchmarks.reading_files`.

It writes its own files, and needs Linux or macOS for the memory figures.
"""

import multiprocessing
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from engine.network.reader import parse_network
from engine.readings.reader import read_readings

SENSORS, YEAR = 100, 365 * 288
IDS = [f"J{number}" for number in range(SENSORS)]


def model() -> bytes:
    junctions = "".join(f"{name} 0 0.1\n" for name in IDS)
    pipes = "".join(f"P{name} R {name} 100 100 120\n" for name in IDS)
    return (
        f"[JUNCTIONS]\n{junctions}[RESERVOIRS]\nR 50\n[PIPES]\n{pipes}[OPTIONS]\nUnits LPS\n[END]\n".encode()
    )


def write(path: Path, form: str, rows: int) -> None:
    rng = np.random.default_rng(0)
    stamps = pd.date_range("2023-01-01", periods=rows, freq="5min").strftime("%Y-%m-%d %H:%M:%S")
    with path.open("w", encoding="utf-8") as file:
        file.write(f"Timestamp,{','.join(IDS)}\n" if form == "wide" else "Tag,Timestamp,Value\n")
        for stamp in stamps:
            values = [f"{value:.3f}" for value in rng.normal(48, 1, SENSORS).tolist()]
            if form == "wide":
                file.write(f"{stamp},{','.join(values)}\n")
            else:
                file.writelines(f"{name},{stamp},{value}\n" for name, value in zip(IDS, values, strict=True))


def peak_mb() -> float:
    """This process's peak memory; NaN on Windows, which has no `resource`."""
    if sys.platform == "win32":
        return float("nan")
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def measure(path: Path, rows: int) -> tuple[float, float]:
    network = parse_network(model(), "star.inp")
    memory, start = peak_mb(), time.process_time()
    readings = read_readings(network, pressures=path)
    assert readings.pressures.values.shape == (rows, SENSORS)
    return time.process_time() - start, peak_mb() - memory


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for form in ("wide", "long"):
            costs = []
            for rows in (YEAR // 10, YEAR):
                path = Path(folder, f"{form}.csv")
                write(path, form, rows)
                with multiprocessing.get_context("spawn").Pool(1) as pool:
                    seconds, memory = pool.apply(measure, (path, rows))
                costs.append((seconds, memory))
                size = path.stat().st_size / 1e6
                print(f"{form}, {rows:,} instants, {size:.0f} MB: {seconds:.1f} s of CPU, {memory:.0f} MB")
            seconds, memory = np.divide(costs[1], costs[0])
            print(f"{form}, ten times the rows: {seconds:.1f} times the time, {memory:.1f} times the memory")


if __name__ == "__main__":
    main()
