import json
import re
from dataclasses import replace

import numpy as np
import pytest
from pyproj import CRS, Geod

from app.streets.coordinates import georeference
from app.streets.inp_notes import link_notes
from app.streets.places import read_places
from app.streets.sources import Source
from app.streets.walks import LONGEST_M, plan_walks
from engine import InputError, read_network
from sample_networks.samples import load_sample
from sample_networks.streets import town_streets
from sample_networks.town import lay_out
from tests.application.example import CORNER, model_text
from tests.streets.village import between, district, model, places_from, streets, write_geojson


@pytest.fixture
def places(tmp_path):
    return places_from(write_geojson(tmp_path / "streets.geojson", streets()))


@pytest.fixture(scope="module")
def town():
    sample = load_sample("town", "")
    source = Source("streets.geojson", sample.files["background"])
    return read_places(read_network(sample.files["network"]), sources=[source], crs=sample.crs)


def moved(east, north, scale=1.0):
    """The district, with its corner somewhere else."""
    return replace(district(), xy=(district().xy - CORNER) * scale + (east, north))


@pytest.mark.parametrize(
    ("nodes", "said"),
    [
        ("J11 J12", "Ölstraße, between Church Road and Back Lane"),
        ("J01 J11", "Church Road, between Mill Lane and Ölstraße"),
        ("J02 J03", "Mill Lane, off Back Lane"),
        ("J10 J11 J12", "Ölstraße, between High Street and Back Lane"),
        ("J12 J11 J10", "Ölstraße, between Back Lane and High Street"),
        ("J03 J13", ""),  # it only ends at streets
        ("R J00", ""),
    ],
)
def test_pipes_are_described_by_street(places, nodes, said):
    assert places.where(*map(between, nodes.split(), nodes.split()[1:])) == said


def test_a_node_is_described_by_its_corner(places):
    described = [places.where_node(district().node_index[node]) for node in ("J01", "J03", "R")]
    assert described == ["Corner of Mill Lane and Church Road", "Mill Lane", ""]


def test_a_street_too_far_to_lie_in_is_only_near(tmp_path):
    lines = [("Ring Road", [[CORNER[0] + 640, CORNER[1]], [CORNER[0] + 640, CORNER[1] + 600]])]
    assert (
        places_from(write_geojson(tmp_path / "a.json", lines)).where(between("J03", "J13"))
        == "Near Ring Road"
    )


def test_a_ring_has_corners_on_both_sides_of_its_seam(tmp_path):
    def at(*points):
        return (np.array(points) + CORNER).tolist()

    lines = [
        ("The Square", at((100, 0), (200, 0), (200, 200), (0, 200), (0, 0), (100, 0))),
        *((name, at((x, y), (x - 50, y - 50))) for name, x, y in (("A", 0, 0), ("B", 200, 0), ("C", 0, 200))),
    ]
    said = places_from(write_geojson(tmp_path / "a.json", lines)).where(between("J00", "J01"))
    assert said == "The Square, between A and B"


@pytest.mark.parametrize("scale", [1 / 0.3048, 0.01])
def test_distances_to_streets_are_metres_whatever_the_drawing_is_in(scale, tmp_path):
    lines = [(name, ((np.array(line) - CORNER + 14) * scale + 1000).tolist()) for name, line in streets()]
    source = Source("a.json", write_geojson(tmp_path / "a.json", lines))
    places = read_places(moved(1000, 1000, scale), sources=[source])
    assert (places.street(between("J11", "J12")), places.where(between("J03", "J13"))) == ("Ölstraße", "")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252", "utf-16"])
def test_without_streets_the_models_comments_and_tags_speak(encoding):
    text = model_text().replace("MAIN R J00 200 200 120", "MAIN R J00 200 200 120 ; Rue de l'Église\t;")
    text = text.replace("Straße→Ω", "P13").replace(
        "[END]", "[TAGS]\nNODE P0 no\nlink MAIN DMA_4\nLINK P1 PVC"
    )
    assert link_notes(text.encode(encoding), model(text).link_ids) == {
        "MAIN": "Rue de l'Église; DMA 4",
        "P1": "PVC",
    }
    network = model(text)
    assert read_places(network, text.encode(encoding)).where(network.link_index["P1"]) == "PVC"


def test_a_model_in_small_units_takes_streets_in_its_own_but_not_in_degrees(tmp_path):
    own = [(name, ((np.array(line) - CORNER) / 10).tolist()) for name, line in streets()]
    for lines, street in ((own, "Ölstraße"), (streets("EPSG:4326"), "")):
        source = Source("a.json", write_geojson(tmp_path / "a.json", lines))
        places = read_places(moved(0, 0, 0.1), sources=[source])
        assert (places.street(between("J11", "J12")), bool(places.warnings)) == (street, not street)


def test_a_comment_on_every_pipe_is_no_description():
    text = re.sub(r"(?m)( 1[12]0)$", r"\1 ;Pipe", model_text())
    assert link_notes(text.encode(), district().link_ids) == {}


def test_a_known_point_gets_its_known_position():
    # Caister water tower, in the British grid and in WGS84.
    places = read_places(moved(651409.903, 313177.270), crs="27700")
    position = places.node_position(district().node_index["J00"])
    assert position == pytest.approx((52.65798, 1.71605), abs=5e-5)
    assert re.fullmatch(r"geo:52\.6579\d,1\.716\d\d", position.link)


@pytest.mark.parametrize(
    ("crs", "east", "north"), [("3857", 1e6, 7e6), ("2263", 1e6, 2e5), ("27700", 3e3, 2e3)]
)
def test_a_unit_is_measured_on_the_ground(crs, east, north):
    places = read_places(moved(east, north), crs=crs)
    a, b = (places.node_position(district().node_index[node]) for node in ("J00", "J01"))
    assert 200 * places.site.metres[0] == pytest.approx(
        Geod(ellps="WGS84").inv(*a[::-1], *b[::-1])[2], rel=1e-4
    )


def test_a_system_with_no_datum_shift_is_refused_for_the_model_and_for_a_background(tmp_path):
    network = moved(587_000, 325_000)  # Bucharest
    with pytest.raises(InputError, match=r"No datum shift is known .*EPSG:31700.* Use .*EPSG:3844"):
        georeference(network, "EPSG:31700")
    line = [("Calea", [[587_000, 325_000], [587_600, 325_000]])]
    path = write_geojson(tmp_path / "a.json", line, crs={"properties": {"name": "EPSG:31700"}})
    places = read_places(network, sources=[Source("a.json", path)], crs="EPSG:3844")
    assert places.warnings[0].startswith("a.json: No datum shift") and not len(places.background.lines)


def test_a_modern_system_with_no_datum_shift_is_used_with_a_warning():
    places = read_places(moved(500_000, 2_500_000), crs="EPSG:4547")  # CGCS2000
    assert places.link_position(0) and "none was applied" in places.warnings[0]


def test_a_datum_shift_from_another_region_is_no_secret():
    assert read_places(moved(400_000, 300_000), crs="EPSG:27700").warnings == []
    reference = georeference(moved(650_000, -200_000), "EPSG:27700")  # in France
    assert "made for another region" in reference.wgs84.caveat and reference.accuracy_m is None


def test_a_prj_with_its_own_datum_shift_is_used():
    own = CRS("EPSG:31700").to_wkt("WKT1_GDAL").replace('"7024"]],', '"7024"]],TOWGS84[28,-121,-77,0,0,0,0],')
    ours, official = (read_places(moved(587_000, 325_000), crs=crs) for crs in (own, "EPSG:3844"))
    assert ours.link_position(0) == pytest.approx(official.link_position(0), abs=1e-4)


def test_the_sample_towns_streets_are_what_their_script_makes(town):
    assert json.loads(town_streets(lay_out()[0])) == json.loads(
        load_sample("town", "").files["background"].read_bytes()
    )
    network = town.site.network
    unnamed = [network.link_ids[pipe] for pipe in np.flatnonzero(network.is_pipe) if not town.street(pipe)]
    assert (unnamed, town.warnings) == (["WorksMain", "TankMain"], [])


def test_one_street_is_walked_from_end_to_end(places):
    street = [between(f"J1{at}", f"J1{at + 1}") for at in (1, 0)]
    side = between("J01", "J11")
    first, second = plan_walks(places, [street[0], side, street[1]], np.ones(25))
    assert [district().node_ids[node] for node in first.nodes] == ["J12", "J11", "J10"]
    assert (first.where, second.pipes) == ("Ölstraße, between Back Lane and High Street", (side,))


@pytest.mark.parametrize("seed", range(6))
def test_runs_are_unbroken_and_hold_each_pipe_once(town, seed):
    network, rng = town.site.network, np.random.default_rng(seed)
    places = town if seed % 2 else read_places(network)
    area = rng.permutation(np.flatnonzero(network.is_pipe))[: rng.integers(1, 300)].tolist()
    walks = plan_walks(places, area, rng.random(len(network.link_ids)))
    assert sorted(pipe for walk in walks for pipe in walk.pipes) == sorted(area)
    assert area[0] in walks[0].pipes
    for walk in walks:
        ends = [{network.start[pipe], network.end[pipe]} for pipe in walk.pipes]
        assert ends == [{*pair} for pair in zip(walk.nodes, walk.nodes[1:], strict=False)]
        assert len(set(map(places.street, walk.pipes))) == 1
        assert network.length[list(walk.pipes)].sum() <= LONGEST_M


def test_neighbouring_runs_follow_each_other_and_a_far_one_is_another_part(town):
    area = town.site.network.links(["P321", "P384", "P317", "P20", "P21"]).tolist()
    walks = plan_walks(town, area, town.site.network.length)
    order = [(town.site.network.link_ids[walk.pipes[0]], walk.part) for walk in walks]
    assert order == [("P321", 0), ("P20", 0), ("P21", 0), ("P317", 0), ("P384", 1)]
