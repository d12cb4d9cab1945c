"""The Sensors and Compare views, from a model alone."""

import csv
import re
import zipfile

from playwright.sync_api import expect

from benchmarks.browser import (
    choose,
    click_on_map,
    expect_pixels,
    on_map,
    open_view,
    start_investigation,
    upload,
)
from sample_networks.samples import TOWN_FOLDER

MODEL = TOWN_FOLDER / "alderbrook.inp"


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def download(page, name):
    with page.expect_download() as started:
        press(page, name)
    return started.value.path()


def rows_of(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def open_sensors(page):
    start_investigation(page)
    upload(page, "network", MODEL)
    open_view(page, "Sensors")
    expect(page.locator("#place-summary")).to_contain_text("No pressure loggers yet")


def shorten_the_periods(page):
    page.get_by_text("Model error, noise and periods").click()
    page.get_by_label("Reading step (min)").fill("180")
    page.get_by_text("Model error, noise and periods").click()


def test_from_a_model_alone_to_four_methods_side_by_side(page):
    open_sensors(page)
    summary = page.locator("#place-summary")
    click_on_map(page, "sensors", "node", "J40")
    expect(summary).to_contain_text("With 1 logger,")
    page.get_by_label("New loggers").fill("9")
    page.get_by_label("New AMRs").fill("6")
    press(page, "Place sensors")
    expect(summary).to_contain_text("With 10 loggers and 6 AMRs")
    expect(page.locator("#place-curve-plot .scatterlayer .trace")).to_have_count(2)
    expect(page.locator('.map[data-map="sensors"]')).to_have_attribute("data-layer", "Search length")
    expect_pixels(page, "sensors", 500)
    loggers = [row["element"] for row in rows_of(download(page, "Download CSV")) if row["kind"] == "pressure"]
    assert len(loggers) == 10 and "J40" in loggers

    page.get_by_role("link", name="Try it on a leak").click()
    click_on_map(page, "scenario", "link", "P38")
    expect(page.locator('[data-map="scenario"] .map-legend')).to_have_attribute(
        "aria-label", re.compile("True leak")
    )
    page.reload()
    expect(page.locator("#compare-scenario")).to_contain_text("pipe P38")
    shorten_the_periods(page)
    press(page, "Compare")
    results = page.locator("#compare-results")
    expect(results.locator("h2")).to_contain_text("Simulated: pipe P38")
    for method in ("likelihood", "aw-gsi", "ukf", "d-ukf"):
        expect_pixels(page, f"compare-{method}", 20)
    expect(results.locator(".verdict")).to_contain_text("The methods ")
    for shown in results.locator(".verdict, .brief, .compare-map").all():
        expect(shown).to_be_in_viewport(ratio=1)
    for name in ("heads", "flows", "convergence"):
        expect(page.locator(f"#compare-{name}-plot .scatterlayer .trace").first).to_be_visible()
    expect(results).to_contain_text("Best pipe to leak (m)")
    expect(results).to_contain_text("Run time (s)")

    before = on_map(page, "compare-ukf", "(map) => map.view.zoom")
    page.locator('[data-map="compare-likelihood"] [data-tool="in"]').click()
    assert on_map(page, "compare-ukf", "(map) => map.view.zoom") > 1.5 * before

    table = {row["method"]: row for row in rows_of(download(page, "Download CSV"))}
    assert list(table) == ["likelihood", "aw-gsi", "ukf", "d-ukf"]
    assert float(table["likelihood"]["best_distance_m"]) < 400
    with zipfile.ZipFile(download(page, "Download readings")) as archive:
        assert {"pressures.csv", "demands.csv", "truth.json"} <= set(archive.namelist())
    press(page, "Open as an investigation")
    expect(page.locator("#investigation-name")).to_have_text("Simulated leak at P38")


def test_a_study_on_a_loaded_layout_can_be_cancelled_and_opens_its_cases(page, tmp_path):
    open_sensors(page)
    wrong, right = tmp_path / "wrong.csv", tmp_path / "right.csv"
    wrong.write_text("J10\nnowhere\n")
    right.write_text("J10\nJ60\nJ120\nJ150\n")
    page.locator("#layout-file input").set_input_files(wrong)
    expect(page.get_by_text(re.compile("wrong.csv, line 2.*nowhere"))).to_be_visible()
    page.locator("#layout-file input").set_input_files(right)
    expect(page.locator("#place-summary")).to_contain_text("With 4 loggers")

    open_view(page, "Compare")
    page.get_by_text("A study", exact=True).click()
    page.get_by_label("(likelihood)").uncheck()
    page.get_by_label("(UKF)").uncheck()
    page.get_by_label("(Dual UKF)").uncheck()
    choose(page, "Drawn in", "Zone 1")
    shorten_the_periods(page)
    page.get_by_label("Random leaks to study").fill("200")
    press(page, "Compare")
    expect(page.locator("#compare-status")).to_contain_text("of 200 cases done")
    page.reload()
    expect(page.locator("#compare-results")).to_contain_text("Study of 200 leaks")
    expect(page.get_by_label("Comparison on show").first).to_have_value(re.compile("Study of 200 leaks"))
    press(page, "Cancel")
    expect(page.locator("#compare-status")).to_contain_text("cancelled")

    page.get_by_label("Random leaks to study").fill("3")
    press(page, "Compare")
    heading = page.locator("#compare-results h2")
    expect(heading).to_have_text("3 leaks × 1 layout × 1 method")
    second = rows_of(download(page, "Download CSV"))[1]
    point = page.locator("#compare-results .scatterlayer .point").nth(1)
    point.scroll_into_view_if_needed()
    point.click(force=True)
    expect(heading).to_contain_text(f"Simulated: pipe {second['leak']} ")
    assert rows_of(download(page, "Download CSV"))[0]["head_rmse_m"] == second["head_rmse_m"]
    press(page, "Back to the study")
    expect(heading).to_contain_text("3 leaks")
