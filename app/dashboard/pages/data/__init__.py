"""The Data view: were my files understood?"""

from __future__ import annotations

from typing import Any

import dash_mantine_components as dmc
from dash import Dash, Input, Output, State, dcc, html, no_update, set_props

from app.dashboard.components import background_chooser
from app.dashboard.components.period_fields import SAVED, overlap, valid_periods
from app.dashboard.components.widgets import (
    attributes,
    empty_state,
    hint,
    link_button,
    notice,
    progress_bar,
    tab_bar,
)
from app.dashboard.pages.data import (
    calibration,
    files,
    mapping,
    misplaced,
    overview,
    periods,
    problems,
    start_day,
)
from app.dashboard.pages.data.shared import CHANGED, doubtful, inspection_of
from app.dashboard.pages.districts.manage import watch_button
from app.dashboard.view import CONTEXT, Services, View, pressed
from app.presentation.display import count
from app.workspace import loading
from engine.errors import InputError

_TABS = {
    "network": overview,
    "readings": mapping,
    "periods": periods,
    "streets": background_chooser,
    "calibration": calibration,
}


def layout(view: View) -> html.Div:
    reading = empty_state(
        "Reading your files…",
        "A year of readings takes some seconds.",
        html.Div(progress_bar(0, "Opening"), id="data-progress"),
        # Each answer asks for one more tick, so that polls never pile up on a busy server.
        dcc.Interval("data-poll", interval=400, max_intervals=1),
    )
    stores = [dcc.Store(name) for name in (CHANGED, SAVED, "data-opened")]
    foot = html.Div(id="data-next", className="panel-foot stack")
    return html.Div(
        [
            html.Aside([*stores, files.panel(view), foot], className="panel files"),
            html.Div(reading, id="data-body", className="stage"),
        ],
        className="split",
    )


def _body(view: View) -> Any:
    if not view.investigation.of("network"):
        return files.first_drop(view)
    try:
        zones = len(view.network.zones)
    except InputError as error:
        return html.Div(notice("problem", "The model cannot be read", error.problems), className="padded")
    titles = {
        "network": ("Network", count(zones, "zone")),
        "readings": ("Readings", _sensor_note(view)),
        "periods": ("Periods", "when did it start?"),
        "streets": ("Streets", "added" if view.investigation.of("background") else "optional"),
        "calibration": ("Calibration", "optional"),
    }
    tabs = {name: [title, html.Small(note, id=f"{name}-note")] for name, (title, note) in titles.items()}
    return [
        html.Div(id="data-problems"),
        tab_bar("data-tab", tabs, view.choices.get("data_tab", "network"), "data-content"),
        html.Div(id="data-content", className="fill"),
    ]


def _sensor_note(view: View) -> str:
    if (inspection := inspection_of(view)) is None:
        return "none yet"
    doubts = len({(sensor.kind, sensor.element) for sensor in doubtful(inspection)} - view.excluded)
    doubts += sum(column.use and not column.used for column in inspection.columns)
    sensors = len(inspection.sensors) - len(inspection.readings.vacated())
    return count(sensors, "sensor") + (f", {doubts} to check" if doubts else "")


def _foot(view: View) -> list[Any]:
    return [*_next_step(view), watch_button(view)]


def _next_step(view: View) -> list[Any]:
    if not view.has_network:
        return [hint("Next: add the model.")]
    if inspection_of(view) is None:
        return [hint("Next: add pressures, and flows if you have them.")]
    if view.readings is None:
        return [hint("Next: settle the problems listed on the right.")]
    if len(valid_periods(view.choices)) < 2:
        if view.choices.get("data_tab") == "periods":
            return [hint("Next: take a suggestion, or set the reference period and the window on the plot.")]
        return [dmc.Button("Next: choose the periods", id="data-to-periods", fullWidth=True)]
    if overlap(view.choices):
        return [hint("Next: part the two periods, which overlap.")]
    return [link_button("Next: locate the leak", view.url("locate"))]


def register(app: Dash, services: Services) -> None:
    for module in (files, misplaced, start_day, problems, mapping, periods, background_chooser, calibration):
        module.register(app, services)

    @app.callback(Output("data-body", "children"), Input("data-opened", "data"), State(CONTEXT, "data"))
    def show_body(_: Any, context: dict[str, Any]) -> html.Div:
        return html.Div(_body(services.view(context)), className="stage", **attributes(data_ready=""))

    @app.callback(
        Output("data-progress", "children"),
        Output("data-poll", "max_intervals"),
        Input("data-poll", "n_intervals"),
        State(CONTEXT, "data"),
        prevent_initial_call=True,
    )
    def show_progress(ticks: int, context: dict[str, Any]) -> Any:
        state = loading.progress_of(services.view(context).id)
        return progress_bar(*state) if state else no_update, ticks + 1

    @app.callback(Output("data-content", "children"), Input("data-tab", "value"), State(CONTEXT, "data"))
    def show_tab(tab: str, context: dict[str, Any]) -> Any:
        view = services.view(context)
        if tab != view.choices.get("data_tab", "network"):
            view.remember(data_tab=tab)
            set_props("data-next", {"children": _foot(view)})
        return html.Div(_TABS[tab].layout(view), key=tab, style={"height": "100%"})

    @app.callback(
        Output("data-next", "children"), Input(CHANGED, "data"), Input(SAVED, "data"), State(CONTEXT, "data")
    )
    def show_next(_: Any, __: Any, context: dict[str, Any]) -> Any:
        return _foot(services.view(context))

    @app.callback(
        Output("readings-note", "children"),
        Input(CHANGED, "data"),
        State(CONTEXT, "data"),
        prevent_initial_call=True,
    )
    def recount(_: Any, context: dict[str, Any]) -> str:
        return _sensor_note(services.view(context))

    @app.callback(
        Output("data-tab", "value"), Input("data-to-periods", "n_clicks"), prevent_initial_call=True
    )
    def to_periods(_: int) -> str:
        pressed()
        return "periods"
