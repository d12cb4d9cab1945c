"""All that lies under the network: streets, outlines and pictures."""

from __future__ import annotations

import io
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from PIL import Image

from app.streets.coordinates import Box
from app.streets.pictures import MAX_PIXELS, Picture, Size, decoded, read_image, world_file
from app.streets.site import Site
from app.streets.sources import (
    GEOJSON,
    IMAGES,
    WORLD_FILES,
    Source,
    bundles,
    check_kind,
    database,
    unzipped,
)
from app.streets.tiles import TileServer, mbtiles_facts, read_mbtiles, served_tiles
from app.streets.vectors import VectorLayer, geojson_features, read_vectors, unknown_field
from engine.errors import InputError

_FADE = 0.35  # towards white, so that the pipes' colours stand out


@dataclass(frozen=True, eq=False)
class Background:
    layers: list[VectorLayer] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)  # lowest first
    understood: list[str] = field(default_factory=list)  # a sentence for each layer or picture
    caveats: list[str] = field(default_factory=list)  # of what is shown
    problems: list[str] = field(default_factory=list)  # why something is not

    @cached_property
    def lines(self) -> np.ndarray:
        """Shapely lines, in the model's coordinates."""
        return _joined([layer.lines for layer in self.layers])

    @cached_property
    def names(self) -> np.ndarray:
        """One for each of `lines`."""
        return _joined([layer.names for layer in self.layers])

    @cached_property
    def areas(self) -> np.ndarray:
        return _joined([layer.areas for layer in self.layers])

    @property
    def attribution(self) -> str:
        return " · ".join(dict.fromkeys(one.attribution for one in self.pictures if one.attribution))

    def picture(self, box: Box, size: Size) -> tuple[bytes | None, list[str]]:
        """A JPEG of a box of the model's coordinates, if any picture shows there, and why any is missing."""
        paper, painted, problems = Image.new("RGB", size, "white"), False, list[str]()
        for picture in self.pictures:
            try:
                if view := picture.paint(box, size):
                    paper.paste(view, mask=view)
                    painted = True
            except InputError as error:
                problems += error.problems
        if not painted:
            return None, problems
        packed = io.BytesIO()
        Image.blend(paper, Image.new("RGB", size, "white"), _FADE).save(
            packed, "JPEG", quality=80, subsampling=0
        )
        return packed.getvalue(), problems


def _joined(arrays: list[np.ndarray]) -> np.ndarray:
    return np.concatenate([np.empty(0, dtype=object), *arrays])


def read_background(
    site: Site, sources: Sequence[Source], *, name_field: str = "", server: TileServer | None = None
) -> Background:
    """Read background files, and place them under the model.

    `name_field` is the column of street names, if it is not one of the usual ones. A file that cannot be used
    raises nothing: it is named in `problems`, and the others are still shown.
    """
    found, problems = bundles(sources)
    made, pixels_left = Background(problems=problems), MAX_PIXELS
    for bundle in found:
        try:
            if bundle.main.suffix in IMAGES:
                placed = read_image(bundle, site, pixels_left)
                width, height = placed.image.size
                pixels_left -= width * height
                made.pictures.append(placed)
                made.understood.append(f"{bundle.main.name}: an image of {width:,} by {height:,} pixels.")
                made.caveats.append(placed.conversion.caveat)
            elif bundle.main.suffix == ".mbtiles":
                tiles = read_mbtiles(bundle.main, site)
                made.pictures.insert(0, tiles)
                made.understood.append(f"{tiles.title}: tiles at zoom {tiles.zooms[0]} to {tiles.zooms[-1]}.")
            else:
                layers = read_vectors(bundle, site, name_field)
                made.layers.extend(layers)
                made.understood.extend(map(_described, layers))
                made.caveats.extend(layer.caveat for layer in layers)
        except InputError as error:
            problems += error.problems
    problems += unknown_field(made.layers, name_field)
    if server:
        try:
            made.pictures.insert(0, served_tiles(server, site))
            made.understood.append(f"Tiles are fetched from {server.host}.")
        except InputError as error:
            problems += error.problems
    made.caveats[:] = dict.fromkeys(filter(None, made.caveats))
    return made


def _described(layer: VectorLayer) -> str:
    parts = [f"{len(layer.areas):,} outlines"] if len(layer.areas) else []
    if names := set(layer.names) - {""}:
        parts.insert(0, f"{len(names):,} streets, named by the column '{layer.name_field}'")
    elif len(layer.lines):
        parts.insert(0, f"{len(layer.lines):,} lines without names")
    return f"{layer.title}: {', and '.join(parts)}."


def check_upload(source: Source) -> None:
    """Raises InputError for what is wrong with a file in itself, so that it never replaces a good one."""
    check_kind(source)
    if source.suffix in GEOJSON:
        geojson_features(source)
    elif source.suffix in IMAGES:
        decoded(source.name, source.read())
    elif source.suffix in WORLD_FILES:
        world_file(source)
    elif source.suffix == ".mbtiles":
        mbtiles_facts(source)
    elif source.suffix == ".zip":
        unzipped(source)
    elif source.suffix == ".gpkg":
        with database(source, "a GeoPackage") as db:
            db.execute("SELECT 1 FROM gpkg_contents")
