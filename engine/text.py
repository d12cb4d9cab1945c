"""Which encoding a text file is in."""

import codecs
import locale
import re

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gb18030", "cp949", "cp950"]
_ENOUGH_TO_GUESS = 40  # high bytes
# Latin words have an accented letter or two among plain ones. Other scripts have whole words of high
# bytes, or Shift-JIS's lead bytes for kana.
_OTHER_SCRIPT = re.compile(rb"[\x80-\xff]{3,}|(?<![A-Za-z])[\x80-\xff]{2}(?![A-Za-z])|[\x81-\x83]")
# The letters beyond ASCII that one language uses. The Latin code pages differ in little else.
_ALPHABETS = {
    "cp1252": (
        "àâæçéèêëîïôœùûü",
        "áéíóúüñ¿¡ºª",
        "áàâãçéêíóôõúºª",
        "àèéìíòóùúïüç",
        "äöüßé",
        "åäæöøé",
        "áðéíóúýþæö",
    ),
    "cp1250": ("ąćęłńóśźż", "áčďéěíňóřšťúůýž", "áäčďéíĺľňóôŕšťúýž", "áéíóöőúüű", "čćđšž", "ăâîşţ"),
    "cp1254": ("çğıİöşüâî",),
}


def detect_encoding(data: bytes) -> str:
    """The byte-order mark decides; then UTF-8 if it fits; then the likeliest Windows code page."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4096]
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[offset::2].count(0) > len(head) / 3 and head[1 - offset :: 2].count(0) < len(head) / 20:
            return encoding
    if data.isascii() or decodes(data, "utf-8"):
        return "utf-8"
    sample = b"\n".join(line for line in data[:2_000_000].splitlines() if not line.isascii())[:50_000]
    high = sum(byte > 127 for byte in sample)
    if len(b"".join(_OTHER_SCRIPT.findall(sample))) > 0.5 * high:
        # A word or two fit many code pages, and were most likely written on a computer like this one.
        own = locale.getencoding().replace("cp936", "gb18030")
        if high < _ENOUGH_TO_GUESS and own in _CODE_PAGES and decodes(data, own):
            return own
        from charset_normalizer import from_bytes

        guess = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
        if guess is not None and decodes(data, guess.encoding):
            return guess.encoding
    return _latin_code_page(data, sample)


def _latin_code_page(data: bytes, sample: bytes) -> str:
    """Western, unless only another page spells the accented words in one language's letters."""
    words = re.sub(rb"(?i)(m|ft)[\xb2\xb3]|[\x85\x91-\x97\xa0\xb0\xb5]", b" ", sample)  # units, punctuation
    accented = b"".join(re.findall(rb"(?<=[A-Za-z])[\x80-\xff]+|[\x80-\xff]+(?=[a-z])", words))
    for encoding, alphabets in _ALPHABETS.items():
        letters = set(accented.decode(encoding, "replace"))
        if any(letters <= set(one + one.upper()) for one in alphabets) and decodes(data, encoding):
            return encoding
    return "cp1252" if decodes(data, "cp1252") else "latin-1"


def decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True
