"""The Sensors view: where should loggers go, and what would more of them buy?"""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

import dash_mantine_components as dmc
from dash import Dash, Input, Output, State, dcc, html

from app.dashboard import layouts
from app.dashboard.components.fields import number_field, number_in, zone_field, zone_in
from app.dashboard.components.network_map import network_map, part
from app.dashboard.components.run_follower import RunFollower
from app.dashboard.components.widgets import hint, link_button, notice, options, plot
from app.dashboard.figures.studies import curve_figure
from app.dashboard.pages.sensors import editing
from app.dashboard.pages.sensors.editing import CHANGED, MAP
from app.dashboard.view import CONTEXT, Services, View, pressed
from app.presentation.display import count, scale_of
from app.presentation.map_layers import Layer, Marker, marks, paint
from app.presentation.result_layers import blind_spot_layer
from app.workspace.cache import Memory
from engine.studies.placement import STRATEGIES, Placement, place_sensors, usual_count
from engine.studies.scenario import scenario_leak_flow

_FOLLOWER = RunFollower("place", ("place",))
_ratings = Memory(8)


def layout(view: View) -> html.Div:
    network, form = view.network, view.choices.get("placing", {})
    flow = scale_of("flows", view.units)
    leak = float(f"{flow(form.get('leak_flow') or scenario_leak_flow(network)):.3g}")
    counts = [
        number_field("place-count", "New loggers", form.get("count", usual_count(network)), whole=True),
        number_field("place-amrs", "New AMRs", form.get("amrs", 0), whole=True),
        number_field("place-flow", f"Leak size ({flow.unit})", leak),
    ]
    strategy = dmc.Select(
        id="place-strategy",
        label="Strategy",
        data=options(STRATEGIES),
        value=form.get("strategy", "information"),
        allowDeselect=False,
        size="xs",
        flex=2,
    )
    panel = [
        html.H2("Place sensors"),
        html.Div(counts, className="row fields"),
        html.Div(
            [strategy, zone_field("place-zone", "Where", network, form.get("zone"))], className="row fields"
        ),
        html.Div(id="place-curve"),
        html.Div(id="place-warnings"),
        *editing.files(view),
    ]
    onward = link_button("Try it on a leak", view.url("compare"), quiet=True)
    stage = [
        dcc.Store(CHANGED),
        html.Div([html.Div(id="place-summary", role="status"), editing.tools()], className="stage-head"),
        html.Div(network_map(MAP, network, pick="node"), className="fill"),
    ]
    return html.Div(
        [
            html.Div(stage, className="stage"),
            html.Aside(
                [html.Div(panel, className="stack scroll padded"), _FOLLOWER.layout("Place sensors", onward)],
                className="panel",
            ),
        ],
        className="split",
    )


def _rating(view: View, zone: str | None, leak_flow: float | None) -> Placement:
    layout = layouts.current(view)
    return _ratings.get(
        [view.investigation.of("network")[0].sha256, repr(layout), zone, leak_flow],
        lambda: place_sensors(view.network, 0, keep=layout, zone=zone, leak_flow=leak_flow),
    )


def _summary(view: View, rating: Placement) -> list[Any]:
    layout, units = rating.layout, view.units
    if not layout.pressures:
        return [
            html.H2("No pressure loggers yet"),
            hint("Press Place sensors, click junctions, or load a file."),
        ]
    sensors = count(len(layout.pressures), "logger")
    sensors += f" and {count(len(layout.demands), 'AMR')}" if layout.demands else ""
    return [
        html.H2(f"With {sensors}, expect to search {units.length_text(rating.search_length)} of pipe."),
        hint(
            f"The average for a leak of {units.flow_text(rating.leak_flow)}, by the model alone. "
            "Dark pipes are the blind spots."
        ),
    ]


def _markers(view: View) -> list[Marker]:
    new = layouts.proposed(view).pressures
    placed = layouts.markers(view.network, layouts.current(view))
    return [
        *(
            Marker("proposed", m.element) if m.symbol == "pressures" and m.element in new else m
            for m in placed
        ),
        *(Marker("barred", node) for node in layouts.barred(view)),
    ]


def _curve(view: View, rating: Placement, zone: str | None) -> Any:
    """Each strategy's latest placement for this zone and leak size."""
    runs = [run for run in _FOLLOWER.runs(view) if run.status == "done" and run.request["zone"] == zone]
    latest = {
        run.request["strategy"]: run
        for run in reversed(runs)
        if abs((run.request["leak_flow"] or scenario_leak_flow(view.network)) / rating.leak_flow - 1) < 0.01
    }
    if not latest:
        return hint("Place sensors to see what each further logger would buy.")
    placements = {
        name: view.workspace.result(latest[name], "placement") for name in STRATEGIES if name in latest
    }
    return plot(
        "place-curve-plot", curve_figure(placements, rating, view.units), height="clamp(230px, 34vh, 420px)"
    )


def register(app: Dash, services: Services) -> None:
    _FOLLOWER.register(app, services)
    editing.register(app, services)

    def leak_flow(view: View, typed: Any) -> float | None:
        return number_in(typed) * scale_of("flows", view.units).size or None

    @app.callback(
        Input(_FOLLOWER.start, "n_clicks"),
        *(State(f"place-{name}", "value") for name in ("count", "amrs", "strategy", "zone", "flow")),
        State(CONTEXT, "data"),
        prevent_initial_call=True,
    )
    def start(_: int, loggers: Any, amrs: Any, strategy: str, zone: str, flow: Any, context: Any) -> None:
        pressed()
        view = services.view(context)
        form = {
            "count": number_in(loggers, whole=True),
            "amrs": number_in(amrs, whole=True),
            "strategy": strategy,
            "zone": zone_in(view.network, zone),
            "leak_flow": leak_flow(view, flow),
        }
        view.remember(placing=form)
        request = form | {"keep": asdict(layouts.kept(view)), "exclude": layouts.barred(view)}
        _FOLLOWER.follow(view, view.jobs.start(view.id, "place", request))

    @app.callback(
        Output("place-summary", "children"),
        Output(part(MAP, "layer"), "data"),
        Output(part(MAP, "markers"), "data"),
        Output("place-curve", "children"),
        Output("place-warnings", "children"),
        Output(editing.SAVED, "data"),
        Input(CHANGED, "data"),
        Input(_FOLLOWER.done, "data"),
        Input("place-zone", "value"),
        Input("place-flow", "value"),
        State(CONTEXT, "data"),
    )
    def show(_: Any, __: Any, where: str, flow: Any, context: dict[str, Any]) -> Any:
        view = services.view(context)
        zone = zone_in(view.network, where)
        rating = _rating(view, zone, leak_flow(view, flow))
        layer, warnings = Layer(), None
        if rating.layout.pressures:
            layer = blind_spot_layer(view.network, rating.blind_spots, view.units)
            warnings = notice("warning", "Not watched", rating.warnings) if rating.warnings else None
        return (
            _summary(view, rating),
            paint(view.network, layer),
            marks(view.network, _markers(view)),
            _curve(view, rating, zone),
            warnings,
            list(layouts.saved(view)),
        )
