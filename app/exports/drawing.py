"""The report's maps, as SVG, which prints sharply and needs no script."""

from dataclasses import dataclass

import numpy as np
from markupsafe import Markup
from plotly.colors import sample_colorscale

from app.exports.case import HandOver
from app.exports.geojson import pipe_line
from app.presentation.display import scale_of
from app.presentation.map_layers import SCALES, SYMBOLS, marks, sensor_markers
from app.presentation.result_layers import result_markers, top_probability

PALETTE = sample_colorscale(SCALES["score"], 12)
HALO = "#bfe0f7"
_WIDTH, _MARGIN, _LABELS = 700, 18, 40
_NUMBER = Markup(
    '<g transform="translate({})"><circle r="7.5" fill="#fff" stroke="#33424f"/><text y="3.3">{}</text></g>'
)


@dataclass(frozen=True)
class _View:
    """From the model's coordinates to the page's, y downwards."""

    centre: np.ndarray
    scale: np.ndarray
    height: int

    def __call__(self, xy: np.ndarray) -> np.ndarray:
        return (xy - self.centre) * self.scale + (_WIDTH / 2, self.height / 2)

    def meets(self, points: np.ndarray) -> bool:
        return bool((points.max(axis=0) >= 0).all() and (points.min(axis=0) <= (_WIDTH, self.height)).all())


def draw_maps(case: HandOver) -> tuple[Markup, list[Markup], list[str]]:
    """The whole network, a close-up of each search area, and the names of the symbols that they show."""
    network, found = case.network, case.localization
    lines = [pipe_line(network, link) for link in range(len(network.link_ids))]
    whole = _fit(case, np.vstack([network.xy, *network.vertices.values()]), 325, 1.0)
    areas = [leak.search_area for leak in found.leaks if len(leak.search_area)] or [found.search_area]
    areas = areas if len(found.search_area) and found.verdict != "zone" else []
    views = [_fit(case, np.vstack([lines[link] for link in area]), 310, 1.15, whole) for area in areas]
    markers = [marker for marker in sensor_markers(case.readings) if marker.symbol != "demands"]
    markers += [one for one in result_markers(network, found, case.leak_pipe) if one.symbol != "best"]
    placed = marks(network, markers)
    if sum(mark["symbol"] == "valve" for mark in placed) > 50:  # they would bury the pipes
        placed = [mark for mark in placed if mark["symbol"] != "valve"]

    def symbols(view: _View, size: float) -> list[Markup]:
        spots = [
            view(_middle(lines[m["index"]]) if m["kind"] == "link" else network.xy[m["index"]])
            for m in placed
        ]
        return [
            symbol(m["symbol"], at, size) for m, at in zip(placed, spots, strict=True) if view.meets(at[None])
        ]

    frames = [_frame(view, whole) for view in views if view.scale[0] > 1.5 * whole.scale[0]]
    overview = _svg(
        case, whole, "The whole network", *_pipes(case, lines, whole, 0.9), *frames, *symbols(whole, 0.75)
    )
    close_ups = [
        _svg(
            case,
            view,
            "The search area",
            *_pipes(case, lines, view, 1.8),
            *symbols(view, 1),
            *_numbers(case, lines, view),
        )
        for view in views
    ]
    return overview, close_ups, list(dict.fromkeys(mark["symbol"] for mark in placed))


def symbol(name: str, at: np.ndarray | tuple[float, float], size: float = 1.0) -> Markup:
    shape = SYMBOLS[name]
    points = _points(np.array(shape.outline) * shape.size * size / 2 + at)
    return Markup('<polygon points="{}" fill="{}" stroke="#fff" stroke-width=".8"/>').format(
        points, shape.colour
    )


def top_score(case: HandOver) -> float:
    found = case.localization
    if found.method == "lcsm":
        return float(np.nanmax(found.pipe_scores, initial=0)) or 1.0
    return top_probability(found)


def _fit(case: HandOver, points: np.ndarray, height: int, room: float, whole: _View | None = None) -> _View:
    network = case.network
    stretch = np.array([np.cos(np.radians(network.xy[:, 1].mean())) if network.geographic else 1.0, -1.0])
    span = np.ptp(points, axis=0) * np.abs(stretch) * room
    if whole is not None:  # a single short pipe needs streets around it
        spans = np.hypot(*((network.xy[network.start] - network.xy[network.end]) * stretch).T)
        span = np.maximum(span, 7 * np.median(spans))
    scale = 1 / ((span / (_WIDTH - 2 * _MARGIN, height - 2 * _MARGIN)).max() or 1.0)
    scale = scale if whole is None else max(scale, whole.scale[0] / stretch[0])
    return _View((points.min(axis=0) + points.max(axis=0)) / 2, scale * stretch, height)


def _pipes(case: HandOver, lines: list[np.ndarray], view: _View, width: float) -> list[Markup]:
    drawn = [view(line) for line in lines]

    def path(links: np.ndarray, colour: str, stroke: float) -> Markup:
        data = "".join(f"M{_points(drawn[link])}" for link in links if view.meets(drawn[link]))
        return Markup('<path d="{}" stroke="{}" stroke-width="{:.1f}"/>').format(data, colour, stroke)

    share = np.clip(np.nan_to_num(case.localization.pipe_scores) / top_score(case), 0, 1)
    # With nothing to survey, the scores only say where a leak would be if there were one.
    steps = np.round(share * (len(PALETTE) - 1)) * bool(len(case.localization.search_area))
    # Width grows with the score too, so that the map reads when printed in grey.
    return [
        path(case.localization.search_area, HALO, 9 * width),
        *(
            path(np.flatnonzero(steps == at), colour, width * (1 + at / 5))
            for at, colour in enumerate(PALETTE)
        ),
    ]


def _numbers(case: HandOver, lines: list[np.ndarray], view: _View) -> list[Markup]:
    """Each pipe's place in the survey order, where it does not cover an earlier one's."""
    taken: list[np.ndarray] = []
    labels = []
    for order, link in enumerate(case.localization.search_area[:_LABELS], start=1):
        at = view(_middle(lines[link]))
        at = at - (0, 17) if case.network.link_ids[link] == case.leak_pipe else at
        if view.meets(at[None]) and all(np.hypot(*(at - other)) > 16 for other in taken):
            taken.append(at)
            labels.append(_NUMBER.format(_points(at[None]), order))
    return labels


def _frame(view: _View, whole: _View) -> Markup:
    size = np.array([_WIDTH, view.height]) * whole.scale / view.scale
    shape = (
        '<rect x="{:.1f}" y="{:.1f}" width="{:.1f}" height="{:.1f}" stroke="#33424f" stroke-dasharray="4 3"/>'
    )
    return Markup(shape).format(*whole(view.centre) - size / 2, *size)


def _scale_bar(case: HandOver, view: _View) -> Markup:
    """Only where the drawing is to scale: its pipes must agree on how long a metre is."""
    network = case.network
    pipes = np.flatnonzero(
        (network.length > 0) & network.located[network.start] & network.located[network.end]
    )
    straight = np.array([link for link in pipes if link not in network.vertices], dtype=np.intp)
    if len(straight) < 3:
        return Markup()
    drawn = np.hypot(*(view(network.xy[network.start[straight]]) - view(network.xy[network.end[straight]])).T)
    unit = scale_of("lengths", case.units)
    low, per_unit, high = np.percentile(drawn / unit(network.length[straight]), (25, 50, 75))
    if not 0 < high < 1.25 * low:
        return Markup()
    power = 10 ** np.floor(np.log10(130 / per_unit))
    length = max(step * power for step in (1, 2, 5) if step * power * per_unit <= 130.001)
    shape = '<path d="M14,{0}v5h{1:.1f}v-5" stroke="#33424f"/><text x="{2:.1f}" y="{0}">{3}</text>'
    bar = length * per_unit
    return Markup(shape).format(view.height - 16, bar, 14 + bar / 2, f"{length:,g} {unit.unit}")


def _svg(case: HandOver, view: _View, label: str, *shapes: Markup) -> Markup:
    opening = Markup('<svg class="map" viewBox="0 0 {} {}" role="img" aria-label="{}">').format(
        _WIDTH, view.height, label
    )
    return Markup().join([opening, *shapes, _scale_bar(case, view), Markup("</svg>")])


def _middle(line: np.ndarray) -> np.ndarray:
    along = np.concatenate([[0], np.cumsum(np.hypot(*np.diff(line, axis=0).T))])
    return np.array([np.interp(along[-1] / 2, along, axis) for axis in line.T])


def _points(points: np.ndarray) -> str:
    return " ".join(f"{x:.1f},{y:.1f}" for x, y in points)
