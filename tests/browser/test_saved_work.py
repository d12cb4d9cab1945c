"""Nothing typed is lost, and the page says "Saved" only when it is."""

from playwright.sync_api import expect

from app.jobs import Job, locate
from app.workspace import archive
from benchmarks.browser import open_view, upload
from tests.application.example import LEAK, example
from tests.application.make_fixture import FIXTURES
from tests.application.waiting import until


def opened(page, server, key):
    page.goto(f"{server.url}/i/{key}/investigations")
    expect(page.get_by_role("heading", level=1)).to_have_text("Investigations")
    return page.get_by_label("Notes"), page.locator("#notes-status")


def test_notes_typed_in_two_tabs_or_just_before_leaving_are_all_kept(new_page, server):
    key, first = example().add_to(server.workspace), new_page()
    tabs = [opened(page, server, key) for page in (first, new_page())]
    for (notes, status), text in zip(tabs, ("North side is wet", "Valve 7 was shut"), strict=True):
        notes.press_sequentially(text)
        expect(status).to_have_text("Saved")
    both = server.workspace.get(key).notes
    assert sorted(both.split("\n")) == ["North side is wet", "Valve 7 was shut"]
    expect(tabs[1][0]).to_have_value(both)

    tabs[0][0].evaluate(
        """(notes) => {
            notes.value += "\\nLast words";
            notes.dispatchEvent(new Event("input"));
            document.querySelector("header nav a[href$='/data']").click();
        }"""
    )
    until(lambda: "Last words" in server.workspace.get(key).notes)
    assert set(server.workspace.get(key).notes.split("\n")) == {*both.split("\n"), "Last words"}
    expect(first.locator("#data-body > [data-ready]")).to_be_attached()
    open_view(first, "Investigations")
    expect(tabs[0][0]).to_have_value(server.workspace.get(key).notes)
    first.get_by_label("Name", exact=True).fill("Typed, then left")
    open_view(first, "Data")
    until(lambda: server.workspace.get(key).name == "Typed, then left")


def test_notes_that_cannot_be_saved_say_so_and_outlive_the_tab(new_page, server):
    key, page = example().add_to(server.workspace), new_page()
    notes, status = opened(page, server, key)
    page.route("**/notes", lambda route: route.fulfill(status=507, json={"error": "The disk is full."}))
    notes.fill("On a full disk")
    expect(status).to_contain_text("Not saved. The disk is full.")
    page.unroute("**/notes")
    expect(status).to_have_text("Saved")
    assert server.workspace.get(key).notes == "On a full disk"

    page.route("**/notes", lambda route: route.abort())
    notes.fill("With no server")
    expect(status).to_contain_text("Not saved. Seepline is not answering.")
    expect(page.locator(".offline")).to_contain_text("changes are not being saved")
    later = page.context.new_page()
    page.close()
    assert server.workspace.get(key).notes == "On a full disk"
    expect(opened(later, server, key)[0]).to_have_value("With no server")
    assert server.workspace.get(key).notes == "With no server"
    page.complaints[:] = [one for one in page.complaints if "Failed to load resource" not in one]


def test_leaks_are_recorded_by_keyboard_and_an_earlier_model_is_put_back(new_page, server, tmp_path):
    workspace, page = server.workspace, new_page()
    key = example().add_to(workspace)
    run = workspace.add_run(key, "locate", example().request | {"estimator": "gsi"})
    locate.run(Job(workspace, run))
    workspace.advance(run, status="done")
    (tmp_path / "later.inp").write_bytes(b"; edited\n" + example().files["network"][1])
    page.goto(f"{server.url}/i/{key}/data")
    upload(page, "network", tmp_path / "later.inp")
    expect(page.get_by_text("They are kept under Investigations")).to_be_visible()
    opened(page, server, key)
    card = page.locator("#saved-runs article")
    page.get_by_label("Pipe", exact=True).press_sequentially(f"{LEAK}\n")
    expect(card.locator(".score")).to_contain_text(f"The leak on {LEAK} was")
    expect(page.get_by_label("Pipe", exact=True)).to_have_value("")
    for text in ("p5", "2024-06-01", "2024-06-07"):
        page.keyboard.type(text)
        page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(page.locator("#found-list li").last).to_contain_text("P52024-06-01 00:00 to 2024-06-07 23:59")
    expect(card).not_to_contain_text("The leak on P5")
    page.get_by_role("button", name=f"Remove the leak on {LEAK}").press("Enter")
    expect(card.locator(".score")).to_have_count(0)

    expect(card).to_contain_text("made on an earlier model, district.inp")
    page.once("dialog", lambda dialog: dialog.accept())
    page.get_by_role("button", name="Put its model back").press("Enter")
    expect(page.get_by_role("button", name="Open map")).to_be_visible()
    expect(card).not_to_contain_text("have changed")


def test_damage_is_reported_and_mended(new_page, own_server, tmp_path):
    workspace, page = own_server.workspace, new_page()
    key = example().add_to(workspace)
    workspace.path(key, workspace.get(key).of("flows")[0]).write_bytes(b"cut")
    (workspace.root / "workspace.sqlite").write_bytes(b"")
    opened(page, own_server, key)
    expect(page.locator("#recovery")).to_contain_text("Investigations recovered: 1 of 1")
    expect(page.get_by_text("The Investigations view has the details")).to_be_visible()
    page.locator("#dismiss-recovery").click()
    expect(page.locator("#recovery")).to_be_hidden()
    expect(page.get_by_text("The file flows.csv.")).to_be_visible()
    with page.expect_file_chooser() as chooser:
        page.get_by_role("button", name="Choose the originals").click()
    chooser.value.set_files(example().write(tmp_path)["flows"])
    expect(page.get_by_text("The file flows.csv.")).to_be_hidden()
    assert workspace.is_whole(key, workspace.get(key).of("flows")[0])


def test_every_kind_of_run_saved_in_format_1_opens_in_its_view(new_page, server):
    with (FIXTURES / "format-1-every-run" / "church-road.seepline").open("rb") as packed:
        key = archive.import_archive(server.workspace, packed).id
    page, logged = new_page(), len(server.log)
    for title, shown in (
        ("Locate", "J30"),
        ("Sensor placement", "loggers"),
        ("Comparison", "RMSE"),
        ("Study", "Three"),
    ):
        opened(page, server, key)
        card = page.locator("#saved-runs article").filter(has=page.get_by_role("heading", name=title)).first
        card.get_by_role("button", name="Open").click()
        expect(page.locator("#saved-runs")).to_have_count(0)
        expect(page.locator("main")).to_contain_text(shown)
        page.wait_for_function("!document.querySelector('[data-dash-is-loading]')")
    assert "Traceback" not in server.log[logged:], server.log[logged:]
