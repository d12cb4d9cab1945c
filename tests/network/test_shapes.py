"""Zones, coordinates and unusual shapes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial import procrustes

from engine.network.distances import distances_to_pipe, pipe_graph
from tests.network.models import HAMLET, added, changed, read

pytestmark = pytest.mark.usefixtures("in_process")
UNPLACED = HAMLET[: HAMLET.index("[COORDINATES]")] + "[END]"


def zones(network):
    """Each zone's inlets → its number of nodes."""
    return {tuple(network.node_ids[at] for at in zone.inlets): len(zone.nodes) for zone in network.zones}


def placed(ids, xy, text=UNPLACED):
    lines = (f"{name} {x} {y}" for name, (x, y) in zip(ids, xy, strict=True))
    return read(added("[COORDINATES]\n" + "\n".join(lines), text))


def drawn_lengths(network):
    return np.hypot(*(network.xy[network.start] - network.xy[network.end]).T)


def grid(side):
    """Streets 100 m long, fed at a corner."""
    nodes = [(x, y) for x in range(side) for y in range(side)]
    lines = ["[JUNCTIONS]", *(f"{x}/{y} 0 0.01" for x, y in nodes[1:]), "[RESERVOIRS]\n0/0 50\n[PIPES]"]
    for x, y in nodes:
        lines += [f"e{x}/{y} {x}/{y} {x + 1}/{y} 100 150 120"] * (x + 1 < side)
        lines += [f"n{x}/{y} {x}/{y} {x}/{y + 1} 100 150 120"] * (y + 1 < side)
    return "\n".join([*lines, "[OPTIONS]\nUnits LPS\n[END]"]), 100.0 * np.array(nodes[1:] + nodes[:1])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (HAMLET, {("spring", "tower"): 6, ("quay",): 1}),
        (changed("PRV 35", "PRV 200"), {("spring", "tower"): 6, (): 1}),  # wide open: its head is not known
        (added("[STATUS]\nreducer Open"), {("spring", "tower"): 7}),
        (changed("PRV 35", "TCV 35"), {("spring", "tower"): 7}),
        (changed("1100 200 130 0 Open", "1100 200 130 0 CV"), {("spring", "tower"): 6, ("quay",): 1}),
        (added("[STATUS]\nnorth Closed\neast Closed"), {("spring",): 4, ("tower",): 2, ("quay",): 1}),
        (
            added("[JUNCTIONS]\nhill 90 1\n[PUMPS]\nlift forge hill HEAD c\n[CURVES]\nc 1 40"),
            {("spring", "tower"): 6, ("quay",): 1, (): 1},
        ),
    ],
    ids=["PRV", "idle PRV", "PRV held open", "throttle", "check valve", "closed pipes", "pump"],
)
def test_zones_and_inlets(text, expected):
    assert zones(read(text)) == expected


def test_a_zones_links_and_boundary(hamlet):
    upper, quay = hamlet.zones
    assert (upper.links.tolist(), quay.links.tolist()) == ([0, 1, 2, 3, 4, 5], [])
    assert upper.boundary.tolist() == quay.boundary.tolist() == [6]
    assert hamlet.node_zone.tolist() == [0, 0, 0, 0, 1, 0, 0]


def test_parallel_pipes():
    network = read(added("[PIPES]\nrelief mill spring 500 200 130"))
    main, relief = network.day.flows[:, network.links(["main", "relief"])].T
    assert_allclose(-relief / main, (1100 / 500) ** (1 / 1.852), rtol=1e-3)
    assert pipe_graph(network)[0, 5] == 500
    assert len(network.zones[0].links) == 7


def test_distance_between_pipes(hamlet):
    # From spring and mill to church and green; the shorter way to green is by the forge.
    assert distances_to_pipe(hamlet, 0)[[0, 2]] == pytest.approx([0, (1450 + 1770 + 350 + 670) / 4])


def test_disconnected_parts_are_zones_and_are_drawn_apart():
    farm = "[JUNCTIONS]\nfarm 3 1\n[RESERVOIRS]\nbore 40\nspare 9\n[PIPES]\nlane bore farm 300 80 100"
    network = read(added(farm))
    assert zones(network) == {("spring", "tower"): 6, ("bore",): 2, ("quay",): 1, ("spare",): 1}
    assert network.xy[~network.located, 0].min() > network.xy[network.located, 0].max()
    assert len(np.unique(network.xy, axis=0)) == 10


def test_hundreds_of_valves():
    kinds = ["PRV 20", "TCV 5", "PRV 30", "TCV 0"] * 100
    junctions = "".join(f"yard{at} 0 0.01\n" for at in range(400))
    valves = "".join(f"v{at} mill yard{at} 50 {kind}\n" for at, kind in enumerate(kinds))
    network = read(added(f"[JUNCTIONS]\n{junctions}[VALVES]\n{valves}"))
    assert [len(zone.nodes) for zone in network.zones] == [206] + [1] * 201
    assert all(len(zone.inlets) for zone in network.zones)
    assert_allclose(network.day.heads[0, network.nodes(["yard396", "yard398"])], [20, 30], atol=1e-3)
    assert len(np.unique(network.xy.round(2), axis=0)) == 407


def test_vertices():
    network = read(added("[VERTICES]\nwest 600 90\nmain nan 4\nwest 700 150"))
    assert {link: points.tolist() for link, points in network.vertices.items()} == {
        4: [[600, 90], [700, 150]]
    }


@pytest.mark.parametrize("all_zero", [False, True])
def test_without_coordinates_the_pipes_give_the_layout(hamlet, all_zero):
    network = placed(hamlet.node_ids, np.zeros((7, 2))) if all_zero else read(UNPLACED)
    assert "7 of 7 nodes have no coordinates" in network.warnings[0]
    assert_allclose(drawn_lengths(network)[:6], network.length[:6], rtol=0.25)


def test_a_laid_out_grid_is_a_grid():
    text, xy = grid(15)
    assert procrustes(xy, read(text).xy)[2] < 0.01


@pytest.mark.parametrize("zero_for_missing", [False, True])
def test_missing_nodes_go_between_their_neighbours(zero_for_missing):
    text, xy = grid(15)
    xy += (431_000, 5_620_000)
    ids, known = np.array(read(text).node_ids), np.random.default_rng(0).random(len(xy)) < 0.5
    rows = known | zero_for_missing
    network = placed(ids[rows], (xy * known[:, None])[rows], text)
    assert network.located.tolist() == known.tolist()
    assert_allclose(network.xy[known], xy[known], rtol=0, atol=1e-6)
    assert np.hypot(*(network.xy - xy)[~known].T).mean() < 30
    assert f"{(~known).sum()} of 225 nodes have no coordinates" in network.warnings[0]


def test_a_no_data_value_is_no_place():
    network = read(changed("forge 520 100", "forge -3.4e38 1e308"))
    assert np.flatnonzero(~network.located).tolist() == [3]
    assert np.abs(network.xy).max() < 2000


def test_a_node_may_really_be_at_the_origin(hamlet):
    assert placed(hamlet.node_ids, hamlet.xy - hamlet.xy[5]).located.all()


def test_degrees_are_told_from_small_drawing_units(hamlet):
    degrees = placed(hamlet.node_ids, hamlet.xy / (71_000, 111_000) + (-3.5, 50.4))
    assert degrees.geographic
    assert "longitude and latitude" in degrees.warnings[0]
    assert not placed(hamlet.node_ids, hamlet.xy / 20).geographic
