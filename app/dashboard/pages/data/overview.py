"""The Network tab: the model on a map, and a summary of what was understood."""

from __future__ import annotations

from typing import Any

import numpy as np
from dash import html

from app.dashboard.components.network_map import network_map
from app.dashboard.components.widgets import facts, folded, hint, notice, table
from app.dashboard.pages.data import start_day
from app.dashboard.pages.data.problems import answer_button
from app.dashboard.pages.data.shared import inspection_of
from app.dashboard.view import View
from app.presentation.display import KIND_NAMES, count, moment, scale_of
from app.presentation.map_layers import sensor_markers
from app.presentation.result_layers import zone_layer
from app.workspace.records import READING_ROLES
from engine.network.model import LinkKind, Network, NodeKind
from engine.readings.inspection import Inspection
from engine.readings.model import KINDS

_FORMULAS = {"H-W": "Hazen-Williams", "D-W": "Darcy-Weisbach", "C-M": "Chezy-Manning"}
_MOST_ZONES, _MOST_INLETS = 60, 3


def layout(view: View) -> html.Div:
    network, inspection = view.network, inspection_of(view)
    markers = sensor_markers(inspection.readings if inspection else None, view.excluded)
    summary = [_model(view), start_day.field(view), _zones(view, inspection)]
    if inspection:
        summary += [_readings(inspection), _files(view, inspection)]
    if warnings := [*network.warnings, *(inspection.warnings if inspection else ())]:
        summary.append(notice("warning", "Worth knowing", warnings))
    return html.Div(
        [
            html.Div(network_map("data", network, zone_layer(network), markers), className="stage"),
            html.Div(
                html.Div(summary, className="scroll padded stack", tabIndex=0), className="panel summary"
            ),
        ],
        className="split",
    )


def _model(view: View) -> html.Div:
    network, units = view.network, view.network.units
    assets = {
        "reservoir": network.node_kind == NodeKind.RESERVOIR,
        "tank": network.node_kind == NodeKind.TANK,
        "pump": network.link_kind == LinkKind.PUMP,
        "valve": network.link_kind > LinkKind.PUMP,
    }
    length = scale_of("lengths", view.units).text(network.length.sum())
    rows = {
        "Junctions": f"{network.is_junction.sum():,}",
        "Pipes": f"{network.is_pipe.sum():,}, {length} in all",
        "Assets": ", ".join(count(int(found.sum()), noun) for noun, found in assets.items() if found.any()),
        "Units": ", ".join(dict.fromkeys((units.flow, units.pressure, units.length))),
        "Head loss": _FORMULAS[network.headloss],
    }
    return html.Div([html.H3(network.name), facts(rows)])


def _zones(view: View, inspection: Inspection | None) -> html.Div:
    network = view.network
    readings = inspection.readings if inspection else None
    ids = readings.without(view.excluded | readings.vacated()).pressures.ids if readings else ()
    loggers = np.bincount(network.node_zone[network.nodes(ids)], minlength=len(network.zones))
    unobserved = html.Span("unobserved", className="doubt") if inspection else "–"
    rows = [
        [zone.name, f"{len(zone.nodes):,}", _inlets(network, zone.inlets), int(held) or unobserved]
        for zone, held in zip(network.zones[:_MOST_ZONES], loggers, strict=False)
    ]
    more = len(network.zones) - _MOST_ZONES
    note = hint(f"and {count(more, 'smaller zone')}") if more > 0 else None
    return html.Div([table(["Zone", "Nodes", "Inlets", "Loggers"], rows), note])


def _inlets(network: Network, inlets: np.ndarray) -> str:
    names = [network.node_ids[node] for node in inlets]
    return str(len(names)) if len(names) > _MOST_INLETS else ", ".join(names) or "–"


def _readings(inspection: Inspection) -> Any:
    rows, vacated = [], inspection.readings.vacated()
    for kind in KINDS:
        if sensors := [sensor for sensor in inspection.sensors if sensor.kind == kind]:
            columns = [column for sensor in sensors for column in sensor.columns]
            units = dict.fromkeys(
                c.unit + (" (assumed)" if c.unit_source == "model" else "") for c in columns
            )
            rows.append(
                [
                    KIND_NAMES[kind],
                    len({(kind, one.element) for one in sensors} - vacated),
                    ", ".join(units),
                ]
            )
    times = inspection.readings.times
    if not len(times):
        return None
    extent = hint(f"From {moment(times[0])} to {moment(times[-1])}")
    return html.Div([table(["Readings", "Sensors", "Read as"], rows), extent], className="stack")


def _files(view: View, inspection: Inspection) -> Any:
    answers = view.investigation.reading.get("answers", {})
    lines = [
        html.Li(
            [
                html.Strong(name),
                f": {inspection.forms.get(name) or 'not read'} ",
                answer_button(view, "Ask me again", name) if name in answers else None,
            ]
        )
        for name in dict.fromkeys(file.name for file in view.investigation.of(*READING_ROLES))
    ]
    return folded("How each file was read", html.Ul(lines, className="hint"))
