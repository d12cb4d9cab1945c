"""Real Chromium against a real `seepline serve` on loopback.

A test that takes `page` fails if the console shows an error or a warning, if any request goes to another
host, or if the server logs a traceback.
"""

import os
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import Error, expect, sync_playwright

from benchmarks.browser import Server, launch_chromium

PATIENCE_MS = int(os.environ.get("SEEPLINE_PATIENCE_S", "90")) * 1000


@pytest.fixture(scope="session")
def browser():
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        try:
            launched = launch_chromium(playwright)
        except Error:
            if os.environ.get("CI"):
                raise
            pytest.skip(
                "No browser starts. Install Chromium, Chrome or Edge, or run `playwright install chromium`."
            )
        yield launched


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """Shared by all tests: each works in an investigation of its own."""
    with Server(tmp_path_factory.mktemp("workspace")) as running:
        yield running


@pytest.fixture
def own_server(tmp_path):
    """For a test that stops the server, or needs an empty workspace."""
    with Server(tmp_path / "workspace") as running:
        yield running
    assert "Traceback" not in running.log


@pytest.fixture
def new_page(browser):
    """Opens pages in profiles of their own. Remove an expected complaint from `page.complaints`."""
    pages = []

    def opened(width=1366, height=768):
        page = browser.new_context(viewport={"width": width, "height": height}).new_page()
        page.set_default_timeout(PATIENCE_MS)
        page.complaints = complaints = []

        def on_console(message):
            if message.type in ("error", "warning") and "GL Driver" not in message.text:
                complaints.append(message.text)

        def on_request(request):
            address = urlsplit(request.url)
            if address.scheme not in ("data", "blob", "file") and address.hostname not in (
                "127.0.0.1",
                "localhost",
            ):
                complaints.append(f"request to {request.url}")

        page.on("console", on_console)
        page.on("pageerror", lambda error: complaints.append(str(error)))
        page.on("request", on_request)
        pages.append(page)
        return page

    yield opened
    complaints = [complaint for page in pages for complaint in page.complaints]
    for page in pages:
        page.context.close()
    assert complaints == []


@pytest.fixture
def page(new_page, server):
    """A page on the shared server's first screen."""
    logged = len(server.log)
    page = new_page()
    page.goto(server.url)
    yield page
    assert "Traceback" not in server.log[logged:], server.log[logged:]
