"""The run that the Locate view shows."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import datetime
from typing import Any

from app.dashboard.view import View
from app.workspace import Run
from engine.methods.table import DEFAULT_ESTIMATOR, ESTIMATORS, LOCALIZERS, choose_methods
from engine.results import Estimate, Localization

SHOWN = "locate-shown"  # a Store: the ID of the run on show, once it has an answer
LATER = "locate-later"  # a Store that changes as that run's other parts arrive


@dataclass(frozen=True)
class ShownRun:
    view: View
    run: Run
    score: str  # the part whose scores are on show: "localization" or "lcsm"

    @classmethod
    def of(cls, view: View, shown: str | None, score: str | None = None) -> ShownRun | None:
        if not shown:
            return None
        run = view.workspace.run(view.id, shown)
        return cls(view, run, score if score and score in run.parts else "localization")

    def part(self, name: str) -> Any:
        """None until the run has saved it."""
        return self.view.workspace.result(self.run, name)

    @property
    def answer(self) -> Localization:
        return self.part("localization")

    @property
    def scored(self) -> Localization:
        return self.part(self.score)

    @property
    def estimate(self) -> Estimate | None:
        return self.part("estimate")


def keep_on_show(view: View, shown: str | None, what: str, value: str | None) -> None:
    """Note a run's "tab" or "layer", so that a reload or the unit switch comes back to it."""
    if shown and value and value != on_show(view, shown, what):
        view.remember(**{f"locate_{what}": [shown, value]})


def on_show(view: View, shown: str | None, what: str) -> str | None:
    run, value = view.choices.get(f"locate_{what}", (None, None))
    return value if run == shown else None


def short_name(title: str) -> str:
    """A method's abbreviation, which its title has in brackets."""
    return title.rpartition("(")[2].rstrip(")")


def estimator_name(run: Run) -> str:
    name = run.request.get("estimator") or DEFAULT_ESTIMATOR
    return short_name(ESTIMATORS[name].title) if name in ESTIMATORS else name


def run_title(run: Run) -> str:
    estimator, localizer = choose_methods(run.request.get("estimator"), run.request.get("localizer"))
    method = short_name(LOCALIZERS[localizer].title)
    started = datetime.fromisoformat(run.created).astimezone()
    methods = f"{estimator_name(run)} + {method}" if estimator else method.capitalize()
    return f"{methods}, {started:%d %b %H:%M:%S}" + (
        "" if run.status == "done" or run.active else f", {run.status}"
    )
