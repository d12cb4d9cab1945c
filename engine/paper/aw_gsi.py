"""Graph-based State Interpolation with analytical weights."""

from engine.network.model import Network
from engine.paper.interpolation import NO_REFERENCE, AwGsiSettings, aw_gsi
from engine.paper.zonewise import ZoneProblem, ZoneState, estimate_zones
from engine.progress import Progress
from engine.readings.model import Readings
from engine.results import Estimate

Settings = AwGsiSettings


def run(
    network: Network, readings: Readings, reference: Readings | None, settings: Settings, progress: Progress
) -> Estimate:
    def solve(problem: ZoneProblem, report: Progress) -> ZoneState:
        heads, _ = aw_gsi(problem, settings, report)
        return ZoneState(heads, warnings=(NO_REFERENCE,) if reference is None else ())

    return estimate_zones("aw-gsi", network, readings, reference, solve, progress)
