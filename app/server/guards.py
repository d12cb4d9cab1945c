"""Who may talk to the server.

On loopback the danger is a web page in the analyst's own browser: it can send requests to this port, or point
its own host name at 127.0.0.1 to read the answers. Anywhere else, every request needs the password as well.
"""

import hmac
import socket
import threading
import time
from collections import defaultdict, deque
from collections.abc import Sequence
from ipaddress import IPv4Address, IPv6Address, ip_address
from urllib.parse import urlsplit

from flask import Flask, Response, request

_TRIES, _TRIES_WITHIN_S = 10, 60
_HEADERS = {
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
}


def is_loopback(host: str) -> bool:
    address = _address(host)
    return address.is_loopback if address else host.lower() == "localhost"


def needs_password(host: str, names: Sequence[str]) -> bool:
    """Whether other computers can reach the server, directly or through a proxy."""
    return not all(map(is_loopback, (host, *names)))


def guard(server: Flask, host: str, password: str | None, names: Sequence[str] = ()) -> None:
    """Check each request to a server listening on `host`, which also answers to these `names`."""
    shared = needs_password(host, names)
    if shared and not password:
        raise ValueError("A server beyond loopback needs a password.")
    known = {name.lower() for name in (host, *names, *([socket.gethostname()] if shared else []))}
    gate = _Password(password) if password else None

    def check() -> Response | None:
        name = _host_name(request.headers.get("Host", ""))
        # Another site can lend the server its name, but not a numeric address.
        if not (is_loopback(name) or name in known or (shared and _address(name))):
            return _refusal(
                403, "Seepline does not answer to this host name. Use the address that it printed."
            )
        if request.method not in ("GET", "HEAD") and _from_another_site():
            return _refusal(403, "Seepline takes changes from its own pages only.")
        return gate.check() if gate else None

    server.before_request_funcs.setdefault(None, []).insert(0, check)

    @server.after_request
    def add_headers(response: Response) -> Response:
        response.headers.update(_HEADERS)
        return response


class _Password:
    """HTTP Basic authentication with any user name, and a limit on guesses from one address."""

    def __init__(self, password: str) -> None:
        self._password = password.encode()
        self._misses: dict[str | None, deque[float]] = defaultdict(lambda: deque(maxlen=_TRIES))
        self._lock = threading.Lock()

    def check(self) -> Response | None:
        with self._lock:
            misses = self._misses[request.remote_addr]
            if len(misses) == _TRIES and time.monotonic() - misses[0] < _TRIES_WITHIN_S:
                return _refusal(429, "Too many wrong passwords. Wait a minute, then try again.")
            if request.authorization is not None:
                if hmac.compare_digest((request.authorization.password or "").encode(), self._password):
                    return None
                misses.append(time.monotonic())
        response = _refusal(401, "Enter Seepline's password, with any user name.")
        response.headers["WWW-Authenticate"] = 'Basic realm="Seepline", charset="UTF-8"'
        return response


def _from_another_site() -> bool:
    """Browsers name the sending page's origin on every write; scripts send neither header."""
    if "Sec-Fetch-Site" in request.headers:
        return request.headers["Sec-Fetch-Site"] not in ("same-origin", "none")
    origin = request.headers.get("Origin")
    return origin is not None and origin.partition("://")[2].lower() != request.headers["Host"].lower()


def _host_name(header: str) -> str:
    try:
        return "" if "@" in header or "/" in header else urlsplit(f"//{header}").hostname or ""
    except ValueError:
        return ""


def _address(host: str) -> IPv4Address | IPv6Address | None:
    try:
        return ip_address(host)
    except ValueError:
        return None


def _refusal(status: int, message: str) -> Response:
    return Response(message, status, mimetype="text/plain")
