"""The text that EPANET gets: the same model in its own words, with nothing that names a file."""

import codecs
import re
from dataclasses import dataclass

from engine.errors import InputError
from engine.network.dialects import Translator
from engine.text import decodes, detect_encoding

MOST_PROBLEMS = 30
LINE_TAG = re.compile(r"\s*; *@(\d+)\s*$")
_SECTIONS = (
    b"TITLE JUNCTIONS RESERVOIRS TANKS PIPES PUMPS VALVES CONTROLS RULES DEMANDS SOURCES EMITTERS PATTERNS "
    b"CURVES QUALITY STATUS ROUGHNESS ENERGY REACTIONS MIXING REPORT TIMES OPTIONS COORDINATES VERTICES "
    b"LABELS BACKDROP TAGS LEAKAGE END"
).split()
_BY_FIRST_LETTERS = {section[:4]: section for section in _SECTIONS}  # all that EPANET 2.0 looked at
_NO_HYDRAULIC_MEANING = {b"", b"TITLE", b"REPORT", b"LABELS", b"BACKDROP", b"TAGS"}
_DESCRIPTIVE = b"NOTES COMMENTS DESCRIPTION METADATA MAP CRS PROJECTION LAYERS POLYGONS SYMBOLS".split()
_FILE_OPTION = re.compile(rb'[\s"]*(HYDR|MAP|VERI|FILE)', re.IGNORECASE)
_HEADER = re.compile(rb'[\s"]*\[([^\]\s]*)')
_NO_BREAK = "\xa0".encode()  # beside a real space it comes from pasting; within an ID it is part of the ID
_STRAY_NO_BREAK = re.compile(rb"(?<![^ \t])(?:%s)+|(?:%s)+(?![^ \t])" % (_NO_BREAK, _NO_BREAK))
_CONTROL = re.compile(rb"[\0\x1a]")
_LONGEST_LINE = 1022  # EPANET reads the rest of a longer line as a new line
_PADDING = b" \t\v\f\0\x1a"  # old editors end a file with Ctrl-Z, and fixed-length records with NULs


@dataclass(frozen=True)
class ModelText:
    source: bytes  # each line ends in a tag with its number in the analyst's file, which errors echo
    encoding: str  # of its IDs
    notes: list[str]  # what was translated or skipped
    start_day: str  # if the file gives one


def safe_text(name: str, data: bytes) -> ModelText:
    data = data.removeprefix(codecs.BOM_UTF8)
    encoding = detect_encoding(data)
    if encoding.startswith(("utf-16", "utf-32")):
        data, encoding = data.decode(encoding, errors="replace").encode(), "utf-8"
    lines, problems, section, seen, translator = [], [], b"", set(), Translator(data)
    foreign: tuple[int, str] | None = None  # the header of a section that EPANET lacks, while it is empty
    for number, line in enumerate(data.splitlines(), start=1):
        line = line.partition(b";")[0].strip().rstrip(_PADDING)
        if encoding == "utf-8" and _NO_BREAK in line:
            line = _STRAY_NO_BREAK.sub(b"", line)
        if header := _header(line):
            written, shown = header[1].upper(), line[:40].decode(encoding, "replace")
            section, foreign = _section_meant(written), None
            if section == b"END":
                break
            if not section:
                translator.note(number, f"{shown} is skipped, since EPANET has no such section")
                foreign = None if written in _DESCRIPTIVE else (number, shown)
            elif section != written:
                translator.note(number, f"{shown} is read as [{section.decode()}], as in EPANET 2.0")
            seen.add(section)
            lines.append(b"[%s]" % section if section else b"")
        elif line and foreign:
            problems.append(
                f"{name}, line {foreign[0]}: EPANET has no section {foreign[1]}, and what it holds may "
                "change the flows. Correct its name, or delete the section if the model can do without it."
            )
            foreign = None
        elif (
            not line
            or section in _NO_HYDRAULIC_MEANING
            or (section == b"OPTIONS" and _FILE_OPTION.match(line))
        ):
            lines.append(b"")
        else:
            tagged = [_tagged(one, number) for one in translator.translate(section, line, number)] or [b""]
            lines += tagged
            if _CONTROL.search(line):
                problems.append(f"{name}, line {number}: the line holds a control character. Type it again.")
            if max(map(len, tagged)) > _LONGEST_LINE:
                problems.append(f"{name}, line {number}: the line is longer than EPANET reads. Split it.")
    if not seen & {b"JUNCTIONS", b"PIPES"}:
        raise InputError(
            f"{name} is a binary file, not an EPANET .inp. Make one with File > Export > Network."
            if b"\0" in data[:4096]
            else f"{name} is not an EPANET .inp file: it has no [JUNCTIONS] or [PIPES] section. "
            "Export the model from your modelling software in EPANET format."
        )
    if problems:
        raise InputError(*problems[:MOST_PROBLEMS])
    source = b"\n".join([*lines, b""])
    # A model that has been through two editors may have its IDs in UTF-8 and its comments in a code page.
    encoding = "utf-8" if decodes(source, "utf-8") else encoding
    return ModelText(source, encoding, translator.notes(name), translator.start_day)


def section_begun(line: bytes) -> bytes | None:
    """The section that a line without its comment begins: nothing if EPANET lacks it, None if no header."""
    header = _header(line)
    return _section_meant(header[1].upper()) if header else None


def _header(line: bytes) -> re.Match[bytes] | None:
    if b"[" not in line and line[-1:] != b"]":
        return None
    # A header that has lost its bracket must not vanish among the lines of a skipped section.
    return _HEADER.match(b"[" + line if line[-1:] == b"]" and line.upper()[:-1] in _SECTIONS else line)


def _section_meant(written: bytes) -> bytes:
    """The section whose name is cut short or drawn out so, or nothing. [PUMP_GROUPS] is not [PUMPS]."""
    meant = _BY_FIRST_LETTERS.get(written[:4], b"")
    return meant if written.isalpha() and len(written) <= len(meant) + 2 else b""


def _tagged(line: bytes, number: int) -> bytes:
    if len(line) > _LONGEST_LINE // 2:
        line = re.sub(rb'("[^"]*")|[ \t]+', lambda found: found[1] or b" ", line)
    # After a quoted ID, EPANET loses count of the line's length: it stops short, or reads into the comment.
    slack = b" " * sum(len(quoted) for quoted in re.findall(rb'"[^"]*"?', line)) if b'"' in line else b""
    tagged = b"%s%s ;%s@%d" % (line, slack, slack, number)
    return tagged if len(tagged) <= _LONGEST_LINE else line
