"""Starting a run, following it, cancelling it, and going back to an earlier one."""

from __future__ import annotations

import json
from typing import Any

import dash_mantine_components as dmc
from dash import Dash, Input, Output, State, dcc, html, no_update, set_props

from app.dashboard.components.network_map import part
from app.dashboard.components.widgets import attributes, notice, options, progress_bar, run_status
from app.dashboard.pages.locate import setup
from app.dashboard.pages.locate.form import Form, fields
from app.dashboard.pages.locate.maps import MAP
from app.dashboard.pages.locate.outcome import LATER, RUN_KINDS, SHOWN, run_title
from app.dashboard.view import CONTEXT, Services, View, pressed
from app.workspace import Run, loading
from engine.errors import InputError
from engine.methods.analysis import LAST_PART

WATCHED = "locate-watched"  # a Store: [ID, whether it is active] of the run being followed
_POLL_MS = 350


def layout(view: View) -> list[Any]:
    earlier = dmc.Select(
        id="locate-runs", size="xs", allowDeselect=False, placeholder="No runs yet", flex=1,
        **attributes(aria_label="Run on show"),
    )  # fmt: skip
    buttons = [
        dmc.Button("Locate", id="locate-start", w=92),
        dmc.Button("Cancel", id="locate-cancel", variant="default", display="none"),
    ]
    return [
        dcc.Store(WATCHED),
        dcc.Store("locate-started"),
        # Each answer asks for one more tick, so that polls never pile up on a busy server.
        dcc.Interval("locate-poll", interval=_POLL_MS, max_intervals=0),
        html.Div([*buttons, earlier], className="row"),
        # Two places, or a poll that answers late would wipe out why a run was not started.
        html.Div(id="locate-refusal"),
        html.Div(id="locate-status"),
    ]


def _status(run: Run) -> Any:
    if run.active and "localization" in run.parts:
        return progress_bar(run.progress, "The map is ready. Checking its accuracy…")
    repeat = dmc.Button("Repeat it", id="locate-repeat", size="compact-sm", variant="default", mt=6)
    return [run_status(run), repeat] if run.status in ("cancelled", "interrupted") else run_status(run)


def _follow(view: View, run: Run) -> None:
    view.remember(run=run.id)
    set_props("locate-started", {"data": run.id})


def _start(view: View, kind: str, request: dict[str, Any]) -> Run:
    """A new run, or the one that is already doing just this."""
    active = [run for run in view.runs(*RUN_KINDS) if run.active]
    wanted = json.loads(json.dumps(request)), loading.fingerprint(view.investigation)
    for run in active:
        if (run.request, loading.fingerprint(run)) == wanted:
            return run
    unanswered = [run for run in active if "localization" not in run.parts]  # the others give way
    for run in unanswered[1:]:  # they must leave a worker free for the new map
        view.jobs.cancel(view.id, run.id)
    return view.jobs.start(view.id, kind, request)


def register(app: Dash, services: Services) -> None:
    context_state = State(CONTEXT, "data")

    @app.callback(
        Output("locate-refusal", "children"),
        inputs={"_": Input("locate-start", "n_clicks"), "given": fields(State), "context": context_state},
        running=[(Output("locate-start", "loading"), True, False)],
        prevent_initial_call=True,
    )
    def start(_: int, given: dict[str, Any], context: dict[str, Any]) -> Any:
        pressed()
        form = Form(services.view(context), **given)
        try:
            kind, request = form.request()
        except InputError as error:
            set_props("locate-tab", {"value": "setup"})
            return notice("problem", "Not started", error.problems)
        setup.remember(form)
        set_props(part(MAP, "selected"), {"data": None})  # its card would cover the new answer
        _follow(form.view, _start(form.view, kind, request))
        return None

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
        Output("locate-runs", "data"),
        Output("locate-runs", "value"),
        Output("locate-runs", "display"),
        Output("locate-cancel", "display"),
        Input(WATCHED, "data"),
        context_state,
        prevent_initial_call=True,
    )
    def show_runs(watched: list[Any], context: dict[str, Any]) -> Any:
        titles = options({run.id: run_title(run) for run in services.view(context).runs(*RUN_KINDS)})
        return titles, watched[0], *(("none", "block") if watched[1] else ("block", "none"))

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
        every = view.runs(*RUN_KINDS)
        if not every:
            return None, 0, *[no_update] * 3
        run = next((run for run in every if run.id == (started or view.choices.get("run"))), every[0])
        answered = run.id if "localization" in run.parts else None
        whole = not run.active or LAST_PART in run.parts  # so that the run's end draws nothing again
        now = ([run.id, run.active], answered, answered and [*run.parts, whole])
        news = [
            no_update if new == old else new for new, old in zip(now, (watched, shown, later), strict=True)
        ]
        return _status(run), (ticks or 0) + run.active, *news
