"""Sensor readings in SI, on one clock."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

import numpy as np

from engine.errors import InputError
from engine.readings.sensors import Posting, Sensor
from engine.readings.typed import typed_end, typed_time

KINDS = ("pressures", "flows", "levels", "demands")
Moment = str | datetime | np.datetime64
Period = tuple[Moment, Moment]  # both ends included
Doubts = dict[str, set[tuple[str, str]]]  # a sentence → the sensors that it is about, as (kind, ID)


@dataclass(frozen=True, eq=False)
class Channel:
    """The readings of all the sensors of one kind.

    Attributes:
        ids: The model's IDs of the elements that the sensors sit on: links for flows, and otherwise nodes.
        values: A row for each of `Readings.times` and a column for each ID, in SI. NaN is a gap.
    """

    ids: tuple[str, ...]
    values: np.ndarray


@dataclass(frozen=True, eq=False)
class Readings:
    """Every sensor's readings at common instants, in SI. Make them with `read_readings` or `simulate`.

    `times` are on the network's local clock, and each of the four channels has a row for each of them. A kind
    with no sensors has a channel with no columns. `warnings` are sentences on what the reader assumed or left
    out. `doubts` are those of them that could change an answer, such as an assumed unit that does not fit the
    model, and a `Localization` repeats them.

    Readings never change: `between`, `take` and `without` return new ones.
    """

    times: np.ndarray  # datetime64[s], ascending
    pressures: Channel  # m of water above the node's elevation
    flows: Channel  # m³/s, positive from the link's start to its end
    levels: Channel  # m above the tank's floor
    demands: Channel  # m³/s
    warnings: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()  # those of the warnings that could change an answer
    tags: dict[tuple[str, str], str] = field(default_factory=dict)  # (kind, element) → its sensor's name
    doubted: Doubts = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, times: np.ndarray, **channels: Channel) -> Readings:
        """Readings from the given kinds; the other kinds are empty."""
        empty = Channel((), np.empty((len(times), 0)))
        every: dict[str, Any] = dict.fromkeys(KINDS, empty) | channels
        return cls(np.asarray(times, dtype="datetime64[s]"), **every)

    def take(self, rows: np.ndarray | slice) -> Readings:
        """These instants only."""
        taken = self._each(lambda _, channel: Channel(channel.ids, channel.values[rows]))
        return replace(taken, times=self.times[rows])

    def between(self, period: Period, name: str = "period") -> Readings:
        """The instants within a period; messages call it `name`."""
        first, last = to_period(period)
        if first > last:
            raise InputError(f"The {name} starts at {first}, after its end at {last}. Swap the two times.")
        rows = np.flatnonzero((self.times >= first) & (self.times <= last))
        if not len(rows):
            held = (
                f"They run from {self.times[0]} to {self.times[-1]}."
                if len(self.times)
                else "There are none."
            )
            raise InputError(f"The {name} {first} to {last} holds no readings. {held}")
        return self.take(rows)

    def without(self, sensors: Iterable[tuple[str, str]]) -> Readings:
        """Leave out sensors, each given as (kind, ID), and the doubts that were about them alone."""
        dropped = {(kind, name) for kind, name in sensors}

        def kept(kind: str, channel: Channel) -> Channel:
            columns = [at for at, name in enumerate(channel.ids) if (kind, name) not in dropped]
            return Channel(tuple(channel.ids[at] for at in columns), channel.values[:, columns])

        left = {text: about - dropped for text, about in self.doubted.items()}
        doubts = tuple(text for text in self.doubts if left.get(text, True))
        return replace(self._each(kept), doubts=doubts, doubted=left)

    def postings(self, kind: str) -> tuple[Posting, ...]:
        """Which sensor gave each column of this kind, and when."""
        channel = getattr(self, kind)
        spans = (self.times[np.isfinite(column)] for column in channel.values.T)
        return tuple(
            Posting(
                Sensor(kind, self.tags.get((kind, element), element)),
                element,
                *((span.min(), span.max()) if len(span) else (None, None)),
            )
            for element, span in zip(channel.ids, spans, strict=True)
        )

    def vacated(self) -> set[tuple[str, str]]:
        """The places that a sensor has left for another, as (kind, ID)."""
        read = (
            [one for kind in KINDS for one in self.postings(kind) if one.last is not None]
            if self.tags
            else []
        )
        latest = {one.sensor: one for one in sorted(read, key=lambda one: str(one.last))}
        return {(one.sensor.kind, one.element) for one in read if latest[one.sensor] is not one}

    def moved(self, kind: str, element: str, *, to: str, at: Moment) -> Readings:
        """The readings of the sensor on `element` belong to another element from this time on."""
        channel, later = getattr(self, kind), self.times >= to_time(at)
        if element not in channel.ids:
            raise InputError(f"There are no {kind} at {element}, so no sensor can be moved from there.")
        ids = tuple(dict.fromkeys((*channel.ids, to)))
        values = np.full((len(self.times), len(ids)), np.nan)
        values[:, : len(channel.ids)] = channel.values
        old, new = ids.index(element), ids.index(to)
        if np.isfinite(values[later, new]).any():
            raise InputError(f"{to} has {kind} of its own after {at}. Choose a free element for the sensor.")
        values[later, new], values[later, old] = values[later, old], np.nan
        changed: dict[str, Any] = {kind: Channel(ids, values)}
        return replace(
            self, tags=self.tags | {(kind, to): self.tags.get((kind, element), element)}, **changed
        )

    def _each(self, change: Callable[[str, Channel], Channel]) -> Readings:
        changed: dict[str, Any] = {kind: change(kind, getattr(self, kind)) for kind in KINDS}
        return replace(self, **changed)


def readings_held(readings: Readings) -> np.ndarray:
    """Which rows hold a reading."""
    return np.any([np.isfinite(getattr(readings, kind).values).any(axis=1) for kind in KINDS], axis=0)


def to_time(moment: Moment) -> np.datetime64:
    """A local clock time, from a datetime or from text in any spelling that a file may have."""
    if isinstance(moment, str):
        return typed_time(moment)
    if isinstance(moment, datetime):
        return np.datetime64(moment.replace(tzinfo=None), "s")
    return moment.astype("datetime64[s]")


def to_period(period: Period) -> tuple[np.datetime64, np.datetime64]:
    """Its first and last instants. An end written as 24:00 stays within its day."""
    first, last = period
    return to_time(first), typed_end(last) if isinstance(last, str) else to_time(last)
