"""Starting a run, following it, cancelling it, and going back to an earlier one."""

from __future__ import annotations

from typing import Any

import dash_mantine_components as dmc
from dash import ALL, Dash, Input, Output, State, ctx, dcc, html, no_update, set_props

from app.dashboard.components.period_fields import FIELDS, from_fields, valid_periods
from app.dashboard.components.settings_form import setting_id
from app.dashboard.components.widgets import attributes, notice, options, progress_bar, run_status
from app.dashboard.pages.locate import setup
from app.dashboard.pages.locate.outcome import LATER, SHOWN, on_show, run_title
from app.dashboard.view import CONTEXT, Services, View, pressed
from app.workspace import Run, loading
from engine.errors import InputError
from engine.results import Localization

WATCHED = "locate-watched"  # a Store: [ID, whether it is active] of the run being followed
_POLL_MS = 350


def layout(view: View) -> html.Div:
    earlier = dmc.Select(
        id="locate-runs", size="xs", allowDeselect=False, placeholder="No runs yet", flex=1,
        **attributes(aria_label="Run on show"),
    )  # fmt: skip
    buttons = [
        dmc.Button("Locate", id="locate-start", w=120),
        dmc.Button("Cancel", id="locate-cancel", variant="default", display="none"),
    ]
    return html.Div(
        [
            dcc.Store(WATCHED),
            dcc.Store("locate-started"),
            # Each answer asks for one more tick, so that polls never pile up on a busy server.
            dcc.Interval("locate-poll", interval=_POLL_MS, max_intervals=0),
            html.Div(id="locate-status"),
            html.Div([*buttons, earlier], className="row"),
        ],
        className="panel-foot stack",
    )


def _status(run: Run) -> Any:
    if run.active and "localization" in run.parts:
        return progress_bar(run.progress, "The map is ready. Checking its accuracy…")
    repeat = dmc.Button("Repeat it", id="locate-repeat", size="compact-sm", variant="default", mt=6)
    return [run_status(run), repeat] if run.status in ("cancelled", "interrupted") else run_status(run)


def _follow(view: View, run: Run) -> None:
    view.remember(run=run.id)
    set_props("locate-started", {"data": run.id})


def register(app: Dash, services: Services) -> None:
    context_state = State(CONTEXT, "data")

    @app.callback(
        Input("locate-start", "n_clicks"),
        State(FIELDS, "value"),
        State("estimator", "value"),
        State("localizer", "value"),
        State("preset", "value"),
        State(setting_id(setup.FORM, ALL), "value"),
        context_state,
        running=[(Output("locate-start", "loading"), True, False)],
        prevent_initial_call=True,
    )
    def start(
        _: int, fields: Any, estimator: str, localizer: str, preset: str, __: Any, context: Any
    ) -> None:
        pressed()
        view = services.view(context)
        try:
            loading.readings(view.workspace, view.investigation)
            if len(periods := valid_periods(from_fields(fields))) < 2:
                raise InputError("Fill in the reference period and the window, or pick them on the plot.")
            settings = setup.checked_settings(estimator, localizer, preset, ctx.states_list[4])
        except InputError as error:
            set_props("locate-status", {"children": notice("problem", "Not started", error.problems)})
            set_props("locate-tab", {"value": "setup"})
            return
        methods = {"estimator": estimator, "localizer": localizer, "settings": settings}
        request = {**periods, **methods, "excluded": sorted(view.excluded)}
        checking = [run for run in view.runs("locate") if run.active and "localization" in run.parts]
        for run in checking[1:]:  # their accuracy checks must leave a worker free for the new map
            view.jobs.cancel(view.id, run.id)
        _follow(view, view.jobs.start(view.id, "locate", request))

    @app.callback(
        Input("locate-cancel", "n_clicks"), State(WATCHED, "data"), context_state, prevent_initial_call=True
    )
    def cancel(_: int, watched: list[Any], context: dict[str, Any]) -> None:
        pressed()
        services.jobs.cancel(services.view(context).id, watched[0])

    @app.callback(
        Input("locate-repeat", "n_clicks"), State(WATCHED, "data"), context_state, prevent_initial_call=True
    )
    def repeat(_: int, watched: list[Any], context: dict[str, Any]) -> None:
        pressed()
        view = services.view(context)
        _follow(view, view.jobs.repeat(view.id, watched[0]))

    @app.callback(
        Input("locate-runs", "value"), State(WATCHED, "data"), context_state, prevent_initial_call=True
    )
    def go_back(chosen: str | None, watched: list[Any] | None, context: dict[str, Any]) -> None:
        view = services.view(context)
        if chosen and watched and chosen != watched[0]:
            _follow(view, view.workspace.run(view.id, chosen))

    @app.callback(
        Output("locate-status", "children"),
        Output("locate-poll", "max_intervals"),
        Output(WATCHED, "data"),
        Output(SHOWN, "data"),
        Output(LATER, "data"),
        Input("locate-poll", "n_intervals"),
        Input("locate-started", "data"),
        State(WATCHED, "data"),
        State(SHOWN, "data"),
        State(LATER, "data"),
        context_state,
    )
    def poll(
        ticks: int | None, started: str | None, watched: Any, shown: Any, later: Any, context: Any
    ) -> Any:
        view = services.view(context)
        every = view.runs("locate")
        if not every:
            return None, 0, *[no_update] * 3
        run = next((run for run in every if run.id == (started or view.choices.get("run"))), every[0])
        answered = run.id if "localization" in run.parts else None
        now = ([run.id, run.active], answered, answered and [*run.parts, run.status])
        if now[0] != watched:
            titles = options({one.id: run_title(one) for one in every})
            set_props(
                "locate-runs", {"data": titles, "value": run.id, "display": "none" if run.active else "block"}
            )
            set_props("locate-cancel", {"display": "block" if run.active else "none"})
        if now[0] != watched or answered != shown:
            set_props("locate-start", {"disabled": run.active and not answered})
        if answered and answered != shown:
            tab = on_show(view, answered, "tab") or _first_tab(view.workspace.result(run, "localization"))
            set_props("locate-tab", {"value": tab})
        news = [
            no_update if new == old else new for new, old in zip(now, (watched, shown, later), strict=True)
        ]
        return _status(run), (ticks or 0) + run.active, *news


def _first_tab(answer: Localization) -> str:
    return "evidence" if answer.evidence and not len(answer.search_area) else "pipes"
