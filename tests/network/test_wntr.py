"""Models from WNTR, models back to it, and its simulator as a second truth."""

import subprocess
import sys
from pathlib import Path

import pytest
import wntr
from numpy.testing import assert_allclose

from engine import Fault, InputError, Layout, ScenarioLeak, SeeplineError, read_network, simulate
from engine.network.wntr_bridge import as_wntr
from tests.manual.test_manual import examples
from tests.network.models import HAMLET, added, changed, read
from tests.network.test_units import written

pytestmark = pytest.mark.usefixtures("in_process")


def epanet_2_2(model, network, folder):
    """Heads and flows every half hour of a day, as WNTR's users get them."""
    model.options.time.duration, model.options.time.report_timestep = 84600, 1800
    results = wntr.sim.EpanetSimulator(model).run_sim(file_prefix=str(folder / "run"))
    return (
        results.node["head"][list(network.node_ids)].to_numpy(float),
        results.link["flowrate"][list(network.link_ids)].to_numpy(float),
    )


def test_a_model_built_in_wntr_is_read():
    model = wntr.network.WaterNetworkModel()
    model.options.time.duration = 3600
    model.add_pattern("flows", [0.00123456789, 0.0031])
    model.add_reservoir("lake", 60.0, coordinates=(0, 50))
    model.add_junction("farm", 1.0, "flows", 12.0, coordinates=(400, 50))
    model.add_pipe("lane", "lake", "farm", 400, 0.08, 100)
    heads = wntr.sim.WNTRSimulator(model).run_sim().node["head"]["farm"]
    network = read_network(model)
    assert_allclose(network.day.heads[[0, 2], 0], heads, atol=0.01)
    assert_allclose(network.day.flows[[0, 2], 0], [0.00123456789, 0.0031], rtol=2e-5)
    assert (network.name, network.warnings) == ("WNTR model", ())
    model.get_node("farm").add_leak(model, 1e-4, start_time=0)
    assert "farm, are left out" in read_network(model, name="farm").warnings[0]
    with pytest.raises(InputError, match="A dict is not a model"):
        read_network({})


@pytest.mark.parametrize(
    ("flow", "pressure"), [("GPM", "PSI"), ("CMH", "KPA"), ("CMS", "BAR"), ("MGD", "FEET")]
)
def test_every_kind_of_element_survives_the_way_there_and_back(flow, pressure):
    network = read(written(flow, pressure))
    back = read_network(as_wntr(network))
    assert_allclose(back.day.heads[:, back.nodes(network.node_ids)], network.day.heads, atol=0.02)


def test_what_wntr_lacks_is_translated_with_a_warning_or_refused(tmp_path):
    more = "[CURVES]\ngate 50 10\n[LEAKAGE]\neast 5 0\n[STATUS]\nwest Closed\n[QUALITY]\nspring 0.5"
    network = read(added(more, changed("PRV 35 0", "PCV 50 3 gate")))
    with pytest.warns(UserWarning) as told:
        model = as_wntr(network)
    assert ["LEAKAGE" in str(one.message) for one in told] == [True, False]
    assert_allclose(epanet_2_2(model, network, tmp_path)[0], network.day.heads, atol=0.01)
    assert model.get_node("spring").initial_quality and model.get_node("mill").coordinates == (200, 300)
    with pytest.raises(InputError, match="cannot be made into a WNTR model"):
        as_wntr(read(added("[RULES]\nRULE a\nIF SYSTEM DEMAND > 22\nTHEN PIPE south STATUS IS CLOSED")))


@pytest.mark.parametrize("exponent", [0.5, 0.0])
def test_wntrs_simulator_gives_the_same_truth_as_epanet(hamlet, exponent):
    leaks = [ScenarioLeak("east", 0.002, position=0.3, repair_hours=5), ScenarioLeak("quay", 0.001, "node")]
    faults = [
        Fault("closed", "west", start_hours=2),
        Fault("inlet", "reducer", -3),
        Fault("inlet", "spring", 1),
    ]
    settings = {"reference_hours": 4, "window_hours": 8, "leak_exponent": exponent}
    ours, theirs = (
        simulate(hamlet, leaks, layout=Layout(), faults=faults, settings=settings | {"simulator": name}).truth
        for name in ("epanet", "wntr")
    )
    assert 0 < abs(ours.heads - theirs.heads).max() < 0.02
    for quantity in ("flows", "demands", "leak_flows"):
        assert_allclose(getattr(theirs, quantity), getattr(ours, quantity), atol=2e-5)


def test_what_wntrs_simulator_would_pass_over_is_refused():
    network, leak = (
        read(added("[EMITTERS]\nmill 1\n[OPTIONS]\nHeadloss C-M", HAMLET.replace("0 0 Open", "e-3"))),
        ScenarioLeak("east", 0.001, growth_hours=3),
    )
    with pytest.raises(InputError) as caught:
        simulate(network, [leak], layout=Layout(), settings={"simulator": "wntr"})
    assert [problem.split()[4:6] for problem in caught.value.problems] == [
        ["C-M", "head"],
        ["emitters", "and"],
        ["a", "growing"],
    ]


def test_without_wntr_the_message_says_how_to_get_it(hamlet, monkeypatch):
    monkeypatch.setitem(sys.modules, "wntr", None)
    with pytest.raises(SeeplineError, match="pip install wntr"):
        as_wntr(hamlet)


def test_the_manuals_example_runs():
    (example,) = examples("models.md")
    exec(example, names := {})
    assert names["network"].roughness[names["network"].link_index["10"]] == 90


def test_wntr_is_not_imported_until_it_is_used():
    script = "import sys, engine; engine.simulate, engine.read_network; print('wntr' in sys.modules)"
    with subprocess.Popen(
        [sys.executable, "-c", script], cwd=Path(__file__).parents[2], stdout=subprocess.PIPE
    ) as child:
        assert child.communicate()[0].strip() == b"False"
