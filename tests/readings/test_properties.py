"""Seeded: readings written in a random dialect read back, and damage only ever raises InputError."""

import contextlib
import csv
import io
import random
import warnings
import zipfile
from datetime import datetime, timedelta

import numpy as np
import pytest

from engine import InputError, read_readings
from engine.readings.sensor_file import read_sensor_file
from tests.readings.tables import workbook

PER_METRE = {"m": 1, "ft": 3.28084, "bar": 0.0980665, "kPa": 9.80665, "psi": 1.422334}
DATES = ("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%Y", "%b %d, %Y", "%Y/%m/%d", "%d/%m/%y")
CLOCKS = ("%H:%M", "%H:%M:%S", "%I:%M %p", "%I:%M:%S %p", "%H:%M:%S+02:00")


def dialect(seed):
    """A file's bytes, and the IDs, times and pressures that it holds."""
    pick, rng = random.Random(seed), np.random.default_rng(seed)
    ids = pick.sample(["A1", "B2", "C3", "007", "10", "MAIN_L"], pick.randint(1, 5))
    step = pick.choice([30, 60, 180])
    start = datetime(2023, pick.randint(1, 12), pick.randint(1, 27))
    times = [start + timedelta(minutes=step * at) for at in range(1440 // step + pick.randint(2, 20))]
    values = rng.uniform(45, 55, (len(times), len(ids)))
    values[1:][rng.random(values[1:].shape) < 0.08] = np.nan
    unit, sep, mark = pick.choice(list(PER_METRE)), pick.choice(",;\t|"), pick.choice(".,")
    date, clock, split = pick.choice(DATES), pick.choice(CLOCKS), pick.random() < 0.3
    gap, as_workbook = pick.choice(["", "NaN", "-9999", "#N/A", "Bad Input", "---"]), pick.random() < 0.15

    def number(value):
        if np.isnan(value):
            return gap
        return value * PER_METRE[unit] if as_workbook else f"{value * PER_METRE[unit]:.4f}".replace(".", mark)

    def stamp(time):
        return [f"{time:{date}}", f"{time:{clock}}"] if split else [f"{time:{date} {clock}}"]

    when = ["Date", "Time"] if split else [pick.choice(["Timestamp", "Date/Time", "Zeit", ""])]
    tags = [pick.choice([name, name.lower(), f" {name} "]) for name in ids]
    if pick.random() < 0.4:
        header = [["Tag", *when, "Value", "Unit"]]
        rows = [
            [tag, *stamp(t), number(v), unit]
            for t, row in zip(times, values, strict=True)
            for tag, v in zip(tags, row, strict=True)
        ]
    else:
        header = pick.choice(
            [
                [when + [f"{tag} ({unit})" for tag in tags]],
                [when + tags, [""] * len(when) + [unit] * len(ids)],
            ]
        )
        rows = [[*stamp(t), *map(number, row)] for t, row in zip(times, values, strict=True)]
    pick.choice([list.reverse, pick.shuffle, len])(rows)
    rows = pick.choice([[], [["Zone Süd"], []], [["Exported", "2023-12-31 08:00"]]]) + header + rows
    rows += pick.choice([[], [[], ["End of report"]], [["Count", *[len(rows)] * (len(header[0]) - 1)]]])
    if as_workbook:
        return workbook({"Sheet1": rows}), ids, times, values
    text, quoting = io.StringIO(), pick.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    csv.writer(text, delimiter=sep, quoting=quoting, lineterminator=pick.choice(["\n", "\r\n"])).writerows(
        rows
    )
    return text.getvalue().encode(pick.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])), ids, times, values


def damaged(data, pick):
    data = bytearray(data)
    for _ in range(pick.choice([1, 2, 10, 50])):
        at = pick.randrange(len(data) + 1) if pick.random() < 0.6 else pick.randrange(80)
        junk = [b"", pick.randbytes(3), b'"', b"\n", b",", b";", b"\0", b"9" * 400, b"1e999", b"-", data[:60]]
        data[at : at + pick.choice([0, 1, 8, 300, len(data)])] = pick.choice(junk)
    return bytes(data)


def damaged_inside(data, pick):
    """A workbook whose archive is sound and whose XML is not."""
    with zipfile.ZipFile(io.BytesIO(data)) as source, zipfile.ZipFile(out := io.BytesIO(), "w") as target:
        victim = pick.choice([name for name in source.namelist() if name.startswith("xl/")])
        for name in source.namelist():
            target.writestr(name, damaged(source.read(name), pick) if name == victim else source.read(name))
    return out.getvalue()


@pytest.mark.parametrize("seed", range(150))
def test_random_dialects_read_back(network, save, seed):
    data, ids, times, values = dialect(seed)
    readings = read_readings(network, pressures=save(data))
    assert readings.times.tolist() == times
    columns = [readings.pressures.ids.index(name) for name in ids]
    np.testing.assert_allclose(readings.pressures.values[:, columns], values, atol=1e-3)


@pytest.mark.parametrize("seed", range(60))
def test_damage_raises_only_input_errors(network, save, seed):
    data, pick = dialect(seed)[0], random.Random(seed)
    for _ in range(6):
        inside = data.startswith(b"PK") and pick.random() < 0.7
        path = save(damaged_inside(data, pick) if inside else damaged(data, pick))
        with warnings.catch_warnings(action="error"):
            with contextlib.suppress(InputError):
                read_sensor_file(path)
            try:
                readings = read_readings(network, **{pick.choice(["pressures", "demands"]): path})
            except InputError as error:
                assert all("export.csv" in problem for problem in error.problems)
            else:
                assert (np.diff(readings.times).astype(int) > 0).all()
                assert not np.isinf(readings.pressures.values).any()
