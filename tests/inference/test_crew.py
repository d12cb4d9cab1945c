"""The crew's findings, held to Bayes' rule and to simulated searches."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from engine import InputError, update_search
from engine.methods.pipe_weights import weigh_pipes
from engine.network.distances import distances_to_pipe
from engine.readings.pipe_table import read_pipe_table
from tests.inference.district import LEAK, case, district, locate


@cache
def located():
    return locate(case([LEAK]))


def ids(pipes):
    return [district().link_ids[pipe] for pipe in pipes]


def with_chances(*chances):
    """The located leak, with these probabilities on its best pipes."""
    found, probability = located(), np.zeros(len(district().link_ids))
    probability[found.ranking[: len(chances)]] = chances
    scores = np.where(np.isfinite(found.pipe_scores), probability, np.nan)
    return replace(found, pipe_scores=scores, leaks=(replace(found.leaks[0], probability=probability),))


def test_no_findings_change_nothing():
    found, same = located(), update_search(district(), located())
    assert same.summary == found.summary
    np.testing.assert_allclose(same.pipe_scores, found.pipe_scores, atol=1e-12)
    np.testing.assert_array_equal(same.search_area, found.search_area)
    np.testing.assert_array_equal(same.ranking, found.ranking)


def test_the_new_chances_are_those_of_simulated_searches_that_found_nothing():
    chances, random = np.array([0.4, 0.25, 0.15, 0.1, 0.1]), np.random.default_rng(0)
    found = with_chances(*chances)
    first, second = ids(found.ranking[:2])
    leaks = random.choice(5, 400_000, p=chances)
    for surveyed in (0, 1, 0):
        leaks = leaks[(leaks != surveyed) | (random.random(len(leaks)) < 0.3)]
    later = update_search(district(), found, cleared=[first, second, first], miss_chance=0.3)
    np.testing.assert_allclose(
        later.pipe_scores[found.ranking[:5]], np.bincount(leaks) / len(leaks), atol=0.004
    )
    assert later.ranking[0] == later.leaks[0].pipe == found.ranking[2]
    assert later.pipe_scores[later.search_area].sum() >= 0.9
    assert "nothing on 2 pipes" in later.summary
    assert "held 65% of the probability" in later.summary
    assert later.doubts == found.doubts

    in_steps = update_search(district(), found, cleared={first: 0.3})
    in_steps = update_search(district(), in_steps, cleared=[second, first], miss_chance=0.3)
    np.testing.assert_allclose(in_steps.pipe_scores, later.pipe_scores)


def test_a_very_sure_answer_gives_way_and_says_that_most_has_been_surveyed():
    found = with_chances(0.9999, 0.0001)
    best = ids(found.ranking[:1])
    once, twice = (update_search(district(), found, cleared=best * times) for times in (1, 2))
    assert once.pipe_scores[found.ranking[0]] == pytest.approx(0.095 / 0.145)
    assert "(99%) has been surveyed without a find. There is a 66% chance" in once.doubts[-1]
    assert twice.ranking[0] == found.ranking[1]


@pytest.mark.parametrize("cleared", [2, None])
def test_perfect_surveys_of_all_that_is_possible_leave_a_sound_answer(cleared):
    found = with_chances(0.5, 0.5)
    later = update_search(district(), found, cleared=ids(found.ranking[:cleared]), miss_chance=0)
    assert np.nansum(later.pipe_scores) == pytest.approx(1)
    assert "has been surveyed without a find" in later.doubts[-1]
    if cleared:
        assert not np.isin(found.ranking[:2], later.search_area).any()
        assert later.verdict == "zone"


def test_a_find_ends_the_search_only_for_the_leak_that_it_explains():
    network, found = district(), located()
    done = update_search(network, found, found=[LEAK.element])
    assert (done.leaks, len(done.search_area), ids(done.ranking[:1])) == ((), 0, [LEAK.element])
    assert done.summary.startswith(f"The crew has found the leak, on pipe {LEAK.element}.")

    far = found.ranking[distances_to_pipe(network, found.ranking[0], hops=True)[found.ranking].argmax()]
    other = update_search(network, found, found=ids([far]))
    np.testing.assert_array_equal(other.search_area, found.search_area)
    assert "too far off to explain the readings" in other.summary

    alone = np.eye(len(network.link_ids))[far]
    second = replace(found.leaks[0], pipe=far, probability=alone, search_area=np.array([far]), flow=0.001)
    left = update_search(network, replace(found, leaks=(*found.leaks, second)), found=[LEAK.element])
    assert ([leak.pipe for leak in left.leaks], list(left.search_area)) == ([far], [far])


def test_lcsm_takes_the_next_best_pipes_in_place_of_the_surveyed():
    found = locate(case([LEAK]), estimator="gsi")
    later = update_search(district(), found, cleared=ids(found.search_area[:2]))
    assert not np.isin(found.search_area[:2], later.search_area).any()
    assert later.search_area[0] == found.search_area[2]


@pytest.mark.parametrize(
    ("given", "complaint"),
    [
        ({"cleared": ["nowhere", "PUMP"]}, "no pipe nowhere, PUMP"),
        ({"miss_chance": 1}, "below 1"),
        ({"weights": {LEAK.element: 0}}, "above 0"),
    ],
)
def test_wrong_findings_are_refused(given, complaint):
    with pytest.raises(InputError, match=complaint):
        update_search(district(), located(), **given)


def weighed(tmp_path, text, encoding="utf-8"):
    names = ids(np.flatnonzero(district().is_pipe)[:3])
    (tmp_path / "pipes.csv").write_text(text.format(*names), encoding=encoding)
    table = weigh_pipes(district(), read_pipe_table(district(), tmp_path / "pipes.csv"))
    return table, [table.weights[name] for name in names], [table.reasons.get(name) for name in names]


def test_weights_multiply_the_chances():
    found = with_chances(0.5, 0.5)
    later = update_search(district(), found, weights={ids(found.ranking)[1]: 3})
    np.testing.assert_allclose(later.pipe_scores[found.ranking[:2]], [0.25, 0.75])


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("pipe,material,year laid\n{},cast iron,1930\n{},PE,1980\n", "utf-8"),
        (
            "Assets\n\nGIS ID;Link ID;Werkstoff;Install date\n9;{};GG;01.05.1930\n8;{};HDPE;1980-02-01",
            "utf-16",
        ),
        ("Material\tID\tBuilt\nC.I.\t{}\t1,930\nPE100\t{}\t1980.0\nunknown\t{}\t0\n", "utf-8-sig"),
    ],
)
def test_a_pipe_table_in_any_form(tmp_path, text, encoding):
    _, weights, reasons = weighed(tmp_path, text, encoding)
    assert reasons == ["cast iron, laid 1930", "polyethylene, laid 1980", None]
    assert weights[0] / weights[1] == pytest.approx(3 / 0.4 * 2)
    assert weights[2] == 1


def test_bursts_count_the_same_as_a_number_or_as_dated_rows(tmp_path):
    _, counted, reasons = weighed(tmp_path, "pipe,bursts in 10 years\n{},2\n{},1\n")
    _, dated, _ = weighed(tmp_path, "pipe,burst date\n{0},2019-01-05\n{1},3/2/21\n{0},2022-12-30\n")
    assert dated == counted
    assert reasons == ["2 bursts", "1 burst", None]
    assert counted[0] > counted[1] > 1 > counted[2]


def test_what_a_pipe_table_leaves_out_is_said(tmp_path):
    table, *_ = weighed(tmp_path, "pipe,material,age,burst rate\n{},oak,90,0.2\nX9,steel,10,0\n")
    assert [any(word in text for text in table.warnings) for word in ("oak", "X9", "burst rate")] == [
        True
    ] * 3


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("pipe,year\n{},1930\n{},'65\n", "pipes.csv, row 3, column 'year': ''65' is not a year"),
        ("pipe,age\n{},1930\n", "not an age"),
        ("pipe,bursts\n{0},1\n{0},2\n", "row 3.*an earlier row says otherwise"),
        ("pipe,weight\n{},1,5\n", "more cells than the header"),
        ("pipe,colour\n{},blue\n", "says nothing of any pipe"),
        ("", "pipes.csv"),
    ],
)
def test_a_wrong_pipe_table_is_refused(tmp_path, text, complaint):
    with pytest.raises(InputError, match=complaint):
        weighed(tmp_path, text)
