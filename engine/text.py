"""Which encoding a text file is in."""

import codecs
from itertools import pairwise

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "big5"]


def detect_encoding(data: bytes) -> str:
    """The byte-order mark decides; then UTF-8 if it fits; then the likeliest Windows code page."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4096]
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[offset::2].count(0) > len(head) / 3 and head[1 - offset :: 2].count(0) < len(head) / 20:
            return encoding
    if data.isascii() or _fits(data, "utf-8"):
        return "utf-8"
    sample = b"\n".join(line for line in data[:2_000_000].splitlines() if not line.isascii())[:50_000]
    # Western text has lone accented letters; other scripts have runs of high bytes.
    high = [byte > 127 for byte in sample]
    if sum(a and b for a, b in pairwise(high)) > 0.4 * sum(high):
        from charset_normalizer import from_bytes

        guess = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
        if guess is not None and _fits(data, guess.encoding):
            return guess.encoding
    return "cp1252" if _fits(data, "cp1252") else "latin-1"


def _fits(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True
