"""Every estimator and localizer. Each is a module with a frozen `Settings` dataclass, and a line here.

An estimator has `run(network, readings, reference, settings, progress) -> Estimate`.
A localizer has `run(question, settings, progress) -> Localization`, and
`words(network, localization, units) -> Wording`.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from importlib import import_module
from types import ModuleType

from engine.errors import InputError


@dataclass(frozen=True)
class Method:
    """A method's words for the analyst, and the module that has its `Settings` and `run`."""

    name: str
    title: str
    description: str
    module: str
    uses: tuple[str, ...] = ()  # the kinds of reading
    from_paper: bool = False
    needs_estimate: bool = False  # a localizer that works on an estimator's heads
    score_name: str = ""  # what a localizer's score of a pipe is called
    gives_probability: bool = False  # a localizer whose scores are chances, and which gives a verdict

    @property
    def short_name(self) -> str:
        """The abbreviation that the title has in brackets; else the title."""
        name = self.title.rpartition("(")[2].rstrip(")")
        return name[:1].upper() + name[1:]

    def load(self) -> ModuleType:
        """Imported on first use, so that listing the methods does not wait for SciPy."""
        return import_module(self.module)


def look_up(table: Mapping[str, Method], name: str, kind: str) -> Method:
    if name not in table:
        raise InputError(f"There is no {kind} '{name}'. Choose one of: {', '.join(table)}.")
    return table[name]


DEFAULT_ESTIMATOR = "map"
ESTIMATORS = {
    method.name: method
    for method in (
        Method(
            "map",
            "Most probable state (MAP)",
            "Fits the whole hydraulic model to every sensor, and gives error bars.",
            "engine.calibration.most_probable",
            uses=("pressures", "levels", "demands", "flows"),
        ),
        Method(
            "gsi",
            "Graph interpolation (GSI)",
            "Draws the smoothest heads through the loggers, from pipe lengths alone.",
            "engine.paper.gsi",
            uses=("pressures", "levels"),
            from_paper=True,
        ),
        Method(
            "aw-gsi",
            "Hydraulically weighted interpolation (AW-GSI)",
            "Spreads each logger's change since the reference period along the pipes that conduct best.",
            "engine.paper.aw_gsi",
            uses=("pressures", "levels"),
            from_paper=True,
        ),
        Method(
            "kf",
            "Kalman filter (KF)",
            "Refines the interpolated heads by turns of smoothing and correcting to the loggers.",
            "engine.paper.kf",
            uses=("pressures", "levels"),
            from_paper=True,
        ),
        Method(
            "ukf",
            "Kalman filter with customer meters (UKF)",
            "The Kalman filter, also balancing the flows at each node that has a customer meter (AMR).",
            "engine.paper.ukf",
            uses=("pressures", "levels", "demands"),
            from_paper=True,
        ),
        Method(
            "d-ukf",
            "Kalman filters for heads and flows (Dual UKF)",
            "The UKF beside a second filter for the flows, which takes in the flow meters.",
            "engine.paper.dual_ukf",
            uses=("pressures", "levels", "demands", "flows"),
            from_paper=True,
        ),
    )
}

DEFAULT_LOCALIZER = "likelihood"
HEAD_LOCALIZER = "lcsm"  # scores the nodes of any estimate
LOCALIZERS = {
    method.name: method
    for method in (
        Method(
            "likelihood",
            "Most probable pipe (likelihood)",
            "Calibrates the model on the reference period, then asks which leak explains the change.",
            "engine.diagnosis",
            score_name="Probability",
            gives_probability=True,
        ),
        Method(
            "lcsm",
            "Largest head drop (LCSM)",
            "Scores the nodes whose estimated head fell most. It names a place even when nothing leaks.",
            "engine.paper.lcsm",
            from_paper=True,
            needs_estimate=True,
            score_name="LCSM score",
        ),
    )
}


def choose_methods(estimator: str | None, localizer: str | None) -> tuple[str | None, str]:
    """The estimator (None if none is needed) and the localizer that `locate` runs when given these."""
    method = look_up(ESTIMATORS, estimator or DEFAULT_ESTIMATOR, "estimator")
    localizer = localizer or (DEFAULT_LOCALIZER if method.name == DEFAULT_ESTIMATOR else HEAD_LOCALIZER)
    return (method.name if look_up(LOCALIZERS, localizer, "localizer").needs_estimate else None), localizer
