import io
import json
from pathlib import Path

import pytest
from flask import Flask
from pyproj import CRS

from app.server.routes import routes
from app.streets.stored import places_of, tile_choice
from app.streets.tiles import TileServer
from app.workspace import Workspace, archive, loading
from tests.application.example import CORNER, example
from tests.application.test_commands import PERIODS, seepline
from tests.streets.village import GRID, ROWS, streets, tile_server, write_geojson, write_shapefile

VIEW = {"west": CORNER[0], "south": CORNER[1], "east": CORNER[0] + 600, "north": CORNER[1] + 600}
VIEW |= {"width": 100, "height": 100}


@pytest.fixture
def saved(tmp_path):
    """A workspace, an investigation in it, and a client of its routes."""
    workspace, server = Workspace(tmp_path / "workspace"), Flask(__name__)
    server.register_blueprint(routes(workspace))
    key = example().add_to(workspace)
    workspace.update(key, crs=GRID)
    return workspace, key, server.test_client()


def test_a_shapefile_arrives_in_parts_and_changes_no_answer(saved, tmp_path):
    workspace, key, client = saved
    url, before = f"/api/investigations/{key}/background", loading.fingerprint(workspace.get(key))
    assert client.get(url).json is None
    shapes = write_shapefile(tmp_path / "roads.shp")
    for suffix in (".shp", ".shx", ".prj", ".dbf"):
        assert not client.get(url).json or not client.get(url).json["streets"]
        part = shapes.with_suffix(suffix)
        assert client.post(url, query_string={"name": part.name}, data=part.read_bytes()).status_code == 200
    outline = client.get(url).json
    assert sorted(outline["streets"][outline["names"].index(ROWS[1])]) == [300204, 300204, 400004, 400604]
    assert loading.fingerprint(workspace.get(key)) == before
    assert not workspace.add_run(key, "locate", example().request).of("background")


def test_a_broken_upload_never_replaces_a_good_one_and_a_damaged_copy_is_named(saved, tmp_path):
    workspace, key, client = saved
    url = f"/api/investigations/{key}/background?name=a.geojson"
    good = write_geojson(tmp_path / "a.geojson", streets()).read_bytes()
    client.post(url, data=good)
    refusal = client.post(url, data=good[:-20])
    assert refusal.status_code == 400 and "a.geojson, line 1" in refusal.json["error"]
    assert len(places_of(workspace, workspace.get(key)).background.lines) == len(streets())

    workspace.path(key, workspace.get(key).of("background")[0]).write_bytes(b"")
    assert "a.geojson is damaged" in places_of(workspace, workspace.get(key)).warnings[0]
    client.post(url, data=good)
    assert places_of(workspace, workspace.get(key)).warnings == []


def test_an_imported_tile_url_is_not_contacted(saved):
    workspace, key, client = saved
    with tile_server() as server:
        workspace.update(key, choices={"tiles": tile_choice(key, TileServer(server.url, "©"))})
        archive.export_archive(workspace, key, packed := io.BytesIO())
        imported = archive.import_archive(workspace, packed).id
        theirs = client.get(f"/api/investigations/{imported}/background/picture", query_string=VIEW)
        assert (theirs.json["jpeg"], server.asked) == (None, [])
        assert client.get(f"/api/investigations/{key}/background/picture", query_string=VIEW).json["jpeg"]


@pytest.mark.parametrize("change", [{"width": 1e6}, {"east": 0}, {"north": "nan"}, {"west": "x"}])
def test_a_picture_needs_a_box_and_a_modest_size(saved, change):
    _, key, client = saved
    url = f"/api/investigations/{key}/background/picture"
    assert client.get(url, query_string=VIEW | change).status_code == 400


@pytest.fixture
def locate(tmp_path, monkeypatch):
    example().write(tmp_path)
    monkeypatch.chdir(tmp_path)
    write_shapefile(tmp_path / "roads.shp")
    return ["locate", "district.inp", "--pressures", "pressures.csv", *PERIODS, "--estimator", "gsi"]


def test_the_command_line_takes_backgrounds_and_writes_gpx_and_kml(locate):
    Path("model.prj").write_text(CRS(GRID).to_wkt("WKT1_ESRI"))
    outputs = ["--report", "r.html", "--gpx", "s.gpx", "--kml", "s.kml"]
    with tile_server(403) as server:
        given = [
            "--background",
            "roads.shp",
            "--crs",
            "model.prj",
            "--tiles",
            server.url,
            "--attribution",
            "©",
        ]
        answer = json.loads(seepline(*locate, *given, *outputs, "--json").stdout)
    assert "127.0.0.1 refused a tile (403). Check the tile URL." in answer["warnings"]
    run = next(run for run in answer["runs"] if run["where"] and "<" not in run["where"])
    assert run["latitude"] == pytest.approx(52.6, abs=0.01)
    assert all(run["where"] in Path(name).read_text(encoding="utf-8") for name in outputs[1::2])


@pytest.mark.parametrize(
    ("more", "said"),
    [
        ("--gpx s.gpx", "Add --crs"),
        ("--crs none.prj", "There is no file none.prj"),
        ("--background none.shp", "none.shp cannot be read"),
        ("--background roads.shp --street-field X", "Choose one of: CLASS, ST_NAME"),
        ("--background roads.shp --csv roads.dbf", "would overwrite"),
        ("--tiles http://127.0.0.1/{z}/{x}/{y}.png --attribution Us", "Give the model's coordinate system"),
    ],
)
def test_what_cannot_be_used_is_refused_before_the_work(locate, more, said):
    assert said in seepline(*locate, *more.split(), status=2).stderr
