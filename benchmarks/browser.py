"""Driving the dashboard in Chromium, for the browser tests, the benchmark and the manual's screenshots."""

from __future__ import annotations

import os
import re
import shutil
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from playwright.sync_api import Browser, Error, Locator, Page, Playwright, expect

from app.workspace import Workspace

_ROOT = Path(__file__).parents[1]
_BROWSERS = ("chromium", "chromium-browser", "google-chrome", "chrome", "msedge")


def launch_chromium(playwright: Playwright) -> Browser:
    """The browser named by SEEPLINE_CHROMIUM, else one on the PATH, else Chrome, Edge or Playwright's own."""
    path = os.environ.get("SEEPLINE_CHROMIUM") or next(filter(None, map(shutil.which, _BROWSERS)), None)
    for channel in () if path else ("chrome", "msedge"):
        with suppress(Error):
            return playwright.chromium.launch(channel=channel, args=["--disable-gpu"])
    return playwright.chromium.launch(executable_path=path, args=["--disable-gpu"])


class Server:
    """`seepline serve` in a process of its own, on a free loopback port."""

    def __init__(self, folder: Path, *, installed: Path | None = None) -> None:
        """`installed` is a Python that has Seepline installed, to serve in place of this checkout."""
        self._python, self._home = (str(installed), folder.parent) if installed else (sys.executable, _ROOT)
        self.folder = folder
        self.workspace = Workspace(folder)
        self.url = ""
        self._log = folder.with_name(f"{folder.name}.log")

    def start(self) -> None:
        """After a stop, it comes back on the same port."""
        port = self.url.rpartition(":")[2] or "0"
        command = [self._python, "-c", "from app.cli import main; main()", "serve", "--no-browser"]
        with self._log.open("ab") as log:
            self.process = subprocess.Popen(
                [*command, "--port", port, "--workspace", str(self.folder)],
                cwd=self._home,
                stdout=subprocess.PIPE,
                stderr=log,
                encoding="utf-8",
            )
        assert self.process.stdout
        found = re.search(r"http://[\w.]+:\d+", self.process.stdout.readline())
        if not found:
            self.stop()
            raise RuntimeError(f"The server did not start:\n{self.log}")
        self.url = found[0]

    def stop(self, *, kill: bool = False) -> None:
        self.process.kill() if kill else self.process.terminate()
        self.process.wait(30)
        if self.process.stdout:
            self.process.stdout.close()

    @property
    def log(self) -> str:
        return self._log.read_text(encoding="utf-8", errors="replace")

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()


def start_investigation(page: Page) -> str:
    """From the first screen to an empty Data view. Returns the investigation's ID."""
    page.get_by_role("button", name="Start with my files").click()
    page.wait_for_url("**/i/*/data")
    return page.url.split("/")[-2]


def upload(page: Page, role: str, *paths: Path) -> None:
    """Add files in the Data view, as a user does, and wait until they have been read."""
    with page.expect_file_chooser() as chooser:
        page.locator(f"[data-role={role}] .choose-files").click()
    chooser.value.set_files(paths)
    for path in paths:
        expect(page.locator(f"[data-role={role}] .file-name", has_text=path.name)).to_be_visible()
    expect(page.locator("#data-body > [data-ready]")).to_be_attached()


def open_view(page: Page, title: str) -> None:
    page.locator("header nav").get_by_role("link", name=title).click()
    expect(page.locator("header nav .current")).to_have_text(title)


def choose(page: Page, label: str, option: str | re.Pattern[str]) -> None:
    """Pick an option of the select with this label."""
    page.get_by_role("textbox", name=label, exact=True).click()
    page.get_by_role("option", name=option).click()


def type_periods(page: Page, reference: Sequence[str], window: Sequence[str]) -> None:
    for name, period in (("Reference", reference), ("Window", window)):
        for word, time in zip(("from", "to"), period, strict=True):
            page.get_by_label(f"{name} {word}").fill(time)
    page.keyboard.press("Tab")


def choose_estimator(page: Page, name: str) -> None:
    page.locator("#estimator").get_by_text(name, exact=True).click()


def show_layer(page: Page, choice: str, title: str = "") -> None:
    """Colour the Locate view's map, and wait until it shows the layer with this title."""
    choose(page, "Colour by", re.compile(f"^{choice}$"))
    expect(page.locator('.map[data-map="locate"]')).to_have_attribute("data-layer", title or choice)


def on_map(page: Page, name: str, script: str, argument: Any = None) -> Any:
    """Wait until a map is drawn, and call `script(map, argument)` on its NetworkMap (assets/map.js)."""
    root = page.locator(f'.map[data-map="{name}"][data-layer]')
    return root.evaluate(f"(root, argument) => ({script})(root.networkMap, argument)", argument)


def click_on_map(page: Page, name: str, kind: str, element: str) -> None:
    """Click the "node" or "link" with this ID, with the mouse."""
    script = """(map, [kind, id]) => {
        map.stage.scrollIntoView({block: "nearest"});
        const {x, y} = map.drawing.position({kind, index: map.ids(kind).indexOf(id)});
        const [box, view] = [map.stage.getBoundingClientRect(), map.view];
        return [box.left + x * view.zoom + view.x, box.top + y * view.zoom + view.y];
    }"""
    page.mouse.click(*on_map(page, name, script, [kind, element]))


_PIXELS = """(map) => {
    const copy = new OffscreenCanvas(map.canvas.width, map.canvas.height).getContext("2d");
    copy.drawImage(map.canvas, 0, 0);
    const {data} = copy.getImageData(0, 0, map.canvas.width, map.canvas.height);
    const counts = {drawn: 0, coloured: 0};
    for (let at = 0; at < data.length; at += 4) {
        const [r, g, b, alpha] = data.subarray(at, at + 4);
        counts.drawn += alpha > 100;
        counts.coloured += alpha > 100 && Math.max(r, g, b) - Math.min(r, g, b) > 100;
    }
    return counts;
}"""


def painted_pixels(page: Page, name: str) -> dict[str, int]:
    """How many pixels of a map's pipes are drawn at all just now, and how many in a strong colour."""
    return on_map(page, name, _PIXELS)


def expect_pixels(page: Page, name: str, least: int, kind: str = "coloured") -> None:
    """Wait until a map has more pixels of this kind. It is drawn again as its size and its view settle."""
    script = f"""(name) => {{
        const map = document.querySelector(`.map[data-map="${{name}}"][data-layer]`)?.networkMap;
        return map?.canvas.height && ({_PIXELS})(map).{kind} > {least};
    }}"""
    page.wait_for_function(script, arg=name, polling=200)


def enter_at_once(field: Locator, text: str) -> None:
    """Type and press Enter with no timer between them, as happens on a busy machine."""
    field.evaluate(
        """(input, text) => {
            Object.getOwnPropertyDescriptor(HTMLInputElement.prototype, "value").set.call(input, text);
            input.dispatchEvent(new Event("input", {bubbles: true}));
            input.dispatchEvent(new KeyboardEvent("keydown", {key: "Enter", bubbles: true}));
        }""",
        text,
    )
