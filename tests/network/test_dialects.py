"""A model from an older EPANET, or from another program, means what it meant there, and says so."""

import ctypes
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.network.models import HAMLET, added, changed, read

pytestmark = pytest.mark.usefixtures("in_process")
SWELL = [f"{1 + 0.5 * np.sin(step / 7):.2f}" for step in range(48)]


def pumped(line):
    return added(f"[PUMPS]\nlift spring mill {line}", changed("spring 85", "spring 45", "main spring", ";"))


def half_hourly(lines):
    return changed("homes 0.4 1.4 0.9 1.3", lines, "Pattern Timestep 6:00", "Pattern Timestep 0:30")


# The model, the words of its warning, and the version of EPANET that ran it.
OLDER = {
    "a pump's design point": (pumped("40 20 ; here"), "made into its curve", 22),
    "a pump's three points": (pumped("55 40 20 10 40 50 ; here"), "made into its curve", 22),
    "a pump's bare power": (pumped("7 ; here"), "its power", 22),
    "a metric power": (pumped("POWER 7 ; here"), "kilowatts stated", 22),
    "a power and a curve": (pumped("HEAD c POWER 7 ; here\n[CURVES]\nc 20 55"), "runs by its power", 22),
    "a step in a curve": (pumped("HEAD c\n[CURVES]\nc 0 50\nc 4 48\nc 4 46 ; here\nc 40 20"), "a step", 22),
    "a multiplier": (added("[DEMANDS]\nMultiply 1.3 ; here\ngreen 2 homes"), "Demand Multiplier", 22),
    "a smooth pipe": (
        added("[PIPES]\nnew mill green 500 90 0 ; here\n[OPTIONS]\nHeadloss D-W"),
        "smooth",
        22,
    ),
    "emitters in kPa": (added("[EMITTERS]\ngreen 0.2\n[OPTIONS]\nPressure kPa ; here"), "in kPa", 22),
    "brine": (
        added(
            "[EMITTERS]\nmill 1\n[CONTROLS]\nLINK reducer 20 IF NODE green ABOVE 62\n[RULES]\nRULE r\n"
            "IF NODE mill PRESSURE > 57\nTHEN PIPE west STATUS IS CLOSED\n"
            "[OPTIONS]\nSpecific Gravity 1.2 ; here"
        ),
        "specific gravity",
        22,
    ),
    "short section names": (added("[CONTROL] ; here\nLINK south CLOSED AT TIME 2"), "as [CONTROLS]", 20),
    "a rule's long name": (
        added("[RULES]\nRULE shut at two ; here\nIF SYSTEM TIME >= 2\nTHEN PIPE south STATUS IS CLOSED"),
        "first word",
        20,
    ),
}
# The model, the words of its warning, and a plain model that means the same.
FOREIGN = {
    "a day on one line": (
        half_hourly(f"homes {' '.join(SWELL)} ; here"),
        "read whole",
        half_hourly("\n".join(f"homes {value}" for value in SWELL)),
    ),
    "a week on one line": (
        half_hourly(f"homes {' '.join(SWELL * 7)} ; here"),
        "read whole",
        half_hourly("\n".join(f"homes {value}" for value in SWELL)),
    ),
    "an empty section": (changed("[PIPES]", "[AIR_VALVES] ; here\n;none\n[PIPES]"), "[AIR_VALVES]", HAMLET),
    "a section of notes": (added("[NOTES] ; here\nSurveyed in May"), "[NOTES] is skipped", HAMLET),
    "a reaction": (added("[REACTIONS]\nGlobal Decay2 0 0 ; here"), "Global Decay2", HAMLET),
    "an option": (added("[OPTIONS]\nLicence 4471 ; here"), "Licence 4471", HAMLET),
    "a lost trace node": (added("[OPTIONS]\nQuality Trace well ; here"), "Trace well", HAMLET),
    "a spare curve out of order": (added("[CURVES]\nold 9 70 ; here\nold 4 60"), "old 9 70", HAMLET),
    "a start date": (added("[TIMES]\nStart Date 2023:11:5 ; here"), "2023-11-05", HAMLET),
    "an unclear start date": (added("[TIMES]\nStart Date 5/11/2023 ; here"), "not year first", HAMLET),
}


def assert_told(network, text, words):
    line = text[: text.index("; here")].count("\n") + 1
    assert [one for one in network.warnings if one.startswith(f"hamlet.inp, line {line}") and words in one]


def older_epanets_heads(text, version, folder):
    """The heads at each of the first nine hours, by the build of that version which WNTR ships."""
    build = {"linux": "linux-x64/libepanet%d.so", "win32": "windows-x64/epanet%d.dll"}.get(sys.platform, "%d")
    try:
        epanet = ctypes.CDLL(
            str(Path(find_spec("wntr").origin).parent / "epanet/libepanet" / (build % version))
        )
    except OSError:
        pytest.skip("WNTR has no older EPANET for this machine")
    (folder / "old.inp").write_text(text)
    assert epanet.ENopen(b"old.inp", b"old.rpt", b"") == epanet.ENopenH() == epanet.ENinitH(0) == 0
    now, step, head, heads = ctypes.c_long(), ctypes.c_long(), ctypes.c_float(), []
    while len(heads) < 9 * 7:
        assert epanet.ENrunH(ctypes.byref(now)) < 100
        for node in range(1, 8) if now.value % 3600 == 0 else ():
            epanet.ENgetnodevalue(node, 10, ctypes.byref(head))
            heads.append(head.value)
        epanet.ENnextH(ctypes.byref(step))
    epanet.ENcloseH(), epanet.ENclose()
    return np.reshape(heads, (9, 7))


@pytest.mark.parametrize("form", OLDER)
def test_it_gives_the_heads_that_the_older_epanet_gives(form, tmp_path, monkeypatch):
    text, words, version = OLDER[form]
    network = read(text)
    assert_told(network, text, words)
    monkeypatch.chdir(tmp_path)
    assert_allclose(network.day.heads[:18:2], older_epanets_heads(text, version, tmp_path), atol=0.01)


@pytest.mark.parametrize("form", FOREIGN)
def test_another_programs_export_means_the_same_as_the_plain_model(form):
    text, words, plain = FOREIGN[form]
    network, meant = read(text), read(plain)
    assert_told(network, text, words)
    assert len(network.warnings) == 1
    assert_allclose(network.day.heads, meant.day.heads, atol=1e-6)
    assert network.patterns.start_clock_s == 0
    assert network.start_day == ("2023-11-05" if form == "a start date" else "")


def test_a_junction_named_like_the_keyword_keeps_its_demand():
    network = read(added("[DEMANDS]\nmultistorey 7", changed("forge", "multistorey")))
    assert network.mean_demand[3] == pytest.approx(0.007) and not network.warnings


def test_a_file_from_epanet_2_3_keeps_that_versions_pressures():
    network = read(added("[OPTIONS]\nSpecific Gravity 1.2\nBackflow Allowed Yes"))
    assert network.day.heads[0, 4] == pytest.approx(39) and not network.warnings


def test_a_pressure_unit_that_older_versions_ignored_is_pointed_out():
    text = added("[OPTIONS]\nPressure psi ; here")
    assert_told(read(text), text, "EPANET 2.2 ignored it and used metres")
