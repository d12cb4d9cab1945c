"""A rectangle of the model on the report's page, and the labels that fit on it."""

from __future__ import annotations

import unicodedata
from dataclasses import dataclass

import numpy as np
import shapely
from markupsafe import Markup

from app.streets.coordinates import Box, box_of

_LETTER = 0.58  # a letter's usual width, as a share of the font's size


@dataclass(frozen=True)
class Viewport:
    """From the model's coordinates to the page's, y downwards."""

    centre: np.ndarray
    scale: np.ndarray
    width: int
    height: int

    def __call__(self, xy: np.ndarray) -> np.ndarray:
        return (xy - self.centre) * self.scale + (self.width / 2, self.height / 2)

    @property
    def box(self) -> Box:
        """What it shows, in the model's coordinates."""
        return box_of(self.centre[None], np.abs(np.array([self.width, self.height]) / 2 / self.scale))

    def meets(self, points: np.ndarray) -> bool:
        size = (self.width, self.height)
        return bool((points.max(axis=0) >= 0).all() and (points.min(axis=0) <= size).all())

    def clipped(self, lines: np.ndarray) -> np.ndarray:
        """The parts in view of Shapely lines, on the page."""
        near = lines[shapely.intersects(shapely.envelope(lines), shapely.box(*self.box))]
        # As plain lines, since a ring would be clipped as an area.
        points, owner = shapely.get_coordinates(near, return_index=True)
        drawn = shapely.linestrings(self(points), indices=owner) if len(near) else near
        parts = shapely.get_parts(shapely.clip_by_rect(drawn, 0, 0, self.width, self.height))
        return shapely.simplify(parts[shapely.length(parts) > 0], 0.3)


class Lettering:
    """Places labels, first come first served, so that none covers another or leaves the page."""

    def __init__(self, view: Viewport) -> None:
        self._page = shapely.box(1, 1, view.width - 1, view.height - 1)
        self._taken: list[shapely.Geometry] = []

    def reserve(self, at: np.ndarray, width: float, height: float) -> None:
        self._taken.append(_rectangle(at, width, height, np.array([1.0, 0.0])))

    def keep_clear(self, line: np.ndarray) -> None:
        self._taken.append(shapely.LineString(line))

    def claim(self, at: np.ndarray, width: float, height: float, heading: np.ndarray | None = None) -> bool:
        """Take a rectangle around a point, if it is free."""
        shape = _rectangle(at, width, height, np.array([1.0, 0.0]) if heading is None else heading)
        if not self._page.contains(shape) or shapely.intersects(self._taken, shape).any():
            return False
        self._taken.append(shape)
        return True

    def beside(self, line: shapely.LineString, text: str, size: float, kind: str, overhang: float) -> Markup:
        """Text along a straight part of a line, which it may outgrow by a factor. Empty if none fits."""
        width = text_width(text, size)
        if width > overhang * line.length:
            return Markup()
        for share in (0.5, 0.35, 0.65, 0.2, 0.8, 0.1, 0.9, 0.28, 0.72):
            middle = line.length / 2 + (share - 0.5) * 1.25 * max(line.length - width / 2, 0)
            reach = np.clip(middle + np.array([-0.5, 0, 0.5]) * width, 0, line.length)
            first, at, last = shapely.get_coordinates(shapely.line_interpolate_point(line, reach))
            chord = np.hypot(*(last - first))
            if chord < 0.93 * np.ptp(reach) or not chord:
                continue
            heading = (last - first) / chord * (1 if last[0] >= first[0] else -1)
            for side in (1, -1) if kind == "street" else (-1, 1):
                spot = at + side * (size / 2 + 6.5) * np.array([heading[1], -heading[0]])
                if self.claim(spot, width, size, heading):
                    return label(text, spot, size, kind, np.degrees(np.arctan2(heading[1], heading[0])))
        return Markup()


def label(text: str, at: np.ndarray, size: float, kind: str, degrees: float = 0) -> Markup:
    shape = '<text class="{}" font-size="{}" dy=".35em" transform="translate({}) rotate({:.0f})">{}</text>'
    return Markup(shape).format(kind, size, points_text(at[None]), degrees, text)


def text_width(text: str, size: float) -> float:
    return size * sum(1 if unicodedata.east_asian_width(letter) in "WF" else _LETTER for letter in text)


def points_text(points: np.ndarray) -> str:
    return " ".join(f"{x:.1f},{y:.1f}" for x, y in points)


def _rectangle(at: np.ndarray, width: float, height: float, heading: np.ndarray) -> shapely.Polygon:
    corners = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) * (width / 2, height / 2)
    return shapely.Polygon(at + corners @ np.array([heading, (-heading[1], heading[0])]))
