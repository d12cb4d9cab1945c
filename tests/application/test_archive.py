import io
import json
import random
import zipfile
from contextlib import suppress

import pytest

from app.exports import DOCUMENTS, case_of
from app.workspace import archive
from engine import InputError


def exported(workspace, investigation):
    packed = io.BytesIO()
    archive.export_archive(workspace, investigation, packed)
    return packed


@pytest.fixture
def packed(workspace):
    key = workspace.create("Mill Lane").id
    workspace.add_file(key, "flows", "a.csv", b"1,2\n" * 50)
    workspace.save_result(workspace.add_run(key, "locate", {}), "answer", 42)
    packed = exported(workspace, key)
    workspace.delete(key)
    return packed


def repacked(packed, change):
    with zipfile.ZipFile(packed) as old:
        members = {name: old.read(name) for name in old.namelist()}
    manifest = json.loads(members["investigation.json"])
    change(manifest, members)
    result = io.BytesIO()
    with zipfile.ZipFile(result, "w", zipfile.ZIP_DEFLATED) as new:
        for name, content in (members | {"investigation.json": json.dumps(manifest)}).items():
            new.writestr(name, content)
    return result


def assert_refused(workspace, packed, message):
    with pytest.raises(InputError, match=message):
        archive.import_archive(workspace, packed, "case.seepline")
    assert workspace.investigations() == []
    left = {path.name for path in workspace.root.parent.rglob("*") if path.is_file()}
    assert left == {"workspace.sqlite", "opening"}


def test_an_imported_investigation_gives_the_same_report(located, workspace):
    source, run = located
    copy = archive.import_archive(workspace, exported(source, run.investigation))
    (again,) = workspace.runs(copy.id)
    assert (again.status, again.parts, again.request) == ("done", run.parts, run.request)
    report = DOCUMENTS["report.html"][1]
    assert report(case_of(workspace, again)) == report(case_of(source, run))


def test_each_import_is_a_new_investigation_with_no_run_in_progress(workspace, packed):
    first, second = (archive.import_archive(workspace, packed) for _ in range(2))
    workspace.delete(first.id)
    (run,) = workspace.runs(second.id)
    assert (run.status, workspace.result(run, "answer")) == ("interrupted", 42)


def test_member_names_and_ids_never_become_paths(workspace, packed, tmp_path):
    def change(manifest, members):
        run = manifest["runs"][0]
        members["runs/../../../out/answer.npz"] = members.pop(f"runs/{run['id']}/answer.npz")
        members["../../../out.txt"] = members[str(tmp_path / "out.txt")] = b"x"
        run["id"] = manifest["investigation"]["id"] = "../../../out"

    copy = archive.import_archive(workspace, repacked(packed, change))
    assert workspace.result(workspace.runs(copy.id)[0], "answer") == 42
    assert not list(tmp_path.rglob("out*"))


@pytest.mark.parametrize(
    "change",
    [
        lambda manifest, _: manifest["runs"][0].update(parts=["../../../../out"]),
        lambda manifest, _: manifest["investigation"]["files"][0].update(sha256="../../../out"),
        lambda manifest, _: manifest["runs"].append(manifest["runs"][0]),
        lambda manifest, _: manifest["investigation"].update(choices=[]),
        lambda manifest, _: manifest["runs"][0].update(created="soon"),
        lambda _, members: members.update(dict.fromkeys(members, b"changed")),
        lambda _, members: members.clear(),
    ],
)
def test_a_wrong_archive_is_refused_and_leaves_nothing(workspace, packed, change):
    assert_refused(workspace, repacked(packed, change), r"case\.seepline .* damaged")


def test_an_archive_cannot_unpack_without_bound(workspace, packed, monkeypatch):
    monkeypatch.setattr(archive, "MAX_UNPACKED_BYTES", 100_000)
    assert_refused(
        workspace, repacked(packed, lambda _, members: members.update(big=bytes(200_000))), "limit"
    )


def test_a_newer_archive_is_refused(workspace, packed):
    assert_refused(
        workspace, repacked(packed, lambda manifest, _: manifest.update(format=99)), "newer Seepline"
    )


def test_damage_only_ever_raises_an_input_error(workspace, packed):
    dice, accepted = random.Random(0), 0
    for _ in range(300):
        data = bytearray(packed.getvalue())
        for _ in range(3):
            data[dice.randrange(len(data))] = dice.randrange(256)
        with suppress(InputError):
            archive.import_archive(workspace, io.BytesIO(data))
            accepted += 1
    assert (
        len(workspace.investigations()) == len(list(workspace.root.glob("investigations/*"))) == accepted < 30
    )
