"""The Periods tab: when did it start? Periods come from a suggestion, a drag on the plot, or the keyboard."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import dash_mantine_components as dmc
import numpy as np
from dash import ALL, Dash, Input, Output, State, ctx, dcc, html, no_update, set_props
from dash.exceptions import PreventUpdate

from app.dashboard.components.period_fields import SAVED, fill_in, period_fields, valid_periods
from app.dashboard.components.widgets import attributes, empty_state, hint, options, plot
from app.dashboard.figures.series import inflow_figure, mark_periods, series_figure
from app.dashboard.pages.data.shared import inspection_of, to_span, zoomed_span
from app.dashboard.view import CONTEXT, Services, View, notify, pressed
from app.presentation.display import KIND_NAMES, moment, scale_of, when_text
from app.workspace import loading
from app.workspace.cache import Memory
from engine.events import Events, find_events
from engine.readings.model import KINDS, Period, Readings, to_time

_DRAGS = {"zoom": "Zoom", "reference": "Reference", "window": "Window"}
_INFLOW = "inflow:"
_SPAN = "periods-span"  # a Store: the time range in view, empty for all
_NEARLY_A_DAY, _STANDING_WINDOW = np.timedelta64(20, "h"), np.timedelta64(14, "D")
_found = Memory(3)


@dataclass(frozen=True)
class _Offer:
    """A ready pair of periods, or a window alone."""

    title: str
    note: str
    reference: Period | None
    window: Period
    zone: str = ""
    logged: bool = True  # both periods have pressures


def _readings(view: View) -> Readings:
    if (inspection := inspection_of(view)) is None:
        raise PreventUpdate
    return inspection.readings


def _events(view: View) -> Events:
    key = [loading.fingerprint(view.investigation), sorted(view.excluded)]
    return _found.get(key, lambda: find_events(view.network, _readings(view).without(view.excluded)))


def _offers(view: View) -> list[_Offer]:
    """The events in their order, the first day of pressures against the last, and the pressures alone."""
    readings, flow = _readings(view), scale_of("flows", view.units)
    logged = readings.times[np.isfinite(readings.pressures.values).any(axis=1)]
    offers = []
    for event in _events(view).events:
        sign = "+" if event.change_m3s > 0 else ""
        title = f"{when_text(event)}  {event.kind.capitalize()}, {sign}{flow.text(event.change_m3s)}"
        covered = all(
            ((logged >= to_time(first)) & (logged <= to_time(last))).any()
            for first, last in (event.reference, event.window)
        )
        note = event.zone if covered else f"{event.zone}, no pressures then"
        offers.append(_Offer(title, note, event.reference, event.window, event.zone, covered))
    day = np.timedelta64(1, "D")
    if len(logged) and logged[-1] - logged[0] >= day:
        first = logged[logged < logged[0] + day]
        last = logged[(logged > logged[-1] - day) & (logged > first[-1])]
        note = f"{moment(first[0])[:10]} and {moment(last[0])[:10]}"
        offers.append(
            _Offer("First and last day of pressures", note, (first[0], first[-1]), (last[0], last[-1]))
        )
    if len(logged) and logged[-1] - logged[0] >= _NEARLY_A_DAY:
        recent = logged[logged > logged[-1] - _STANDING_WINDOW]
        note = f"No reference; {moment(recent[0])[:10]} to {moment(recent[-1])[:10]}"
        offers.append(_Offer("The leak was there before the loggers", note, None, (recent[0], recent[-1])))
    return offers


def layout(view: View) -> Any:
    inspection = inspection_of(view)
    if inspection is None or not inspection.sensors:
        advice = (
            "Add pressures on the left. With weeks of inlet flows, Seepline also finds when the inflow rose."
        )
        return empty_state("No readings yet", advice)
    events, offers = _events(view), _offers(view)
    inflows = {_INFLOW + balance.zone: f"Inflow of {balance.zone}" for balance in events.balances}
    kinds = {kind: f"{KIND_NAMES[kind]}s" for kind in KINDS if getattr(inspection.readings, kind).ids}
    largest = max(events.events, key=lambda event: event.change_m3s, default=None)
    weeks = any(np.isfinite(balance.night_flow_m3s).sum() > 3 for balance in events.balances)
    first = _INFLOW + largest.zone if largest else next(iter(inflows if weeks else kinds))
    controls = [
        dmc.Select(
            id="periods-series", data=options(inflows | kinds), value=first, allowDeselect=False, size="xs",
            w=200, **attributes(aria_label="Series to plot"),
        ),
        html.Span("Drag on the plot to set the", className="hint push"),
        dmc.SegmentedControl(
            id="periods-drag", data=options(_DRAGS), value="zoom", size="xs",
            **attributes(aria_label="What a drag sets"),
        ),
        dmc.Button("Show all", id="periods-all", size="xs", variant="default"),
    ]  # fmt: skip
    buttons = [
        html.Button([html.Span(offer.title), html.Span(offer.note, className="hint")], id={"offer": at})
        for at, offer in sorted(enumerate(offers), key=lambda pair: not pair[1].logged)
    ]
    silence = [] if events.events else ["No rise or fall in leakage was found in the inflow."]
    notes = [hint(text) for text in events.warnings or silence]
    suggestions = [html.H3("Suggested periods"), html.Div([*buttons, *notes], className="offers scroll")]
    return html.Div(
        [
            dcc.Store(_SPAN, data=[]),
            html.Div([html.H2("When did it start?"), *controls], className="row"),
            html.Div(
                plot("periods-plot", doubleClick="autosize", modeBarButtons=[["toImage"]]), className="fill"
            ),
            html.Div(
                [html.Div(suggestions, className="stage"), period_fields(view.choices)], className="choosing"
            ),
        ],
        className="sheet stack padded",
    )


def _take(view: View, offer: _Offer, series: str) -> None:
    """Fill in an offer's periods, and bring them into view."""
    view.remember(**valid_periods(vars(offer)))  # at once: the fields' own save is lost if the page is left
    fill_in(reference=offer.reference, window=offer.window)
    if offer.zone and series.startswith(_INFLOW):
        set_props("periods-series", {"value": _INFLOW + offer.zone})
    ends = [to_time(end) for end in (*(offer.reference or ()), *offer.window)]
    margin = np.timedelta64(10, "D") if offer.zone else np.timedelta64(2, "h")
    set_props(_SPAN, {"data": [str(min(ends) - margin), str(max(ends) + margin)]})


def register(app: Dash, services: Services) -> None:
    context_state = State(CONTEXT, "data")

    @app.callback(
        Output("periods-plot", "figure"),
        Input("periods-series", "value"),
        Input("periods-drag", "value"),
        Input(_SPAN, "data"),
        Input(SAVED, "data"),
        context_state,
    )
    def show(series: str, drag: str, ends: list[str], _: Any, context: dict[str, Any]) -> Any:
        view = services.view(context)
        times = _readings(view).times
        span = to_span(ends)
        if span and span[0] < times[-1] and span[1] > times[0]:
            span = (max(span[0], times[0]), min(span[1], times[-1]))
        if series.startswith(_INFLOW):
            figure = inflow_figure(_events(view), series.removeprefix(_INFLOW), view.units, span)
        else:
            sensors = loading.inspection(view.workspace, view.investigation).sensors
            figure = series_figure([sensor for sensor in sensors if sensor.kind == series], view.units, span)
        mode = "zoom" if drag == "zoom" else "select"
        figure.update_layout(dragmode=mode, selectdirection="h", legend_uirevision=series, selections=[])
        return mark_periods(figure, valid_periods(view.choices))

    @app.callback(
        Output(_SPAN, "data"),
        Input("periods-plot", "relayoutData"),
        Input("periods-all", "n_clicks"),
        State("periods-drag", "value"),
        context_state,
        prevent_initial_call=True,
    )
    def dragged(relayout: dict[str, Any] | None, _: Any, drag: str, context: dict[str, Any]) -> Any:
        if ctx.triggered_id == "periods-all":
            return []
        boxes = (relayout or {}).get("selections")
        if drag != "zoom" and boxes and (span := to_span([boxes[-1]["x0"], boxes[-1]["x1"]])):
            times = _readings(services.view(context)).times
            inside = times[(times >= span[0]) & (times <= span[1])]
            if len(inside):
                fill_in(**{drag: (inside[0], inside[-1])})
            else:
                notify("There are no readings in that stretch. Drag over a part with readings.")
        zoom = zoomed_span(relayout)
        return no_update if zoom is None else zoom

    @app.callback(Output({"offer": ALL}, "aria-pressed"), Input(SAVED, "data"), context_state)
    def mark_offer(_: Any, context: dict[str, Any]) -> list[str]:
        if not ctx.outputs_list:
            raise PreventUpdate
        view = services.view(context)
        offers, chosen = _offers(view), valid_periods(view.choices)
        shown = (offers[button["id"]["offer"]] for button in ctx.outputs_list)
        return ["true" if valid_periods(vars(offer)) == chosen else "false" for offer in shown]

    @app.callback(
        Input({"offer": ALL}, "n_clicks"),
        Input("periods-plot", "clickData"),
        State("periods-series", "value"),
        context_state,
        prevent_initial_call=True,
    )
    def take_offer(_: Any, click: Any, series: str, context: dict[str, Any]) -> None:
        source = pressed()
        chosen = click["points"][0].get("customdata") if source == "periods-plot" else source["offer"]
        if chosen is not None:
            view = services.view(context)
            _take(view, _offers(view)[int(chosen)], series)
