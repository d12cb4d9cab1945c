"""How close a localization came to the true pipe."""

from dataclasses import dataclass

import numpy as np

from engine.errors import InputError
from engine.network.distances import distances_to_pipe
from engine.network.model import Network
from engine.results import Localization


@dataclass(frozen=True)
class Kpis:
    """The paper's six indicators. A distance is NaN with no pipe to measure from; infinite with no path."""

    in_search_area: bool  # b_c
    mean_distance_m: float  # d̄: from the search area's pipes to the leak, weighted by score
    mean_distance_pipes: float  # p̄
    search_area_percent: float  # ρ_c: of the number of pipes in the leak's zone
    best_distance_m: float  # d_best: from the best candidate
    best_distance_pipes: float  # p_best


def kpis(network: Network, localization: Localization, leak_pipe: str | int) -> Kpis:
    """Score a localization against the pipe where the leak really was.

    Args:
        network: The model that the localization was made on.
        localization: From `locate`.
        leak_pipe: The true pipe's ID, or its position in `network.link_ids`.

    Returns:
        The paper's six indicators. Distances run along the pipes, in m and in numbers of pipes. They are NaN
        where the localizer could not tell.

    Raises:
        InputError: The model has no such link, or it is a pump or a valve.
    """
    leak = int(network.links([leak_pipe])[0] if isinstance(leak_pipe, str) else leak_pipe)
    if not network.is_pipe[leak]:
        raise InputError(f"'{network.link_ids[leak]}' is a pump or a valve. Name the pipe that leaked.")
    metres, hops = distances_to_pipe(network, leak), distances_to_pipe(network, leak, hops=True)
    area = localization.search_area
    best = localization.ranking[: 0 if localization.verdict == "unclear" else 1]  # all pipes tie then
    weights = np.maximum(np.nan_to_num(localization.pipe_scores), np.finfo(float).eps)
    zone = network.zones[network.node_zone[network.start[leak]]]

    def mean(distance: np.ndarray, pipes: np.ndarray) -> float:
        return float(np.average(distance[pipes], weights=weights[pipes])) if len(pipes) else np.nan

    return Kpis(
        in_search_area=bool(leak in area),
        mean_distance_m=mean(metres, area),
        mean_distance_pipes=mean(hops, area),
        search_area_percent=100 * len(area) / max(int(network.is_pipe[zone.links].sum()), 1),
        best_distance_m=mean(metres, best),
        best_distance_pipes=mean(hops, best),
    )
