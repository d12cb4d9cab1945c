"""The Compare view: which method should I believe?"""

from __future__ import annotations

from typing import Any

import dash_mantine_components as dmc
from dash import Dash, Input, Output, State, dcc, html, set_props

from app.dashboard.components.widgets import attributes, empty_state, options, tab_bar
from app.dashboard.pages.compare import case, leaks, setup, study
from app.dashboard.pages.compare.setup import FOLLOWER, TAB
from app.dashboard.view import CONTEXT, Services, View
from app.presentation.display import count
from app.workspace import Run
from engine.studies.contenders import short_name

_NOTHING = (
    "Which method should I believe?",
    "Choose the methods and what to try them on, then press Compare.",
)
_UNDER_WAY = "This is running, and its results will show here. You can leave this page; the run goes on."


def layout(view: View) -> html.Div:
    tabs = tab_bar(TAB, {"leaks": "Leaks and sensors", "results": "Results"}, "leaks", "compare-tabs")
    earlier = dmc.Select(
        id="compare-runs",
        size="xs",
        w=400,
        allowDeselect=False,
        placeholder="No comparisons yet",
        **attributes(aria_label="Comparison on show"),
    )
    stage = [
        html.Div([html.Div(tabs, className="fill"), earlier], className="stage-tabs"),
        html.Div(
            [
                html.Div(leaks.layout(view), id="compare-leaks", className="stage"),
                html.Div(empty_state(*_NOTHING), id="compare-results", className="hidden"),
            ],
            id="compare-tabs",
            className="stage",
        ),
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
    return f"{what}: {', '.join(map(short_name, (plan or run.request)['methods']))}"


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
        Output("compare-runs", "data"),
        Output("compare-runs", "value"),
        Input(FOLLOWER.watched, "data"),
        State(CONTEXT, "data"),
        prevent_initial_call=True,
    )
    def show(watched: list[str], context: dict[str, Any]) -> Any:
        view = services.view(context)
        run = view.workspace.run(view.id, watched[0])
        listed = [
            one for one in FOLLOWER.runs(view) if one.status == "done" or one.active or one.id == run.id
        ]
        titles = {one.id: f"{len(listed) - at}. {_title(one)}" for at, one in enumerate(listed)}
        if run.status == "done":
            parts = (study if run.kind == "study" else case).layout(view, run)
            content = html.Div(parts, key=run.id, className="stack scroll padded")
        else:
            content = empty_state(
                _title(run), _UNDER_WAY if run.active else "It did not finish. The panel says why."
            )
        if run.status == "done" or run.active:
            set_props(TAB, {"value": "results"})
        return content, options(titles), run.id

    @app.callback(
        Input("compare-runs", "value"),
        State(FOLLOWER.watched, "data"),
        State(CONTEXT, "data"),
        prevent_initial_call=True,
    )
    def go_back(chosen: str | None, watched: list[str] | None, context: dict[str, Any]) -> None:
        if chosen and watched and chosen != watched[0]:
            view = services.view(context)
            FOLLOWER.follow(view, view.workspace.run(view.id, chosen))
