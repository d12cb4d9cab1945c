import io
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from app.workspace import NotFound, Workspace, database, disk, loading, store
from app.workspace.cache import Memory
from engine import InputError
from engine.readings.parsing import table
from tests.application.example import example


def stored_files(workspace):
    return sorted(path.read_bytes() for path in workspace.root.glob("investigations/*/files/*"))


def test_an_investigation_survives_reopening(workspace):
    key = workspace.create("Mill Lane").id
    workspace.add_file(key, "pressures", "week 1.csv", b"1")
    workspace.update(key, notes="wet verge\n湿", choices={"units": "us", "window": ["a", "b"]})
    saved = workspace.update(key, name=" Mill\nRoad ", choices={"units": None}, reading={"flow_unit": "gpm"})
    assert Workspace(workspace.root).investigations() == [saved]
    assert (saved.name, saved.notes, saved.choices) == ("Mill Road", "wet verge\n湿", {"window": ["a", "b"]})
    assert workspace.path(key, saved.files[0]).read_bytes() == b"1"
    cleared = workspace.update(key, name=" ", notes="")
    assert (cleared.name, cleared.notes) == ("Mill Road", "")


def test_no_two_investigations_get_one_name(workspace):
    first, second, third = (workspace.create(name) for name in ("L-TOWN", "L-TOWN", ""))
    assert (second.name, workspace.update(third.id, name="L-TOWN").name) == ("L-TOWN (2)", "L-TOWN (3)")
    assert workspace.update(first.id, name="L-TOWN") == first


def test_putting_the_same_files_back_changes_nothing(workspace):
    key = example().add_to(workspace)
    before = loading.fingerprint(workspace.get(key))
    other = workspace.add_file(key, "network", "other.inp", b"another")
    assert loading.fingerprint(workspace.get(key)) != before
    workspace.remove_file(key, other.id)
    workspace.add_file(key, "network", "district - Copy.inp", example().files["network"][1])
    workspace.add_file(key, "pressures", *example().files["pressures"])
    assert loading.fingerprint(workspace.get(key)) == before


def test_changes_made_at_once_are_all_kept(workspace):
    key = workspace.create().id
    with ThreadPoolExecutor(8) as threads:
        list(threads.map(lambda at: workspace.update(key, choices={str(at): at}), range(16)))
        list(threads.map(lambda at: workspace.add_file(key, "flows", f"{at}.csv", bytes([at])), range(16)))
    saved = workspace.get(key)
    assert (len(saved.choices), len(saved.files), len(stored_files(workspace))) == (16, 16, 16)


def test_a_run_keeps_its_files_until_it_is_deleted(workspace):
    key = workspace.create().id
    workspace.add_file(key, "network", "a.inp", b"old")
    run = workspace.add_run(key, "locate", {})
    workspace.add_file(key, "network", "b.inp", b"new")
    workspace.update(key, reading={"pressure_unit": "bar"})
    kept = workspace.run(key, run.id)
    assert (workspace.path(key, kept.files[0]).read_bytes(), kept.reading) == (b"old", {})
    assert [file.name for file in workspace.get(key).files] == ["b.inp"]
    workspace.delete_run(key, run.id)
    assert stored_files(workspace) == [b"new"]


def test_readings_of_one_name_are_all_kept_and_a_repeat_adds_nothing(workspace):
    key = workspace.create().id
    for content in (b"1", b"2", b"1", b"2"):
        workspace.add_file(key, "pressures", "data.csv", content)
    last = workspace.add_file(key, "flows", "data.csv", b"3")
    held = {file.name: workspace.path(key, file).read_bytes() for file in workspace.get(key).files}
    assert held == {"data.csv": b"1", "data.csv (2)": b"2", "data.csv (3)": b"3"}
    assert len(workspace.get(key).files) == 3
    workspace.remove_file(key, last.id)
    assert stored_files(workspace) == [b"1", b"2"]


def test_months_named_after_their_logger_are_joined_with_progress(workspace, monkeypatch):
    key = workspace.create().id
    workspace.add_file(key, "network", *example().files["network"])
    for month in (1, 2):
        rows = [f"2024-0{month}-15 {hour:02}:00,{40 + hour}" for hour in range(5)]
        workspace.add_file(key, "pressures", "J33.csv", "\n".join(["Time,Pressure (m)", *rows]).encode())
    seen, parse = [], table.parse_file

    def watched(*arguments, **options):
        parsed = parse(*arguments, **options)
        seen.append(loading.progress_of(key))
        return parsed

    monkeypatch.setattr(table, "parse_file", watched)
    pressures = loading.readings(workspace, workspace.get(key)).pressures
    assert (pressures.ids, len(pressures.values)) == (("J33",), 10)
    assert seen == [(pytest.approx(0.4), "Read J33.csv"), (pytest.approx(0.8), "Read J33.csv (2)")]
    assert loading.progress_of(key) is None


def test_deleting_removes_one_investigation_only(workspace):
    gone, kept = workspace.create().id, workspace.create().id
    for key in (gone, kept):
        workspace.add_file(key, "flows", "same.csv", b"same")
    run = workspace.add_run(gone, "locate", {})
    with pytest.raises(NotFound):
        workspace.run(kept, run.id)
    workspace.delete(gone)
    assert not workspace.save_result(run, "late", 1)
    assert not workspace.folder(gone).exists()
    assert ([one.id for one in workspace.investigations()], stored_files(workspace)) == ([kept], [b"same"])


@pytest.mark.parametrize("name", ["../../up.csv", "C:\\Users\\x.csv", "NUL", "a\0b", "x" * 5000])
def test_a_name_never_becomes_a_path(workspace, tmp_path, name):
    key = workspace.create(name).id
    file = workspace.add_file(key, "flows", name, b"1")
    made = {path.name for path in tmp_path.rglob("*") if path.is_file()}
    assert made == {"workspace.sqlite", "opening", "record.json", file.sha256}
    with pytest.raises(NotFound):
        workspace.folder(name)


def test_a_refused_upload_leaves_everything_as_it_was(workspace, monkeypatch):
    key = example().add_to(workspace)
    before = workspace.get(key), sorted(workspace.root.rglob("*"))
    with pytest.raises(InputError, match=r"page\.inp"):
        loading.accept_file(workspace, key, "network", "page.inp", io.BytesIO(b"<html>"))
    monkeypatch.setattr(store, "MAX_FILE_BYTES", 10)
    with pytest.raises(InputError, match=r"pressures\.csv is over the limit"):
        workspace.add_file(key, "pressures", "pressures.csv", b"x" * 11)
    assert (workspace.get(key), sorted(workspace.root.rglob("*"))) == before


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "result"
    path.write_bytes(b"old")
    with pytest.raises(OSError, match="full"), disk.atomic(path) as file:
        file.write(b"half")
        raise OSError("full")
    assert [found.read_bytes() for found in tmp_path.iterdir()] == [b"old"]


def test_a_newer_format_is_refused_untouched(workspace):
    path = workspace.root / "workspace.sqlite"
    with closing(sqlite3.connect(path)) as connection:
        connection.execute("PRAGMA user_version = 99")
    before = path.read_bytes()
    with pytest.raises(InputError, match=r"newer Seepline.*Upgrade"):
        Workspace(workspace.root)
    assert path.read_bytes() == before


def test_a_migration_is_applied_whole_or_not_at_all(workspace, monkeypatch):
    saved, released = workspace.create("Old"), database.MIGRATIONS
    add = "ALTER TABLE investigations ADD COLUMN district TEXT DEFAULT 'none'"
    monkeypatch.setattr(database, "MIGRATIONS", (*released, (add, "NONSENSE")))
    with pytest.raises(disk.DiskError, match="cannot be used"):
        Workspace(workspace.root)
    monkeypatch.setattr(database, "MIGRATIONS", (*released, (add,)))
    for _ in range(2):
        assert Workspace(workspace.root).investigations() == [saved]
    with workspace.transaction() as db:
        assert db.execute("SELECT district FROM investigations").fetchone()[0] == "none"


def test_files_are_parsed_once_even_by_another_process(workspace, monkeypatch):
    def forget():
        monkeypatch.setattr(loading, "_networks", Memory(1))
        monkeypatch.setattr(loading, "_inspections", Memory(2))

    forget()
    saved = workspace.get(example().add_to(workspace))
    first = loading.readings(workspace, saved)
    assert loading.readings(workspace, workspace.add_run(saved.id, "locate", {})) is first
    forget()
    monkeypatch.setattr("engine.network.reader.read_network", None)
    monkeypatch.setattr("engine.readings.parsing.table.parse_file", None)
    assert loading.readings(workspace, saved).pressures.values == pytest.approx(first.pressures.values)
    edits = [
        {"tag": column.tag, "unit": "ft"}
        for column in loading.inspection(workspace, saved).columns
        if column.kind == "pressures"
    ]
    in_feet = loading.readings(workspace, workspace.update(saved.id, reading={"mapping": edits}))
    assert in_feet.pressures.values == pytest.approx(0.3048 * first.pressures.values)
