"""What a model's own file says about its links: the comment on a link's line, and its tag."""

import codecs
import re
from collections.abc import Collection

from app.streets.sources import plain_text
from engine.text import decodes, detect_encoding

_WORD = re.compile(rb'"([^"]*)"|(\S+)')
_LINK_SECTIONS = (b"PIPES", b"PUMPS", b"VALVES")
_ON_ALL = 10  # links; a note that so many share with no exception tells none from another


def link_notes(data: bytes, ids: Collection[str]) -> dict[str, str]:
    """For those of these links that have one, the comment and the tag in the bytes of an .inp."""
    encoding = detect_encoding(data := data.removeprefix(codecs.BOM_UTF8))
    if encoding.startswith(("utf-16", "utf-32")):
        data, encoding = data.decode(encoding, errors="replace").encode(), "utf-8"

    def text(raw: bytes) -> str:
        # A model that has been through two editors may mix UTF-8 with a code page.
        return raw.decode("utf-8" if decodes(raw, "utf-8") else encoding, errors="replace")

    comments: dict[str, str] = {}
    tags: dict[str, str] = {}
    section = b""
    for line in data.splitlines():
        content, _, comment = line.partition(b";")
        if content.lstrip().startswith(b"["):
            section = content.strip().strip(b"[]").upper()
        elif section in (*_LINK_SECTIONS, b"TAGS"):
            words = [quoted or bare for quoted, bare in _WORD.findall(content)]
            if section == b"TAGS" and len(words) > 2 and words[0].upper() == b"LINK":
                tags[text(words[1])] = plain_text(text(b" ".join(words[2:]))).replace("_", " ")
            elif section != b"TAGS" and words:
                comments[text(words[0])] = plain_text(text(comment).strip("; \t"))
    notes = {
        link: "; ".join(dict.fromkeys(filter(None, (comments.get(link), tags.get(link))))) for link in ids
    }
    if len(notes) >= _ON_ALL and len(set(notes.values())) == 1:
        return {}
    return {link: note for link, note in notes.items() if note and note != link}
