"""Backgrounds in the dashboard, and the report on paper and on a phone."""

import re

import pypdfium2
import pytest
import zxingcpp
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect
from pyproj import Transformer

from app.exports.report import report_html
from benchmarks.browser import on_map, upload
from engine import read_network
from sample_networks.samples import load_sample
from tests.application.example import example
from tests.application.waiting import ended, until
from tests.streets.answers import DOUBT, FINDINGS, hand_over, leak
from tests.streets.village import (
    ROWS,
    SPOT,
    places_from,
    streets,
    tile_server,
    write_geojson,
    write_shapefile,
)

PIXEL = """(map, [x, y]) => {
    const [{frame}, {zoom, x: dx, y: dy}] = [map.geometry, map.view];
    const copy = new OffscreenCanvas(map.width, map.height).getContext("2d");
    copy.drawImage(map.canvas, 0, 0, map.width, map.height);
    const at = [(x * frame[0] + frame[2]) * zoom + dx, (y * frame[1] + frame[3]) * zoom + dy];
    return [...copy.getImageData(...at, 1, 1).data];
}"""
NOTE_TEXTS = """const paint = CanvasRenderingContext2D.prototype.fillText;
window.painted = new Set();
CanvasRenderingContext2D.prototype.fillText = function (text, ...rest) {
    painted.add(text);
    paint.call(this, text, ...rest);
};"""


def first_page(page, paper):
    """Its text, and what its QR codes say when it is printed at 300 dpi."""
    sheet = pypdfium2.PdfDocument(page.pdf(format=paper))[0]
    codes = zxingcpp.read_barcodes(sheet.render(scale=300 / 72).to_pil())
    return " ".join(sheet.get_textpage().get_text_range().split()), {code.text for code in codes}


def serious(page, context=None):
    found = Axe().run(page, context=context).response["violations"]
    return [(one["id"], one["nodes"][0]["html"]) for one in found if one["impact"] in ("serious", "critical")]


def test_the_samples_report_has_the_street_and_its_coordinates_on_page_1(page, server):
    page.get_by_role("button", name="Open Alderbrook").click()
    expect(page.locator(".map[data-background=shown]").first).to_be_visible()
    expect(page.locator(".ranking .ag-row", has_text="P38").first).to_contain_text("Market Street")
    key = re.search(r"/i/(\w+)", page.url)[1]
    run = ended(server.workspace, server.workspace.runs(key)[0])
    page.goto(f"{server.url}/api/investigations/{key}/runs/{run.id}/report.html")
    text, codes = first_page(page, "A4")
    assert re.search(r"Market Street, between [\w ]+ and [\w, ]+ P38", text)

    sample = load_sample("town", "")
    network = read_network(sample.files["network"])
    pipe = network.link_index[sample.leak_pipe]
    middle = (network.xy[network.start[pipe]] + network.xy[network.end[pipe]]) / 2
    truth = Transformer.from_crs(sample.crs, "EPSG:4326").transform(*middle)
    start = re.search(r"Start at (\S+), (\S+)", text).groups()
    assert tuple(map(float, start)) == pytest.approx(truth, abs=0.003)
    assert f"geo:{','.join(start)}" in codes


def test_a_crowded_report_keeps_its_first_run_on_page_1_and_fits_a_phone(new_page, tmp_path):
    places = places_from(write_geojson(tmp_path / "a.geojson", streets()))
    case = hand_over(leak(doubts=(DOUBT,) * 2, findings=FINDINGS), places, tmp_path)
    (path := tmp_path / "report.html").write_bytes(report_html(case))
    page = new_page(390, 844)
    page.goto(path.as_uri())
    text, codes = first_page(page, "Letter")
    for expected in (DOUBT, *case.wording.findings, "2024-03-02 00:00", case.walks[0].where):
        assert expected in text
    assert places.node_position(case.walks[0].nodes[0]).link in codes

    assert page.evaluate("document.documentElement.scrollWidth") == 390
    drawn = page.locator("svg.map:visible").first
    assert drawn.evaluate("(map) => map.getScreenCTM().a") >= 1  # so its lettering is not shrunk
    assert serious(page) == []


def test_backgrounds_are_chosen_by_keyboard_and_drawn_in_place(new_page, server, tmp_path):
    key, page = example().add_to(server.workspace), new_page()
    page.add_init_script(NOTE_TEXTS)
    page.goto(f"{server.url}/i/{key}/data")
    page.get_by_role("tab", name="Streets").press("Enter")
    panel = page.locator(".background-chooser")
    shapes = write_shapefile(tmp_path / "roads.shp", "EPSG:32630")
    upload(page, "background", *sorted(shapes.parent.glob("roads.*")))
    expect(panel).to_contain_text("Give the model's coordinate system")

    page.get_by_label("The model's coordinate system").fill("EPSG:27700")
    page.keyboard.press("Enter")
    expect(panel).to_contain_text("7 streets, named by the column 'ST_NAME'")
    page.wait_for_function("(names) => names.every((name) => painted.has(name))", arg=list(ROWS))

    with tile_server() as tiles:
        page.get_by_text("Tiles from a server").press("Enter")
        page.get_by_label("Tile URL").fill(tiles.url)
        page.get_by_role("button", name="Use these tiles").press("Enter")
        expect(panel).to_contain_text("Give the tiles' attribution too")
        assert tiles.asked == []
        page.get_by_label("Attribution").fill("© County maps")
        page.get_by_role("button", name="Use these tiles").press("Enter")
        page.wait_for_function("painted.has('© County maps')")
        expect(panel.locator(".map")).to_have_attribute("data-background", "shown")
        red, green, *_ = on_map(page, "streets", PIXEL, SPOT)
        assert red - green > 100
        assert serious(page, ".background-chooser") == []

        panel.get_by_role("button", name="Streets", pressed=True).press("Enter")
        assert on_map(page, "streets", PIXEL, SPOT) == [0, 0, 0, 0]
        page.get_by_role("button", name="Stop using tiles").press("Enter")
        until(lambda: "tiles" not in server.workspace.get(key).choices)
