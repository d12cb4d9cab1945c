"""Which sensors a network has, and the CSV that lists them."""

from __future__ import annotations

import csv
import io
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from engine.errors import InputError
from engine.network.model import LinkKind, Network, NodeKind
from engine.readings.matching import Elements
from engine.readings.model import KINDS, Readings
from engine.readings.parsing import words
from engine.readings.parsing.sheets import Sheet, open_sheets, sheets_in
from engine.readings.sensor_table import SensorRow, as_text, kind_named, sensor_rows, yes_or_no
from engine.readings.typed import typed_id
from engine.readings.unit_names import suits, unit_named

_NOUNS = {"pressures": "pressure", "flows": "flow", "levels": "level", "demands": "demand"}
_MOST_PROBLEMS = 30


@dataclass(frozen=True)
class Layout:
    """Which sensors a network has, by the IDs of the elements that they sit on.

    `simulate` gives readings for a layout, and `place_sensors` adds to one. IDs may be in any case.

    Attributes:
        pressures: The junctions that have a pressure logger.
        demands: The junctions that have a customer meter (AMR).
        flows: The links that have a flow meter. `None` puts one on each pump and each reservoir's links.
        levels: The tanks whose level is logged. `None` stands for all of them.
    """

    pressures: tuple[str, ...] = ()
    demands: tuple[str, ...] = ()
    flows: tuple[str, ...] | None = None
    levels: tuple[str, ...] | None = None

    @classmethod
    def of(cls, readings: Readings) -> Layout:
        """The sensors that gave these readings."""
        return cls(**{kind: getattr(readings, kind).ids for kind in KINDS})

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Layout:
        """The inverse of `dataclasses.asdict`."""
        return cls(**{kind: tuple(stored[kind]) for kind in KINDS if stored.get(kind) is not None})

    def within(self, network: Network) -> Layout:
        """Without the sensors that this network has no place for."""
        given = {kind: names for kind in KINDS if (names := getattr(self, kind)) is not None}
        return self.from_json(
            {
                kind: [name for name in names if not _misfit(network, kind, name)]
                for kind, names in given.items()
            }
        )

    def ids(self, network: Network) -> dict[str, tuple[str, ...]]:
        """The IDs of each kind, with the default meters filled in, checked against the network."""
        reservoir = network.node_kind == NodeKind.RESERVOIR
        metered = reservoir[network.start] | reservoir[network.end] | (network.link_kind == LinkKind.PUMP)
        tanks = np.flatnonzero(network.node_kind == NodeKind.TANK)
        filled = replace(
            self,
            flows=tuple(network.link_ids[at] for at in np.flatnonzero(metered))
            if self.flows is None
            else self.flows,
            levels=tuple(network.node_ids[at] for at in tanks) if self.levels is None else self.levels,
        )
        ids = {
            kind: tuple(dict.fromkeys(_spelled(network, kind, name) for name in getattr(filled, kind)))
            for kind in KINDS
        }
        problems = [found for kind in KINDS for name in ids[kind] if (found := _misfit(network, kind, name))]
        if problems:
            raise InputError(*problems[:_MOST_PROBLEMS])
        return ids

    def to_csv(self, network: Network) -> str:
        """One row per sensor; `read_layout` reads it back."""
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(["element", "kind", "x", "y"])
        for kind, names in self.ids(network).items():
            for name in names:
                at = network.link_index[name] if kind == "flows" else network.node_index[name]
                ends = [network.start[at], network.end[at]] if kind == "flows" else [at]
                x, y = network.xy[ends].mean(axis=0)
                place = [f"{x:.10g}", f"{y:.10g}"] if network.located[ends].all() else ["", ""]
                writer.writerow([as_text(name), _NOUNS[kind], *place])
        return text.getvalue()


def _spelled(network: Network, kind: str, name: str) -> str:
    return typed_id(name, network.link_index if kind == "flows" else network.node_index)


def _misfit(network: Network, kind: str, name: str) -> str | None:
    what, index = ("link", network.link_index) if kind == "flows" else ("node", network.node_index)
    if name not in index:
        return f"{network.name} has no {what} '{name}' for a {_NOUNS[kind]} sensor. Check the ID."
    if kind == "levels" and network.node_kind[index[name]] != NodeKind.TANK:
        return f"'{name}' is not a tank, so it has no level. Make it a pressure logger."
    if kind in ("pressures", "demands") and not network.is_junction[index[name]]:
        return f"'{name}' is a tank or a reservoir. Put {_NOUNS[kind]} sensors on junctions."
    return None


def read_layout(network: Network, path: str | os.PathLike[str]) -> Layout:
    """Read which sensors a network has.

    Args:
        network: The model whose IDs the file names, in any case.
        path: A text file or a workbook with the columns `element` and `kind`, a sensor file, or a plain list
            of the nodes that have loggers. Rows with `use` set to no are left out.

    Returns:
        The layout. If the file lists no flow meter, or no level, the usual ones are assumed.

    Raises:
        InputError: With each row whose ID or kind cannot be used.
    """
    return _layout(network, open_sheets(Path(path), Path(path).name), Path(path).name)


def parse_layout(network: Network, data: bytes, name: str) -> Layout:
    """As `read_layout`, from a file's content."""
    return _layout(network, sheets_in(data, name), name)


def _layout(network: Network, sheets: Iterable[Sheet], name: str) -> Layout:
    is_id = Elements(network).is_id
    found: dict[str, list[str]] = {kind: [] for kind in KINDS}
    problems = []
    for row in sensor_rows(name, sheets, is_id):
        cell, place = row.cells, row.place(name, "line")
        element = cell["element"] or cell["tag"]
        unmapped = "element" in row.headings and not cell["element"] and not is_id(element)
        if yes_or_no(cell["use"]) is False or unmapped:
            continue
        kind = _kind(network, row, element)
        if cell["use"] and yes_or_no(cell["use"]) is None:
            problems.append(f"{place}: '{cell['use']}' is not yes or no.")
        elif kind is None:
            problems.append(f"{place}: '{cell['kind']}' is no kind. Use pressure, demand, flow or level.")
        elif misfit := _misfit(network, kind, _spelled(network, kind, element)):
            problems.append(f"{place}: {misfit}")
        else:
            found[kind].append(_spelled(network, kind, element))
    if problems or not any(found.values()):
        none = f"{name} lists no sensors of {network.name}. Give it the columns element and kind."
        raise InputError(*problems[:_MOST_PROBLEMS] or [none])
    pressures, flows, levels, demands = (tuple(dict.fromkeys(found[kind])) for kind in KINDS)
    return Layout(pressures, demands, flows or None, levels or None)


def _kind(network: Network, row: SensorRow, element: str) -> str | None:
    """As the row or its sheet says; else the first kind that suits its unit and its element."""
    word = row.cells["kind"]
    if word and not words.only(word, frozenset({"node", "junction"})):
        return kind_named(word)
    unit = unit_named(row.cells["unit"])
    kinds = [kind for kind in KINDS if not unit or suits(unit, kind)]
    if stated := words.kind_in(row.sheet) or words.kind_in(
        row.headings.get("element", row.headings.get("tag", ""))
    ):
        kinds = [stated]
    return next((k for k in kinds if not _misfit(network, k, _spelled(network, k, element))), kinds[0])
