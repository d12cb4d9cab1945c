"""Putting the dashboard on a port."""

from __future__ import annotations

import errno
import logging
import mimetypes
import signal
import socket
import sys
import threading
import webbrowser
from collections.abc import Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from app.jobs import Jobs
from app.server.guards import guard, is_loopback, needs_password
from app.workspace import Workspace
from app.workspace.archive import MAX_ARCHIVE_BYTES
from engine.errors import InputError

if TYPE_CHECKING:
    from dash import Dash

DEFAULT_HOST, DEFAULT_PORT = "127.0.0.1", 8050
MIN_PASSWORD = 8
# Python takes these from Windows' registry, where they may be wrong. With `nosniff`, nothing then loads.
_MEDIA_TYPES = {
    ".css": "text/css",
    ".js": "text/javascript",
    ".json": "application/json",
    ".map": "application/json",
    ".mjs": "text/javascript",
    ".png": "image/png",
    ".svg": "image/svg+xml",
}


def make_app(
    workspace: Workspace,
    jobs: Jobs,
    *,
    host: str = DEFAULT_HOST,
    password: str | None = None,
    names: Sequence[str] = (),
) -> Dash:
    """The dashboard, with the routes for files and the checks on every request."""
    from app.dashboard.assembly import create_app
    from app.server.routes import routes

    for extension, media_type in _MEDIA_TYPES.items():
        mimetypes.add_type(media_type, extension)
    app = create_app(workspace, jobs)
    app.server.debug = False  # whatever the environment says
    app.server.register_blueprint(routes(workspace))
    guard(app.server, host, password, names)
    return app


def serve(
    folder: str | None,
    host: str,
    port: int | None,
    password: str | None,
    names: Sequence[str],
    browser: bool,
    sources: Path | None = None,
) -> None:
    """Serve until interrupted."""
    if needs_password(host, names) and not password:
        raise InputError(
            "Other computers could reach this server, so it needs a password. Set SEEPLINE_PASSWORD."
        )
    if password and len(password) < MIN_PASSWORD:
        raise InputError(f"The password is too short. Choose one of at least {MIN_PASSWORD} characters.")
    import waitress

    from app.districts.timer import DistrictTimer

    workspace = Workspace(folder)
    with (
        closing(listen(host, port)) as listener,
        closing(Jobs(workspace)) as jobs,
        closing(DistrictTimer(workspace, sources)),
        suppress(KeyboardInterrupt),
    ):
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        jobs.warm()
        app = make_app(workspace, jobs, host=host, password=password, names=names)
        logging.getLogger("waitress.queue").setLevel(
            logging.ERROR
        )  # a page load always queues a few requests
        server = waitress.create_server(
            app.server,
            sockets=[listener],
            threads=8,
            max_request_body_size=MAX_ARCHIVE_BYTES,
            outbuf_overflow=64 << 20,  # more than waitress ever holds, so a download needs no room on disk
            ident="Seepline",
        )
        shown = {"0.0.0.0": DEFAULT_HOST, "::": "::1"}.get(host, host)
        bound = listener.getsockname()[1]
        url = f"http://[{shown}]:{bound}/" if ":" in shown else f"http://{shown}:{bound}/"
        print(f"Seepline is at {url}", flush=True)
        if port and bound != port:
            print(f"Port {port} was not free, so it took {bound}.")
        if not is_loopback(host):
            print("Traffic is not encrypted: use a network that you trust, or an HTTPS proxy.")
        print(f"Investigations are saved in {workspace.root}\nPress Ctrl+C to stop.", flush=True)
        for line in workspace.recovery_report():
            print(line, flush=True)
        if browser:
            threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()
        server.run()


def listen(host: str, port: int | None) -> socket.socket:
    """A listening socket on this port, or on a free one if it is taken."""
    wanted = DEFAULT_PORT if port is None else port
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    for candidate in (*range(wanted, min(wanted + 10, 65536)), 0):
        try:
            return socket.create_server((host, candidate), family=family)
        except OSError as error:
            # Windows reports a port that it reserves as forbidden.
            taken = error.errno == errno.EADDRINUSE or (
                sys.platform == "win32" and error.errno == errno.EACCES
            )
            if not taken or candidate == 0:
                raise InputError(
                    f"Cannot listen on {host}, port {candidate}: {error.strerror}. Check --host and --port."
                ) from error
    raise AssertionError("unreachable")
