"""The Evidence tab: what each sensor saw, beside what the leak would make it see."""

from __future__ import annotations

import math
from typing import Any

import dash_mantine_components as dmc
from dash import Dash, Input, Output, State, html, no_update

from app.dashboard.components.network_map import part
from app.dashboard.components.widgets import facts, hint, notice, options, plot
from app.dashboard.figures.evidence import both_periods_figure, evidence_figure
from app.dashboard.pages.locate.maps import MAP
from app.dashboard.pages.locate.outcome import SHOWN, ShownRun
from app.dashboard.view import CONTEXT, Services
from app.presentation.display import KIND_NAMES, moment
from app.presentation.evidence import is_measured, silence_sentences
from engine.errors import listed
from engine.readings.model import KINDS

_HOW_TO_READ = {
    "leak": "The closer each diamond is to the end of its bar, the better the leak explains that sensor.",
    "weak": "The diamonds are those of the leak that fits best, but the readings do not need one.",
    "fault": "Something other than a leak fits these changes better. The map marks it.",
    "none": "Bars within their noise show no change. A leak would move several neighbours together.",
    "unclear": "Look for a sensor that moved far more than its neighbours, and check its readings below.",
}
_MEASURED = (
    "A ring is the plain change of the readings, at the same times of day. A bar is that change adjusted for "
    "logged pumping, tank levels and inlets. Neither assumes a leak."
)
_AGAINST_THE_MODEL = (
    "A bar is a sensor's mean reading less the uncalibrated model's. Its noise is how large the model's "
    "errors and a logger's offset could make it. A leak shows in how the differences change from day to "
    "night, so a bar within its noise can still count."
)
_FITTED = (
    "An earlier Seepline made this run. Its bars were partly built from the prediction, so they are no "
    "evidence for it. Press Locate to see the measured changes."
)


def _chance(probability: float) -> str:
    if 0.4 < probability < 0.6:
        return f"{probability:.0%}: the readings say little either way"
    return (
        "over 99%" if probability > 0.99 else "under 1%" if probability < 0.01 else f"{probability:.0%}"
    ) + " likely"


def _facts(outcome: ShownRun) -> html.Dl:
    answer, units = outcome.answer, outcome.view.units
    spans = (" to ".join(map(moment, period)) if period else "None" for period in outcome.periods)
    rows = dict(zip(("Reference", "Window"), spans, strict=True))
    if answer.leak_probability is not None:
        known = math.isfinite(answer.leak_probability)
        rows["A leak" if answer.standing else "New leak"] = (
            _chance(answer.leak_probability) if known else "Cannot tell"
        )
    if answer.detection_limit is not None and math.isfinite(answer.detection_limit):
        rows["Would detect"] = f"{units.flow_text(answer.detection_limit)} or more on 80% of the pipes"
    if excluded := outcome.run.request.get("excluded"):
        rows["Left out"] = listed([name for _, name in excluded])
    return facts(rows)


def _changes(outcome: ShownRun) -> list[Any]:
    answer = outcome.answer
    if not answer.evidence:
        return []
    plots = []
    for kind in dict.fromkeys(row.kind for row in answer.evidence):
        figure = evidence_figure(
            answer.evidence,
            kind,
            outcome.view.units,
            leak=bool(answer.leak_detected),
            standing=answer.standing,
        )
        figure.update_layout(dragmode=False)
        plots.append(
            plot(f"evidence-{kind}", figure, height=f"{figure.layout.height}px", displayModeBar=False)
        )
    if answer.standing:
        return [html.H2("Readings against the model"), *plots, hint(_AGAINST_THE_MODEL)]
    reading = _HOW_TO_READ.get(answer.verdict or "", _HOW_TO_READ["leak"])
    if not is_measured(answer.evidence):
        return [html.H2("Change since the reference"), notice("warning", "Not measured", [_FITTED]), *plots]
    return [html.Div([html.H2("Change since the reference"), hint(reading)]), *plots, hint(_MEASURED)]


def _both_periods(outcome: ShownRun, key: str | None) -> Any:
    kind, _, name = (key or "").partition(":")
    if not (key and outcome.readings and name in getattr(outcome.readings, kind).ids):
        return None
    return both_periods_figure(outcome.readings, kind, name, *outcome.periods, outcome.view.units)


def _series(outcome: ShownRun) -> list[Any]:
    """At first, the sensor that a finding names, or else the logger that changed most."""
    if outcome.readings is None:
        return []
    answer = outcome.answer
    titles = {
        f"{kind}:{name}": f"{KIND_NAMES[kind]} at {name}"
        for kind in KINDS
        for name in getattr(outcome.readings, kind).ids
    }
    moved = sorted(answer.evidence, key=lambda row: (row.kind != "pressures", -abs(row.measured)))
    wanted = [f"{one.quantity}:{one.element}" for one in answer.findings]
    wanted += [f"{row.kind}:{row.sensor}" for row in moved]
    first = next((key for key in (*wanted, *titles) if key in titles), None)
    chooser = dmc.Select(
        id="evidence-sensor", label="One sensor's readings", data=options(titles), value=first,
        searchable=True, allowDeselect=False, size="xs",
        description="Choose it here, or click it on the map.",
    )  # fmt: skip
    return [
        chooser,
        plot("evidence-series", _both_periods(outcome, first), height="190px", displayModeBar=False),
    ]


def layout(outcome: ShownRun) -> Any:
    silent = silence_sentences(outcome.silent)
    parts = [
        notice("warning", "Not compared", silent) if silent else None,
        *_changes(outcome),
        *_series(outcome),
        _facts(outcome),
    ]
    return html.Div(parts, className="scroll padded stack", tabIndex=0)


def register(app: Dash, services: Services) -> None:
    @app.callback(
        Output("evidence-series", "figure"),
        Input("evidence-sensor", "value"),
        State(SHOWN, "data"),
        State(CONTEXT, "data"),
        prevent_initial_call=True,
    )
    def show_series(key: str | None, shown: str | None, context: dict[str, Any]) -> Any:
        outcome = ShownRun.of(services.view(context), shown)
        return (outcome and _both_periods(outcome, key)) or no_update

    @app.callback(
        Output("evidence-sensor", "value"),
        Input(part(MAP, "selected"), "data"),
        State("evidence-sensor", "data"),
    )
    def follow_map(selected: dict[str, Any] | None, offered: list[dict[str, str]]) -> Any:
        if not selected:
            return no_update
        keys = [
            f"{kind}:{selected['id']}" for kind in KINDS if (kind == "flows") == (selected["kind"] == "link")
        ]
        return next((one["value"] for one in offered if one["value"] in keys), no_update)
