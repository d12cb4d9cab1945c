"""The Locate view: where is the leak?"""

from __future__ import annotations

from typing import Any

import dash_mantine_components as dmc
from dash import Dash, Input, Output, State, ctx, dcc, html
from dash.exceptions import PreventUpdate

from app.dashboard.components.period_fields import SAVED
from app.dashboard.components.widgets import empty_state, link_button
from app.dashboard.pages.locate import accuracy, answer, evidence, maps, pipes, running, sensors, setup
from app.dashboard.pages.locate.outcome import LATER, SHOWN, ShownRun, keep_on_show
from app.dashboard.view import CONTEXT, Services, View
from app.workspace.records import READING_ROLES

_RESULTS = {"pipes": ("Pipes", pipes), "evidence": ("Evidence", evidence), "accuracy": ("Accuracy", accuracy)}


def layout(view: View) -> html.Div:
    if view.readings is None and not view.runs("locate"):
        advice = "Add pressure readings first. Without any, you can simulate a leak under Compare."
        if view.investigation.of(*READING_ROLES):
            advice = "Some of your files have a problem or an open question. Settle those first."
        return empty_state("Where is the leak?", advice, link_button("Go to Data", view.url("data")))
    titles = {"setup": "Set-up"} | {name: title for name, (title, _) in _RESULTS.items()}
    tabs = dmc.TabsList([dmc.TabsTab(title, value=name) for name, title in titles.items()], grow=True)
    panel = [
        dmc.Tabs(tabs, id="locate-tab", value="setup"),
        html.Div(setup.layout(view), id="locate-setup", className="stage"),
        html.Div(id="locate-results", className="hidden"),
        running.layout(view),
    ]
    stage = [answer.layout(view), *maps.layout(view)]
    stores = [dcc.Store(name) for name in (SHOWN, LATER, SAVED)]
    return html.Div(
        [html.Div([*stores, *stage], className="stage"), html.Aside(panel, className="panel")],
        className="split",
    )


def register(app: Dash, services: Services) -> None:
    for module in (answer, maps, pipes, running, sensors, setup):
        module.register(app, services)

    @app.callback(
        Output("locate-results", "children"),
        Output("locate-results", "className"),
        Output("locate-setup", "className"),
        Input("locate-tab", "value"),
        Input(SHOWN, "data"),
        Input(LATER, "data"),
        Input(maps.SCORE, "data"),
        State(CONTEXT, "data"),
    )
    def show_tab(tab: str, shown: str | None, _: Any, score: str, context: dict[str, Any]) -> Any:
        view = services.view(context)
        keep_on_show(view, shown, "tab", tab)
        if tab == "setup":
            return None, "hidden", "stage"
        if tab != "accuracy" and list(ctx.triggered_prop_ids.values()) == [LATER] and shown:
            raise PreventUpdate  # only Accuracy gains from the later parts
        outcome = ShownRun.of(view, shown, score)
        if outcome is None:
            return empty_state("No answer yet", "Check the set-up, then press Locate."), "stage", "hidden"
        return (
            html.Div(_RESULTS[tab][1].layout(outcome), key=f"{tab}{shown}{score}", className="stage"),
            "stage",
            "hidden",
        )
