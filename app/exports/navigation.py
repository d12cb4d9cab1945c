"""The runs to walk and the findings to check, as GPX and KML for a phone or a GPS receiver."""

from dataclasses import dataclass
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from app.exports.case import HandOver
from app.streets.coordinates import pipe_line
from app.streets.places import Places, Position
from app.streets.sources import plain_text
from app.streets.walks import Walk
from engine.errors import InputError

NEEDS_CRS = "GPX and KML need the model's coordinate system."
_LONGEST_TEXT = 10_000
_RUN_COLOUR = "ff2f2fc6"  # KML's order: opacity, blue, green, red


@dataclass(frozen=True)
class _Stop:
    name: str
    text: str
    position: Position | None
    lines: list[np.ndarray]  # of longitude and latitude; a run is broken where the model does not place it


def survey_gpx(case: HandOver) -> bytes:
    """GPX 1.1: a waypoint and a track for each run, and a waypoint for each finding."""
    stops = _stops(case)
    root = Element("gpx", xmlns="http://www.topografix.com/GPX/1/1", version="1.1", creator="Seepline")
    _texts(SubElement(root, "metadata"), name=case.title, desc=case.in_words)
    for stop in stops:
        if stop.position:
            point = SubElement(root, "wpt", _degrees(*stop.position))
            _texts(point, name=stop.name, desc=stop.text)
    for stop in stops:
        if stop.lines:
            track = _texts(SubElement(root, "trk"), name=stop.name, desc=stop.text)
            for line in stop.lines:
                segment = SubElement(track, "trkseg")
                for longitude, latitude in line:
                    SubElement(segment, "trkpt", _degrees(latitude, longitude))
    return _document(root)


def survey_kml(case: HandOver) -> bytes:
    """KML 2.2: a placemark for each run, with its start and its line, and one for each finding."""
    stops = _stops(case)
    root = Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = _texts(SubElement(root, "Document"), name=_not_html(case.title))
    _texts(document, description=_not_html(case.in_words))
    _texts(SubElement(SubElement(document, "Style", id="run"), "LineStyle"), color=_RUN_COLOUR, width="5")
    for stop in stops:
        mark = SubElement(document, "Placemark")
        _texts(mark, name=_not_html(stop.name), description=_not_html(stop.text), styleUrl="#run")
        shapes = SubElement(mark, "MultiGeometry")
        if stop.position:
            _texts(SubElement(shapes, "Point"), coordinates="{1:.7f},{0:.7f}".format(*stop.position))
        for line in stop.lines:
            points = " ".join(f"{longitude:.7f},{latitude:.7f}" for longitude, latitude in line)
            SubElement(_texts(SubElement(shapes, "LineString"), tessellate="1"), "coordinates").text = points
    return _document(root)


def _stops(case: HandOver) -> list[_Stop]:
    places, network = case.places, case.network
    if places.site.reference is None:
        raise InputError(places.crs_problem or f"{NEEDS_CRS} Give it under Streets in the Data view.")
    # A phone shows one stop at a time, so each carries the dates and the doubts.
    context = " ".join((f"Window: {case.periods['Window']}.", *case.localization.doubts))
    runs = [
        _Stop(
            f"Run {number}: {walk.where}" if walk.where else f"Run {number}",
            f"Pipes {', '.join(network.link_ids[pipe] for pipe in walk.pipes)}; "
            f"{case.units.length_text(network.length[list(walk.pipes)].sum())}. {context}",
            places.node_position(walk.nodes[0]),
            _lines(places, walk),
        )
        for number, walk in enumerate(case.walks, start=1)
    ]
    checks = [_Stop(one.title, f"{one.sentence} {context}", one.position, []) for one in case.findings]
    moves = [
        _Stop(f"Logger to {move.to}", text, places.node_position(network.node_index[move.to]), [])
        for move, text in zip(
            case.suggestion.moves if case.suggestion else (), case.next_moves[1:], strict=True
        )
    ]
    return runs + checks + moves


def _lines(places: Places, walk: Walk) -> list[np.ndarray]:
    network, reference = places.site.network, places.site.reference
    assert reference is not None
    lines: list[list[np.ndarray]] = [[]]
    for pipe, node in zip(walk.pipes, walk.nodes, strict=False):
        if places.placed[pipe]:
            line = pipe_line(network, pipe)[:: 1 if network.start[pipe] == node else -1]
            lines[-1].extend(line[1:] if lines[-1] else line)
        else:
            lines.append([])
    return [reference.wgs84.forward(np.array(line)) for line in lines if line]


def _degrees(latitude: float, longitude: float) -> dict[str, str]:
    return {"lat": f"{latitude:.7f}", "lon": f"{(longitude + 180) % 360 - 180:.7f}"}


def _texts(parent: Element, **children: str) -> Element:
    for tag, text in children.items():
        SubElement(parent, tag).text = plain_text(text, _LONGEST_TEXT)  # XML cannot hold control characters
    return parent


def _not_html(text: str) -> str:
    """KML viewers read names and descriptions as HTML, once the XML is undone."""
    return text.replace("<", "&lt;").replace(">", "&gt;")


def _document(root: Element) -> bytes:
    indent(root)
    return tostring(root, encoding="UTF-8", xml_declaration=True)
