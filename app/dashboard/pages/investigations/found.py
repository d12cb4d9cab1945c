"""The leaks that the crew found, each with the period in which it ran."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from dash import ALL, Dash, Input, Output, State, html, no_update, set_props

from app.dashboard.components.fields import text_field
from app.dashboard.components.widgets import attributes, hint
from app.dashboard.view import CONTEXT, Services, View, pressed
from app.presentation.display import moment
from app.workspace.found import FoundLeak, span
from app.workspace.rows import today
from app.workspace.scoring import find_pipe
from engine.errors import InputError
from engine.readings.typed import typed_end, typed_time

_FIELDS = {"found-pipe": "Pipe", "found-from": "Leaking from", "found-to": "Leaking until"}


def section(view: View) -> html.Section:
    windows = [
        view.choices.get("window"),
        *(run.request.get("window") for run in view.workspace.runs(view.id)),
    ]
    usable: list[Any] = [window for window in windows if span(window)]
    first, last = usable[0] if usable else ("", "")
    fields = [
        text_field(
            id=name,
            label=label,
            value=value,
            placeholder="Its ID" if label == "Pipe" else "YYYY-MM-DD hh:mm",
            disabled=not view.has_network,
        )
        for (name, label), value in zip(_FIELDS.items(), ("", first, last), strict=True)
    ]
    record = html.Button("Record leak", id="found-record", className="button", disabled=not view.has_network)
    return html.Section(
        [
            html.H2("Leaks found"),
            hint(
                "Record where the crew found a leak. The runs whose window it falls in are scored "
                "against it, and stop looking for it."
            ),
            html.Ul(_entries(view), id="found-list"),
            html.Div([*fields, record], className="row found-form"),
            html.P(id="found-problem", className="why", role="alert"),
        ],
        className="stack found",
    )


def _entries(view: View) -> list[html.Li]:
    def entry(leak: FoundLeak) -> html.Li:
        when = (
            f"{leak.start} to {leak.end}"
            if leak.start
            else "Its dates are not known, so no run is scored against it. Record it again with them."
        )
        remove = html.Button(
            "Remove",
            id={"type": "found-remove", "leak": _key(leak)},
            className="button quiet",
            **attributes(aria_label=f"Remove the leak on {leak.pipe}"),
        )
        return html.Li([html.Strong(leak.pipe), html.Span(when), remove], className="row")

    return [entry(leak) for leak in view.investigation.found]


def _key(leak: FoundLeak) -> str:
    """In hexadecimal, since Dash cannot take every letter in an ID."""
    return f"{leak.start} {leak.pipe}".encode().hex()


def _period(first: str, last: str) -> list[str]:
    if not (first and last):
        raise InputError("Give the dates between which it leaked. The window that showed it will do.")
    return [moment(typed_time(first)), moment(typed_end(last, whole_day=True))]


def register(app: Dash, services: Services, redraw_others: Callable[[View], None]) -> None:
    context = State(CONTEXT, "data")

    def redraw(view: View) -> None:
        set_props("found-list", {"children": _entries(view)})
        redraw_others(view)

    @app.callback(
        Output("found-problem", "children"),
        Output("found-pipe", "value"),
        Input("found-record", "n_clicks"),
        [Input(name, "n_submit") for name in _FIELDS],
        [State(name, "value") for name in _FIELDS],
        context,
        prevent_initial_call=True,
    )
    def record(*arguments: Any) -> tuple[str, Any]:
        pressed()
        view = services.view(arguments[-1])
        pipe, first, last = ((text or "").strip() for text in arguments[-4:-1])
        try:
            if not pipe:
                raise InputError("Give the ID of the pipe that leaked.")
            pipe = find_pipe(view.network, pipe)
            view.investigation = view.workspace.record_leak(view.id, pipe, _period(first, last), today())
        except InputError as error:
            return str(error), no_update
        redraw(view)
        return "", ""

    @app.callback(
        Input({"type": "found-remove", "leak": ALL}, "n_clicks"), context, prevent_initial_call=True
    )
    def remove(_: Any, context: dict[str, Any]) -> None:
        key, view = pressed()["leak"], services.view(context)
        for leak in view.investigation.found:
            if _key(leak) == key:
                view.investigation = view.workspace.forget_leak(view.id, leak)
        redraw(view)
