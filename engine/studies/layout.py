"""Which sensors a network has, and the CSV that lists them."""

from __future__ import annotations

import csv
import io
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from engine.errors import InputError
from engine.network.model import LinkKind, Network, NodeKind
from engine.readings.model import KINDS, Readings
from engine.text import detect_encoding

_WORDS = {
    "pressures": ("pressure", "logger", "head"),
    "flows": ("flow", "meter"),
    "levels": ("level", "tank"),
    "demands": ("demand", "amr"),
}
_KIND_OF = {word: kind for kind, words in _WORDS.items() for word in (kind, *words)}
_ELEMENT_HEADERS = ("element", "node", "junction", "id", "sensor", "tag")
_FORMULA_STARTS = ("=", "+", "-", "@")
_MOST_PROBLEMS = 30


@dataclass(frozen=True)
class Layout:
    """Sensors by the IDs of their elements. `None` stands for the meters that a utility usually has."""

    pressures: tuple[str, ...] = ()
    demands: tuple[str, ...] = ()  # AMRs
    flows: tuple[str, ...] | None = None  # by default on every pump, and every link from a reservoir
    levels: tuple[str, ...] | None = None  # by default in every tank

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
        ids = {kind: tuple(dict.fromkeys(getattr(filled, kind))) for kind in KINDS}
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
                writer.writerow([as_text(name), _WORDS[kind][0], *place])
        return text.getvalue()


def as_text(cell: str) -> str:
    """A cell that a spreadsheet will not run as a formula."""
    return f"'{cell}" if cell.startswith(_FORMULA_STARTS) else cell


def _misfit(network: Network, kind: str, name: str) -> str | None:
    what, index = ("link", network.link_index) if kind == "flows" else ("node", network.node_index)
    if name not in index:
        return f"{network.name} has no {what} '{name}' for a {_WORDS[kind][0]} sensor. Check the ID."
    if kind == "levels" and network.node_kind[index[name]] != NodeKind.TANK:
        return f"'{name}' is not a tank, so it has no level. Make it a pressure logger."
    if kind in ("pressures", "demands") and not network.is_junction[index[name]]:
        return f"'{name}' is a tank or a reservoir. Put {_WORDS[kind][0]} sensors on junctions."
    return None


def read_layout(network: Network, path: str | os.PathLike[str]) -> Layout:
    """Read a CSV with the columns `element` and `kind`, or a plain list of the nodes that have loggers."""
    try:
        data = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"{Path(path).name} cannot be opened: {error.strerror}. Check the path.") from error
    return parse_layout(network, data, Path(path).name)


def parse_layout(network: Network, data: bytes, name: str) -> Layout:
    text = data.decode(detect_encoding(data), "replace")
    if "\0" in text or not text.strip():
        raise InputError(f"{name} is not a list of sensors. Save a CSV with the columns element and kind.")
    separator = max(",;\t", key=text.strip().splitlines()[0].count)
    try:
        table = list(csv.reader(text.splitlines(), delimiter=separator))
    except csv.Error as error:
        raise InputError(f"{name} is not a CSV file ({error}). Save it again as CSV.") from error
    rows = [(n, [cell.strip() for cell in row]) for n, row in enumerate(table, 1) if "".join(row).strip()]
    header = [cell.lower() for cell in rows[0][1]] if rows else []
    element_at = next((header.index(word) for word in _ELEMENT_HEADERS if word in header), None)
    kind_at = next((header.index(word) for word in ("kind", "type") if word in header), None)
    if element_at is None:
        if len(header) > 2 or (len(header) == 2 and header[1] not in ("", *_KIND_OF)):
            raise InputError(f"{name} has no column 'element'. Name the columns element and kind in line 1.")
        element_at, kind_at = 0, 1
    else:
        rows = rows[1:]

    found: dict[str, list[str]] = {kind: [] for kind in KINDS}
    problems = []
    for number, row in rows:
        cells = dict(enumerate(row))
        word = cells.get(kind_at, "") if kind_at is not None else ""
        kind, element = _KIND_OF.get(word.lower() or "pressure"), cells.get(element_at, "")
        if element[1:].startswith(_FORMULA_STARTS):
            element = element.removeprefix("'")
        if kind is None:
            problems.append(
                f"{name}, line {number}: '{word}' is no kind. Use pressure, demand, flow or level."
            )
        elif misfit := _misfit(network, kind, element):
            problems.append(f"{name}, line {number}: {misfit}")
        else:
            found[kind].append(element)
    if problems or not rows:
        raise InputError(*problems[:_MOST_PROBLEMS] or [f"{name} lists no sensors. Add a row for each."])
    pressures, flows, levels, demands = (tuple(dict.fromkeys(found[kind])) for kind in KINDS)
    return Layout(pressures, demands, flows or None, levels or None)
