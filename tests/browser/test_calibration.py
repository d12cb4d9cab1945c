from playwright.sync_api import expect

from benchmarks.browser import open_view
from tests.application.example import example
from tests.browser.test_accessibility import audit


def test_a_model_is_calibrated_downloaded_and_found_again(page, server):
    key = example().add_to(server.workspace)
    page.goto(f"{server.url}/i/{key}/data")
    page.get_by_role("tab", name="Calibration").click()
    expect(page.locator("#calibration-result h2")).to_have_text("Fit the model to the readings")
    expect(page.get_by_label("Calibrate from")).to_have_value("2024-01-01 00:00")
    page.get_by_label("Calibrate from").fill("2024-01-02")
    page.get_by_placeholder("Optional").click()
    page.get_by_role("option", name="J13").click()
    page.keyboard.press("Escape")
    page.get_by_role("button", name="Calibrate", exact=True).click()
    expect(page.locator("#calibration-result h2")).to_contain_text("misses the 5 loggers")
    page.get_by_role("gridcell", name="left out").click()
    expect(page.locator("#calibration-plot .legend")).to_contain_text("Measured at J13")
    assert audit(page, "Calibration") == []

    open_view(page, "Investigations")
    page.get_by_role("button", name="Open", exact=True).click()
    (run,) = server.workspace.runs(key)
    with page.expect_download() as model:
        page.get_by_role("link", name="Download the calibrated .inp").click()
    assert model.value.suggested_filename == "district-calibrated.inp"
    assert model.value.path().read_bytes() == server.workspace.result(run, "report").inp
    with page.expect_download() as changes:
        page.get_by_role("link", name="List of changes").click()
    assert "roughness,110," in changes.value.path().read_text("utf-8-sig")
