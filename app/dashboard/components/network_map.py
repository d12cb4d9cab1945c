"""The network map. Cytoscape holds the viewport and the symbols; a canvas under it holds the pipes.

A page reaches a map through its parts, all with the property "data" but the last:

    part(name, "layer")     write `paint(network, layer)` to recolour
    part(name, "markers")   write `marks(network, markers)` to change the symbols
    part(name, "selected")  {"kind": "node" or "link", "id": ID}: read a click, or write to go there
    part(name, "details")   "children": more to say about the selected element
"""

from __future__ import annotations

import secrets
from collections.abc import Iterable
from typing import Any, Literal

import dash_cytoscape as cytoscape
from dash import MATCH, ClientsideFunction, Dash, Input, Output, State, dcc, html

from app.dashboard.components.widgets import attributes, facts
from app.dashboard.view import CONTEXT, Services
from app.presentation.display import scale_of
from app.presentation.map_layers import Layer, Marker, geometry, marks, paint
from app.presentation.units import chosen_units
from app.streets.places import Places
from app.streets.stored import places_of
from engine.network.model import LinkKind, Network, NodeKind
from engine.units import Units

_TOOLS = (
    ("in", "+", "Zoom in"),
    ("out", "−", "Zoom out"),
    ("fit", "Fit", "Show the whole network"),
    ("area", "Area", "Zoom to the search area"),
    ("png", "PNG", "Save the map as a picture"),
)


def part(name: Any, which: str) -> dict[str, Any]:
    return {"map": name, "part": which}


def network_map(
    name: str,
    network: Network,
    layer: Layer | None = None,
    markers: Iterable[Marker] = (),
    *,
    group: str = "",
    pick: Literal["node", "link", "any"] = "any",
    height: str = "100%",
    caption: str = "",
    small: bool = False,
) -> html.Div:
    """Maps of one `group` pan, zoom and select together. `pick` is what a click may select.

    A `small` map has fewer tools, and its legend leaves out the model's own assets.
    """
    key = secrets.token_hex(4)  # tells this map from an earlier one of the same name
    options = {"group": group, "pick": pick, "caption": caption, "name": name, "key": key, "small": small}
    tools = [
        html.Button(text, title=title, **attributes(data_tool=tool, aria_label=title))
        for tool, text, title in _TOOLS
    ]
    card = [
        html.Button("×", className="map-close", **attributes(data_tool="close", aria_label="Close")),
        html.Div(id=part(name, "facts")),
        html.Div(className="map-value"),
        html.Div(id=part(name, "details")),
    ]
    return html.Div(
        [
            dcc.Store(part(name, "geometry"), data=geometry(network) | options),
            dcc.Store(part(name, "layer"), data=paint(network, layer)),
            dcc.Store(part(name, "markers"), data=marks(network, markers)),
            dcc.Store(part(name, "selected")),
            html.Div(
                cytoscape.Cytoscape(
                    id=part(name, "viewport"),
                    layout={"name": "preset", "fit": False},
                    style={"position": "absolute", "inset": 0},
                    autoRefreshLayout=False,
                    autoungrabify=True,
                    autounselectify=True,
                    minZoom=0.05,
                    maxZoom=2000,
                ),
                className="map-stage",
                tabIndex=0,
                role="application",
                **attributes(aria_label="Network map. Arrow keys pan; plus and minus zoom."),
            ),
            html.Div(caption, className="map-caption") if caption else None,
            html.Div(tools, className="map-tools"),
            html.Div(card, className="map-card", role="status"),
        ],
        className="map small" if small else "map",
        style={"height": height},
        key=key,
        **attributes(data_map=name, data_key=key),
    )


def element_facts(places: Places, selected: dict[str, Any], units: Units) -> list[Any]:
    """What the model says about a node or a link, and where it is."""
    network = places.site.network
    name, length = selected["id"], scale_of("lengths", units)
    if selected["kind"] == "node":
        node = network.node_index[name]
        kind = NodeKind(network.node_kind[node]).name.capitalize()
        rows = {
            "Zone": network.zones[network.node_zone[node]].name,
            "Elevation": length.text(network.elevation[node]),
        }
        where, position = places.where_node(node), places.node_position(node)
    else:
        link = network.link_index[name]
        code = LinkKind(network.link_kind[link])
        kind = (
            "Pipe" if code <= LinkKind.PIPE else "Pump" if code == LinkKind.PUMP else f"Valve ({code.name})"
        )
        rows = {"Joins": f"{network.node_ids[network.start[link]]} → {network.node_ids[network.end[link]]}"}
        if code <= LinkKind.PIPE:
            rows["Length"] = length.text(network.length[link])
        if code != LinkKind.PUMP:
            rows["Diameter"] = scale_of("diameters", units).text(network.diameter[link])
        where, position = places.where(link), places.link_position(link)
    rows |= {"Position": str(position)} if position else {}
    return [html.H3(f"{kind} {name}"), html.P(where) if where else None, facts(rows)]


def register(app: Dash, services: Services) -> None:
    app.clientside_callback(
        ClientsideFunction("seepline", "showMap"),
        Output(part(MATCH, "viewport"), "className"),  # never set; without an output, new maps get no call
        *(Input(part(MATCH, which), "data") for which in ("geometry", "layer", "markers", "selected")),
    )

    @app.callback(
        Output(part(MATCH, "facts"), "children"),
        Input(part(MATCH, "selected"), "data"),
        State(CONTEXT, "data"),
        prevent_initial_call=True,
    )
    def describe(selected: dict[str, Any] | None, context: dict[str, Any]) -> Any:
        view = services.view(context)
        if not selected:
            return None
        if view.district:
            places = view.districts.places(view.district)
            return element_facts(places, selected, chosen_units(places.site.network, view.district_units))
        return element_facts(places_of(view.workspace, view.investigation), selected, view.units)
