"""An investigation's runs, each with its answer, its score and its downloads."""

from __future__ import annotations

from typing import Any

import numpy as np
from dash import ALL, Dash, Input, Output, State, dcc, html, set_props

from app.dashboard.components.widgets import hint, link_button, progress_bar, table
from app.dashboard.view import CONTEXT, Services, View, navigate, pressed, refresh
from app.presentation.display import local_time
from app.presentation.findings import headline_and_rest, leak_table
from app.presentation.moves import gain_sentence, move_text
from app.presentation.units import chosen_units
from app.streets.stored import places_of
from app.workspace import Run, loading
from app.workspace.fieldwork import present_answer
from app.workspace.records import Inputs
from app.workspace.scoring import scores
from engine.errors import InputError
from engine.methods.crew import progress_sentences

_POLL_MS = 700
_KINDS = {  # kind of run → its title, the page that shows it, and the choice that picks it there
    "locate": ("Locate", "locate", "run"),
    "trial": ("Simulated leak", "locate", "run"),
    "calibrate": ("Calibration", "data", "calibrate_run"),
    "place": ("Sensor placement", "sensors", "place_run"),
    "compare": ("Comparison", "compare", "compare_run"),
    "study": ("Study", "compare", "compare_run"),
}


def section(view: View) -> html.Section:
    runs = view.workspace.runs(view.id)
    return html.Section(
        [
            html.H2("Runs"),
            html.Div(_cards(view, runs), id="saved-runs", className="stack"),
            dcc.Store("saved-runs-shown", data=_stages(runs)),
            # Each answer asks for one more tick, so that polls never pile up on a busy server.
            dcc.Interval("saved-runs-poll", interval=_POLL_MS, max_intervals=0),
        ],
        className="stack",
    )


def redraw(view: View) -> None:
    runs = view.workspace.runs(view.id)
    set_props("saved-runs", {"children": _cards(view, runs)})
    set_props("saved-runs-shown", {"data": _stages(runs)})


def _stages(runs: list[Run]) -> list[list[Any]]:
    """What the cards depend on, apart from progress."""
    return [[run.id, run.status, "localization" in run.parts] for run in runs]


def _cards(view: View, runs: list[Run]) -> list[Any]:
    if not runs:
        step = "locate" if view.has_network else "data"
        advice = hint("None yet. Each run is kept here, with a report for the crew.")
        return [
            html.Div(
                [advice, link_button(f"Go to {step.title()}", view.url(step), quiet=True)], className="row"
            )
        ]
    return [_card(view, run) for run in runs]


def _card(view: View, run: Run) -> html.Article:
    def button(text: str, action: str, **more: Any) -> html.Button:
        key = {"type": "saved-run", "action": action, "run": run.id}
        return html.Button(text, id=key, className="button quiet", **more)

    title = _KINDS[run.kind][0] if run.kind in _KINDS else run.kind.capitalize()
    body: list[Any] = []
    actions: list[Any] = []
    if run.kind == "locate":
        if window := run.request.get("window"):
            reference = _period(run.request.get("reference"))
            body.append(hint(f"Window {_period(window)} · {'' if reference else 'no '}reference {reference}"))
        try:
            if methods := view.workspace.result(run, "methods"):
                title += " with " + " + ".join(filter(None, (methods["estimator"], methods["localizer"])))
            if "localization" in run.parts:
                body = [*_answer(view, run), *body]
                actions = _downloads(view, run)
        except InputError as error:
            body.append(html.P(str(error), className="why"))
    if run.kind == "suggest":
        title, body = "Where next?", _suggested(view, run)
    same_model = _model(run) == _model(view.investigation)
    drawable = run.kind in _KINDS and same_model  # maps draw the present model
    if drawable and (actions or (run.kind != "locate" and run.status == "done")):
        actions.insert(0, button("Open map" if run.kind == "locate" else "Open", "open"))
    if run.of("network") and not same_model:
        model = run.of("network")[0].name
        body.append(hint(f"This run was made on an earlier model, {model}. Its maps need that model back."))
        actions.insert(
            0,
            dcc.ConfirmDialogProvider(
                html.Button("Put its model back", className="button quiet"),
                id={"type": "saved-run-confirmed", "action": "restore", "run": run.id},
                message=f"Replace the present model with {model}?",
            ),
        )
    elif loading.fingerprint(run) != loading.fingerprint(view.investigation):
        body.append(
            hint("The files or their mapping have changed since. This run keeps the ones that it used.")
        )
    if run.error:
        body.append(html.P(run.error, className="why"))
    if run.active:
        body.append(html.Div(progress_bar(run.progress, run.message), id=f"saved-progress-{run.id}"))
        manage: list[Any] = [button("Cancel", "cancel")]
    else:
        remove = dcc.ConfirmDialogProvider(
            html.Button("Delete run", className="button quiet"),
            id={"type": "saved-run-confirmed", "action": "delete", "run": run.id},
            message="Delete this run and its results?",
        )
        manage = [button("Repeat", "repeat", title="Run again with the same files and settings"), remove]
    when = local_time(run.created) + (f" · {run.seconds:,.1f} s" if run.status == "done" else "")
    head = [html.H3(title), html.Span(run.status.capitalize(), className=f"status {run.status}"), hint(when)]
    foot = [*actions, html.Div(manage, className="row push")]
    return html.Article([html.Div(head, className="row"), *body, html.Div(foot, className="row")], key=run.id)


def _model(inputs: Inputs) -> list[str]:
    return [file.sha256 for file in inputs.of("network")]


def _period(ends: list[str] | None) -> str:
    return " to ".join(str(end).replace("T", " ")[:16] for end in ends or ())


def _answer(view: View, run: Run) -> list[Any]:
    network = loading.network(view.workspace, run)
    units = chosen_units(network, view.choices.get("units"))
    found = present_answer(view.workspace, run)
    head, leaks = leak_table(network, found, units)
    lines: list[Any] = [html.P(" ".join(headline_and_rest(network, found, units)))]
    lines += [table(head, leaks)] if leaks else []
    lines += [html.P(" ".join(progress))] if (progress := progress_sentences(network, found, units)) else []
    scored = scores(view.workspace, run)
    for pipe in view.investigation.found_in(run.request):
        if kpis := scored.get(pipe):
            text = f"The leak on {pipe} was {'inside' if kpis.in_search_area else 'outside'} the search area"
            if kpis.best_distance_m == 0:
                text += ", on the best pipe"
            elif np.isfinite(kpis.best_distance_m):
                text += f", {units.length_text(kpis.best_distance_m)} from the best pipe"
            lines.append(html.P(f"{text}.", className=f"score {'hit' if kpis.in_search_area else 'miss'}"))
        else:
            lines.append(hint(f"Not scored: this run's model has no pipe {pipe}."))
    return lines


def _suggested(view: View, run: Run) -> list[Any]:
    try:
        suggestion, places = view.workspace.result(run, "suggestion"), places_of(view.workspace, run)
    except InputError as error:
        return [html.P(str(error), className="why")]
    if suggestion is None:
        return []
    units = chosen_units(places.site.network, view.choices.get("units"))
    return [
        html.P(gain_sentence(suggestion, units)),
        hint(" ".join(move_text(places, one) for one in suggestion.moves)),
    ]


def _downloads(view: View, run: Run) -> list[html.A]:
    base = f"/api/investigations/{view.id}/runs/{run.id}"
    files = {
        "Save report": "report.html?download",
        "CSV": "pipes.csv",
        "Excel": "pipes.xlsx",
        f"GeoJSON ({'WGS84' if view.investigation.crs else 'model coordinates'})": "pipes.geojson",
        **({"GPX": "survey.gpx", "KML": "survey.kml"} if view.investigation.crs else {}),
    }
    return [
        html.A("View report", href=f"{base}/report.html", target="_blank", className="button quiet"),
        *(
            html.A(text, href=f"{base}/{name}", download="", className="button quiet")
            for text, name in files.items()
        ),
    ]


def register(app: Dash, services: Services) -> None:
    context = State(CONTEXT, "data")

    @app.callback(
        Output("saved-runs-poll", "max_intervals"),
        Input("saved-runs-poll", "n_intervals"),
        Input("saved-runs-shown", "data"),
        context,
    )
    def poll(ticks: int | None, shown: list[list[Any]], context: dict[str, Any]) -> int:
        view = services.view(context)
        runs = view.workspace.runs(view.id)
        active = [run for run in runs if run.active]
        if _stages(runs) != shown:
            redraw(view)
        else:
            for run in active:  # the bars alone, so that a button keeps its focus
                set_props(f"saved-progress-{run.id}", {"children": progress_bar(run.progress, run.message)})
        return (ticks or 0) + bool(active)

    @app.callback(
        Input({"type": "saved-run", "action": ALL, "run": ALL}, "n_clicks"),
        Input({"type": "saved-run-confirmed", "action": ALL, "run": ALL}, "submit_n_clicks"),
        context,
        prevent_initial_call=True,
    )
    def act(_: Any, __: Any, context: dict[str, Any]) -> None:
        button = pressed()
        view, run, action = services.view(context), button["run"], button["action"]
        if action == "open":
            _, page, choice = _KINDS[view.workspace.run(view.id, run).kind]
            view.remember(**{choice: run}, **{"data_tab": "calibration"} if page == "data" else {})
            return navigate(view.url(page))
        if action == "restore":
            (model,) = view.workspace.run(view.id, run).of("network")
            view.workspace.add_file(view.id, "network", model.name, view.workspace.path(view.id, model))
            return refresh()
        if action == "cancel":
            view.jobs.cancel(view.id, run)
        elif action == "repeat":
            view.jobs.repeat(view.id, run)
        else:
            view.workspace.delete_run(view.id, run)
        redraw(view)
