"""Requests go to the application in this process. Nothing listens anywhere but on loopback."""

import mimetypes
import socket
from contextlib import closing

import pytest
from flask import Flask

from app.server import make_app, serve, serving
from app.server.guards import guard
from engine import InputError
from tests.application.example import example

PASSWORD = "open sesame ü"


@pytest.fixture(scope="module")
def client(shared_jobs):
    return make_app(shared_jobs.workspace, shared_jobs).server.test_client()


def test_scripts_and_styles_keep_their_types_whatever_the_system_says(shared_jobs):
    kinds = {"shell.js": "text/javascript", "seepline.css": "text/css", "logo.svg": "image/svg+xml"}
    for name in kinds:
        mimetypes.add_type("text/plain", name[name.index(".") :])
    client = make_app(shared_jobs.workspace, shared_jobs).server.test_client()
    paths = {f"/assets/{name}": kind for name, kind in kinds.items()}
    paths["/_dash-component-suites/dash/dcc/async-graph.js"] = "text/javascript"
    for path, kind in paths.items():
        with client.get(path) as response:
            assert response.mimetype == kind


def guarded(host, password, names=()):
    server = Flask(__name__)
    server.get("/")(lambda: "hello")
    guard(server, host, password, names)
    return server.test_client()


@pytest.mark.parametrize("host", ["localhost:8050", "LOCALHOST", "127.0.0.1:1", "[::1]:8050"])
def test_loopback_names_are_answered(client, host):
    assert client.get("/", headers={"Host": host}).status_code == 200


@pytest.mark.parametrize(
    "host",
    ["other.test", "localhost.other.test", "127.0.0.1.other.test", "other.test@localhost", "192.0.2.1", ""],
)
@pytest.mark.parametrize(
    "path", ["/", "/_dash-layout", "/assets/seepline.css", "/api/investigations/x/export"]
)
def test_foreign_host_headers_are_refused(client, host, path):
    assert client.get(path, environ_overrides={"HTTP_HOST": host}).status_code == 403


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Origin": "http://other.test"}, 403),
        ({"Origin": "http://localhost:9"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec-Fetch-Site": "same-site"}, 403),
        ({"Origin": "http://localhost"}, 200),
        ({"Sec-Fetch-Site": "same-origin"}, 200),
    ],
)
def test_only_our_own_pages_may_write(client, shared_jobs, headers, status):
    key = shared_jobs.workspace.create().id
    answer = client.post(f"/api/investigations/{key}/files?role=flows&name=a.csv", data=b"1", headers=headers)
    assert (answer.status_code, len(shared_jobs.workspace.get(key).files)) == (status, status == 200)


def test_debug_stays_off_whatever_the_environment_says(shared_jobs, monkeypatch):
    for variable in ("FLASK_DEBUG", "DASH_DEBUG"):
        monkeypatch.setenv(variable, "true")
    assert not make_app(shared_jobs.workspace, shared_jobs).server.debug


@pytest.mark.parametrize(
    ("host", "names", "password"),
    [("0.0.0.0", (), None), ("", (), None), ("office-pc", (), "short"), ("127.0.0.1", ("proxy.test",), None)],
)
def test_beyond_loopback_nothing_listens_without_a_password(tmp_path, monkeypatch, host, names, password):
    monkeypatch.setattr(serving, "listen", None)
    with pytest.raises(InputError, match="password"):
        serve(str(tmp_path), host, 0, password, names, browser=False)


def test_a_shared_server_wants_the_password_and_limits_guesses():
    client = guarded("0.0.0.0", PASSWORD, ["leaks.test"])

    def status(password, host="leaks.test"):
        return client.get("/", headers={"Host": host}, auth=password and ("anyone", password)).status_code

    assert [status(None), status("wrong"), status(None, "localhost")] == [401, 401, 401]
    assert [status(PASSWORD), status(PASSWORD, "192.0.2.1:8050"), status(PASSWORD, "other.test")] == [
        200,
        200,
        403,
    ]
    assert [status("wrong") for _ in range(10)][-2:] == [401, 429]


def test_a_taken_port_gives_way_to_a_free_one():
    with socket.create_server(("127.0.0.1", 0)) as ours:
        taken = ours.getsockname()[1]
        with closing(serving.listen("127.0.0.1", taken)) as listener:
            host, port = listener.getsockname()
    assert host == "127.0.0.1"
    assert port != taken


def test_a_bad_upload_is_named_and_replaces_nothing(client, shared_jobs):
    key = example().add_to(shared_jobs.workspace)
    before = shared_jobs.workspace.get(key)
    answer = client.post(f"/api/investigations/{key}/files?role=network&name=notes.inp", data=b"hello")
    assert answer.status_code == 400
    assert "notes.inp" in answer.json["error"]
    assert shared_jobs.workspace.get(key) == before


def test_downloads_belong_to_their_investigation_and_have_plain_names(client, located):
    workspace, run = located
    with client.get(f"/api/investigations/{run.investigation}/export") as packed:
        copy = client.post("/api/import", data=packed.data).json["id"]
    workspace.update(copy, name='../"Mill"\r\nLane')
    (again,) = workspace.runs(copy)
    table = client.get(f"/api/investigations/{copy}/runs/{again.id}/pipes.csv?units=us")
    assert table.headers["Content-Disposition"] == "attachment; filename=Mill-Lane-pipes.csv"
    assert "length_ft" in table.text
    for path in (f"runs/{run.id}/pipes.csv", f"runs/{again.id}/methods.npz"):
        assert client.get(f"/api/investigations/{copy}/{path}").status_code == 404
    assert client.post("/api/import", data=b"no zip").status_code == 400
