"""One district: its map and timeline, with its leaks beside them. A part is redrawn only if it changes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from dash import Dash, Input, dcc, html

from app.dashboard.components.network_map import network_map, part
from app.dashboard.components.widgets import (
    empty_state,
    folded,
    hint,
    link_button,
    notice,
    plot,
    progress_bar,
)
from app.dashboard.figures.timeline import timeline_figure
from app.dashboard.pages.districts import leaks, manage
from app.dashboard.pages.districts.leaks import CHOSEN, MAP
from app.dashboard.pages.districts.rows import situation
from app.dashboard.pages.districts.shared import Changes, follow, poll, shown_units, signature
from app.dashboard.view import Services, View
from app.districts import District
from app.presentation.display import count, day, local_time
from app.presentation.map_layers import Layer, Marker, marks, paint
from app.presentation.watch import SOURCES, freshness, note_text
from app.streets.places import Places
from app.workspace import NotFound
from engine.errors import SeeplineError
from engine.network.model import Network
from engine.watch.register import Note, WatchedLeak

_NOTE_SYMBOLS = {"sensor": "fault", "inlet": "inlet", "valve": "turned", "demand": "customer"}
_MOST_NOTES = 6  # earlier ones are folded away


def on_map(district: District, chosen: str | None = None) -> list[WatchedLeak]:
    """The chosen leak, and the surest kind of open ones: a wide or doubtful area would bury the others."""

    def doubt(leak: WatchedLeak) -> tuple[bool, bool]:
        return leak.status == "suspected", not leak.located

    least = min(map(doubt, district.open_leaks), default=None)
    return [
        one for one in district.register.leaks if one.name == chosen or (one.is_open and doubt(one) == least)
    ]


def area_layer(network: Network, shown: Sequence[WatchedLeak]) -> Layer:
    """The search areas, with each pipe coloured by its chance of holding that area's leak."""
    chances = np.full(len(network.link_ids), np.nan)
    for leak in shown:
        for pipe, chance in zip(leak.search_area, leak.chances, strict=True):
            if (link := network.link_index.get(pipe)) is not None:
                chances[link] = np.fmax(chances[link], 100 * chance)
    if not len(area := np.flatnonzero(np.isfinite(chances))):
        return Layer()
    top = 4 * float(np.ceil(np.nanmax(chances) / 4)) or 4.0
    return Layer("Leak probability", chances, unit="%", scale="score", limits=(0, top), root=True, area=area)


def _markers(network: Network, shown: Sequence[WatchedLeak], notes: Sequence[Note]) -> list[Marker]:
    """Where to begin for each leak, and what the notes that still hold are about."""
    markers = [Marker("best", leak.pipe, leak.pipe) for leak in shown if leak.located]
    for note in notes:
        if note.end is None and note.kind in _NOTE_SYMBOLS:
            on_link = note.kind == "valve" or note.element not in network.node_index
            markers.append(Marker(_NOTE_SYMBOLS[note.kind], note.element, note.element, on_link=on_link))
    return markers


def _dateline(district: District) -> str:
    said = ["Sample" if district.sample else SOURCES[district.source]]
    said += [f"watched up to {day(district.through)}"] if district.through is not None else []
    said += [f"last reading: {freshness(district.latest)}"] if district.latest is not None else []
    return " · ".join(said + ([f"checked {local_time(district.checked)}"] if district.checked else []))


def _troubles(district: District) -> list[Any]:
    said: list[Any] = []
    if district.failure:
        advice = "Once that is put right, press Run now."
        advice += "" if district.through is None else " What is shown is from the last check that worked."
        said += [notice("problem", "The last check failed", [*district.failure.splitlines(), advice])]
    if district.problems:
        title = f"{count(len(district.problems), 'file')} could not be read"
        said += [notice("problem", title, district.problems)]
        advice = "Correct them in the folder, or take them out of it."
        said += [manage.action("forget", "Forget these files") if district.editable else hint(advice)]
    if district.misfits:
        advice = "Until that is put right, a leak may be false or missed. Units and sensors are set "
        advice += (
            "in an investigation, and taken over with Change…"
            if district.editable
            else "in the file of sources."
        )
        said += [notice("warning", "The readings do not fit the model", [*district.misfits, advice])]
    if district.stale:
        advice = (
            "Add the latest exports."
            if district.source == "uploads"
            else f"Check what feeds its {district.source}."
        )
        lines = [f"A leak that began after that would not show here. {advice}"]
        said += [notice("warning", f"No readings since {day(district.latest)}", lines)]
    if district.behind:
        said += [notice("warning", "Some readings came too late to be watched")]
        said += [manage.action("again", "Watch again from the first day")]
    return said


def _notes(district: District) -> list[Any]:
    notes = sorted(district.register.notes, key=lambda note: (note.end is None, note.start), reverse=True)
    items = [html.Li(note_text(note)) for note in notes]
    said: list[Any] = [html.H2("Sensors, valves and gaps"), html.Ul(items[:_MOST_NOTES])] if items else []
    if older := items[_MOST_NOTES:]:
        said += [folded(f"{len(older)} more", html.Ul(older))]
    if remarks := [*district.remarks, *district.register.warnings]:
        listed = html.Ul([html.Li(remark) for remark in remarks])
        said += [folded(count(len(remarks), "remark"), listed, open=district.through is None)]
    return said


def _parts(view: View, district: District, chosen: str | None) -> dict[str, tuple[Any, Callable[[], Any]]]:
    """By name: what a part depends on, and how to make it."""
    units, register = shown_units([district], view.district_units), district.register
    shown = on_map(district, chosen)
    doing = district.busy and (district.progress, district.message or "Waiting to start")
    headline, dateline = f"{district.name}: {situation(district, units)}.", _dateline(district)

    def painted() -> tuple[Any, Any]:
        network = view.districts.network(district.id)
        return paint(network, area_layer(network, shown)), marks(
            network, _markers(network, shown, register.notes)
        )

    return {
        "headline": (headline, lambda: headline),
        "dateline": (dateline, lambda: dateline),
        "progress": (doing, lambda: progress_bar(*doing) if doing else None),
        "troubles": (
            (
                district.failure,
                district.problems,
                district.misfits,
                district.stale and district.latest,
                district.behind,
            ),
            lambda: _troubles(district),
        ),
        "leaks": (
            (register.leaks, district.through is None),
            lambda: leaks.open_cards(district, view.districts.places(district.id), units),
        ),
        "earlier": (
            [leak for leak in register.leaks if not leak.is_open],
            lambda: leaks.earlier_cards(district, view.districts.places(district.id), units),
        ),
        "notes": ((register.notes, register.warnings, district.remarks), lambda: _notes(district)),
        "timeline": (
            (register.leaks, register.notes, register.night_flow.tobytes()),
            lambda: timeline_figure(register, units),
        ),
        "map": ((shown, register.notes), painted),
    }


def _places(view: View) -> Places | None:
    """None for a district whose model cannot be had. Its `failure` says why."""
    try:
        return view.districts.places(view.district)
    except SeeplineError:
        return None


def _frame(district: District, places: Places | None) -> str:
    """What the page as a whole depends on."""
    model = places and (places.site.network.link_ids, places.site.network.node_ids)
    return signature(model, district.editable)


def layout(view: View) -> html.Div:
    try:
        district = view.districts.get(view.district)
    except NotFound as error:
        return empty_state("No such district", str(error), link_button("All districts", "/districts"))
    places, parts = _places(view), _parts(view, district, None)
    drawn = {name: signature(basis) for name, (basis, _) in parts.items()} | {
        "frame": _frame(district, places)
    }

    def filled(component: Any, name: str, **fixed: Any) -> Any:
        return component(parts[name][1](), id=f"district-{name}", **fixed)

    back = dcc.Link("← All districts", href="/districts")
    answer = [
        html.P([back, " · ", filled(html.Span, "dateline")], className="dateline"),
        filled(html.H1, "headline"),
    ]
    panel = [filled(html.Div, "troubles", className="stack")]
    stage: list[Any] = [empty_state("No map yet", "It shows once this district's model has been read.")]
    if places:
        network = places.site.network
        markers = _markers(network, on_map(district), district.register.notes)
        drawing = network_map(MAP, network, area_layer(network, on_map(district)), markers)
        timeline = plot("district-timeline", parts["timeline"][1]())
        stage = [html.Div(drawing, className="fill"), html.Div(timeline, className="timeline")]
    lists = ("leaks", "notes", "earlier") if places else ("notes",)
    panel += [filled(html.Div, name, className="stack") for name in lists]
    if not district.editable:
        panel += [hint("This district is set up in the server's file of sources.")]
    # The progress lies below, or each run would move the buttons under the pointer.
    side = [
        html.Div(panel, className="scroll padded stack", tabIndex=0),
        filled(html.Div, "progress", className="panel-foot"),
    ]
    body = [
        html.Aside(side, className="panel"),
        html.Div(stage, className="stage"),
    ]
    return html.Div(
        [
            *poll("district", drawn),
            dcc.Store(CHOSEN),
            html.Div(
                [html.Div(answer, className="answer"), manage.actions(view, district)], className="masthead"
            ),
            html.Div(body, className="split fill"),
        ],
        className="districts district",
    )


def _look(view: View, drawn: dict[str, str], chosen: str | None) -> tuple[Any, Changes | None]:
    try:
        district = view.districts.get(view.district)
    except NotFound:
        return drawn, None
    if _frame(district, places := _places(view)) != drawn["frame"]:
        return drawn, None
    now, changes = dict(drawn), Changes()
    for name, (basis, make) in _parts(view, district, chosen).items():
        now[name] = signature(basis)
        if now[name] == drawn[name] or (not places and name in ("map", "timeline", "leaks", "earlier")):
            continue
        if name == "map":
            changes += [
                (part(MAP, one), {"data": data})
                for one, data in zip(("layer", "markers"), make(), strict=True)
            ]
        else:
            changes += [(f"district-{name}", {"figure" if name == "timeline" else "children": make()})]
    return now, changes


def register(app: Dash, services: Services) -> None:
    follow(app, services, "district", _look, Input(CHOSEN, "data"))
