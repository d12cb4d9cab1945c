"""What may change the readings: each kind of cause, its candidates, and their effect on a day."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from engine.calibration.observations import TANK_FLOW
from engine.calibration.priors import PRIORS, pipe_prior
from engine.diagnosis.causes.leak import flow_scales
from engine.network.model import Network
from engine.watch.days import PARTS
from engine.watch.window import Window

KINDS = ("leak", "repair", "demand", "sensor", "inlet", "valve")


@dataclass(frozen=True, eq=False)
class Suspects:
    """The candidates of one kind."""

    places: np.ndarray  # ascending numbers, which mean the same on every day
    effects: np.ndarray  # candidates × rows of a spell, for a size of 1
    log_prior: np.ndarray
    scales: np.ndarray  # the prior of the size mixes normals of these widths: candidates or 1 × widths
    sign: int  # of the size; 0 if it may have either
    rarity: float  # ln of the odds against one, over those against a leak
    gradual: bool = False  # it may grow slowly
    members: sparse.csr_array | None = None  # candidates × members, if it goes into the hydraulic model
    by_part: np.ndarray | None = None  # members × parts: a factor on those
    usual_size: float = 0.0  # the mean of those normals
    least_age: int = 0  # days before it can be told from the start of a leak

    def spread_out(self, places: np.ndarray, chances: np.ndarray) -> np.ndarray:
        """A chance for each of today's candidates."""
        spread, at = np.zeros(len(self.places)), np.searchsorted(self.places, places) % len(self.places)
        known = self.places[at] == places
        spread[at[known]] = chances[known]
        return spread / max(spread.sum(), 1e-300)


def link_of(places: np.ndarray) -> np.ndarray:
    """The pipes of a leak's places."""
    return places // PRIORS.sites_per_pipe


def sensor_of(network: Network, place: int) -> tuple[str, int]:
    """The kind of a faulty sensor, and the position of its element."""
    kind, element = divmod(place, max(len(network.node_ids), len(network.link_ids)))
    return ("pressures", "levels", "flows")[kind], element


def suspects_of(window: Window) -> dict[str, Suspects]:
    found = _outflows(window) | {
        "sensor": _sensors(window),
        "inlet": _inlets(window),
        "valve": valves_of(window),
    }
    return {kind: found[kind] for kind in KINDS if len(found[kind].places)}


def _even(count: int) -> np.ndarray:
    return np.full(count, -np.log(max(count, 1)))


def _drawing(window: Window, members: sparse.csr_array, by_part: np.ndarray) -> np.ndarray:
    return members @ (window.effects * by_part[:, :, None]).reshape(window.members.size, -1)


def _outflows(window: Window) -> dict[str, Suspects]:
    network, supplied, size = window.network, window.fit.supplied, window.members.size
    points = PRIORS.sites_per_pipe
    pipes = np.flatnonzero(network.is_pipe & supplied[network.start] & supplied[network.end])
    places = (points * pipes[:, None] + np.arange(points)).ravel()
    links, along = link_of(places), (places % points + 0.5) / points
    ends = np.column_stack([network.start[links], network.end[links]]).ravel()
    shares = np.column_stack([1 - along, along]).ravel() * network.is_junction[ends]
    members = sparse.csr_array((shares, (np.arange(len(ends)) // 2, ends)), (len(places), size))
    by_pressure = np.ones((size, PARTS))
    by_pressure[window.members.nodes] = window.fit.by_pressure
    effects, prior = _drawing(window, members, by_pressure), pipe_prior(network)[links]
    log_prior, scales = np.log(prior / prior.sum()), flow_scales(network)[None]
    junctions = np.flatnonzero(network.is_junction & supplied)
    at_nodes, by_day = sparse.eye_array(size, format="csr")[junctions], np.tile((0.0, 1.0), (size, 1))
    return {
        "leak": Suspects(places, effects, log_prior, scales, 1, 0.0, True, members, by_pressure),
        "repair": Suspects(
            places, effects, log_prior, scales, -1, PRIORS.repair_odds, False, members, by_pressure
        ),
        "demand": Suspects(
            junctions,
            _drawing(window, at_nodes, by_day),
            _even(len(junctions)),
            scales[:, :2],
            0,
            PRIORS.customer_odds,
            least_age=1,
        ),
    }


def _sensors(window: Window) -> Suspects:
    network = window.network
    stride = max(len(network.node_ids), len(network.link_ids))
    numbers = {
        column: ("pressures", "levels", "flows").index(kind) * stride
        + (network.link_index if kind == "flows" else network.node_index)[element]
        for column, (kind, element) in enumerate(window.sensors)
        if kind != TANK_FLOW
    }
    columns = np.array(sorted(numbers, key=numbers.__getitem__), dtype=np.intp)
    is_head = window.is_head[columns]
    effects = np.eye(len(window.sensors))[columns, None] * np.where(
        window.is_head, 1.0, window.recent.reading
    )
    usual = np.where(is_head, PRIORS.logger_drift, PRIORS.meter_drift)
    prior = np.where(is_head, 1.0, PRIORS.meter_weight)
    return Suspects(
        np.array([numbers[column] for column in columns]),
        effects.reshape(len(columns), -1),
        np.log(prior / max(prior.sum(), PRIORS.watch_many_loggers)),
        usual[:, None] * PRIORS.heavy_tail ** np.array([0.0, 1.0, 2.0]),  # smaller shifts are learnt as creep
        0,
        PRIORS.sensor_odds,
        gradual=True,
    )


def _inlets(window: Window) -> Suspects:
    members = window.members
    inlets = np.arange(members.size)[members.inlets]
    inlets = inlets[(window.fit.free_members[inlets] == 0) & window.effects[inlets].any(axis=(1, 2))]
    chosen, whole = sparse.eye_array(members.size, format="csr")[inlets], np.ones((members.size, PARTS))
    scales = PRIORS.inlet_shift * PRIORS.heavy_tail ** np.array([[-0.5, 0.0, 1.0]])
    effects, prior = _drawing(window, chosen, whole), _even(len(inlets))
    return Suspects(inlets, effects, prior, scales, 0, PRIORS.inlet_odds, False, chosen, whole)


def valves_of(window: Window) -> Suspects:
    turning = window.fit.turning
    links = np.flatnonzero(turning.any(axis=1))
    effects = (window.pushes[links] * turning[links, :, None]).reshape(len(links), window.count.shape[1])
    prior = np.where(window.model.switched[links], len(links), 1.0)  # what was turned is soon turned back
    return Suspects(
        links,
        effects,
        np.log(prior / prior.sum()),
        np.full((1, 1), 0.3),
        0,
        PRIORS.valve_odds,
        usual_size=1.0,
    )
