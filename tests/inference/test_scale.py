"""The algebra that saves time and memory, against its plain dense form; and the limits of a fit."""

import itertools
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.special import log_ndtr

import engine
from engine import progress
from engine.calibration import capacity
from engine.calibration.algebra import add_products, mirrored
from engine.calibration.dead_ends import DeadEnds
from engine.calibration.fit import Fit
from engine.calibration.left_out import surprises
from engine.calibration.pooling import most_groups, pool
from engine.calibration.priors import PRIORS, ModelErrors
from engine.calibration.problem import Problem
from engine.diagnosis.normal import log_below
from engine.methods import instants
from engine.network.reader import parse_network
from tests.inference.district import LEAK, case, district, locate


@cache
def fitted():
    readings = case([LEAK]).readings
    half = len(readings.times) // 2
    periods = (readings.take(np.arange(first, first + half, 3)) for first in (0, half))
    fit = Fit(Problem(district(), *periods, ModelErrors()), new_leakage=True)
    fit.advance(fit.linearise())
    step = fit.linearise()
    linear = step.linear
    blocks = [
        fit.problem.jacobians(near, fit.unknowns, linear.load, rows)
        for near, rows in zip(linear.near, linear.groups, strict=True)
    ]
    return step, {family: np.array([block[family] for block in blocks]) for family in blocks[0]}


def assert_close(ours, plain):
    np.testing.assert_allclose(ours, plain, rtol=1e-6, atol=1e-9 * np.abs(plain).max())


@pytest.mark.parametrize("family", ["resistance", "share", "outflow", "operation", "sensor", "gain"])
def test_the_jacobians_that_are_not_kept_act_like_those_written_out(family):
    step, plain = fitted()
    jacobians, plain, random = step.linear.jacobians, plain[family], np.random.default_rng(0)
    values, weights = (random.normal(size=(len(plain), 2, size)) for size in plain.shape[:0:-1])
    assert_close(jacobians[family], plain)
    assert_close(jacobians.times(family, values), values @ plain.transpose(0, 2, 1))
    assert_close(jacobians.pull(family, weights), weights @ plain)


def test_the_covariance_is_the_sum_of_every_terms_own():
    step, plain = fitted()
    linear, random = step.linear, np.random.default_rng(0)
    terms = [term for term in step.terms if term.level != "instant"]
    some = np.tril(random.random((len(linear.groups),) * 2), -1).round()
    between = [(step.term("demand noise"), 0.1 * (some + some.T)), (step.term("sensor noise"), some + some.T)]
    shared = [linear.by_group(linear.features(term)) for term in terms]
    expected = 0
    for term, coupling in [*zip(terms, (one @ one.T for one in shared), strict=True), *between]:
        scaled = plain[term.family] * np.sqrt(term.variance)[..., None, :]
        expected = expected + np.einsum("gsm,gh,htm->gsht", scaled, coupling, scaled, optimize=True)
    ours = linear.covariance(terms, between)
    scale = np.outer(*[np.sqrt(np.diag(ours))] * 2)
    np.testing.assert_allclose(ours / scale, expected.reshape(ours.shape) / scale, atol=1e-10)


@pytest.mark.parametrize("emitter", [b"", b"[EMITTERS]\nB2 0.5\n"])
def test_a_branch_without_sensors_counts_as_its_root(emitter):
    branch = b"[PIPES]\nA N44 B1 90 80 120\nB B1 B2 90 80 120\nC B1 B3 90 80 120\nD B3 B4 90 80 120 0 CV\n"
    text = district().original.replace(b"[JUNCTIONS]", b"[JUNCTIONS]\nB1 0 1\nB2 0 2\nB3 0 1\nB4 0 1")
    network = parse_network(text.replace(b"[VALVES]", branch + emitter + b"[VALVES]"), "branch.inp")
    fit = Fit(Problem(network, case([LEAK]).readings.take(np.arange(0, 48, 4)), None, ModelErrors()))
    step, dead_ends = fit.linearise(), fit.problem.dead_ends
    assert dead_ends.felt[network.links(["A", "B", "C", "D"])].tolist() == [True, bool(emitter), True, True]
    for name in ("resistance", "share", "leakage", "demand noise"):
        term = step.term(name)
        scaled = step.linear.jacobians[term.family] * np.sqrt(term.variance)[..., None, :]
        assert_close(step.linear.own_covariance(term), scaled @ scaled.transpose(0, 2, 1))
    terms = [step.term("share"), step.term("leakage")]
    rows = np.hstack([np.vstack(step.linear.jacobians[one.family]) * np.sqrt(one.variance) for one in terms])
    assert_close(step.linear.covariance(terms), rows @ rows.T)


def test_dead_ends_reach_from_their_tips_to_the_first_loop_or_sensor():
    # A triangle 0-1-2, with 2-3-4 and 3-5 hanging on it, and 1-6-7 with a logger at 6. The pipe 8-9 is alone.
    start, end = np.array([[0, 1], [1, 2], [2, 0], [2, 3], [4, 3], [3, 5], [1, 6], [6, 7], [8, 9]]).T
    network = SimpleNamespace(node_ids=range(10), link_ids=range(9), start=start, end=end)
    dead_ends = DeadEnds(network, np.ones(9, dtype=bool), np.arange(10) == 6)
    assert np.flatnonzero(~dead_ends.felt).tolist() == [3, 4, 5, 7]
    assert dead_ends.at_roots(np.ones(10)).tolist() == [1, 1, 4, 0, 0, 0, 2, 0, 1, 1]


@pytest.mark.parametrize("missing", [0.0, 0.3])
def test_pooling_with_gaps_equals_an_inverse_for_each_instant(missing):
    random = np.random.default_rng(1)
    root = random.normal(size=(7, 7))
    covariance, residuals = root @ root.T + np.eye(7), random.normal(size=(9, 7))
    residuals[random.random(residuals.shape) < missing] = np.nan
    residuals[4], residuals[:, 6] = np.nan, np.nan  # a whole instant, and a sensor throughout
    precisions = np.zeros((9, 7, 7))
    for precision, read in zip(precisions, np.isfinite(residuals), strict=True):
        precision[np.ix_(read, read)] = np.linalg.inv(covariance[np.ix_(read, read)])
    of_mean = np.linalg.pinv(precisions.sum(axis=0))
    weighed = np.einsum("tij,tj->ti", precisions, np.nan_to_num(residuals))

    ours = pool(residuals, covariance)
    assert_close(ours.mean, of_mean @ weighed.sum(axis=0))
    assert_close(ours.covariance[:6, :6], of_mean[:6, :6])
    assert_close(ours.weigh(residuals), weighed)
    assert_close(ours.diagonals(), np.einsum("tii->ti", precisions))
    assert_close(np.array([ours.precision_at(at) for at in range(9)]), precisions)
    assert_close(ours.scatter_precision(), (precisions - precisions @ of_mean @ precisions).sum(axis=0))


def test_hiding_a_sensor_in_closed_form_equals_conditioning_on_the_others():
    step = fitted()[0]
    linear, (count, sensors) = step.linear, step.residuals.shape
    assert np.isfinite(step.residuals).all()
    lasting = step.factor @ step.factor.T - block_diag(*(group.covariance for group in step.pooled))
    rows = (linear.group_of[:, None] * sensors + np.arange(sensors)).ravel()
    passing = block_diag(*(np.linalg.inv(step.pooled[group].precision) for group in linear.group_of))
    covariance, values = lasting[np.ix_(rows, rows)] + passing, (step.residuals - step.daily_cycle()).ravel()
    for sensor in (0, 3):
        own = np.tile(np.arange(sensors) == sensor, count)
        predicted = covariance[own][:, ~own] @ np.linalg.solve(covariance[~own][:, ~own], values[~own])
        np.testing.assert_allclose(surprises(step)[:, sensor], values[own] - predicted, atol=1e-3)


def test_single_precision_gives_the_same_answer(monkeypatch):
    plain = locate(case([LEAK]))
    monkeypatch.setattr("engine.calibration.algebra._MOST_DOUBLES", 0)
    monkeypatch.setattr("engine.calibration.jacobians._PIECE_VALUES", 1)
    lean = locate(case([LEAK]))
    np.testing.assert_allclose(lean.pipe_scores, plain.pipe_scores, atol=1e-3)
    assert lean.detection_limit == pytest.approx(plain.detection_limit, rel=1e-3)


def test_single_precision_keeps_the_effect_of_a_push_through_an_open_valve(monkeypatch):
    text = district().original.replace(b"[VALVES]", b"[VALVES]\nOPEN N44 N55 300 TCV 0 0")
    network, readings = parse_network(text, "valve.inp"), case([LEAK]).readings.take(np.arange(6))
    fit, valve = Fit(Problem(network, readings, None, ModelErrors())), network.links(["OPEN"])
    plain = fit.linearise().linear.jacobians.by_push(valve)
    monkeypatch.setattr("engine.calibration.algebra._MOST_DOUBLES", 0)
    lean = fit.linearise().linear.jacobians.by_push(valve)
    assert lean.dtype == np.float32
    np.testing.assert_allclose(lean, plain, atol=1e-5 * np.abs(plain).max())


def test_products_in_single_precision_stay_positive_definite_and_close():
    random = np.random.default_rng(0)
    rows = random.normal(size=(1500, 3)) @ random.normal(size=(3, 300))  # all but three variances are 0
    lower = np.zeros((300, 300))
    for piece in np.split(rows, 6):
        add_products(lower, piece.astype(np.float32))
    exact = rows.T @ rows
    scale = np.outer(*[np.sqrt(np.diag(exact))] * 2)
    assert np.linalg.eigvalsh(mirrored(lower) / scale).min() > 0
    np.testing.assert_allclose(lower / scale, exact / scale, atol=1e-5)


def test_the_table_of_the_normal_distribution_agrees_with_scipy():
    scores = np.append(np.random.default_rng(0).uniform(-50, 20, 5000), [-30, 9, -np.inf, np.inf, np.nan])
    np.testing.assert_allclose(log_below(scores), log_ndtr(scores), rtol=0, atol=2e-6)


def test_the_fewest_groups_and_directions_still_find_the_leak(monkeypatch):
    assert (most_groups(40, 15_000), most_groups(500, 800), most_groups(120, 50_000)) == (8, 2, 2)
    monkeypatch.setattr(PRIORS, "crowded_rows", 1)
    monkeypatch.setattr(PRIORS, "ordinary_sensors", 2)
    found = locate(case([LEAK]))
    assert found.verdict == "leak"
    assert district().link_index["E55"] in found.search_area


def test_only_the_default_number_of_instants_gives_way_on_a_large_network(monkeypatch):
    assert instants.most_instants(district(), None) == 96
    monkeypatch.setattr(instants, "_MOST_STATES", 100)
    assert instants.most_instants(district(), None) == 24
    assert instants.most_instants(district(), {"max_instants": 60}) == 60


@pytest.mark.parametrize("method", [{}, {"estimator": "map", "localizer": "lcsm"}])
@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("MOST_NODES", 5, "nodes, and map and likelihood take at most 5. Use a model of just the district"),
        ("MOST_SENSORS", 5, "loggers and meters, .* at most 5. Leave out"),
        ("MOST_INSTANTS", 30, "instants to fit, .* at most 30. Lower the setting"),
        ("free_memory", lambda: 1e5, "needs about .* is free. Close other programs"),
    ],
)
def test_too_much_is_refused_before_anything_is_fitted(monkeypatch, method, name, value, message):
    simulation = case([LEAK])
    monkeypatch.setattr(capacity, name, value)
    monkeypatch.setattr(Fit, "__init__", None)
    with pytest.raises(engine.SeeplineError, match=message):
        locate(simulation, **method)


def test_memory_that_runs_out_during_a_fit_is_explained(monkeypatch):
    monkeypatch.setattr(Fit, "linearise", lambda _: np.empty(2**59))
    with pytest.raises(engine.SeeplineError, match=r"memory ran out .* Close other programs"):
        locate(case([LEAK]))


def test_a_containers_limit_counts_as_the_free_memory(tmp_path, monkeypatch):
    if capacity.sys.platform != "linux":
        pytest.skip("only Linux has control groups")
    monkeypatch.setattr(capacity, "_CGROUP", tmp_path)
    (tmp_path / "memory.stat").write_text("anon 4000\nfile 900\n")
    (tmp_path / "memory.max").write_text("max\n")
    assert capacity.free_memory() > 1e7
    (tmp_path / "memory.max").write_text("5000\n")
    assert capacity.free_memory() == 1000


def test_progress_keeps_moving_inside_a_step_and_never_goes_back(monkeypatch):
    simulation, reports = case([LEAK]), []
    monkeypatch.setattr(progress, "monotonic", itertools.count(step=0.1).__next__)  # a slow computer
    locate(simulation, progress=lambda *report: reports.append(report))
    fractions, messages = zip(*reports, strict=True)
    assert (np.diff(fractions) >= 0).all() and fractions[-1] == 1
    assert len(set(fractions)) > 5 * len(set(messages))
