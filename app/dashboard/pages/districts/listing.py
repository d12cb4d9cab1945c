"""Every district, ranked. assets/districts.js draws the rows, and changes only those that differ."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import dash_mantine_components as dmc
from dash import ClientsideFunction, Dash, Input, Output, State, dcc, html

from app.dashboard.components.fields import text_field
from app.dashboard.components.widgets import attributes, empty_state, hint, link_button
from app.dashboard.pages.districts import sample
from app.dashboard.pages.districts.leaks import open_leak
from app.dashboard.pages.districts.rows import morning_sentences, row
from app.dashboard.pages.districts.shared import Changes, changed, follow, poll, shown_units, signature
from app.dashboard.view import CONTEXT, Services, View, pressed
from app.districts import District, Districts
from app.presentation.display import count, local_time

_ROWS = "district-rows"
_OPEN = "districts-open"  # a Store, which a row's button sets to {district, leak}
_COLUMNS = {
    "name": "District",
    "state": "What needs attention",
    "leaks": "Open leaks",
    "flow": "Losing now",
    "lost": "Lost so far",
    "night": "Night flow, 60 days",
    "fresh": "Last reading",
}
_FEW = 8  # more districts than this get a box to find one


def _contents(view: View, every: Sequence[District]) -> dict[str, dict[str, Any]]:
    """By component, the properties that change as runs finish."""
    units = shown_units(every, view.district_units)
    headline, rest = morning_sentences(every, units)
    checked, busy = max(one.checked for one in every), sum(one.busy for one in every)
    when = f"checking {busy} now" if busy else f"last checked {local_time(checked)}" if checked else ""
    return {
        "morning-when": {"children": " · ".join(filter(None, (count(len(every), "district"), when)))},
        "morning-headline": {"children": headline},
        "morning-rest": {"children": rest},
        _ROWS: {"data": [row(one, units) for one in every]},
    }


def _nothing_yet() -> html.Div:
    advice = (
        "Seepline can go through each district's new readings every day, and have the leaks listed here when "
        "you sit down.\n\nTo watch one of yours, add its model and exports under Data, and press "
        "Watch this district. Whoever runs the server can also connect folders and databases."
    )
    actions = [dmc.Button("Start with my files", id="start-own"), sample.button()]
    return empty_state("No district is watched yet", advice, html.Div(actions, className="row"))


def layout(view: View) -> html.Div:
    every = view.districts.all()
    # The empty page polls too: the server may be about to read its file of sources.
    contents = _contents(view, every) if every else {}
    live = poll("morning", contents and signature(contents))
    if not every:
        page = _nothing_yet()
        page.children = [*page.children, *live]
        return page

    def filled(component: Any, name: str, **fixed: Any) -> Any:
        return component(id=name, **fixed, **contents[name])

    answer = [
        filled(html.P, "morning-when", className="dateline"),
        html.Div([filled(html.H1, "morning-headline"), filled(html.P, "morning-rest")], role="status"),
    ]
    find = text_field(
        id="find-district",
        live=True,
        placeholder="Find a district",
        size="xs",
        w=150,
        **attributes(aria_label="Find a district"),
    )
    actions = [
        find if len(every) > _FEW else None,
        html.Button(
            "Run now", id="run-districts", className="button quiet", title="Check them all for new readings"
        ),
        html.A(
            "Digest",
            href="/api/districts/digest.html",
            download="seepline-digest.html",
            className="button quiet",
            title="Download this list as a page to print or send",
        ),
        link_button("New investigation", "/start", quiet=True),
    ]
    head = [html.Th(title, scope="col", className=name) for name, title in _COLUMNS.items()]
    head += [html.Th(html.Span("Action", className="unseen"), scope="col", className="act")]
    table = html.Table([html.Thead(html.Tr(head)), html.Tbody(id="district-table")])
    remove = html.Button("Remove the sample", id="remove-sample", className="link")
    foot = [
        html.P("No district has that in its name.", id="none-found", className="hint", hidden=True),
        hint(["The sample districts are invented, and get no further readings. ", remove])
        if any(one.sample for one in every)
        else None,
    ]
    return html.Div(
        [
            *live,
            filled(dcc.Store, _ROWS),
            dcc.Store(_OPEN),
            html.Div(
                [html.Div(answer, className="answer"), html.Div(actions, className="row")],
                className="masthead",
            ),
            html.Div([table, html.Div(foot, className="padded")], className="scroll"),
        ],
        className="districts morning",
    )


def _look(view: View, drawn: str | None) -> tuple[Any, Changes | None]:
    every = view.districts.all()
    if bool(every) != bool(drawn):
        return drawn, None
    contents = _contents(view, every) if every else {}
    return (now := signature(contents)), [] if now == drawn else list(contents.items())


def register(app: Dash, services: Services) -> None:
    app.clientside_callback(
        ClientsideFunction("seepline", "showDistricts"),
        Output(_ROWS, "clear_data"),  # never set; without an output, a new page makes no call
        Input(_ROWS, "data"),
    )

    follow(app, services, "morning", _look)

    @app.callback(Input("run-districts", "n_clicks"), prevent_initial_call=True)
    def run_now(_: int) -> None:
        pressed()
        Districts(services.workspace).run_soon()
        changed()

    @app.callback(
        Input(_OPEN, "data"),
        State(CONTEXT, "data"),
        running=[(Output("screen", "className"), "busy", "")],
        prevent_initial_call=True,
    )
    def investigate(asked: dict[str, str], context: dict[str, Any]) -> None:
        pressed()
        open_leak(services.view(context), asked["district"], asked["leak"])
