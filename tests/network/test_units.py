"""One model, written in each of EPANET's units, has the same values in SI."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from engine.units import Units
from tests.network.models import changed, read

pytestmark = pytest.mark.usefixtures("in_process")
# Keyword → our name, and how many of the unit make 1 L/s or 1 m of water.
FLOWS = {
    "CFS": ("cfs", 0.0353147),
    "GPM": ("gpm", 15.85032),
    "MGD": ("MGD", 0.02282447),
    "IMGD": ("IMGD", 0.01900534),
    "AFD": ("AFD", 0.0700456),
    "LPS": ("L/s", 1),
    "LPM": ("L/min", 60),
    "MLD": ("ML/d", 0.0864),
    "CMH": ("m³/h", 3.6),
    "CMD": ("m³/d", 86.4),
    "CMS": ("m³/s", 0.001),
}
PRESSURES = {
    "PSI": ("psi", 1.42233),
    "KPA": ("kPa", 9.80665),
    "METERS": ("m", 1),
    "BAR": ("bar", 0.0980665),
    "FEET": ("ft", 3.28084),
}
CUSTOMARY = ("CFS", "GPM", "MGD", "IMGD", "AFD")


def written(flow, pressure, headloss="D-W"):
    q, p = FLOWS[flow][1], PRESSURES[pressure][1]
    m, mm = (3.28084, 1 / 25.4) if flow in CUSTOMARY else (1, 1)
    roughness = {"D-W": 0.3 * m, "H-W": 115, "C-M": 0.012}[headloss]  # mm, or thousandths of a foot
    return f"""
[JUNCTIONS]
hub {12 * m} {6 * q}
low {2 * m} {3 * q}
metered {8 * m} 0
lossy {9 * m} {2 * q}
boosted {15 * m} {20 * q}
spur {10 * m} {1 * q}
[RESERVOIRS]
well {20 * m}
[TANKS]
round {55 * m} {2 * m} {1 * m} {6 * m} {20 * m} 0
shaped {25 * m} {2 * m} 0 {5 * m} {10 * m} 0 bowl
[PIPES]
rise hub round {600 * m} {200 * mm} {roughness} 1.5
fill metered shaped {150 * m} {100 * mm} {roughness}
branch hub spur {90 * m} {80 * mm} {roughness}
twin hub spur {90 * m} {80 * mm} {roughness}
[PUMPS]
curved well hub HEAD lift
powered well boosted POWER 5
[VALVES]
prv hub low {100 * mm} PRV {25 * p}
fcv hub metered {100 * mm} FCV {4 * q}
gpv hub lossy {100 * mm} GPV drop
[CURVES]
lift {18 * q} {40 * m}
drop 0 0
drop {10 * q} {5 * m}
bowl 0 0
bowl {5 * m} {900 * m**3}
[CONTROLS]
LINK prv {20 * p} AT TIME 12
LINK branch CLOSED IF NODE low BELOW {22 * p}
[RULES]
RULE a
IF JUNCTION low PRESSURE < {22 * p}
THEN VALVE fcv SETTING IS {2 * q}
[TIMES]
Duration 24
Hydraulic Timestep 0:30
[OPTIONS]
Units {flow}
Pressure {pressure}
Headloss {headloss}
"""


@pytest.mark.parametrize("pressure", PRESSURES)
@pytest.mark.parametrize("flow", FLOWS)
def test_every_value_in_every_unit(flow, pressure):
    network = read(written(flow, pressure))
    day = network.day

    def close(found, expected):
        assert_allclose(found, expected, rtol=1e-3, atol=1e-7)  # EPANET's own factors have four digits

    assert network.units == Units(FLOWS[flow][0], PRESSURES[pressure][0], "ft" if flow in CUSTOMARY else "m")
    close(network.elevation, [12, 2, 8, 9, 15, 10, 20, 55, 25])
    close(network.mean_demand * 1000, [6, 3, 0, 2, 20, 1, 0, 0, 0])
    close([network.min_level[7], network.max_level[7]], [1, 6])
    close(network.tank_curves[7], [[0, 0], [6, 6 * np.pi * 100]])
    close(network.tank_curves[8], [[0, 0], [5, 900]])
    close(network.length, [600, 150, 90, 90, 0, 0, 0, 0, 0])
    close(network.diameter[[0, 1, 2, 6]], [0.2, 0.1, 0.08, 0.1])
    close(network.roughness[:4], 3e-4)
    close(network.minor_loss[0], 1.5)
    close(network.link_curves[4], [[0.018, 40]])
    close(network.link_curves[8], [[0, 0], [0.01, 5]])
    close(day.setting[[0, -1], 6:8], [[25, 0.004], [20, 0.002]])
    close(day.heads[[0, -1], 1], [27, 22])
    close(day.flows[[0, -1], 7], [0.004, 0.002])
    close(day.heads[:, 0] - day.heads[:, 3], 1)
    assert day.shut[[0, -1], 2].tolist() == [False, True]
    close(network.pump_power[5], day.flows[0, 5] * (day.heads[0, 4] - 20))
    watts = 5 * (745.7 if flow in CUSTOMARY else 1000)
    close(network.pump_power[5], watts / 9802)  # EPANET's water weighs 62.4 lb/ft³


@pytest.mark.parametrize("flow", ["GPM", "CMH"])
@pytest.mark.parametrize(("headloss", "roughness"), [("H-W", 115), ("D-W", 3e-4), ("C-M", 0.012)])
def test_head_loss_formulas(flow, headloss, roughness):
    network = read(written(flow, "KPA", headloss))
    assert network.headloss == headloss
    assert_allclose(network.roughness[:4], roughness, rtol=1e-5)
    speed = 0.004 / (np.pi * 0.05**2)
    friction = 0.25 / np.log10(3e-4 / 0.37 + 5.74 / (speed * 0.1 / network.viscosity) ** 0.9) ** 2
    slope = {
        "H-W": (speed / (0.849 * 115 * 0.025**0.63)) ** (1 / 0.54),
        "D-W": friction / 0.1 * speed**2 / (2 * 9.81),
        "C-M": (0.012 * speed / 0.025 ** (2 / 3)) ** 2,
    }
    assert network.day.heads[0, 2] - 27 == pytest.approx(150 * slope[headloss], rel=0.01)


def test_without_units_a_model_is_in_gallons_and_psi():
    network = read(changed("Units GPM\nPressure PSI\n", "", text=written("GPM", "PSI")))
    assert network.units == Units("gpm", "psi", "ft")
    assert_allclose(network.day.heads, read(written("GPM", "PSI")).day.heads)


@pytest.mark.parametrize(("flow", "pressure", "per_metre"), [("LPS", "METERS", 1), ("GPM", "PSI", 1.42233)])
def test_emitters(flow, pressure, per_metre):
    coefficient = 0.2 * FLOWS[flow][1] / per_metre**0.8
    network = read(written(flow, pressure) + f"Emitter Exponent 0.8\n[EMITTERS]\nlow {coefficient}")
    assert network.emitter_exponent == pytest.approx(0.8)
    assert_allclose(network.emitter, [0, 2e-4, 0, 0, 0, 0, 0, 0, 0], rtol=2e-3)
