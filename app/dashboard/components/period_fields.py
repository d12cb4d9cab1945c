"""The reference period and the window, as four fields that save themselves. The reference may be empty."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from dash import ALL, Dash, Input, Output, State, dcc, html, set_props
from dash.exceptions import PreventUpdate

from app.dashboard.components.fields import text_field
from app.dashboard.components.widgets import attributes
from app.dashboard.view import CONTEXT, Services
from app.presentation.display import moment
from engine.errors import InputError
from engine.methods import instants
from engine.readings.model import Readings, to_time
from engine.readings.typed import typed_end

FIELDS = {"period": ALL, "end": ALL}
SAVED = "periods-saved"  # a Store that the page provides: it changes once the fields are saved
_SEEN = "periods-seen"  # a Store: the fields as they were drawn, until one is changed
_NAMES = {
    "reference": ("Reference", "without the leak, if there is one"),
    "window": ("Window", "with the leak"),
}


def period_fields(choices: Mapping[str, Any]) -> html.Div:
    def period(name: str, title: str, meaning: str) -> html.Div:
        fields = [
            text_field(
                id={"period": name, "end": end},
                value=(choices.get(name) or ("", ""))[end],
                placeholder="YYYY-MM-DD hh:mm",
                size="xs",
                **attributes(aria_label=f"{title} {word}"),
            )
            for end, word in enumerate(("from", "to"))
        ]
        label = html.Label([html.Strong(title), f" {meaning}"])
        return html.Div([label, fields[0], html.Span("to"), fields[1]], className=f"period {name}")

    seen = dcc.Store(_SEEN, data=[end for name in _NAMES for end in choices.get(name) or ("", "")])
    return html.Div([seen, *(period(name, *words) for name, words in _NAMES.items())], className="periods")


def from_fields(values: Sequence[str | None]) -> dict[str, list[str]]:
    """The two periods as typed; a last day without a time runs to its end."""
    first, last = ([(value or "").strip() for value in values[end::2]] for end in (0, 1))
    for at, text in enumerate(last):
        with suppress(InputError):
            last[at] = moment(typed_end(text, whole_day=True)).replace("23:59:59", "23:59")
    return {name: [first[at], last[at]] for at, name in enumerate(_NAMES)}


def valid_periods(choices: Mapping[str, Any]) -> dict[str, Any]:
    """The periods that are complete and in order. Beside a window, an empty reference is None."""
    valid: dict[str, Any] = {}
    for name in _NAMES:
        with suppress(InputError):
            first, last = (to_time(text) for text in choices.get(name) or ("", ""))
            if first <= last:
                valid[name] = [moment(first), moment(last)]
    return valid if any(choices.get("reference") or ()) or not valid else valid | {"reference": None}


def checked_periods(typed: Mapping[str, Any], readings: Readings) -> dict[str, Any]:
    """Both periods, or an InputError that says why no run could use them."""
    periods = valid_periods(typed)
    if len(periods) < len(_NAMES):
        raise InputError(
            "Fill in the reference period and the window, or pick them on the plot. If the leak was there "
            "before the loggers, leave both ends of the reference empty."
        )
    if periods["reference"]:
        instants.refuse_overlap(periods["reference"], periods["window"])
        instants.usable(readings, periods["reference"], "reference period")
    instants.usable(readings, periods["window"], "window")
    return periods


def overlap(periods: Mapping[str, Any]) -> bool:
    valid = list(filter(None, valid_periods(periods).values()))
    return len(valid) == 2 and max(first for first, _ in valid) <= min(last for _, last in valid)


def fill_in(**periods: Sequence[Any] | None) -> None:
    """From a callback: put periods in the fields. None empties them."""
    for name, period in periods.items():
        for end, time in enumerate(map(moment, period) if period else ("", "")):
            set_props({"period": name, "end": end}, {"value": time})


def _faults(first: str, last: str) -> list[str | None]:
    faults: list[str | None] = [None, None]
    for end, text in enumerate((first, last)):
        try:
            to_time(text)
        except InputError:
            faults[end] = "Write it like 2024-02-01 13:30" if text else None
    if first and last and not any(faults) and to_time(first) > to_time(last):
        faults[1] = "This is before the start"
    return faults


def register(app: Dash, services: Services) -> None:
    @app.callback(
        Output(SAVED, "data"),
        Output(FIELDS, "error"),
        Input(FIELDS, "value"),
        State(_SEEN, "data", allow_optional=True),
        State(CONTEXT, "data"),
        prevent_initial_call=True,
    )
    def save(values: list[str], seen: list[str] | None, context: dict[str, Any]) -> Any:
        if not values:
            raise PreventUpdate
        periods = from_fields(values)
        # Fields that have only just appeared hold nothing new, and must not undo a choice made meanwhile.
        if values != seen:
            set_props(_SEEN, {"data": None})
            services.view(context).remember(**periods | valid_periods(periods))
        faults = [fault for period in periods.values() for fault in _faults(*period)]
        if overlap(periods):
            faults[2] = "This overlaps the reference period"
        return periods, faults
