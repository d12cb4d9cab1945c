"""The start and the interval that a logger's file states above its readings."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from engine.readings.parsing import words
from engine.readings.parsing.numbers import parse_number
from engine.readings.parsing.parsed import AmbiguousError, FileQuestion
from engine.readings.parsing.roles import Rows
from engine.readings.parsing.stamps import is_dated, parse_stamps
from engine.readings.parsing.time_column import Coded, row_times
from engine.readings.parsing.words import has, only, vocabulary

SECONDS_IN = {
    word: seconds
    for seconds, text in {
        0.001: "ms msec millisecond milliseconds",
        1: "s sec secs second seconds sek sekunden secondes segundos secondi",
        60: "min mins minute minutes minuten minutos minuti",
        3600: "h hr hrs hour hours stunde stunden heures horas ore",
        86400: "d day days tage jours dias giorni",
    }.items()
    for word in text.split()
}
_START = vocabulary("start started starting begin first from beginn startzeit von debut inicio inizio")
_INTERVAL = vocabulary(
    "interval intervall intervalle intervalo intervallo rate step timestep period every frequency increment"
)
_OTHER_TIMES = vocabulary(
    "end ende stop stopped finish last to until bis fin export exported printed created generated download "
    "downloaded uploaded calibrated calibration installed version firmware zone offset duration"
)
_DATE = re.compile(
    r"(?<![\d.])(?:\d{1,4}([-/.])\d{1,2}\1\d{1,4}|\d{1,2}[-/. ]+[^\W\d]{3,9}[-/., ]+\d{2,4}"
    r"|[^\W\d]{3,9}\.? \d{1,2},? +\d{4})(?![\d:])"
)
_CLOCK = re.compile(r"(?i)(?<![\d:])(\d{1,2}):(\d\d)(?::(\d\d))?(?:\s*[ap]m\b)?")
_START_CLOCK = re.compile(
    rf"{_CLOCK.pattern}|(?<![\d.])\d\d?[.h]?\d\d(?:\.?\d\d)?(?=\s*$)"
)  # also 08.00, 0800


def paired(rows: Rows) -> Rows:
    """The rows, with names that stand over their values put beside them."""
    for at, (names, values) in enumerate(pairwise(rows)):
        over = len(names) == len(values) and not re.search(r"\d", "".join(names))
        if over and sum(has(name, _START | _INTERVAL) for name in names) > 1 and date_in(" ".join(values)):
            return [*rows[:at], *map(list, zip(names, values, strict=True)), *rows[at + 2 :]]
    return rows


def lines_of(rows: Rows) -> list[str]:
    return [" ".join(filter(None, row)) for row in paired(rows)]


def date_in(line: str) -> re.Match[str] | None:
    return next(
        (found for found in _DATE.finditer(line[:300]) if is_dated(parse_stamps([found[0]]))[0]), None
    )


def stated_start(
    file: str, lines: list[str], date_order: str | None, others: Sequence[str] = (), *, labelled: bool = False
) -> np.datetime64 | None:
    """The time of the first reading. The dates in `others` help to tell the day from the month.

    With `labelled`, only a line that calls itself the start counts, and not a report's date.
    """
    dated = [
        (line[: found.start()], found[0], line[found.end() :]) for line in lines if (found := date_in(line))
    ]
    fitting = [one for one in dated if not has(one[0], _OTHER_TIMES)]
    named = [one for one in fitting if has(one[0], _START) or stated_interval([one[1] + one[2]])]
    if not (named or labelled):
        named = [one for one in fitting if only(one[0], words.TIME) or not words.words(one[0])]
    if not named:
        return None
    label, date, rest = named[0]
    clock = _START_CLOCK.match(rest.lstrip(" ,;T@at'\"-")) or _CLOCK.search(label)
    for line in lines:
        found = None if clock or date_in(line) else _START_CLOCK.search(line)
        if found and only(line[: found.start()], _START | words.TIME | {"of", "reading", "logging", "log"}):
            clock = found
    of_day = re.sub(r"^(\d\d?)[.h]?(\d\d)\.?(\d\d)?$", r"\1:\2:\3", clock[0]).rstrip(":") if clock else ""
    texts = [f"{date} {of_day}"]
    texts += [found[0] for line in (*lines, *others) if (found := date_in(line))]
    times = row_times(file, Coded(texts, np.arange(len(texts))), None, date_order, None)
    return np.datetime64(int(times.clock[0]), "s") if times.valid[0] else None


def stated_interval(lines: list[str]) -> float | None:
    """Seconds, from a line such as 'Interval: 15 min', 'Sample rate 00:15:00' or 'Interval (s),900'."""
    for line in lines:
        date, text = date_in(line), line[:300]
        if date:  # as in '13/03/24 00:00 15 min'
            text = _CLOCK.sub(" ", text[date.end() :], count=1)
        elif not has(text, _INTERVAL):
            continue
        for found in re.finditer(r"(\d+(?:[.,]\d+)?)[\s-]*([^\W\d]+)", text):
            if size := SECONDS_IN.get(found[2].lower()):
                return parse_number(found[1]).real * size or None
        number = re.search(r"\d+(?:[.,]\d+)?", text)
        if date or not number:
            continue
        sizes = [SECONDS_IN[word] for word in words.words(text[: number.start()]) if word in SECONDS_IN]
        if clock := _CLOCK.search(text):
            first = 60 if not clock[3] and "mm:ss" in text.lower() else 3600
            return sum(int(part or 0) * first / 60**at for at, part in enumerate(clock.groups())) or None
        if sizes:
            return parse_number(number[0]).real * sizes[0] or None
    return None


def start_question(file: str, why: str, what: str) -> AmbiguousError:
    return AmbiguousError(FileQuestion(file, "start", f"{file}: {why}. What date and time is {what}?", {}))
