"""A district's leaks: what is known of each, the analyst's decisions, and opening one as an investigation."""

from __future__ import annotations

import threading
from typing import Any

import dash_mantine_components as dmc
from dash import MATCH, Dash, Input, Output, State, html, set_props

from app.dashboard.components.network_map import part
from app.dashboard.components.widgets import attributes, facts, folded, hint
from app.dashboard.figures.timeline import NO_LEAK, leak_colours
from app.dashboard.pages.districts.shared import changed
from app.dashboard.view import CONTEXT, Services, View, navigate, notify, pressed
from app.districts import District
from app.districts.opening import AS_LEFT
from app.presentation.display import count, day, moment
from app.presentation.watch import STATUS, is_new, volume_text, whereabouts
from app.streets.places import Places
from engine.units import Units
from engine.watch.register import WatchedLeak

MAP = "district"
CHOSEN = "district-chosen"  # a Store: the name of a leak that the map shows beside the open ones
_DECISIONS = {
    "acknowledge": ("Acknowledge", "You have seen it. It stays open, and is no longer called new"),
    "dismiss": ("Dismiss", "It is no leak, such as a new customer or a fault of a meter"),
    "close": ("Close", "It has been repaired"),
    "reopen": ("Reopen", "Take back your decision. It counts as new again"),
}
_TONES = {"suspected": "known", "confirmed": "known", "growing": "pressing", "repaired": "calm"}
_MOST_EARLIER = 3  # the rest are folded away
_opening = threading.Lock()  # so that a double click starts one run


def _decisions(leak: WatchedLeak) -> list[str]:
    if leak.is_open:
        # To acknowledge a suspicion would keep it from being called new once it is announced.
        return ["acknowledge", "dismiss", "close"] if is_new(leak) else ["dismiss", "close"]
    return ["reopen"] if leak.status in ("dismissed", "closed") else []


def _facts(leak: WatchedLeak, units: Units) -> dict[str, str]:
    area = f"{units.length_text(leak.search_length)}, {count(len(leak.search_area), 'pipe')}"
    rows = {"Began": day(leak.start)}
    if leak.announced is not None:
        rows["Announced"] = f"{day(leak.announced)} {moment(leak.announced)[11:16]}"
    if leak.end is not None:
        rows["Ended"] = day(leak.end)
    if leak.status in NO_LEAK:
        return rows
    if leak.is_open:
        rows["Flow now"] = units.flow_text(leak.flow)
    else:
        rows["Highest flow"] = units.flow_text(max(leak.flows, default=0.0))
    return rows | {
        "Water lost": volume_text(leak.lost, units),
        "Search area": area,
    }


def _card(leak: WatchedLeak, colour: str, places: Places, units: Units) -> html.Article:
    title = whereabouts(leak)[0].upper() + whereabouts(leak)[1:]
    link = places.site.network.link_index.get(leak.pipe)
    street = "Not yet narrowed down." if not leak.located else "" if link is None else places.where(link)
    badges = [("urgent", "New")] if is_new(leak) else []
    badges += [(_TONES.get(leak.status, "plain"), STATUS[leak.status])]
    badges += [("plain", "Acknowledged")] if leak.is_open and leak.acknowledged else []
    heading = [
        html.Span(className="swatch", style={"background": colour}),
        html.H3(title),
        *(html.Span(text, className=f"badge {tone}") for tone, text in badges),
    ]
    show = html.Button("Show on map", id={"show-leak": leak.name}, className="link")
    buttons = [
        dmc.Button(
            "Investigate",
            id={"investigate": leak.name},
            size="xs",
            px=10,
            variant="filled" if leak.status in ("confirmed", "growing") else "light",
        ),
        *(
            html.Button(label, id={"decide": one, "leak": leak.name}, title=meaning, className="button quiet")
            for one in _decisions(leak)
            for label, meaning in [_DECISIONS[one]]
        ),
    ]
    return html.Article(
        [
            html.Div(heading, className="row"),
            hint([f"{street} " if street else None, show]),
            facts(_facts(leak, units)),
            html.Div(buttons, className="row"),
        ],
        className="leak",
        tabIndex=-1,
        **attributes(aria_label=f"{title}, since {day(leak.start)}", data_leak=leak.name),
    )


def open_cards(district: District, places: Places, units: Units) -> list[Any]:
    colours = leak_colours(district.register)
    ordered = sorted(district.open_leaks, key=lambda leak: (not is_new(leak), leak.status == "suspected"))
    cards: list[Any] = [_card(leak, colours[leak.name], places, units) for leak in ordered]
    none = "None." if district.through is not None else "Leaks show here once some days have been watched."
    return [html.H2("Open leaks"), *(cards or [hint(none)])]


def earlier_cards(district: District, places: Places, units: Units) -> list[Any]:
    """The latest to end first, so that one that was just closed or dismissed stays in view."""
    colours = leak_colours(district.register)
    over = [one for one in district.register.leaks if not one.is_open]
    over.sort(key=lambda leak: (leak.end is None, str(leak.end)), reverse=True)
    cards = [_card(leak, colours[leak.name], places, units) for leak in over]
    older = cards[_MOST_EARLIER:]
    more = [folded(f"{len(older)} more", html.Div(older, className="stack"))] if older else []
    return [html.H2("Earlier leaks"), *cards[:_MOST_EARLIER], *more] if cards else []


def open_leak(view: View, district: str, leak: str) -> None:
    """From a callback: go to the leak's investigation, with its run started."""
    with _opening:
        saved, said = view.districts.investigate(district, leak)
        choices = {"district": district, "units": saved.choices.get("units", view.district_units)}
        if "run" not in saved.choices:
            last = next((run.request for run in view.workspace.runs(saved.id, "locate")), {})
            request = {name: last[name] for name in last.keys() & {"estimator", "localizer", "settings"}}
            request |= {name: saved.choices.get(name) for name in ("reference", "window", "excluded")}
            choices["run"] = view.jobs.start(saved.id, "locate", request).id
        view.workspace.update(saved.id, choices=choices)
    if said:
        notify(said, problem=False, stay=said != AS_LEFT)
    navigate(f"/i/{saved.id}/locate")


def register(app: Dash, services: Services) -> None:
    context_state = State(CONTEXT, "data")

    @app.callback(
        Input({"investigate": MATCH}, "n_clicks"),
        context_state,
        running=[(Output({"investigate": MATCH}, "loading"), True, False)],
        prevent_initial_call=True,
    )
    def investigate(_: int, context: dict[str, Any]) -> None:
        view = services.view(context)
        open_leak(view, view.district, pressed()["investigate"])

    @app.callback(
        Input({"decide": MATCH, "leak": MATCH}, "n_clicks"), context_state, prevent_initial_call=True
    )
    def decide(_: int, context: dict[str, Any]) -> None:
        button, view = pressed(), services.view(context)
        view.districts.decide(view.district, button["leak"], button["decide"])
        changed()

    @app.callback(Input({"show-leak": MATCH}, "n_clicks"), context_state, prevent_initial_call=True)
    def show(_: int, context: dict[str, Any]) -> None:
        name, view = pressed()["show-leak"], services.view(context)
        set_props(CHOSEN, {"data": name})
        for leak in view.districts.get(view.district).register.leaks:
            if leak.name == name:
                pipe = {"kind": "link", "id": leak.pipe} if leak.located else None
                set_props(part(MAP, "selected"), {"data": pipe})
