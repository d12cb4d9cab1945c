"""A study's results: its tables, and each figure leak by leak and as a distribution."""

from __future__ import annotations

from typing import Any

import dash_mantine_components as dmc
from dash import ALL, Dash, Input, State, ctx, html

from app.dashboard.components.widgets import attributes, hint, options, plot, table
from app.dashboard.figures.studies import study_figure
from app.dashboard.pages.compare.case import action, notes, tables, verdict
from app.dashboard.pages.compare.setup import FOLLOWER
from app.dashboard.view import CONTEXT, Services, View, pressed
from app.presentation.comparison import brief_table, study_verdict
from app.presentation.display import count, scale_of
from app.workspace import Run
from engine.studies.study import Plan, Study

_FIGURES = {
    "head_rmse_m": ("Head RMSE", "errors"),
    "flow_rmse_m3s": ("Flow RMSE", "flows"),
    "best_distance_m": ("Best pipe to leak", "lengths"),
    "search_length_m": ("Length to survey", "lengths"),
}


def layout(view: View, run: Run) -> list[Any]:
    study = Study(Plan.from_json(run.request["plan"]), view.workspace.result(run, "table"))
    plan, rows, summary = study.plan, study.table, study.summary()
    sizes = (
        count(len(plan.cases), "leak"),
        count(len(plan.layouts), "layout"),
        count(len(plan.methods), "method"),
    )
    cases = rows.drop_duplicates(["case", "layout"])
    titles = {str(row.Index): f"{row.case}. {row.leak}, {row.layout}" for row in cases.itertuples()}
    actions = [
        dmc.Select(
            id="study-case",
            data=options(titles),
            placeholder="Open a case",
            searchable=True,
            size="xs",
            **attributes(aria_label="Open a case"),
        ),
        action("Download CSV", "cases"),
        action("Download summary", "summary"),
    ]
    plots = [
        html.Div(
            [
                html.H3(title),
                plot(
                    {"study-plot": column},
                    study_figure(rows, column, title, scale_of(quantity, view.units)),
                    height="290px",
                ),
            ]
        )
        for column, (title, quantity) in _FIGURES.items()
        if rows[column].notna().any()
    ]
    return [
        html.Div([html.H2(" × ".join(sizes)), html.Div(actions, className="row push")], className="row"),
        notes("Failed cases, left out of the means", study.failures, open=True),
        verdict(study_verdict(summary, view.units)),
        html.Div(table(*brief_table(summary, view.units)), className="compare-table brief", tabIndex=0),
        hint("Means over the leaks. Click a point to open its case."),
        html.Div(plots, className="compare-plots wide"),
        *tables(view, summary),
        hint("± is one standard deviation."),
    ]


def register(app: Dash, services: Services) -> None:
    @app.callback(
        Input({"study-plot": ALL}, "clickData"),
        Input("study-case", "value"),
        State(FOLLOWER.done, "data"),
        State(CONTEXT, "data"),
        prevent_initial_call=True,
    )
    def open_case(_: Any, chosen: str | None, done: str, context: dict[str, Any]) -> None:
        points = [] if pressed() == "study-case" else ctx.triggered[0]["value"]["points"]
        at = points[0].get("customdata") if points else chosen
        if at is None:  # a box, which stands for no one case
            return
        view = services.view(context)
        study = view.workspace.run(view.id, done)
        row = view.workspace.result(study, "table").loc[int(at)]
        request = study.request | {"case": int(row.case) - 1, "layout": row.layout, "study": study.id}
        opened = (run for run in FOLLOWER.runs(view) if run.request == request and run.status == "done")
        FOLLOWER.follow(view, next(opened, None) or view.jobs.start(view.id, "compare", request, like=study))
