import gzip
import io
import json
import zipfile

import numpy as np
import pytest
from PIL import Image

from app.streets import background, sources, vectors
from app.streets.places import read_places
from app.streets.sources import Source
from app.streets.tiles import MAX_TILES, TileServer
from engine import InputError
from tests.application.example import CORNER
from tests.streets import village
from tests.streets.village import (
    COLUMNS,
    GRID,
    ROWS,
    SPOT,
    between,
    district,
    places_from,
    streets,
    tile_server,
    write_geojson,
    write_geopackage,
    write_image,
    write_mbtiles,
    write_shapefile,
)

VIEW = (CORNER[0] - 100, CORNER[1] - 50, CORNER[0] + 700, CORNER[1] + 650)


def zipped(path, *files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for file in files:
            archive.write(file, f"export/{file.name}")
    return path


def named(crs):
    return {"type": "name", "properties": {"name": crs}}


VECTORS = {
    "GeoJSON in WGS84": lambda at: write_geojson(at / "a.geojson", streets("EPSG:4326")),
    "GeoJSON as the model": lambda at: write_geojson(at / "a.json", streets(), "STREET_NAME"),
    "GeoJSON in UTM": lambda at: write_geojson(
        at / "a.geojson", streets("EPSG:32630"), crs=named("urn:ogc:def:crs:EPSG::32630")
    ),
    "GeoJSON in CRS84": lambda at: write_geojson(
        at / "a.geojson", streets("EPSG:4326"), crs=named("urn:ogc:def:crs:OGC:1.3:CRS84")
    ),
    "shapefile": lambda at: write_shapefile(at / "a.shp"),
    "shapefile in UTM": lambda at: write_shapefile(at / "a.shp", "EPSG:32630", cpg=""),
    "shapefile in a code page": lambda at: write_shapefile(at / "a.shp", encoding="cp1250", cpg="ANSI 1250"),
    "zipped shapefile": lambda at: zipped(at / "z.zip", *write_shapefile(at / "a.shp").parent.glob("a.*")),
    "GeoPackage": lambda at: write_geopackage(at / "a #1.gpkg"),
    "zipped GeoPackage in WGS84": lambda at: zipped(at / "z.zip", write_geopackage(at / "a.gpkg", 4326)),
}


@pytest.mark.parametrize("write", VECTORS.values(), ids=VECTORS)
def test_every_kind_of_street_file_gives_the_same_streets(write, tmp_path):
    places = places_from(write(tmp_path))
    assert places.warnings == []
    assert set(places.background.names) - {""} == {*ROWS, *COLUMNS}
    assert places.where(between("J00", "J01")) == "Mill Lane, between High Street and Church Road"
    first = places.background.lines[list(places.background.names).index("Mill Lane")]
    assert first.coords[0] == pytest.approx(np.add(CORNER, 4), abs=0.05)


def test_without_the_models_crs_only_a_file_with_the_same_numbers_is_used(tmp_path):
    same = places_from(write_shapefile(tmp_path / "a.shp"), crs="")
    assert (same.street(between("J00", "J01")), same.link_position(0)) == ("Mill Lane", None)
    other = places_from(write_geojson(tmp_path / "b.geojson", streets("EPSG:4326")), crs="")
    assert not len(other.background.lines)
    assert "b.geojson is in WGS 84 (EPSG:4326). Give the model's coordinate system" in other.warnings[0]


def test_one_name_cut_in_mid_letter_spoils_no_other(tmp_path):
    path = write_shapefile(tmp_path / "a.shp", cpg="")
    table = path.with_suffix(".dbf")
    table.write_bytes(table.read_bytes().replace(b"Back Lane ", b"Back Lane\xc3", 1))
    assert set(ROWS) < set(places_from(path).background.names)


def test_an_unusual_column_of_names_can_be_chosen(tmp_path):
    path = write_geojson(tmp_path / "a.geojson", streets(), "BEZ")
    assert places_from(path).background.understood == ["a.geojson: 21 lines without names."]
    assert places_from(path, name_field="bez").street(between("J00", "J01")) == "Mill Lane"
    assert places_from(path, name_field="X").warnings == [
        "No street layer has a column 'X'. Choose one of: BEZ."
    ]


def test_rivers_buildings_and_points_name_no_pipe(tmp_path):
    line = [list(CORNER), [CORNER[0] + 600, CORNER[1]]]
    shapes = [
        ({"name": "Alder", "waterway": "river"}, {"type": "MultiLineString", "coordinates": [line]}),
        ({"name": "Hall"}, {"type": "Polygon", "coordinates": [[*line, list(SPOT), line[0]]]}),
        ({"name": "Pump"}, {"type": "Point", "coordinates": line[0]}),
        (None, None),
    ]
    features = [{"type": "Feature", "properties": row, "geometry": shape} for row, shape in shapes]
    (path := tmp_path / "a.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "features": features})
    )
    places = places_from(path)
    assert (len(places.background.lines), len(places.background.areas)) == (1, 1)
    assert places.where(between("J00", "J01")) == ""


def red_spot(places, view=VIEW):
    """Where the red square is painted, in the model's coordinates."""
    jpeg, problems = places.background.picture(view, (800, 700))
    assert problems == places.warnings == []
    pixels = np.asarray(Image.open(io.BytesIO(jpeg))).astype(int)
    down, across = np.nonzero(pixels[..., 0] - pixels[..., 1] > 80)
    size = (view[2] - view[0]) / 800
    return view[0] + size * (across.mean() + 0.5), view[3] - size * (down.mean() + 0.5)


@pytest.mark.parametrize(
    ("name", "crs", "degrees"), [("a.png", GRID, 0), ("a.jpg", GRID, 25), ("a.tif", "EPSG:32631", -10)]
)
def test_an_image_lies_where_its_world_file_says(name, crs, degrees, tmp_path):
    places = places_from(write_image(tmp_path / name, crs, degrees))
    assert red_spot(places) == pytest.approx(SPOT, abs=0.6)
    far = (CORNER[0] - 2400, CORNER[1] - 2100, CORNER[0] + 2400, CORNER[1] + 2100)
    assert red_spot(places, far) == pytest.approx(SPOT, abs=4)


def test_mbtiles_lie_in_place_and_their_credit_is_plain_text(tmp_path):
    places = places_from(write_mbtiles(tmp_path / "a.mbtiles"))
    assert red_spot(places) == pytest.approx(SPOT, abs=2)
    assert places.background.attribution == "© County maps"


@pytest.mark.parametrize("deepest", [19, 15])
def test_a_tile_server_is_asked_only_when_a_map_is_painted_and_only_once(deepest):
    with tile_server(deepest=deepest) as server:
        places = places_from(server=TileServer(server.url, "© Us"))
        assert server.asked == []
        assert red_spot(places) == pytest.approx(SPOT, abs=2)
        asked = list(server.asked)
        red_spot(places)
    assert server.asked == asked and len(set(asked)) == len(asked) <= MAX_TILES


def test_a_failing_tile_server_is_named_without_its_key_and_no_other_is_contacted():
    with tile_server() as other, tile_server(302, other.root) as moved, tile_server(403) as refusing:
        for server, said in ((moved, "refused a tile (302)"), (refusing, "refused a tile (403)")):
            answer = places_from(server=TileServer(server.url, "©")).background.picture(VIEW, (80, 70))
            assert answer == (None, [f"127.0.0.1 {said}. Check the tile URL."])
    assert other.asked == []


@pytest.mark.parametrize(
    "url",
    ["file:///{z}/{x}/{y}.png", "http://127.0.0.1/{z}/{x}.png", "http://127.0.0.1/{z.real}/{x}/{y}", "tiles"],
)
def test_a_tile_url_is_checked(url):
    with pytest.raises(InputError, match="A tile URL starts with"):
        TileServer(url, "©")


def test_tiles_need_their_attribution():
    with pytest.raises(InputError, match="attribution"):
        TileServer("http://127.0.0.1/{z}/{x}/{-y}.png", " ")


def written(path, content):
    path.write_bytes(content)
    return path


def without(path, suffix):
    path.with_suffix(suffix).unlink()
    return path


def cut(path, suffix):
    data = path.with_suffix(suffix).read_bytes()
    path.with_suffix(suffix).write_bytes(data[: len(data) // 2])
    return path


def with_world(path, text):
    path.with_suffix(".pgw").write_text(text)
    return path


BAD = {
    "a.dwg is not a kind": lambda at: written(at / "a.dwg", b"AC1027"),
    "a.geojson cannot be read": lambda at: at / "a.geojson",
    "a.geojson, line 2, column 1": lambda at: written(at / "a.geojson", b'{"type":\n'),
    "a.json is not a GeoJSON": lambda at: written(at / "a.json", b"[" * 100_000),
    "a.geojson, feature 1": lambda at: write_geojson(at / "a.geojson", [("A", [[1, "x"], [2, 3]])]),
    "a.geojson has no lines": lambda at: write_geojson(at / "a.geojson", []),
    "lies elsewhere": lambda at: write_geojson(at / "a.geojson", [("A", [[10, 50], [10.1, 50]])]),
    "a.shp names no coordinate": lambda at: without(write_shapefile(at / "a.shp", "EPSG:32630"), ".prj"),
    "a.shp needs a.dbf": lambda at: without(write_shapefile(at / "a.shp"), ".dbf"),
    "a.shp or its .dbf is damaged": lambda at: cut(write_shapefile(at / "a.shp"), ".shp"),
    "b.shp or its .dbf is damaged": lambda at: cut(write_shapefile(at / "b.shp"), ".dbf"),
    "a.dbf belongs to a .shp": lambda at: write_shapefile(at / "a.shp").with_suffix(".dbf"),
    "a.gpkg is not a GeoPackage": lambda at: written(at / "a.gpkg", b"not a database, but long enough"),
    "a.zip is damaged": lambda at: written(at / "a.zip", b"PK"),
    "a.png needs its world file, a.pgw": lambda at: without(write_image(at / "a.png"), ".pgw"),
    "a.pgw is not a world file": lambda at: with_world(write_image(at / "a.png"), "0 0 0 0 1 1"),
    "a.png is not a PNG": lambda at: cut(write_image(at / "a.png"), ".png"),
    "Vector tiles are not read": lambda at: write_mbtiles(
        at / "a.mbtiles", lambda *_: gzip.compress(b"\x1a")
    ),
    "no tiles at the network": lambda at: write_mbtiles(at / "a.mbtiles", shift=50),
}


@pytest.mark.parametrize("said", BAD)
def test_a_bad_file_is_named_and_the_others_are_still_shown(said, tmp_path):
    places = places_from(BAD[said](tmp_path), write_geojson(tmp_path / "good.geojson", streets()))
    assert len(places.warnings) == 1 and said in places.warnings[0]
    assert len(places.background.lines) == len(streets())


@pytest.mark.parametrize(
    ("module", "limit", "value", "write"),
    [
        (sources, "MAX_BYTES", 1000, VECTORS["GeoJSON in WGS84"]),
        (sources, "MAX_BYTES", 3000, VECTORS["zipped shapefile"]),
        (sources, "MAX_DATABASE_BYTES", 1000, VECTORS["GeoPackage"]),
        (vectors, "MAX_POINTS", 40, VECTORS["shapefile"]),
        (background, "MAX_PIXELS", 600_000, lambda at: write_image(at / "a.png")),
    ],
)
def test_limits_are_kept(module, limit, value, write, tmp_path, monkeypatch):
    monkeypatch.setattr(module, limit, value)
    places = places_from(write(tmp_path))
    assert "limit" in places.warnings[0] and not places.background.understood


@pytest.mark.parametrize("kind", ["GeoJSON in UTM", "shapefile", "GeoPackage", "zipped shapefile"])
def test_random_damage_never_raises(kind, tmp_path):
    path, rng = VECTORS[kind](tmp_path), np.random.default_rng(0)
    whole = path.read_bytes()
    filled = np.flatnonzero(np.frombuffer(whole, np.uint8))
    for _ in range(40):
        data = bytearray(whole)
        for at in rng.choice(filled, 3):
            data[at] = rng.integers(256)
        places = places_from(written(path, data))
        assert places.warnings or places.background.understood
        places.where(0)


def test_a_model_without_coordinates_takes_no_background(tmp_path):
    network = village.model(village.model_text().partition("[COORDINATES]")[0])
    places = read_places(network, sources=[Source("a.geojson", write_geojson(tmp_path / "a", streets()))])
    assert "has no coordinates" in places.warnings[0]
    assert [places.where(link) for link in range(len(district().link_ids))] == [""] * 25
