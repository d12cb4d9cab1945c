"""The analyst's decisions, which are kept apart from the watch so that they outlive a rewind."""

import json
import sqlite3
from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace

import numpy as np

from app.workspace.rows import now
from engine.watch.register import Decision, Register, WatchedLeak, with_decision

_SAME_START_DAYS = 14  # how far other readings may move a leak's estimated start


@dataclass(frozen=True)
class LeakMark:
    """Enough to know a leak again when the days are watched anew, and it may get another name."""

    name: str
    start: str
    zone: str
    pipe: str
    search_area: list[str]
    through: str  # the last day watched. A leak that began later is another one.
    others: list[str]  # the names that the register's other leaks had

    @classmethod
    def of(cls, leak: WatchedLeak, register: Register) -> "LeakMark":
        others = [other.name for other in register.leaks if other.name[:10] != leak.name[:10]]
        place = (leak.zone, leak.pipe, list(leak.search_area))
        return cls(leak.name, str(leak.start), *place, str(register.days[-1]), others)

    @classmethod
    def from_json(cls, text: str) -> "LeakMark":
        return cls(**json.loads(text))

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    def find(self, register: Register) -> WatchedLeak | None:
        """The leak of this name, else one that began about then and may be in the same place."""

        def apart(leak: WatchedLeak) -> float:
            return abs(float((leak.start - np.datetime64(self.start)) / np.timedelta64(1, "D")))

        def near(leak: WatchedLeak) -> bool:
            return leak.pipe in (self.pipe, *self.search_area) or self.pipe in leak.search_area

        def unknown(leak: WatchedLeak) -> bool:
            return leak.name not in self.others and bool(leak.start <= np.datetime64(self.through))

        def unlikeness(leak: WatchedLeak) -> tuple[bool, bool, float]:
            # Two leaks of one day may have exchanged their letters.
            return not (near(leak) and leak.name[:10] == self.name[:10]), leak.name != self.name, apart(leak)

        alike = [
            leak
            for leak in register.leaks
            if (leak.name == self.name and (leak.zone == self.zone or near(leak)))
            or (near(leak) and apart(leak) <= _SAME_START_DAYS and unknown(leak))
        ]
        return min(alike, key=unlikeness, default=None)


@dataclass(frozen=True)
class Decided:
    number: int
    leak: LeakMark
    decision: Decision
    day: int | None  # after which the watch takes it in; None until a run has seen it


def record(db: sqlite3.Connection, leak: LeakMark, decision: Decision) -> None:
    values = (leak.to_json(), decision, now())
    db.execute("INSERT INTO decisions (leak, decision, made) VALUES (?, ?, ?)", values)


def stored(db: sqlite3.Connection, *, after: int = 0) -> list[Decided]:
    """In the order in which they were made, which is that of their numbers."""
    query = "SELECT number, leak, decision, day FROM decisions WHERE number > ? ORDER BY number"
    found = db.execute(query, (after,))
    return [Decided(number, LeakMark.from_json(leak), decision, day) for number, leak, decision, day in found]


def shown_in(register: Register, pending: Iterable[Decided]) -> Register:
    """The register as it will be once the watch has taken these in."""
    for one in pending:
        if leak := one.leak.find(register):
            new = with_decision(leak, one.decision, register.days[-1])
            register = replace(register, leaks=tuple(new if old is leak else old for old in register.leaks))
    return register
