"""The first screen: a sample in one click, the analyst's own files, or earlier work."""

from __future__ import annotations

import tempfile
from typing import Any

import dash_mantine_components as dmc
from dash import MATCH, Dash, Input, Output, dcc, html

from app.dashboard.components.widgets import attributes, hint
from app.dashboard.pages.districts.sample import button as sample_districts_button
from app.dashboard.view import Services, View, navigate, pressed
from sample_networks.samples import SAMPLES, load_sample

_RECENT = 4
_WATCH = "Seepline can also watch all your districts, and have each morning's list of leaks ready."
_STEPS = (
    ("Add your files", "An EPANET model and your logger exports, just as they are."),
    ("Pick the periods", "One with the leak and, if you have it, one before. Seepline suggests them."),
    ("Send the crew", "A search area in metres of pipe, how sure it is, and a report to hand over."),
)


def layout(view: View) -> html.Div:
    samples = [
        html.Div(
            [
                html.H2(title),
                hint(description),
                dmc.Button(f"Open {title}", id={"sample": name}, variant="light"),
            ],
            className="card",
        )
        for name, (title, description) in SAMPLES.items()
    ]
    own = [
        html.H2("Your network"),
        hint("Your files stay on the computer that runs Seepline. Nothing goes to the internet."),
        dmc.Button("Start with my files", id="start-own"),
    ]
    recent = [
        dcc.Link(one.name, href=f"/i/{one.id}/{'locate' if one.choices.get('run') else 'data'}")
        for one in view.workspace.investigations()[:_RECENT]
    ]
    return html.Div(
        [
            html.H1("Which pipes should the crew survey?"),
            html.P("Seepline locates leaks from the pressures that you already log.", className="lead"),
            html.Ol([html.Li([html.H3(title), hint(text)]) for title, text in _STEPS]),
            html.Div([html.Div(own, className="card own"), *samples], className="cards"),
            html.Div([hint(_WATCH), sample_districts_button()], className="row watch"),
            html.Nav([html.H3("Carry on with"), *recent], **attributes(aria_label="Recent"))
            if recent
            else None,
        ],
        className="start",
    )


def open_sample(services: Services, name: str) -> str:
    """Make an investigation of a sample and start locating. Returns its ID."""
    workspace = services.workspace
    with tempfile.TemporaryDirectory() as folder:
        sample = load_sample(name, folder)
        investigation = workspace.create(f"{sample.title} (sample)").id
        for role, path in sample.files.items():
            workspace.add_file(investigation, role, path.name, path)
    periods = {"reference": list(sample.reference), "window": list(sample.window)}
    run = services.jobs.start(investigation, "locate", periods)
    workspace.record_leak(investigation, sample.leak_pipe, sample.window)
    workspace.update(investigation, crs=sample.crs, choices=periods | {"run": run.id})
    return investigation


def register(app: Dash, services: Services) -> None:
    @app.callback(Input("start-own", "n_clicks"), prevent_initial_call=True)
    def start(_: int) -> None:
        pressed()
        navigate(f"/i/{services.workspace.create().id}/data")

    @app.callback(
        Input({"sample": MATCH}, "n_clicks"),
        running=[(Output({"sample": MATCH}, "loading"), True, False)],
        prevent_initial_call=True,
    )
    def sample(_: Any) -> None:
        navigate(f"/i/{open_sample(services, pressed()['sample'])}/locate")
