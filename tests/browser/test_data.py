import re

import numpy as np
import pytest
from playwright.sync_api import expect

from app.workspace import loading
from benchmarks.browser import choose, click_on_map, expect_pixels, open_view, start_investigation, upload
from tests.application.waiting import until

MARKUP = "<b>J3</b>"
MODEL = f"""
[JUNCTIONS]
J1 10 2
J2 12 2
{MARKUP} 11 2
[RESERVOIRS]
R 60
[PIPES]
J1 R J1 400 200 110
P2 J1 J2 400 150 110
P3 J2 {MARKUP} 400 150 110
[OPTIONS]
UNITS LPS
[COORDINATES]
R 0 0
J1 400 0
J2 400 400
{MARKUP} 800 400
"""
TIMES = np.arange("2024-03-14", "2024-03-20", np.timedelta64(30, "m"), dtype="datetime64[m]")
WAVE = 47 + np.sin(np.arange(len(TIMES)) * np.pi / 24) + np.random.default_rng(0).normal(0, 0.02, len(TIMES))


@pytest.fixture
def write(tmp_path):
    def written(name, content):
        if isinstance(content, dict):
            rows = [["time", *content], *zip(TIMES, *(v.round(3) for v in content.values()), strict=True)]
            content = "\n".join(",".join(map(str, row)) for row in rows)
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return written


@pytest.fixture
def investigation(page, server, write):
    """An investigation with the small model, open in the Data view."""
    started = start_investigation(page)
    with page.expect_file_chooser() as chooser:
        page.get_by_role("button", name="Choose the .inp file").click()
    chooser.value.set_files(write("small.inp", MODEL))
    expect(page.locator("#investigation-name")).to_have_text(re.compile(r"^small( \(\d+\))?$"))
    return lambda: server.workspace.get(started)


def test_bad_files_are_all_named_and_nothing_else_is_lost(page, investigation, write):
    upload(page, "pressures", write("good.csv", {"J1 (m)": WAVE}))
    page.get_by_role("tab", name="Periods").click()
    page.get_by_role("button", name="First and last day").click()
    expect(page.get_by_role("link", name="Next: locate")).to_be_visible()

    photo, notes = (
        write("photo.csv", b"\x89PNG\r\n\x1a\n" + bytes(range(256))),
        write("notes.csv", "a,b\nc,d\n"),
    )
    upload(page, "flows", photo, notes)
    expect(page.locator("#data-problems li")).to_have_text(
        [re.compile(r"photo\.csv.{20}"), re.compile(r"notes\.csv.{20}")]
    )

    with page.expect_file_chooser() as chooser:
        page.get_by_label("Replace model").click()
    chooser.value.set_files(write("broken.inp", MODEL.replace("P2 J1 J2", "P2 J1 NOWHERE")))
    expect(page.get_by_role("alert").filter(has_text="broken.inp")).to_contain_text("NOWHERE")
    page.complaints[:] = [text for text in page.complaints if "400" not in text]

    with page.expect_file_chooser() as chooser:
        page.get_by_label("Add pressures").click()
    chooser.value.set_files(write("good.csv", {"J2 (m)": WAVE}))
    expect(page.get_by_role("alert").filter(has_text="Another good.csv")).to_contain_text("good.csv (2)")
    expect(page.locator("#readings-note")).to_contain_text("2 sensors")

    for name in ("photo.csv", "notes.csv", "good.csv (2)"):
        page.get_by_label(f"Remove {name}").click()
        expect(page.get_by_label(f"Remove {name}")).to_have_count(0)
    expect(page.get_by_role("link", name="Next: locate")).to_be_visible()
    expect(page.locator(".file-name")).to_have_text(["small.inp", "good.csv"])
    expect(page.get_by_label("Window from")).to_have_value("2024-03-19 00:00")


def test_a_dropped_file_asks_its_question_in_the_page(page, investigation):
    rows = [f"03/04/2024 {hour:02}:00,{47 + hour / 10}" for hour in range(24)]
    dragged = page.evaluate_handle(
        "text => { const d = new DataTransfer(); d.items.add(new File([text], 'day.csv')); return d; }",
        "\n".join(["time,J1", *rows]),
    )
    page.locator("[data-role=pressures]").dispatch_event("drop", {"dataTransfer": dragged})
    expect(page.locator(".question")).to_contain_text("day.csv")
    page.locator(".question").get_by_role("button", name="April").click()
    expect(page.locator(".summary")).to_contain_text("From 2024-04-03 00:00")
    expect(page.locator(".summary")).to_contain_text("m (assumed)")
    expect(page.locator(".question")).to_have_count(0)


def test_elapsed_times_ask_for_their_start(page, investigation, write):
    upload(page, "pressures", write("run.csv", ",J1\n36000,47.1\n36900,47.2\n37800,47.3\n"))
    page.get_by_label("Start of run.csv").fill("soon")
    page.get_by_role("button", name="Use this start").click()
    expect(page.get_by_text("'soon' is not a time")).to_be_visible()
    page.get_by_label("Start of run.csv").fill("2024-03-14 1:00")
    page.keyboard.press("Enter")
    expect(page.locator(".summary")).to_contain_text("From 2024-03-14 11:00")
    expect(page.locator(".question")).to_have_count(0)


def test_columns_are_mapped_flagged_and_saved_as_a_sensor_file(page, investigation, server, write):
    stuck = np.where(np.arange(len(TIMES)) > 150, 46.5, WAVE)
    upload(page, "pressures", write("scada.csv", {"J1": stuck, "High Street": WAVE / 10.197}))
    page.get_by_role("tab", name="Readings").click()
    first, street = (page.locator(f'.mapping .ag-row[row-id="{row}"]') for row in (0, 1))
    expect(first).to_contain_text("Stuck")

    street.locator('[col-id="element"]').click()
    street.get_by_role("textbox").fill("J2")
    page.keyboard.press("Enter")
    expect(street).to_contain_text("Far from the model")
    expect(page.locator("#sensor-notes")).to_contain_text("bar")
    street.locator('[col-id="unit"]').click()
    page.get_by_role("option", name="bar", exact=True).click()
    expect(street).to_contain_text("Good")
    readings = loading.readings(server.workspace, investigation())
    column = readings.pressures.ids.index("J2")
    np.testing.assert_allclose(readings.pressures.values[:, column], WAVE, atol=0.01)

    first.locator('[col-id="tag"]').click()
    expect(page.locator("#sensor-plot .shapelayer path")).to_have_count(1)
    first.locator('[col-id="use"]').get_by_role("checkbox").click()
    expect(first).to_contain_text("Left out")
    assert investigation().choices["excluded"] == [["pressures", "J1"]]

    with page.expect_download() as download:
        page.get_by_role("button", name="Download sensor file").click()
    fresh = server.workspace.create().id
    for role, path in {"network": write("m.inp", MODEL), "sensors": download.value.path()}.items():
        server.workspace.add_file(fresh, role, role, path)
    server.workspace.add_file(
        fresh, "pressures", "scada.csv", write("s.csv", {"J1": stuck, "High Street": WAVE / 10.197})
    )
    again = loading.readings(server.workspace, server.workspace.get(fresh))
    assert again.pressures.ids == ("J2",)
    np.testing.assert_allclose(again.pressures.values[:, 0], WAVE, atol=0.01)


def test_periods_are_dragged_and_markup_stays_text(page, investigation, write):
    upload(page, "pressures", write("a&amp;b.csv", {MARKUP: WAVE}))
    expect_pixels(page, "data", 1000, "drawn")
    for kind, name, title in (
        ("node", MARKUP, "Junction"),
        ("link", "J1", "Pipe"),
        ("node", "J1", "Junction"),
    ):
        click_on_map(page, "data", kind, name)
        expect(page.locator(".map-card h3")).to_have_text(f"{title} {name}")
        page.get_by_label("Close").click()

    page.get_by_role("tab", name="Periods").click()
    expect(page.locator("#periods-plot .legendtext")).to_have_text(MARKUP)
    plot = page.locator("#periods-plot .js-plotly-plot")

    def drag(start, end):
        box = page.locator("#periods-plot .nsewdrag").bounding_box()
        page.mouse.move(box["x"] + start * box["width"], box["y"] + 60)
        page.mouse.down()
        page.mouse.move(box["x"] + end * box["width"], box["y"] + 60, steps=4)
        page.mouse.up()

    page.locator("#periods-drag").get_by_text("Reference").click()
    page.wait_for_function("plot => plot._fullLayout.dragmode === 'select'", arg=plot.element_handle())
    drag(1.3 / 6, 2.5 / 6)
    expect(page.get_by_label("Reference from")).to_have_value(re.compile("^2024-03-15 0[678]"))
    expect(page.get_by_label("Reference to")).to_have_value(re.compile("^2024-03-16 1[12]"))
    expect(page.locator("#periods-plot .annotation")).to_have_text(["Reference"])
    page.locator("#periods-drag").get_by_text("Window").click()
    drag(4.5 / 6, 5.5 / 6)
    expect(page.get_by_label("Window from")).to_have_value(re.compile("^2024-03-18 1[12]"))
    expect(page.get_by_role("link", name="Next: locate")).to_be_visible()

    choose(page, "Units", re.compile("^US"))
    expect(page.locator("#periods-plot .ytitle")).to_have_text("Pressure (psi)")
    open_view(page, "Locate")
    expect(page.get_by_label("Reference from")).to_have_value(re.compile("^2024-03-15"))


def test_the_page_says_when_the_server_does_not_answer(page):
    expect(page.get_by_role("button", name="Start with my files")).to_be_visible()
    page.context.set_offline(True)
    page.get_by_role("link", name="Investigations").click()
    expect(page.get_by_role("alert")).to_contain_text("Seepline is not answering")
    page.goto("about:blank")
    page.complaints.clear()


def test_the_start_day_is_asked_for_only_where_the_models_days_differ(page, server, investigation, write):
    field = page.get_by_label("The model's run starts on")
    expect(page.get_by_text("Hazen-Williams")).to_be_visible()
    expect(field).to_have_count(0)
    weekly = MODEL + "[PATTERNS]\n1 1 1 1 1 1 0.6 0.5\n[TIMES]\nPattern Timestep 24:00\n"
    with page.expect_file_chooser() as chooser:
        page.get_by_label("Replace model").click()
    chooser.value.set_files(write("weekly.inp", weekly))
    field.fill("someday")
    field.press("Enter")
    expect(page.get_by_text("'someday' is not a start day")).to_be_visible()
    field.fill("sun")
    field.press("Enter")
    expect(page.get_by_text("Its first day is taken to be Sunday")).to_be_visible()
    page.reload()
    expect(field).to_have_value("Sunday")
    assert loading.network(server.workspace, investigation()).start_day == "Sunday"


def test_a_logger_is_recorded_as_moved_and_the_move_is_removed(page, investigation, server, write):
    upload(page, "pressures", write("scada.csv", {"J1 (m)": WAVE}))
    page.get_by_role("tab", name="Readings").click()
    page.get_by_text("Was a logger moved?").click()
    page.get_by_role("textbox", name="Logger").click()
    page.get_by_role("option", name="J1").click()
    page.get_by_label("Moved to node").fill("J7")
    page.get_by_label("Moved at").fill("2024-03-18 10:00")
    page.get_by_role("button", name="Record move").click()
    expect(page.get_by_text("the model has no node 'J7'")).to_be_visible()
    page.get_by_label("Moved to node").fill("j2")
    page.get_by_role("button", name="Record move").click()
    later = page.locator('.mapping .ag-row[row-id="1"]')
    expect(later).to_contain_text("2024-03-18 10:00")
    later.locator('[col-id="elevation"]').click()
    later.get_by_role("textbox").fill("13")
    page.keyboard.press("Enter")
    expect(page.locator(".mapping").get_by_text("Good")).to_have_count(2)
    until(lambda: investigation().reading["moves"] == [["J1", "J2", "2024-03-18 10:00", 13]])
    pressures = loading.readings(server.workspace, investigation()).pressures
    assert (pressures.ids, pressures.values[-1, 1]) == (("J1", "J2"), pytest.approx(WAVE[-1] + 1, abs=1e-3))

    page.get_by_text("Moved loggers: 1 move").click()
    page.get_by_role("button", name="Remove the move of J1 to J2").click()
    expect(later).to_have_count(0)
    assert "moves" not in investigation().reading
