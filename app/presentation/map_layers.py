"""What a map shows (geometry, colours and symbols), as plain data for assets/map*.js."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from plotly.colors import sample_colorscale

from app.presentation.display import number
from engine.network.model import LinkKind, Network, NodeKind
from engine.readings.model import KINDS, Readings

_SIZE = 1000  # the longer side of the network, in drawing units
_STEPS = 24
# Each runs steadily in lightness, or from blue to orange, so that it reads with any colour vision.
SCALES = {
    "score": ["#b9c3cc", "#f2c14e", "#ee8434", "#c62f2f", "#5e0d45"],
    "amount": ["#cfdc3c", "#4ac16d", "#1f968b", "#375a8c", "#440154"],
    "change": ["#a63603", "#f09a4d", "#c9ced3", "#62a3d4", "#0b4a94"],
}
_CATEGORIES = ("#7fa8c9", "#e69f00", "#4bb596", "#cc79a7", "#d55e00", "#8c7fc7", "#a3a35c", "#566572")
_ROUND = [(np.sin(angle), -np.cos(angle)) for angle in np.linspace(0, 2 * np.pi, 20, endpoint=False)]
_PIN = [(0, 1), *[(0.68 * x, 0.68 * y - 0.32) for x, y in _ROUND[13:] + _ROUND[:8]]]
_TRIANGLE = [(0, -1), (1, 0.85), (-1, 0.85)]
_BOW_TIE = [(-1, -0.75), (1, 0.75), (1, -0.75), (-1, 0.75)]
_CROSS = [(-1, -0.6), (-0.6, -1), (0, -0.4), (0.6, -1), (1, -0.6), (0.4, 0)]


@dataclass(frozen=True)
class Symbol:
    label: str
    outline: Sequence[tuple[float, float]]  # within −1..1, y downwards
    colour: str
    size: int  # px
    on_link: bool = False
    pin: bool = False  # stands on its place, and so leaves the pipe's colour in view


SYMBOLS = {
    "demands": Symbol("Customer meter", [(-1, -1), (1, -1), (1, 1), (-1, 1)], "#8d7fc0", 7),
    "valve": Symbol("Valve", _BOW_TIE, "#33424f", 15, True),
    "pump": Symbol("Pump", [(1, -0.8), (1, -0.1), (0.6, -0.1), (0.55, 0.45), (0.1, 0.85),
        (-0.5, 0.85), (-0.95, 0.35), (-0.95, -0.3), (-0.45, -0.8)], "#33424f", 17, True),
    "reservoir": Symbol("Reservoir", [(-1, -0.7), (1, -0.7), (0.55, 0.7), (-0.55, 0.7)], "#33424f", 20),
    "tank": Symbol("Tank", [(-0.8, -0.9), (0.8, -0.9), (0.8, 0.9), (-0.8, 0.9)], "#33424f", 18),
    "levels": Symbol("Level sensor", [(-1, -0.85), (1, -0.85), (0, 1)], "#38b6d8", 11),
    "flows": Symbol("Flow meter", [(0, -1), (1, 0), (0, 1), (-1, 0)], "#009e73", 12, True),
    "pressures": Symbol("Pressure logger", _TRIANGLE, "#1467b3", 13),
    "vacated": Symbol("Logger's earlier place", _TRIANGLE, "#8fb4d6", 11),
    "barred": Symbol("Kept clear", [(-1, -0.35), (1, -0.35), (1, 0.35), (-1, 0.35)], "#566572", 14),
    "proposed": Symbol("New logger", _TRIANGLE, "#d55e00", 17),
    "destination": Symbol("Move a logger here", _TRIANGLE, "#d55e00", 17),
    "fault": Symbol("Suspect sensor", [(-1, -0.85), (1, -0.85), (0, 1)], "#cc3f95", 20, pin=True),
    "inlet": Symbol("Inlet reset", [(-1, -0.7), (1, -0.7), (0, 1)], "#7a3fcc", 20, pin=True),
    "setting": Symbol("Suspect setting", [(-1, -0.7), (1, -0.7), (0, 1)], "#7a3fcc", 20, pin=True),
    "turned": Symbol("Valve closed or opened", _BOW_TIE, "#cc3f95", 20, True, pin=True),
    "customer": Symbol("Customer drawing", [(0, -1), (1, -0.1), (0.7, -0.1), (0.7, 1), (-0.7, 1),
        (-0.7, -0.1), (-1, -0.1)], "#cc3f95", 20, pin=True),
    "finding": Symbol("Other cause", [(0, -1), (0.7, 0), (0, 1), (-0.7, 0)], "#cc3f95", 22, pin=True),
    "planned": Symbol("Leak to simulate", [*_CROSS, *[(-x, -y) for x, y in _CROSS]], "#d55e00", 15, True),
    "leak": Symbol("True leak", [*_CROSS, *[(-x, -y) for x, y in _CROSS]], "#111111", 13, True),
    "found": Symbol("Leak found", [*_CROSS, *[(-x, -y) for x, y in _CROSS]], "#00694d", 17, True),
    "best": Symbol("Best pipe", _PIN, "#5e0d45", 26, True, pin=True),
}  # fmt: skip


@dataclass(frozen=True, eq=False)
class Layer:
    """Values to colour by, already in the unit shown; NaN stays grey.

    With node values alone, each link takes the mean of its ends.
    """

    title: str = ""
    links: np.ndarray | None = None
    nodes: np.ndarray | None = None
    unit: str = ""
    scale: Literal["score", "amount", "change"] = "amount"
    limits: tuple[float, float] | None = None  # else the range of the values
    root: bool = False  # colour by the square root, for values of which most are small
    categories: Sequence[str] = ()  # the values are positions in this list
    area: Sequence[int] | np.ndarray = ()  # links to draw a halo around
    area_label: str = "Search area"
    cleared: Sequence[int] | np.ndarray = ()  # links surveyed with nothing found, drawn with a dashed edge
    dots: Sequence[int] | np.ndarray = ()  # candidate nodes, drawn as discs over thin pipes
    arrows: bool = False  # the link values are signed flows


@dataclass(frozen=True)
class Marker:
    """A symbol on an element of the model."""

    symbol: str  # a key of SYMBOLS
    element: str  # an ID
    label: str = ""
    hollow: bool = False  # a sensor that is left out
    on_link: bool | None = None  # else as is usual for the symbol


def sensor_markers(readings: Readings | None, left_out: Iterable[Sequence[str]] = ()) -> list[Marker]:
    """A symbol for each sensor; `left_out` holds (kind, ID) pairs."""
    if readings is None:
        return []
    off = {tuple(sensor) for sensor in left_out}
    stays = sorted(
        (one for one in readings.postings("pressures") if one.last is not None), key=lambda one: str(one.last)
    )
    latest = {one.sensor: one.element for one in stays}
    left = {("pressures", one.element) for one in stays if one.element != latest[one.sensor]}
    return [
        Marker("vacated" if (kind, name) in left else kind, name, hollow=(kind, name) in off)
        for kind in KINDS
        for name in getattr(readings, kind).ids
    ]


def geometry(network: Network) -> dict[str, Any]:
    """The network in drawing units, y downwards; degrees of longitude shrink with the latitude."""
    stretch = np.array([np.cos(np.radians(network.xy[:, 1].mean())) if network.geographic else 1.0, -1.0])
    points = np.vstack([network.xy, *network.vertices.values()]) * stretch
    corner, scale = points.min(axis=0), _SIZE / (np.ptp(points, axis=0).max() or 1.0)

    def drawn(xy: np.ndarray) -> list[float]:
        return np.round((xy * stretch - corner) * scale, 3).ravel().tolist()

    return {
        "nodeIds": network.node_ids,
        "linkIds": network.link_ids,
        "xy": drawn(network.xy),
        "frame": [*(stretch * scale).tolist(), *(-corner * scale).tolist()],  # drawn = model · [:2] + [2:]
        "start": network.start.tolist(),
        "end": network.end.tolist(),
        "vertices": {str(link): drawn(bends) for link, bends in network.vertices.items()},
        "symbols": {
            name: vars(symbol) | {"outline": np.round(symbol.outline, 3).ravel().tolist()}
            for name, symbol in SYMBOLS.items()
        },
    }


def marks(network: Network, markers: Iterable[Marker] = ()) -> list[dict[str, Any]]:
    """The value of a map's `markers` part: the model's own assets, and these markers on top."""
    assets = {
        "reservoir": network.node_kind == NodeKind.RESERVOIR,
        "tank": network.node_kind == NodeKind.TANK,
        "pump": network.link_kind == LinkKind.PUMP,
        "valve": network.link_kind > LinkKind.PUMP,
    }
    placed: list[dict[str, Any]] = [
        {"symbol": symbol, "kind": "link" if SYMBOLS[symbol].on_link else "node", "index": int(index)}
        for symbol, found in assets.items()
        for index in np.flatnonzero(found)
    ]
    for marker in markers:
        on_link = SYMBOLS[marker.symbol].on_link if marker.on_link is None else marker.on_link
        index = (network.link_index if on_link else network.node_index).get(marker.element)
        if index is not None:
            place = {"kind": "link" if on_link else "node", "index": index}
            placed.append({"symbol": marker.symbol, "label": marker.label, "hollow": marker.hollow, **place})
    return placed


def paint(network: Network, layer: Layer | None = None) -> dict[str, Any]:
    """The value of a map's `layer` part."""
    layer = layer or Layer()
    links, nodes = layer.links, layer.nodes
    if links is None and nodes is not None:
        links = (nodes[network.start] + nodes[network.end]) / 2
    painted: dict[str, Any] = {
        "title": f"{layer.title} ({layer.unit})" if layer.unit else layer.title,
        "name": layer.title,
        "unit": layer.unit,
        "area": np.asarray(layer.area, dtype=int).tolist(),
        "areaLabel": layer.area_label,
        "cleared": np.asarray(layer.cleared, dtype=int).tolist(),
        "dots": np.asarray(layer.dots, dtype=int).tolist(),
        "arrows": layer.arrows,
        "swell": (layer.scale == "score" and not len(layer.dots)) or layer.arrows,
        "linkValues": _listed(layer.links),
        "nodeValues": _listed(nodes),
    }
    if links is None:
        return painted
    if layer.arrows:
        links = np.abs(links)
    if layer.categories:
        palette = [_CATEGORIES[at % len(_CATEGORIES)] for at in range(len(layer.categories))]
        painted |= {"palette": palette, "categories": list(layer.categories)}
        return painted | {"linkSteps": _steps(links), "nodeSteps": _steps(nodes)}

    low, high = layer.limits or _limits(links if nodes is None else nodes, layer.scale)
    decimals = 1 - int(np.floor(np.log10((high - low) / 2)))
    power = 0.5 if layer.root else 1.0

    def steps(values: np.ndarray | None) -> list[int] | None:
        if values is None:
            return None
        share = np.clip((values - low) / (high - low), 0, 1)
        return _steps(np.where(np.isfinite(values), share**power * (_STEPS - 1), np.nan))

    return painted | {
        "palette": sample_colorscale(SCALES[layer.scale], _STEPS),
        "ticks": [number(round(low + (high - low) * at ** (1 / power), decimals)) for at in (0, 0.5, 1)],
        "linkSteps": steps(links),
        "nodeSteps": steps(nodes),
    }


def _limits(values: np.ndarray, scale: str) -> tuple[float, float]:
    known = values[np.isfinite(values)]
    if not len(known):
        return 0.0, 1.0
    if scale == "change":
        reach = float(np.abs(known).max()) or 1.0
        return -reach, reach
    low, high = 0.0 if scale == "score" else float(known.min()), float(known.max())
    return low, high if high > low else low + 1.0


def _steps(values: np.ndarray | None) -> list[int] | None:
    return (
        None if values is None else np.where(np.isfinite(values), np.round(values), -1).astype(int).tolist()
    )


def _listed(values: np.ndarray | None) -> list[float | None] | None:
    if values is None:
        return None
    return [float(f"{value:.5g}") if np.isfinite(value) else None for value in values.tolist()]
