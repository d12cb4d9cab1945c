"""The example district's streets, and background files of every kind, written as their standards say.

The pipes form a grid, 200 m apart. A street runs 4 m beside each row and each column but the last.
"""

import io
import json
import math
import sqlite3
import struct
import threading
from contextlib import closing, contextmanager
from functools import cache
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import shapefile
from PIL import Image
from pyproj import CRS, Transformer

from app.streets.places import read_places
from app.streets.sources import with_companions
from engine import read_network
from tests.application.example import CORNER, SPACING, model_text

GRID = "EPSG:27700"
ROWS = ("Mill Lane", "Ölstraße", "Łąkowa", "<b>Top</b> & <script>x</script>")
COLUMNS = ("High Street", "Church Road", "Back Lane")
RED = (255, 0, 0)
SPOT = (CORNER[0] + 250, CORNER[1] + 430)  # where every picture has its red square


def model(text):
    with TemporaryDirectory() as folder:
        (path := Path(folder, "district.inp")).write_bytes(text.encode())
        return read_network(path)


@cache
def district():
    return model(model_text())


def between(first, second, network=None):
    """The pipe that joins two nodes."""
    network = network or district()
    ends = {network.node_index[first], network.node_index[second]}
    return next(at for at, pair in enumerate(zip(network.start, network.end, strict=True)) if {*pair} == ends)


@cache
def _from_grid(crs):
    return Transformer.from_crs(GRID, crs, always_xy=True)


def converted(points, crs):
    return np.column_stack(_from_grid(crs).transform(*np.transpose(points)))


def streets(crs=GRID):
    """Names and lines, cut at every corner as in a GIS."""
    lines = [(name, [(at, row), (at + 1, row)]) for row, name in enumerate(ROWS) for at in range(3)]
    lines += [
        (name, [(column, at + 1), (column, at)]) for column, name in enumerate(COLUMNS) for at in range(3)
    ]
    return [(name, converted(np.array(line) * SPACING + CORNER + 4, crs).tolist()) for name, line in lines]


def places_from(*paths, crs=GRID, **options):
    sources = [source for path in paths for source in with_companions(path)]
    return read_places(district(), sources=sources, crs=crs, **options)


def write_geojson(path, lines, field="name", **members):
    features = [
        {
            "type": "Feature",
            "properties": {field: name},
            "geometry": {"type": "LineString", "coordinates": line},
        }
        for name, line in lines
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", **members, "features": features}))
    return path


def write_shapefile(path, crs=GRID, encoding="utf-8", cpg="UTF-8"):
    with shapefile.Writer(str(path), shapefile.POLYLINEZ, encoding=encoding) as writer:
        writer.field("CLASS", "C")
        writer.field("ST_NAME", "C", 60)
        for name, line in streets(crs):
            writer.linez([[[*point, 12.0] for point in line]])
            writer.record("minor", name)
    path.with_suffix(".prj").write_text(CRS(crs).to_wkt("WKT1_ESRI"))
    if cpg:
        path.with_suffix(".cpg").write_text(cpg)
    return path


def write_geopackage(path, code=27700):
    """Streets, and a named river that runs right on top of the first row of pipes."""
    river = converted([CORNER, np.add(CORNER, (600, 0))], f"EPSG:{code}").tolist()
    with closing(sqlite3.connect(path)) as db, db:
        db.executescript(
            "CREATE TABLE gpkg_contents (table_name);"
            "CREATE TABLE gpkg_spatial_ref_sys (srs_id, organization, organization_coordsys_id, definition);"
            "CREATE TABLE gpkg_geometry_columns (table_name, column_name, geometry_type_name, srs_id);"
            f"INSERT INTO gpkg_spatial_ref_sys VALUES (7, 'epsg', {code}, '');"
        )
        for table, lines in (('road "links"', streets(f"EPSG:{code}")), ("rivers", [("Alder", river)])):
            db.execute("INSERT INTO gpkg_geometry_columns VALUES (?, 'geom', 'LINESTRING', 7)", (table,))
            db.execute(f"CREATE TABLE [{table}] (fid INTEGER PRIMARY KEY, geom, name1)")
            for at, (name, line) in enumerate(lines):
                x, y = np.transpose(line)
                envelope = struct.pack("<4d", min(x), max(x), min(y), max(y)) * (at % 2)  # it is optional
                head = b"GP\0" + struct.pack("<Bi", 3 if envelope else 1, 7) + envelope
                shape = struct.pack("<BII4d", 1, 2, 2, *line[0], *line[1])
                db.execute(f"INSERT INTO [{table}] VALUES (NULL, ?, ?)", (head + shape, name))
    return path


def write_image(path, crs=GRID, degrees=0):
    """800 pixels a side, of 2 units each, with the red square off its middle."""
    pixels = np.full((800, 800, 3), 200, dtype=np.uint8)
    pixels[290:311, 490:511] = RED
    Image.fromarray(pixels).save(path)
    cos, sin = 2 * math.cos(math.radians(degrees)), 2 * math.sin(math.radians(degrees))
    x, y = converted([SPOT], crs)[0]
    world = (cos, sin, sin, -cos, x - 500 * cos - 300 * sin, y - 500 * sin + 300 * cos)
    path.with_suffix(f".{path.suffix[1]}{path.suffix[-1]}w").write_text("\r\n".join(map(str, world)))
    if crs != GRID:
        path.with_suffix(".prj").write_text(CRS(crs).to_wkt("WKT1_ESRI"))
    return path


@cache
def _spot_on_web_map():
    return converted([SPOT], "EPSG:3857")[0] / (2 * math.pi * 6378137) * (1, -1) + 0.5


def tile(zoom, column, row):
    x, y = (_spot_on_web_map() * 2**zoom - (column, row)) * 256
    across, down = np.meshgrid(np.arange(256) + 0.5, np.arange(256) + 0.5)
    red = np.maximum(abs(across - x), abs(down - y)) < 2 ** (zoom - 12)
    packed = io.BytesIO()
    Image.fromarray(np.where(red[..., None], RED, 200).astype(np.uint8)).save(packed, "PNG")
    return packed.getvalue()


def write_mbtiles(path, make=tile, shift=0):
    with closing(sqlite3.connect(path)) as db, db:
        db.executescript(
            "CREATE TABLE metadata (name, value);"
            "CREATE TABLE tiles (zoom_level, tile_column, tile_row, tile_data)"
        )
        db.execute("INSERT INTO metadata VALUES ('attribution', '<a href=\"x\">&copy; County</a> maps')")
        for zoom in (14, 15):
            x, y = (_spot_on_web_map() * 2**zoom).astype(int).tolist()
            for column, row in [(x + i, y + j) for i in (-1, 0, 1) for j in (-1, 0, 1)]:
                data = make(zoom, column, row)
                db.execute(
                    "INSERT INTO tiles VALUES (?, ?, ?, ?)", (zoom, column + shift, 2**zoom - 1 - row, data)
                )
    return path


@contextmanager
def tile_server(status=200, location="", deepest=19):
    """On loopback. Its `url` is a template, and `asked` lists the paths that were requested."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            server.asked.append(self.path)
            zoom, column, row = map(int, self.path.partition(".")[0].split("/")[1:])
            self.send_response(404 if zoom > deepest else status)
            self.send_header("Location", location + self.path)
            self.end_headers()
            if status == 200 and zoom <= deepest:
                self.wfile.write(tile(zoom, column, row))

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.asked, server.root = [], f"http://127.0.0.1:{server.server_port}"
        server.url = server.root + f"/{{z}}/{{x}}/{{y}}.png?key=secret{id(server)}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
