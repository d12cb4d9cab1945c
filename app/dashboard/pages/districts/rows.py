"""The morning's list in words: the sentence that says where to start, and a row for each district."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from app.dashboard.pages.districts.shared import TONES, district_url
from app.districts import District
from app.presentation.display import count, day, in_words, number, scale_of
from app.presentation.watch import ATTENTION, freshness, volume_text, whereabouts
from engine.units import Units
from engine.watch.register import WatchedLeak

_SPARK_DAYS, _SPARK_BOX = 60, (120, 28)
_LEAST_RANGE = 0.6  # of the median night flow, so that a quiet district's noise does not fill the box
_MOST_NAMED = 3
_OLD = np.timedelta64(7, "D")


def first_leak(district: District) -> WatchedLeak | None:
    """The one to look at first: announced and not yet acknowledged, else growing, else the largest."""
    return min(
        district.open_leaks,
        key=lambda leak: (
            leak.status == "suspected",
            leak.acknowledged,
            leak.acknowledged and leak.status != "growing",
        ),
        default=None,
    )


def leak_phrase(leak: WatchedLeak, units: Units) -> str:
    """Like "a growing leak of 2 L/s near pipe P7"."""
    kind = "" if leak.status == "confirmed" else f"{leak.status} "
    new = "new " if not (kind or leak.acknowledged) else ""
    return f"a {new}{kind}leak of {units.flow_text(leak.flow)} {whereabouts(leak)}"


def _catching_up(district: District) -> bool:
    """Whether a run is still among old days, whose leaks may have been repaired long since."""
    if district.through is None or district.latest is None:
        return district.busy and not district.failure
    return district.busy and bool(district.latest - district.through > _OLD)


def situation(district: District, units: Units) -> str:
    """What its `attention` is about, to follow a colon."""
    if _catching_up(district):
        return "going through its readings, day by day"
    if district.attention == "failed":
        return "its last check failed"
    if district.attention == "files":
        return f"{count(len(district.problems), 'file')} could not be read"
    if district.attention == "stale":
        return f"no readings since {day(district.latest)}"
    if district.attention == "doubt":
        return "its readings are in doubt"
    if leak := first_leak(district):
        return leak_phrase(leak, units) + (", but its readings are in doubt" if district.misfits else "")
    if district.through is None:
        return "it is waiting for readings"
    return f"no open leak up to {day(district.through)}"


def _counts(district: District) -> tuple[int, int]:
    """Of its open leaks, those announced and those only suspected."""
    suspected = sum(leak.status == "suspected" for leak in district.open_leaks)
    return len(district.open_leaks) - suspected, suspected


def _names(districts: Sequence[District]) -> str:
    few = len(districts) <= _MOST_NAMED
    return in_words([one.name for one in districts]) if few else count(len(districts), "district")


def morning_sentences(districts: Sequence[District], units: Units) -> tuple[str, str]:
    """Where to start, and how things stand. A district that could not be checked is never called quiet."""
    ready = [one for one in districts if not _catching_up(one)]
    first, leaking = (ready or districts)[0], [one for one in ready if one.open_leaks]
    unwatched = [one for one in ready if one.through is None]
    if ready and first.attention not in ("waiting", "quiet", "open", "suspected"):
        headline = f"Start with {first.name}: {situation(first, units)}."
    elif len(ready) < len(districts):
        headline = "Going through the readings, day by day…"
    elif leaking:
        headline = f"Nothing new. Carry on with {first.name}: {situation(first, units)}."
    elif unwatched:
        headline = f"No day has been watched yet in {_names(unwatched)}."
    else:
        headline = "Nothing needs you this morning: no district has an open leak."
    rest = []
    if leaking:
        announced, suspected = map(sum, zip(*map(_counts, leaking), strict=True))
        kinds = [
            count(many, kind) for many, kind in ((announced, "leak"), (suspected, "suspected leak")) if many
        ]
        flow = sum(one.flow for one in leaking)
        rest += [
            f"{in_words(kinds)} in {len(leaking)} of {count(len(districts), 'district')} "
            f"{'is' if announced + suspected == 1 else 'are'} losing {units.flow_text(flow)}, "
            f"or {volume_text(86400 * flow, units)} a day."
        ]
    if failed := [one for one in districts if one.failure]:
        rest += [f"{_names(failed)} could not be checked."]
    if stale := [one for one in districts if one.stale and not one.failure]:
        rest += [f"{_names(stale)} {'has' if len(stale) == 1 else 'have'} no recent readings."]
    return headline, " ".join(rest)


def sparkline(night_flow: np.ndarray) -> str:
    """An SVG path of the last nights, which breaks at gaps. Empty if none was measured."""
    nights, (width, height) = night_flow[-_SPARK_DAYS:], _SPARK_BOX
    known = np.isfinite(nights)
    if not known.any():
        return ""
    values = nights[known]
    span = max(np.ptp(values), _LEAST_RANGE * abs(np.median(values))) or 1.0
    y = height / 2 - (nights - (values.min() + values.max()) / 2) / span * (height - 4)
    x = np.linspace(2, width - 2, _SPARK_DAYS)[-len(nights) :]
    return "".join(
        f"L{x[at]:.0f} {y[at]:.1f}" if at and known[at - 1] else f"M{x[at]:.0f} {y[at]:.1f}h0"
        for at in np.flatnonzero(known)
    )


def _about(district: District, units: Units) -> str:
    """The reason for its place in the list, and anything else that is wrong."""
    said = [district.failure.splitlines()[0]] if district.failure else []
    said += [problem.splitlines()[0] for problem in (*district.problems, *district.doubts)[:1]]
    if leak := first_leak(district):
        growing = ", growing" if leak.status == "growing" else ""
        line = f"{units.flow_text(leak.flow)} {whereabouts(leak)} since {day(leak.start)}{growing}."
        said.insert(0 if district.attention == "new" else len(said), line)
    if district.attention == "stale":
        said.insert(0, f"Nothing since {day(district.latest)}.")
    if district.attention == "waiting":
        said += district.remarks[:1]
    said += [note.text for note in district.register.notes if note.end is None][-1:]
    return " ".join(dict.fromkeys(said))


def row(district: District, units: Units) -> dict[str, Any]:
    """Plain data for assets/districts.js."""
    nights, flows = district.register.night_flow, scale_of("flows", units)
    recent = nights[-_SPARK_DAYS:][np.isfinite(nights[-_SPARK_DAYS:])]
    unseen, (announced, suspected) = _catching_up(district), _counts(district)
    leak = None if unseen else first_leak(district)
    so_far = "" if district.through is None else f"Up to {day(district.through)} so far."
    return {
        "id": district.id,
        "url": district_url(district.id),
        "name": district.name,
        "tone": "plain" if unseen else TONES[district.attention],
        "attention": "Checking" if unseen else ATTENTION[district.attention],
        "about": so_far if unseen else _about(district, units),
        "leak": leak.name if leak else "",
        "leaks": str(announced or "") if leak else "–",
        "suspected": f"{suspected} suspected" if leak and suspected else "",
        "flow": flows.text(district.flow) if leak else "–",
        "lost": volume_text(district.lost, units) if leak else "–",
        "spark": sparkline(nights),
        "night": flows.text(recent[-1]) if len(recent) else "–",
        "trend": f"From {number(flows(recent[0]), 3)} to {flows.text(recent[-1])}" if len(recent) else "",
        "fresh": freshness(district.latest),
        "stale": district.stale,
        "progress": round(district.progress, 2) if district.busy else None,
        "doing": "Waiting to start" if district.state == "queued" else "Checking",
    }
