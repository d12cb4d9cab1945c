"""The Locate view: where is the leak?"""

from __future__ import annotations

from typing import Any

from dash import Dash, Input, Output, State, dcc, html
from dash.exceptions import PreventUpdate

from app.dashboard.components.period_fields import SAVED
from app.dashboard.components.widgets import empty_state, link_button, tab_bar
from app.dashboard.pages.locate import (
    accuracy,
    answer,
    crew,
    evidence,
    hand_over,
    maps,
    rankings,
    running,
    sensors,
    setup,
    where_next,
)
from app.dashboard.pages.locate.outcome import (
    FIELDWORK,
    LATER,
    RUN_KINDS,
    SCORE,
    SHOWN,
    SUGGESTED,
    ShownRun,
    keep_on_show,
    on_show,
)
from app.dashboard.view import CONTEXT, Services, View
from app.presentation.result_layers import is_finished
from app.workspace.records import READING_ROLES
from engine.methods.analysis import HEAD_SCORES
from engine.methods.table import LOCALIZERS
from engine.results import Localization

_PARTS = (accuracy, answer, crew, evidence, hand_over, maps, rankings, running, sensors, setup, where_next)
_DRAWN = "locate-drawn"  # a Store: what the open tab shows
_TABS = {"setup": "Set-up", "pipes": "Pipes", "nodes": "Nodes", "evidence": "Evidence", "crew": "Follow up"}


def layout(view: View) -> html.Div:
    if view.readings is None and view.investigation.of(*READING_ROLES) and not view.runs(*RUN_KINDS):
        advice = "Some of your files have a problem or an open question. Settle those first."
        return empty_state("Where is the leak?", advice, link_button("Go to Data", view.url("data")))
    tabs = [
        html.Div(setup.layout(view), id="locate-setup", className="stage"),
        html.Div(id="locate-results", className="hidden"),
    ]
    panel = [
        html.Div([*setup.choices(view), *running.layout(view)], className="panel-head stack"),
        tab_bar("locate-tab", _TABS, "setup", "locate-tabs", grow=True),
        html.Div(tabs, id="locate-tabs", className="stage"),
        hand_over.layout(),
    ]
    stores = [
        *(dcc.Store(name) for name in (SHOWN, LATER, FIELDWORK, SUGGESTED, SAVED, _DRAWN)),
        dcc.Store(SCORE, data="localization"),
    ]
    stage = [
        *stores,
        answer.layout(view),
        html.Div([maps.layout(view), *accuracy.layout()], className="fill findings"),
    ]
    # The panel comes first, so that the keyboard reaches the fields before the map's tools.
    return html.Div(
        [html.Aside(panel, className="panel"), html.Div(stage, className="stage")], className="split locate"
    )


def _follow_up(outcome: ShownRun) -> html.Div:
    if outcome.simulated:
        return empty_state("Nothing to follow up", "A simulated leak has no crew.")
    return html.Div(
        [*crew.layout(outcome), where_next.layout(outcome)], className="scroll padded stack follow-up"
    )


_RESULTS = {"pipes": rankings.pipes, "nodes": rankings.nodes, "evidence": evidence.layout, "crew": _follow_up}


def _first_tab(found: Localization) -> str:
    if is_finished(found):
        return "crew"
    if not len(found.search_area):
        return "evidence"
    return "pipes" if LOCALIZERS[found.method].gives_probability else "nodes"


def register(app: Dash, services: Services) -> None:
    for module in _PARTS:
        module.register(app, services)
    context_state = State(CONTEXT, "data")

    @app.callback(
        Output("locate-tab", "value"), Input(SHOWN, "data"), context_state, prevent_initial_call=True
    )
    def open_tab(shown: str | None, context: dict[str, Any]) -> str:
        if (outcome := ShownRun.of(services.view(context), shown)) is None:
            raise PreventUpdate
        kept = on_show(outcome.view, shown, "tab")
        return kept if kept and kept in _TABS else _first_tab(outcome.answer)

    @app.callback(
        Output("locate-results", "children"),
        Output("locate-results", "className"),
        Output("locate-setup", "className"),
        Output(_DRAWN, "data"),
        Input("locate-tab", "value"),
        Input(SHOWN, "data"),
        Input(LATER, "data"),
        Input(SCORE, "data"),
        Input(FIELDWORK, "data"),
        State(_DRAWN, "data"),
        context_state,
    )
    def show_tab(
        tab: str, shown: str | None, later: Any, score: str, work: str, drawn: str, context: Any
    ) -> Any:
        view = services.view(context)
        keep_on_show(view, shown, "tab", tab)
        # Not judged by what triggered this: Dash drops a call that is overtaken, and its trigger with it.
        key = f"{tab} {shown} {score} {tab == 'nodes' and HEAD_SCORES in (later or ())}"
        key += f" {work}" * (tab in ("pipes", "evidence"))  # Follow up redraws its parts, and keeps the focus
        if key == drawn:
            raise PreventUpdate
        if tab == "setup":
            return None, "hidden", "stage", key
        if outcome := ShownRun.of(view, shown, score):
            return html.Div(_RESULTS[tab](outcome), key=key, className="stage"), "stage", "hidden", key
        return empty_state("No answer yet", "It shows here once a run has one."), "stage", "hidden", key
