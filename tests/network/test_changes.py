"""Changes written into the analyst's own text mean what was asked, by EPANET's reading, and touch no more."""

import codecs

import numpy as np
import pytest
from numpy.testing import assert_allclose

from engine.network.changes import ChangedModel
from engine.network.replay import LoggedOperation, replay
from engine.network.wntr_bridge import as_wntr
from tests.network.models import HAMLET, MONDAY, added, changed, day_times, net_inflow, read
from tests.network.test_units import written
from tests.network.test_wntr import epanet_2_2

pytestmark = pytest.mark.usefixtures("in_process")
NO_TOWER = changed(
    "[TANKS]\ntower 76 3 0.5 8 18 0\n",
    "",
    "riser church tower 700 100 110 0 Open\n",
    "",
    "tower 450 1240\n",
    "",
)
RULE = "[RULES]\nRULE eve\nIF SYSTEM CLOCKTIME >= 6 PM\nAND VALVE reducer SETTING > 1\n"
RULE += "THEN VALVE reducer SETTING IS 25"
HOURS = np.arange(24)


def result(model):
    return read(model.editor.data())


def hourly(network, node):
    """A node's head at each hour of the clock, on the first day of the model's run."""
    times = MONDAY + np.timedelta64(network.patterns.start_clock_s, "s") + HOURS.astype("timedelta64[h]")
    heads = network.day.heads[network.day_rows(times), network.node_index[node]]
    return np.roll(heads, network.patterns.start_clock_s // 3600)


@pytest.mark.parametrize("units", [("LPS", "METERS"), ("GPM", "PSI")])
@pytest.mark.parametrize("headloss", ["H-W", "D-W", "C-M"])
@pytest.mark.parametrize("factor", [0.4, 1.3, 5.0])
def test_a_pipe_loses_its_factor_times_as_much(units, headloss, factor):
    lines = written(*units, headloss).splitlines()
    size = next(line for line in lines if line.startswith("rise")).split(maxsplit=3)[3]
    demand = 400 if units[0] == "GPM" else 25
    text = f"[JUNCTIONS]\nj 0 {demand}\n[RESERVOIRS]\nr 300\n[PIPES]\np r j {size}\n"
    text += f"[OPTIONS]\nUnits {units[0]}\nHeadloss {headloss}"
    model = ChangedModel(network := read(text))
    model.scale_pipes(np.array([factor]), network.day.flows[0], {})
    before, after = (np.ptp(one.day.heads[0]) for one in (network, result(model)))
    assert after == pytest.approx(factor * before, rel=2e-3)
    beyond_roughness = headloss == "D-W" and factor != 1.3
    assert [one.quantity for one in model.changes] == [
        "roughness",
        *["diameter"] * beyond_roughness,
        "minor loss",
    ]


def test_demands_keep_their_categories_and_the_default_pattern_is_followed():
    more = "[DEMANDS]\nmill 2 homes ;Homes\nmill 1 ;Works\n[PATTERNS]\nflat 0.7\n"
    more += "[OPTIONS]\nPattern flat\nDemand Multiplier 0.8"
    network = read(added(more, changed("forge 26 2.5 homes", "forge 26 2.5", "green 24 5 homes", "green 24")))
    model, times = ChangedModel(network), day_times(network)
    model.refine_patterns(3600)
    wave = 1 + np.sin(HOURS) / 2
    name = model.add_pattern("flat", wave, "A wave.")
    for node in network.nodes(["mill", "forge"]):
        model.scale_demands(node, 1.5, {model.pattern_ids.index("flat"): name})
    for node in network.nodes(["green", "church"]):
        model.set_demand(node, 0.002 * wave, "Metered.")
    old, wave = network.demands_at(times), np.repeat(wave, 2)
    expected = [
        1.5 * (old[:, 4] * 2 / 3 + 0.0008 * wave),
        0.002 * wave,
        0.002 * wave,
        1.5 * 0.002 * wave,
        old[:, 4],
    ]
    assert_allclose(net_inflow(result(model))[:, :5].T, expected, rtol=1e-3)
    assert b"mill 3 homes ;Homes\nmill 1.5 flat-cal ;Works\n" in model.editor.data()


@pytest.mark.parametrize("reservoir", ["spring 85", "spring 85 tide", "spring 1 level"])
@pytest.mark.parametrize("shift", [np.array([-1.5]), np.sin(HOURS)])
def test_a_reservoir_follows_its_shift(reservoir, shift):
    patterns = "[PATTERNS]\ntide 1 1.02\nlevel 85 86 84 83\n[TIMES]\nPattern Start 6:00"
    model = ChangedModel(network := read(added(patterns, changed("spring 85", reservoir))))
    model.refine_patterns(3600)
    model.shift_reservoir(network.node_index["spring"], shift)
    assert_allclose(
        hourly(result(model), "spring") - hourly(network, "spring"),
        np.roll(np.resize(shift, 24), -6),
        atol=1e-3,
    )


@pytest.mark.parametrize(
    "units", [("GPM", "PSI"), ("CMH", "KPA"), ("CMS", "BAR"), ("MGD", "FEET"), ("LPS", "METERS")]
)
@pytest.mark.parametrize(
    "gravity", ["", "Specific Gravity 1.1", "Specific Gravity 1.1\nBackflow Allowed Yes"]
)
def test_settings_and_emitters_are_in_the_files_own_units(units, gravity):
    model = ChangedModel(network := read(written(*units) + gravity))
    low = network.node_index["low"]
    model.shift_valve(network.link_index["prv"], 1.5)
    model.add_emitter(low, 0.001, hourly(network, "low")[0] + 1.5 - network.elevation[low], "")
    new = result(model)
    assert_allclose(hourly(new, "low") - hourly(network, "low"), 1.5, atol=2e-3)
    assert (net_inflow(new) - net_inflow(network))[0, low] == pytest.approx(0.001, rel=2e-3)


def test_a_schedule_replaces_the_controls_that_go_by_the_clock(tmp_path):
    clock = "[CONTROLS]\nLINK reducer 30 AT CLOCKTIME 12:30 PM ;noon\nLINK reducer 35 AT CLOCKTIME 3 AM"
    model = ChangedModel(network := read(added(f"{clock}\n[TIMES]\nStart ClockTime 7 AM")))
    shift = np.round(np.cos(HOURS), 1)
    assert model.schedule_valve(network.link_index["reducer"], shift)
    new = result(model)
    expected = network.day.heads[:48, 4] + np.repeat(np.roll(shift, -7), 2)
    assert_allclose(epanet_2_2(as_wntr(new), new, tmp_path)[0][:, 4], expected, atol=0.01)
    assert b"\n;LINK reducer 30 AT CLOCKTIME 12:30 PM ;noon\n" in new.original


def test_a_valve_under_a_rule_is_only_shifted_and_one_held_open_stays_so():
    model = ChangedModel(network := read(added(RULE)))
    assert not model.schedule_valve(6, np.cos(HOURS)) and not model.changes
    model.shift_valve(6, -2)
    assert_allclose(hourly(result(model), "quay") - hourly(network, "quay"), -2, atol=1e-3)
    assert b"SETTING > 1\nTHEN VALVE reducer SETTING IS 23\n" in model.editor.data()
    model = ChangedModel(network := read(added("[STATUS]\nreducer Open")))
    model.shift_valve(6, -2)
    assert_allclose(result(model).day.heads, network.day.heads, atol=1e-3)


@pytest.mark.parametrize("ending", ["110", "110 2", "110 Open", "110 0 Open", "110 0 CV"])
def test_a_pipe_is_closed_and_opened_however_its_line_ends(ending):
    model = ChangedModel(read(changed("290 100 110 0 Open", f"290 100 {ending}")))
    model.set_status(4, True, "")
    model = ChangedModel(closed := read(added("[STATUS]\nwest Closed", result(model).original.decode())))
    model.set_status(4, False, "")
    assert closed.day.shut[:, 4].all() and result(model).day.flows[:, 4].all()


@pytest.mark.parametrize(
    ("mark", "encoding", "ending"),
    [
        (b"", "cp1252", "\r\n"),
        (codecs.BOM_UTF8, "utf-8", "\n"),
        (codecs.BOM_UTF16_BE, "utf-16-be", "\r\n"),
        (b"", "utf-8", "\r"),
    ],
)
def test_every_other_byte_stays(mark, encoding, ending):
    old = changed(
        "east church green 420 100 110 0 Open",
        '"Allée est"\tchurch green  420  100  110      0 Open ;fonte; 1962',
    )
    old = f"; Réseau\n[STATUS]\n{old}notes after the end\n[PIPES]\nmain a b 1 1 1"
    new = changed(
        "110      0", "75.66    0", "[END]", "[STATUS]\n reducer Open\n\n[END]",
        "0.9 1.3\n", "0.9 1.3\n;Seepline: Why.\n homes-cal 1 2\n",
        text=old,
    )  # fmt: skip
    old, new = (mark + text.replace("\n", ending).encode(encoding) for text in (old, new))
    model = ChangedModel(network := read(old))
    assert model.editor.data() == old
    model.scale_pipes(np.array([1, 1, 2, 1, 1, 1, 1.0]), network.day.flows[0], {})
    model.set_status(6, False, "")
    model.add_pattern("homes", np.array([1.0, 2.0]), "Why.")
    assert model.editor.data() == new
    assert (model.changes[0].element, model.changes[0].before, model.changes[0].after) == (
        "Allée est",
        "110",
        "75.66",
    )


def test_a_file_without_an_end_gains_its_new_sections():
    model = ChangedModel(read(HAMLET.removesuffix("\n[END]\n")))
    model.add_emitter(0, 0.001, 49, "")
    assert result(model).emitter[0] == pytest.approx(0.001 / 7, rel=1e-3)


def test_a_replay_is_the_files_own_run_on_any_date():
    network = read(NO_TOWER)
    start, nodes, links = MONDAY + np.timedelta64(400, "D"), np.arange(6), np.arange(6)
    times = start + np.timedelta64(3, "D") + (network.day.seconds + 600).astype("timedelta64[s]")
    heads, flows = replay(network, start, times, nodes, links)
    assert_allclose(heads, network.day.heads, atol=1e-3)
    assert_allclose(flows, network.day.flows, atol=1e-6)


def test_a_replay_can_follow_logged_tanks_and_pumps():
    pump = "[PUMPS]\nlift spring tower HEAD c\n[CURVES]\nc 5 10\n"
    pump += "[CONTROLS]\nLINK lift CLOSED IF NODE tower ABOVE 1"
    network, random = read(added(pump)), np.random.default_rng(0)
    times = MONDAY + np.sort(random.choice(20 * 86400, 60, replace=False)).astype("timedelta64[s]")
    logged = LoggedOperation({"tower": random.uniform(2, 7, 60)}, {"lift": 1.0 * random.integers(0, 2, 60)})
    heads, flows = replay(network, MONDAY, times, network.nodes(["tower"]), network.links(["lift"]), logged)
    assert_allclose(heads[:, 0], 76 + logged.levels["tower"], atol=1e-3)
    assert_allclose(flows[:, 0] > 0, logged.running["lift"])
