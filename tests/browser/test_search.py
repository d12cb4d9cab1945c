"""A search to its end, as docs/standing-leaks.md walks through it."""

import re
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect

from benchmarks.browser import click_on_map, on_map, open_view, start_investigation, upload
from engine import Channel, Layout, ScenarioLeak, read_network, simulate
from engine.readings.writer import write_readings
from tests.application.example import model_text
from tests.browser.test_accessibility import audit, tab_to
from tests.browser.test_locate import stop_runs
from tests.streets.village import between, district, streets, write_geojson

LOGGERS = ("J03", "J11", "J30", "J13")
LEAK, MOVED = district().link_ids[between("J22", "J32")], "2024-01-08 00:00"


def exports(folder, days, places):
    """Writes those days' files. `places` says where each logger, named after its first node, then stood."""
    network = district()
    everywhere = Layout(tuple(name for name in network.node_ids if name != "R"))
    settings = {"reference_hours": 168, "window_hours": 48, "step_minutes": 60}
    leak = ScenarioLeak(LEAK, 0.016, start_hours=-1000)
    readings = simulate(network, [leak], layout=everywhere, settings=settings).readings.between(days)
    columns = [readings.pressures.ids.index(places.get(name, name)) for name in LOGGERS]
    logged = replace(readings, pressures=Channel(LOGGERS, readings.pressures.values[:, columns]))
    written = write_readings(logged, folder, network.units)
    return {role: path.rename(path.with_stem(f"{role} {days[0][:10]}")) for role, path in written.items()}


def report(page):
    with page.expect_popup() as popup:
        page.get_by_role("link", name="Report for the crew").click()
    expect(popup.value.locator("svg.map").first).to_be_visible()
    text = popup.value.locator("body").inner_text()
    popup.value.close()
    return text


def chances(page):
    return np.array(on_map(page, "locate", "map => map.drawing.layer.linkValues"), dtype=float)


def labels_at(page, zoom):
    script = """(map, zoom) => {
        const before = map.cy.zoom();
        map.cy.zoom(map.cy[zoom]());
        map.styleSymbols();
        const labels = map.cy.nodes().map((node) => node.style("label")).filter(Boolean);
        map.cy.zoom(before);
        return labels;
    }"""
    return on_map(page, "locate", script, zoom)


def test_from_a_week_of_readings_to_a_second_report_and_a_calibrated_model(page, server, tmp_path):
    network, week = district(), exports(tmp_path, ("2024-01-01 00:00", "2024-01-07 23:00"), {})
    (tmp_path / "district.inp").write_bytes(model_text().encode())
    key = start_investigation(page)
    roads = write_geojson(tmp_path / "roads.geojson", streets())
    server.workspace.add_file(key, "background", roads.name, roads)
    upload(page, "network", tmp_path / "district.inp")
    for role in ("pressures", "flows"):
        upload(page, role, week[role])
    page.get_by_role("tab", name="Periods").click()
    page.get_by_role("button", name="The leak was there before the loggers").click()
    page.get_by_role("link", name="Next: locate the leak").click()
    page.get_by_label("Night use").fill("160 L/s")
    page.get_by_role("button", name="Locate", exact=True).click()
    expect(page.get_by_text("would rule out any leak")).to_be_visible()
    assert not server.workspace.runs(key, "locate"), "the mistake costs no run"
    page.get_by_label("Night use").fill("16")
    page.get_by_label("Price of a m³").fill("0,5")
    page.get_by_role("button", name="Locate", exact=True).click()

    answer = page.locator(".answer")
    expect(answer.locator("h1")).to_contain_text("A leak of about")
    expect(answer.locator(".dateline")).to_contain_text("1 Jan 2024 to 7 Jan 2024, no reference")
    stop_runs(page, server)
    answer.locator(".night summary").click()
    expect(answer.locator(".night table")).to_contain_text(re.compile(r"at 0.5 a m³.*16 m³/h \(given\)"))
    expect(page.locator('.map[data-layer="Leak probability"]')).to_be_visible()
    expect(page.locator("#locate-stale")).to_be_empty()
    first_report, before = report(page), chances(page)
    assert "Yearly cost" in first_report

    # The crew walks Church Road, which the map's card marks as a whole.
    road = [between(f"J{row}1", f"J{row + 1}1") for row in range(3)]
    click_on_map(page, "locate", "link", network.link_ids[road[2]])
    page.get_by_role("button", name="Nothing found: All of Church Road").dblclick()
    expect(page.get_by_role("button", name="Hide this message").first).to_be_attached()
    expect(answer).to_contain_text("The crew found nothing on 3 pipes (600 m)")
    expect(page.locator(".map-legend")).to_have_attribute("aria-label", re.compile("Nothing found"))
    gain = chances(page) / before
    assert gain[road[2]] / gain[network.link_index[LEAK]] == pytest.approx(0.1, rel=0.01)
    page.locator(".map-card").get_by_label("Close").click()

    # By keyboard, a pipe is marked by mistake, and that is undone.
    page.get_by_role("tab", name="Follow up").click()
    tab_to(page, page.get_by_label("Or pipes"))
    page.keyboard.type(LEAK.lower())
    tab_to(page, page.get_by_role("button", name="Nothing found", exact=True))
    page.keyboard.press("Enter")
    expect(answer).to_contain_text("nothing on 4 pipes")
    tab_to(page, page.get_by_role("button", name=f"Undo: Nothing found on {LEAK}"))
    page.keyboard.press("Enter")
    expect(answer).to_contain_text("nothing on 3 pipes")
    page.get_by_label("Or pipes").fill(LEAK)
    page.get_by_label("Date", exact=True).fill("2023-01-09")
    page.get_by_role("button", name="Leak found", exact=True).click()
    expect(page.locator("#crew-problem")).to_contain_text("too early to be this one")
    expect(page.locator("#crew-history li")).to_have_count(2)

    page.get_by_label("To move").fill("1")
    page.get_by_role("button", name="Suggest logger moves").click()
    advice = page.locator("#suggest-answer")
    expect(advice).to_contain_text("Move 1 logger for a day")
    expect(page.locator(".map-legend")).to_have_attribute("aria-label", re.compile("Move a logger here"))
    logger, node = re.search(r"at (\w+) goes to (\w+)", advice.inner_text()).groups()
    expect(advice.get_by_role("button")).to_be_in_viewport()
    assert not audit(page, "Follow up")
    assert node in labels_at(page, "maxZoom")
    assert len(labels_at(page, "minZoom")) == 1, "labels that would overprint give way to the best pipe's"
    page.get_by_label("When they were moved").fill("2023-01-08 00:00")
    page.get_by_role("button", name=f"Record the move to {node}").click()
    expect(advice).to_contain_text("at its old place until 2024-01-07 23:00")
    page.get_by_label("When they were moved").fill(MOVED)
    page.get_by_role("button", name=f"Record the move to {node}").click()
    expect(advice).to_contain_text(f"Moved {MOVED}")

    open_view(page, "Data")
    later = exports(tmp_path, (MOVED, "2024-01-09 23:00"), {logger: node})
    for role in ("pressures", "flows"):
        upload(page, role, later[role])
    page.get_by_role("button", name="The leak was there before the loggers").click()
    expect(page.get_by_label("Window to")).to_have_value("2024-01-09 23:00")
    open_view(page, "Locate")
    page.get_by_role("button", name="Locate", exact=True).click()
    expect(answer.locator(".dateline")).to_contain_text("1 Jan 2024 to 9 Jan 2024")
    expect(answer).to_contain_text("nothing on 3 pipes")
    stop_runs(page, server)
    expect(page.locator(".map-legend")).to_have_attribute("aria-label", re.compile("earlier place"))
    second_report = report(page)
    assert all(text in second_report for text in ("Nothing found on Church Road", MOVED, f"\n{node}\t"))
    second = server.workspace.result(server.workspace.runs(key, "locate")[0], "localization")
    assert network.link_index[LEAK] in second.search_area
    assert {logger, node} <= {row.sensor for row in second.evidence}, "both of the logger's places count"

    click_on_map(page, "locate", "link", LEAK)
    page.get_by_role("button", name="Leak found here").click()
    expect(answer.locator("h1")).to_have_text(f"The crew has found the leak, on pipe {LEAK}.")

    open_view(page, "Data")
    page.get_by_role("tab", name="Calibration").click()
    expect(page.get_by_label("Calibrate to")).to_have_value("2024-01-09 23:00")
    page.get_by_label("Calibrate from").fill("2024-01-07")  # with the moved logger at both its places
    page.get_by_role("button", name="Calibrate", exact=True).click()
    with page.expect_download() as download:
        page.get_by_role("link", name="Download the calibrated .inp").click()
    download.value.save_as(tmp_path / "calibrated.inp")
    calibrated = read_network(tmp_path / "calibrated.inp")  # which EPANET opens and runs
    assert set(network.link_ids) <= set(calibrated.link_ids)
    assert not np.allclose(calibrated.roughness[calibrated.links(network.link_ids)], network.roughness)
