"""The foot of the panel: the report and the files for the crew."""

from __future__ import annotations

from typing import Any

from dash import Dash, Input, Output, State, html

from app.dashboard.components.widgets import hint
from app.dashboard.pages.locate.outcome import SCORE, SHOWN, ShownRun
from app.dashboard.view import CONTEXT, Services

_DOWNLOADS = {"pipes.csv": "CSV", "pipes.xlsx": "Excel", "pipes.geojson": "GeoJSON"}


def layout() -> html.Div:
    return html.Div(id="locate-hand-over", className="panel-foot")


def _links(outcome: ShownRun) -> Any:
    if outcome.simulated:
        return hint("A simulated leak has no report for the crew.")
    if outcome.score != "localization":
        return hint("This ranking is for comparison. The report goes with the first map.")
    base = f"/api/investigations/{outcome.view.id}/runs/{outcome.run.id}"
    links = [
        html.A(title, href=f"{base}/{name}", download="", className="button quiet")
        for name, title in _DOWNLOADS.items()
    ]
    report = html.A(
        "Report for the crew", href=f"{base}/report.html", target="_blank", className="button quiet strong"
    )
    return html.Div([report, *links], className="row hand-over")


def register(app: Dash, services: Services) -> None:
    @app.callback(
        Output("locate-hand-over", "children"),
        Input(SHOWN, "data"),
        Input(SCORE, "data"),
        State(CONTEXT, "data"),
    )
    def show(shown: str | None, score: str, context: dict[str, Any]) -> Any:
        outcome = ShownRun.of(services.view(context), shown, score)
        return _links(outcome) if outcome else None
