"""The text that EPANET gets: the same model, line for line, with nothing that names a file."""

import codecs
import re

from engine.errors import InputError
from engine.text import decodes, detect_encoding

MOST_PROBLEMS = 30
LINE_TAG = re.compile(r"\s*; *@(\d+)\s*$")
_SECTIONS = (
    b"TITLE JUNCTIONS RESERVOIRS TANKS PIPES PUMPS VALVES CONTROLS RULES DEMANDS SOURCES EMITTERS PATTERNS "
    b"CURVES QUALITY STATUS ROUGHNESS ENERGY REACTIONS MIXING REPORT TIMES OPTIONS COORDINATES VERTICES "
    b"LABELS BACKDROP TAGS LEAKAGE END"
).split()
_NO_HYDRAULIC_MEANING = {b"", b"TITLE", b"REPORT", b"LABELS", b"BACKDROP", b"TAGS"}
_FILE_OPTION = re.compile(rb'[\s"]*(HYDR|MAP|VERI|FILE)', re.IGNORECASE)
_HEADER = re.compile(rb'[\s"]*\[([^\]\s]*)')
_LONGEST_LINE = 1022  # EPANET reads the rest of a longer line as a new line
_PADDING = b" \t\v\f\0\x1a"  # old editors end a file with Ctrl-Z, and fixed-length records with NULs


def safe_text(name: str, data: bytes) -> tuple[bytes, str]:
    """The cleaned file, and the encoding of its IDs. Each line ends in a tag that errors echo."""
    data = data.removeprefix(codecs.BOM_UTF8)
    encoding = detect_encoding(data)
    if encoding.startswith(("utf-16", "utf-32")):
        data, encoding = data.decode(encoding, errors="replace").encode(), "utf-8"
    lines, problems, section, seen = [], [], b"", set()
    for number, line in enumerate(data.splitlines(), start=1):
        line = line.partition(b";")[0].strip().rstrip(_PADDING)
        # A header that has lost its bracket must not vanish among the lines of a skipped section.
        if header := _HEADER.match(
            b"[" + line if line.upper()[:-1] in _SECTIONS and line[-1:] == b"]" else line
        ):
            section = header[1].upper()
            if section == b"END":
                break
            if section not in _SECTIONS:
                problems.append(
                    f"{name}, line {number}: EPANET has no section {line[:40].decode(encoding, 'replace')}. "
                    "Correct its name, or delete the section."
                )
            seen.add(section)
            lines.append(b"[%s]" % section)
        elif (
            not line
            or section in _NO_HYDRAULIC_MEANING
            or (section == b"OPTIONS" and _FILE_OPTION.match(line))
        ):
            lines.append(b"")
        else:
            lines.append(_tagged(line, number))
            if b"\0" in line or b"\x1a" in line:
                problems.append(f"{name}, line {number}: the line holds a control character. Type it again.")
            if len(lines[-1]) > _LONGEST_LINE:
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
    return source, "utf-8" if decodes(source, "utf-8") else encoding


def _tagged(line: bytes, number: int) -> bytes:
    if len(line) > _LONGEST_LINE // 2:
        line = re.sub(rb'("[^"]*")|[ \t]+', lambda found: found[1] or b" ", line)
    # After a quoted ID, EPANET loses count of the line's length: it stops short, or reads into the comment.
    slack = b" " * sum(len(quoted) for quoted in re.findall(rb'"[^"]*"?', line))
    tagged = b"%s%s ;%s@%d" % (line, slack, slack, number)
    return tagged if len(tagged) <= _LONGEST_LINE else line
