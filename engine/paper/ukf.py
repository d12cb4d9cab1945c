"""UKF-(AW)GSI: the Kalman filter, with a flow balance at each AMR."""

from engine.network.model import Network
from engine.paper.filter_settings import UkfSettings
from engine.paper.filtering import run_filter
from engine.progress import Progress
from engine.readings.model import Readings
from engine.results import Estimate

Settings = UkfSettings


def run(
    network: Network, readings: Readings, reference: Readings | None, settings: Settings, progress: Progress
) -> Estimate:
    return run_filter("ukf", network, readings, reference, settings, progress)
