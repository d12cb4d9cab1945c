"""The Pipes tab: what to survey, in order, linked to the map; and the hand-over."""

from __future__ import annotations

from typing import Any

import numpy as np
from dash import Dash, Input, Output, State, dcc, html, no_update, set_props
from dash.exceptions import PreventUpdate

from app.dashboard.components.network_map import part
from app.dashboard.components.widgets import empty_state, folded, grid, hint, notice
from app.dashboard.pages.locate.maps import MAP
from app.dashboard.pages.locate.outcome import ShownRun
from app.dashboard.view import Services
from app.presentation.display import count, scale_of
from app.presentation.findings import leak_numbers
from app.presentation.result_layers import is_diffuse

_BEYOND_AREA = 150  # pipes listed after the search area
_DOWNLOADS = {"pipes.csv": "CSV", "pipes.xlsx": "Excel", "pipes.geojson": "GeoJSON"}


def layout(outcome: ShownRun) -> html.Div:
    view, found = outcome.view, outcome.scored
    if not len(found.search_area):
        listing: list[Any] = [
            empty_state("No pipes to survey", "The Evidence tab shows what the sensors saw.")
        ]
    else:
        length = view.units.length_text(found.search_length)
        title = "LCSM's search area" if found.method == "lcsm" else "Search area"
        order = "highest score" if found.method == "lcsm" else "best chance per length"
        order = "leak by leak" if len(found.leaks) > 1 else f"{order} first"
        listing = [
            html.Div(
                [
                    html.H2(f"{title}: {count(len(found.search_area), 'pipe')}, {length}"),
                    hint(f"Shaded; {order}. Click to go there."),
                ]
            ),
            _too_wide(outcome) if is_diffuse(found) else None,
            html.Div(_ranking(outcome), className="fill ranking"),
        ]
    return html.Div([*listing, _warnings(outcome), _hand_over(outcome)], className="scroll padded stack")


def _too_wide(outcome: ShownRun) -> html.Div:
    more = dcc.Link("Sensors", href=outcome.view.url("sensors"))
    advice = ["Try longer periods, or see under ", more, " where more loggers would narrow it down."]
    return notice("warning", "No pipe stands out, so this order says little", [advice])


def _ranking(outcome: ShownRun) -> Any:
    network, found = outcome.view.network, outcome.scored
    length, lcsm = scale_of("lengths", outcome.view.units), found.method == "lcsm"
    others = found.ranking[~np.isin(found.ranking, found.search_area)][:_BEYOND_AREA]
    order = np.concatenate([found.search_area, others]).astype(int)
    leaks = leak_numbers(found) if len(found.leaks) > 1 else {}
    rows = [
        {
            "rank": at + 1,
            "leak": leaks.get(pipe),
            "pipe": network.link_ids[pipe],
            "score": found.pipe_scores[pipe] * (1 if lcsm else 100),
            "length": length(network.length[pipe]),
            "total": length(total),
            "inside": at < len(found.search_area),
        }
        for at, (pipe, total) in enumerate(zip(order, np.cumsum(network.length[order]), strict=True))
    ]

    def numeric(field: str, title: str, form: str, unit: str = "") -> dict[str, Any]:
        formatter = {"function": f"d3.format('{form}')(params.value) + '{unit}'"}
        return {
            "field": field,
            "headerName": title,
            "type": "rightAligned",
            "valueFormatter": formatter,
        }

    columns: list[dict[str, Any]] = [
        {"field": "rank", "headerName": "#", "minWidth": 46, "maxWidth": 46},
        {"field": "leak", "headerName": "Leak", "minWidth": 48, "maxWidth": 48, "hide": not leaks},
        {"field": "pipe", "headerName": "Pipe", "tooltipField": "pipe"},
        numeric("score", "Score", ".2f") if lcsm else numeric("score", "Chance", ".1f", "%"),
        numeric("length", "Length", ",.0f", f" {length.unit}"),
        numeric("total", "Total", ",.0f", f" {length.unit}"),
    ]
    selection = {"mode": "singleRow", "checkboxes": False, "enableClickSelection": True}
    ranking = grid("ranking", columns, rows, rowSelection=selection, rowHeight=28, enableBrowserTooltips=True)
    ranking.getRowId, ranking.rowClassRules = "params.data.pipe", {"inside": "params.data.inside"}
    return ranking


def _warnings(outcome: ShownRun) -> Any:
    warnings = outcome.scored.warnings
    lines = html.Ul([html.Li(text) for text in warnings], className="hint")
    return folded(count(len(warnings), "warning"), lines, className="warnings") if warnings else None


def _hand_over(outcome: ShownRun) -> Any:
    view = outcome.view
    if outcome.score != "localization":
        return hint("This is the LCSM ranking, for comparison. The report goes with the first map.")
    base = f"/api/investigations/{view.id}/runs/{outcome.run.id}"
    links = [
        html.A(title, href=f"{base}/{name}", download="", className="button quiet")
        for name, title in _DOWNLOADS.items()
    ]
    report = html.A(
        "Report for the crew", href=f"{base}/report.html", target="_blank", className="button quiet strong"
    )
    more = dcc.Link("Investigations", href=view.url("investigations"))
    note = hint(["Notes, the GeoJSON's coordinate system and the leak as found are under ", more, "."])
    return html.Div([html.Div([report, *links], className="row hand-over"), note])


def register(app: Dash, services: Services) -> None:
    on_map = part(MAP, "selected")

    @app.callback(Input("ranking", "selectedRows"), State(on_map, "data"), prevent_initial_call=True)
    def to_map(rows: list[dict[str, Any]] | None, selected: dict[str, Any] | None) -> None:
        if rows and rows[0]["pipe"] != _pipe(selected):
            set_props(on_map, {"data": {"kind": "link", "id": rows[0]["pipe"]}})

    @app.callback(
        Output("ranking", "selectedRows"),
        Output("ranking", "scrollTo"),
        Input(on_map, "data"),
        State("ranking", "rowData"),
        prevent_initial_call=True,
    )
    def to_table(selected: dict[str, Any] | None, rows: list[dict[str, Any]]) -> Any:
        if selected and "clicked" not in selected:  # it came from the table
            raise PreventUpdate
        found = [row for row in rows if row["pipe"] == _pipe(selected)]
        return found, {"rowId": found[0]["pipe"], "rowPosition": "middle"} if found else no_update


def _pipe(selected: dict[str, Any] | None) -> str | None:
    return selected["id"] if selected and selected["kind"] == "link" else None
