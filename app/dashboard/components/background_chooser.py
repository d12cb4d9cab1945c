"""The Streets tab of the Data view: what lies under the network, and where on Earth it is."""

from __future__ import annotations

from typing import Any

import dash_mantine_components as dmc
from dash import Dash, Input, Output, State, dcc, html, set_props

from app.dashboard.components.fields import text_field
from app.dashboard.components.network_map import network_map
from app.dashboard.components.widgets import attributes, file_line, folded, hint, notice
from app.dashboard.view import CONTEXT, Services, View, notify, pressed, refresh
from app.streets.coordinates import georeference
from app.streets.places import Places
from app.streets.sources import MAX_BYTES, MAX_DATABASE_BYTES
from app.streets.stored import places_of, tile_choice, tile_server
from app.streets.tiles import TileServer
from engine.errors import InputError

_UPLOADED, _MAP, _UNDERSTOOD = "background-uploaded", "background-map", "background-understood"
_AUTOMATIC = "(automatic)"


def layout(view: View) -> html.Div:
    places = places_of(view.workspace, view.investigation)
    controls = [
        _files(view),
        html.Div(_understood(places), id=_UNDERSTOOD, className="stack", role="status"),
        dmc.Select(
            id="street-field",
            label="Column of street names",
            value=view.choices.get("street_field") or _AUTOMATIC,
            size="xs",
            allowDeselect=False,
            **_field_choices(view, places),
        ),
        _crs(view),
        _tiles(view),
        dcc.Store(_UPLOADED),
    ]
    return html.Div(
        [
            html.Div(network_map("streets", view.network), id=_MAP, className="stage"),
            html.Div(html.Div(controls, className="scroll padded stack"), className="panel summary"),
        ],
        className="split background-chooser",
    )


def check_crs(view: View, crs: str) -> tuple[str, str]:
    """Where this system puts the model, for the analyst to recognise, and else why it cannot be right."""
    advice = "With it, pipes get coordinates, QR codes, GPX and KML."
    if not (crs and view.has_network):
        return advice, ""
    try:
        reference = georeference(view.network, crs)
    except InputError as error:
        return advice, str(error)
    return f"This puts the network at {reference.centre_text}. {reference.wgs84.caveat}".strip(), ""


def _files(view: View) -> html.Div:
    held = view.investigation.of("background")
    advice = (
        "Streets as GeoJSON, a GeoPackage, or a shapefile with its .dbf and .prj; an image with its world "
        f"file; or MBTiles. Up to {MAX_BYTES / 1e6:.0f} MB each, or {MAX_DATABASE_BYTES / 1e9:.0f} GB "
        "for a GeoPackage or MBTiles."
    )
    button = html.Button(
        "Add", className="button quiet choose-files", **attributes(aria_label="Add background")
    )
    return html.Div(
        [html.H3("Background"), button, html.Ul([*map(file_line, held)]) if held else None, hint(advice)],
        className="drop-zone filled" if held else "drop-zone",
        **attributes(
            data_role="background",
            data_upload=f"/api/investigations/{view.id}/background",
            data_done=_UPLOADED,
            data_many="",
            data_limit=str(MAX_DATABASE_BYTES),
        ),
    )


def _understood(places: Places) -> list[Any]:
    background, network = places.background, places.site.network
    lines = list(background.understood)
    if len(background.lines):
        pipes = network.is_pipe.nonzero()[0]
        tried = pipes[:: 1 + len(pipes) // 1000].tolist()  # a city's are sampled
        named = [pipe for pipe in tried if places.street(pipe)]
        among = "the pipes" if len(tried) == len(pipes) else "a sample of the pipes"
        lines.append(f"{len(named) / max(len(tried), 1):.0%} of {among} run along a named street.")
        if named:
            lines[-1] += f" {network.link_ids[named[0]]} is in {places.where(named[0])}."
    return [
        notice("problem", "Not shown", background.problems) if background.problems else None,
        notice("warning", "Check the position", background.caveats) if background.caveats else None,
        html.Ul([html.Li(line) for line in lines], className="understood") if lines else None,
    ]


def _field_choices(view: View, places: Places) -> dict[str, Any]:
    chosen = view.choices.get("street_field") or _AUTOMATIC
    fields = [field for layer in places.background.layers for field in layer.fields]
    choices = list(dict.fromkeys([_AUTOMATIC, *fields, chosen]))
    return {"data": choices, "className": "" if len(choices) > 1 else "hidden"}


def _crs(view: View) -> Any:
    place, problem = check_crs(view, view.investigation.crs)
    return text_field(
        id="background-crs",
        label="The model's coordinate system",
        description=place,
        placeholder="Such as EPSG:27700, or the text of a .prj file",
        value=view.investigation.crs,
        error=problem,
        size="xs",
    )


def _tiles(view: View) -> Any:
    choice = view.choices.get("tiles")
    typed, in_use = choice if isinstance(choice, dict) else {}, tile_server(view.investigation)
    state = (
        "This address came with an import, and is not contacted until you use it."
        if typed and not in_use
        else ""
    )
    fields = [
        hint(
            "Seepline contacts no tile server unless you name one here, which then learns the area you view."
        ),
        text_field(
            id="tiles-url",
            label="Tile URL",
            placeholder="https://tiles.example.org/{z}/{x}/{y}.png",
            value=str(typed.get("url", "")),
            size="xs",
        ),
        text_field(
            id="tiles-attribution",
            label="Attribution",
            description="The credit that the tiles' owner asks for. It is shown on every map.",
            value=str(typed.get("attribution", "")),
            size="xs",
        ),
        html.Div(
            [
                html.Button("Use these tiles", id="tiles-use", className="button quiet"),
                html.Button("Stop using tiles", id="tiles-stop", className="button quiet"),
            ],
            className="row",
        ),
        html.P(state, id="tiles-state", className="hint refused", role="alert"),
    ]
    return folded("Tiles from a server", html.Div(fields, className="stack"), open=bool(typed))


def register(app: Dash, services: Services) -> None:
    context = State(CONTEXT, "data")
    shown = [Output(name, "children", allow_duplicate=True) for name in (_MAP, _UNDERSTOOD)]

    def redrawn(view: View) -> tuple[Any, Any]:
        """Only these parts, so that the keyboard keeps its place."""
        places = places_of(view.workspace, view.investigation)
        set_props("street-field", _field_choices(view, places))
        return network_map("streets", view.network), _understood(places)

    @app.callback(Input(_UPLOADED, "data"), prevent_initial_call=True)
    def uploaded(batch: dict[str, Any] | None) -> None:
        if batch:
            if errors := [result["error"] for result in batch["results"] if "error" in result]:
                notify("\n".join(errors), stay=True)
            refresh()

    @app.callback(*shown, Input("street-field", "value"), context, prevent_initial_call=True)
    def choose_field(field: str, context: dict[str, Any]) -> Any:
        view = services.view(context)
        view.remember(street_field=None if field == _AUTOMATIC else field)
        return redrawn(view)

    @app.callback(
        Output("background-crs", "description"),
        Output("background-crs", "error"),
        *shown,
        Input("background-crs", "value"),
        context,
        prevent_initial_call=True,
    )
    def set_crs(typed: str | None, context: dict[str, Any]) -> Any:
        view, crs = services.view(context), (typed or "").strip()
        place, problem = check_crs(view, crs)
        if not problem:
            view.investigation = view.workspace.update(view.id, crs=crs)
        return place, problem, *redrawn(view)

    @app.callback(
        Output("tiles-state", "children"),
        *shown,
        Input("tiles-use", "n_clicks"),
        Input("tiles-stop", "n_clicks"),
        State("tiles-url", "value"),
        State("tiles-attribution", "value"),
        context,
        prevent_initial_call=True,
    )
    def set_tiles(_: int, __: int, url: str, attribution: str, context: dict[str, Any]) -> Any:
        view = services.view(context)
        try:
            server = TileServer(url.strip(), attribution.strip()) if pressed() == "tiles-use" else None
        except InputError as error:
            return str(error), *redrawn(view)
        view.remember(tiles=server and tile_choice(view.id, server))
        return "", *redrawn(view)
