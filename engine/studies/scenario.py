"""What happens in a simulation: leaks, faults, and how far truth and readings stray from the model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np

from engine.errors import InputError
from engine.network.model import Network, NodeKind
from engine.settings import Setting, describe_fields, setting

LEAST_PRESSURE_M = 1.0  # below this a hole loses next to nothing
FaultKind = Literal["closed", "opened", "customer", "hot_day", "inlet", "rezeroed", "drift", "stuck"]
FAULT_KINDS: tuple[str, ...] = get_args(FaultKind)
LOGGER_FAULTS = ("rezeroed", "drift", "stuck")


@dataclass(frozen=True)
class ScenarioLeak:
    """A leak for `simulate`. Hours count from the start of the window, so an older leak starts below 0.

    Attributes:
        element: The ID of the pipe, or of the junction if `on` is "node".
        flow: The flow at full size (m³/s), at the model's mean pressure there. The simulated flow follows
            the pressure, and the truth records what was really lost.
        on: Whether `element` is a "pipe" or a "node".
        position: Where the hole is along the pipe, from 0 at its start to 1 at its end.
        start_hours: When the hole opens.
        growth_hours: How long the hole takes to grow, linearly, to full size. 0 is a burst.
        repair_hours: When the hole is closed again; None is never.
    """

    element: str
    flow: float
    on: Literal["pipe", "node"] = "pipe"
    position: float = 0.5
    start_hours: float = 0.0
    growth_hours: float = 0.0
    repair_hours: float | None = None

    def opening(self, hours: np.ndarray) -> np.ndarray:
        """The hole's share of its full size."""
        age = hours - self.start_hours
        grown = np.clip(age / self.growth_hours, 0, 1) if self.growth_hours else (age >= 0).astype(float)
        return grown if self.repair_hours is None else grown * (hours < self.repair_hours)


@dataclass(frozen=True)
class Fault:
    """Something other than a leak that happens in a simulation, and that the model knows nothing of.

    | kind | element | what happens | size |
    |---|---|---|---|
    | "closed" | a link | It is closed. | |
    | "opened" | a link | It is closed until the start, whatever the model says, and then open. | |
    | "customer" | a junction | It draws an extra, constant flow during `daily_hours`. | m³/s |
    | "hot_day" | none | Every demand rises during `daily_hours`. | a share, such as 0.2 |
    | "inlet" | a reservoir or a PRV | Its head or its setting steps. | m, up or down |
    | "rezeroed" | a logger's node | Its readings step. | m, up or down |
    | "drift" | a logger's node | Its readings drift steadily. | m at the last reading |
    | "stuck" | a logger's node | It repeats one reading. | |

    Attributes:
        kind, element, size: As in the table.
        start_hours: When it begins, in hours from the start of the window. By default it begins with the
            window, except that a "closed" link is closed all along.
        daily_hours: From which hour of the day until which. (22, 6) is the night.
    """

    kind: FaultKind
    element: str = ""
    size: float = -0.5
    start_hours: float | None = None
    daily_hours: tuple[float, float] = (8.0, 18.0)

    def begun(self, hours: np.ndarray) -> np.ndarray:
        """Whether it has begun, at these hours from the start of the window."""
        usual = -np.inf if self.kind == "closed" else 0.0
        return hours >= (usual if self.start_hours is None else self.start_hours)

    def by_day(self, times: np.ndarray) -> np.ndarray:
        """Whether these clock times lie within `daily_hours`."""
        hour, (first, last) = (
            (times - times.astype("datetime64[D]")) / np.timedelta64(1, "h"),
            self.daily_hours,
        )
        return (first <= hour) & (hour < last) if first < last else (first <= hour) | (hour < last)


def _share(default: float, label: str, help: str) -> Any:
    return setting(default, label, help, min=0.0, max=0.9)


def _metres(default: float, label: str, help: str) -> Any:
    return setting(default, label, help, unit="m", min=0.0, max=20.0)


@dataclass(frozen=True)
class ScenarioSettings:
    """Errors are fixed for a run and uniform within ± their size; noise is Gaussian and varies in time."""

    reference_hours: float = setting(
        24.0, "Reference period", "Readings before the window.", unit="h", min=1.0, max=8784.0
    )
    window_hours: float = setting(
        24.0, "Window", "Readings from the start of the leak.", unit="h", min=1.0, max=8784.0
    )
    step_minutes: int = setting(30, "Reading step", "Time between readings.", unit="min", min=1, max=1440)
    start: str = setting("2024-01-01", "First day", "The run starts on this date, at the model's start time.")
    roughness_error: float = _share(
        0.1, "Roughness error", "Each pipe's coefficient is off by up to this share."
    )
    diameter_error: float = _share(0.0, "Diameter error", "Each pipe's diameter is off by up to this share.")
    demand_error: float = _share(0.1, "Demand error", "Each node's demand is off by up to this share.")
    demand_noise: float = _share(
        0.15, "Demand noise", "Each node's own scatter from hour to hour, as a share."
    )
    daily_noise: float = _share(0.03, "Day-to-day change", "Scatter of all demands together, as a share.")
    daily_pattern: bool = setting(
        True, "Add a daily pattern", "If the model's demands are constant, take them as the day's peak."
    )
    leak_exponent: float = setting(
        0.5,
        "Leak exponent",
        "Leak flow follows pressure to this power; 0 keeps it constant.",
        min=0.0,
        max=2.5,
    )
    logger_noise: float = _metres(0.02, "Logger noise", "Standard deviation of each pressure reading.")
    logger_offset: float = _metres(0.0, "Logger offset", "Each logger is off by up to this, all the time.")
    logger_resolution: float = _metres(0.01, "Logger resolution", "Pressures and levels are rounded to this.")
    level_noise: float = _metres(0.005, "Level noise", "Standard deviation of each tank level reading.")
    meter_noise: float = _share(0.005, "Meter noise", "Scatter of flow meters and AMRs, as a share.")
    simulator: Literal["epanet", "wntr"] = setting(
        "epanet", "Simulator", "WNTR's own solver is slower, and shares no code with EPANET."
    )


def describe_conditions() -> tuple[Setting, ...]:
    return describe_fields(ScenarioSettings, "default")


EXACT = dict.fromkeys(
    (
        *("roughness_error", "diameter_error", "demand_error", "demand_noise", "daily_noise"),
        *("logger_noise", "logger_offset", "logger_resolution", "level_noise", "meter_noise"),
    ),
    0.0,
)
"""Settings for a truth that equals the model, read by perfect sensors."""


def end_elevations(network: Network) -> tuple[np.ndarray, np.ndarray]:
    """The ground at each link's ends. A reservoir has only a head, so it takes the other end's elevation."""
    ground, unknown = network.elevation, network.node_kind == NodeKind.RESERVOIR
    start, end = network.start, network.end
    return ground[np.where(unknown[start], end, start)], ground[np.where(unknown[end], start, end)]


def pipe_pressures(network: Network, position: float = 0.5) -> np.ndarray:
    """The model's mean pressure (m) at this point along each link."""
    head = network.day.heads.mean(axis=0)
    first, last = end_elevations(network)
    return (1 - position) * (head[network.start] - first) + position * (head[network.end] - last)


def zone_nodes(network: Network, zone: str | None) -> np.ndarray:
    """The nodes of the zone with this name or number; all nodes without one."""
    if zone is None:
        return np.arange(len(network.node_ids))
    for one in network.zones:
        if one.name.lower() in (zone.lower(), f"zone {zone}"):
            return one.nodes
    raise InputError(f"{network.name} has no zone '{zone}'. Give a number from 1 to {len(network.zones)}.")


def leaky_pipes(network: Network, zone: str | None = None) -> np.ndarray:
    """The pipes that can leak: open, and under pressure."""
    is_open = (network.day.shut.mean(axis=0) < 0.5) & np.isin(network.start, zone_nodes(network, zone))
    return np.flatnonzero(network.is_pipe & is_open & (pipe_pressures(network) > 5 * LEAST_PRESSURE_M))


def scenario_leak_flow(network: Network) -> float:
    """A burst worth looking for here (m³/s): a tenth of the demand, within 0.5 to 5 L/s."""
    return float(np.clip(0.1 * np.maximum(network.mean_demand, 0).sum(), 5e-4, 5e-3))


def draw_leaks(
    network: Network,
    count: int,
    *,
    flow: tuple[float, float] | None = None,
    pipes: np.ndarray | None = None,
    growth_hours: float = 0.0,
    seed: int = 0,
) -> tuple[ScenarioLeak, ...]:
    """Leaks on different pipes, each metre as likely as another, with flows uniform in a range (m³/s)."""
    pipes = leaky_pipes(network) if pipes is None else np.intersect1d(pipes, leaky_pipes(network))
    if not 0 <= count <= len(pipes):
        raise InputError(
            f"{count} random leaks cannot be drawn: {network.name} has {len(pipes)} pipes under pressure. "
            "Ask for no more than that."
        )
    low, high = flow or (0.5 * scenario_leak_flow(network), 1.5 * scenario_leak_flow(network))
    if not 0 < low <= high < np.inf:
        raise InputError("The range of leak flows must be above 0, with the smaller flow first.")
    rng = stream(seed, "leaks")
    # An exponential race draws without replacement, and a longer draw starts with the shorter one.
    chosen = pipes[np.argsort(rng.exponential(size=len(pipes)) / network.length[pipes])[:count]]
    return tuple(
        ScenarioLeak(
            network.link_ids[pipe],
            float(rng.uniform(low, high)),
            position=float(rng.uniform(0.05, 0.95)),
            growth_hours=growth_hours,
        )
        for pipe in chosen
    )


def plan_leaks(
    network: Network,
    named: Sequence[tuple[Literal["pipe", "node"], str, float | None]],
    random: int = 0,
    *,
    flow: tuple[float, float] | None = None,
    zone: str | None = None,
    growth_hours: float = 0.0,
    seed: int = 0,
) -> list[ScenarioLeak]:
    """Leaks at named places, each (on, ID, its own flow or None), and then `random` more."""
    taken = network.links([element for on, element, _ in named if on == "pipe"])
    network.nodes([element for on, element, _ in named if on == "node"])
    free = np.setdiff1d(leaky_pipes(network, zone), taken)
    drawn = draw_leaks(network, random, flow=flow, pipes=free, growth_hours=growth_hours, seed=seed)
    sizes = stream(seed, "sizes").uniform(*flow or (scenario_leak_flow(network),) * 2, len(named)).tolist()
    return [
        ScenarioLeak(element, size if own is None else own, on, growth_hours=growth_hours)
        for (on, element, own), size in zip(named, sizes, strict=True)
    ] + list(drawn)


def stream(seed: int, purpose: str, element: int = 0) -> np.random.Generator:
    """Random numbers for one purpose, so that changing one setting leaves the other draws alone."""
    if seed < 0:
        raise InputError(f"The seed is {seed}. Give a whole number from 0 up.")
    return np.random.default_rng([seed, element, *purpose.encode()])
