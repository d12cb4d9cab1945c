"""The frame around every page: the header, the unit switch and the routing."""

from __future__ import annotations

import re
import secrets
from typing import Any

import dash_mantine_components as dmc
from dash import ClientsideFunction, Dash, Input, Output, State, dcc, html

from app.dashboard.components.widgets import attributes, empty_state, link_button
from app.dashboard.pages import PAGES, START, Page
from app.dashboard.view import CONTEXT, NAVIGATE, NOTICES, REFRESH, Services, View, refresh
from app.presentation.display import FONT
from app.presentation.units import UNIT_SYSTEMS
from engine.errors import SeeplineError

_PATH = re.compile(r"(?:/i/(?P<investigation>[^/]+))?(?:/(?P<slug>[a-z]*))?/?")
_BLUES = "#eaf3fa #d3e5f3 #a8cbe7 #79afda #5297cf #3582c1 #1467a8 #0f5991 #0b4a7a #073a61"
_THEME: Any = {
    "fontFamily": FONT,
    "colors": {"water": _BLUES.split()},
    "primaryColor": "water",
    "defaultRadius": "sm",
    "black": "#1c2b36",
    "respectReducedMotion": True,
}


def frame() -> dmc.MantineProvider:
    return dmc.MantineProvider(
        [
            dcc.Location("url"),
            dcc.Store(REFRESH),
            dcc.Store(NAVIGATE),
            dmc.NotificationContainer(id=NOTICES, position="bottom-center"),
            html.Div(html.P("Opening Seepline…", className="empty"), id="screen"),
        ],
        theme=_THEME,
        forceColorScheme="light",
    )


def _screen(services: Services, path: str) -> html.Div:
    found = _PATH.fullmatch(path)
    view = services.view(found.groupdict() if found else None)
    slug = (found["slug"] or ("data" if view.id else "start")) if found else ""
    page = next((page for page in (START, *PAGES) if page.slug == slug), None)
    try:
        name = view.investigation.name if view.id else ""
    except SeeplineError as error:
        view, name = services.view(None), ""
        body = empty_state("Not found", str(error), link_button("Investigations", "/investigations"))
    else:
        body = _body(view, page)
    title = " · ".join(filter(None, (name, page.title if page and view.id else "", "Seepline")))
    context = dcc.Store(CONTEXT, data={"investigation": view.id, "title": title})
    showing = START if page and page.needs != "nothing" and not view.id else page
    titled = showing and showing.has_heading and getattr(body, "className", "") != "empty"
    heading = None if titled else html.H1(page.title if page else "Seepline", className="unseen")
    # A new key makes React build a new page, and not carry over the state of the last one.
    return html.Div(
        [context, _header(view, page, name), html.Main([heading, body])],
        className="screen",
        key=secrets.token_hex(4),
    )


def _body(view: View, page: Page | None) -> Any:
    if page is None:
        return empty_state("No such page", "Check the address.", link_button("Start", "/"))
    if page.needs != "nothing" and not view.id:
        return START.module.layout(view)
    if page.needs == "network" and not view.has_network:
        return empty_state(
            page.question, "Add your EPANET model first.", link_button("Go to Data", view.url("data"))
        )
    try:
        return page.module.layout(view)
    except SeeplineError as error:
        return empty_state(
            "This page cannot be shown", str(error), link_button("Go to Data", view.url("data"))
        )


def _header(view: View, current: Page | None, name: str) -> html.Header:
    def tab(page: Page) -> Any:
        if not view.id and page.needs != "nothing":
            return html.Span(
                page.title,
                title="Open a sample or start an investigation first",
                role="link",
                **attributes(aria_disabled="true"),
            )
        style = "current" if page is current else ""
        return dcc.Link(page.title, href=view.url(page.slug), title=page.question, className=style)

    return html.Header(
        [
            dcc.Link([html.Img(src="/assets/logo.svg", alt=""), "Seepline"], href="/", className="brand"),
            html.Nav([tab(page) for page in PAGES], **attributes(aria_label="Views")),
            html.Div(name, id="investigation-name", title=name),
            _unit_switch(view) if view.has_network else None,
        ]
    )


def _unit_switch(view: View) -> dmc.Select:
    systems = {"model": view.network.units, **UNIT_SYSTEMS}
    names = {"model": "Model's units", "metric": "Metric", "us": "US"}
    options: Any = [
        {"value": key, "label": f"{names[key]}: {', '.join(dict.fromkeys((u.flow, u.pressure, u.length)))}"}
        for key, u in systems.items()
    ]
    named: dict[str, Any] = {"aria-label": "Units"}
    value = view.choices.get("units", "model")
    return dmc.Select(id="units", data=options, value=value, allowDeselect=False, size="xs", w=210, **named)


def register(app: Dash, services: Services) -> None:
    app.clientside_callback(ClientsideFunction("seepline", "navigate"), Input(NAVIGATE, "data"))
    app.clientside_callback(
        ClientsideFunction("seepline", "title"),
        Output(CONTEXT, "clear_data"),  # never set; without an output, a new page makes no call
        Input(CONTEXT, "data"),
    )

    @app.callback(
        Output("screen", "children"),
        Input("url", "pathname"),
        Input(REFRESH, "data"),
        running=[(Output("screen", "className"), "busy", "")],
    )
    def show(path: str | None, _: Any) -> html.Div:
        return _screen(services, path or "/")

    @app.callback(Input("units", "value"), State(CONTEXT, "data"), prevent_initial_call=True)
    def switch_units(units: str, context: dict[str, Any]) -> None:
        view = services.view(context)
        if units != view.choices.get("units", "model"):
            view.remember(units=units)
            refresh()
