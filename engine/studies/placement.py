"""Where to put pressure loggers and AMRs, and what a layout is worth."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from engine.errors import InputError
from engine.network.model import Network
from engine.progress import Progress, part, silent
from engine.studies.coverage import Coverage
from engine.studies.information import Information
from engine.studies.layout import Layout
from engine.studies.scenario import LEAST_PRESSURE_M, leaky_pipes, scenario_leak_flow, stream, zone_nodes

STRATEGIES = {
    "information": "Information: tell leaks apart",
    "coverage": "Coverage: spread evenly",
}
MAX_LOGGERS = 1000


@dataclass(frozen=True, eq=False)
class Placement:
    """A layout and its worth. Lengths are in metres."""

    strategy: str
    layout: Layout  # the kept sensors and the new ones
    sensors: tuple[str, ...]  # the new loggers, the most useful first
    amrs: tuple[str, ...]  # the new AMRs
    objective: float  # `coverage`: 2·mean + max distance to a sensor; `information`: the search length
    search_length: float  # expected for a leak of `leak_flow`, by the linearised model
    leak_flow: float  # m³/s
    blind_spots: np.ndarray  # per link, the search length of a leak there; NaN where none is considered
    curve: np.ndarray  # rows of (loggers, expected search length), from the kept ones up
    warnings: tuple[str, ...] = ()


def place_sensors(
    network: Network,
    count: int,
    *,
    strategy: str = "information",
    keep: Layout | Sequence[str] = (),
    exclude: Sequence[str] = (),
    amrs: int = 0,
    zone: str | None = None,
    leak_flow: float | None = None,
    look_ahead: int = 0,
    seed: int = 0,
    progress: Progress = silent,
) -> Placement:
    """Choose where to put pressure loggers and customer meters (AMRs), or rate a layout as it stands.

    Args:
        network: The model.
        count: How many loggers to add. With 0, and no `amrs`, the kept sensors are only rated.
        strategy: "information" puts them where leaks look most different, and "coverage" spreads them evenly.
        keep: The sensors that are there already: a `Layout`, or the IDs of the nodes with loggers.
        exclude: The IDs of junctions that cannot take a sensor.
        amrs: How many AMRs to add.
        zone: The name or number of the one pressure zone to serve. By default it is all of them.
        leak_flow: The leak to plan for (m³/s). By default it is a tenth of the demand, within 0.5 to 5 L/s.
        look_ahead: For how many more loggers to carry the result's `curve` on.
        seed: Fixes the samples of nodes and pipes that a large network is searched with.
        progress: Is called with the fraction done and a message. It may raise to cancel.

    Returns:
        The whole `layout`, the new `sensors` with the most useful first, and the `search_length` (m) that a
        crew can expect under that layout.

    Raises:
        InputError: An ID, the zone or the strategy is unknown, or there are too few free junctions.
    """
    if strategy not in STRATEGIES:
        raise InputError(f"There is no strategy '{strategy}'. Choose one of: {', '.join(STRATEGIES)}.")
    if leak_flow is not None and not 0 < leak_flow < np.inf:
        raise InputError("The leak to plan for needs a flow above 0.")
    layout = keep if isinstance(keep, Layout) else Layout(tuple(keep))
    sources = {network.node_ids[node] for node in np.flatnonzero(~network.is_junction)}  # known heads already
    layout = replace(layout, pressures=tuple(name for name in layout.pressures if name not in sources))
    ids = layout.ids(network)
    kept, kept_amrs = network.nodes(ids["pressures"]), network.nodes(ids["demands"])
    nodes = zone_nodes(network, zone)
    pipes = leaky_pipes(network, zone)
    if not len(pipes):
        raise InputError(f"{zone or network.name} has no pipes under pressure. Check the model in EPANET.")
    allowed = np.setdiff1d(nodes[network.is_junction[nodes]], network.nodes(list(exclude)))
    wet = network.day.heads.mean(axis=0) - network.elevation > LEAST_PRESSURE_M
    sites = np.setdiff1d(allowed[wet[allowed]], kept)
    customers = np.setdiff1d(allowed[network.mean_demand[allowed] > 0], kept_amrs)
    _check_count(count, min(len(sites), MAX_LOGGERS), "loggers", "free junctions under pressure")
    _check_count(amrs, len(customers), "AMRs", "free junctions with demand")
    look_ahead = max(0, min(look_ahead, len(sites) - count))
    rng, flow = stream(seed, "placement"), leak_flow or scenario_leak_flow(network)

    def information(candidates: np.ndarray) -> Information:
        # A tank's level tells the flow into it, as a meter would.
        tanks = network.nodes(ids["levels"])
        at_tanks = np.flatnonzero(np.isin(network.start, tanks) | np.isin(network.end, tanks))
        meters = np.union1d(network.links(ids["flows"]), at_tanks)
        watched = np.concatenate([kept, candidates])
        return Information(
            network, pipes, watched, meters=meters, amrs=kept_amrs, flow=flow, rng=stream(seed, "pipes")
        )

    progress(0.0, "Working out how leaks show")
    if strategy == "coverage":
        coverage = Coverage(network, nodes, kept)
        new = coverage.choose(sites, count, rng, part(progress, 0.0, 0.5))
        new_amrs = Coverage(network, nodes, kept_amrs).choose(customers, amrs, rng, part(progress, 0.5, 0.8))
        further = coverage.extend(new, np.setdiff1d(sites, new), look_ahead) if look_ahead else new[:0]
        worth = information(np.concatenate([new, further]))
    else:
        pool = Information.pool(sites, count + look_ahead, rng) if count + look_ahead else sites[:0]
        worth = information(pool)
        new = worth.choose(kept, pool, count, part(progress, 0.05, 0.75))
        new_amrs = worth.choose_amrs(np.concatenate([kept, new]), customers, amrs)
        further = worth.greedy(np.concatenate([kept, new]), pool, look_ahead, part(progress, 0.75, 0.9))

    progress(0.9, "Finding the blind spots")
    worth.draw_leaks(stream(seed, "rating"))
    if amrs:
        worth.set_amrs(np.concatenate([kept_amrs, new_amrs]))
    order = np.concatenate([kept, new, further])
    curve = np.array([(n, worth.objective(order[:n])) for n in range(len(kept), len(order) + 1)])
    loggers = order[: len(kept) + count]
    sensors, meters = (tuple(network.node_ids[node] for node in placed) for placed in (new, new_amrs))
    return Placement(
        strategy=strategy,
        layout=replace(layout, pressures=ids["pressures"] + sensors, demands=ids["demands"] + meters),
        sensors=sensors,
        amrs=meters,
        objective=coverage.objective(new) if strategy == "coverage" else float(curve[count, 1]),
        search_length=float(curve[count, 1]),
        leak_flow=flow,
        blind_spots=worth.search_lengths(loggers),
        curve=curve,
        warnings=_unwatched(network, pipes, loggers),
    )


def usual_count(network: Network) -> int:
    """Loggers for a first try: one for every 25 junctions, from 4 to 40."""
    junctions = int(network.is_junction.sum())
    return min(max(4, min(round(junctions / 25), 40)), (junctions + 1) // 2)


def _check_count(count: int, room: int, what: str, where: str) -> None:
    if not 0 <= count <= room:
        raise InputError(f"{count} {what} cannot be placed on the {where}. Ask for 0 to {room}.")


def _unwatched(network: Network, pipes: np.ndarray, loggers: np.ndarray) -> tuple[str, ...]:
    length = np.bincount(network.node_zone[network.start[pipes]], network.length[pipes], len(network.zones))
    length[network.node_zone[loggers]] = 0
    blind = np.flatnonzero(length > 0.01 * network.length[pipes].sum())
    return tuple(
        f"{network.zones[at].name} ({network.units.length_text(length[at])} of pipe) has no pressure logger."
        for at in blind
    )
