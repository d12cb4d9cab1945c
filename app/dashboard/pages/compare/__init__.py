"""The Compare view: which method should I believe?"""

from __future__ import annotations

from typing import Any

import dash_mantine_components as dmc
from dash import Dash, Input, Output, State, dcc, html, set_props

from app.dashboard.components.widgets import attributes, empty_state, options
from app.dashboard.pages.compare import case, leaks, setup, study
from app.dashboard.pages.compare.setup import FOLLOWER, TAB
from app.dashboard.view import CONTEXT, Services, View
from app.presentation.display import count
from app.workspace import Run

_NOTHING = (
    "Which method should I believe?",
    "Choose the methods and what to try them on, then press Compare.",
)


def layout(view: View) -> html.Div:
    tabs = dmc.TabsList(
        [dmc.TabsTab("Leaks and sensors", value="leaks"), dmc.TabsTab("Results", value="results")]
    )
    earlier = dmc.Select(
        id="compare-runs",
        size="xs",
        w=300,
        allowDeselect=False,
        placeholder="No comparisons yet",
        **attributes(aria_label="Comparison on show"),
    )
    stage = [
        html.Div([dmc.Tabs(tabs, id=TAB, value="leaks", flex=1), earlier], className="stage-tabs"),
        html.Div(leaks.layout(view), id="compare-leaks", className="stage"),
        html.Div(empty_state(*_NOTHING), id="compare-results", className="hidden"),
        dcc.Download("compare-download"),
    ]
    panel = [html.Div(setup.layout(view), className="stack scroll padded"), FOLLOWER.layout("Compare")]
    return html.Div(
        [html.Div(stage, className="stage"), html.Aside(panel, className="panel")], className="split"
    )


def _title(run: Run) -> str:
    plan = run.request.get("plan")
    if not plan:
        what = "Uploaded readings"
    elif run.kind == "study":
        what = f"Study of {count(len(plan['cases']), 'leak')}"
    else:
        places = [leak["element"] for leak in plan["cases"][run.request["case"]]]
        what = f"Leak at {' + '.join(places)}" if places else "No leak"
    return f"{what}: {', '.join((plan or run.request)['methods'])}"


def register(app: Dash, services: Services) -> None:
    for module in (FOLLOWER, setup, leaks, case, study):
        module.register(app, services)

    @app.callback(
        Output("compare-leaks", "className"), Output("compare-results", "className"), Input(TAB, "value")
    )
    def switch(tab: str) -> tuple[str, str]:
        return ("stage", "hidden") if tab == "leaks" else ("hidden", "stage")

    @app.callback(
        Output("compare-results", "children"),
        Input(FOLLOWER.done, "data"),
        State(CONTEXT, "data"),
        prevent_initial_call=True,
    )
    def show(done: str | None, context: dict[str, Any]) -> Any:
        if not done:
            return empty_state(*_NOTHING)
        view = services.view(context)
        run = view.workspace.run(view.id, done)
        finished = [one for one in FOLLOWER.runs(view) if one.status == "done"]
        titles = {one.id: f"{len(finished) - at}. {_title(one)}" for at, one in enumerate(finished)}
        set_props("compare-runs", {"data": options(titles), "value": done})
        set_props(TAB, {"value": "results"})
        content = (study if run.kind == "study" else case).layout(view, run)
        return html.Div(content, key=done, className="stack scroll padded")

    @app.callback(
        Input("compare-runs", "value"),
        State(FOLLOWER.done, "data"),
        State(CONTEXT, "data"),
        prevent_initial_call=True,
    )
    def go_back(chosen: str | None, done: str | None, context: dict[str, Any]) -> None:
        if chosen and chosen != done:
            view = services.view(context)
            FOLLOWER.follow(view, view.workspace.run(view.id, chosen))
