"""The answer in sentences, headline first."""

import numpy as np

from engine.calibration.priors import leak_scale
from engine.network.model import Network
from engine.results import Leak, Localization, SensorFault, Wording
from engine.units import PRESSURE_M, Units


def words(network: Network, result: Localization, units: Units) -> Wording:
    faults = [_fault(fault, units) for fault in result.faults]
    match result.verdict:
        case "none":
            opening = ["No sign of a new leak.", *_limit(network, result, units)]
        case "fault":
            inlet = all(fault.kind == "inlet" for fault in result.faults)
            cause = "A change of inlet pressure" if inlet else "A faulty sensor"
            opening = [f"{cause} explains the readings better than a leak."]
            opening.append("Check this before you send a crew.")
        case "weak":
            leak = result.leaks[0]
            zone = _zones(network, leak)
            opening = [
                "The signal is too weak to be sure of a leak, or to locate one.",
                f"If there is one, it is of about {units.flow_text(leak.flow)}, in {zone}.",
                "Try a longer window and reference period, or more loggers.",
            ]
            if any(fault.fault == "drift" for fault in result.faults):
                opening.append("A fault could also explain it.")
        case _:
            count = (
                ("", "", "Two", "Three")[len(result.leaks)]
                if len(result.leaks) < 4
                else str(len(result.leaks))
            )
            opening = [
                f"{count} new leaks, with {units.length_text(result.search_length)} of pipe to survey."
            ] * bool(count)
            for leak in result.leaks:
                opening += _leak(network, leak, units, "One" if count else "A new leak")
    return Wording(opening[0], tuple(opening[1:]), tuple(faults))


def _limit(network: Network, result: Localization, units: Units) -> list[str]:
    if result.detection_limit is None:
        return []
    if result.detection_limit > max(network.mean_demand.clip(0).sum(), leak_scale(network)):
        return ["But these sensors would miss even a large one on many pipes."]
    return [
        f"One of {units.flow_text(result.detection_limit)} or more would have shown on four pipes in five."
    ]


def _zones(network: Network, leak: Leak) -> str:
    """The leak's zone; or, where no pipe stands out, each zone that holds much of its probability."""
    share = np.bincount(network.node_zone[network.start], leak.probability)
    others = [at for at in np.argsort(-share) if at != leak.zone and share[at] >= 0.1 and not leak.stands_out]
    return " or ".join(network.zones[at].name for at in [leak.zone, *others])


def _leak(network: Network, leak: Leak, units: Units, subject: str) -> list[str]:
    zone, pipe = _zones(network, leak), network.link_ids[leak.pipe]
    low, high = (units.flow_text(flow) for flow in leak.flow_interval)
    size = f"Its flow is between {low} and {high}."
    if not leak.located:
        return [
            f"{subject} of about {units.flow_text(leak.flow)} is somewhere in {zone}.",
            "The loggers there are too few, or the signal too weak, to say where.",
            size,
        ]
    pipes = f"{len(leak.search_area)} pipes" if len(leak.search_area) > 1 else "1 pipe"
    chance = min(leak.probability[leak.search_area].sum(), 0.99)
    place = (
        f"most likely near pipe {pipe}, in {zone}"
        if leak.stands_out
        else f"in {zone}, where no pipe stands out"
    )
    return [
        f"{subject} of about {units.flow_text(leak.flow)} is {place}.",
        f"Survey {units.length_text(leak.length)} ({pipes}) for a {chance:.0%} chance of finding it.",
        size,
    ]


def _fault(fault: SensorFault, units: Units) -> str:
    if fault.fault == "stuck":
        return f"The sensor at {fault.sensor} is stuck on one value; those readings were left out."
    size = f"{abs(fault.shift) / PRESSURE_M[units.pressure]:.2g} {units.pressure}"
    if fault.kind == "inlet":
        moved = "risen" if fault.shift > 0 else "fallen"
        return f"The pressure held at {fault.sensor} seems to have {moved} by {size}."
    size = units.flow_text(abs(fault.shift)) if fault.kind == "flows" else size
    side = "high" if fault.shift > 0 else "low"
    return f"The sensor at {fault.sensor} seems to have drifted: it reads {size} too {side}."
