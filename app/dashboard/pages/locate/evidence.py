"""The Evidence tab: what each sensor saw, beside what the leak would make it see."""

from __future__ import annotations

import math
from typing import Any

from dash import html

from app.dashboard.components.widgets import empty_state, facts, hint, notice, plot
from app.dashboard.figures.evidence import evidence_figure
from app.dashboard.pages.locate.outcome import ShownRun
from app.presentation.display import moment
from app.presentation.findings import fault_sentences

_HOW_TO_READ = {
    "leak": "The closer each diamond is to the end of its bar, the better the leak explains that sensor.",
    "weak": "The diamonds are those of the leak that fits best, but the readings do not need one.",
    "fault": "A leak would move several neighbours together, and not one sensor alone.",
    "none": "Bars within their noise show no change. A leak would move several neighbours together.",
}


def _chance(probability: float) -> str:
    if 0.4 < probability < 0.6:
        return f"{probability:.0%}: the readings say little either way"
    return (
        "over 99%" if probability > 0.99 else "under 1%" if probability < 0.01 else f"{probability:.0%}"
    ) + " likely"


def layout(outcome: ShownRun) -> Any:
    answer, units, request = outcome.answer, outcome.view.units, outcome.run.request
    if not answer.evidence:
        advice = (
            "LCSM only ranks head drops: see the Residuals map. The likelihood localizer weighs each sensor."
        )
        return empty_state("No evidence from this method", advice)
    rows = {name.capitalize(): " to ".join(map(moment, request[name])) for name in ("reference", "window")}
    if answer.leak_probability is not None:
        rows["New leak"] = _chance(answer.leak_probability)
    if answer.detection_limit is not None and math.isfinite(answer.detection_limit):
        rows["Detects"] = f"leaks from {units.flow_text(answer.detection_limit)}, on four pipes in five"
    if request.get("excluded"):
        rows["Left out"] = ", ".join(name for _, name in request["excluded"])
    suspects = fault_sentences(outcome.view.network, answer, units)
    plots = []
    for kind in ("pressures", "flows"):
        if any(row.kind == kind for row in answer.evidence):
            figure = evidence_figure(answer.evidence, kind, units, leak=bool(answer.leak_detected))
            figure.update_layout(dragmode=False)
            plots.append(
                plot(f"evidence-{kind}", figure, height=f"{figure.layout.height}px", displayModeBar=False)
            )
    reading = _HOW_TO_READ.get(answer.verdict or "", _HOW_TO_READ["leak"])
    return html.Div(
        [
            html.Div([html.H2("Change since the reference"), hint(reading)]),
            facts(rows),
            notice("warning", "Check these before sending a crew", suspects) if suspects else None,
            *plots,
        ],
        className="scroll padded stack",
        tabIndex=0,
    )
