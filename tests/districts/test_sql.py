"""The SQL source, on SQLite and on a real PostgreSQL."""

import os
import socket
import subprocess
from contextlib import closing
from datetime import datetime, timedelta
from pathlib import Path

import pandas as pd
import pytest
import sqlalchemy as sa
from click.testing import CliRunner

from app.cli import cli
from app.districts import intake, sql
from app.workspace.locks import FileLock
from tests.districts.site import Site, assert_holds, logger, long_rows, table

pytestmark = pytest.mark.usefixtures("unwatched")
HEADING, NODE = logger()
BY_TIME = "SELECT tag, time, value, unit FROM readings WHERE time > :since"
BY_CHANGE = "SELECT tag, time, value, unit, changed FROM readings WHERE changed > :since ORDER BY changed"
LONG_AGO = datetime(2024, 2, 1)


def control(action):
    subprocess.run([Path(__file__).parents[2] / ".ci" / "postgres", action], check=True)


class Historian:
    def __init__(self, url):
        self.url, self.engine = (
            url,
            sa.create_engine(url.replace("postgresql:", "postgresql+psycopg:"), poolclass=sa.NullPool),
        )
        self.execute("DROP TABLE IF EXISTS readings")
        columns = "tag TEXT, time TIMESTAMP, value DOUBLE PRECISION, unit TEXT, changed TIMESTAMP"
        self.execute(f"CREATE TABLE readings ({columns})")

    def execute(self, statement, values=None):
        with self.engine.begin() as connection:
            result = connection.execute(sa.text(statement), values)
            return result.all() if result.returns_rows else None

    def insert(self, rows, changed=LONG_AGO):
        values = [
            dict(zip("abcde", (tag, str(at), value, unit, str(changed)), strict=True))
            for tag, at, value, unit in rows
        ]
        self.execute("INSERT INTO readings VALUES (:a, :b, :c, :d, :e)", values)


@pytest.fixture
def postgres():
    if not (home := os.environ.get("SEEPLINE_TEST_POSTGRES")):
        pytest.skip("no PostgreSQL to test the SQL source on: .ci/run starts one")
    password, port = (Path(home, name).read_text().strip() for name in ("password", "port"))
    with closing(FileLock(Path(home, "turn"), wait_s=300)):  # one test stops the server
        yield Historian(f"postgresql://seepline:{password}@127.0.0.1:{port}/postgres")


@pytest.fixture
def sqlite(tmp_path):
    return Historian(f"sqlite:///{tmp_path / 'scada.db'}")


@pytest.fixture(params=["sqlite", "postgres"])
def historian(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def rows_read(monkeypatch):
    counts, pieces = [], sql._pieces

    def counting(*arguments):
        for columns, rows in pieces(*arguments):
            counts.append(len(rows))
            yield columns, rows

    monkeypatch.setattr(sql, "_pieces", counting)
    return counts


def test_new_late_and_corrected_rows_are_read_without_the_history(historian, tmp_path, rows_read):
    site, rows = Site(tmp_path, database=historian.url, query=BY_CHANGE, changed="changed"), long_rows(1, 12)
    late = rows.pop(0)
    historian.insert(rows)
    assert site.run().failure == ""
    site.run()
    historian.insert([late], LONG_AGO + timedelta(hours=1))
    site.run()
    expected = table("pressures", 1, 13)[HEADING]
    assert_holds(site, NODE, expected[:-24])

    # One row is changed in place, and another has a second version added.
    where = f"tag = '{NODE}' AND time = '2024-01-02 05:00:00'"
    historian.execute(f"UPDATE readings SET value = 40.5, changed = '2024-02-02 00:00:00' WHERE {where}")
    historian.insert([*long_rows(13), (NODE, datetime(2024, 1, 13, 6), 41.5, "m")][:-1], datetime(2024, 2, 2))
    historian.insert([(NODE, datetime(2024, 1, 13, 6), 41.5, "m")], datetime(2024, 2, 3))
    assert site.run().failure == ""
    expected["2024-01-02 05:00"], expected["2024-01-13 06:00"] = 40.5, 41.5
    assert_holds(site, NODE, expected)
    assert_holds(site, "Inlet", table("flows", 1, 13).iloc[:, 0] / 1000)
    assert rows_read == [len(rows), 1, len(long_rows(13)) + 2]


def test_a_change_that_commits_late_or_is_stamped_ahead_hides_no_other(sqlite, tmp_path):
    site, now = Site(tmp_path, database=sqlite.url, query=BY_CHANGE, changed="changed"), datetime.now()
    sqlite.insert(long_rows(1), now + timedelta(days=400))
    site.run()
    sqlite.insert(long_rows(2), now - timedelta(minutes=20))
    site.run()
    assert_holds(site, NODE, table("pressures", 1, 2)[HEADING])


def test_without_a_column_of_changes_the_last_days_are_read_again(historian, tmp_path, rows_read):
    site = Site(tmp_path, database=historian.url, query=BY_TIME, look_back_days=2)
    strays = [(NODE, datetime(2025, 6, 1), 40.0, "m"), (NODE, datetime(2099, 1, 1), 40.0, "m")]
    historian.insert([*long_rows(1, 8), *long_rows(10), *strays])
    site.run()
    historian.insert(long_rows(9) + long_rows(11))
    historian.execute(
        f"UPDATE readings SET value = NULL WHERE tag = '{NODE}' AND time = '2024-01-10 05:00:00'"
    )
    site.run()
    assert_holds(site, NODE, table("pressures", 1, 11)[HEADING].drop(pd.Timestamp("2024-01-10 05:00")))
    assert rows_read[1] == len(long_rows(8, 11)) + 2


def test_wide_tables_with_a_query_for_each_kind(sqlite, tmp_path):
    for kind in ("pressures", "flows"):
        table(kind, 1, 2).rename(columns=lambda name: name.split()[0]).to_sql(kind, sqlite.engine)
    queries = {kind: f"SELECT * FROM {kind} WHERE Timestamp > :since" for kind in ("pressures", "flows")}
    site = Site(tmp_path, database="sqlite:///scada.db", flow_unit="m3/h", **queries)
    assert site.run().failure == ""
    assert_holds(site, NODE, table("pressures", 1, 2)[HEADING])
    assert_holds(site, "Inlet", table("flows", 1, 2).iloc[:, 0] / 3600)


def test_times_with_a_zone_go_to_the_local_clock(postgres, tmp_path):
    postgres.insert(long_rows(1))
    query = BY_CHANGE.replace("time,", "time AT TIME ZONE 'UTC' AS time,").replace(
        "changed FROM", "changed::timestamptz FROM"
    )
    site = Site(tmp_path, database=postgres.url, query=query, changed="changed", timezone="Europe/Berlin")
    assert site.run().failure == site.run().failure == ""
    assert_holds(site, NODE, table("pressures", 1)[HEADING].shift(freq="1h"))


def test_a_query_cannot_write(historian, tmp_path):
    historian.insert(long_rows(1))
    if historian.url.startswith("sqlite"):
        query = "WITH one AS (SELECT 1) DELETE FROM readings WHERE time > :since RETURNING *"
    else:
        body = "DELETE FROM readings RETURNING 1.0"
        historian.execute(f"CREATE OR REPLACE FUNCTION wipe() RETURNS numeric AS '{body}' LANGUAGE sql")
        query = BY_TIME.replace("value", "wipe() AS value")
    failure = Site(tmp_path, database=historian.url, query=query).run().failure
    assert "readonly" in failure.replace("-", "")
    assert historian.execute("SELECT count(*) FROM readings") == [(len(long_rows(1)),)]


def test_a_query_that_never_ends_is_given_up(historian, tmp_path):
    endless = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i FROM n) SELECT count(*) FROM n"
    query = f"SELECT time, ({endless}) AS value FROM readings WHERE time > :since"
    historian.insert(long_rows(1))
    site = Site(tmp_path, database=historian.url, query=query, timeout_seconds=0.3)
    assert "no answer for 0.3 seconds" in site.run().failure


def test_a_server_that_stops_mid_read_loses_and_half_applies_nothing(postgres, tmp_path, monkeypatch):
    site = Site(tmp_path, database=postgres.url, query=BY_CHANGE, changed="changed")
    postgres.insert(long_rows(1))
    site.run()
    postgres.insert(long_rows(2, 9), LONG_AGO + timedelta(days=1))
    parsed, read = [], intake.Intake.read

    def stop_after_the_first_piece(self, piece, *arguments, **options):
        if not parsed:
            control("stop")
        parsed.append(len(piece))
        return read(self, piece, *arguments, **options)

    with monkeypatch.context() as patch:
        patch.setattr(sql, "PIECE_ROWS", 100)
        patch.setattr(sql, "_FETCH_ROWS", 50)
        patch.setattr(intake.Intake, "read", stop_after_the_first_piece)
        try:
            district = site.run()
            while_down = site.run()
        finally:
            control("start")
    assert 0 < sum(parsed) < len(long_rows(2, 9))
    assert "The database could not be read" in district.failure and while_down.attention == "failed"
    assert_holds(site, NODE, table("pressures", 1)[HEADING])
    assert site.run().failure == ""
    assert_holds(site, NODE, table("pressures", 1, 9)[HEADING])


def test_a_query_without_rows_says_so_until_it_has_some(sqlite, tmp_path):
    site = Site(tmp_path, database=sqlite.url, query=BY_TIME)
    assert "no rows yet" in site.run().remarks[0]
    sqlite.insert(long_rows(1))
    assert site.run().remarks == ()


def test_a_missing_sqlite_file_is_not_made(tmp_path):
    assert (
        f"no file {tmp_path / 'none.db'}"
        in Site(tmp_path, database="sqlite:///none.db", query=BY_TIME).run().failure
    )
    assert not (tmp_path / "none.db").exists()


def assert_nowhere(secret, site, *texts):
    written = [path.read_bytes() for path in site.workspace.root.rglob("*") if path.is_file()]
    assert not [text for text in (*written, *map(str.encode, texts)) if secret.encode() in text]


@pytest.mark.parametrize("right", [True, False])
def test_a_password_is_kept_out_of_everything(postgres, tmp_path, capfd, monkeypatch, right):
    postgres.insert(long_rows(1))
    url = sa.make_url(postgres.url)
    if right:
        secret, entry = url.password, {"database": postgres.url}
    else:
        secret = "wrong-Passw0rd"
        monkeypatch.setenv("SCADA_PASSWORD", secret)
        entry = {
            "database": f"postgresql://seepline@127.0.0.1:{url.port}/postgres",
            "password_variable": "SCADA_PASSWORD",
        }
    site = Site(tmp_path, query=BY_TIME, **entry)
    if right:
        arguments = [
            "districts",
            "--sources",
            str(site.file),
            "--workspace",
            str(site.workspace.root),
            "--json",
        ]
        said = CliRunner().invoke(cli, arguments).output
        assert '"failure": null' in said and (site.store.folder.parent / "digest.html").exists()
    else:
        said = site.run().failure
        assert "password authentication failed" in said
    assert_nowhere(secret, site, said, repr(site.named), repr(site.named.source()), *capfd.readouterr())


@pytest.mark.parametrize(
    "address",
    [
        "postgresql//reader:s3cret-word@127.0.0.1/scada",
        "postgresql://reader:first@s3cret-word@127.0.0.1/scada",
        "postgresql://reader:s3cret-word/scada",
        "nosuchbase://reader:s3cret-word@127.0.0.1/scada",
    ],
)
def test_a_faulty_address_is_not_quoted(tmp_path, caplog, address):
    with socket.socket() as own:  # a port of ours, at which nothing listens
        own.bind(("127.0.0.1", 0))
        site = Site(tmp_path, database=address.replace(".1/", f".1:{own.getsockname()[1]}/"), query=BY_TIME)
        failure = site.run().failure
    assert failure
    assert_nowhere("s3cret-word", site, failure, caplog.text)


def test_a_password_that_a_driver_quotes_is_masked(tmp_path):
    address = "mssql+pyodbc://reader:a%2Fb-one@/?odbc_connect=UID%3Dme%3BPWD%3D{t;wo}&sslpassword=three"
    source = sql.SqlSource(address, (), tmp_path)
    assert source.without_secrets("a/b-one a%2Fb-one t;wo three me") == "*** *** *** *** me"
