"""A network that is watched from day to day."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from hashlib import sha256
from typing import get_args

import numpy as np

from engine.calibration.fit import explained_failure
from engine.calibration.priors import PRIORS
from engine.errors import HydraulicError, InputError, listed
from engine.network.model import Network
from engine.progress import Progress, silent
from engine.readings.model import KINDS, Readings
from engine.watch import days, notes, storage
from engine.watch.beginning import first_model
from engine.watch.following import Knowledge, follow
from engine.watch.ledger import Ledger, as_day, decided, updated
from engine.watch.memory import Spell
from engine.watch.model import Carried
from engine.watch.noise import Upset
from engine.watch.register import Alarm, Decision, Note, Register, WatchedLeak
from engine.watch.tracks import Growth, Track


@dataclass(frozen=True, eq=False)
class _Log:
    """Everything that a watch keeps."""

    model: str  # a checksum of the .inp
    first: int | None = None  # the number of the first day
    night_flow: tuple[float, ...] = ()  # for each day since
    fitted: tuple[int, ...] = ()
    failures: int = 0  # days in a row that could not be fitted
    usual_runs: dict[days.Key, float] = field(default_factory=dict)
    last_read: dict[days.Key, int] = field(default_factory=dict)
    known: Knowledge | None = None
    ledger: Ledger = field(default_factory=Ledger)
    notes: dict[str, Note] = field(default_factory=dict)

    @property
    def last(self) -> int | None:
        return None if self.first is None else self.first + len(self.night_flow) - 1


_RECORDS: dict[str, type] = {
    "log": _Log,
    "knowledge": Knowledge,
    "calibration": Carried,
    "spell": Spell,
    "upset": Upset,
    "track": Track,
    "growth": Growth,
    "ledger": Ledger,
    "leak": WatchedLeak,
    "alarm": Alarm,
    "note": Note,
}


class Watch:
    """Goes through a network's readings day by day, and keeps a register of its leaks.

    Each day's result rests only on the readings up to that day. A watch never changes: `advance` and `decide`
    return a new one.

    Args:
        network: The model, from `read_network`.
    """

    def __init__(self, network: Network) -> None:
        self.network = network
        self._log = _Log(sha256(network.source).hexdigest())

    def _with(self, log: _Log) -> Watch:
        watch = Watch(self.network)
        watch._log = log
        return watch

    @property
    def through(self) -> np.datetime64 | None:
        """The last day that has been taken in."""
        return None if self._log.last is None else as_day(self._log.last)

    @cached_property
    def register(self) -> Register:
        """The leaks, alarms and notes so far."""
        log = self._log
        return Register(
            leaks=tuple(sorted(log.ledger.entries.values(), key=lambda leak: (leak.start, leak.name))),
            alarms=log.ledger.alarms,
            notes=tuple(sorted(log.notes.values(), key=lambda note: (note.start, note.kind, note.element))),
            days=as_day(log.first or 0) + np.arange(len(log.night_flow)),
            night_flow=np.array(log.night_flow, dtype=float),
            warnings=tuple(_warnings(log)),
        )

    def advance(self, readings: Readings, *, progress: Progress = silent) -> Watch:
        """Take in each whole day after `through`.

        Args:
            readings: They need to cover only the new days, and sensors may come and go. Their last day counts
                as whole if the next reading would be due at midnight or later.
            progress: Is called with the fraction done and a message. It may raise to cancel.

        Raises:
            InputError: A sensor is not on an element of the model.
        """
        for kind in KINDS:
            (self.network.links if kind == "flows" else self.network.nodes)(getattr(readings, kind).ids)
        log, new = self._log, list(days.whole_days(readings, self._log.last))
        lined_up: dict[str, Network] = {}
        for done, (day, own) in enumerate(new):
            progress(done / len(new), f"Watching {as_day(day)}")
            log = _next_day(self.network, lined_up, log, day, own)
        progress(1.0, "Done")
        return self._with(log)

    def decide(self, leak: str, decision: Decision) -> Watch:
        """Take in the analyst's word on a leak.

        Args:
            leak: Its `name` in the register.
            decision: "acknowledge" marks it as seen. "dismiss" says that it is no leak: it stays in the
                model, and comes back only if it doubles. "close" says that it has been repaired: it comes
                back if the next days show that it still runs. "reopen" takes back any of those.

        Raises:
            InputError: There is no such leak or decision.
        """
        log, ledger = self._log, self._log.ledger
        if decision not in get_args(Decision):
            raise InputError(f"'{decision}' is no decision. Choose one of: {', '.join(get_args(Decision))}.")
        if leak not in ledger.entries:
            raise InputError(f"The register has no leak '{leak}'. It has: {listed(list(ledger.entries))}.")
        assert log.known is not None and log.last is not None
        ledger, tracks = decided(ledger, log.known.tracks, leak, decision, log.last)
        return self._with(replace(log, ledger=ledger, known=replace(log.known, tracks=tracks)))

    def to_bytes(self) -> bytes:
        """All that it has learnt, for `from_bytes`. The model and the readings are not in it."""
        return storage.pack(self._log, _RECORDS)

    @classmethod
    def from_bytes(cls, network: Network, data: bytes) -> Watch:
        """Go on exactly where a watch of this model was saved.

        Raises:
            InputError: The bytes are damaged, or are those of another model's watch.
        """
        watch, log = cls(network), storage.unpack(data, _RECORDS)
        if log.model != watch._log.model:
            raise InputError(f"The saved watch is of another model than {network.name}. Start a new one.")
        return watch._with(log)


def _next_day(
    network: Network, lined_up: dict[str, Network], log: _Log, day: int, readings: Readings
) -> _Log:
    """`lined_up` keeps the model on each start day, so that its equations are prepared only once."""
    written, missed = dict(log.notes), 0 if log.last is None else day - log.last - 1
    if missed:
        written[f"gap {day}"] = Note("gap", "", as_day(day - missed), as_day(day), "There are no readings.")
    read = {(kind, element): day for kind in KINDS for element in getattr(readings, kind).ids}
    last_read = {
        key: at for key, at in (log.last_read | read).items() if day - at <= PRIORS.watch_memory_days
    }
    sound, impossible = days.without_impossible(network, readings)
    sound, frozen, usual_runs = days.without_frozen(sound, log.usual_runs)
    present = notes.about_sensors(day, impossible, frozen, sorted(last_read.keys() - read.keys()))
    log = replace(
        log,
        first=day if log.first is None else log.first,
        night_flow=(*log.night_flow, *[np.nan] * missed, days.night_flow(network, sound)),
        usual_runs=usual_runs,
        last_read=last_read,
    )
    try:
        with explained_failure(network):
            known, slots = log.known, days.in_slots(network, sound)
            if known is None or log.failures >= PRIORS.watch_failures:
                model, valves = first_model(network, slots)
                known = Knowledge.first(network, model, known)
                written = notes.about_valves(network, written, day, valves)
            if (start := known.model.start_day) not in lined_up:
                lined_up[start] = network if start == network.start_day else network.starting_on(start)
            known = follow(lined_up[start], known, slots)
    except (HydraulicError, InputError):
        text = "The model cannot be fitted to the readings, so nothing is watched. Check their units and IDs."
        present["unfitted"] = Note("unclear", "", as_day(day), None, text)
        return replace(log, failures=log.failures + 1, notes=notes.lasting(written, day, present))
    odd = any(one.day == day and one.passing + one.lasting > PRIORS.unexplained for one in known.upsets)
    # A valve's effect is only roughly known until it goes into the model.
    if odd and not any(one.kind == "valve" and one.sure_days and one.end is None for one in known.tracks):
        text = "The readings changed in a way that no known cause explains. A leak could hide in that."
        present["unexplained"] = Note("unclear", "", as_day(day), None, text)
    fitted = (*log.fitted, day)
    ledger = updated(network, log.ledger, known.tracks, np.array(fitted), readings.times[-1])
    written = notes.about_tracks(network, notes.lasting(written, day, present), known.tracks)
    for name, entry in ledger.entries.items():
        if entry.is_open and name in log.ledger.entries and log.ledger.entries[name].status == "closed":
            text = f"The leak near {entry.pipe} was closed, but it is still running. It is open again."
            written[f"running {name} {day}"] = Note("unclear", entry.pipe, as_day(day), as_day(day + 1), text)
    return replace(log, fitted=fitted, failures=0, known=known.without_past(), ledger=ledger, notes=written)


def _warnings(log: _Log) -> list[str]:
    if log.first is None:
        return ["The readings hold no whole day yet, so nothing has been watched."]
    kinds, found = {kind for kind, _ in log.last_read}, []
    if len(log.fitted) < 7:
        found.append("The watch has had under a week of readings, so it sees only plain bursts so far.")
    if log.known and log.known.spells and not any(one.count[0].any() for one in log.known.spells[-3:]):
        found.append("There are no readings before 06:00, so a leak cannot be told from customers' use.")
    if "pressures" not in kinds:
        found.append("There are no pressures, so a leak can be placed no better than between the meters.")
    if "flows" not in kinds:
        found.append("There are no flows, so the night flow is unknown and the leaks' sizes are rough.")
    return found
