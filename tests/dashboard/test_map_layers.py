import json
from dataclasses import replace

import numpy as np
import pytest

from app.presentation.map_layers import Layer, Marker, geometry, marks, paint
from app.presentation.result_layers import result_markers, score_layer
from engine import Localization, read_network
from engine.results import Finding, Leak
from sample_networks.samples import TOWN_FOLDER


@pytest.fixture(scope="module")
def town():
    return read_network(TOWN_FOLDER / "alderbrook.inp")


def test_north_is_up_and_degrees_keep_their_shape(town):
    # At 60° north a degree of longitude is half as long as one of latitude.
    middle = town.xy - town.xy.mean(axis=0)
    degrees = middle / 111_000 * (2, 1) + (10, 60)
    drawn = np.reshape(geometry(replace(town, xy=degrees, vertices={}, geographic=True))["xy"], (-1, 2))
    expected = middle * (1, -1) * 1000 / np.ptp(middle, axis=0).max()
    np.testing.assert_allclose(drawn - drawn.mean(axis=0), expected, atol=0.01)


@pytest.mark.parametrize("value", [np.nan, 0.0, 7.0, np.inf])
@pytest.mark.parametrize("scale", ["score", "amount", "change"])
def test_flat_or_missing_values_still_paint(town, value, scale):
    painted = paint(town, Layer("Head", nodes=np.full(len(town.node_ids), value), scale=scale))
    json.dumps(painted, allow_nan=False)
    assert (np.array(painted["linkSteps"]) >= 0).all() == np.isfinite(value)


def test_colours_follow_the_legend(town):
    values = np.resize([0, 25, 100, np.nan], len(town.link_ids))
    painted = paint(town, Layer("Chance", links=values, scale="score", root=True))
    last = len(painted["palette"]) - 1
    assert painted["ticks"] == ["0", "25", "100"]
    assert painted["linkSteps"][:4] == [0, round(last / 2), last, -1]


def test_assets_and_markers_find_their_elements(town):
    placed = marks(town, [Marker("leak", town.link_ids[5]), Marker("pressures", "no such node")])
    assert {mark["symbol"] for mark in placed} == {"reservoir", "tank", "pump", "valve", "leak"}
    assert (placed[-1]["kind"], placed[-1]["index"]) == ("link", 5)


@pytest.mark.parametrize("verdict", ["none", "fault", "weak"])
def test_without_a_leak_the_map_points_at_no_pipe(town, verdict):
    scores, nothing = np.linspace(0, 0.5, len(town.link_ids)), np.empty(0, dtype=int)
    findings = (Finding("sensor", "drift", "node", town.node_ids[0], "pressures", -0.4),)
    answer = Localization(
        "likelihood",
        "",
        nothing,
        scores,
        np.argsort(-scores),
        nothing,
        nothing,
        0.0,
        verdict=verdict,
        findings=findings,
        leaks=(Leak(3, 0, 0.001, (0, 0.002), scores, np.array([3]), 50, True),) * (verdict == "weak"),
    )
    assert score_layer(answer).links is None
    assert [marker.symbol for marker in result_markers(town, answer)] == ["fault"]
