"""The answer, in a sentence above the map."""

from __future__ import annotations

from typing import Any

from dash import Dash, Input, Output, State, html

from app.dashboard.components.widgets import table
from app.dashboard.pages.locate.outcome import SHOWN, ShownRun
from app.dashboard.pages.locate.running import WATCHED
from app.dashboard.view import CONTEXT, Services, View
from app.presentation.findings import headline_and_rest, leak_table
from app.workspace import loading


def layout(view: View) -> html.Div:
    waiting = _said("Opening the last run…", "") if view.runs("locate") else _invitation()
    return html.Div(waiting, id="locate-answer", role="status")


def _said(headline: str, rest: Any, tone: str = "waiting", leaks: Any = None) -> html.Div:
    return html.Div([html.H1(headline), leaks, html.P(rest)], className=f"answer {tone}")


def _invitation() -> html.Div:
    return _said("Where is the leak?", "Check the periods on the right, then press Locate.")


def _answer(outcome: ShownRun) -> html.Div:
    view, answer = outcome.view, outcome.answer
    headline, text = headline_and_rest(view.network, answer, view.units)
    rest: list[Any] = [text]
    if loading.fingerprint(outcome.run) != loading.fingerprint(view.investigation):
        rest.append(
            html.Span(" The files have changed since this run: press Locate again.", className="doubt")
        )
    head, rows = leak_table(view.network, answer, view.units)
    return _said(headline, rest, answer.verdict or "lcsm", table(head, rows) if rows else None)


def register(app: Dash, services: Services) -> None:
    @app.callback(
        Output("locate-answer", "children"),
        Input(SHOWN, "data"),
        Input(WATCHED, "data"),
        State(CONTEXT, "data"),
    )
    def show(shown: str | None, watched: list[Any] | None, context: dict[str, Any]) -> html.Div:
        if outcome := ShownRun.of(services.view(context), shown):
            return _answer(outcome)
        if watched and watched[1]:
            return _said("Looking for the leak…", "You can leave this page; the run goes on.")
        return _invitation()
