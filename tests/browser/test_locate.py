import re

import numpy as np
from PIL import Image
from playwright.sync_api import expect

from benchmarks.browser import (
    choose,
    click_on_map,
    on_map,
    open_view,
    painted_pixels,
    show_layer,
    start_investigation,
    type_periods,
    upload,
)
from engine import read_network
from sample_networks.samples import load_sample


def newest_run(page, server):
    return server.workspace.runs(page.url.split("/")[-2])[0]


def stop_runs(page, server):
    """The accuracy checks that follow the map would only slow the next test."""
    run = newest_run(page, server)
    server.workspace.advance(run, status="cancelled")


def test_from_uploads_to_the_dual_ukf_map_and_its_plots(page, server, tmp_path):
    sample = load_sample("town", tmp_path)
    start_investigation(page)
    for role in ("network", "pressures", "flows", "levels", "demands"):
        upload(page, role, sample.files[role])
    open_view(page, "Locate")
    locate = page.get_by_role("button", name="Locate", exact=True)
    assert painted_pixels(page, "locate")["coloured"] == 0
    expect(page.locator(".answer")).to_contain_text("then press Locate")

    locate.click()
    expect(page.get_by_role("alert")).to_contain_text("Fill in the reference period and the window")
    type_periods(page, sample.reference, sample.window)
    choose(page, "Estimator", "Dual UKF")
    expect(page.locator("#localizer")).to_have_value(re.compile("LCSM"))
    page.get_by_text("Settings", exact=True).click()
    page.get_by_label("Most instants").fill("many")
    locate.click()
    expect(page.get_by_role("alert")).to_contain_text("cannot be 'many'")
    page.get_by_label("Most instants").fill("6")
    locate.press("Enter")

    expect(page.locator('.map[data-layer="LCSM score"]')).to_be_visible()
    assert painted_pixels(page, "locate")["coloured"] > 1000
    expect(page.locator(".map-legend")).to_have_attribute("aria-label", re.compile("LCSM score.*Pump"))
    expect(locate).to_be_focused()
    expect(page).to_have_title("alderbrook · Locate · Seepline")
    run = newest_run(page, server)
    assert (run.request["estimator"], run.request["settings"]) == ("d-ukf", {"max_instants": "6"})
    best = server.workspace.result(run, "localization").ranking[0]
    name = read_network(sample.files["network"]).link_ids[best]
    expect(page.locator('.ranking [row-index="0"] [col-id="pipe"]')).to_have_text(name)

    page.get_by_role("tab", name="Accuracy").click()
    expect(page.locator("#convergence-plot .js-line")).to_be_attached()
    expect(page.locator("#rmse-plot .bars .point").first).to_be_visible()
    history = server.workspace.result(newest_run(page, server), "estimate").history
    plotted = page.locator("#convergence-plot .js-plotly-plot").evaluate("plot => [...plot._fullData[0].y]")
    np.testing.assert_allclose(plotted, history)


def test_the_town_in_one_click_and_around_its_map(page, server, tmp_path):
    sample = load_sample("town", tmp_path)
    page.get_by_role("button", name="Open Alderbrook").click()
    expect(page.locator('.map[data-layer="Leak probability"]')).to_be_visible()
    expect(page.locator(".answer h1")).to_contain_text(re.compile(r"A new leak of about [\d.]+ L/s"))
    expect(page.locator(f'.ranking .ag-row.inside[row-id="{sample.leak_pipe}"]')).to_be_visible()
    assert painted_pixels(page, "locate")["coloured"] > 20

    # The table and the map select each other.
    card = page.locator('[data-map="locate"] .map-card')
    second, fifth = (page.locator(f'.ranking .ag-row[row-index="{row}"]') for row in (1, 4))
    second.click()
    expect(card.locator("h3")).to_have_text(f"Pipe {second.get_attribute('row-id')}")
    expect(card).to_contain_text("Leak probability: ")
    click_on_map(page, "locate", "link", fifth.get_attribute("row-id"))
    expect(fifth).to_have_attribute("aria-selected", "true")

    # A sensor is found by its ID and left out from its card.
    logger = sample.files["pressures"].read_text(encoding="utf-8-sig").split(",")[1].split()[0]
    page.get_by_label("Find a node or link").fill(logger.lower())
    page.keyboard.press("Enter")
    expect(card.locator("h3")).to_have_text(f"Junction {logger}")
    card.get_by_role("button", name="Leave out this pressure sensor").click()
    expect(page.locator(".map-legend")).to_have_attribute("aria-label", re.compile("Left out"))
    assert server.workspace.get(page.url.split("/")[-2]).choices["excluded"] == [["pressures", logger]]

    for choice, title in {"Heads": "Head", "Residuals": "Head change", "Flows": "Flow"}.items():
        show_layer(page, choice, title)
        assert painted_pixels(page, "locate")["coloured"] > 300

    # Side by side, the keyboard moves both maps.
    show_layer(page, "Side by side", "Leak probability")
    assert painted_pixels(page, "lcsm")["coloured"] > 300
    middle = "map => [map.view.zoom, map.view.x - map.width / 2, map.view.y - map.height / 2]"
    before = on_map(page, "lcsm", middle)
    page.locator('[data-map="locate"] .map-stage').focus()
    for key in ("+", "ArrowLeft"):
        page.keyboard.press(key)
    assert on_map(page, "lcsm", middle)[0] > before[0]
    np.testing.assert_allclose(on_map(page, "lcsm", middle), on_map(page, "locate", middle))

    with page.expect_download() as download:
        page.locator('[data-map="lcsm"]').get_by_label("Save the map").click()
    with Image.open(download.value.path()) as picture:
        pixels = np.asarray(picture.convert("RGB"), dtype=int)
    assert (np.ptp(pixels[: len(pixels) * 3 // 4], axis=2) > 100).sum() > 1000

    page.get_by_role("tab", name="Evidence").click()
    expect(page.locator("#evidence-pressures .ytick", has_text=logger)).to_be_attached()
    page.get_by_role("tab", name="Accuracy").click()
    expect(page.locator("#true-heads-plot .js-line")).to_be_attached()

    # The unit switch keeps the tab, the maps and where they are.
    zoom = on_map(page, "locate", "map => map.view.zoom")
    choose(page, "Units", re.compile("^US"))
    expect(page.locator(".answer")).to_contain_text(re.compile(r"gpm.*Survey [\d,]+ ft"))
    expect(page.get_by_role("tab", name="Accuracy")).to_have_attribute("aria-selected", "true")
    assert [on_map(page, name, "map => map.view.zoom") for name in ("locate", "lcsm")] == [zoom, zoom]
    stop_runs(page, server)


def test_a_run_can_be_cancelled_and_repeated(page, server):
    page.get_by_role("button", name="Open L-TOWN").click()
    page.get_by_role("button", name="Cancel").click()
    expect(page.locator("#locate-status")).to_contain_text("cancelled")
    assert newest_run(page, server).status == "cancelled"

    page.get_by_role("button", name="Repeat it").click()
    expect(page.get_by_role("progressbar")).to_be_visible()
    expect(page.locator('.map[data-layer="Leak probability"]')).to_be_visible()
    assert painted_pixels(page, "locate")["coloured"] > 20
    stop_runs(page, server)
