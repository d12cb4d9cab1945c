"""A bad model gets a message with the line and the ID, and does no harm."""

import os
import random
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from engine import InputError, read_network
from engine.network import reader
from tests.network.models import HAMLET, added, changed, read

RULE = "[RULES]\nRULE first\nIF TANK tower LEVEL > 5\nTHEN PIPE riser STATUS IS CLOSED\nRULE second\n"
# The model, with "; here" on the line at fault, and the word that the message must name.
FAULTS = {
    "duplicate node": (changed("[RESERVOIRS]", "green 9 ; here\n[RESERVOIRS]"), "green"),
    "long ID": (
        changed("riser church tower 700 100 110 0 Open", "x" * 40 + " church tower 1 1 1 ; here"),
        "x" * 31,
    ),
    "unknown node": (added("[PIPES]\nlane mill barn 10 100 100 ; here"), "barn"),
    "unknown quoted node": (added('[PIPES]\nlane mill "old barn" 10 100 100 ; here'), "old barn"),
    "unknown pattern": (changed("quay 4 3 homes", "quay 4 3 boats ; here"), "boats"),
    "decimal comma": (changed("quay 4 3 homes", "quay 4,5 3 ; here"), "4,5"),
    "not a number": (changed("quay 4 3 homes", "quay nan 3 ; here"), "quay"),
    "unknown section": (added("[VENDOR] ; here\nzone 4"), "VENDOR"),
    "misspelt first section": ("[OPITONS] ; here\nHeadloss C-M\n" + HAMLET, "OPITONS"),
    "misspelt option": (added("[OPTIONS]\nHedloss D-W ; here"), "Hedloss"),
    "option's value": (added("[OPTIONS]\nHeadloss Darcy ; here"), "Darcy"),
    "vendor's section with pumps": (added("[PUMP_GROUPS] ; here\nduty 2"), "PUMP_GROUPS"),
    "first rule's name": (added('[RULES]\nRULE 1 ";" ; here\nIF SYSTEM TIME > 5'), "RULE 1"),
    "after a translated line": (added("[DEMANDS]\nMULTIPLY 2\n\nbarn 3 ; here"), "barn"),
    "a translated line": (added("[PUMPS]\nlift spring barn 30 12 ; here"), "barn"),
    "tank levels": (changed("76 3 0.5 8 18 0", "76 9 0.5 8 18 0 ; here"), "tower"),
    "unconnected node": (added("[JUNCTIONS]\nnorth 3 ; here"), "north"),
    "no source": (added("[JUNCTIONS]\nfarm 3 1 ; here\nbarn 3 1\n[PIPES]\nlane farm barn 9 80 100"), "farm"),
    "pump named as a node": (added("[PUMPS]\nmill spring mill SPEED 1 ; here"), "mill"),
    "curve named as a node": (
        added("[PUMPS]\np spring mill HEAD quay\n[CURVES]\nquay 5 9 ; here\nquay 2 4"),
        "quay",
    ),
    "control's link": (added("[CONTROLS]\nLINK lane CLOSED AT TIME 3 ; here"), "lane"),
    "control's node": (added("[CONTROLS]\nLINK main CLOSED IF NODE barn ABOVE 3 ; here"), "barn"),
    "control's time": (added("[CONTROLS]\nLINK main CLOSED AT TIME noon ; here"), "noon"),
    "rule's node": (added(RULE + "IF TANK vat LEVEL > 5 ; here\nTHEN PIPE main STATUS IS OPEN"), "vat"),
    "rule's link": (added(RULE + "IF SYSTEM TIME > 5\nTHEN PIPE lane STATUS IS OPEN ; here"), "lane"),
    "repeated clause": (added(RULE + "THEN PIPE riser STATUS IS CLOSED ; here"), "second"),
    "clause before any rule": (added("[RULES]\nIF TANK tower LEVEL > 5 ; here"), "tower"),
    "junk before any rule": (added('[RULES]\nWHEN "a b" ; here'), "WHEN"),
    "NUL inside a line": (changed("quay 4 3 homes", "quay 4\0 3 ; here"), "control character"),
    "endless line": (added("[CURVES]\nlong " + "1.0 " * 300 + "; here"), "longer"),
}


def refusal(content):
    with pytest.raises(InputError) as caught:
        read(content)
    return caught.value.problems


@pytest.mark.usefixtures("in_process")
@pytest.mark.parametrize("fault", FAULTS)
def test_errors_give_the_line_and_the_id(fault):
    text, word = FAULTS[fault]
    line = text[: text.index("; here")].count("\n") + 1
    (problem,) = refusal(text)
    assert problem.startswith(f"hamlet.inp, line {line}: ")
    assert word in problem
    assert "@" not in problem


@pytest.mark.usefixtures("in_process")
@pytest.mark.parametrize(
    "lines",
    ["[PIPES]\nlane mill", "[PIPES]\nlane\xa0mill\xa0green\xa0100", "[VALVES]\nlane mill", "[PUMPS]\nlane"],
)
def test_a_link_that_epanet_skips_is_a_warning(hamlet, lines):
    network = read(added(lines))
    assert network.link_ids == hamlet.link_ids
    (warning,) = network.warnings
    assert warning.startswith("hamlet.inp, line 39: EPANET skips this link")


def test_errors_come_together_in_the_files_own_encoding():
    problems = refusal(
        added("[STATUS]\nForêt Open\n" + "".join(f"p{n} Open\n" for n in range(40))).encode("cp1252")
    )
    assert "Forêt" in problems[0]
    assert problems[30:] == ("hamlet.inp: and 11 more errors.",)


@pytest.mark.usefixtures("in_process")
def test_a_header_without_its_bracket_is_not_skipped_with_the_labels():
    assert read(changed("[OPTIONS]", "[LABELS]\nOPTIONS]")).units.flow == "L/s"


@pytest.mark.parametrize(
    "content", [b"", b"<html><body>Sign in</body></html>", b"time,J1\n2024-01-01,3\n", bytes(range(256)) * 9]
)
def test_other_kinds_of_file(content):
    (problem,) = refusal(content)
    assert problem.startswith("hamlet.inp is ")
    assert "EPANET" in problem


def test_missing_and_oversized_files(tmp_path, monkeypatch):
    with pytest.raises(InputError, match=r"town\.inp cannot be opened"):
        read_network(tmp_path / "town.inp")
    (tmp_path / "town.inp").write_text(HAMLET, encoding="ascii")
    monkeypatch.setattr(reader, "MAX_BYTES", 100)
    with pytest.raises(InputError, match="over the limit"):
        read_network(tmp_path / "town.inp")


def test_options_that_name_files_have_no_effect(hamlet, tmp_path):
    kept = tmp_path / "kept"
    kept.write_bytes(b"as it was")
    lines = [
        f'[OPTIONS]\nHydraulics Save "{tmp_path / "a"}"\n"hydr" save "{kept}"\nHYDRAULICS USE "{kept}"',
        f'Map "{tmp_path / "b"}"\nVerify "{kept}"',
        f'[REPORT]\nFile "{kept}"\nNodes All\n[BACKDROP]\nFile "{kept}"',
        f'[TITLE]\r"[options]"\r\tHydraulics Save "{kept}"',
    ]
    network = read(added("\n".join(lines)))
    assert tmp_path.name.encode() not in network.source
    assert list(tmp_path.iterdir()) == [kept]
    assert kept.read_bytes() == b"as it was"
    assert np.array_equal(network.day.heads, hamlet.day.heads)


@pytest.mark.parametrize(
    ("child", "limit", "word"),
    [("import os; os._exit(139)", 60, "crashed"), ("import time; time.sleep(600)", 0.2, "did not finish")],
)
def test_a_crash_or_a_hang_of_epanet_is_an_input_error(monkeypatch, child, limit, word):
    run = subprocess.run
    monkeypatch.setattr(subprocess, "run", lambda _, **options: run([sys.executable, "-c", child], **options))
    monkeypatch.setattr(reader, "_TIMEOUT_S", limit)
    assert word in refusal(HAMLET)[0]


def damaged(seed):
    chance = random.Random(seed)
    data = added(
        RULE + "IF SYSTEM TIME > 5\nTHEN PIPE riser STATUS IS OPEN\n[VERTICES]\nwest 600 90"
    ).encode()
    for _ in range(chance.randint(1, 3)):
        at, words = chance.randrange(len(data)), data.split(b" ")
        words[chance.randrange(len(words))] = chance.choice(b'0 -1 1e308 1e-300 nan inf " * [ \xff'.split())
        data = chance.choice(
            [
                data[: at + 1],
                data[:at] + data[at + chance.randint(1, 40) :],
                data[:at] + chance.randbytes(chance.randint(1, 4)) + data[at + 1 :],
                data[:at] + data[at // 2 :],
                *[b" ".join(words)] * 3,
            ]
        )
    return data


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(24))
def test_damaged_files_load_whole_or_raise_an_input_error(seed):
    try:
        network = read(damaged(seed))
    except InputError as error:
        assert all(problem.startswith("hamlet.inp") for problem in error.problems)
    else:
        for values in (network.xy, network.day.heads, network.elevation, network.length, network.mean_demand):
            assert np.isfinite(values).all()
        assert sum(len(zone.nodes) for zone in network.zones) == len(network.node_ids)


@pytest.mark.parametrize("folder", ["writable", "read-only", "removed"])
def test_the_working_folder_is_not_needed_and_stays_empty(tmp_path, folder):
    """Permissions do not bind an administrator, but nobody can write to a removed folder."""
    if folder == "removed" and sys.platform == "win32":
        pytest.skip("Windows cannot remove a working folder")
    model, working, scratch = tmp_path / "hamlet.inp", tmp_path / "working", tmp_path / "scratch"
    model.write_text(HAMLET, encoding="ascii")
    working.mkdir(mode=0o555 if folder == "read-only" else 0o755)
    scratch.mkdir()
    script = f"""
import os, engine
if {folder == "removed"}:
    os.rmdir(os.getcwd())
network = engine.read_network({str(model)!r})
print(len(engine.simulate(network, layout=engine.Layout(("green",))).readings.times))
"""
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2]), "TMPDIR": str(scratch)}
    done = subprocess.run(
        [sys.executable, "-P", "-c", script], cwd=working, env=environment, capture_output=True
    )
    assert (done.stdout.strip(), done.stderr) == (b"96", b"")
    assert not [*scratch.iterdir(), *tmp_path.glob("working/*")]
