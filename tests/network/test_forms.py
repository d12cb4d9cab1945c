"""However a model is spelt, it means what it means to EPANET."""

import codecs
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

from engine.network.model import LinkKind, NodeKind
from engine.network.opening import open_project
from engine.network.reader import model_heads
from tests.network.models import DEMANDS, HAMLET, added, changed, day_times, hazen_williams, net_inflow, read

pytestmark = pytest.mark.usefixtures("in_process")
SAME_MEANING = {
    "lower case": HAMLET.lower(),
    "short rows": changed(" 0 Open", "", "18 0", "18", "35 0", "35"),
    "tabs, comments and CRLF": HAMLET.replace(" ", "\t ").replace("\n", " ;[note]\r\n"),
    "no-break spaces beside real ones": changed("main spring mill", "\xa0main\xa0 spring \xa0mill"),
    "CR line ends": HAMLET.replace("\n", "\r"),
    "no end": changed("\n[END]\n", ""),
    "text after the end": HAMLET + "[NOTES]\n\0\0",
    "text before the start": "Exported on Monday\n" + HAMLET,
    "Ctrl-Z and NUL padding": changed("[END]", "\x1a\n", "A hamlet", "A\0hamlet", "Open\n", "Open\0\0\n"),
    "a long comment": changed("quay 4 3 homes", "quay 4 3 homes ;" + "words " * 400),
    "the longest line": changed("homes 0.4 1.4", "homes 0.4" + "0" * 499 + " 1.4" + "0" * 499),
    "time in words": changed("24:00", "1 DAYS", "0:30", "30 MIN", "6:00", "21600 SEC"),
    "time in decimals": changed("24:00", "24", "0:30", "0.5 HOURS", "6:00", "6:00:00"),
    "a 24-hour clock": added("[TIMES]\nStart ClockTime 12:00"),
    "a snapshot": changed("24:00", "0"),
    "averaged reports": added("[TIMES]\nStatistic AVERAGED"),
    "an undefined default pattern": added("[OPTIONS]\nPattern weekend"),
    "a default pattern": added("[OPTIONS]\nPattern homes", changed(" homes\n", "\n")),
    "pattern 1": changed(" homes\n", "\n", "homes", "1"),
    "no backflow": added("[OPTIONS]\nBackflow Allowed No"),
    "water quality": added("[OPTIONS]\nQuality Trace spring\n[MIXING]\ntower FIFO"),
    "a disabled control": added("[CONTROLS]\nLINK south CLOSED AT TIME 0 DISABLED"),
    "a disabled rule": added(
        "[RULES]\nRULE a\nIF SYSTEM TIME > 0\nTHEN PIPE south STATUS IS CLOSED\nDISABLED"
    ),
    "places of deleted elements": added("ghost 1 2\n[VERTICES]\nghost 3 4"),
    "labels and tags": added('[LABELS]\n1 2 "[old]"\n[TAGS]\nNODE mill listed\n[BACKDROP]\nUNITS Meters'),
    "a link named as a node": changed("north mill", "church mill"),
}
WORDS = {
    "cp1252": ("Forêt", "Réseau près du château, débit en m³/h à 20 °C"),
    "cp1250": ("Kuźnia", "Sieć wodociągowa miasta Łódź, przepływ"),
    "cp1254": ("Çarşı", "İçme suyu şebekesi, dağıtım"),
    "cp1251": ("Кузница", "Водопроводная сеть посёлка, расход воды в узлах"),
    "cp1253": ("Πλατεία", "Δίκτυο ύδρευσης του χωριού και η παροχή στους κόμβους"),
    "cp1255": ("כיכר", "רשת המים של הכפר והצריכה בצמתים"),
    "cp1256": ("السوق", "شبكة المياه في القرية والاستهلاك عند العقد"),
    "cp932": ("ポンプ場", "村の配水管網と、それぞれの節点での需要量です"),
    "gb18030": ("水泵站", "这是一个村庄的供水管网以及各个节点的用水量"),
    "cp950": ("加壓站", "這是一個村莊的供水管網以及各個節點的用水量"),
    "cp949": ("펌프장", "마을의 상수도 관망과 각 절점의 수요량입니다"),
    **dict.fromkeys(
        ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"), ("Kuźnia水", "Сеть")
    ),
}


def assert_same(network, plain):
    assert_allclose(network.day.heads, plain.day.heads, atol=1e-3)
    assert_allclose(network.mean_demand, plain.mean_demand)
    assert network.controlled.tolist() == plain.controlled.tolist()
    assert_allclose(network.xy, plain.xy)
    assert not network.warnings


def test_the_plain_form_obeys_the_equations(hamlet):
    pipes, day = hamlet.is_pipe, hamlet.day
    lengths, diameters = [1100, 350, 420, 380, 290, 700], np.array([0.2, 0.15, 0.1, 0.15, 0.1, 0.1])
    loss = hazen_williams(day.flows[:, pipes], np.array(lengths), diameters, np.array([130] + [110] * 5))
    assert_allclose((day.heads[:, hamlet.start] - day.heads[:, hamlet.end])[:, pipes], loss, atol=2e-3)
    demands = np.outer(np.repeat([0.4, 1.4, 0.9, 1.3], 12), DEMANDS)
    assert_allclose(net_inflow(hamlet)[:, :5], demands[:, :5], atol=1e-7)
    assert_allclose(day.heads[0, 4:], [39, 85, 79])


@pytest.mark.parametrize("form", SAME_MEANING)
def test_forms_that_mean_the_same(hamlet, form):
    assert_same(read(SAME_MEANING[form]), hamlet)


def test_a_file_saved_by_epanet(hamlet, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with open_project(HAMLET.encode()) as project:
        project.call("saveinpfile", b"saved.inp")
    saved = (tmp_path / "saved.inp").read_bytes()
    assert b"[LEAKAGE]" in saved
    assert_same(read(saved), hamlet)


@pytest.mark.parametrize("encoding", WORDS)
def test_encodings(hamlet, encoding):
    name, title = WORDS[encoding]
    network = read(changed("forge", name, "A hamlet", title).encode(encoding))
    assert network.node_ids[3] == name
    assert_same(network, hamlet)


@pytest.mark.parametrize(
    "name", ["Forge\xa0(2)", "Größe", "Estação", "Peñón", "Søndre", "São_João", "m³_ø110", "L’Haÿ"]
)
def test_western_ids_are_not_taken_for_another_code_page(name):
    assert read(changed("forge", name).encode("cp1252")).node_ids[3] == name


@pytest.mark.parametrize("encoding", [name for name in WORDS if not name.startswith("utf")])
def test_with_one_id_to_go_by_the_computers_own_code_page_counts(encoding, monkeypatch):
    monkeypatch.setattr("locale.getencoding", lambda: encoding.replace("gb18030", "cp936"))
    name = WORDS[encoding][0]
    assert read(changed("forge", name).encode(encoding)).node_ids[3] == name


@pytest.mark.parametrize("mark", [b"", codecs.BOM_UTF8])
def test_ids_and_comments_in_different_encodings(mark):
    text = changed("forge", "Forêt")
    assert read(mark + text.encode() + ";château".encode("cp1252")).node_ids[3] == "Forêt"
    assert read(mark + text.encode("cp1252")).node_ids[3] == "Forêt"


@pytest.mark.parametrize("name", ["a b", "the old forge by the ford", "pond"])
@pytest.mark.parametrize("form", [HAMLET, SAME_MEANING["short rows"]], ids=["whole rows", "short rows"])
def test_quoted_ids(hamlet, name, form):
    network = read(re.sub(r"\b(green|south)\b", f'"{name}"', form))
    assert network.node_ids[2] == network.link_ids[3] == name
    assert_same(network, hamlet)


def test_demand_categories_replace_the_junctions_own_demand():
    network = read(added("[DEMANDS]\ngreen 2 homes ;houses\ngreen 7 ;dairy"))
    expected = (2 * np.repeat([0.4, 1.4, 0.9, 1.3], 12) + 7) / 1000
    assert_allclose(network.demands_at(day_times(network))[:, 2], expected)
    assert_allclose(net_inflow(network)[:, 2], expected, atol=1e-7)


@pytest.mark.parametrize(
    ("lines", "hours"),
    [
        ("[CONTROLS]\nLINK south CLOSED AT TIME 7 PM", (19, 24)),
        ("[CONTROLS]\nLINK south CLOSED AT TIME 150 MIN\nLINK south OPEN AT TIME 4:30", (2.5, 4.5)),
        ("[CONTROLS]\nLINK south CLOSED AT CLOCKTIME 3 PM\n[TIMES]\nStart ClockTime 5 AM", (10, 24)),
        ("[CONTROLS]\nLINK south CLOSED IF NODE tower BELOW 7.9", (0, 24)),
        ("[RULES]\nRULE a\nIF SYSTEM CLOCKTIME >= 9 PM\nTHEN PIPE south STATUS IS CLOSED", (21, 24)),
        (  # only the morning's 22.4 L/s is above 22; a rule acts one rule step late
            "[RULES]\nRULE a\nIF SYSTEM DEMAND > 22\nTHEN PIPE south STATUS IS CLOSED\n"
            "ELSE PIPE south STATUS IS OPEN",
            (6.5, 12.5),
        ),
    ],
)
def test_controls_and_rules(lines, hours):
    network = read(added(lines))
    shut = (network.day.seconds >= hours[0] * 3600) & (network.day.seconds < hours[1] * 3600)
    assert network.day.shut[:, 3].tolist() == shut.tolist()
    assert (np.abs(network.day.flows[:, 3]) < 1e-6).tolist() == shut.tolist()
    assert np.flatnonzero(network.controlled).tolist() == [3]


def test_a_tank_that_overflows_keeps_taking_water():
    closing, spilling = (read(changed("3 0.5 8 18 0", f"3 0.5 3.1 18 0 * {word}")) for word in ("NO", "YES"))
    assert (closing.overflows[-1], spilling.overflows[-1]) == (False, True)
    assert abs(closing.day.flows[10, 5]) < 1e-6 < 1e-3 < spilling.day.flows[10, 5]


@pytest.mark.parametrize("line", ["tower 79", "tower 76 3 0.5 8 0 0"])
def test_a_tank_without_a_size_is_a_reservoir(line):
    network = read(changed("tower 76 3 0.5 8 18 0", line))
    assert network.node_kind[-1] == NodeKind.RESERVOIR
    assert_allclose(network.source_heads_at(day_times(network))[:, -1], network.day.heads[:, -1])


def test_pipe_leakage():
    network = read(added("[LEAKAGE]\neast 5 0"))
    pressure = (network.day.heads - network.elevation)[:, 1:3]
    # 5 mm² per 100 m of a 420 m pipe, half at each end, as an orifice with a coefficient of 0.6
    by_hand = 0.6 * 5e-6 * 4.2 / 2 * np.sqrt(2 * 9.81 * pressure)
    assert_allclose(network.emitter[1:3] * pressure**network.emitter_exponent, by_hand, rtol=0.01)
    assert not network.emitter[[0, 3, 4]].any()


def test_a_positional_valve():
    network = read(
        added("[CURVES]\ngate 0 0\ngate 50 10\ngate 100 100", changed("PRV 35 0", "PCV 50 3 gate"))
    )
    assert network.link_kind[-1] == LinkKind.PCV
    assert network.link_curves[6].tolist() == [[0, 0], [50, 10], [100, 100]]
    assert_allclose(network.day.setting[:, 6], 50)
    speed = network.day.flows[:, 6] / (np.pi * 0.05**2)
    loss = network.day.heads[:, 2] - network.day.heads[:, 4]
    assert_allclose(loss, 3 / 0.1**2 * speed**2 / (2 * 9.81), rtol=0.01)


def test_heads_at_any_hour():
    network = read(added("[PATTERNS]\ntide 1 1.01 1.02 1.03 1.04", changed("spring 85", "spring 85 tide")))
    heads = [model_heads(network, hour)[5] for hour in (0, 5.9, 7, 25, 31.2)]
    assert_allclose(heads, np.array([1, 1, 1.01, 1.04, 1]) * 85)
    assert_allclose(network.source_heads_at(day_times(network))[:, 5:], network.day.heads[:, 5:])


@pytest.mark.parametrize(
    "lines",
    [
        "[TIMES]\nPattern Start 7:00",
        "[TIMES]\nStart ClockTime 9:30 PM",
        "[OPTIONS]\nDemand Multiplier 0.7\nPattern works",
        "[TIMES]\nStart ClockTime 6 AM\nPattern Start 2:30\nPattern Timestep 0:30\n"
        "[OPTIONS]\nPattern works\nDemand Multiplier 1.2",
    ],
)
def test_demands_by_the_clock_are_those_that_epanet_draws(lines):
    extra = "[PATTERNS]\nworks 0 1 2 1 0.5 0.2 1.1\n[DEMANDS]\nmill 2\nmill 1 works\nforge -1 homes\n"
    network = read(added(extra + lines, changed("quay 4 3 homes", "quay 4 3")))
    for week in (0, 30):
        times = day_times(network) + np.timedelta64(7 * week, "D")
        assert_allclose(network.demands_at(times)[:, :5], net_inflow(network)[:, :5], atol=1e-7)


def test_the_start_clock_time_shifts_the_patterns():
    network = read(added("[TIMES]\nStart ClockTime 6 AM"))
    times = np.array(["2024-01-03T05:59", "2024-01-03T06:00", "2024-01-03T12:00"], "datetime64[s]")
    assert_allclose(network.demands_at(times), np.outer([1.3, 0.4, 1.4], DEMANDS))
