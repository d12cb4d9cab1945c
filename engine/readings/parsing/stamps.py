"""Dates and times in any common spelling.

Cells are grouped by shape, that is, with every digit made 0. A column has few shapes, so each is worked out
once with regular expressions, and the digits of all its cells are then cut out together.
"""

import re
from collections.abc import Sequence
from functools import lru_cache
from unicodedata import normalize

import numpy as np

from engine.readings.parsing.words import words

MISSING = np.iinfo(np.int32).min
STAMP = np.dtype(
    [
        ("days", np.int32, 3),  # since 1970, when read day-first, month-first and year-first
        ("seconds", np.int32),  # since midnight
        ("offset", np.int32),  # seconds ahead of UTC
        ("numeric", np.bool_),  # a bare number, which may as well be a reading
    ]
)
Span = tuple[int, int]
_WIDEST, _BLOCK = 72, 100_000
_EXCEL_1970 = 25569

_MONTH_NAMES = (
    "january januar janvier enero gennaio janeiro januari janner",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_WEEKDAYS = (
    "monday tuesday wednesday thursday friday saturday sunday montag dienstag mittwoch donnerstag freitag "
    "samstag sonntag lundi mardi mercredi jeudi vendredi samedi dimanche lunes martes miercoles jueves "
    "viernes sabado domingo"
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, start=1)
    for name in names.split()
    for length in (3, 4, None)
}
_FILLERS = {name[:length] for name in _WEEKDAYS.split() for length in (2, 3, 4, 5, None)} | {
    *("t", "st", "nd", "rd", "th", "at", "of", "de", "a", "um", "uhr", "h", "hrs", "年", "月", "日")
}
_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "bst": 1, "west": 1, "cet": 1, "mez": 1, "cest": 2}
_ZONE_HOURS |= {"mesz": 2, "eet": 2, "eest": 3, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13}
_ZONE_HOURS |= {"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_HALF = r"(?P<half>[ap])\.?\s?m\b\.?"
_ZONE = (
    rf"(?:\s*(?P<zone>{'|'.join(_ZONE_HOURS)}|[a-z]{{1,3}}[sd]t)(?![a-z]))?"
    r"(?:\s*(?P<sign>[+−-])(?P<zh>00?):?(?P<zm>00)?(?![0/.-]))?(?:\s*[(\[][a-z_/ ]+[)\]])?"
)
_CLOCKS = [
    re.compile(pattern + _ZONE)
    for pattern in (
        rf"(?<!0)(?P<h>00?):(?P<m>00?)(?::(?P<s>00?)(?:[.,:](?P<f>0+))?)?(?:\s*{_HALF})?",
        rf"(?<!0)(?P<h>00?)(?:\.(?P<m>00)(?:\.(?P<s>00))?)?\s*{_HALF}",
        r"(?<![0./])(?P<h>00?)h(?P<m>00)?(?![a-z])",
        r"(?<=.{5}0[\st_-])(?P<h>00?)[.-](?P<m>00)(?:[.-](?P<s>00))?(?![0.])",
        r"(?<=0[\st_-])(?P<h>00)(?P<m>00)?(?P<s>00)?(?:\.(?P<f>0+))?(?=$|[z+ ]|-0000$)",
    )
]


def parse_stamps(cells: Sequence[str]) -> np.ndarray:
    """An array of `STAMP`. What a cell does not give is `MISSING`."""
    stamps = np.zeros(len(cells), STAMP)
    stamps["days"] = stamps["seconds"] = stamps["offset"] = MISSING
    for first in range(0, len(cells), _BLOCK):
        texts = [cell if len(cell) <= _WIDEST else "" for cell in cells[first : first + _BLOCK]]
        block = np.array([text if text.isascii() else normalize("NFKC", text) for text in texts], dtype=str)
        letters = block.view(np.uint32).reshape(len(block), -1)
        masked = np.where((letters >= ord("0")) & (letters <= ord("9")), np.uint32(ord("0")), letters)
        shapes, which = np.unique(masked.view(block.dtype).ravel(), return_inverse=True)
        groups = np.split(np.argsort(which, kind="stable"), np.cumsum(np.bincount(which))[:-1])
        for shape, rows in zip(shapes.tolist(), groups, strict=True):
            if "0" in shape:
                part = stamps[first + rows]
                _fill(part, shape, letters[rows])
                stamps[first + rows] = part
    return stamps


def is_dated(stamps: np.ndarray) -> np.ndarray:
    return np.asarray((stamps["days"] != MISSING).any(axis=-1))


def _digits(letters: np.ndarray, span: Span) -> np.ndarray:
    """The number in these places; 0 for a group that did not match."""
    first, last = span[0], min(span[1], span[0] + 15)
    return (letters[:, first:last].astype(np.int64) - ord("0")) @ 10 ** np.arange(last - first)[::-1]


def _fraction(letters: np.ndarray, span: Span) -> np.ndarray:
    return _digits(letters, span) / 10.0 ** min(span[1] - span[0], 15)


def _fill(stamps: np.ndarray, shape: str, letters: np.ndarray) -> None:
    if bare := re.fullmatch(r"[\s']*(0+)(?:[.,](0*))?\s*", shape):
        _fill_number(stamps, bare, letters)
        return
    clock, spans, month = _anatomy(shape)
    if clock:
        hour, minute, second = (_digits(letters, _span(clock, group)) for group in "hms")
        if half := clock.groupdict().get("half"):
            hour = np.where(hour > 12, hour, hour % 12 + 12 * (half == "p"))
        seconds = hour * 3600 + minute * 60 + second + np.rint(_fraction(letters, _span(clock, "f")))
        valid = (minute < 60) & (second <= 60) & (seconds <= 86400)
        stamps["seconds"] = np.where(valid, seconds, MISSING)
        if clock["sign"]:
            size = _digits(letters, clock.span("zh")) * 3600 + _digits(letters, clock.span("zm")) * 60
            stamps["offset"] = size if clock["sign"] == "+" else -size
        elif clock["zone"] in _ZONE_HOURS:
            stamps["offset"] = _ZONE_HOURS[clock["zone"]] * 3600
    if spans:
        stamps["days"] = _dates(letters, spans, month)
        if clock:
            stamps["days"][~valid] = MISSING


def _span(found: re.Match[str], group: str) -> Span:
    return found.span(group) if group in found.re.groupindex else (0, 0)


@lru_cache(maxsize=4096)
def _anatomy(shape: str) -> tuple[re.Match[str] | None, tuple[Span, ...], int]:
    """The clock, the places of the date's numbers, and the month if it is named."""
    shape = "".join(" " if letter.isspace() else letter.lower()[0] for letter in shape)
    for pattern in (*_CLOCKS[:3], None, *_CLOCKS[3:]):
        clock = pattern.search(shape) if pattern else None
        if pattern and not clock:
            continue
        rest = shape[: clock.start()] + " " * len(clock[0]) + shape[clock.end() :] if clock else shape
        spans = tuple(found.span() for found in re.finditer("0+", rest))
        widths = "".join(str(min(last - first, 9)) for first, last in spans)
        found = words(rest.replace("0", " "))
        months = [_MONTHS[word] for word in found if word in _MONTHS]
        if any(word not in _MONTHS and word not in _FILLERS for word in found):
            continue
        if clock and not spans:
            return clock, (), 0
        if clock and widths == "8":
            at = spans[0][0]
            return clock, ((at, at + 4), (at + 4, at + 6), (at + 6, at + 8)), 0
        if months and re.fullmatch("[12][24]|4[12]", widths):
            return clock, spans, months[-1]
        # Two commas or colons between three numbers are a list or a clock, and not a date.
        if re.fullmatch("[12][12][24]|4[12][12]", widths) and not re.search("0[,;:]0", rest):
            return clock, spans, 0
    return None, (), 0


def _dates(letters: np.ndarray, spans: tuple[Span, ...], month: int) -> np.ndarray:
    numbers = [_digits(letters, span) for span in spans]
    year_leads = spans[0][1] - spans[0][0] == 4
    if month:
        year, day = numbers if year_leads else numbers[::-1]
        return _days(year, np.full_like(day, month), day)[:, None]
    a, b, c = numbers
    if year_leads:
        return _days(a, b, c)[:, None]
    return np.column_stack([_days(c, b, a), _days(c, a, b), _days(a, b, c)])


def _days(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    year = np.where(year < 70, year + 2000, np.where(year < 100, year + 1900, year))
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    bounds = months, months + np.timedelta64(1, "M")
    first, following = (m.astype("datetime64[D]").astype(np.int64) for m in bounds)
    valid = (year > 1970) & (year < 2100) & (month >= 1) & (month <= 12) & (day >= 1)
    return np.where(valid & (first + day <= following), first + day - 1, MISSING)


def _fill_number(stamps: np.ndarray, bare: re.Match[str], letters: np.ndarray) -> None:
    """An Excel serial, Unix time in seconds or milliseconds, or yyyymmdd[hh[mm[ss]]]."""
    whole, width = _digits(letters, bare.span(1)), len(bare[1])
    fraction = _fraction(letters, bare.span(2))
    stamps["numeric"] = True
    if width == 5:
        grain = 60 if len(bare[2] or "") <= 4 else 1  # four decimals of a day resolve only 9 s
        stamps["days"] = np.where((whole > 32874) & (whole < 73050), whole - _EXCEL_1970, MISSING)[:, None]
        stamps["seconds"] = np.rint(fraction * 86400 / grain) * grain
    elif width == 13 or (width == 10 and whole.max() < 1_990_000_000):
        days, seconds = np.divmod(np.rint(whole / 10 ** (width - 10) + fraction).astype(np.int64), 86400)
        stamps["days"], stamps["seconds"], stamps["offset"] = days[:, None], seconds, 0
    elif width in (8, 10, 12, 14):
        date, clock = np.divmod(whole * 10 ** (14 - width), 10**6)
        days = _days(np.maximum(date // 10**4, 100), date // 100 % 100, date % 100)
        seconds = clock // 10**4 * 3600 + clock // 100 % 100 * 60 + clock % 100
        stamps["days"] = np.where(seconds <= 86400, days, MISSING)[:, None]
        stamps["seconds"] = seconds
