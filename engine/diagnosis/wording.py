"""The answer in sentences, headline first."""

import numpy as np

from engine.calibration.priors import leak_scale
from engine.diagnosis.causes import causes
from engine.network.model import Network
from engine.results import Leak, Localization, Wording
from engine.units import Units

_OBSTACLES = {
    "unsettled": (
        "Cannot tell whether there is a leak: the model could not be brought to follow the readings.",
        "This is not an all-clear.",
        "Check the units, which element each column belongs to, and the valves' statuses.",
    ),
    "unexplained": (
        "Cannot tell whether there is a leak: no known cause explains how the readings have changed.",
        "This is not an all-clear.",
        "Look in the evidence for the sensors that moved, ask about work on the network, and try a reference "
        "period nearer to the window.",
    ),
}
_UNEXPLAINED_STANDING = (
    "Cannot tell whether there is a leak: the readings are too far from what the model can explain.",
    "This is not an all-clear.",
    "Check the model's valves and large customers, and which node each logger is on.",
)


def words(network: Network, result: Localization, units: Units) -> Wording:
    faults = [causes()[one.cause].sentence(one, units) for one in result.findings]
    new = "" if result.standing else "new "
    match result.verdict:
        case "none" if result.standing:
            opening = [
                "No single leak stands out.",
                *_diffuse(result, units),
                *_limit(network, result, units),
            ]
        case "none":
            opening = ["No sign of a new leak.", *_limit(network, result, units)]
        case "fault":
            named = {causes()[one.cause].headline for one in result.findings if causes()[one.cause].is_fault}
            cause = named.pop() if len(named) == 1 else "More than one other change"
            opening = [f"{cause} explains the readings better than a leak."]
            opening.append("Check this before you send a crew.")
        case "weak":
            leak = result.leaks[0]
            zone = _zones(network, leak)
            opening = [
                "The signal is too weak to be sure of a leak, or to locate one.",
                f"If there is one, it is of about {units.flow_text(leak.flow)}, in {zone}.",
                "Try more loggers there, or move some."
                if result.standing
                else "Try a longer window and reference period, or more loggers.",
            ]
            if any(one.what != "stuck" for one in result.findings):
                opening.append("Something else could also explain it.")
        case "unclear" if result.standing and result.obstacle == "unexplained":
            opening = list(_UNEXPLAINED_STANDING)
        case "unclear":
            opening = list(_OBSTACLES[result.obstacle or "unexplained"])
        case _:
            count = (
                ("", "", "Two", "Three")[len(result.leaks)]
                if len(result.leaks) < 4
                else str(len(result.leaks))
            )
            opening = [
                f"{count} {new}leaks, with {units.length_text(result.search_length)} of pipe to survey."
            ] * bool(count)
            for leak in result.leaks:
                opening += _leak(network, leak, units, "One" if count else f"A {new}leak")
    return Wording(opening[0], tuple(opening[1:]), tuple(faults))


def _diffuse(result: Localization, units: Units) -> list[str]:
    leakage = sum(one.leakage for one in result.night)
    if leakage <= 0.1 * sum(one.flow for one in result.night):
        return []
    use = units.flow_text(sum(one.use for one in result.night))
    return [
        f"If customers use {use} at night, there is {units.flow_text(leakage)} of leakage, "
        "which may be many small leaks."
    ]


def _limit(network: Network, result: Localization, units: Units) -> list[str]:
    if result.detection_limit is None:
        return []
    if result.detection_limit > max(network.mean_demand.clip(0).sum(), leak_scale(network)):
        return ["But these sensors would miss even a large one on many pipes."]
    flow = units.flow_text(result.detection_limit)
    subject = "A leak" if result.standing else "One"
    return [f"{subject} of {flow} or more would have been found on about 80% of the pipes."]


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
