"""Calibrated files against loggers that they never saw: python -m benchmarks.calibrated_model FIELD_FOLDER

The files are run by WNTR's EPANET 2.2, so that nothing of Seepline's stands between them and the readings.
"""

import argparse
from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import wntr

import engine
from benchmarks.tables import print_table

DISTRICTS = ("exning", "stkl")
QUARTERS = 4


def hourly_heads(path: Path, folder: Path) -> pd.DataFrame:
    """The first day of a file's own run, by the hour."""
    model = wntr.network.WaterNetworkModel(str(path))
    heads = wntr.sim.EpanetSimulator(model).run_sim(str(folder / "run")).node["head"]
    return heads.loc[3600 * np.arange(24)].reset_index(drop=True)


def rms(modelled: pd.DataFrame, measured: pd.DataFrame) -> float:
    errors = modelled.loc[measured.index.hour, measured.columns].to_numpy() - measured.to_numpy()
    return float(np.sqrt(np.nanmean(errors**2)))


def pooled(errors: Iterable[float]) -> float:
    return float(np.sqrt(np.mean(np.square(list(errors)))))


def district(data: Path, name: str, days: list[int] | None, folder: Path) -> list[dict[str, object]]:
    path, pressures = data / f"{name}.inp", data / f"{name}_p.csv"
    network = engine.read_network(path)
    readings = engine.read_readings(network, pressures=pressures, flows=data / f"{name}_q.csv")
    heads = pd.read_csv(pressures, index_col=0, parse_dates=True).rename(columns=lambda head: head.split()[0])
    loggers = [one for one in heads if network.is_junction[network.node_index[one]]]
    dates, original, rows = sorted(set(heads.index.date)), hourly_heads(path, folder), []
    for number in days or range(1, len(dates) + 1):
        date, other = dates[number - 1], dates[number % len(dates)]
        same_day, next_day = (heads[heads.index.date == one] for one in (date, other))
        for quarter in range(QUARTERS):
            out = loggers[quarter::QUARTERS]
            kept = readings.without(("pressures", one) for one in out)
            engine.calibrate(network, kept, period=(f"{date} 00:00", f"{date} 23:59")).save(
                folder / "new.inp"
            )
            calibrated = hourly_heads(folder / "new.inp", folder)
            shifted = original.add(same_day["reservoir_1"].to_numpy() - original["reservoir_1"], axis=0)
            rows.append(
                {
                    "District": name,
                    "Day": number,
                    "Quarter": quarter + 1,
                    "Before": rms(original, same_day[out]),
                    "Inlet head only": rms(shifted, same_day[out]),
                    "After": rms(calibrated, same_day[out]),
                    "After, fitted loggers": rms(calibrated, same_day[loggers].drop(columns=out)),
                    "Next day, before": rms(original, next_day[out]),
                    "Next day, after": rms(calibrated, next_day[out]),
                }
            )
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument(
        "--days", type=int, nargs="+", help="Which days to calibrate on, from 1. By default all."
    )
    given = parser.parse_args()
    with TemporaryDirectory() as folder:
        table = pd.DataFrame(
            [row for name in DISTRICTS for row in district(given.data, name, given.days, Path(folder))]
        )
    print_table(
        ["District", "Day", "Before", *(f"Quarter {at + 1}" for at in range(QUARTERS)), "Next day"],
        (
            [
                *key,
                *(
                    (one, ".2f")
                    for one in (pooled(rows["Before"]), *rows["After"], pooled(rows["Next day, after"]))
                ),
            ]
            for key, rows in table.groupby(["District", "Day"])
        ),
    )
    print_table(
        ["District", "Files", "Within 1 m", "Worst", *table.columns[3:]],
        (
            [name, len(rows), (rows["After"] < 1).sum(), (rows["After"].max(), ".2f")]
            + [(one, ".2f") for one in map(pooled, rows.iloc[:, 3:].to_numpy().T)]
            for name, rows in table.groupby("District")
        ),
    )


if __name__ == "__main__":
    main()
