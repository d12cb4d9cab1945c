"""Damaged files, a damaged database, and a disk that is full or read-only."""

import errno
import io
import json
import os
import random
import shutil
import sqlite3
import zipfile
from contextlib import closing
from pathlib import Path

import pytest
from click.testing import CliRunner
from flask import Flask

from app.cli import cli
from app.jobs import Jobs
from app.server.routes import routes
from app.workspace import Workspace, archive, database, disk, loading
from app.workspace.damage import find_damage
from engine import InputError
from tests.application.example import example
from tests.application.waiting import until

FORMAT_1 = Path(__file__).parents[1] / "fixtures" / "format-1-every-run"


def client_of(workspace):
    server = Flask(__name__)
    server.register_blueprint(routes(workspace))
    return server.test_client()


def everything(workspace):
    return [(saved, workspace.runs(saved.id)) for saved in workspace.investigations()]


def damage_of(workspace, key):
    damage = find_damage(workspace, workspace.get(key), workspace.runs(key))
    return [file.name for file in damage.files], [part for _, part in damage.results]


def cut_in_half(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


@pytest.fixture
def worked(workspace):
    """An investigation with notes, a found leak and a finished run of two parts."""
    key = example().add_to(workspace)
    workspace.update(key, notes="Wet verge", choices=example().request)
    workspace.record_leak(key, "P1", example().request["window"])
    run = workspace.add_run(key, "locate", example().request)
    for part in ("first", "second"):
        workspace.save_result(run, part, part)
    workspace.advance(run, status="done")
    return workspace.run(key, run.id)


@pytest.mark.parametrize(
    "spoil", [cut_in_half, Path.unlink, lambda path: path.write_bytes(path.read_bytes()[::-1])]
)
def test_a_damaged_upload_is_not_used_and_adding_it_again_mends_it(workspace, spoil):
    key = example().add_to(workspace)
    saved = workspace.update(key, reading={"unseen by any cache": key})
    spoil(workspace.path(key, saved.of("pressures")[0]))
    with pytest.raises(InputError, match=r"pressures\.csv is damaged or missing.*Add the same file again"):
        loading.readings(workspace, saved)
    workspace.add_file(key, "pressures", *example().files["pressures"])
    assert len(loading.readings(workspace, saved).times) == 48


def test_a_file_that_only_an_old_run_uses_is_mended_by_its_checksum(workspace, worked):
    key, (file,) = worked.investigation, worked.of("flows")
    workspace.remove_file(key, file.id)
    cut_in_half(workspace.path(key, file))
    mend = f"/api/investigations/{key}/mend?name=any.csv"
    assert "not exactly a file" in client_of(workspace).post(mend, data=b"other").json["error"]
    assert damage_of(workspace, key) == (["flows.csv"], [])
    assert client_of(workspace).post(mend, data=example().files["flows"][1]).status_code == 200
    assert (damage_of(workspace, key), workspace.get(key).of("flows")) == (([], []), ())


@pytest.mark.parametrize("spoil", [cut_in_half, Path.unlink])
def test_an_export_takes_all_that_is_whole_and_its_import_says_what_is_not(workspace, worked, spoil):
    spoil(workspace.path(worked.investigation, worked.of("flows")[0]))
    spoil(workspace.result_path(worked, "first"))
    client = client_of(workspace)
    packed = client.get(f"/api/investigations/{worked.investigation}/export").data
    copy = workspace.get(client.post("/api/import", data=packed).json["id"])
    assert (copy.name, copy.notes, copy.found[0].pipe) == ("Mill Lane (2)", "Wet verge", "P1")
    assert damage_of(workspace, copy.id) == (["flows.csv"], ["first"])
    assert workspace.result(workspace.runs(copy.id)[0], "second") == "second"


def test_a_format_1_export_of_a_damaged_upload_is_imported(workspace):
    packed = io.BytesIO()
    with zipfile.ZipFile(FORMAT_1 / "church-road.seepline") as old, zipfile.ZipFile(packed, "w") as new:
        file = json.loads(old.read("investigation.json"))["investigation"]["files"][0]
        for name in old.namelist():
            new.writestr(name, old.read(name)[: 100 if name.endswith(file["sha256"]) else None])
    assert damage_of(workspace, archive.import_archive(workspace, packed).id) == ([file["name"]], [])


def garble_a_row(path):
    with closing(sqlite3.connect(path)) as db, db:
        db.execute("UPDATE runs SET request = '{half'")


@pytest.mark.parametrize("running", [False, True])
@pytest.mark.parametrize(
    "spoil",
    [
        lambda path: path.write_bytes(b""),
        lambda path: path.write_bytes(b"text" * 999),
        cut_in_half,
        Path.unlink,
    ],
)
def test_a_damaged_database_is_backed_up_and_rebuilt_whole(workspace, worked, spoil, running):
    before, path = everything(workspace), workspace.root / database.FILE
    spoil(path)
    damaged = path.read_bytes() if path.exists() else b""
    opened = workspace if running else Workspace(workspace.root)
    assert everything(opened) == before
    assert "Investigations recovered: 1 of 1. Runs recovered: 1." in opened.recovery_report()[0]
    assert [kept.read_bytes() for kept in workspace.root.glob(f"damaged-*/{database.FILE}")] == [damaged]
    opened.dismiss_recovery_report()
    assert Workspace(workspace.root).recovery_report() == []


def test_damage_met_in_the_middle_of_a_request_is_mended_for_the_next(workspace, worked):
    before = everything(workspace)
    garble_a_row(workspace.root / database.FILE)
    with pytest.raises(database.DamagedDatabase, match="Reload"):
        everything(workspace)
    assert everything(workspace) == before


def test_any_page_of_the_database_may_be_lost(workspace, worked):
    before, path, dice = everything(workspace), workspace.root / database.FILE, random.Random(0)
    whole = path.read_bytes()
    for start in range(0, len(whole), 4096):
        for junk in (bytes(4096), dice.randbytes(4096)):
            path.write_bytes(whole[:start] + junk + whole[start + 4096 :])
            assert everything(Workspace(workspace.root)) == before


def test_a_cut_format_1_database_gives_what_can_be_read_and_loses_no_file(tmp_path):
    root = shutil.copytree(FORMAT_1 / "workspace", tmp_path / "workspace")
    path = root / database.FILE
    path.write_bytes(path.read_bytes()[:-4096])
    workspace = Workspace(root)
    ((saved, runs),) = everything(workspace)
    assert (saved.name, saved.notes, len(saved.found)) == ("Church Road", "Every kind of run", 1)
    assert 0 < len(runs) < 10
    assert "Church Road has lost" in workspace.recovery_report()[1]
    assert len(list(root.rglob("*.npz"))) == len(list(FORMAT_1.rglob("*.npz")))


def test_an_emptied_format_1_database_leaves_the_model_and_says_where_the_rest_is(tmp_path):
    root = shutil.copytree(FORMAT_1 / "workspace", tmp_path / "workspace")
    (root / database.FILE).write_bytes(b"")
    workspace = Workspace(root)
    (saved,) = workspace.investigations()
    assert len(loading.network(workspace, saved).node_ids) == 17
    report = " ".join(workspace.recovery_report())
    assert "Recovered 1 has lost its name, notes" in report
    assert "5 of the files of Recovered 1 must be added again" in report
    assert len(list(root.glob("damaged-*/*/*.csv"))) == 5


def test_a_read_only_workspace_is_refused_with_a_message(workspace, monkeypatch):
    monkeypatch.setattr(os, "access", lambda path, mode: mode != os.W_OK)  # chmod does not stop root
    ended = CliRunner().invoke(cli, ["serve", "--no-browser", "--workspace", str(workspace.root)])
    assert (ended.exit_code, "it is read-only" in ended.output) == (2, True)


def test_a_command_short_of_memory_says_so(tmp_path, monkeypatch):
    def too_large(*_, **__):
        raise MemoryError

    monkeypatch.setattr("app.cli.locate.command.callback", too_large)
    files, periods = example().write(tmp_path), example().request
    arguments = [
        str(files["network"]),
        "--pressures",
        str(files["pressures"]),
        "--window",
        *periods["window"],
    ]
    ended = CliRunner().invoke(cli, ["locate", *arguments, "--reference", *periods["reference"]])
    assert (ended.exit_code, "not enough memory" in ended.output) == (2, True)


@pytest.fixture
def fill_disk(workspace, monkeypatch):
    """After `fill_disk()`, no file can be written and no change committed, until a stored file is deleted."""

    def fill():
        stored, connect, fsync = (
            list(workspace.root.glob("investigations/**/*.npz")),
            sqlite3.connect,
            os.fsync,
        )

        def full():
            return all(path.exists() for path in stored)

        class Connection(sqlite3.Connection):
            def execute(self, statement, *values):
                if statement.startswith(("INSERT", "UPDATE", "DELETE")) and full():
                    error = sqlite3.OperationalError("database or disk is full")
                    error.sqlite_errorcode = sqlite3.SQLITE_FULL
                    raise error
                return super().execute(statement, *values)

        def flush(file):
            if full():
                raise OSError(errno.ENOSPC, "No space left on device")
            fsync(file)

        monkeypatch.setattr(sqlite3, "connect", lambda *a, **k: connect(*a, **k, factory=Connection))
        monkeypatch.setattr(os, "fsync", flush)

    return fill


@pytest.mark.parametrize("deleted", ["run", "investigation"])
def test_a_full_disk_saves_nothing_says_so_and_still_exports_and_deletes(
    workspace, worked, fill_disk, deleted
):
    key, client = worked.investigation, client_of(workspace)
    fill_disk()
    before = everything(Workspace(workspace.root))
    for refused in (
        client.post(f"/api/investigations/{key}/notes", json={"base": "Wet verge", "text": "Dry"}),
        client.post(f"/api/investigations/{key}/files?role=flows", data=b"1"),
    ):
        assert (refused.status_code, "disk is full" in refused.json["error"]) == (507, True)
    assert everything(workspace) == before
    packed = client.get(f"/api/investigations/{key}/export").data
    if deleted == "run":
        workspace.delete_run(key, worked.id)
    else:
        workspace.delete(key)
    assert workspace.runs(key) == []
    assert archive.import_archive(workspace, io.BytesIO(packed)).notes == "Wet verge"


def test_a_run_that_dies_on_a_full_disk_does_not_stay_running(workspace, worked, fill_disk):
    with closing(Jobs(workspace, workers=1)) as jobs:
        with jobs._lock:  # holds back the thread that minds the worker
            run = jobs.repeat(worked.investigation, worked.id)
            (worker,) = jobs._busy
            worker.process.kill()
            fill_disk()
        until(lambda: not jobs._busy)
        assert workspace.run(run.investigation, run.id).status == "interrupted"
        with pytest.raises(disk.DiskFull):
            jobs.repeat(run.investigation, run.id)
