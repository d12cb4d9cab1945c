"""Why EPANET refuses a model or skips a part of it, with the line and the ID at fault."""

import re
from collections.abc import Collection, Iterator
from functools import cached_property

from engine.network.inp_text import LINE_TAG, MOST_PROBLEMS

NODE_SECTIONS = ("[JUNCTIONS]", "[RESERVOIRS]", "[TANKS]")
LINK_SECTIONS = ("[PIPES]", "[PUMPS]", "[VALVES]")
_SECTIONS_OF = {"node": NODE_SECTIONS, "pump": LINK_SECTIONS, "curve": ("[CURVES]",)}
_SUMMARIES = {"110", "200", "233"}  # errors that only say that there were others


class SourceLines:
    """The lines of `safe_text`, which keep the numbers that they have in the analyst's file."""

    def __init__(self, name: str, source: bytes, encoding: str) -> None:
        self.name = name
        self._text = source.decode(encoding, "replace")

    @cached_property
    def _lines(self) -> list[str]:
        return [LINE_TAG.sub("", _squeezed(line)) for line in self._text.split("\n")]

    def problem(self, number: int, cause: str, fix: str = "Correct this line") -> str:
        if not number:
            return f"{self.name}: {cause}. Correct the model in EPANET."
        return f"{self.name}, line {number}: {cause}. {fix}: {self._lines[number - 1][:120]}"

    def defining(self, element: str, sections: Collection[str]) -> int:
        """The line that defines this ID, or 0. A node, a link and a curve may share one."""
        starts = (f"{element} ", f'"{element}"')
        return next((at for at, line in self._within(sections) if f"{line} ".startswith(starts)), 0)

    def in_rule(self, rule: str, clause: str) -> int:
        """The line of this clause, which other rules may repeat, or 0."""
        lines = list(self._within(["[RULES]"]))
        first = next((at for at, line in lines if line[:5].upper() + line[5:] == f"RULE {rule}"), 0)
        return next((at for at, line in lines if at >= first and line.replace('"', "") == clause), first)

    def skipped_links(self, link_ids: Collection[str]) -> list[str]:
        """Warnings about lines with so few values that EPANET passes over them without a word."""
        known = set(link_ids)
        cause = "EPANET skips this link, since it lacks values or plain spaces between them"
        return [
            self.problem(at, cause)
            for at, line in self._within(LINK_SECTIONS)
            if (first := re.match(r'"([^"]*)|[^ ]+', line)) and (first[1] or first[0]) not in known
        ][:MOST_PROBLEMS]

    def _within(self, sections: Collection[str]) -> Iterator[tuple[int, str]]:
        section = ""
        for number, line in enumerate(self._lines, start=1):
            if line.startswith("["):
                section = line
            elif section in sections:
                yield number, line


def explain_report(source: SourceLines, report: str) -> list[str]:
    """The errors in EPANET's report file, without those that only sum up."""
    lines = [_squeezed(line) for line in report.split("\n")]
    errors = [
        (error[1], error[2].rstrip(": ."), echo)
        for message, echo in zip(lines, [*lines[1:], ""], strict=True)
        if (error := re.match(r"(?:Input )?Error (\d+): *(?:Error \d+: *)?(.*)", message))
        and error[1] not in _SUMMARIES
    ]
    problems = [
        source.problem(_line_of(source, cause, echo), f"{cause} (EPANET error {code})")
        for code, cause, echo in errors[:MOST_PROBLEMS]
    ]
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


def _squeezed(line: str) -> str:
    """Not `split`, which would also break an ID at a no-break space."""
    return re.sub(r"[ \t\r]+", " ", line).strip(" ")
