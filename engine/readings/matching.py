"""Which element, kind and unit each series has."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from engine.network.model import Network, NodeKind
from engine.readings.inspection import Assignment, Column
from engine.readings.model import KINDS
from engine.readings.parsing import words
from engine.readings.parsing.parsed import Series
from engine.readings.parsing.words import fold
from engine.readings.unit_names import UNITS, VOLUME_M3, split_unit, suits, unit_named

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
            plain = words.without(bare, frozenset({NOUNS[kind], "node"}))
            if bare.isdecimal() and not label.lstrip(" '").startswith(bare):
                bare = plain = label  # 'Pressure 1' is a logger's first channel more often than node 1
            # A spreadsheet may have turned the ID 10 into 10.0.
            for text in (name, label, bare, plain, plain.removesuffix(".0")):
                alike = self._folded[kind].get(fold(text), [])
                # EPANET tells j1 from J1; then only the exact spelling will do.
                if found := alike if len(alike) == 1 else [one for one in alike if one == text.strip()]:
                    return found[0]
        return ""

    def is_id(self, text: str) -> bool:
        keys = {fold(text), fold(text).removesuffix(".0")}
        return any(key in self._folded[kind] for kind in ("pressures", "flows") for key in keys)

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
            self._rows[tag_key(row.tag)].append(row)
        self._tags = {fold(series.tag) for _, _, series in columns}
        self._files = {file for file, _, _ in columns}
        self._homes: dict[tuple[str, str | None], set[str]] = defaultdict(set)
        for file, slots, series in columns:
            for key in product(_keys(series), _stated_kinds(file, slots, series)):
                self._homes[key].add(file)

    def of(self, file: str, slots: tuple[str, ...], series: Series) -> list[Assignment]:
        """The row without a date, which may be blank, and then a row for each date in order.

        A row for this file beats a row for any file, and a later row an earlier one.
        """

        def applies(row: Assignment, key: str) -> bool:
            if row.file != file and row.file in self._files:
                return False
            if key.isdecimal() and fold(row.tag) in self._tags - {fold(series.tag)}:  # 7 beside 007
                return False
            # One tag may have both a pressure and a demand. A row for the one leaves the other alone.
            homes = self._homes.get((key, row.kind), set())
            elsewhere = file in homes if row.file == file else bool(homes)
            return not elsewhere or row.kind in _stated_kinds(file, slots, series)

        best = {"": Assignment(series.tag)}
        for key in reversed(_keys(series)):
            rows = [row for row in self._rows.get(key, []) if applies(row, key)]
            rows.sort(key=lambda row: (row.file == file, row.tag == series.tag))
            best |= {row.since: row for row in rows}
        return [best[since] for since in sorted(best)]


def _stated_kinds(file: str, slots: tuple[str, ...], series: Series) -> list[str]:
    """What the header, sheet, analyst or file name says the series measures, likeliest first."""
    if not series.kind:
        return list(slots or filter(None, [words.kind_in(file)]))
    # A household meter's column may well be headed 'flow'.
    meters = [kind for kind in slots or ["demands"] if {kind, series.kind} == {"flows", "demands"}]
    if series.kind in slots or words.kind_in(series.sheet):
        return [series.kind]
    return [*meters, series.kind] if slots else [series.kind, *meters]


def _keys(series: Series) -> list[str]:
    tags = (series.tag, *series.aliases)
    return list(dict.fromkeys(tag_key(text) for tag in tags for text in (tag, split_unit(tag)[0])))


def tag_key(tag: str) -> str:
    """A spreadsheet may have turned the tag 041 into 41 or 41.0."""
    key = fold(tag)
    return key.removesuffix(".0").lstrip("0") or "0" if key.removesuffix(".0").isdecimal() else key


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
    tag, series = series.tag, _without_hints_from_id(elements, series)
    names = [row.element] if row.element else series.names
    written = unit_named(row.unit or series.unit or "")
    stated = [row.kind] if row.kind else _stated_kinds(file, slots, series)
    kinds = stated or list(KINDS)
    if not (row.kind or series.kind):  # then a tank's reading is a level, if it may be
        kinds = sorted(kinds, key=lambda kind: (not (written and suits(written, kind)), kind != "levels"))
    found = {kind: element for kind in kinds if (element := elements.find(names, kind))}
    fitting = [kind for kind in found if not written or suits(written, kind) or kind in options]
    kind = next(iter(fitting or found), kinds[0] if written else (stated or KINDS)[0])
    unit, source = _unit(network, kind, series, row, options)
    column = Column(
        file=file,
        tag=tag,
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
        return replace(column, issue=issue, suggestion=elements.resembling(tag, kind))
    if unit not in UNITS[kind]:
        return replace(column, issue=f"'{unit}' is not a unit of {kind}")
    # Loggers record flow beside pressure, under the name of a node that a link may share.
    if kind == "flows" and slots and kind not in (*slots, row.kind, words.kind_in(series.sheet)):
        return replace(column, issue=f"it holds flows, and the file was given as {slots[0]} only")
    undecided = not series.kind and len(kinds) > 1
    if undecided and "flows" in fitting and {"pressures", "levels", "demands"} & set(fitting):
        return replace(column, issue="a node and a link both have this ID, so its kind must be set")
    return column if column.count else replace(column, issue="it holds no numbers")


def _without_hints_from_id(elements: Elements, series: Series) -> Series:
    """An ID such as MAIN_L, TOP-LEVEL or WELL-HEAD says nothing of units, kinds or heads."""
    texts = [text for name in series.names[:1] for text in (name, split_unit(name)[0])]
    name = next(filter(elements.is_id, texts), "")
    if series.unit_source == "header" and series.names[:1] == (name,) and series.unit == split_unit(name)[1]:
        series = replace(series, unit=None)
    if words.kind_in(name):
        series = replace(series, kind=words.kind_in(series.sheet))
    if words.has(name, words.ABSOLUTE):
        series = replace(series, absolute=False)
    return replace(series, tag="") if name else series


def _unit(
    network: Network, kind: str, series: Series, row: Assignment, options: dict[str, str]
) -> tuple[str, str]:
    model = {"pressures": network.units.pressure, "levels": network.units.length}.get(
        kind, network.units.flow
    )
    said = ((row.unit, "sensor file"), (options.get(kind), "option"), (series.unit, series.unit_source))
    usual = ("m" if kind in ("pressures", "levels") else "m³/s", "WNTR") if series.si else (model, "model")
    text, source = next(((text, source) for text, source in said if text), usual)
    unit = unit_named(text) or text
    # An option names the unit of many files, and does not make this one's pressures gauge.
    absolute = series.absolute or (unit_named(series.unit or "") or "").endswith("(absolute)")
    if absolute and source != "sensor file" and f"{unit} (absolute)" in UNITS[kind]:
        return f"{unit} (absolute)", source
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
