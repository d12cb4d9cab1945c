"""What the list and a district's page have in common."""

from __future__ import annotations

import hashlib
import secrets
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

from dash import MATCH, Dash, Input, Output, State, dcc, no_update, set_props

from app.dashboard.view import CONTEXT, REFRESH, Services
from app.districts import District
from app.presentation.units import UNIT_SYSTEMS
from engine.units import Units

TONES = {  # the colour of each key of ATTENTION, beside its words
    "new": "urgent",
    "failed": "broken",
    "growing": "pressing",
    "files": "broken",
    "stale": "broken",
    "doubt": "broken",
    "open": "known",
    "suspected": "known",
    "waiting": "plain",
    "quiet": "calm",
}
Changes = list[tuple[Any, dict[str, Any]]]  # components' IDs, each with its new properties
_CHANGED = "districts-changed"
_POLL_MS = 1500


def district_url(district: str) -> str:
    return f"/districts/{district}"


def shown_units(districts: Sequence[District], choice: str) -> Units:
    """One system for them all, so that they compare: the chosen one, or that of most of their models."""
    common = Counter(one.units for one in districts).most_common(1)
    return UNIT_SYSTEMS.get(choice, common[0][0] if common else Units())


def poll(page: str, drawn: Any) -> list[Any]:
    """What `follow` needs in a page. The IDs are this drawing's own, so a late answer reaches no other."""
    drawing = secrets.token_hex(4)
    return [
        dcc.Interval({page: "tick", "drawing": drawing}, interval=_POLL_MS),
        dcc.Store({page: "drawn", "drawing": drawing}, data=drawn),
        dcc.Store({page: "changes", "drawing": drawing}),
        dcc.Store(_CHANGED),
    ]


def follow(
    app: Dash, services: Services, page: str, look: Callable[..., tuple[Any, Changes | None]], *inputs: Input
) -> None:
    """Keep a page up to date. `look(view, drawn, *inputs)` gives what is drawn after its changes, and those.

    With None for them, the whole page is drawn again. They travel as an output, because Dash drops the
    outputs of a call that another has overtaken, but would still apply its `set_props`.
    """
    tick, drawn, changes = ({page: name, "drawing": MATCH} for name in ("tick", "drawn", "changes"))
    app.clientside_callback(
        "(changes) => { for (const [id, props] of changes ?? []) dash_clientside.set_props(id, props); }",
        Input(changes, "data"),
        prevent_initial_call=True,
    )

    @app.callback(
        Output(drawn, "data"), Output(changes, "data"),
        Input(tick, "n_intervals"), Input(_CHANGED, "data"), *inputs,
        State(drawn, "data"), State(CONTEXT, "data"),
        running=[(Output(tick, "disabled"), True, False)],  # so that none pile up
        prevent_initial_call=True,
    )  # fmt: skip
    def answer(_: int, __: Any, *values: Any) -> tuple[Any, Any]:
        *given, before, context = values
        now, found = look(services.view(context), before, *given)
        if found is None:
            return no_update, [(REFRESH, {"data": secrets.token_hex(4)})]
        return (now, found) if found else (no_update, no_update)


def changed() -> None:
    """From a callback: have the page look at its districts at once."""
    set_props(_CHANGED, {"data": secrets.token_hex(4)})


def signature(*values: Any) -> str:
    """Tells whether a part of the page must be drawn again."""
    return hashlib.sha256(repr(values).encode()).hexdigest()[:16]
