"""The foot of a panel that starts background runs: the button, progress, Cancel, and how a run ended."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import dash_mantine_components as dmc
from dash import Dash, Input, Output, State, dcc, html, no_update, set_props

from app.dashboard.components.widgets import run_status
from app.dashboard.view import CONTEXT, Services, View, pressed
from app.workspace import Run

_POLL_MS = 400


@dataclass(frozen=True)
class RunFollower:
    """A page handles the click on `start` and calls `follow`; the Store `done` then gets the run's ID."""

    name: str
    kinds: tuple[str, ...]

    @property
    def start(self) -> str:
        return f"{self.name}-start"

    @property
    def done(self) -> str:
        return f"{self.name}-done"

    @property
    def watched(self) -> str:
        """A Store: [ID, whether it is active] of the run being followed."""
        return f"{self.name}-watched"

    def runs(self, view: View) -> list[Run]:
        return view.runs(*self.kinds)

    def current(self, view: View) -> Run | None:
        every = self.runs(view)
        chosen = view.choices.get(f"{self.name}_run")
        return next((run for run in every if run.id == chosen), every[0] if every else None)

    def follow(self, view: View, run: Run) -> None:
        view.remember(**{f"{self.name}_run": run.id})
        set_props(f"{self.name}-followed", {"data": run.id})

    def layout(self, label: str, *beside: Any) -> html.Div:
        name = self.name
        buttons = [
            dmc.Button(label, id=self.start, flex="none"),
            dmc.Button("Cancel", id=f"{name}-cancel", variant="default", display="none"),
            dmc.Button("Repeat it", id=f"{name}-repeat", variant="default", display="none"),
        ]
        return html.Div(
            [
                *(dcc.Store(store) for store in (self.done, self.watched, f"{name}-followed")),
                # Each answer asks for one more tick, so that polls never pile up on a busy server.
                dcc.Interval(f"{name}-poll", interval=_POLL_MS, max_intervals=0),
                html.Div(id=f"{name}-status", role="status"),
                html.Div([*buttons, *beside], className="row"),
            ],
            className="panel-foot stack",
        )

    def register(self, app: Dash, services: Services) -> None:
        name, context_state = self.name, State(CONTEXT, "data")

        @app.callback(
            Input(f"{name}-cancel", "n_clicks"),
            Input(f"{name}-repeat", "n_clicks"),
            context_state,
            prevent_initial_call=True,
        )
        def cancel_or_repeat(_: int, __: int, context: dict[str, Any]) -> None:
            button, view = pressed(), services.view(context)
            if (run := self.current(view)) is None:
                return
            if button == f"{name}-cancel":
                view.jobs.cancel(view.id, run.id)
            else:
                self.follow(view, view.jobs.repeat(view.id, run.id))

        @app.callback(
            Output(f"{name}-status", "children"),
            Output(f"{name}-poll", "max_intervals"),
            Output(self.start, "disabled"),
            Output(f"{name}-cancel", "display"),
            Output(f"{name}-repeat", "display"),
            Output(self.done, "data"),
            Output(self.watched, "data"),
            Input(f"{name}-poll", "n_intervals"),
            Input(f"{name}-followed", "data"),
            State(self.done, "data"),
            State(self.watched, "data"),
            context_state,
        )
        def poll(ticks: int | None, _: Any, shown: str | None, watched: Any, context: dict[str, Any]) -> Any:
            run = self.current(services.view(context))
            if run is None:
                return None, 0, False, "none", "none", no_update, no_update
            stopped = run.status in ("cancelled", "interrupted")
            cancel, repeat = ("block" if wanted else "none" for wanted in (run.active, stopped))
            done = run.id if run.status == "done" and run.id != shown else no_update
            now = no_update if watched == [run.id, run.active] else [run.id, run.active]
            return run_status(run), (ticks or 0) + run.active, run.active, cancel, repeat, done, now
