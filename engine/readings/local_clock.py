"""Times with UTC offsets, put on the local clock that demands follow."""

from collections.abc import Sequence
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

import numpy as np
import pandas as pd

from engine.errors import InputError, listed
from engine.readings.inspection import Column
from engine.readings.model import Doubts
from engine.readings.parsing.parsed import Series
from engine.readings.typed import typed_id


class LocalClock:
    """The zone that the analyst names; else the offsets of the series that shows most of the local rules."""

    def __init__(self, series: Sequence[tuple[Column, Series]], timezone: str | None) -> None:
        try:
            self._zone = _zone(timezone.strip()) if timezone else None
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise InputError(f"'{timezone}' is not a time zone. Write it like Europe/Berlin.") from None
        self._done: dict[int, np.ndarray] = {}
        self._rules: tuple[np.ndarray, np.ndarray] | None = None
        self.warnings: list[str] = []
        self.doubts: Doubts = {}
        distinct = {id(s.clock): (s.clock, s.offsets) for _, s in series if s.offsets is not None}
        rules = [_rules(clock, offsets) for clock, offsets in distinct.values() if offsets.any()]
        if rules:
            self._rules = max(rules, key=lambda rule: (bool(np.ptp(rule[1])), np.ptp(rule[0])))
        in_utc = [column for column, s in series if s.offsets is not None and not s.offsets.any()]
        if in_utc and not rules and not timezone:
            self.warnings.append(
                f"{listed(list(dict.fromkeys(c.file for c in in_utc)))}: the times are in UTC, and are taken "
                "as the local time. If the local clock differs, set the timezone, like Europe/Berlin."
            )
            if len(in_utc) < len(series):  # then the files may be hours apart
                self.doubts[self.warnings[0]] = {(column.kind, column.element) for column in in_utc}

    def of(self, series: Series) -> np.ndarray:
        if series.offsets is None:
            return series.clock
        if id(series.clock) not in self._done:
            self._done[id(series.clock)] = self._convert(series.clock - series.offsets, series.offsets)
        return self._done[id(series.clock)]

    def _convert(self, utc: np.ndarray, own: np.ndarray) -> np.ndarray:
        if self._zone:
            local = pd.DatetimeIndex(utc.astype("datetime64[s]"), tz="UTC").tz_convert(self._zone)
            return np.asarray(local.tz_localize(None), dtype="datetime64[s]").astype(np.int64)
        if self._rules is None:
            return utc
        instants, offsets = self._rules
        shown = offsets[np.maximum(np.searchsorted(instants, utc, side="right") - 1, 0)]
        # Beyond those rules, a series with local offsets of its own knows better.
        beyond = ((utc < instants[0]) | (utc > instants[-1])) & own.any()
        return utc + np.where(beyond, own, shown)


def _zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except ZoneInfoNotFoundError:
        return ZoneInfo(typed_id(name.replace(" ", "_"), available_timezones()))


def _rules(clock: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Instants in UTC, ascending, and the local offset at each."""
    order = np.argsort(clock - offsets, kind="stable")
    instants, offsets = (clock - offsets)[order], offsets[order]
    changes = instants[1:][np.diff(offsets) != 0]
    if np.ptp(offsets) > 3600 or (np.diff(changes) < 20 * 86400).any():
        # Not daylight saving, but rows from several zones: the commonest is local.
        kinds, counts = np.unique(offsets, return_counts=True)
        offsets = np.full_like(offsets, kinds[counts.argmax()])
    return instants, offsets
