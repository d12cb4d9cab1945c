"""What a report's map has besides the network: its background, a north arrow and a scale."""

from __future__ import annotations

import base64

import numpy as np
import shapely
from markupsafe import Markup

from app.exports.viewport import Lettering, Viewport, label, points_text
from app.presentation.display import scale_of
from app.streets.coordinates import drawn_ratios
from app.streets.places import Places
from app.streets.site import Site
from engine.units import Units

_SHARPNESS = 1.5  # picture pixels to a unit of the page
_STREET_M, _MOST_NAMES = 13, 60


def background(places: Places, view: Viewport) -> tuple[Markup, list[str]]:
    """Pictures, outlines and streets; and why any picture is missing."""
    under, shapes = places.background, []
    picture, problems = under.picture(view.box, (int(view.width * _SHARPNESS), int(view.height * _SHARPNESS)))
    if picture:
        image = Markup('<image width="{}" height="{}" href="data:image/jpeg;base64,{}"/>')
        shapes.append(image.format(view.width, view.height, base64.b64encode(picture).decode()))

    def path(lines: np.ndarray) -> str:
        return "".join(f"M{points_text(shapely.get_coordinates(line))}" for line in lines)

    outlines = view.clipped(under.areas)
    if data := path(outlines[shapely.length(outlines) > 8]):
        shapes.append(Markup('<path d="{}" stroke="#d9d5cc" stroke-width=".6"/>').format(data))
    if data := path(view.clipped(under.lines)):
        width = np.clip(_STREET_M * view.scale[0] / places.site.metres[0], 1.5, 14)
        street = Markup('<path d="{}" stroke="#dfdacf" stroke-width="{:.1f}" stroke-opacity="{}"/>')
        shapes.append(street.format(data, width, 0.5 if picture else 1))
    return Markup().join(shapes), problems


def street_names(
    places: Places, view: Viewport, lettering: Lettering, streets: list[str], overhang: float
) -> list[Markup]:
    """A label for each of these streets that has room for one."""
    labels = []
    for street in streets[:_MOST_NAMES]:
        whole = shapely.transform(places.index.whole(street), lambda xy: xy / places.site.metres)
        for line in sorted(view.clipped(whole), key=lambda line: -line.length)[:3]:
            if text := lettering.beside(line, street, 10, "street", overhang):
                labels.append(text)
                break
    return labels


def streets_in(places: Places, view: Viewport) -> list[str]:
    """Longest first."""
    under, lengths = places.background, dict[str, float]()
    inside = shapely.length(shapely.clip_by_rect(under.lines, *view.box))
    for name, length in zip(under.names[inside > 0], inside[inside > 0], strict=True):
        lengths[name] = lengths.get(name, 0) + length
    return sorted(filter(None, lengths), key=lambda name: -lengths[name])


def north_arrow(site: Site, view: Viewport, lettering: Lettering) -> Markup:
    """To true north where the coordinate system is known, and else up the model's y axis."""
    if not site.network.located.any():
        return Markup()
    x, y = (site.reference.metre_steps()[1] if site.reference else np.array([0, 1])) * view.scale
    at = np.array([view.width - 22, 28])
    lettering.reserve(at, 36, 50)
    arrow = Markup(
        '<g class="north" transform="translate({}) rotate({:.1f})"><circle r="19" fill="#fff" opacity=".85"/>'
        '<path d="M0,-5 6,15 0,10 -6,15z" fill="#33424f"/><text y="-8" font-size="11">N</text></g>'
    )
    return arrow.format(points_text(at[None]), np.degrees(np.arctan2(x, -y)))


def scale_bar(site: Site, view: Viewport, lettering: Lettering, units: Units) -> Markup:
    """Only where the drawing is to scale: it is on the Earth, or its pipes agree on how long a metre is."""
    if site.reference is None and not site.network.geographic:
        ratios = drawn_ratios(site.network)
        if len(ratios) < 3 or np.percentile(ratios, 75) >= 1.25 * np.percentile(ratios, 25):
            return Markup()
    unit, most = scale_of("lengths", units), view.width / 5
    per_unit = view.scale[0] / unit(site.metres[0])
    power = 10 ** np.floor(np.log10(most / per_unit))
    length = max(step * power for step in (1, 2, 5) if step * power * per_unit <= most + 0.001)
    bar = length * per_unit
    at = np.array([14 + bar / 2, view.height - 20])
    lettering.reserve(at, bar + 16, 26)
    line = Markup('<path class="scale" d="M14,{}v5h{:.1f}v-5" stroke="#33424f" stroke-width="1.3"/>')
    return line.format(view.height - 15, bar) + label(f"{length:,g} {unit.unit}", at, 10, "plain")
