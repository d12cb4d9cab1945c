"""Every view under axe-core, and an investigation by keyboard alone."""

import re

from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from benchmarks.browser import on_map, open_view
from tests.application.example import example


def audit(page, view):
    """What is serious or critical, and a missing main heading."""
    page.wait_for_function("document.getAnimations().every((one) => one.playState !== 'running')")
    found = Axe().run(page).response["violations"]
    return [
        f"{view}: {rule['id']} at {node['target']}: {node['failureSummary']}"
        for rule in found
        for node in rule["nodes"]
        if rule["impact"] in ("serious", "critical") or rule["id"] == "page-has-heading-one"
    ]


def test_axe_finds_nothing_serious_in_any_view(page, server):
    def look(view, ready):
        expect(page.locator(ready).first).to_be_visible()
        faults.extend(audit(page, view))

    def tab(name, ready):
        page.get_by_role("tab", name=name).click()
        look(name, ready)

    faults = []
    look("Start", ".start")
    key = example().add_to(server.workspace)
    server.workspace.update(key, choices=example().request | {"comparing": {"methods": ["likelihood", "kf"]}})
    page.goto(f"{server.url}/i/{key}/data")
    look("Data", ".map[data-layer]")
    tab("Readings", "#sensor-plot .trace")
    tab("Periods", "#periods-plot .trace")
    tab("Streets", "[data-map=streets][data-layer]")

    open_view(page, "Locate")
    page.get_by_text("Settings", exact=True).click()
    look("Set-up", ".map[data-layer]")
    page.get_by_role("button", name="Locate", exact=True).click()
    look("Pipes", "#rmse-plot .bars")
    tab("Evidence", "#evidence-series .trace")
    page.get_by_label("Enlarge Converged").click()
    look("An enlarged plot", "#enlarged-0 .trace")
    page.keyboard.press("Escape")

    open_view(page, "Compare")
    page.get_by_text("One scenario").click()
    look("A scenario", "#compare-scenario")
    page.get_by_text("My readings").click()
    page.get_by_role("button", name="Compare", exact=True).click()
    look("Compare", ".compare-map .map[data-layer]")
    open_view(page, "Sensors")
    look("Sensors", "#place-summary h2")
    open_view(page, "Investigations")
    look("Investigations", "#saved-runs article")
    assert not faults, "\n".join(faults)


def tab_to(page, target, most=30):
    """Press Tab until the target has the focus. Returns how often."""
    expect(target).to_be_attached()
    for presses in range(most + 1):
        if target.evaluate("element => element === document.activeElement"):
            return presses
        page.keyboard.press("Tab")
    raise AssertionError(f"{most} Tabs do not reach {target}")


def test_a_whole_investigation_by_keyboard(page, tmp_path):
    def press(role, name):
        tab_to(page, page.get_by_role(role, name=name, exact=True))
        page.keyboard.press("Enter")

    files, periods = example().write(tmp_path), example().request
    press("button", "Start with my files")
    for role, title in (("network", "model"), ("pressures", "pressures"), ("flows", "flows")):
        with page.expect_file_chooser() as chooser:
            press("button", f"Add {title}")
        chooser.value.set_files(files[role])
        expect(page.locator(f"[data-role={role}] .file-name")).to_be_visible()
        expect(page.locator("#data-body > [data-ready]")).to_be_attached()
    press("link", "Locate")

    assert tab_to(page, page.get_by_label("Reference from")) <= 14
    for time in (*periods["reference"], *periods["window"]):
        page.keyboard.type(time)
        page.keyboard.press("Tab")
    press("button", "Locate")
    expect(page.locator(".answer h1")).to_contain_text("new leak")

    tab_to(page, page.locator(".ranking .ag-header-cell").first)
    page.keyboard.press("ArrowDown")
    page.keyboard.press("Space")
    expect(page.locator(".map-card h3")).to_have_text(re.compile("^Pipe "))
    with page.expect_popup() as report:
        press("link", "Report for the crew")
    expect(report.value.locator("svg.map").first).to_be_visible()
    report.value.close()

    tab_to(page, page.locator(".map-stage"))
    zoom = on_map(page, "locate", "map => map.view.zoom")
    page.keyboard.press("+")
    assert on_map(page, "locate", "map => map.view.zoom") > zoom
