"""From a district's stored series to its sensors' readings in SI, by the reader's own rules."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from app.districts import series as stored
from app.districts.series import KeptSeries, undated
from app.districts.setup import UNIT_OPTIONS, Setup
from app.districts.store import DistrictStore
from engine.errors import InputError, listed
from engine.network.model import Network
from engine.readings.conversion import NoRateError, Piece, build_sensor
from engine.readings.inspection import Column, Recording
from engine.readings.local_clock import LocalClock
from engine.readings.model import KINDS
from engine.readings.moves import Stays, stay_notices
from engine.readings.notices import column_notices
from engine.readings.parsing.parsed import ParsedFile, Series
from engine.readings.reader import place_series
from engine.units import DAY_S

Placed = tuple[list[Column], dict[tuple[str, str], list[Piece]], Stays, LocalClock]


@dataclass(frozen=True)
class SensorDays:
    """The sensors' readings around some days, and what the reader has to say about them."""

    first: int
    last: int
    sensors: list[Recording]
    warnings: list[str]


def sensor_days(store: DistrictStore, setup: Setup, network: Network, first: int, last: int) -> SensorDays:
    with store.transaction() as db:
        every = stored.between(db, first - 1, last + 1)  # the local clock may be a day off the written one
    unclear = [one for one in every if mapped_file(setup, one) is None]
    columns, pieces, stays, local = place(network, setup, [one for one in every if one not in unclear])
    problems, warnings = column_notices(network, [pair for pair in stays.matched if pair[0].count])
    warnings += [unclear_text(one) for one in unclear if len(one.clock)]
    refused, _ = stay_notices(stays, columns, [piece for own in pieces.values() for piece in own])
    warnings += [*problems, *stays.problems, *refused, *local.warnings]
    sensors, overruled = [], []
    for sensor in sorted(pieces.keys() - set(setup.excluded)):  # in one order, whichever file came first
        own = _latest_of(pieces[sensor])
        if sum(len(piece[2]) for piece in own) < sum(len(piece[2]) for piece in pieces[sensor]):
            overruled.append(sensor[1])
        try:
            sensors.append(build_sensor(network, own)[0])
        except NoRateError:
            continue
        except InputError as error:
            warnings += [f"{text} Until then it is left out." for text in error.problems]
    if overruled:
        warnings.append(
            f"{listed(overruled)}: two different columns give readings for the same times, and the later "
            "export's are used. Check that no two sensors share an element."
        )
    return SensorDays(first, last, sensors, list(dict.fromkeys(warnings)))


def place(network: Network, setup: Setup, every: Iterable[KeptSeries]) -> Placed:
    """Give it every known series, also those without readings: a tag's meaning may depend on the others."""
    groups = defaultdict(list)
    for one in every:
        groups[one.role, mapped_file(setup, one) or one.file].append(one)
    files = [
        (None if role == "readings" else role, ParsedFile(name, tuple(own)))
        for (role, name), own in groups.items()
    ]
    options = setup.options
    units = {kind: options.get(name) for kind, name in zip(KINDS, UNIT_OPTIONS, strict=True)}
    return place_series(
        network, files, units, setup.mapping, options.get("moves", ()), options.get("timezone")
    )


def mapped_file(setup: Setup, series: KeptSeries) -> str | None:
    """Where the mapping tells this tag apart by its file: the file that this one stands for.

    It is blank where the mapping does not, and None if it could be any of several.
    """
    rows = [row for row in setup.mapping if row.file and not row.since and row.tag == series.tag]
    if not rows:
        return ""
    for fitting in (
        [row for row in rows if row.file == series.file],
        [row for row in rows if undated(row.file) == undated(series.file)],
        [row for row in rows if row.kind == series.stated_kind],
    ):
        if len({replace(row, file="") for row in fitting}) == 1:
            return fitting[0].file
    return None


def unclear_text(series: KeptSeries) -> str:
    return (
        f"{series.file}: the mapping has several meanings for '{series.tag}', each for another file. Name "
        "this file like the one that it follows, with only the date changed."
    )


def kept(series: Series) -> KeptSeries:
    """The reader hands back the series that it was given."""
    return cast(KeptSeries, series)


def _latest_of(pieces: list[Piece]) -> list[Piece]:
    """Where a sensor's series overlap, as when its exports change their layout, the later one counts."""
    if len(pieces) == 1:
        return pieces
    batches = [
        np.array([kept(series).batches[day] for day in (series.clock // DAY_S).tolist()])
        for _, series, _ in pieces
    ]
    times, batch = np.concatenate([piece[2] for piece in pieces]), np.concatenate(batches)
    read = np.concatenate([np.isfinite(series.values) for _, series, _ in pieces])
    instants, which = np.unique(times, return_inverse=True)
    latest = np.zeros(len(instants), np.int64)
    np.maximum.at(latest, which[read], batch[read])
    found = []
    for (column, series, clock), own in zip(pieces, batches, strict=True):
        rows = (own >= latest[instants.searchsorted(clock)]) | np.isnan(series.values)
        offsets = None if series.offsets is None else series.offsets[rows]
        cut = replace(series, clock=series.clock[rows], offsets=offsets, values=series.values[rows])
        found += [(column, cut, clock[rows])] if rows.any() else []
    return found
