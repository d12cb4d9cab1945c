"""The Readings tab: which column is which sensor, in what unit, and how its readings look."""

from __future__ import annotations

from dataclasses import asdict, replace
from typing import Any

import dash_mantine_components as dmc
from dash import ALL, Dash, Input, Output, State, ctx, dcc, html
from dash.exceptions import PreventUpdate

from app.dashboard.components.fields import text_field
from app.dashboard.components.widgets import BLANK, empty_state, grid, hint, notice, plot
from app.dashboard.figures.series import series_figure
from app.dashboard.pages.data import moves
from app.dashboard.pages.data.shared import CHANGED, changed, doubtful, inspection_of, to_span, zoomed_span
from app.dashboard.view import CONTEXT, Services, View, notify, pressed, refresh
from app.presentation.display import KIND_NAMES, scale_of
from app.workspace import loading
from app.workspace.moves import record_moves
from engine.errors import InputError
from engine.readings.inspection import Column, Inspection
from engine.readings.sensor_file import sensor_file_csv
from engine.readings.typed import typed_number
from engine.readings.unit_names import UNITS

_UNIT_OPTIONS = {
    "pressures": "pressure_unit",
    "flows": "flow_unit",
    "levels": "level_unit",
    "demands": "demand_unit",
}
_KINDS = {name: kind for kind, name in KIND_NAMES.items()}
_SOURCES = {"model": "assumed", "option": "your choice", "sensor file": "your mapping"}

# A cell's list opens with its editor only if the edit starts as if by Enter.
_OPEN_LIST = (
    "params.colDef.cellEditor && "
    "params.api.startEditingCell({rowIndex: params.rowIndex, colKey: params.column, key: 'Enter'})"
)


def layout(view: View) -> Any:
    inspection = inspection_of(view)
    if inspection is None or not inspection.columns:
        return empty_state("No readings yet", "Add pressures on the left. Each column will be listed here.")
    rows = _rows(view, inspection)
    table = grid(
        "mapping",
        _columns(view, inspection),
        rows,
        rowSelection={"mode": "singleRow", "checkboxes": False, "enableClickSelection": True},
        rowHeight=28,
        headerHeight=30,
        stopEditingWhenCellsLoseFocus=True,
        enableBrowserTooltips=True,
    )
    table.getRowId, table.eventListeners = "params.data.row", {"cellClicked": [_OPEN_LIST]}
    return html.Div(
        [
            _toolbar(view, inspection),
            hint("Click a row to plot it, and a boxed cell to change it."),
            html.Div(table, className="fill mapping"),
            moves.section(view, inspection),
            html.Div(id="sensor-notes"),
            html.Div(plot("sensor-plot", doubleClick="autosize"), className="fill"),
            dcc.Download("sensor-file"),
        ],
        className="sheet stack padded",
    )


def _toolbar(view: View, inspection: Inspection) -> html.Div:
    reading, kinds = view.investigation.reading, {column.kind for column in inspection.columns}
    small: dict[str, Any] = {"size": "xs", "w": 118}
    units = [
        dmc.Select(
            id={"reading-option": option}, label=f"{KIND_NAMES[kind]} unit", data=list(UNITS[kind]),
            value=reading.get(option), placeholder="As found", clearable=True, **small,
        )
        for kind, option in _UNIT_OPTIONS.items()
        if kind in kinds
    ]  # fmt: skip
    zone = text_field(
        id={"reading-option": "timezone"}, label="Time zone", value=reading.get("timezone", ""),
        placeholder="As written", **small,
    )  # fmt: skip
    quiet: dict[str, Any] = {"size": "xs", "variant": "default"}
    buttons = [
        dmc.Button("Leave out flagged", id="leave-out-flagged", disabled=not doubtful(inspection), **quiet),
        dmc.Button("Download sensor file", id="download-sensor-file", **quiet),
    ]
    return html.Div([*units, zone, html.Div(buttons, className="row push")], className="row fields")


def _columns(view: View, inspection: Inspection) -> list[dict[str, Any]]:
    def column(field: str, title: str, width: int, **more: Any) -> dict[str, Any]:
        return {"field": field, "headerName": title, "flex": width, "minWidth": round(0.8 * width), **more}

    boxed = {"editable": True, "cellClass": "editable"}
    typed = boxed | {"singleClickEdit": True}
    ticked = {"editable": True, "cellDataType": "boolean"}
    # A row for a later place of a logger has its kind and unit from the logger's first row.
    first_only = {"editable": {"function": "!params.data.since"}}
    listed = first_only | {
        "cellClassRules": {"editable": "!params.data.since"},
        "cellEditor": "agSelectCellEditor",
    }
    moved = any(one.since for one in inspection.columns)
    length = scale_of("lengths", view.units).unit
    tones = {"refused": "params.data.tone == 'problem'", "doubt": "params.data.tone == 'warning'"}
    return [
        column("use", "Use", 56, **ticked),
        column("tag", "Column", 120, tooltipField="tag"),
        column("file", "File", 115, tooltipField="file"),
        column("element", "Node or link", 112, **typed),
        column("since", "From", 150, hide=not moved, headerTooltip="When the logger was moved there"),
        column("kind", "Kind", 105, **listed, cellEditorParams={"values": list(_KINDS)}),
        column("unit", "Unit", 84, **listed, cellEditorParams={"function": "params.data.units"}),
        column("source", "Unit from", 102),
        column(
            "elevation",
            f"Elev. ({length})",
            90,
            **typed,
            headerTooltip="The logger's, if it is not at the node's",
        ),
        column(
            "reverse",
            "Reverse",
            84,
            **ticked | first_only,
            headerTooltip="The meter counts against the link's direction",
        ),
        column("count", "Readings", 92, type="rightAligned"),
        column("gaps", "Gaps", 66, type="rightAligned", tooltipField="causes"),
        column("status", "Status", 150, tooltipField="status", cellClassRules=tones),
    ]


def _rows(view: View, inspection: Inspection) -> list[dict[str, Any]]:
    """In the order in which they need attention."""
    flags = {(sensor.kind, sensor.element): sensor.flags for sensor in inspection.sensors}
    length, excluded = scale_of("lengths", view.units), view.excluded
    rows = []
    for at, column in enumerate(inspection.columns):
        sensor = (column.kind, column.element)
        use = column.use and sensor not in excluded
        doubts = ", ".join(flag.kind.replace("far", "far from the model") for flag in flags.get(sensor, ()))
        issue = _issue(column)
        if not (issue or column.count):  # recorded as moved, or moved before its readings begin
            doubts = "no readings here"
        rows.append(
            {
                "row": str(at),
                "use": use,
                "tag": column.tag,
                "file": column.file,
                "element": column.element,
                "since": column.since,
                "kind": KIND_NAMES.get(column.kind, ""),
                "unit": column.unit,
                "units": {"values": list(UNITS.get(column.kind, ()))},
                "source": _SOURCES.get(column.unit_source, column.unit_source),
                "elevation": "" if column.elevation_m is None else f"{length(column.elevation_m):g}",
                "reverse": column.reverse,
                "count": column.count,
                "gaps": sum(column.gaps.values()),
                "causes": ", ".join(f"{cells:,} {cause}" for cause, cells in column.gaps.items() if cells),
                "status": (issue or doubts.capitalize() or "Good") if use else "Left out",
                "tone": ("problem" if issue else "warning" if doubts else "") if use else "",
                "rank": 0 if issue else 1 if doubts else 2,
            }
        )
    return sorted(rows, key=lambda row: row["rank"])


def _issue(column: Column) -> str:
    if column.issue and column.suggestion:
        return f"Is it {column.suggestion}?"
    return "No match" if column.issue and not column.element else column.issue[:1].upper() + column.issue[1:]


def _edit(view: View, inspection: Inspection, column: Column, field: str, value: Any) -> None:
    if field == "use" and column.used:
        sensor = (column.kind, column.element)
        twins = [
            other for other in inspection.columns if other.used and (other.kind, other.element) == sensor
        ]
        if value or len(twins) == 1:  # the same as in Locate, and its readings can still be plotted
            view.use_sensors([sensor], bool(value))
            return
    if column.since:
        _edit_move(view, column, field, str(value or "").strip())
        return
    # A unit that was found stays blank, and is found again.
    kept_unit = column.unit if column.unit_source == "sensor file" and field != "kind" else ""
    edit = asdict(replace(column.assignment, unit=kept_unit))
    if field == "elevation":
        edit["elevation_m"] = _elevation(view, str(value or "").strip())
    elif field in ("use", "reverse"):
        edit[field] = bool(value)
    else:
        edit[field] = _KINDS.get(value, "") if field == "kind" else str(value or "").strip()
    earlier = view.investigation.reading.get("mapping", [])
    others = [one for one in earlier if (one["file"], one["tag"]) != (column.file, column.tag)]
    view.investigation = view.workspace.update(view.id, reading={"mapping": [*others, edit]})


def _edit_move(view: View, column: Column, field: str, text: str) -> None:
    if column.kind != "pressures" or field not in ("element", "elevation"):
        raise InputError("This row comes from a dated row of the sensor file. Change it there.")
    node, elevation = (text, None) if field == "element" else (column.element, _elevation(view, text))
    view.investigation = record_moves(
        view.workspace, view.id, [(column.logger, node, column.since, elevation)]
    )
    if field == "element":  # the list of moves names it too
        refresh()


def _elevation(view: View, text: str) -> float | None:
    return typed_number(text) * scale_of("lengths", view.units).size if text else None


def _inspected(view: View) -> Inspection:
    if (inspection := inspection_of(view)) is None:
        raise PreventUpdate
    return inspection


def register(app: Dash, services: Services) -> None:
    context_state = State(CONTEXT, "data")
    moves.register(app, services)

    @app.callback(Input("mapping", "cellValueChanged"), context_state, prevent_initial_call=True)
    def edit(changes: list[dict[str, Any]] | None, context: dict[str, Any]) -> None:
        view = services.view(context)
        for change in changes or ():
            inspection = _inspected(view)
            column = inspection.columns[int(change["data"]["row"])]
            try:
                _edit(view, inspection, column, change["colId"], change["data"].get(change["colId"]))
            except InputError as error:
                notify(str(error))
            changed()

    @app.callback(
        Output("mapping", "rowData"),
        Input(CHANGED, "data"),
        State("mapping", "rowData"),
        context_state,
        prevent_initial_call=True,
    )
    def show_rows(_: Any, shown: list[dict[str, Any]], context: dict[str, Any]) -> Any:
        view = services.view(context)
        place = {row["row"]: at for at, row in enumerate(shown)}  # a row stays put while it is edited
        return sorted(_rows(view, _inspected(view)), key=lambda row: place.get(row["row"], 0))

    @app.callback(Input({"reading-option": ALL}, "value"), context_state, prevent_initial_call=True)
    def set_options(_: Any, context: dict[str, Any]) -> None:
        view = services.view(context)
        given = {field["id"]["reading-option"]: field.get("value") or None for field in ctx.inputs_list[0]}
        if any(view.investigation.reading.get(name) != value for name, value in given.items()):
            # A choice that cannot be read with is refused before it is saved.
            loading.inspection(
                view.workspace, replace(view.investigation, reading=view.investigation.reading | given)
            )
            view.workspace.update(view.id, reading=given)
            refresh()

    @app.callback(Input("leave-out-flagged", "n_clicks"), context_state, prevent_initial_call=True)
    def leave_out_flagged(_: int, context: dict[str, Any]) -> None:
        pressed()
        view = services.view(context)
        view.use_sensors([(sensor.kind, sensor.element) for sensor in doubtful(_inspected(view))], False)
        changed()

    @app.callback(
        Output("sensor-file", "data"),
        Input("download-sensor-file", "n_clicks"),
        context_state,
        prevent_initial_call=True,
    )
    def download(_: int, context: dict[str, Any]) -> Any:
        pressed()
        view = services.view(context)
        rows = [
            replace(column.assignment, use=column.use and (column.kind, column.element) not in view.excluded)
            for column in _inspected(view).columns
        ]
        return {"content": sensor_file_csv(rows), "filename": "sensors.csv", "type": "text/csv"}

    @app.callback(
        Output("sensor-plot", "figure"),
        Output("sensor-notes", "children"),
        Input("mapping", "selectedRows"),
        Input("sensor-plot", "relayoutData"),
        Input(CHANGED, "data"),
        State("mapping", "rowData"),
        context_state,
    )
    def show_sensor(selected: Any, relayout: Any, _: Any, rows: Any, context: dict[str, Any]) -> Any:
        view = services.view(context)
        inspection = _inspected(view)
        column = inspection.columns[int((selected or rows)[0]["row"])]
        key = (column.kind, column.element)
        sensor = next((one for one in inspection.sensors if (one.kind, one.element) == key), None)
        if sensor is None and column.used:
            advice = "Add the logger's export from that time, or check the time of its move."
            return BLANK, notice("warning", f"{column.logger} has no readings at {column.element}", [advice])
        if sensor is None:
            cause = column.issue or "it is left out"
            advice = "Correct its row, or untick Use." if column.use else "Tick Use to read it."
            return BLANK, notice("warning", f"{column.tag} is not read: {cause}", [advice])
        zoom = zoomed_span(relayout) if ctx.triggered_id == "sensor-plot" else None
        notes = [flag.text for flag in sensor.flags]
        title = f"{sensor.element}: untick Use to leave it out, or keep it if this is real"
        return series_figure([sensor], view.units, to_span(zoom)), notice(
            "warning", title, notes
        ) if notes else None
