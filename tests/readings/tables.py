"""Two days of hourly pressures, and ways to write them down."""

import io
from datetime import datetime, timedelta

import numpy as np
import openpyxl

IDS = ("A1", "C3")
TIMES = [datetime(2024, 3, 4) + timedelta(hours=hour) for hour in range(48)]
VALUES = np.round(np.array([48.0, 52.0]) + np.random.default_rng(0).uniform(-1, 1, (48, 2)), 2)
ISO = "%Y-%m-%d %H:%M:%S"


def wide(stamp=ISO, header="Timestamp,A1,C3", number="{:.2f}".format, sep=",", times=TIMES, values=VALUES):
    spell = stamp if callable(stamp) else lambda time: time.strftime(stamp)
    rows = (sep.join([spell(t), *map(number, row)]) for t, row in zip(times, values, strict=True))
    return "\n".join([header.replace(",", sep), *rows]) + "\n"


def long(header="Tag,Timestamp,Value", row="{tag},{time},{value}", tags=IDS):
    rows = (
        row.format(tag=tag, time=time, value=value)
        for time, values in zip(TIMES, VALUES, strict=True)
        for tag, value in zip(tags, values, strict=True)
    )
    return "\n".join([header, *rows]) + "\n"


def series(header, values, start=TIMES[0], minutes=60):
    rows = (f"{start + timedelta(minutes=minutes * at)},{value}" for at, value in enumerate(values))
    return "\n".join([f"Time,{header}", *rows]) + "\n"


def workbook(sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def assert_clean(inspection, tolerance=1e-9):
    readings = inspection.checked()
    assert sorted(readings.pressures.ids) == list(IDS)
    assert readings.times.tolist() == TIMES
    order = np.argsort(readings.pressures.ids)
    np.testing.assert_allclose(readings.pressures.values[:, order], VALUES, atol=tolerance, rtol=0)


def mentions(texts, *parts):
    return any(all(part in str(text) for part in parts) for text in texts)
