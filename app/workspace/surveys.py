"""Surveys that found nothing. Each belongs to a search, and says nothing about a leak that began later."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Any

from app.workspace.found import Span, span

SEARCH_DAYS = timedelta(90)  # how long a search for a standing leak is taken to last: new leaks break out


@dataclass(frozen=True)
class Survey:
    """Pipes on which the crew listened and heard no leak."""

    id: str
    pipes: tuple[str, ...]
    miss_chance: float
    date: str  # ISO 8601; empty on a command line, which gives none
    where: str = ""  # the street or the run, in words
    search: tuple[str, ...] = ()  # the `search_span` of the answer that the crew followed
    undone: str = ""  # when; ISO 8601, UTC

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Survey:
        """Raises ValueError or TypeError for anything but a survey."""
        survey = cls(**stored)
        texts = (survey.id, survey.where, survey.undone, *survey.pipes, *survey.search)
        if not (all(isinstance(text, str) for text in texts) and survey.id.isalnum()):
            raise TypeError("survey")
        if not 0 <= survey.miss_chance < 1 or datetime.fromisoformat(survey.date).tzinfo:
            raise ValueError("survey")
        return replace(survey, pipes=tuple(survey.pipes), search=tuple(survey.search))

    def bears_on(self, periods: Mapping[str, Any]) -> bool:
        """Whether a run on these periods seeks the same leak, which was running by the day of the survey."""
        own, other = span(self.search), search_span(periods)
        if not (own and other):
            return False
        in_time = datetime.fromisoformat(self.date).date() >= other[0].date()
        return in_time and own[0] < other[1] and other[0] < own[1]


def search_span(periods: Mapping[str, Any]) -> Span | None:
    """From the earliest that a run's leak is taken to have begun, to the end of its window."""
    reference, window = span(periods.get("reference")), span(periods.get("window"))
    if window is None:
        return None
    new = reference is not None and reference[1] <= window[0]
    return reference[1] if reference and new else window[0] - SEARCH_DAYS, window[1]
