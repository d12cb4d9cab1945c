"""The crew's findings: marking pipes from the map's card or from a form, and the history of the search."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, time
from functools import lru_cache
from operator import attrgetter
from typing import Any

import dash_mantine_components as dmc
from dash import ALL, Dash, Input, Output, State, html, no_update, set_props

from app.dashboard.components.fields import number_field, text_field
from app.dashboard.components.widgets import attributes, folded, hint
from app.dashboard.pages.locate.outcome import FIELDWORK, SHOWN, ShownRun, fieldwork_changed
from app.dashboard.view import CONTEXT, Services, View, notify, pressed
from app.presentation.display import count
from app.presentation.findings import walks_of
from app.presentation.history import crew_notes, entry_text
from app.streets.picking import pipes_named, street_pipes
from app.streets.stored import places_of
from app.streets.walks import Walk
from app.workspace.fieldwork import fieldwork_of, miss_chance_in
from app.workspace.found import FoundLeak, span
from app.workspace.rows import new_id, today
from app.workspace.surveys import SEARCH_DAYS, Survey, search_span
from engine.errors import InputError
from engine.readings.typed import typed_time

_MOST_OFFERED = 60  # runs
_planned = lru_cache(maxsize=2)(walks_of)  # each click on the map asks for them


@dataclass(frozen=True)
class _Stretch:
    """Pipes that are marked together."""

    pipes: Sequence[int]
    where: str = ""


def _walks(outcome: ShownRun) -> list[Walk]:
    return _planned(places_of(outcome.view.workspace, outcome.run), outcome.answer)


def _miss_text(view: View) -> str:
    return f"{100 * view.choices.get('miss_chance', miss_chance_in(None)):g}"


def _clear(outcome: ShownRun, stretches: Sequence[_Stretch], miss: float, date: str, key: str) -> None:
    """One visit is one survey of each pipe, even where two stretches share it."""
    view, ends, seen = outcome.view, search_span(outcome.run.request), set[int]()
    for at, stretch in enumerate(stretches):
        pipes = tuple(
            view.network.link_ids[pipe] for pipe in dict.fromkeys(stretch.pipes) if pipe not in seen
        )
        survey = Survey(f"{key}{at}", pipes, miss, date, stretch.where, tuple(map(str, ends or ())))
        if not survey.bears_on(outcome.run.request):
            raise InputError(f"A survey on {date} is too early to tell of this leak. Check the date.")
        if pipes:
            view.investigation = view.workspace.record_survey(view.id, survey)
        seen.update(stretch.pipes)
    fieldwork_changed()


def _find(outcome: ShownRun, pipe: int, date: str) -> None:
    """The leak ran in the window, and on until it was found, unless that was long after."""
    view, window = outcome.view, span(outcome.run.request["window"])
    assert window is not None
    day = datetime.combine(datetime.fromisoformat(date), time())
    period = window[0], day if window[1] < day <= window[1] + SEARCH_DAYS else window[1]
    view.investigation = view.workspace.record_leak(view.id, view.network.link_ids[pipe], period, date)
    fieldwork_changed()


# The map's card


def _stretches_at(outcome: ShownRun, pipe: int) -> dict[str, _Stretch]:
    """The pipe, its run and its street, by what their buttons say."""
    places = places_of(outcome.view.workspace, outcome.run)
    offered = {"This pipe": _Stretch([pipe])}
    for number, walk in enumerate(_walks(outcome), start=1):
        if pipe in walk.pipes and len(walk.pipes) > 1:
            offered[f"Run {number}"] = _Stretch(walk.pipes, walk.where)
    if (street := places.street(pipe)) and len(pipes := street_pipes(places, street)) > 1:
        offered[f"All of {street}"] = _Stretch(pipes, street)
    return offered


def _mark_id(what: Any, stretch: Any, turn: Any) -> dict[str, Any]:
    """`turn` counts the surveys so far. It makes one survey of a double click, and two of a later one."""
    return {"crew-marks": what, "stretch": stretch, "turn": turn}


def _packed(stretch: _Stretch) -> str:
    """So that a button or an option means the pipes that it showed, even once the runs are renumbered."""
    return json.dumps([list(stretch.pipes), stretch.where]).encode().hex()


def _unpacked(text: str) -> _Stretch:
    return _Stretch(*json.loads(bytes.fromhex(text)))


def card(outcome: ShownRun | None, selected: dict[str, Any]) -> list[Any]:
    """What is known of the selected pipe, and the buttons that mark it."""
    if outcome is None or outcome.simulated or selected["kind"] != "link":
        return []
    name, network = selected["id"], outcome.view.network
    if not network.is_pipe[pipe := network.link_index[name]]:
        return []
    work, known = fieldwork_of(outcome.view.workspace, outcome.run), []
    if work.table and name in work.table.reasons:
        known.append(f"Weight {work.table.weights[name]:.2g}: {work.table.reasons[name]}.")
    if note := crew_notes(work).get(name):
        known.append(f"Surveyed: {note}.")

    if any(leak.pipe == name for leak in work.found):
        return [html.P(" ".join(known))]
    turn = len(outcome.view.investigation.surveys)

    def button(text: str, what: str, stretch: _Stretch, label: str) -> dmc.Button:
        look: Any = {"size": "compact-xs", "variant": "light"} | attributes(aria_label=label)
        return dmc.Button(text, id=_mark_id(what, _packed(stretch), turn), **look)

    nothing = [
        button(text + f" ({len(one.pipes)})" * (len(one.pipes) > 1), "cleared", one, f"Nothing found: {text}")
        for text, one in _stretches_at(outcome, pipe).items()
    ]
    return [
        html.Div([html.Span("Mark as nothing found:"), *nothing], className="row marks"),
        html.Div(
            button("Leak found here", "found", _Stretch([pipe]), "Leak found here"), className="row marks"
        ),
        html.P(" ".join(known)) if known else None,
    ]


# The Follow up tab


def layout(outcome: ShownRun) -> list[Any]:
    stretches = dmc.MultiSelect(
        id="crew-stretches", label="Runs or streets", data=_offered(outcome), value=[], searchable=True,
        size="xs", placeholder="Choose, or click a pipe on the map", maxDropdownHeight=260,
    )  # fmt: skip
    fields = [
        text_field(id="crew-pipes", label="Or pipes", placeholder="P1, P2", value="", size="xs", flex=3),
        text_field(id="crew-date", label="Date", value=today(), size="xs", w=92),
        html.Div(number_field("crew-miss", "Missed (%)", _miss_text(outcome.view)), className="narrow"),
    ]
    buttons = [
        dmc.Button("Nothing found", id="crew-cleared", size="xs", flex=1),
        dmc.Button("Leak found", id="crew-found", size="xs", variant="default", flex=1),
    ]
    return [
        html.H2("What did the crew find?"),
        stretches,
        html.Div(fields, className="row fields"),
        html.Div(buttons, className="row"),
        html.Div(id="crew-problem", className="why", role="alert"),
        html.Div(_history(outcome), id="crew-history"),
        html.Div(_condition(outcome)),
    ]


def _offered(outcome: ShownRun) -> Any:
    """The runs as the report numbers them, and the whole of each street that they lie on."""
    view, walks = outcome.view, _walks(outcome)[:_MOST_OFFERED]
    network, places = view.network, places_of(view.workspace, outcome.run)

    def option(title: str, stretch: _Stretch) -> tuple[str, str]:
        length = view.units.length_text(network.length[list(stretch.pipes)].sum())
        return _packed(stretch), f"{title} ({count(len(stretch.pipes), 'pipe')}, {length})"

    def ends(walk: Walk) -> str:
        return " to ".join(network.node_ids[walk.nodes[end]] for end in (0, -1))

    streets = dict.fromkeys(filter(None, (places.street(walk.pipes[0]) for walk in walks)))
    area = outcome.answer.search_area.tolist()
    options = [
        *(
            option(f"Run {number}: {walk.where or ends(walk)}", _Stretch(walk.pipes, walk.where))
            for number, walk in enumerate(walks, start=1)
        ),
        *(option(f"All of {name}", _Stretch(street_pipes(places, name), name)) for name in streets),
        *([option("The whole search area", _Stretch(area, "the search area"))] if len(walks) > 1 else []),
    ]
    return [{"value": value, "label": label} for value, label in dict(options).items()]


def _history(outcome: ShownRun) -> Any:
    """Newest first. Surveys of other searches are kept out of the way."""
    view, request = outcome.view, outcome.run.request
    surveys, work = view.investigation.surveys, fieldwork_of(view.workspace, outcome.run)

    def entries(some: Sequence[Survey | FoundLeak]) -> html.Ul:
        ordered = sorted(some, key=attrgetter("date"))[::-1]
        return html.Ul([_entry(view, one) for one in ordered], className="history")

    own: list[Survey | FoundLeak] = [*(one for one in surveys if one.bears_on(request)), *work.found]
    others = [one for one in surveys if one not in own]
    return [
        entries(own)
        if own
        else hint("The ranking follows at once. Missed is how often a survey passes a leak."),
        folded(f"{count(len(others), 'survey')} of other searches", entries(others)) if others else None,
    ]


def _entry(view: View, entry: Survey | FoundLeak) -> html.Li:
    text, undone = entry_text(view.network, entry, view.units), isinstance(entry, Survey) and entry.undone
    verb = "Restore" if undone else "Undo"
    button = html.Button(
        verb,
        id={"crew-entry": _key(entry), "undo": not undone},
        className="link",
        **attributes(aria_label=f"{verb}: {text}"),
    )
    line: list[Any] = [html.Strong(entry.date), " ", html.S(text) if undone else text]
    return html.Li([html.Span(line), button])


def _key(entry: Survey | FoundLeak) -> str:
    return entry.id if isinstance(entry, Survey) else f"{entry.start} {entry.pipe}".encode().hex()


def _condition(outcome: ShownRun) -> Any:
    if not (table := fieldwork_of(outcome.view.workspace, outcome.run).table):
        return None
    lines = html.Ul([html.Li(text) for text in (*table.rules, *table.warnings)], className="hint")
    title = f"The pipe table describes {count(len(table.reasons), 'pipe')}"
    return folded(title + f", with {count(len(table.warnings), 'warning')}" * bool(table.warnings), lines)


def register(app: Dash, services: Services) -> None:
    on_show = State(SHOWN, "data"), State(CONTEXT, "data")

    def shown_run(shown: str, context: dict[str, Any]) -> ShownRun:
        return ShownRun.named(services.view(context), shown)

    @app.callback(Input(_mark_id(ALL, ALL, ALL), "n_clicks"), *on_show, prevent_initial_call=True)
    def mark(_: Any, shown: str, context: dict[str, Any]) -> None:
        button, outcome = pressed(), shown_run(shown, context)
        stretch = _unpacked(button["stretch"])
        if button["crew-marks"] == "found":
            _find(outcome, stretch.pipes[0], today())
        else:
            key = hashlib.sha256(repr((shown, button["stretch"], button["turn"])).encode()).hexdigest()[:12]
            _clear(outcome, [stretch], _percent(_miss_text(outcome.view)), today(), key)
        notify("Recorded. You can undo it under Follow up.", problem=False)

    @app.callback(
        Output("crew-problem", "children"),
        Output("crew-pipes", "value"),
        Output("crew-stretches", "value"),
        Input("crew-cleared", "n_clicks"),
        Input("crew-found", "n_clicks"),
        [State(f"crew-{name}", "value") for name in ("stretches", "pipes", "date", "miss")],
        *on_show,
        running=[(Output(f"crew-{name}", "loading"), True, False) for name in ("cleared", "found")],
        prevent_initial_call=True,
    )
    def record(_: int, __: int, chosen: list[str], typed: str, day: str, miss: str, *shown: Any) -> Any:
        button, outcome = pressed(), shown_run(*shown)
        try:
            date = str(typed_time(day or today()))[:10]
            pipes = pipes_named(places_of(outcome.view.workspace, outcome.run), typed or "")
            if button == "crew-found":
                if len(pipes) != 1:
                    raise InputError("Type the ID of the one pipe that leaked, or click it on the map.")
                if (ends := search_span(outcome.run.request)) and date < ends[0].date().isoformat():
                    raise InputError(f"A leak found on {date} is too early to be this one. Check the date.")
                _find(outcome, pipes[0], date)
            elif chosen or pipes:
                _clear(outcome, [*map(_unpacked, chosen), _Stretch(pipes)], _percent(miss), date, new_id())
            else:
                raise InputError("Choose the runs or streets that were surveyed, or type the pipes' IDs.")
        except InputError as error:
            return str(error), no_update, no_update
        return None, "", []

    @app.callback(
        Output("crew-miss", "error"), Input("crew-miss", "value"), on_show[1], prevent_initial_call=True
    )
    def set_miss(typed: str, context: dict[str, Any]) -> bool:
        try:
            services.view(context).remember(miss_chance=_percent(typed))
        except InputError:
            return True
        return False

    @app.callback(Input({"crew-entry": ALL, "undo": ALL}, "n_clicks"), on_show[1], prevent_initial_call=True)
    def undo(_: Any, context: dict[str, Any]) -> None:
        button, view = pressed(), services.view(context)
        if leak := next((one for one in view.investigation.found if _key(one) == button["crew-entry"]), None):
            view.workspace.forget_leak(view.id, leak)
        else:
            view.workspace.undo_survey(view.id, button["crew-entry"], undone=button["undo"])
        fieldwork_changed()

    @app.callback(Input(FIELDWORK, "data"), State("locate-tab", "value"), *on_show, prevent_initial_call=True)
    def redraw(_: str, tab: str, shown: str | None, context: dict[str, Any]) -> None:
        if tab == "crew" and shown and not (outcome := shown_run(shown, context)).simulated:
            set_props("crew-history", {"children": _history(outcome)})
            set_props("crew-stretches", {"data": _offered(outcome), "value": []})


def _percent(typed: str | None) -> float:
    text = (typed or "").strip().removesuffix("%")
    return miss_chance_in(text and f"{text}%")
