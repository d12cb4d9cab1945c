"""The answer, in a sentence above the map."""

from __future__ import annotations

import re
from typing import Any

from dash import Dash, Input, Output, State, html

from app.pages.locate.outcome import SHOWN, Outcome
from app.pages.locate.running import WATCHED
from app.units import summary_in
from app.view import CONTEXT, Services
from app.workspace import loading


def _said(headline: str, rest: Any, tone: str) -> html.Div:
    return html.Div([html.H1(headline), html.P(rest)], className=f"answer {tone}")


def _answer(outcome: Outcome) -> html.Div:
    view, answer = outcome.view, outcome.answer
    headline, *rest = re.split(r"(?<=\.) ", summary_in(view.network, answer, view.units), maxsplit=1)
    if loading.fingerprint(outcome.run) != loading.fingerprint(view.investigation):
        rest.append(
            html.Span(" The files have changed since this run: press Locate again.", className="doubt")
        )
    return _said(headline, rest, answer.verdict or "lcsm")


def register(app: Dash, services: Services) -> None:
    @app.callback(
        Output("locate-answer", "children"),
        Input(SHOWN, "data"),
        Input(WATCHED, "data"),
        State(CONTEXT, "data"),
    )
    def show(shown: str | None, watched: list[Any] | None, context: dict[str, Any]) -> html.Div:
        if outcome := Outcome.of(services.view(context), shown):
            return _answer(outcome)
        if watched and watched[1]:
            return _said("Looking for the leak…", "You can leave this page; the run goes on.", "waiting")
        return _said("Where is the leak?", "Check the periods on the right, then press Locate.", "waiting")
