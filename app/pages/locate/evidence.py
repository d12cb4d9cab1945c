"""The Evidence tab: what each sensor saw, beside what the leak would make it see."""

from __future__ import annotations

from typing import Any

from dash import html

from app.components.widgets import empty_state, facts, hint, notice, plot
from app.display import moment
from app.figures.evidence import evidence_figure
from app.pages.locate.outcome import Outcome


def layout(outcome: Outcome) -> Any:
    answer, units, request = outcome.answer, outcome.view.units, outcome.run.request
    if not answer.evidence:
        advice = (
            "LCSM only ranks head drops: see the Residuals map. The likelihood localizer weighs each sensor."
        )
        return empty_state("No evidence from this method", advice)
    rows = {name.capitalize(): " to ".join(map(moment, request[name])) for name in ("reference", "window")}
    if answer.leak_probability is not None:
        chance = answer.leak_probability
        rows["New leak"] = (
            "over 99%" if chance > 0.99 else "under 1%" if chance < 0.01 else f"{chance:.0%}"
        ) + " likely"
    if request.get("excluded"):
        rows["Left out"] = ", ".join(name for _, name in request["excluded"])
    suspects = [
        f"{fault.sensor}: {'stuck' if fault.fault == 'stuck' else 'drifted'}" for fault in answer.faults
    ]
    plots = []
    for kind in ("pressures", "flows"):
        if any(row.kind == kind for row in answer.evidence):
            figure = evidence_figure(answer.evidence, kind, units, leak=bool(answer.leak_detected))
            figure.update_layout(dragmode=False)
            plots.append(
                plot(f"evidence-{kind}", figure, height=f"{figure.layout.height}px", displayModeBar=False)
            )
    reading = (
        "The closer each diamond is to the end of its bar, the better the leak explains that sensor."
        if answer.leak_detected
        else "Bars within their noise show no change. A leak would move several neighbours together."
    )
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
