"""Install Seepline with the lowest versions that pyproject.toml allows, and run both samples.

    python -m benchmarks.lowest_versions [--folder DIR]

It needs the network and a browser. Run it with the oldest supported Python, for which old wheels exist. The
environment is a fresh one outside the checkout; `--folder` keeps it, to try other bounds more quickly.
"""

from __future__ import annotations

import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
import time
import tomllib
import venv
from pathlib import Path

from playwright.sync_api import expect, sync_playwright

from benchmarks.browser import Server, launch_chromium, open_view, painted_pixels
from sample_networks.samples import SAMPLES

_ROOT = Path(__file__).parents[1]
_PATIENCE_MS = 300_000
_IN_PYTHON = """
import json, sys
import engine
from engine.network.wntr_bridge import as_wntr
from sample_networks.samples import load_sample

sample = load_sample(*sys.argv[1:])
network = engine.read_network(sample.files["network"])
assert "site-packages" in engine.__file__
assert engine.read_network(as_wntr(network)).node_ids == network.node_ids
print(json.dumps(vars(sample), default=str))
"""


def lowest_pins() -> list[str]:
    """Each dependency at its lower bound, which must therefore be a version that was released."""
    project = tomllib.loads((_ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    return [re.sub(r">=([\w.]+)(,<[\w.]+)?", r"==\1", one, count=1) for one in project["dependencies"]]


def run(folder: Path, *command: object) -> str:
    done = subprocess.run(list(map(str, command)), cwd=folder, capture_output=True, encoding="utf-8")
    if done.returncode:
        sys.exit(f"This failed: {' '.join(map(str, command))}\n{done.stdout[-3000:]}{done.stderr[-3000:]}")
    return done.stdout


def check_commands(folder: Path, python: Path, name: str) -> None:
    """The default method with its exports, and the paper's, which needs cvxpy."""
    sample = json.loads(run(folder, python, "-c", _IN_PYTHON, name, folder / name))
    files = sample["files"]
    locate = [python, "-m", "app.cli", "locate", files["network"], "--json"]
    locate += ["--reference", *sample["reference"], "--window", *sample["window"]]
    locate += [word for kind in ("pressures", "flows", "levels") for word in (f"--{kind}", files[kind])]
    exports = ["--report", "report.html", "--xlsx", "pipes.xlsx", "--geojson", "pipes.geojson"]
    exports += ["--crs", sample["crs"], "--background", files["background"]] if sample["crs"] else []
    found = json.loads(run(folder, *locate, *exports))
    if sample["leak_pipe"] not in found["search_area"]["pipes"]:
        sys.exit(f"{name}: the leak on {sample['leak_pipe']} is outside the search area.")
    by_paper = json.loads(run(folder, *locate, "--estimator", "aw-gsi"))
    best = found["pipes"][0]["id"], by_paper["pipes"][0]["id"]
    print(f"{name}: the leak is on {sample['leak_pipe']}; likelihood gives {best[0]}, and LCSM {best[1]}")


def check_dashboard(folder: Path, python: Path) -> None:
    """Each sample reaches a coloured map, and every view opens, without an error in the page."""
    expect.set_options(timeout=_PATIENCE_MS)
    errors: list[object] = []
    with Server(folder / "workspace", installed=python) as server, sync_playwright() as playwright:
        page = launch_chromium(playwright).new_page()
        page.set_default_timeout(_PATIENCE_MS)
        page.on("pageerror", errors.append)
        page.on("console", lambda message: errors.append(message.text) if message.type == "error" else None)
        for title, _ in SAMPLES.values():
            page.goto(server.url)
            page.get_by_role("button", name=f"Open {title}").click()
            expect(page.locator(".ag-row").first).to_be_attached()
            deadline = time.monotonic() + _PATIENCE_MS / 1000
            while not painted_pixels(page, "locate")["coloured"]:
                if time.monotonic() > deadline:
                    sys.exit(f"{title}: the map stays grey.")
                page.evaluate("new Promise(requestAnimationFrame)")
            for view in page.locator("header nav a").all_inner_texts():
                open_view(page, view)
                page.wait_for_load_state("networkidle")
            print(f"{title}: the dashboard shows a coloured map")
    if errors or "Traceback" in server.log:
        sys.exit(f"The dashboard had errors: {errors}\n{server.log[-3000:]}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--folder", type=Path, help="Where to make the environment, and keep it.")
    kept = parser.parse_args().folder
    os.environ.pop("PYTHONPATH", None)  # nothing may come from the checkout
    with tempfile.TemporaryDirectory(prefix="seepline-lowest-") as temporary:
        folder = (kept or Path(temporary)).resolve()
        python = folder / "env" / ("Scripts/python.exe" if sys.platform == "win32" else "bin/python")
        if not python.exists():
            venv.create(folder / "env", with_pip=True)
        run(folder, python, "-m", "pip", "install", "--no-compile", *lowest_pins(), _ROOT)
        print("Installed", ", ".join(lowest_pins()))
        for name in SAMPLES:
            check_commands(folder, python, name)
        check_dashboard(folder, python)


if __name__ == "__main__":
    main()
