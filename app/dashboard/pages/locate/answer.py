"""The answer, in a sentence above the map: with its dates, its doubts, and whether it still holds."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from dash import Dash, Input, Output, State, html

from app.dashboard.components.widgets import folded, table
from app.dashboard.pages.locate import placement, sensors
from app.dashboard.pages.locate.form import Form, fields
from app.dashboard.pages.locate.outcome import FIELDWORK, LATER, RUN_KINDS, SCORE, SHOWN, SUGGESTED, ShownRun
from app.dashboard.pages.locate.running import WATCHED
from app.dashboard.view import CONTEXT, Services, View
from app.presentation.agreement import disagreement
from app.presentation.display import day, in_words, period_text
from app.presentation.findings import headline_and_rest, leak_table
from app.presentation.night import night_sentence, night_table
from app.presentation.result_layers import is_diffuse, points_to_pipes
from app.streets.stored import places_of
from app.workspace import Run, loading
from app.workspace.fieldwork import water_price
from engine.errors import InputError
from engine.methods.analysis import HEAD_SCORES
from engine.methods.crew import progress_sentences
from engine.readings.model import to_time

_MOST_RIVALS = 6  # runs to look through for another opinion


def layout(view: View) -> html.Div:
    waiting = _said("Opening the last run…", "") if view.runs(*RUN_KINDS) else _invitation(view)
    parts = [html.Div(waiting, id="locate-answer"), html.Div(id="locate-stale")]
    return html.Div(parts, className="answer-block", role="status", tabIndex=0)


def _said(headline: str, rest: str) -> html.Div:
    return html.Div([html.H1(headline), html.P(rest)], className="answer waiting")


def _invitation(view: View) -> html.Div:
    if placement.is_simulated(view, placement.first_choice(view)):
        return _said(
            "Would these sensors find a leak?", "Click a pipe to simulate a leak there, then press Locate."
        )
    return _said("Where is the leak?", "Check the periods on the right, then press Locate.")


def _dateline(outcome: ShownRun) -> str:
    """What the answer is about: the periods, the method and the sensors."""
    view, request, (reference, window) = outcome.view, outcome.run.request, outcome.periods
    if outcome.simulated:
        flow = outcome.part("simulation")["leaks"][0]["mean_flow_m3s"]
        when = f"Simulated leak of {view.units.flow_text(flow)} on pipe {outcome.true_pipe}"
    else:
        when = period_text(window) + (f" against {period_text(reference)}" if reference else ", no reference")
        if view.readings is not None:
            logged = view.readings.times[np.isfinite(view.readings.pressures.values).any(axis=1)]
            last = to_time(max(window[1], (reference or window)[1]))
            if len(logged) and logged[-1] > last + np.timedelta64(7 if reference else 1, "D"):
                when += f" (your pressures go on to {day(logged[-1])})"
    return " · ".join(filter(None, (when, outcome.method_name, request.get("placement", {}).get("title"))))


def _rivals(outcome: ShownRun) -> Iterator[ShownRun]:
    """The same question put to other methods: first within this run, then in the latest others."""
    view, run = outcome.view, outcome.run

    def question(one: Run) -> list[Any]:
        asked = [one.request.get(name) for name in ("reference", "window", "leak", "layout")]
        return [one.kind, loading.fingerprint(one), asked]

    others = [one for one in view.runs(run.kind) if one.id != run.id and question(one) == question(run)]
    every = [
        (run, "localization"),
        *((one, "localization") for one in others[:_MOST_RIVALS]),
        (run, HEAD_SCORES),
    ]
    for one, part in every:
        if part in one.parts and (rival := ShownRun(view, one, part)).method_name != outcome.method_name:
            yield rival


def _other_opinion(outcome: ShownRun) -> str:
    """One is enough, and that of a method with a verdict counts for most."""
    view, said = outcome.view, []
    weighed = outcome.scored.verdict is not None
    for rival in _rivals(outcome):
        with suppress(InputError):  # a damaged result is no opinion
            rougher = rival.scored.verdict is None
            name = f"{rival.method_name}, a rougher method," if weighed and rougher else rival.method_name
            if text := disagreement(view.network, outcome.scored, rival.scored, name, view.units):
                said.append((rougher, text))
    return min(said, key=lambda one: one[0])[1] if said else ""


def _street(outcome: ShownRun) -> str:
    found = outcome.scored
    if not points_to_pipes(found) or is_diffuse(found) or len(found.leaks) > 1:
        return ""
    return places_of(outcome.view.workspace, outcome.run).where(int(found.ranking[0]))


def _night(outcome: ShownRun) -> Any:
    """One line, which opens to a row for each zone."""
    view, found = outcome.view, outcome.answer
    if not found.standing:
        return None
    figures = found.night, view.units, water_price(view.investigation)
    sentence = night_sentence(*figures)
    return (
        folded(sentence, table(*night_table(*figures)), className="night")
        if found.night
        else html.P(sentence)
    )


def sentences(outcome: ShownRun) -> html.Div:
    view, found = outcome.view, outcome.scored
    headline, rest = headline_and_rest(view.network, found, view.units)
    head, rows = leak_table(view.network, found, view.units)
    street, opinion = _street(outcome), _other_opinion(outcome)
    doubts = [html.P([html.Strong("Doubt: "), text], className="caution") for text in found.doubts]
    progress = progress_sentences(view.network, found, view.units)
    parts = [
        html.P(_dateline(outcome), className="dateline"),
        html.H1(headline),
        table(head, rows) if rows else None,
        html.P([html.Strong(f"{street}. ") if street else None, rest]),
        html.P(" ".join(progress), className="so-far") if progress else None,
        _night(outcome),
        *doubts,
        html.P(opinion, className="opinion") if opinion else None,
    ]
    return html.Div(parts, className=f"answer {found.verdict or 'ranked'}")


def register(app: Dash, services: Services) -> None:
    @app.callback(
        Output("locate-answer", "children"),
        Input(SHOWN, "data"),
        Input(SCORE, "data"),
        Input(WATCHED, "data"),
        Input(LATER, "data"),
        Input(FIELDWORK, "data"),
        State(CONTEXT, "data"),
    )
    def show(shown: str | None, score: str, watched: Any, _: Any, __: Any, context: Any) -> html.Div:
        view = services.view(context)
        if outcome := ShownRun.of(view, shown, score):
            return sentences(outcome)
        if watched and watched[1]:
            return _said("Looking for the leak…", "You can leave this page; the run goes on.")
        return _invitation(view)

    @app.callback(
        Output("locate-stale", "children"),
        inputs={
            "shown": Input(SHOWN, "data"),
            "_": [Input(sensors.EXCLUDED, "data"), Input(SUGGESTED, "data")],
            "given": fields(Input),
            "context": State(CONTEXT, "data"),
        },
    )
    def mark_stale(shown: str | None, _: Any, given: dict[str, Any], context: dict[str, Any]) -> Any:
        view = services.view(context)
        changes = Form(view, **given).changes_since(view.workspace.run(view.id, shown)) if shown else []
        text = f" You have changed {in_words(changes)} since this answer. Press Locate for a new one."
        return html.P([html.Strong("Out of date."), text], className="caution stale") if changes else None
