"""Districts that are made of an investigation, and the list of them."""

import sqlite3
from contextlib import closing
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest
from flask import Flask

from app.districts import District
from app.districts.store import FILE, DistrictStore
from app.presentation.watch import freshness
from app.server.routes import routes
from app.workspace import NotFound
from engine.errors import InputError
from tests.districts.site import MODEL, assert_holds, logger, one_pass, table

pytestmark = pytest.mark.usefixtures("unwatched")
HEADING, NODE = logger()


def export(first, last=None, shift=0):
    """With a tag that is no ID, in bar without saying so, and with the month first."""
    in_bar = (table("pressures", first, last)[HEADING] + shift).rename("PT-1") * 0.0980665
    return in_bar.to_csv(date_format="%m/%d/%Y %H:%M").encode()


@pytest.fixture
def uploads(site):
    workspace = site.workspace
    site.investigation = workspace.create("North").id
    workspace.add_file(site.investigation, "network", MODEL.name, MODEL)
    workspace.add_file(site.investigation, "pressures", "first.csv", export(2))
    edit = {"tag": "PT-1", "file": "first.csv", "element": NODE, "kind": "pressures", "unit": "bar"}
    answers = {"first.csv": {"date_order": "month-first"}}
    workspace.update(site.investigation, reading={"mapping": [edit], "answers": answers})
    site.id, site.named = site.districts.add(site.investigation).id, None
    site.store = DistrictStore(workspace.root, site.id)
    return site


def test_later_uploads_are_read_as_the_investigations_were(uploads):
    assert uploads.districts.get(uploads.id).state == "queued"
    uploads.workspace.delete(uploads.investigation)
    assert uploads.run().state == "idle"
    server = Flask(__name__)
    server.register_blueprint(routes(uploads.workspace))
    client = server.test_client()
    assert client.post(f"/api/districts/{uploads.id}/files?name=next.csv", data=export(3)).status_code == 200
    assert client.post("/api/districts/0123456789ab/files?name=next.csv", data=b"1").status_code == 404
    uploads.districts.rename(uploads.id, "South")  # the digest follows at once, with no run
    assert "South" in client.get("/api/districts/digest.html").text
    assert "South" in [one["name"] for one in client.get("/api/districts/digest.json").json["districts"]]
    assert uploads.run().problems == ()
    assert_holds(uploads, NODE, table("pressures", 2, 3)[HEADING])


def test_a_refused_upload_is_shown_until_it_is_given_up(uploads):
    uploads.districts.add_file(uploads.id, "flows", "photo.csv", b"\x89PNG\r\n\x1a\n\0\0")
    (problem,) = uploads.run().problems
    assert problem.startswith("photo.csv")
    uploads.districts.forget_refused(uploads.id)
    assert uploads.districts.get(uploads.id).problems == ()


def test_a_corrected_mapping_applies_to_earlier_uploads(uploads):
    uploads.districts.add_file(uploads.id, "pressures", "next.csv", export(2, 3, shift=1))
    uploads.run()
    edit = uploads.workspace.get(uploads.investigation).reading["mapping"][0] | {"element": "J2"}
    uploads.workspace.update(uploads.investigation, reading={"mapping": [edit]})
    uploads.districts.update_from(uploads.id, uploads.investigation)
    uploads.run()
    assert_holds(uploads, "J2", table("pressures", 2, 3)[HEADING] + 1)


def test_renaming_and_removing(uploads):
    assert uploads.districts.rename(uploads.id, " Kingsmead\n").name == "Kingsmead (2)"
    uploads.districts.remove(uploads.id)
    assert not uploads.store.folder.exists()
    for gone in (uploads.id, "../investigations"):
        with pytest.raises(NotFound):
            uploads.districts.get(gone)


def test_removing_waits_for_an_open_file_and_leaves_nothing_to_one_who_is_just_opening_it(
    uploads, monkeypatch
):
    rename, connect, refusals = Path.rename, sqlite3.connect, [PermissionError(13, "It is in use")] * 2

    def as_on_windows(path, target):
        if refusals:
            raise refusals.pop()
        return rename(path, target)

    def too_late(*arguments, **options):
        monkeypatch.setattr(sqlite3, "connect", connect)
        uploads.store.remove()
        return connect(*arguments, **options)

    monkeypatch.setattr(Path, "rename", as_on_windows)
    monkeypatch.setattr(sqlite3, "connect", too_late)
    with pytest.raises(NotFound):
        uploads.store.note(progress=None)
    assert len(list(uploads.store.folder.parent.iterdir())) == 1  # the site's other district


def test_an_investigation_with_an_open_question_makes_no_district(uploads):
    uploads.workspace.update(uploads.investigation, reading={"answers": None})
    with pytest.raises(InputError, match="ambiguous"):
        uploads.districts.add(uploads.investigation)
    assert len([path for path in uploads.store.folder.parent.iterdir() if path.is_dir()]) == 2


def test_a_newer_format_is_left_alone(uploads):
    with closing(sqlite3.connect(uploads.store.folder / FILE)) as db:
        db.execute("PRAGMA user_version = 99")
    assert "newer Seepline" in uploads.districts.get(uploads.id).failure


def test_the_list_is_by_attention_and_then_by_water():
    register = one_pass(29).register
    (leak,) = register.leaks

    def district(name, scale=None, seen=False, **more):
        leaks = (replace(leak, flows=(scale,), status="confirmed", acknowledged=seen),) if scale else ()
        return District(
            name, name, register=replace(register, leaks=leaks), through=register.days[-1], **more
        )

    ranked = [
        district("new and large", 2),
        district("new and small", 1),
        district("failed", failure="No answer"),
        district("stale", latest=np.datetime64("2024-01-01T00:00")),
        district("known", 9, seen=True),
        district("quiet"),
    ]
    assert sorted(ranked[3:] + ranked[2::-1], key=lambda one: one.rank) == ranked


def test_freshness():
    times = ("2024-03-10T07:30", "2024-03-09T23:00", "2024-03-05T23:00", "2023-03-05T23:00")
    said = [freshness(np.datetime64(time), datetime(2024, 3, 10, 8)) for time in times]
    assert said == ["Within the hour", "9 hours ago", "4 days ago", "5 Mar 2023"]
