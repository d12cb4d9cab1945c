"""The Set-up tab: periods, methods and their settings."""

from __future__ import annotations

from typing import Any

import dash_mantine_components as dmc
from dash import ALL, Dash, Input, Output, State, ctx, html

from app.dashboard.components.period_fields import period_fields
from app.dashboard.components.settings_form import form_values, setting_id, settings_form
from app.dashboard.components.widgets import folded, options
from app.dashboard.pages.locate import sensors
from app.dashboard.view import CONTEXT, Services, View, navigate, pressed
from engine.methods.settings import describe, validate
from engine.methods.table import DEFAULT_ESTIMATOR, DEFAULT_LOCALIZER, ESTIMATORS, LOCALIZERS, choose_methods
from engine.settings import PRESETS, Setting

FORM = "locate"


def layout(view: View) -> html.Div:
    choices = view.choices

    def select(name: str, label: str, titles: dict[str, str], value: str) -> dmc.Select:
        order: Any = ["label", "input", "description"]
        return dmc.Select(
            id=name, label=label, data=options(titles), value=value, allowDeselect=False, size="xs",
            inputWrapperOrder=order,
        )  # fmt: skip

    estimators, localizers = (
        {name: one.title for name, one in table.items()} for table in (ESTIMATORS, LOCALIZERS)
    )
    preset = select("preset", "Start from", PRESETS, choices.get("settings", {}).get("preset", "default"))
    return html.Div(
        [
            period_fields(choices),
            html.Div(
                dmc.Button("Pick them on a plot", id="locate-to-plot", size="compact-xs", variant="light")
            ),
            select("estimator", "Estimator", estimators, choices.get("estimator") or DEFAULT_ESTIMATOR),
            select("localizer", "Localizer", localizers, choices.get("localizer") or DEFAULT_LOCALIZER),
            sensors.layout(view),
            folded(
                "Settings", html.Div([preset, html.Div(id="settings", className="stack")], className="stack")
            ),
        ],
        className="scroll padded stack",
    )


def _described(estimator: str, localizer: str, preset: str) -> list[Setting]:
    """The settings of all that a run does: LCSM is always at hand beside the chosen localizer."""
    own = () if localizer == "lcsm" else describe(None, localizer, preset=preset)
    return list({one.name: one for one in (*own, *describe(estimator, "lcsm", preset=preset))}.values())


def _filled_in(preset: str, fields: list[dict[str, Any]]) -> dict[str, str]:
    values = form_values([field["id"] for field in fields], [field.get("value") for field in fields])
    return values if preset == "default" else values | {"preset": preset}


def checked_settings(
    estimator: str, localizer: str, preset: str, fields: list[dict[str, Any]]
) -> dict[str, str]:
    """The form's settings, or an InputError that names every one that is wrong."""
    values = _filled_in(preset, fields)
    validate(values, estimator, localizer)
    validate(values, None, "lcsm")
    return values


def register(app: Dash, services: Services) -> None:
    context_state = State(CONTEXT, "data")

    @app.callback(
        Output("localizer", "value"),
        Output("estimator", "description"),
        Output("localizer", "description"),
        Output("settings", "children"),
        Input("estimator", "value"),
        Input("localizer", "value"),
        Input("preset", "value"),
        context_state,
    )
    def choose(estimator: str, localizer: str, preset: str, context: dict[str, Any]) -> Any:
        view = services.view(context)
        if estimator != (view.choices.get("estimator") or DEFAULT_ESTIMATOR):
            localizer = choose_methods(estimator, None)[1]  # its usual partner
        values = view.choices.get("settings", {}) | {"preset": preset}
        if ctx.triggered_id:
            view.remember(estimator=estimator, localizer=localizer, settings=values)
        about = ESTIMATORS[estimator].description
        if localizer != "lcsm":
            about += " It gives the maps of heads, flows and LCSM."
        form = settings_form(FORM, _described(estimator, localizer, preset), values)
        return localizer, about, LOCALIZERS[localizer].description, form

    @app.callback(Input(setting_id(FORM, ALL), "value"), context_state, prevent_initial_call=True)
    def save(_: Any, context: dict[str, Any]) -> None:
        view, fields = services.view(context), ctx.inputs_list[0]
        saved = view.choices.get("settings", {})
        shown = {field["id"]["setting"] for field in fields}
        values = {name: value for name, value in saved.items() if name not in shown} | _filled_in(
            "default", fields
        )
        if values != saved:
            view.remember(settings=values)

    @app.callback(Input("locate-to-plot", "n_clicks"), context_state, prevent_initial_call=True)
    def to_plot(_: int, context: dict[str, Any]) -> None:
        pressed()
        view = services.view(context)
        view.remember(data_tab="periods")
        navigate(view.url("data"))
