"""Web-map tiles, from an MBTiles file or from the server that the user names."""

from __future__ import annotations

import html
import re
import time
import urllib.request
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import lru_cache
from http.client import HTTPException
from itertools import product
from typing import Any
from urllib.error import HTTPError
from urllib.parse import urlsplit

import numpy as np
from PIL import Image

from app import VERSION
from app.streets.coordinates import Box, Convert, box_of, grid_over
from app.streets.pictures import CELLS, Size, bent, decoded
from app.streets.site import Site
from app.streets.sources import Source, database, plain_text
from engine.errors import InputError

MAX_TILES = 64  # for one view
MAX_TILE_BYTES, MAX_TILE_PIXELS = 2_000_000, 1024 * 1024
PATIENCE_S = 5  # for one tile; a whole view gets three times as long
_REST_S = 10
_SIDE, _DEEPEST, _FALLBACKS, _CONNECTIONS = 256, 19, 3, 2
_POLE_DEGREES = 85.0511  # where the square map ends

Tile = tuple[int, int, int]  # zoom, column, and row from the north


@dataclass(frozen=True)
class TileServer:
    """A URL with {z}, {x} and {y}, and the credit that its owner asks for. Raises InputError if unusable."""

    url: str
    attribution: str

    def __post_init__(self) -> None:
        try:
            parts = urlsplit(self.url)
            valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            valid = False
        fields = set(re.findall(r"\{(.*?)\}", self.url)) - {"s", "r"}
        if not valid or fields not in ({"z", "x", "y"}, {"z", "x", "-y"}) or re.search(r"[^!-~]", self.url):
            raise InputError(
                "A tile URL starts with http:// or https://, has {z}, {x} and {y} in it, and has no spaces, "
                "like https://tiles.example.org/{z}/{x}/{y}.png."
            )
        if parts.username is not None:
            raise InputError("A tile URL cannot hold a user name or a password. Use the server's key.")
        if not self.attribution.strip():
            raise InputError("Give the tiles' attribution too. Their owner says what it must be.")

    @property
    def host(self) -> str:
        """All that is ever shown of the URL, which may hold a key."""
        return (urlsplit(self.url).hostname or "").replace("{s}", "a")

    def fetch(self, tiles: Sequence[Tile]) -> list[bytes | None]:
        deadline = time.monotonic() + 3 * PATIENCE_S

        def one(tile: Tile) -> bytes | None:
            zoom, column, row = tile
            values = {"z": zoom, "x": column, "y": row, "-y": 2**zoom - 1 - row, "s": "a", "r": ""}
            if time.monotonic() > deadline:
                raise TimeoutError
            return _download(re.sub(r"\{(.*?)\}", lambda field: str(values[field[1]]), self.url))

        pool = ThreadPoolExecutor(_CONNECTIONS)
        try:
            return list(pool.map(one, tiles, timeout=4 * PATIENCE_S))
        except HTTPError as error:
            raise InputError(f"{self.host} refused a tile ({error.code}). Check the tile URL.") from None
        except (OSError, HTTPException, ValueError):
            raise InputError(f"{self.host} did not answer. Check the tile URL and the connection.") from None
        finally:
            pool.shutdown(wait=False, cancel_futures=True)


class _SameHostOnly(urllib.request.HTTPRedirectHandler):
    """The user agreed to one server, and not to whichever it names."""

    def redirect_request(self, req: Any, fp: Any, code: int, msg: str, headers: Any, newurl: str) -> Any:
        old, new = urlsplit(req.full_url), urlsplit(newurl)
        same = new.netloc == old.netloc and new.scheme in (old.scheme, "https")
        return super().redirect_request(req, fp, code, msg, headers, newurl) if same else None


@lru_cache(maxsize=8 * MAX_TILES)
def _download(url: str) -> bytes | None:
    request = urllib.request.Request(url, headers={"User-Agent": f"Seepline/{VERSION}"})
    try:
        with urllib.request.build_opener(_SameHostOnly).open(request, timeout=PATIENCE_S) as response:
            return response.read(MAX_TILE_BYTES) or None
    except HTTPError as error:
        error.close()
        if error.code == 404:
            return None
        raise


@dataclass(frozen=True, eq=False)
class TileMap:
    title: str
    attribution: str
    zooms: Sequence[int]  # those that it has, rising
    fetch: Callable[[Sequence[Tile]], list[bytes | None]]
    to_wgs84: Convert

    def paint(self, box: Box, size: Size) -> Image.Image | None:
        world = _on_square_map(self.to_wgs84(grid_over(box, CELLS)))
        if not np.isfinite(world).all():
            return None
        wanted = np.log2(size[0] / _SIDE / max(np.hypot(*(world[CELLS] - world[0])), 1e-12))
        fitting = [
            zoom
            for zoom in self.zooms
            if np.prod(np.ptp(_corner_tiles(world, zoom), axis=0) + 1) <= MAX_TILES
        ]
        # A server does not say how deep it goes, so a coarser level stands in for an empty one.
        zooms = [zoom for zoom in fitting if zoom <= wanted + 0.5][::-1] or fitting[:1]
        for zoom in zooms[: _FALLBACKS + 1]:
            first, last = _corner_tiles(world, zoom).tolist()
            tiles = list(product([zoom], range(first[0], last[0] + 1), range(first[1], last[1] + 1)))
            found = [(tile, data) for tile, data in zip(tiles, self.fetch(tiles), strict=True) if data]
            if found:
                sheet = Image.new(
                    "RGBA", ((last[0] - first[0] + 1) * _SIDE, (last[1] - first[1] + 1) * _SIDE)
                )
                for (_, column, row), data in found:
                    sheet.paste(
                        _tile(self.title, data), ((column - first[0]) * _SIDE, (row - first[1]) * _SIDE)
                    )
                return bent(sheet, (world * 2**zoom - first) * _SIDE, size)
        return None


def _tile(title: str, data: Any) -> Image.Image:
    try:
        return decoded(title, data, MAX_TILE_PIXELS).convert("RGBA").resize((_SIDE, _SIDE))
    except (InputError, TypeError):
        raise InputError(
            f"The tiles of {title} are not PNG, JPEG or WebP pictures of up to 1,024 pixels a side. "
            "Vector tiles are not read: use raster tiles, or add the streets as a GeoPackage."
        ) from None


def _on_square_map(degrees: np.ndarray) -> np.ndarray:
    """Web Mercator, from 0 to 1 eastwards and southwards."""
    latitude = np.radians(np.clip(degrees[:, 1], -_POLE_DEGREES, _POLE_DEGREES))
    return np.column_stack([degrees[:, 0] / 360 + 0.5, 0.5 - np.arcsinh(np.tan(latitude)) / (2 * np.pi)])


def _corner_tiles(world: np.ndarray, zoom: int) -> np.ndarray:
    return np.clip(np.reshape(box_of(world), (2, 2)) * 2**zoom, 0, 2**zoom - 1).astype(int)


def _to_wgs84(title: str, site: Site) -> Convert:
    if site.reference is None:
        raise InputError(f"Give the model's coordinate system, so that the tiles of {title} can be placed.")
    return site.reference.wgs84.forward


def served_tiles(server: TileServer, site: Site) -> TileMap:
    """Nothing is fetched until a map is painted. Raises InputError without a coordinate system."""
    resting_until, failure = -np.inf, ""

    def fetch(tiles: Sequence[Tile]) -> list[bytes | None]:
        """After a failure the server is left alone for a while, or each of a report's maps would wait."""
        nonlocal resting_until, failure
        if time.monotonic() > resting_until:
            try:
                return server.fetch(tiles)
            except InputError as error:
                resting_until, failure = time.monotonic() + _REST_S, str(error)
        raise InputError(failure)

    credit = _credit(server.attribution)
    return TileMap(server.host, credit, range(_DEEPEST + 1), fetch, _to_wgs84(server.host, site))


def mbtiles_facts(source: Source) -> tuple[list[int], str]:
    """Its zoom levels and its attribution. Raises InputError unless it holds pictures."""
    with database(source, "an MBTiles file") as db:
        exists = "SELECT tile_data FROM tiles WHERE zoom_level = ? LIMIT 1"
        samples = {zoom: row[0] for zoom in range(25) if (row := db.execute(exists, (zoom,)).fetchone())}
        credit = db.execute("SELECT value FROM metadata WHERE name = 'attribution'").fetchone()
    if not samples:
        raise InputError(f"{source.name} holds no tiles. Export it again.")
    _tile(source.name, samples[max(samples)])
    return list(samples), _credit(str(credit[0] or "")) if credit else ""


def read_mbtiles(source: Source, site: Site) -> TileMap:
    """Raises InputError unless the file has picture tiles at the network."""
    zooms, credit = mbtiles_facts(source)
    to_wgs84 = _to_wgs84(source.name, site)
    where = "FROM tiles WHERE zoom_level = ? AND tile_column BETWEEN ? AND ? AND tile_row BETWEEN ? AND ?"

    def span(zoom: int, first: Sequence[int], last: Sequence[int]) -> tuple[int, ...]:
        return zoom, first[0], last[0], 2**zoom - 1 - last[1], 2**zoom - 1 - first[1]  # rows run north

    def fetch(tiles: Sequence[Tile]) -> list[bytes | None]:
        with database(source, "an MBTiles file") as db:
            query = f"SELECT tile_data {where}"
            rows = [db.execute(query, span(zoom, place, place)).fetchone() for zoom, *place in tiles]
        return [row and row[0] for row in rows]

    world = _on_square_map(to_wgs84(site.network.xy[site.network.located]))
    with database(source, "an MBTiles file") as db:
        spans = [span(zoom, *_corner_tiles(world, zoom).tolist()) for zoom in zooms]
        here = [one[0] for one in spans if db.execute(f"SELECT 1 {where}", one).fetchone()]
    if not here or here[-1] < min(zooms[-1], 10):  # the coarsest tiles of any file cover whole countries
        raise InputError(
            f"{source.name} has no tiles at the network. Check that it is the right file, "
            "and check the model's coordinate system."
        )
    return TileMap(source.name, credit, here, fetch, to_wgs84)


def _credit(attribution: str) -> str:
    """Tile makers write it as HTML, of which only the words are kept."""
    return plain_text(html.unescape(re.sub(r"<[^<>]*>", "", attribution[:2000])), 200)
