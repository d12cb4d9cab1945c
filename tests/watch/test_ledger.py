"""When a leak is announced, from tracks whose places are given."""

import numpy as np
import pytest

from engine.calibration.priors import PRIORS
from engine.watch.ledger import Ledger, as_day, updated
from engine.watch.tracks import Growth, Track
from tests.inference.district import district

FIRST = 20000


def alarms_after(*days):
    """Each day has the chance of each pipe. Returns each alarm's day and pipe, and the last entry."""
    ledger = Ledger()
    for age, chances in enumerate(days):
        places = PRIORS.sites_per_pipe * district().links(list(chances))
        growth, sizes = Growth(FIRST - 5, FIRST - 4), np.full(age + 6, 0.002)
        track = Track(
            "a", "leak", FIRST, growth, sizes, places, np.array([*chances.values()]), 30, confirmed=True
        )
        watched = np.arange(FIRST - 9, FIRST + age + 1)
        ledger = updated(district(), ledger, [track], watched, as_day(FIRST + age))
    return [(int(one.time.astype(int)) - FIRST, one.pipe) for one in ledger.alarms], ledger.entries["a"]


@pytest.mark.parametrize(
    ("later", "again"),
    [
        ({"E01": 1.0}, []),  # the crew was within reach of it
        ({"E00": 0.3, "E66": 0.4, "E60": 0.3}, []),
        ({"E00": 0.4, "E66": 0.6}, [(7, "E66")]),
    ],
)
def test_a_leak_is_announced_again_a_week_later_if_a_second_visit_would_probably_find_it(later, again):
    alarms, entry = alarms_after({"E00": 1.0}, *[later] * 16)
    assert alarms == [(0, "E00"), *again]
    assert set(entry.search_area) >= set(later)


def test_a_place_that_was_announced_is_never_announced_again():
    there_and_back = [{"E00": 1.0}] * 8 + [{"E66": 1.0}] * 8
    assert alarms_after(*there_and_back * 2)[0] == [(0, "E00"), (8, "E66")]
