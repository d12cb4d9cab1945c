from itertools import combinations

import numpy as np
import pytest
from scipy.sparse.csgraph import dijkstra

from engine import InputError, Layout, place_sensors
from engine.hydraulics.sensitivity import busy_linearisation
from engine.network.distances import pipe_graph
from engine.network.reader import parse_network
from engine.studies import coverage, information
from engine.studies.layout import parse_layout
from engine.studies.placement import STRATEGIES


def literal_objective(distances, sensors):
    nearest = distances[list(sensors)].min(axis=0)
    return 2 * nearest.mean() + nearest.max()


def test_coverage_finds_the_optimum_of_a_small_network(fossolo):
    distances, inlets = dijkstra(pipe_graph(fossolo)), fossolo.zones[0].inlets
    triples = combinations(np.flatnonzero(fossolo.is_junction), 3)
    best = min(literal_objective(distances, [*inlets, *triple]) for triple in triples)
    placed = place_sensors(fossolo, 3, strategy="coverage")
    assert placed.objective == pytest.approx(best, rel=1e-5)
    assert literal_objective(distances, [*inlets, *fossolo.nodes(placed.sensors)]) == pytest.approx(best)


@pytest.mark.parametrize("pool", [1000, 100])
def test_coverage_beats_greedy_even_from_a_pool_of_candidates(town, monkeypatch, pool):
    monkeypatch.setattr(coverage, "_POOL", pool)
    distances = dijkstra(pipe_graph(town, np.concatenate([zone.links for zone in town.zones])))
    sensors = [node for zone in town.zones for node in zone.inlets]
    for _ in range(10):
        sensors.append(
            min(range(len(distances)), key=lambda node: literal_objective(distances, [*sensors, node]))
        )
    assert place_sensors(town, 10, strategy="coverage").objective < literal_objective(distances, sensors)


def test_search_lengths_match_a_literal_transcription(fossolo):
    loggers, flow = ("3", "12", "30"), 0.0005
    rated = place_sensors(fossolo, 0, keep=Layout(loggers, flows=()), leak_flow=flow)
    jacobian = busy_linearisation(fossolo).derivatives(fossolo.nodes(loggers), fossolo.links([])).demand
    demand = fossolo.mean_demand
    scatter = np.diag((0.08 * demand) ** 2) + 0.04**2 * np.outer(demand, demand)
    precision = np.linalg.inv(0.01**2 * np.eye(3) + jacobian @ scatter @ jacobian.T)
    signatures = flow * (jacobian[:, fossolo.start] + jacobian[:, fossolo.end]) / 2
    pipes, sizes = np.flatnonzero(np.isfinite(rated.blind_spots)), np.linspace(0, 8, 4001)
    for leak in pipes[::6]:
        misfit = signatures[:, leak, None, None] - signatures[:, pipes, None] * sizes
        squares = np.einsum("apq,ab,bpq->pq", misfit, precision, misfit) + ((sizes - 1) / 0.5) ** 2
        expected = fossolo.length[pipes] @ np.exp(-squares.min(axis=1) / 6)
        assert rated.blind_spots[leak] == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("sampled", [False, True])
def test_information_beats_coverage_and_chance(town, monkeypatch, sampled):
    for name in ("_POOL", "_LEAKS", "_RIVALS") if sampled else ():
        monkeypatch.setattr(information, name, 120)
    ours = place_sensors(town, 8, look_ahead=2)
    assert list(ours.curve[:, 0]) == list(range(11)) and (np.diff(ours.curve[:, 1]) < 0).all()
    assert ours.search_length < place_sensors(town, 8, strategy="coverage").search_length
    for seed in range(3):
        chance = np.random.default_rng(seed).choice(town.node_ids[:300], 8, replace=False).tolist()
        assert ours.search_length < place_sensors(town, 0, keep=chance).search_length


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_kept_excluded_and_zone_are_respected(town, strategy):
    options = {"strategy": strategy, "zone": "2", "amrs": 4}
    free = place_sensors(town, 3, **options)
    assert free.sensors == place_sensors(town, 3, **options).sensors
    barred = [*free.sensors[1:], *free.amrs]
    placed = place_sensors(town, 3, keep=free.sensors[:1], exclude=barred, **options)
    assert placed.layout.pressures == free.sensors[:1] + placed.sensors
    assert len(set(placed.layout.pressures)) == len(set(placed.amrs)) == 4
    assert not {*placed.sensors, *placed.amrs} & set(barred)
    assert set(town.node_zone[town.nodes(placed.sensors + placed.amrs)]) == {1}
    assert set(np.flatnonzero(np.isfinite(placed.blind_spots))) == set(town.zones[1].links)


def test_a_zone_without_loggers_is_a_blind_spot(town):
    watched = place_sensors(town, 6, zone="1").layout
    rated = place_sensors(town, 0, keep=watched)
    first, second = (np.nanmedian(rated.blind_spots[zone.links]) for zone in town.zones[:2])
    assert second > 3 * first and "Zone 2" in rated.warnings[0]


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_every_junction_can_be_taken_and_no_more(net1, strategy):
    assert len(set(place_sensors(net1, 9, strategy=strategy, look_ahead=3).sensors)) == 9
    with pytest.raises(InputError, match="Ask for 0 to 9"):
        place_sensors(net1, 10, strategy=strategy)


def test_a_layout_survives_its_csv_and_ids_stay_text():
    model = "[JUNCTIONS]\n=1+1 0 1\n007 0 1\na,b 0 1\n[RESERVOIRS]\nR 50\n[PIPES]\n"
    model += "-p R =1+1 100 100 100\nq =1+1 007 100 100 100\nr 007 a,b 100 100 100"
    network, layout = parse_network(model.encode(), "odd.inp"), Layout(("=1+1", "007"), ("a,b",), ("-p",))
    text = layout.to_csv(network)
    assert "\n=" not in text and "\n-" not in text
    assert parse_layout(network, text.encode(), "layout.csv") == layout


@pytest.mark.parametrize(
    "data",
    [
        b"J1\r\nJ2\r\n",
        b"Node;Type\nJ1;Logger\n\n J2 ; pressure\n",
        "tag\telement\nA\tJ1\nB\tJ2".encode("utf-16"),
    ],
)
def test_layout_files_in_other_forms(town, data):
    assert parse_layout(town, data, "loggers.txt") == Layout(("J1", "J2"))


def test_every_problem_of_a_layout_file_is_listed(town):
    with pytest.raises(InputError) as raised:
        parse_layout(town, b"element,kind\nJ1,heat\nJ9999,pressure\nWorks,amr\nJ2,pressure", "l.csv")
    assert [problem[:13] for problem in raised.value.problems] == [f"l.csv, line {n}" for n in (2, 3, 4)]
    for data in (b"", b",,\n", b"PK\3\4\0\0", b"element,kind\n", b"a,b,c\n1,2,3"):
        with pytest.raises(InputError, match=r"l\.csv"):
            parse_layout(town, data, "l.csv")
