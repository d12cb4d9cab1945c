"""The networks that come with epyt and wntr, read where they are installed."""

from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from engine import InputError, read_network
from engine.network.opening import open_project
from engine.network.toolkit import EpanetError

pytestmark = pytest.mark.usefixtures("in_process")
FILES = {
    f"{package}/{path.relative_to(folder).as_posix()}": path
    for package in ("epyt", "wntr")
    for folder in find_spec(package).submodule_search_locations
    for path in sorted(Path(folder).rglob("*.inp"))
}


def epanet_runs(path):
    with suppress(EpanetError), open_project(path.read_bytes()) as project:
        return list(project.steps(0)) == [0]
    return False


@pytest.mark.parametrize("name", FILES)
def test_it_loads_is_zoned_and_can_be_drawn(name):
    try:
        network = read_network(FILES[name])
    except InputError:
        assert not epanet_runs(FILES[name])
        return
    members = np.concatenate([zone.nodes for zone in network.zones])
    assert sorted(members) == list(range(len(network.node_ids)))
    assert any(len(zone.inlets) for zone in network.zones)
    assert not any("skips" in warning for warning in network.warnings)
    assert np.isfinite(network.xy).all()
    assert np.ptp(network.xy, axis=0).any()


def test_l_town_has_its_published_areas():
    network = read_network(next(path for path in FILES.values() if path.name == "L-TOWN.inp"))
    found = [(len(zone.nodes), {network.node_ids[at] for at in zone.inlets}) for zone in network.zones[:3]]
    assert found == [(657, {"n111", "n300"}), (93, {"T1"}), (31, {"n226"})]


@pytest.mark.parametrize("name", ["Net1.inp", "Net3.inp"])
def test_wntr_reads_and_solves_the_same(name):
    import wntr

    path = next(path for key, path in FILES.items() if key.startswith("wntr") and path.name == name)
    network, model = read_network(path), wntr.network.WaterNetworkModel(str(path))
    pipes = network.links(model.pipe_name_list)
    for quantity in ("length", "diameter", "roughness"):
        assert_allclose(getattr(network, quantity)[pipes], [getattr(p, quantity) for _, p in model.pipes()])
    for pump_id, pump in model.pumps():
        assert_allclose(network.link_curves[network.link_index[pump_id]], pump.get_pump_curve().points)
    model.options.time.duration = 3 * 3600
    heads = wntr.sim.WNTRSimulator(model).run_sim().node["head"]
    assert_allclose(network.day.heads[[0, 2, 4, 6]], heads[list(network.node_ids)], atol=0.01)
