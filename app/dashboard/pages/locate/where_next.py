"""Where next? Which loggers to move and where to, and recording the moves once they are made."""

from __future__ import annotations

import re
import secrets
from typing import Any

import numpy as np
from dash import ALL, ClientsideFunction, Dash, Input, Output, State, dcc, html, set_props

from app.dashboard import layouts
from app.dashboard.components.fields import number_field, number_in, text_field
from app.dashboard.components.run_follower import RunFollower
from app.dashboard.components.widgets import attributes, hint
from app.dashboard.pages.locate.outcome import FIELDWORK, RUN_KINDS, SHOWN, SUGGESTED, ShownRun
from app.dashboard.view import CONTEXT, Services, View, pressed
from app.presentation.display import moment
from app.presentation.moves import gain_sentence, move_text
from app.streets.stored import places_of
from app.workspace import Run
from app.workspace.fieldwork import present_suggestion, suggestion_runs
from app.workspace.moves import record_moves, recorded_moves
from engine.errors import InputError
from engine.methods.next_loggers import SuggestedMove, Suggestion
from engine.readings.typed import typed_end, typed_id

_USUAL_COUNT = 3
_SLACK = np.timedelta64(1, "h")  # the time of a move is noted from memory


class _SuggestionFollower(RunFollower):
    def runs(self, view: View) -> list[Run]:
        """Only those for the answer on show."""
        located = view.runs(*RUN_KINDS)
        shown = [run for run in located if run.id == view.choices.get("run")] or located[:1]
        return [one for run in shown for one in suggestion_runs(view.workspace, run)]


_FOLLOWER = _SuggestionFollower("suggest", ("suggest",))


def layout(outcome: ShownRun) -> html.Section:
    saved = outcome.view.choices.get("suggesting", {})
    loggers = number_field("suggest-count", "To move", saved.get("count", _USUAL_COUNT), whole=True)
    hydrants = text_field(
        id="suggest-hydrants", label="Only to these nodes", placeholder="Hydrants' IDs, or any node",
        value=saved.get("hydrants", ""), size="xs", flex=3,
    )  # fmt: skip
    parts = [
        html.H2("Where next?"),
        html.Div([html.Div(loggers, className="narrow"), hydrants], className="row fields"),
        _FOLLOWER.layout("Suggest logger moves"),
        html.Div(id="suggest-problem", className="why", role="alert"),
        html.Div(id="suggest-answer", className="stack", role="status"),
    ]
    return html.Section(parts, className="stack where-next")


def _request(outcome: ShownRun, count: str, hydrants: str) -> dict[str, Any]:
    """Checked here, so that a mistake costs no run."""
    view, network = outcome.view, outcome.view.network
    if outcome.answer.verdict is None:
        raise InputError("This needs probabilities. Locate again with the likelihood localizer.")
    if not outcome.answer.leaks:
        raise InputError("There is no leak to narrow down. The Sensors view says where loggers watch best.")
    if (loggers := number_in(count, whole=True)) < 1:
        raise InputError("Give the number of loggers to move, 1 or more.")
    named = [typed_id(name, network.node_index) for name in re.split(r"[,;\s]+", hydrants) if name]
    network.nodes(named)
    if not named and (barred := set(layouts.barred(view))):
        junctions = (name for name, at in network.node_index.items() if network.is_junction[at])
        named = [name for name in junctions if name not in barred]
    asked = {"count": loggers, "candidates": named or None, "excluded": outcome.run.request.get("excluded")}
    return {"answer": outcome.run.created, **asked}


def _latest(outcome: ShownRun) -> tuple[Suggestion | None, bool]:
    """The suggestion to show, and whether it allows for all that the crew has found."""
    workspace = outcome.view.workspace
    if present := present_suggestion(workspace, outcome.run):
        return present, True
    made = (workspace.result(run, "suggestion") for run in suggestion_runs(workspace, outcome.run))
    return next(filter(None, made), None), False


def _recorded(view: View, move: SuggestedMove) -> str:
    """When that move was made; empty if it has not been recorded."""
    made = (one for one in recorded_moves(view.investigation) if one[:2] == (move.logger, move.to))
    return next((str(one.at) for one in made), "")


def _check_time(outcome: ShownRun, when: str) -> None:
    """A move dated too early would credit the new place with the readings of the old one."""
    if not when:
        raise InputError("Give the date and the time of the move first.")
    if outcome.readings is not None:
        window = outcome.readings.between(outcome.periods[1])
        last = window.times[np.isfinite(window.pressures.values).any(axis=1)].max(initial=window.times[0])
        if typed_end(when, whole_day=True) + _SLACK < last:
            raise InputError(
                f"This answer has the logger at its old place until {moment(last)}. Check the date, or "
                "record an earlier move under Data."
            )


def _answer(outcome: ShownRun, typed: str = "") -> list[Any]:
    view, (suggestion, current) = outcome.view, _latest(outcome)
    if suggestion is None:
        return [hint("Moving a few loggers for a day often saves more than it costs to survey.")]
    places = places_of(view.workspace, outcome.run)

    def line(at: int, move: SuggestedMove) -> html.Li:
        label = attributes(aria_label=f"Record the move to {move.to}")
        record = html.Button("Record this move", id={"record-move": at}, className="link", **label)
        made = _recorded(view, move)
        return html.Li([html.Span(move_text(places, move)), html.Strong(f"Moved {made}") if made else record])

    made = [bool(_recorded(view, move)) for move in suggestion.moves]
    when = text_field(
        id="suggest-when",
        label="When they were moved",
        placeholder="YYYY-MM-DD hh:mm",
        value=typed,
        size="xs",
    )
    data = dcc.Link("Data", href=view.url("data"))
    after = ["Add the later readings under ", data, ", let the window run on to their end, and press Locate."]
    return [
        None
        if current
        else html.P(
            "The findings or the pipe table have changed since this was worked out.", className="why"
        ),
        html.P(gain_sentence(suggestion, view.units)),
        *map(hint, suggestion.warnings),
        None if all(made) else when,
        html.Ul([line(*one) for one in enumerate(suggestion.moves)], className="history"),
        hint(after) if any(made) else None,
    ]


def register(app: Dash, services: Services) -> None:
    _FOLLOWER.register(app, services)
    app.clientside_callback(
        ClientsideFunction("seepline", "makeRoom"),
        Input(_FOLLOWER.start, "n_clicks"),
        prevent_initial_call=True,
    )
    on_show = State(SHOWN, "data"), State(CONTEXT, "data")

    @app.callback(
        Output("suggest-problem", "children"),
        Input(_FOLLOWER.start, "n_clicks"),
        State("suggest-count", "value"),
        State("suggest-hydrants", "value"),
        *on_show,
        prevent_initial_call=True,
    )
    def start(_: int, count: str, hydrants: str | None, shown: str, context: dict[str, Any]) -> str | None:
        pressed()
        outcome = ShownRun.named(view := services.view(context), shown)
        try:
            request = _request(outcome, count, hydrants or "")
        except InputError as error:
            return str(error)
        view.remember(suggesting={"count": request["count"], "hydrants": hydrants or ""})
        _FOLLOWER.follow(view, view.jobs.start(view.id, "suggest", request, like=outcome.run))
        return None

    @app.callback(
        Output("suggest-answer", "children"),
        Input(_FOLLOWER.done, "data"),
        Input(FIELDWORK, "data"),
        *on_show,
    )
    def show(done: str | None, _: Any, shown: str | None, context: dict[str, Any]) -> Any:
        if done:
            set_props(SUGGESTED, {"data": done})
        outcome = ShownRun.of(services.view(context), shown)
        return outcome and _answer(outcome)

    @app.callback(
        Input({"record-move": ALL}, "n_clicks"),
        State("suggest-when", "value", allow_optional=True),
        *on_show,
        prevent_initial_call=True,
    )
    def record(_: Any, when: str | None, shown: str, context: dict[str, Any]) -> None:
        at, outcome = pressed()["record-move"], ShownRun.named(view := services.view(context), shown)
        suggestion = _latest(outcome)[0]
        assert suggestion is not None
        try:
            _check_time(outcome, when := (when or "").strip())
            move = suggestion.moves[at]
            view.investigation = record_moves(view.workspace, view.id, [(move.logger, move.to, when)])
        except InputError as error:
            return set_props("suggest-when", {"error": str(error)})
        set_props("suggest-answer", {"children": _answer(outcome, when)})
        set_props(SUGGESTED, {"data": secrets.token_hex(4)})
