"""The text that EPANET gets: the same model, line for line, with nothing that names a file."""

import re

from engine.errors import InputError
from engine.text import detect_encoding

_SECTIONS = (
    b"TITLE JUNCTIONS RESERVOIRS TANKS PIPES PUMPS VALVES CONTROLS RULES DEMANDS SOURCES EMITTERS PATTERNS "
    b"CURVES QUALITY STATUS ROUGHNESS ENERGY REACTIONS MIXING REPORT TIMES OPTIONS COORDINATES VERTICES "
    b"LABELS BACKDROP TAGS LEAKAGE END"
).split()
_NO_HYDRAULIC_MEANING = {b"", b"TITLE", b"REPORT", b"LABELS", b"BACKDROP", b"TAGS"}
_FILE_OPTION = re.compile(rb'[\s"]*(HYDR|MAP|VERI|FILE)', re.IGNORECASE)
_HEADER = re.compile(rb'[\s"]*\[([^\]\s]*)')
_LONGEST_LINE = 1010  # EPANET reads the rest of a line past 1,023 bytes as a new line
_LINE_TAG = re.compile(r"\s*;@(\d+)\s*$")
_MOST_PROBLEMS = 30


def safe_text(name: str, data: bytes) -> tuple[bytes, str]:
    """The cleaned file, and the encoding of its IDs. Each line ends in a tag that errors echo."""
    encoding = detect_encoding(data)
    if encoding.startswith("utf") and encoding != "utf-8":
        data, encoding = data.decode(encoding, errors="replace").encode(), "utf-8"
    data = data.rstrip(b"\0\x1a")
    if data[:4096].count(0) > 40:
        raise InputError(
            f"{name} is a binary file, not an EPANET .inp. Make one with File > Export > Network."
        )
    lines, problems, section, seen = [], [], b"", set()
    for number, line in enumerate(data.splitlines(), start=1):
        line = line.partition(b";")[0].strip()
        if header := _HEADER.match(line):
            known = header[1].upper() in _SECTIONS
            if not known and section:
                problems.append(
                    f"{name}, line {number}: EPANET has no section {line[:40].decode(encoding, 'replace')}. "
                    "Correct its name, or delete the section."
                )
            section = header[1].upper() if known else b""
            if section == b"END":
                break
            seen.add(section)
            lines.append(b"[%s]" % section if known else b"")
        elif (
            not line
            or section in _NO_HYDRAULIC_MEANING
            or (section == b"OPTIONS" and _FILE_OPTION.match(line))
        ):
            lines.append(b"")
        else:
            if b"\0" in line or b"\x1a" in line:
                problems.append(f"{name}, line {number}: the line holds a control character. Type it again.")
            if len(line) > _LONGEST_LINE:
                line = re.sub(rb"[ \t]+", b" ", line)
            if len(line) > _LONGEST_LINE:
                problems.append(f"{name}, line {number}: the line is longer than EPANET reads. Split it.")
            lines.append(b"%s ;@%d" % (line, number))
    if not seen & {b"JUNCTIONS", b"PIPES"}:
        raise InputError(
            f"{name} is not an EPANET .inp file: it has no [JUNCTIONS] or [PIPES] section. "
            "Export the model from your modelling software in EPANET format."
        )
    if problems:
        raise InputError(*problems[:_MOST_PROBLEMS])
    return b"\n".join([*lines, b""]), encoding


def explain_report(name: str, report: str, text: str) -> list[str]:
    """EPANET's errors, each with the number and the text of the line at fault."""
    source = [_LINE_TAG.sub("", line).split() for line in text.split("\n")]
    problems = []
    lines = [line.strip(" \t\r") for line in report.split("\n")]
    for message, echo in zip(lines, [*lines[1:], ""], strict=True):
        error = re.match(r"(?:Input )?Error (\d+): *(?:Error \d+: *)?(.*)", message)
        if not error or error[1] == "200":
            continue
        cause = error[2].rstrip(": .")
        if tag := _LINE_TAG.search(echo):
            number = int(tag[1])
        elif message.endswith(":") and echo.split() in source:  # a rule's line comes back without its tag
            number = source.index(echo.split()) + 1
        else:  # an error about one element ends in its ID
            last = cause.split()[-1:]
            number = next((at for at, words in enumerate(source, start=1) if words[:1] == last), 0)
        if number:
            shown = " ".join(source[number - 1])[:120]
            problems.append(
                f"{name}, line {number}: {cause} (EPANET error {error[1]}). Correct this line: {shown}"
            )
        else:
            problems.append(f"{name}: {cause} (EPANET error {error[1]}). Correct the model in EPANET.")
    problems = list(dict.fromkeys(problems))
    if len(problems) > _MOST_PROBLEMS:
        problems[_MOST_PROBLEMS:] = [f"{name}: and {len(problems) - _MOST_PROBLEMS} more errors."]
    return problems
