import json

from playwright.sync_api import expect

from benchmarks.browser import open_view, start_investigation, upload
from sample_networks.samples import load_sample
from tests.application.example import LEAK, example
from tests.application.waiting import until

MARKUP = "<img src=x onerror=alert(1)>"
ENDLESS = {"estimator": "d-ukf", "settings": {"iterations": 10_000, "tolerance": 0, "gain": "exact"}}


def enter(page, label, text):
    page.get_by_label(label, exact=True).fill(text)
    page.get_by_label(label, exact=True).press("Enter")


def downloaded(page, link, folder):
    with page.expect_download() as download:
        page.get_by_role("link", name=link).click()
    download.value.save_as(path := folder / download.value.suggested_filename)
    return path


def saved_run(server, name, **request):
    """An investigation with a cancelled run, which the page offers to repeat."""
    key = example().add_to(server.workspace, name)
    run = server.workspace.add_run(key, "locate", example().request | request)
    server.workspace.advance(run, status="cancelled")
    return key


def test_from_upload_to_report_and_whole_after_a_restart(new_page, own_server, tmp_path):
    town, page = load_sample("town", tmp_path), new_page()
    page.goto(own_server.url)
    key = start_investigation(page)
    for role in ("network", "pressures", "flows", "levels"):
        upload(page, role, town.files[role])
    page.get_by_role("tab", name="Periods").click()
    page.locator(".offers button", has_text="Zone 1").last.click()
    expect(page.get_by_role("link", name="Next: locate the leak")).to_be_visible()
    open_view(page, "Locate")
    page.get_by_role("button", name="Locate", exact=True).click()
    expect(page.locator("#locate-answer h1")).to_contain_text("new leak")
    answer = page.locator("#locate-answer h1").inner_text()

    open_view(page, "Investigations")
    card = page.locator("#saved-runs article")
    expect(card.locator(".status")).to_have_text("Done")
    enter(page, "Name", f"Burst {MARKUP}")
    page.get_by_label("Notes").fill(f"Wet verge {MARKUP}")
    enter(page, "Pipe", town.leak_pipe.swapcase())
    expect(card.locator(".score")).to_contain_text(f"The leak on {town.leak_pipe} was")
    until(lambda: own_server.workspace.get(key).notes)

    def report():
        with page.expect_popup() as popup:
            page.get_by_role("link", name="View report").click()
        expect(popup.value.locator("h1")).to_have_text(f"Burst {MARKUP}")
        expect(popup.value.locator("svg.map").first).to_be_visible()
        return popup.value.locator("body").inner_text()

    before, shown = report(), card.inner_text()
    assert all(text in before for text in (answer, f"Wet verge {MARKUP}", town.files["pressures"].name))

    address = page.url
    page.goto("about:blank")
    own_server.stop()
    own_server.start()
    page.goto(address)
    expect(page.get_by_label("Notes")).to_have_value(f"Wet verge {MARKUP}")
    assert (card.inner_text(), report()) == (shown, before)
    page.get_by_role("button", name="Open map").click()
    found = f"The crew has found the leak, on pipe {town.leak_pipe}."
    assert found in before
    expect(page.locator("#locate-answer h1")).to_have_text(found)
    open_view(page, "Data")
    expect(page.locator(".file-name")).to_have_count(4)


def test_a_run_cut_short_by_a_killed_server_can_be_repeated(new_page, own_server):
    key = saved_run(own_server, "Mill Lane", **ENDLESS)
    page, address = new_page(), f"{own_server.url}/i/{key}/investigations"
    page.goto(address)
    page.get_by_role("button", name="Repeat").click()
    expect(page.locator("#saved-runs .status")).to_have_text(["Running", "Cancelled"])
    page.goto("about:blank")
    own_server.stop(kill=True)
    own_server.start()
    page.goto(address)
    expect(page.locator("#saved-runs .status")).to_have_text(["Interrupted", "Cancelled"])
    page.get_by_role("button", name="Repeat").first.click()
    expect(page.locator("#saved-runs .status").first).to_have_text("Running")
    page.get_by_role("button", name="Cancel").click()
    expect(page.locator("#saved-runs .status")).to_have_text(["Cancelled", "Interrupted", "Cancelled"])
    page.once("dialog", lambda dialog: dialog.accept())
    page.get_by_role("button", name="Delete run").nth(1).click()
    expect(page.locator("#saved-runs .status")).to_have_text(["Cancelled", "Cancelled"])


def test_two_browsers_at_once_see_only_their_own_results(new_page, server):
    keys = saved_run(server, "North"), saved_run(server, "South", estimator="gsi")
    pages = new_page(), new_page()
    for page, key in zip(pages, keys, strict=True):
        page.goto(f"{server.url}/i/{key}/investigations")
        expect(page.get_by_role("button", name="Repeat")).to_be_visible()
    for page in pages:
        page.get_by_role("button", name="Repeat").click()
    answers = []
    for page, key in zip(pages, keys, strict=True):
        expect(page.locator("#saved-runs .status")).to_have_text(["Done", "Cancelled"])
        answers.append(server.workspace.result(server.workspace.runs(key)[0], "localization").summary)
    assert answers[0] != answers[1]
    for page, own, other in zip(pages, answers, answers[::-1], strict=True):
        expect(page.locator("main")).to_contain_text(own)
        expect(page.locator("main")).not_to_contain_text(other)
        page.get_by_role("button", name="Open map").click()
        expect(page.locator("#locate-answer h1")).to_contain_text(own.partition(". ")[0])


def test_hand_over_export_delete_and_import(page, server, tmp_path):
    key = saved_run(server, "Brook Street", estimator="gsi")
    page.goto(f"{server.url}/i/{key}/investigations")
    page.get_by_role("button", name="Repeat").click()
    expect(page.locator("#saved-runs .status").first).to_have_text("Done")
    for label, wrong, complaint, right in (
        ("Pipe", "P99", "has no link 'P99'", LEAK),
        ("The model's coordinate system", "4326", "do not fit", "EPSG:27700"),
    ):
        enter(page, label, wrong)
        expect(page.get_by_text(complaint)).to_be_visible()
        enter(page, label, right)
        expect(page.get_by_text(complaint)).to_be_hidden()
    expect(page.get_by_text("This puts the network at 52.6")).to_be_visible()
    layer = json.loads(downloaded(page, "GeoJSON (WGS84)", tmp_path).read_bytes())
    assert round(layer["features"][0]["geometry"]["coordinates"][0][0]) == -2
    packed = downloaded(page, "Export", tmp_path)
    assert packed.name == "Brook-Street.seepline"

    page.get_by_role("button", name="Delete…").click()
    page.get_by_role("button", name="Delete for good").click()
    page.wait_for_url(f"{server.url}/investigations")
    expect(page.locator("#saved-runs")).to_be_hidden()
    assert not server.workspace.folder(key).exists()
    with page.expect_file_chooser() as chooser:
        page.get_by_role("button", name="Import").click()
    chooser.value.set_files(packed)
    expect(page.locator("#saved-runs .score")).to_contain_text(f"The leak on {LEAK} was")
    expect(page.get_by_label("Name", exact=True)).to_have_value("Brook Street")
