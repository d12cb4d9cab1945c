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
# What an ordinary word looks like in each other script, likeliest first. A few words decode in most code
# pages, but seldom as such words. For the East Asian pages these are the bytes of the everyday characters.
_WORDS: dict[str, str | bytes] = {
    "cp1251": r"[А-ЯЁІЇЄҐЎЈЉЊЋЂЏ]+|[А-ЯЁІЇЄҐЎЈЉЊЋЂЏ]?[а-яёіїєґўјљњћђџ]+",
    "cp1253": r"[Α-Ω]+|[Α-ΩΆ-Ώ]?[ά-ρσ-ώ]*ς?",
    "cp1255": r"[א-יכלמנסעפצ-ת]*[א-ת]",
    "cp1256": r"[ء-ْپچژگکی]+",
    "cp932": rb"(?:[\x81-\x83\x88-\x98][\x40-\xfc])+",
    "cp949": rb"(?:[\xa1-\xa3\xb0-\xc8][\xa1-\xfe])+",
    "gb18030": rb"(?:[\xa1-\xa3\xb0-\xd7][\xa1-\xfe])+",
    "cp950": rb"(?:[\xa1-\xc6][\x40-\x7e\xa1-\xfe])+",
    "cp874": r"[ก-ฮเ-ไ][ก-๎]*",
}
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
        pages = [page for page in _WORDS if decodes(data, page)]
        pages = [page for page in pages if _spells_words(sample, page)] or pages
        # A word or two may still fit several, and were most likely written on a computer like this one.
        own = locale.getencoding().replace("cp936", "gb18030")
        if high < _ENOUGH_TO_GUESS and own in pages:
            return own
        if pages and _spells_words(sample, pages[0]) and (high < _ENOUGH_TO_GUESS or len(pages) == 1):
            return pages[0]
        from charset_normalizer import from_bytes

        if pages and (guess := from_bytes(sample, cp_isolation=pages).best()) is not None:
            return guess.encoding
    return _latin_code_page(data, sample)


def _spells_words(sample: bytes, page: str) -> bool:
    """Whether nearly all that is not ASCII reads as ordinary words in this code page."""
    runs, word = re.findall(r"[^\x00-\x7f\s«»№°–—…]+", sample.decode(page, "replace")), _WORDS[page]
    if page == "cp1251" and 3 * len(re.findall("[^А-я]", "".join(runs))) > sum(map(len, runs)):
        return False  # the letters that only some of its languages have are never this common
    if isinstance(word, bytes):
        fitting = sum(bool(re.fullmatch(word, letter.encode(page, "replace"))) for letter in "".join(runs))
    else:
        # Capitals in the middle of a word are the mark of a wrong page.
        fitting = sum(len(run) for run in runs if re.fullmatch(word, run))
    return fitting >= 0.95 * sum(map(len, runs))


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
