"""Dual UKF-(AW)GSI: the UKF, trading virtual measurements with a linear filter of the flows."""

from engine.network.model import Network
from engine.paper.filter_settings import DualSettings
from engine.paper.filtering import run_filter
from engine.progress import Progress
from engine.readings.model import Readings
from engine.results import Estimate

Settings = DualSettings


def run(
    network: Network, readings: Readings, reference: Readings | None, settings: Settings, progress: Progress
) -> Estimate:
    return run_filter("d-ukf", network, readings, reference, settings, progress)
