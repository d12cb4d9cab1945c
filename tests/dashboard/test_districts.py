"""What the Districts view says and draws, for registers that are made up here."""

import re
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

from app.dashboard.figures.timeline import lanes_of, timeline_figure
from app.dashboard.pages.districts.detail import on_map
from app.dashboard.pages.districts.rows import morning_sentences, row, sparkline
from app.dashboard.pages.districts.shared import shown_units
from app.districts import District
from app.presentation.units import UNIT_SYSTEMS
from engine.units import Units
from engine.watch.register import Alarm, Note, Register, WatchedLeak

DAYS = np.arange("2024-03-01", "2024-03-21", dtype="datetime64[D]")
NIGHTS = np.r_[np.full(10, 0.004), np.nan, np.full(9, 0.006)]
BURST = WatchedLeak(
    "2024-03-11a", "confirmed", DAYS[10], DAYS[12], None, (0.002,) * 10, "<b>7", ("<b>7",), (0.9,), 120.0,
    located=True, zone="Zone 1", reference=(DAYS[0], DAYS[1]), window=(DAYS[18], DAYS[19]),
)  # fmt: skip
OLD = np.datetime64("2024-03-20T23:00")


def district(name, *leaks, notes=(), **others):
    known = {"through": DAYS[-1], "latest": np.datetime64(datetime.now())} | others
    return District(name, name, register=Register(leaks, notes=notes, days=DAYS, night_flow=NIGHTS), **known)


@pytest.mark.parametrize(
    ("other", "headline"),
    [
        (district("B"), "Nothing needs you this morning"),
        (district("B", BURST), "Start with B: a new leak of 2 L/s near pipe <b>7."),
        (
            district("B", replace(BURST, located=False)),
            "Start with B: a new leak of 2 L/s somewhere in Zone 1.",
        ),
        (district("B", replace(BURST, acknowledged=True)), "Nothing new. Carry on with B: a leak of 2 L/s"),
        (district("B", replace(BURST, status="suspected")), "Nothing new. Carry on with B: a suspected leak"),
        (district("B", failure="No such folder."), "Start with B: its last check failed."),
        (district("B", latest=OLD), "Start with B: no readings since 20 Mar 2024."),
        (district("B", notes=(Note("unclear", "", DAYS[9], None, ""),)), "Start with B: its readings are"),
        (district("B", misfits=("In psi?",)), "Start with B: its readings are in doubt."),
        (district("B", BURST, state="running"), "Going through the readings"),  # still among old days
        (district("B", through=None), "No day has been watched yet in B."),
        (district("B", through=None, state="running"), "Going through the readings"),
    ],
)
def test_the_sentence_gives_an_all_clear_only_if_every_district_has_one(other, headline):
    ranked = sorted([district("A"), other], key=lambda one: one.rank)
    assert morning_sentences(ranked, Units())[0].startswith(headline)


def test_a_row_leads_to_the_new_leak_and_totals_the_open_ones():
    known = replace(BURST, name="known", flows=(0.005,) * 10, pipe="P1", acknowledged=True)
    repaired = replace(BURST, name="repaired", status="repaired", end=DAYS[15])
    shown = row(one := district("A", known, BURST, repaired, failure="No such folder."), Units())
    assert [shown[key] for key in ("leak", "leaks", "flow", "lost")] == [BURST.name, "2", "7 L/s", "6,048 m³"]
    assert shown["about"] == "2 L/s near pipe <b>7 since 11 Mar 2024. No such folder."
    assert row(one, UNIT_SYSTEMS["us"])["flow"] == "111 gpm"


def test_a_suspicion_is_counted_apart_and_is_mapped_only_alone_or_when_chosen():
    hint = replace(BURST, name="hint", status="suspected", flows=(0.003,) * 10)
    both = district("A", hint, BURST)
    assert morning_sentences([both], Units())[1].startswith(
        "1 leak and 1 suspected leak in 1 of 1 district are"
    )
    assert on_map(both) == [BURST] and on_map(both, "hint") == [hint, BURST]
    assert on_map(district("A", hint)) == [hint]


def test_the_list_takes_the_units_of_most_models_unless_some_are_chosen():
    hourly = Units("m³/h")
    every = [district("A"), district("B", units=hourly), district("C", units=hourly)]
    assert shown_units(every, "model") == hourly and shown_units(every, "us").flow == "gpm"


def test_a_sparkline_breaks_at_gaps_and_does_not_magnify_noise():
    def heights(nights):
        return np.array(re.findall(r" ([\d.]+)", sparkline(nights)), float)

    assert sparkline(NIGHTS).count("M") == 2 and heights(NIGHTS)[0] - heights(NIGHTS)[-1] > 15
    assert np.ptp(heights(np.tile([0.004, 0.0041], 40))) < 2
    assert sparkline(np.full(3, np.nan)) == sparkline(np.empty(0)) == ""


def test_the_timeline_shows_the_measured_nights_and_no_flow_of_a_dismissed_leak():
    alarm = Alarm(DAYS[12], BURST.name, BURST.pipe, 0.002, BURST.search_area, 120.0)
    leaks, gap = (
        (BURST, replace(BURST, name="no", status="dismissed")),
        Note("gap", "", DAYS[10], DAYS[11], "None."),
    )
    figure = timeline_figure(Register(leaks, (alarm,), (gap,), DAYS, NIGHTS), Units())
    (nights,) = figure.select_traces({"name": "Night flow, measured"})
    np.testing.assert_allclose(nights.y, 1000 * NIGHTS)
    (flows,) = figure.select_traces({"name": "Leak &lt;b&gt;7"})
    assert list(flows.y) == [2] * 10 and str(flows.x[0]).startswith("2024-03-11")
    assert len({label.y for label in figure.layout.annotations}) == 3
    assert not timeline_figure(Register(), Units()).data


def test_spans_share_a_lane_only_if_they_do_not_meet():
    assert lanes_of([(5, 9), (0, 3), (2, 6), (7, 8)]) == [0, 0, 1, 1]
