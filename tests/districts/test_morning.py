"""Many districts at once: from the command line, on a cluster and inside the server."""

import json
import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace

import pytest
from click.testing import CliRunner

from app.cli import cli
from app.districts import timer
from app.districts.morning import run_districts
from app.districts.sources import read_sources
from app.districts.store import FILE
from app.districts.timer import DistrictTimer
from app.workspace.rows import now
from engine.errors import InputError
from engine.watch.watch import Watch
from tests.application.waiting import until
from tests.districts.crashing import Crashing, Dying, Faulty
from tests.districts.site import FIRST, KINDS, MODEL, january, one_pass, same, table, toml

pytestmark = pytest.mark.usefixtures("importable_tests")


@pytest.fixture
def importable_tests(monkeypatch, request):
    monkeypatch.syspath_prepend(request.config.rootpath)


def seepline(*arguments):
    return CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)


def test_one_run_ranks_them_writes_the_digest_and_says_which_failed(leaking):
    (leaking.home / "quiet").mkdir()
    for kind in KINDS:
        table(kind, 1, 2).to_csv(leaking.home / "quiet" / f"{kind}.csv")
        os.utime(leaking.home / "quiet" / f"{kind}.csv", (1e9, 1e9))
    others = [
        {"name": "A <b>quiet</b> one", "model": MODEL, "folder": "quiet"},
        {"name": "Mistyped", "model": MODEL, "folder": "quiet", "timezon": "Europe/Berlin"},
    ]
    leaking.file.write_text(toml([*others, leaking.entry], digest="out"))
    leaking.drop_days(30)
    common = ("districts", "--sources", leaking.file, "--workspace", leaking.workspace.root)
    result = seepline(*common, "--json", "--workers", 2)
    first, failed, quiet = json.loads(result.stdout)["districts"]
    assert result.exit_code == 1
    assert [one["attention"] for one in (first, failed, quiet)] == ["new", "failed", "stale"]
    assert (first["through"], quiet["through"]) == ("2024-01-30", "2024-01-02")
    assert first["flow_m3s"] == one_pass(30).register.leaks[0].flow == first["leaks"][0]["flow_m3s"]
    assert "Perhaps you mean `timezone`" in failed["failure"]

    assert json.loads((leaking.home / "out" / "digest.json").read_bytes())["districts"] == [
        first,
        failed,
        quiet,
    ]
    page = (leaking.home / "out" / "digest.html").read_text("utf-8")
    assert f"near pipe {first['leaks'][0]['pipe']}" in page and "A &lt;b&gt;quiet" in page
    assert (leaking.store.folder.parent / "digest.html").read_text("utf-8") == page

    result = seepline(*common, "--only", "kingsmead")
    assert result.exit_code == 0 and "3 districts: 1 with a new leak" in result.stdout
    assert "Give --sources" in seepline("districts", "--workspace", leaking.workspace.root).stderr


def test_a_crashed_process_or_a_damaged_store_stops_no_other_district(leaking):
    entries = [leaking.entry | {"name": name} for name in ("Crashes", "Damaged", "Kingsmead")]
    leaking.file.write_text(toml(entries))
    sources = read_sources(leaking.file)
    sources.enter(leaking.workspace.root)
    crashes, damaged, sound = sources.districts
    (leaking.store.folder.parent / damaged.id / FILE).write_bytes(b"not a database" * 100)
    leaking.drop_days(30)
    sources = replace(sources, districts=(Crashing(**vars(crashes)), damaged, sound))
    found = {one.id: one for one in run_districts(leaking.workspace, sources, workers=1)}
    assert "The process running this district stopped" in leaking.districts.get(crashes.id).failure
    assert "is damaged" in found[damaged.id].failure and found[damaged.id].name == "Damaged"
    assert (found[sound.id].failure, found[sound.id].through) == ("", january(30))


def test_two_runs_at_once_take_turns(leaking):
    leaking.drop_days(30, 31)
    with ThreadPoolExecutor(2) as pool:
        runs = [pool.submit(leaking.run) for _ in range(2)]
    assert [run.result().failure for run in runs] == ["", ""]
    assert same(leaking.districts.get(leaking.id).register, one_pass().register)


def test_a_cluster_gives_the_same_register(leaking):
    distributed = pytest.importorskip("distributed")
    leaking.drop_days(30, 31)
    options = {"n_workers": 1, "processes": False, "protocol": "tcp", "host": "127.0.0.1"}
    with distributed.LocalCluster(**options, dashboard_address=None) as cluster:
        sources, address = read_sources(leaking.file), cluster.scheduler_address
        (district,) = run_districts(leaking.workspace, sources, scheduler=address)
        assert cluster.scheduler.n_tasks > 0
    assert district.failure == "" and same(district.register, one_pass().register)


def test_the_server_runs_them_on_its_timer_and_when_asked(leaking):
    def reaches(day):
        district = leaking.districts.get(leaking.id)
        return district.through == january(day) and not district.busy

    leaking.drop_days(30)
    with closing(DistrictTimer(leaking.workspace, leaking.file)):
        until(lambda: reaches(30) and (leaking.store.folder.parent / "digest.json").exists())
        leaking.drop_days(31)
        leaking.districts.run_soon(leaking.id)
        until(lambda: reaches(31))


@pytest.mark.parametrize(("broken", "said"), [(Dying, "stopped with code 3"), (Faulty, "KeyError: 'model'")])
def test_a_round_that_breaks_off_leaves_no_district_waiting(leaking, monkeypatch, broken, said):
    monkeypatch.setattr(timer, "_DistrictRound", broken)
    leaking.districts.run_soon()
    with closing(DistrictTimer(leaking.workspace)):
        until(lambda: leaking.districts.get(leaking.id).failure)
    district = leaking.districts.get(leaking.id)
    assert said in district.failure and not district.busy and district.open_leaks
    assert leaking.run().failure == ""


def test_a_digest_that_cannot_be_copied_is_said_so_and_fails_no_district(leaking):
    began = now()
    with pytest.raises(InputError, match="were run, but the digest") as refused:
        run_districts(leaking.workspace, read_sources(leaking.file), digest=leaking.file / "out", apart=False)
    timer._DistrictRound(leaking.workspace, leaking.file, None, began).fail(refused.value)
    assert leaking.districts.get(leaking.id).failure == ""


def test_a_district_that_is_no_longer_named_keeps_its_register_and_can_be_removed(leaking):
    with pytest.raises(InputError, match="file of sources"):
        leaking.districts.remove(leaking.id)
    leaking.file.write_text(toml([leaking.entry | {"name": "Kings Mead", "id": "Kingsmead"}]))
    read_sources(leaking.file).enter(leaking.workspace.root)
    assert [one.name for one in leaking.districts.all()] == ["Kings Mead"]
    leaking.file.write_text("")
    read_sources(leaking.file).enter(leaking.workspace.root)
    leaking.named = None
    district = leaking.run()
    assert "no longer names" in district.failure and district.open_leaks
    leaking.districts.remove(leaking.id)
    assert leaking.districts.all() == [] and len(list(leaking.folder.iterdir())) == 2


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ('[[district]]\nname = "A"\nfolder = "C:\\Users\\exports"', "Windows path"),
        ('[district]\nname = "A"', r"begun with \[\[district\]\]"),
        ('[[district]]\nmodel = "a.inp"', "no. 1 needs a `name`"),
        ('[[district]]\nname = "A"\n[[district]]\nname = "a"', "earlier district"),
        ("every_minutes = 0", "a number above 0"),
        ('[[district]]\nname = "A"\nmodel = "a.inp"', "either `folder` or `database`"),
        ('[[district]]\nname = "A"\nmodel = "a.inp"\nfolder = "x"\nfiles = "../*"', "within `folder`"),
        ('[[district]]\nname = "A"\nmodel = "a"\ndatabase = "x"\nquery = "SELECT 1"', ":since"),
        (
            '[[district]]\nname = "A"\nmodel = "a"\ndatabase = "x"\nquery = "SELECT :since; DROP t"',
            "one SELECT",
        ),
    ],
)
def test_a_fault_in_the_file_of_sources_is_named(tmp_path, text, said):
    (tmp_path / "sources.toml").write_text(text, encoding="utf-16")
    with pytest.raises(InputError, match=said):
        read_sources(tmp_path / "sources.toml").districts[0].source()


def watch_command(folder, tables, *more):
    for kind, rows in tables.items():
        rows.to_csv(folder / f"{kind}.csv")
    return seepline(
        "watch", MODEL, *(word for k in tables for word in (f"--{k}", folder / f"{k}.csv")), *more
    )


def test_the_command_prints_the_register(tmp_path, monkeypatch):
    tables = {kind: table(kind, FIRST, 29) for kind in KINDS}
    answer = json.loads(watch_command(tmp_path, tables, "--json").stdout)
    expected_watch = one_pass(29)
    (alarm,) = expected_watch.register.alarms
    area = {"pipes": list(alarm.search_area), "length_m": alarm.search_length}
    expected = {"time": str(alarm.time), "pipe": alarm.pipe, "flow_m3s": alarm.flow, "search_area": area}
    assert [{key: one[key] for key in expected} for one in answer["alarms"]] == [expected]
    assert answer.keys() >= {"leaks", "notes", "warnings"}
    short = watch_command(tmp_path, {kind: table(kind, FIRST)[:9] for kind in KINDS})
    assert short.exit_code == 2 and "no whole day" in short.stderr
    monkeypatch.setattr(Watch, "advance", lambda *_, **__: expected_watch)
    text = watch_command(tmp_path, tables).stdout
    assert "Watched 16 days, from 14 Jan 2024 to 29 Jan 2024." in text and alarm.pipe in text


def test_cutting_the_files_short_changes_no_earlier_alarm(tmp_path):
    """The meter's clock is 20 minutes behind, and the loggers go to a finer step after the alarm.

    Aligned as a whole, each day's last flow would rest on the next day, and every instant on that step.
    """
    tables = {kind: table(kind, 20, 31) for kind in KINDS}
    tables["flows"] = tables["flows"].shift(freq="-20min")[1:]
    finer = tables["pressures"].resample("10min").interpolate()
    tables["pressures"] = finer[(finer.index.day > 29) | (finer.index.minute == 0)]
    whole = json.loads(watch_command(tmp_path, tables, "--json").stdout)["alarms"]
    cut = {kind: rows[: whole[0]["time"][:10]] for kind, rows in tables.items()}
    assert json.loads(watch_command(tmp_path, cut, "--json").stdout)["alarms"] == whole[:1]
