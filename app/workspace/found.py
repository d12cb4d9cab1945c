"""Leaks that the crew found. Each belongs to a period, and says nothing about a run on other dates."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

Span = tuple[datetime, datetime]


@dataclass(frozen=True)
class FoundLeak:
    """A pipe, and a period in which it is known to have leaked."""

    pipe: str
    start: str = ""  # local clock time, ISO 8601; both ends are empty while the period is unknown
    end: str = ""
    date: str = ""  # when the crew found it; empty for a leak that is only known, to score answers against

    def runs_in(self, period: Any) -> bool:
        """Whether it leaked during any of this period, which is a pair of times."""
        own, other = span((self.start, self.end)), span(period)
        return bool(own and other and _overlap(own, other))

    def runs_throughout(self, period: Any) -> bool:
        own, other = span((self.start, self.end)), span(period)
        return bool(own and other and own[0] <= other[0] and other[1] <= own[1])


def span(period: Any) -> Span | None:
    """A stored period as two times; None if it is absent, half typed or out of order."""
    try:
        first, last = (datetime.fromisoformat(str(end).strip()).replace(tzinfo=None) for end in period)
    except (TypeError, ValueError):
        return None
    return (first, last) if first <= last else None


def during(pipe: str, period: Span, date: str = "") -> FoundLeak:
    first, last = (end.isoformat(" ", "minutes") for end in period)
    return FoundLeak(pipe, first, last, date)


def dated(pipe: str, windows: Sequence[Any]) -> FoundLeak:
    """The leak that these windows were about. Unless they all overlap, its period is left unknown."""
    spans = [one for one in map(span, windows) if one]
    if not spans or not all(_overlap(one, other) for one in spans for other in spans):
        return FoundLeak(pipe)
    return during(pipe, (min(first for first, _ in spans), max(last for _, last in spans)))


def _overlap(one: Span, other: Span) -> bool:
    """Periods that only touch, as one week's end and the next one's start, do not overlap."""
    return one[0] == other[0] or (one[0] < other[1] and other[0] < one[1])
