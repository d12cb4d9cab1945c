"""The options of `seepline locate` that say where the network lies, and what to write for the crew."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from app.cli.options import FILE, Command
from engine.errors import InputError

if TYPE_CHECKING:
    from app.exports import HandOver
    from app.streets.places import Places
    from engine.network.model import Network

_OUTPUTS = {
    "report": ("report.html", "Write the HTML report."),
    "csv": ("pipes.csv", "Write the ranked pipes as CSV."),
    "xlsx": ("pipes.xlsx", "Write them for Excel."),
    "geojson": ("pipes.geojson", "Write them as a map layer."),
    "gpx": ("survey.gpx", "Write the runs to walk as GPX. Needs --crs."),
    "kml": ("survey.kml", "Write them as KML. Needs --crs."),
}
_TEXTS = {
    "crs": ("CODE", "The model's coordinate system, such as EPSG:27700, or a .prj file."),
    "street_field": ("NAME", "The column of street names, if it is not recognised."),
    "tiles": ("URL", "A tile server for the report's maps, with {z}, {x} and {y}. Needs --crs."),
    "attribution": ("TEXT", "The credit that the tiles' owner asks for."),
}


@dataclass(frozen=True)
class HandOverOptions:
    outputs: dict[str, Path]  # by the document's name
    backgrounds: tuple[Path, ...]
    crs: str
    street_field: str
    tiles: str
    attribution: str

    @property
    def inputs(self) -> list[Path]:
        """The files that these options read."""
        from app.streets.sources import with_companions

        read = [source.content for path in self.backgrounds for source in with_companions(path)]
        return [path for path in (*read, self._prj) if isinstance(path, Path)]

    @property
    def _prj(self) -> Path | None:
        return Path(self.crs) if self.crs.lower().endswith(".prj") else None

    def places(self, network: Network, model: Path) -> Places:
        """Raises InputError for anything asked for that cannot be used."""
        from app.exports import NAVIGATION
        from app.exports.navigation import NEEDS_CRS
        from app.streets.places import read_places
        from app.streets.sources import Source, with_companions
        from app.streets.tiles import TileServer

        if not self.crs and self.outputs.keys() & NAVIGATION.keys():
            raise InputError(f"{NEEDS_CRS} Add --crs.")
        if self._prj and not self._prj.is_file():
            raise InputError(f"There is no file {self._prj}. Check --crs.")
        sources = dict.fromkeys(source for path in self.backgrounds for source in with_companions(path))
        places = read_places(
            network,
            model.read_bytes(),
            list(sources),
            crs=Source(self.crs, self._prj).text() if self._prj else self.crs,
            name_field=self.street_field,
            server=TileServer(self.tiles, self.attribution) if self.tiles else None,
        )
        if places.crs_problem or places.background.problems:
            raise InputError(*([places.crs_problem] if places.crs_problem else places.background.problems))
        return places

    def write(self, case: HandOver) -> list[str]:
        """Write the files, and return the warnings about them."""
        from app.exports import DOCUMENTS, NAVIGATION
        from app.exports.geojson import NO_CRS

        for document, path in self.outputs.items():
            path.write_bytes((DOCUMENTS | NAVIGATION)[document][1](case))
        unplaced = "pipes.geojson" in self.outputs and not self.crs
        return [*case.map_warnings, *([f"{NO_CRS} Add --crs for WGS84."] if unplaced else [])]


def runs_answer(case: HandOver) -> list[dict[str, Any]]:
    """The runs to walk, for the JSON, each with the position of its start."""
    runs = []
    for walk in case.walks:
        latitude, longitude = case.places.node_position(walk.nodes[0]) or (None, None)
        pipes = [case.network.link_ids[pipe] for pipe in walk.pipes]
        runs.append(
            {"pipes": pipes, "where": walk.where or None, "latitude": latitude, "longitude": longitude}
        )
    return runs


def hand_over_options(command: Command) -> Command:
    """Adds the options, which the command gets as `hand_over`."""

    @functools.wraps(command)
    def gathered(**given: Any) -> None:
        outputs = {document: path for name, (document, _) in _OUTPUTS.items() if (path := given.pop(name))}
        texts = {name: given.pop(name).strip() for name in _TEXTS}
        command(hand_over=HandOverOptions(outputs, given.pop("background"), **texts), **given)

    added = [
        *(
            click.option(f"--{name}", type=FILE, metavar="F", help=text)
            for name, (_, text) in _OUTPUTS.items()
        ),
        click.option(
            "--background",
            type=FILE,
            multiple=True,
            metavar="F",
            help="Streets (GeoJSON, shapefile, GeoPackage), an image with a world file, or MBTiles.",
        ),
        *(
            click.option(f"--{name.replace('_', '-')}", default="", metavar=metavar, help=text)
            for name, (metavar, text) in _TEXTS.items()
        ),
    ]
    return functools.reduce(lambda inner, option: option(inner), reversed(added), gathered)
