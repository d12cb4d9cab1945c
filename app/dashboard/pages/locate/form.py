"""What the Locate view's fields ask for, and how that differs from an earlier run."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from dash import ALL, State

from app.dashboard.components.fields import number_in
from app.dashboard.components.period_fields import FIELDS, checked_periods, from_fields, valid_periods
from app.dashboard.components.settings_form import form_values, setting_id
from app.dashboard.pages.locate import placement
from app.dashboard.pages.locate.placement import SensorChoice
from app.dashboard.view import View
from app.presentation.display import scale_of
from app.presentation.night import check_night_use, night_use_in, night_use_text
from app.workspace import Run, loading
from app.workspace.moves import recorded_moves
from app.workspace.records import Inputs
from app.workspace.scoring import find_pipe
from engine.errors import InputError
from engine.events.night import NightUse
from engine.methods.settings import describe, validate
from engine.methods.table import (
    DEFAULT_ESTIMATOR,
    DEFAULT_LOCALIZER,
    HEAD_LOCALIZER,
    LOCALIZERS,
    choose_methods,
)
from engine.readings.model import to_time
from engine.readings.moves import Move
from engine.readings.typed import has_time_of_day
from engine.settings import Setting
from engine.studies.layout import Layout
from engine.studies.scenario import ScenarioLeak
from engine.studies.truth import leak_pressure

SETTINGS = "locate"  # the name of the settings form
USUAL = "usual"  # the localizer that goes with the estimator
_IDS = "estimator localizer preset placement placement-count trial-pipe trial-flow night-use"


def fields(dependency: Any) -> dict[str, Any]:
    """A callback's argument for `Form(view, **…)`, as Inputs or States."""
    named = {name.replace("-", "_"): dependency(name, "value") for name in _IDS.split()}
    return named | {
        "times": dependency(FIELDS, "value"),
        "setting_ids": State(setting_id(SETTINGS, ALL), "id"),
        "setting_values": dependency(setting_id(SETTINGS, ALL), "value"),
    }


def chosen_localizer(estimator: str, localizer: str, standing: bool) -> str:
    """With no reference period, every estimator's usual localizer is the one that needs none."""
    usual = DEFAULT_LOCALIZER if standing else None
    return choose_methods(estimator, usual if localizer == USUAL else localizer)[1]


def described(estimator: str, localizer: str | None, preset: str) -> list[Setting]:
    """The settings of all that a run does: the estimate is always scored, beside the chosen localizer."""
    own = describe(None, choose_methods(estimator, localizer)[1], preset=preset)
    return list(
        {one.name: one for one in (*own, *describe(estimator, HEAD_LOCALIZER, preset=preset))}.values()
    )


def _files(inputs: Inputs) -> list[Any]:
    """The fingerprint, but for the recorded moves."""
    reading = {name: value for name, value in inputs.reading.items() if name != "moves"}
    return loading.fingerprint(replace(inputs, reading=reading))


def _moves_during(run: Run, inputs: Inputs) -> list[Move]:
    """Those that touch the run's readings. A move made after its periods leaves its answer as it is."""
    ends = [to_time(period[1]) for period in valid_periods(run.request).values() if period]

    def touches(move: Move) -> bool:
        margin = np.timedelta64(int(has_time_of_day(str(move.at))), "h")  # the hour before is left out too
        return not ends or bool(to_time(move.at) - margin <= max(ends))

    return list(filter(touches, recorded_moves(inputs)))


@dataclass(frozen=True)
class Form:
    """The fields as they are on the screen, which may be ahead of what has been saved."""

    view: View
    estimator: str
    localizer: str
    preset: str
    placement: str
    placement_count: str
    trial_pipe: str
    trial_flow: str
    night_use: str
    times: list[str]
    setting_ids: list[dict[str, Any]]
    setting_values: list[Any]

    @property
    def simulated(self) -> bool:
        return placement.is_simulated(self.view, self.placement)

    @property
    def standing(self) -> bool:
        """Whether there is a window, and no reference period."""
        return not self.simulated and self.periods.get("reference", ()) is None

    @property
    def use(self) -> NightUse:
        return night_use_in([self.night_use or ""], self.view.units)

    @property
    def methods(self) -> dict[str, Any]:
        localizer = chosen_localizer(self.estimator, self.localizer, self.standing)
        names = {one.name for one in described(self.estimator, localizer, self.preset)}
        settings = {name: value for name, value in self.settings.items() if name in names}
        preset = {} if self.preset == "default" else {"preset": self.preset}
        return {"estimator": self.estimator, "localizer": localizer, "settings": settings | preset}

    @property
    def settings(self) -> dict[str, Any]:
        """Those of the form, and those saved for methods that are not chosen now."""
        shown = {name["setting"] for name in self.setting_ids}
        saved = self.view.choices.get("settings", {})
        others = {name: value for name, value in saved.items() if name not in shown}
        return others | form_values(self.setting_ids, self.setting_values)

    @property
    def periods(self) -> dict[str, Any]:
        return valid_periods(from_fields(self.times))

    @property
    def loggers(self) -> int:
        return number_in(self.placement_count, whole=True) if placement.takes_count(self.placement) else 0

    @property
    def leak(self) -> dict[str, Any]:
        if not (self.trial_pipe or "").strip():
            raise InputError("Click the pipe that should leak on the map, or type its ID.")
        flow = number_in(self.trial_flow) * scale_of("flows", self.view.units).size
        return {"pipe": find_pipe(self.view.network, self.trial_pipe), "flow": flow}

    def sensors(self) -> SensorChoice:
        periods: list[Any] = [] if self.simulated else list(filter(None, self.periods.values()))
        return placement.resolve(self.view, self.placement, self.loggers, periods)

    def request(self) -> tuple[str, dict[str, Any]]:
        """The kind of job and its request, checked here so that a mistake costs no run."""
        view, methods = self.view, self.methods
        validate(methods["settings"], self.estimator, methods["localizer"])
        validate(methods["settings"], None, HEAD_LOCALIZER)
        if self.simulated:
            asked: dict[str, Any] = {"leak": self.leak}
            leak_pressure(view.network, ScenarioLeak(asked["leak"]["pipe"], asked["leak"]["flow"]))
        else:
            readings = loading.readings(view.workspace, view.investigation)
            asked = checked_periods(from_fields(self.times), readings)
        if self.standing:
            if (method := LOCALIZERS[methods["localizer"]]).needs_estimate:
                raise InputError(
                    f"{method.short_name} compares two periods. Give a reference period, or choose another "
                    "localizer."
                )
            asked["night_use"] = self.use
        chosen = self.sensors()
        about = {"key": self.placement, "loggers": self.loggers, "title": chosen.title}
        if chosen.simulated is not None:
            return "trial", asked | methods | {"placement": about, "layout": asdict(chosen.simulated)}
        excluded = sorted(view.excluded | chosen.left_out)
        if self.standing:
            check_night_use(view.network, readings.without(excluded), asked["window"], self.use, view.units)
        return "locate", asked | methods | {"placement": about, "excluded": excluded}

    def changes_since(self, run: Run) -> list[str]:
        """What pressing Locate would now do differently."""
        then, now = run.request, self.methods
        estimator = then.get("estimator") or DEFAULT_ESTIMATOR
        localizer = choose_methods(estimator, then.get("localizer"))[1]
        same_methods = (estimator, localizer) == (now["estimator"], now["localizer"])
        settings = {name: value for name, value in (then.get("settings") or {}).items() if value != "default"}
        changed = {
            "the files": _files(run) != _files(self.view.investigation),
            "the loggers' moves": _moves_during(run, run) != _moves_during(run, self.view.investigation),
            "the periods": run.kind != "trial" and self.periods != valid_periods(then),
            "the night use": self.standing and not self._same_night_use(then.get("night_use")),
            "the method": not same_methods,
            "the settings": same_methods and settings != now["settings"],
            "the sensors": not self._same_sensors(run),
            "the leak": run.kind == "trial" and self.simulated and not self._same_leak(then["leak"]),
        }
        return [what for what, differs in changed.items() if differs]

    def _same_sensors(self, run: Run) -> bool:
        try:
            chosen = self.sensors()
        except InputError:
            return False
        if run.kind == "trial" or chosen.simulated is not None:
            return run.kind == "trial" and chosen.simulated == Layout.from_json(run.request["layout"])
        return self.view.excluded | chosen.left_out == set(map(tuple, run.request.get("excluded") or ()))

    def _same_night_use(self, use: NightUse) -> bool:
        try:
            return night_use_text(self.use, self.view.units) == night_use_text(use, self.view.units)
        except InputError:
            return False

    def _same_leak(self, leak: dict[str, Any]) -> bool:
        try:
            now = self.leak
        except InputError:
            return False
        return (
            now["pipe"] == leak["pipe"] and abs(now["flow"] / leak["flow"] - 1) < 0.01
        )  # fields are rounded
