"""What the list and a district's page have in common."""

from __future__ import annotations

import hashlib
from collections import Counter
from collections.abc import Sequence
from typing import Any

from dash import Output, dcc

from app.districts import District
from app.presentation.units import UNIT_SYSTEMS
from engine.units import Units

TONES = {  # the colour of each key of ATTENTION, beside its words
    "new": "urgent",
    "failed": "broken",
    "growing": "pressing",
    "files": "broken",
    "stale": "broken",
    "open": "known",
    "suspected": "known",
    "waiting": "plain",
    "quiet": "calm",
}
_POLL_MS = 1500


def district_url(district: str) -> str:
    return f"/districts/{district}"


def shown_units(districts: Sequence[District], choice: str) -> Units:
    """One system for them all, so that they compare: the chosen one, or that of most of their models."""
    common = Counter(one.units for one in districts).most_common(1)
    return UNIT_SYSTEMS.get(choice, common[0][0] if common else Units())


def poll(name: str) -> dcc.Interval:
    return dcc.Interval(name, interval=_POLL_MS)


def paused(name: str) -> list[tuple[Output, bool, bool]]:
    """A callback's `running`, which stops the poll until it is answered, so that none pile up."""
    return [(Output(name, "disabled"), True, False)]


def signature(*values: Any) -> str:
    """Tells whether a part of the page must be drawn again."""
    return hashlib.sha256(repr(values).encode()).hexdigest()[:16]
