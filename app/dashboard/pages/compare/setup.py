"""The panel of the Compare view: what to compare, on what, and the run that this asks for."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

import dash_mantine_components as dmc
from dash import ALL, Dash, Input, Output, State, ctx, dcc, html

from app.dashboard import layouts
from app.dashboard.components.fields import number_field, number_in, zone_field, zone_in
from app.dashboard.components.period_fields import checked_periods
from app.dashboard.components.run_follower import RunFollower
from app.dashboard.components.settings_form import form_values, setting_id, settings_form
from app.dashboard.components.widgets import attributes, facts, folded, hint, options
from app.dashboard.view import CONTEXT, Services, View, pressed
from app.presentation.display import scale_of
from engine.errors import InputError
from engine.methods.settings import describe
from engine.methods.table import HEAD_LOCALIZER, LOCALIZERS
from engine.settings import PRESETS
from engine.studies.case import check_methods
from engine.studies.contenders import DASHBOARD_METHODS, METHODS, split_method
from engine.studies.scenario import describe_conditions, leaky_pipes, plan_leaks, scenario_leak_flow
from engine.studies.study import Plan, check_plan

FOLLOWER = RunFollower("compare", ("compare", "study"))
TAB = "compare-tab"
_MODES = {"uploaded": "My readings", "simulated": "One scenario", "study": "A study"}
_ADVICE = {
    "uploaded": "The methods side by side on your readings, for the periods picked in Data.",
    "simulated": "Simulated readings with all these leaks at once. Click pipes or junctions on the map.",
    "study": "Each leak is simulated alone, under each layout, and given to each method.",
}
_NO_REFERENCE = (
    "LCSM compares two periods, and there is no reference period. Pick one under Data, or simulate a "
    "scenario. Locate needs none."
)


def field(name: Any) -> dict[str, Any]:
    return {"compare": name}


def leak_key(on: str, element: str) -> str:
    """How the list of leaks names one."""
    return f"{on} {element}"


def layout(view: View) -> list[Any]:
    network, form, flow = view.network, view.choices.get("comparing", {}), scale_of("flows", view.units)
    usable = list(layouts.usable(view))
    chosen = [name for name in form.get("layouts", ()) if name in usable] or usable[:1]
    least, most = (
        float(f"{flow(size):.3g}") for size in form.get("flows") or (scenario_leak_flow(network),) * 2
    )
    known = {"pipe": network.link_index, "node": network.node_index}
    leaks = [key for key in form.get("leaks", ()) if key[5:] in known[key[:4]]]
    mode = dmc.SegmentedControl(
        id=field("mode"),
        data=options(_MODES),
        value=form.get("mode", "uploaded" if view.readings else "simulated"),
        size="xs",
        fullWidth=True,
        **attributes(aria_label="What to compare on"),
    )
    drawing = [
        html.Div(
            number_field(field("random"), "Random leaks", form.get("random", 0), whole=True), id="random-one"
        ),
        html.Div(
            number_field(field("cases"), "Random leaks to study", _cases(view), whole=True), id="random-many"
        ),
        zone_field(field("zone"), "Drawn in", network, form.get("zone")),
        number_field(field("seed"), "Seed", form.get("seed", 0), whole=True),
    ]
    sizes = [
        number_field(field("least"), f"Flow from ({flow.unit})", least),
        number_field(field("most"), f"Flow to ({flow.unit})", most),
        number_field(field("growth"), "Grows for (h)", form.get("growth", 0)),
    ]
    scenario = [
        dmc.MultiSelect(
            id=field("leaks"), label="Leaks", data=leaks, value=leaks, placeholder="Click the map", size="xs"
        ),
        html.Div(drawing, className="row fields"),
        html.Div(sizes, className="row fields"),
        dmc.MultiSelect(id=field("layouts"), label="Sensor layouts", data=usable, value=chosen, size="xs"),
        None
        if usable
        else hint(["No loggers yet. ", dcc.Link("Place some", href=view.url("sensors")), " first."]),
        folded(
            "Model error, noise and periods",
            html.Div(
                settings_form("scenario", describe_conditions(), form.get("scenario", {})), className="stack"
            ),
        ),
    ]
    methods = dmc.CheckboxGroup(
        dmc.Stack(
            [dmc.Checkbox(label=title, value=name, size="xs") for name, title in METHODS.items()], gap=6, mt=6
        ),
        id=field("methods"),
        label="Methods",
        description=f"Each estimator is followed by {LOCALIZERS[HEAD_LOCALIZER].short_name}.",
        value=form.get("methods", list(DASHBOARD_METHODS)),
        size="xs",
    )
    preset = dmc.Select(
        id=field("preset"),
        label="Preset",
        data=options(PRESETS),
        value=form.get("preset", "default"),
        allowDeselect=False,
        size="xs",
    )
    return [
        mode,
        html.P(id="compare-advice", className="hint"),
        html.Div(_uploaded(view), id="compare-uploaded", className="hidden"),
        html.Div(scenario, id="compare-scenario", className="hidden"),
        methods,
        folded(
            "Method settings",
            html.Div([preset, html.Div(id="compare-settings", className="stack")], className="stack"),
        ),
    ]


def _cases(view: View) -> int:
    return view.choices.get("comparing", {}).get("cases", min(10, len(leaky_pipes(view.network))))


def _lacks_only_reference(view: View) -> bool:
    return bool(view.readings and view.choices.get("window") and not view.choices.get("reference"))


def _uploaded(view: View) -> Any:
    if _lacks_only_reference(view):
        return hint(_NO_REFERENCE)
    if not (view.readings and view.choices.get("reference") and view.choices.get("window")):
        return hint([dcc.Link("Add readings and pick the two periods", href=view.url("data")), " first."])
    return facts(
        {
            "Reference": " to ".join(view.choices["reference"]),
            "Window": " to ".join(view.choices["window"]),
            "True leak": ", ".join(view.investigation.found_in(view.choices))
            or "Unknown; enter it under Investigations for KPIs",
        }
    )


def _request(view: View, form: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """The kind of job and its request, checked here so that a mistake costs no run."""
    settings = {"preset": form["preset"], **form["settings"]}
    methods = check_methods([name for name in METHODS if name in form["methods"]], settings)
    if form["mode"] == "uploaded":
        periods = {name: view.choices.get(name) for name in ("reference", "window")}
        if _lacks_only_reference(view):
            raise InputError(_NO_REFERENCE)
        if not (view.readings and all(periods.values())):
            raise InputError(
                "Add readings and pick the two periods in the Data view, or simulate a scenario."
            )
        found = view.investigation.found_in(periods)
        checked_periods(periods, view.readings)
        known = {
            "leak_pipes": [pipe for pipe in found if pipe in view.network.link_index],
            "excluded": sorted(view.excluded),
        }
        return "compare", {**periods, **known, "methods": methods, "settings": settings}

    usable, is_study = layouts.usable(view), form["mode"] == "study"
    chosen = {name: usable[name] for name in form["layouts"] if name in usable}
    if not chosen:
        raise InputError("Choose a sensor layout. You can make one in the Sensors view.")
    if len(chosen) > 1 and not is_study:
        raise InputError("One scenario takes one layout. Remove the others, or run a study.")
    leaks = plan_leaks(
        view.network,
        [(key[:4], key[5:], None) for key in form["leaks"]],
        form["cases" if is_study else "random"],
        flow=form["flows"],
        zone=form["zone"],
        growth_hours=form["growth"],
        seed=form["seed"],
    )
    cases = tuple((leak,) for leak in leaks) if is_study else (tuple(leaks),)
    plan = Plan(cases, chosen, methods, form["scenario"], settings, form["zone"], form["seed"])
    check_plan(view.network, plan)
    if is_study:
        return "study", {"plan": asdict(plan)}
    return "compare", {"plan": asdict(plan), "case": 0, "layout": next(iter(chosen))}


def _filled(states: list[dict[str, Any]]) -> dict[str, str]:
    return form_values([state["id"] for state in states], [state.get("value") for state in states])


def register(app: Dash, services: Services) -> None:
    context_state, settings_state = State(CONTEXT, "data"), State(setting_id("compare", ALL), "value")

    @app.callback(
        Output("compare-advice", "children"),
        *(
            Output(name, "className")
            for name in ("compare-uploaded", "compare-scenario", "random-one", "random-many")
        ),
        Input(field("mode"), "value"),
    )
    def show_mode(mode: str) -> Any:
        shown = (mode == "uploaded", mode != "uploaded", mode == "simulated", mode == "study")
        return _ADVICE[mode], *("stack" if wanted else "hidden" for wanted in shown)

    @app.callback(
        Output("compare-settings", "children"),
        Input(field("methods"), "value"),
        Input(field("preset"), "value"),
        settings_state,
        context_state,
    )
    def show_settings(methods: list[str], preset: str, _: Any, context: dict[str, Any]) -> Any:
        saved = services.view(context).choices.get("comparing", {}).get("settings", {})
        each = [one for method in methods for one in describe(*split_method(method), preset=preset)]
        values = _filled(ctx.states_list[0]) if ctx.states_list[0] else saved
        return settings_form("compare", list({one.name: one for one in each}.values()), values)

    @app.callback(
        Input(FOLLOWER.start, "n_clicks"),
        State(field(ALL), "value"),
        State(setting_id("scenario", ALL), "value"),
        settings_state,
        context_state,
        prevent_initial_call=True,
    )
    def start(*given: Any) -> None:
        pressed()
        view = services.view(given[-1])
        form = {state["id"]["compare"]: state.get("value") for state in ctx.states_list[0]}
        typed = [number_in(form.pop(end)) * scale_of("flows", view.units).size for end in ("least", "most")]
        flows = [flow for flow in typed if flow > 0]
        form |= {name: number_in(form[name], whole=True) for name in ("random", "cases", "seed")} | {
            "flows": (min(flows), max(flows)) if flows else None,
            "growth": number_in(form["growth"]),
            "zone": zone_in(view.network, form["zone"]),
            "scenario": _filled(ctx.states_list[1]),
            "settings": _filled(ctx.states_list[2]),
        }
        view.remember(comparing=form)
        FOLLOWER.follow(view, view.jobs.start(view.id, *_request(view, form)))
