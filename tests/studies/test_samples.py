from datetime import date

import numpy as np
import pytest

from engine import read_network, read_readings
from engine.network.model import LinkKind
from engine.readings.model import KINDS
from sample_networks.make import make
from sample_networks.samples import (
    DISTRICTS_FOLDER,
    SAMPLES,
    TOWN_FOLDER,
    load_sample,
    ltown_layout,
    sample_districts,
)
from sample_networks.villages import VILLAGES, make_village


@pytest.mark.parametrize("name", SAMPLES)
def test_a_sample_reads_cleanly_and_its_leak_shows(name, tmp_path):
    sample = load_sample(name, tmp_path)
    network = read_network(sample.files["network"])
    readings = read_readings(network, **{kind: [sample.files[kind]] for kind in KINDS})
    assert all(path.is_file() for path in sample.files.values())
    assert not network.warnings and not readings.warnings
    before, during = (
        readings.between(period).pressures.values for period in (sample.reference, sample.window)
    )
    assert before.shape == during.shape and (during - before).mean() < 0
    assert network.is_pipe[network.link_index[sample.leak_pipe]] and sample.leak_flow > 0.003


def test_the_town_is_what_its_script_makes(town, tmp_path):
    make(tmp_path)
    assert (tmp_path / "alderbrook.inp").read_bytes() == (TOWN_FOLDER / "alderbrook.inp").read_bytes()
    ours, kept = (
        read_readings(town, pressures=[folder / "pressures.csv"]) for folder in (tmp_path, TOWN_FOLDER)
    )
    assert ours.pressures.ids == kept.pressures.ids
    assert np.abs(ours.pressures.values - kept.pressures.values).mean() < 0.01
    assert len(town.zones) == 3 and {LinkKind.PRV, LinkKind.PUMP} <= set(town.link_kind)


def test_ltowns_own_sensors_are_found():
    layout = ltown_layout()
    assert [len(getattr(layout, kind)) for kind in KINDS] == [33, 3, 1, 82]


def test_a_sample_district_is_what_its_script_makes(tmp_path):
    make_village(VILLAGES[0], tmp_path)
    assert (tmp_path / "kingsmead.inp").read_bytes() == (DISTRICTS_FOLDER / "kingsmead.inp").read_bytes()
    network = read_network(tmp_path / "kingsmead.inp")
    ours, kept = (
        read_readings(network, pressures=[folder / "kingsmead-pressures.csv"]).pressures
        for folder in (tmp_path, DISTRICTS_FOLDER)
    )
    assert ours.ids == kept.ids and np.abs(ours.values - kept.values).mean() < 0.01


def test_the_sample_districts_end_last_night_but_for_the_feed_that_has_stopped(tmp_path):
    ends = {}
    for district, files in sample_districts(date(2031, 3, 1)).items():
        for role, (_, content) in files.items():
            (tmp_path / role).write_bytes(content)
        network = read_network(tmp_path / "network")
        readings = read_readings(network, pressures=[tmp_path / "pressures"], flows=[tmp_path / "flows"])
        assert not network.warnings and str(readings.times[0]).startswith("2030-11-30T00:00")
        ends[district] = str(readings.times[-1])[:16]
    assert ends.pop("Saltmarsh") == "2031-02-22T23:00"
    assert list(ends.values()) == ["2031-02-28T23:00"] * 3
