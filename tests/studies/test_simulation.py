import numpy as np
import pytest
import wntr

from engine import InputError, Layout, ScenarioLeak, read_readings, simulate
from engine.network.reader import parse_network
from engine.readings.model import KINDS
from engine.readings.reader import read_true_heads
from engine.studies.faults import draw_closure
from engine.studies.scenario import EXACT, Fault, draw_leaks, plan_leaks
from tests.studies.conftest import SHIPPED

LOGGERS = Layout(("J10", "J60", "J120"), demands=("J20",))
LINE = """
[JUNCTIONS]
A 10 2 day
B 20 3 day
[RESERVOIRS]
R 70 tide
[PIPES]
P1 R A 500 150 120
P2 A B 800 100 110
P3 A B 900 80 100
[PATTERNS]
day 0.5 1.0 1.5 1.2 0.8
tide 1.0 1.02 0.98
[CONTROLS]
LINK P3 CLOSED AT TIME 3
LINK P3 OPEN AT TIME 9
[TIMES]
Duration 24:00
Pattern Timestep 1:00
Pattern Start 2:00
Start ClockTime 6 am
[OPTIONS]
Units LPS
{more}
"""


def line(more=""):
    return parse_network(LINE.format(more=more).encode(), "line.inp")


def unbalance(network, truth):
    """What enters each node and is not its demand."""
    arriving = np.zeros_like(truth.heads)
    np.add.at(arriving.T, network.end, truth.flows.T)
    np.add.at(arriving.T, network.start, -truth.flows.T)
    return arriving - truth.demands


def test_without_errors_it_is_the_models_own_run(town):
    truth = simulate(town, layout=LOGGERS, settings=EXACT).truth
    apart = abs(truth.heads[:48] - town.day.heads).max(axis=1)
    assert (
        np.median(apart) < 1e-4 and apart.max() < 0.05
    )  # the model solves less tightly when its pump switches


def test_its_clock_is_the_networks_even_across_the_end_of_a_week():
    network = line()
    truth = simulate(network, layout=Layout(), settings=EXACT | {"start": "2024-03-10"}).truth
    assert str(truth.times[0]) == "2024-03-10T06:00:00"
    np.testing.assert_allclose(truth.demands, network.demands_at(truth.times), atol=1e-7)
    np.testing.assert_allclose(truth.heads[:, 2], network.source_heads_at(truth.times)[:, 2], atol=1e-4)
    np.testing.assert_array_equal(truth.flows[:, 2] == 0, network.day.shut[network.day_rows(truth.times), 2])


def test_a_leak_matches_wntrs_own_split_and_solver(net1):
    leak = ScenarioLeak("121", 0.01, position=0.3, start_hours=-24)
    truth = simulate(net1, [leak], layout=Layout(), settings=EXACT).truth
    model = wntr.morph.split_pipe(
        wntr.network.WaterNetworkModel(str(SHIPPED / "Net1.inp")), "121", "rest", "hole", split_at_point=0.3
    )
    model.get_node("hole").add_demand(truth.leak_flows[0, 0], None)
    model.options.time.duration = 0
    heads = wntr.sim.WNTRSimulator(model).run_sim().node["head"].iloc[0]
    np.testing.assert_allclose(truth.heads[0], heads[list(net1.node_ids)], atol=5e-3)
    assert abs(truth.heads[0] - net1.day.heads[0]).max() > 0.5


@pytest.mark.parametrize("exponent", [0.0, 0.5, 1.15])
def test_a_leak_follows_the_pressure_in_us_units_too(net1, exponent):
    node = net1.node_index["22"]
    settings = {"leak_exponent": exponent}
    truth = simulate(net1, [ScenarioLeak("22", 0.004, "node")], layout=Layout(), settings=settings).truth
    relative = (truth.heads[:, node] - net1.elevation[node]) / (
        net1.day.heads[:, node].mean() - net1.elevation[node]
    )
    np.testing.assert_allclose(
        truth.leak_flows[:, 0], 0.004 * relative**exponent * (truth.hours >= 0), rtol=2e-3
    )
    np.testing.assert_allclose(unbalance(net1, truth)[:, node], truth.leak_flows[:, 0], atol=2e-6)


@pytest.mark.parametrize("seed", range(4))
def test_water_is_conserved_with_several_leaks_even_on_one_pipe(town, seed):
    leaks = draw_leaks(town, 3, flow=(0.0005, 0.002), growth_hours=6 * seed, seed=seed)
    leaks += (ScenarioLeak(leaks[0].element, 0.001), ScenarioLeak("TankMain", 0.001, position=0.9))
    truth = simulate(town, leaks, layout=LOGGERS, settings={"step_minutes": 120}, seed=seed).truth
    expected = np.zeros_like(truth.heads)
    np.add.at(expected.T, town.end[town.links([leak.element for leak in leaks])], truth.leak_flows.T)
    np.testing.assert_allclose(
        unbalance(town, truth)[:, town.is_junction], expected[:, town.is_junction], atol=2e-6
    )
    assert not truth.leak_flows[truth.hours < 0].any() and truth.leak_flows[-1].all()


def test_a_leak_grows_and_is_repaired(fossolo):
    leak = ScenarioLeak("5", 0.001, start_hours=2, growth_hours=8, repair_hours=20)
    truth = simulate(fossolo, [leak], layout=Layout(), settings={"leak_exponent": 0}).truth
    flow = dict(zip(truth.hours, truth.leak_flows[:, 0], strict=True))
    assert [flow[hour] for hour in (2, 6, 10, 19.5, 20)] == pytest.approx([0, 0.0005, 0.001, 0.001, 0])


def test_the_models_own_emitters_stay_and_are_not_counted_as_the_leak():
    network = line("Emitter Exponent 0.8\n[EMITTERS]\nB 0.05")
    truth = simulate(network, [ScenarioLeak("B", 0.001, "node")], layout=Layout(), settings=EXACT).truth
    own = 0.05e-3 * (truth.heads[:, 1] - 20) ** 0.8
    np.testing.assert_allclose(unbalance(network, truth)[:, 1], own + truth.leak_flows[:, 0], atol=2e-6)
    assert truth.mean_leak_flows[0] == pytest.approx(0.001, rel=0.1)
    assert "0.8" in truth.warnings[0]


def test_amrs_read_what_a_pressure_driven_model_delivers():
    network = line("Demand Model PDA\nMinimum Pressure 0\nRequired Pressure 80")
    truth = simulate(network, layout=Layout(), settings=EXACT).truth
    np.testing.assert_allclose(unbalance(network, truth)[:, :2], 0, atol=2e-6)
    assert (truth.demands[:, 1] < 0.85 * network.demands_at(truth.times)[:, 1]).all()


def test_errors_and_noise_have_the_sizes_asked_for(town):
    every = Layout(town.node_ids[:200])
    sizes = {"demand_error": 0.2, "demand_noise": 0.1, "logger_offset": 0.3, "logger_noise": 0.05}
    run = simulate(town, layout=every, settings=EXACT | sizes | {"logger_resolution": 0.01})
    served = town.mean_demand > 0
    ratio = run.truth.demands[:, served] / town.demands_at(run.truth.times)[:, served]
    assert ratio.mean(axis=0).std() == pytest.approx(0.2 / np.sqrt(3), rel=0.15)
    assert (ratio / ratio.mean(axis=0)).std() == pytest.approx(0.1, rel=0.1)
    read = run.readings.pressures.values
    error = read - (run.truth.heads - town.elevation)[:, :200]
    assert 0.27 < abs(error.mean(axis=0)).max() < 0.32
    assert error.std(axis=0).mean() == pytest.approx(0.05, rel=0.05)
    np.testing.assert_allclose(read, read.round(2), atol=1e-9)


@pytest.mark.parametrize("name", ["roughness_error", "diameter_error", "daily_noise"])
def test_each_error_moves_the_truth(fossolo, name):
    exact, wrong = (simulate(fossolo, layout=Layout(), settings=EXACT | {name: size}) for size in (0, 0.2))
    assert abs(exact.truth.heads - wrong.truth.heads).max() > 0.05


def test_constant_demands_get_a_daily_pattern_unless_refused(fossolo):
    for wanted, least in ((True, 0.3), (False, 1.0)):
        truth = simulate(fossolo, layout=Layout(), settings=EXACT | {"daily_pattern": wanted}).truth
        share = truth.demands.sum(axis=1) / fossolo.mean_demand.sum()
        assert (share.min(), share.max()) == pytest.approx((least, 1.0))


def test_a_seed_fixes_a_sensors_readings_whatever_the_other_sensors(net1):
    def read(loggers, seed):
        return simulate(net1, layout=Layout(loggers), seed=seed).readings.pressures.values[:, -1]

    np.testing.assert_array_equal(read(("22",), 3), read(("11", "31", "22"), 3))
    assert (read(("22",), 3) != read(("22",), 4)).any()


def test_faults(town):
    closure = draw_closure(town, seed=2)
    faults = [closure, Fault("drift", "J10", size=-0.8), Fault("stuck", "J60", start_hours=6)]
    run = simulate(town, layout=LOGGERS, faults=faults, settings=EXACT)
    truth, read = run.truth, run.readings.pressures.values
    assert not truth.flows[:, town.link_index[closure.element]].any() and not truth.warnings
    error = read - (truth.heads - town.elevation)[:, town.nodes(LOGGERS.pressures)]
    np.testing.assert_allclose(error[:, 0], -0.8 * np.maximum(truth.hours, 0) / 23.5, atol=1e-9)
    assert np.ptp(read[truth.hours >= 6, 1]) == 0 and not error[truth.hours <= 6, 1:].any()


def test_the_files_read_back_as_the_same_readings(net1, tmp_path):
    run = simulate(net1, [ScenarioLeak("111", 0.005)], layout=Layout(("12", "31"), demands=("22",)))
    paths = run.write(tmp_path)
    back = read_readings(net1, **{kind: [paths[kind]] for kind in KINDS})
    for kind in KINDS:
        assert getattr(back, kind).ids == getattr(run.readings, kind).ids
        np.testing.assert_allclose(getattr(back, kind).values, getattr(run.readings, kind).values, rtol=1e-5)
    np.testing.assert_allclose(read_true_heads(net1, paths["true_heads"])[1], run.truth.heads, atol=1e-3)
    assert len(back.between(run.reference).times) == len(back.between(run.window).times) == 48


def test_random_leaks_keep_to_their_zone_and_off_named_pipes(town):
    zone = town.zones[2]
    named = town.link_ids[zone.links[5]]
    leaks = plan_leaks(town, [("pipe", named, 0.002)], len(zone.links) - 1, flow=(0.001, 0.0015), zone="3")
    assert sorted(town.links([leak.element for leak in leaks])) == sorted(zone.links)
    assert leaks[0].flow == 0.002 and all(0.001 <= leak.flow <= 0.0015 for leak in leaks[1:])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"leaks": [ScenarioLeak("nowhere", 0.001)]}, "no link 'nowhere'"),
        ({"leaks": [ScenarioLeak("9", 0.001)]}, "pump or a valve"),
        ({"leaks": [ScenarioLeak("2", 0.001, "node")]}, "tank or a reservoir"),
        ({"leaks": [ScenarioLeak("10", -1.0)]}, "flow above 0"),
        ({"layout": Layout(levels=("11",))}, "not a tank"),
        ({"faults": [Fault("stuck", "11")]}, "no pressure logger at '11'"),
        ({"settings": {"noise": 1}}, "no setting 'noise'"),
        ({"settings": {"demand_error": 15}}, "at most 0.9"),
        ({"settings": {"start": "soon"}}, "not a time"),
        ({"seed": -1}, "from 0 up"),
    ],
)
def test_bad_input_is_named(net1, arguments, message):
    with pytest.raises(InputError, match=message):
        simulate(net1, **{"layout": Layout(), **arguments})
