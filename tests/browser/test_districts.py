"""The Districts view, with the real watch behind it, on a tiny network with a plain burst."""

import re
from contextlib import closing
from datetime import date, timedelta

import pytest
from playwright.sync_api import expect

from app.districts import Districts
from app.districts.store import DistrictStore
from app.workspace import disk
from app.workspace.locks import FileLock
from benchmarks.browser import Server, choose, enter_at_once, expect_pixels, on_map
from engine import read_network
from engine.readings.writer import readings_csv
from engine.studies.layout import Layout
from engine.studies.scenario import ScenarioLeak
from engine.studies.simulation import simulate
from tests.application.example import LEAK, LOGGERS, model_text
from tests.browser.test_accessibility import audit, tab_to

QUIET_DAYS = 10


@pytest.fixture(scope="module")
def exports(tmp_path_factory):
    """By kind, the text of the quiet days, and that of yesterday, when a pipe burst."""
    model = tmp_path_factory.mktemp("model") / "district.inp"
    model.write_bytes(model_text().encode())
    network, first = read_network(model), date.today() - timedelta(QUIET_DAYS + 1)
    settings = {"start": str(first), "reference_hours": 24 * QUIET_DAYS, "step_minutes": 60}
    case = simulate(network, [ScenarioLeak(LEAK, 0.008)], layout=Layout(LOGGERS), settings=settings)
    return [
        readings_csv(case.readings.between(period), network.units) for period in (case.reference, case.window)
    ]


def drop(folder, name, texts):
    folder.mkdir(exist_ok=True)
    for kind, text in texts.items():
        (folder / f"{kind}-{name}.csv").write_bytes(text.encode())


def test_a_dropped_export_lifts_its_district_to_the_top(new_page, exports, tmp_path, monkeypatch):
    quiet, burst = exports
    (tmp_path / "district.inp").write_bytes(model_text().encode())
    sources = "every_minutes = 0.02\n"
    for name, model, folder in (
        ("Ash", "district", "ash"),
        ("Moor", "lost", "ash"),
        ("Yew <i>", "district", "yew"),
    ):
        sources += f'[[district]]\nname = "{name}"\nmodel = "{model}.inp"\nfolder = "{folder}"\n'
        drop(tmp_path / folder, "earlier", quiet)
    (tmp_path / "sources.toml").write_text(sources)
    monkeypatch.setenv("SEEPLINE_SOURCES", str(tmp_path / "sources.toml"))

    with Server(tmp_path / "workspace") as server:
        page = new_page()
        page.goto(f"{server.url}/districts")
        rows, headline = page.locator("#district-table tr"), page.locator("h1")
        expect(rows.locator(".badge")).to_have_text(["Not checked", "Quiet", "Quiet"])
        expect(rows.locator("a")).to_have_text(["Moor", "Ash", "Yew <i>"])
        expect(rows.first).to_contain_text("lost.inp")
        expect(headline).to_have_text("Start with Moor: its last check failed.")

        tab_to(page, yew := page.get_by_role("link", name="Yew <i>"))
        drop(tmp_path / "yew", "yesterday", burst)
        expect(rows.locator("a")).to_have_text(["Yew <i>", "Moor", "Ash"])
        expect(headline).to_contain_text(
            re.compile(r"^Start with Yew <i>: a .*leak of (2\d|3[0-4])[.\d]* m³/h")
        )
        expect(yew).to_be_focused()
        with disk.atomic(tmp_path / "sources.toml") as file:  # the server may read it at any moment
            file.write(sources.replace("0.02", "60").encode())  # each round costs seconds
        faults = audit(page, "Districts")

        page.keyboard.press("Enter")
        expect_pixels(page, "district", 30)
        assert LEAK in on_map(
            page, "district", "map => map.drawing.layer.area.map(at => map.ids('link')[at])"
        )
        expect(page.locator("#district-timeline .legend")).to_contain_text("Announced")
        expect(page.get_by_role("button", name="Change…")).to_have_count(0)  # the file of sources names it
        assert not (faults := faults + audit(page, "A district")), "\n".join(faults)

        choose(page, "Units", re.compile("^Metric"))
        expect(page.locator("article.leak")).to_contain_text("L/s")
        page.get_by_role("button", name="Investigate").click()
        page.wait_for_url("**/i/*/locate")
        expect(page.locator(".answer h1")).to_contain_text(re.compile("new leak .* L/s"))
        expect(page.locator("#rmse-plot .bars")).to_be_attached()
        expect(page.locator("#locate-stale")).to_be_empty()
        page.get_by_role("link", name="← Yew <i>").click()
        expect(page.locator("article.leak")).to_be_visible()

        page.get_by_role("link", name="Seepline").click()  # with districts, the first screen is their list
        with page.expect_download() as digest:
            page.get_by_role("link", name="Digest").click()
        assert "Yew &lt;i&gt;" in digest.value.path().read_text(encoding="utf-8")
        page.get_by_role("button", name="Investigate the leak in Yew").click()
        page.wait_for_url("**/i/*/locate")
        expect(page.locator("#rmse-plot .bars")).to_be_attached()
        (opened,) = server.workspace.investigations()
        assert len(server.workspace.runs(opened.id)) == 1
        page.goto("about:blank")
    assert "Traceback" not in server.log


def test_a_district_from_uploads_its_decisions_and_the_sample(new_page, own_server, exports, tmp_path):
    def press(name):
        tab_to(page, page.get_by_role("button", name=name, exact=True))
        page.keyboard.press("Enter")

    quiet, burst = exports
    workspace, page = own_server.workspace, new_page()
    key = workspace.create("Mill Lane").id
    workspace.add_file(key, "network", "district.inp", model_text().encode())
    for kind, text in quiet.items():
        workspace.add_file(key, kind, f"{kind}.csv", text.encode())
    page.goto(f"{own_server.url}/i/{key}/data")
    page.get_by_role("button", name="Watch this district").click()
    headline, badges = page.locator("h1"), page.locator("article.leak .badge")
    expect(headline).to_contain_text("Mill Lane: no open leak up to")

    drop(tmp_path, "yesterday", burst | {"levels": "no readings here"})
    page.get_by_role("button", name="Add exports…").click()
    for kind in (*burst, "levels"):
        with page.expect_file_chooser() as chooser:
            page.locator(f"[data-role={kind}] button").click()
        chooser.value.set_files(tmp_path / f"{kind}-yesterday.csv")
        expect(page.locator("#district-added")).to_have_text(f"Added {kind}-yesterday.csv.")
    page.keyboard.press("Escape")
    expect(page.locator("#district-troubles")).to_contain_text("levels-yesterday.csv")
    page.get_by_role("button", name="Forget these files").click()
    expect(page.locator("#district-troubles")).to_be_empty()

    expect(badges).to_have_text(["New", "Confirmed"])
    store = DistrictStore(workspace.root, page.url.rpartition("/")[2])
    with closing(FileLock(store.lock, 120)):  # as a run does
        place = page.locator("article.leak").bounding_box()
        store.note(progress=[0.4, "Nearly half way"])
        expect(page.locator("#district-progress")).to_have_text("Nearly half way")
        assert page.locator("article.leak").bounding_box() == place
        page.get_by_role("link", name="All districts").click()
        expect(page.locator(".fresh progress")).to_have_js_property("value", 0.4)
        store.note(progress=None)
    page.get_by_role("link", name="Mill Lane").click()
    for decision, after in (
        ("Acknowledge", ["Confirmed", "Acknowledged"]),
        ("Dismiss", ["Dismissed"]),
        ("Reopen", ["New", "Confirmed"]),
        ("Close", ["Closed"]),
    ):
        press(decision)
        expect(badges).to_have_text(after)
        expect(page.locator("article.leak")).to_be_focused()
    expect(headline).to_contain_text("no open leak")
    expect(page.locator(".map")).to_have_attribute("data-layer", "")

    page.get_by_role("button", name="Change…").click()
    enter_at_once(page.get_by_label("Name"), "Mill Road")
    expect(headline).to_contain_text("Mill Road")
    page.get_by_role("button", name="Change…").click()
    page.get_by_text("Remove it").click()
    page.get_by_role("button", name="Remove for good").click()
    expect(page.get_by_text("No district is watched yet")).to_be_visible()

    page.get_by_role("button", name="Watch four sample districts").click()
    expect(page.locator("#district-table tr")).to_have_count(4)
    expect(page.locator(".night path[d^=M]").first).to_be_attached()
    page.set_viewport_size({"width": 390, "height": 780})
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    page.get_by_role("button", name="Remove the sample").press("Enter")  # the rows above it still grow
    expect(page.get_by_text("No district is watched yet")).to_be_visible()
    assert Districts(workspace).all() == [] and workspace.get(key).name == "Mill Lane"
    page.goto("about:blank")
