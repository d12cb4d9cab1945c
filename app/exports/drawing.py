"""The report's maps, as SVG, which prints sharply and needs no script."""

from collections.abc import Mapping

import numpy as np
import shapely
from markupsafe import Markup
from plotly.colors import sample_colorscale

from app.exports import underlay
from app.exports.case import HandOver
from app.exports.viewport import Lettering, Viewport, label, points_text, text_width
from app.presentation.map_layers import SCALES, SYMBOLS, marks, sensor_markers
from app.presentation.moves import move_markers
from app.presentation.result_layers import crew_pipes, leak_markers, top_probability
from app.streets.coordinates import along, pipe_line
from app.streets.walks import Walk

PALETTE = sample_colorscale(SCALES["score"], 12)
HALO, FINDING, CLEARED = "#bfe0f7", "#a3216f", "#3f9e83"
_MARGIN, _MOST_IDS, _MOST_VALVES = 26, 80, 50
_AROUND = np.array([(0, -1), (0, 1), (1, 0), (-1, 0), (0.7, -0.7), (-0.7, 0.7), (0.7, 0.7), (-0.7, -0.7)])
_LEAST_PIPES = 3  # usual pipes across a close-up: one short pipe needs streets around it
_BADGE = Markup('<g class="{}" transform="translate({})">{}<text y="3.7" font-size="10.5">{}</text></g>')
_DISC = Markup('<circle r="8.5" fill="#1c2833" stroke="#fff"/>')
_FLAG = Markup('<path d="M0,17 -5,9H-9V-9H9V9H5z" fill="{}" stroke="#fff"/>').format(FINDING)


class ReportMaps:
    """Draws the maps of one case."""

    def __init__(self, case: HandOver) -> None:
        self.case, network = case, case.network
        self._lines = [pipe_line(network, link) for link in range(len(network.link_ids))]
        markers = [marker for marker in sensor_markers(case.readings) if marker.symbol != "demands"]
        markers += move_markers(case.suggestion)
        self._marks = marks(network, [*markers, *leak_markers(network, case.localization, case.leak_pipe)])
        if sum(mark["symbol"] == "valve" for mark in self._marks) > _MOST_VALVES:  # they would bury the pipes
            self._marks = [mark for mark in self._marks if mark["symbol"] != "valve"]

    def view(self, width: int, height: int, pipes: list[int] | None = None) -> Viewport:
        """Around these pipes, or the whole network."""
        network, metres = self.case.network, self.case.places.site.metres
        points = np.vstack([self._lines[pipe] for pipe in pipes] if pipes else [network.xy, *self._lines])
        usual = np.median(np.hypot(*((network.xy[network.start] - network.xy[network.end]) * metres).T))
        span = np.maximum(np.ptp(points, axis=0) * metres, _LEAST_PIPES * usual if pipes else 0)
        scale = 1 / ((span / (width - 2 * _MARGIN, height - 2 * _MARGIN)).max() or 1.0)
        return Viewport(
            (points.min(axis=0) + points.max(axis=0)) / 2, scale * metres * (1, -1), width, height
        )

    def symbols_in(self, view: Viewport) -> dict[str, str]:
        """The labels of the symbols that a view shows, by their names."""
        return {name: SYMBOLS[name].label for name, _ in self._symbols(view)}

    def draw(
        self, view: Viewport, title: str, walks: Mapping[int, Walk], frames: list[Viewport] | None = None
    ) -> Markup:
        """A map with these runs numbered and labelled, and a dashed frame around other views."""
        places, lettering = self.case.places, Lettering(view)
        under, problems = underlay.background(places, view)
        self.case.missing_pictures.extend(problems)
        furniture = [
            underlay.north_arrow(places.site, view, lettering),
            underlay.scale_bar(places.site, view, lettering, self.case.units),
        ]
        symbols = self._symbols(view)
        for _, at in symbols:
            lettering.reserve(at, 11, 11)
        # In the order of their claim to room.
        badges = [*self._findings(view, lettering), *self._run_numbers(view, lettering, walks)]
        pipes = [pipe for walk in walks.values() for pipe in walk.pipes]
        for pipe in pipes:
            lettering.keep_clear(view(self._lines[pipe]))
        walked = list(dict.fromkeys(filter(None, map(places.street, pipes))))
        others = [street for street in underlay.streets_in(places, view) if street not in walked]
        names = [
            *underlay.street_names(places, view, lettering, walked, 1.8),
            *self._pipe_ids(view, lettering, pipes),
            *underlay.street_names(places, view, lettering, others, 1.1),
        ]
        shapes = [
            under,
            *self._pipes(view, 1.7 if walks else 0.9),
            *(_frame(frame, view) for frame in frames or () if frame.scale[0] > 1.5 * view.scale[0]),
            *(symbol(name, at, 1 if walks else 0.75) for name, at in symbols),
        ]
        opening = Markup('<svg class="map" viewBox="0 0 {} {}" role="img" aria-label="{}">')
        opening = opening.format(view.width, view.height, title)
        return Markup().join([opening, *shapes, *names, *badges, *furniture, Markup("</svg>")])

    def _symbols(self, view: Viewport) -> list[tuple[str, np.ndarray]]:
        xy = self.case.network.xy
        spots = [
            view(along(self._lines[mark["index"]], 0.5) if mark["kind"] == "link" else xy[mark["index"]])
            for mark in self._marks
        ]
        return [(m["symbol"], at) for m, at in zip(self._marks, spots, strict=True) if view.meets(at[None])]

    def _pipes(self, view: Viewport, width: float) -> list[Markup]:
        case, drawn = self.case, [view(line) for line in self._lines]

        def path(links: np.ndarray | list[int], colour: str, stroke: float) -> Markup:
            data = "".join(f"M{points_text(drawn[link])}" for link in links if view.meets(drawn[link]))
            return Markup('<path d="{}" stroke="{}" stroke-width="{:.1f}"/>').format(data, colour, stroke)

        share = np.clip(np.nan_to_num(case.localization.pipe_scores) / top_score(case), 0, 1)
        # With nothing to survey, the scores only say where a leak would be if there were one.
        steps = np.round(share * (len(PALETTE) - 1)) * bool(len(case.survey))
        ticks = Markup('<g class="cleared" stroke-dasharray="1.5 2.5" stroke-linecap="butt">{}</g>')
        cleared = crew_pipes(case.localization)[0]
        # Width grows with the score too, so that the map reads when printed in grey.
        return [
            path(case.survey, HALO, 7.5 * width),
            *([ticks.format(path(cleared, CLEARED, 6 * width))] if cleared else []),
            *(
                path(np.flatnonzero(steps == at), colour if at else "#8b99a6", width * (1 + at / 5))
                for at, colour in enumerate(PALETTE)
            ),
        ]

    def _findings(self, view: Viewport, lettering: Lettering) -> list[Markup]:
        shapes = []
        for one in self.case.findings:
            if view.meets((at := view(one.xy) - (0, 17))[None]):
                lettering.reserve(at, 20, 20)
                shapes.append(_BADGE.format("finding", points_text(at[None]), _FLAG, one.letter))
                width = text_width(one.element, 10)
                spots = (at + np.array([side * (13 + width / 2), 0]) for side in (1, -1))
                spot = next((spot for spot in spots if lettering.claim(spot, width, 10)), None)
                shapes += [] if spot is None else [label(one.element, spot, 10, "pipe")]
        return shapes

    def _run_numbers(self, view: Viewport, lettering: Lettering, walks: Mapping[int, Walk]) -> list[Markup]:
        """Each stands on its run, as near to the start as there is room."""
        network, badges = self.case.network, list[Markup]()
        for number, walk in walks.items():
            pieces = [
                self._lines[pipe][:: 1 if network.start[pipe] == node else -1]
                for pipe, node in zip(walk.pipes, walk.nodes, strict=False)
            ]
            line = shapely.LineString(view(np.vstack(pieces)))
            reaches = [min(13, line.length / 2), *np.arange(17, line.length - 4, 4)]
            spots = shapely.get_coordinates(shapely.line_interpolate_point(line, reaches))
            at = next((spot for spot in spots if lettering.claim(spot, 16, 16)), None)
            if at is None:  # beside it then, on a leader
                aside = (spots[0] + reach * way for reach in range(18, 130, 9) for way in _AROUND)
                at = next((spot for spot in aside if lettering.claim(spot, 16, 16)), spots[0])
                leader = Markup('<path d="M{}" stroke="#1c2833"/>').format(
                    points_text(np.array([spots[0], at]))
                )
                badges.insert(0, leader)
            badges.append(_BADGE.format("run", points_text(at[None]), _DISC, number))
        return badges

    def _pipe_ids(self, view: Viewport, lettering: Lettering, pipes: list[int]) -> list[Markup]:
        ids, wanted = self.case.network.link_ids, set(pipes)
        best = [pipe for pipe in self.case.survey.tolist() if pipe in wanted][:_MOST_IDS]
        return [
            lettering.beside(shapely.LineString(view(self._lines[pipe])), ids[pipe], 9, "pipe", 1.6)
            for pipe in best
        ]


def symbol(name: str, at: np.ndarray | tuple[float, float], size: float = 1.0) -> Markup:
    shape = SYMBOLS[name]
    points = points_text(np.array(shape.outline) * shape.size * size / 2 + at)
    return Markup('<polygon points="{}" fill="{}" stroke="#fff" stroke-width=".8"/>').format(
        points, shape.colour
    )


def top_score(case: HandOver) -> float:
    found = case.localization
    if found.method == "lcsm":
        return float(np.nanmax(found.pipe_scores, initial=0)) or 1.0
    return top_probability(found)


def _frame(view: Viewport, whole: Viewport) -> Markup:
    size = np.array([view.width, view.height]) * whole.scale / view.scale
    shape = (
        '<rect x="{:.1f}" y="{:.1f}" width="{:.1f}" height="{:.1f}" stroke="#33424f" stroke-dasharray="4 3"/>'
    )
    return Markup(shape).format(*whole(view.centre) - size / 2, *size)
