"""Which element, kind and unit each series has."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from engine.network.model import Network, NodeKind
from engine.readings import words
from engine.readings.inspection import Assignment, Column
from engine.readings.model import KINDS
from engine.readings.parsed import Series
from engine.readings.unit_names import UNITS, VOLUME_M3, split_unit, suits, unit_named
from engine.readings.words import fold

NOUNS = {"pressures": "node", "flows": "link", "levels": "tank", "demands": "junction"}


class Elements:
    """The IDs that each kind of sensor can sit on."""

    def __init__(self, network: Network) -> None:
        nodes = np.array(network.node_ids, dtype=object)
        self._ids = {
            "pressures": network.node_ids,
            "flows": network.link_ids,
            "levels": nodes[network.node_kind == NodeKind.TANK],
            "demands": nodes[network.is_junction],
        }
        self._folded: dict[str, dict[str, list[str]]] = {kind: defaultdict(list) for kind in KINDS}
        for kind, ids in self._ids.items():
            for name in ids:
                self._folded[kind][fold(name)].append(name)

    def find(self, names: Sequence[str], kind: str) -> str:
        """The ID that the first of these texts to match stands for; blank if none does."""
        for name in names:
            label = split_unit(name)[0]
            bare = words.without(label, words.GENERIC)
            for text in (name, label, bare, words.without(bare, frozenset({NOUNS[kind], "node"}))):
                alike = self._folded[kind].get(fold(text), [])
                # EPANET tells j1 from J1; then only the exact spelling will do.
                if found := alike if len(alike) == 1 else [one for one in alike if one == text.strip()]:
                    return found[0]
        return ""

    def resembling(self, tag: str, kind: str) -> str:
        """An ID that is part of the tag, to offer. It is never taken without the analyst."""
        parts = [part for cut in ("_", "_-", "_-./:()") for part in _cut(split_unit(tag)[0], cut)]
        parts += [part.lstrip("0") for part in parts]
        found = {one for part in parts for one in self._folded[kind].get(fold(part), [])}
        return max(sorted(found), key=len, default="")


def _cut(text: str, marks: str) -> list[str]:
    return text.translate(dict.fromkeys(map(ord, marks), " ")).split()


class Assignments:
    """The analyst's rows, looked up by tag."""

    def __init__(
        self, rows: Sequence[Assignment], columns: list[tuple[str, tuple[str, ...], Series]]
    ) -> None:
        self._rows: dict[str, list[Assignment]] = defaultdict(list)
        for row in rows:
            self._rows[fold(row.tag)].append(row)
        self._files = {file for file, _, _ in columns}
        self._given = {
            (key, kind) for _, slots, s in columns for key in _keys(s) for kind in (*slots, s.kind)
        }

    def of(self, file: str, slots: tuple[str, ...], series: Series) -> Assignment:
        """A row for this file beats a row for any file, and a later row an earlier one."""
        for key in _keys(series):
            rows = [
                row
                for row in self._rows.get(key, [])
                if row.file == file or row.file not in self._files
                # One tag may have a pressure in one file and a demand in another.
                if not row.kind
                or (row.kind == (series.kind or row.kind)
                and (series.kind or row.kind in slots))
                or (key, row.kind) not in self._given
                or (row.file == file and not series.sheet)
            ]
            if rows:
                return max(reversed(rows), key=lambda row: row.file == file)
        return Assignment(series.tag)


def _keys(series: Series) -> list[str]:
    return [fold(series.tag), fold(split_unit(series.tag)[0])]


def match(
    network: Network,
    elements: Elements,
    file: str,
    slots: tuple[str, ...],
    series: Series,
    row: Assignment,
    options: dict[str, str],
) -> Column:
    """`slots` are the kinds that the file was given as; `options` the unit chosen for each kind."""
    names = [row.element] if row.element else series.names
    written = unit_named(row.unit or series.unit or "")
    kinds = _likely_kinds(file, slots, series, row, written)
    found = {kind: element for kind in kinds if (element := elements.find(names, kind))}
    fitting = [kind for kind in found if not written or suits(written, kind) or kind in options]
    kind = next(iter(fitting or found), min(kinds, key=lambda kind: kind == "levels"))
    unit, source = _unit(network, kind, series, row, options)
    column = Column(
        file=file,
        tag=series.tag,
        element=found.get(kind, ""),
        kind=kind,
        unit=unit,
        unit_source=source,
        elevation_m=row.elevation_m,
        reverse=row.reverse,
        use=row.use,
        count=int(np.isfinite(series.values).sum()),
        gaps=series.gaps,
    )
    if not column.element:
        issue = f"the model has no {NOUNS[kind]} " + (f"'{row.element}'" if row.element else "with this ID")
        return replace(column, issue=issue, suggestion=elements.resembling(series.tag, kind))
    if unit not in UNITS[kind]:
        return replace(column, issue=f"'{unit}' is not a unit of {kind}")
    undecided = not (row.kind or series.kind or len(slots) == 1 or (not slots and words.kind_in(file)))
    if undecided and "flows" in fitting and {"pressures", "levels", "demands"} & set(fitting):
        return replace(column, issue="a node and a link both have this ID, so its kind must be set")
    return column if column.count else replace(column, issue="it holds no numbers")


def _likely_kinds(
    file: str, slots: tuple[str, ...], series: Series, row: Assignment, unit: str | None
) -> list[str]:
    if row.kind:
        return [row.kind]
    if series.kind:
        # A household meter's column may well be headed 'flow'.
        meters = [kind for kind in slots if {kind, series.kind} == {"flows", "demands"}]
        if series.kind in slots or words.kind_in(series.sheet):
            return [series.kind, *meters]
        return [*meters, series.kind, *([] if slots else ["demands"] * (series.kind == "flows"))]
    if not slots and (named := words.kind_in(file)):
        return [named]
    kinds = [kind for kind in ("levels", "pressures", "flows", "demands") if kind in slots or not slots]
    return [kind for kind in kinds if unit and suits(unit, kind)] or kinds


def _unit(
    network: Network, kind: str, series: Series, row: Assignment, options: dict[str, str]
) -> tuple[str, str]:
    model = {"pressures": network.units.pressure, "levels": network.units.length}.get(
        kind, network.units.flow
    )
    said = ((row.unit, "sensor file"), (options.get(kind), "option"), (series.unit, series.unit_source))
    text, source = next(((text, source) for text, source in said if text), (model, "model"))
    unit = unit_named(text) or text
    if source == "model" and kind == "pressures" and words.has(f"{series.tag} {series.sheet}", words.HEAD):
        unit = unit if series.kind == "pressures" else f"{network.units.length} (total head)"
    if unit in VOLUME_M3 and suits(unit, kind):
        unit += " (cumulative)" if only_rises(series.clock, series.values) else " (per interval)"
    return unit, source


def only_rises(clock: np.ndarray, values: np.ndarray) -> bool:
    """As a meter's register does, but for the odd reset."""
    ordered = values[np.argsort(clock, kind="stable")]
    steps = np.diff(ordered[np.isfinite(ordered)])
    return bool((steps < 0).sum() <= 0.1 * (steps > 0).sum())
