"""The run that the Locate view shows."""

from __future__ import annotations

import secrets
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Any

from dash import set_props

from app.dashboard.view import View
from app.presentation.evidence import silent_sensors
from app.workspace import Run, loading
from app.workspace.fieldwork import present_answer
from app.workspace.scoring import found_pipe
from engine.errors import InputError
from engine.methods.analysis import HEAD_SCORES
from engine.methods.table import DEFAULT_ESTIMATOR, ESTIMATORS, HEAD_LOCALIZER, LOCALIZERS, choose_methods
from engine.readings.model import KINDS, Channel, Period, Readings
from engine.results import Estimate, Localization

SHOWN = "locate-shown"  # a Store: the ID of the run on show, once it has an answer
LATER = "locate-later"  # a Store that changes as that run's other parts arrive
SCORE = "locate-score"  # a Store: the run's part whose scores the sentence, the map and the table show
FIELDWORK = "locate-fieldwork"  # a Store that changes with what an answer takes in without a new run
SUGGESTED = "locate-suggested"  # a Store that changes when logger moves are suggested or recorded
RUN_KINDS = ("locate", "trial")
HEAD_METHOD = LOCALIZERS[HEAD_LOCALIZER]


@dataclass(frozen=True)
class ShownRun:
    view: View
    run: Run
    score: str = "localization"  # the part whose scores are on show; else HEAD_SCORES

    @classmethod
    def of(cls, view: View, shown: str | None, score: str | None = None) -> ShownRun | None:
        if not shown:
            return None
        run = view.workspace.run(view.id, shown)
        return cls(view, run, score if score and score in run.parts else "localization")

    @classmethod
    def named(cls, view: View, shown: str) -> ShownRun:
        """For a control that exists only while a run is on show."""
        return cls(view, view.workspace.run(view.id, shown))

    def part(self, name: str) -> Any:
        """None until the run has saved it."""
        return self.view.workspace.result(self.run, name)

    @cached_property
    def answer(self) -> Localization:
        """With the crew's findings in it, as is `scored`."""
        return present_answer(self.view.workspace, self.run)

    @cached_property
    def scored(self) -> Localization:
        return present_answer(self.view.workspace, self.run, self.score)

    @property
    def estimate(self) -> Estimate | None:
        return self.part("estimate")

    @property
    def simulated(self) -> bool:
        return self.run.kind == "trial"

    @property
    def method_name(self) -> str:
        """Of the method whose scores are on show."""
        return methods_name(self.run, HEAD_LOCALIZER if self.score == HEAD_SCORES else None)

    @property
    def periods(self) -> tuple[Period | None, Period]:
        """The reference period, if there is one, and the window."""
        source = self.part("simulation") if self.simulated else self.run.request
        return tuple(source.get("reference") or ()) or None, tuple(source["window"])

    @property
    def true_pipe(self) -> str:
        """Where the leak was simulated or found; empty if that is not known."""
        if self.simulated:
            return self.run.request["leak"]["pipe"]
        return found_pipe(self.view.workspace, self.run, self.score)

    @cached_property
    def readings(self) -> Readings | None:
        """Those that the run was given; None if its files can no longer be read."""
        if self.simulated:
            series = self.part("series")
            return Readings.of(series["times"], **{kind: Channel(*series[kind]) for kind in KINDS})
        try:
            every = loading.inspection(self.view.workspace, self.run).readings
        except InputError:
            return None
        return every.without(self.run.request.get("excluded") or ())

    @property
    def silent(self) -> dict[tuple[str, str], str]:
        return silent_sensors(self.readings, *self.periods) if self.readings else {}


def fieldwork_changed() -> None:
    """From a callback: draw the answer again."""
    set_props(FIELDWORK, {"data": secrets.token_hex(4)})


def keep_on_show(view: View, shown: str | None, what: str, value: str | None) -> None:
    """Note a run's "tab" or "layer", so that a reload or the unit switch comes back to it."""
    if shown and value and value != on_show(view, shown, what):
        view.remember(**{f"locate_{what}": [shown, value]})


def on_show(view: View, shown: str | None, what: str) -> str | None:
    run, value = view.choices.get(f"locate_{what}", (None, None))
    return value if run == shown else None


def estimator_name(run: Run) -> str:
    name = run.request.get("estimator") or DEFAULT_ESTIMATOR
    return ESTIMATORS[name].short_name if name in ESTIMATORS else name


def methods_name(run: Run, localizer: str | None = None) -> str:
    """Like "Dual UKF + LCSM", with the run's own localizer unless another is given."""
    estimator, chosen = choose_methods(
        run.request.get("estimator"), localizer or run.request.get("localizer")
    )
    name = LOCALIZERS[chosen].short_name
    return f"{estimator_name(run)} + {name}" if estimator else name


def run_title(run: Run) -> str:
    started = datetime.fromisoformat(run.created).astimezone()
    ending = "" if run.status == "done" or run.active else f", {run.status}"
    return f"{methods_name(run)}, {started:%d %b %H:%M}{ending}"
