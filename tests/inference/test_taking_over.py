"""An analysis takes `map` from the diagnosis's last step. It must agree with `map` from the start."""

from types import SimpleNamespace

import numpy as np
import pytest

import engine
from engine.methods import pipeline
from engine.methods.analysis import Analysis
from engine.studies.scenario import Fault
from tests.inference.district import LEAK, case


def analysed(simulation, reference=None, **more):
    parts = {}
    quiet = dict.fromkeys(("progress", "announce", "give_way"), lambda *_: None)
    given = simulation.network, simulation.readings, reference or simulation.reference, simulation.window
    Analysis(*given, **more).run(SimpleNamespace(save=parts.__setitem__, warn=pytest.fail, **quiet))
    return parts


def rms(values):
    return np.sqrt(np.mean(values**2))


@pytest.mark.parametrize("faults", [(), (Fault("rezeroed", "N22", 1.0),)])
def test_the_heads_and_their_bars_are_as_good_as_from_a_fit_of_their_own(monkeypatch, faults):
    one = case([LEAK], faults=faults)
    own = engine.estimate(one.network, one.readings, at=one.window, reference=one.reference)
    monkeypatch.setattr(pipeline, "run_estimator", None)
    ours = analysed(one)["estimate"]
    truth = one.truth.heads[np.searchsorted(one.truth.times, ours.times)]
    assert ours.converged
    assert len(ours.history) == len(ours.residuals) == ours.iterations
    assert np.array_equal(ours.reference.times, own.reference.times)
    assert rms(ours.heads - truth) < 1.2 * rms(own.heads - truth)
    assert rms(ours.head_std) < 1.2 * rms(own.head_std)
    held, by_own = (np.mean(np.abs(fit.heads - truth) <= 2 * fit.head_std) for fit in (ours, own))
    assert held > by_own - 0.05


def test_the_estimate_does_not_depend_on_whether_the_answer_was_reused():
    one, kept = case([LEAK]), {}

    def reuse(key, compute):
        if key[0] == "localization":
            return kept.get("answer") or kept.setdefault("answer", compute())
        return compute()

    first, second = (analysed(one, reuse=reuse)["estimate"] for _ in range(2))
    np.testing.assert_allclose(second.heads, first.heads, atol=1e-6)


def test_a_window_with_hours_that_the_reference_lacks_gets_a_fit_of_its_own():
    one = case([LEAK])
    morning = one.readings.times[0], one.readings.times[11]
    assert any("no reference within an hour" in note for note in analysed(one, morning)["lcsm"].warnings)
