"""Graph-based State Interpolation."""

from engine.network.model import Network
from engine.paper.interpolation import GsiSettings, gsi
from engine.paper.zonewise import ZoneProblem, ZoneState, estimate_zones
from engine.progress import Progress
from engine.readings.model import Readings
from engine.results import Estimate

Settings = GsiSettings


def run(
    network: Network, readings: Readings, reference: Readings | None, settings: Settings, progress: Progress
) -> Estimate:
    def solve(problem: ZoneProblem, report: Progress) -> ZoneState:
        return ZoneState(gsi(problem.graph, problem.known, settings, report))

    return estimate_zones("gsi", network, readings, reference, solve, progress)
