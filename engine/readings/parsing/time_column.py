"""From the date and time cells of a whole table to one time per row."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from engine.readings.parsing.numbers import parse_number
from engine.readings.parsing.parsed import DATE_ORDERS, AmbiguousError, FileQuestion
from engine.readings.parsing.roles import HALF_DAY
from engine.readings.parsing.stamps import MISSING, is_dated, parse_stamps


@dataclass(frozen=True, eq=False)
class Coded:
    """A column as its distinct texts, and which of them each row holds."""

    texts: list[str]
    codes: np.ndarray

    def __getitem__(self, row: int) -> str:
        return self.texts[self.codes[row]]


@dataclass(frozen=True, eq=False)
class RowTimes:
    clock: np.ndarray  # seconds since 1970 as written; meaningless where not `valid`
    offsets: np.ndarray | None
    valid: np.ndarray
    order: str  # blank if the spelling leaves no choice


def with_half_day(times: Coded, halves: Coded) -> Coded:
    """Join a column of AM and PM to its times. A time that lacks its half of the day becomes unreadable."""
    suffixes = [f" {text.strip()}" if HALF_DAY.fullmatch(text) else " (AM or PM?)" for text in halves.texts]
    pairs, codes = np.unique(times.codes.astype(np.int64) * len(suffixes) + halves.codes, return_inverse=True)
    joined = (divmod(pair, len(suffixes)) for pair in pairs.tolist())
    return Coded([times.texts[time].rstrip() + suffixes[half] for time, half in joined], codes)


def row_times(
    file: str, dates: Coded, clocks: Coded | None, date_order: str | None, offset: int | None
) -> RowTimes:
    """`offset` is how far ahead of UTC the heading says that the clock is, in seconds."""
    stamps, codes = parse_stamps(dates.texts), dates.codes
    seconds, offsets = np.maximum(stamps["seconds"], 0)[codes], stamps["offset"][codes]
    if clocks:
        of_day = parse_stamps(clocks.texts)
        seconds = _clock_seconds(clocks.texts, of_day)[clocks.codes]
        offsets = np.maximum(offsets, of_day["offset"][clocks.codes])
        # Reports often print the date on a day's first row only.
        written = np.array([bool(text.strip()) for text in dates.texts])[codes]
        codes = codes[np.maximum.accumulate(np.where(written, np.arange(len(codes)), 0))]
    order = _settle_order(file, dates.texts, stamps, date_order, not seconds.any())
    days = stamps["days"][:, DATE_ORDERS.index(order or "day-first")][codes]
    valid = (days != MISSING) & (seconds != MISSING)
    clock = days.astype(np.int64) * 86400 + seconds
    stated = valid & (offsets != MISSING)
    if not stated.any():
        return RowTimes(
            clock, None if offset is None else np.full(len(clock), offset, np.int32), valid, order
        )
    if not stated.all():
        latest = np.maximum.accumulate(np.where(stated, np.arange(len(stated)), stated.argmax()))
        offsets = offsets[latest]
    return RowTimes(clock, offsets, valid, order)


def _clock_seconds(texts: list[str], stamps: np.ndarray) -> np.ndarray:
    """A column of times of day. Bare numbers are fractions of a day, hours, hh.mm or hhmm."""
    if ((stamps["seconds"] != MISSING) & ~stamps["numeric"]).any():
        return np.where(stamps["numeric"], MISSING, stamps["seconds"])
    values = np.array([parse_number(text).real for text in texts])
    known = (values >= 0) & (values <= 2400)
    values = np.where(known, values, 0)
    hundredths = np.rint(values % 1 * 100)
    if values.max() > 24:
        seconds = values // 100 * 3600 + values % 100 * 60
    elif values.max() <= 1 and hundredths.any():
        seconds = np.rint(values * 1440) * 60
    elif hundredths.max() < 60 and (hundredths % 25).any():
        seconds = values // 1 * 3600 + hundredths * 60
    else:
        seconds = np.rint(values * 60) * 60
    return np.where(known, seconds, MISSING).astype(np.int32)


def _settle_order(file: str, texts: list[str], stamps: np.ndarray, chosen: str | None, daily: bool) -> str:
    """The order that makes every date real and, among those, breaks the run of days least often."""
    dated = np.flatnonzero(is_dated(stamps))
    days = stamps["days"][dated].T
    if (days == days[0]).all():
        return ""
    unreal = (days == MISSING).sum(axis=1)
    # One damaged date must not overturn the evidence of all the others.
    fitting = [at for at in range(3) if unreal[at] <= unreal.min() + len(dated) // 40]
    if chosen and DATE_ORDERS.index(chosen) in fitting:
        return chosen
    score = {at: (_breaks(days[at], monthly=daily), unreal[at]) for at in fitting}
    best = [at for at in fitting if score[at] == min(score.values())]
    # With two-digit years, one order may put the readings decades away.
    today = (date.today() - date(1970, 1, 1)).days
    if 2 in best:
        best = [at for at in best if today - 20 * 365 < days[at].max() < today + 365] or best
    differing = np.flatnonzero((days[best] != days[best[0]]).any(axis=0))
    if not len(differing):
        return DATE_ORDERS[best[0]]
    example = differing[0]
    choices = {
        DATE_ORDERS[at]: f"{np.datetime64(int(days[at, example]), 'D').item():%d %B %Y}".lstrip("0")
        for at in best
        if days[at, example] != MISSING
    }
    shown = texts[dated[example]].strip()
    text = f"{file}: the date '{shown}' is ambiguous, and the other dates do not settle it."
    raise AmbiguousError(FileQuestion(file, "date_order", text, choices))


def _breaks(days: np.ndarray, monthly: bool) -> int:
    """With one reading a day, 01/01, 01/02, 01/03 is as regular by months as by days."""
    steps = np.diff(np.unique(days[days != MISSING]))
    if monthly and len(steps) and ((steps >= 28) & (steps <= 31)).all():
        return 0
    return int((steps != 1).sum())
