"""Dual UKF-(AW)GSI: the UKF, trading virtual measurements with a linear filter of the flows."""

from engine.estimators.filter_settings import DualSettings
from engine.estimators.filtering import run_filter
from engine.network.model import Network
from engine.progress import Progress
from engine.readings.model import Readings
from engine.results import Estimate

Settings = DualSettings


def run(
    network: Network, readings: Readings, reference: Readings | None, settings: Settings, progress: Progress
) -> Estimate:
    return run_filter("d-ukf", network, readings, reference, settings, progress)
