"""The watch's linear model, against finite differences and against Gaussians written out in full."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import multivariate_normal, norm

from engine.watch import days, following
from engine.watch.day_fit import fit_day
from engine.watch.explaining import Explainer
from engine.watch.memory import blend, condensed
from engine.watch.noise import SpellNoise
from engine.watch.onsets import Onsets, weigh
from engine.watch.splitting import weigh_pairs
from engine.watch.suspects import suspects_of
from tests.inference.district import district
from tests.watch.stories import eventful, on_days, watched


def window_on(day, more=0.0):
    """With this much more outflow at N44 in the model."""
    known = watched()[day - 1]._log.known
    ((_, readings),) = days.whole_days(on_days(eventful()[1], day, day), None)
    imposed = known.imposed.copy()
    imposed[district().node_index["N44"]] += more
    fit = fit_day(district(), known.model, days.in_slots(district(), readings), imposed)
    return known, following._window(district(), known, fit)


@cache
def scene():
    known, window = window_on(10)
    noise, suspects = SpellNoise(window, known.sizes, []), suspects_of(window)
    explainer = Explainer(window, suspects, noise, (), [])
    read = window.count.ravel() > 0
    lower = np.tril(noise.covariance(()))
    covariance = (lower + np.tril(lower, -1).T)[np.ix_(read, read)]
    return (
        window,
        suspects,
        Onsets(window, suspects, noise.precision(()), []),
        explainer.leftover(),
        covariance,
        read,
    )


def test_what_a_day_was_given_is_only_a_point_to_linearise_at():
    known, plain = window_on(10)
    _, wrong = window_on(10, more=0.001)
    whiten = np.linalg.inv(np.linalg.cholesky(SpellNoise(plain, known.sizes, []).day))
    unmended = whiten @ (wrong.spells[-1].residual - plain.spells[-1].residual).ravel()
    mended = whiten @ ((wrong.residual - plain.residual)[-1] - (wrong.residual - plain.residual)[-2])
    assert np.linalg.norm(unmended) > 3
    assert np.linalg.norm(mended) < 0.25 * np.linalg.norm(unmended)


def test_a_leaks_evidence_is_the_integral_over_its_flow():
    window, suspects, onsets, left, covariance, read = scene()
    leak, course = suspects["leak"], (window.calendar > window.today - 3) @ window.mean.T
    weights, _ = weigh(
        leak, slice(None), course[None] @ left.weighed, onsets.grams_of(course[None], course[None])
    )
    for site in (5, 150, 300):
        effect = np.outer(course, leak.effects[site]).ravel()[read]
        match, energy = effect @ np.linalg.solve(
            covariance, np.transpose([window.residual.ravel()[read], effect])
        )

        def likelihood(flow, match=match, energy=energy):
            return np.exp(flow * match - flow**2 * energy / 2) * np.mean(
                2 * norm.pdf(flow, scale=leak.scales)
            )

        factor = quad(likelihood, 0, max(match, 0) / energy + 10 / np.sqrt(energy))[0]
        assert weights[0, site] - leak.log_prior[site] == pytest.approx(np.log(factor), abs=1e-3)


def test_a_pairs_evidence_is_that_of_the_whole_gaussian():
    window, suspects, onsets, left, covariance, read = scene()
    courses = 1e-4 * np.array([window.calendar > window.today - age for age in (5, 2)]) @ window.mean.T
    effects, residual = suspects["leak"].effects[[20, 250]], window.residual.ravel()[read]
    weights, sizes = weigh_pairs(onsets, left, effects, courses)
    columns = np.transpose([np.outer(*pair).ravel()[read] for pair in zip(courses, effects, strict=True)])
    whiten = np.linalg.inv(np.linalg.cholesky(covariance))
    columns, residual = whiten @ columns, whiten @ residual
    with_both = multivariate_normal(columns.sum(axis=1), np.eye(len(columns)) + columns @ columns.T)
    posterior = np.linalg.inv(np.eye(2) + columns.T @ columns)
    mean = posterior @ (columns.T @ residual + 1)
    positive = norm.logcdf((mean / np.sqrt(np.diag(posterior))).min())
    expected = with_both.logpdf(residual) - norm.logpdf(residual).sum() + positive
    assert [size[0, 1] for size in sizes] == pytest.approx(mean, rel=1e-3)
    assert weights[0, 1] == pytest.approx(expected, abs=0.03)


@pytest.mark.parametrize("seed", range(5))
def test_condensing_keeps_every_day_and_every_sensors_mean(seed):
    random, like = np.random.default_rng(seed), watched()[0]._log.known.spells[0]
    every, spells = [], []
    for day in np.cumsum(random.choice([1, 1, 1, 4], 40)):
        count = 1.0 * (random.random(like.count.shape) > 0.2)
        every.append(
            replace(like, days=np.array([day]), count=count, residual=count * random.normal(size=count.shape))
        )
        spells = condensed([*spells, every[-1]], turns=[])
    assert np.concatenate([one.days for one in spells]).tolist() == [one.days[0] for one in every]
    assert [len(one.days) for one in spells[-2:]] == [1, 1]
    total = sum(one.residual for one in every) / sum(one.count for one in every)
    assert blend(spells, np.ones(len(spells))).residual == pytest.approx(total)
