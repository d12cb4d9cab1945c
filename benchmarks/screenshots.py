"""Take the manual's screenshots again, by following its walk-throughs.

python -m benchmarks.screenshots [first] [standing] [districts]
"""

import io
import re
import sys
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import Page, expect, sync_playwright

from benchmarks.browser import (
    Server,
    choose,
    choose_estimator,
    launch_chromium,
    on_map,
    show_layer,
    start_investigation,
    type_periods,
    upload,
)
from sample_networks.samples import load_sample

IMAGES = Path(__file__).parents[1] / "docs" / "images"


def save(page: Page, name: str) -> None:
    page.mouse.move(700, 20)
    page.wait_for_timeout(1500)  # for transitions and redraws to end
    picture = Image.open(io.BytesIO(page.screenshot())).convert("RGB")
    picture.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=2, dither=Image.Dither.NONE).save(
        IMAGES / f"{name}.png", optimize=True
    )


def first_investigation(page: Page, folder: str) -> None:
    sample = load_sample("town", folder)
    start_investigation(page)
    for role in ("network", "pressures", "flows", "levels", "demands"):
        upload(page, role, sample.files[role])
    on_map(page, "data", "() => null")
    save(page, "data")

    page.get_by_role("tab", name="Readings").click()
    expect(page.locator("#sensor-plot .trace")).to_be_attached()
    save(page, "readings")

    page.get_by_role("tab", name="Periods").click()
    page.locator(".offers button", has_text=re.compile(r"03-(19|20).*Step")).click()
    expect(page.locator("#periods-plot .annotation")).to_have_count(2)
    page.get_by_role("button", name="Show all").click()
    save(page, "periods")

    page.get_by_role("link", name="Next: locate the leak").click()
    page.get_by_role("button", name="Locate", exact=True).click()
    expect(page.locator("#rmse-plot .bars")).to_be_attached()
    page.locator(".ranking .ag-row").first.click()
    expect(page.locator(".map-card h3")).to_be_visible()
    save(page, "answer")

    page.get_by_label("Close", exact=True).click()
    page.get_by_label("Show the whole network").click()
    show_layer(page, "Side by side", "Leak probability")
    page.get_by_role("tab", name="Evidence").click()
    expect(page.locator("#evidence-pressures .bars")).to_be_attached()
    save(page, "evidence")

    # The one-click sample has the true heads and flows too.
    page.goto(page.url.split("/i/")[0] + "/start")
    page.get_by_role("button", name="Open Alderbrook").click()
    expect(page.locator("#rmse-plot .bars")).to_be_attached()
    choose_estimator(page, "Dual UKF")
    choose(page, "Sensor placement", "Best by information")
    page.get_by_role("button", name="Locate", exact=True).click()
    expect(page.locator(".dateline")).to_contain_text("Dual UKF")
    expect(page.get_by_role("button", name="Cancel")).to_be_hidden()
    expect(page.locator("#rmse-plot .bars")).to_be_attached()
    save(page, "locate")


def standing_search(page: Page, _: str) -> None:
    page.get_by_role("button", name="Open Alderbrook").click()
    expect(page.locator("#rmse-plot .bars")).to_be_attached()
    page.get_by_role("tab", name="Set-up").click()
    type_periods(page, ("", ""), ("2024-03-20 00:00", "2024-03-24 23:30"))
    page.get_by_label("Price of a m³").fill("0.8")
    page.get_by_role("button", name="Locate", exact=True).click()
    expect(page.locator(".dateline")).to_contain_text("no reference")
    expect(page.get_by_role("button", name="Cancel")).to_be_hidden()
    page.get_by_role("tab", name="Set-up").click()
    page.locator(".night summary").click()
    save(page, "standing")

    page.locator(".night summary").click()
    page.get_by_role("tab", name="Follow up").click()
    page.get_by_role("textbox", name="Runs or streets").click()
    page.get_by_role("option", name="All of Malt Road").click()
    page.keyboard.press("Tab")
    page.get_by_role("button", name="Nothing found", exact=True).click()
    expect(page.locator(".so-far")).to_be_visible()
    page.get_by_role("button", name="Suggest logger moves").click()
    expect(page.get_by_label("When they were moved")).to_be_visible()
    page.get_by_label("Zoom to the search area").click()
    page.get_by_label("Zoom in").click()
    save(page, "follow-up")


def watched_districts(page: Page, _: str) -> None:
    page.get_by_role("button", name="Watch four sample districts").click()
    expect(page.locator("#morning-when")).to_contain_text("last checked")
    save(page, "districts")

    page.get_by_role("link", name="Kingsmead").click()
    expect(page.locator("#district-timeline .legend")).to_be_visible()
    on_map(page, "district", "() => null")
    save(page, "district")


WALKS = {"first": first_investigation, "standing": standing_search, "districts": watched_districts}


def main() -> None:
    IMAGES.mkdir(exist_ok=True)
    expect.set_options(timeout=180_000)
    with (
        tempfile.TemporaryDirectory() as folder,
        Server(Path(folder, "workspace")) as server,
        sync_playwright() as playwright,
    ):
        page = launch_chromium(playwright).new_page(viewport={"width": 1366, "height": 768})
        for name in sys.argv[1:] or WALKS:
            page.goto(f"{server.url}/start")
            WALKS[name](page, folder)


if __name__ == "__main__":
    main()
