"""The Pipes and Nodes tabs: what to survey, in order, linked to the map."""

from __future__ import annotations

from typing import Any

import dash_mantine_components as dmc
import numpy as np
from dash import Dash, Input, Output, State, dcc, html, no_update, set_props
from dash.exceptions import PreventUpdate

from app.dashboard.components.network_map import part
from app.dashboard.components.widgets import empty_state, facts, folded, grid, hint, notice
from app.dashboard.pages.locate.maps import MAP
from app.dashboard.pages.locate.outcome import HEAD_METHOD, ShownRun
from app.dashboard.view import Services, pressed
from app.presentation.display import count, scale_of
from app.presentation.findings import kpi_lines, leak_numbers
from app.presentation.history import crew_notes
from app.presentation.result_layers import is_diffuse, is_finished
from app.streets.stored import places_of
from app.workspace.fieldwork import fieldwork_of
from engine.methods.analysis import HEAD_SCORES
from engine.methods.table import LOCALIZERS
from engine.studies.metrics import kpis

_BEYOND_AREA = 150  # pipes listed after the search area
_MOST_DESCRIBED = 500
_RANK = {"field": "rank", "headerName": "#", "minWidth": 46, "maxWidth": 46}


def pipes(outcome: ShownRun) -> html.Div:
    view, found = outcome.view, outcome.scored
    if not len(found.search_area):
        title = "No pipes can be named" if found.verdict == "unclear" else "No pipes to survey"
        advice = "The Evidence tab shows what the sensors saw."
        if is_finished(found):
            advice = "The search is over. Its history is under Follow up, where a finding can be undone."
        listing: list[Any] = [html.Div(empty_state(title, advice), className="fill")]
    else:
        length, method = view.units.length_text(found.search_length), LOCALIZERS[found.method]
        title = "Search area" if method.gives_probability else f"{method.short_name}'s search area"
        order = "best chance per length" if method.gives_probability else "highest score"
        order = "leak by leak" if len(found.leaks) > 1 else f"{order} first"
        heading = html.H2(f"{title}: {count(len(found.search_area), 'pipe')}, {length}")
        listing = [
            html.Div([heading, hint(f"Shaded; {order}. Click to go there.")]),
            _too_wide(outcome) if is_diffuse(found) else None,
            _pipe_table(outcome),
        ]
    return html.Div([*listing, _indicators(outcome), _warnings(outcome)], className="scroll padded stack")


def nodes(outcome: ShownRun) -> html.Div:
    name, network = HEAD_METHOD.short_name, outcome.view.network
    found = outcome.part(HEAD_SCORES)
    if outcome.answer.standing:
        return empty_state(
            f"No {name} scores", f"{name} compares two periods, and this run has no reference."
        )
    if found is None:
        return empty_state(
            f"No {name} scores", outcome.run.error or "They come once the heads are estimated."
        )
    if not len(found.candidate_nodes):
        return empty_state("No candidate nodes", "No node's head fell more than the rest.")
    rows = [
        {
            "rank": at + 1,
            "kind": "node",
            "id": network.node_ids[node],
            "zone": network.zones[network.node_zone[node]].name,
            "score": found.node_scores[node],
        }
        for at, node in enumerate(found.candidate_nodes)
    ]
    columns: list[dict[str, Any]] = [
        _RANK,
        {"field": "id", "headerName": "Node", "tooltipField": "id"},
        {"field": "zone", "headerName": "Zone"},
        _numeric("score", HEAD_METHOD.score_name, ".2f"),
    ]
    about = [
        html.H2(count(len(rows), "candidate node")),
        hint("Where the estimated head fell most. Click to go there."),
    ]
    aside = None
    if outcome.scored.method != found.method:
        show = dmc.Button("Show them on the map", id="show-nodes", size="compact-xs", variant="light")
        aside = html.Div([hint(f"A second opinion: {name} names a place even when nothing leaks."), show])
    return html.Div(
        [html.Div(about), aside, _table(columns, rows), _indicators(outcome), _warnings(outcome)],
        className="scroll padded stack",
    )


def _too_wide(outcome: ShownRun) -> html.Div:
    more = dcc.Link("Sensors", href=outcome.view.url("sensors"))
    advice = ["Move some loggers, under Follow up, or see under ", more, " where more of them would help."]
    return notice("warning", "No pipe stands out, so this order says little", [advice])


def _numeric(field: str, title: str, form: str, unit: str = "") -> dict[str, Any]:
    formatter = {"function": f"d3.format('{form}')(params.value) + '{unit}'"}
    return {"field": field, "headerName": title, "type": "rightAligned", "valueFormatter": formatter}


def _table(columns: list[dict[str, Any]], rows: list[dict[str, Any]]) -> html.Div:
    selection = {"mode": "singleRow", "checkboxes": False, "enableClickSelection": True}
    ranking = grid("ranking", columns, rows, rowSelection=selection, rowHeight=28, enableBrowserTooltips=True)
    ranking.getRowId = "params.data.id"
    ranking.rowClassRules = {name: f"params.data.{name}" for name in ("inside", "surveyed")}
    return html.Div(ranking, className="fill ranking")


def _pipe_table(outcome: ShownRun) -> html.Div:
    network, found = outcome.view.network, outcome.scored
    length, chances = scale_of("lengths", outcome.view.units), LOCALIZERS[found.method].gives_probability
    others = found.ranking[~np.isin(found.ranking, found.search_area)][:_BEYOND_AREA]
    order = np.concatenate([found.search_area, others]).astype(int)
    leaks = leak_numbers(found) if len(found.leaks) > 1 else {}
    places = places_of(outcome.view.workspace, outcome.run)
    described = order[:_MOST_DESCRIBED].tolist()
    streets = {pipe: {"street": places.street(pipe), "where": places.where(pipe)} for pipe in described}
    named = any(map(places.street, described))
    surveyed = crew_notes(fieldwork_of(outcome.view.workspace, outcome.run))
    rows = [
        {
            "rank": at + 1,
            "leak": leaks.get(pipe),
            "kind": "link",
            "id": network.link_ids[pipe],
            **streets.get(pipe, {}),
            "score": found.pipe_scores[pipe] * (100 if chances else 1),
            "length": length(network.length[pipe]),
            "total": length(total),
            "surveyed": network.link_ids[pipe] in surveyed,
            "inside": at < len(found.search_area),
        }
        for at, (pipe, total) in enumerate(zip(order, np.cumsum(network.length[order]), strict=True))
    ]
    columns: list[dict[str, Any]] = [
        _RANK,
        {"field": "leak", "headerName": "Leak", "minWidth": 48, "maxWidth": 48, "hide": not leaks},
        {"field": "id", "headerName": "Pipe", "tooltipField": "id"},
        {"field": "street", "headerName": "Street", "tooltipField": "where", "flex": 2.4, "hide": not named},
        _numeric("score", "Chance", ".1f", "%") if chances else _numeric("score", "Score", ".2f"),
        _numeric("length", "Length", ",.0f", f" {length.unit}"),
        _numeric("total", "Total", ",.0f", f" {length.unit}") | {"hide": named},  # the panel has room for one
    ]
    return _table(columns, rows)


def _indicators(outcome: ShownRun) -> Any:
    view, pipe = outcome.view, outcome.true_pipe
    first = outcome.part(outcome.score)  # it is the readings' own answer that is scored
    if not (pipe and len(first.search_area)):
        return None
    scored, area = kpis(view.network, first, pipe), "search area" if first is outcome.scored else "first area"
    title = f"The true leak, on {pipe}, is {'inside' if scored.in_search_area else 'outside'} the {area}"
    return folded(title, facts(dict(kpi_lines(scored, view.units))))


def _warnings(outcome: ShownRun) -> Any:
    warnings = [text for text in outcome.scored.warnings if text not in outcome.scored.doubts]
    lines = html.Ul([html.Li(text) for text in warnings], className="hint", tabIndex=0)
    return folded(count(len(warnings), "warning"), lines, className="warnings") if warnings else None


def _element(row: dict[str, Any] | None) -> dict[str, str] | None:
    return {"kind": row["kind"], "id": row["id"]} if row else None


def register(app: Dash, services: Services) -> None:
    on_map = part(MAP, "selected")

    @app.callback(Input("show-nodes", "n_clicks"), prevent_initial_call=True)
    def show_nodes(_: int) -> None:
        pressed()
        set_props("locate-layer", {"value": HEAD_SCORES})

    @app.callback(Input("ranking", "selectedRows"), State(on_map, "data"), prevent_initial_call=True)
    def to_map(rows: list[dict[str, Any]] | None, selected: dict[str, Any] | None) -> None:
        if rows and _element(rows[0]) != _element(selected):
            set_props(on_map, {"data": _element(rows[0])})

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
        found = [row for row in rows if _element(row) == _element(selected)]
        return found, {"rowId": found[0]["id"], "rowPosition": "middle"} if found else no_update
