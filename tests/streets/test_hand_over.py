import csv
import io
import json
import re
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import openpyxl
import pytest

from app.exports import DOCUMENTS, NAVIGATION, drawing
from app.streets.places import read_places
from app.streets.tiles import TileServer
from engine import InputError
from engine.results import Evidence
from tests.application.example import CORNER
from tests.application.test_exports import Page
from tests.streets.answers import DOUBT, FINDINGS, hand_over, leak, unclear
from tests.streets.village import (
    ROWS,
    between,
    converted,
    district,
    places_from,
    streets,
    tile_server,
    write_geojson,
)

EVERY = DOCUMENTS | NAVIGATION


@pytest.fixture
def case_with(tmp_path):
    named = places_from(write_geojson(tmp_path / "streets.geojson", streets()))
    return lambda found, places=named: hand_over(found, places, tmp_path)


def made(document, case):
    return EVERY[document][1](case)


def rows(case):
    return list(csv.DictReader(io.StringIO(made("pipes.csv", case).decode("utf-8-sig"))))


def text_of(document, case):
    """What a reader of the document sees."""
    if document == "report.html":
        return Page(case).text
    data = made(document, case)
    if document == "pipes.xlsx":
        return " ".join(
            str(cell) for sheet in openpyxl.load_workbook(io.BytesIO(data)) for cell in sheet.values
        )
    if document == "pipes.geojson":
        return str(json.loads(data))
    if document == "pipes.csv":
        return data.decode("utf-8-sig")
    text = " ".join(ElementTree.fromstring(data).itertext())
    return text.replace("&lt;", "<").replace("&gt;", ">") if document == "survey.kml" else text


def on_earth(east, north):
    return converted([np.add(CORNER, (east, north))], "EPSG:4326")[0]


@pytest.mark.parametrize("document", EVERY)
@pytest.mark.parametrize("answer", [leak, unclear])
def test_every_document_carries_the_answer_its_dates_its_doubts_and_its_findings(document, answer, case_with):
    case = case_with(answer(doubts=(DOUBT,), findings=FINDINGS))
    text = text_of(document, case)
    dates = ("2024-03-02 00:00 to 2024-03-02 23:00", "2024-03-01 00:00 to 2024-03-01 23:00")
    for expected in (case.wording.headline, "Here is why.", DOUBT, *case.wording.findings, *dates):
        assert expected in text


@pytest.mark.parametrize("document", EVERY)
def test_cannot_tell_reads_neither_as_no_leak_nor_as_a_place(document, case_with):
    text = text_of(document, case_with(unclear()))
    assert "cannot tell" in text
    assert not re.search(
        r"(?i)no leak|do not call for|\bnan\b|Run \d|go on with|search area|probable leak", text
    )
    assert not re.search(r"\b(P\d+|MAIN)\b", text)


def test_cannot_tell_colours_no_pipe_and_fills_one_row(case_with):
    case = case_with(unclear())
    coloured = [
        f'<path d="M[^"]+" stroke="{re.escape(colour)}"' for colour in (*drawing.PALETTE, drawing.HALO)
    ]
    assert not re.search("|".join(coloured), made("report.html", case).decode())
    assert "There may be a leak" in Page(case).text
    assert [(row["pipe"], row["verdict"]) for row in rows(case)] == [("", "unclear")]


def test_findings_are_marked_where_they_are(case_with):
    case = case_with(unclear(findings=FINDINGS))
    points = [
        feature["geometry"]["coordinates"] for feature in json.loads(made("pipes.geojson", case))["features"]
    ]
    spots = np.array([(200, 200), (100, 0), (600, 600), (-200, 0)])
    assert points == pytest.approx(np.array([on_earth(*spot) for spot in spots]), abs=1e-6)
    flags = re.findall(
        r'"finding" transform="translate\((.*?),(.*?)\)">.*?>(\w)</text>', made("report.html", case).decode()
    )
    assert [flag[2] for flag in flags[:4]] == list("ABCD")
    drawn = np.array([flag[:2] for flag in flags[:4]], dtype=float)
    scale = (drawn[2, 0] - drawn[0, 0]) / 400
    assert drawn - drawn[0] == pytest.approx((spots - spots[0]) * (scale, -scale), abs=0.2)
    assert "D: Air pocket at R" in text_of("survey.gpx", case)
    assert "Corner of Church Road and Ölstraße" in Page(case).text


def test_evidence_says_what_is_measured_and_what_was_fitted(case_with):
    text = Page(case_with(leak())).text
    assert "Plain change (m) Measured (m) Predicted (m) Noise (m) J11 −0.770 −0.410 −0.390 0.020" in text
    old = Page(case_with(leak(evidence=(Evidence("pressures", "J11", -0.41, -0.39, 0.02),)))).text
    assert "Partly fitted (m) Predicted (m)" in old and "Measured" not in old and "Plain" not in old
    lcsm = Page(case_with(leak(method="lcsm", evidence=()))).text
    assert "Plain change (m) J11 −1.00" in lcsm and "Measured" not in lcsm


def test_runs_agree_in_the_report_the_table_gpx_and_kml(case_with):
    case, name = case_with(leak()), "Run 1: Ölstraße, between Back Lane and High Street"
    line = np.array([on_earth(east, 200) for east in (400, 200, 0)])
    assert name in Page(case).text and "400 m · 60.0% chance" in Page(case).text
    assert f"geo:{line[0, 1]:.5f},{line[0, 0]:.5f}" in Page(case).links

    first, second, third = rows(case)[:3]
    assert [row["run"] for row in (first, second, third)] == ["1", "2", "1"]
    assert first["where"] == "Ölstraße, between Church Road and Back Lane"
    assert [float(first["longitude"]), float(first["latitude"])] == pytest.approx(
        on_earth(300, 200), abs=1e-6
    )

    track = ElementTree.fromstring(made("survey.gpx", case)).find("{http://www.topografix.com/GPX/1/1}trk")
    points = [(float(point.get("lon")), float(point.get("lat"))) for point in track.findall(".//{*}trkpt")]
    assert track.findtext("{*}name") == name and points == pytest.approx(line, abs=1e-6)

    mark = ElementTree.fromstring(made("survey.kml", case)).find(
        ".//{http://www.opengis.net/kml/2.2}Placemark"
    )
    points = [point.split(",") for point in mark.findtext(".//{*}LineString/{*}coordinates").split()]
    assert mark.findtext("{*}name") == name and np.array(points, dtype=float) == pytest.approx(line, abs=1e-6)


def test_the_north_arrow_and_the_scale_are_true(case_with):
    network = replace(district(), xy=district().xy - CORNER + (100_000, 800_000))  # far west of the meridian
    places = read_places(network, crs="EPSG:27700")
    page = made("report.html", case_with(unclear(findings=FINDINGS), places)).decode()
    latitude, longitude = places.node_position(5)
    convergence = (-2 - longitude) * np.sin(np.radians(latitude))
    assert float(re.search(r'"north".*?rotate\((.*?)\)', page)[1]) == pytest.approx(convergence, abs=0.1)
    bar, metres = re.search(r'"scale" d="M14,\d+v5h([\d.]+).*?>(\d+) m<', page).groups()
    first, _, third = map(float, re.findall(r'"finding" transform="translate\((.*?),', page)[:3])
    assert float(bar) / float(metres) == pytest.approx((third - first) / 400, rel=0.01)


def test_names_from_a_background_stay_text(case_with, tmp_path):
    top = leak(search_area=np.array([between("J30", "J31")]))
    page = Page(case_with(top))
    assert ROWS[3] in page.text and "script" not in page.tags
    assert "<" not in "".join(ElementTree.fromstring(made("survey.kml", case_with(top))).itertext())
    formula = places_from(write_geojson(tmp_path / "a.json", [("=1+1\x00", line) for _, line in streets()]))
    assert rows(case_with(top, formula))[0]["where"] == "'=1+1"
    assert "Run 1: =1+1" in text_of("survey.gpx", case_with(top, formula))


def test_tiles_are_built_into_the_report_with_their_credit_and_without_their_address(case_with):
    with tile_server() as server, tile_server(500) as broken:
        shown, missing = (
            Page(case_with(leak(), places_from(server=TileServer(one.url, "© Us"))))
            for one in (server, broken)
        )
    assert "© Us" in shown.text and "secret" not in shown.text + missing.text
    assert {link.partition(",")[0] for link in shown.links if not link.startswith("geo:")} == {
        "data:",
        "data:image/jpeg;base64",
    }
    assert "refused a tile (500)" in missing.text and "Run 1" in missing.text


@pytest.mark.parametrize("document", EVERY)
def test_no_document_has_positions_from_a_system_without_a_datum_shift(document, case_with):
    network = replace(district(), xy=district().xy - CORNER + (587_000, 325_000))
    case = case_with(leak(), read_places(network, crs="EPSG:31700"))
    if document in ("pipes.geojson", *NAVIGATION):
        with pytest.raises(InputError, match="EPSG:3844"):
            made(document, case)
    else:
        text = text_of(document, case)
        assert "No datum shift is known" in text and "44.4" not in text
        assert "44.4" in text_of(document, case_with(leak(), read_places(network, crs="EPSG:3844")))


@pytest.mark.parametrize("document", EVERY)
def test_every_document_says_when_no_datum_shift_was_applied(document, case_with):
    network = replace(district(), xy=district().xy + np.array([100_000, 2_200_000]))
    assert "none was applied" in text_of(document, case_with(leak(), read_places(network, crs="EPSG:4547")))
