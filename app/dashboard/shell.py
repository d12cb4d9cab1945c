"""The frame around every page: the header, the unit switch and the routing."""

from __future__ import annotations

import re
import secrets
from dataclasses import astuple
from typing import Any

import dash_mantine_components as dmc
from dash import ClientsideFunction, Dash, Input, Output, State, dcc, html, set_props

from app.dashboard.components.widgets import attributes, empty_state, link_button
from app.dashboard.pages import DISTRICTS, PAGES, START, Page
from app.dashboard.pages.districts.shared import district_url
from app.dashboard.view import CONTEXT, DISTRICT_UNITS, NAVIGATE, NOTICES, REFRESH, Services, View, refresh
from app.presentation.display import FONT
from app.presentation.units import UNIT_SYSTEMS
from engine.errors import SeeplineError
from engine.units import Units

_PATH = re.compile(r"(?:/i/(?P<investigation>[^/]+))?(?:/(?P<slug>[a-z]*))?/?")
_DISTRICT_PATH = re.compile(r"/(?P<slug>districts)/(?P<district>[^/]+)/?")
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
            dcc.Store(DISTRICT_UNITS, storage_type="local"),
            dmc.NotificationContainer(id=NOTICES, position="bottom-center"),
            html.Div(html.P("Opening Seepline…", className="empty"), id="screen"),
        ],
        theme=_THEME,
        forceColorScheme="light",
    )


def _screen(services: Services, path: str, units: str | None) -> html.Div:
    found = _PATH.fullmatch(path) or _DISTRICT_PATH.fullmatch(path)
    view = services.view((found.groupdict() if found else {}) | {"units": units})
    slug = (found["slug"] or _first_page(view)) if found else ""
    if slug == DISTRICTS.slug:
        view.id = ""  # the districts belong to no investigation
    page = next((page for page in (START, *PAGES) if page.slug == slug), None)
    try:
        name = view.investigation.name if view.id else ""
    except SeeplineError as error:
        view, name = services.view(None), ""
        body = empty_state("Not found", str(error), link_button("Investigations", "/investigations"))
    else:
        body = _body(view, page)
    title = " · ".join(
        filter(None, (name, page.title if page and (view.id or page is DISTRICTS) else "", "Seepline"))
    )
    place = {"investigation": view.id, "district": view.district, "units": view.district_units}
    context = dcc.Store(CONTEXT, data=place | {"title": title})
    showing = START if page and page.needs != "nothing" and not view.id else page
    titled = showing and showing.has_heading and getattr(body, "className", "") != "empty"
    heading = None if titled else html.H1(page.title if page else "Seepline", className="unseen")
    # A new key makes React build a new page, and not carry over the state of the last one.
    return html.Div(
        [context, _header(view, page, name), html.Main([heading, body])],
        className="screen",
        key=secrets.token_hex(4),
    )


def _first_page(view: View) -> str:
    return "data" if view.id else "districts" if view.districts.exist() else "start"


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
        href = "/districts" if page is DISTRICTS else view.url(page.slug)
        return dcc.Link(page.title, href=href, title=page.question, className=style)

    switch = None
    if view.has_network:
        switch = _unit_switch(view.network.units, view.choices.get("units", "model"))
    elif current is DISTRICTS and view.districts.exist():
        switch = _unit_switch(None, view.district_units)
    back = None
    if home := view.home_district:
        back = dcc.Link(
            f"← {home.name}", href=district_url(home.id), title="Back to the district", className="home"
        )
    return html.Header(
        [
            dcc.Link([html.Img(src="/assets/logo.svg", alt=""), "Seepline"], href="/", className="brand"),
            html.Nav([tab(page) for page in PAGES], **attributes(aria_label="Views")),
            html.Div(name, id="investigation-name", title=name),
            back,
            switch,
        ]
    )


def _unit_switch(model: Units | None, value: str) -> dmc.Select:
    systems = {"model": model, **UNIT_SYSTEMS}
    names = {"model": "Model's units", "metric": "Metric", "us": "US"}
    options: Any = [
        {"value": key, "label": names[key] + (f": {', '.join(dict.fromkeys(astuple(u)))}" if u else "")}
        for key, u in systems.items()
    ]
    named: dict[str, Any] = {"aria-label": "Units"}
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
        Input(DISTRICT_UNITS, "data"),
        running=[(Output("screen", "className"), "busy", "")],
    )
    def show(path: str | None, _: Any, units: str | None) -> html.Div:
        return _screen(services, path or "/", units)

    @app.callback(Input("units", "value"), State(CONTEXT, "data"), prevent_initial_call=True)
    def switch_units(units: str, context: dict[str, Any]) -> None:
        view = services.view(context)
        if not view.id:
            if units != view.district_units:
                set_props(DISTRICT_UNITS, {"data": units})
        elif units != view.choices.get("units", "model"):
            view.remember(units=units)
            refresh()
