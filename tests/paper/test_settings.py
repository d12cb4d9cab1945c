from pathlib import Path

import pytest

from engine import InputError
from engine.methods.settings import describe, validate
from engine.methods.table import ESTIMATORS, LOCALIZERS
from engine.paper.filter_settings import DualSettings
from engine.settings import PRESETS, build


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("localizer", LOCALIZERS)
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_every_setting_is_described_and_reads_its_own_default_back(estimator, localizer, preset):
    for one in describe(estimator, localizer, preset=preset):
        assert one.help and one.label != one.name
        assert one.parse(str(one.default)) == one.default


def test_values_and_text_go_over_the_preset():
    built = build(
        DualSettings, {"preset": "paper", "iterations": " 200 ", "start": "GSI", "beta": "", "epsilon": 0}
    )
    assert (built.iterations, built.start, built.beta, built.epsilon) == (200, "gsi", 2, 0)
    assert (built.gain, DualSettings().gain) == ("exact", "shared")


def test_every_problem_is_listed_with_its_fix():
    values = {"iterations": 2.5, "alpha": "nan", "gain": "fast", "threshold": 7, "zeat": 1, "beta": "two"}
    with pytest.raises(InputError) as refusal:
        validate(values, "ukf", "lcsm")
    assert len(refusal.value.problems) == len(values)
    for words in ("whole number", "shared, exact", "at most 1", "Did you mean zeta?"):
        assert words in str(refusal.value)
    with pytest.raises(InputError, match="no preset 'best'"):
        validate({"preset": "best"}, "gsi")


def test_a_setting_of_another_method_is_warned_of():
    assert validate({"zeta": 5}, "gsi") == []
    assert "no effect: alpha" in validate({"alpha": 0.1}, "gsi")[0]


def test_the_manual_lists_every_setting_with_its_values():
    manual = (Path(__file__).parents[2] / "docs" / "methods.md").read_text("utf-8")
    rows = [[cell.strip(" `") for cell in line.split("|")[1:-1]] for line in manual.splitlines()]
    table = {row[0]: row for row in rows if len(row) == 5}
    for ours, papers in zip(
        describe("d-ukf", "lcsm"), describe("d-ukf", "lcsm", preset="paper"), strict=True
    ):
        _, _, default, paper, _ = table[ours.name]
        assert (ours.parse(default), ours.parse(paper or default)) == (ours.default, papers.default)
