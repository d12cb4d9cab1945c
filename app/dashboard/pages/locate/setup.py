"""The fields of a run: the estimator and the sensors in plain view, and the rest on the Set-up tab."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import dash_mantine_components as dmc
from dash import Dash, Input, Output, State, dcc, html, no_update, set_props

from app.dashboard.components.fields import number_field, number_in, text_field
from app.dashboard.components.network_map import part
from app.dashboard.components.period_fields import period_fields, valid_periods
from app.dashboard.components.settings_form import settings_form
from app.dashboard.components.widgets import attributes, folded, hint, options
from app.dashboard.pages.locate import placement, sensors
from app.dashboard.pages.locate.form import SETTINGS, USUAL, Form, chosen_localizer, described, fields
from app.dashboard.pages.locate.maps import MAP
from app.dashboard.pages.locate.outcome import fieldwork_changed
from app.dashboard.view import CONTEXT, Services, View, navigate, pressed
from app.presentation.display import scale_of
from app.presentation.night import night_use_text
from app.workspace.fieldwork import water_price
from engine.errors import InputError
from engine.methods.table import DEFAULT_ESTIMATOR, ESTIMATORS, LOCALIZERS
from engine.settings import PRESETS
from engine.studies.scenario import scenario_leak_flow

_STANDING = "Asks which leaks, rather than errors of the model, explain the window's readings."
_ALONE = "locate-standing"  # a Store: whether the fields ask for a standing search


def _select(name: str, label: str, titles: dict[str, str], value: str, **more: Any) -> dmc.Select:
    order: Any = ["label", "input", "description"]
    return dmc.Select(
        id=name, label=label, data=options(titles), value=value, allowDeselect=False, size="xs",
        inputWrapperOrder=order, **more,
    )  # fmt: skip


def _saved_methods(view: View) -> tuple[str, str]:
    estimator, localizer = view.choices.get("estimator") or DEFAULT_ESTIMATOR, view.choices.get("localizer")
    usual = chosen_localizer(estimator, USUAL, _standing(view))
    return estimator, USUAL if localizer in (None, usual) else localizer


def _standing(view: View) -> bool:
    """As `Form.standing`, of the saved choices."""
    simulated = placement.is_simulated(view, placement.first_choice(view))
    return not simulated and valid_periods(view.choices).get("reference", ()) is None


def _about(estimator: str, localizer: str, standing: bool) -> tuple[str, str]:
    """What the estimator and the localizer do."""
    method = LOCALIZERS[chosen_localizer(estimator, localizer, standing)]
    alone = "It needs a reference period." if method.needs_estimate else _STANDING
    return (
        f"{ESTIMATORS[estimator].title.partition(' (')[0]}; locates by {method.short_name}.",
        alone if standing else method.description,
    )


def _night_fields(view: View) -> html.Div:
    use = text_field(
        id="night-use", label=f"Night use ({view.units.flow})", placeholder="2.5, or Zone 1=2; Zone 2=1",
        value=night_use_text(view.choices.get("night_use"), view.units), size="xs", flex=2,
    )  # fmt: skip
    price = number_field("water-price", "Price of a m³", water_price(view.investigation))
    advice = (
        "With no reference, leaks of any age are sought. Say what customers use at the quietest hour, "
        "if you know: the rest of the night flow is leakage."
    )
    return html.Div(
        [hint(advice), html.Div([use, price], className="row fields")],
        id="locate-night",
        className=_shown(_standing(view), ""),
    )


def _shown(wanted: bool, style: str) -> str:
    return style if wanted else "hidden"


def choices(view: View) -> list[Any]:
    """What stands above the Locate button."""
    (estimator, localizer), key = _saved_methods(view), placement.first_choice(view)
    names = {name: html.Span(one.short_name, title=one.description) for name, one in ESTIMATORS.items()}
    switch = dmc.SegmentedControl(
        id="estimator", data=options(names), value=estimator, size="xs", fullWidth=True, color="water",
        **attributes(aria_labelledby="estimator-label"),
    )  # fmt: skip
    about = html.P(_about(estimator, localizer, _standing(view))[0], id="estimator-about", className="hint")
    loggers = number_field("placement-count", "Loggers", placement.first_count(view), whole=True)
    sensing = [
        _select("placement", "Sensor placement", placement.offered(view), key, flex=3),
        html.Div(loggers, id="placement-counted", className=_shown(placement.takes_count(key), "narrow")),
    ]
    flow, trial = scale_of("flows", view.units), view.choices.get("trial", {})
    size = float(f"{flow(trial.get('flow') or scenario_leak_flow(view.network)):.3g}")
    leak = [
        text_field(
            id="trial-pipe", label="Simulate a leak on pipe", value=trial.get("pipe", ""),
            placeholder="Click a pipe on the map", size="xs", flex=3,
        ),
        html.Div(number_field("trial-flow", f"Flow ({flow.unit})", size), className="narrow"),
    ]  # fmt: skip
    return [
        html.Div([html.Div("Estimator", id="estimator-label", className="label"), switch, about]),
        html.Div(sensing, className="row fields"),
        html.Div(leak, id="trial-fields", className=_shown(placement.is_simulated(view, key), "row fields")),
    ]


def layout(view: View) -> html.Div:
    """The Set-up tab."""
    (estimator, localizer), saved = _saved_methods(view), view.choices.get("settings", {})
    preset, simulated = (
        saved.get("preset", "default"),
        placement.is_simulated(view, placement.first_choice(view)),
    )
    standing = _standing(view)
    localizers = {USUAL: "The estimator's usual one"} | {name: one.title for name, one in LOCALIZERS.items()}
    to_plot = dmc.Button("Pick them on a plot", id="locate-to-plot", size="compact-xs", variant="light")
    advice = (
        "These sensors have no readings, so Seepline simulates a day without the leak and a day with it. "
        "The simulated network differs from your model, as a real one would."
    )
    settings = [
        _select("preset", "Start from", PRESETS, preset),
        html.Div(_settings(view, estimator, localizer, preset, standing), id="settings", className="stack"),
    ]
    return html.Div(
        [
            dcc.Store(_ALONE, data=standing),
            html.Div(hint(advice), id="locate-simulating", className=_shown(simulated, "")),
            html.Div(
                [period_fields(view.choices), html.Div(to_plot), _night_fields(view), sensors.layout(view)],
                id="locate-uploaded",
                className=_shown(not simulated, "stack"),
            ),
            _select(
                "localizer",
                "Localizer",
                localizers,
                localizer,
                description=_about(estimator, localizer, standing)[1],
            ),
            folded("Settings", html.Div(settings, className="stack")),
        ],
        className="scroll padded stack",
    )


def _settings(view: View, estimator: str, localizer: str, preset: str, standing: bool) -> list[Any]:
    every = described(estimator, chosen_localizer(estimator, localizer, standing), preset)
    return settings_form(SETTINGS, every, view.choices.get("settings", {}))


def remember(form: Form) -> None:
    chosen: dict[str, Any] = {
        "estimator": form.estimator,
        "localizer": None if form.localizer == USUAL else form.localizer,
        "settings": form.settings | {"preset": form.preset},
        "placement": form.placement,
    }
    with suppress(InputError):
        chosen |= {"placement_count": form.loggers} if form.loggers else {}
    with suppress(InputError):
        chosen["trial"] = form.leak
    with suppress(InputError):
        chosen["night_use"] = form.use
    if any(form.view.choices.get(name) != value for name, value in chosen.items()):
        form.view.remember(**chosen)


def register(app: Dash, services: Services) -> None:
    context_state = State(CONTEXT, "data")

    @app.callback(
        Output("estimator-about", "children"),
        Output("localizer", "description"),
        Output("settings", "children"),
        Input("estimator", "value"),
        Input("localizer", "value"),
        Input("preset", "value"),
        Input(_ALONE, "data"),
        context_state,
        prevent_initial_call=True,
    )
    def choose_method(estimator: str, localizer: str, preset: str, standing: bool, context: Any) -> Any:
        settings = _settings(services.view(context), estimator, localizer, preset, standing)
        return *_about(estimator, localizer, standing), settings

    @app.callback(
        Output(_ALONE, "data"),
        Output("locate-night", "className"),
        Output("night-use", "error"),
        inputs={"given": fields(Input), "was": State(_ALONE, "data"), "context": context_state},
        prevent_initial_call=True,
    )
    def choose_periods(given: dict[str, Any], was: bool, context: dict[str, Any]) -> Any:
        form, problem = Form(services.view(context), **given), None
        try:
            _ = form.use
        except InputError as error:
            problem = str(error)
        return no_update if form.standing == was else form.standing, _shown(form.standing, ""), problem

    @app.callback(
        Output("water-price", "error"),
        Input("water-price", "value"),
        context_state,
        prevent_initial_call=True,
    )
    def set_price(typed: str, context: dict[str, Any]) -> str | None:
        try:
            services.view(context).remember(water_price=number_in(typed) if typed.strip() else None)
        except InputError as error:
            return str(error)
        fieldwork_changed()
        return None

    @app.callback(
        *(
            Output(name, "className")
            for name in ("placement-counted", "trial-fields", "locate-simulating", "locate-uploaded")
        ),
        Input("placement", "value"),
        context_state,
        prevent_initial_call=True,
    )
    def choose_placement(key: str, context: dict[str, Any]) -> Any:
        simulated = placement.is_simulated(services.view(context), key)
        return (
            _shown(placement.takes_count(key), "narrow"),
            _shown(simulated, "row fields"),
            _shown(simulated, ""),
            _shown(not simulated, "stack"),
        )

    @app.callback(
        Output("placement-count", "error"),
        inputs={"given": fields(Input), "context": context_state},
        prevent_initial_call=True,
    )
    def save(given: dict[str, Any], context: dict[str, Any]) -> bool:
        form = Form(services.view(context), **given)
        remember(form)
        try:
            return placement.takes_count(form.placement) and not form.sensors()
        except InputError:
            return True

    @app.callback(
        Input(part(MAP, "selected"), "data"),
        State("placement", "value"),
        context_state,
        prevent_initial_call=True,
    )
    def pick_leak(selected: dict[str, Any] | None, key: str, context: dict[str, Any]) -> None:
        view = services.view(context)
        if selected and selected["kind"] == "link" and "clicked" in selected:
            is_pipe = view.network.is_pipe[view.network.link_index[selected["id"]]]
            if is_pipe and placement.is_simulated(view, key):
                set_props("trial-pipe", {"value": selected["id"]})

    @app.callback(Input("locate-to-plot", "n_clicks"), context_state, prevent_initial_call=True)
    def to_plot(_: int, context: dict[str, Any]) -> None:
        pressed()
        view = services.view(context)
        view.remember(data_tab="periods")
        navigate(view.url("data"))
