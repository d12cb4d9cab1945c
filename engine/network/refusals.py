"""Why EPANET refuses a model or skips a part of it, with the line and the ID at fault."""

import re
from collections.abc import Collection, Iterator
from functools import cached_property

from engine.network.dialects import may_be_skipped
from engine.network.inp_text import LINE_TAG, MOST_PROBLEMS

NODE_SECTIONS = ("[JUNCTIONS]", "[RESERVOIRS]", "[TANKS]")
LINK_SECTIONS = ("[PIPES]", "[PUMPS]", "[VALVES]")
_SECTIONS_OF = {"node": NODE_SECTIONS, "pump": LINK_SECTIONS, "curve": ("[CURVES]",)}
_SUMMARIES = {"110", "200", "233"}  # errors that only say that there were others


class SourceLines:
    """The lines of `safe_text`, which keep the numbers that they have in the analyst's file."""

    def __init__(self, name: str, source: bytes, encoding: str) -> None:
        self.name, self._source, self._encoding = name, source, encoding

    @cached_property
    def _numbered(self) -> list[tuple[int, str, str]]:
        """The (number, section, text) of each line. Several that stand for one share its number."""
        numbered, number, section = [], 0, ""
        for line in self._source.decode(self._encoding, "replace").split("\n"):
            tag = LINE_TAG.match(line, max(line.rfind(";"), 0))
            number = int(tag[1]) if tag else number + 1
            line = line[: tag.start()].rstrip() if tag else _squeezed(line)
            section = line if line.startswith("[") else section
            numbered.append((number, section, line))
        return numbered

    @cached_property
    def _lines(self) -> dict[int, tuple[str, str]]:
        lines = self._numbered[::-1]
        return {at: (section, _squeezed(line)) for at, section, line in lines if not line.startswith("[")}

    def without_flow(self, numbers: Collection[int]) -> list[int]:
        """What to skip so that EPANET stops refusing these lines; nothing if one of them bears on a flow."""
        if not numbers:
            return []
        users = {
            word for _, line in self._within((*LINK_SECTIONS[1:], "[TANKS]")) for word in line.split()[3:]
        }
        skipped = set(numbers)
        for section, line in (self._lines.get(number, ("", "")) for number in numbers):
            curve = line.split(" ")[0]
            if section == "[CURVES]" and curve not in users and '"' not in curve:
                skipped |= {at for at, point in self._within([section]) if point.split(" ")[0] == curve}
            elif not may_be_skipped(section, line):
                return []
        return sorted(skipped)

    def blanked(self, numbers: Collection[int]) -> bytes:
        lines, numbers = zip(self._source.split(b"\n"), self._numbered, strict=True), set(numbers)
        return b"\n".join(b";@%d" % at if at in numbers else line for line, (at, _, _) in lines)

    def text(self, number: int) -> str:
        return self._lines.get(number, ("", ""))[1][:120]

    def problem(self, number: int, cause: str, fix: str = "Correct this line") -> str:
        if not number:
            return f"{self.name}: {cause}. Correct the model in EPANET."
        return f"{self.name}, line {number}: {cause}. {fix}: {self.text(number)}"

    def defining(self, element: str, sections: Collection[str]) -> int:
        """The line that defines this ID, or 0. A node, a link and a curve may share one."""
        starts = (f"{element} ", f'"{element}"')
        return next((at for at, line in self._within(sections) if f"{line} ".startswith(starts)), 0)

    def in_rule(self, rule: str, clause: str) -> int:
        """The line of this clause, which other rules may repeat, or 0."""
        lines = list(self._within(["[RULES]"]))
        first = next((at for at, line in lines if line[:5].upper() + line[5:] == f"RULE {rule}"), 0)
        return next((at for at, line in lines if at >= first and _bare(line) == _bare(clause)), first)

    def skipped_links(self, link_ids: Collection[str]) -> list[str]:
        """Warnings about lines with so few values that EPANET passes over them without a word."""
        sections = (section.split(b"\n") for section in (b"\n" + self._source).split(b"\n["))
        defining = (lines[1:] for lines in sections if f"[{lines[0].decode('latin-1')}" in LINK_SECTIONS)
        if sum(len(lines) - lines.count(b"") for lines in defining) == len(link_ids):
            return []  # each line has become a link
        known = set(link_ids)
        cause = "EPANET skips this link, since it lacks values or plain spaces between them"
        return [
            self.problem(at, cause)
            for at, line in self._within(LINK_SECTIONS)
            if (first := re.match(r'"([^"]*)|[^ ]+', line)) and (first[1] or first[0]) not in known
        ][:MOST_PROBLEMS]

    def _within(self, sections: Collection[str]) -> Iterator[tuple[int, str]]:
        lines = self._numbered
        return (
            (at, _squeezed(line)) for at, section, line in lines if section in sections and line != section
        )


def refused_lines(source: SourceLines, report: str) -> list[tuple[int, str]]:
    """The line, or 0, and the cause of each error in EPANET's report, without those that only sum up."""
    lines = [_squeezed(line) for line in report.split("\n")]
    errors = [
        (error[1], error[2].rstrip(": ."), echo)
        for message, echo in zip(lines, [*lines[1:], ""], strict=True)
        if (error := re.match(r"(?:Input )?Error (\d+): *(?:Error \d+: *)?(.*)", message))
        and error[1] not in _SUMMARIES
    ]
    # Finding a line without its tag is slow, and only so many are shown.
    return [
        (
            _line_of(source, cause, echo) if at < MOST_PROBLEMS or LINE_TAG.search(echo) else 0,
            f"{cause} (EPANET error {code})",
        )
        for at, (code, cause, echo) in enumerate(errors)
    ]


def explain(source: SourceLines, errors: list[tuple[int, str]]) -> list[str]:
    problems = [source.problem(*error) for error in errors[:MOST_PROBLEMS]]
    if len(errors) > MOST_PROBLEMS:
        problems.append(f"{source.name}: and {len(errors) - MOST_PROBLEMS} more errors.")
    return list(dict.fromkeys(problems))


def _line_of(source: SourceLines, cause: str, echo: str) -> int:
    if tag := LINE_TAG.search(echo):
        return int(tag[1])
    if rule := re.search(
        r"line of (?:Rule (.*)|\[RULES\])", cause
    ):  # a rule's line comes back without its tag
        return source.in_rule(rule[1] or "", echo)
    if element := re.search(r"(?:for (?:tank )?|unconnected )(node|pump|curve) (?:with ID: )?(.+)", cause):
        return source.defining(element[2], _SECTIONS_OF[element[1]])
    return 0


def _bare(line: str) -> str:
    return _squeezed(line.replace('"', ""))


def _squeezed(line: str) -> str:
    """Not `split`, which would also break an ID at a no-break space."""
    return re.sub(r"[ \t\r]+", " ", line).strip(" ")
