"""One case's results: the methods' maps side by side, their tables and their plots."""

from __future__ import annotations

import io
import tempfile
import zipfile
from typing import Any

import dash_mantine_components as dmc
import pandas as pd
from dash import ALL, Dash, Input, Output, State, dcc, html, no_update

from app.dashboard import layouts
from app.dashboard.components.network_map import network_map
from app.dashboard.components.period_fields import valid_periods
from app.dashboard.components.widgets import empty_state, folded, hint, notice, plot, table
from app.dashboard.figures.accuracy import convergence_figure, leave_one_out_figure, rmse_figure
from app.dashboard.figures.studies import METHOD_COLOURS
from app.dashboard.pages.compare.setup import FOLLOWER
from app.dashboard.view import CONTEXT, Services, View, navigate, pressed
from app.presentation.comparison import accuracy_table, brief_table, case_verdict, location_table
from app.presentation.display import in_words, period_text
from app.presentation.map_layers import Marker
from app.presentation.result_layers import result_markers, score_layer
from app.presentation.units import wording
from app.workspace import Run, loading
from engine.studies.case import Outcome, scores
from engine.studies.contenders import METHODS, short_name
from engine.studies.layout import Layout
from engine.studies.simulation import Simulation
from engine.studies.study import Plan, Study, table_csv

_MOST_WARNINGS = 40


def action(text: str, name: str) -> dmc.Button:
    """A button that acts on the run on show."""
    return dmc.Button(text, id={"compare-action": name}, variant="default", size="xs")


def tables(view: View, rows: pd.DataFrame) -> list[Any]:
    located = "How close it came" if rows.best_distance_m.notna().any() else "What it found"
    return [
        html.Div([html.H3(title), table(*make(rows, view.units))], className="compare-table", tabIndex=0)
        for title, make in ((located, location_table), ("Accuracy and run time", accuracy_table))
    ]


def verdict(text: str) -> html.P:
    return html.P(text, className="verdict")


def notes(title: str, lines: list[str], *, open: bool = False) -> Any:
    shown = [html.Li(line) for line in lines[:_MOST_WARNINGS]]
    return (
        folded(f"{title} ({len(lines)})", html.Ul(shown), className="notice warning", open=open)
        if lines
        else None
    )


def layout(view: View, run: Run) -> list[Any]:
    outcomes: tuple[Outcome, ...] = view.workspace.result(run, "outcomes")
    truth, request = view.workspace.result(run, "truth"), run.request
    actions = [action("Download CSV", "csv")]
    if truth:
        leaks = [("pipe" if "pipe" in leak else "node", leak) for leak in truth["leaks"]]
        found = (f"{on} {leak[on]} ({view.units.flow_text(leak['mean_flow_m3s'])})" for on, leak in leaks)
        title = f"Simulated: {', '.join(found) or 'no leak'}"
        sensors = Layout.from_json(request["plan"]["layouts"][request["layout"]])
        markers = [Marker("leak", leak[on], on_link=on == "pipe") for on, leak in leaks]
        actions += [action("Download readings", "readings"), action("Open as an investigation", "open")]
    else:
        title = f"Your readings: {period_text(request['window'])} against {period_text(request['reference'])}"
        sensors = layouts.uploaded(view) or Layout()
        markers = [Marker("leak", pipe) for pipe in request["leak_pipes"]]
    if "study" in request:
        actions.insert(0, action("Back to the study", "back"))
    markers += layouts.markers(view.network, sensors, ("pressures",))
    warnings = [
        f"{one.method}: {note}" for one in outcomes if one.localization for note in one.localization.warnings
    ]
    doubts = dict.fromkeys(text for one in outcomes if one.localization for text in one.localization.doubts)
    rows = pd.DataFrame(map(scores, outcomes))
    columns = len(outcomes) if len(outcomes) <= 4 else (len(outcomes) + 1) // 2
    overview = [
        html.Div([html.H2(title), html.Div(actions, className="row push")], className="row"),
        _stale(view, run),
        verdict(case_verdict(view.network, outcomes, view.units)),
        notice("warning", "Doubts", list(doubts)) if doubts else None,
        html.Div(table(*brief_table(rows, view.units)), className="compare-table brief", tabIndex=0),
        html.Div(
            [_map(view, outcome, markers) for outcome in outcomes],
            className="compare-maps",
            style={"gridTemplateColumns": f"repeat({columns}, minmax(0, 1fr))"},
        ),
    ]
    return [
        html.Div(overview, className="compare-overview"),
        html.Div(_plots(view, outcomes), className="compare-plots"),
        *tables(view, rows),
        hint("With several leaks, the largest is scored.") if truth and len(truth["leaks"]) > 1 else None,
        notes("Warnings", [*(truth["warnings"] if truth else ()), *warnings]),
    ]


def _stale(view: View, run: Run) -> Any:
    """Only a comparison on the uploaded readings can go out of date."""
    if "plan" in run.request:
        return None
    changed = {
        "the files": loading.fingerprint(run) != loading.fingerprint(view.investigation),
        "the periods": valid_periods(run.request) != valid_periods(view.choices),
        "the sensors": set(map(tuple, run.request.get("excluded") or ())) != view.excluded,
    }
    changes = in_words([what for what, differs in changed.items() if differs])
    return (
        notice("warning", f"Out of date. You have changed {changes} since this comparison.")
        if changes
        else None
    )


def _map(view: View, outcome: Outcome, markers: list[Marker]) -> html.Div:
    title, found = METHODS.get(outcome.method, outcome.method), outcome.localization
    if found is None:
        return html.Div([html.H3(title), empty_state("It failed", outcome.error)], className="compare-map")
    markers = [*markers, *result_markers(view.network, found)]
    drawn = network_map(
        f"compare-{outcome.method}", view.network, score_layer(found), markers, group="compare", small=True
    )
    said = wording(view.network, found, view.units)
    head = [
        html.H3(short_name(outcome.method), title=title),
        html.P(said.headline, title=str(said), className="hint"),
    ]
    return html.Div(
        [*head, html.Div(drawn, className="fill")], className=f"compare-map {found.verdict or ''}"
    )


def _plots(view: View, outcomes: tuple[Outcome, ...]) -> list[Any]:
    units = view.units
    errors = {one.method: one.rmse for one in outcomes if one.rmse}
    heads = {name: rmse for name, rmse in errors.items() if rmse.head >= 0}  # NaN: that truth is unknown
    flows = {name: rmse for name, rmse in errors.items() if rmse.flow >= 0}
    held_back = {one.method: one.leave_one_out for one in outcomes if one.leave_one_out}
    histories = {one.method: one.estimate for one in outcomes if one.estimate and len(one.estimate.history)}
    figures: dict[tuple[str, str], Any] = {
        ("heads", "Head error against the truth"): heads and rmse_figure(heads, "heads", units),
        ("flows", "Flow error against the truth"): flows and rmse_figure(flows, "flows", units),
        ("left-out", "Leave-one-sensor-out error"): held_back and leave_one_out_figure(held_back, units),
        ("convergence", "Convergence"): histories and convergence_figure(histories, units),
    }
    plots = []
    for (name, title), figure in figures.items():
        if figure:
            for trace in figure.update_layout(showlegend=True).data:
                trace.update(marker_color=METHOD_COLOURS.get(trace.name), name=short_name(trace.name))
            plots.append(html.Div([html.H3(title), plot(f"compare-{name}-plot", figure, height="250px")]))
    return plots


def _simulation(view: View, run: Run) -> Simulation:
    return Plan.from_json(run.request["plan"]).simulate(
        view.network, run.request["case"], run.request["layout"]
    )


def _zipped(simulation: Simulation) -> bytes:
    packed = io.BytesIO()
    with (
        tempfile.TemporaryDirectory() as folder,
        zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive,
    ):
        for path in simulation.write(folder).values():
            archive.write(path, path.name)
    return packed.getvalue()


def _investigate(view: View, run: Run) -> str:
    """A new investigation whose files are this simulation's. Returns its ID."""
    simulation, workspace, model = _simulation(view, run), view.workspace, run.of("network")[0]
    leak = simulation.truth.main_leak
    new = workspace.create(f"Simulated {f'leak at {leak.element}' if leak else 'quiet days'}").id
    workspace.add_file(new, "network", model.name, workspace.path(view.id, model))
    with tempfile.TemporaryDirectory() as folder:
        for role, path in simulation.write(folder).items():
            if role != "truth":
                workspace.add_file(new, role, path.name, path)
    periods = {"reference": simulation.reference, "window": simulation.window}
    workspace.update(new, choices=periods)
    if leak and leak.on == "pipe":
        workspace.record_leak(new, leak.element, simulation.window)
    return new


def register(app: Dash, services: Services) -> None:
    @app.callback(
        Output("compare-download", "data"),
        Input({"compare-action": ALL}, "n_clicks"),
        State(FOLLOWER.done, "data"),
        State(CONTEXT, "data"),
        prevent_initial_call=True,
    )
    def act(_: Any, done: str, context: dict[str, Any]) -> Any:
        name, view = pressed()["compare-action"], services.view(context)
        run = view.workspace.run(view.id, done)
        if name == "back":
            FOLLOWER.follow(view, view.workspace.run(view.id, run.request["study"]))
        elif name == "open":
            navigate(f"/i/{_investigate(view, run)}/locate")
        elif name == "readings":
            return dcc.send_bytes(_zipped(_simulation(view, run)), "simulation.zip")
        elif run.kind == "study":
            study = Study(Plan.from_json(run.request["plan"]), view.workspace.result(run, "table"))
            return dcc.send_string(study.to_csv(summary=name == "summary"), f"study-{name}.csv")
        else:
            rows = pd.DataFrame(map(scores, view.workspace.result(run, "outcomes")))
            return dcc.send_string(table_csv(rows), "comparison.csv")
        return no_update
