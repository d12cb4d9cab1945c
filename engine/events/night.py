"""The minimum night flow of each metered district, and the leakage that it implies."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from engine.errors import InputError, listed
from engine.events.balance import MeteredArea, districts
from engine.network.model import DAY_S, Network
from engine.readings.model import Readings
from engine.results import NightFlow

NightUse = float | Mapping[str, float] | None  # m³/s: of the whole network, or by the name of a district

_USUAL_NIGHT_SHARE = 0.2  # households' least hourly use over their mean
_NO_NIGHT = 0.4  # a model whose demand stays above this share has no daily pattern, or has the leakage in it


@dataclass(frozen=True, eq=False)
class Night:
    flow: NightFlow
    nodes: np.ndarray


def night_flows(network: Network, readings: Readings, night_use: NightUse = None) -> list[Night]:
    """For each district whose sources and tanks are all measured through a night."""
    found = districts(network, readings)[0] if readings.flows.ids or readings.levels.ids else []
    parts = [
        one for one in found if not one.members and one.balance.closed and len(one.balance.night_flow_m3s)
    ]
    given = _shared_out(network, parts, night_use)
    return [Night(_night_flow(network, readings, one, given.get(one)), one.nodes) for one in parts]


def doubts_about_use(nights: Sequence[Night]) -> list[str]:
    return [
        f"The night use given for {night.flow.zone} is more than its night flow, which can hide a leak "
        "there. Check the figure and its unit."
        for night in nights
        if night.flow.use_given and night.flow.use > max(night.flow.flow, 0.0)
    ]


def _night_flow(network: Network, readings: Readings, district: MeteredArea, use: float | None) -> NightFlow:
    balance = district.balance
    flow, mean = float(np.median(balance.night_flow_m3s)), float(np.nanmean(balance.net_inflow_m3s))
    by_day = _night_day_factor(network, readings, district)
    given = use is not None
    if use is None:
        # flow = leakage + share · (mean − by_day · leakage): the model gives the shape, and not the level.
        share = _night_share(network, district.nodes)
        use = flow - float(np.clip((flow - share * mean) / (1 - share * by_day), 0.0, max(flow, 0.0)))
    return NightFlow(balance.zone, flow, use, given, max(flow - use, 0.0) * by_day)


def _night_share(network: Network, nodes: np.ndarray) -> float:
    times = np.datetime64("2001-01-01", "s") + np.arange(0, 7 * DAY_S, 3600)
    by_pattern = network.patterns.base_demand[:, nodes].maximum(0).sum(axis=1)
    hourly = (network.pattern_factors(times) @ by_pattern).reshape(7, 24)
    share = np.median(hourly[:, :6].min(axis=1)) / hourly.mean() if hourly.any() else 1.0
    return float(share) if share < _NO_NIGHT else _USUAL_NIGHT_SHARE


def _night_day_factor(network: Network, readings: Readings, district: MeteredArea) -> float:
    """A leak's mean flow over its flow at night, by the square root of the district's logged pressures."""
    pressures = readings.pressures.values[:, np.isin(network.nodes(readings.pressures.ids), district.nodes)]
    root = np.ma.sqrt(np.ma.masked_invalid(pressures))
    apart = np.abs(readings.times[:, None] - district.balance.nights).min(axis=1)
    factors = root.mean(axis=0) / root[apart <= np.timedelta64(1, "h")].mean(axis=0)
    return float(np.clip(factors.mean(), 0.5, 1.2)) if np.ma.count(factors) else 1.0


def _shared_out(network: Network, parts: list[MeteredArea], night_use: NightUse) -> dict[MeteredArea, float]:
    """Each district's part of the analyst's estimates. One for the whole network goes by the demands."""
    if night_use is None:
        return {}
    for value in night_use.values() if isinstance(night_use, Mapping) else [night_use]:
        if not 0 <= value < np.inf:
            raise InputError(f"The night use cannot be {value:g}. Give a flow of 0 or more.")
    if not isinstance(night_use, Mapping):
        demand = np.maximum(network.mean_demand, 0) + 1e-12
        return {one: night_use * demand[one.nodes].sum() / demand.sum() for one in parts}
    shares: dict[MeteredArea, float] = {}
    for name, value in night_use.items() if parts else ():
        part = _named(network, parts, str(name))
        shares[part] = shares.get(part, 0.0) + value
    return shares


def _named(network: Network, parts: list[MeteredArea], name: str) -> MeteredArea:
    wanted = name.strip().lower()
    matches = [one for one in parts if one.balance.zone.lower() == wanted] or [
        one
        for zone in network.zones
        if zone.name.lower() in (wanted, f"zone {wanted}")
        for one in parts
        if np.isin(zone.nodes, one.nodes).mean() > 0.9
    ]
    if not matches:
        raise InputError(
            f"A night use is given for '{name}', which is no district that the meters enclose. "
            f"Those are: {listed([one.balance.zone for one in parts])}."
        )
    return matches[0]
