"""What a series is called, what it measures and in which unit, from wherever the export says so."""

import re
from pathlib import PurePath

from engine.readings.parsing import words
from engine.readings.parsing.layout import TableLayout
from engine.readings.parsing.words import has, kind_in, only, without
from engine.readings.unit_names import SCALES, VOLUME_M3, split_unit, unit_named

Stated = tuple[str, str]  # a unit as written, and where
# 'Channel 1' and 'Serial 204' number the hardware, and must not be taken for the nodes 1 and 204.
_HARDWARE = frozenset({"channel", "serial", "device", "signal", "source", "series", "item"})
_LABELS = (words.TAG | words.NUMBER) - _HARDWARE
_ELEMENTS = frozenset({"node", "link", "element", "junction", "pipe", "tank"})


def name_series(
    file: str, sheet: str, layout: TableLayout, at: int, tags: dict[int, str], unit: Stated | None
) -> tuple[str, tuple[str, ...], str | None, Stated | None]:
    """The tag, the texts that may hold an ID, the kind and the unit of column `at`."""
    header, stem = layout.header[at], PurePath(file).stem
    label = header if not unit_named(header) or header.lower() == "head" else ""
    # 'Pressure (m)' in a logger's own file: the place is in the tag column, a title or the file's name.
    anonymous = not without(split_unit(label)[0], words.GENERIC)
    above = [row[at] for row in layout.aliases if row[at]]
    several = len(layout.values) > 1
    ranked = sorted(tags, key=lambda column: not has(layout.header[column], _ELEMENTS))
    whose = [
        tags[column]
        for column in ranked
        if len(tags) == 1 or not (has(layout.header[column], _HARDWARE) and tags[column].isdecimal())
    ]
    if tags:
        tag = " ".join(filter(None, [*tags.values(), header if several else ""]))
        names = [header] if several and not anonymous else [*whose, header]
    elif anonymous and above:
        tag, names = f"{above[0]} {header}".strip(), above
    elif anonymous:
        own_sheet = (
            [sheet]
            if sheet and not re.fullmatch(r"(?i)(sheet|tabelle|feuil|hoja|foglio) ?\d*", sheet)
            else []
        )
        places = [*_titled(layout, _LABELS), *own_sheet, stem]
        place = next((text for text in places if without(split_unit(text)[0], words.GENERIC)), stem)
        tag = f"{place} {header or f'column {at + 1}'}" if several else place
        names = [*places, *_id_like(places)] if header or not several else []
        names.insert(0, header)
    else:
        tag, names = header, [header, *(text for text in above if not text.isdecimal())]
    texts = [*tags.values(), header, *above]
    if unit is None:
        unit = _unit(layout, at, texts, sheet, stem)
    if unit:
        unit = _qualified(unit[0], " ".join([*texts, sheet])), unit[1]
    kind = next(filter(None, map(kind_in, [*texts, sheet])), None)
    return tag or f"column {at + 1}", tuple(filter(None, names)), kind, unit


def _titled(layout: TableLayout, vocabulary: frozenset[str]) -> list[str]:
    """The values of title lines such as 'Logger: J3' or 'Units,bar'."""
    pairs = (re.split(r"\s*[:=\t][:=\s]*", "\t".join(filter(None, row)), maxsplit=2) for row in layout.titles)
    return [pair[1] for pair in pairs if len(pair) > 1 and pair[1] and only(pair[0], vocabulary)]


def _id_like(texts: list[str]) -> list[str]:
    """Parts of names such as 'logger_J3_2024-02'. A bare number counts only as the sole one in its name."""
    found = []
    for text in texts:
        undated = re.sub(r"(?<![^\W_])(?:19|20)\d\d(?:[-_.]?\d\d){0,2}(?![^\W_])|\(\d+\)$", " ", text)
        found.append(without(split_unit(undated.strip(" _-"))[0], words.GENERIC | _LABELS | {"export"}))
        for cut in (r"[\s_]+", r"[\s_.-]+"):
            parts = [part for part in re.split(cut, undated) if re.search(r"\d", part)]
            found += parts if len(parts) == 1 and not parts[0].isdecimal() else []
    return found


def _unit(layout: TableLayout, at: int, texts: list[str], sheet: str, stem: str) -> Stated | None:
    if unit_named(layout.unit_row[at]):
        return layout.unit_row[at], "unit row"
    for text in texts:
        if unit := split_unit(text)[1]:
            return unit, "header"
    if unit_named(layout.header[at]) and layout.header[at].lower() != "head":
        return layout.header[at], "header"
    if words.words(layout.unit_row[at]):
        return layout.unit_row[at], "unit row"
    for text in _titled(layout, words.UNIT | words.GENERIC):
        if unit_named(text):
            return text, "title"
    # Elsewhere a unit counts only beside a word for what was measured: 'Pressures (bar)', 'flows_lps'.
    titles = [(row[0], "title") for row in layout.titles]
    for text, source in (*titles, (sheet, "sheet name"), (stem, "file name")):
        if (unit := split_unit(text)[1]) and (has(text, words.GENERIC) or f"({unit})" in text):
            return unit, source
    return None


def _qualified(unit: str, context: str) -> str:
    """'J3 head (m)' is a total head, and 'Total (m³)' a meter's register."""
    name = unit_named(unit)
    context = context.replace(f"({unit})", "").replace(f"[{unit}]", "")
    elevation = has(context, words.HEAD) and kind_in(context) != "pressures"
    if elevation and f"{name} (total head)" in SCALES["pressures"] and "head" not in unit.lower():
        return f"{name} (total head)"
    if name in VOLUME_M3 and has(context, words.TOTAL - {"total"}):
        return f"{name} (cumulative)"
    return unit
