"""The analyst's own .inp, edited word by word. Every byte that is not edited stays as it was.

Lines are held as Latin-1, which carries the bytes of any code page unchanged.
"""

import codecs
import re
from collections import defaultdict
from dataclasses import dataclass, field

from engine.network.inp_text import section_begun
from engine.text import detect_encoding

_WORD = re.compile(r'"[^"]*"?|[^ \t\v\f\0\x1a]+')
_NO_BREAK = "\xa0".encode().decode("latin-1")  # pasted beside a word, it is no part of it
_WIDE_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_DEFINING = ("JUNCTIONS", "RESERVOIRS", "TANKS", "PIPES", "PUMPS", "VALVES")


@dataclass(eq=False)
class InpLine:
    """One line, and the new ones that follow it."""

    code: str
    comment: str  # with its semicolon
    ending: str
    utf8: bool
    section: str = ""
    following: list[str] = field(default_factory=list)

    def _spans(self) -> list[tuple[int, int]]:
        spans = []
        for word in _WORD.finditer(self.code):
            start, end = word.span()
            while self.utf8 and self.code.startswith(_NO_BREAK, start, end):
                start += len(_NO_BREAK)
            while self.utf8 and self.code.endswith(_NO_BREAK, start, end):
                end -= len(_NO_BREAK)
            spans += [(start, end)] * (start < end)
        return spans

    @property
    def words(self) -> list[str]:
        return [self.code[start:end] for start, end in self._spans()]

    def put(self, at: int, word: str) -> None:
        """Replace a word, or add one after the last. Columns that are lined up with spaces stay so."""
        spans = self._spans()
        start, end = spans[at] if at < len(spans) else (spans[-1][1],) * 2
        if at >= len(spans):
            word = ("\t" if "\t" in self.code[spans[0][1] : end] else " ") + word
        rest = self.code[end:]
        if (gap := len(rest) - len(rest.lstrip(" "))) > 1:
            rest = " " * max(gap + end - start - len(word), 1) + rest[gap:]
        self.code = self.code[:start] + word + rest

    def keep(self, count: int) -> None:
        """Drop the words after the first `count`."""
        spans = self._spans()
        self.code = self.code[: spans[count - 1][1]] + self.code[spans[-1][1] :]

    def comment_out(self) -> None:
        self.code, self.comment = "", f";{self.code}{self.comment}"


class InpEditor:
    def __init__(self, data: bytes, id_encoding: str) -> None:
        self._id_encoding = id_encoding
        self._mark = next((mark for mark in (*_WIDE_MARKS, codecs.BOM_UTF8) if data.startswith(mark)), b"")
        found = _WIDE_MARKS.get(self._mark) or detect_encoding(data)
        self._wide = found if found.startswith(("utf-16", "utf-32")) else ""
        data = data.removeprefix(self._mark)
        data = data.decode(self._wide, "replace").encode() if self._wide else data
        self._lines: list[InpLine] = []
        self._rows: dict[str, list[InpLine]] = defaultdict(list)
        self._headers: list[int] = []
        self._added: dict[str, list[str]] = defaultdict(list)  # sections of our own, before [END]
        section = ""
        for raw in data.splitlines(keepends=True):
            body = raw.rstrip(b"\r\n").decode("latin-1")
            code, mark, comment = body.partition(";")
            line = InpLine(code, mark + comment, raw[len(body) :].decode(), id_encoding == "utf-8")
            if section != "END" and (words := line.words):
                if (begun := section_begun(" ".join(words).encode("latin-1"))) is None:
                    self._rows[section].append(line)
                else:
                    section = begun.decode()
                    self._headers.append(len(self._lines))
            line.section = section
            self._lines.append(line)
        self._ending = self._lines[0].ending or "\n"

    def rows(self, *sections: str) -> list[InpLine]:
        """The lines that hold data."""
        return [line for section in sections for line in self._rows[section] if line.code]

    def name(self, word: str) -> str:
        """The ID that a word stands for, as a Network has it."""
        return word.strip('"').encode("latin-1").decode(self._id_encoding, "replace")

    def by_id(self, *sections: str, word: int = 0) -> dict[str, list[InpLine]]:
        found = defaultdict(list)
        for line in self.rows(*sections):
            if len(words := line.words) > word:
                found[self.name(words[word])].append(line)
        return found

    def add(self, section: str, lines: list[str]) -> None:
        """Add lines at the end of a section. EPANET must have read every node and link by then."""
        for at in reversed(range(len(self._lines))):
            line = self._lines[at]
            if line.section in _DEFINING and line.words and at not in self._headers:
                break
            if line.section == section and (line.words or line.comment):
                line.following += lines
                return
        self._added[section] += lines

    def remark(self, text: str) -> None:
        """A comment under the first header, which is usually [TITLE]."""
        self._lines[self._headers[0]].following.insert(0, f";{text}")

    def data(self) -> bytes:
        added = [line for section, lines in self._added.items() for line in (f"[{section}]", *lines, "")]
        parts, ending = [], self._ending
        for line in self._lines:
            if line.section == "END":
                parts += [one + ending for one in added]
                added = []
            parts.append(line.code + line.comment + "".join(ending + one for one in line.following))
            parts.append(line.ending)
        if added:
            parts += [ending * (not self._lines[-1].ending), *(one + ending for one in added)]
        data = "".join(parts).encode("latin-1")
        return self._mark + (data.decode().encode(self._wide) if self._wide else data)
