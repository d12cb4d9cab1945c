"""Streets and outlines from GeoJSON, shapefiles and GeoPackages."""

from __future__ import annotations

import codecs
import io
import json
import re
import sqlite3
import struct
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from shapely.errors import ShapelyError

from app.streets.coordinates import WGS84, Box, box_of, overlap
from app.streets.site import Site
from app.streets.sources import Bundle, Source, database, encoding_of, plain_text
from engine.errors import InputError, listed

MAX_POINTS = 1_000_000  # of one layer, around the network
# Columns that hold a street's name, best first, without case, spaces or underscores.
_NAME_FIELDS = (
    "streetname fullname fullstname stname roadname rdname street name name1 distname strname strassenname "
    "strasse straße straatnaam sttnaam straat naam nomvoie nomrue nom nombrevia nombre calle nomevia "
    "toponimo logradouro nome denumire nazwa nazev ulica navn namn nimi label"
)
_NOT_STREETS = ("waterway", "railway", "power", "boundary", "barrier", "aerialway")  # OpenStreetMap's keys
_NO_NAME = {"", "null", "<null>", "none", "unnamed", "unnamed road", "unknown", "n/a", "-"}
_STREET_LAYER = re.compile(r"street|road|highway|stra(ss|ß|at)|cent(re|er)line|voie|calle|weg", re.I)
_NOWHERE = 1e9  # no map reaches this far
_ENVELOPE_BYTES = (0, 32, 48, 48, 64)  # by the code in a GeoPackage geometry's flags
_LINES, _POLYGON, _COLLECTIONS = (1, 2), 3, 4  # Shapely's type numbers; collections from 4 on

Feature = tuple[Any, dict[str, Any]]  # a Shapely geometry, and its attributes


@dataclass(frozen=True, eq=False)
class VectorLayer:
    """One layer's lines and areas around the network, in the model's coordinates."""

    title: str
    lines: np.ndarray  # of Shapely lines
    names: np.ndarray  # one for each line; empty where it has none
    areas: np.ndarray  # the outlines of buildings and the like
    fields: tuple[str, ...]  # the columns that hold text
    name_field: str
    caveat: str


@dataclass(frozen=True)
class _Table:
    """A layer as its file has it. `within` gives at least the features in a box."""

    title: str
    crs: str
    extent: Box
    within: Callable[[Box], Iterable[Feature]]
    named: bool = True  # whether its lines are taken for streets


def read_vectors(bundle: Bundle, site: Site, name_field: str = "") -> list[VectorLayer]:
    """The layers of a GeoJSON, shapefile or GeoPackage that lie around the network.

    `name_field` is the column of street names, which is otherwise recognised by its title. Raises InputError
    for a file that is damaged, too large, or elsewhere.
    """
    main = bundle.main
    if main.suffix != ".gpkg":
        return [
            _layer(_shapefile(bundle) if main.suffix == ".shp" else _geojson(main, site), site, name_field)
        ]
    layers, problems = [], list[str]()
    with database(main, "a GeoPackage") as db:
        for table in _geopackage(main, db):
            try:
                layers.append(_layer(table, site, name_field))
            except _Elsewhere as error:  # its other layers may well be here
                problems += error.problems
    if not layers:
        raise InputError(
            *problems[:1] or [f"{main.name} has no layer of lines or areas. Export pictures as MBTiles."]
        )
    return layers


class _Elsewhere(InputError):
    """A layer has nothing to draw around the network."""


def _layer(table: _Table, site: Site, name_field: str) -> VectorLayer:
    try:
        conversion, around = site.fit(table.title, table.crs, table.extent)
    except InputError as error:
        raise _Elsewhere(*error.problems) from None
    shapes, rows, points = [], [], 0
    for shape, row in table.within(around):
        if shape is not None and overlap(shape.bounds, around):
            shapes.append(shape)
            rows.append(row)
            if (points := points + shapely.get_num_coordinates(shape)) > MAX_POINTS:
                raise InputError(
                    f"{table.title} has over {MAX_POINTS:,} points around the network, which is the limit. "
                    "Simplify it, or keep the streets alone."
                )
    parts, owner = np.array(shapes, dtype=object), np.arange(len(shapes))
    while (shapely.get_type_id(parts) >= _COLLECTIONS).any():
        parts, index = shapely.get_parts(parts, return_index=True)
        owner = owner[index]
    parts = shapely.transform(parts, conversion.forward)
    with np.errstate(all="ignore"):
        usable = (np.abs(shapely.bounds(parts)) < _NOWHERE).all(axis=1) & (shapely.length(parts) > 0)
    is_line = usable & np.isin(shapely.get_type_id(parts), _LINES)
    areas = shapely.get_exterior_ring(parts[usable & (shapely.get_type_id(parts) == _POLYGON)])
    if not is_line.any() and not len(areas):
        raise _Elsewhere(f"{table.title} has no lines or areas near the network. Add the streets as lines.")
    rows = [rows[at] for at in owner[is_line]]
    fields = tuple(
        dict.fromkeys(key for row in rows for key, value in row.items() if isinstance(value, str) and value)
    )
    field = _name_field(fields, name_field) or (_usual_name_field(fields) if table.named else "")
    names = np.array([_name(row, field) for row in rows], dtype=object)
    return VectorLayer(table.title, parts[is_line], names, areas, fields, field, conversion.caveat)


def _name_field(fields: Sequence[str], wanted: str) -> str:
    return next((field for field in fields if wanted and _bare(field) == _bare(wanted)), "")


def _usual_name_field(fields: Sequence[str]) -> str:
    return next(filter(None, (_name_field(fields, usual) for usual in _NAME_FIELDS.split())), "")


def _bare(field: str) -> str:
    return re.sub(r"[\s_]", "", field).lower()


def _name(row: dict[str, Any], field: str) -> str:
    name = plain_text(row.get(field)) if field else ""
    other = not row.get("highway") and any(row.get(key) for key in _NOT_STREETS)
    return "" if other or name.lower() in _NO_NAME else name


def _extent(title: str, shapes: Sequence[Any]) -> Box:
    corners = shapely.bounds(np.array(shapes, dtype=object)).reshape(-1, 2)
    corners = corners[np.isfinite(corners).all(axis=1)]
    if not len(corners):
        raise InputError(f"{title} has no lines or areas. Add the streets as lines.")
    return box_of(corners)


def geojson_features(source: Source) -> tuple[list[Feature], dict[str, Any]]:
    """A GeoJSON's features, and the whole document. Raises InputError, naming the line or the feature."""
    try:
        document = json.loads(source.text())
    except json.JSONDecodeError as error:
        raise InputError(
            f"{source.name}, line {error.lineno}, column {error.colno}: this is not valid JSON. "
            "Export it again as GeoJSON."
        ) from None
    except (RecursionError, ValueError):
        document = None
    kind = document.get("type") if isinstance(document, dict) else None
    listing = document.get("features") if kind == "FeatureCollection" else [document]
    if kind not in ("FeatureCollection", "Feature") or not isinstance(listing, list):
        raise InputError(f"{source.name} is not a GeoJSON collection of features. Export it as GeoJSON.")
    features = []
    for number, feature in enumerate(listing, start=1):
        try:
            features.append((_shape(feature["geometry"]), dict(feature.get("properties") or {})))
        except (
            ShapelyError,
            LookupError,
            TypeError,
            ValueError,
            AttributeError,
            RecursionError,
            OverflowError,
        ):
            raise InputError(
                f"{source.name}, feature {number}: its geometry cannot be read. Mend or delete it."
            ) from None
    return features, document


def _shape(geometry: dict[str, Any] | None) -> Any:
    if not geometry or (geometry["type"] == "LineString" and len(geometry["coordinates"]) < 2):
        return None
    with np.errstate(invalid="ignore"):
        if geometry["type"] in ("LineString", "MultiLineString"):  # which may carry a height and a measure
            lines = [geometry["coordinates"]] if geometry["type"] == "LineString" else geometry["coordinates"]
            return shapely.MultiLineString([[point[:2] for point in line] for line in lines if len(line) > 1])
        return shapely.geometry.shape(geometry)


def _geojson(source: Source, site: Site) -> _Table:
    features, document = geojson_features(source)
    extent = _extent(source.name, [shape for shape, _ in features])
    crs = ""
    with suppress(LookupError, TypeError):
        crs = str(document["crs"]["properties"]["name"])
    # The standard says WGS84, but a GIS writes whatever it has.
    degrees = max(map(abs, extent)) <= 180 and not site.is_drawn_alike(extent)
    if not crs and document.get("crs", True) and degrees:
        crs = WGS84
    return _Table(source.name, crs, extent, lambda _: features)


def _shapefile(bundle: Bundle) -> _Table:
    import shapefile

    main = bundle.main
    if ".dbf" not in bundle.companions:
        raise InputError(f"{main.name} needs {main.stem}.dbf, which holds its names. Add that and its .prj.")
    shapes, table = main.read(), bundle.companions[".dbf"].read()
    damaged = InputError(f"{main.name} or its .dbf is damaged, or they are not a pair. Export them again.")
    # The header has a signature, the length in 16-bit words, and the extent.
    if len(shapes) < 100 or shapes[:4] != b"\0\0\x27\x0a" or 2 * int.from_bytes(shapes[24:28]) > len(shapes):
        raise damaged

    def within(box: Box) -> Iterator[Feature]:
        try:
            with warnings.catch_warnings(action="ignore"):
                encoding = _dbf_encoding(bundle, table)
                reader = shapefile.Reader(
                    shp=io.BytesIO(shapes), dbf=io.BytesIO(table), encoding=encoding, encodingErrors="replace"
                )
                count = 0
                for count, shape in enumerate(reader.iterShapes(), start=1):
                    if shape and len(shape.points) > 1 and overlap(tuple(shape.bbox), box):
                        record = reader.record(count - 1)  # None if it was deleted
                        if record is not None:
                            yield _shape(shape.__geo_interface__), record.as_dict()
                if count != reader.numRecords:
                    raise damaged
        except InputError:
            raise
        except Exception:  # pyshp has no one error for a damaged file
            raise damaged from None

    return _Table(main.name, bundle.crs, struct.unpack("<4d", shapes[36:68]), within)


def _dbf_encoding(bundle: Bundle, table: bytes) -> str:
    if ".cpg" in bundle.companions:
        stated = (
            bundle.companions[".cpg"].text().strip().upper().removeprefix("ANSI").removeprefix("OEM").strip()
        )
        stated = re.sub(r"^8859-?", "iso8859-", stated)
        with suppress(LookupError, ValueError):
            return codecs.lookup(f"cp{stated}" if stated.isdigit() else stated).name
    records = table[int.from_bytes(table[8:10], "little") :]
    return encoding_of(b"\n".join(re.split(rb"[ \0]{2,}", records))).removesuffix("-sig")


def _geopackage(source: Source, db: sqlite3.Connection) -> Iterator[_Table]:
    layers = db.execute(
        "SELECT table_name, column_name, organization, organization_coordsys_id, definition, c.srs_id"
        " FROM gpkg_geometry_columns c LEFT JOIN gpkg_spatial_ref_sys USING (srs_id)"
        " WHERE upper(geometry_type_name) NOT LIKE '%POINT'"
    ).fetchall()
    streets = [layer[0] for layer in layers if _STREET_LAYER.search(str(layer[0]))]
    for name, column, authority, code, definition, number in layers:
        title = f"{source.name}, layer {plain_text(name)}"
        crs = f"EPSG:{code}" if str(authority).upper() == "EPSG" else str(definition or "")
        if number in (0, -1) or crs.lower() == "undefined" or crs.startswith(("LOCAL_CS", "ENGCRS")):
            crs = ""
        table, shape = (f'"{str(word).replace(chr(34), 2 * chr(34))}"' for word in (name, column))
        blobs = db.execute(f"SELECT {shape} FROM {table}")
        boxes = np.array([_envelope(title, blob) for (blob,) in blobs], dtype=float).reshape(-1, 4)
        known = boxes[np.isfinite(boxes).all(axis=1)]

        def within(
            box: Box, query: str = f"SELECT {shape}, * FROM {table}", title: str = title
        ) -> Iterator[Feature]:
            rows = db.execute(query)
            columns = [about[0] for about in rows.description[1:]]
            for blob, *values in rows:
                if overlap(_envelope(title, blob), box):
                    yield _unpacked(title, blob), dict(zip(columns, values, strict=True))

        if len(known):
            yield _Table(title, crs, box_of(known.reshape(-1, 2)), within, name in streets or not streets)


def _envelope(title: str, blob: Any) -> Box:
    """From the header where it is there, which spares reading a whole county's shapes."""
    if isinstance(blob, bytes) and len(blob) >= 40 and blob[3] & 0b1110:
        west, east, south, north = struct.unpack("<4d" if blob[3] & 1 else ">4d", blob[8:40])
        return west, south, east, north
    return (np.nan,) * 4 if blob is None else _unpacked(title, blob).bounds


def _unpacked(title: str, blob: Any) -> Any:
    with suppress(ShapelyError, LookupError, TypeError, NotImplementedError), np.errstate(invalid="ignore"):
        if blob[:2] == b"GP":
            return shapely.from_wkb(blob[8 + _ENVELOPE_BYTES[blob[3] >> 1 & 7] :])
    raise InputError(f"{title} has a curved or damaged shape. Export it with straight segments.")


def unknown_field(layers: Sequence[VectorLayer], wanted: str) -> list[str]:
    """A problem, if no layer has the column that the user chose."""
    fields = list(dict.fromkeys(field for layer in layers for field in layer.fields))
    if not wanted or not layers or _name_field(fields, wanted):
        return []
    return [f"No street layer has a column '{wanted}'. Choose one of: {listed(fields, 12) or 'none'}."]
