import re

import numpy as np
from PIL import Image
from playwright.sync_api import expect

from benchmarks.browser import (
    choose,
    choose_estimator,
    click_on_map,
    expect_pixels,
    on_map,
    open_view,
    show_layer,
    start_investigation,
    type_periods,
    upload,
)
from engine import read_network
from sample_networks.samples import TOWN_FOLDER, load_sample
from tests.application.example import example


def newest_run(page, server):
    return server.workspace.runs(page.url.split("/")[-2])[0]


def stop_runs(page, server):
    """The accuracy checks that follow the map would only slow the next test."""
    run = newest_run(page, server)
    server.workspace.advance(run, status="cancelled")


def in_view(page, selector):
    expect(page.locator(selector).first).to_be_in_viewport(ratio=1)


def plotted(page, name):
    """The lines of a plot, by name."""
    script = "plot => Object.fromEntries(plot._fullData.map(line => [line.name, [...line.y]]))"
    return page.locator(f"#{name}-plot .js-plotly-plot").evaluate(script)


def test_five_clicks_to_the_dual_ukf_with_nodes_and_plots_in_view(page, server):
    page.evaluate("window.clicks = 0; addEventListener('pointerdown', () => window.clicks++, true)")
    page.get_by_role("button", name="Open Alderbrook").click()
    choose_estimator(page, "Dual UKF")
    choose(page, "Sensor placement", "Best by coverage")
    page.get_by_role("button", name="Locate", exact=True).click()

    expect(page.locator(".dateline")).to_have_text(
        re.compile("^20 Mar 2024 against 19 Mar 2024.*Dual UKF . LCSM · best 11 loggers by coverage")
    )
    expect(page.locator("#rmse-plot .bars .point").first).to_be_visible()
    expect(page.locator("#convergence-plot .scatterlayer .trace")).to_have_count(3)
    expect(page.locator("#truth-plot .scatterlayer .trace")).to_have_count(2)
    expect(page.locator(".map-legend")).to_have_attribute(
        "aria-label", re.compile("LCSM score, Candidate node")
    )
    for selector in (".map", "#rmse-plot", "#convergence-plot", "#truth-plot", ".ranking", "#estimator"):
        in_view(page, selector)
    assert page.evaluate("window.clicks") == 5
    expect(page.locator("#locate-stale")).to_be_empty()

    # The best candidate is a disc in the scale's last colour, and heads the list.
    run = newest_run(page, server)
    estimate, found, truth = (
        server.workspace.result(run, part) for part in ("estimate", "localization", "truth")
    )
    assert len(server.workspace.result(run, "leave_one_out").sensors) == 11
    best = int(found.candidate_nodes[0])
    disc = """(map, index) => {
        const {x, y} = map.drawing.position({kind: "node", index});
        const around = map.canvas.getContext("2d").getImageData(
            x * map.view.zoom + map.view.x - 2, y * map.view.zoom + map.view.y - 2, 4, 4).data;
        return [0, 3, 12, 15].map((corner) => [...around.subarray(4 * corner, 4 * corner + 3)]);
    }"""
    assert on_map(page, "locate", disc, best) == [[0x5E, 0x0D, 0x45]] * 4
    name = read_network(TOWN_FOLDER / "alderbrook.inp").node_ids[best]
    expect(page.locator('.ranking [row-index="0"] [col-id="id"]')).to_have_text(name)

    assert estimate.converged
    expect(page.locator("#locate-plots")).to_contain_text(f"Converged in {estimate.iterations} iterations")
    np.testing.assert_allclose(plotted(page, "convergence")["Residual"], 100 * estimate.residuals)
    np.testing.assert_allclose(plotted(page, "truth")["Flows"], 1000 * truth.flow_by_iteration)
    page.get_by_label("Enlarge True RMSE").click()
    expect(page.get_by_role("dialog").locator(".js-plotly-plot")).to_have_count(3)


def test_from_uploads_to_an_answer_that_goes_out_of_date(page, server, tmp_path):
    files, periods = example().write(tmp_path), example().request
    start_investigation(page)
    upload(page, "network", files["network"])
    upload(page, "pressures", files["pressures"], files["flows"])
    page.get_by_role("button", name="Move it to Flows").click()
    expect(page.locator("[data-role=flows] .file-name")).to_have_text("flows.csv")

    # The first poll answers only after the click, as on a busy computer, and must not hide the refusal.
    polls = []
    page.route(re.compile("_dash-update-component"), lambda route: _hold(route, "locate-poll", polls))
    with page.expect_request(lambda request: "locate-poll.max_intervals" in (request.post_data or "")):
        open_view(page, "Locate")
    locate = page.get_by_role("button", name="Locate", exact=True)
    locate.click()
    refusal = page.get_by_role("alert")
    expect(refusal).to_contain_text("Fill in the reference period and the window")
    with page.expect_response(lambda response: response.request == polls[0].request):
        polls[0].continue_()
    expect(page.locator('.map[data-layer=""]')).to_be_visible()
    name = server.workspace.get(page.url.split("/")[-2]).name  # numbered, if another test has a "district"
    expect(page).to_have_title(f"{name} · Locate · Seepline")
    assert name.startswith("district")
    expect(refusal).to_be_visible()

    type_periods(page, periods["reference"], (periods["reference"][1], periods["window"][1]))
    expect(page.get_by_text("This overlaps the reference period")).to_be_visible()
    locate.click()
    expect(refusal).to_contain_text("overlap")
    type_periods(page, periods["reference"], periods["window"])
    choose_estimator(page, "KF")
    page.get_by_text("Settings", exact=True).click()
    page.get_by_label("Most iterations").fill("many")
    locate.click()
    expect(refusal).to_contain_text("cannot be 'many'")
    assert not server.workspace.runs(page.url.split("/")[-2])
    page.get_by_label("Most iterations").fill("6")
    locate.press("Enter")

    expect(page.locator("#locate-plots")).to_contain_text("Not converged in 6 iterations")
    expect(locate).to_be_focused()
    stale = page.locator("#locate-stale")
    expect(stale).to_be_empty()
    page.get_by_role("tab", name="Set-up").click()
    page.get_by_label("Most iterations").fill("7")
    type_periods(page, periods["reference"], (periods["window"][0], "2024-01-02 12:00"))
    expect(stale).to_contain_text("You have changed the periods and the settings")
    open_view(page, "Data")
    page.get_by_label("Remove flows.csv").click()
    expect(page.locator("[data-role=flows] .file-name")).to_have_count(0)
    open_view(page, "Locate")
    expect(stale).to_contain_text("the files, the periods")
    expect(page.locator(".dateline")).to_contain_text("2 Jan 2024 against 1 Jan 2024")


def _hold(route, output, held):
    if output in route.request.post_data_json["output"] and not held:
        return held.append(route)
    route.continue_()


def test_with_only_a_model_a_clicked_pipe_leaks(page, server, tmp_path):
    start_investigation(page)
    upload(page, "network", example().write(tmp_path)["network"])
    open_view(page, "Locate")
    expect(page.locator(".map-legend")).to_have_attribute("aria-label", re.compile("Pressure logger"))
    click_on_map(page, "locate", "link", "P9")
    expect(page.get_by_label("Simulate a leak on pipe")).to_have_value("P9")
    page.get_by_role("button", name="Locate", exact=True).click()
    expect(page.locator(".dateline")).to_have_text(
        re.compile("^Simulated leak of .* on pipe P9.*best 4 loggers")
    )
    expect(page.locator("#locate-plots")).to_contain_text("True RMSE")
    expect(page.locator(".map-legend")).to_have_attribute("aria-label", re.compile("True leak"))
    expect(page.get_by_role("link", name="Report for the crew")).to_have_count(0)
    page.get_by_role("tab", name="Evidence").click()
    expect(page.locator("#evidence-series .scatterlayer .trace")).to_have_count(2)


def test_the_town_in_one_click_and_around_its_map(page, server, tmp_path):
    sample = load_sample("town", tmp_path)
    page.get_by_role("button", name="Open Alderbrook").click()
    expect(page.locator('.map[data-layer="Leak probability"]')).to_be_visible()
    expect(page.locator(".answer h1")).to_contain_text(re.compile(r"A new leak of about [\d.]+ L/s"))
    expect(page.locator(f'.ranking .ag-row.inside[row-id="{sample.leak_pipe}"]')).to_be_visible()
    expect_pixels(page, "locate", 20)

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
    expect(page.locator(".map-legend")).to_have_attribute("aria-label", re.compile("Not used"))
    assert server.workspace.get(page.url.split("/")[-2]).choices["excluded"] == [["pressures", logger]]

    expect(page.locator("#locate-stale")).to_contain_text("You have changed the sensors")

    # The sentence follows the scores on show, and says that the methods disagree.
    expect(page.locator(".opinion")).to_contain_text("LCSM, a rougher method, disagrees")
    show_layer(page, "LCSM score")
    expect(page.locator(".answer h1")).to_contain_text("Estimated heads fell most")
    expect(page.locator(".opinion")).to_contain_text("Likelihood disagrees")

    page.get_by_label("Show the whole network").click()
    for layer in ("Estimated head", "Estimated head change", "Estimated flow"):
        show_layer(page, layer)
        expect_pixels(page, "locate", 300)

    # Side by side, the keyboard moves both maps.
    show_layer(page, "Side by side", "Leak probability")
    expect_pixels(page, "lcsm", 300)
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
    expect(page.locator("#evidence-sensor")).to_have_value(f"Pressure at {logger}")

    # The unit switch keeps the tab, the maps and where they are.
    zoom = on_map(page, "locate", "map => map.view.zoom")
    choose(page, "Units", re.compile("^US"))
    expect(page.locator(".answer")).to_contain_text(re.compile(r"gpm.*Survey [\d,]+ ft"))
    expect(page.get_by_role("tab", name="Evidence")).to_have_attribute("aria-selected", "true")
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
    expect_pixels(page, "locate", 20)
    stop_runs(page, server)
