"""The parts of the report that the crew takes along: maps, and the runs to walk on each."""

from __future__ import annotations

from dataclasses import dataclass

import segno
from markupsafe import Markup

from app.exports.case import HandOver
from app.exports.drawing import ReportMaps
from app.exports.viewport import Viewport
from app.streets.places import Position
from app.streets.walks import Walk

_MOST_RUNS = 40  # on one map
_PAGE_WIDTH, _PHONE = 700, (360, 400)


@dataclass(frozen=True)
class MapFigure:
    """One map, drawn twice: shrunk to a phone, the page's lettering could not be read."""

    wide: Markup
    narrow: Markup
    symbols: dict[str, str]


@dataclass(frozen=True)
class SurveyArea:
    heading: str  # empty where it is the only one
    figure: MapFigure
    walks: dict[int, Walk]  # by their numbers


def crew_maps(case: HandOver) -> tuple[list[SurveyArea], MapFigure]:
    """Each search area with its runs, and the whole network."""
    maps, numbers = ReportMaps(case), case.leak_numbers
    parts: dict[tuple[int, int], dict[int, Walk]] = {}
    for number, walk in enumerate(case.walks, start=1):
        parts.setdefault((numbers.get(walk.pipes[0], 1), walk.part), {})[number] = walk

    def figure(
        title: str, height: int, walks: dict[int, Walk], frames: list[Viewport]
    ) -> tuple[MapFigure, Viewport]:
        pipes = [pipe for walk in walks.values() for pipe in walk.pipes]
        wide, narrow = maps.view(_PAGE_WIDTH, height, pipes), maps.view(*_PHONE, pipes)
        drawn = [maps.draw(view, title, walks, frames) for view in (wide, narrow)]
        return MapFigure(drawn[0], drawn[1], maps.symbols_in(wide)), wide

    areas, views = list[SurveyArea](), list[Viewport]()
    # Page 1 must still have room for the first runs, under whatever else it has to say.
    crowded = len(case.localization.leaks) > 1 or len(case.findings) + len(case.localization.doubts) > 1
    for (leak, part), every in parts.items():
        walks = dict(list(every.items())[:_MOST_RUNS])
        drawn, view = figure("The search area", 290 if crowded or areas else 390, walks, [])
        count = sum(other == leak for other, _ in parts)
        heading = f"Leak {leak}" if len(set(numbers.values())) > 1 else "The search area" * (count > 1)
        heading += f", part {part + 1} of {count}" if count > 1 else ""
        areas.append(SurveyArea(heading, drawn, walks))
        views.append(view)
    whole, _ = figure("The whole network", 340 if areas or crowded else 480, {}, views)
    return areas, whole


def qr_code(position: Position) -> Markup:
    """Its `geo:` link, for a phone's camera."""
    code = segno.make_qr(position.link, error="l")
    return Markup(code.svg_inline(omitsize=True, border=3, svgclass="qr", lineclass=None, light="#fff"))
