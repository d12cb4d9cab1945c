"""The Calibration tab: how well does the model fit, and what would make it fit better?"""

from __future__ import annotations

from typing import Any

import dash_mantine_components as dmc
import numpy as np
from dash import Dash, Input, Output, State, dcc, html
from dash.exceptions import PreventUpdate

from app.dashboard.components.fields import text_field
from app.dashboard.components.period_fields import valid_periods
from app.dashboard.components.run_follower import RunFollower
from app.dashboard.components.widgets import empty_state, folded, grid, hint, notice, plot
from app.dashboard.figures.calibration import fit_figure
from app.dashboard.view import CONTEXT, Services, View, pressed
from app.presentation import calibration as shown
from app.presentation.display import moment, period_text
from app.workspace import Run, loading
from engine.calibration.delivery.report import CalibrationReport
from engine.errors import InputError
from engine.methods import instants
from engine.readings.model import Readings, to_time
from engine.readings.typed import typed_end

_FOLLOWER = RunFollower("calibrate", ("calibrate",))
_SHOWN = "calibration-shown"  # a Store: the ID of the run on the page
_USUAL_DAYS = np.timedelta64(7, "D")


def _readings(view: View) -> Readings | None:
    return view.readings.without(view.excluded) if view.readings is not None else None


def _usual_period(view: View, readings: Readings) -> list[str]:
    """The reference period, which has no new leak; else the window; else the last week of pressures."""
    periods = valid_periods(view.choices)
    if chosen := periods.get("reference") or periods.get("window"):
        return chosen
    logged = readings.times[np.isfinite(readings.pressures.values).any(axis=1)]
    logged = logged if len(logged) else readings.times
    return [moment(logged[logged > logged[-1] - _USUAL_DAYS][0]), moment(logged[-1])]


def layout(view: View) -> Any:
    if (readings := _readings(view)) is None:
        advice = (
            "Add pressures on the left, and settle any problems. Seepline can then fit the model to them."
        )
        return empty_state("No readings to calibrate with", advice)
    run = _FOLLOWER.current(view)
    period = run.request["period"] if run else _usual_period(view, readings)
    left_out = [name for _, name in run.request["leave_out"] if name in readings.pressures.ids] if run else []
    fields = [
        text_field(
            id=f"calibrate-{end}",
            label=f"Calibrate {end}",
            value=value,
            size="xs",
            w=140,
            placeholder="YYYY-MM-DD hh:mm",
        )
        for end, value in zip(("from", "to"), period, strict=True)
    ]
    check = dmc.MultiSelect(
        id="calibrate-check",
        label="Loggers to leave out, as a check",
        data=list(readings.pressures.ids),
        value=left_out,
        searchable=True,
        placeholder="Optional",
        size="xs",
        flex=1,
    )
    return html.Div(
        [
            html.Div(None if run else _invitation(), id="calibration-result", className="fill"),
            _FOLLOWER.layout("Calibrate", *fields, check),
        ],
        className="calibration stage",
    )


def _invitation() -> html.Div:
    return empty_state(
        "Fit the model to the readings",
        "Seepline adjusts roughness, demands and inlet pressures, names the elevations and valves that "
        "seem wrong, and gives you a calibrated .inp. Choose a day or more below, and press Calibrate."
        "\n\nYou do not need this to locate a leak.",
    )


def _bullets(lines: Any) -> html.Ul:
    return html.Ul([html.Li(line) for line in lines])


def _result(view: View, run: Run) -> html.Div:
    report: CalibrationReport = view.workspace.result(run, "report")
    first, second = shown.headline(report, view.units)
    base = f"/api/investigations/{view.id}/runs/{run.id}/calibration"
    downloads = [
        html.A("Download the calibrated .inp", href=f"{base}/model.inp", download="", className="button"),
        html.A("List of changes", href=f"{base}/changes.csv", download="", className="button quiet"),
    ]
    warnings = list(report.warnings)
    if loading.fingerprint(run) != loading.fingerprint(view.investigation):
        warnings.insert(0, "The files or their mapping have changed since this calibration. Calibrate again.")
    notes = [
        html.Div(downloads, className="row"),
        *([notice("warning", "Take care", warnings)] if warnings else []),
        folded("To check on site", _bullets(shown.to_check(view.network, report, view.units)), open=True),
        folded("What the readings cannot tell", _bullets(report.limits), open=True),
        folded("Changes", _bullets(shown.change_summary(report)), open=True),
    ]
    columns: list[dict[str, Any]] = [
        {
            "field": f"c{at}",
            "headerName": name,
            "sortable": at < 2,
            "wrapHeaderText": True,
            "autoHeaderHeight": True,
        }
        | ({"flex": 1.7} if at < 2 else {"type": "rightAligned"} if at > 2 else {"flex": 0.7})
        for at, name in enumerate(shown.FIT_HEAD)
    ]
    rows = [
        {f"c{at}": cell for at, cell in enumerate(shown.fit_row(one, view.units))} | {"row": row}
        for row, one in enumerate(shown.worst_first(report))
    ]
    selection = {"mode": "singleRow", "checkboxes": False, "enableClickSelection": True}
    fit = [
        html.Div([html.H2(first), hint(f"{period_text(run.request['period'])}. {second}")], role="status"),
        html.Div(grid("calibration-sensors", columns, rows, rowSelection=selection), className="fill"),
        html.Div(plot("calibration-plot"), className="fill"),
    ]
    return html.Div(
        [
            dcc.Store(_SHOWN, data=run.id),
            html.Div(fit, className="stage stack padded"),
            html.Div(html.Div(notes, className="stack scroll padded", tabIndex=0), className="panel"),
        ],
        className="split",
    )


def register(app: Dash, services: Services) -> None:
    _FOLLOWER.register(app, services)
    context_state = State(CONTEXT, "data")

    @app.callback(
        Input(_FOLLOWER.start, "n_clicks"),
        *(State(f"calibrate-{name}", "value") for name in ("from", "to", "check")),
        context_state,
        prevent_initial_call=True,
    )
    def start(_: int, first: str, last: str, check: list[str] | None, context: dict[str, Any]) -> None:
        pressed()
        view = services.view(context)
        if (readings := _readings(view)) is None or not (first and last):
            raise InputError("Fill in the period to calibrate on. A day or more is best.")
        period = moment(to_time(first)), moment(typed_end(last, whole_day=True))
        left_out = [("pressures", name) for name in check or ()]
        instants.usable(readings.without(left_out), period, "period")
        request = {"period": period, "leave_out": left_out, "excluded": sorted(view.excluded)}
        _FOLLOWER.follow(view, view.jobs.start(view.id, "calibrate", request))

    @app.callback(Output("calibration-result", "children"), Input(_FOLLOWER.watched, "data"), context_state)
    def show(_: Any, context: dict[str, Any]) -> Any:
        view = services.view(context)
        run = _FOLLOWER.current(view)
        if run and run.status == "done":
            return _result(view, run)
        if run and run.active:
            return empty_state(
                "Calibrating…", "You can leave this page. The result is saved with the investigation."
            )
        return _invitation()

    @app.callback(
        Output("calibration-plot", "figure"),
        Input("calibration-sensors", "selectedRows"),
        Input(_SHOWN, "data"),
        context_state,
    )
    def show_sensor(rows: list[dict[str, Any]] | None, run: str | None, context: dict[str, Any]) -> Any:
        if not run:
            raise PreventUpdate
        view = services.view(context)
        report = view.workspace.result(view.workspace.run(view.id, run), "report")
        return fit_figure(report.times, shown.worst_first(report)[rows[0]["row"] if rows else 0], view.units)
