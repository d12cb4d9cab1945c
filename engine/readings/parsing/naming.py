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
_LABELS = (words.TAG | words.NUMBER | {"plot", "title", "text", "label"}) - _HARDWARE
# HOBO adds serial numbers and the analyst's label to a heading, and other loggers the channel's number.
_HARDWARE_NOTE = re.compile(
    r"(?i)\s*\((?:LGR|SEN) S/N[^()]*?(?:LBL: *([^()]*))?\)"
    r"|\s+c:\d+(?: \d+)?$|^ch(?:annel)?[\s:]*\d+\s*[-:]\s*"
)
_EPANET_TITLE = re.compile(r"Time Series Table - (?:Node|Link) (\S+)")
_SETTINGS = words.UNIT | {"mode", "type", "reference", "sensor", "transducer"}
_ELEMENTS = frozenset({"node", "link", "element", "junction", "pipe", "tank"})


def name_series(
    file: str, sheet: str, layout: TableLayout, at: int, tags: dict[int, str], unit: Stated | None
) -> tuple[str, tuple[str, ...], tuple[str, ...], str | None, Stated | None]:
    """Of column `at`: the tag, the texts that may hold an ID, its other tags, the kind and the unit."""
    written, stem = layout.header[at], PurePath(file).stem
    header = _HARDWARE_NOTE.sub("", written)
    label = header if not unit_named(header) or header.lower() == "head" else ""
    # 'Pressure (m)' in a logger's own file: the place is in the tag column, a title or the file's name.
    anonymous = not without(split_unit(label)[0], words.GENERIC)
    above = [*filter(None, _HARDWARE_NOTE.findall(written)), *(row[at] for row in layout.aliases if row[at])]
    several = len(layout.values) > 1
    ranked = sorted(tags, key=lambda column: not has(layout.header[column], _ELEMENTS))
    whose = [
        tags[column]
        for column in ranked
        if not (tags[column].isdecimal() and _numbers_no_element(layout.header[column], len(tags)))
    ]
    if tags:
        tag = " ".join(filter(None, [*tags.values(), header if several else ""]))
        names = [header] if several and not anonymous else [*whose, header]
    elif anonymous and above:
        tag, names = (
            f"{above[0]} {header}".strip(),
            above + (_titled(layout, _LABELS) if written != header else []),
        )
    elif anonymous:
        own_sheet = (
            [sheet]
            if sheet and not re.fullmatch(r"(?i)(sheet|tabelle|feuil|hoja|foglio) ?\d*", sheet)
            else []
        )
        places = [
            *_titled(layout, _LABELS),
            *_EPANET_TITLE.findall("\n".join(map(" ".join, layout.titles))),
            *own_sheet,
            stem,
        ]
        place = next((text for text in places if without(split_unit(text)[0], words.GENERIC)), stem)
        tag = f"{place} {header or f'column {at + 1}'}" if several else place
        names = [*places, *_id_like(places)] if header or not several else []
        names.insert(0, header)
    else:
        tag, names = written, [header, *(text for text in above if not text.isdecimal())]
    texts = [*tags.values(), header, *above]
    if unit is None:
        unit = _unit(layout, at, texts, sheet, stem)
    if unit:
        unit = _qualified(unit[0], " ".join([*texts, sheet])), unit[1]
    measured = _titled(layout, words.PARAMETER | {"channel", "data"}) if anonymous and not several else []
    kind = next(filter(None, map(kind_in, [*texts, sheet, *measured])), None)
    # A sensor file may name a logger's only column of a kind by the logger, or by the heading.
    aliases = [" ".join([*tags.values(), written]), *([*tags.values(), *names] if anonymous else ())]
    return tag or f"column {at + 1}", tuple(filter(None, names)), tuple(filter(None, aliases)), kind, unit


def _numbers_no_element(heading: str, tag_columns: int) -> bool:
    """District 41 is not the pipe 41, and nor is a SCADA system's tag number 41."""
    if has(heading, _ELEMENTS):
        return False
    return has(heading, words.DISTRICT | {"item"}) or (tag_columns > 1 and has(heading, _HARDWARE))


def is_absolute(sheet: str, layout: TableLayout, at: int, tags: dict[int, str]) -> bool:
    """Whether the file says that this column's pressures include the atmosphere's."""
    own = [layout.header[at], layout.unit_row[at], *tags.values(), *(row[at] for row in layout.aliases)]
    if has(" ".join(own), words.ABSOLUTE | {"gauge"}):
        return has(" ".join(own), words.ABSOLUTE)
    titles = [" ".join(row) for row in layout.titles if sum(map(bool, row)) <= 2]
    return any(
        has(text, words.ABSOLUTE) and (kind_in(text) == "pressures" or has(text, _SETTINGS))
        for text in (*titles, sheet)
    )


def _titled(layout: TableLayout, vocabulary: frozenset[str]) -> list[str]:
    """The values of title lines such as 'Logger: J3' or 'Units,bar'."""
    # The first line of Campbell's TOA5 names the station without saying so.
    rows = [["Station", *row[1:]] if row[0] in ("TOA5", "TOACI1") else row for row in layout.titles]
    pairs = (re.split(r"\s*(?::-|[:=\t])[:=\s]*", "\t".join(filter(None, row)), maxsplit=2) for row in rows)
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
    for text in _titled(layout, _SETTINGS | words.GENERIC | {"channel", "engineering", "measurement"}):
        if unit := text if unit_named(text) else split_unit(text)[1]:
            return unit, "title"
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
