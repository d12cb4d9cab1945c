"""The child process that opens an untrusted model, so that a crash or a hang in EPANET ends only itself.

It reads model.inp from a folder and leaves answer.json and day.npz there, in the file's own units.
Given a time after the folder, it samples only that second of the run.
"""

import gc
import json
import sys
from pathlib import Path
from typing import Any

import numpy as np

from engine.network.controls import drop_closing_values, read_controls
from engine.network.opening import open_project
from engine.network.own_run import sample_cycle, state_at
from engine.network.toolkit import (
    FLOW_UNITS,
    Count,
    EpanetError,
    Link,
    Node,
    Option,
    Project,
    Time,
)

_PUMP, _GPV, _PCV, _TANK = 2, 8, 9, 2


def _vertices(project: Project, link: int, count: int) -> list[list[float]]:
    points = [project.get("getvertex", link, vertex + 1, returns="dd") for vertex in range(count)]
    return [point for point in points if np.isfinite(point).all()]


def _describe(project: Project) -> dict[str, Any]:
    nodes, links = project.each(Count.NODES), project.each(Count.LINKS)

    def integers(function: str, count: Count) -> list[int]:
        return [value for (value,) in project.of_each(function, count, returns="i")]

    node_kind, link_kind = integers("getnodetype", Count.NODES), integers("getlinktype", Count.LINKS)
    curve_of = {_PUMP: Link.PUMP_CURVE, _GPV: Link.GPV_CURVE, _PCV: Link.PCV_CURVE}
    node_values = (
        Node.ELEVATION,
        Node.PATTERN,
        Node.TANK_LEVEL,
        Node.MIN_LEVEL,
        Node.MAX_LEVEL,
        Node.TANK_DIAMETER,
        Node.CAN_OVERFLOW,
    )
    link_values = (Link.LENGTH, Link.DIAMETER, Link.ROUGHNESS, Link.MINOR_LOSS, Link.PUMP_POWER)
    return {
        "flow_unit": FLOW_UNITS[project.integer("getflowunits")],
        "pressure_unit": project.pressure_unit,
        "options": {option.name: project.number("getoption", option) for option in Option},
        "times": {parameter.name: project.time(parameter) for parameter in Time},
        # Latin-1 carries any bytes through JSON.
        "node_ids": [name.decode("latin-1") for name in project.identifiers("getnodeid", Count.NODES)],
        "link_ids": [name.decode("latin-1") for name in project.identifiers("getlinkid", Count.LINKS)],
        "node_kind": node_kind,
        "link_kind": link_kind,
        "node": {quantity.name: project.values(quantity).tolist() for quantity in node_values},
        "link": {quantity.name: project.values(quantity).tolist() for quantity in link_values},
        "ends": project.of_each("getlinknodes", Count.LINKS, returns="ii"),
        "xy": project.of_each("getcoord", Count.NODES, returns="dd"),
        "vertices": [
            _vertices(project, link, count) if count else []
            for link, count in enumerate(integers("getvertexcount", Count.LINKS), 1)
        ],
        "demands": [demand for demand in project.demands() if node_kind[demand[0] - 1] == 0],
        "patterns": [project.pattern(pattern) for pattern in project.each(Count.PATTERNS)],
        "link_curves": [
            (link, project.curve(project.number("getlinkvalue", link, curve_of[kind])))
            for link, kind in zip(links, link_kind, strict=True)
            if kind in curve_of
        ],
        "tank_curves": [
            (node, project.curve(project.number("getnodevalue", node, Node.VOLUME_CURVE)))
            for node, kind in zip(nodes, node_kind, strict=True)
            if kind == _TANK
        ],
    }


def main() -> None:
    folder, seconds = Path(sys.argv[1]), [int(argument) for argument in sys.argv[2:]]
    answer: dict[str, Any] = {}
    try:
        with open_project((folder / "model.inp").read_bytes()) as project:
            if not seconds:
                drop_closing_values(project)
            controls = read_controls(project)
            answer = _describe(project) | {"controlled": controls.controlled.tolist()}
            kinds = np.array(answer["link_kind"])
            run = state_at(project, seconds[0]) if seconds else sample_cycle(project, controls, kinds)
            np.savez(folder / "day.npz", allow_pickle=False, **run)
            answer["warning_codes"] = sorted(project.warning_codes)
    except EpanetError as error:
        answer |= {"error": str(error), "report": error.report.decode("latin-1")}
    (folder / "answer.json").write_text(json.dumps(answer), encoding="ascii")


if __name__ == "__main__":
    gc.disable()  # nothing here makes garbage, and the search for it is slow among so many lists
    main()
    gc.freeze()  # or Python would make that search as it exits
