"""The dashboard in Chromium, on a city and on a year of readings.

python -m benchmarks.dashboard [map] [upload] [networks]
"""

from __future__ import annotations

import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from playwright.sync_api import Page, expect, sync_playwright

from benchmarks.browser import Server, launch_chromium, on_map, painted_pixels, show_layer, upload
from engine import InputError, read_network
from engine.network.toolkit import epyt_folder
from engine.readings.writer import table_csv
from engine.studies.layout import Layout
from engine.studies.scenario import draw_leaks
from engine.studies.simulation import simulate
from sample_networks.samples import ltown_path

_PATIENCE_MS = 900_000
_FRAME = "new Promise((done) => requestAnimationFrame(() => setTimeout(done)))"
# Each returns milliseconds, up to the frame that shows the change.
_STEPS = """async (map, [count, zoom]) => {
    const taken = [];
    for (let step = 0; step < count; step++) {
        const [start, way] = [performance.now(), step % 10 < 5 ? 1 : -1];
        if (zoom) map.cy.zoom({level: map.cy.zoom() * 1.1 ** way, renderedPosition: {x: 400, y: 300}});
        else map.cy.panBy({x: 12 * way, y: 0});
        await map.cy.promiseOn("render");
        await new Promise((done) => setTimeout(done));
        taken.push(performance.now() - start);
    }
    return taken.sort((a, b) => a - b)[count >> 1];
}"""
_DRAW = f"""async (map) => {{
    const start = performance.now();
    map.drawing = new seepline.Drawing(map.geometry);
    map.update(map.parts);
    await {_FRAME};
    return performance.now() - start;
}}"""
_RECOLOUR = f"""async (map) => {{
    const start = performance.now();
    map.update({{...map.parts, layer: {{...map.parts.layer}}}});
    await {_FRAME};
    return performance.now() - start;
}}"""
# The baseline: every junction and pipe as a Cytoscape element, in the same viewport.
_PLAIN_DRAW = f"""async (map) => {{
    const {{cy, geometry: {{xy, start: from, end, nodeIds}}}} = map;
    map.dispose();
    cy.removeAllListeners();
    cy.renderer().textureOnViewport = true;
    const start = performance.now();
    cy.elements().remove();
    cy.style([
        {{selector: "node", style: {{width: 1, height: 1}}}},
        {{selector: "edge", style: {{width: 1, "curve-style": "haystack", "line-color": "data(colour)"}}}},
    ]);
    const node = (_, at) => ({{data: {{id: "n" + at}}, position: {{x: xy[2 * at], y: xy[2 * at + 1]}}}});
    const edge = (_, at) => ({{data: {{source: "n" + from[at], target: "n" + end[at], colour: "#999"}}}});
    cy.batch(() => cy.add([...nodeIds.map(node), ...from.map(edge)]));
    await cy.promiseOn("render");
    await {_FRAME};
    return performance.now() - start;
}}"""
_PLAIN_RECOLOUR = f"""async ({{cy, parts: {{layer}}}}) => {{
    const start = performance.now();
    cy.batch(() => cy.edges().forEach((edge, at) => {{
        edge.data("colour", layer.palette[layer.linkSteps[at]] ?? "#ccc");
    }}));
    await cy.promiseOn("render");
    await {_FRAME};
    return performance.now() - start;
}}"""


@contextmanager
def timed(what: str) -> Iterator[None]:
    start = time.perf_counter()
    yield
    print(f"{what}: {time.perf_counter() - start:.2f} s", flush=True)


def city_map(page: Page, server: Server, folder: Path) -> None:
    model = next(epyt_folder().rglob("BWSN_Network_2.inp"))
    network = read_network(model)
    nodes = np.random.default_rng(0).choice(np.flatnonzero(network.is_junction), 100, replace=False)
    layout = Layout(tuple(network.node_ids[node] for node in nodes))
    case = simulate(
        network, draw_leaks(network, 1, flow=(0.03, 0.03)), layout=layout, settings={"step_minutes": 120}
    )
    files = {"network": model} | case.write(folder / "city", states=False)
    investigation = server.workspace.create().id
    for role in files.keys() - {"truth"}:
        server.workspace.add_file(investigation, role, files[role].name, files[role])
    periods = {"reference": list(map(str, case.reference)), "window": list(map(str, case.window))}
    server.workspace.update(investigation, choices=periods | {"estimator": "aw-gsi", "localizer": "lcsm"})

    print(f"\n{model.name}: {len(network.node_ids):,} nodes, {len(network.link_ids):,} links, 100 loggers")
    for what in ("Open Locate, reading the files", "Open Locate again"):
        with timed(what):
            page.goto(f"{server.url}/i/{investigation}/locate")
            on_map(page, "locate", "() => null")
    page.get_by_role("button", name="Locate", exact=True).click()
    expect(page.get_by_role("progressbar")).to_be_visible()
    print(f"Pan step during a run: {on_map(page, 'locate', _STEPS, [40, False]):.0f} ms")
    with timed("Find an ID and see its values, during a run"):
        page.get_by_label("Find a node or link").fill(layout.pressures[0])
        page.keyboard.press("Enter")
        expect(page.locator(".map-card h3")).to_contain_text(layout.pressures[0])
    print(f"(the run was then {server.workspace.runs(investigation)[0].status})")
    expect(page.locator("#locate-plots section").nth(1)).to_contain_text("solves directly")
    page.get_by_role("button", name="Cancel").click()  # the accuracy checks would disturb the timing
    expect(page.locator("#locate-status")).to_contain_text("cancelled")
    page.get_by_label("Show the whole network").click()
    with timed("Recolour by heads, from the click"):
        show_layer(page, "Estimated head")

    def measure(draw: str, recolour: str, steps: int) -> list[float]:
        calls = ((draw, None), (recolour, None), (_STEPS, [steps, False]), (_STEPS, [steps, True]))
        return [on_map(page, "locate", script, argument) for script, argument in calls]

    ours, plain = measure(_DRAW, _RECOLOUR, 40), measure(_PLAIN_DRAW, _PLAIN_RECOLOUR, 10)
    print("\n| In the browser | Seepline | All in Cytoscape | Ratio |\n|---|--:|--:|--:|")
    for name, a, b in zip(("Draw", "Recolour", "Pan step", "Zoom step"), ours, plain, strict=True):
        print(f"| {name} | {a:,.0f} ms | {b:,.0f} ms | {b / a:.0f}× |")


def year_of_readings(page: Page, server: Server, folder: Path) -> None:
    network, random = read_network(ltown_path()), np.random.default_rng(0)
    nodes = random.choice(np.flatnonzero(network.is_junction), 100, replace=False)
    times = np.arange("2023-01-01", "2024-01-01", np.timedelta64(5, "m"), dtype="datetime64[s]")
    pressures = (network.day.heads[:, nodes] - network.elevation[nodes])[network.day_rows(times)]
    pressures = (pressures + random.normal(0, 0.05, pressures.shape)).round(3)
    path = folder / "year.csv"
    path.write_text(table_csv(times, [network.node_ids[node] for node in nodes], pressures, "m"), "utf-8")
    page.goto(f"{server.url}/i/{server.workspace.create().id}/data")
    upload(page, "network", ltown_path())

    print(f"\nA year of 5-minute readings from 100 loggers: {path.stat().st_size / 1e6:.0f} MB")
    page.evaluate("""() => {
        window.shown = new Set();
        const note = () => {
            shown.add(document.querySelector(".upload-progress")?.textContent);
            shown.add(document.querySelector("#data-progress [role=progressbar]")?.ariaValueNow);
        };
        new MutationObserver(note).observe(document.body, {childList: true, subtree: true, attributes: true});
    }""")
    sizes: list[int] = []
    page.on(
        "response",
        lambda answer: sizes.append(
            int(answer.headers.get("content-length", 0)) * (answer.request.method == "POST")
        ),
    )
    with timed("Upload and read"):
        upload(page, "pressures", path)
    print(f"Steps of progress shown: {page.evaluate('[...shown].filter(Boolean).length')}")
    with timed("Plot all 100"):
        page.get_by_role("tab", name="Periods").click()
        expect(page.locator("#periods-plot .trace")).to_have_count(100)
    points = "document.querySelector('#periods-plot .js-plotly-plot')._fullData[0].x"
    for _ in range(2):
        box, first = page.locator("#periods-plot .nsewdrag").bounding_box(), page.evaluate(f"{points}[0]")
        assert box
        page.mouse.move(box["x"] + 0.5 * box["width"], box["y"] + 50)
        page.mouse.down()
        page.mouse.move(box["x"] + 0.55 * box["width"], box["y"] + 50, steps=3)
        with timed("Zoom in 20×, until the finer readings show"):
            page.mouse.up()
            page.wait_for_function(f"{points}[0] !== {first}")
    print(f"Largest answer sent to the browser: {max(sizes) / 1e6:.2f} MB")


def every_network(page: Page, server: Server, folder: Path) -> None:
    wntr = find_spec("wntr")
    assert wntr and wntr.origin
    drawn, refused = 0, []
    for path in sorted([*epyt_folder().rglob("*.inp"), *Path(wntr.origin).parent.rglob("*.inp")]):
        try:
            read_network(path)
        except InputError as error:
            refused.append(error.problems[0])
            continue
        investigation = server.workspace.create().id
        server.workspace.add_file(investigation, "network", path.name, path)
        page.goto(f"{server.url}/i/{investigation}/data")
        pixels = painted_pixels(page, "data")["drawn"]
        assert pixels > 500, f"{path.name} shows only {pixels} pixels"
        drawn += 1
    print(f"\nNetworks of epyt and wntr drawn: {drawn}; refused: {len(refused)}", *refused, sep="\n")


def main(names: list[str]) -> None:
    parts = {"map": city_map, "upload": year_of_readings, "networks": every_network}
    expect.set_options(timeout=_PATIENCE_MS)
    with (
        tempfile.TemporaryDirectory() as folder,
        Server(Path(folder, "workspace")) as server,
        sync_playwright() as playwright,
    ):
        browser = launch_chromium(playwright)
        for name in names or parts:
            page = browser.new_page(viewport={"width": 1366, "height": 768})
            page.set_default_timeout(_PATIENCE_MS)
            page.on("pageerror", lambda error: print(f"Error in the page: {error}"))
            parts[name](page, server, Path(folder))
            page.close()


if __name__ == "__main__":
    main(sys.argv[1:])
