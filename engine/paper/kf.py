"""The linear Kalman filter: diffusion predicts the heads, and the loggers correct them."""

from engine.network.model import Network
from engine.paper.filter_settings import KfSettings
from engine.paper.filtering import run_filter
from engine.progress import Progress
from engine.readings.model import Readings
from engine.results import Estimate

Settings = KfSettings


def run(
    network: Network, readings: Readings, reference: Readings | None, settings: Settings, progress: Progress
) -> Estimate:
    return run_filter("kf", network, readings, reference, settings, progress)
