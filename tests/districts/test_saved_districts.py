"""A district that an earlier version saved must open and go on. The fixtures are never edited."""

import json
import shutil

import pytest

from app.districts import Districts
from app.districts.digest import digest_json
from app.districts.running import run_district
from app.districts.store import FORMAT, DistrictStore
from app.workspace import Workspace
from tests.districts.make_fixture import FIXTURES
from tests.districts.site import KINDS, january


@pytest.mark.parametrize("number", range(1, FORMAT + 1))
def test_it_shows_what_it_showed_and_takes_the_next_day(tmp_path, number):
    fixture, workspace = FIXTURES / f"districts-{number}", Workspace(tmp_path)
    shutil.copytree(fixture / "districts", tmp_path / "districts")
    districts, then = Districts(workspace), json.loads((fixture / "shown.json").read_bytes())
    (now,) = digest_json(districts.all())["districts"]
    assert {key: now[key] for key in then} == then

    def series():
        with DistrictStore(workspace.root, then["id"]).transaction() as db:
            return db.execute("SELECT count(*) FROM series").fetchone()[0]

    before = series()
    for kind in KINDS:
        districts.add_file(then["id"], kind, "next.csv", fixture / f"next-{kind}.csv")
    run_district(workspace, then["id"])
    district = districts.get(then["id"])
    assert (district.failure, district.problems, series()) == ("", (), before)
    assert list(district.register.days[[0, -1]]) == [january(22), january(30)]
    assert district.open_leaks[0].acknowledged
